"""Actions that start from a neuron or a structure: find it, select it, show it whole, and go along its synapses."""

from dataclasses import replace

import numpy as np

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.spatial.shapes import Region
from nanoatlas.viewer.data import highlight
from nanoatlas.viewer.data.rows import SynapsePoints
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.actions import LONGEST_SEARCH, action, choose, moved_to, set_svoi
from nanoatlas.viewer.state.camera import as_point
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import FIRST_ROWS, Selection

MOST_WHOLE = 500  # neurons that are shown whole at a time
_SELECTION_MARGIN = 1.3
_SYNAPSE_HALF = 3.0  # micrometres that are shown around a synapse or a terminal
_REGION_POINTS = 10_000


@action
def select(model: Model, *selection: str) -> None:
    """Select what a State's `selection` names, or nothing."""
    state = model.state
    state.selection = selection
    model.clicked = None
    model.pending = ""
    if state.selected_kind != "synapse":
        model.walked = ()
    if state.selected_kind == "circuit":
        fit(model)
    if state.selected_kind == "structure":
        state.hidden = tuple(name for name in state.hidden if name != selection[1])


def synapse_selection(model: Model, synapses: SynapsePoints, row: int) -> Selection:
    """Return the selection that names one of these synapses."""
    circuit = model.synapse_rows(int(synapses.pre_neuron[row]), int(synapses.post_neuron[row]))

    def distance(candidate: dict) -> float:
        pre_offset = highlight.terminal_position(candidate, "pre") - synapses.pre[row]
        post_offset = highlight.terminal_position(candidate, "post") - synapses.post[row]
        return float(np.abs([pre_offset, post_offset]).sum())

    found = min(circuit, key=distance)
    return ("synapse", found["pre_neuron"], found["post_neuron"], found["synapse_id"])


@action
def synapse(model: Model, row: str) -> None:
    """Select one of the synapses that are drawn in the sVOI."""
    select(model, *synapse_selection(model, model.content.synapses, int(row)))


@action
def fit(model: Model) -> None:
    """Show all of the selection, or else of the sVOI."""
    state = model.state
    if state.selected_kind == "structure":
        box = model.atlas.solid(Region(state.selection[1]))
        corners = box.center + shapes.CORNER_SIGNS * shapes.half_sides(box)
        state.macro = framing.fitted(model, "macro", corners, _SELECTION_MARGIN)
        state.main = "macro"
        return
    if state.selected_kind in ("synapse", "terminal"):
        state.nano = replace(state.nano, focus=as_point(np.asarray(model.spot)), half=_SYNAPSE_HALF)
        return
    points = model.highlight.content.points()
    if len(points):
        state.nano = framing.fitted(model, "nano", points, _SELECTION_MARGIN)
    else:
        framing.follow(model, always=True)


@action
def go(model: Model, structure: str = "") -> None:
    """Centre the sVOI on a structure, on the selection, or else on the tissue."""
    if structure:
        select(model, "structure", structure)
    set_svoi(model, moved_to(model, _destination(model), "specimen"), always_follow=True)


def _destination(model: Model) -> np.ndarray:
    kind = model.state.selected_kind
    if not kind:
        return np.array(model.first_svoi.center)
    if kind == "structure":
        return _point_within(model, model.state.selection[1])
    if model.spot is not None:
        return model.spot
    if kind == "circuit":
        return model.highlight.content.synapses.post[0]
    return heart_of(model, model.neurons.number(model.state.selection[1]))


def heart_of(model: Model, number: int) -> np.ndarray:
    """Return a neuron's soma or, without one, a central point of its cable or synapses."""
    numbers = np.array([number])
    somata = model.neurons.somata(numbers)
    if len(somata):
        return somata.points[0]
    points = highlight.whole_neurons(model.snapshot, model.neurons, numbers).points()
    return _central(points) if len(points) else np.array(model.first_svoi.center)


def _central(points: np.ndarray) -> np.ndarray:
    """Return one of the points themselves, since the centroid of a curved thing may lie outside it."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return points[np.argmin(distances)]


def _point_within(model: Model, structure: str) -> np.ndarray:
    """Return a point of the specimen in a structure: a soma if there is one, or else any tissue."""
    region = Region(structure)
    model.atlas.solid(region)  # raises if it has no voxel
    probe = model.atlas.macro.probe(region)
    for points in (model.overview.somata.points, model.overview.points()):
        is_inside = probe.points(points * 1000)
        if is_inside.any():
            return _central(points[is_inside])
    voxels = model.atlas.macro.zone(structure).centers(_REGION_POINTS) / 1000
    return model.atlas.convert(_central(voxels), "atlas", "specimen")


# Whole neurons


@action
def find(model: Model, text: str) -> None:
    """Search for neurons by id or type."""
    model.state.find = text[:LONGEST_SEARCH]
    model.state.rows = FIRST_ROWS


def found_neurons(model: Model) -> tuple[np.ndarray, str]:
    """Return what the search has found, or without a search every cell. If that is nothing, advice comes with it."""
    text = model.state.find.strip()
    if not text:
        return model.neurons.cells, ""

    def search() -> tuple[np.ndarray, str]:
        try:
            return model.neurons.search(text), ""
        except (InputError, UsageError) as error:
            return np.zeros(0, np.int64), getattr(error, "remedy", "") or str(error)

    return model.remember("found", text, search)


def show_whole(model: Model, numbers: np.ndarray) -> None:
    """Add neurons to those that are shown whole, cells before fragments, and fit the view to them all."""
    neurons = model.neurons
    numbers = numbers[~np.isin(numbers, model.whole_numbers)]
    is_fragment = ~neurons.is_cell(numbers)
    numbers = numbers[np.lexsort([neurons.id_ranks(numbers), is_fragment])]
    room = max(MOST_WHOLE - len(model.whole_numbers), 0)
    left_out = len(numbers) - room
    if left_out > 0:
        warn(f"at most {MOST_WHOLE} neurons are shown whole, so {left_out:,} of these are left out")
    model.state.neurons += tuple(neurons.ids(numbers[:room]))
    model.state.nano = framing.home_camera(model, "nano")


@action
def whole(model: Model, id: str) -> None:
    """Show a neuron whole, or stop doing so."""
    if id in model.state.neurons:
        model.state.neurons = tuple(other for other in model.state.neurons if other != id)
    else:
        show_whole(model, np.array([model.neurons.number(id)]))


@action
def add_partner(model: Model, id: str) -> None:
    """Show a partner whole, beside the selected neuron, or stop doing so."""
    if model.state.selected_kind == "neuron" and id not in model.state.neurons:
        show_whole(model, np.array([model.neurons.number(model.state.selection[1])]))
        if id in model.state.neurons:  # It is its own partner.
            return
    whole(model, id)


@action
def whole_found(model: Model) -> None:
    """Show all that the search has found, whole."""
    numbers, _ = found_neurons(model)
    show_whole(model, numbers)


@action
def whole_none(model: Model) -> None:
    """Show no neuron whole, and return to the sVOI."""
    model.state.neurons = ()
    framing.follow(model)


@action
def list_partners(model: Model, direction: str) -> None:
    """Open the list of the selected neuron's partners in the direction "input" or "output"."""
    choose(model, "tab", "partners")
    choose(model, "direction", direction)


# From synapse to synapse


@action
def step(model: Model, steps: str) -> None:
    """Go to the next synapse of the selected neuron or circuit, or with "-1" to the one before."""
    state = model.state
    if state.selected_kind in ("neuron", "circuit"):
        model.walked = state.selection
    elif state.selected_kind != "synapse":
        raise UsageError("select a neuron or a circuit first")
    synapses, row = _place_in_walk(model)
    if not len(synapses):
        raise UsageError("it has no synapse")
    if row is None:
        row = 0 if int(steps) > 0 else len(synapses) - 1
        half = _SYNAPSE_HALF
    else:
        row = (row + int(steps)) % len(synapses)
        half = state.nano.half
    select(model, *synapse_selection(model, synapses, row))
    _visit(model, synapses.middles[row], half)
    model.message = f"Synapse {row + 1:,} of {len(synapses):,}."


def _place_in_walk(model: Model) -> tuple[SynapsePoints, int | None]:
    """Return the synapses to step through, and the row of the selected one. Off the walk, its circuit is walked."""
    if model.state.selected_kind != "synapse":
        return _walk(model), None
    if not model.walked or _row_of_selected(model) is None:
        model.walked = ("circuit", *model.state.selection[1:3])
    return _walk(model), _row_of_selected(model)


def _row_of_selected(model: Model) -> int | None:
    synapses = _walk(model)
    is_same = synapses.pre_neuron == model.neurons.number(model.synapse["pre_neuron"])
    is_same &= synapses.post_neuron == model.neurons.number(model.synapse["post_neuron"])
    is_same &= (synapses.pre == highlight.terminal_position(model.synapse, "pre")).all(axis=1)
    is_same &= (synapses.post == highlight.terminal_position(model.synapse, "post")).all(axis=1)
    return int(is_same.argmax()) if is_same.any() else None


def _walk(model: Model) -> SynapsePoints:
    def read() -> SynapsePoints:
        numbers = [model.neurons.number(id) for id in model.walked[1:]]
        return highlight.synapses_along(model.snapshot, model.neurons, *numbers)

    return model.remember("walk", model.walked, read)


def _visit(model: Model, point: np.ndarray, half: float) -> None:
    """Bring the sVOI, the cutting plane and the nano view to a point of the specimen."""
    state = model.state
    if not model.holds_all:
        state.svoi = moved_to(model, point, "specimen")
    cut = framing.cut_of(model, "nano")
    if cut:
        state.cut_offset += float((point - cut.point) @ cut.axis)
    state.nano = replace(state.nano, focus=as_point(point), half=half)
    state.main = "nano"
