"""The macro view: an overview of the tissue, inside the atlas as glass."""

from dataclasses import replace
from functools import partial

import numpy as np

from nanoatlas.viewer.data.rows import Somata
from nanoatlas.viewer.scene import structures, terminals
from nanoatlas.viewer.scene.nano import FOG, least_cable_radius, lit_cable_parts
from nanoatlas.viewer.scene.paint import Paint
from nanoatlas.viewer.scene.parts import Balls, Chains, Legend, Part, Scene
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.lit_structures import lit_names
from nanoatlas.viewer.state.model import Model

_SEGMENTS = 50_000
_SPECK_SEGMENTS = 10_000  # where the tissue is only a speck in the atlas
_FEW_SOMATA = 40
_CONTEXT = 0.6  # the share of the ground in a neuron that is not lit

# The least radii, in pixels
_THIN_RADIUS = 0.35
_CABLE_RADIUS = 0.8
_DOT_RADIUS = 0.6
_SOMA_RADIUS = 1.2
_FEW_SOMATA_RADIUS = 6.0


def macro_scene(model: Model) -> Scene:
    """Return the macro view. Only the structures that are lit, and the section, change as the sVOI moves."""
    state = model.state
    paint = Paint(model)
    lit = lit_names(model)
    cut = framing.cut_of(model, "macro") if model.atlas else None
    plane = (state.cut, round(float(cut.point @ cut.axis), 3)) if cut else None
    key = (paint.key, state.atlas, state.hidden, lit, plane)
    return model.remember("macro", key, lambda: _build(model, paint, lit))


def _build(model: Model, paint: Paint, lit: tuple[str, ...]) -> Scene:
    parts: dict[str, Part] = {}
    if model.atlas:
        section = structures.section(model)
        parts.update(structures.all_glass(model))
        parts["lit"] = structures.lit_glass(model, lit, "macro")
        if section:
            parts["section"] = section
    parts.update(model.remember("tissue", (paint.key, model.state.atlas), lambda: _tissue(model, paint)))

    overview = model.overview
    names_neurons = not model.atlas or model.state.atlas == "glass" or len(paint.lit) > 0
    entries = paint.entries(overview.cable, overview.somata) if names_neurons else []
    notes = [note for note in overview.notes if "density" in note]
    if overview.is_sample:
        notes.append("cable of a sample of neurons")
    legend = Legend(entries + structures.lit_entries(model, lit), notes)
    return Scene.around(parts, legend, framing.macro_corners(model).mean(axis=0))


def _tissue(model: Model, paint: Paint) -> dict[str, Part]:
    """Return the cable, the somata and the dots of synapses, in the macro view's space."""
    is_speck = bool(model.atlas) and framing.tissue_share(model) < framing.LARGE_SHARE
    fog = 0 if model.atlas else FOG
    parts: dict[str, Chains | Balls] = {"cable": _cable(model, paint, is_speck, fog)}
    for name, chains in lit_cable_parts(model, paint).items():
        least_radius = min(chains.least_radius, _CABLE_RADIUS)
        parts[name] = replace(chains.coarser(_SEGMENTS), least_radius=least_radius, fog=0)
    parts["somata"] = _somata(model, paint, is_speck, fog)
    dots = terminals.dots(_dot_points(model), paint)
    parts["dots"] = replace(dots, least_radius=_DOT_RADIUS, fog=fog)

    to_view = partial(model.atlas.convert, source="specimen", target=model.space("macro"))
    return {name: replace(part, points=to_view(part.points)) for name, part in parts.items()}


def _cable(model: Model, paint: Paint, is_speck: bool, fog: float) -> Chains:
    """Return the cable of all neurons but those that are shown whole."""
    cable = model.overview.cable
    cable = cable[~np.isin(cable.neuron, model.whole_numbers)]
    is_context = len(paint.lit) > 0
    painter = partial(paint.neurons, fading=_CONTEXT if is_context else 0)
    is_thin = is_context or len(cable) > _SEGMENTS
    least_radius = _THIN_RADIUS if is_thin else min(least_cable_radius(cable), _CABLE_RADIUS)
    chains = Chains.of(cable, painter, least_radius, fog)
    return chains.coarser(_SPECK_SEGMENTS if is_speck else _SEGMENTS)


def _somata(model: Model, paint: Paint, is_speck: bool, fog: float) -> Balls:
    somata = model.overview.somata
    if len(paint.lit):
        somata = Somata.joined([model.whole.somata, model.highlight.content.somata])
    stand_out = len(somata) <= _FEW_SOMATA and not is_speck
    least_radius = _FEW_SOMATA_RADIUS if stand_out else _SOMA_RADIUS
    colors = paint.neurons(somata.neuron)
    return Balls(somata.points, somata.radii, colors, somata.neuron, least_radius, fog)


def _dot_points(model: Model) -> np.ndarray:
    """Return the density of synapses, or where cable is scarce the synapses or terminals themselves."""
    overview = model.overview
    has_little_cable = bool(model.atlas) and len(overview.cable) < len(overview.synapses)
    if len(overview.dots) or (len(overview.cable) and not has_little_cable):
        return overview.dots
    return overview.synapses.post if len(overview.synapses) else overview.terminals.points
