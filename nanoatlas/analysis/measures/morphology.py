"""The shape of whole neurons: those that meet the sVOI, or with `--of somata` those whose soma is in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from nanoatlas.analysis.measure import Group, Measure, Measured
from nanoatlas.analysis.morphology.barcodes import compare_populations, profiles
from nanoatlas.analysis.morphology.tree_tables import NO_PARENT_LINKS, tree_table
from nanoatlas.analysis.panels import Column, Dots, Histogram, MeanCurves
from nanoatlas.analysis.scopes.base import Scope, shared
from nanoatlas.analysis.undefined import Undefined

GROUP = Group("morphology")

_MOST_PAIRED = 2000
_MOST_POPULATIONS = 20
_COLUMN_SUFFIXES = {"µm": "_um", "µm²": "_um2", "µm³": "_um3", "degrees": "_deg"}
_POOLINGS = {"sum": "Summed over neurons.", "max": "The highest of any neuron.", "mean": "Mean of the neurons' values."}
_NEED_RADII = ("surface_area", "volume", "diameter", "taper")


@dataclass(frozen=True)
class _TreeColumn:
    """A column of `trees`, which is a measure too. `pooling` says how the values of all neurons become one."""

    name: str
    unit: str
    pooling: str
    about: str

    @property
    def column(self) -> str:
        return self.name + _COLUMN_SUFFIXES.get(self.unit, "")

    @property
    def is_count(self) -> bool:
        return not self.unit and self.pooling != "mean"

    def as_measure(self) -> Measure:
        about = f"{self.about} {_POOLINGS[self.pooling]}"
        return Measure(self.name, GROUP.name, about, self.pooled, self.unit)

    def histogram(self) -> Histogram:
        unit = "count" if self.is_count else self.unit or "ratio"
        label = f"{self.name.replace('_', ' ')} ({unit})"
        return Histogram(Column(self.column, label), "neurons")

    def pooled(self, scope: Scope) -> Measured:
        found = trees(scope)
        table = found.value
        values = table[self.column].dropna()
        if not len(values):
            raise Undefined(self._why_undefined(table))
        note = found.note
        if len(values) < len(table):
            note = f"of the {len(values):,} of {len(table):,} neurons for which it is defined"
        value = values.agg(self.pooling)
        return Measured(int(value) if self.is_count else value, note)

    def _why_undefined(self, table: pd.DataFrame) -> str:
        if table.branches.isna().all():
            return NO_PARENT_LINKS
        if self.name in _NEED_RADII:
            return "this needs a radius at every node"
        return "the neurons have too little cable or too few forks"


_TREE_COLUMNS = (
    _TreeColumn("total_length", "µm", "sum", "Length of the neurites, without the links that leave the soma."),
    _TreeColumn("surface_area", "µm²", "sum", "Side surface of the neurites, as truncated cones."),
    _TreeColumn("volume", "µm³", "sum", "Volume of the neurites, as truncated cones."),
    _TreeColumn("stems", "", "sum", "Trees: neurites that leave the soma, and loose pieces of cable."),
    _TreeColumn("branches", "", "sum", "Sections: stretches of cable between roots, forks and tips."),
    _TreeColumn("branch_points", "", "sum", "Nodes with two or more children."),
    _TreeColumn("bifurcations", "", "sum", "Nodes with exactly two children."),
    _TreeColumn("tips", "", "sum", "Nodes with no children."),
    _TreeColumn("branch_order", "", "max", "Most forks between a root and a tip."),
    _TreeColumn("strahler_order", "", "max", "Highest Strahler order; a tip's section has 1."),
    _TreeColumn("diameter", "µm", "mean", "Diameter of the cable, weighted by length."),
    _TreeColumn("local_angle", "degrees", "mean", "Angle between the first segments after a bifurcation."),
    _TreeColumn("remote_angle", "degrees", "mean", "Angle at a bifurcation between the far ends of its two sections."),
    _TreeColumn("taper", "µm per µm", "mean", "Change of diameter along a section; negative where it thins."),
    _TreeColumn(
        "asymmetry", "", "mean", "Partition asymmetry: how unequally a bifurcation divides the sections beyond it."
    ),
    _TreeColumn("tortuosity", "", "mean", "A section's length over the distance between its ends."),
    _TreeColumn("fractal_dimension", "", "mean", "Slope of log path length on log straight distance within sections."),
    _TreeColumn("path_distance", "µm", "max", "Longest path along the cable from a root to a tip."),
    _TreeColumn("radial_distance", "µm", "max", "Straight distance from the soma to the farthest tip."),
)
_PLOTTED = (
    "total_length",
    "surface_area",
    "branch_points",
    "strahler_order",
    "remote_angle",
    "taper",
    "asymmetry",
    "fractal_dimension",
    "radial_distance",
)
_HISTOGRAMS = [column.histogram() for column in _TREE_COLUMNS if column.name in _PLOTTED]

GROUP.measures.extend(column.as_measure() for column in _TREE_COLUMNS)


@GROUP.measure(unit="µm")
def extent(scope: Scope) -> dict[str, float]:
    """Size of the box around a neuron's neurites. Mean of the neurons' values."""
    table = trees(scope).value
    return {axis: table[f"extent_{axis}_um"].mean() for axis in "xyz"}


@GROUP.measure(*_HISTOGRAMS, aliases=("morphometry",))
@shared
def trees(scope: Scope) -> Measured:
    """The tree measures of each neuron."""
    return tree_table(scope, "trees")


@GROUP.measure(Dots(Column("tips", "tips (count)"), Column("total_length_um", "length of a tree (µm)")), default=False)
def neurites(scope: Scope) -> Measured:
    """The tree measures of each axonal or dendritic tree."""
    return tree_table(scope, "neurites")


@GROUP.measure(Histogram(Column("length_um", "section length (µm)"), "sections"), default=False)
def sections(scope: Scope) -> Measured:
    """The size, order and shape of each section."""
    return tree_table(scope, "sections")


@GROUP.measure(
    MeanCurves(
        Column("crossings", "crossings (mean count per neuron)"),
        Column("radius_um", "distance from the soma (µm)"),
    )
)
def sholl(scope: Scope) -> Measured:
    """How often each neuron's cable crosses spheres around its soma."""
    return tree_table(scope, "sholl")


@GROUP.measure(
    Dots(
        Column("birth_um", "tip's distance from the root (µm)"),
        Column("death_um", "fork's distance from the root (µm)"),
        log_if_skewed=True,
    ),
    aliases=("barcode", "persistence", "tmd"),
)
@shared
def barcodes(scope: Scope) -> Measured:
    """The topological morphology descriptor: a bar for each tip, to the fork at which a farther tip takes over."""
    return tree_table(scope, "barcodes")


@shared
def _profiles(scope: Scope) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the id and the population of each neuron that has bars, and a row with the profile of its barcode."""
    bars = barcodes(scope).value
    labels = ["neuron_id", "population"]
    owners = bars.groupby(labels, sort=False, dropna=False).ngroup().to_numpy()
    _, first_bars = np.unique(owners, return_index=True)
    neurons = bars[labels].iloc[first_bars].reset_index(drop=True)
    return neurons, profiles(owners, bars.birth_um.to_numpy(), bars.death_um.to_numpy(), len(neurons))


@GROUP.measure(Histogram(Column("distance_um", "distance between barcodes (µm)"), "pairs of neurons"), default=False)
def tree_distances(scope: Scope) -> pd.DataFrame:
    """For each pair of neurons, the distance between their barcodes."""
    neurons, rows = _profiles(scope)
    if not 2 <= len(neurons) <= _MOST_PAIRED:
        raise Undefined(f"this compares 2 to {_MOST_PAIRED:,} neurons with cable, and there are {len(neurons):,}")
    first, second = np.triu_indices(len(neurons), 1)
    a = neurons.iloc[first].reset_index(drop=True)
    b = neurons.iloc[second].reset_index(drop=True)
    table = pd.concat([a.add_suffix("_a"), b.add_suffix("_b")], axis=1)
    table["distance_um"] = pdist(rows, "cityblock")
    return table


@GROUP.measure()
def population_distances(scope: Scope) -> Measured:
    """For each pair of populations, the distance between their mean barcodes, with a permutation test."""
    neurons, rows = _profiles(scope)
    populations = neurons.groupby("population").indices
    if len(populations) < 2:
        raise Undefined("this needs two populations: neurons of two types, or two folders or stores")
    largest_first = sorted(populations, key=lambda name: -len(populations[name]))
    compared = {name: populations[name] for name in sorted(largest_first[:_MOST_POPULATIONS])}
    note = ""
    if len(compared) < len(populations):
        note = f"of the largest {len(compared)} of {len(populations):,} populations"
    return Measured(compare_populations(rows, compared, scope.options.seed), note)
