"""What a volume holds, how densely, and in what arrangement."""

from contextlib import suppress

import numpy as np
import pandas as pd

from nanoatlas.analysis import plots
from nanoatlas.analysis.registry import Measured, Undefined, measure, shared
from nanoatlas.analysis.scope import Scope, Somata
from nanoatlas.analysis.tissue import cortex
from nanoatlas.analysis.tissue.minicolumns import NULLS, Pairs, sideways_pairs
from nanoatlas.analysis.tissue.outline import Outline, thinned, tissue

_PROFILE_BINS = 40
_DEPTH = ("top_um", "bottom_um", "depth (µm)")


@measure(aliases=("neuron_count",))
def neurons(scope: Scope) -> int:
    """Neurons whose centre line, soma centre or a terminal is inside."""
    return scope.neuron_count()


@measure(aliases=("soma_count",))
def somata(scope: Scope) -> int:
    """Somata whose centre is inside."""
    return len(scope.somata().ids)


@measure(aliases=("synapse_count",))
@shared
def synapses(scope: Scope) -> int:
    """Synapses inside."""
    return scope.synapse_count()


@measure(unit="µm", aliases=("cable", "cable_um"))
@shared
def cable_length(scope: Scope) -> float:
    """Length of all parent links, clipped to the sVOI."""
    length = scope.cable_length()
    if not length and {neuron.linked for neuron, _ in scope.members()} == {False}:
        raise Undefined("this needs parent links, and the neurons have none")
    return length


@measure(unit="µm³")
def tissue_volume(scope: Scope) -> float:
    """The part of the sVOI that nodes and terminals fill."""
    return tissue(scope).volume


@measure(unit="per mm³", aliases=("soma_density",))
def neuron_density(scope: Scope) -> Measured:
    """Somata, over the part of the sVOI that somata fill."""
    with suppress(Undefined):
        if volume := Outline.around(thinned([scope.all_somata().points]), "somata").within(scope).volume:
            return Measured(somata(scope) / volume * 1e9)
    return Measured(somata(scope) / tissue(scope).volume * 1e9, "over the tissue volume, as somata outline none here")


@measure(unit="per µm³")
def synapse_density(scope: Scope) -> float:
    """Synapses, over the tissue volume."""
    return synapses(scope) / tissue(scope).volume


@measure(unit="µm per µm³")
def cable_density(scope: Scope) -> float:
    """Cable length, over the tissue volume."""
    return cable_length(scope) / tissue(scope).volume


def _somata(scope: Scope) -> Somata:
    found = scope.somata()
    if not len(found.ids):
        raise Undefined("there is no soma here")
    return found


@measure(unit="µm")
def soma_radius(scope: Scope) -> float:
    """Mean radius of the somata that have one."""
    radii = _somata(scope).radii
    if np.isnan(radii).all():
        raise Undefined("no soma here has a radius")
    return float(np.nanmean(radii))


@measure(plots.histogram(("radius_um", "soma radius (µm)"), "somata"), aliases=("soma_size",))
def soma_sizes(scope: Scope) -> pd.DataFrame:
    """Each soma's shape and radius, with the surface and volume of a sphere of that radius."""
    ids, _, radii, shapes = _somata(scope)
    sizes = {"radius_um": radii, "surface_um2": 4 * np.pi * radii**2, "volume_um3": 4 / 3 * np.pi * radii**3}
    return pd.DataFrame({"neuron_id": ids, "shape": shapes} | sizes)


@measure(plots.bars(("shape", "shape"), ("somata", "somata (count)")), aliases=("soma_shape",))
def soma_shapes(scope: Scope) -> pd.DataFrame:
    """How many somata have each shape, and their radii."""
    radii = soma_sizes(scope).groupby("shape", dropna=False).radius_um
    return radii.agg(somata="size", mean_radius_um="mean", sd_radius_um="std").reset_index()


def _where(scope: Scope) -> str:
    notes = [cortex.axis(scope).note]
    with suppress(Undefined):
        notes.append(cortex.block(scope).note)
    return "; ".join(filter(None, notes))


@measure(
    plots.steps(*_DEPTH, ("somata_per_mm3", "somata (per mm³)")),
    plots.steps(*_DEPTH, ("synapses_per_um3", "synapses (per µm³)")),
    plots.steps(*_DEPTH, ("cable_um_per_um3", "cable (µm per µm³)")),
)
def depth_profile(scope: Scope) -> Measured:
    """Somata, synapses and cable by depth, within the footprint of the somata."""
    edges, sums, span = cortex.profile(scope)
    with suppress(Undefined):
        span = tuple(cortex.boundaries(scope)[[0, -1]])
    first, last = (edges.searchsorted([span[0] - 1e-6, span[1] + 1e-6]) - [1, 0]).clip(0, len(edges) - 1)
    cuts = np.linspace(first, last, _PROFILE_BINS + 1).round().astype(int)
    binned = {name: np.add.reduceat(values[:last], cuts[:-1]) for name, values in sums.items()}
    table = pd.DataFrame({"top_um": edges[cuts[:-1]] - edges[first], "bottom_um": edges[cuts[1:]] - edges[first]})
    table["volume_um3"] = binned.get("volume", np.nan)
    volume = table.volume_um3.where(table.volume_um3 > 0)
    for name in ("somata", "synapses"):
        if name in binned:
            table[name] = binned[name].astype(np.int64)
    table["cable_um"], table["somata_per_mm3"] = binned["cable"], table.somata / volume * 1e9
    for name in ("synapses", "cable_um"):
        if name in table:
            table[f"{name}_per_um3"] = table[name] / volume
    return Measured(table, _where(scope))


@measure(
    plots.steps(*_DEPTH, ("somata_per_mm3", "somata (per mm³)")),
    plots.steps(*_DEPTH, ("mean_radius_um", "mean soma radius (µm)")),
    aliases=("layer_thickness",),
)
def layers(scope: Scope) -> Measured:
    """Layers from the top down, where the density or the size of somata changes with depth."""
    block, down, found = cortex.block(scope), cortex.axis(scope).down, cortex.boundaries(scope)
    if len(found) < 3:
        raise Undefined("no layers: the density and size of somata change with depth no more than by chance")
    strata, depths = block.strata, found - found[0]
    table = pd.DataFrame({"layer": np.arange(1, len(found)), "top_um": depths[:-1], "bottom_um": depths[1:]})
    table["thickness_um"], own = np.diff(found), found[1:-1].searchsorted(strata.points @ down)
    table["somata"] = np.rint(np.bincount(own, minlength=len(table)) / block.share).astype(np.int64)
    edges, sums, _ = cortex.profile(scope)
    volumes = np.diff(np.interp(found, edges[1:], np.cumsum(sums.get("volume", np.zeros(len(edges) - 1)))))
    table["somata_per_mm3"] = table.somata / np.where(volumes > 0, volumes, np.nan) * 1e9
    table["mean_radius_um"] = pd.Series(strata.radii).groupby(own).mean()
    return Measured(table, _where(scope))


@shared
def _pairs(scope: Scope) -> Pairs:
    block, rng = cortex.block(scope), np.random.default_rng([scope.options.seed, 7])
    return sideways_pairs(block.strata.points, block.outline, cortex.axis(scope).down, rng)


@measure(unit="µm")
def minicolumn_spacing(scope: Scope) -> Measured:
    """Distance between neighbouring columns of somata, if they stand out from somata placed at random."""
    spacing, score = _pairs(scope).spacing()
    notes = (f"{score:.1f} standard deviations above {NULLS} random placements", _where(scope))
    return Measured(spacing, "; ".join(filter(None, notes)))


@measure(
    plots.curve(
        ("distance_um", "sideways distance (µm)"),
        ("ratio", "pairs of somata (ratio to random)"),
        ("null_mean", "null_sd"),
    )
)
def minicolumns(scope: Scope) -> Measured:
    """Pairs of somata by their distance across the depth axis, as a multiple of those placed at random."""
    distances, ratios, spreads = _pairs(scope)
    table = pd.DataFrame({"distance_um": distances, "ratio": ratios, "null_mean": 1.0, "null_sd": spreads})
    return Measured(table, _where(scope))
