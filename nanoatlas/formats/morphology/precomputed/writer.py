"""Writing neurons as a neuroglancer segmentation that has skeletons and segment properties, but no voxels."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.units import NM_PER_UM
from nanoatlas.formats.morphology.losses import Losses
from nanoatlas.formats.morphology.precomputed.folders import PROPERTIES, segment_id

EXACT_NM = 2**24  # a float32 holds every whole number up to this

_LABELS = ("type", "subtype", "region")
_VOXEL_NM = 1000


class _Vertices(NamedTuple):
    points: np.ndarray
    parents: np.ndarray
    radii: np.ndarray
    types: np.ndarray


@dataclass
class _Segment:
    """What the segment properties say of one neuron."""

    neuron_id: str
    labels: dict[str, str]  # for each of _LABELS, or ""
    cable_um: float

    def tags(self) -> set[str]:
        """The viewer filters by tags, which it takes without regard to case, and with no blank or #."""
        tags = [f"{name}:{value}" for name, value in self.labels.items() if value]
        return {re.sub(r"[\s#]", "_", tag).lower() for tag in tags}


def write_info(folder: Path, info: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "info").write_text(json.dumps(info, allow_nan=False))


def tell_rounding(error_nm: float, what: str, report: Report) -> None:
    if error_nm > 0.5:
        problem = f"precomputed {what} are float32, which moves them by up to {error_nm:.0f} nm"
        report.warn(None, f"rounded-{what}", problem)


def write(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    folder = path / "skeletons"
    folder.mkdir(parents=True)
    losses = Losses(
        "terminals", "node ids", "soma shapes", "somata that are not nodes", "nodes without parent links", "notes"
    )
    segments = []
    corners: list[np.ndarray] = []
    origin = np.zeros(3)
    error_nm = 0.0
    for neuron in map(losses.see, neurons):
        vertices = _vertices(neuron)
        points_nm = (vertices.points * NM_PER_UM).round(6)
        if len(points_nm):
            if not corners and np.abs(points_nm).max() > EXACT_NM:
                origin = points_nm.mean(axis=0).round(-6)  # far tissue is stored relative to a point within it
            corners += [points_nm.min(axis=0), points_nm.max(axis=0)]
        offsets = points_nm - origin
        error_nm = np.abs(offsets - offsets.astype(np.float32)).max(initial=error_nm)
        (folder / str(segment_id(neuron.id))).write_bytes(_skeleton_bytes(offsets, vertices))
        labels = {name: getattr(neuron, name) or "" for name in _LABELS}
        segments.append(_Segment(neuron.id, labels, neuron.cable_length))

    write_info(folder, _skeleton_info(origin))
    write_info(folder / PROPERTIES, _properties_info(segments))
    write_info(path, _segmentation_info(np.array(corners or [np.zeros(3)])))
    losses.tell(report, "precomputed skeletons")
    tell_rounding(error_nm, "skeletons", report)
    _tell_renaming([segment.neuron_id for segment in segments], report)


def _vertices(neuron: Neuron) -> _Vertices:
    """Without cable, a soma is one vertex."""
    if len(neuron.points) and neuron.linked:
        return _Vertices(neuron.points, neuron.parents, neuron.radii, neuron.types)
    somata = [neuron.soma] if neuron.soma else []
    points = np.array([soma.center for soma in somata]).reshape(-1, 3)
    radii = np.array([soma.radius for soma in somata])
    return _Vertices(points, np.full(len(somata), -1), radii, np.full(len(somata), SOMA))


def _skeleton_bytes(offsets_nm: np.ndarray, vertices: _Vertices) -> bytes:
    children = np.flatnonzero(vertices.parents >= 0)
    arrays = [
        np.array([len(offsets_nm), len(children)], "<u4"),
        offsets_nm.astype("<f4"),
        np.column_stack([vertices.parents[children], children]).astype("<u4"),
        np.nan_to_num(vertices.radii * NM_PER_UM, nan=-1).astype("<f4"),
        vertices.types.astype("<f4"),
    ]
    return b"".join(array.tobytes() for array in arrays)


def _tell_renaming(ids: list[str], report: Report) -> None:
    renamed = [id for id in ids if str(segment_id(id)) != id]
    if renamed:
        problem = f"{len(renamed):,} neuron ids, such as {renamed[0]!r}, are not numbers from 1"
        report.warn(None, "renamed", f"{problem}, so segments have a hash", "each segment's label is its neuron's id")


def _skeleton_info(origin: np.ndarray) -> dict[str, Any]:
    attributes = [{"id": name, "data_type": "float32", "num_components": 1} for name in ("radius", "vertex_types")]
    return {
        "@type": "neuroglancer_skeletons",
        "transform": np.column_stack([np.eye(3), origin]).ravel().tolist(),
        "vertex_attributes": attributes,
        "segment_properties": PROPERTIES,
    }


def _properties_info(segments: list[_Segment]) -> dict[str, Any]:
    ids = [segment.neuron_id for segment in segments]
    properties: list[dict[str, Any]] = [{"id": "label", "type": "label", "values": ids}]
    for name in _LABELS:
        properties.append({"id": name, "type": "string", "values": [segment.labels[name] for segment in segments]})
    lengths = [segment.cable_um for segment in segments]
    properties.append({"id": "cable_um", "type": "number", "data_type": "float32", "values": lengths})

    tags_of_each = [segment.tags() for segment in segments]
    all_tags = sorted(set().union(*tags_of_each))
    if all_tags:
        number_by_tag = {tag: number for number, tag in enumerate(all_tags)}
        values = [sorted(number_by_tag[tag] for tag in tags) for tags in tags_of_each]
        properties.append({"id": "tags", "type": "tags", "tags": all_tags, "values": values})
    inline = {"ids": [str(segment_id(id)) for id in ids], "properties": properties}
    return {"@type": "neuroglancer_segment_properties", "inline": inline}


def _segmentation_info(corners: np.ndarray) -> dict[str, Any]:
    """Describe an empty volume around the skeletons, because readers find them through one."""
    low = np.floor(corners.min(axis=0) / _VOXEL_NM).astype(int)
    high = np.floor(corners.max(axis=0) / _VOXEL_NM).astype(int)
    scale = {
        "key": "empty",
        "encoding": "raw",
        "resolution": [_VOXEL_NM] * 3,
        "chunk_sizes": [[64, 64, 64]],
        "voxel_offset": low.tolist(),
        "size": (high - low + 1).tolist(),
    }
    return {
        "@type": "neuroglancer_multiscale_volume",
        "type": "segmentation",
        "data_type": "uint64",
        "num_channels": 1,
        "scales": [scale],
        "skeletons": "skeletons",
        "segment_properties": f"skeletons/{PROPERTIES}",
    }
