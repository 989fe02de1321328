"""From a version, edited neurons and verdicts to the next version."""

import numpy as np

from nanoatlas.core.columns import Table, size, take
from nanoatlas.core.cores import threads
from nanoatlas.core.errors import warn
from nanoatlas.core.lookup import isin
from nanoatlas.pairing.verdicts import ACCEPTED, has_both_terminals, load_verdicts
from nanoatlas.pipelines.reconnect import reconnect
from nanoatlas.proofreading import lineage
from nanoatlas.proofreading.editable_neuron import EditableNeuron
from nanoatlas.proofreading.update_neurons import update_neurons
from nanoatlas.proofreading.update_synapses import update_synapses
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.store.write_log import recording_pool

SMALL = 2**17  # synapses, up to which summing all circuits anew is quick
CHANGES_SHARE = 1 / 16  # of the synapses, from which `changes` cost readers more than they save writers
_MOST_CHANGES = 2**21


def revise(old: Snapshot, neurons: dict[str, EditableNeuron | None], verdicts: Table) -> Snapshot:
    """Return a draft with these neurons and verdicts. Only the blocks that they touch are paired anew.

    Args:
        old: The version to start from.
        neurons: The edited ones by id, with None for one that is removed.
        verdicts: All that are to hold.
    """
    verdicts_ref = old.arrays.put(verdicts)
    if not neurons and verdicts_ref == old.refs.get("verdicts", 0):
        return old
    with recording_pool(threads()) as pool:
        draft, touched = update_neurons(pool, old, neurons)
        entries = pool.submit(_lineage_after, old, list(neurons), verdicts)
        draft = draft.with_pieces(verdicts=verdicts_ref)
        draft = draft.with_entries(all_partners_present=False)
        draft = update_synapses(pool, old, draft, touched)
        draft = draft.with_pieces(lineage=old.arrays.put(entries.result()))
    _warn_of_lapses(old, draft, verdicts, draft.catalogue.keys_of(touched.numbers))

    return reconnect(draft) if _is_worth_summing_anew(draft) else draft


def _is_worth_summing_anew(draft: Snapshot) -> bool:
    """Return whether the `changes` that edits have left should go into the circuits now."""
    changes = size(draft.read("changes"))
    synapses = int(draft.blocks["synapse_count"].sum())
    if synapses < SMALL:
        return changes > 0
    return changes > min(synapses * CHANGES_SHARE, _MOST_CHANGES)


def _lineage_after(old: Snapshot, ids: list[str], verdicts: Table) -> Table:
    """Return the lineage with these neurons as they were, and with the verdicts that no longer hold."""
    numbers = old.catalogue.lookup(ids)
    numbers = numbers[numbers >= 0]
    keys = old.catalogue.keys_of(numbers)
    contents = lineage.content_hashes(old, numbers)
    neurons = {"key": keys, "fingerprint": lineage.metadata_hashes(old, numbers) + contents}
    before = lineage.verdict_fingerprints(load_verdicts(old))
    withdrawn = {"fingerprint": before[~isin(before, lineage.verdict_fingerprints(verdicts))]}
    earlier = lineage.completed(lineage.stored_lineage(old), keys, contents)
    return lineage.joined_lineage([earlier, neurons, withdrawn])


def _warn_of_lapses(old: Snapshot, draft: Snapshot, verdicts: Table, keys: np.ndarray) -> None:
    """Warn if the edit of the neurons with these keys has taken a terminal from an accepted synapse."""
    is_theirs = isin(verdicts["pre_key"], keys) | isin(verdicts["post_key"], keys)
    accepted = take(verdicts, is_theirs & (verdicts["verdict"] == ACCEPTED))
    lapsed = np.count_nonzero(has_both_terminals(old, accepted) & ~has_both_terminals(draft, accepted))
    if lapsed:
        warn(f"accepted synapses that lose a terminal: {lapsed:,}; each returns if its terminal does")
