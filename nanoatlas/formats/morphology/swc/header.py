"""The comments of an SWC file: notes, and the few that change how it is read."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

from nanoatlas.core.units import Scale, parse_units

_parse_units = lru_cache(16)(parse_units)  # the files of a folder repeat theirs
_COMMENT = re.compile(rb"#([^\n]*)")
_NUMBER = r"[-+]?(?:\d{1,12}(?:\.\d*)?|\.\d+)(?:e[-+]?0*\d)?"
_KEYS = re.compile(
    r"(?:coordinates?|units?)\s*+[:=]?\s*+(?P<unit>[^\W\d]\w*|[\d.,]+ ?[^\W\d]+)"
    r"|meta:\s*+(?P<meta>\{.*\})"
    rf"|offset\s+(?P<offset>{_NUMBER}\s+{_NUMBER}\s+{_NUMBER})"
    r"|prepost\s*+:\s*+0 = (?P<zero>input|output)\b.*"
    r"|#*+\s*+(?P<mark>start|end)[ _]synapses?",
    re.IGNORECASE,
)
DIRECTION = "PREPOST : 0 = output (presynaptic), 1 = input (postsynaptic)"


@dataclass
class Comments:
    notes: list[str] = field(default_factory=list)
    scale: Scale | None = None
    offset: list[float] | None = None  # Janelia's Horta subtracts it, to keep its numbers short
    zero: str | None = None  # what 0 means in the footer's prepost column
    footer: list[tuple[int, str]] | None = None  # each row with its offset in the file
    unclosed: int | None = None  # the offset of a footer that has no end


def read_comments(data: bytes) -> Comments:
    comments = Comments()
    for comment in _COMMENT.finditer(data, 0, data.find(b"\n", data.rfind(b"#")) + 1 or len(data)):
        text = comment[1].decode().strip()
        key = _KEYS.fullmatch(text)
        if key and key["mark"]:
            comments.unclosed = comment.start() if key["mark"].lower() == "start" else None
            comments.footer = comments.footer or []
        elif text and comments.unclosed is not None and comments.footer is not None:
            comments.footer.append((comment.start(), text))
        elif text and not (key and _applied(key, comments)):
            comments.notes.append(text)
    return comments


def _applied(key: re.Match[str], comments: Comments) -> bool:
    """Whether the comment was used up. Written again, it would be applied twice."""
    if key["offset"]:
        comments.offset = [float(value) for value in key["offset"].split()]
    elif key["zero"]:
        comments.zero = key["zero"].lower()
    else:
        meta = {"units": key["unit"]}
        with suppress(ValueError, RecursionError, ArithmeticError):
            meta = json.loads(key["meta"]) if key["meta"] else meta  # from navis, as in "units": "8 nanometer"
            if len(units := str(meta.pop("units", None))) < 100 and (scale := _parse_units(units)):
                comments.scale = comments.scale or scale
                comments.notes += [f"Meta: {json.dumps(meta)}"] if meta else []
                return True
        return False
    return True


def header_bytes(notes: Iterable[str]) -> bytes:
    """A note that would read as a key is quoted, so that it stays a note."""
    lines = [line.strip().replace("\0", " ") for note in notes for line in note.splitlines()]
    lines = [line if read_comments(f"#{line}".encode()).notes == [line] or not line else f'"{line}"' for line in lines]
    return "".join(f"# {line}\n" for line in [*lines, "COORDINATE : micrometers"]).encode()
