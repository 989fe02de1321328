"""The positions and kinds that users give to edits, checked and in the store's terms."""

from collections.abc import Iterable, Sequence

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Length, lengths, to_nm
from nanoatlas.store.schema import SIDES

Point = str | Sequence[Length] | np.ndarray


def as_list(neurons: Neuron | Iterable[Neuron]) -> list[Neuron]:
    return [neurons] if isinstance(neurons, Neuron) else list(neurons)


def as_nm(point: Point) -> np.ndarray:
    """Return a position in whole nanometres."""
    values = lengths(point)
    if len(values) != 3:
        raise UsageError(f"a position is three lengths, like 10,20,30 or 100,200,300nm, not {point!r}")
    return to_nm(np.array(values))


def as_optional_nm(point: Point | None) -> np.ndarray | None:
    return None if point is None else as_nm(point)


def as_side(kind: str) -> str:
    """Return "pre" or "post"."""
    if kind.lower() not in SIDES:
        raise UsageError(f"a terminal's kind is pre or post, not {kind!r}")
    return kind.lower()
