"""Terminals from links to connectors, as CATMAID, navis and SWC's synapse footer list them.

A connector stands for one presynaptic site. The terminals that link to it, in whichever neuron, are partners.
"""

from collections import Counter

import numpy as np

from nanoatlas.core.neuron import Terminals

_FEWEST_ROW_NUMBERS = 10  # fewer may as well be the first connectors of a small data set


def connector_terminals(connectors: np.ndarray, points: np.ndarray, pre: np.ndarray, nodes: np.ndarray) -> Terminals:
    """Return a terminal for each link. An output that is listed once for each of its partners counts once.

    Args:
        connectors: The connector id of each link, as int64 or text. -1 and "" stand for none.
        points: The position of each link in micrometres.
        pre: True for each output.
        nodes: The row of the node that each link starts at, or -1.
    """
    listed = Terminals(points, pre, nodes=nodes, connectors=connectors)
    assert listed.connectors is not None
    rows = _without_repeated_outputs(listed)
    connectors = listed.connectors[rows]
    has_connector = listed.has_connector()[rows]
    return Terminals(
        listed.points[rows],
        listed.pre[rows],
        nodes=listed.nodes[rows],
        ids=ids_from_connectors(connectors) if has_connector.all() else None,
        connectors=connectors if has_connector.any() else None,
    )


def _without_repeated_outputs(listed: Terminals) -> np.ndarray:
    """Return the rows to keep, in the order of their first mention. The last mention of an output gives its place."""
    assert listed.connectors is not None
    may_repeat = (listed.pre & listed.has_connector()).tolist()
    links = zip(listed.connectors.tolist(), listed.nodes.tolist(), strict=True)
    row_by_key: dict[object, int] = {}
    for row, link in enumerate(links):
        key = link if may_repeat[row] else row
        row_by_key[key] = row
    return np.array(list(row_by_key.values()), np.int64)


def ids_from_connectors(connectors: np.ndarray) -> np.ndarray:
    """Return a distinct id for each terminal: its connector's, with -2, -3, ... for further links to the same one."""
    names = [str(connector) for connector in connectors.tolist()]
    taken = set(names)
    if len(taken) == len(names):
        return connectors
    mentions: Counter[str] = Counter()
    ids = []
    for name in names:
        mentions[name] += 1
        if mentions[name] == 1:
            ids.append(name)
            continue
        while f"{name}-{mentions[name]}" in taken:
            mentions[name] += 1
        ids.append(f"{name}-{mentions[name]}")
    return np.array(ids, np.dtypes.StringDType())


def are_row_numbers(connectors: np.ndarray) -> bool:
    """Whether one neuron's connector ids only count its rows from 0, as they do in navis's copies of neuPrint data.

    Such ids recur in every neuron, and say nothing of partners.
    """
    if connectors.dtype.kind != "i" or len(connectors) < _FEWEST_ROW_NUMBERS:
        return False
    return np.array_equal(np.sort(connectors), np.arange(len(connectors)))
