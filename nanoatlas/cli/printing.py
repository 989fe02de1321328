"""Results go to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def _plain(text: object) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def say(text: object = "") -> None:
    print(_plain(text))


def note(text: object) -> None:
    print(_plain(text), file=sys.stderr)


def fail(error: object, code: int) -> NoReturn:
    note(f"error: {error}")
    sys.exit(code)


def say_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def say_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Names and values in two columns."""
    fields = list(fields)
    width = max(len(name) for name, _ in fields)
    for name, value in fields:
        say(f"{name:<{width}}  {value:,}" if isinstance(value, int) else f"{name:<{width}}  {value}")


def say_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Text to the left, numbers to the right."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [any(isinstance(row[i], str) for row in rows) for i in range(len(header))]
    for line in lines:
        cells = zip(line, widths, text, strict=True)
        say("  ".join(cell.ljust(width) if left else cell.rjust(width) for cell, width, left in cells).rstrip())


def _cell(value: Any) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"
    return value.replace("\n", " ")


def count(number: int, thing: str, plural: str | None = None) -> str:
    return f"{number:,} {thing if number == 1 else plural or thing + 's'}"


def some(items: Sequence[str], total: int | None = None) -> str:
    """How many there are, and the first few."""
    total = len(items) if total is None else total
    shown = [item for i, item in enumerate(items[:8]) if not i or len(", ".join(items[: i + 1])) < 76]
    return f"{total:,}" + (f": {', '.join(shown)}" if total else "") + (", ..." if total > len(shown) else "")
