"""From a volume to a file of neurons: tell its kind, segment it, and assemble the neurons."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import IMAGE, PathLike, note_inputs, protecting_inputs, refuse_existing, staged
from nanoatlas.core.units import lengths
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.morphology.api import write
from nanoatlas.formats.volumes.reader import file_of, open_volume
from nanoatlas.formats.volumes.volume import Slices, Volume
from nanoatlas.imaging.blocks import BLOCK_SIZE, Blocks, blockwise
from nanoatlas.imaging.detect_kind import Overview, check_kind, detect_kind
from nanoatlas.imaging.tracing.assembly import assemble_neurons
from nanoatlas.imaging.tracing.dense import segment_dense
from nanoatlas.imaging.tracing.marks import read_marks
from nanoatlas.imaging.tracing.neurons import Segmentation
from nanoatlas.imaging.tracing.sparse import segment_mask, segment_sparse

# In a sparse image, an object without a soma needs this much cable, or else this share of the longest side.
_LEAST_CABLE_VOXELS = 100
_LEAST_CABLE_SHARE = 1 / 5


@dataclass(frozen=True)
class Traced:
    """What `trace` wrote.

    Attributes:
        kind: What the volume was read as: "labels", "mask", "light", "dark", "membranes" or "em".
        neurons: The number of neurons.
        somata: How many of them have a soma.
        cable_um: Their summed cable.
        terminals: The number of their terminals.
        potential: Whether those are mere contacts between surfaces, because no synapses were given.

    Examples:
        >>> traced = nanoatlas.Traced("light", neurons=2, somata=1, cable_um=840.0, terminals=0, potential=True)
        >>> traced.cable_um / traced.neurons
        420.0
    """

    kind: str
    neurons: int
    somata: int
    cable_um: float
    terminals: int
    potential: bool


@protecting_inputs()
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
    block_size: int = BLOCK_SIZE,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    runner: Runner | None = None,
) -> Traced:
    """Trace the neurons in an image, in membrane probabilities or in a segmentation, and write them.

    Args:
        volume: The volume, in any format that `preprocess` reads.
        output: A neuron file, or a folder for a file for each neuron.
        units: The voxel size along x, y and z, such as "0.3,0.3,1um", which overrules the file's; or a unit, for a
            file that names none.
        axes: The order of the axes of an array that does not name them, such as "zyx" or "czyx".
        channel: Which of several channels to read, counted from 0.
        kind: "labels", "mask", "light", "dark", "membranes" or "em". By default it is told from the data.
        threshold: One level to use instead of those that are derived from the volume. For a mask it is a grey level,
            and for a sparse image the distance from the background. In electron microscopy it is the strength of a
            wall, from 0 to 1, that parts two cells.
        min_cable: Leave out shorter objects that have no soma. A number is in micrometres.
        synapses: A mask on the same grid, or a table of positions in micrometres. Without it, places where two
            neurons touch become potential synapses.
        labels: Where to write the segmentation as well, as OME-Zarr.
        to: The format of the neurons, as for `write`. By default it follows the suffix of `output`.
        block_size: The edge of a block in voxels, a multiple of 16.
        overwrite: Whether to replace earlier output.
        workers: The number of processes to start. Skeletons gain nothing from the default, which is threads.
        scheduler: The address of a running dask cluster to use instead. Its workers must see all the files.
        progress: Whether to show a bar for each stage.
        runner: An open place to run, as version 0.1 took it. New code gives `workers` or `scheduler`.

    Returns:
        What the volume was read as, and how many neurons, somata and terminals were found.

    Raises:
        InputError: If a file cannot be read, if the volume holds nothing to trace, or if an output exists.
        UsageError: If the kind, the threshold or the block size is not allowed.

    Examples:
        >>> import numpy as np
        >>> segmentation = np.zeros((12, 12, 60), "uint32")
        >>> segmentation[4:8, 4:8, 5:55] = 42
        >>> np.save("segmentation.npy", segmentation)
        >>> nanoatlas.trace("segmentation.npy", "traced.nn", units="100nm").neurons
        1
    """
    check_kind(kind)
    if threshold is not None and not threshold > 0:
        raise UsageError(f"--threshold is a number above 0, not {threshold}")
    least_cable = None if min_cable is None else lengths(min_cable)[0]
    image = open_volume(volume, units, axes, channel)
    note_inputs([file_of(synapses)] if synapses else [])
    refuse_existing(output, overwrite)

    with ExitStack() as stack:
        labels_draft = stack.enter_context(staged(labels, overwrite, kind=IMAGE)) if labels else None
        blocks = stack.enter_context(blockwise(output, block_size, workers, scheduler, progress, runner))
        marks = read_marks(blocks, image, synapses) if synapses else None
        image = blocks.chunked(image)
        overview = detect_kind(blocks, image, kind)
        segmentation = _segment(blocks, image, overview, threshold, least_cable)
        found = assemble_neurons(blocks, segmentation, marks)
        if not found.neuron_count:
            raise InputError("holds nothing to trace", "check --kind, or lower --threshold or --min-cable", volume)
        if labels and labels_draft:
            blocks.write_pyramid(segmentation.labels, labels_draft, labels, is_labels=True)
        write(found.neurons, output, format=to, overwrite=overwrite)

    if found.lost_faint_cable:
        warn("one cell outshines the rest, so the cable of fainter ones is left out; --threshold traces them too")
    if overview.kind == "em":
        warn("on raw electron microscopy a learned segmenter does far better; give its membranes or labels instead")
    potential = marks is None
    return Traced(overview.kind, found.neuron_count, found.soma_count, found.cable_um, found.terminal_count, potential)


def _segment(
    blocks: Blocks, image: Volume, overview: Overview, threshold: float | None, least_cable: float | None
) -> Segmentation:
    sparse = None
    if overview.kind == "labels":
        labels = image if image.dtype.kind == "u" else image.derived(_read_as_labels, dtype=np.uint64)
    elif overview.kind == "mask":
        halfway = (float(overview.patch_values.min()) + float(overview.patch_values.max())) / 2
        labels = segment_mask(blocks, image, threshold or halfway)
    elif overview.kind in ("membranes", "em"):
        labels = segment_dense(blocks, image, overview.kind == "em", threshold)
    else:
        labels, sparse = segment_sparse(blocks, image, overview, threshold)

    if least_cable is None:
        longest_side = (image.spacing * image.shape).max()
        least_cable = min(_LEAST_CABLE_VOXELS * image.finest, _LEAST_CABLE_SHARE * longest_side) if sparse else 0
    is_given = overview.kind == "labels"
    return Segmentation(labels, is_given, blocks.edge, least_cable, sparse, drop_faint=threshold is None)


def _read_as_labels(image: Volume, box: Slices) -> np.ndarray:
    values = image.read(box)
    is_float = values.dtype.kind == "f"
    if values.min() < 0 or (is_float and (values != np.rint(values)).any()):
        raise InputError("holds labels that are not whole numbers from 0 up", "check --kind", image.name)
    return values.astype(np.uint64) if is_float else values.view(f"u{values.itemsize}")
