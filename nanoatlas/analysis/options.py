"""The choices that measures take, checked before any work starts."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE
from nanoatlas.core.units import Length, length
from nanoatlas.query.naming import Names

_UNLABELLED = 0
COMPARTMENTS = {
    "all": (_UNLABELLED, AXON, DENDRITE, APICAL),
    "axon": (AXON,),
    "dendrite": (DENDRITE, APICAL),
    "basal": (DENDRITE,),
    "apical": (APICAL,),
}
_MOST_NULLS = 10_000
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords of `analyze`, which explains each."""

    neurons: Names | None = None
    where: tuple[str, ...] = ()
    of: str = "neurons"
    compartment: str = "all"
    sholl_step: Length = 10.0
    depth_axis: str | Sequence[float] | None = None
    null: str = "degrees"
    nulls: int | None = None
    source: str | None = None
    target: str | None = None
    exact: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        _check_choice("--of", self.of, ("neurons", "somata"))
        _check_choice("--compartment", self.compartment, COMPARTMENTS)
        _check_choice("--null", self.null, ("degrees", "distances"))
        if self.sholl_step_um <= 0:
            raise UsageError(f"--sholl-step must be above zero, not {self.sholl_step!r}")
        if self.nulls is not None and not 2 <= self.nulls <= _MOST_NULLS:
            raise UsageError(f"--nulls is from 2 to {_MOST_NULLS:,}, not {self.nulls}")
        if (self.source is None) != (self.target is None):
            raise UsageError("paths need both ends: --from and --to")
        self.down()

    @property
    def names_some(self) -> bool:
        """Whether only some neurons are to be measured, by their names or by tests."""
        return self.neurons is not None or bool(self.where)

    @property
    def sholl_step_um(self) -> float:
        """The distance between the spheres of a Sholl profile."""
        return length(self.sholl_step)

    @property
    def work(self) -> float | None:
        """The steps that a graph measure may take before it is sampled, or None for the usual number."""
        return np.inf if self.exact else None

    def down(self) -> np.ndarray | None:
        """Return the unit vector along which depth grows, if it was given."""
        if self.depth_axis is None:
            return None
        vector = _as_vector(self.depth_axis)
        if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
            raise UsageError(
                f"--depth-axis is x, y, z, -x, -y, -z or a direction such as 0,0.6,-0.8, not {self.depth_axis!r}"
            )
        return vector / np.linalg.norm(vector)


def _check_choice(flag: str, given: str, choices: Collection[str]) -> None:
    if given not in choices:
        raise UsageError(f"{flag} is one of {', '.join(choices)}, not {given!r}")


def _as_vector(axis: str | Sequence[float]) -> np.ndarray:
    """Return the numbers of a direction, or none if they cannot be read."""
    components: Sequence[str | float] = axis
    if isinstance(axis, str):
        word = axis.strip().lower()
        letter = word.lstrip("+-")
        if letter in _AXES:
            sign = -1 if word.startswith("-") else 1
            return sign * np.array(_AXES[letter])
        components = axis.split(",")
    try:
        return np.array(components, np.float64)
    except ValueError:
        return np.zeros(0)
