"""The macro view: the atlas as tinted glass around an overview of the tissue."""

import re

import numpy as np

from nanoatlas.core.columns import size
from nanoatlas.macro.labels import Labels
from nanoatlas.spatial.shapes import Region
from nanoatlas.viewer.render import meshes
from nanoatlas.viewer.render.camera import Lens
from nanoatlas.viewer.render.colors import mixed, palette
from nanoatlas.viewer.render.nano import cutting_plane
from nanoatlas.viewer.render.renderer import Part, Plane, Scene
from nanoatlas.viewer.state.model import Model

_SIDE = re.compile(r"(?i)^(left|right|lh|rh)[-_ ]|[-_ ](l|r|left|right)$|(?<=[-_])(lh|rh)[-_]")
_OPACITY = {"regions": 0.42, "tracts": 0.7, "lit": 0.85}
_SECTION = 420  # cells along a side


def structure_colors(model: Model, labels: Labels) -> np.ndarray:
    """The atlas's own colours, or else one for each name, shared by its left and right sides."""

    def colors() -> np.ndarray:
        places: dict[str, int] = {}
        order = [places.setdefault(_SIDE.sub("", each.name), len(places)) for each in labels.structures]
        table = palette(np.array(order, np.int64), 0.78, 0.115)
        for place, structure in enumerate(labels.structures):
            if structure.color:
                table[place] = list(bytes.fromhex(structure.color[1:7]))
        return table

    return model.remember(f"colors {id(labels)}", model.state.theme, colors, lasting=True)


def _code_colors(model: Model, labels: Labels) -> np.ndarray:
    return structure_colors(model, labels)[[held[0] if held else 0 for held in labels.holds]]


def named_codes(labels: Labels, names: tuple[str, ...]) -> np.ndarray:
    """A mark for each code that holds one of these structures or their descendants."""
    wanted = set(names)
    return labels.zone([place for place, each in enumerate(labels.structures) if each.name in wanted]).wanted


def shown_codes(model: Model, labels: Labels) -> np.ndarray:
    hidden = set(model.state.hidden)
    return np.array([any(labels.structures[place].name not in hidden for place in held) for held in labels.holds])


def lit_names(model: Model) -> tuple[str, ...]:
    """The selected structure, and those that hold the sVOI."""
    selection, census = model.state.selection, model.census
    if selection[:1] == ("structure",):
        return selection[1:]
    if isinstance(model.counted, Region):
        zone = model.snapshot.macro.zone(model.counted.name)
        return tuple(zone.labels.structures[place].name for place in zone.labels.find(model.counted.name))
    return tuple(name for shares in (census.regions, census.tracts) for name, _ in shares[:3])


def macro_key(model: Model, lens: Lens) -> tuple:
    state, plane = model.state, cutting_plane(model, "macro", lens)
    look = state.color, state.theme, state.hidden, state.selection, state.partners, lit_names(model)
    return look, plane and (*plane.point, *plane.normal), lens.camera, lens.size


def macro_scene(model: Model, lens: Lens) -> Scene:
    plane, origin = cutting_plane(model, "macro", lens), model.macro_home()[0]
    key = model.state.color, model.state.theme, model.state.selection, model.state.partners, lens.pixel
    parts = dict(model.remember("tissue", key, lambda: _tissue(model, origin, lens.pixel)))
    if model.atlases:
        parts = {name: part._replace(front=True) for name, part in parts.items()}
        parts["glass"] = _glass(model, lens, origin, whole=plane is not None)
        if plane:
            parts["section"] = _section(model, plane, origin)
    tissue = model.spaces.convert(model.extent, "specimen", model.space["macro"])
    radius = np.linalg.norm(np.abs(np.r_[model.macro_corners(), tissue] - origin).max(axis=0))
    return Scene(parts, origin, origin, float(radius) + 8 * lens.pixel, plane)


def _tissue(model: Model, origin: np.ndarray, pixel: float) -> dict[str, Part]:
    def placed(nm: np.ndarray) -> np.ndarray:
        return model.spaces.convert(nm / 1000, "specimen", model.space["macro"]) - origin

    overview, paint, fog = model.overview, model.paint("macro"), 0 if model.atlases else 0.5
    cable, somata = overview.cable, overview.somata
    colors = paint(cable["neuron"], cable["type"])
    parts = {"cable": Part(meshes.lines(placed(cable["starts"]), placed(cable["ends"]), colors), "lines", 0.8, fog)}
    dots = overview.dots if size(cable) or len(overview.dots) else overview.terminals["points"]
    points = placed(np.concatenate([model.catalogue.somata[somata], dots]))
    radii = np.r_[
        np.maximum(model.catalogue.numbers["diameter"][somata] / 2000, 1.2 * pixel), [0.7 * pixel] * len(dots)
    ]
    colors = np.r_[paint(somata), np.tile(mixed(model.theme.post, model.theme.ground, 0.3), (len(dots), 1))]
    parts["somata"] = Part(meshes.balls(points, radii, colors), "balls", fog=fog)
    return parts


def _glass(model: Model, lens: Lens, origin: np.ndarray, whole: bool) -> Part:
    """Triangles from back to front, which blend truly on any OpenGL. Edges seen side on are denser, as glass is."""
    from nanoatlas.viewer.render.surfaces import surfaces_of

    points, normals, colors, faces = (list[np.ndarray]() for _ in range(4))
    lit = lit_names(model)
    for labels in model.atlases:
        skin = model.remember(f"surfaces {id(labels)}", 0, lambda own=labels: surfaces_of(own), lasting=True)  # type: ignore[misc]
        facing = skin.normals @ lens.toward.astype(np.float32)
        bright = named_codes(labels, lit)
        base = _OPACITY["tracts" if labels is model.snapshot.macro.tracts else "regions"]
        opacity = np.where(bright, _OPACITY["lit"], base)[skin.codes] * (0.85 + 1.3 * (1 - np.abs(facing)) ** 2)
        tints = _code_colors(model, labels)
        depth = (skin.points - origin) @ lens.toward / model.macro_home()[1]
        fading = (0.28 - 0.6 * depth).clip(0.05, 0.8) * ~bright[skin.codes]  # or far colours would muddy near ones
        tints = mixed(tints[skin.codes], model.theme.ground, fading[:, None])
        colors.append(np.column_stack([tints, (255 * opacity.clip(0, 0.95)).astype(np.uint8)]))
        kept = shown_codes(model, labels)[skin.codes[skin.faces[:, 0]]]
        if not whole:
            kept &= (facing[skin.faces[:, 0]] + facing[skin.faces[:, 1]] + facing[skin.faces[:, 2]]) > 0
        faces.append(skin.faces[kept] + sum(map(len, points)))
        points.append(skin.points - origin)
        normals.append(skin.normals)
    corners, triangles = np.concatenate(points), np.concatenate(faces)
    order = np.argsort((corners @ lens.toward).astype(np.float32)[triangles].sum(axis=1))
    return Part(meshes.surface(corners, triangles[order], np.concatenate(normals), np.concatenate(colors)), "glass")


def _section(model: Model, plane: Plane, origin: np.ndarray) -> Part:
    """The labels on the cutting plane, as flat cells."""
    (low, high), axis = model.macro_corners(), int(np.argmax(np.abs(plane.normal)))
    others = [i for i in range(3) if i != axis]
    step = np.zeros((2, 3))
    step[[0, 1], others] = (high - low)[others] / _SECTION
    centers = np.where(np.arange(3) == axis, plane.point, low) + (np.argwhere(np.ones([_SECTION] * 2)) + 0.5) @ step
    colors, filled = np.zeros((len(centers), 3), np.uint8), np.zeros(len(centers), bool)
    for labels in model.atlases:
        codes = labels.codes(centers * 1000)
        shown = shown_codes(model, labels)[codes]
        colors[shown], filled[shown] = mixed(_code_colors(model, labels), model.theme.ground, 0.15)[codes[shown]], True
    corners = centers[filled, None] - origin + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2 @ step
    faces = np.arange(4 * len(corners)).reshape(-1, 4)
    return Part(meshes.surface(corners, faces, None, np.repeat(colors[filled], 4, axis=0)), "flat")
