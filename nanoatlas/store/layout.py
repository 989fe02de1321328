"""How a store and the work on it are cut up. Nothing here changes a result."""

from dataclasses import dataclass

from nanoatlas.core.errors import UsageError

BLOCK_SIZE = 2**16
TASK_ROWS = 2**20
GROUPS_PER_BUCKET = 4

_MANY_TASKS = 64  # from here on tasks are twice as large, which leaves a quarter as many parts in each shuffle

MAX_NEURONS = 2**31 - 1
"""A neuron's number is a 32-bit integer."""

SYNAPSES_WITH_DISTINCT_IDS = 10**9
"""A synapse's id is a 64-bit hash. Among this many, the chance that any two are the same is 3%."""


@dataclass(frozen=True)
class Layout:
    """Space is cut into blocks, and id order into groups. A task takes a batch of blocks or a bucket of groups.

    Attributes:
        block_size: About how many terminals and segments a block holds.
        task_rows: About how many a task holds.
        buckets: How many buckets there are. Before the input has been read, this is an estimate.
    """

    block_size: int
    task_rows: int
    buckets: int

    @classmethod
    def for_rows(cls, rows: int, block_size: int) -> "Layout":
        """Return the layout for this many terminals and nodes."""
        if block_size < 1:
            raise UsageError("the block size must be 1 or more")
        task_rows = TASK_ROWS if rows < _MANY_TASKS * TASK_ROWS else 2 * TASK_ROWS
        return cls(block_size, task_rows, max(-(-rows // task_rows), 1))

    def groups_in(self, bucket: int) -> range:
        return range(bucket * GROUPS_PER_BUCKET, (bucket + 1) * GROUPS_PER_BUCKET)

    @property
    def blocks_per_batch(self) -> int:
        return max(self.task_rows // self.block_size, 1)

    def batches(self, block_count: int) -> list[range]:
        """Return the blocks of each task."""
        blocks = range(block_count)
        return [blocks[start : start + self.blocks_per_batch] for start in blocks[:: self.blocks_per_batch]]
