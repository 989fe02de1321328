"""Snapshots that a reader derives, in a temporary folder. Each takes one pass over the synapses."""

from nanoatlas.store.scratch import Scratch
from nanoatlas.store.snapshot import Snapshot


def confident(snapshot: Snapshot, least: float) -> Snapshot:
    """As if the store had no synapses below this confidence."""
    from nanoatlas.pipelines.reconnect import reconnect

    view = reconnect(Snapshot(Scratch(snapshot.arrays), snapshot.manifest), least)
    return Snapshot(view.arrays, view.manifest | {"totals": view.totals(), "min_confidence": least})


def routed(snapshot: Snapshot) -> Snapshot:
    """With the length, flags and tracts of every circuit, which edits of a large store leave for later."""
    if not snapshot.refs.get("changes"):
        return snapshot
    snapshot.routed = snapshot.routed or confident(snapshot, 0)
    return snapshot.routed
