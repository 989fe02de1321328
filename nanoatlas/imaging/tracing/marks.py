"""Marks: places where a synapse may be. They come from a table, from a mask, or from where two objects touch."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from nanoatlas.core.errors import InputError, Report, warn, warn_once_per_code
from nanoatlas.core.output import PathLike
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.tables.rows import Rows
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.formats.volumes.volume import Slices, Volume, corner
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.tracing.exchange import Columns
from nanoatlas.imaging.tracing.graphs import connected_parts
from nanoatlas.imaging.tracing.sparse import segment_mask

# The roles of a mark: one terminal of a known side, a synapse whose sides are to be found, or a mere contact.
POST, PRE, SYNAPSE, CONTACT = range(4)

_REACH_UM = 0.15
_REACH_VOXELS = 3
_CROWD_REACHES = 2.5
_TABLE_SUFFIXES = {".csv", ".tsv", ".parquet", ".xlsx"}
_BOTH_ENDS = {"pre_x", "pre_y", "pre_z", "post_x", "post_y", "post_z"}


@dataclass(frozen=True, eq=False)
class Marks(Columns):
    """Places where a synapse may be. A mark is listed once for each object that it may belong to.

    Attributes:
        key: What tells the mark from all others.
        role: POST, PRE, SYNAPSE or CONTACT.
        point: Its position in micrometres.
        diameter: Its size, or NaN.
        label: The object, once that is known.
        gap: The distance to that object.
    """

    key: np.ndarray
    role: np.ndarray
    point: np.ndarray
    diameter: np.ndarray
    label: np.ndarray
    gap: np.ndarray

    @classmethod
    def at(cls, points: np.ndarray, keys: np.ndarray, role: int | np.ndarray, label: int = 0) -> "Marks":
        count = len(points)
        roles = np.full(count, role, np.int64)
        return cls(keys.astype(np.int64), roles, points, np.full(count, np.nan), np.full(count, label), np.zeros(count))


def mark_reach(labels: Volume) -> float:
    """Return how far, in micrometres, a mark may lie from its object."""
    return max(_REACH_UM, _REACH_VOXELS * labels.finest)


def read_marks(blocks: Blocks, image: Volume, path: PathLike) -> Marks:
    """Read the synapses of an image from a table, or from a mask on the same grid."""
    if not _TABLE_SUFFIXES.intersection(suffix.lower() for suffix in Path(path).suffixes):
        return _marks_of_mask(blocks, blocks.chunked(open_volume(path, like=image)))
    marks = _marks_of_table(path)
    voxels = np.rint(image.voxels(marks.point))
    is_inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    if not is_inside.any():
        raise InputError(f"has no site inside {image.name}", "give positions in micrometres", path)
    if not is_inside.all():
        warn(f"{path}: {(~is_inside).sum():,} sites lie outside the volume, and are left out")
    return marks[is_inside]


def _marks_of_table(path: PathLike) -> Marks:
    source = Source.of(path)
    report = Report(source.name)
    parts = []
    for rows in read_rows(source, _has_positions, "the columns x, y, z, or pre_x to post_z, in micrometres", report):
        for prefix, role in _roles_by_prefix(rows).items():
            points = np.column_stack([rows.numbers(prefix + axis) for axis in "xyz"]).astype(float)
            parts.append(Marks.at(points, rows.lines, role))
    warn_once_per_code(report.findings)
    if not parts:
        raise InputError("lists no synapses", "give a table with a row for each", path, code="empty")

    # A presynaptic terminal is listed once for each of its partners, and is still one terminal.
    marks = Marks.joined(parts)
    identities = np.where(marks.role == PRE, -1, np.arange(len(marks)))
    _, distinct = np.unique(np.column_stack([marks.point, identities]), axis=0, return_index=True)
    return replace(marks[distinct], key=np.arange(len(distinct)))


def _has_positions(columns: list[str]) -> bool:
    return _BOTH_ENDS.issubset(columns) or set("xyz").issubset(columns)


def _roles_by_prefix(rows: Rows) -> dict[str, int | np.ndarray]:
    """Return the role of each position in a row, by what the names of its columns begin with."""
    if _BOTH_ENDS.issubset(rows.names):
        return {"pre_": PRE, "post_": POST}
    if "kind" not in rows.names:
        return {"": SYNAPSE}
    kinds = np.strings.lower(np.array(rows.text("kind").to_pylist(), str))
    is_pre = np.strings.startswith(kinds, "pre")
    is_post = np.strings.startswith(kinds, "post")
    rows.refuse(~(is_pre | is_post), "kind", "is no kind of site", "write pre or post")
    return {"": np.where(is_pre, PRE, POST)}


@dataclass(frozen=True, eq=False)
class _BlobSums(Columns):
    label: np.ndarray
    voxel_count: np.ndarray
    index_sum: np.ndarray


def sums_by(groups: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the sum of the vectors of each group, which are numbered from 0."""
    return np.column_stack([np.bincount(groups, column) for column in vectors.T])


def _marks_of_mask(blocks: Blocks, mask: Volume) -> Marks:
    """Mark each blob of whatever is not zero or, in a map of probabilities, of what passes one half."""
    blobs = segment_mask(blocks, mask, 0.5)
    parts = _BlobSums.joined(blocks.map("synapses", _blob_sums, blobs))
    keys, which = np.unique(parts.label, return_inverse=True)
    voxel_counts = np.bincount(which, parts.voxel_count)
    centers = blobs.world(sums_by(which, parts.index_sum) / voxel_counts[:, None])
    diameters = np.cbrt(voxel_counts * mask.spacing.prod() * 6 / np.pi)
    return replace(Marks.at(centers, keys, SYNAPSE), diameter=diameters)


def _blob_sums(blobs: Volume, box: Slices) -> _BlobSums:
    values = blobs.read(box)
    voxels = np.argwhere(values)
    labels, which = np.unique(values[tuple(voxels.T)], return_inverse=True)
    return _BlobSums(labels, np.bincount(which), sums_by(which, voxels + corner(box)))


def with_nearest_labels(labels: Volume, values: np.ndarray, outer: Slices, marks: Marks) -> Marks:
    """List each mark once for each of the two objects nearest to it. `values` holds the labels in the box `outer`."""
    reach = np.ceil(mark_reach(labels) / labels.spacing).astype(int)
    rows = []
    owners = []
    gaps = []
    for row, place in enumerate(labels.voxels(marks.point) - corner(outer)):
        voxel = np.rint(place).astype(int)
        low = (voxel - reach).clip(0)
        around = values[tuple(map(slice, low, voxel + reach + 1))]
        distances = np.linalg.norm((np.argwhere(around) + low - place) * labels.spacing, axis=1)
        nearest_first = np.argsort(distances, kind="stable")
        met = around[around != 0][nearest_first].astype(np.int64)
        _, first_meetings = np.unique(met, return_index=True)
        for meeting in np.sort(first_meetings)[:2]:
            rows.append(row)
            owners.append(met[meeting])
            gaps.append(distances[nearest_first[meeting]])
    return replace(marks[np.array(rows, np.int64)], label=np.array(owners, np.int64), gap=np.array(gaps))


def cut_points(labels: Volume, marks: Marks) -> np.ndarray:
    """Return the marks at which to part what a sparse image fuses. A crowd of them would erase too much cable."""
    close_pairs = KDTree(marks.point).query_pairs(_CROWD_REACHES * mark_reach(labels), output_type="ndarray")
    crowds = connected_parts(close_pairs, len(marks))
    return marks.point[np.bincount(crowds)[crowds] <= 2]


def cleared_around(labels: Volume, values: np.ndarray, outer: Slices, points: np.ndarray) -> np.ndarray:
    """Erase a ball around each point. TEASAR would otherwise open the loops that synapses close just anywhere."""
    voxels = np.argwhere(values)
    positions = labels.world(voxels + corner(outer))
    distances, _ = KDTree(points).query(positions, distance_upper_bound=mark_reach(labels))
    cleared = values.copy()
    cleared[tuple(voxels[np.isfinite(distances)].T)] = 0
    return cleared
