"""The nano view: the sVOI's content as tubes, bodies and terminals, thinning to lines as it grows."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import Table, concat, size, take
from nanoatlas.core.neuron import APICAL, SOMA
from nanoatlas.viewer.render import meshes
from nanoatlas.viewer.render.camera import Lens
from nanoatlas.viewer.render.colors import RGB, Paint, mixed
from nanoatlas.viewer.render.renderer import Part, Plane, Scene
from nanoatlas.viewer.render.somata import bodies
from nanoatlas.viewer.state.model import Model

TUBES = 24_000
_BODIES = 300  # more somata than this are spheres
_FOG = 0.55
_UNKNOWN = {"cable": 0.06, "terminal": 0.11, "soma": 1.0}  # the radius to draw where none is given


@dataclass
class Drawn:
    """A scene, with the tables behind it for clicks, and its legend."""

    scene: Scene
    cable: Table
    spots: Table  # points and radii; `kind` is a place in SPOTS, and `row` one in that table of the content
    synapses: Table
    legend: list[tuple[str, RGB | None]]
    marks: list[tuple[str, RGB]]
    notes: list[str]


SPOTS = ("soma", "terminal", "synapse")


def cutting_plane(model: Model, view: str, lens: Lens) -> Plane | None:
    """Through the sVOI's centre, taking away the side that faces the viewer."""
    if model.state.cut is None:
        return None
    axis = lens.axes["xyz".index(model.state.cut)]
    at = model.center(model.space[view]) + model.state.cut_offset * axis
    return Plane(at, axis if axis @ lens.toward < 0 else -axis)


def nano_key(model: Model, lens: Lens) -> tuple:
    """Thin things are drawn a pixel wide, so meshes follow the zoom, in steps."""
    state, plane = model.state, cutting_plane(model, "nano", lens)
    cut = plane and (*plane.point, *plane.normal)
    look = state.color, state.theme, state.layers, state.selection, state.partners
    return model.counted, look, cut, round(3 * np.log2(lens.pixel))


def nano_scene(model: Model, lens: Lens) -> Drawn:
    return model.remember("nano", nano_key(model, lens), lambda: _build(model, lens))


def _radii(diameters: np.ndarray, kind: str) -> np.ndarray:
    return np.where(diameters < 0, _UNKNOWN[kind], diameters / 2000)


def _build(model: Model, lens: Lens) -> Drawn:
    content, trace, layers, paint = model.content, model.trace.content, model.state.layers, model.paint("nano")
    origin, pixel, plane = lens.focus, lens.pixel, cutting_plane(model, "nano", lens)
    cable = content.cable if "cable" in layers else take(content.cable, slice(0))
    if size(trace.cable):  # a traced neuron is drawn whole, and not a second time
        cable = concat([take(cable, ~np.isin(cable["neuron"], trace.cable["neuron"])), trace.cable])
    bold = np.arange(size(cable)) >= size(cable) - size(trace.cable)
    parts, joints, level = _cable(cable, paint, bold, origin, pixel)
    somata = np.union1d(content.somata, trace.somata) if "somata" in layers else content.somata[:0]
    somata = somata[~paint.faint[somata]] if paint.selecting else somata
    parts["somata"], cells = _somata(model, somata, concat([content.cable, trace.cable]), paint, origin, pixel)
    synapses = trace.synapses if size(trace.synapses) else content.synapses
    spots, marks = _terminals(model, synapses, lens) if "terminals" in layers else ([], [])
    table = concat([cells, *spots])
    rounded = concat([joints, cells]) if len(somata) > _BODIES else joints
    for kind, balls, fog in (("balls", rounded, _FOG), ("beads", take(table, slice(size(cells), None)), _FOG / 2)):
        balls = take(balls, plane.keeps(balls["points"])) if plane else balls
        parts[kind] = Part(meshes.balls(balls["points"] - origin, balls["radii"], balls["colors"]), kind, fog=fog)
    center, radius = _bounds(model, cable, table)
    notes = [level] * bool(size(cable)) + content.notes
    notes += ["faint: soma outside the sVOI"] * bool(paint.faint.any() and not model.trace.roles)
    legend = paint.legend(cable["neuron"], cable["type"], somata)
    return Drawn(Scene(parts, origin, center, radius, plane), cable, table, synapses, legend, marks, notes)


def _bounds(model: Model, cable: Table, spots: Table) -> tuple[np.ndarray, float]:
    """A ball around all that is drawn. Fog spans it, so it is tight."""
    clouds = [cable["starts"] / 1000, cable["ends"] / 1000, spots["points"]]
    if not (clouds := [cloud for cloud in clouds if len(cloud)]):
        return model.center("specimen"), 1.0
    ends = np.array([[(column.min(), column.max()) for column in cloud.T] for cloud in clouds])
    center = (ends[:, :, 0].min(axis=0) + ends[:, :, 1].max(axis=0)) / 2
    radius = max(np.sqrt(np.einsum("ij,ij->i", away := cloud - center, away).max()) for cloud in clouds)
    widest = max(spots["radii"].max(initial=0), cable["diameter"].max(initial=0) / 2000)
    return center, float(radius + 2.5 * widest + 0.1)


def _cable(
    cable: Table, paint: Paint, bold: np.ndarray, origin: np.ndarray, pixel: float
) -> tuple[dict[str, Part], Table, str]:
    starts, ends = ((cable[end] / 1000 - origin).astype(np.float32) for end in ("starts", "ends"))
    colors, faint = paint(cable["neuron"], cable["type"]), paint.faint[cable["neuron"]]
    least = pixel * np.where(bold, 1.3, np.where(faint, 0.6, 1) * np.clip(55 / np.sqrt(size(cable) + 1), 0.5, 0.9))
    radii = np.column_stack([np.maximum(_radii(cable[end], "cable"), least) for end in ("parent_diameter", "diameter")])
    solid = ~(faint & paint.selecting)  # as tubes, the rest would bury a selection
    if np.count_nonzero(solid) > TUBES:  # only the widest stay tubes
        solid &= radii[:, 1] > max(np.partition(radii[:, 1], -TUBES)[-TUBES], pixel)
    thick, thin, parts = solid & (radii.max(axis=1) > 1.6 * pixel), np.flatnonzero(~solid), {}
    round_enough = 12 if np.count_nonzero(thick) < TUBES / 6 else 7
    for name, marks, sides in (("trunks", thick, round_enough), ("twigs", solid & ~thick, 3)):
        a, b, girths, tints = (column.compress(marks, axis=0) for column in (starts, ends, radii, colors))
        parts[name] = Part(meshes.tubes(a, b, girths, tints, sides), "solid", fog=_FOG)
    for name, rows, width in (("lines", thin[~bold[thin]], 1.0), ("bold", thin[bold[thin]], 2.5)):
        own = (column.take(rows, axis=0) for column in (starts, ends, colors))
        parts[name] = Part(meshes.lines(*own), "lines", width, _FOG)
    bends = np.flatnonzero(thick)
    joints = {"points": cable["ends"][bends] / 1000, "radii": 0.9 * radii[bends, 1], "colors": colors[bends]}
    if paint.selecting:
        return parts, joints, "other neurons as grey lines"
    return parts, joints, "cable as lines" if len(thin) else "cable as tubes"


def _spots(kind: str, points: np.ndarray, radii: np.ndarray, colors: np.ndarray, rows: np.ndarray) -> Table:
    kinds = np.full(len(points), SPOTS.index(kind))
    return {"points": points / 1000, "radii": radii, "colors": colors, "kind": kinds, "row": rows}


def _somata(
    model: Model, somata: np.ndarray, cable: Table, paint: Paint, origin: np.ndarray, pixel: float
) -> tuple[Part, Table]:
    catalogue = model.catalogue
    radii = np.maximum(_radii(catalogue.numbers["diameter"][somata], "soma"), 2.5 * pixel)
    spots = _spots("soma", catalogue.somata[somata], radii, paint(somata), somata)
    shaped = take(spots, slice(0 if len(somata) > _BODIES else None))
    # nN gives a shape no direction. It points along the apical dendrite, or else the widest neurite.
    stems = take(cable, (cable["parent_type"] == SOMA) & np.isin(cable["neuron"], shaped["row"]))
    stems = take(stems, np.lexsort((stems["diameter"], stems["type"] == APICAL)))
    axes = np.zeros((len(shaped["row"]), 3))
    axes[shaped["row"].searchsorted(stems["neuron"])] = stems["ends"] - catalogue.somata[stems["neuron"]]
    shapes = [_shape(model, number) for number in shaped["row"].tolist()]
    mesh = bodies(shaped["points"] - origin, shaped["radii"], axes, shapes, shaped["colors"])
    return Part(mesh, "solid", fog=_FOG / 2), spots


def _shape(model: Model, number: int) -> str | np.ndarray:
    catalogue, snapshot = model.catalogue, model.snapshot
    if (name := catalogue.texts["shape"][number] or "sphere") != "free":
        return name

    def outlines() -> Table:
        details = snapshot.details(int(catalogue.numbers["group"][number]))
        return {id: np.array(each["outline"]) for id, each in details.items() if "outline" in each}

    outline = snapshot.cache.get(("outlines", int(catalogue.numbers["group"][number])), outlines)
    own = outline.get(catalogue.ids[number])
    return "sphere" if own is None else (own - catalogue.somata[number]) / 1000


def _terminals(model: Model, synapses: Table, lens: Lens) -> tuple[list[Table], list[tuple[str, RGB]]]:
    """Every terminal is a small dull sphere. The ends of a synapse are larger and bright, and cover theirs."""
    theme, content, roles, pixel, spots = model.theme, model.content, model.trace.roles, lens.pixel, []
    terminals, traced = content.terminals, bool(size(model.trace.content.synapses))
    lit = [n for n, role in roles.items() if role == "selected" or "selected" not in roles.values()]
    least = pixel * (4.5 if traced else float(np.clip(min(lens.size) / 11 / np.sqrt(size(synapses) + 1), 0.8, 2.8)))
    rows = np.flatnonzero(np.isin(terminals["neuron"], lit) & (not traced)) if roles else np.arange(size(terminals))
    colors = mixed(np.array([theme.post, theme.pre]), theme.ground, 0.45)[terminals["pre"][rows]]
    radii = np.maximum(0.8 * _radii(terminals["diameter"][rows], "terminal"), min(0.55 * least, 1.5 * pixel))
    spots.append(_spots("terminal", terminals["points"][rows], radii, colors, rows))
    rows = np.arange(size(synapses))
    if roles:
        rows = rows[np.isin(synapses["pre_neuron"], lit) | np.isin(synapses["post_neuron"], lit)]
    for side, color in (("pre", theme.pre), ("post", theme.post)):
        radii = np.maximum(_radii(synapses[f"{side}_diameter"][rows], "terminal"), least)
        spots.append(
            _spots("synapse", synapses[side][rows], radii, np.tile(np.array(color, np.uint8), (len(rows), 1)), rows)
        )
    count = len(content.dots)
    dots = np.tile(mixed(theme.post, theme.ground, 0.25), (count, 1))
    spots.append(_spots("terminal", content.dots, np.full(count, 0.9 * pixel), dots, np.full(count, -1)))
    tips = " tip (a guess)" if model.snapshot.manifest["totals"]["guessed_terminals"] else " terminal"
    marks = [(f"presynaptic{tips}", theme.pre), (f"postsynaptic{tips}", theme.post)]
    return spots, [("synapse density", theme.post)] if count else marks * bool(size(terminals) + size(synapses))
