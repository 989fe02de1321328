"""A view's marks on a picture: the sVOI and its handles, tags, the ruler, the scale bar and the compass.

page/marks.js draws the same in the browser.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nanoatlas.viewer.render.canvas import CENTER, Canvas, Font, Rectangle, fitted, width_of
from nanoatlas.viewer.scene.colors import Theme
from nanoatlas.viewer.scene.marks import Arm, Marks, Outline
from nanoatlas.viewer.state.camera import Lens
from nanoatlas.viewer.state.svoi import CORNER_SIGNS, length_text

_LEAST_OUTLINE = 15  # pixels of radius, however small the sVOI
_LOWER_RIGHT = np.array([0.78, 0.625])
_RING_POINTS = 181
_WIDEST_TAG = 320
_SHORTEST_ARM = 0.15  # of its full length. A shorter one points at the viewer, and is left out.
_BOX_EDGES = np.array([pair for pair in combinations(range(8), 2) if (pair[0] ^ pair[1]).bit_count() == 1])


@dataclass(frozen=True)
class Handles:
    """Where the sVOI is gripped to move it and to resize it, and whether it is so small that a ring shows it."""

    middle: np.ndarray
    rim: np.ndarray
    is_small: bool


def outline_pixels(outline: Outline, lens: Lens) -> np.ndarray:
    """Return an outline as lines of pixels: a box's edges, or the rim of a ball that a transform may have stretched."""
    if not outline.is_ball:
        corners = outline.center + CORNER_SIGNS @ outline.spans
        return lens.project(corners)[_BOX_EDGES, :2]
    seen = lens.basis[:2] @ outline.spans.T / lens.pixel
    angles = np.linspace(0, 2 * np.pi, _RING_POINTS)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    ellipse = circle @ np.linalg.cholesky(seen @ seen.T).T
    return (lens.project(outline.center)[:2] + ellipse)[None]


def handles_of(outline: Outline, lens: Lens) -> Handles:
    """Return the sVOI's handles, in pixels."""
    middle = lens.project(outline.center)[:2]
    points = outline_pixels(outline, lens).reshape(-1, 2)
    rim = points[np.argmax(points @ _LOWER_RIGHT)]
    is_small = bool(np.linalg.norm(rim - middle) < _LEAST_OUTLINE)
    return Handles(middle, middle + _LEAST_OUTLINE * _LOWER_RIGHT if is_small else rim, is_small)


def bar_length(most: float) -> float:
    """Return the longest of 1, 2 or 5 times a power of ten that is at most this long."""
    power = 10.0 ** np.floor(np.log10(most))
    return float(max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9)))


@dataclass(frozen=True)
class _Style:
    """The scale bar and the compass of a view, in pixels. Their places count from the view's nearest edges."""

    longest_bar: int
    bar_right: int
    bar_bottom: int
    bar_width: float
    bar_font: Font
    compass_left: int
    compass_bottom: int
    arm_length: int
    arm_width: float
    letter_gap: int
    letter_font: Font


_MAIN_STYLE = _Style(
    longest_bar=170,
    bar_right=28,
    bar_bottom=42,
    bar_width=4,
    bar_font=Font(15),
    compass_left=62,
    compass_bottom=78,
    arm_length=32,
    arm_width=1.5,
    letter_gap=11,
    letter_font=Font(13, bold=True),
)
_INSET_STYLE = _Style(
    longest_bar=70,
    bar_right=10,
    bar_bottom=10,
    bar_width=2,
    bar_font=Font(11),
    compass_left=28,
    compass_bottom=30,
    arm_length=14,
    arm_width=1,
    letter_gap=8,
    letter_font=Font(10),
)


class Overlay:
    """Draws the marks of one view."""

    def __init__(self, canvas: Canvas, lens: Lens, theme: Theme, is_main: bool) -> None:
        self._canvas = canvas
        self._lens = lens
        self._theme = theme
        self._is_main = is_main
        self._style = _MAIN_STYLE if is_main else _INSET_STYLE

    def draw(self, marks: Marks, is_live: bool, words: list[Rectangle]) -> None:
        """Draw them all. A live picture has handles. No outline crosses the `words`, the scale bar or the compass."""
        canvas = self._canvas
        bare = canvas.image.copy() if self._is_main else None
        if marks.specimen:
            self._specimen(marks.specimen)
        if marks.svoi and (is_live or not marks.svoi.holds_all):
            self._svoi(marks.svoi, is_live)
        if bare:
            compass = (0, canvas.height - 130, 115, canvas.height)
            scale_bar = (canvas.width - 210, canvas.height - 75, canvas.width, canvas.height)
            for box in [*words, compass, scale_bar]:
                canvas.restore(box, bare)
        if marks.spot:
            x, y = self._pixel(marks.spot.point)
            canvas.disc(x, y, 9, None, self._theme.ink)
            self._tag(x, y, marks.spot.text)
        self._ruler(marks.ruler, marks.ruler_text)
        self._scale_bar()
        self._compass(marks.compass)

    def _pixel(self, points: np.ndarray) -> np.ndarray:
        return self._lens.project(points)[..., :2]

    def _tag(self, x: float, y: float, text: str) -> None:
        """Draw a name in a box, beside a point of the main view."""
        canvas = self._canvas
        if not self._is_main or not (0 <= x <= canvas.width and 0 <= y <= canvas.height):
            return
        text = fitted(text, _WIDEST_TAG, Font())
        width = width_of(text) + 12
        left = max(min(x + 14, canvas.width - width), 0)
        canvas.box((left, y - 25, left + width, y - 3), self._theme.card, self._theme.rule)
        canvas.text(left + 6, y - 14, text, self._theme.ink)

    def _svoi(self, outline: Outline, with_handles: bool) -> None:
        canvas = self._canvas
        theme = self._theme
        handles = handles_of(outline, self._lens)
        x, y = handles.middle
        if handles.is_small:
            canvas.disc(x, y, _LEAST_OUTLINE + 1.2, None, theme.ground)
            canvas.disc(x, y, _LEAST_OUTLINE, None, theme.accent)
            label_y = y - _LEAST_OUTLINE - 10
            canvas.box((x - 21, label_y - 8, x + 21, label_y + 8), theme.ground, opacity=0.8, corner=4)
            canvas.text(x, label_y, "sVOI", theme.accent, Font(12, bold=True), CENTER)
        else:
            for line in outline_pixels(outline, self._lens):
                canvas.line(line, theme.accent, 1.2, opacity=0.3 if outline.holds_all else 0.7)
        if with_handles:
            canvas.disc(handles.rim[0], handles.rim[1], 4.5, theme.ground, theme.accent)
        if with_handles and not handles.is_small:
            canvas.disc(x, y, 7, theme.ground, theme.accent)
            canvas.disc(x, y, 2.5, theme.accent)

    def _specimen(self, outline: Outline) -> None:
        edges = outline_pixels(outline, self._lens)
        for edge in edges:
            self._canvas.line(edge, self._theme.ink, 0.8, opacity=0.6)
        corners = edges.reshape(-1, 2)
        x, y = corners[corners[:, 0].argmax()]
        self._tag(x + 8, y + 14, "specimen")

    def _ruler(self, points: np.ndarray, text: str) -> None:
        ends = self._pixel(points)
        for x, y in ends:
            self._canvas.disc(x, y, 3.5, self._theme.ink, self._theme.ground)
        if len(ends) == 2 and self._is_main:
            self._canvas.line(ends, self._theme.ink, 1.6)
            x, y = ends.mean(axis=0)
            self._tag(x, y, text)

    def _scale_bar(self) -> None:
        canvas = self._canvas
        style = self._style
        length = bar_length(self._lens.pixel * style.longest_bar)
        right = canvas.width - style.bar_right
        left = right - length / self._lens.pixel
        y = canvas.height - style.bar_bottom
        canvas.line([(left, y), (right, y)], self._theme.ink, style.bar_width)
        text_y = y - style.bar_font.size - 1
        canvas.text((left + right) / 2, text_y, length_text(length), self._theme.ink, style.bar_font, CENTER)

    def _compass(self, arms: list[Arm]) -> None:
        style = self._style
        middle = np.array([style.compass_left, self._canvas.height - style.compass_bottom])
        for arm in arms:
            self._arm(middle, arm)
        self._canvas.disc(middle[0], middle[1], 2, self._theme.muted)

    def _arm(self, middle: np.ndarray, arm: Arm) -> None:
        """An arm with a letter for each end points to whichever end is nearer."""
        style = self._style
        right, down, nearer = self._lens.basis @ arm.direction
        step = np.array([right, down])
        letter = arm.letters[0]
        if len(arm.letters) == 2 and nearer < -1e-6:
            step = -step
            letter = arm.letters[1]
        length = np.linalg.norm(step)
        if length <= _SHORTEST_ARM:
            return
        tip = middle + style.arm_length * step
        self._canvas.line([middle, tip], self._theme.muted, style.arm_width)
        x, y = tip + style.letter_gap * step / length
        self._canvas.text(x, y, letter, self._theme.ink, style.letter_font, CENTER)
