"""Moving, resizing and describing an sVOI. Points are micrometres."""

from collections.abc import Iterable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import format_length, lengths
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region

Solid = Ball | Box

SMALLEST_HALF = 0.01
LARGEST_HALF = 1e6
NANOMETRE_DIGITS = 3
CORNER_SIGNS = np.array(list(product((-1, 1), repeat=3)))


def half_sides(solid: Solid) -> np.ndarray:
    """Return how far it reaches from its centre along x, y and z."""
    if isinstance(solid, Ball):
        return np.full(3, solid.radius)
    return np.subtract(solid.high, solid.low) / 2


def reach(solid: Solid) -> float:
    """Return the distance from its centre to its farthest point."""
    if isinstance(solid, Ball):
        return solid.radius
    return float(np.linalg.norm(half_sides(solid)))


def corners_of(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    """Return the eight corners of a box."""
    return np.where(CORNER_SIGNS > 0, high, low)


def holds(solid: Solid, points: np.ndarray) -> bool:
    """Return whether all of these points, in the solid's own space, lie inside it."""
    offsets = points - solid.center
    if isinstance(solid, Ball):
        return bool((np.linalg.norm(offsets, axis=-1) <= solid.radius).all())
    return bool((np.abs(offsets) <= half_sides(solid)).all())


def changed(solid: Solid, center: ArrayLike | None = None, factor: float = 1) -> Solid:
    """Return it moved and resized. It lands on whole nanometres, so that the panel's text is exactly the sVOI."""
    middle = np.array(solid.center if center is None else center).round(NANOMETRE_DIGITS)
    half = np.clip(half_sides(solid) * factor, SMALLEST_HALF, LARGEST_HALF).round(NANOMETRE_DIGITS)
    if isinstance(solid, Ball):
        return Ball(middle, half[0], solid.space)
    low = (middle - half).round(NANOMETRE_DIGITS)
    high = (middle + half).round(NANOMETRE_DIGITS)
    return Box(low, high, solid.space)


def shape_of(svoi: SVOI) -> str:
    """Return "ball", "cube", "box" or "region"."""
    if isinstance(svoi, Box):
        return "cube" if np.ptp(half_sides(svoi)) < 1e-7 else "box"
    return "ball" if isinstance(svoi, Ball) else "region"


def as_text(svoi: SVOI) -> str:
    """Return what `query` takes after --ball, --cube, --box or --region."""
    if isinstance(svoi, Region):
        return svoi.name
    if isinstance(svoi, Ball):
        values = [*svoi.center, svoi.radius]
    elif shape_of(svoi) == "cube":
        values = [*svoi.center, 2 * half_sides(svoi)[0]]
    else:
        values = [*svoi.low, *svoi.high]
    unit = 1000 if svoi.space == "atlas" else 1
    return position_text(np.round(values, 6) / unit)


def position_text(values: Iterable[float]) -> str:
    """Return numbers with commas between them, and with no needless digit."""
    texts = [f"{value:.9f}".rstrip("0").rstrip(".") for value in values]
    return ",".join(texts)


def from_text(text: str, like: Solid) -> SVOI:
    """Return the sVOI that a user typed, with the shape and space of `like`.

    Three lengths move it, four also size it, and six make a box. Text that begins with no number names a region.
    """
    text = text.strip()
    if not text:
        raise UsageError("type x,y,z or x,y,z,size, or a region's name")
    if "," not in text or text[0] not in "+-.0123456789":
        return Region(text)
    values = lengths(text.split(","), "mm" if like.space == "atlas" else "um")
    if len(values) == 3:
        return changed(like, values)
    if len(values) == 4:
        make = Ball if isinstance(like, Ball) else Box.cube
        return make(values[:3], values[3], like.space)
    if len(values) == 6:
        return Box(values[:3], values[3:], like.space)
    raise UsageError(f"an sVOI takes 3, 4 or 6 lengths with commas between them, not {len(values)}")


def length_text(micrometres: float) -> str:
    """Return a length in its handiest unit."""
    return format_length(float(micrometres)).replace("um", "\N{MICRO SIGN}m")


def caption(svoi: SVOI) -> str:
    """Return the sVOI's shape and size in a few words."""
    if isinstance(svoi, Region):
        return "whole region"
    if isinstance(svoi, Ball):
        return f"ball, radius {length_text(svoi.radius)}"
    sides = [length_text(2 * half) for half in half_sides(svoi)]
    if shape_of(svoi) == "cube":
        return f"cube, edge {sides[0]}"
    return "box, " + " \N{MULTIPLICATION SIGN} ".join(sides)
