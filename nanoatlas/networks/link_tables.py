"""A network as a table of links and, optionally, a table of nodes.

`nanoatlas.formats.tables.links` reads the links. This module adds what only models need: delays, routes and nodes.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from nanoatlas.analysis.findings import TABLE_SUFFIXES
from nanoatlas.core.errors import InputError, Report, UsageError, warn_once_per_code
from nanoatlas.core.output import PathLike, refuse_existing
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.links import LinkTable, read_link_table
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.tables.rows import Rows
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.networks.network import Network

SHORTEST_DELAY_MS = 0.01

_NODE_LABELS = ("type", "subtype", "region")
_NODE_NUMBERS = ("soma_x", "soma_y", "soma_z", "x", "y", "z", "period")


def check_outputs(path: PathLike, nodes: PathLike | None, overwrite: bool) -> None:
    """Refuse names under which `write_network` could not write both tables."""
    paths = [path]
    if nodes is not None:
        if Path(nodes).resolve() == Path(path).resolve():
            raise UsageError("the links and the nodes need a file each")
        paths.append(nodes)
    for each in paths:
        if Path(each).suffix.lower() not in TABLE_SUFFIXES:
            raise UsageError(f"cannot tell the format of {each}; end its name in .csv, .tsv or .parquet")
        refuse_existing(each, overwrite)


def write_network(network: Network, path: PathLike, nodes: PathLike | None, overwrite: bool) -> None:
    """Write the links to `path`, and the nodes to `nodes` unless that is None."""
    write_table([_link_table(network)], path, overwrite)
    if nodes is not None:
        write_table([_node_table(network)], nodes, overwrite)


def _link_table(network: Network) -> pa.Table:
    """Return `pre` and `post`, and whatever else the links differ in."""
    ids = pa.array(network.ids, pa.string())
    weights = network.weights.data
    columns = {"pre": ids.take(network.pre), "post": ids.take(network.post)}
    if network.delays is not None:
        columns["weight_mv"] = weights
        columns["delay_ms"] = network.delays
    elif (weights != 1).any():
        columns["weight"] = weights
    if network.types is not None:
        types = pa.array(network.types, pa.string())
        columns["pre_type"] = types.take(network.pre)
        columns["post_type"] = types.take(network.post)
    return pa.table(columns)


def _node_table(network: Network) -> pa.Table:
    texts = {"neuron_id": network.ids, "type": network.types, "region": network.regions}
    columns = {name: pa.array(values, pa.string()) for name, values in texts.items() if values is not None}
    if network.positions is not None:
        for axis, coordinates in zip("xyz", network.positions.T, strict=False):
            columns[axis] = pa.array(coordinates)
    if network.period:
        columns["period"] = np.full(len(network), network.period)
    return pa.table(columns)


def read_network(path: PathLike, nodes_path: PathLike | None = None) -> Network:
    """Read a network. Rows that repeat a pair add their weights. Without nodes, the neurons are those of the links."""
    links = read_link_table(path)
    pre_ids = pd.Index(links.table["pre"].cast(pa.string()).to_pandas())
    post_ids = pd.Index(links.table["post"].cast(pa.string()).to_pandas())
    if nodes_path is None:
        ids = sorted(pre_ids.append(post_ids).unique(), key=lambda name: (len(name), name))
        nodes = pd.DataFrame({"id": ids})
    else:
        nodes = _read_nodes(nodes_path)
    node_ids = pd.Index(nodes["id"])
    pre = node_ids.get_indexer(pre_ids)
    post = node_ids.get_indexer(post_ids)
    _refuse_links(links, (pre < 0) | (post < 0), "the {link} has an unknown neuron", "add it to the table of nodes")

    routes = _numbers(links, "route_um", least=0)
    delays = _delays(links, pre, post)
    period = _period(nodes)
    network = Network.from_links(
        pre,
        post,
        nodes["id"].tolist(),
        weights=_weights(links),
        routes=routes if delays is None else delays,  # which puts either in the order of the links
        positions=_positions(nodes, period),
        types=_labels(nodes, "type") if "type" in nodes else _types_of_ends(links, pre, post, len(nodes)),
        regions=_labels(nodes, "region"),
    )
    if delays is not None:
        network = replace(network, delays=network.routes, routes=None)
    return replace(network, subtypes=_labels(nodes, "subtype"), period=period)


def _refuse_links(links: LinkTable, is_bad: np.ndarray, problem: str, remedy: str) -> None:
    """Refuse the first bad row, if there is one. In `problem`, {link} stands for its two ends."""
    if not is_bad.any():
        return
    row = int(is_bad.argmax())
    pre = str(links.table["pre"][row])
    post = str(links.table["post"][row])
    problem = problem.replace("{link}", f"link from {pre!r} to {post!r}", 1)
    raise InputError(problem, remedy, links.path, int(links.lines[row]), "bad-value")


def _numbers(links: LinkTable, name: str, least: float = -np.inf) -> np.ndarray | None:
    """Return a column that must have a number of `least` or more in every row, or None if it is not there."""
    column = links.find(name)
    if column is None:
        return None
    numbers = pd.to_numeric(column.to_pandas(), errors="coerce").to_numpy(float)
    is_bad = ~np.isfinite(numbers) | (numbers < least)
    if is_bad.any():
        row = int(is_bad.argmax())
        cell = column[row].cast(pa.string()).as_py() or ""
        fault = f"is under {least}" if np.isfinite(numbers[row]) else "is not a number"
        raise InputError(f"{name} {cell!r} {fault}", "mend it", links.path, int(links.lines[row]), "bad-value")
    return numbers


def _weights(links: LinkTable) -> np.ndarray | None:
    for name in ("weight_mv", "weight"):
        weights = _numbers(links, name)
        if weights is not None:
            return weights
    return None if links.count_column is None else _numbers(links, "synapses")


def _delays(links: LinkTable, pre: np.ndarray, post: np.ndarray) -> np.ndarray | None:
    delays = _numbers(links, "delay_ms", least=SHORTEST_DELAY_MS)
    if (delays is None) != (links.find("weight_mv") is None):
        raise InputError("has only one of weight_mv and delay_ms", "give both, or weight and route_um", links.path, 1)
    if delays is not None:
        is_repeat = pd.MultiIndex.from_arrays([pre, post]).duplicated()
        _refuse_links(links, is_repeat, "has the {link} twice", "give each pair one delay")
    return delays


def _types_of_ends(links: LinkTable, pre: np.ndarray, post: np.ndarray, node_count: int) -> np.ndarray | None:
    types = None
    for name, ends in (("pre_type", pre), ("post_type", post)):
        column = links.find(name)
        if column is None:
            continue
        if types is None:
            types = np.full(node_count, "", object)
        has_type = np.asarray(column.is_valid())
        types[ends[has_type]] = column.drop_null().to_pylist()
    return types


def _read_nodes(path: PathLike) -> pd.DataFrame:
    """Return `id`, the `line` of each row, and whichever of the labels, coordinates and `period` the table has."""
    report = Report(str(path))
    batches = read_rows(Source.of(path), lambda names: "neuron_id" in names, "neuron_id", report)
    parts = [_node_rows(rows) for rows in batches]
    warn_once_per_code(report.findings)
    if not parts:
        return pd.DataFrame({"id": []}, dtype=object)
    nodes = pd.concat(parts, ignore_index=True)
    repeats = nodes[nodes["id"].duplicated()]
    if len(repeats):
        first = repeats.iloc[0]
        raise InputError(f"lists the neuron {first['id']!r} twice", "keep one row", path, first["line"], "bad-value")
    return nodes


def _node_rows(rows: Rows) -> pd.DataFrame:
    names = rows.table.column_names
    nodes = pd.DataFrame({"id": rows.ids("neuron_id").cast(pa.string()).to_pylist(), "line": rows.lines})
    for name in _NODE_LABELS:
        if name in names:
            nodes[name] = rows.text(name).to_pylist()
    for name in _NODE_NUMBERS:
        if name in names:
            nodes[name.removeprefix("soma_")] = rows.numbers(name, optional=True)
    return nodes


def _labels(nodes: pd.DataFrame, name: str) -> np.ndarray | None:
    return nodes[name].to_numpy(object, copy=True) if name in nodes else None


def _period(nodes: pd.DataFrame) -> float | None:
    if "period" in nodes and nodes["period"].max() > 0:
        return float(nodes["period"].max())
    return None


def _positions(nodes: pd.DataFrame, period: float | None) -> np.ndarray | None:
    axes = [axis for axis in "xyz" if axis in nodes]
    if not axes:
        return None
    positions = nodes[axes].to_numpy()
    if period:
        # The remainder of a tiny negative number rounds to the period itself, which the second turn makes 0.
        positions = positions % period % period
    return positions
