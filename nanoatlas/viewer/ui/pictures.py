"""Pictures and turntables, as files."""

import math
from pathlib import Path

from PIL import Image

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.viewer.render.screen import FINE, Screen, draw_keys, draw_message
from nanoatlas.viewer.state.camera import Size
from nanoatlas.viewer.state.keys import HINT, KEYS
from nanoatlas.viewer.ui import painted
from nanoatlas.viewer.ui.panel import panel

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
SMALLEST = (320, 240)
LARGEST_SIDE = 6000
_PLAIN_SIZE = (1200, 1000)  # Past this, text and lines grow with the picture.
_TURN_MS = 6000
_MOST_FRAMES = 720


def live_frame(screen: Screen, size: Size, scale: int) -> Image.Image:
    """Return the views as a window shows them: with handles, the last message and, if it is open, the list of keys."""
    model = screen.model
    canvas = screen.frame(size, scale, is_live=True)
    draw_message(canvas, model.message, HINT, screen.theme)
    if model.state.keys:
        draw_keys(canvas, KEYS, screen.theme)
    return canvas.image


def beside(left: Image.Image, right: Image.Image) -> Image.Image:
    """Return two pictures of one height, side by side."""
    both = Image.new("RGB", (left.width + right.width, left.height))
    both.paste(left)
    both.paste(right, (left.width, 0))
    return both


def picture(screen: Screen, size: Size, with_panel: bool = False) -> Image.Image:
    """Return a picture that was drawn finer than asked, and then reduced."""
    growth = max(min(size[0] / _PLAIN_SIZE[0], size[1] / _PLAIN_SIZE[1]), 1)
    width = round(size[0] / growth)
    height = round(size[1] / growth)
    scale = max(FINE, math.ceil(growth))
    if with_panel:
        views = live_frame(screen, (max(width - painted.WIDTH, SMALLEST[0]), height), scale)
        side = painted.paint(painted.lay_out(panel(screen.model)), screen.theme, height, scale)
        image = beside(views, side)
    else:
        image = screen.frame((width, height), scale).image
    if image.size == (FINE * size[0], FINE * size[1]):
        return image.reduce(FINE)
    return image.resize(size, Image.Resampling.LANCZOS)


def _check(path: PathLike, size: Size, suffixes: list[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell the format of {path}; end its name in {' or '.join(suffixes)}")
    if size[0] < SMALLEST[0] or size[1] < SMALLEST[1] or max(size) > LARGEST_SIDE:
        raise UsageError(f"a picture's size is from {SMALLEST[0]}x{SMALLEST[1]} to {LARGEST_SIDE}x{LARGEST_SIDE}")


def save_picture(screen: Screen, path: PathLike, size: Size, with_panel: bool = False, overwrite: bool = False) -> None:
    """Write one picture, in the format that the file's name ends in."""
    _check(path, size, list(FORMATS))
    with staged(path, overwrite) as draft:
        image = picture(screen, size, with_panel)
        image.save(draft, FORMATS[Path(path).suffix.lower()], quality=95, compress_level=3)


def save_turntable(screen: Screen, path: PathLike, size: Size, frames: int = 48, overwrite: bool = False) -> None:
    """Write a GIF of one turn of the main view."""
    _check(path, size, [".gif"])
    if not 2 <= frames <= _MOST_FRAMES:
        raise UsageError(f"a turntable has from 2 to {_MOST_FRAMES} frames")
    with staged(path, overwrite) as draft:
        first, *rest = _turn(screen, size, frames)
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=max(_TURN_MS // frames, 20), loop=0)


def _turn(screen: Screen, size: Size, frames: int) -> list[Image.Image]:
    state = screen.model.state
    camera = state.camera(state.main)
    images: list[Image.Image] = []
    try:
        for frame in range(frames):
            state.set_camera(state.main, camera.turned(360 * frame / frames, 0))
            palette = images[0] if images else None  # One for all, or the legend would flicker.
            image = picture(screen, size)
            images.append(image.quantize(palette=palette, method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    finally:
        state.set_camera(state.main, camera)
    return images
