"""`nanoatlas merge`."""

from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import say_fields
from nanoatlas.cli.summaries import total_fields


def merge(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Two or more, in one space.")],
    output: Annotated[str, o.option("--output", "STORE", "A new store; with --overwrite, any.", "-o")],
    prefer: Annotated[str | None, o.option("--prefer", "first|last", "The store that wins a conflict.")] = None,
    rename: Annotated[bool, o.flag("--rename", "Keep both neurons of a clashing id, the later as STORE-ID.")] = False,
    message: o.Message = None,
    author: o.Author = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Join stores, and derive the synapses between them.

    Example: nanoatlas merge left.zarr right.zarr -o both.zarr
    """
    from nanoatlas.proofreading.merge import merge as merge_stores

    merged = merge_stores(
        stores,
        output,
        prefer=prefer,
        rename=rename,
        message=message,
        author=author,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=True,
    )
    info = merged.info()
    say_fields([("store", output), ("version", info["version"]), *total_fields(info)])
