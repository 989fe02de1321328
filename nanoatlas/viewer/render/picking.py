"""What lies under the pointer. It is worked out from the data, so it is exact and the same in every front end."""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import Table, size
from nanoatlas.viewer.render.camera import Lens
from nanoatlas.viewer.render.macro import shown_codes
from nanoatlas.viewer.render.nano import SPOTS, cutting_plane, nano_scene
from nanoatlas.viewer.render.renderer import Plane
from nanoatlas.viewer.state.highlight import synapse_rows
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import position_text

_SLACK = 4  # pixels


class Hit(NamedTuple):
    selection: tuple[str, ...]
    point: np.ndarray  # in the specimen
    node: int = -1  # of the neuron, where cable was hit


def synapse_selection(model: Model, synapses: Table, row: int) -> tuple[str, ...]:
    (found,) = synapse_rows(model.snapshot, [(int(synapses["block"][row]), synapses["row"][row : row + 1])])
    return "synapse", found["pre_neuron"], found["post_neuron"], found["synapse_id"]


def _best(gaps: np.ndarray, depths: np.ndarray) -> tuple[tuple[bool, float], int] | None:
    """The front one of the things under the pointer, or else the closest within the slack."""
    if not len(gaps) or gaps.min() > _SLACK:
        return None
    scores = np.where(gaps <= 0, depths, -np.inf) if (under := bool(gaps.min() <= 0)) else -gaps
    return (under, float(scores.max())), int(scores.argmax())


def _on_cable(model: Model, cable: Table, lens: Lens, plane: Plane | None, at: np.ndarray, space: str) -> list:
    if not size(cable):
        return []
    starts, ends = cable["starts"] / 1000, cable["ends"] / 1000
    a, b = (lens.project(model.spaces.convert(each, "specimen", space)) for each in (starts, ends))
    along = (b - a)[:, :2]
    t = (((at - a[:, :2]) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-12)).clip(0, 1)[:, None]
    seen, points = a + t * (b - a), starts + t * (ends - starts)
    radii = np.maximum(cable["diameter"] / 2000 / lens.pixel, 0.7)
    gaps = np.hypot(*(seen[:, :2] - at).T) - radii
    if plane:
        gaps[~plane.keeps(model.spaces.convert(points, "specimen", space))] = np.inf
    if not (best := _best(gaps, seen[:, 2] + radii)):
        return []
    score, row = best
    return [(score, Hit(("neuron", model.catalogue.ids[cable["neuron"][row]]), points[row], int(cable["node"][row])))]


def pick_nano(model: Model, lens: Lens, x: float, y: float) -> Hit | None:
    drawn, at = nano_scene(model, lens), np.array([x, y])
    spots, plane = drawn.spots, drawn.scene.plane
    found = _on_cable(model, drawn.cable, lens, plane, at, "specimen")
    seen, radii = lens.project(spots["points"]), spots["radii"] / lens.pixel
    gaps = np.hypot(*(seen[:, :2] - at).T) - radii - 1
    gaps[(spots["row"] < 0) | (~plane.keeps(spots["points"]) if plane else False)] = np.inf
    # A terminal sits in its own cable, and is the harder of the two to hit, so it gets the benefit of the doubt.
    if best := _best(gaps, seen[:, 2] + radii + 3 * spots["kind"]):
        kind, row = SPOTS[spots["kind"][best[1]]], int(spots["row"][best[1]])
        ids, terminals = model.catalogue.ids, model.content.terminals
        if kind == "synapse":
            selection = synapse_selection(model, drawn.synapses, row)
        elif kind == "terminal":
            side = "pre" if terminals["pre"][row] else "post"
            selection = "terminal", ids[terminals["neuron"][row]], side, position_text(terminals["points"][row] / 1000)
        else:
            selection = "neuron", ids[row]
        found.append((best[0], Hit(selection, spots["points"][best[1]])))
    return max(found, key=lambda each: each[0])[1] if found else None


def pick_macro(model: Model, lens: Lens, x: float, y: float) -> Hit | None:
    """The first structure along the line of sight, or the one behind the selected one. Without an atlas, a neuron."""
    plane = cutting_plane(model, "macro", lens)
    if not model.atlases:
        found = _on_cable(model, model.overview.cable, lens, plane, np.array([x, y]), "specimen")
        return found[0][1] if found else None
    middle, radius = model.macro_corners().mean(axis=0), np.linalg.norm(np.ptp(model.macro_corners(), axis=0)) / 2
    start = lens.at(x, y)
    ray = start + ((middle - start) @ lens.toward + np.linspace(radius, -radius, 4096))[:, None] * lens.toward
    ray = ray[plane.keeps(ray)] if plane else ray
    firsts: dict[str, int] = {}
    for labels in model.atlases:
        codes, rows = np.unique(labels.codes(ray * 1000), return_index=True)
        shown = shown_codes(model, labels)[codes]
        for code, row in zip(codes[shown].tolist(), rows[shown].tolist(), strict=True):
            for name in {labels.structures[place].name for place in labels.holds[code]} - set(model.state.hidden):
                firsts[name] = min(firsts.get(name, row), row)
    if not (names := sorted(firsts, key=lambda name: (firsts[name], name))):
        return None
    selected = model.state.selection[1] if model.state.selection[:1] == ("structure",) else None
    deeper = selected in names and not model.state.measuring
    name = names[(names.index(str(selected)) + 1) % len(names) if deeper else 0]
    return Hit(("structure", name), model.spaces.convert(ray[firsts[name]], "atlas", "specimen"))
