"""From a volume to neurons: segment, skeletonise block by block, assemble, and find terminals."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from nanoatlas.core.columns import Table, concat, size, split, take, xyz
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.ids import mix
from nanoatlas.core.neuron import Neuron, Terminals
from nanoatlas.core.output import PathLike, refuse_existing, staged
from nanoatlas.core.units import lengths
from nanoatlas.execution.runner import Runner, running
from nanoatlas.formats.morphology.api import write
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.formats.volumes.volume import Slices, Volume, corner, extent
from nanoatlas.imaging.blocks import BLOCK, Blocks, blockwise, boxes
from nanoatlas.imaging.detect_kind import Survey, survey
from nanoatlas.imaging.tracing import synapses as sy
from nanoatlas.imaging.tracing.dense import segment_dense
from nanoatlas.imaging.tracing.faint_cells import faint_objects, light_sums
from nanoatlas.imaging.tracing.neurons import Tracing, neurons_of
from nanoatlas.imaging.tracing.objects import overlapping
from nanoatlas.imaging.tracing.skeletons import HALO, covered_um, skeletonise
from nanoatlas.imaging.tracing.sparse import segment_mask, segment_sparse
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.shuffle import ShufflePart, by_destination, collect, spill

_VOXELS_PER_BUCKET = 2**25
_LEAST_CABLE = 100  # in the finest voxel size


@dataclass(frozen=True)
class Traced:
    """What `trace` wrote. `potential` says that the terminals are contacts between surfaces."""

    kind: str
    neurons: int
    somata: int
    cable_um: float
    terminals: int
    potential: bool


def trace(
    volume: PathLike,
    output: PathLike,
    *,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    kind: str | None = None,
    threshold: float | None = None,
    min_cable: float | str | None = None,
    synapses: PathLike | None = None,
    labels: PathLike | None = None,
    to: str | None = None,
    block_size: int = BLOCK,
    overwrite: bool = False,
    runner: Runner | None = None,
) -> Traced:
    """Write the neurons of a volume. The arguments are the flags of `nanoatlas trace`."""
    if threshold is not None and not threshold > 0:
        raise UsageError(f"--threshold is a number above 0, not {threshold}")
    least = None if min_cable is None else lengths(min_cable)[0]
    for path in [output, labels] if labels else [output]:
        refuse_existing(path, overwrite)
    image = open_volume(volume, units, axes, channel)
    with ExitStack() as stack:
        blocks = stack.enter_context(blockwise(runner or stack.enter_context(running()), block_size, output))
        sites = _given_sites(blocks, image, synapses) if synapses else None
        seen = survey(blocks, image := blocks.local(image), kind)
        if seen.kind in ("light", "dark"):
            objects, signal = segment_sparse(blocks, image, seen, threshold)
        else:
            objects, signal = _segmented(blocks, image, seen, threshold), None
        if least is None:
            finest, side = image.spacing.min(), (image.spacing * image.shape).max()
            least = min(_LEAST_CABLE * finest, side / 5) if signal else 0
        neurons, totals = _neurons(
            blocks, Tracing(objects, seen.kind, block_size, least, signal, threshold is None), sites
        )
        if not totals[0]:
            raise InputError("holds nothing to trace", "check --kind, or lower --threshold or --min-cable", volume)
        if labels:
            blocks.pyramid(objects, stack.enter_context(staged(labels, overwrite)), labels=True)
        write(neurons, output, format=to, overwrite=overwrite)
    if seen.kind == "em":
        warn("on raw electron microscopy a learned segmenter does far better; give its membranes or labels instead")
    return Traced(seen.kind, int(totals[0]), int(totals[1]), float(totals[2]), int(totals[3]), sites is None)


def _segmented(blocks: Blocks, image: Volume, seen: Survey, threshold: float | None) -> Volume:
    if seen.kind == "labels":
        return image if image.dtype.kind == "u" else image.derived(_whole_numbers, dtype=np.uint64)
    if seen.kind == "mask":
        values = np.concatenate(seen.patches)
        return segment_mask(blocks, image, threshold or (float(values.min()) + float(values.max())) / 2)
    return segment_dense(blocks, image, seen, threshold)


def _whole_numbers(image: Volume, box: Slices) -> np.ndarray:
    values = image.read(box)
    if values.min() < 0 or (values.dtype.kind == "f" and (values != np.rint(values)).any()):
        raise InputError("holds labels that are not whole numbers from 0 up", "check --kind", image.name)
    return values.astype(np.uint64) if values.dtype.kind == "f" else values.view(f"u{values.itemsize}")


def _given_sites(blocks: Blocks, image: Volume, path: PathLike) -> Table:
    if not sy.is_table(path):
        return sy.mask_sites(blocks, blocks.local(open_volume(path, like=image)))
    sites = sy.table_sites(path)
    voxels = np.rint(image.voxels(xyz(sites)))
    inside = ((voxels >= 0) & (voxels < image.shape)).all(axis=1)
    if not inside.any():
        raise InputError(f"has no site inside {image.name}", "give positions in micrometres", path)
    if not inside.all():
        warn(f"{path}: {(~inside).sum():,} sites lie outside the volume, and are left out")
    return take(sites, inside)


def _neurons(blocks: Blocks, tracing: Tracing, sites: Table | None) -> tuple[Iterator[Neuron], list[float]]:
    """The neurons, read from scratch a bucket at a time; and how many neurons, somata, um and terminals there are."""
    labels, arrays, run = tracing.labels, ArrayStore(blocks.scratch), blocks.runner.map
    buckets, all_boxes = (
        int(np.prod(labels.shape, dtype=float) // _VOXELS_PER_BUCKET) + 1,
        boxes(labels.shape, blocks.edge),
    )
    here, partings = dict[int, Table](), np.zeros((0, 3))
    if sites is not None and size(sites):
        cells = np.rint(labels.voxels(xyz(sites))).astype(int) // blocks.edge
        here = dict(split(sites, np.ravel_multi_index(tuple(cells.T), -(-np.array(labels.shape) // blocks.edge))))
        partings = sy.partings(labels, sites) if tracing.sparse else partings
    calls: list[tuple] = [
        (tracing, arrays, buckets, box, None if sites is None else here.get(i, {}), _around(labels, box, partings))
        for i, box in enumerate(all_boxes)
    ]
    *sent, lights = zip(*run("skeletons", _block, calls), strict=True)
    edges, marks = (by_destination(chain(*each)) for each in sent)
    faint = faint_objects(np.concatenate(lights)) if tracing.choosy else set()
    files = {bucket: blocks.scratch / f"neurons-{bucket}" for bucket in sorted(edges)}
    calls = [
        (tracing, arrays, buckets, edges[b], marks.get(b, []), sites is None, faint, file) for b, file in files.items()
    ]
    assembled = run("assemble", _assemble, calls)
    claims = by_destination(parcel for parcels, _ in assembled for parcel in parcels)
    decided = run("terminals", _decide, [(arrays, buckets, parcels) for parcels in claims.values()])
    terminals = by_destination(parcel for parcels, _ in decided for parcel in parcels)
    *totals, left_out = sum((each for _, each in assembled), np.zeros(4)).tolist()
    if left_out:
        warn("one cell outshines the rest, so the cable of fainter ones is left out; --threshold traces them too")
    totals.append(sum(count for _, count in decided))
    return chain.from_iterable(
        _finished(arrays, file, terminals.get(b, []), sites is None) for b, file in files.items()
    ), totals


def _around(labels: Volume, box: Slices, points: np.ndarray) -> np.ndarray:
    voxels, margin = labels.voxels(points) - corner(box), HALO + sy.site_reach(labels) / labels.spacing
    return points[((voxels >= -margin) & (voxels <= extent(box) + margin)).all(axis=1)]


def _send(arrays: ArrayStore, table: Table, column: str, buckets: int) -> list[ShufflePart]:
    return spill(arrays, table, (mix(table[column]) % np.uint64(buckets)).astype(np.int64)) if size(table) else []


def _block(
    tracing: Tracing, arrays: ArrayStore, buckets: int, box: Slices, sites: Table | None, partings: np.ndarray
) -> tuple[list[ShufflePart], list[ShufflePart], np.ndarray]:
    labels = tracing.labels
    halo = np.maximum(HALO, np.ceil(sy.site_reach(labels) / labels.spacing) * bool(sites)).astype(int)
    outer, inner = labels.grown(shared := overlapping(labels, box), halo)
    values = labels.read(outer)
    if sites is None:
        marks = {} if tracing.sparse else sy.contact_cells(labels, values, inner, box)
    else:
        marks = sy.labelled_sites(labels, values, outer, sites) if sites else {}
    values = sy.parted(labels, values, outer, partings) if len(partings) else values
    edges = skeletonise(labels, values, inner, shared, tracing.signal)
    return _send(arrays, edges, "label", buckets), _send(arrays, marks, "label", buckets), light_sums(edges)


def _by_label(arrays: ArrayStore, parcels: list[ShufflePart]) -> Iterator[tuple[int, Table]]:
    if parcels:
        table = collect(arrays, parcels)
        labels, places = np.unique(table["label"], return_inverse=True)
        yield from ((int(labels[place]), rows) for place, rows in split(table, places))


def _assemble(
    tracing: Tracing,
    arrays: ArrayStore,
    buckets: int,
    edges: list[ShufflePart],
    marks: list[ShufflePart],
    contacts: bool,
    faint: set[int],
    file: Path,
) -> tuple[list[ShufflePart], np.ndarray]:
    marks_of, slack = dict(_by_label(arrays, marks)), sy.site_reach(tracing.labels)
    if not contacts:  # a skeleton may stop this far short of where its object ends
        slack += covered_um(tracing.labels, tracing.labels.spacing.min())
    kept: list[Neuron] = []
    claims, left_out = [], 0
    for label, rows in _by_label(arrays, edges):
        given = xyz(marks_of[label]) if label in marks_of and not contacts else np.zeros((0, 3))
        neurons, cuts, some_faint = neurons_of(rows, label, tracing, label in faint, given)
        wired, left_out = [neuron for neuron in neurons if len(neuron.points)], left_out + some_faint
        found = [(sy.cut_sites(label, cuts), slack)] if contacts and len(cuts) else []
        if label in marks_of:
            found.append(
                (sy.contact_sites(tracing.labels, marks_of[label]), 0) if contacts else (marks_of[label], slack)
            )
        for sites, allowed in found if wired else ():
            claims.append(sy.claims(wired, len(kept), sites | {"label": np.full(size(sites), label)}, allowed))
        kept += neurons  # those with cable come first
    file.write_bytes(pickle.dumps(kept))
    totals = [len(kept), sum(each.soma is not None for each in kept), sum(each.cable_length for each in kept), left_out]
    return _send(arrays, concat(claims) if claims else {}, "site", buckets), np.array(totals)


def _decide(arrays: ArrayStore, buckets: int, parcels: list[ShufflePart]) -> tuple[list[ShufflePart], int]:
    terminals = sy.decide(collect(arrays, parcels))
    return _send(arrays, terminals, "label", buckets), size(terminals)


def _finished(arrays: ArrayStore, file: Path, parcels: list[ShufflePart], potential: bool) -> list[Neuron]:
    neurons: list[Neuron] = pickle.loads(file.read_bytes())
    table = collect(arrays, parcels) if parcels else {}
    for number, rows in split(table, table["neuron"]) if table else ():
        neurons[number].terminals = Terminals(
            xyz(rows).round(3),
            rows["pre"],
            diameters=rows["diameter"].round(3),
            nodes=rows["node"],
            potential=potential,
        )
    return neurons
