"""`fit`: a measured connectome beside the same neurons, wired by each family that was fitted to it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandas import DataFrame, concat

from nanoatlas.core.errors import InputError
from nanoatlas.execution.runner import running
from nanoatlas.networks.network import Network
from nanoatlas.networks.outcome import Outcome
from nanoatlas.networks.settings import WholeNumber, known_name
from nanoatlas.networks.sources import GraphSource, load_placed_network, name_of
from nanoatlas.networks.wiring import structure
from nanoatlas.networks.wiring.families import FAMILIES, DistanceProfile
from nanoatlas.networks.wiring.structure import Description
from nanoatlas.spatial.shapes import SVOI

_RUNS = WholeNumber(5, 1, 1000)
_MEASURED = "measured"


def fit(
    source: GraphSource,
    svoi: SVOI | None = None,
    *,
    of: str = "neurons",
    families: Sequence[str] = tuple(FAMILIES),
    runs: int = 5,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Outcome:
    """Find how much of a connectome follows from the distance between its neurons.

    Each family of wiring is fitted to the connectome. The same neurons are then wired by it, and the mean measures of
    those synthetic graphs are set beside the measured ones.

    Args:
        source: A store or its path, or a `Network` with positions. A neuron without a soma lies at the centre of its
            nodes and terminals.
        svoi: A Ball, Box or Region. Only the store's neurons in it are fitted.
        of: Whether that means the "neurons" with any part in the sVOI, or those with their "somata" in it.
        families: Some of "fuzzy", "small-world", "gaussian" and "random".
        runs: How many graphs to draw from each fitted family.
        seed: The same seed gives the same outcome, wherever it runs.
        workers: Draw the graphs on so many local dask processes, instead of threads.
        scheduler: Draw them on the dask cluster at this address.
        progress: Whether to show a progress bar.

    Returns:
        In `summary`, each family's parameters and the share that it has `explained`. The table "measures" sets the
        graphs side by side, "runs" has each drawn graph, and "spectrum" and "lengths" are also plots.

    Raises:
        UsageError: A family is unknown, or `runs` is out of range.
        InputError: The source cannot be read, has no links, or lacks positions.

    Examples:
        >>> from nanoatlas import networks
        >>> graph = networks.generate("gaussian", {"nodes": 100})
        >>> outcome = networks.fit(graph, families=["gaussian"], runs=1)
        >>> list(outcome.summary["gaussian"])
        ['p', 'sigma', 'explained']
    """
    names = [known_name(FAMILIES, name, "family to fit") for name in families]
    runs = _RUNS.read("runs", runs)
    network = load_placed_network(source, svoi, of)
    place = name_of(source, svoi)
    if not network.links.nnz:
        raise InputError(f"{place} has no link between two neurons, so there is nothing to fit")
    if network.positions is None or np.isnan(network.positions).any():
        raise InputError("a fit needs the position of every neuron", "give x, y and z in a table, with --nodes")

    profile = DistanceProfile.of(network)
    fits = {name: FAMILIES[name].fit(profile) for name in names}
    calls: list[tuple] = [(network, _MEASURED, {}, seed, 0)]
    for name, found in fits.items():
        calls.extend((network, name, found.parameters, seed, run) for run in range(runs))
    with running(workers, scheduler, progress) as runner:
        results = iter(runner.map("wire", _wire_and_describe, calls))

    graphs = {_MEASURED: next(results)}
    drawn = {}
    summary: dict[str, Any] = {"nodes": len(network)}
    for name, found in fits.items():
        of_family = [next(results) for _ in range(runs)]
        drawn[name] = DataFrame([graph.measures for graph in of_family])
        graphs[name] = replace(of_family[0], measures=drawn[name].mean().to_dict())
        summary[name] = {**found.parameters, "explained": profile.explained(found.chances)}
    outcome = structure.side_by_side(graphs, structure.length_unit(network))
    outcome.tables["runs"] = concat(drawn, names=["graph", "run"]).reset_index()
    title = f"Synthetic wiring fitted to {place}"
    return replace(outcome, summary=summary, title=title, settings={"runs": runs, "seed": seed})


def _wire_and_describe(network: Network, family: str, parameters: dict[str, float], seed: int, run: int) -> Description:
    """Only the first graph of a family gets a spectrum, which is slow, and the lengths of its links."""
    if family != _MEASURED:
        network = FAMILIES[family].wire(network, np.random.default_rng([seed, run]), **parameters)
    if run == 0:
        return structure.describe(network, seed)
    return Description(structure.measures(network, seed), DataFrame(), np.zeros(0))
