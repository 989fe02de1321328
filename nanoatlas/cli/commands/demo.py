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

Folder = Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")]
FromImages = Annotated[bool, o.flag("--from-images", "Start from synthetic images: register, trace, then build.")]


def demo(
    folder: Folder = Path("nanoatlas-demo"), from_images: FromImages = False, overwrite: o.Overwrite = False
) -> None:
    """Build, query and draw synthetic tissue in the human atlas.

    Example: nanoatlas demo
    """
    from nanoatlas.viewer.render import opengl

    opengl.start_trial()
    if from_images:
        _demo_from_images(folder, overwrite)
    else:
        _demo_from_neurons(folder, overwrite)


def _demo_from_neurons(folder: Path, overwrite: bool) -> None:
    from nanoatlas.jobs.demo import BALL, REGIONS, STORE, make_demo

    first_region, second_region = REGIONS
    note(f"Growing synthetic cortex in {first_region} and {second_region}.")
    store = make_demo(folder, overwrite)
    info = store.info()
    path = _quoted(folder / STORE)
    say_fields([("store", f"{path} (synthetic tissue)"), *total_fields(info)])

    ball_flags = f"--space atlas --ball {BALL}"
    ball = o.parse_svoi(ball=BALL, cube=None, box=None, region=None, space="atlas")
    say(f"\n$ nanoatlas query {path} {ball_flags}")
    say_fields(result_fields(store.query(ball), info))
    _save_picture(folder / STORE, ball, folder / "demo.png")

    say("\nTry next:")
    say(f"  nanoatlas view {path} {ball_flags}    # add --web for a browser")
    say(f"  nanoatlas partners {path} n1")
    say(f"  nanoatlas query {path} --region {second_region}")
    say(f"  nanoatlas export {path} circuits -o circuits.csv")
    say(f"  nanoatlas validate {_quoted(folder / 'neurons')}")


def _demo_from_images(folder: Path, overwrite: bool) -> None:
    from nanoatlas.jobs.image_demo import STORE, demo_from_images

    store, scores = demo_from_images(folder, overwrite)
    path = _quoted(folder / STORE)
    say_fields([("store", f"{path} (synthetic tissue)"), *total_fields(store.info()), *scores])
    _save_picture(folder / STORE, None, folder / "from-images.png")
    say(f"\nTry next:\n  nanoatlas view {path}")


def _save_picture(store: Path, svoi: "SVOI | None", picture: Path) -> None:
    """The demo has done its work even where nothing can be drawn."""
    from nanoatlas.viewer.render.opengl import need_opengl

    try:
        need_opengl()
    except InputError as error:
        note(f"No picture was saved: {error}")
        return
    from nanoatlas.viewer.app import view

    viewer = view(store, svoi)
    viewer.screenshot(picture, overwrite=True)
    viewer.close()
    say(f"\nA picture of it: {_quoted(picture)}")


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))
