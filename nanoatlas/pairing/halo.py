"""What a block needs from its neighbours. Their terminals near it are its halo."""

from collections.abc import Callable

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take, xyz
from nanoatlas.core.jit import kernel
from nanoatlas.spatial.nearest import TerminalSet
from nanoatlas.spatial.vectors import xyz_of
from nanoatlas.store.schema import TERMINAL
from nanoatlas.store.snapshot import Snapshot, Synapses

NOT_OWN = -1  # the `row` of a terminal that the block does not hold


def own_terminals(snapshot: Snapshot, side: str, block: int) -> Table:
    """Return a block's "pre" or "post" terminals, each with its `row`."""
    terminals = snapshot.block(side, block)
    return terminals | {"row": np.arange(size(terminals), dtype=np.int32)}


def no_synapses() -> Synapses:
    """Return what a rule gives for a block without synapses."""
    none = TERMINAL.empty() | {"row": np.zeros(0, np.int32)}
    return Synapses(none, none, {})


def block_box(snapshot: Snapshot, name: str, block: int, margin: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a block's box around its "pre", "post" or "cable", widened by a margin."""
    lows, highs = snapshot.bounds(name)
    return lows[block].astype(np.int64) - margin, highs[block].astype(np.int64) + margin


def with_halo(
    snapshot: Snapshot,
    side: str,
    block: int,
    low: np.ndarray,
    high: np.ndarray,
    read: Callable[[str, int], Table] | None = None,
) -> Table:
    """Return a block's own terminals of one side, and after them those of other blocks from `low` to `high`.

    The column `row` is a terminal's row in the block, or NOT_OWN. `read` takes the place of `snapshot.block`.
    """
    read = read or snapshot.block
    own = read(side, block)
    parts = [own]
    for other in snapshot.blocks_meeting(side, low, high).tolist():
        if other != block:
            terminals = read(side, other)
            parts.append(take(terminals, within(terminals, low, high)))
    joined = concat(parts)
    joined["row"] = np.full(size(joined), NOT_OWN, np.int32)
    joined["row"][: size(own)] = np.arange(size(own))
    return joined


def within(table: Table, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark the rows whose position lies in a closed box."""
    return _within(table["x"], table["y"], table["z"], low.astype(np.int64), high.astype(np.int64))


@kernel
def _within(x: np.ndarray, y: np.ndarray, z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Make all six comparisons in one pass and without branches, where numpy would take eleven passes."""
    low_x, low_y, low_z = xyz_of(low)
    high_x, high_y, high_z = xyz_of(high)
    inside = np.empty(len(x), np.bool_)
    for row in range(len(x)):
        is_inside = (low_x <= x[row]) & (x[row] <= high_x)
        is_inside &= (low_y <= y[row]) & (y[row] <= high_y)
        is_inside &= (low_z <= z[row]) & (z[row] <= high_z)
        inside[row] = is_inside
    return inside


def as_terminal_set(snapshot: Snapshot, terminals: Table) -> TerminalSet:
    """Return a table of terminals in the form that the searches of `spatial` take."""
    owners = snapshot.catalogue.ranks_of(terminals["neuron"])
    ids = terminals["id"].astype(np.int64)
    return TerminalSet(xyz(terminals), owners, ids, terminals["duplicate_rank"])
