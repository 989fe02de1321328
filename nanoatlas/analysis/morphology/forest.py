"""The neurites of many neurons as one set of arrays, so that every tree measure is a few array operations.

A section is the cable between forks. In depth-first order its nodes are one run, and so are the sections of a tree.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nanoatlas.core.columns import Table, concat, take
from nanoatlas.core.jit import kernel
from nanoatlas.core.neuron import SOMA, Neuron
from nanoatlas.core.topology import compartments, depth_first, walk

_BATCH_NODES = 2**17


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _degrees_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(_norms(np.cross(a, b)), np.einsum("ij,ij->i", a, b)))


def batches(members: Iterable[tuple[Neuron, str | None]]) -> Iterator[list[tuple[Neuron, str | None]]]:
    batch, nodes = [], 0
    for member in members:
        batch.append(member)
        if (nodes := nodes + len(member[0].points)) >= _BATCH_NODES:
            yield batch
            batch, nodes = [], 0
    if batch:
        yield batch


@dataclass(frozen=True, eq=False)
class Forest:
    """Each node ends a segment from `start`. That has no length at a root, or where a neurite leaves the soma."""

    centers: np.ndarray  # of each neuron: its soma, else its first root
    nodes: Table  # neuron, parent, kind, point, radius, start, start_radius

    @classmethod
    def of(cls, neurons: Sequence[Neuron], kinds: tuple[int, ...]) -> "Forest":
        parts, centers, count = [], [], 0
        for number, neuron in enumerate(neurons):
            tree = walk(neuron)
            parts.append(
                {
                    "neuron": np.full(len(tree.rows), number),
                    "parent": np.where(tree.parents < 0, -1, tree.parents + count),
                    "kind": compartments(neuron, tree),
                    "point": neuron.points.take(tree.rows, axis=0),
                    "radius": neuron.radii[tree.rows],
                }
            )
            centers.append(neuron.soma.center if neuron.soma else parts[-1]["point"][0])
            count += len(tree.rows)
        nodes = concat(parts)
        parents, kept = nodes["parent"], np.isin(nodes["kind"], kinds)
        above = np.where((parents < 0) | (nodes["kind"][parents] == SOMA), np.arange(count), parents)
        nodes |= {"start": nodes["point"].take(above, axis=0), "start_radius": nodes["radius"][above]}
        nodes["parent"] = np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1][parents]
        # A tree that was cut from within another goes after it, so that each is one run again.
        rows, parents, _ = depth_first(nodes["parent"][kept], -1)
        return cls(np.array(centers, np.float64), take(nodes, np.flatnonzero(kept)[rows]) | {"parent": parents})

    @cached_property
    def lengths(self) -> np.ndarray:
        return _norms(self.nodes["point"] - self.nodes["start"])

    @cached_property
    def reach(self) -> np.ndarray:
        """From each node to its neuron's centre."""
        return _norms(self.nodes["point"] - self.centers.take(self.nodes["neuron"], axis=0))

    @cached_property
    def heads(self) -> np.ndarray:
        """The first node of each section."""
        parents = self.nodes["parent"]
        children = np.bincount(parents + 1, minlength=len(parents) + 1)
        return np.flatnonzero((parents < 0) | (children[parents + 1] > 1))

    @cached_property
    def section_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.heads)), np.diff(self.heads, append=len(self.lengths)))

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.heads)

    @cached_property
    def sections(self) -> Table:
        nodes, heads, lengths = self.nodes, self.heads, self.lengths
        ends = np.r_[heads[1:], len(lengths)][: len(heads)] - 1
        parents = np.r_[self.section_of, -1][nodes["parent"][heads]]
        tree = np.cumsum(parents < 0) - 1
        first, last = nodes["start"][heads], nodes["point"][ends]
        r0, r1, length = nodes["start_radius"], nodes["radius"], self._sums(lengths)
        from_root = _norms(last - first[parents < 0][tree])
        order, path, strahler, size, farthest, heir = _climb(parents, length, from_root)
        table = {"neuron": nodes["neuron"][heads], "tree": tree, "parent": parents, "kind": nodes["kind"][heads]}
        table |= {"children": np.bincount(parents + 1, minlength=len(heads) + 1)[1:], "length": length}
        table["surface"] = np.pi * self._sums((r0 + r1) * np.hypot(r0 - r1, lengths))
        table["volume"] = np.pi / 3 * self._sums(lengths * (r0 * r0 + r0 * r1 + r1 * r1))
        table["girth"] = self._sums((r0 + r1) * lengths)  # diameter times length
        table |= {"order": order, "strahler": strahler, "path": path, "reach": self.reach[ends]}
        table |= {"low": np.minimum.reduceat(nodes["point"], heads), "high": np.maximum.reduceat(nodes["point"], heads)}
        # A bar runs from the farthest tip beyond a section to the fork at which a farther one takes over.
        table |= {"birth": farthest, "death": np.r_[from_root, 0][parents]}
        table["bar"] = np.r_[heir, -1][parents] != np.arange(len(heads))
        with np.errstate(all="ignore"):
            straight = _norms(last - first)
            table["tortuosity"] = np.where(straight > 0, length / straight, np.where(length > 0, np.nan, 1))
            return table | self._slopes(first) | self._forks(table, size, first, last)

    def _slopes(self, first: np.ndarray) -> Table:
        """Least squares within each section: of diameter on path, and of log path on log straight distance."""
        nodes, heads, own = self.nodes, self.heads, self.section_of
        along = np.cumsum(self.lengths)
        along -= np.r_[0, along][heads][own]
        # A section that starts at a fork has that point too, at path 0.
        forked = (nodes["parent"][heads] >= 0) | (self.lengths[heads] > 0)
        count, x, xx = np.bincount(own) + forked, self._sums(along), self._sums(along * along)
        y = 2 * (self._sums(nodes["radius"]) + forked * nodes["start_radius"][heads])
        spread = xx - x * x / count
        taper = np.where(spread > 0, (2 * self._sums(along * nodes["radius"]) - x * y / count) / spread, np.nan)
        straight = _norms(nodes["point"] - first.take(own, axis=0))
        used = (straight > 0) & (along > 0)
        u, v = (np.log(np.where(used, each, 1)) for each in (straight, along))
        count, su, sv = np.maximum(np.bincount(own, used), 1), self._sums(u), self._sums(v)
        return {"taper": taper, "uv": self._sums(u * v) - su * sv / count, "uu": self._sums(u * u) - su * su / count}

    def _forks(self, table: Table, size: np.ndarray, first: np.ndarray, last: np.ndarray) -> Table:
        """Of the sections that end in exactly two others; NaN for the rest."""
        forks = np.flatnonzero(table["children"] == 2)
        left = forks + 1
        right = left + size[left]
        # The first node of a section that is not at the fork itself gives its direction.
        rows = np.where(self.lengths > 0, np.arange(len(self.lengths)), len(self.lengths))
        moved = np.minimum.reduceat(rows, self.heads)
        near = (
            np.where((moved < len(rows))[:, None], self.nodes["point"].take(moved, axis=0, mode="clip"), first) - first
        )
        values = {
            "local_angle": _degrees_between(near[left], near[right]),
            "remote_angle": _degrees_between((last - first)[left], (last - first)[right]),
            "asymmetry": np.abs(size[left] - size[right]) / (size[left] + size[right]),
        }
        columns = {name: np.full(len(size), np.nan) for name in values}
        for name, column in columns.items():
            column[forks] = values[name]
        return columns

    def sholl(self, step: float) -> Table:
        """How many segments of each neuron cross each sphere: one end within it, the other on or outside it."""
        owners = self.nodes["neuron"]
        inner = _norms(self.nodes["start"] - self.centers.take(owners, axis=0))
        near, far = ((f(inner, self.reach) / step + 1e-9).astype(np.int64) for f in (np.minimum, np.maximum))
        spheres = np.zeros(len(self.centers), np.int64)
        np.maximum.at(spheres, owners, far)
        offsets = np.cumsum(spheres) - spheres
        enter, leave = (np.bincount(offsets[owners] + each, minlength=spheres.sum() + 1) for each in (near, far))
        neuron = np.repeat(np.arange(len(spheres)), spheres)
        radii = (np.arange(len(neuron)) - offsets[neuron] + 1) * step
        return {"neuron": neuron, "radius_um": radii.round(9), "crossings": np.cumsum(enter - leave)[:-1]}


@kernel
def _climb(
    parents: np.ndarray, lengths: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each section: order, path, Strahler order, sections in its subtree, farthest tip, and the child with it."""
    count = len(parents)
    order, path = np.zeros(count, np.int64), lengths.copy()
    for i in range(count):
        if parents[i] >= 0:
            order[i], path[i] = order[parents[i]] + 1, path[parents[i]] + lengths[i]
    strahler, ties, size = np.zeros(count, np.int64), np.zeros(count, np.int64), np.ones(count, np.int64)
    farthest, heir = distances.copy(), np.full(count, -1)
    for i in range(count - 1, -1, -1):
        strahler[i] += ties[i] != 1
        up = parents[i]
        if up >= 0:
            size[up] += size[i]
            if strahler[i] >= strahler[up]:
                strahler[up], ties[up] = strahler[i], ties[up] * (strahler[i] == strahler[up]) + 1
            if heir[up] < 0 or farthest[i] > farthest[up]:
                farthest[up], heir[up] = farthest[i], i
    return order, path, strahler, size, farthest, heir


def summarise(sections: Table, key: str, count: int) -> Table:
    """A row for each value of `key`, which is "neuron" or "tree"."""
    group, children = sections[key], sections["children"]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, count)

    def number(marks: np.ndarray) -> np.ndarray:
        return np.bincount(group[marks], minlength=count)

    def mean(name: str) -> np.ndarray:
        return total(np.nan_to_num(sections[name])) / number(~np.isnan(sections[name]))

    def most(values: np.ndarray) -> np.ndarray:
        result = np.full((count, *values.shape[1:]), np.nan)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        result[group[starts]] = np.maximum.reduceat(values, starts)
        return result

    with np.errstate(all="ignore"):
        length, extent, spread = (
            total(sections["length"]),
            most(sections["high"]) + most(-sections["low"]),
            total(sections["uu"]),
        )
        return {
            "total_length_um": length,
            "surface_area_um2": total(sections["surface"]),
            "volume_um3": total(sections["volume"]),
            "stems": number(sections["parent"] < 0),
            "branches": np.bincount(group, minlength=count),
            "branch_points": number(children > 1),
            "bifurcations": number(children == 2),
            "tips": number(children == 0),
            "branch_order": most(sections["order"]),
            "strahler_order": most(sections["strahler"]),
            "diameter_um": total(sections["girth"]) / length,
            "local_angle_deg": mean("local_angle"),
            "remote_angle_deg": mean("remote_angle"),
            "taper": mean("taper"),
            "asymmetry": mean("asymmetry"),
            "tortuosity": mean("tortuosity"),
            "fractal_dimension": np.where(spread > 1e-9, total(sections["uv"]) / spread, np.nan),
            "path_distance_um": most(sections["path"]),
            "radial_distance_um": most(np.where(children == 0, sections["reach"], 0)),
        } | {f"extent_{axis}_um": extent[:, i] for i, axis in enumerate("xyz")}
