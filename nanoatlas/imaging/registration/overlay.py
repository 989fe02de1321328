"""The picture by which a person checks a registration."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nanoatlas.imaging.registration.scans import Scan

_PIXELS = 300
_VIEWS = {"axial": (0, 1, "R", "A"), "coronal": (0, 2, "R", "S"), "sagittal": (1, 2, "A", "S")}
_TO_LPS = np.array([-1, -1, 1])


def draw_overlay(path: Path, moved: Scan, fixed: Scan, center: np.ndarray, side: float, title: str) -> None:
    """Three sections through `center`: in two colours, and as a chequerboard across which edges should run on."""
    figure = Figure((10.5, 7.6), layout="constrained")
    steps, squares = np.linspace(-side / 2, side / 2, _PIXELS), np.arange(_PIXELS) * 10 // _PIXELS
    for column, (name, (across, up, right, top)) in zip(figure.subplots(2, 3).T, _VIEWS.items(), strict=True):
        points = center + (steps[None, :, None] * np.eye(3)[across] + steps[:, None, None] * np.eye(3)[up]) * _TO_LPS
        a, b = moved.at(points).clip(0, 1), fixed.at(points).clip(0, 1)
        column[0].imshow(np.dstack([b, a, b]), origin="lower")
        column[1].imshow(np.where((squares + squares[:, None]) % 2, a, b), "gray", vmin=0, vmax=1, origin="lower")
        column[0].set_title(f"{name}: {right} to the right, {top} up", fontsize=10)
        for axes in column:
            axes.set_axis_off()
    figure.suptitle(f"{title}\nmoving in green, fixed in magenta", parse_math=False)
    figure.savefig(path, dpi=100, format="png")
