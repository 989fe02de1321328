"""A labelled volume of named structures, such as the regions of a brain, and a chosen part of one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nanoatlas.macro import voxels
from nanoatlas.macro.runs import RunLengthVolume
from nanoatlas.macro.structures import Structure, find_structures, subset, with_descendants
from nanoatlas.macro.transform import Affine, scaling

NM_PER_MM = 10**6
_GRID_DECIMALS = 11  # rounding to these keeps a point on a wall there, whatever 1e-6 rounds to
_WALL_SLACK = 1e-9  # in voxels
_SHARE_DECIMALS = 12
_CENTERS_PER_BATCH = 2**18
_FARTHEST_VOXEL = 2**40


@dataclass(frozen=True, eq=False)
class Labels:
    """Named structures on a grid of voxels.

    Attributes:
        name: The atlas's name.
        volume: A code for each voxel.
        affine: From the index of a voxel's centre to atlas millimetres, as in NIfTI.
        structures: The regions or tracts.
        holds: For each code, the rows of the structures there: none for 0, and several where they overlap. The
            first is the one that a place is named after.
        directions: Where the x, y and z of atlas space run, such as "RAS", or None if that is not known.
    """

    name: str
    volume: RunLengthVolume
    affine: np.ndarray
    structures: list[Structure]
    holds: list[list[int]]
    directions: str | None = None

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs: values that JSON can hold, and arrays."""
        return {
            "name": self.name,
            "volume": self.volume.state(),
            "affine": self.affine.tolist(),
            "holds": self.holds,
            "structures": [asdict(structure) for structure in self.structures],
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Labels":
        structures = [Structure(**fields) for fields in state["structures"]]
        volume = RunLengthVolume.restore(state["volume"])
        return cls(state["name"], volume, np.array(state["affine"]), structures, state["holds"])

    @cached_property
    def grid(self) -> Affine:
        """From atlas nanometres to grid coordinates, in which a voxel's lowest corner is its index."""
        matrix = np.linalg.inv(self.affine) @ scaling(1 / NM_PER_MM)
        matrix[:3, 3] += 0.5
        return Affine(matrix)

    def _on_grid(self, points: np.ndarray) -> np.ndarray:
        on_grid = self.grid.forward(points)
        return on_grid.round(_GRID_DECIMALS, out=on_grid)

    def codes(self, points: np.ndarray) -> np.ndarray:
        """Return the code at each point of atlas space."""
        return voxels.codes_at(voxels.packed(self.volume), self._on_grid(points))

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the labelled stretches of segments: the segment's row, the code, and the share of the segment."""
        return voxels.crossings(voxels.packed(self.volume), self._on_grid(starts), self._on_grid(ends))

    @cached_property
    def naming_rows(self) -> np.ndarray:
        """For each code, the row of the structure that a place with that code is named after, or -1."""
        return np.array([held[0] if held else -1 for held in self.holds])

    def name_of(self, code: int) -> str | None:
        """Return the name of a place with this code, or None for the background."""
        row = self.naming_rows[code]
        return None if row < 0 else self.structures[row].name

    def find(self, name: str) -> list[int]:
        """Return the rows of the structures with this name or abbreviation."""
        return find_structures(self.structures, name)

    def zone(self, rows: list[int]) -> "Zone":
        """Return the space that these structures and all their descendants fill."""
        chosen = with_descendants(self.structures, rows)
        wanted = [not chosen.isdisjoint(held) for held in self.holds]
        return Zone(self, np.array(wanted))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high corner, in atlas space, of a box around all labelled voxels."""
        return Zone(self, self.naming_rows >= 0).bounds()

    def branch(self, rows: list[int]) -> "Labels":
        """Return an atlas of just these structures and their descendants."""
        kept_rows = sorted(with_descendants(self.structures, rows))
        new_rows = {row: new_row for new_row, row in enumerate(kept_rows)}
        new_codes = np.zeros(len(self.holds), np.int64)
        holds: list[list[int]] = [[]]
        for code, held in enumerate(self.holds):
            still_held = [new_rows[row] for row in held if row in new_rows]
            if still_held:
                new_codes[code] = len(holds)
                holds.append(still_held)
        structures = subset(self.structures, kept_rows)
        return replace(self, volume=self.volume.recoded(new_codes), structures=structures, holds=holds)

    def fractions(self, by_code: np.ndarray) -> list[tuple[str, float]]:
        """Return amounts that are given for each code as amounts for each name, largest first."""
        by_name: dict[str, float] = defaultdict(float)
        for code in np.flatnonzero(by_code):
            names = {self.structures[row].name for row in self.holds[code]}
            for name in names:
                by_name[name] += float(by_code[code])
        rounded = {name: round(amount, _SHARE_DECIMALS) for name, amount in by_name.items()}
        largest_first = sorted(rounded, key=lambda name: (-rounded[name], name))
        return [(name, rounded[name]) for name in largest_first if rounded[name]]


@dataclass(frozen=True, eq=False)
class Zone:
    """The voxels of some structures. It is a `Probe` in atlas space.

    Attributes:
        labels: The atlas.
        wanted: For each of its codes, whether voxels with that code belong to the zone.
    """

    labels: Labels
    wanted: np.ndarray

    def points(self, points: np.ndarray) -> np.ndarray:
        return self.wanted[self.labels.codes(points)]

    def segments(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, codes, _ = self.labels.crossings(starts, ends)
        return np.bincount(rows[self.wanted[codes]], minlength=len(starts)) > 0

    def shares(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        rows, codes, shares = self.labels.crossings(starts, ends)
        return np.bincount(rows, shares * self.wanted[codes], len(starts))

    def boxes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        low, high = self.labels.grid.bounds(low, high)
        firsts = _voxels_holding(low - _WALL_SLACK)
        lasts = _voxels_holding(high + _WALL_SLACK)
        return voxels.classify_boxes(voxels.packed(self.labels.volume), self.wanted, firsts, lasts)

    @cached_property
    def _runs(self) -> np.ndarray:
        return np.flatnonzero(self.wanted[self.labels.volume.codes])

    @cached_property
    def _voxels_before_run(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.labels.volume.lengths(self._runs))]

    @property
    def voxel_count(self) -> int:
        return int(self._voxels_before_run[-1])

    @property
    def volume_nm3(self) -> float:
        return self.voxel_count / abs(float(np.linalg.det(self.labels.grid.matrix)))

    def voxels_by_code(self) -> np.ndarray:
        """Return how many of the zone's voxels have each code."""
        codes = self.labels.volume.codes[self._runs]
        return np.bincount(codes, np.diff(self._voxels_before_run), len(self.wanted))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high corner of a box around the zone, which must have a voxel."""
        firsts = self.labels.volume.first_voxels(self._runs)
        high = firsts.max(axis=0) + 1
        high[0] = self.labels.volume.stops(self._runs).max()
        return self.labels.grid.inverse.bounds(firsts.min(axis=0), high)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points that are drawn evenly from the zone, which must have a voxel."""
        corners = self._nth_voxels(rng.integers(self.voxel_count, size=count))
        return self.labels.grid.backward(corners + rng.random((count, 3)))

    def center_batches(self, most: int) -> Iterator[np.ndarray]:
        """Yield the centres of all the zone's voxels, or of at most `most` that are spread over it."""
        count = min(self.voxel_count, most)
        for start in range(0, count, _CENTERS_PER_BATCH):
            turns = np.arange(start, min(start + _CENTERS_PER_BATCH, count))
            chosen = (turns * (self.voxel_count / count)).astype(np.int64)
            yield self.labels.grid.backward(self._nth_voxels(chosen) + 0.5)

    def centers(self, most: int) -> np.ndarray:
        """Return the points of `center_batches` as one array."""
        return np.concatenate([np.zeros((0, 3)), *self.center_batches(most)])

    def _nth_voxels(self, numbers: np.ndarray) -> np.ndarray:
        """Return the indices of voxels, which are numbered run after run."""
        which = np.searchsorted(self._voxels_before_run, numbers, side="right") - 1
        indices = self.labels.volume.first_voxels(self._runs[which])
        indices[:, 0] += numbers - self._voxels_before_run[which]
        return indices


def _voxels_holding(grid_points: np.ndarray) -> np.ndarray:
    indices = np.floor(grid_points).clip(-_FARTHEST_VOXEL, _FARTHEST_VOXEL)
    return np.ascontiguousarray(indices, np.int64)
