"""A graph as a table of links and, optionally, one of nodes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.core.errors import InputError, Report, UsageError, warn_once_per_code
from nanoatlas.core.output import PathLike, refuse_existing
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.reader import Rows, read_rows
from nanoatlas.formats.tables.writer import write_table
from nanoatlas.networks.network import Network

_ENDS = (("pre", "post"), ("pre_neuron", "post_neuron"), ("source", "target"))
SUFFIXES = (".csv", ".tsv", ".parquet")
MIN_DELAY = 0.01  # ms


def link_table(network: Network) -> pa.Table:
    """`pre` and `post`, and whatever else the links differ in."""
    ids, weights = pa.array(network.ids, pa.string()), network.weights.data
    columns = {"pre": ids.take(network.pre), "post": ids.take(network.post)}
    if network.delays is not None:
        columns |= {"weight_mv": weights, "delay_ms": network.delays}
    elif (weights != 1).any():
        columns["weight"] = weights
    if network.types is not None:
        types = pa.array(network.types, pa.string())
        columns |= {"pre_type": types.take(network.pre), "post_type": types.take(network.post)}
    return pa.table(columns)


def node_table(network: Network) -> pa.Table:
    texts = {"neuron_id": network.ids, "type": network.types, "region": network.regions}
    columns = {name: pa.array(values, pa.string()) for name, values in texts.items() if values is not None}
    if network.positions is not None:
        columns |= {axis: pa.array(values) for axis, values in zip("xyz", network.positions.T, strict=False)}
    return pa.table(columns | ({"period": np.full(len(network), network.period)} if network.period else {}))


def write_links(make: Callable[[], Network], path: PathLike, nodes: PathLike | None, overwrite: bool) -> Network:
    """Write the graph that `make` gives. Names are checked first, since a graph can take minutes to grow."""
    if nodes is not None and Path(nodes).resolve() == Path(path).resolve():
        raise UsageError("the links and the nodes need a file each")
    for each in [path] if nodes is None else [path, nodes]:
        if Path(each).suffix.lower() not in SUFFIXES:
            raise UsageError(f"cannot tell the format of {each}; end its name in .csv, .tsv or .parquet")
        refuse_existing(each, overwrite)
    network = make()
    write_table([link_table(network)], path, overwrite)
    if nodes is not None:
        write_table([node_table(network)], nodes, overwrite)
    return network


def _read(path: PathLike, is_header: Callable, wanted: str, columns: Callable[[Rows], dict]) -> pd.DataFrame:
    report = Report(str(path))
    batches = read_rows(Source.of(path), is_header, wanted, report)
    parts = [pd.DataFrame(columns(rows) | {"line": rows.lines}) for rows in batches]
    warn_once_per_code(report.findings)
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["pre", "post", "id", "line"])


def _ends(names: list[str]) -> tuple[str, str] | None:
    return next((pair for pair in _ENDS if set(pair) <= set(names)), None)


def _links(rows: Rows) -> dict[str, Any]:
    names = rows.table.column_names
    pre, post = _ends(names) or _ENDS[0]
    columns = {"pre": rows.ids(pre).to_pylist(), "post": rows.ids(post).to_pylist()}
    columns |= {name: rows.text(name).to_pylist() for name in ("pre_type", "post_type") if name in names}
    if ("weight_mv" in names) != ("delay_ms" in names):
        raise InputError("has only one of weight_mv and delay_ms", "give both, or weight and route_um", rows.path, 1)
    if weight := next((name for name in ("weight_mv", "weight", "synapses") if name in names), None):
        columns["weight"] = rows.numbers(weight)
    for name, least in (("route_um", 0), ("delay_ms", MIN_DELAY)):
        if name in names:
            columns[name] = rows.numbers(name)
            rows.refuse(columns[name] < least, name, f"is under {least}", "mend it")
    return columns


def _nodes(rows: Rows) -> dict[str, Any]:
    names = rows.table.column_names
    columns = {"id": rows.ids("neuron_id").to_pylist()}
    columns |= {name: rows.text(name).to_pylist() for name in ("type", "subtype", "region") if name in names}
    numbers = (name for name in ("soma_x", "soma_y", "soma_z", "x", "y", "z", "period") if name in names)
    return columns | {name.removeprefix("soma_"): rows.numbers(name, optional=True) for name in numbers}


def _refuse(table: pd.DataFrame, bad: Any, path: PathLike, problem: str, remedy: str) -> None:
    if bad.any():
        row = table[bad].iloc[0]
        raise InputError(problem.format(**row), remedy, path, row["line"], "bad-value")


def read_links(path: PathLike, nodes: PathLike | None = None) -> Network:
    """Rows that repeat a pair add their weights. Without `nodes`, the neurons are those that the links name."""
    links = _read(path, lambda names: bool(_ends(names)), "pre and post", _links)
    if nodes is None:
        facts = pd.DataFrame({"id": sorted({*links["pre"], *links["post"]}, key=lambda name: (len(name), name))})
    else:
        facts = _read(nodes, lambda names: "neuron_id" in names, "neuron_id", _nodes)
        _refuse(facts, facts["id"].duplicated(), nodes, "lists the neuron {id!r} twice", "keep one row")
    pre, post = (pd.Index(facts["id"]).get_indexer(pd.Index(links[end])) for end in ("pre", "post"))
    remedy = "add it to the table of nodes"
    _refuse(links, (pre < 0) | (post < 0), path, "the link from {pre!r} to {post!r} has an unknown neuron", remedy)
    labels = {
        f"{name}s": facts[name].to_numpy(object, copy=True) for name in ("type", "subtype", "region") if name in facts
    }
    for name, ends in (("pre_type", pre), ("post_type", post)):
        if name in links and "type" not in facts:
            labels.setdefault("types", np.full(len(facts), "", object))[ends] = links[name]
    if timed := "delay_ms" in links:
        twice = links.duplicated(["pre", "post"])
        _refuse(links, twice, path, "has the link from {pre!r} to {post!r} twice", "give each pair one delay")
    positions = facts[axes].to_numpy() if (axes := [axis for axis in "xyz" if axis in facts]) else None
    period = float(facts["period"].max()) if "period" in facts and facts["period"].max() > 0 else None
    positions = positions % period % period if period and positions is not None else positions
    each = {"weights": links.get("weight"), "routes": links.get("delay_ms" if timed else "route_um")}
    subtypes = labels.pop("subtypes", None)
    graph = Graph.from_links(pre, post, facts["id"].tolist(), positions=positions, **each, **labels)
    return Network.of(
        graph, period=period, subtypes=subtypes, **({"routes": None, "delays": graph.routes} if timed else {})
    )
