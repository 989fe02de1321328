"""The wiring between groups of neurons, such as regions or types."""

import numpy as np
import pandas as pd

from nanoatlas.analysis.graph.model import Graph, membership, summed_by_group, with_values


def number_groups(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each label's group, and the groups' names in order. The last, None, is for no label."""
    numbers, names = pd.factorize(labels, sort=True)
    numbers = np.where(numbers < 0, len(names), numbers)
    return numbers.astype(np.int32), np.array([*names, None], object)


def wiring_between(graph: Graph, labels: np.ndarray) -> pd.DataFrame:
    """Return for each ordered pair of labels with a circuit its circuits, synapses, and share of linked pairs."""
    groups, names = number_groups(labels)
    members = membership(groups, len(names), np.int64)
    ones = with_values(graph.weights, np.ones(graph.weights.nnz, np.int8))
    circuits = summed_by_group(ones, members)
    circuits.sort_indices()
    pre, post = circuits.nonzero()

    synapses = 0
    links = 0
    if len(pre):
        synapses = summed_by_group(graph.weights, members)[pre, post]
        links = summed_by_group(graph.links, members)[pre, post]
    sizes = np.bincount(groups, minlength=len(names))
    partners = sizes[post] - (pre == post)  # a neuron and itself are no pair

    table = pd.DataFrame({"pre": names[pre], "post": names[post], "circuits": circuits.data})
    table["synapses"] = synapses
    table["pairs"] = sizes[pre] * partners
    table["probability"] = links / table.pairs
    return table
