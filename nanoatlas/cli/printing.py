"""Results go to standard output, and everything else to standard error."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO, cast

Field = tuple[str, object]
"""One line of a summary: a name and its value."""

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
ITEMS_SHOWN = 8
_ITEMS_WIDTH = 76


def _plain(text: object) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub(_spelt_out, str(text))


def _spelt_out(match: re.Match[str]) -> str:
    return ascii(match[0]).strip("'")


def say(text: object = "") -> None:
    """Print a line of the result."""
    print(_plain(text))


def note(text: object) -> None:
    """Print a line that is not part of the result."""
    print(_plain(text), file=sys.stderr)


def fail(error: object, code: int) -> NoReturn:
    note(f"error: {error}")
    sys.exit(code)


def say_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def say_fields(fields: Iterable[Field]) -> None:
    """Print names and values in two columns."""
    fields = list(fields)
    width = max((len(name) for name, _ in fields), default=0)
    for name, value in fields:
        text = f"{value:,}" if isinstance(value, int) else value
        say(f"{name:<{width}}  {text}")


def say_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a table with its text to the left, and its numbers to the right."""
    columns = []
    for place, title in enumerate(header):
        values = [row[place] for row in rows]
        cells = [title, *map(_cell, values)]
        width = max(map(len, cells))
        holds_text = any(isinstance(value, str) for value in values)
        align = str.ljust if holds_text else str.rjust
        columns.append([align(cell, width) for cell in cells])
    for line in zip(*columns, strict=True):
        say("  ".join(line).rstrip())


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.3f}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return _plain(value).replace("\n", " ")


def some(items: Sequence[str], total: int | None = None) -> str:
    """Return how many there are, and as many of the first as fit a line."""
    if total is None:
        total = len(items)
    if not total:
        return "0"
    shown = list(items[:ITEMS_SHOWN])
    while len(shown) > 1 and len(", ".join(shown)) >= _ITEMS_WIDTH:
        shown.pop()
    if total > len(shown):
        shown.append("...")
    return f"{total:,}: {', '.join(shown)}"


@contextmanager
def outliving_readers() -> Iterator[None]:
    """Let a command finish its work though nobody reads what it prints any more, as after `| head -1`."""
    out = cast(TextIO, _UnbreakableStream(sys.stdout))
    err = cast(TextIO, _UnbreakableStream(sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        finally:
            out.flush()
            err.flush()


class _UnbreakableStream:
    """A text stream that drops what is written to it once its pipe has closed."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping_after_close():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping_after_close():
            self._stream.flush()

    @contextmanager
    def _dropping_after_close(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
