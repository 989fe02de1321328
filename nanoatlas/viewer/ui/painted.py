"""The panel as a picture, for the window and for screenshots."""

from PIL import Image

from nanoatlas.viewer.render.canvas import Canvas, Rectangle, width_of
from nanoatlas.viewer.render.colors import Theme, mixed
from nanoatlas.viewer.ui.widgets import Cell, Row

WIDTH = 360
_PAD, _GAP = 14, 5
_HEIGHTS = {"button": 25, "tab": 30, "tile": 46, "item": 22, "field": 27, "search": 27, "heading": 24, "note": 13}
Placed = list[tuple[Rectangle, Cell]]


def lay_out(rows: list[Row], scroll: float = 0) -> Placed:
    placed, y = Placed(), _PAD - scroll
    for row in rows:
        height = max(_HEIGHTS.get(cell.kind, 15) for cell in row)
        y += 6 * (bool(placed) and row[0].kind in ("heading", "tab"))
        x, unit = float(_PAD), (WIDTH - 2 * _PAD - _GAP * (len(row) - 1)) / sum(cell.share for cell in row)
        for cell in row:
            placed.append(((x, y, x + unit * cell.share, y + height), cell))
            x += unit * cell.share + _GAP
        y += height + (2 if row[0].kind == "item" else _GAP)
    return placed


def paint(placed: Placed, theme: Theme, height: int, scale: int, typing: Cell | None = None) -> Image.Image:
    """`typing` is the field that has the keyboard, with its text so far."""
    canvas = Canvas(Image.new("RGB", (WIDTH * scale, height * scale), theme.card), scale)
    for box, cell in placed:
        focused = typing is not None and typing.action == cell.action
        _cell(canvas, box, typing._replace(on=True) if typing and focused else cell, theme)
    top, bottom = placed[0][0][1] - _PAD, placed[-1][0][3] + _PAD
    if bottom - top > height:
        share = height / (bottom - top)
        canvas.box((WIDTH - 6, -top * share, WIDTH - 2, (height - top) * share), theme.rule, corner=2)
    canvas.line([(0, 0), (0, height)], theme.rule)
    return canvas.image


def _cell(canvas: Canvas, box: Rectangle, cell: Cell, theme: Theme) -> None:
    left, top, right, bottom = box
    x, y, room = (left + right) / 2, (top + bottom) / 2, right - left
    glow = tuple(mixed(theme.card, theme.accent, 0.14).tolist())
    ink = theme.accent if cell.on else theme.ink
    if cell.kind in ("button", "tile"):
        canvas.box(box, glow if cell.on else None, theme.accent if cell.on else theme.rule)
    if cell.kind == "button":
        canvas.text(x, y, cell.text, ink, 12, align=0.5, room=room - 4)
    elif cell.kind == "tile":
        canvas.text(x, y - 8, cell.text, ink, 15, True, 0.5)
        canvas.text(x, y + 11, cell.detail, theme.muted, 11, align=0.5)
    elif cell.kind == "tab":
        canvas.text(x, y - 2, cell.text, theme.accent if cell.on else theme.muted, align=0.5)
        canvas.line([(left, bottom - 2), (right, bottom - 2)], theme.accent if cell.on else theme.rule, 1 + cell.on)
    elif cell.kind == "item":
        canvas.box(box, glow if cell.on else None)
        if cell.color:
            red, green, blue = bytes.fromhex(cell.color[1:])
            canvas.disc(left + 9, y, 4.5, (red, green, blue))
        indent = 20 if cell.color else 4
        taken = canvas.text(left + indent, y, cell.text, ink, room=room - indent - 40 * bool(cell.detail))
        canvas.text(right - 4, y, cell.detail, theme.muted, 12, align=1, room=room - indent - taken - 8)
    elif cell.kind in ("field", "search"):
        canvas.box(box, theme.ground, theme.accent if cell.on else theme.rule)
        text = cell.text[-200:] if cell.on else cell.text
        while cell.on and width_of(text) > room - 20:
            text = text[1:]
        taken = canvas.text(left + 8, y, text or cell.detail, theme.ink if text else theme.muted, room=room - 16)
        if cell.on:
            caret = left + 8 + taken * bool(text)
            canvas.line([(caret, top + 6), (caret, bottom - 6)], theme.accent)
    elif cell.kind == "heading":
        canvas.text(left, y, cell.text.upper(), theme.muted, 11, True, room=room)
    else:
        color, size = theme.ink if cell.kind == "value" else theme.muted, 11 if cell.kind == "note" else 12
        canvas.text(left, y, cell.text, color, size, room=room)
