"""Lines and text on a picture, in the picture's own pixels however finely it is drawn."""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from nanoatlas.viewer.scene.colors import RGB

Rectangle = tuple[float, float, float, float]
"""Left, top, right and bottom."""

LEFT = 0.0
CENTER = 0.5
RIGHT = 1.0
_FAR = 20_000  # pixels: PIL walks the whole of a line, seen or not
_LONGEST_TEXT = 300


@dataclass(frozen=True)
class Font:
    """A size in pixels, and a weight."""

    size: int = 13
    bold: bool = False


PLAIN = Font()


@cache
def _typeface(size: int, bold: bool) -> ImageFont.FreeTypeFont:
    """Return matplotlib's copy of DejaVu, so that pictures are alike on every machine."""
    matplotlib = find_spec("matplotlib")
    assert matplotlib and matplotlib.origin
    folder = Path(matplotlib.origin).parent / "mpl-data/fonts/ttf"
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return ImageFont.truetype(folder / name, size, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=1024)
def _stamp(text: str, size: int, bold: bool) -> Image.Image:
    typeface = _typeface(size, bold)
    mask = Image.new("L", (int(typeface.getlength(text)) + 2, round(1.5 * size)))
    ImageDraw.Draw(mask).text((0, mask.height / 2), text, 255, typeface, "lm")
    return mask


@lru_cache(maxsize=1024)
def width_of(text: str, font: Font = PLAIN) -> float:
    """Return a text's width in pixels."""
    return _typeface(2 * font.size, font.bold).getlength(text[:_LONGEST_TEXT]) / 2


def fitted(text: str, room: float, font: Font) -> str:
    """Return the text as one line that fits into so many pixels, whatever a user's name holds."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_TEXT])
    while len(text) > 1 and width_of(text, font) > room:
        fitting = int(len(text) * room / width_of(text, font))
        kept = max(min(fitting, len(text) - 2), 0)
        text = text[:kept] + "\N{HORIZONTAL ELLIPSIS}"
    return text


class Canvas:
    """Draws on an image that has `scale` pixels, along each side, for each pixel of the picture."""

    def __init__(self, image: Image.Image, scale: int) -> None:
        self.image = image
        self.scale = scale
        self.width = image.width // scale
        self.height = image.height // scale
        self._pen = ImageDraw.Draw(image, "RGBA")

    def text(
        self, x: float, y: float, text: str, color: RGB, font: Font = PLAIN, align: float = LEFT, room: float = 2000
    ) -> float:
        """Draw a line of text whose middle is at the height `y`, and return its width."""
        mask = _stamp(fitted(text, room, font), font.size * self.scale, font.bold)
        if abs(x) + abs(y) < _FAR:
            left = round(x * self.scale - align * mask.width)
            top = round(y * self.scale - mask.height / 2)
            self.image.paste(color, (left, top), mask)
        return mask.width / self.scale

    def line(self, points: ArrayLike, color: RGB, width: float = 1, opacity: float = 1) -> None:
        """Draw a line through these points."""
        pixels = np.asarray(points)[:, :2]
        if np.abs(pixels).max() < _FAR:
            ink = (*color, round(255 * opacity))
            fine_width = max(round(width * self.scale), 1)
            self._pen.line((pixels * self.scale).ravel().tolist(), ink, fine_width)

    def disc(self, x: float, y: float, radius: float, fill: RGB | None, rim: RGB | None = None) -> None:
        """Draw a circle with a fill, a rim or both."""
        if abs(x) + abs(y) < _FAR:
            box = self._fine((x - radius, y - radius, x + radius, y + radius))
            self._pen.ellipse(box, fill, rim, round(1.5 * self.scale))

    def box(
        self, box: Rectangle, fill: RGB | None, rim: RGB | None = None, opacity: float = 1, corner: float = 5
    ) -> None:
        """Draw a rectangle with round corners, and with a fill, a rim or both."""
        if fill or rim:
            ink = (*fill, round(255 * opacity)) if fill else None
            self._pen.rounded_rectangle(self._fine(box), corner * self.scale, ink, rim, self.scale)

    def paste(self, image: Image.Image, x: int, y: int) -> None:
        """Draw an image of the same scale, with its top left corner here."""
        self.image.paste(image, (x * self.scale, y * self.scale))

    def restore(self, box: Rectangle, original: Image.Image) -> None:
        """Erase what was drawn in a rectangle since the image was `original`."""
        fine_box = self._fine(box)
        self.image.paste(original.crop(fine_box), fine_box[:2])

    def _fine(self, box: Rectangle) -> tuple[int, int, int, int]:
        left, top, right, bottom = (round(side * self.scale) for side in box)
        return left, top, right, bottom
