"""Neurons as a neuroglancer precomputed segmentation that has skeletons and segment properties, but no voxels."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import Report
from nanoatlas.core.ids import digest
from nanoatlas.core.neuron import Neuron
from nanoatlas.formats.morphology.losses import Losses

EXACT_NM = 2**24  # a float32 holds every whole number up to this
_TEXTS = ("type", "subtype", "region")
_VOXEL_NM = 1000


def segment_id(id: str) -> int:
    """Neuroglancer's ids are numbers from 1. Any other id becomes its hash, which is the same in every export."""
    return int(id) if re.fullmatch("[1-9][0-9]{0,19}", id) and int(id) < 2**64 else digest(id.encode())


def write_info(folder: Path, info: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "info").write_text(json.dumps(info, allow_nan=False))


def _vertices(neuron: Neuron) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, parents, radii and types. Without cable, a soma is one vertex."""
    if len(neuron.points) and neuron.linked:
        return neuron.points, neuron.parents, neuron.radii, neuron.types
    own = np.array([[*neuron.soma.center, neuron.soma.radius]] if neuron.soma else []).reshape(-1, 4)
    return own[:, :3], np.full(len(own), -1), own[:, 3], np.ones(len(own))


def write(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    (folder := path / "skeletons").mkdir(parents=True)
    parts = ("terminals", "node ids", "soma shapes", "somata that are not nodes", "nodes without parent links", "notes")
    losses, rows, corners, origin, error = Losses(*parts), [], [], None, 0.0
    for neuron in map(losses.see, neurons):
        points, parents, radii, types = _vertices(neuron)
        nm, children = (points * 1000).round(6), np.flatnonzero(parents >= 0)
        if len(nm):
            if origin is None:  # tissue far from the origin is stored relative to a point within it
                origin = nm.mean(axis=0).round(-6) * (np.abs(nm).max() > EXACT_NM)
            corners += [nm.min(axis=0), nm.max(axis=0)]
            nm = nm - origin
            error = max(error, np.abs(nm - nm.astype(np.float32)).max())
        arrays = [np.array([len(nm), len(children)], "<u4"), nm.astype("<f4")]
        arrays += [np.column_stack([parents[children], children]).astype("<u4")]
        arrays += [np.nan_to_num(radii * 1000, nan=-1).astype("<f4"), types.astype("<f4")]
        (folder / str(segment_id(neuron.id))).write_bytes(b"".join(array.tobytes() for array in arrays))
        rows.append({name: getattr(neuron, name) for name in ("id", *_TEXTS, "cable_length")})
    attributes = [{"id": name, "data_type": "float32", "num_components": 1} for name in ("radius", "vertex_types")]
    transform = np.column_stack([np.eye(3), np.zeros(3) if origin is None else origin]).ravel().tolist()
    info = {"@type": "neuroglancer_skeletons", "transform": transform, "vertex_attributes": attributes}
    write_info(folder, info | {"segment_properties": "properties"})
    write_info(folder / "properties", _properties(rows))
    write_info(path, _segmentation(np.array(corners or [np.zeros(3)])))
    losses.tell(report, "precomputed skeletons")
    tell_rounding(error, "skeletons", report)
    if renamed := [row["id"] for row in rows if str(segment_id(row["id"])) != row["id"]]:
        problem = (
            f"{len(renamed):,} neuron ids, such as {renamed[0]!r}, are not numbers from 1, so segments have a hash"
        )
        report.warn(None, "renamed", problem, "each segment's label is its neuron's id")


def tell_rounding(error: float, what: str, report: Report) -> None:
    if error > 0.5:
        report.warn(
            None, f"rounded-{what}", f"precomputed {what} are float32, which moves them by up to {error:.0f} nm"
        )


def _properties(rows: list[dict[str, Any]]) -> dict[str, Any]:
    properties = [{"id": "label", "type": "label", "values": [row["id"] for row in rows]}]
    properties += [{"id": name, "type": "string", "values": [row[name] or "" for row in rows]} for name in _TEXTS]
    properties += [
        {"id": "cable_um", "type": "number", "data_type": "float32", "values": [row["cable_length"] for row in rows]}
    ]
    # Tags are what the viewer filters by. It takes them without regard to case, and with no blank or #.
    own = [{re.sub(r"[\s#]", "_", f"{name}:{row[name]}").lower() for name in _TEXTS if row[name]} for row in rows]
    if places := {tag: place for place, tag in enumerate(sorted(set().union(*own)))}:
        values = [sorted(places[tag] for tag in tags) for tags in own]
        properties.append({"id": "tags", "type": "tags", "tags": list(places), "values": values})
    inline = {"ids": [str(segment_id(row["id"])) for row in rows], "properties": properties}
    return {"@type": "neuroglancer_segment_properties", "inline": inline}


def _segmentation(corners: np.ndarray) -> dict[str, Any]:
    """An empty volume around the skeletons, because readers find them through one."""
    low, high = (np.floor(corner / _VOXEL_NM).astype(int) for corner in (corners.min(axis=0), corners.max(axis=0)))
    scale = {"key": "empty", "encoding": "raw", "resolution": [_VOXEL_NM] * 3, "chunk_sizes": [[64, 64, 64]]}
    scale |= {"voxel_offset": low.tolist(), "size": (high - low + 1).tolist()}
    volume = {
        "@type": "neuroglancer_multiscale_volume",
        "type": "segmentation",
        "data_type": "uint64",
        "num_channels": 1,
    }
    return volume | {"scales": [scale], "skeletons": "skeletons", "segment_properties": "skeletons/properties"}
