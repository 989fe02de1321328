"""From a version, edited neurons and verdicts to the next version."""

import numpy as np

from nanoatlas.core.columns import Table, size, take
from nanoatlas.core.errors import warn
from nanoatlas.execution.runner import threads
from nanoatlas.pairing.verdicts import ACCEPTED, among, has_both_terminals, load_verdicts
from nanoatlas.pipelines.reconnect import reconnect
from nanoatlas.proofreading.editable_neuron import Cell
from nanoatlas.proofreading.lineage import fingerprints, joined_lineage, load_lineage, verdict_prints
from nanoatlas.proofreading.update_neurons import restock
from nanoatlas.proofreading.update_synapses import repair
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.store.write_log import recording_pool

SMALL = 2**17  # synapses, up to which summing all circuits anew is quick
CHANGES_SHARE = 1 / 16  # of the synapses, from which `changes` cost readers more than they save writers
_MOST_CHANGES = 2**21


def revise(old: Snapshot, cells: dict[str, Cell | None], verdicts: Table) -> Snapshot:
    with recording_pool(threads()) as pool:
        draft, touched = restock(pool, old, cells)
        lineage = pool.submit(_lineage, old, touched.edited, verdicts)
        draft = repair(pool, old, draft.with_pieces(verdicts=old.arrays.put(verdicts)), touched)
        draft = draft.with_pieces(lineage=old.arrays.put(lineage.result()))
    _warn_of_lapses(old, draft, verdicts, draft.catalogue.keys[touched.edited])
    changes, synapses = size(draft.arrays.get(draft.refs.get("changes", 0))), draft.blocks["synapse_count"].sum()
    if changes and (synapses < SMALL or changes > min(synapses * CHANGES_SHARE, _MOST_CHANGES)):
        return reconnect(draft)
    return draft


def _lineage(old: Snapshot, edited: np.ndarray, verdicts: Table) -> Table:
    numbers = np.intersect1d(np.flatnonzero(edited), old.catalogue.order)
    prints = verdict_prints(load_verdicts(old))
    prints = prints[~among(prints, verdict_prints(verdicts))]
    neurons = {"key": old.catalogue.keys[numbers], "print": fingerprints(old, numbers)}
    return joined_lineage([load_lineage(old), neurons, {"key": np.zeros_like(prints), "print": prints}])


def _warn_of_lapses(old: Snapshot, draft: Snapshot, verdicts: Table, keys: np.ndarray) -> None:
    theirs = among(verdicts["pre_key"], keys) | among(verdicts["post_key"], keys)
    accepted = take(verdicts, theirs & (verdicts["verdict"] == ACCEPTED))
    if lapsed := np.count_nonzero(has_both_terminals(old, accepted) & ~has_both_terminals(draft, accepted)):
        warn(f"accepted synapses that lose a terminal: {lapsed:,}; each returns if its terminal does")
