"""A volume of codes, held as runs of one code along its first axis.

An atlas is made of large solid structures, so it has far fewer runs than voxels. That lets an atlas of a billion
voxels be read a slab at a time, stored, and queried, without ever being unpacked.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from nanoatlas.core.columns import ranges


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs of some whole rows of voxels, before they are joined into a volume.

    Attributes:
        per_row: How many runs each row has.
        starts: Where in its row each run starts. The first of a row starts at 0.
        values: The value of each run.
    """

    per_row: np.ndarray
    starts: np.ndarray
    values: np.ndarray


def find_runs(slab: np.ndarray) -> Runs:
    """Return the runs of an array that is indexed k, j, i."""
    rows = slab.reshape(-1, slab.shape[-1])
    is_start = np.ones(rows.shape, bool)
    np.not_equal(rows[:, 1:], rows[:, :-1], out=is_start[:, 1:])
    row, start = np.divmod(np.flatnonzero(is_start), rows.shape[1])
    per_row = np.bincount(row, minlength=len(rows))
    return Runs(per_row, start.astype(np.int32), rows[row, start])


@dataclass(frozen=True, eq=False)
class RunLengthVolume:
    """Codes on a grid that is indexed i, j, k. A row is the voxels of one j and k, and is numbered j + k * shape[1].

    Attributes:
        shape: The number of voxels along i, j and k.
        first_runs: The first run of each row, and at the end the number of runs.
        starts: The i at which each run starts.
        codes: The code of each run.
    """

    shape: tuple[int, int, int]
    first_runs: np.ndarray
    starts: np.ndarray
    codes: np.ndarray

    @classmethod
    def from_runs(cls, shape: Sequence[int], slabs: Sequence[Runs]) -> "RunLengthVolume":
        """Join the runs of slabs that follow one another along k."""
        per_row = np.concatenate([slab.per_row for slab in slabs])
        first_runs = np.r_[0, np.cumsum(per_row, dtype=np.int64)]
        starts = np.concatenate([slab.starts for slab in slabs], dtype=np.int32)
        codes = np.concatenate([slab.values for slab in slabs], dtype=np.uint16, casting="unsafe")
        return cls((int(shape[0]), int(shape[1]), int(shape[2])), first_runs, starts, codes)

    @classmethod
    def from_array(cls, codes: np.ndarray) -> "RunLengthVolume":
        """Pack an array that is indexed i, j, k."""
        return cls.from_runs(codes.shape, [find_runs(codes.T)])

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs."""
        per_row = np.diff(self.first_runs).astype(np.int32)
        return {"shape": list(self.shape), "runs_per_row": per_row, "starts": self.starts, "codes": self.codes}

    @classmethod
    def restore(cls, state: dict[str, Any] | np.ndarray) -> "RunLengthVolume":
        """Return the volume that a store holds. Stores of format 1 hold a plain array."""
        if isinstance(state, np.ndarray):
            return cls.from_array(state)
        return cls.from_runs(state["shape"], [Runs(state["runs_per_row"], state["starts"], state["codes"])])

    @property
    def size(self) -> int:
        return prod(self.shape)

    def stops(self, runs: np.ndarray) -> np.ndarray:
        """Return the i just past each of these runs."""
        next_starts = self.starts.take(runs + 1, mode="wrap")
        return np.where(next_starts == 0, self.shape[0], next_starts)

    def lengths(self, runs: np.ndarray) -> np.ndarray:
        """Return the number of voxels in each of these runs."""
        return (self.stops(runs) - self.starts[runs]).astype(np.int64)

    def first_voxels(self, runs: np.ndarray) -> np.ndarray:
        """Return the index (i, j, k) of the first voxel of each of these runs."""
        rows = np.searchsorted(self.first_runs, runs, side="right") - 1
        k, j = np.divmod(rows, self.shape[1])
        return np.column_stack([self.starts[runs], j, k])

    def recoded(self, new_codes: np.ndarray) -> "RunLengthVolume":
        """Return the volume with each code replaced by `new_codes[code]`."""
        codes = new_codes.astype(np.uint16)[self.codes]
        is_start = self.starts == 0
        is_start[1:] |= codes[1:] != codes[:-1]
        kept = np.flatnonzero(is_start)
        first_runs = np.searchsorted(kept, self.first_runs).astype(np.int64)
        return RunLengthVolume(self.shape, first_runs, self.starts[kept], codes[kept])

    def __getitem__(self, slices: tuple[slice, ...]) -> np.ndarray:
        """Unpack the voxels of three slices, which may have positive steps."""
        i, j, k = (np.arange(size)[part] for size, part in zip(self.shape, slices, strict=True))
        rows = (k[:, None] * self.shape[1] + j).ravel()
        runs = ranges(self.first_runs[rows], self.first_runs[rows + 1])
        wanted_before = np.searchsorted(i, np.arange(self.shape[0] + 1))
        wanted_in_run = wanted_before[self.stops(runs)] - wanted_before[self.starts[runs]]
        return np.repeat(self.codes[runs], wanted_in_run).reshape(len(k), len(j), len(i)).T
