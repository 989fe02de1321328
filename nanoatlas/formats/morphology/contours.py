"""What Neurolucida and Eutectic files share: branches as runs of points, and a soma as contours."""

import math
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
OTHER_CONTOURS = "contours and labels"

_SLACK_UM = 25  # a contour is one plane of the soma, and a tree may start in another
_NOT_CABLE = -1  # in place of a type code


def names_soma(name: str) -> bool:
    """Whether a contour of this name outlines a cell body. "Somatosensory cortex" does not."""
    letters = name.lower().replace(" ", "").replace("_", "")
    return letters.startswith(("cellbody", "soma")) and "somato" not in name.lower()


@dataclass(slots=True)
class Run:
    """Consecutive points that are cable, each the child of the one before it."""

    start: int
    stop: int
    parent: int  # the point above the first, or -1
    type: int


class Marker(NamedTuple):
    label: str
    points: range


class _Body(NamedTuple):
    center: np.ndarray
    radius: float
    outline: np.ndarray

    def as_soma(self) -> Soma:
        x, y, z = self.center.tolist()
        if len(self.outline) > 1:
            return Soma((x, y, z), self.radius, "free", self.outline)
        return Soma((x, y, z), self.radius)


@dataclass
class Tracing:
    """A reader numbers a file's points as they come, and says here what each run of them is."""

    runs: list[Run] = field(default_factory=list)
    contours: list[list[range]] = field(default_factory=list)  # of somata
    markers: list[Marker] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    def extend(self, points: range, parent: int, type: int) -> int:
        """Add cable below the point `parent`, and return its last point."""
        self.runs.append(Run(points.start, points.stop, parent, type))
        return points.stop - 1

    def used_points(self, count: int) -> np.ndarray:
        """Mark the points that are cable or outline a soma."""
        is_used = np.zeros(count, bool)
        for run in self.runs:
            is_used[run.start : run.stop] = True
        for contour in self.contours:
            for points in contour:
                is_used[points.start : points.stop] = True
        return is_used

    def neuron(self, id: str, table: np.ndarray, units: Scale | None, report: Report) -> Neuron:
        """Return the neuron. `table` has x, y, z and diameter for every point of the file, in micrometres."""
        contours = [_rows_in(table, contour) for contour in self.contours if contour]
        if not self.runs and not contours:
            raise no_neuron(self._what_it_holds(), report.path)
        declared(MICROMETRES, units, report)
        for what, count in self.left_out.items():
            report.warn(None, "left-out", f"{what} that are no part of the neuron were left out ({count:,})")

        rows, parents, types = self._cable(table)
        points = table[rows, :3]
        bodies = _bodies(contours, report.path)
        is_root = parents < 0
        parents += len(bodies)  # each soma is one node, and those come first
        parents[is_root] = _nearest_body(points[is_root], bodies)
        centers = np.array([body.center for body in bodies]).reshape(-1, 3)
        soma_radii = [body.radius for body in bodies]
        return Neuron(
            id,
            np.concatenate([centers, points]),
            np.concatenate([np.full(len(bodies), -1), parents]),
            radii=np.concatenate([soma_radii, known(table[rows, 3]) / 2]),
            types=np.concatenate([np.full(len(bodies), SOMA), types]),
            soma=bodies[0].as_soma() if bodies else None,
            notes=self._marker_notes(table),
        )

    def _what_it_holds(self) -> str:
        held = Counter(markers=len(self.markers)) + self.left_out
        if not held:
            return "holds no tree and no cell body"
        return f"holds no tree and no cell body, only {' and '.join(held)}"

    def _marker_notes(self, table: np.ndarray) -> tuple[str, ...]:
        notes = []
        for label, points in self.markers:
            for place in table[points.start : points.stop].tolist():
                numbers = [f"{value:.15g}" for value in place if not math.isnan(value)]
                notes.append(f"{label}: {' '.join(numbers)}")
        return tuple(notes)

    def _cable(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the points that are nodes, and their parents and types."""
        types = np.full(len(table), _NOT_CABLE)
        parent_points = np.arange(len(table)) - 1
        same_as = np.append(np.arange(len(table)), -1)
        for run in self.runs:
            types[run.start : run.stop] = run.type
            parent_points[run.start] = run.parent
            repeats_fork = run.parent >= 0 and (table[run.start, :3] == table[run.parent, :3]).all()
            if repeats_fork:
                types[run.start] = _NOT_CABLE
                same_as[run.start] = same_as[run.parent]
        is_node = types != _NOT_CABLE
        node_of_point = np.append(np.cumsum(is_node) - 1, -1)
        parents = node_of_point[same_as[parent_points[is_node]]]
        return np.flatnonzero(is_node), parents, types[is_node]


def _rows_in(table: np.ndarray, runs: list[range]) -> np.ndarray:
    return np.concatenate([table[run.start : run.stop] for run in runs])


def _body(contour: np.ndarray) -> _Body:
    """A contour's radius is the mean distance of its points from their centre. A single point has its own diameter."""
    outline = contour[:, :3]
    center = outline.mean(axis=0).round(9)
    radius = known(contour[0, 3]) / 2
    if len(outline) > 1:
        radius = np.linalg.norm(outline - center, axis=1).mean()
    return _Body(center, round(float(radius), 6), outline)


def _bodies(contours: list[np.ndarray], path: str) -> list[_Body]:
    """Contours that lie above one another are slices of one soma."""
    groups: list[list[np.ndarray]] = []
    centers = np.empty((MAX_SOMATA, 3))
    radii = np.zeros(MAX_SOMATA)
    for contour in contours:
        body = _body(contour)
        dx, dy, dz = (centers[: len(groups)] - body.center).T
        reach = radii[: len(groups)] + np.nan_to_num(body.radius)
        is_above = (np.hypot(dx, dy) <= reach) & (np.abs(dz) <= 2 * reach + _SLACK_UM)
        group = int(is_above.argmax()) if is_above.any() else len(groups)
        if group == MAX_SOMATA:
            problem = f"has more than the limit of {MAX_SOMATA:,} cell bodies"
            raise InputError(problem, "export one neuron to a file", path, code="too-large")
        if group == len(groups):
            groups.append([])
            centers[group] = body.center
        groups[group].append(contour)
        radii[group] = np.fmax(radii[group], body.radius)
    return [_body(np.concatenate(group)) for group in groups]


def _nearest_body(roots: np.ndarray, bodies: list[_Body]) -> np.ndarray:
    """Return the soma at which each tree starts, or -1 for a tree that starts far from all."""
    nearest = np.full(len(roots), -1)
    least_distances = np.full(len(roots), np.inf)
    for number, body in enumerate(bodies):
        widest_radius = np.linalg.norm(body.outline - body.center, axis=1).max()
        reach = 2 * np.fmax(widest_radius, body.radius) + _SLACK_UM
        distances = np.linalg.norm(roots - body.center, axis=1)
        is_nearer = (distances <= reach) & (distances < least_distances)
        nearest[is_nearer] = number
        least_distances[is_nearer] = distances[is_nearer]
    return nearest


def outlined_soma(outline: np.ndarray) -> Soma:
    """Return the soma that these points lie on."""
    no_diameters = np.full(len(outline), np.nan)
    return _body(np.column_stack([outline, no_diameters])).as_soma()
