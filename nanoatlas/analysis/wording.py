"""Measures and their scope, as people read them."""

from collections.abc import Iterable

import pandas as pd

from nanoatlas.analysis.findings import as_text
from nanoatlas.analysis.measure import Measure, Measured
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.core.wording import counted
from nanoatlas.spatial.shapes import SVOI, Ball, Region


def value_text(measure: Measure, result: Measured) -> str:
    """Return the value of a measure with its error and its unit, or why it has none."""
    value = result.value
    unit = f" {measure.unit}" if measure.unit else ""
    if value is None:
        return f"undefined: {result.note}"
    if isinstance(value, pd.DataFrame):
        return f"a table of {counted(len(value), 'row')}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {as_text(each)}{unit}" for key, each in value.items())
    if result.error:
        return f"{as_text(value)} ± {result.error:.2g}{unit}"
    return f"{as_text(value)}{unit}"


def remarks_on(scope: Scope) -> list[str]:
    """Return what a reader needs to know of what was measured, in sentences."""
    options = scope.options
    remarks = [_svoi_sentence(scope.svoi)]
    if isinstance(options.neurons, str):
        remarks.append(f"Only the neurons {options.neurons}.")
    elif options.neurons is not None:
        remarks.append("Only the neurons that were listed.")
    if options.where:
        remarks.append(f"Only neurons with {' and '.join(options.where)}.")
    if options.of == "somata":
        remarks.append("Only neurons whose soma is inside.")
    if options.compartment != "all":
        remarks.append(f"Of neurites, only the kind {options.compartment}.")
    return [*remarks, *scope.remarks(), f"Seed {options.seed}."]


def _svoi_sentence(svoi: SVOI | None) -> str:
    if svoi is None:
        return "Measured whole."
    if isinstance(svoi, Region):
        return f"The region {svoi.name}."
    if isinstance(svoi, Ball):
        return f"A ball of radius {svoi.radius:g} µm around {_point(svoi.center)} in {svoi.space} space."
    return f"The box from {_point(svoi.low)} to {_point(svoi.high)} in {svoi.space} space."


def _point(coordinates: Iterable[float]) -> str:
    listed = ", ".join(f"{coordinate:.10g}" for coordinate in coordinates)
    return f"({listed}) µm"
