"""The two themes, and a palette of hues that tell things apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nanoatlas.viewer.scene.parts import OPAQUE

RGB = tuple[int, int, int]

GREY: RGB = (140, 146, 158)


@dataclass(frozen=True)
class Theme:
    """The colours of all but the neurons and the structures."""

    ground: RGB
    card: RGB
    rule: RGB
    ink: RGB
    muted: RGB
    accent: RGB
    pre: RGB
    post: RGB
    glass: RGB
    lightness: float  # of the palette


THEMES = {
    "dark": Theme(
        ground=(11, 14, 21),
        card=(21, 26, 37),
        rule=(48, 56, 74),
        ink=(232, 236, 244),
        muted=(143, 154, 175),
        accent=(255, 205, 84),
        pre=(255, 122, 69),
        post=(84, 214, 255),
        glass=(170, 190, 225),
        lightness=0.76,
    ),
    "light": Theme(
        ground=(255, 255, 255),
        card=(244, 246, 249),
        rule=(208, 214, 224),
        ink=(22, 27, 38),
        muted=(98, 108, 126),
        accent=(186, 98, 0),
        pre=(226, 66, 20),
        post=(0, 122, 214),
        glass=(135, 145, 165),
        lightness=0.64,
    ),
}

_FIRST_HUE = 2.7
_GOLDEN_ANGLE = 2.39996323
_LIGHTNESS_STEPS = np.array([0, -0.07, 0.06])

# From OKLab to linear sRGB, after Ottosson (2020).
_TO_CONES = np.array([[1, 0.39633778, 0.21580376], [1, -0.10556135, -0.06385417], [1, -0.08948418, -1.29148555]])
_TO_RGB = np.array(
    [[4.07674166, -3.30771159, 0.23096993], [-1.268438, 2.6097574, -0.3413194], [-0.00419609, -0.70341861, 1.7076147]]
)


def palette(places: np.ndarray, lightness: float, chroma: float = 0.14) -> np.ndarray:
    """Return a colour for each whole number. Hues lie a golden angle apart, so that any few in a row are distinct."""
    hues = _FIRST_HUE + _GOLDEN_ANGLE * places
    lightnesses = lightness + _LIGHTNESS_STEPS[places % len(_LIGHTNESS_STEPS)]
    return from_hues(hues, lightnesses, chroma)


def from_hues(hues: np.ndarray, lightness: np.ndarray | float, chroma: float) -> np.ndarray:
    """Return red, green and blue for angles of OKLab, in radians."""
    lab = np.column_stack([np.broadcast_to(lightness, len(hues)), chroma * np.cos(hues), chroma * np.sin(hues)])
    cones = (lab @ _TO_CONES.T) ** 3
    linear = (cones @ _TO_RGB.T).clip(0, 1)
    return (255 * linear ** (1 / 2.2)).astype(np.uint8)


def mixed(colors: ArrayLike, other: RGB, share: np.ndarray | float) -> np.ndarray:
    """Return colours with this share of another mixed in."""
    return (np.asarray(colors) * (1 - share) + np.array(other) * share).astype(np.uint8)


def with_opacity(colors: np.ndarray, opacity: np.ndarray | float = 1) -> np.ndarray:
    """Return rows of red, green and blue with a fourth column, from an opacity between 0 and 1."""
    rgba = np.empty((len(colors), 4), np.uint8)
    rgba[:, :3] = colors
    rgba[:, 3] = OPAQUE * opacity
    return rgba


def repeated(color: ArrayLike, count: int) -> np.ndarray:
    """Return one opaque colour so many times."""
    return with_opacity(np.broadcast_to(color, (count, 3)))


def hex_of(color: ArrayLike) -> str:
    """Return a colour as "#rrggbb"."""
    return "#" + np.asarray(color, np.uint8)[:3].tobytes().hex()


def rgb_of(text: str) -> RGB:
    """Return the colour that "#rrggbb" names."""
    red, green, blue = bytes.fromhex(text[1:7])
    return red, green, blue
