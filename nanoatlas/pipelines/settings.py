"""What decides a build's result (Pairing), and what only decides how its work is cut up (Layout)."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import Length, per_axis
from nanoatlas.spatial.matching import BACKENDS

BLOCK_SIZE = 2**16
TASK_ROWS = 2**20
GROUPS_PER_TASK = 4
MAX_REACH_NM = 10**6


@dataclass(frozen=True)
class Pairing:
    rule: str = "terminals"
    reach_nm: tuple[int, ...] = (400, 400, 400)
    one_to_one: bool = False
    autapses: bool = False
    surfaces: bool = False
    backend: str = "packed"

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise UsageError(f"unknown back end {self.backend!r}; use {' or '.join(BACKENDS)}")
        if not 1 <= min(self.reach_nm) <= max(self.reach_nm) <= MAX_REACH_NM:
            raise UsageError("the reach must be from 1nm to 1mm; a bare number is in um")
        if self.surfaces and len(set(self.reach_nm)) > 1:
            raise UsageError("distances between surfaces need one reach, not one for each axis")

    def state(self) -> dict[str, Any]:
        return asdict(self) | {"reach_nm": list(self.reach_nm)}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Pairing":
        return cls(**state | {"reach_nm": tuple(state["reach_nm"])})


def reach_nm(reach: Length | Sequence[Length]) -> tuple[int, ...]:
    return tuple(round(nm) for nm in per_axis(reach, "--reach"))


@dataclass(frozen=True)
class Layout:
    """Neurons fall into groups by the hash of their id. A task takes a bucket of groups, or a batch of blocks."""

    block_size: int
    task_rows: int
    buckets: int

    @classmethod
    def for_rows(cls, rows: int, block_size: int) -> "Layout":
        if block_size < 1:
            raise UsageError("the block size must be 1 or more")
        return cls(block_size, TASK_ROWS, max(-(-rows // TASK_ROWS), 1))

    @property
    def groups(self) -> int:
        return self.buckets * GROUPS_PER_TASK

    def group_of(self, keys: np.ndarray) -> np.ndarray:
        return (keys % self.groups).astype(np.int32)

    def bucket_of(self, groups: np.ndarray) -> np.ndarray:
        return groups // GROUPS_PER_TASK

    def groups_in(self, bucket: int) -> range:
        return range(bucket * GROUPS_PER_TASK, (bucket + 1) * GROUPS_PER_TASK)

    @property
    def blocks_per_batch(self) -> int:
        return max(self.task_rows // self.block_size, 1)

    def batches(self, blocks: int) -> list[range]:
        return [
            range(blocks)[start : start + self.blocks_per_batch] for start in range(0, blocks, self.blocks_per_batch)
        ]
