import os
import re
import socket
import sys
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import urlsplit

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say
from nanoatlas.core.errors import UsageError

_NEURONS_HELP = "Show these whole: ids or types, with * and commas, or @FILE."
_COLOR_HELP = "neuron, compartment, or a column such as type or region."


def view(
    sources: Annotated[list[str], typer.Argument(metavar="STORE|FILE...", help="A store, or neuron files.")],
    neurons: Annotated[str | None, o.option("--neurons", "NEURONS", _NEURONS_HELP)] = None,
    ball: o.BallText = None,
    cube: o.CubeText = None,
    box: o.BoxText = None,
    region: o.RegionName = None,
    space: o.Space = "specimen",
    image: Annotated[str | None, o.option("--image", "VOLUME", "Show its slices behind the tracing.")] = None,
    image_units: Annotated[str | None, o.option("--image-units", "U", "Its voxel size, such as 0.3,0.3,1um.")] = None,
    image_axes: Annotated[str | None, o.option("--image-axes", "AXES", "Its axes, such as zyx.")] = None,
    image_channel: Annotated[int | None, o.option("--image-channel", "N", "Its channel, from 0.")] = None,
    web: Annotated[bool, o.flag("--web", "Serve it to a browser, on this machine's loopback address.")] = False,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="For --web; 0 takes a free one.")] = 0,
    html: Annotated[str | None, o.option("--html", "FILE", "Save a page that needs no Python or network.")] = None,
    screenshot: Annotated[str | None, o.option("--screenshot", "FILE", "Save a PNG; needs no display.")] = None,
    turntable: Annotated[str | None, o.option("--turntable", "FILE", "Save a GIF of one turn.")] = None,
    size: Annotated[str | None, o.option("--size", "WxH", "Of the picture or the window, in pixels.")] = None,
    panel: Annotated[bool, o.flag("--panel", "Include the panel in the screenshot.")] = False,
    scene: Annotated[str | None, o.option("--scene", "FILE", "Reopen a saved scene.")] = None,
    main: Annotated[str | None, o.option("--main", "nano|macro", "The large view.")] = None,
    color: Annotated[str | None, o.option("--color", "BY", _COLOR_HELP)] = None,
    theme: Annotated[str | None, o.option("--theme", "dark|light", "The background.")] = None,
    atlas: Annotated[str | None, o.option("--atlas-as", "regions|glass", "How the atlas is drawn.")] = None,
    select: Annotated[list[str] | None, o.option("--select", "ID", "A neuron; given twice, a circuit.")] = None,
    units: o.Units = None,
    terminals: o.SiteTables = None,
    min_confidence: o.MinConfidence = None,
    at: o.Version = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Look at neurons, synapses and the atlas in a window or a browser, or save them as a picture or a page.

    Example: nanoatlas view nanoatlas-demo/demo.zarr --neurons n1,n2 --html two-neurons.html
    """
    from nanoatlas.core.output import refuse_existing
    from nanoatlas.viewer.render import opengl

    svoi = o.parse_svoi(ball, cube, box, region, space)
    sized: dict[str, Any] = {"size": _parse_size(size)} if size else {}
    files = [path for path in (html, screenshot, turntable) if path]
    if web and files:
        raise UsageError("--web serves a page, and saves no file; leave out one or the other")
    if select and len(select) > 2:
        raise UsageError("--select takes one neuron, or is given twice for the circuit between two")
    for path in files:
        refuse_existing(path, overwrite)
    if screenshot or turntable or not (web or html):
        opengl.start_trial()
    from nanoatlas.viewer import app

    viewer = app.view(
        sources,
        svoi,
        neurons=neurons,
        image=image,
        image_units=image_units,
        image_axes=image_axes,
        image_channel=image_channel,
        scene=scene,
        units=units,
        terminals=terminals,
        version=at,
        min_confidence=min_confidence,
    )
    viewer.set(color=color, main=main, theme=theme, atlas=atlas)
    if select:
        viewer.select(*select)
    if html:
        viewer.save_html(html, overwrite=overwrite)
    if screenshot:
        viewer.screenshot(screenshot, panel=panel, overwrite=overwrite, **sized)
    if turntable:
        viewer.turntable(turntable, overwrite=overwrite, **sized)
    for path in files:
        say(path)
    with suppress(KeyboardInterrupt):
        if web:
            viewer.serve(port=port, ready=_announce)
        elif not files:
            viewer.show(**sized)
    viewer.close()


def _parse_size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,5})\s*[x,]\s*(\d{1,5})", text.strip().lower())
    if not match:
        raise UsageError(f"--size is a width and a height in pixels, such as 1600x1000, not {text!r}")
    return int(match[1]), int(match[2])


def _announce(url: str) -> None:
    say(url)
    sys.stdout.flush()
    note("Open this address in a browser. Ctrl+C stops the viewer.")
    if os.environ.get("SSH_CONNECTION"):
        port = urlsplit(url).port
        note(f"From your own machine, first run: ssh -N -L {port}:127.0.0.1:{port} {socket.gethostname()}")
