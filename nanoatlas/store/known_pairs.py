"""Partners that the input named. A postsynaptic terminal holds its partner's neuron, and the offset to it."""

import numpy as np

from nanoatlas.core.columns import Table, size

PARTNER_OFFSET = ("partner_dx", "partner_dy", "partner_dz")
PARTNER = ("partner_high", "partner_low", *PARTNER_OFFSET)
"""The key of the presynaptic neuron's id is in two halves, which keep a block's table 32 bits wide."""


def partner_columns(keys: np.ndarray, offsets: list[np.ndarray]) -> Table:
    """Return the PARTNER columns from the partners' keys, and the offsets to them along x, y and z."""
    halves = [(keys >> 32).astype(np.int32), keys.astype(np.int32)]
    return dict(zip(PARTNER, [*halves, *offsets], strict=True))


def partner_keys(terminals: Table) -> np.ndarray:
    """Return the key of each terminal's known partner, or 0."""
    if "partner_high" not in terminals:
        return np.zeros(size(terminals), np.int64)
    keys = terminals["partner_high"].astype(np.int64)
    keys <<= 32
    keys |= terminals["partner_low"].astype(np.uint32)
    return keys


def has_partner(terminals: Table) -> np.ndarray:
    """Mark the terminals whose partner is known."""
    if "partner_high" not in terminals:
        return np.zeros(size(terminals), bool)
    return (terminals["partner_high"] | terminals["partner_low"]) != 0


def partner_positions(terminals: Table) -> Table:
    """Return the x, y and z of each terminal's known partner."""
    return {axis: terminals[axis] + terminals[f"partner_d{axis}"] for axis in "xyz"}


def is_at_known_partner(pre: Table, post: Table) -> np.ndarray:
    """Mark the synapses whose presynaptic terminal lies where the other's known partner does."""
    marks = has_partner(post)
    if marks.any():
        for axis, values in partner_positions(post).items():
            marks &= pre[axis] == values
    return marks
