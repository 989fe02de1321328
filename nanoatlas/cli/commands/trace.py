from typing import Annotated

from nanoatlas.cli import image_options as io
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_fields, say_json


def trace(
    volume: io.VolumePath,
    output: Annotated[str, o.option("--output", "DEST", "A file, or a folder for one file per neuron.", "-o")],
    units: io.VoxelSize = None,
    axes: io.Axes = None,
    channel: io.Channel = None,
    kind: Annotated[
        str | None, o.option("--kind", "KIND", "labels, mask, light, dark, membranes or em. By default from the data.")
    ] = None,
    threshold: Annotated[
        float | None,
        o.option("--threshold", "T", "Grey levels from the background; in EM, the wall (0 to 1) that parts cells."),
    ] = None,
    min_cable: Annotated[
        str | None, o.option("--min-cable", "L", "Leave out shorter objects that have no soma.")
    ] = None,
    synapses: Annotated[
        str | None, o.option("--synapses", "MASK|TABLE", "A volume on the same grid, or positions.")
    ] = None,
    labels: Annotated[str | None, o.option("--labels", "DEST", "Also write the segmentation, as OME-Zarr.")] = None,
    to: Annotated[str | None, o.option("--to", "FORMAT", "As for convert. By default from the suffix of DEST.")] = None,
    block_size: io.BlockSize = 256,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Trace neurons in an image, membrane probabilities or labels."""
    settings = {name: value for name, value in locals().items() if name not in ("workers", "scheduler", "json")}
    from nanoatlas.execution.runner import running
    from nanoatlas.imaging.detect_kind import KINDS
    from nanoatlas.imaging.tracing.trace import trace

    with running(workers, scheduler, progress=True) as runner:
        traced = trace(**settings, runner=runner)
    if json:
        return say_json(vars(traced))
    say_fields(
        [
            ("read as", f"{KINDS[traced.kind]} (--kind {traced.kind})"),
            ("neurons", f"{traced.neurons:,} in {output}, {traced.somata:,} with a soma; axons are inferred"),
            ("cable", f"{traced.cable_um:,.1f} um"),
            ("terminals", f"{traced.terminals:,}" + (", potential: where surfaces touch" * traced.potential)),
        ]
    )
