"""What several specimens in one atlas space have in common."""

import numpy as np
import pandas as pd

from nanoatlas.analysis import plots
from nanoatlas.analysis.measures.wiring import between
from nanoatlas.analysis.registry import Undefined, measure
from nanoatlas.analysis.scope import Scope, SpecimensScope
from nanoatlas.core.errors import InputError

_Z = 1.959964  # of a 95% interval


@measure(
    plots.matrix("region", ("probability", "connected (share of specimens)")),
    plots.matrix("region", ("mean_synapses", "synapses (mean count)")),
)
def probabilistic_connectome(scope: Scope) -> pd.DataFrame:
    """From region to region: the share of specimens with a circuit, and the mean and spread of its strength."""
    if not isinstance(scope, SpecimensScope):
        raise Undefined("this needs two or more stores")
    atlases = {each.macro.regions.name: each.name for each in scope.stores if each.macro.regions}
    if len(atlases) > 1:
        problem = "the stores have different atlases: " + ", ".join(
            f"{name} in {store}" for name, store in atlases.items()
        )
        raise InputError(problem, "build them all with the same --atlas")
    matrices, regions = [], []
    for each in scope.stores:
        graph = each.graph()
        assert graph.regions is not None
        matrices.append(between(graph, graph.regions).dropna(subset=["pre", "post"]).set_index(["pre", "post"]))
        regions.append(set(graph.regions))
    pairs = pd.concat(matrices).index.unique().sort_values()
    if not len(pairs):
        raise Undefined("no circuit joins two neurons with a region; build the stores with --atlas")
    table = pairs.to_frame(index=False)
    # A specimen without neurons in both regions says nothing of their connection.
    seen = np.column_stack([table.pre.isin(own) & table.post.isin(own) for own in regions])

    def across(column: str) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack([each[column].reindex(pairs).fillna(0) for each in matrices])).where(seen)

    count = table["specimens"] = seen.sum(axis=1)
    table["connected"] = (across("circuits") > 0).sum(axis=1)
    share = table["probability"] = table.connected / count
    middle, half = share + _Z**2 / (2 * count), _Z * np.sqrt(share * (1 - share) / count + (_Z / (2 * count)) ** 2)
    for name, end in (("low", middle - half), ("high", middle + half)):  # Wilson's interval
        table[f"probability_{name}"] = (end / (1 + _Z**2 / count)).clip(0, 1)
    for name, column in (("circuits", "circuits"), ("synapses", "synapses"), ("pair_probability", "probability")):
        table[f"mean_{name}"], table[f"sd_{name}"] = across(column).mean(axis=1), across(column).std(axis=1)
    return table
