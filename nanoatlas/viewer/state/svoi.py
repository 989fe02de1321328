"""Moving, resizing and describing an sVOI. Points are micrometres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nanoatlas.core.errors import UsageError
from nanoatlas.core.units import format_length, lengths
from nanoatlas.macro.atlas import Macro
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region

SMALLEST, LARGEST = 0.01, 1e6


@dataclass(frozen=True)
class Spaces:
    """Between the specimen and the atlas."""

    macro: Macro

    def convert(self, points: Any, source: str, target: str) -> np.ndarray:
        points = np.asarray(points, np.float64)
        if source == target or not points.size:
            return points
        move = self.macro.transform.forward if target == "atlas" else self.macro.transform.backward
        return move(points.reshape(-1, 3) * 1000).reshape(points.shape) / 1000

    def linear(self, near: np.ndarray, source: str, target: str) -> np.ndarray:
        """The matrix that carries short steps, around a point of the specimen."""
        if source == target:
            return np.eye(3)
        matrix = self.macro.transform.near(near * 1000).matrix[:3, :3]
        return matrix if target == "atlas" else np.linalg.inv(matrix)

    def solid(self, svoi: SVOI) -> Ball | Box:
        """The sVOI itself or, for a region, the box around it."""
        if not isinstance(svoi, Region):
            return svoi
        zone = self.macro.zone(svoi.name)
        if not len(zone.voxels):
            raise UsageError(f"{svoi.name} has no voxel in this atlas")
        low, high = zone.labels.grid.inverse.bounds(zone.voxels.min(axis=0), zone.voxels.max(axis=0) + 1)
        return Box(low / 1000, high / 1000, "atlas")


def halves(solid: Ball | Box) -> np.ndarray:
    return np.full(3, solid.radius) if isinstance(solid, Ball) else np.subtract(solid.high, solid.low) / 2


def reach(solid: Ball | Box) -> float:
    """From the centre to the farthest point."""
    return solid.radius if isinstance(solid, Ball) else float(np.linalg.norm(halves(solid)))


def changed(solid: Ball | Box, center: Any = None, factor: float = 1) -> Ball | Box:
    """On whole nanometres, so that the panel's text is exactly the sVOI."""
    middle = np.round(np.array(solid.center if center is None else center), 3)
    half = np.round(np.clip(halves(solid) * factor, SMALLEST, LARGEST), 3)
    if isinstance(solid, Ball):
        return Ball(middle, half[0], solid.space)
    return Box((middle - half).round(3), (middle + half).round(3), solid.space)


def shape_of(svoi: SVOI) -> str:
    if isinstance(svoi, Box):
        return "cube" if np.ptp(halves(svoi)) < 1e-7 else "box"
    return "ball" if isinstance(svoi, Ball) else "region"


def as_text(svoi: SVOI) -> str:
    """What `query` takes after --ball, --cube, --box or --region."""
    if isinstance(svoi, Region):
        return svoi.name
    shape, unit = shape_of(svoi), 1000 if svoi.space == "atlas" else 1
    values = [*svoi.center, halves(svoi)[0] * (1 if shape == "ball" else 2)]
    values = [*svoi.low, *svoi.high] if isinstance(svoi, Box) and shape == "box" else values
    return position_text(np.round(values, 6) / unit)


def position_text(values: Any) -> str:
    return ",".join(f"{value:.9f}".rstrip("0").rstrip(".") for value in values)


def from_text(text: str, like: Ball | Box) -> SVOI:
    """Three lengths move it, four also size it, six make a box, and anything without a number first is a region."""
    if not text.strip():
        raise UsageError("type x,y,z or x,y,z,size, or a region's name")
    if "," not in text or text.lstrip()[0] not in "+-.0123456789":
        return Region(text.strip())
    values = lengths(text.split(","), "mm" if like.space == "atlas" else "um")
    if len(values) == 3:
        return changed(like, values)
    if len(values) == 4:
        return (Ball if isinstance(like, Ball) else Box.cube)(values[:3], values[3], like.space)
    if len(values) == 6:
        return Box(values[:3], values[3:], like.space)
    raise UsageError(f"an sVOI takes 3, 4 or 6 lengths with commas between them, not {len(values)}")


def pretty(um: float) -> str:
    return format_length(um).replace("um", "\N{MICRO SIGN}m")


def caption(svoi: SVOI) -> str:
    if isinstance(svoi, Region):
        return "whole region"
    shape, half = shape_of(svoi), halves(svoi)
    if shape == "box":
        return "box, " + " \N{MULTIPLICATION SIGN} ".join(pretty(2 * each) for each in half)
    return f"ball, radius {pretty(half[0])}" if shape == "ball" else f"cube, edge {pretty(2 * half[0])}"


def box_edges(low: Any, high: Any) -> np.ndarray:
    """(12, 2, 3)"""
    corners = np.where(np.arange(8)[:, None] >> np.arange(3) & 1, high, low)
    return corners[[(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]]
