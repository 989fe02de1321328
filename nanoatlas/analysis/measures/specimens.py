"""What several specimens in one atlas space have in common."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nanoatlas.analysis.graph.groups import wiring_between
from nanoatlas.analysis.measure import Group
from nanoatlas.analysis.panels import Column, Matrix
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.core.errors import InputError

GROUP = Group("specimens")

_Z = 1.959964  # standard deviations to either side, for a 95% interval
# The columns of one specimen's wiring whose mean and spread are given, by the name that they then take.
_AVERAGED = {"circuits": "circuits", "synapses": "synapses", "pair_probability": "probability"}


@dataclass(frozen=True, eq=False)
class _Specimen:
    """The wiring of one specimen, indexed by `pre` and `post`, and the regions in which it has neurons."""

    wiring: pd.DataFrame
    regions: set[str | None]

    @classmethod
    def of(cls, scope: Scope) -> "_Specimen":
        graph = scope.graph()
        assert graph.regions is not None
        wiring = wiring_between(graph, graph.regions).dropna(subset=["pre", "post"])
        return cls(wiring.set_index(["pre", "post"]), set(graph.regions))

    def values_at(self, pairs: pd.MultiIndex, column: str) -> np.ndarray:
        """Return a column for these pairs. It is NaN without neurons in both regions, as that says nothing of them."""
        has_pre = pairs.get_level_values("pre").isin(self.regions)
        has_post = pairs.get_level_values("post").isin(self.regions)
        values = self.wiring[column].reindex(pairs).fillna(0)
        return np.where(has_pre & has_post, values, np.nan)


@GROUP.measure(
    Matrix(Column("probability", "connected (share of specimens)"), "region"),
    Matrix(Column("mean_synapses", "synapses (mean count)"), "region"),
)
def probabilistic_connectome(scope: Scope) -> pd.DataFrame:
    """From region to region: the share of specimens with a circuit, and the mean and spread of its strength."""
    _refuse_different_atlases(scope.specimens())
    specimens = [_Specimen.of(each) for each in scope.specimens()]
    pairs = pd.concat([each.wiring for each in specimens]).index.unique().sort_values()
    if not len(pairs):
        raise Undefined("no circuit joins two neurons with a region; build the stores with --atlas")

    def by_specimen(column: str) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack([each.values_at(pairs, column) for each in specimens]))

    table = pairs.to_frame(index=False)
    circuits = by_specimen("circuits")
    table["specimens"] = circuits.count(axis=1)
    table["connected"] = (circuits > 0).sum(axis=1)
    table["probability"] = table.connected / table.specimens
    low, high = _wilson_interval(table.probability, table.specimens)
    table["probability_low"] = low
    table["probability_high"] = high
    for name, column in _AVERAGED.items():
        values = by_specimen(column)
        table[f"mean_{name}"] = values.mean(axis=1)
        table[f"sd_{name}"] = values.std(axis=1)
    return table


def _refuse_different_atlases(specimens: list[Scope]) -> None:
    store_of_atlas = {each.macro.regions.name: each.name for each in specimens if each.macro.regions}
    if len(store_of_atlas) > 1:
        listed = ", ".join(f"{atlas} in {store}" for atlas, store in store_of_atlas.items())
        raise InputError(f"the stores have different atlases: {listed}", "build them all with the same --atlas")


def _wilson_interval(share: pd.Series, count: pd.Series) -> tuple[pd.Series, pd.Series]:
    middle = share + _Z**2 / (2 * count)
    variance = share * (1 - share) / count
    half_width = _Z * np.sqrt(variance + (_Z / (2 * count)) ** 2)
    scale = 1 + _Z**2 / count
    low = (middle - half_width) / scale
    high = (middle + half_width) / scale
    return low.clip(0, 1), high.clip(0, 1)
