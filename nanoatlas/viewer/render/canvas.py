"""Lines and text on a picture, in the picture's own pixels however finely it is drawn."""

from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from nanoatlas.viewer.render.colors import RGB

Rectangle = tuple[float, float, float, float]
_FAR = 20_000  # pixels: PIL walks the whole of a line, seen or not


@cache
def _font(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    """Matplotlib's copy of DejaVu, so that pictures are alike on every machine."""
    home = Path(str(getattr(find_spec("matplotlib"), "origin", ""))).parent
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return ImageFont.truetype(home / "mpl-data/fonts/ttf" / name, size, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=1024)
def _stamp(text: str, size: int, bold: bool) -> Image.Image:
    mask = Image.new("L", (int(_font(size, bold).getlength(text)) + 2, round(1.5 * size)))
    ImageDraw.Draw(mask).text((0, mask.height / 2), text, 255, _font(size, bold), "lm")
    return mask


@lru_cache(maxsize=1024)
def width_of(text: str, size: int = 13, bold: bool = False) -> float:
    return _font(2 * size, bold).getlength(text) / 2


def fitted(text: str, room: float, size: int = 13, bold: bool = False) -> str:
    """One line that fits, whatever a user's name holds."""
    text = "".join(c if c.isprintable() else " " for c in text[:300])
    while len(text) > 1 and (width := width_of(text, size, bold)) > room:
        text = text[: max(min(int(len(text) * room / width), len(text) - 2), 0)] + "\N{HORIZONTAL ELLIPSIS}"
    return text


class Canvas:
    def __init__(self, image: Image.Image, scale: int) -> None:
        self.image, self.scale, self._pen = image, scale, ImageDraw.Draw(image, "RGBA")
        self.width, self.height = image.width // scale, image.height // scale

    def text(
        self,
        x: float,
        y: float,
        text: str,
        color: RGB,
        size: int = 13,
        bold: bool = False,
        align: float = 0,
        room: float = 2000,
    ) -> float:
        """`y` is the line's middle. `align` is 0, 0.5 or 1 for left, centred or right. Returns the width."""
        mask = _stamp(fitted(text, room, size, bold), size * self.scale, bold)
        if abs(x) + abs(y) < _FAR:
            corner = round(x * self.scale - align * mask.width), round(y * self.scale - mask.height / 2)
            self.image.paste(color, corner, mask)
        return mask.width / self.scale

    def line(self, points: Any, color: RGB, width: float = 1, opacity: float = 1) -> None:
        xy = np.asarray(points)[:, :2]
        if np.abs(xy).max() < _FAR:
            ink, wide = (*color, round(255 * opacity)), max(round(width * self.scale), 1)
            self._pen.line((xy * self.scale).ravel().tolist(), ink, wide)

    def disc(self, x: float, y: float, radius: float, fill: RGB | None, rim: RGB | None = None) -> None:
        if abs(x) + abs(y) < _FAR:
            box = [each * self.scale for each in (x - radius, y - radius, x + radius, y + radius)]
            self._pen.ellipse(box, fill, rim, round(1.5 * self.scale))

    def box(
        self, box: Rectangle, fill: RGB | None, rim: RGB | None = None, opacity: float = 1, corner: float = 5
    ) -> None:
        if not fill and not rim:
            return
        ink = fill and (*fill, round(255 * opacity))
        self._pen.rounded_rectangle(
            [round(each * self.scale) for each in box], corner * self.scale, ink, rim, self.scale
        )

    def paste(self, image: Image.Image, x: int, y: int) -> None:
        self.image.paste(image, (x * self.scale, y * self.scale))
