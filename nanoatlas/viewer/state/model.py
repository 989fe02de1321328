"""A store and a State, with all that follows from them. Each part is worked out again only if its inputs change."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.query.result import Result, ResultNumbers
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.spatial.shapes import SVOI, Ball
from nanoatlas.viewer.data import content, highlight
from nanoatlas.viewer.data.atlas import Atlas
from nanoatlas.viewer.data.highlight import Highlight, Partners
from nanoatlas.viewer.data.image import Image
from nanoatlas.viewer.data.neurons import Neurons
from nanoatlas.viewer.data.rows import Content
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.camera import Camera
from nanoatlas.viewer.state.state import COLORINGS, LISTS, Selection, State

Value = TypeVar("Value")


class Model:
    """What one viewer shows. Every front end of that viewer shares it."""

    def __init__(self, store: Store, svoi: SVOI | None = None, name: str = "", editable: bool = True) -> None:
        self.name = name
        self.editable = editable
        self.image: Image | None = None
        self.message = ""  # for the user, about the last action
        self.held: SVOI | None = None  # what stays counted and drawn while a slow drag moves only the outline
        self.clicked: np.ndarray | None = None  # where the selection was clicked
        self.walked: Selection = ()  # the neuron or circuit along whose synapses the user steps
        self.scratch: object = None  # a temporary store's folder, which lasts as long as this does
        self.edits = 0  # made here, and so open to undo from here
        self.pending = ""  # an edit that waits for a click
        self._remembered: dict[str, tuple[Hashable, Any]] = {}
        self.use(store)
        self.atlas = Atlas(self.snapshot.macro)
        camera = Camera((0, 0, 0), 1)
        self.state = State(svoi or self.first_svoi, macro=camera, nano=camera)

    def use(self, store: Store) -> None:
        """Show this version of the store from now on."""
        self.store = store
        self.snapshot = snapshot_of(store)
        self.neurons = Neurons(self.snapshot)
        self.version: int = self.snapshot.manifest["version"]
        self.extent = content.extent_of(self.snapshot)

    def remember(self, name: str, key: Hashable, compute: Callable[[], Value], lasting: bool = False) -> Value:
        """Return what `compute` gives, and keep it until the key changes. A `lasting` value survives an edit."""
        key = (key, None if lasting else self.version)
        if name not in self._remembered or self._remembered[name][0] != key:
            self._remembered[name] = (key, compute())
        return self._remembered[name][1]

    # The sVOI

    @property
    def first_svoi(self) -> shapes.Solid:
        """All of a small store, or the densest part of a large one."""
        return self.remember("first sVOI", None, lambda: content.first_svoi(self.snapshot))

    @property
    def solid(self) -> shapes.Solid:
        """The sVOI itself or, for a region, the box around it."""
        svoi = self.state.svoi
        return self.remember("solid", svoi, lambda: self.atlas.solid(svoi), lasting=True)

    def center(self, space: str) -> np.ndarray:
        """Return the sVOI's centre in the space "specimen" or "atlas"."""
        return self.atlas.convert(self.solid.center, self.solid.space, space)

    def space(self, view: str) -> str:
        """Return the space in which a view is drawn."""
        return "atlas" if view == "macro" and self.atlas else "specimen"

    def stretch(self, solid: shapes.Solid, view: str) -> np.ndarray:
        """Return the matrix that carries short steps from a solid's space to a view's, around the sVOI's centre."""
        return self.atlas.linear(self.center("specimen"), solid.space, self.space(view))

    def reach(self, view: str) -> float:
        """Return the distance from the sVOI's centre to its farthest point, in a view's space."""
        longest_stretch = np.linalg.norm(self.stretch(self.solid, view), 2)
        return shapes.reach(self.solid) * float(longest_stretch)

    @property
    def holds_all(self) -> bool:
        """Whether the sVOI is a ball or a box around all of the tissue."""
        corners = self.atlas.convert(shapes.corners_of(*self.extent), "specimen", self.solid.space)
        return self.solid == self.state.svoi and shapes.holds(self.solid, corners)

    @property
    def counted(self) -> SVOI:
        """The sVOI whose counts and content are shown."""
        return self.held or self.state.svoi

    @property
    def _query(self) -> Result:
        svoi = self.counted
        of = self.state.of
        return self.remember("query", (svoi, of), lambda: self.store.query(svoi, of=of))

    @property
    def result(self) -> ResultNumbers:
        """The answer of `query` for the sVOI, by neuron numbers. All counts and lists come from it."""
        return ResultNumbers(self._query)

    def count(self, name: str) -> int:
        """Return the length of one of the sVOI's six lists."""
        if name == "synapses":
            return self._query.synapses
        if name in ("neurons", "somata"):
            return len(self.result.neurons if name == "neurons" else self.result.somata)
        return len(self.result.circuits(name)["pre"])

    @property
    def counts(self) -> dict[str, int]:
        """The length of each of the sVOI's six lists."""
        return {name: self.count(name) for name in LISTS}

    def shares(self, volume: str) -> list[tuple[str, float]]:
        """Return the "regions" or "tracts" in the sVOI, each with its share of it, largest first."""
        return self.remember(f"shares of {volume}", self.counted, lambda: self.result.shares(volume))

    # What there is to draw

    @property
    def content(self) -> Content:
        """What lies in the sVOI."""
        svoi = self.counted
        return self.remember("content", svoi, lambda: content.gather(self.snapshot, self.neurons, svoi))

    @property
    def overview(self) -> Content:
        """A sample of all the tissue, for the macro view."""
        if self.holds_all and not self.held:
            return self.remember("overview", None, lambda: self.content)
        return self.remember("overview", None, lambda: content.gather(self.snapshot, self.neurons, None))

    @property
    def whole_numbers(self) -> np.ndarray:
        """The neurons that are shown whole, in the order in which they were added."""
        ids = self.state.neurons
        return self.remember("whole numbers", ids, lambda: self.neurons.numbers(ids))

    @property
    def whole(self) -> Content:
        """The cable, somata and synapses of the neurons that are shown whole."""

        def read() -> Content:
            return highlight.whole_neurons(self.snapshot, self.neurons, self.whole_numbers)

        return self.remember("whole", self.state.neurons, read)

    @property
    def coloring(self) -> str:
        """What colours the cable. A scene may name a column that this store lacks."""
        color = self.state.color
        return color if color in COLORINGS or color in self.neurons.columns else "neuron"

    # The selection

    @property
    def highlight(self) -> Highlight:
        """What the selection lights up."""
        return self.remember("highlight", (self.state.selection, self.state.partners), self._highlight)

    def _highlight(self) -> Highlight:
        kind = self.state.selected_kind
        names = self.state.selection[1:]
        if kind in ("neuron", "terminal"):
            with_partners = self.state.partners and kind == "neuron"
            return highlight.selected_neuron(self.snapshot, self.neurons, self.neurons.number(names[0]), with_partners)
        if kind not in ("circuit", "synapse"):
            return Highlight()
        pre = self.neurons.number(names[0])
        post = self.neurons.number(names[1])
        if kind == "circuit":
            return highlight.route(self.snapshot, self.neurons, pre, post)
        return Highlight(roles={pre: "pre", post: "post"})

    def partners(self, id: str, direction: str) -> Partners:
        """Return a neuron's partners in the direction "input" or "output"."""
        number = self.neurons.number(id)
        return self.remember(direction, id, lambda: highlight.partners_of(self.snapshot, number, direction))

    def synapse_rows(self, pre: int, post: int) -> list[dict[str, Any]]:
        """Return a circuit's synapses as `export` writes them."""

        def read() -> list[dict[str, Any]]:
            return highlight.synapse_rows(self.snapshot, self.neurons, pre, post)

        return self.remember("synapse rows", (pre, post), read)

    @property
    def synapse(self) -> dict[str, Any]:
        """The selected synapse, as `export` writes it."""
        _, pre, post, id = self.state.selection
        for row in self.synapse_rows(self.neurons.number(pre), self.neurons.number(post)):
            if row["synapse_id"] == id:
                return row
        raise InputError(f"there is no synapse {id!r}")

    @property
    def spot(self) -> np.ndarray | None:
        """Where the selected synapse or terminal is, or where another selection was clicked."""
        if self.state.selected_kind == "synapse":
            pre = highlight.terminal_position(self.synapse, "pre")
            post = highlight.terminal_position(self.synapse, "post")
            return (pre + post) / 2
        if self.state.selected_kind == "terminal":
            return np.array(Ball(self.state.selection[3], 1).center)
        return self.clicked

    def check_selection(self) -> None:
        """Raise an error if the selection names something that the store lacks."""
        _ = self.highlight
        _ = self.spot
        if self.state.selected_kind == "structure":
            self.atlas.own_name(self.state.selection[1])

    def drop_stale_selection(self) -> None:
        """Select nothing, if the selection names something that the store lacks."""
        try:
            self.check_selection()
        except (InputError, UsageError):
            self.state.selection = ()
