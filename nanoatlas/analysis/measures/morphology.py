"""The shape of whole neurons: those that meet the sVOI, or with `--of somata` those whose soma is in it."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from nanoatlas.analysis import plots
from nanoatlas.analysis.morphology import barcodes as bars
from nanoatlas.analysis.morphology.tree_tables import NO_LINKS, tabulate
from nanoatlas.analysis.registry import Measure, Measured, Undefined, measure, register, shared
from nanoatlas.analysis.scope import Scope

MOST_PAIRED, MOST_POPULATIONS = 2000, 20
# Each column of `trees` is a measure too: its unit, and how the neurons' values become one.
_COLUMNS = {
    "total_length_um": ("µm", "sum", "Length of the neurites, without the links that leave the soma."),
    "surface_area_um2": ("µm²", "sum", "Side surface of the neurites, as truncated cones."),
    "volume_um3": ("µm³", "sum", "Volume of the neurites, as truncated cones."),
    "stems": ("", "sum", "Trees: neurites that leave the soma, and fragments."),
    "branches": ("", "sum", "Sections: stretches of cable between roots, forks and tips."),
    "branch_points": ("", "sum", "Nodes with two or more children."),
    "bifurcations": ("", "sum", "Nodes with exactly two children."),
    "tips": ("", "sum", "Nodes with no children."),
    "branch_order": ("", "max", "Most forks between a root and a tip."),
    "strahler_order": ("", "max", "Highest Strahler order; a tip's section has 1."),
    "diameter_um": ("µm", "mean", "Diameter of the cable, weighted by length."),
    "local_angle_deg": ("degrees", "mean", "Angle between the first segments after a bifurcation."),
    "remote_angle_deg": ("degrees", "mean", "Angle at a bifurcation between the far ends of its two sections."),
    "taper": ("µm per µm", "mean", "Change of diameter along a section; negative where it thins."),
    "asymmetry": ("", "mean", "Partition asymmetry: how unequally a bifurcation divides the sections beyond it."),
    "tortuosity": ("", "mean", "A section's length over the distance between its ends."),
    "fractal_dimension": ("", "mean", "Slope of log path length on log straight distance within sections."),
    "path_distance_um": ("µm", "max", "Longest path along the cable from a root to a tip."),
    "radial_distance_um": ("µm", "max", "Straight distance from the soma to the farthest tip."),
}
_OVER = {"sum": "Summed over neurons.", "max": "The highest of any neuron.", "mean": "Mean of the neurons' values."}


def _name(column: str) -> str:
    return column.rpartition("_")[0] if column.endswith(("_um", "_um2", "_um3", "_deg")) else column


def _spread(column: str) -> plots.Panel:
    unit = _COLUMNS[column][0] or ("ratio" if _COLUMNS[column][1] == "mean" else "count")
    return plots.histogram((column, f"{_name(column).replace('_', ' ')} ({unit})"), "neurons")


def _overall(column: str, scope: Scope) -> Measured:
    table, note, _ = trees(scope)
    values = table[column].dropna()
    radii = column in ("surface_area_um2", "volume_um3", "diameter_um", "taper")
    if not len(values):
        lack = "this needs a radius at every node" if radii else "the neurons have too little cable or too few forks"
        raise Undefined(NO_LINKS if table.branches.isna().all() else lack)
    if len(values) < len(table):
        note = f"of the {len(values):,} of {len(table):,} neurons for which it is defined"
    value = values.agg(_COLUMNS[column][1])
    return Measured(int(value) if not _COLUMNS[column][0] and _COLUMNS[column][1] != "mean" else value, note)


for _column, (_unit, _how, _about) in _COLUMNS.items():
    register(Measure(_name(_column), "morphology", f"{_about} {_OVER[_how]}", partial(_overall, _column), _unit))


@measure(unit="µm")
def extent(scope: Scope) -> dict[str, float]:
    """Size of the box around a neuron's neurites. Mean of the neurons' values."""
    return {axis: trees(scope).value[f"extent_{axis}_um"].mean() for axis in "xyz"}


_PLOTTED = ("total_length_um", "surface_area_um2", "branch_points", "strahler_order", "remote_angle_deg", "taper")


@measure(*map(_spread, (*_PLOTTED, "asymmetry", "fractal_dimension", "radial_distance_um")), aliases=("morphometry",))
@shared
def trees(scope: Scope) -> Measured:
    """The tree measures of each neuron."""
    return tabulate(scope, "trees")


@measure(plots.dots(("total_length_um", "length of a tree (µm)"), ("tips", "tips (count)")), default=False)
def neurites(scope: Scope) -> Measured:
    """The tree measures of each axonal or dendritic tree."""
    return tabulate(scope, "neurites")


@measure(plots.histogram(("length_um", "section length (µm)"), "sections"), default=False)
def sections(scope: Scope) -> Measured:
    """The size, order and shape of each section."""
    return tabulate(scope, "sections")


@measure(
    plots.mean_curves(("radius_um", "distance from the soma (µm)"), ("crossings", "crossings (mean count per neuron)"))
)
def sholl(scope: Scope) -> Measured:
    """How often each neuron's cable crosses spheres around its soma."""
    return tabulate(scope, "sholl")


@measure(
    plots.dots(
        ("death_um", "fork's distance from the root (µm)"), ("birth_um", "tip's distance from the root (µm)"), log=True
    ),
    aliases=("barcode", "persistence", "tmd"),
)
@shared
def barcodes(scope: Scope) -> Measured:
    """The topological morphology descriptor: a bar for each tip, to the fork at which a farther tip takes over."""
    return tabulate(scope, "barcodes")


@shared
def _profiles(scope: Scope) -> tuple[pd.DataFrame, np.ndarray]:
    table = barcodes(scope).value
    owners = table.groupby(["neuron_id", "population"], sort=False, dropna=False).ngroup().to_numpy()
    heads = table.iloc[np.unique(owners, return_index=True)[1], :2].reset_index(drop=True)
    return heads, bars.profiles(owners, table.birth_um.to_numpy(), table.death_um.to_numpy(), len(heads))


@measure(plots.histogram(("distance_um", "distance between barcodes (µm)"), "pairs of neurons"), default=False)
def tree_distances(scope: Scope) -> pd.DataFrame:
    """For each pair of neurons, the distance between their barcodes."""
    heads, rows = _profiles(scope)
    if not 2 <= len(heads) <= MOST_PAIRED:
        raise Undefined(f"this compares 2 to {MOST_PAIRED:,} neurons with cable, and there are {len(heads):,}")
    ends = (
        heads.iloc[each].reset_index(drop=True).add_suffix(f"_{end}")
        for each, end in zip(np.triu_indices(len(heads), 1), "ab", strict=True)
    )
    return pd.concat(ends, axis=1).assign(distance_um=pdist(rows, "cityblock"))


@measure()
def population_distances(scope: Scope) -> Measured:
    """For each pair of populations, the distance between their mean barcodes, with a permutation test."""
    heads, rows = _profiles(scope)
    groups = heads.groupby("population").indices
    if len(groups) < 2:
        raise Undefined("this needs two populations: neurons of two types, or two folders or stores")
    largest = sorted(sorted(groups, key=lambda name: -len(groups[name]))[:MOST_POPULATIONS])
    compared = bars.compare(rows, {name: groups[name] for name in largest}, scope.options.seed)
    table = pd.DataFrame(compared, columns=["a", "b", "neurons_a", "neurons_b", "distance_um", "p"])
    return Measured(
        table, f"of the largest {len(largest)} of {len(groups):,} populations" * (len(largest) < len(groups))
    )
