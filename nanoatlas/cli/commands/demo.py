import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say, say_fields
from nanoatlas.cli.summaries import result_fields, total_fields
from nanoatlas.core.errors import InputError

if TYPE_CHECKING:
    from nanoatlas.spatial.shapes import SVOI


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path("nanoatlas-demo"),
    from_images: Annotated[
        bool, o.flag("--from-images", "Start from synthetic images: register, trace, then build.")
    ] = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Build, query and draw synthetic tissue in the human atlas."""
    from nanoatlas.jobs.demo import BALL, REGIONS, STORE, make_demo
    from nanoatlas.spatial.shapes import Ball
    from nanoatlas.viewer.render import opengl

    opengl.start_trial()
    if from_images:
        _from_images(folder, overwrite)
        return
    note(f"Growing synthetic cortex in {' and '.join(REGIONS)}. The first run also compiles its kernels.")
    store, path = make_demo(folder, overwrite), shlex.quote(str(folder / STORE))
    say_fields([("store", f"{path} (synthetic tissue)"), *total_fields(store.info())])
    ball = f"--space atlas --ball {BALL}"
    say(f"\n$ nanoatlas query {path} {ball}")
    *center, radius = BALL.split(",")
    svoi = Ball([f"{mm}mm" for mm in center], radius, "atlas")
    say_fields(result_fields(store.query(svoi), store.info()))
    _picture(folder / STORE, svoi, folder / "demo.png")
    say("\nTry next:")
    say(f"  nanoatlas view {path} {ball}    # add --web for a browser")
    say(f"  nanoatlas query {path} --region {list(REGIONS)[1]}")
    say(f"  nanoatlas export {path} circuits -o circuits.csv")
    say(f"  nanoatlas validate {shlex.quote(str(folder / 'neurons'))}")


def _from_images(folder: Path, overwrite: bool) -> None:
    from nanoatlas.jobs.image_demo import STORE, demo_from_images

    store, score = demo_from_images(folder, overwrite)
    path = shlex.quote(str(folder / STORE))
    say_fields([("store", f"{path} (synthetic tissue)"), *total_fields(store.info()), *score])
    _picture(folder / STORE, None, folder / "from-images.png")
    say(f"\nTry next:\n  nanoatlas view {path}")


def _picture(store: Path, svoi: "SVOI | None", path: Path) -> None:
    """The demo has done its work even where nothing can be drawn."""
    from nanoatlas.viewer.render.opengl import need_opengl

    try:
        need_opengl()
    except InputError as error:
        note(f"No picture was saved: {error}")
        return
    from nanoatlas.viewer.app import view

    viewer = view(store, svoi)
    viewer.screenshot(path, overwrite=True)
    viewer.close()
    say(f"\nA picture of it: {shlex.quote(str(path))}")
