"""Terminals and synapses as balls. A lone terminal is small and dull, and the two ends of a synapse are bright."""

from dataclasses import dataclass, field

import numpy as np

from nanoatlas.viewer.data.content import has_guessed_terminals
from nanoatlas.viewer.data.rows import SynapsePoints, TerminalPoints
from nanoatlas.viewer.scene.colors import hex_of, mixed, repeated
from nanoatlas.viewer.scene.paint import Paint
from nanoatlas.viewer.scene.parts import Balls, Entry, Part
from nanoatlas.viewer.state.model import Model

_FOG = 0.27
_DULLNESS = 0.4  # the share of the ground in a lone terminal
_MINOR_DULLNESS = 0.62  # and in a fragment's
_LONE_FOR_A_SYNAPSE = 8  # So many lone terminals crowd the picture as much as one synapse.
_LONE_SHARE = 0.7  # of a synapse's least radius

# The least radii, in pixels
_INK = 95  # for one synapse, if there were no limit
_LARGEST_RADIUS = 2.6
_SMALLEST_RADIUS = 1.2
_ROUTE_RADIUS = 4.5
_OWN_END_RADIUS = 1.8
_LONE_RADIUS = 1.5
_DOT_RADIUS = 0.9
_MINOR_RADIUS = 0.2
_BETWEEN_EXTRA = 0.6


@dataclass
class Contacts:
    """The parts that draw terminals and synapses, the rows behind them for clicks, and their lines of the legend."""

    parts: dict[str, Part] = field(default_factory=dict)
    terminals: TerminalPoints = field(default_factory=TerminalPoints)
    synapses: SynapsePoints = field(default_factory=SynapsePoints)
    entries: list[Entry] = field(default_factory=list)


def contacts(model: Model, paint: Paint) -> Contacts:
    """Return the terminals and synapses of the nano view: a route's, or the lit neurons', or all in the sVOI."""
    if "terminals" not in model.state.layers:
        return Contacts()
    route = model.highlight.content.synapses
    if len(route):
        parts = _synapse_parts("route", route, paint, _ROUTE_RADIUS)
        return Contacts(parts, synapses=route, entries=_entries(model, paint))

    terminals, synapses = _in_the_svoi(model, paint)
    crowd = len(synapses) + len(model.whole.synapses) + len(terminals) // _LONE_FOR_A_SYNAPSE
    least_radius = _least_radius(crowd)
    is_by_column = model.coloring not in ("neuron", "compartment")
    if is_by_column and not len(model.content.cable) and not len(paint.lit):
        return _colored_as_neurons(terminals, synapses, paint, least_radius)

    parts = _svoi_parts(model, paint, terminals, synapses, least_radius)
    parts |= model.remember("whole synapses", paint.key, lambda: _parts_of_whole_neurons(model, paint))
    has_any = any(len(part.points) for part in parts.values())
    entries = _entries(model, paint) if has_any else []
    if len(model.content.dots) and not len(paint.lit):
        parts["density"] = dots(model.content.dots, paint)
        entries = [Entry("synapse density", hex_of(paint.theme.post), "dot")]
    clickable = SynapsePoints.joined([synapses, model.whole.synapses])
    return Contacts(parts, terminals, clickable, entries)


def _svoi_parts(
    model: Model, paint: Paint, terminals: TerminalPoints, synapses: SynapsePoints, least_radius: float
) -> dict[str, Part]:
    major, minor = _major_and_minor(model, paint, terminals)
    lone_radius = min(_LONE_SHARE * least_radius, _LONE_RADIUS)
    parts = _terminal_parts("lone", major, paint, lone_radius, _DULLNESS)
    for side, color in _sides(paint).items():
        major_ends, minor_ends = _major_and_minor(model, paint, synapses.ends(side))
        parts[f"synapse {side}"] = _balls(side, major_ends, color, least_radius)
        minor = TerminalPoints.joined([minor, minor_ends])
    return parts | _terminal_parts("minor", minor, paint, _MINOR_RADIUS, _MINOR_DULLNESS)


def dots(points: np.ndarray, paint: Paint) -> Balls:
    """Return the smallest of dots, which show where synapses are dense."""
    color = mixed(paint.theme.post, paint.theme.ground, 0.25)
    return Balls(points, np.zeros(len(points)), repeated(color, len(points)), None, _DOT_RADIUS, _FOG, glows=True)


def _least_radius(count: int) -> float:
    """Return the least radius in pixels: the more there are, the smaller. It goes in steps, and so seldom changes."""
    radius = _INK / np.sqrt(count + 1)
    return round(float(np.clip(radius, _SMALLEST_RADIUS, _LARGEST_RADIUS)), 1)


def _major_and_minor(model: Model, paint: Paint, terminals: TerminalPoints) -> tuple[TerminalPoints, TerminalPoints]:
    """Set apart the terminals that stay small and dull: those of fragments, wherever they would bury cable."""
    if not len(model.content.cable):
        return terminals, TerminalPoints()
    is_major = model.neurons.is_cell(terminals.neuron) | np.isin(terminals.neuron, paint.lit)
    return terminals[is_major], terminals[~is_major]


def _in_the_svoi(model: Model, paint: Paint) -> tuple[TerminalPoints, SynapsePoints]:
    terminals = model.content.terminals
    synapses = model.content.synapses
    if not len(paint.lit):
        return terminals, synapses
    roles = model.highlight.roles
    selected = [number for number, role in roles.items() if role == "selected"] or list(roles)
    owners = np.union1d(selected, model.whole_numbers)
    terminals = terminals[np.isin(terminals.neuron, owners)]
    if len(model.whole.synapses):
        owners = np.setdiff1d(owners, model.whole_numbers)
    is_theirs = np.isin(synapses.pre_neuron, owners) | np.isin(synapses.post_neuron, owners)
    return terminals, synapses[is_theirs]


def _balls(side: str, rows: TerminalPoints, color: np.ndarray | tuple, least_radius: float) -> Balls:
    colors = repeated(color, len(rows))
    return Balls(rows.points, rows.radii, colors, rows.neuron, least_radius, _FOG, True, f"{side}synaptic terminal")


def _sides(paint: Paint) -> dict[str, tuple]:
    return {"pre": paint.theme.pre, "post": paint.theme.post}


def _terminal_parts(
    name: str, terminals: TerminalPoints, paint: Paint, least_radius: float, dullness: float
) -> dict[str, Part]:
    """These are drawn a little smaller than they are, so that the end of a whole neuron's synapse covers its own."""
    parts: dict[str, Part] = {}
    for side, color in _sides(paint).items():
        rows = terminals[terminals.is_pre == (side == "pre")]
        smaller = TerminalPoints(rows.neuron, rows.points, 0.8 * rows.radii, rows.is_pre)
        parts[f"{name} {side}"] = _balls(side, smaller, mixed(color, paint.theme.ground, dullness), least_radius)
    return parts


def _synapse_parts(name: str, synapses: SynapsePoints, paint: Paint, least_radius: float) -> dict[str, Part]:
    sides = _sides(paint).items()
    return {f"{name} {side}": _balls(side, synapses.ends(side), color, least_radius) for side, color in sides}


def _parts_of_whole_neurons(model: Model, paint: Paint) -> dict[str, Part]:
    """Each whole neuron shows only its own end of a synapse. Synapses from one of them to another are larger."""
    synapses = model.whole.synapses
    is_between = synapses.pre_neuron != synapses.post_neuron
    is_between &= np.isin(synapses.pre_neuron, model.whole_numbers)
    is_between &= np.isin(synapses.post_neuron, model.whole_numbers)
    between = synapses[is_between]
    parts = _synapse_parts("between", between, paint, _least_radius(len(between)) + _BETWEEN_EXTRA)

    least_radius = min(_least_radius(len(synapses)), _OWN_END_RADIUS)
    for side, color in _sides(paint).items():
        ends = synapses.ends(side)
        own_ends = ends[np.isin(ends.neuron, model.whole_numbers)]
        parts[f"whole {side}"] = _balls(side, own_ends, color, least_radius)
    return parts


def _colored_as_neurons(
    terminals: TerminalPoints, synapses: SynapsePoints, paint: Paint, least_radius: float
) -> Contacts:
    """Where there is no cable to show a column's colours, the terminals do."""
    rows = TerminalPoints.joined([terminals, synapses.ends("pre"), synapses.ends("post")])
    if not len(rows):
        return Contacts()
    colors = paint.neurons(rows.neuron)
    balls = Balls(rows.points, rows.radii, colors, rows.neuron, least_radius, _FOG, glows=True, caption="terminal")
    numbers, counts = np.unique(rows.neuron, return_counts=True)
    most_first = np.argsort(-counts, kind="stable")
    return Contacts({"terminals": balls}, terminals, synapses, paint.legend_of(numbers[most_first]))


def _entries(model: Model, paint: Paint) -> list[Entry]:
    what = "tip (a guess)" if has_guessed_terminals(model.snapshot) else "terminal"
    return [Entry(f"{side}synaptic {what}", hex_of(color), "dot") for side, color in _sides(paint).items()]
