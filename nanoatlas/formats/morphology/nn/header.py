"""The header of an nN file: its version, units, space and extensions."""

import json
import re
from contextlib import suppress
from typing import NamedTuple

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import NM_PER_UM, unit_nm
from nanoatlas.formats.io.text import HEAD
from nanoatlas.formats.io.tokens import Tokens
from nanoatlas.formats.morphology.nn.grammar import EXTENSIONS, KEYWORDS, VERSION

_SIGNATURE = re.compile(r'^[ \t]*(\[.*\][ \t]*)?nN[ \t;,]+"?\d', re.IGNORECASE | re.MULTILINE)
_FROM_SPREADSHEET = re.compile(rb"\bnN[;,]\d", re.IGNORECASE)
_FORMS = {"units": "units nm|um|mm", "space": "space NAME", "extensions": "extensions NAME..., or extensions none"}


class Header(NamedTuple):
    nm: float  # in the file's unit
    space: str
    extensions: set[str]


class _Entry(NamedTuple):
    words: list[str]
    line: int


def has_signature(head: str) -> bool:
    return bool(_SIGNATURE.search(head))


def read_header(tokens: Tokens, length: int, report: Report) -> Header:
    """Read the first `length` records, which are those above the first neuron."""
    entries = _entries(tokens, length, report)
    _check_version(entries, tokens, report.path)
    words = {keyword: entry.words for keyword, entry in entries.items()}
    unit_words = words.get("units", [])
    nm = unit_nm(unit_words[0]) if len(unit_words) == 1 else None
    for keyword, form in _FORMS.items():
        if keyword not in entries:
            report.error(entries["nn"].line, "header", f"the header's {keyword} record is missing", f"write {form}")
        elif not words[keyword] or (keyword == "units" and not nm):
            report.error(entries[keyword].line, "header", f"the header's {keyword} record is wrong", f"write {form}")

    extensions = {word.lower() for word in words.get("extensions", EXTENSIONS)} - {"none"}
    for word in sorted(extensions - set(EXTENSIONS)):
        report.error(
            entries["extensions"].line, "header", f"unknown extension {word!r}", f"use {', '.join(EXTENSIONS)}"
        )
    return Header(nm or NM_PER_UM, " ".join(words.get("space", [])), extensions)


def _entries(tokens: Tokens, length: int, report: Report) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    for record in range(length):
        first = tokens.first[record]
        line = tokens.lines[record]
        keyword = tokens.raw(first).lower()
        if keyword == "nn" or (keyword in _FORMS and keyword not in entries):
            fields = range(first + 1, first + tokens.counts[record])
            entries[keyword] = _Entry([_unquoted(tokens.raw(field)) for field in fields], line)
        elif "nn" in entries or keyword in KEYWORDS:
            remedy = "the header is nN, units, space, extensions; then comes a neuron"
            report.error(line, "header", f"{tokens.shown(first)} does not belong in the header", remedy)
        elif record == 0 and has_signature(tokens.data[:HEAD].decode(errors="replace")):
            report.tolerate(line, "header", "a title stands above the header", "put it in [brackets]")
        else:
            break
    return entries


def _unquoted(word: str) -> str:
    if word.startswith('"'):
        with suppress(ValueError):
            return json.loads(word).encode().decode()
    return word.strip('"')


def _check_version(entries: dict[str, _Entry], tokens: Tokens, path: str) -> None:
    if "nn" not in entries and _FROM_SPREADSHEET.search(tokens.data, 0, HEAD):
        problem = "has semicolons or commas between its fields, as a spreadsheet saves them"
        raise InputError(problem, "write blanks and decimal points", path, tokens.lines[0], "syntax")
    if "nn" not in entries:
        remedy = f"an nN file starts with the line: nN {VERSION}"
        raise InputError("is not an nN file", remedy, path, tokens.lines[0], "wrong-kind")
    version = " ".join(entries["nn"].words)
    if version != VERSION:
        problem = f"is nN {version}, and this nanoatlas reads nN {VERSION}"
        raise InputError(problem, "upgrade nanoatlas", path, entries["nn"].line, "version")
