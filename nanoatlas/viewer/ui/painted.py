"""The panel as a picture.

It is painted here, and not by a toolkit, because `--screenshot --panel` must draw it with no display and no browser.
The window shows the same picture, and so needs no Qt.
"""

from dataclasses import dataclass, replace

from PIL import Image

from nanoatlas.viewer.render.canvas import CENTER, RIGHT, Canvas, Font, Rectangle, width_of
from nanoatlas.viewer.scene.colors import RGB, Theme, mixed, rgb_of
from nanoatlas.viewer.ui.widgets import Row, Widget

WIDTH = 360
PADDING = 14
_GAP = 5
_TEXT_HEIGHT = 15
_FIELD_PADDING = 8
_MOST_LETTERS = 200  # that a field could hold
_HEIGHTS = {"button": 25, "tab": 30, "tile": 46, "item": 22, "field": 27, "search": 27, "heading": 24, "note": 13}


@dataclass(frozen=True)
class Placed:
    """A widget and its rectangle in the panel."""

    widget: Widget
    left: float
    top: float
    right: float
    bottom: float

    @property
    def box(self) -> Rectangle:
        """Its four sides."""
        return (self.left, self.top, self.right, self.bottom)

    @property
    def middle(self) -> tuple[float, float]:
        """Its centre."""
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    def holds(self, x: float, y: float) -> bool:
        """Return whether a pixel of the panel lies on it."""
        return self.left <= x < self.right and self.top <= y < self.bottom


def lay_out(rows: list[Row], scroll: float = 0) -> list[Placed]:
    """Return the place of each widget, when the panel is scrolled down by so many pixels."""
    placed: list[Placed] = []
    top = PADDING - scroll
    for row in rows:
        kind = row[0].kind
        height = _HEIGHTS["item"] if kind == "item" else max(_HEIGHTS.get(each.kind, _TEXT_HEIGHT) for each in row)
        if placed and kind in ("heading", "tab"):
            top += 6
        room = WIDTH - 2 * PADDING - _GAP * (len(row) - 1)
        shares = sum(widget.share for widget in row)
        left = float(PADDING)
        for widget in row:
            right = left + room * widget.share / shares
            placed.append(Placed(widget, left, top, right, top + height))
            left = right + _GAP
        top += height + (2 if kind == "item" else _GAP)
    return placed


def paint(placed: list[Placed], theme: Theme, height: int, scale: int, typing: Widget | None = None) -> Image.Image:
    """Return the panel's picture. `typing` is the field that has the keyboard, with its text so far."""
    image = Image.new("RGB", (WIDTH * scale, height * scale), theme.card)
    canvas = Canvas(image, scale)
    for place in placed:
        if typing and typing.action == place.widget.action:
            place = replace(place, widget=replace(typing, is_on=True))
        if place.bottom > 0 and place.top < height:
            painter = _PAINTERS.get(place.widget.kind, _text)
            painter(canvas, place, theme)
    _scroll_bar(canvas, placed, theme)
    canvas.line([(0, 0), (0, height)], theme.rule)
    return image


def _scroll_bar(canvas: Canvas, placed: list[Placed], theme: Theme) -> None:
    scrolled = PADDING - placed[0].top
    whole_height = scrolled + placed[-1].bottom + PADDING
    share = canvas.height / whole_height
    if share < 1:
        top = scrolled * share
        canvas.box((WIDTH - 6, top, WIDTH - 2, top + canvas.height * share), theme.rule, corner=2)


def _ink(widget: Widget, theme: Theme) -> RGB:
    return theme.accent if widget.is_on else theme.ink


def _glow(widget: Widget, theme: Theme) -> RGB | None:
    return tuple(mixed(theme.card, theme.accent, 0.14).tolist()) if widget.is_on else None


def _button(canvas: Canvas, place: Placed, theme: Theme) -> None:
    widget = place.widget
    x, y = place.middle
    canvas.box(place.box, _glow(widget, theme), theme.accent if widget.is_on else theme.rule)
    if widget.kind == "tile":
        canvas.text(x, y - 8, widget.text, _ink(widget, theme), Font(15, bold=True), CENTER)
        canvas.text(x, y + 11, widget.detail, theme.muted, Font(11), CENTER)
    else:
        canvas.text(x, y, widget.text, _ink(widget, theme), Font(12), CENTER, room=place.right - place.left - 4)


def _tab(canvas: Canvas, place: Placed, theme: Theme) -> None:
    is_on = place.widget.is_on
    x, y = place.middle
    underline = [(place.left, place.bottom - 2), (place.right, place.bottom - 2)]
    canvas.text(x, y - 2, place.widget.text, theme.accent if is_on else theme.muted, Font(12), CENTER)
    canvas.line(underline, theme.accent if is_on else theme.rule, 2 if is_on else 1)


def _item(canvas: Canvas, place: Placed, theme: Theme) -> None:
    widget = place.widget
    _, y = place.middle
    canvas.box(place.box, _glow(widget, theme))
    if widget.color:
        canvas.disc(place.left + 9, y, 4.5, rgb_of(widget.color))
    left = place.left + (20 if widget.color else 4)
    room = place.right - left
    taken = canvas.text(left, y, widget.text, _ink(widget, theme), room=room - (40 if widget.detail else 0))
    canvas.text(place.right - 4, y, widget.detail, theme.muted, Font(12), RIGHT, room=room - taken - 8)


def _field(canvas: Canvas, place: Placed, theme: Theme) -> None:
    widget = place.widget
    _, y = place.middle
    left = place.left + _FIELD_PADDING
    room = place.right - _FIELD_PADDING - left
    canvas.box(place.box, theme.ground, theme.accent if widget.is_on else theme.rule)
    text = widget.text
    if widget.is_on:
        text = _end_that_fits(text, room - 4)
        caret = left + width_of(text) + 1
        canvas.line([(caret, place.top + 6), (caret, place.bottom - 6)], theme.accent)
    if text:
        canvas.text(left, y, text, theme.ink, room=room)
    else:
        canvas.text(left, y, widget.detail, theme.muted, room=room)


def _end_that_fits(text: str, room: float) -> str:
    text = text[-_MOST_LETTERS:]
    while width_of(text) > room:
        text = text[1:]
    return text


def _text(canvas: Canvas, place: Placed, theme: Theme) -> None:
    widget = place.widget
    _, y = place.middle
    text = widget.text.upper() if widget.kind == "heading" else widget.text
    color = theme.ink if widget.kind == "value" else theme.muted
    font = Font(11 if widget.kind in ("note", "heading") else 12, bold=widget.kind == "heading")
    canvas.text(place.left, y, text, color, font, room=place.right - place.left)


def _amount(canvas: Canvas, place: Placed, theme: Theme) -> None:
    _, y = place.middle
    canvas.text(place.right, y, place.widget.text, theme.muted, Font(11), RIGHT)


_PAINTERS = {
    "button": _button,
    "tile": _button,
    "tab": _tab,
    "item": _item,
    "amount": _amount,
    "field": _field,
    "search": _field,
}
