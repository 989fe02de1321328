"""The panel is rows of widgets. The page makes HTML of them, and `painted.py` a picture."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

Action = tuple[str, ...]
"""The name of an action, and then its arguments. A field adds its text as the last."""

_LABEL_SHARE = 0.42


@dataclass(frozen=True)
class Widget:
    """One thing in a row.

    Its kind is "heading", "label", "value", "amount" or "note" for text; "button", "tab", "tile" or "item" for what is
    clicked; "field" for what is typed and acts on Enter, and "search" for what acts at each key.
    """

    kind: str
    text: str
    action: Action = ()
    is_on: bool = False
    detail: str = ""  # a tile's caption, an item's right side, or a field's hint
    color: str = ""  # of an item's swatch
    share: float = 1  # of the row's width


Row = list[Widget]


@dataclass
class Listing:
    """What the open tab shows: `controls` that stay in place, above `rows` that scroll."""

    controls: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    has_more: bool = False  # than these rows


def heading(text: str) -> Row:
    """Return a row that heads those below it."""
    return [Widget("heading", text)]


def note(text: str) -> Row:
    """Return a row of small print."""
    return [Widget("note", text)]


def label(text: str) -> Widget:
    """Return the words at the left of a row."""
    return Widget("label", text, share=_LABEL_SHARE)


def fact(name: str, text: str) -> Row:
    """Return a row with a name and its value."""
    return [label(name), Widget("value", text)]


def button(text: str, *action: str, is_on: bool = False, share: float = 1) -> Widget:
    """Return a button that runs an action."""
    return Widget("button", text, action, is_on, share=share)


def choice(setting: str, values: Iterable[str], current: object) -> Row:
    """Return a button for each value of a setting."""
    return [button(value, "choose", setting, value, is_on=value == str(current).lower()) for value in values]


def by_length(row: Row) -> Row:
    """Return a row whose widgets share its width by the length of their texts."""
    return [replace(widget, share=len(widget.text) + 3) for widget in row]
