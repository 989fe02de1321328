"""A store and a State, with all that follows from them. Each part is worked out again only if its inputs change."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.spatial.probes import Everywhere
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region
from nanoatlas.viewer.render.camera import STANDARD, Camera, Lens, Size, point
from nanoatlas.viewer.render.colors import THEMES, Classes, Paint, Theme
from nanoatlas.viewer.state import highlight as tracing
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.content import SEGMENTS, Content, gather
from nanoatlas.viewer.state.counts import Census
from nanoatlas.viewer.state.state import State

T = TypeVar("T")
MARGIN = 1.14
_FIRST_ROWS = 12_000  # segments and terminals in the first sVOI of a large store
_OVERVIEW = 60_000
_CROWD = 30  # neurons, beyond which those without a soma in the sVOI recede


class Model:
    def __init__(self, store: Store, svoi: SVOI | None = None, name: str = "", editable: bool = True) -> None:
        self.name, self.editable, self.message = name, editable, ""
        self.held: SVOI | None = None  # what stays counted and drawn while a slow drag moves only the outline
        self.clicked: np.ndarray | None = None
        self.scratch: object = None  # a temporary store's folder, which lasts as long as this does
        self.edits = 0  # made here, and so open to undo from here
        self.pending = ""  # an edit that waits for a click
        self._memo: dict[str, tuple[Hashable, Any]] = {}
        self.use(store)
        self.spaces = shapes.Spaces(macro := self.snapshot.macro)
        self.atlases = [labels for labels in (macro.regions, macro.tracts) if labels]
        self.space = {"nano": "specimen", "macro": "atlas" if self.atlases else "specimen"}
        self.state = State(svoi or self.first_svoi(), Camera((0, 0, 0), 1), Camera((0, 0, 0), 1))
        self.reset_cameras()

    def use(self, store: Store) -> None:
        """Show this version from now on."""
        self.store, self.snapshot = store, snapshot_of(store)
        self.catalogue, self.version = self.snapshot.catalogue, self.snapshot.manifest["version"]

    def remember(self, name: str, key: Hashable, compute: Callable[[], T], lasting: bool = False) -> T:
        """Only the latest value of each name is kept. A `lasting` one survives an edit of the store."""
        key = key, lasting or self.version
        if name not in self._memo or self._memo[name][0] != key:
            self._memo[name] = key, compute()
        return self._memo[name][1]

    @property
    def theme(self) -> Theme:
        return THEMES[self.state.theme]

    @property
    def extent(self) -> np.ndarray:
        """The corners of the tissue, in micrometres."""
        corners = self.snapshot.extent
        return np.array([[-1.0] * 3, [1.0] * 3]) if corners is None else corners / 1000

    def first_svoi(self) -> Ball | Box:
        """All of a small store. In a large one, a ball in its densest part that is light enough for tubes."""
        blocks, (low, high) = self.snapshot.blocks, self.extent
        rows = sum(blocks[f"{name}_count"].astype(np.int64) for name in ("cable", "pre", "post"))
        if np.sum(rows) <= SEGMENTS:
            margin = max(0.02 * float((high - low).max()), 0.5)
            return Box(np.floor((low - margin) * 10) / 10, np.ceil((high + margin) * 10) / 10)
        block = int(np.argmax(blocks["pre_count"] + blocks["post_count"] + blocks["cable_count"] / 1e6))
        tables = [self.snapshot.block(name, block, keep=False) for name in ("cable", "pre", "post")]
        points = np.concatenate([np.column_stack([table[axis] for axis in "xyz"]) for table in tables]) / 1000
        candidates = points[:: max(len(points) // 24, 1)]
        held = min(_FIRST_ROWS, len(points) - 1)
        radii = [np.partition(np.linalg.norm(points - each, axis=1), held)[held] for each in candidates]
        return Ball(candidates[np.argmin(radii)].round(1), max(float(f"{min(radii):.2g}"), 0.1))

    @property
    def solid(self) -> Ball | Box:
        return self.remember("solid", self.state.svoi, lambda: self.spaces.solid(self.state.svoi), lasting=True)

    def center(self, space: str) -> np.ndarray:
        return self.spaces.convert(self.solid.center, self.solid.space, space)

    def stretch(self, view: str) -> np.ndarray:
        """From steps in the sVOI's own space to steps in a view's."""
        return self.spaces.linear(self.center("specimen"), self.solid.space, self.space[view])

    def reach(self, view: str) -> float:
        return shapes.reach(self.solid) * float(np.linalg.norm(self.stretch(view), 2))

    def lens(self, view: str, size: Size, camera: Camera | None = None) -> Lens:
        def axes() -> np.ndarray:
            u, _, v = np.linalg.svd(self.spaces.linear(self.extent.mean(axis=0), self.space[view], self.space["macro"]))
            return u @ v

        return Lens(camera or getattr(self.state, view), self.remember(f"{view} axes", 0, axes, lasting=True), size)

    def macro_corners(self) -> np.ndarray:
        """Of the box around the atlas's structures, or without an atlas around the tissue."""

        def corners() -> np.ndarray:
            found = []
            for labels in self.atlases:
                used = [np.flatnonzero(labels.volume.any(axis=other)) for other in ((1, 2), (0, 2), (0, 1))]
                if len(used[0]):
                    low, high = np.array([(each[0], each[-1] + 1) for each in used]).T
                    found += [corner / 1000 for corner in labels.grid.inverse.bounds(low, high)]
            return np.array([np.min(found, axis=0), np.max(found, axis=0)]) if found else self.extent

        return self.remember("corners", 0, corners, lasting=True)

    def macro_home(self) -> tuple[np.ndarray, float]:
        low, high = self.macro_corners()
        return (low + high) / 2, max(float(np.linalg.norm(high - low)) * (0.325 if self.atlases else 0.5), 1)

    def reset_cameras(self) -> None:
        flattest = ("left", "back", "top")[int(np.argmin(np.ptp(self.extent, axis=0)))]
        angles = (-112, 20) if self.atlases else STANDARD[flattest]
        focus, half = self.macro_home()
        self.state.macro = self.state.nano = Camera(point(focus), half, *angles)
        self.follow()

    def follow(self) -> None:
        """Fit the nano view to the sVOI or, where the tissue is a small part of a region, to that."""
        camera, center, half = self.state.nano, self.center("specimen"), self.reach("nano")
        if isinstance(self.solid, Box):
            corners = shapes.box_edges(self.solid.low, self.solid.high).reshape(-1, 3)
            corners = self.spaces.convert(corners, self.solid.space, "specimen")
            if isinstance(self.state.svoi, Region) and len(drawn := points_of(self, self.content)):
                corners = drawn
            center, half = self.fit("nano", corners)
        self.state.nano = Camera(point(center), half * MARGIN, camera.azimuth, camera.elevation)

    def fit(self, view: str, points: np.ndarray) -> tuple[np.ndarray, float]:
        """The focus and half side that just show these points from the present direction."""
        basis = self.lens(view, (1, 1)).basis
        seen = points @ basis.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        return (low + high) / 2 @ basis, max((high - low)[0] / 2.3, (high - low)[1] / 2, 0.5)

    @property
    def counted(self) -> SVOI:
        return self.held or self.state.svoi

    @property
    def census(self) -> Census:
        svoi, of = self.counted, self.state.of
        return self.remember("census", (svoi, of), lambda: Census(self.snapshot, svoi, of))

    @property
    def content(self) -> Content:
        def load() -> Content:
            return gather(self.snapshot, self.snapshot.macro.probe(self.counted), self.census.marks["neurons"])

        return self.remember("content", self.counted, load)

    @property
    def overview(self) -> Content:
        budget = _OVERVIEW if self.atlases else SEGMENTS
        return self.remember(
            "overview", 0, lambda: gather(self.snapshot, Everywhere(), self.catalogue.ranks >= 0, budget)
        )

    def number(self, id: str) -> int:
        return int(self.catalogue.find([id])[0])

    @property
    def trace(self) -> tracing.Trace:
        def follow() -> tracing.Trace:
            kind, *ids = self.state.selection or ("",)
            if kind == "circuit":
                return tracing.route(self.snapshot, self.number(ids[0]), self.number(ids[1]))
            if kind == "synapse":
                return tracing.Trace(roles={self.number(ids[0]): "pre", self.number(ids[1]): "post"})
            if kind in ("neuron", "terminal"):
                return tracing.whole_neuron(
                    self.snapshot, self.number(ids[0]), self.state.partners and kind == "neuron"
                )
            return tracing.Trace()

        return self.remember("trace", (self.state.selection, self.state.partners), follow)

    @property
    def synapse(self) -> dict[str, Any]:
        """The selected one's row of `export`."""
        _, pre, post, id = self.state.selection
        return self.remember(
            "synapse", id, lambda: tracing.find_synapse(self.snapshot, self.number(pre), self.number(post), id)
        )

    @property
    def spot(self) -> np.ndarray | None:
        """Where the selected synapse or terminal is, or where the selected neuron was clicked."""
        kind = self.state.selection[0] if self.state.selection else None
        if kind == "synapse":
            return np.array([(self.synapse[f"pre_{axis}"] + self.synapse[f"post_{axis}"]) / 2 for axis in "xyz"])
        if kind == "terminal":
            return np.array(Ball(self.state.selection[3], 1).center)
        return self.clicked

    def check(self) -> None:
        """Raises if the state names something that the store lacks."""
        _ = self.solid, self.census, self.trace, self.spot

    def drop_stale_selection(self) -> None:
        try:
            _ = self.trace, self.spot
        except (InputError, UsageError):
            self.state.selection = ()

    def paint(self, view: str) -> Paint:
        state, faint = self.state, np.zeros(len(self.catalogue), bool)
        by = "neuron" if self.trace.roles else state.color
        classes = self.remember("classes", (by, state.theme), lambda: Classes.of(self.catalogue, by, self.theme))
        if view == "nano" and self.census.counts["neurons"] > _CROWD and self.census.counts["somata"]:
            faint = self.census.marks["neurons"] & ~self.census.marks["somata"]
        return Paint(classes, by, self.theme, faint, self.trace.roles)


def points_of(model: Model, content: Content) -> np.ndarray:
    """Enough of what is drawn to tell its extent, in micrometres of the specimen."""
    cable, somata = content.cable, model.catalogue.somata[content.somata]
    return np.concatenate([cable["starts"], cable["ends"], somata, content.terminals["points"], content.dots]) / 1000
