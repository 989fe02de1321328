"""Terminals of one neuron and kind at one position: which of them are the same, and in which order the rest come."""

import numpy as np

from nanoatlas.core.columns import Table, is_run_start, order_by, pick, rank_in_run, size, take
from nanoatlas.core.errors import Report
from nanoatlas.core.ids import id_keys
from nanoatlas.store.known_pairs import PARTNER
from nanoatlas.store.row_hashes import row_hashes
from nanoatlas.store.schema import USER

PLACE = ("neuron", "x", "y", "z")
_NOT_CONTENT = ("line", "table", "name", "node_name", "row", "has_id")


def _shared_rows(terminals: Table) -> np.ndarray:
    """Return the rows, of terminals sorted by PLACE, whose place another one has too."""
    is_first = is_run_start(*pick(terminals, *PLACE).values())
    is_last = np.append(is_first[1:], True)
    return np.flatnonzero(~(is_first & is_last[: len(is_first)]))


def _order(terminals: Table, *names: str) -> np.ndarray:
    """Ties go by whatever else the rows say, so that the order of the input does not matter."""
    keys = [terminals[name] for name in names if name in terminals]
    return np.lexsort([row_hashes(terminals, *_NOT_CONTENT), *keys[::-1]])


def each_terminal_once(terminals: Table, side: str, table_names: list[str], report: Report) -> Table:
    """Return the terminals of one kind sorted by PLACE, without those that synapse tables only repeat.

    A presynaptic terminal is on the row of each of its partners. A synapse is in the tables of both its neurons, if
    there is one for each. And a site table may list the same terminals again: its rows then take over the partners.
    """
    order = order_by(*pick(terminals, *PLACE).values())
    if "paired" not in terminals:
        return take(terminals, order)
    shared = _shared_rows(take(pick(terminals, *PLACE), order))
    if not len(shared):
        return take(terminals, order)

    rivals = take(terminals, order[shared]) | {"row": order[shared]}
    rivals = take(rivals, _order(rivals, *PLACE, "paired", *PARTNER, "id", "diameter", "node_id"))
    if side == "post":
        rivals = _without_repeated_rows(rivals, table_names, report)
        rivals = _without_copies_in_other_tables(rivals)
    is_kept = np.ones(size(terminals), bool)
    is_kept[order[shared]] = False
    is_kept[_hand_over_partners(terminals, rivals, side)] = True
    return take(terminals, order[is_kept[order]])


def _synapse_keys(terminals: Table) -> list[np.ndarray]:
    return [terminals[name] for name in (*PLACE, "paired", *PARTNER) if name in terminals]


def _without_repeated_rows(terminals: Table, table_names: list[str], report: Report) -> Table:
    """Rows of one table with the same id and the same two ends are one synapse."""
    ids = terminals["id"].astype(np.int64)
    has_id = ids >= 0
    if "name" in terminals:
        has_name = terminals["name"] != ""
        ids[has_name] = -id_keys(terminals["name"][has_name])
        has_id |= has_name
    keys = [*_synapse_keys(terminals), ids, terminals["table"]]
    order = np.lexsort(keys[::-1])
    is_repeat = np.empty(size(terminals), bool)
    is_repeat[order] = ~is_run_start(*(key[order] for key in keys))
    is_repeat &= has_id & terminals["paired"]
    if is_repeat.any():
        first = is_repeat.argmax()
        report.path = table_names[terminals["table"][first] - 1]
        problem = "a synapse is listed again with the same id and the same two ends, so it counts once"
        report.warn(terminals["line"][first], "repeated-row", problem)
    return take(terminals, ~is_repeat)


def _without_copies_in_other_tables(terminals: Table) -> Table:
    """Two ends have as many synapses as the one table that lists them most often."""
    synapse = _synapse_keys(terminals)
    by_table = np.lexsort([terminals["table"], *synapse[::-1]])
    copy_number = np.empty(size(terminals), np.int32)
    copy_number[by_table] = rank_in_run(*(key[by_table] for key in (*synapse, terminals["table"])))
    by_copy = np.lexsort([copy_number, *synapse[::-1]])
    is_first = np.empty(size(terminals), bool)
    is_first[by_copy] = is_run_start(*(key[by_copy] for key in (*synapse, copy_number)))
    return take(terminals, is_first | ~terminals["paired"])


def _hand_over_partners(terminals: Table, rivals: Table, side: str) -> np.ndarray:
    """Let the rows of site tables stand for those of synapse tables at their place, and return the rows that stay.

    At each place, `rivals` has the rows of site tables first.
    """
    place = list(pick(rivals, *PLACE).values())
    is_paired = rivals["paired"]
    rank_at_place = rank_in_run(*place)
    rank_in_kind = rank_in_run(*place, is_paired)
    site_rows_here = rank_at_place - rank_in_kind
    is_listed_too = is_paired & (rank_in_kind < site_rows_here)

    givers = np.flatnonzero(is_listed_too)
    takers = rivals["row"][givers - site_rows_here[givers]]
    for name in terminals:
        if name in PARTNER or name.startswith(USER):
            terminals[name][takers] = rivals[name][givers]
    is_further_output = is_paired & (rank_in_kind > 0) & (side == "pre")
    return rivals["row"][~is_listed_too & ~is_further_output]


def rank_duplicates(terminals: Table) -> None:
    """Order the terminals that share a place, in a table that is sorted by PLACE, and fill in `duplicate_rank`."""
    terminals["duplicate_rank"] = np.zeros(size(terminals), np.int32)
    shared = _shared_rows(terminals)
    if not len(shared):
        return
    rivals = take(terminals, shared)
    rivals = take(rivals, _order(rivals, *PLACE, "id", "diameter", "node", *PARTNER, "connector"))
    rivals["duplicate_rank"] = rank_in_run(*pick(rivals, *PLACE).values())
    for name, column in rivals.items():
        terminals[name][shared] = column
