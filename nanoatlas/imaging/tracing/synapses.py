"""Terminals for traced neurons: from a synapse table, a synapse mask, or the surfaces at which objects touch.

Each gives *sites*, in a table with the columns label, site (a key), role, x, y, z and diameter. The neurons of a
label *claim* its sites, and the claims on each site then decide its terminals.
"""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from nanoatlas.core.columns import Table, concat, rank_in_run, run_starts, size, take, xyz, xyz_columns
from nanoatlas.core.errors import InputError, Report, warn_once_per_code
from nanoatlas.core.ids import mix
from nanoatlas.core.neuron import AXON, Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.volumes.volume import Slices, Volume, corner
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.tracing.sparse import segment_mask
from nanoatlas.imaging.tracing.trees import parts_of

POST, PRE, EITHER, CONTACT = range(4)
_CONTACT_UM, _CELL, _LEAST_FACES = 0.05, 16, 3


def is_table(path: PathLike) -> bool:
    return bool({".csv", ".tsv", ".parquet"} & {suffix.lower() for suffix in Path(path).suffixes})


def _sites(keys: np.ndarray, role: int | np.ndarray, points: np.ndarray, diameters: np.ndarray | float) -> Table:
    columns = {"role": np.broadcast_to(role, len(keys)), "diameter": np.broadcast_to(diameters, len(keys))}
    return {"site": keys.astype(np.int64), **{name: c.copy() for name, c in columns.items()}, **xyz_columns(points)}


def table_sites(path: PathLike) -> Table:
    """In micrometres: the columns pre_x to post_z, or x, y and z with or without kind."""
    source, parts = Source.of(path), []
    forms = ({f"{side}_{axis}" for side in ("pre", "post") for axis in "xyz"}, set("xyz"))
    wanted = "the columns x, y, z, or pre_x to post_z, in micrometres"
    for rows in read_rows(
        source, lambda names: any(form <= set(names) for form in forms), wanted, report := Report(source.name)
    ):
        names, roles = rows.table.column_names, dict[str, np.ndarray | int]()
        if forms[0] <= set(names):
            roles = {"pre_": PRE, "post_": POST}
        elif "kind" in names:
            words = np.strings.lower(np.array(rows.text("kind").to_pylist(), str))
            pre, post = (np.strings.startswith(words, word) for word in ("pre", "post"))
            rows.refuse(~(pre | post), "kind", "is no kind of site", "write pre or post")
            roles = {"": np.where(pre, PRE, POST)}
        for prefix, role in (roles or {"": EITHER}).items():
            points = np.column_stack([rows.numbers(prefix + axis) for axis in "xyz"]).astype(float)
            parts.append(_sites(rows.lines, role, points, np.nan))
    warn_once_per_code(report.findings)
    if not size(sites := concat(parts) if parts else {}):
        raise InputError("lists no synapses", "give a table with a row for each", path, code="empty")
    # A presynaptic site is listed once for each of its partners, and is still one terminal.
    keys = np.column_stack([xyz(sites), np.where(sites["role"] == PRE, -1, np.arange(size(sites)))])
    sites = take(sites, np.unique(keys, axis=0, return_index=True)[1])
    return sites | {"site": np.arange(size(sites))}


def mask_sites(blocks: Blocks, mask: Volume) -> Table:
    """A site for each blob: of whatever is not zero, or in a map of probabilities of what passes one half."""
    blobs = segment_mask(blocks, mask, 0.5)
    sums = np.concatenate(blocks.map("synapses", _blob_sums, blobs))
    keys, rows = np.unique(sums[:, 0], return_inverse=True)
    counts, *totals = (np.bincount(rows, column) for column in sums[:, 1:].T)
    diameters = (counts * mask.spacing.prod() * 6 / np.pi) ** (1 / 3)
    return _sites(keys, EITHER, blobs.world(np.column_stack(totals) / counts[:, None]), diameters)


def _blob_sums(blobs: Volume, box: Slices) -> np.ndarray:
    at = np.argwhere(values := blobs.read(box))
    keys, rows = np.unique(values[tuple(at.T)], return_inverse=True)
    return np.column_stack([keys, np.bincount(rows), *(np.bincount(rows, column) for column in (at + corner(box)).T)])


def site_reach(labels: Volume) -> float:
    return max(0.15, 3 * float(labels.spacing.min()))


def labelled_sites(labels: Volume, values: np.ndarray, outer: Slices, sites: Table) -> Table:
    """The sites once for each of the two labels nearest them, with that label's distance."""
    half, found = np.ceil(site_reach(labels) / labels.spacing).astype(int), []
    for row, place in enumerate(labels.voxels(xyz(sites)) - corner(outer)):
        low = (np.rint(place).astype(int) - half).clip(0)
        around = values[tuple(map(slice, low, np.rint(place).astype(int) + half + 1))]
        distances = np.linalg.norm((np.argwhere(around) + low - place) * labels.spacing, axis=1)
        order = np.argsort(distances, kind="stable")
        near, first = np.unique(around[around != 0][order].astype(np.int64), return_index=True)
        found += [(row, near[i], distances[order[first[i]]]) for i in np.argsort(first)[:2]]
    if not found:
        return {}
    rows, owners, gaps = map(np.array, zip(*found, strict=True))
    return take(sites, rows) | {"label": owners, "gap": gaps}


def partings(labels: Volume, sites: Table) -> np.ndarray:
    """The sites at which to part what a sparse image fuses. A crowd of them would erase too much cable to bridge."""
    points = xyz(sites)
    pairs = KDTree(points).query_pairs(2.5 * site_reach(labels), output_type="ndarray")
    crowds = parts_of(pairs, len(points))
    return points[np.bincount(crowds)[crowds] <= 2]


def parted(labels: Volume, values: np.ndarray, outer: Slices, points: np.ndarray) -> np.ndarray:
    """Without a ball around each point. TEASAR would otherwise open the loops that synapses close just anywhere."""
    at, values = np.argwhere(values), values.copy()
    distances = KDTree(points).query(labels.world(at + corner(outer)), distance_upper_bound=site_reach(labels))[0]
    values[tuple(at[np.isfinite(distances)].T)] = 0
    return values


def contact_cells(labels: Volume, values: np.ndarray, inner: Slices, box: Slices) -> Table:
    """Where two labels meet, across at most one voxel of background, summed over small cells. Listed for both."""
    steps = np.clip(2 ** np.floor(np.log2(1.5 * _CONTACT_UM / labels.spacing)), 1, 4).astype(int)
    grid = values[tuple(slice(part.start, None, step) for part, step in zip(inner, steps, strict=True))]
    own, parts = [-(-(part.stop - part.start) // step) for part, step in zip(box, steps, strict=True)], []
    for axis in range(3):
        lines = np.moveaxis(grid[tuple(slice(n + 2 * (i == axis)) for i, n in enumerate(own))], axis, 0)
        here, ahead = lines[:-1][: own[axis]], lines[1:].copy()
        np.copyto(ahead[:-1], lines[2:], where=ahead[:-1] == 0)
        ahead = ahead[: own[axis]]
        meet = (here != ahead) & (here != 0) & (ahead != 0)
        at = np.argwhere(meet)[:, np.argsort([axis, *np.delete(range(3), axis)])] + np.eye(3)[axis] / 2
        parts.append((here[meet].astype(np.int64), ahead[meet].astype(np.int64), at + corner(box) / steps))
    a, b, at = map(np.concatenate, zip(*parts, strict=True))
    a, b, cells = np.minimum(a, b), np.maximum(a, b), (at // _CELL).astype(np.int64)
    cell = np.ravel_multi_index(tuple(cells.T), labels.shape)
    _, first, rows = np.unique(mix(a, b, cell), return_index=True, return_inverse=True)
    sums = np.column_stack([np.bincount(rows, column, len(first)) for column in (at * steps).T])
    both = {"cell": cell[first], "faces": np.bincount(rows, minlength=len(first)), **xyz_columns(sums)}
    return concat([both | {"label": a[first], "other": b[first]}, both | {"label": b[first], "other": a[first]}])


def contact_sites(labels: Volume, cells: Table) -> Table:
    """One site for each patch of adjoining cells, in its fullest. Both labels arrive at the same one."""
    keys, rows = np.unique(np.column_stack([cells["other"], cells["cell"]]), axis=0, return_inverse=True)
    faces, *sums = (np.bincount(rows.ravel(), cells[name]) for name in ("faces", *"xyz"))
    partner = np.unique(keys[:, 0], return_inverse=True)[1]
    places = np.column_stack([2 * partner, *np.unravel_index(keys[:, 1], labels.shape)])
    patch = parts_of(KDTree(places).query_pairs(1, np.inf, output_type="ndarray"), len(keys))
    order = np.lexsort((-faces, patch))
    best = order[run_starts(patch[order])][np.bincount(patch, faces) >= _LEAST_FACES]
    label, other = cells["label"][0], keys[best, 0]
    site = mix(np.minimum(label, other), np.maximum(label, other), keys[best, 1]) >> np.uint64(1)
    return _sites(site, CONTACT, labels.world(np.column_stack(sums)[best] / faces[best, None]), np.nan)


def cut_sites(label: int, points: np.ndarray) -> Table:
    """Where two neurons of one object were cut apart, they touch."""
    keys = mix(np.full(len(points), label), np.arange(len(points))) >> np.uint64(1)
    return _sites(keys, CONTACT, points, np.nan)


def claims(neurons: list[Neuron], first: int, sites: Table, slack: float) -> Table:
    """Each site's nearest neuron, and any other within `slack` of that. Neurons are numbered from `first`."""
    parts, points = [], xyz(sites)
    for number, neuron in enumerate(neurons, first):
        distances, nodes = KDTree(neuron.points).query(points)
        facts = {"axon": neuron.types[nodes] == AXON, "radius": neuron.radii[nodes], "node": nodes}
        facts |= {"neuron": np.full(len(nodes), number), "has_soma": np.full(len(nodes), neuron.soma is not None)}
        parts.append(sites | facts | {"extra": distances - neuron.radii[nodes]})
    least = np.min([part["extra"] for part in parts], axis=0)
    table = concat(part | {"extra": part["extra"] - least} for part in parts)
    table["gap"] = table.get("gap", 0) + table["extra"]
    return take(table, table.pop("extra") <= slack)


def decide(table: Table) -> Table:
    """The claims that become terminals, with the column pre. The axon is presynaptic, or else the thinner cable.

    A mere contact counts unless it is between like compartments of two neurons with somata.
    """
    table = take(table, np.lexsort((table["node"], table["label"], table["gap"], table["site"])))
    table = take(table, rank_in_run(table["site"]) < np.where(table["role"] < EITHER, 1, 2))
    table = take(table, np.lexsort((table["label"], table["radius"], ~table["axon"], table["site"])))
    rank = rank_in_run(table["site"])
    rows, leads = np.arange(len(rank)), np.r_[rank[1:] == 1, False]
    partner = np.where(rank == 1, rows - 1, rows + leads)
    alike = (table["axon"] == table["axon"][partner]) & table["has_soma"] & table["has_soma"][partner]
    pre = np.where(table["role"] < EITHER, table["role"] == PRE, np.where(partner == rows, table["axon"], leads))
    return take(table | {"pre": pre}, (table["role"] != CONTACT) | ((partner != rows) & ~alike))
