"""The choices that measures take, checked before any work starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE
from nanoatlas.core.units import Length, length

COMPARTMENTS = {
    "all": (0, AXON, DENDRITE, APICAL),
    "axon": (AXON,),
    "dendrite": (DENDRITE, APICAL),
    "basal": (DENDRITE,),
    "apical": (APICAL,),
}
MOST_NULLS = 10_000


@dataclass(frozen=True)
class Options:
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
        for name, choices in (
            ("of", ("neurons", "somata")),
            ("compartment", COMPARTMENTS),
            ("null", ("degrees", "distances")),
        ):
            if getattr(self, name) not in choices:
                raise UsageError(f"--{name} is one of {', '.join(choices)}, not {getattr(self, name)!r}")
        if length(self.sholl_step) <= 0:
            raise UsageError(f"--sholl-step must be above zero, not {self.sholl_step!r}")
        if self.nulls is not None and not 2 <= self.nulls <= MOST_NULLS:
            raise UsageError(f"--nulls is from 2 to {MOST_NULLS:,}, not {self.nulls}")
        if (self.source is None) != (self.target is None):
            raise UsageError("paths need both ends: --from and --to")
        self.down()

    @property
    def work(self) -> float | None:
        return np.inf if self.exact else None

    def down(self) -> np.ndarray | None:
        """The unit vector along which depth grows, if it was given."""
        if self.depth_axis is None:
            return None
        axis = self.depth_axis
        if isinstance(axis, str) and (word := axis.strip().lower()).lstrip("+-") in ("x", "y", "z"):
            return np.eye(3)["xyz".index(word[-1])] * (-1 if word[0] == "-" else 1)
        try:
            vector = np.array(axis.split(",") if isinstance(axis, str) else axis, np.float64)
        except ValueError:
            vector = np.zeros(0)
        if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
            raise UsageError(f"--depth-axis is x, y, z, -x, -y, -z or a direction such as 0,0.6,-0.8, not {axis!r}")
        return vector / np.linalg.norm(vector)
