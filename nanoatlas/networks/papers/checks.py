"""Measured values against their targets. The tolerances are this project's own."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from nanoatlas.core.plotting import tick_text

# Where a target comes from.
PUBLISHED = "published"  # the paper, or its authors' code or data
DERIVED = "derived"  # the definitions
TRIAL = "unpublished trial"  # a trial implementation of the same definitions, made for this project

# The verdicts.
AGREES = "agrees"
AGREES_POST_HOC = "agrees post hoc"  # under a method that was chosen after another had missed
DIFFERS = "differs"


class Check(NamedTuple):
    """A row of the table `checks`."""

    quantity: str
    source: str
    target: str
    measured: str
    accepted: str
    verdict: str


def holds(quantity: str, source: str, target: str, measured: str, passes: bool | np.bool_, accepted: str = "") -> Check:
    """Return a check that the caller has judged."""
    return Check(quantity, source, target, measured, accepted, AGREES if passes else DIFFERS)


def between(quantity: str, source: str, target: str, measured: float, low: float, high: float) -> Check:
    """Check that a value lies in a range."""
    return holds(quantity, source, target, _shown(measured), low <= measured <= high, f"{low:g} to {high:g}")


def near(quantity: str, source: str, target: float, measured: float, within: float) -> Check:
    """Check that a value lies near its target."""
    passes = abs(measured - target) <= within + 1e-9
    return holds(quantity, source, _shown(target), _shown(measured), passes, f"+-{_shown(within)}")


def post_hoc(check: Check) -> Check:
    """Mark a check whose method was chosen after another had missed the target, which makes it weaker evidence."""
    return check._replace(verdict=AGREES_POST_HOC) if check.verdict == AGREES else check


def remarks_on(checks: DataFrame) -> list[str]:
    """Return what a reader must know to weigh these checks."""
    remarks = []
    if (checks["verdict"] == AGREES_POST_HOC).any():
        remarks.append(f'"{AGREES_POST_HOC}" means only under a method that was chosen after another had missed.')
    from_trial = (checks["source"] == TRIAL).sum()
    if from_trial:
        remarks.append(
            f"{from_trial} of the {len(checks)} targets come from an unpublished trial that was made for this project. "
            "They are no independent evidence."
        )
    return remarks


def listed(values: Iterable[float], digits: int = 2) -> str:
    """Return several values as one cell of the table."""
    return ", ".join("undefined" if math.isnan(value) else f"{value:.{digits}f}" for value in values)


def _shown(value: float) -> str:
    if math.isnan(value):
        return "undefined"
    return tick_text(round(value, 4) + 0)  # the sum turns -0.0 into 0.0
