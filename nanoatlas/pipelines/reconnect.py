"""Circuits summed anew from the synapses that a store holds."""

from nanoatlas.execution.runner import Runner, running
from nanoatlas.pairing.settings import Layout
from nanoatlas.pipelines.connect import connect_inputs, connect_outputs
from nanoatlas.pipelines.pair import Paired, resend_batch
from nanoatlas.store.schema import from_rows
from nanoatlas.store.shuffle import SCRATCH, by_destination
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot


def connected(runner: Runner, draft: Snapshot, paired: list[Paired]) -> Snapshot:
    """The draft with the blocks' new rows, and with the circuits of the synapses that they sent."""
    layout, arrays = Layout(**draft.manifest["layout"]), draft.arrays
    buckets = range(layout.buckets)
    inputs = by_destination(parcel for each in paired for parcel in each.inputs)
    outputs = by_destination(parcel for each in paired for parcel in each.outputs)
    received = runner.map("afferents", connect_inputs, [(draft, layout, i, inputs[i]) for i in buckets])
    turned = by_destination(parcel for _, parcels in received for parcel in parcels)
    sent = runner.map("connect", connect_outputs, [(draft, layout, i, outputs[i], turned[i]) for i in buckets])
    blocks = from_rows([row for each in paired for row in each.blocks])
    groups = from_rows([row for rows, _ in received for row in rows]) | from_rows([r for rows in sent for r in rows])
    refs = {"blocks": arrays.put(draft.blocks | blocks), "groups": arrays.put(draft.groups | groups)}
    return draft.with_pieces(**refs, **({"changes": 0} if "changes" in draft.refs else {}))


def reconnect(snapshot: Snapshot, least: float = 0) -> Snapshot:
    """Without `changes`, and without the synapses whose confidence is below `least`."""
    layout, draft = Layout(**snapshot.manifest["layout"]), Snapshot(snapshot.arrays, snapshot.manifest, WORKER_CACHE)
    calls = [(draft, layout, least, batch) for batch in layout.batches(len(draft.blocks["pre"]))]
    try:
        with running() as runner:
            return connected(runner, draft, runner.map("synapses", resend_batch, calls))
    finally:
        draft.arrays.remove(SCRATCH)
