"""Site tables, which give terminals, and neuron tables, which give types, regions and somata."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, xyz
from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import compact_ids
from nanoatlas.core.neuron import SIZES, Neuron, Soma, Terminals
from nanoatlas.core.units import MICROMETRES, Scale, to_nm, to_um, unit_nm
from nanoatlas.formats.links import repeats, rows_of
from nanoatlas.formats.sources import Source
from nanoatlas.formats.tables import Rows, read_rows
from nanoatlas.spatial.attach import nearest_nodes

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet")
_NEURON = ("neuron_id", "neuron", "skeleton_id", "cell_id")
_KIND = ("kind", "type", "prepost")
_PRE = pa.array(["pre", "presynaptic", "output", "axonal"])
_POST = pa.array(["post", "postsynaptic", "input", "dendritic"])
_FARTHEST_SITE_UM = 20_000


class Sites(NamedTuple):
    """A batch of a site table, in micrometres.

    The columns are pre, x, y, z and line; and if the table has them diameter, the SIZES, id and node (ids as given).
    """

    neurons: list[str]
    neuron: np.ndarray  # each row's place in `neurons`
    table: Table


class Facts(NamedTuple):
    """A row of a neuron table."""

    type: str | None
    subtype: str | None
    region: str | None
    soma: Soma | None
    line: int

    def apply(self, neuron: Neuron) -> None:
        neuron.type, neuron.subtype = self.type or neuron.type, self.subtype or neuron.subtype
        neuron.region, neuron.soma = self.region or neuron.region, neuron.soma or self.soma


def _first(names: list[str], choices: tuple[str, ...]) -> str | None:
    return next((name for name in choices if name in names), None)


def _length_column(names: list[str], stem: str) -> tuple[str, int | None] | None:
    """The column `stem`, or `stem_nm` and the like, with the unit that its name declares."""
    for name in names:
        if name == stem or (name.startswith(f"{stem}_") and unit_nm(name[len(stem) + 1 :])):
            return name, unit_nm(name[len(stem) + 1 :])
    return None


def _lengths(rows: Rows, stem: str, nm: float, optional: bool = False) -> np.ndarray | None:
    found = _length_column(rows.table.column_names, stem)
    return to_um(rows.numbers(found[0], optional), found[1] or nm) if found else None


def _is_site_header(names: list[str]) -> bool:
    return bool(_first(names, _NEURON) and _first(names, _KIND) and all(_length_column(names, a) for a in "xyz"))


def read_sites(source: Source, units: Scale | None, report: Report, groups: range | None = None) -> Iterator[Sites]:
    scale = units or MICROMETRES
    for rows in read_rows(source, _is_site_header, "the columns neuron_id, kind, x, y, z", report, groups):
        names = rows.table.column_names
        kinds, codes = rows.coded(column := _first(names, _KIND) or "")
        words = pc.ascii_lower(kinds.text(column))
        pre = pc.is_in(words, _PRE).to_numpy(zero_copy_only=False)
        kinds.refuse(~(pre | np.asarray(pc.is_in(words, _POST))), column, "is no kind of site", "write pre or post")
        table = {"pre": pre[codes], "line": rows.lines}
        for stem, nm in [*zip("xyz", scale, strict=True), *((size, scale[0]) for size in ("diameter", *SIZES))]:
            if (values := _lengths(rows, stem, nm, optional=stem not in "xyz")) is not None:
                table[stem] = values if stem in "xyz" else np.where(values < 0, np.nan, values)
        if column := _first(names, ("terminal_id", "site_id")) or "":
            table["id"] = _own_ids(rows, column, optional=False)
        if column := _first(names, ("node_id", "treenode_id")) or "":
            table["node"] = _own_ids(rows, column, optional=True)
        if not units and "x" in names and len(rows.lines) and np.ptp(xyz(table), axis=0).max() > _FARTHEST_SITE_UM:
            problem = "read as micrometres, its sites lie more than 20 mm apart"
            report.warn(None, "implausible-units", problem, "state the units with --units, such as nm or 8nm")
        neurons, codes = rows.coded(column := _first(names, _NEURON) or "")
        distinct = pc.dictionary_encode(neurons.ids(column))
        yield Sites(distinct.dictionary.to_pylist(), distinct.indices.to_numpy()[codes], table)


def _own_ids(rows: Rows, column: str, optional: bool) -> np.ndarray:
    """Ids of terminals or nodes, as int64 where they are numbers. An absent one is -1."""
    values = rows.table[column]
    if pa.types.is_signed_integer(values.type) and (optional or not values.null_count):
        return pc.fill_null(values, -1).to_numpy().astype(np.int64)
    text = rows.ids(column, optional)
    if not optional:
        return compact_ids(text)
    absent = pc.is_in(pc.ascii_lower(text), pa.array(["", "-1", "-1.0", "na", "nan", "none"]))
    ids = compact_ids(pc.if_else(absent, "0", pc.replace_substring_regex(text, r"^([0-9]+)[.,]0+$", r"\1")))
    return np.where(np.asarray(absent), np.array(-1).astype(ids.dtype), ids)


def site_nodes(node_ids: np.ndarray, table: Table, neuron: str, paths: np.ndarray) -> np.ndarray:
    """The row of the node that each site names, -1 where it names none. `paths` holds each site's file."""
    if "node" not in table:
        return np.full(len(table["x"]), -1)
    nodes = rows_of(node_ids, table["node"])
    for row in np.flatnonzero((nodes < 0) & (table["node"] != np.array(-1).astype(table["node"].dtype)))[:1]:
        problem = f"node {table['node'][row]} is not in neuron {neuron!r}"
        remedy = "correct it, or leave node_id empty to use the nearest cable"
        raise InputError(problem, remedy, paths[row], table["line"][row], "unknown-node")
    return nodes


def repeated_site(id: object, neuron: str, path: str | None, line: int) -> InputError:
    problem = f"terminal id {str(id)!r} occurs twice in neuron {neuron!r}"
    return InputError(problem, "give each terminal of a neuron its own id", path, line, "repeated-id")


def unknown_neuron(id: str, path: str, line: int | None) -> InputError:
    remedy = "add its file, or list it in a --neurons table if it has no skeleton, or drop its rows"
    return InputError(f"neuron {id!r} is in none of the neuron files", remedy, path, line, "unknown-neuron")


def attach_sites(neuron: Neuron, table: Table, path: str) -> None:
    """Give a neuron the terminals in its rows of a site table."""
    points, nodes = xyz(table), np.full(len(table["x"]), -1)
    if neuron.linked and len(neuron.points):
        nodes = site_nodes(neuron.node_ids, table, neuron.id, np.full(len(points), path, object))
        if len(loose := np.flatnonzero(nodes < 0)):
            nodes[loose] = nearest_nodes(to_nm(neuron.points, path), neuron.parents, to_nm(points[loose], path))
    for row, _ in repeats(table["id"]) if "id" in table else ():
        raise repeated_site(table["id"][row], neuron.id, path, table["line"][row])
    sizes = {name: table[name] for name in SIZES if name in table}
    neuron.terminals = Terminals(
        points, table["pre"], diameters=table.get("diameter"), nodes=nodes, ids=table.get("id"), sizes=sizes
    )


def read_facts(source: Source, units: Scale | None, report: Report) -> dict[str, Facts]:
    """A neuron table, by neuron id."""
    facts: dict[str, Facts] = {}
    id_names, scale = (*_NEURON, "id"), units or MICROMETRES
    known = ("type", "cell_type", "subtype", "region")

    def is_header(names: list[str]) -> bool:
        # One word of a title must not pass for the header.
        useful = len(names) == 1 or _first(names, known) or _length_column(names, "soma_x") or "neuron_id" in names
        return bool(_first(names, id_names) and useful)

    for rows in read_rows(source, is_header, "the column neuron_id, and any of type, subtype, region", report):
        names, count = rows.table.column_names, len(rows.lines)
        columns = [_first(names, choices) for choices in (known[:2], ("subtype",), ("region",))]
        texts = [rows.text(column).to_pylist() if column else [""] * count for column in columns]
        stems = zip(("soma_x", "soma_y", "soma_z", "soma_radius"), (*scale, scale[0]), strict=True)
        lengths = [_lengths(rows, stem, nm, optional=True) for stem, nm in stems]
        somata = np.array([np.full(count, np.nan) if values is None else values for values in lengths]).T.tolist()
        ids = rows.ids(_first(names, id_names) or "").to_pylist()
        for id, type, subtype, region, (x, y, z, radius), line in zip(ids, *texts, somata, rows.lines, strict=True):
            if id in facts:
                problem = f"neuron id {id!r} is on line {facts[id].line} too"
                raise InputError(problem, "keep one row for each neuron", source.name, line, "repeated-id")
            soma = None if np.isnan(x + y + z) else Soma((x, y, z), radius)
            facts[id] = Facts(type or None, subtype or None, region or None, soma, int(line))
    return facts
