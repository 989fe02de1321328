from typing import Annotated

import typer

from nanoatlas.cli import image_options as io
from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_fields, say_json


def register(
    moving: Annotated[str, typer.Argument(metavar="MOVING", help="The specimen's image volume.")],
    fixed: Annotated[str, typer.Argument(metavar="FIXED", help="The reference, such as an atlas's template.")],
    output: Annotated[str, o.option("--output", "TRANSFORM", "An ITK .tfm or .h5, for build --transform.", "-o")],
    model: Annotated[
        str, o.option("--model", "MODEL", "rigid, affine, bspline, or auto for either of the first two.")
    ] = "auto",
    near: Annotated[
        str | None, o.option("--near", "X,Y,Z|REGION", "Where a small block lies in FIXED (RAS mm).")
    ] = None,
    within: Annotated[str | None, o.option("--within", "R", "How far off that may be. Bare numbers are mm.")] = None,
    atlas: Annotated[str, o.option("--atlas", "NAME|FILE", "The regions that --near may name.")] = "aal3",
    mirror: Annotated[
        bool | None, o.flag("--mirror/--no-mirror", "Whether MOVING is a mirror image, if known.")
    ] = None,
    mesh: Annotated[int, o.option("--mesh", "N", "B-spline cells along the longest side.")] = 5,
    units: io.VoxelSize = None,
    axes: io.Axes = None,
    channel: io.Channel = None,
    fixed_units: Annotated[str | None, o.option("--fixed-units", "U", "As --units, for FIXED.")] = None,
    block_size: io.BlockSize = 256,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find where an image volume lies in a reference volume."""
    settings = {name: value for name, value in locals().items() if name not in ("workers", "scheduler", "json")}
    from nanoatlas.execution.runner import running
    from nanoatlas.imaging.registration.register import register

    with running(workers, scheduler, progress=True) as runner:
        found = register(**settings, runner=runner)
    if json:
        return say_json(vars(found) | {"overlay": str(found.overlay)})
    say_fields(
        [
            ("transform", f"{output} ({found.model}{', mirrored' * found.mirrored})"),
            ("score", f"{found.score:.3f}, {found.margin:.1f} times its best rival's"),
            ("centre", ",".join(f"{mm:.4g}" for mm in found.center_mm) + " mm"),
            ("overlay", found.overlay),
        ]
    )
