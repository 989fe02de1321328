"""The text of a job file, as editors on any system save it."""

import codecs
import re
import tomllib
from typing import Any

from nanoatlas.core.errors import InputError
from nanoatlas.formats.io.sources import Source

Sections = dict[str, dict[str, Any]]

_MAX_BYTES = 2**24


def read_toml(source: Source) -> dict[str, Any]:
    """Return a TOML file's content, or raise an InputError with the line at fault."""
    text = _read_text(source)
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError("is nested too deeply", "a job file needs only flat lists", source.name, code="job") from error
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = int(place[1]) if place else None
        remedy = "put text in quotes, and a path with backslashes in single quotes"
        raise InputError(f"is not TOML: {error}", remedy, source.name, line, "job") from error


def _read_text(source: Source) -> str:
    with source.open() as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError("is over 16 MB, too large for a job file", "name folders or patterns in it", source.name)
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text", "save it as UTF-8", source.name, line, "job") from error
