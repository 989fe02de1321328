"""Positions and sizes that no tissue has, and that therefore show wrong units. Lengths are in micrometres."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import Report, warn_once_per_code
from nanoatlas.core.units import format_length
from nanoatlas.formats.tables.neurons import SOMA_CENTRE, NeuronTable
from nanoatlas.formats.tables.plan import TablePlan
from nanoatlas.formats.tables.terminals import SynapseRows, TerminalRows, read_part

FEWEST_POINTS = 20  # for a density to mean anything
_REMEDY = "check --units and --table-units"


class Packing(NamedTuple):
    """How closely things can lie."""

    things: str
    width: float  # of one of them
    most_per_um3: float  # ten times as many as in the densest tissue


TERMINALS = Packing("terminals", width=0.2, most_per_um3=100)
SOMATA = Packing("somata", width=1, most_per_um3=1)
NARROWEST_SPECIMEN = 1.5


class SizeRange(NamedTuple):
    """The least and the greatest that a median could be."""

    measure: str
    least: float
    greatest: float


DIAMETER = SizeRange("diameter of a terminal", 0.005, 30)
GAP = SizeRange("distance between partners", 0.002, 30)
SOMA_RADIUS = SizeRange("radius of a soma", 0.1, 500)


def check_units(plan: TablePlan, neuron_table: NeuronTable) -> None:
    """Warn if the first rows of the site and synapse tables, or the somata, cannot be in the units they are read in."""
    reports = []
    for sample in plan.samples:
        report = Report(sample.source.name)
        for batch in read_part(sample, Report(sample.source.name), whole_nm=False):
            for problem in _terminal_problems(batch):
                report.warn(None, "implausible-units", problem, _REMEDY)
        reports.append(report)
    if neuron_table.listings:
        report = Report(neuron_table.listings[0].path)
        for problem in _soma_problems(neuron_table):
            report.warn(None, "implausible-somata", problem, _REMEDY)
        reports.append(report)
    # One cause gives several signs, and the first is enough.
    warn_once_per_code(report.findings[0] for report in reports if report.findings)


def _terminal_problems(batch: TerminalRows | SynapseRows) -> Iterator[str]:
    terminals = batch.post if isinstance(batch, SynapseRows) else batch
    yield from _too_dense(terminals.points, TERMINALS)
    if terminals.diameter is not None:
        yield from _out_of_range(terminals.diameter, DIAMETER)
    if isinstance(batch, SynapseRows):
        yield from _out_of_range(np.linalg.norm(batch.post.points - batch.pre.points, axis=1), GAP)


def _soma_problems(neuron_table: NeuronTable) -> Iterator[str]:
    somata = neuron_table.table.select([*SOMA_CENTRE, "soma_radius"]).filter(neuron_table.has_soma)
    yield from _too_dense(np.column_stack([somata[name].to_numpy() for name in SOMA_CENTRE]), SOMATA)
    yield from _out_of_range(somata["soma_radius"].to_numpy(), SOMA_RADIUS)


def _too_dense(points: np.ndarray, packing: Packing) -> Iterator[str]:
    if len(points) < FEWEST_POINTS:
        return
    extent = np.ptp(points, axis=0)
    most = packing.most_per_um3 * np.prod(extent + packing.width)
    if extent.max() < NARROWEST_SPECIMEN:
        most = FEWEST_POINTS
    if len(points) < most:
        return
    count = len(np.unique(points, axis=0))
    if count >= most:
        width = format_length(float(extent.max()))
        yield (
            f"{count:,} {packing.things} lie within {width} of one another, which is denser than any tissue, "
            "so the units are too small, perhaps 1,000 times"
        )


def _out_of_range(sizes: np.ndarray, plausible: SizeRange) -> Iterator[str]:
    known = sizes[sizes > 0]
    if not len(known):
        return
    median = float(np.median(known))
    if not plausible.least <= median <= plausible.greatest:
        direction = "small" if median < plausible.least else "large"
        yield f"the typical {plausible.measure} is {format_length(median)}, so the units are probably too {direction}"
