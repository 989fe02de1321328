"""What decides a build's synapses, as flags give it, as a store records it, and as a file of settings holds it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, per_axis
from nanoatlas.pairing.learned.model import Model
from nanoatlas.pairing.logistic import Calibration
from nanoatlas.spatial.matching import BACKENDS

DEFAULT_REACH_NM = (400, 400, 400)
MAX_REACH_NM = 10**6
SETTINGS_FORMAT = 2  # format 1 holds a logistic Calibration, and format 2 a learned Model

_SETTINGS_BYTES = 2**20
_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Pairing:
    """Everything that decides which synapses a set of neurons has.

    Attributes:
        rule: The name of a module in `pairing.rules`.
        reach_nm: How far apart partners may lie along x, y and z.
        one_to_one: Whether a presynaptic terminal has one partner at most.
        autapses: Whether a neuron may pair with itself.
        surfaces: Whether distances between terminals are less both radii.
        backend: Which R-tree searches. It changes no result.
        regions: The atlas regions that pairing is limited to, if any.
        calibration: What settings of format 1 add to the rule `terminals`.
        auto: Whether the reach is still to be estimated.
        model: The fit of the rule `learned`, or None while it is still to be made.
    """

    rule: str = "terminals"
    reach_nm: tuple[int, ...] = DEFAULT_REACH_NM
    one_to_one: bool = False
    autapses: bool = False
    surfaces: bool = False
    backend: str = "packed"
    regions: tuple[str, ...] = ()
    calibration: Calibration | None = None
    auto: bool = False
    model: Model | None = None

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise UsageError(f"unknown back end {self.backend!r}; use {' or '.join(BACKENDS)}")
        if min(self.reach_nm) < 1 or max(self.reach_nm) > MAX_REACH_NM:
            raise UsageError("the reach must be from 1nm to 1mm; a bare number is in um")
        has_own_reach = self.auto or (self.reach_nm != DEFAULT_REACH_NM and not self.model)
        if self.rule == "learned" and (has_own_reach or self.surfaces):
            raise UsageError("--pairing learned finds its own reach, between centres; drop --reach and --surfaces")
        if self.surfaces and len(set(self.reach_nm)) > 1:
            raise UsageError("distances between surfaces need one reach, not one for each axis")
        if (self.auto or self.calibration) and (self.rule != "terminals" or self.surfaces):
            raise UsageError("--reach auto and calibration are for the rule terminals, without --surfaces")

    @property
    def uses_surfaces(self) -> bool:
        """Whether the rule reads cable and somata as surfaces, and not terminals alone."""
        return self.rule in ("adjacent", "touch")

    def state(self) -> dict[str, Any]:
        """Return the pairing as JSON holds it, in a manifest or a file of settings."""
        state: dict[str, Any] = {
            "rule": self.rule,
            "reach_nm": list(self.reach_nm),
            "one_to_one": self.one_to_one,
            "autapses": self.autapses,
            "surfaces": self.surfaces,
            "backend": self.backend,
        }
        if self.regions:
            state["regions"] = list(self.regions)
        fit = self.model or self.calibration
        if fit:
            state["calibration"] = fit.state()
        return state

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Pairing":
        """Return the pairing that `state` gave."""
        fields = dict(state)
        x, y, z = state["reach_nm"]
        fields["reach_nm"] = (round(x), round(y), round(z))
        fields["regions"] = tuple(state.get("regions", ()))
        fit = fields.pop("calibration", None)
        is_learned = state.get("rule") == "learned"
        fields["model"] = Model.restore(fit) if fit and is_learned else None
        fields["calibration"] = Calibration.restore(fit) if fit and not is_learned else None
        return cls(**fields)


def choose_pairing(
    rule: str = "terminals",
    reach: Length | Sequence[Length] = "400nm",
    one_to_one: bool = False,
    autapses: bool = False,
    surfaces: bool = False,
    backend: str = "packed",
    settings: PathLike | None = None,
) -> Pairing:
    """Return the pairing that the flags of `build` ask for, or raise UsageError if they contradict each other."""
    auto = isinstance(reach, str) and reach.strip().lower() == "auto"
    reach_nm = DEFAULT_REACH_NM if auto else tuple(round(nm) for nm in per_axis(reach, "--reach"))
    from_flags = Pairing(rule, reach_nm, one_to_one, autapses, surfaces, backend, auto=auto)
    if settings is None:
        return from_flags
    if from_flags != Pairing(backend=backend):
        raise UsageError("--settings decides the pairing; drop --pairing, --reach and their options")
    return replace(read_settings(settings), backend=backend)


def read_settings(path: PathLike) -> Pairing:
    """Return the pairing in a file of settings, or raise InputError."""
    remedy = "make one with nanoatlas calibrate"
    try:
        with Path(path).open("rb") as file:
            saved = json.loads(file.read(_SETTINGS_BYTES))
        saved_format = saved["nanoatlas_settings"]
        if saved_format <= SETTINGS_FORMAT:
            return Pairing.restore(saved["pairing"])
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", remedy, path, code="missing") from error
    except _MALFORMED as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        line = getattr(error, "lineno", None)
        raise InputError(f"is no file of settings ({fault})", remedy, path, line) from error
    problem = f"has settings format {saved_format}, which is too new"
    raise InputError(problem, "upgrade nanoatlas", path, code="version")


def as_settings(pairing: Pairing) -> dict[str, Any]:
    """Return what a file of settings must hold. Regions belong to a build, and are left out."""
    return {"nanoatlas_settings": SETTINGS_FORMAT, "pairing": replace(pairing, regions=()).state()}
