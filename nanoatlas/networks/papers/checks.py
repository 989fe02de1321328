"""Measured values against their targets. The tolerances are this project's own."""

import math
from typing import Any

from pandas import DataFrame

PUBLISHED = "published"  # in the paper, or by its authors' code or data
DERIVED = "derived"  # from the definitions
INDEPENDENT = "independent"  # by a separate implementation of the same definitions


class Checks:
    def __init__(self) -> None:
        self._rows: list[tuple[str, ...]] = []

    def holds(self, quantity: str, source: str, target: str, measured: str, good: Any, accepted: str = "") -> None:
        self._rows.append((quantity, source, target, measured, accepted, "agrees" if good else "differs"))

    def between(self, quantity: str, source: str, target: str, measured: float, low: float, high: float) -> None:
        self.holds(quantity, source, target, _shown(measured), low <= measured <= high, f"{low:g} to {high:g}")

    def near(self, quantity: str, source: str, target: float, measured: float, within: float) -> None:
        good = abs(measured - target) <= within + 1e-9
        self.holds(quantity, source, _shown(target), _shown(measured), good, f"+-{_shown(within)}")

    def table(self) -> DataFrame:
        return DataFrame(self._rows, columns=["quantity", "source", "target", "measured", "accepted", "verdict"])


def _shown(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4) + 0:.4g}"


def listed(values: Any, digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
