"""One named structure as a file lists it, and how a list of them becomes a hierarchy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from nanoatlas.core.errors import InputError
from nanoatlas.formats.io.xml_json import plain
from nanoatlas.macro.structures import Structure

# Column names, most telling first.
VALUE_COLUMNS = (
    "annotation_value",
    "index",
    "id",
    "label_id",
    "structure_id",
    "region_id",
    "roi_id",
    "value",
    "idx",
    "label_value",
    "number",
    "no",
    "label",
)
NAME_COLUMNS = (
    "name",
    "label_name",
    "structure_name",
    "region_name",
    "roi_name",
    "label",
    "structure",
    "region",
    "roi",
)
_PARENT_COLUMNS = ("parent_identifier", "parent_structure_id", "parent_id", "parent")

WHOLE_NUMBER = re.compile(r"-?[0-9]{1,18}(?=([.,]0+)?$)")
_ZERO_DECIMALS = re.compile(r"[.,]0+$")
_HEX_COLOR = re.compile("#?([0-9a-fA-F]{6})")


@dataclass(frozen=True)
class Entry:
    """A structure whose parent is yet to be looked up.

    Attributes:
        structure: The structure, without its parent.
        line: Where the file lists it.
        key: What its children call it, if that is not its value.
        parent_key: What it calls its parent.
    """

    structure: Structure
    line: int | None = None
    key: str | None = None
    parent_key: str | None = None


def label_value(text: object, path: str, line: int | None = None) -> int:
    match = WHOLE_NUMBER.match(str(text).strip())
    if not match:
        raise InputError(f"the label {str(text)[:40]!r} is not a whole number", "correct it", path, line, "bad-value")
    return int(match[0])


def rgb_color(words: Sequence[str]) -> str | None:
    """Return "#rrggbb" for three whole numbers up to 255, and None for anything else."""
    levels = [int(word) for word in words if re.fullmatch("[0-9]{1,3}", word.strip())]
    if len(words) == len(levels) == 3 and max(levels) <= 255:
        return "#" + bytes(levels).hex()
    return None


def entry_of_fields(fields: dict[str, Any], path: str, line: int | None = None, parent: str | None = None) -> Entry:
    """Read a row of a table that has a header, or a JSON object. `parent` serves if the fields name none."""
    value_column = next((column for column in VALUE_COLUMNS if column in fields), "id")
    value = label_value(fields[value_column], path, line)
    name = _first_text(fields, [column for column in NAME_COLUMNS if column != value_column])
    abbreviation = _first_text(fields, ["abbreviation", "acronym", "abbr"])
    structure = Structure(value, name or f"label {value}", abbreviation, _color_of(fields))
    return Entry(structure, line, _first_text(fields, ["identifier"]) or None, _parent_of(fields) or parent)


def _first_text(fields: dict[str, Any], columns: Sequence[str]) -> str | None:
    for column in columns:
        if fields.get(column) is not None:
            text = plain(fields[column]).strip()
            return None if text.lower() in ("", "n/a") else text
    return None


def _color_of(fields: dict[str, Any]) -> str | None:
    hexadecimal = _HEX_COLOR.fullmatch(_first_text(fields, ["color", "colour", "color_hex_triplet"]) or "")
    if hexadecimal:
        return "#" + hexadecimal[1].lower()
    levels = [_first_text(fields, [primary, primary[0]]) for primary in ("red", "green", "blue")]
    return rgb_color(re.findall(r"\d+", str(fields.get("rgb_triplet") or levels)))


def _parent_of(fields: dict[str, Any]) -> str | None:
    parent = _first_text(fields, _PARENT_COLUMNS)
    if parent:
        return _ZERO_DECIMALS.sub("", parent)
    from_root = re.findall(r"\d+", _first_text(fields, ["structure_id_path"]) or "")
    return from_root[-2] if len(from_root) > 1 else None


def linked(entries: list[Entry], path: str) -> list[Structure]:
    """Return each structure once, with the row of its parent."""
    entries = _each_value_once(entries, path)
    row_of_key = {entry.key or str(entry.structure.value): row for row, entry in enumerate(entries)}
    parents: list[int | None] = []
    for row, entry in enumerate(entries):
        parent = row_of_key.get(entry.parent_key or "")
        parents.append(None if parent == row else parent)
    _refuse_loops(entries, parents, path)
    return [replace(entry.structure, parent=parent) for entry, parent in zip(entries, parents, strict=True)]


def _each_value_once(entries: list[Entry], path: str) -> list[Entry]:
    by_value: dict[int, Entry] = {}
    for entry in entries:
        first = by_value.setdefault(entry.structure.value, entry).structure
        if first.name != entry.structure.name:
            problem = f"the value {first.value} is called both {first.name!r} and {entry.structure.name!r}"
            raise InputError(problem, "keep one", path, entry.line, "repeated-id")
    return list(by_value.values())


def _refuse_loops(entries: list[Entry], parents: list[int | None], path: str) -> None:
    reach_a_root: set[int] = set()
    for row, entry in enumerate(entries):
        ancestor: int | None = row
        passed = set()
        while ancestor is not None and ancestor not in reach_a_root:
            if ancestor in passed:
                problem = f"the parents of {entry.structure.name!r} form a loop"
                raise InputError(problem, "correct one", path, entry.line, "parent-loop")
            passed.add(ancestor)
            ancestor = parents[ancestor]
        reach_a_root |= passed
