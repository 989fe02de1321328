"""The macro view: an overview of the tissue, inside the atlas as glass."""

from dataclasses import replace
from functools import partial

import numpy as np

from nanoatlas.viewer.data.rows import Somata
from nanoatlas.viewer.scene import structures, terminals
from nanoatlas.viewer.scene.nano import FOG, LEAST_SOMA_RADIUS, lit_cable_parts
from nanoatlas.viewer.scene.paint import Paint
from nanoatlas.viewer.scene.parts import Balls, Chains, Legend, Part, Scene
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.model import Model

_SEGMENTS = 50_000
_SPECK_SEGMENTS = 10_000  # where the tissue is only a speck in the atlas
_FEW_SOMATA = 40
_CONTEXT = 0.6  # the share of the ground in a neuron that is not lit


def macro_scene(model: Model) -> Scene:
    """Return the macro view. Only the structures that are lit, and the section, change as the sVOI moves."""
    state = model.state
    paint = Paint(model)
    lit = structures.lit_names(model) if model.atlas else ()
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
    overview = model.overview
    is_speck = bool(model.atlas) and framing.tissue_share(model) < framing.LARGE_SHARE
    fog = 0 if model.atlas else FOG
    fading = _CONTEXT if len(paint.lit) else 0
    cable = overview.cable[~np.isin(overview.cable.neuron, model.whole_numbers)]
    least_radius = 0.35 if len(paint.lit) or len(cable) > _SEGMENTS else 0.55
    chains = Chains.of(cable, partial(paint.neurons, fading=fading), least_radius, fog)
    parts: dict[str, Chains | Balls] = {"cable": chains.coarser(_SPECK_SEGMENTS if is_speck else _SEGMENTS)}
    for name, lit_chains in lit_cable_parts(model, paint).items():
        parts[name] = replace(lit_chains.coarser(_SEGMENTS), least_radius=min(lit_chains.least_radius, 0.8), fog=0)

    somata = Somata.joined([model.whole.somata, model.highlight.content.somata]) if len(paint.lit) else overview.somata
    soma_radius = 2 * LEAST_SOMA_RADIUS if len(somata) <= _FEW_SOMATA and not is_speck else 1.2
    parts["somata"] = Balls(somata.points, somata.radii, paint.neurons(somata.neuron), somata.neuron, soma_radius, fog)
    has_little_cable = bool(model.atlas) and len(overview.cable) < len(overview.synapses)
    dots = overview.dots
    if not len(dots) and (has_little_cable or not len(overview.cable)):
        dots = overview.synapses.post if len(overview.synapses) else overview.terminals.points
    parts["dots"] = replace(terminals.dots(dots, paint), least_radius=0.6, fog=fog)

    to_view = partial(model.atlas.convert, source="specimen", target=model.space("macro"))
    return {name: replace(part, points=to_view(part.points)) for name, part in parts.items()}
