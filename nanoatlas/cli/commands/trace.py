"""The command `trace`."""

from dataclasses import asdict
from typing import Annotated

from nanoatlas.cli import image_options
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_fields, say_json

Output = Annotated[str, o.option("--output", "DEST", "A file, or a folder for one file per neuron.", "-o")]
Kind = Annotated[
    str | None, o.option("--kind", "KIND", "labels, mask, light, dark, membranes or em. By default from the data.")
]
Threshold = Annotated[
    float | None,
    o.option("--threshold", "T", "Grey levels from the background; in EM, the wall (0 to 1) that parts cells."),
]
MinCable = Annotated[str | None, o.option("--min-cable", "L", "Leave out shorter objects that have no soma.")]
Synapses = Annotated[str | None, o.option("--synapses", "MASK|TABLE", "A volume on the same grid, or positions.")]
Labels = Annotated[str | None, o.option("--labels", "DEST", "Also write the segmentation, as OME-Zarr.")]
To = Annotated[str | None, o.option("--to", "FORMAT", "As for convert. By default from the suffix of DEST.")]


def trace(
    volume: image_options.VolumePath,
    output: Output,
    units: image_options.VoxelSize = None,
    axes: image_options.Axes = None,
    channel: image_options.Channel = None,
    kind: Kind = None,
    threshold: Threshold = None,
    min_cable: MinCable = None,
    synapses: Synapses = None,
    labels: Labels = None,
    to: To = None,
    block_size: image_options.BlockSize = image_options.BLOCK_SIZE,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Trace neurons in an image, membrane probabilities or labels.

    Example: nanoatlas trace stack.tif --units 0.3,0.3,1um -o neurons.nn
    """
    from nanoatlas.imaging.detect_kind import KINDS
    from nanoatlas.imaging.tracing.trace import trace

    traced = trace(
        volume,
        output,
        units=units,
        axes=axes,
        channel=channel,
        kind=kind,
        threshold=threshold,
        min_cable=min_cable,
        synapses=synapses,
        labels=labels,
        to=to,
        block_size=block_size,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    if json:
        say_json(asdict(traced))
        return
    terminals = f"{traced.terminals:,}"
    if traced.potential:
        terminals += ", potential: where surfaces touch"
    say_fields(
        [
            ("read as", f"{KINDS[traced.kind]} (--kind {traced.kind})"),
            ("neurons", f"{traced.neurons:,} in {output}, {traced.somata:,} with a soma; axons are inferred"),
            ("cable", f"{traced.cable_um:,.1f} um"),
            ("terminals", terminals),
        ]
    )
