"""Flags that the commands for image volumes share."""

from typing import Annotated

import typer

from nanoatlas.cli.options import option

BLOCK_SIZE = 256

VolumePath = Annotated[
    str,
    typer.Argument(metavar="VOLUME", help="OME-Zarr, TIFF, a folder or zip of slices, NIfTI, NRRD, MINC, HDF5, NPY."),
]
VoxelSize = Annotated[str | None, option("--units", "U", "The voxel size along x,y,z, like 10nm or 0.3,0.3,1um.")]
Axes = Annotated[str | None, option("--axes", "ORDER", "Of an array that names none: zyx (default), xyz, czyx, ...")]
Channel = Annotated[int | None, option("--channel", "N", "Which of several, counted from 0.")]
BlockSize = Annotated[int, option("--block-size", "VOXELS", "The edge of a block: a multiple of 16.")]
