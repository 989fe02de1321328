from typing import Annotated

from nanoatlas.cli import image_options as io
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say


def preprocess(
    volume: io.VolumePath,
    output: Annotated[str, o.option("--output", "DEST", "The OME-Zarr pyramid to write.", "-o")],
    steps: Annotated[
        str, o.option("--steps", "LIST", "Any of the four, or none to convert only.")
    ] = "outliers,stripes,shading,contrast",
    units: io.VoxelSize = None,
    axes: io.Axes = None,
    channel: io.Channel = None,
    block_size: io.BlockSize = 256,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Clean an image volume, and write it as OME-Zarr."""
    settings = dict(locals())
    from nanoatlas.execution.runner import running
    from nanoatlas.imaging.preprocess import preprocess

    with running(settings.pop("workers"), settings.pop("scheduler"), progress=True) as runner:
        preprocess(**settings, runner=runner)
    say(f"wrote {output}")
