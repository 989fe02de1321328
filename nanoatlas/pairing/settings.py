"""What decides a build's result (Pairing), and what only decides how its work is cut up (Layout)."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, per_axis
from nanoatlas.spatial.matching import BACKENDS

BLOCK_SIZE = 2**16
TASK_ROWS = 2**20
GROUPS_PER_TASK = 4
MAX_REACH_NM = 10**6
SETTINGS_FORMAT = 1
FEATURES = ("bias", "in_plane", "across", "twig", "tip", "facing", "second")
_SETTINGS_BYTES = 2**20


@dataclass(frozen=True)
class Calibration:
    """A logistic model of whether a pair is a synapse."""

    axis: int  # the one that differs most from the other two: as a rule, across the sections
    weights: tuple[float, ...]  # of FEATURES
    cut: int  # the least confidence that is kept, in percent

    def state(self) -> dict[str, Any]:
        weights = dict(zip(FEATURES, self.weights, strict=True))
        return {"axis": "xyz"[self.axis], "weights": weights, "cut": self.cut / 100}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Calibration":
        weights = tuple(float(state["weights"][name]) for name in FEATURES)
        if not all(map(math.isfinite, weights)) or not 0 <= state["cut"] <= 1:
            raise ValueError("weights must be finite, and the cut from 0 to 1")
        return cls(["x", "y", "z"].index(state["axis"]), weights, round(100 * state["cut"]))


@dataclass(frozen=True)
class Pairing:
    rule: str = "terminals"
    reach_nm: tuple[int, ...] = (400, 400, 400)
    one_to_one: bool = False
    autapses: bool = False
    surfaces: bool = False
    backend: str = "packed"
    regions: tuple[str, ...] = ()
    calibration: Calibration | None = None
    auto: bool = False  # the reach is still to be estimated

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise UsageError(f"unknown back end {self.backend!r}; use {' or '.join(BACKENDS)}")
        if not 1 <= min(self.reach_nm) <= max(self.reach_nm) <= MAX_REACH_NM:
            raise UsageError("the reach must be from 1nm to 1mm; a bare number is in um")
        if self.surfaces and len(set(self.reach_nm)) > 1:
            raise UsageError("distances between surfaces need one reach, not one for each axis")
        if (self.auto or self.calibration) and (self.rule != "terminals" or self.surfaces):
            raise UsageError("--reach auto and calibration are for the rule terminals, without --surfaces")

    @property
    def uses_surfaces(self) -> bool:
        """Whether the rule reads cable and somata as surfaces, and not terminals alone."""
        return self.rule in ("adjacent", "touch")

    def state(self) -> dict[str, Any]:
        optional = {"regions": list(self.regions), "calibration": self.calibration and self.calibration.state()}
        plain = {name: value for name, value in asdict(self).items() if name not in (*optional, "auto")}
        return plain | {"reach_nm": list(self.reach_nm)} | {name: value for name, value in optional.items() if value}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Pairing":
        model = Calibration.restore(state["calibration"]) if state.get("calibration") else None
        x, y, z = (round(nm) for nm in state["reach_nm"])
        return cls(**state | {"reach_nm": (x, y, z), "regions": tuple(state.get("regions", ())), "calibration": model})


def choose_pairing(
    rule: str = "terminals",
    reach: Length | Sequence[Length] = "400nm",
    one_to_one: bool = False,
    autapses: bool = False,
    surfaces: bool = False,
    backend: str = "packed",
    settings: PathLike | None = None,
) -> Pairing:
    """From the flags of `build`."""
    auto = isinstance(reach, str) and reach.strip().lower() == "auto"
    nm = Pairing.reach_nm if auto else reach_nm(reach)
    flagged = Pairing(rule, nm, one_to_one, autapses, surfaces, backend, auto=auto)
    if settings is None:
        return flagged
    if flagged != Pairing(backend=backend):
        raise UsageError("--settings decides the pairing; drop --pairing, --reach and their options")
    return replace(read_settings(settings), backend=backend)


def read_settings(path: PathLike) -> Pairing:
    remedy = "make one with nanoatlas calibrate"
    try:
        with Path(path).open("rb") as file:
            saved = json.loads(file.read(_SETTINGS_BYTES))
        if (format := saved["nanoatlas_settings"]) <= SETTINGS_FORMAT:
            return Pairing.restore(saved["pairing"])
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", remedy, path, code="missing") from error
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"is no file of settings ({fault})", remedy, path, getattr(error, "lineno", None)) from error
    raise InputError(f"has settings format {format}, which is too new", "upgrade nanoatlas", path, code="version")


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
