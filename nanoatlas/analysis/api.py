"""`analyze`: from whatever users hold to the values of measures."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import pandas as pd

from nanoatlas.analysis import registry
from nanoatlas.analysis.findings import as_json
from nanoatlas.analysis.measure import Measure, Measured, join_notes
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.results import Analysis
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.analysis.scopes.choose import scope_of
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.analysis.wording import value_text
from nanoatlas.core.errors import UsageError
from nanoatlas.query.naming import Names, Tests
from nanoatlas.query.store import Store
from nanoatlas.spatial.shapes import SVOI

_QUICK = "cable_length,tissue_volume,synapse_density,cable_density,soma_radius,mean_degree,reciprocity"
_GROUPS_OF_CIRCUITS = ("wiring", "network", "specimens")


def analyze(
    data: Any,
    measures: str | Iterable[str] | None = None,
    svoi: SVOI | None = None,
    *,
    units: str | None = None,
    neurons: Names | None = None,
    where: Tests | None = None,
    **options: Any,
) -> Analysis:
    """Measure tissue, the shape of neurons, and their network.

    Args:
        data: A store or its path; a list of stores, each of one specimen; neuron files, folders or globs; one `Neuron`
            or several; a table of links, as a path or from `nanoatlas.read_links`; or a `networks.Network`.
        measures: The names of measures or of their groups, as a list or with commas. docs/measures.md defines them,
            and `nanoatlas analyze --list` names them. By default, all that suit `data`.
        svoi: A Ball, Box or Region to measure within. By default, everything.
        units: The unit of neuron files that declare none, such as "nm". By default, um.
        neurons: Measure only these neurons: ids or types, as a list or with commas, in which * is wild.
        where: Measure only the neurons that pass this test, or each of these, such as "cable_um>500".
        **options: Any of these, which are also the flags of `nanoatlas analyze`.

            - `of`: Take the "neurons" with any part in the sVOI (the default), or those with their "somata" in it.
            - `compartment`: Of trees, measure "all" (the default), or the "axon", "dendrite", "basal" or "apical" part.
            - `sholl_step`: The distance between the spheres of a Sholl profile, by default 10 um.
            - `depth_axis`: Along which depth grows, such as "-y" or (0, 0.6, -0.8). By default it is estimated.
            - `null`: Whether the random graphs behind motifs keep the "degrees" (the default) or the "distances".
            - `nulls`: How many such graphs to draw: by default 5 to 100, and fewer for a larger graph.
            - `source`, `target`: The ends of the measure `paths`, each a neuron, a region or a type.
            - `exact`: If true, sample no graph measure and leave out no fragment, however long that takes.
            - `seed`: The same seed gives the same result. By default it is 0.

    Returns:
        A mapping from the name of each measure to a number, a dict of numbers or a data frame. A measure that is
        undefined for this data is None, and `notes` says why.

    Raises:
        UsageError: A measure or an option is unknown, or has a wrong value.
        InputError: The data cannot be read, or no neuron has the names or passes the tests.

    Examples:
        >>> found = nanoatlas.analyze("nanoatlas-demo/demo.zarr", "cells,total_length", neurons="n1,n2")
        >>> found["cells"]
        2
    """
    if isinstance(measures, SVOI) or not isinstance(svoi, SVOI | None):
        raise UsageError("the call is analyze(data, measures, svoi), and an sVOI is a nanoatlas.Ball, Box or Region")
    known = [field.name for field in fields(Options)]
    for name in options:
        if name not in known:
            raise UsageError(f"analyze has no option {name!r}; it has {', '.join(sorted(known))}")
    tests = (where,) if isinstance(where, str) else tuple(where or ())
    chosen = registry.select(measures) if measures else None

    scope = scope_of(data, svoi, units, Options(neurons=neurons, where=tests, **options))
    if chosen is None:
        chosen = registry.of_groups(scope.default_groups)
        if scope.options.source is not None:
            chosen |= registry.select("paths")
    scope.wanted = {measure.name for measure in chosen.values()}
    results = {name: _take(measure, scope) for name, measure in chosen.items()}
    scope.shared_results.clear()  # the analysis keeps the scope for its report, but need not keep all the work
    return Analysis(scope, chosen, results)


def quick_measures(store: Store, svoi: SVOI | None) -> list[tuple[str, str]]:
    """Return the label and the text of each measure that takes only a moment, for the viewer."""
    scope = scope_of(store, svoi, None, Options())
    texts = []
    for name, measure in registry.select(_QUICK).items():
        texts.append((name.replace("_", " "), value_text(measure, _take(measure, scope))))
    return texts


def _take(measure: Measure, scope: Scope) -> Measured:
    """Return the value of a measure in plain Python numbers, or None with the reason."""
    try:
        found = measure.compute(scope)
    except Undefined as reason:
        found = Measured(None, str(reason))
    if not isinstance(found, Measured):
        found = Measured(found)
    value = found.value if isinstance(found.value, pd.DataFrame) else as_json(found.value)
    note = found.note
    if measure.group in _GROUPS_OF_CIRCUITS:
        note = join_notes(note, scope.wiring_note())
    return Measured(value, note, round(float(found.error), 12))
