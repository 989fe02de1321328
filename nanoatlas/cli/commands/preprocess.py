"""The command `preprocess`."""

from typing import Annotated

from nanoatlas.cli import image_options
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say

Output = Annotated[str, o.option("--output", "DEST", "The OME-Zarr pyramid to write.", "-o")]
Steps = Annotated[str, o.option("--steps", "LIST", "Any of the four, or none to convert only.")]


def preprocess(
    volume: image_options.VolumePath,
    output: Output,
    steps: Steps = "outliers,stripes,shading,contrast",
    units: image_options.VoxelSize = None,
    axes: image_options.Axes = None,
    channel: image_options.Channel = None,
    block_size: image_options.BlockSize = image_options.BLOCK_SIZE,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Clean an image volume, and write it as OME-Zarr.

    Example: nanoatlas preprocess stack.tif --units 0.3,0.3,1um -o clean.ome.zarr
    """
    from nanoatlas.imaging.preprocess import preprocess

    preprocess(
        volume,
        output,
        steps=steps,
        units=units,
        axes=axes,
        channel=channel,
        block_size=block_size,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    say(f"wrote {output}")
