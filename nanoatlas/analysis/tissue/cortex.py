"""A block of cortex as its somata show it: which way is down, where its layers end, and what lies at each depth."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from nanoatlas.analysis.registry import Undefined, shared
from nanoatlas.analysis.scope import Scope
from nanoatlas.analysis.tissue.layers import Strata
from nanoatlas.analysis.tissue.minicolumns import column_axis, frame
from nanoatlas.analysis.tissue.outline import Outline, tissue
from nanoatlas.core.neuron import APICAL

FEWEST = 50
_MOST = 50_000
_FINE = 4000  # bins of depth, over twice that of the somata


class Block(NamedTuple):
    strata: Strata
    outline: Outline
    share: float  # of the block's somata, that `strata` holds
    note: str


class Axis(NamedTuple):
    down: np.ndarray
    note: str


@shared
def block(scope: Scope) -> Block:
    """The largest connected piece of the sVOI's somata."""
    somata, rng = scope.somata(), np.random.default_rng([scope.options.seed, 3])
    total = len(somata.ids)
    if total < FEWEST:
        raise Undefined(f"it takes {FEWEST} somata to see layers or columns, and there are {total}")
    if total > _MOST:
        somata = somata.take(np.sort(rng.choice(total, _MOST, replace=False)))
    outline, share, note = Outline.around(somata.points, "somata"), len(somata.ids) / total, ""
    pieces = outline.pieces()
    if len(pieces) > 1 and len(pieces[1]) >= len(pieces[0]) / 10:
        somata = somata.take(pieces[0])
        outline = Outline.around(somata.points, "somata")
        note = f"of the largest piece of tissue, with {len(somata.ids) / share:,.0f} of {total:,} somata"
    inner = np.zeros(len(somata.ids), bool)
    inner[outline.mesh.simplices[outline.volumes > 0]] = True
    strata = Strata(somata.points, somata.radii, inner & ~outline.rim(), outline.sample(rng, 2**18))
    return Block(strata, outline, share, note)


def _apical_direction(scope: Scope) -> np.ndarray | None:
    """Where apical dendrites point, if they agree."""
    offsets = [
        neuron.points[neuron.types == APICAL].mean(axis=0) - neuron.soma.center
        for neuron, _ in islice(scope.members(), 200)
        if neuron.soma and (neuron.types == APICAL).any()
    ]
    mean = sum((each / np.linalg.norm(each) for each in offsets if each.any()), np.zeros(3)) / max(len(offsets), 1)
    return mean / np.linalg.norm(mean) if len(offsets) >= 5 and np.linalg.norm(mean) > 0.7 else None


@shared
def axis(scope: Scope) -> Axis:
    if (given := scope.options.down()) is not None:
        return Axis(given, "")
    try:
        strata, up = block(scope).strata, _apical_direction(scope)
    except Undefined as reason:
        raise Undefined(f"{reason}; --depth-axis names the axis for a depth profile") from None
    down, source = column_axis(strata.points, np.random.default_rng([scope.options.seed, 4])), "minicolumns"
    if down is None:
        down, source = strata.axis(), "layers"
    if down is None and up is not None:
        down, source = up, "apical dendrites"
    if down is None:
        raise Undefined("the somata show no layers or minicolumns in any direction; --depth-axis names one to use")
    if up is not None and abs(up @ down) > 0.5:
        upside_down = up @ down > 0
    else:  # the top layer of cortex is nearly empty of somata
        depths = strata.points @ down
        tenths = np.histogram(depths, 10)[0] / (
            np.histogram(strata.space @ down, 10, (depths.min(), depths.max()))[0] + 1
        )
        upside_down = tenths[0] > tenths[-1]
    down = (-down if upside_down else down) + 0.0
    return Axis(
        down, f"depth runs along {','.join(f'{each:.3g}' for each in down.round(3) + 0.0)}, estimated from {source}"
    )


class Profile(NamedTuple):
    """Sums in fine bins along the axis, within the footprint of the somata."""

    edges: np.ndarray
    sums: dict[str, np.ndarray]  # somata, volume and, where the scope has them, synapses and cable
    span: tuple[float, float]  # of the somata


@shared
def profile(scope: Scope) -> Profile:
    turn = frame(axis(scope).down).T
    try:
        outer = block(scope).strata.points @ turn
    except Undefined:
        outer = tissue(scope).points @ turn
    if len(outer) < FEWEST:
        raise Undefined("there is too little tissue here for a profile")
    walls, top, bottom = ConvexHull(outer[:, :2]).equations, outer[:, 2].min(), outer[:, 2].max()
    limits = (1.5 * top - 0.5 * bottom, 1.5 * bottom - 0.5 * top)

    def summed(parts: Iterator[tuple[np.ndarray, np.ndarray | None]]) -> np.ndarray:
        sums = np.zeros(_FINE)
        for points, weights in parts:
            points = points @ turn
            inside = (points[:, :2] @ walls[:, :2].T <= 1e-6 - walls[:, 2]).all(axis=1)
            sums += np.histogram(
                points[inside, 2], _FINE, limits, weights=None if weights is None else weights[inside]
            )[0]
        return sums

    sums = {"somata": summed(iter([(scope.somata().points, None)]))}
    with suppress(Undefined):
        sums["synapses"] = summed((points, None) for points in scope.synapse_points())
    sums["cable"] = summed(scope.segments())
    with suppress(Undefined):
        filled = tissue(scope)
        sums["volume"] = summed(iter([(filled.points, None)])) * filled.volume / len(filled.points)
    return Profile(np.linspace(*limits, _FINE + 1), sums, (top, bottom))


@shared
def boundaries(scope: Scope) -> np.ndarray:
    """Along the axis: the top of the tissue, each boundary between layers, and the bottom."""
    strata, down = block(scope).strata, axis(scope).down
    found, depths, (edges, sums, _) = strata.boundaries(down), strata.points @ down, profile(scope)
    filled = np.flatnonzero(sums["cable"] + sums.get("synapses", 0))
    limits = edges[filled[[0, -1]] + [0, 1]] if len(filled) else (np.nan, np.nan)
    gaps = np.diff(found) / np.maximum(np.histogram(depths, found)[0], 1)
    # A layer reaches a little past its last soma: to the end of the tissue if that is near, else by one mean gap.
    for end, outward in ((0, -1), (-1, 1)):
        beyond = (limits[end] - found[end]) * outward
        found[end] += outward * (max(beyond, 0) if -gaps[end] < beyond < 10 * gaps[end] else gaps[end])
    return found
