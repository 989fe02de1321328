"""The nano view: the sVOI's content, the neurons that are shown whole, the selection, and the image behind them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanoatlas.viewer.data.image import Window
from nanoatlas.viewer.data.rows import Cable, Somata
from nanoatlas.viewer.scene import somata as soma_shapes
from nanoatlas.viewer.scene import structures
from nanoatlas.viewer.scene.colors import with_opacity
from nanoatlas.viewer.scene.paint import Paint
from nanoatlas.viewer.scene.parts import Balls, Chains, Legend, Part, Scene, Slice, Surface
from nanoatlas.viewer.scene.terminals import Contacts, contacts
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state.camera import Size
from nanoatlas.viewer.state.lit_structures import lit_in_nano
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.svoi import length_text

FOG = 0.55
_LIT_FOG = FOG / 2  # of somata, and of the neurons that are selected or shown whole
LEAST_SOMA_RADIUS = 3.0  # pixels
_FEW_SOMATA_RADIUS = 4.5
MOST_WHOLE_SEGMENTS = 600_000
_CROWD = 30  # neurons, beyond which those without a soma in the sVOI recede
_MOST_BODIES = 200  # More somata than this are all drawn as spheres.
_MOST_FINE_BODIES = 40
_RECEDING = 0.45  # the share of the ground in a neuron that recedes
_CONTEXT = 0.62  # and in one that is not lit
_RECEDING_WIDTH = 0.6  # as a share of the others'
_INK = 7.5  # pixels of radius, for cable that would cross the picture once
_THICKEST_LINE = 1.3
_THINNEST_LINE = 0.6
_CONTEXT_LINE = 0.4
_SAMPLED_SEGMENTS = 2000
_IMAGE_WHITE = 215  # below full white, so that the tracing shows on it


@dataclass(frozen=True, eq=False)
class Drawn:
    """A scene, and the rows behind it, which a click is tested against."""

    scene: Scene
    cables: list[Cable]
    somata: Somata
    contacts: Contacts


def nano_scene(model: Model, size: Size) -> Drawn:
    """Return the nano view for a picture of this size, on which only the image's level depends."""
    state = model.state
    paint = Paint(model)
    window = _image_window(model, size)
    lit = lit_in_nano(model)
    key = (model.counted, paint.key, state.layers, window, lit, bool(state.cut))
    return model.remember("nano", key, lambda: _build(model, paint, window, lit))


def _build(model: Model, paint: Paint, window: Window | None, lit: tuple[str, ...]) -> Drawn:
    parts: dict[str, Part] = {}
    if window:
        parts["image"] = model.remember("slice", window, lambda: _slice(model, window), lasting=True)
    if lit:
        parts["structures"] = structures.lit_glass(model, lit, "nano")
    cable = _svoi_cable(model)
    is_faint = _is_faint(model, paint, cable)
    parts.update(_cable_parts(cable, is_faint, paint))
    parts.update(model.remember("lit cable", paint.key, lambda: lit_cable_parts(model, paint)))
    somata = _somata(model, paint)
    parts.update(_soma_parts(model, paint, somata))
    found = contacts(model, paint)
    parts.update(found.parts)
    if window:
        parts = {name: _over_image(part) for name, part in parts.items() if name != "bodies"}

    entries = paint.entries(cable, somata) + found.entries + structures.lit_entries(model, lit)
    legend = Legend(entries, _notes(model, paint, bool(is_faint.any()), window))
    cables = [cable, model.whole.cable, model.highlight.content.cable]
    return Drawn(Scene.around(parts, legend, model.center("specimen")), cables, somata, found)


def _svoi_cable(model: Model) -> Cable:
    """Return the sVOI's cable, but for that of the neurons that are drawn beyond it, which is not drawn twice."""
    if "cable" not in model.state.layers:
        return Cable()
    cable = model.content.cable
    drawn_beyond = model.whole_numbers
    if len(model.highlight.content.cable):
        drawn_beyond = np.union1d(drawn_beyond, model.highlight.content.cable.neuron)
    return cable[~np.isin(cable.neuron, drawn_beyond)] if len(drawn_beyond) else cable


def _is_faint(model: Model, paint: Paint, cable: Cable) -> np.ndarray:
    if len(paint.lit):
        return ~np.isin(cable.neuron, paint.lit)
    with_soma = model.result.somata
    if len(with_soma) and len(model.result.neurons) > _CROWD:
        return ~np.isin(cable.neuron, with_soma)
    return np.zeros(len(cable), bool)


def least_cable_radius(cable: Cable) -> float:
    """Return the least radius of cable in pixels: the more often it would cross the picture, the thinner."""
    if not len(cable):
        return _THICKEST_LINE
    step = len(cable) // _SAMPLED_SEGMENTS + 1
    sample = cable[::step]
    length = step * np.linalg.norm(sample.ends - sample.starts, axis=1).sum()
    across = np.ptp(sample.ends, axis=0).max()
    radius = _INK * np.sqrt(across / length) if length else _THICKEST_LINE
    return round(float(np.clip(radius, _THINNEST_LINE, _THICKEST_LINE)), 1)


def _cable_parts(cable: Cable, is_faint: np.ndarray, paint: Paint) -> dict[str, Part]:
    least_radius = least_cable_radius(cable)
    bright = Chains.of(cable[~is_faint], paint.neurons, least_radius, FOG)
    if not len(paint.lit):
        receding = partial(paint.neurons, fading=_RECEDING)
        faint = Chains.of(cable[is_faint], receding, _RECEDING_WIDTH * least_radius, FOG)
        return {"cable": bright, "faint cable": faint}
    # At their true width, the other neurons would bury the lit ones.
    context = Chains.of(cable[is_faint], partial(paint.neurons, fading=_CONTEXT), _CONTEXT_LINE, FOG)
    return {"cable": bright, "faint cable": replace(context, radii=np.zeros_like(context.radii))}


def lit_cable_parts(model: Model, paint: Paint) -> dict[str, Chains]:
    """Return the cable of the neurons that are shown whole, and of the selection."""
    whole = model.whole.cable
    selected = model.highlight.content.cable
    is_route = model.state.selected_kind == "circuit"
    if not is_route and np.isin(selected.neuron[:1], model.whole_numbers).any():
        selected = Cable()
    paint_whole = partial(paint.neurons, fading=_RECEDING if is_route else 0)
    whole_chains = Chains.of(whole, paint_whole, least_cable_radius(whole), _LIT_FOG)
    return {
        "whole cable": whole_chains.coarser(MOST_WHOLE_SEGMENTS),
        "selected cable": Chains.of(selected, paint.neurons, _THICKEST_LINE, _LIT_FOG).coarser(MOST_WHOLE_SEGMENTS),
    }


def _somata(model: Model, paint: Paint) -> Somata:
    if "somata" not in model.state.layers:
        return Somata()
    somata = Somata.joined([model.content.somata, model.whole.somata, model.highlight.content.somata])
    _, first_rows = np.unique(somata.neuron, return_index=True)
    somata = somata[first_rows]
    return somata[np.isin(somata.neuron, paint.lit)] if len(paint.lit) else somata


def _soma_parts(model: Model, paint: Paint, somata: Somata) -> dict[str, Part]:
    """A soma with a shape is a surface, around a ball without size that keeps it in sight from afar."""
    colors = paint.neurons(somata.neuron)
    shapes = _shapes_by_row(model, somata)
    shaped_rows = np.array(list(shapes), np.int64)
    radii = somata.radii.copy()
    radii[shaped_rows] = 0
    least_radius = LEAST_SOMA_RADIUS if len(somata) > _MOST_FINE_BODIES else _FEW_SOMATA_RADIUS
    parts: dict[str, Part] = {"somata": Balls(somata.points, radii, colors, somata.neuron, least_radius, _LIT_FOG)}
    if shapes:
        parts["bodies"] = _bodies(model, somata[shaped_rows], list(shapes.values()), colors[shaped_rows])
    return parts


def _shapes_by_row(model: Model, somata: Somata) -> dict[int, str | np.ndarray]:
    """Return the shapes of the somata that are not drawn as spheres."""
    if len(somata) > _MOST_BODIES:
        return {}
    shapes = model.neurons.soma_shapes(somata)
    return {row: shape for row, shape in enumerate(shapes) if not isinstance(shape, str) or shape != "sphere"}


def _bodies(model: Model, somata: Somata, shapes: list[str | np.ndarray], colors: np.ndarray) -> Surface:
    cables = [model.content.cable, model.whole.cable, model.highlight.content.cable]
    stems = Cable.joined([cable[cable.leaves_soma] for cable in cables])
    directions = soma_shapes.pointing(somata, stems)
    rings = soma_shapes.FINE_RINGS if len(somata) <= _MOST_FINE_BODIES else soma_shapes.COARSE_RINGS
    bodies = soma_shapes.bodies(somata, directions, shapes, colors, rings)
    return replace(bodies, names=model.neurons.titles(somata.neuron), fog=_LIT_FOG)


def _over_image(part: Part) -> Part:
    """Return cable as its centre line and a ball as a dot, since at full width they would hide what they trace."""
    if not isinstance(part, Chains | Balls):
        return part
    least_radius = max(part.least_radius, 1 if isinstance(part, Chains) else 3)
    return replace(part, radii=np.zeros_like(part.radii), least_radius=least_radius, fog=0)


def _image_window(model: Model, size: Size) -> Window | None:
    cut = framing.cut_of(model, "nano")
    if not model.image or not cut or not model.state.cut:
        return None
    lens = framing.lens_of(model, "nano", size)
    return model.image.window("xyz".index(model.state.cut), cut.point, lens.focus, lens.camera.half, lens.pixel)


def _slice(model: Model, window: Window) -> Slice:
    assert model.image
    greys = np.linspace(0, _IMAGE_WHITE, 256)[:, None].repeat(3, axis=1)
    is_inside = np.arange(256) > 0
    return Slice(model.image.corners_of(window), model.image.grey_levels(window), with_opacity(greys, is_inside))


def _notes(model: Model, paint: Paint, has_faint: bool, window: Window | None) -> list[str]:
    content = model.content
    notes = []
    if content.is_sample:
        drawn = len(np.unique(content.cable.neuron))
        notes.append(f"cable of a sample: {drawn:,} of {len(model.result.neurons):,} neurons")
    notes += content.notes + model.whole.notes
    if has_faint:
        notes.append("other neurons as grey lines" if len(paint.lit) else "faint: soma outside the sVOI")
    if model.image and window:
        notes.append(f"image: level {window.level}, pixels of {length_text(model.image.voxel_size(window))}")
    elif model.image:
        notes.append("the cutting plane misses the image" if model.state.cut else "x shows the image")
    return list(dict.fromkeys(notes))
