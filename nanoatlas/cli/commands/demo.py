import shlex
from pathlib import Path
from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say, say_fields
from nanoatlas.cli.summaries import result_fields, total_fields


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path("nanoatlas-demo"),
    overwrite: o.Overwrite = False,
) -> None:
    """Build and query synthetic tissue in the human atlas."""
    from nanoatlas.pipelines.demo import BALL, REGIONS, STORE, make_demo
    from nanoatlas.spatial.shapes import Ball

    note(f"Growing synthetic cortex in {' and '.join(REGIONS)}. The first run also compiles its kernels.")
    store, path = make_demo(folder, overwrite), shlex.quote(str(folder / STORE))
    say_fields([("store", f"{path} (synthetic tissue)"), *total_fields(store.info())])
    ball = f"--space atlas --ball {BALL}"
    say(f"\n$ nanoatlas query {path} {ball}")
    *center, radius = BALL.split(",")
    say_fields(result_fields(store.query(Ball([f"{mm}mm" for mm in center], radius, "atlas")), store.info()))
    say("\nTry next:")
    say(f"  nanoatlas query {path} --region {list(REGIONS)[1]}")
    say(f"  nanoatlas export {path} circuits -o circuits.csv")
    say(f"  nanoatlas validate {shlex.quote(str(folder / 'neurons'))}")
