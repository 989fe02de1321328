"""The panel is rows of cells. The browser makes HTML of them, and the window paints them."""

from collections.abc import Iterable
from typing import NamedTuple

Action = tuple[str, ...]
"""The name of a function in `actions`, then its arguments. A field adds its text as the last."""

PAGE = 10


class Cell(NamedTuple):
    kind: str  # heading, label, value, note, button, tab, tile, item, field, or search: a field that acts at each key
    text: str
    action: Action = ()
    on: bool = False
    detail: str = ""  # a tile's caption, an item's right side, or a field's hint
    color: str = ""  # of an item's swatch
    share: float = 1  # of the row's width


Row = list[Cell]


def heading(text: str) -> Row:
    return [Cell("heading", text)]


def note(text: str) -> Row:
    return [Cell("note", text)]


def fact(name: str, text: str) -> Row:
    return [Cell("label", name, share=0.42), Cell("value", text)]


def button(text: str, *action: str, on: bool = False, share: float = 1) -> Cell:
    return Cell("button", text, action, on, share=share)


def choice(name: str, values: Iterable[str], current: object, kind: str = "button") -> Row:
    return [Cell(kind, value, ("choose", name, value), value == str(current).lower()) for value in values]


def paged(page: int, total: int) -> tuple[slice, Row]:
    """The rows of a page, and the cells that turn it."""
    last = max(total - 1, 0) // PAGE
    page = min(page, last)
    rows = slice(page * PAGE, min((page + 1) * PAGE, total))
    turn = [
        button("\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}", "page", str(max(page - 1, 0)), share=0.3),
        button("\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}", "page", str(min(page + 1, last)), share=0.3),
    ]
    where = f"{rows.start + 1:,} to {rows.stop:,} of {total:,}" if total else "none"
    return rows, [Cell("label", where, share=1.7), *turn * (last > 0)]
