"""The atlas's structures as glass, and as a flat section on the cutting plane."""

import re
from functools import partial
from typing import Any

import numpy as np

from nanoatlas.macro.labels import Labels
from nanoatlas.viewer.data import surfaces
from nanoatlas.viewer.data.atlas import shown_codes
from nanoatlas.viewer.scene.colors import THEMES, hex_of, mixed, palette, rgb_of, with_opacity
from nanoatlas.viewer.scene.parts import Entry, Part, Slice, Surface
from nanoatlas.viewer.state import framing
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.lit_structures import skin_of
from nanoatlas.viewer.state.model import Model

_SIDE_IN_NAME = re.compile(r"(?i)^(left|right|lh|rh)[-_ ]|[-_ ](l|r|left|right)$|(?<=[-_])(lh|rh)[-_]")
_FEW_STRUCTURES = 100  # An atlas with no more shows each of them in the glass, and not only its outline.
_SECTION_CELLS = 420  # along a side
_FOG = 0.8

# The opacity of glass that is seen face on, and what a rim adds where it is seen side on
_CLEAR_OPACITY = 0.045
_LIT_OPACITY = 0.1
_REGION_OPACITY = 0.38
_TRACT_OPACITY = 0.6
_STRONG_OPACITY = 0.7
_CLEAR_RIM = 0.4
_TINTED_RIM = 0.5

# The share of the ground in a structure's colour
_TINTED_FADING = 0.2
_SECTION_FADING = {"regions": 0.15, "glass": 0.6}


def structure_colors(model: Model) -> dict[str, np.ndarray]:
    """Return each structure's colour by its name: the atlas's own, or else a hue that its left and right share."""

    def choose() -> dict[str, np.ndarray]:
        colors: dict[str, np.ndarray] = {}
        for labels in model.atlas.volumes:
            places: dict[str, int] = {}
            order = [places.setdefault(_SIDE_IN_NAME.sub("", each.name), len(places)) for each in labels.structures]
            hues = palette(np.array(order, np.int64), lightness=0.78, chroma=0.115)
            for structure, hue in zip(labels.structures, hues, strict=True):
                colors.setdefault(structure.name, np.array(rgb_of(structure.color)) if structure.color else hue)
        return colors

    return model.remember("structure colors", None, choose, lasting=True)


def _code_names(labels: Labels) -> list[str]:
    return [labels.name_of(code) or "" for code in range(len(labels.holds))]


def _faded_code_colors(model: Model, labels: Labels, fading: float) -> np.ndarray:
    """Return the colour of each code of a volume, with a share of the ground."""
    by_name = structure_colors(model)
    colors = [by_name[name] if name else (0, 0, 0) for name in _code_names(labels)]
    return mixed(np.array(colors), THEMES[model.state.theme].ground, fading)


def lit_entries(model: Model, names: tuple[str, ...]) -> list[Entry]:
    """Return a line of the legend for each of these structures."""
    colors = structure_colors(model)
    return [Entry(name, hex_of(colors[name]), "area") for name in names]


def lit_glass(model: Model, names: tuple[str, ...], view: str) -> Surface:
    """Return these structures, each as one surface in its own colour, in a view's space."""
    build = partial(_lit_glass, model, names, view)
    return model.remember(f"lit in {view}", (names, model.state.atlas), build, lasting=True)


def _lit_glass(model: Model, names: tuple[str, ...], view: str) -> Surface:
    skins = [skin_of(model, name) for name in names]
    skin = surfaces.joined(skins)
    point_counts = [len(each.points) for each in skins]
    groups = np.repeat(np.arange(len(names)), point_counts)

    by_name = structure_colors(model)
    tints = np.reshape([by_name[name] for name in names], (-1, 3))
    is_among_colors = model.state.atlas == "regions" and view == "macro"
    colors = with_opacity(tints, _STRONG_OPACITY if is_among_colors else _LIT_OPACITY)

    points = model.atlas.convert(skin.points, "atlas", model.space(view))
    normals = skin.normals @ framing.macro_axes_in(model, view)
    return Surface(points, normals, skin.triangles, groups, colors, list(names), rim=_TINTED_RIM)


def all_glass(model: Model) -> dict[str, Part]:
    """Return every structure in its colour or, for the setting "glass", the whole brain without any."""
    state = model.state
    build = _clear_glass if state.atlas == "glass" else _tinted_glass
    volumes = model.atlas.volumes[:1] if state.atlas == "glass" else model.atlas.volumes[::-1]
    key = (state.atlas, state.theme, state.hidden)
    return {
        f"structures {place}": model.remember(f"glass {place}", key, partial(build, model, labels), lasting=True)
        for place, labels in enumerate(volumes)
    }


def _every_structure(model: Model, labels: Labels) -> surfaces.Skin:
    return model.remember(f"skins {id(labels)}", None, partial(surfaces.every_structure, labels), lasting=True)


def _as_surface(skin: surfaces.Skin, colors: np.ndarray, names: list[str], **look: Any) -> Surface:
    return Surface(skin.points, skin.normals, skin.triangles, skin.codes, colors, names, **look)


def _tinted_glass(model: Model, labels: Labels) -> Surface:
    macro = model.atlas.macro
    is_inside_regions = labels is macro.tracts and macro.regions
    opacity = _TRACT_OPACITY if is_inside_regions else _REGION_OPACITY
    is_shown = shown_codes(labels, model.state.hidden)
    tints = _faded_code_colors(model, labels, _TINTED_FADING)
    colors = with_opacity(tints, opacity * is_shown)
    return _as_surface(_every_structure(model, labels), colors, _code_names(labels), fog=_FOG, rim=_TINTED_RIM)


def _clear_glass(model: Model, labels: Labels) -> Surface:
    tint = THEMES[model.state.theme].glass
    is_shown = shown_codes(labels, model.state.hidden)
    if len(labels.structures) > _FEW_STRUCTURES:
        colors = with_opacity(np.array([tint]), _CLEAR_OPACITY)
        return _as_surface(surfaces.outline(labels, is_shown), colors, [], shows_back=True, rim=_CLEAR_RIM)
    tints = np.tile(tint, (len(is_shown), 1))
    colors = with_opacity(tints, _CLEAR_OPACITY * is_shown)
    return _as_surface(_every_structure(model, labels), colors, _code_names(labels), fog=_FOG, rim=_CLEAR_RIM)


def section(model: Model) -> Slice | None:
    """Return the structures on the cutting plane, if it is on."""
    if not model.state.cut:
        return None
    first, across, down = _section_rectangle(model, model.state.cut)
    shares = (np.arange(_SECTION_CELLS) + 0.5) / _SECTION_CELLS
    first_row = first + shares[:, None] * across
    centers = first_row + shares[:, None, None] * down
    centers_nm = centers.reshape(-1, 3) * 1000

    # Group 0 is clear. The codes of each volume follow those of the one before, and so tracts cover regions.
    groups = np.zeros(len(centers_nm), np.int64)
    colors = np.zeros((1, 4), np.uint8)
    for labels in model.atlas.volumes:
        codes = labels.codes(centers_nm).astype(np.int64)
        is_shown = shown_codes(labels, model.state.hidden)[codes]
        groups[is_shown] = len(colors) + codes[is_shown]
        tints = _faded_code_colors(model, labels, _SECTION_FADING[model.state.atlas])
        colors = np.concatenate([colors, with_opacity(tints)])
    corners = np.array([first, first + across, first + down, first + across + down])
    return Slice(corners, groups.reshape(_SECTION_CELLS, -1), colors)


def _section_rectangle(model: Model, axis: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a corner and the two sides of the rectangle on the cutting plane that covers the atlas."""
    cut = framing.cut_of(model, "macro")
    assert cut
    in_plane = np.delete(framing.cut_axes(model, "macro"), "xyz".index(axis), axis=0)
    corners = shapes.corners_of(*model.atlas.corners)
    reaches = (corners - cut.point) @ in_plane.T
    first = cut.point + reaches.min(axis=0) @ in_plane
    width, height = np.ptp(reaches, axis=0)
    return first, width * in_plane[0], height * in_plane[1]
