"""What a volume holds, how densely, and in what arrangement."""

from contextlib import suppress

import numpy as np
import pandas as pd

from nanoatlas.analysis.measure import Group, Measured, join_notes
from nanoatlas.analysis.morphology.tree_tables import NO_PARENT_LINKS
from nanoatlas.analysis.panels import Bars, Column, CurveAndNull, Histogram, Steps
from nanoatlas.analysis.scopes.base import Scope, Somata, shared
from nanoatlas.analysis.tissue import cortex
from nanoatlas.analysis.tissue.minicolumns import RANDOM_PLACEMENTS, SidewaysPairs, sideways_pairs
from nanoatlas.analysis.tissue.outline import Outline, even_sample
from nanoatlas.analysis.tissue.volume import filled_by, filled_by_tissue
from nanoatlas.analysis.undefined import Undefined

GROUP = Group("tissue")

_UM3_PER_MM3 = 1e9
_SLABS = 40
_DEPTH_SLACK = 1e-6  # um
_PAIRS_STREAM = 7


@GROUP.measure(aliases=("neuron_count",))
def neurons(scope: Scope) -> int:
    """Neurons whose centre line, soma centre or a terminal is inside."""
    return cells(scope) + fragments(scope)


@GROUP.measure(aliases=("cell_count",))
def cells(scope: Scope) -> int:
    """Those neurons that have a soma, cable or a type."""
    return scope.census.cells


@GROUP.measure(aliases=("fragment_count",))
def fragments(scope: Scope) -> int:
    """The other neurons, of which only terminals are known."""
    return scope.census.fragments


@GROUP.measure(aliases=("soma_count",))
def somata(scope: Scope) -> int:
    """Somata whose centre is inside."""
    return len(scope.somata())


@GROUP.measure(aliases=("synapse_count",))
@shared
def synapses(scope: Scope) -> int:
    """Synapses inside."""
    return scope.synapse_count()


@GROUP.measure(unit="µm", aliases=("cable", "cable_um"))
@shared
def cable_length(scope: Scope) -> float:
    """Length of all parent links, clipped to the sVOI."""
    length = scope.cable_length()
    if not length:
        are_linked = {each.neuron.linked for each in scope.individuals()}
        if are_linked == {False}:
            raise Undefined(NO_PARENT_LINKS)
    return length


@GROUP.measure(unit="µm³")
def tissue_volume(scope: Scope) -> float:
    """The part of the sVOI that nodes and terminals fill."""
    return filled_by_tissue(scope).volume


@GROUP.measure(unit="per mm³", aliases=("soma_density",))
def neuron_density(scope: Scope) -> Measured:
    """Somata, over the part of the sVOI that somata fill."""
    volume = 0.0
    with suppress(Undefined):
        points = even_sample([scope.all_somata().points])
        volume = filled_by(Outline.around(points, "somata"), scope).volume
    note = ""
    if not volume:
        volume = tissue_volume(scope)
        note = "over the tissue volume, as somata outline none here"
    return Measured(somata(scope) / volume * _UM3_PER_MM3, note)


@GROUP.measure(unit="per µm³")
def synapse_density(scope: Scope) -> float:
    """Synapses, over the tissue volume."""
    return synapses(scope) / tissue_volume(scope)


@GROUP.measure(unit="µm per µm³")
def cable_density(scope: Scope) -> float:
    """Cable length, over the tissue volume."""
    return cable_length(scope) / tissue_volume(scope)


def _some_somata(scope: Scope) -> Somata:
    found = scope.somata()
    if not len(found):
        raise Undefined("there is no soma here")
    return found


@GROUP.measure(unit="µm")
def soma_radius(scope: Scope) -> float:
    """Mean radius of the somata that have one."""
    radii = _some_somata(scope).radii
    if np.isnan(radii).all():
        raise Undefined("no soma here has a radius")
    return float(np.nanmean(radii))


@GROUP.measure(Histogram(Column("radius_um", "soma radius (µm)"), "somata"), aliases=("soma_size",))
def soma_sizes(scope: Scope) -> pd.DataFrame:
    """Each soma's shape and radius, with the surface and volume of a sphere of that radius."""
    found = _some_somata(scope)
    table = pd.DataFrame({"neuron_id": found.ids, "shape": found.shapes, "radius_um": found.radii})
    table["surface_um2"] = 4 * np.pi * found.radii**2
    table["volume_um3"] = 4 / 3 * np.pi * found.radii**3
    return table


@GROUP.measure(Bars(Column("somata", "somata (count)"), Column("shape", "shape")), aliases=("soma_shape",))
def soma_shapes(scope: Scope) -> pd.DataFrame:
    """How many somata have each shape, and their radii."""
    radii = soma_sizes(scope).groupby("shape", dropna=False).radius_um
    return radii.agg(somata="size", mean_radius_um="mean", sd_radius_um="std").reset_index()


def _depth_note(scope: Scope) -> str:
    """Say which way depth runs, and which piece of tissue was taken."""
    of_axis = cortex.depth_axis(scope).note
    try:
        return join_notes(of_axis, cortex.patch(scope).note)
    except Undefined:
        return of_axis


def _by_depth(column: str, label: str) -> Steps:
    return Steps(Column(column, label), "top_um", "bottom_um", "depth (µm)")


@GROUP.measure(
    _by_depth("somata_per_mm3", "somata (per mm³)"),
    _by_depth("synapses_per_um3", "synapses (per µm³)"),
    _by_depth("cable_um_per_um3", "cable (µm per µm³)"),
)
def depth_profile(scope: Scope) -> Measured:
    """Somata, synapses and cable by depth, within the footprint of the somata."""
    profile = cortex.depth_profile(scope)
    cuts = _slab_cuts(scope, profile)
    depths = profile.edges[cuts] - profile.edges[cuts[0]]

    def by_slab(fine: np.ndarray) -> np.ndarray:
        return np.add.reduceat(fine[: cuts[-1]], cuts[:-1])

    table = pd.DataFrame({"top_um": depths[:-1], "bottom_um": depths[1:]})
    table["volume_um3"] = np.nan if profile.volume is None else by_slab(profile.volume)
    table["somata"] = by_slab(profile.somata).astype(np.int64)
    if profile.synapses is not None:
        table["synapses"] = by_slab(profile.synapses).astype(np.int64)
    table["cable_um"] = by_slab(profile.cable)

    volume = table.volume_um3.where(table.volume_um3 > 0)
    table["somata_per_mm3"] = table.somata / volume * _UM3_PER_MM3
    if profile.synapses is not None:
        table["synapses_per_um3"] = table.synapses / volume
    table["cable_um_per_um3"] = table.cable_um / volume
    return Measured(table, _depth_note(scope))


def _slab_cuts(scope: Scope, profile: cortex.DepthProfile) -> np.ndarray:
    """Return the fine edges that part the slabs, from the top of the layers to their bottom."""
    top = profile.top
    bottom = profile.bottom
    with suppress(Undefined):
        boundaries = cortex.layer_boundaries(scope)
        top = boundaries[0]
        bottom = boundaries[-1]
    first = profile.edges.searchsorted(top - _DEPTH_SLACK) - 1
    last = profile.edges.searchsorted(bottom + _DEPTH_SLACK)
    first, last = np.clip([first, last], 0, len(profile.edges) - 1)
    return np.linspace(first, last, _SLABS + 1).round().astype(int)


@GROUP.measure(
    _by_depth("somata_per_mm3", "somata (per mm³)"),
    _by_depth("mean_radius_um", "mean soma radius (µm)"),
    aliases=("layer_thickness",),
)
def layers(scope: Scope) -> Measured:
    """Layers from the top down, where the density or the size of somata changes with depth."""
    patch = cortex.patch(scope)
    boundaries = cortex.layer_boundaries(scope)
    layer_count = len(boundaries) - 1
    if layer_count < 2:
        raise Undefined("no layers: the density and size of somata change with depth no more than by chance")
    soma_depths = patch.finder.somata @ cortex.depth_axis(scope).down
    layer_of_soma = boundaries[1:-1].searchsorted(soma_depths)
    sampled_somata = np.bincount(layer_of_soma, minlength=layer_count)
    volumes = _layer_volumes(cortex.depth_profile(scope), boundaries)

    table = pd.DataFrame({"layer": np.arange(1, layer_count + 1)})
    table["top_um"] = boundaries[:-1] - boundaries[0]
    table["bottom_um"] = boundaries[1:] - boundaries[0]
    table["thickness_um"] = np.diff(boundaries)
    table["somata"] = np.rint(sampled_somata / patch.sampled_share).astype(np.int64)
    table["somata_per_mm3"] = table.somata / volumes * _UM3_PER_MM3
    table["mean_radius_um"] = pd.Series(patch.finder.radii).groupby(layer_of_soma).mean()
    return Measured(table, _depth_note(scope))


def _layer_volumes(profile: cortex.DepthProfile, boundaries: np.ndarray) -> np.ndarray:
    """Return the volume of each layer, or NaN where it has none."""
    if profile.volume is None:
        return np.full(len(boundaries) - 1, np.nan)
    above_boundary = np.interp(boundaries, profile.edges[1:], np.cumsum(profile.volume))
    volumes = np.diff(above_boundary)
    return np.where(volumes > 0, volumes, np.nan)


@shared
def _sideways_pairs(scope: Scope) -> SidewaysPairs:
    patch = cortex.patch(scope)
    rng = np.random.default_rng([scope.options.seed, _PAIRS_STREAM])
    return sideways_pairs(patch.finder.somata, patch.outline, cortex.depth_axis(scope).down, rng)


@GROUP.measure(unit="µm")
def minicolumn_spacing(scope: Scope) -> Measured:
    """Distance between neighbouring columns of somata, if they stand out from somata placed at random."""
    spacing, score = _sideways_pairs(scope).spacing()
    how_sure = f"{score:.1f} standard deviations above {RANDOM_PLACEMENTS} random placements"
    return Measured(spacing, join_notes(how_sure, _depth_note(scope)))


@GROUP.measure(
    CurveAndNull(Column("ratio", "pairs of somata (ratio to random)"), Column("distance_um", "sideways distance (µm)"))
)
def minicolumns(scope: Scope) -> Measured:
    """Pairs of somata by their distance across the depth axis, as a multiple of those placed at random."""
    pairs = _sideways_pairs(scope)
    table = pd.DataFrame({"distance_um": pairs.distances, "ratio": pairs.ratios})
    table["null_mean"] = 1.0
    table["null_sd"] = pairs.null_sd
    return Measured(table, _depth_note(scope))
