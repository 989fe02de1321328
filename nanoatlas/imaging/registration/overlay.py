"""The picture by which a person checks a registration."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nanoatlas.imaging.registration.scans import Scan

_PIXELS = 300
_SQUARES = 10  # along a side of the chequerboard
_DIRECTIONS_IN_LPS = {"R": np.array([-1, 0, 0]), "A": np.array([0, -1, 0]), "S": np.array([0, 0, 1])}


@dataclass(frozen=True)
class _View:
    name: str
    right: str
    up: str


_VIEWS = (_View("axial", "R", "A"), _View("coronal", "R", "S"), _View("sagittal", "A", "S"))


def draw_overlay(path: Path, moved: Scan, fixed: Scan, center: np.ndarray, side: float, title: str) -> None:
    """Draw three sections through `center`: in two colours, and as a chequerboard across which edges should run on."""
    figure = Figure((10.5, 7.6), layout="constrained")
    offsets = np.linspace(-side / 2, side / 2, _PIXELS)
    squares = np.arange(_PIXELS) * _SQUARES // _PIXELS
    shows_moved = (squares + squares[:, None]) % 2 == 1
    for (upper, lower), view in zip(figure.subplots(2, 3).T, _VIEWS, strict=True):
        across = offsets[None, :, None] * _DIRECTIONS_IN_LPS[view.right]
        upward = offsets[:, None, None] * _DIRECTIONS_IN_LPS[view.up]
        points = center + across + upward
        green = moved.values_at(points).clip(0, 1)
        magenta = fixed.values_at(points).clip(0, 1)
        upper.imshow(np.dstack([magenta, green, magenta]), origin="lower")
        upper.set_title(f"{view.name}: {view.right} to the right, {view.up} up", fontsize=10)
        upper.set_axis_off()
        lower.imshow(np.where(shows_moved, green, magenta), "gray", vmin=0, vmax=1, origin="lower")
        lower.set_axis_off()
    figure.suptitle(f"{title}\nmoving in green, fixed in magenta", parse_math=False)
    figure.savefig(path, dpi=100, format="png")
