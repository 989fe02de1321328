"""A scope is what measures are taken of: some data, whole or within an sVOI, with the user's options."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.analysis.options import Options
from nanoatlas.analysis.tissue.outline import Outline
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.neuron import Neuron
from nanoatlas.macro.atlas import Macro
from nanoatlas.spatial.shapes import SVOI

T = TypeVar("T")
NM_PER_UM = 1000


class Individual(NamedTuple):
    """A neuron, and the population in which it is compared."""

    neuron: Neuron
    population: str | None


class Census(NamedTuple):
    """How many neurons have a soma, cable or a type, and how many do not."""

    cells: int
    fragments: int


@dataclass(frozen=True, eq=False)
class Somata:
    """A row for each soma. Points and radii are in um, and an unknown radius is NaN."""

    ids: np.ndarray
    points: np.ndarray
    radii: np.ndarray
    shapes: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: np.ndarray) -> "Somata":
        """Return some rows."""
        return Somata(self.ids[rows], self.points[rows], self.radii[rows], self.shapes[rows])


@dataclass(frozen=True, eq=False)
class Segments:
    """Parent links that meet the sVOI: their two ends in nm, and their length inside it in um."""

    starts_nm: np.ndarray
    ends_nm: np.ndarray
    lengths: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        """The middle of each link, in um."""
        return (self.starts_nm + self.ends_nm) / (2 * NM_PER_UM)


@dataclass(frozen=True, eq=False)
class Routes:
    """A batch of circuits, by what their routes are like.

    Attributes:
        lengths_um: The length of each route.
        total_length_um: Their sum.
        untraced: How many are partial, or inferred as straight lines.
        through_tract: How many pass through each tract, by its name.
        pre_region: For each, the place in `region_names` of its presynaptic neuron's region.
        post_region: The same for its postsynaptic neuron.
        region_names: The last is None, for neurons without a region.
    """

    lengths_um: np.ndarray
    total_length_um: float
    untraced: int
    through_tract: dict[str, int]
    pre_region: np.ndarray
    post_region: np.ndarray
    region_names: np.ndarray


class Scope:
    """Each kind of scope overrides what it has. Whatever else a measure asks for is undefined, for the reason `lack`.

    Where the options name some neurons, everything is of those alone, except `all_somata` and `outline`.
    """

    default_groups: tuple[str, ...]
    lack: str

    def __init__(self, name: str, svoi: SVOI | None, options: Options, macro: Macro | None = None) -> None:
        self.name = name
        self.svoi = svoi
        self.options = options
        self.macro = macro or Macro()
        self.probe = self.macro.probe(svoi)
        self.wanted: set[str] = set()  # the measures to come, so that one pass can serve them all
        self.shared_results: dict[Callable, _Attempt] = {}

    def remarks(self) -> list[str]:
        """Return what a reader needs to know of the data, in sentences."""
        return []

    def wiring_note(self) -> str:
        """Say so if `graph` and `routes` leave some of the neurons out."""
        return ""

    @property
    def census(self) -> Census:
        """The neurons that meet the sVOI, counted."""
        raise Undefined(self.lack)

    def all_somata(self) -> Somata:
        """Return every soma of the data, in the sVOI or not."""
        raise Undefined(self.lack)

    def somata(self) -> Somata:
        """Return the somata whose centre is in the sVOI."""
        raise Undefined(self.lack)

    def individuals(self) -> Iterator[Individual]:
        """Yield the neurons that meet the sVOI and have nodes, whole."""
        raise Undefined(self.lack)

    def segments(self) -> Iterator[Segments]:
        """Yield the parent links that meet the sVOI, in batches."""
        raise Undefined(self.lack)

    def segments_of(self, neuron_id: str) -> Segments:
        """Return one neuron's parent links that meet the sVOI."""
        raise Undefined(self.lack)

    def cable_length(self) -> float:
        """Return the length of cable in the sVOI, in um."""
        return float(sum(part.lengths.sum() for part in self.segments()))

    def synapse_points(self) -> Iterator[np.ndarray]:
        """Yield where the synapses in the sVOI lie, in um, in batches."""
        raise Undefined(self.lack)

    def synapse_count(self) -> int:
        """Return how many synapses lie in the sVOI."""
        raise Undefined(self.lack)

    def synapses_of_circuits(self, pairs: list[tuple[str, str]]) -> list[np.ndarray]:
        """Return for each of a few pairs of ids where its synapses in the sVOI lie, in um."""
        raise Undefined(self.lack)

    def outline(self) -> Outline:
        """Return the outline of the nodes and terminals in the sVOI and around it."""
        raise Undefined(self.lack)

    def routes(self) -> Iterator[Routes]:
        """Yield the circuits whose route meets the sVOI, in batches."""
        raise Undefined(self.lack)

    def graph(self) -> Graph:
        """Return the neurons that meet the sVOI, in id order, and all circuits among them."""
        raise Undefined(self.lack)

    def specimens(self) -> list["Scope"]:
        """Return the scope of each of several stores."""
        raise Undefined("this needs two or more stores")

    def _clipped(self, starts_nm: np.ndarray, ends_nm: np.ndarray) -> Segments:
        whole_lengths = np.linalg.norm(ends_nm - starts_nm, axis=1)
        lengths = whole_lengths * self.probe.shares(starts_nm, ends_nm)
        rows = np.flatnonzero(lengths)
        return Segments(starts_nm[rows], ends_nm[rows], lengths[rows] / NM_PER_UM)


def to_nm(points_um: np.ndarray) -> np.ndarray:
    """Return points in nm. Rounding keeps a point that lies on a wall of the sVOI there."""
    return np.round(points_um * NM_PER_UM, 5)


def parent_links(neuron: Neuron) -> tuple[np.ndarray, np.ndarray]:
    """Return both ends of each parent link, in nm. A root's has no length."""
    if not neuron.linked:
        return np.zeros((0, 3)), np.zeros((0, 3))
    points = to_nm(neuron.points)
    parent_or_self = np.where(neuron.parents < 0, np.arange(len(points)), neuron.parents)
    return points[parent_or_self], points


@dataclass
class _Attempt:
    """What a computation gave, or why it is undefined."""

    result: Any = None
    failure: Undefined | None = None


def shared(compute: Callable[[Scope], T]) -> Callable[[Scope], T]:
    """Decorate work that several measures need, so that it is done once for a scope, even if it proves undefined."""

    @wraps(compute)
    def once(scope: Scope) -> T:
        if compute not in scope.shared_results:
            try:
                scope.shared_results[compute] = _Attempt(result=compute(scope))
            except Undefined as reason:
                scope.shared_results[compute] = _Attempt(failure=reason)
        attempt = scope.shared_results[compute]
        if attempt.failure:
            raise attempt.failure
        return attempt.result

    return once
