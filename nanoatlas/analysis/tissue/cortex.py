"""A patch of cortex as its somata show it: which way is down, what lies at each depth, and where its layers end."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.spatial import ConvexHull

from nanoatlas.analysis.scopes.base import Scope, shared
from nanoatlas.analysis.tissue.directions import frame
from nanoatlas.analysis.tissue.layers import LayerFinder
from nanoatlas.analysis.tissue.minicolumns import column_axis
from nanoatlas.analysis.tissue.outline import Outline
from nanoatlas.analysis.tissue.volume import filled_by_tissue
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.neuron import APICAL

_FEWEST_SOMATA = 50
_MOST_SOMATA = 50_000
_VOLUME_POINTS = 2**18
_STRAY_PIECE = 10  # a second piece that is this many times smaller than the first is no reason to choose
_FINE_BINS = 4000  # of depth, over twice the depth of the somata
_ON_THE_WALL = 1e-6  # um
_NEAR_GAPS = 10  # the end of the tissue is near a layer's last soma within so many mean gaps between its somata

_NEURONS_FOR_APICALS = 200
_FEWEST_APICALS = 5
_APICAL_AGREEMENT = 0.7  # the least length of the mean of their unit vectors
_APICALS_ALONG_AXIS = 0.5  # the least cosine at which they tell the top from the bottom

_PATCH_STREAM = 3
_AXIS_STREAM = 4


@dataclass(frozen=True, eq=False)
class Patch:
    """The largest connected piece of the sVOI's somata."""

    finder: LayerFinder
    outline: Outline
    sampled_share: float  # of the patch's somata, that `finder` holds
    note: str


@dataclass(frozen=True, eq=False)
class DepthAxis:
    """The unit vector along which depth grows, and how it was found."""

    down: np.ndarray
    note: str


@dataclass(frozen=True, eq=False)
class DepthProfile:
    """Sums in fine bins of depth, within the footprint of the somata. Those that the scope lacks are None."""

    edges: np.ndarray
    somata: np.ndarray
    cable: np.ndarray
    synapses: np.ndarray | None
    volume: np.ndarray | None
    top: float  # the depth of the first soma
    bottom: float  # and of the last


@shared
def patch(scope: Scope) -> Patch:
    """Return the somata in which layers and minicolumns are sought."""
    rng = np.random.default_rng([scope.options.seed, _PATCH_STREAM])
    somata = scope.somata()
    total = len(somata)
    if total < _FEWEST_SOMATA:
        raise Undefined(f"it takes {_FEWEST_SOMATA} somata to see layers or columns, and there are {total}")
    if total > _MOST_SOMATA:
        sampled = rng.choice(total, _MOST_SOMATA, replace=False)
        somata = somata.take(np.sort(sampled))
    sampled_share = len(somata) / total

    outline = Outline.around(somata.points, "somata")
    pieces = outline.pieces()
    note = ""
    if len(pieces) > 1 and len(pieces[1]) >= len(pieces[0]) / _STRAY_PIECE:
        somata = somata.take(pieces[0])
        outline = Outline.around(somata.points, "somata")
        note = f"of the largest piece of tissue, with {len(somata) / sampled_share:,.0f} of {total:,} somata"
    volume_points = outline.sample(rng, _VOLUME_POINTS)
    finder = LayerFinder(somata.points, somata.radii, outline.interior(), volume_points)
    return Patch(finder, outline, sampled_share, note)


@shared
def depth_axis(scope: Scope) -> DepthAxis:
    """Return the axis that was given, or else that of minicolumns, of layers or of apical dendrites."""
    given = scope.options.down()
    if given is not None:
        return DepthAxis(given, "")
    try:
        finder = patch(scope).finder
        apical = _apical_direction(scope)
    except Undefined as reason:
        raise Undefined(f"{reason}; --depth-axis names the axis for a depth profile") from None
    axis, source = _estimated_axis(finder, apical, scope.options.seed)
    if _points_up(axis, finder, apical):
        axis = -axis
    down = axis + 0.0  # turns -0.0 into 0.0
    components = ",".join(f"{component:.3g}" for component in down.round(3) + 0.0)
    return DepthAxis(down, f"depth runs along {components}, estimated from {source}")


def _apical_direction(scope: Scope) -> np.ndarray | None:
    """Return where apical dendrites point, if they agree."""
    total = np.zeros(3)
    count = 0
    for neuron, _ in islice(scope.individuals(), _NEURONS_FOR_APICALS):
        is_apical = neuron.types == APICAL
        if not neuron.soma or not is_apical.any():
            continue
        count += 1
        offset = neuron.points[is_apical].mean(axis=0) - neuron.soma.center
        if offset.any():
            total += offset / np.linalg.norm(offset)
    if count < _FEWEST_APICALS:
        return None
    mean = total / count
    agreement = np.linalg.norm(mean)
    return mean / agreement if agreement > _APICAL_AGREEMENT else None


def _estimated_axis(finder: LayerFinder, apical: np.ndarray | None, seed: int) -> tuple[np.ndarray, str]:
    """Return the axis, pointing up or down, and what showed it."""
    axis = column_axis(finder.somata, np.random.default_rng([seed, _AXIS_STREAM]))
    if axis is not None:
        return axis, "minicolumns"
    axis = finder.axis()
    if axis is not None:
        return axis, "layers"
    if apical is not None:
        return apical, "apical dendrites"
    raise Undefined("the somata show no layers or minicolumns in any direction; --depth-axis names one to use")


def _points_up(axis: np.ndarray, finder: LayerFinder, apical: np.ndarray | None) -> bool:
    """Apical dendrites point up. Without them: the top layer of cortex is nearly empty of somata."""
    if apical is not None and abs(apical @ axis) > _APICALS_ALONG_AXIS:
        return bool(apical @ axis > 0)
    depths = finder.somata @ axis
    somata_by_tenth, _ = np.histogram(depths, 10)
    volume_by_tenth, _ = np.histogram(finder.volume_points @ axis, 10, (depths.min(), depths.max()))
    density = somata_by_tenth / (volume_by_tenth + 1)
    return bool(density[0] > density[-1])


class _Prism:
    """The footprint of some points, drawn out along the depth axis to twice their depth."""

    def __init__(self, points: np.ndarray, down: np.ndarray) -> None:
        self._to_upright = frame(down).T
        upright = points @ self._to_upright
        walls = ConvexHull(upright[:, :2]).equations
        self._wall_normals = walls[:, :2].T
        self._wall_distances = _ON_THE_WALL - walls[:, 2]
        self.top = upright[:, 2].min()
        self.bottom = upright[:, 2].max()
        self.limits = (1.5 * self.top - 0.5 * self.bottom, 1.5 * self.bottom - 0.5 * self.top)

    def total(self, parts: Iterable[tuple[np.ndarray, np.ndarray | None]]) -> np.ndarray:
        """Return the sum in each fine bin of a stream of points with their weights. Weights of None are ones."""
        sums = np.zeros(_FINE_BINS)
        for points, weights in parts:
            upright = points @ self._to_upright
            behind_wall = upright[:, :2] @ self._wall_normals <= self._wall_distances
            inside = behind_wall.all(axis=1)
            weights_inside = None if weights is None else weights[inside]
            in_bin, _ = np.histogram(upright[inside, 2], _FINE_BINS, self.limits, weights=weights_inside)
            sums += in_bin
        return sums

    def count(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Return how many of a stream of points lie in each fine bin."""
        return self.total((points, None) for points in parts)


@shared
def depth_profile(scope: Scope) -> DepthProfile:
    """Return what lies at each depth: within the footprint of the somata, or else within that of the tissue."""
    down = depth_axis(scope).down
    try:
        extent = patch(scope).finder.somata
    except Undefined:
        extent = filled_by_tissue(scope).points
    if len(extent) < _FEWEST_SOMATA:
        raise Undefined("there is too little tissue here for a profile")
    prism = _Prism(extent, down)

    synapses = None
    with suppress(Undefined):
        synapses = prism.count(scope.synapse_points())
    volume = None
    with suppress(Undefined):
        filled = filled_by_tissue(scope)
        volume = prism.count([filled.points]) * filled.volume / len(filled.points)
    return DepthProfile(
        edges=np.linspace(*prism.limits, _FINE_BINS + 1),
        somata=prism.count([scope.somata().points]),
        cable=prism.total((part.middles, part.lengths) for part in scope.segments()),
        synapses=synapses,
        volume=volume,
        top=prism.top,
        bottom=prism.bottom,
    )


@shared
def layer_boundaries(scope: Scope) -> np.ndarray:
    """Return the depths of the top of the tissue, of each boundary between layers, and of the bottom."""
    finder = patch(scope).finder
    down = depth_axis(scope).down
    boundaries = finder.boundaries(down)
    somata_in_layer, _ = np.histogram(finder.somata @ down, boundaries)
    mean_gaps = np.diff(boundaries) / np.maximum(somata_in_layer, 1)
    tissue_top, tissue_bottom = _depths_of_neuropil(depth_profile(scope))
    boundaries[0] -= _margin(boundaries[0] - tissue_top, mean_gaps[0])
    boundaries[-1] += _margin(tissue_bottom - boundaries[-1], mean_gaps[-1])
    return boundaries


def _depths_of_neuropil(profile: DepthProfile) -> tuple[float, float]:
    """Return where cable and synapses begin and end, or NaN without any."""
    holds_any = profile.cable > 0
    if profile.synapses is not None:
        holds_any |= profile.synapses > 0
    bins = np.flatnonzero(holds_any)
    if not len(bins):
        return np.nan, np.nan
    return profile.edges[bins[0]], profile.edges[bins[-1] + 1]


def _margin(tissue_beyond: float, mean_gap: float) -> float:
    """Return how far an outer layer reaches past its last soma: to the end of the tissue if near, else one mean gap."""
    if -mean_gap < tissue_beyond < _NEAR_GAPS * mean_gap:
        return max(tissue_beyond, 0)
    return mean_gap
