"""The command `register`."""

from dataclasses import asdict
from typing import Annotated

import typer

from nanoatlas.cli import image_options
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_fields, say_json

Moving = Annotated[str, typer.Argument(metavar="MOVING", help="The specimen's image volume.")]
Fixed = Annotated[str, typer.Argument(metavar="FIXED", help="The reference, such as an atlas's template.")]
Output = Annotated[str, o.option("--output", "TRANSFORM", "An ITK .tfm or .h5, for build --transform.", "-o")]
Model = Annotated[str, o.option("--model", "MODEL", "rigid, affine, bspline, or auto for either of the first two.")]
Near = Annotated[str | None, o.option("--near", "X,Y,Z|REGION", "Where a small block lies in FIXED (RAS mm).")]
Within = Annotated[str | None, o.option("--within", "R", "How far off that may be. Bare numbers are mm.")]
Atlas = Annotated[str, o.option("--atlas", "NAME|FILE", "The regions that --near may name.")]
Mirror = Annotated[bool | None, o.flag("--mirror/--no-mirror", "Whether MOVING is a mirror image, if known.")]
Mesh = Annotated[int, o.option("--mesh", "N", "B-spline cells along the longest side.")]
FixedUnits = Annotated[str | None, o.option("--fixed-units", "U", "As --units, for FIXED.")]


def register(
    moving: Moving,
    fixed: Fixed,
    output: Output,
    model: Model = "auto",
    near: Near = None,
    within: Within = None,
    atlas: Atlas = "aal3",
    mirror: Mirror = None,
    mesh: Mesh = 5,
    units: image_options.VoxelSize = None,
    axes: image_options.Axes = None,
    channel: image_options.Channel = None,
    fixed_units: FixedUnits = None,
    block_size: image_options.BlockSize = image_options.BLOCK_SIZE,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find where an image volume lies in a reference volume.

    Example: nanoatlas register clean.ome.zarr template.nii.gz -o to-atlas.tfm
    """
    from nanoatlas.imaging.registration.register import register

    found = register(
        moving,
        fixed,
        output,
        model=model,
        near=near,
        within=within,
        atlas=atlas,
        mirror=mirror,
        mesh=mesh,
        units=units,
        axes=axes,
        channel=channel,
        fixed_units=fixed_units,
        block_size=block_size,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    if json:
        say_json(asdict(found) | {"overlay": str(found.overlay)})
        return
    kind = f"{found.model}, mirrored" if found.mirrored else found.model
    center = ",".join(f"{mm:.4g}" for mm in found.center_mm)
    say_fields(
        [
            ("transform", f"{output} ({kind})"),
            ("score", f"{found.score:.3f}, {found.margin:.1f} times its best rival's"),
            ("centre", f"{center} mm"),
            ("overlay", found.overlay),
        ]
    )
