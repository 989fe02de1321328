"""The sites of synapse tables. Each postsynaptic one points at its partner, and each is kept once."""

import numpy as np

from nanoatlas.core.columns import Table, order_by, rank_in_run, run_lengths, run_starts, size, take

PARTNER = ("partner_high", "partner_low", "partner_dx", "partner_dy", "partner_dz")
"""The hash of the presynaptic neuron's id, in halves that keep a block 32 bits wide, and the way to its terminal."""

_PLACE = ("neuron", "pre", "x", "y", "z")


def partner_columns(keys: np.ndarray, offsets: list[np.ndarray]) -> Table:
    return dict(zip(PARTNER, [(keys >> 32).astype(np.int32), keys.astype(np.int32), *offsets], strict=True))


def partner_keys(table: Table) -> np.ndarray:
    """0 for a terminal without a partner."""
    if PARTNER[0] not in table:
        return np.zeros(size(table), np.int64)
    return table["partner_high"].astype(np.int64) << 32 | table["partner_low"].astype(np.int64) & 0xFFFFFFFF


def _sorted(table: Table, *names: str) -> Table:
    """Ties go by what else the rows say, so that the order of the input does not matter."""
    ties = [name for name in ("id", "diameter", "node_id") if name in table and table[name].dtype.kind == "i"]
    return take(table, order_by(*(table[name] for name in (*names, *ties))))


def each_site_once(sites: Table) -> Table:
    """Sites in whole nanometres, of which those marked `paired` come from synapse tables, without repeats.

    A presynaptic site is on the row of each of its partners. A synapse is in the tables of both its neurons, if there
    is one for each. And a site table may list the same sites again: its rows then take over the partners.
    """
    synapse = [name for name in (*_PLACE, "paired", *PARTNER) if name in sites]
    if np.ptp(sites["table"]):
        sites = _sorted(sites, *synapse, "table")
        sites = _sorted(sites | {"copy": rank_in_run(*(sites[n] for n in (*synapse, "table")))}, *synapse, "copy")
        first = rank_in_run(*(sites[name] for name in synapse), sites.pop("copy")) == 0
        sites = take(sites, first | ~sites["paired"])
    sites = _sorted(sites, *synapse)
    place, paired = [sites[name] for name in _PLACE], sites["paired"]
    starts, rank = run_starts(*place), rank_in_run(*place, paired)
    start = np.repeat(starts, run_lengths(starts, len(paired)))
    listed_too = paired & (rank < np.arange(len(paired)) - rank - start)  # as many unpaired rows precede its own run
    for name in sites.keys() & PARTNER:
        sites[name][(start + rank)[listed_too]] = sites[name][listed_too]
    return take(sites, ~(listed_too | (paired & sites["pre"] & (rank > 0))))
