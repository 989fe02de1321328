import os
import re
import socket
import sys
from contextlib import suppress
from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say
from nanoatlas.core.errors import UsageError


def view(
    sources: Annotated[list[str], typer.Argument(metavar="STORE|FILE...", help="A store, or neuron files.")],
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    web: Annotated[bool, o.flag("--web", "Serve it to a browser, on this machine's loopback address.")] = False,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="For --web; 0 takes a free one.")] = 0,
    screenshot: Annotated[str | None, o.option("--screenshot", "FILE", "Save a PNG; needs no display.")] = None,
    turntable: Annotated[str | None, o.option("--turntable", "FILE", "Save a GIF of one turn.")] = None,
    size: Annotated[str | None, o.option("--size", "WxH", "Of the picture or the window, in pixels.")] = None,
    panel: Annotated[bool, o.flag("--panel", "Include the panel in the screenshot.")] = False,
    scene: Annotated[str | None, o.option("--scene", "FILE", "Reopen a saved scene.")] = None,
    main: Annotated[str | None, o.option("--main", "nano|macro", "The large view.")] = None,
    color: Annotated[str | None, o.option("--color", "BY", "neuron, type, region or compartment.")] = None,
    theme: Annotated[str | None, o.option("--theme", "dark|light", "The background.")] = None,
    select: Annotated[list[str] | None, o.option("--select", "ID", "A neuron; given twice, a circuit.")] = None,
    units: o.Units = None,
    terminals: o.SiteTables = None,
    min_confidence: o.MinConfidence = None,
    at: o.Version = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Move an sVOI through a store, in a window or a browser."""
    from nanoatlas.core.output import refuse_existing
    from nanoatlas.viewer.render import opengl

    svoi, files = o.parse_svoi(ball, cube, box, region, space), [path for path in (screenshot, turntable) if path]
    sized = {"size": _size(size)} if size else {}
    if web and files:
        raise UsageError("--web serves a page, and saves no file; leave out one or the other")
    if len(select or ()) > 2:
        raise UsageError("--select takes one neuron, or is given twice for the circuit between two")
    for path in files:
        refuse_existing(path, overwrite)
    opengl.start_trial()
    from nanoatlas.viewer import app

    viewer = app.view(
        sources, svoi, scene=scene, units=units, terminals=terminals, version=at, min_confidence=min_confidence
    )
    viewer.set(color=color, main=main, theme=theme)
    if select:
        viewer.select(*select)
    if screenshot:
        viewer.screenshot(screenshot, panel=panel, overwrite=overwrite, **sized)
    if turntable:
        viewer.turntable(turntable, overwrite=overwrite, **sized)  # type: ignore[arg-type]
    for path in files:
        say(path)
    with suppress(KeyboardInterrupt):
        if web:
            viewer.serve(port=port, ready=_announce)
        elif not files:
            viewer.show(**sized)  # type: ignore[arg-type]
    viewer.close()


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,5})\s*[x,]\s*(\d{1,5})", text.strip().lower())):
        raise UsageError(f"--size is a width and a height in pixels, such as 1600x1000, not {text!r}")
    return int(match[1]), int(match[2])


def _announce(url: str) -> None:
    say(url)
    sys.stdout.flush()
    note("Open this address in a browser. Ctrl+C stops the viewer.")
    if os.environ.get("SSH_CONNECTION"):
        port = url.split(":")[2].partition("/")[0]
        note(f"From your own machine, first run: ssh -N -L {port}:127.0.0.1:{port} {socket.gethostname()}")
