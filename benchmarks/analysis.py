"""Tree measures beside NeuroM, graph algorithms beside igraph and networkx, reports, and planted layers.

python benchmarks/analysis.py trees [NEURONS | FILES...]     synthetic neurons (50), or these SWC files
python benchmarks/analysis.py graphs [NODES]                 a synthetic small world with 20 links a node (1,000)
python benchmarks/analysis.py report STORE...                the default report, as a command
python benchmarks/analysis.py planted [NEURONS [SEEDS]]      layers and minicolumns of synthetic tissue (1,000; 20)

Whatever is compared runs once to warm up, and then REPEATS times, of which the quickest counts.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import machine, run_measured, timed

import nanoatlas
from nanoatlas import Neuron, analyze
from nanoatlas.analysis.graph.communities import find_communities
from nanoatlas.analysis.graph.nulls import keeping_degrees
from nanoatlas.analysis.graph.paths import betweenness
from nanoatlas.analysis.graph.triads import count_triads
from nanoatlas.networks import Network, generate
from nanoatlas.synthetic.arbors import grow
from nanoatlas.synthetic.cells import COLUMN_SPACING, LAYERS, Patch, place_cells

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from neurom_features import FEATURES

REPEATS = 3
SWAPS_FOR_A_LINK = 3  # which leaves under 1% of the links in place, as our rewiring does
CELLS_WITH_CABLE = 20  # enough to show where the pia is
TOLERANCE = 0.1
PLANTED_THICKNESSES = np.array([layer.bottom - layer.top for layer in LAYERS])


def best_of_repeats(call: Callable[[], Any]) -> tuple[float, Any]:
    call()
    return timed(call, REPEATS)


def trees(*arguments: str) -> None:
    if arguments and not arguments[0].isdigit():
        compare_trees([Path(argument) for argument in arguments])
        return
    count = int(arguments[0]) if arguments else 50
    cells = place_cells(np.random.default_rng(0), Patch.holding(count), range(count))
    with tempfile.TemporaryDirectory() as folder:
        nanoatlas.write((grow(cell, 0) for cell in cells), folder, format="swc")
        compare_trees(sorted(Path(folder).glob("*.swc")))


def compare_trees(paths: list[Path]) -> None:
    import neurom

    def features_of(morphology: neurom.core.Morphology) -> list[float]:
        return [reduce(neurom.get(feature, morphology)) for _, feature, reduce in FEATURES]

    our_reading, neurons = best_of_repeats(partial(nanoatlas.read, paths))
    ours, found = best_of_repeats(partial(analyze, neurons, "trees"))
    their_reading, morphologies = best_of_repeats(lambda: [neurom.load_morphology(path) for path in paths])
    theirs, their_values = best_of_repeats(lambda: [features_of(morphology) for morphology in morphologies])

    table = found["trees"].set_index("neuron_id").drop(columns="population")
    shared_columns = [column for column, _, _ in FEATURES]
    our_values = table.loc[[path.stem for path in paths], shared_columns].to_numpy(float)
    differences = np.abs(our_values - their_values) / np.maximum(np.abs(their_values), 1e-4)
    worst_column = shared_columns[differences.max(axis=0).argmax()]
    node_count = sum(len(neuron.points) for neuron in neurons)
    print(f"{len(paths)} neurons, {node_count:,} nodes: {len(table.columns)} measures in {ours:.3f} s")
    print(f"  NeuroM, {len(FEATURES)} of them: {theirs:.2f} s, {theirs / ours:.0f} times as long")
    print(f"  with reading: {(theirs + their_reading) / (ours + our_reading):.0f} times as long")
    print(f"  largest relative difference: {differences.max():.1e}, in {worst_column}")


def graphs(nodes: str = "1000") -> None:
    """Each library gets the graph in its own form beforehand. We derive our matrices anew in every run."""
    import igraph
    import networkx as nx

    network = generate("small-world", {"nodes": nodes, "degree": 20, "phi": 0.2})
    pairs = np.column_stack([network.pre, network.post]).tolist()
    in_igraph = igraph.Graph(len(network), pairs, directed=True)
    in_networkx = nx.DiGraph(pairs)
    igraph_undirected = in_igraph.as_undirected()
    networkx_undirected = in_networkx.to_undirected()
    swaps = SWAPS_FOR_A_LINK * len(pairs)

    def fresh() -> Network:
        return Network(network.weights, network.ids)

    contests = {
        "Louvain": (
            lambda: find_communities(fresh()),
            igraph_undirected.community_multilevel,
            lambda: nx.community.louvain_communities(networkx_undirected, seed=0),
        ),
        "betweenness of nodes and links": (
            lambda: betweenness(fresh(), work=np.inf),
            lambda: (in_igraph.betweenness(), in_igraph.edge_betweenness()),
            lambda: (nx.betweenness_centrality(in_networkx), nx.edge_betweenness_centrality(in_networkx)),
        ),
        "triad census": (
            lambda: count_triads(fresh(), work=np.inf).census(),
            in_igraph.triad_census,
            lambda: nx.triadic_census(in_networkx),
        ),
        "one rewired graph": (
            lambda: next(keeping_degrees(fresh())),
            lambda: in_igraph.copy().rewire(swaps),
            lambda: nx.directed_edge_swap(in_networkx.copy(), nswap=swaps, max_tries=100 * swaps, seed=0),
        ),
    }
    print(f"{len(network):,} nodes, {len(pairs):,} links")
    for name, calls in contests.items():
        ours, of_igraph, of_networkx = (best_of_repeats(call)[0] for call in calls)
        print(
            f"  {name}: {ours * 1000:.1f} ms; igraph {of_igraph / ours:.1f} times as long, "
            f"networkx {of_networkx / ours:.0f} times"
        )


def report(*stores: str) -> None:
    for store in stores:
        with tempfile.TemporaryDirectory() as folder:
            page = Path(folder, "report.html")
            seconds, peak = run_measured(sys.executable, "-m", "nanoatlas", "report", store, "-o", page)
            megabytes = page.stat().st_size / 1e6
        print(f"{nanoatlas.open(store)}: {seconds:.0f} s, {peak:.2f} GB, a page of {megabytes:.1f} MB")


def planted(neurons: str = "1000", seeds: str = "20") -> None:
    """Look for layers and minicolumns in synthetic tissue, and then in the same somata placed at random."""
    patch = Patch.holding(int(neurons))
    layer_errors = []
    spacing_errors = []
    false_alarms = 0
    for seed in range(int(seeds)):
        rng = np.random.default_rng(seed)
        cells = place_cells(rng, patch, range(int(neurons)))
        tissue = [grow(cell, seed) for cell in cells[:CELLS_WITH_CABLE]]
        tissue += [bare_soma(cell.number, cell.soma, cell.radius) for cell in cells[CELLS_WITH_CABLE:]]
        found = analyze(tissue, "layers,minicolumn_spacing")
        layer_errors.append(worst_layer_error(found))
        spacing = found["minicolumn_spacing"] or np.inf
        spacing_errors.append(abs(spacing / COLUMN_SPACING - 1))

        places = rng.uniform(0, (patch.side, patch.side, PLANTED_THICKNESSES.sum()), (len(cells), 3))
        uniform = [bare_soma(cell.number, place, cell.radius) for cell, place in zip(cells, places, strict=True)]
        found = analyze(uniform, "layers,minicolumn_spacing")
        if any(value is not None for value in found.values()):
            false_alarms += 1
    print(f"{int(neurons):,} synthetic neurons, {seeds} seeds")
    print_errors("worst layer", np.array(layer_errors))
    print_errors("minicolumn spacing", np.array(spacing_errors))
    print(f"  uniform tissue: layers or minicolumns found in {false_alarms}")


def bare_soma(number: int, center: np.ndarray, radius: float) -> Neuron:
    return Neuron(str(number), soma=nanoatlas.Soma(tuple(center), radius), terminals=nanoatlas.Terminals())


def worst_layer_error(found: Any) -> float:
    layers = found["layers"]
    if layers is None or len(layers) != len(PLANTED_THICKNESSES):
        return np.inf
    return np.abs(layers.thickness_um / PLANTED_THICKNESSES - 1).max()


def print_errors(name: str, errors: np.ndarray) -> None:
    within = np.count_nonzero(errors <= TOLERANCE)
    print(f"  {name}: within 10% in {within}; median error {np.median(errors):.1%}, largest {errors.max():.1%}")


def main(choice: str = "trees", *arguments: str) -> None:
    print(machine())
    warnings.simplefilter("ignore")
    benchmarks = {"trees": trees, "graphs": graphs, "report": report, "planted": planted}
    benchmarks[choice](*arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
