"""Site tables, with a terminal on each row, and synapse tables, with two."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, concat, size, take, xyz, xyz_columns
from nanoatlas.core.errors import InputError, Report, warn
from nanoatlas.core.ids import TEXT, compact_ids, id_keys
from nanoatlas.core.neuron import SIZES, Neuron, Terminals
from nanoatlas.core.units import Scale, to_nm
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.morphology.links import repeats, rows_of
from nanoatlas.formats.tables import metadata as facts
from nanoatlas.formats.tables.headers import ROLES, SIDES, Header
from nanoatlas.formats.tables.lengths import Ruler
from nanoatlas.formats.tables.metadata import NeuronMetadataRow as NeuronMetadataRow
from nanoatlas.formats.tables.metadata import read_neuron_metadata as read_neuron_metadata
from nanoatlas.formats.tables.partners import each_site_once, partner_columns
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.tables.rows import Rows, is_absent
from nanoatlas.spatial.attach import nearest_nodes

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".feather", ".arrow")
_PRE = ("pre", "presynaptic", "presynapse", "output", "axonal", "0")
_POST = ("post", "postsynaptic", "postsynapse", "input", "dendritic", "1")
_NO_SYNAPSE = ("2", "3", "gap_junction", "gapjunction", "abutting")  # CATMAID's other connectors
_ROLES = tuple(role for role in ROLES if role not in facts.ROLES)
_WANTED = (
    "the columns neuron_id, kind, x, y, z; or pre_neuron, post_neuron, pre_x ... post_z; name others with --columns"
)


class Sites(NamedTuple):
    """A batch of sites, in micrometres unless whole nanometres were asked for.

    The columns are pre, x, y, z and line; if the table has them diameter, the SIZES, id and node (ids as given),
    guessed and potential; and from a synapse table paired, and for postsynaptic sites the PARTNER columns.
    """

    neurons: list[str]
    neuron: np.ndarray  # each row's place in `neurons`, which are in the order of their first rows
    table: Table


def read_sites(
    source: Source,
    units: Scale | None,
    report: Report,
    groups: range | None = None,
    columns: Mapping[str, str] | None = None,
    whole_nm: bool = False,
) -> Iterator[Sites]:
    chosen = columns or {}

    def is_header(names: list[str]) -> bool:
        return Header(names, chosen).is_synapses or Header(names, chosen).is_sites

    def needed(names: list[str]) -> set[str]:
        return Header(names, chosen).used() | {name for name in names if name == "connector_id" or "bodyid" in name}

    for rows in read_rows(source, is_header, _WANTED, report, groups, needed):
        ruler = Ruler(header := Header(rows.table.column_names, chosen), units, report, whole_nm)
        for choice in header.unmatched(_ROLES):
            if not choice.startswith("neuron_id="):  # that one may be meant for the neuron table
                raise InputError(f"has no column for {choice}", "correct --columns", source.name, code="columns")
        if column := header.column("valid"):
            rows = _without(rows, _among(rows, column, ("f", "false", "0")), "are not valid", report)
        if header.is_synapses and not (header.is_sites and header.column("neuron_id")):
            yield from _synapse_sites(rows, ruler)
        else:
            yield _sites(rows, ruler, source.stem)


def _among(rows: Rows, column: str, words: tuple[str, ...]) -> np.ndarray:
    few, codes = rows.coded(column)
    return np.asarray(pc.is_in(pc.ascii_lower(few.text(column)), pa.array(words)))[codes]


def _without(rows: Rows, marked: np.ndarray, why: str, report: Report) -> Rows:
    if marked.any():
        report.warn(rows.lines[marked][0], "rows-left-out", f"{marked.sum():,} rows {why}, and are left out")
    return rows.where(~marked)


def _neurons(rows: Rows, column: str, optional: bool = False) -> tuple[list[str], np.ndarray]:
    few, codes = rows.coded(column)
    distinct = pc.dictionary_encode(few.neuron_ids(column, optional))
    return distinct.dictionary.to_pylist(), codes if len(distinct.dictionary) == len(
        distinct
    ) else distinct.indices.to_numpy()[codes]


def _sites(rows: Rows, ruler: Ruler, stem: str) -> Sites:
    header, report, kind = ruler.header, ruler.report, ruler.header.column("kind") or ""
    connectors = "connector_id" in header.names  # navis's table
    if connectors:
        rows = _without(rows, _among(rows, kind, _NO_SYNAPSE), "are gap junctions or abutments", report)
    few, codes = rows.coded(kind)
    few.refuse(~_among(few, kind, _PRE + _POST), kind, "is no kind of site", "write pre or post")
    if not connectors and _among(few, kind, ("0", "1")).any():
        report.warn(
            None, "numbered-kinds", f"{kind} 0 is read as pre and 1 as post", "if that is wrong, write the words"
        )
    table = {"pre": _among(few, kind, _PRE).take(codes), "line": rows.lines}
    table |= dict(zip("xyz", ruler.point(rows, header.point("") or []), strict=True))
    table |= _extras(rows, ruler, "diameter", "node_id", "terminal_id")
    for name in SIZES:
        if (sizes := ruler.size(rows, name)) is not None:
            table[name] = sizes.clip(0)  # the store has 0 for these where they are unknown
    if column := header.column("neuron_id"):
        return Sites(*_neurons(rows, column), table)
    if not connectors:
        problem = f"has no neuron column, so its sites go to the neuron {stem!r}"
        report.warn(None, "one-neuron", problem, "if it has one, name it with --columns neuron_id=COLUMN")
    return Sites([stem][: len(rows.lines)], np.zeros(len(rows.lines), np.int32), table)


def _extras(rows: Rows, ruler: Ruler, diameter: str, node: str, id: str | None) -> Table:
    table = {} if (sizes := ruler.size(rows, diameter)) is None else {"diameter": sizes}
    for name, role in (("node", node), ("id", id)):
        if role and (column := ruler.header.column(role)):
            table[name] = _own_ids(rows, column, optional=name == "node")
    if column := ruler.header.column("evidence"):
        table |= {"guessed": _among(rows, column, ("tips",)), "potential": _among(rows, column, ("potential",))}
    return table


def _synapse_sites(rows: Rows, ruler: Ruler) -> Iterator[Sites]:
    """The presynaptic ends and then the postsynaptic ones. An end that is on no neuron leaves the other unpaired."""
    header, ends, known = ruler.header, {}, {}
    anywhere = header.point("") or header.point("pre_") or header.point("post_") or []
    if not header.point("") and len(lacking := [side for side in SIDES if not header.point(f"{side}_")]) == 1:
        problem = f"has no {lacking[0]}synaptic position, so both terminals lie at {anywhere[0].column}"
        ruler.report.warn(None, "one-position", problem, "if it has one, name it with --columns")
    for side in SIDES:
        neurons, codes = _neurons(rows, column := header.column(f"{side}_neuron") or "", optional=True)
        nobody = is_absent(names := pa.array(neurons, pa.string()))
        known[side] = ~(nobody | (np.asarray(pc.equal(names, "0")) & ("root_id" in column)))[codes]
        table = dict(zip("xyz", ruler.point(rows, header.point(f"{side}_") or anywhere), strict=True))
        table |= {"pre": np.full(len(codes), side == "pre"), "paired": np.ones(len(codes), bool), "line": rows.lines}
        table |= _extras(rows, ruler, f"{side}_diameter", f"{side}_node_id", "synapse_id" if side == "post" else None)
        ends[side] = Sites(neurons, codes, table)
    pre, post = ends.values()
    if ruler.whole_nm:
        offsets = [(pre.table[axis] - post.table[axis]) * known["pre"] for axis in "xyz"]
    else:
        offsets = [
            np.rint((pre.table[axis] - post.table[axis]).clip(-1e6, 1e6) * 1000).astype(np.int32) for axis in "xyz"
        ]
    post.table.update(partner_columns(id_keys(pre.neurons)[pre.neuron] * known["pre"], offsets))
    if (half := ~(known["pre"] & known["post"])).any():
        problem = f"{half.sum():,} rows lack a neuron on one side, so they give no synapse"
        ruler.report.warn(rows.lines[half][0], "no-partner", problem)
    for side, sites in ends.items():
        if not known[side].all():
            kept = pc.dictionary_encode(pa.array(sites.neuron[known[side]]))
            neurons = [sites.neurons[i] for i in kept.dictionary.to_pylist()]
            sites = Sites(neurons, kept.indices.to_numpy(), take(sites.table, known[side]))
        yield sites


def _own_ids(rows: Rows, column: str, optional: bool) -> np.ndarray:
    """Ids of terminals or nodes, as int64 where they are numbers. An absent one is -1."""
    values = rows.table[column]
    if pa.types.is_signed_integer(values.type) and (optional or not values.null_count):
        return (pc.fill_null(values, -1) if values.null_count else values).to_numpy().astype(np.int64, copy=False)
    text = rows.ids(column, optional)
    if not optional:
        return compact_ids(text)
    text = pc.replace_substring_regex(text, r"^(-?[0-9]+)[.,]0+$", r"\1")
    absent = is_absent(text) | np.asarray(pc.equal(text, "-1"))
    ids = compact_ids(pc.if_else(absent, "0", text))
    return np.where(absent, np.array(-1).astype(ids.dtype), ids)


def check_table(source: Source, units: Scale | None, report: Report, columns: Mapping[str, str] | None = None) -> int:
    """Read a site, synapse or neuron table through, and return how many sites or neurons it has."""
    try:
        return sum(len(sites.neuron) for sites in read_sites(source, units, report, columns=columns))
    except InputError as error:
        if error.code != "columns":
            raise
        try:
            return len(read_neuron_metadata(source, units, report, columns))
        except InputError as other:
            raise (error if other.code == "columns" else other) from None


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


def join_sites(parts: list[Table]) -> Table:
    """The batches of one neuron as one table, though their columns and the types of their ids may differ."""
    for name, absent in {"id": -1, "node": -1, **dict.fromkeys(("diameter", *SIZES), np.nan)}.items():
        if given := [part[name].dtype for part in parts if name in part]:
            columns = [part.get(name, np.full(size(part), absent)) for part in parts]
            parts = [
                part | {name: c.astype(TEXT) if TEXT in given else c} for part, c in zip(parts, columns, strict=True)
            ]
    return concat(parts)


def _unpaired(table: Table, path: str) -> Table:
    """A neuron's rows of synapse tables as plain sites."""
    warn("neuron files do not hold who pairs with whom; to keep that, give the table to build --pairing given")
    whole = {name: column for name, column in table.items() if column.dtype.kind in "ib"}
    whole |= xyz_columns(to_nm(xyz(table), path)) | {
        "row": np.arange(size(table)),
        "neuron": np.zeros(size(table), int),
    }
    return take(table, each_site_once({"table": whole["neuron"]} | whole)["row"])


def _filled(ids: np.ndarray, table: Table) -> np.ndarray:
    """Sites without an id are numbered by position, past the ids that their neuron has."""
    rows = np.flatnonzero(ids == np.array(-1).astype(ids.dtype))
    rows, ids = rows[np.lexsort([table[name][rows] for name in ("z", "y", "x", "pre")])], ids.copy()
    numbers = np.arange(1, len(rows) + 1)
    ids[rows] = (
        np.strings.add(f"{max(ids.tolist())}+", numbers.astype(TEXT))
        if ids.dtype == TEXT
        else max(ids.max(), 0) + numbers
    )
    return ids


def attach_sites(neuron: Neuron, table: Table, path: str) -> None:
    """Give a neuron the terminals in its rows of a site table."""
    table = _unpaired(table, path) if "paired" in table else table
    points, nodes = xyz(table), np.full(len(table["x"]), -1)
    if neuron.linked and len(neuron.points):
        nodes = site_nodes(neuron.node_ids, table, neuron.id, np.full(len(points), path, object))
        if len(loose := np.flatnonzero(nodes < 0)):
            nodes[loose] = nearest_nodes(to_nm(neuron.points, path), neuron.parents, to_nm(points[loose], path))
    ids = _filled(table["id"], table) if "id" in table else None
    for row, _ in () if ids is None else repeats(ids):
        raise repeated_site(table["id"][row], neuron.id, path, table["line"][row])
    sizes = {name: table[name] for name in SIZES if name in table}
    neuron.terminals = Terminals(
        points, table["pre"], diameters=table.get("diameter"), nodes=nodes, ids=ids, sizes=sizes
    )
    for mark in table.keys() & {"guessed", "potential"}:
        setattr(neuron.terminals, mark, bool(table[mark].any()))
