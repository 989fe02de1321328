"""What Neurolucida and Eutectic files share: branches as runs of points, and a soma as contours."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import APICAL, AXON, DENDRITE, SOMA, Neuron, Soma
from nanoatlas.core.units import MICROMETRES, Scale
from nanoatlas.formats.morphology.fields import declared, known, no_neuron

MAX_SOMATA = 1000
TREE_TYPES = {"axon": AXON, "dendrite": DENDRITE, "apical": APICAL, "apical dendrite": APICAL}
_SLACK_UM = 25  # the contour is one plane of the soma, and a tree may start in another


def names_soma(name: str) -> bool:
    return (
        name.lower().replace(" ", "").replace("_", "").startswith(("cellbody", "soma")) and "somato" not in name.lower()
    )


class _Body(NamedTuple):
    center: np.ndarray
    radius: float
    outline: np.ndarray


@dataclass
class Tracing:
    """Readers number a file's points as they come, and say here what each run of them is."""

    runs: list[tuple[int, int, int, int]] = field(default_factory=list)  # start, stop, parent point, type
    contours: list[list[range]] = field(default_factory=list)  # of somata
    markers: list[tuple[str, range]] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    def extend(self, points: range, parent: int, type: int) -> int:
        """Add cable below the point `parent`, and return its last point."""
        self.runs.append((points.start, points.stop, parent, type))
        return points.stop - 1

    def neuron(self, id: str, table: np.ndarray, units: Scale | None, report: Report) -> Neuron:
        """`table` has x, y, z and diameter for every point of the file, in micrometres."""
        contours = [np.concatenate([table[run.start : run.stop] for run in runs]) for runs in self.contours if runs]
        if not self.runs and not contours:
            held = Counter(markers=len(self.markers)) + self.left_out
            raise no_neuron(
                f"holds no tree and no cell body{', only ' if held else ''}{' and '.join(held)}", report.path
            )
        declared(MICROMETRES, units, report)
        for what, count in self.left_out.items():
            report.warn(None, "left-out", f"{what} that are no part of the neuron were left out ({count:,})")
        rows, parents, types = self._cable(table)
        bodies = _bodies(contours, report.path)
        centers = np.array([body.center for body in bodies]).reshape(-1, 3)
        points = table[rows, :3]
        parents = np.where(parents < 0, -1, parents + len(bodies))
        if bodies and len(roots := np.flatnonzero(parents < 0)):
            parents[roots] = _nearest_body(points[roots], bodies, centers)
        return Neuron(
            id,
            np.r_[centers, points],
            np.r_[np.full(len(bodies), -1), parents],
            radii=np.r_[[body.radius for body in bodies], known(table[rows, 3]) / 2],
            types=np.r_[np.full(len(bodies), SOMA), types],
            soma=_soma(bodies[0]) if bodies else None,
            notes=tuple(
                f"{name}: {' '.join(f'{value:.15g}' for value in point if value == value)}"
                for name, run in self.markers
                for point in table[run.start : run.stop].tolist()
            ),
        )

    def _cable(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points that are nodes, and their parents and types."""
        types, parents = np.full(len(table), -1), np.arange(-1, len(table) - 1)
        same_as = np.r_[np.arange(len(table)), -1]
        for start, stop, parent, type in self.runs:
            types[start:stop], parents[start] = type, parent
            if parent >= 0 and (table[start, :3] == table[parent, :3]).all():  # a branch may repeat its fork
                types[start], same_as[start] = -1, same_as[parent]
        rows = np.flatnonzero(types >= 0)
        return rows, np.r_[np.cumsum(types >= 0) - 1, -1][same_as[parents[rows]]], types[rows]


def _body(outline: np.ndarray) -> _Body:
    center = outline[:, :3].mean(axis=0).round(9)
    radius = np.linalg.norm(outline[:, :3] - center, axis=1).mean() if len(outline) > 1 else known(outline[0, 3]) / 2
    return _Body(center, round(float(radius), 6), outline[:, :3])


def _bodies(contours: list[np.ndarray], path: str) -> list[_Body]:
    """Contours that lie above one another are slices of one soma."""
    groups: list[list[np.ndarray]] = []
    centers, radii = np.empty((MAX_SOMATA, 3)), np.empty(MAX_SOMATA)
    for contour in contours:
        center, radius, _ = _body(contour)
        offsets, reach = centers[: len(groups)] - center, radii[: len(groups)] + np.nan_to_num(radius)
        near = (np.hypot(*offsets.T[:2]) <= reach) & (np.abs(offsets[:, 2]) <= 2 * reach + _SLACK_UM)
        group = int(np.argmax(np.r_[near, True]))
        if group == MAX_SOMATA:
            problem = f"has more than the limit of {MAX_SOMATA:,} cell bodies"
            raise InputError(problem, "export one neuron to a file", path, code="too-large")
        if group == len(groups):
            groups.append([])
            centers[group], radii[group] = center, 0
        groups[group].append(contour)
        radii[group] = np.fmax(radii[group], radius)
    return [_body(np.concatenate(group)) for group in groups]


def _nearest_body(roots: np.ndarray, bodies: list[_Body], centers: np.ndarray) -> np.ndarray:
    """The soma at which each tree starts, or -1 for a tree that starts far from all."""
    nearest, least = np.full(len(roots), -1), np.full(len(roots), np.inf)
    for number, body in enumerate(bodies):
        reach = 2 * np.fmax(np.linalg.norm(body.outline - body.center, axis=1).max(), body.radius) + _SLACK_UM
        distances = np.linalg.norm(roots - centers[number], axis=1)
        better = (distances <= reach) & (distances < least)
        nearest[better], least[better] = number, distances[better]
    return nearest


def _soma(body: _Body) -> Soma:
    x, y, z = body.center.tolist()
    return Soma((x, y, z), body.radius, "free", body.outline) if len(body.outline) > 1 else Soma((x, y, z), body.radius)


def outlined_soma(outline: np.ndarray) -> Soma:
    return _soma(_body(np.c_[outline, np.full(len(outline), np.nan)]))
