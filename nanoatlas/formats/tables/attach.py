"""Giving one neuron the terminals that tables list for it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import order_by, rank_in_run
from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import TEXT, id_keys, mix
from nanoatlas.core.neuron import SIZES, Neuron, Terminals
from nanoatlas.core.units import to_nm
from nanoatlas.formats.morphology.links import repeats, rows_of
from nanoatlas.formats.tables.cells import any_true, null_where
from nanoatlas.formats.tables.ids import as_text, compact, ids_to_numpy
from nanoatlas.formats.tables.terminals import SynapseRows, TerminalRows
from nanoatlas.spatial.attach import nearest_nodes

CONNECTOR_LIMIT = 10**18  # made-up connector ids have 18 digits at most


def unknown_neuron(neuron_id: str, path: str, line: int | None) -> InputError:
    remedy = "add its file, or list it in a --neurons table if it has no skeleton, or drop its rows"
    return InputError(f"neuron {neuron_id!r} is in none of the neuron files", remedy, path, line, "unknown-neuron")


def unknown_node(node_id: object, neuron_id: str, path: str, line: int) -> InputError:
    remedy = "correct it, or leave node_id empty to use the nearest cable"
    return InputError(f"node {node_id} is not in neuron {neuron_id!r}", remedy, path, line, "unknown-node")


def repeated_site(terminal_id: object, neuron_id: str, path: str | None, line: int) -> InputError:
    problem = f"terminal id {str(terminal_id)!r} occurs twice in neuron {neuron_id!r}"
    return InputError(problem, "give each terminal of a neuron its own id", path, line, "repeated-id")


def terminal_table(batch: TerminalRows | SynapseRows, table_number: int) -> pa.Table:
    """Return a batch, read in micrometres, with a row for each terminal that is on a neuron.

    It has the columns of `TerminalRows` that are present, with ids as text; `table`; and `is_paired`, for a row of a
    synapse table. The two ends of a synapse get a connector id that is made from the presynaptic one.
    """
    if isinstance(batch, TerminalRows):
        return _as_table(batch, table_number, is_paired=False)
    neurons = as_text(batch.pre.neuron)
    encoded = pc.dictionary_encode(pc.fill_null(neurons, ""))
    keys = id_keys(encoded.dictionary.to_pylist()).take(encoded.indices.to_numpy())
    hashes = mix(keys, *_whole_nm(batch.pre.points).T) % CONNECTOR_LIMIT
    connectors = as_text(null_where(neurons.is_null(), pa.array(hashes)))
    ends = [_as_table(end, table_number, is_paired=True) for end in (batch.pre, batch.post)]
    table = pa.concat_tables([end.append_column("connector", connectors) for end in ends], promote_options="default")
    return table.filter(table["neuron"].is_valid())


def _as_table(terminals: TerminalRows, table_number: int, is_paired: bool) -> pa.Table:
    columns = {"table": np.full(len(terminals), table_number), "is_paired": np.full(len(terminals), is_paired)}
    for name, values in (vars(terminals) | terminals.sizes).items():
        if isinstance(values, pa.Array):
            columns[name] = as_text(values)
        elif isinstance(values, np.ndarray):
            columns[name] = values
    return pa.table(columns)


def _whole_nm(points: np.ndarray) -> np.ndarray:
    return np.rint(np.clip(points, -1e12, 1e12) * 1000).astype(np.int64)


def _numbers(table: pa.Table, name: str) -> np.ndarray:
    return table[name].to_numpy()


def _points(table: pa.Table) -> np.ndarray:
    return np.column_stack([_numbers(table, axis) for axis in "xyz"])


def _ranks(table: pa.Table, name: str) -> np.ndarray:
    """Return numbers that sort like a column's values, with 0 for a null or an absent column."""
    if name not in table.column_names:
        return np.zeros(len(table), np.int64)
    column = table[name].combine_chunks()
    ranks = pc.rank(column, tiebreaker="dense").to_numpy().astype(np.int64)
    return ranks * np.asarray(column.is_valid())


def _places(table: pa.Table) -> list[np.ndarray]:
    """Return the keys that are equal for terminals of one kind at one position."""
    return [_numbers(table, "is_pre"), *_whole_nm(_points(table)).T]


def _earlier_equals(*keys: np.ndarray) -> np.ndarray:
    """Return for each row how many rows above it have the same keys."""
    order = order_by(*keys)
    counts = np.empty(len(order), np.int64)
    counts[order] = rank_in_run(*(key[order] for key in keys))
    return counts


def _has_twins(table: pa.Table) -> bool:
    """Return whether two terminals of one kind share a position. Most neurons are fragments with a single terminal."""
    return len(table) > 1 and bool(_earlier_equals(*_places(table)).any())


def repeated_rows(table: pa.Table) -> np.ndarray:
    """Return which of a neuron's terminals say just what an earlier one says."""
    if not _has_twins(table):
        return np.zeros(len(table), bool)
    return _earlier_equals(*_places(table), _ranks(table, "connector"), _ranks(table, "terminal_id")) > 0


def each_terminal_once(table: pa.Table) -> pa.Table:
    """Return a neuron's rows of `terminal_table`, without those that name a terminal again.

    A presynaptic terminal is on the row of each of its partners. A synapse is in the tables of both its neurons, if
    there is one for each. And a site table may list the same terminals too: its rows then take over the partners.
    """
    if "connector" not in table.column_names or not _has_twins(table):
        return table
    # Of equal rows the first is kept, so ties go by what else they say, and not by the order of the input.
    details = [_ranks(table, name) for name in ("connector", "terminal_id", "diameter", "node_id")]
    table = table.take(order_by(*_places(table), *details))

    is_paired = _numbers(table, "is_paired")
    connector = _ranks(table, "connector")
    synapse = [*_places(table), is_paired, connector]
    terminal_id = _ranks(table, "terminal_id")
    repeats_output = _numbers(table, "is_pre") & (connector > 0) & (_earlier_equals(*synapse) > 0)
    repeats_id = is_paired & (terminal_id > 0) & (_earlier_equals(*synapse, terminal_id) > 0)
    is_repeat = repeats_output | repeats_id
    copy_in_table = _earlier_equals(*synapse, is_repeat, _numbers(table, "table"))
    is_in_other_table = is_paired & (_earlier_equals(*synapse, is_repeat, copy_in_table) > 0)
    return _with_partners_taken_over(table.filter(~is_repeat & ~is_in_other_table))


def _with_partners_taken_over(table: pa.Table) -> pa.Table:
    """At each place, the nth row of a site table takes the connector of the nth row of a synapse table."""
    is_paired = _numbers(table, "is_paired")
    twin = [*_places(table), _earlier_equals(*_places(table), is_paired)]
    order = order_by(*twin, is_paired)
    seconds = np.flatnonzero(rank_in_run(*(key[order] for key in twin)))
    paired_rows = order[seconds]
    connector_rows = np.arange(len(table))
    connector_rows[order[seconds - 1]] = paired_rows
    connectors = table["connector"].take(connector_rows)
    table = table.set_column(table.column_names.index("connector"), "connector", connectors)
    return table.take(np.delete(np.arange(len(table)), paired_rows))


def attach_terminals(neuron: Neuron, table: pa.Table, paths: list[str]) -> None:
    """Give a neuron its rows of `terminal_table` as its terminals. `paths` names each table, for messages."""
    names = table.column_names
    points = _points(table)
    connectors = _ids(table, "connector")
    neuron.terminals = Terminals(
        points,
        _numbers(table, "is_pre"),
        diameters=_numbers(table, "diameter") if "diameter" in names else None,
        nodes=_nodes(neuron, table, points, paths),
        ids=_terminal_ids(neuron, table, paths),
        connectors=None if connectors is None else ids_to_numpy(connectors),
        sizes={name: _numbers(table, name) for name in SIZES if name in names},
        guessed="guessed" in names and any_true(table["guessed"]),
        potential="potential" in names and any_true(table["potential"]),
    )


def _ids(table: pa.Table, name: str) -> pa.Array | None:
    """Return a column of ids, or None if no row has one."""
    if name not in table.column_names or table[name].null_count == len(table):
        return None
    return compact(table[name].combine_chunks())


def origin_of(table: pa.Table, row: int, paths: list[str]) -> tuple[str, int]:
    """Return the file and the line that a row of `terminal_table` came from."""
    table_number = table["table"][row].as_py()
    return paths[table_number], table["line"][row].as_py()


def _nodes(neuron: Neuron, table: pa.Table, points: np.ndarray, paths: list[str]) -> np.ndarray:
    """Return the row of the node that each terminal names, or else of the nearest one."""
    nodes = np.full(len(table), -1)
    if not neuron.linked or not len(neuron.points):
        return nodes
    node_ids = _ids(table, "node_id")
    if node_ids is not None:
        is_named = np.asarray(node_ids.is_valid())
        nodes[is_named] = rows_of(neuron.node_ids, ids_to_numpy(node_ids.drop_null()))
        is_unknown = is_named & (nodes < 0)
        if is_unknown.any():
            row = int(is_unknown.argmax())
            raise unknown_node(node_ids[row], neuron.id, *origin_of(table, row, paths))
    is_loose = nodes < 0
    if is_loose.any():
        path, _ = origin_of(table, 0, paths)
        node_points = to_nm(neuron.points, path)
        loose_points = to_nm(points[is_loose], path)
        nodes[is_loose] = nearest_nodes(node_points, neuron.parents, loose_points)
    return nodes


def _terminal_ids(neuron: Neuron, table: pa.Table, paths: list[str]) -> np.ndarray | None:
    """Return the terminals' ids. Those without one are numbered by position, past the ids that the others have."""
    given = _ids(table, "terminal_id")
    if given is None:
        return None
    ids = ids_to_numpy(given).copy()
    rows = np.flatnonzero(np.asarray(given.is_null()))
    keys = [_numbers(table, name)[rows] for name in ("z", "y", "x", "is_pre")]
    rows = rows[np.lexsort(keys)]
    numbers = np.arange(1, len(rows) + 1)
    highest = pc.max(given).as_py()
    if ids.dtype == TEXT:
        ids[rows] = np.strings.add(f"{highest}+", numbers.astype(TEXT))
    else:
        ids[rows] = highest + numbers
    repeated = repeats(ids)
    if repeated:
        row, _ = repeated[0]
        raise repeated_site(ids[row], neuron.id, *origin_of(table, row, paths))
    return ids
