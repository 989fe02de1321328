"""Circuits from synapses: those that the stage `pair` has just sent, or those that a store holds."""

from nanoatlas.core.columns import concat
from nanoatlas.execution.runner import Runner, running
from nanoatlas.pipelines.attach import block_batches
from nanoatlas.pipelines.connect import connect_inputs, connect_outputs
from nanoatlas.pipelines.exchange import deliver
from nanoatlas.pipelines.pair import Paired, resend_batch
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot
from nanoatlas.store.write_log import SCRATCH


def with_circuits(runner: Runner, draft: Snapshot, stage: str, paired: list[Paired]) -> Snapshot:
    """Return the draft with the blocks' new columns, and with the circuits of the synapses that `stage` sent."""
    arrays = draft.arrays
    buckets = draft.manifest["layout"]["buckets"]
    inputs = deliver(runner, arrays, stage, [file for each in paired for file in each.inputs], buckets)
    outputs = deliver(runner, arrays, stage, [file for each in paired for file in each.outputs], buckets)
    received = runner.map("afferents", connect_inputs, [(draft, bucket, inputs[bucket]) for bucket in range(buckets)])

    halves = deliver(runner, arrays, "afferents", [file for each in received for file in each.route_halves], buckets)
    calls = [(draft, bucket, outputs[bucket], halves[bucket]) for bucket in range(buckets)]
    sent = runner.map("connect", connect_outputs, calls)

    blocks = draft.blocks | concat(each.blocks for each in paired)
    groups = draft.groups | concat(each.groups for each in received) | concat(sent)
    return draft.with_pieces(blocks=arrays.put(blocks), groups=arrays.put(groups), changes=0)


def reconnect(snapshot: Snapshot, least: float = 0) -> Snapshot:
    """Return a draft without `changes`, whose circuits and counts leave out the synapses below this confidence."""
    draft = Snapshot(snapshot.arrays, snapshot.manifest, WORKER_CACHE)
    calls = [(draft, least, batch) for batch in block_batches(draft)]
    try:
        with running() as runner:
            return with_circuits(runner, draft, "synapses", runner.map("synapses", resend_batch, calls))
    finally:
        draft.arrays.remove(SCRATCH)
