"""What lies under the pointer. It is worked out from the data, so it is exact and the same in every front end.

VTK's pickers would need the tubes to be meshed first, which the page never asks for; `benchmarks/viewer.py --peers`
measures that beside this.
"""

from dataclasses import dataclass

import numpy as np

from nanoatlas.viewer.data.rows import Cable
from nanoatlas.viewer.scene.nano import LEAST_SOMA_RADIUS, nano_scene
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.camera import Lens
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.selecting import synapse_selection
from nanoatlas.viewer.state.state import Selection
from nanoatlas.viewer.state.svoi import position_text

_SLACK = 4  # pixels by which a click may miss
_RAY_POINTS = 4096
_LEAST_CABLE_RADIUS = 0.7
_LEAST_TERMINAL_RADIUS = 2
_LEAST_SYNAPSE_RADIUS = 3
# A terminal sits in its own cable, and is the harder of the two to hit, so it counts as this many pixels nearer.
_TERMINAL_LEAD = 3
_SYNAPSE_LEAD = 6


@dataclass(frozen=True)
class Hit:
    """What was clicked, and where in the specimen."""

    selection: Selection
    point: np.ndarray


@dataclass(frozen=True)
class _Candidate:
    """The best of one kind of thing. Of the things under the pointer the nearest wins, and else the closest."""

    score: tuple[bool, float]
    kind: str
    row: int
    point: np.ndarray


class _Pointer:
    """One click in one view."""

    def __init__(self, model: Model, view: str, lens: Lens, x: float, y: float) -> None:
        self._model = model
        self._space = model.space(view)
        self._lens = lens
        self._cut = framing.cut_of(model, view)
        self._pixel = np.array([x, y])

    def _in_view(self, points: np.ndarray) -> np.ndarray:
        return self._model.atlas.convert(points, "specimen", self._space)

    def balls(
        self, kind: str, points: np.ndarray, radii: np.ndarray, least: float, lead: float = 0
    ) -> list[_Candidate]:
        """Return the best of these balls, if any is within reach. `least` and `lead` are pixels."""
        placed = self._in_view(points)
        seen = self._lens.project(placed)
        seen_radii = np.maximum(radii / self._lens.pixel, least)
        distances = np.linalg.norm(seen[:, :2] - self._pixel, axis=1)
        gaps = distances - seen_radii
        if self._cut:
            gaps[~self._cut.keeps(placed, self._lens)] = np.inf
        least_gap = gaps.min(initial=np.inf)
        if least_gap > _SLACK:
            return []

        is_under = bool(least_gap <= 0)
        if is_under:
            nearness = seen[:, 2] + seen_radii + lead
            scores = np.where(gaps <= 0, nearness, -np.inf)
        else:
            scores = -gaps
        row = int(scores.argmax())
        return [_Candidate((is_under, float(scores[row])), kind, row, points[row])]

    def cable(self, cable: Cable) -> list[_Candidate]:
        """Return the best segment, taking each as a ball at its closest point to the pointer."""
        starts = self._pixels_of(cable.starts)
        along = self._pixels_of(cable.ends) - starts
        squared_lengths = np.einsum("ij,ij->i", along, along)
        projections = np.einsum("ij,ij->i", self._pixel - starts, along)
        shares = projections / np.maximum(squared_lengths, 1e-12)
        shares = shares.clip(0, 1)[:, None]
        closest = cable.starts + shares * (cable.ends - cable.starts)
        return self.balls("cable", closest, cable.end_radii, _LEAST_CABLE_RADIUS)

    def _pixels_of(self, points: np.ndarray) -> np.ndarray:
        return self._lens.project(self._in_view(points))[:, :2]


def pick(model: Model, view: str, lens: Lens, x: float, y: float) -> Hit | None:
    """Return what lies under a pixel of a view, if anything."""
    pointer = _Pointer(model, view, lens, x, y)
    if view == "nano":
        return _in_nano(model, pointer, lens)
    if not model.atlas or model.state.atlas == "glass":
        cable = Cable.joined([model.overview.cable, model.whole.cable])
        for found in pointer.cable(cable):
            return Hit(("neuron", model.neurons.id(cable.neuron[found.row])), found.point)
    return _structure_at(model, lens, x, y) if model.atlas else None


def _in_nano(model: Model, pointer: _Pointer, lens: Lens) -> Hit | None:
    drawn = nano_scene(model, lens.size)
    cable = Cable.joined(drawn.cables)
    terminals = drawn.contacts.terminals
    synapses = drawn.contacts.synapses
    candidates = pointer.cable(cable)
    candidates += pointer.balls("soma", drawn.somata.points, drawn.somata.radii, LEAST_SOMA_RADIUS)
    candidates += pointer.balls("terminal", terminals.points, terminals.radii, _LEAST_TERMINAL_RADIUS, _TERMINAL_LEAD)
    candidates += pointer.balls("synapse", synapses.pre, synapses.pre_radii, _LEAST_SYNAPSE_RADIUS, _SYNAPSE_LEAD)
    candidates += pointer.balls("synapse", synapses.post, synapses.post_radii, _LEAST_SYNAPSE_RADIUS, _SYNAPSE_LEAD)
    if not candidates:
        return None
    best = max(candidates, key=lambda candidate: candidate.score)
    if best.kind == "synapse":
        return Hit(synapse_selection(model, synapses, best.row), best.point)
    if best.kind == "terminal":
        side = "pre" if terminals.is_pre[best.row] else "post"
        id = model.neurons.id(terminals.neuron[best.row])
        return Hit(("terminal", id, side, position_text(best.point)), best.point)
    owners = cable.neuron if best.kind == "cable" else drawn.somata.neuron
    return Hit(("neuron", model.neurons.id(owners[best.row])), best.point)


def _structure_at(model: Model, lens: Lens, x: float, y: float) -> Hit | None:
    """Return the first structure along the line of sight, or the one behind the selected one."""
    state = model.state
    ray = _line_of_sight(model, lens, x, y)
    first_rows = _first_rows_in_structures(model, ray)
    if not first_rows:
        return None
    front_to_back = sorted(first_rows, key=lambda name: (first_rows[name], name))
    name = front_to_back[0]
    selected = state.selection[1] if state.selected_kind == "structure" else None
    if selected in front_to_back and not state.measuring:
        behind = front_to_back.index(selected) + 1
        name = front_to_back[behind % len(front_to_back)]
    point = model.atlas.convert(ray[first_rows[name]], "atlas", "specimen")
    return Hit(("structure", name), point)


def _first_rows_in_structures(model: Model, ray: np.ndarray) -> dict[str, int]:
    """Return, for each structure that is not hidden and holds any of these points, the row of the first."""
    first_rows: dict[str, int] = {}
    for labels in model.atlas.volumes:
        codes, rows = np.unique(labels.codes(ray * 1000), return_index=True)
        for code, row in zip(codes.tolist(), rows.tolist(), strict=True):
            names = {labels.structures[place].name for place in labels.holds[code]}
            for name in names.difference(model.state.hidden):
                first_rows[name] = min(first_rows.get(name, row), row)
    return first_rows


def _line_of_sight(model: Model, lens: Lens, x: float, y: float) -> np.ndarray:
    """Return points through the atlas under a pixel, from front to back."""
    low, high = model.atlas.corners
    radius = np.linalg.norm(high - low) / 2
    start = lens.at(x, y)
    distances = ((low + high) / 2 - start) @ lens.toward + np.linspace(radius, -radius, _RAY_POINTS)
    ray = start + distances[:, None] * lens.toward
    cut = framing.cut_of(model, "macro")
    return ray[cut.keeps(ray, lens)] if cut else ray
