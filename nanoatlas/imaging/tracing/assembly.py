"""From labelled objects to neurons with terminals, in three stages of tasks.

"skeletons" works on blocks, and sends edges and marks to the bucket of their object. "assemble" makes the neurons of
a bucket, and sends their claims to the bucket of each mark. "terminals" decides those, and sends the result back.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from math import prod

import numpy as np

from nanoatlas.core.neuron import Neuron
from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.blocks import Blocks
from nanoatlas.imaging.pooling import divided_up
from nanoatlas.imaging.tracing import contacts, faint_cells, neuron_rows, terminals
from nanoatlas.imaging.tracing.exchange import Exchange
from nanoatlas.imaging.tracing.marks import Marks, cleared_around, cut_points, mark_reach, with_nearest_labels
from nanoatlas.imaging.tracing.neurons import Segmentation, TracedObject, trace_object
from nanoatlas.imaging.tracing.objects import with_shared_planes
from nanoatlas.imaging.tracing.skeletons import HALO, SkeletonEdges, covered_um, skeletonise
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, by_destination

_VOXELS_PER_BUCKET = 2**25
_NO_POINTS = np.zeros((0, 3))


@dataclass(frozen=True)
class _Job:
    """What all tasks share. Without given synapses, the contacts between objects are marked."""

    segmentation: Segmentation
    exchange: Exchange
    has_given_synapses: bool


@dataclass
class _BlockResult:
    edges: list[ShufflePart] = field(default_factory=list)
    marks: list[ShufflePart] = field(default_factory=list)  # or tiles of contact
    bright_cable: faint_cells.BrightCable | None = None


@dataclass
class _BucketResult:
    neurons: list[ShufflePart] = field(default_factory=list)
    nodes: list[ShufflePart] = field(default_factory=list)
    claims: list[ShufflePart] = field(default_factory=list)
    neuron_count: int = 0
    soma_count: int = 0
    cable_um: float = 0.0
    lost_faint_cable: bool = False


@dataclass(frozen=True)
class _Decided:
    terminals: list[ShufflePart]
    count: int


@dataclass(frozen=True)
class Assembled:
    """The neurons, which are read from scratch a bucket at a time, and their totals."""

    neurons: Iterator[Neuron]
    neuron_count: int
    soma_count: int
    cable_um: float
    terminal_count: int
    lost_faint_cable: bool


def assemble_neurons(blocks: Blocks, segmentation: Segmentation, given: Marks | None) -> Assembled:
    """Trace all objects, and give them terminals at the given marks, or else where they touch."""
    bucket_count = prod(segmentation.labels.shape) // _VOXELS_PER_BUCKET + 1
    job = _Job(segmentation, Exchange(ArrayStore(blocks.scratch), bucket_count), given is not None)

    by_block = blocks.runner.map("skeletons", _skeletonise_block, _block_calls(blocks, job, given))
    edges = by_destination(chain.from_iterable(block.edges for block in by_block))
    marks = by_destination(chain.from_iterable(block.marks for block in by_block))
    outshone = faint_cells.outshone_objects([block.bright_cable for block in by_block if block.bright_cable])

    buckets = sorted(edges)
    calls = [(job, edges[bucket], marks.get(bucket, []), outshone) for bucket in buckets]
    by_bucket = blocks.runner.map("assemble", _assemble_bucket, calls)

    claims = by_destination(chain.from_iterable(bucket.claims for bucket in by_bucket))
    decided = blocks.runner.map("terminals", _decide, [(job.exchange, parts) for parts in claims.values()])
    found = by_destination(chain.from_iterable(each.terminals for each in decided))

    finished = (_finish(job, result, found.get(bucket, [])) for bucket, result in zip(buckets, by_bucket, strict=True))
    return Assembled(
        neurons=chain.from_iterable(finished),
        neuron_count=sum(bucket.neuron_count for bucket in by_bucket),
        soma_count=sum(bucket.soma_count for bucket in by_bucket),
        cable_um=sum(bucket.cable_um for bucket in by_bucket),
        terminal_count=sum(each.count for each in decided),
        lost_faint_cable=any(bucket.lost_faint_cable for bucket in by_bucket),
    )


def _block_calls(blocks: Blocks, job: _Job, given: Marks | None) -> list[tuple]:
    """Give each block its own marks, and the points in or near it at which a sparse image is to be cut."""
    labels = job.segmentation.labels
    marks_of_block = {}
    cuts = _NO_POINTS
    if given:
        block_indices = np.rint(labels.voxels(given.point)).astype(int) // blocks.edge
        block_numbers = np.ravel_multi_index(tuple(block_indices.T), tuple(divided_up(labels.shape, blocks.edge)))
        marks_of_block = dict(given.grouped_by(block_numbers))
        if job.segmentation.sparse:
            cuts = cut_points(labels, given)
    boxes = enumerate(blocks.boxes(labels))
    return [(job, box, marks_of_block.get(number), _points_near(labels, box, cuts)) for number, box in boxes]


def _points_near(labels: Volume, box: Slices, points: np.ndarray) -> np.ndarray:
    from_corner = labels.voxels(points) - corner(box)
    margin = HALO + mark_reach(labels) / labels.spacing
    is_near = (from_corner >= -margin) & (from_corner <= extent(box) + margin)
    return points[is_near.all(axis=1)]


def _skeletonise_block(job: _Job, box: Slices, given: Marks | None, cuts: np.ndarray) -> _BlockResult:
    labels = job.segmentation.labels
    sparse = job.segmentation.sparse
    halo = np.full(3, HALO)
    if given:
        halo = np.maximum(halo, np.ceil(mark_reach(labels) / labels.spacing).astype(int))
    traced_box = with_shared_planes(labels, box)
    outer, inner = labels.grown(traced_box, halo)
    values = labels.read(outer)

    result = _BlockResult()
    if given:
        marks = with_nearest_labels(labels, values, outer, given)
        result.marks = job.exchange.send(marks, marks.label)
    elif not job.has_given_synapses and not sparse:
        tiles = contacts.contact_tiles(labels, values, inner, box)
        result.marks = job.exchange.send(tiles, tiles.label)
    if len(cuts):
        values = cleared_around(labels, values, outer, cuts)

    edges = skeletonise(labels, values, inner, traced_box, sparse.signal if sparse else None)
    if edges:
        result.edges = job.exchange.send(edges, edges.label)
    if edges and sparse and job.segmentation.drop_faint:
        result.bright_cable = faint_cells.bright_cable(edges, sparse.levels.bright)
    return result


def _assemble_bucket(
    job: _Job, edge_parts: list[ShufflePart], mark_parts: list[ShufflePart], outshone: set[int]
) -> _BucketResult:
    exchange = job.exchange
    marks_of_label = _receive_marks(job, mark_parts)
    result = _BucketResult()
    neurons: list[Neuron] = []
    neuron_labels = []
    claims = []
    all_edges = exchange.receive(SkeletonEdges, edge_parts)
    for label, edges in all_edges.grouped_by(all_edges.label):
        marks = marks_of_label.get(label)
        synapses = marks.point if marks and job.has_given_synapses else _NO_POINTS
        traced = trace_object(edges, label, job.segmentation, label in outshone, synapses)
        claims += _claims_of_object(job, label, traced, marks, first_number=len(neurons))
        neurons += traced.neurons
        neuron_labels += [label] * len(traced.neurons)
        result.lost_faint_cable |= traced.lost_faint_cable

    if claims:
        all_claims = terminals.Claims.joined(claims)
        result.claims = exchange.send(all_claims, all_claims.key)
    if neurons:
        rows, nodes = neuron_rows.as_rows(neurons, neuron_labels)
        result.neurons = exchange.send(rows, rows.label)
        result.nodes = exchange.send(nodes, np.repeat(rows.label, rows.node_count))
    result.neuron_count = len(neurons)
    result.soma_count = sum(neuron.soma is not None for neuron in neurons)
    result.cable_um = float(sum(neuron.cable_length for neuron in neurons))
    return result


def _receive_marks(job: _Job, parts: list[ShufflePart]) -> dict[int, Marks]:
    if job.has_given_synapses:
        return job.exchange.receive_by("label", Marks, parts)
    tiles_of_label = job.exchange.receive_by("label", contacts.ContactTiles, parts)
    labels = job.segmentation.labels
    return {label: contacts.contact_marks(labels, label, tiles) for label, tiles in tiles_of_label.items()}


def _claims_of_object(
    job: _Job, label: int, traced: TracedObject, marks: Marks | None, first_number: int
) -> list[terminals.Claims]:
    numbered = enumerate(traced.neurons, first_number)
    with_cable = {number: neuron for number, neuron in numbered if len(neuron.points)}
    if not with_cable:
        return []
    labels = job.segmentation.labels
    reach = mark_reach(labels)
    if job.has_given_synapses:
        short_of_end = covered_um(labels, labels.finest)  # a skeleton may stop this far from where its object ends
        return [terminals.claim(marks, with_cable, reach + short_of_end)] if marks else []
    claims = []
    if len(traced.cut_points):
        claims.append(terminals.claim(contacts.cut_marks(label, traced.cut_points), with_cable, reach))
    if marks:
        claims.append(terminals.claim(marks, with_cable, slack=0))
    return claims


def _decide(exchange: Exchange, claim_parts: list[ShufflePart]) -> _Decided:
    found = terminals.decide(exchange.receive(terminals.Claims, claim_parts))
    return _Decided(exchange.send(found, found.label), len(found))


def _finish(job: _Job, bucket: _BucketResult, terminal_parts: list[ShufflePart]) -> Iterator[Neuron]:
    if not bucket.neurons:
        return
    exchange = job.exchange
    neurons = exchange.receive(neuron_rows.NeuronRows, bucket.neurons)
    nodes = exchange.receive(neuron_rows.NodeRows, bucket.nodes) if bucket.nodes else None
    found = exchange.receive_by("neuron", terminals.FoundTerminals, terminal_parts)
    yield from neuron_rows.from_rows(neurons, nodes, found, potential=not job.has_given_synapses)
