"""The names of an atlas's labels: FSL, FreeSurfer, ITK-SNAP, BIDS, MRIcron, plain tables, and Allen's hierarchies."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from nanoatlas.core.errors import InputError, Report, warn_once_per_code
from nanoatlas.core.output import PathLike
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import head_text, read_text
from nanoatlas.formats.io.xml_json import elements, is_json, laid_out_as, plain, read_json, root_tag
from nanoatlas.formats.tables.reader import column_key
from nanoatlas.macro.labels import Structure

_VALUE: tuple[str, ...] = ("annotation_value", "index", "id", "label_id", "structure_id", "region_id", "roi_id")
_VALUE += ("value", "idx", "label_value", "number", "no", "label")
_NAME = ("name", "label_name", "structure_name", "region_name", "roi_name", "label", "structure", "region", "roi")
_PARENT = ("parent_identifier", "parent_structure_id", "parent_id", "parent")
_WHOLE = re.compile(r"-?[0-9]{1,18}(?=([.,]0+)?$)")
_COMMENT = re.compile(r"\s*#(?![0-9a-fA-F]{6}[,;\t|])")  # but not a colour in the first column
_SNAP = re.compile(r'\s*(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+[\d.]+\s+[01]\s+[01]\s+"(.*)"\s*')
_ROW = re.compile(r'\s*"?(-?\d+)"?(?: *([,;\t|])\s*|\s+)(\S.*)')


class _Entry(NamedTuple):
    structure: Structure
    line: int | None = None
    key: str | None = None  # by which children name it, if not by its value
    parent: str | None = None


def read_names(path: PathLike) -> list[Structure]:
    source = Source.of(path)
    report, head = Report(source.name), head_text(source)
    entries = list((_xml if root_tag(head) else _json if is_json(head) else _text)(source, report))
    if not entries:
        raise InputError("names no labels", "write a value and a name on each row", source.name, code="wrong-kind")
    warn_once_per_code(report.findings)
    return _linked(entries, source.name)


def _linked(entries: list[_Entry], path: str) -> list[Structure]:
    kept: dict[int, _Entry] = {}
    for entry in entries:
        first = kept.setdefault(entry.structure.value, entry).structure
        if first.name != entry.structure.name:
            problem = f"the value {first.value} is called both {first.name!r} and {entry.structure.name!r}"
            raise InputError(problem, "keep one", path, entry.line, "repeated-id")
    places = {entry.key or str(value): place for place, (value, entry) in enumerate(kept.items())}
    parents = [places.get(entry.parent or "") for entry in kept.values()]
    parents = [None if parent == place else parent for place, parent in enumerate(parents)]
    rooted: set[int | None] = {None}
    for place, entry in enumerate(kept.values()):
        above: int | None = place
        trail = set()
        while above is not None and above not in rooted:
            if above in trail:
                problem = f"the parents of {entry.structure.name!r} form a loop"
                raise InputError(problem, "correct one", path, entry.line, "parent-loop")
            trail.add(above)
            above = parents[above]
        rooted |= trail
    return [replace(entry.structure, parent=parent) for entry, parent in zip(kept.values(), parents, strict=True)]


def _whole(text: object, path: str, line: int | None = None) -> int:
    if not (match := _WHOLE.match(str(text).strip())):
        raise InputError(f"the label {str(text)[:40]!r} is not a whole number", "correct it", path, line, "bad-value")
    return int(match[0])


def _color(*parts: object) -> str | None:
    """From hexadecimal text, or from red, green and blue."""
    words = [str(part).strip() for part in parts]
    if len(words) == 3 and all(re.fullmatch("[0-9]{1,3}", word) and int(word) < 256 for word in words):
        return "#" + bytes(map(int, words)).hex()
    return "#" + words[0][-6:].lower() if len(words) == 1 and re.fullmatch("#?[0-9a-fA-F]{6}", words[0]) else None


def _record(fields: dict[str, Any], path: str, line: int | None = None, parent: str | None = None) -> _Entry:
    """A row of a table with a header, or a JSON object."""

    def text(*names: str) -> str | None:
        value = next((plain(fields[name]).strip() for name in names if fields.get(name) is not None), "")
        return None if value.lower() in ("", "n/a") else value

    column = next((name for name in _VALUE if name in fields), "id")
    value = _whole(fields[column], path, line)
    name = text(*(name for name in _NAME if name != column)) or f"label {value}"
    rgb = fields.get("rgb_triplet") or [text(name, name[0]) for name in ("red", "green", "blue")]
    color = _color(text("color", "colour", "color_hex_triplet")) or _color(*re.findall(r"\d+", str(rgb)))
    lineage = re.findall(r"\d+", text("structure_id_path") or "")
    parent = text(*_PARENT) or (lineage[-2] if len(lineage) > 1 else parent)
    structure = Structure(value, name, text("abbreviation", "acronym", "abbr"), color)
    return _Entry(structure, line, text("identifier"), parent and re.sub(r"[.,]0+$", "", parent))


def _json(source: Source, report: Report) -> Iterator[_Entry]:
    """Allen's nested structure graph, a flat list as BrainGlobe's, or an object from value to name."""

    def walk(items: Any, parent: str | None) -> Iterator[_Entry]:
        for item in [items] if isinstance(items, dict) else items:
            yield (entry := _record({column_key(key): value for key, value in item.items()}, source.name, None, parent))
            yield from walk(item.get("children") or [], str(entry.structure.value))

    document = read_json(source, report)
    if isinstance(document, dict) and all(map(_WHOLE.match, document)):
        document = [{"id": value, "name": name} for value, name in document.items()]
    with laid_out_as("JSON of structures", source.name):
        yield from walk(document.get("msg", document) if isinstance(document, dict) else document, None)


def _fsl_root(source: Source) -> ElementTree.Element:
    for _ in elements(source, Report(source.name)):  # refuses damage, entities and deep nesting
        pass
    # Text that is not UTF-8 is nearly always what FSL declares, Latin-1, so it needs no warning.
    text = read_text(source, Report(source.name)).decode().lstrip()
    try:
        return ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is damaged: {error}", "copy it again", source.name, code="syntax") from error


def _xml(source: Source, report: Report) -> Iterator[_Entry]:
    root = _fsl_root(source)
    # A probabilistic atlas counts the volumes of its 4D image from 0, and its summary image counts them from 1.
    shift = (root.findtext("header/type") or "label").strip().lower().startswith(("probab", "statistic"))
    for label in root.iterfind("data/label"):
        value = _whole(label.get("index", label.findtext("index")), source.name) + shift
        yield _Entry(Structure(value, (label.findtext("name") or label.text or "").strip() or f"label {value}"))


def fsl_images(path: Path) -> tuple[list[Path], list[Path]]:
    """The images that an FSL XML file names, without suffix: the full ones and the summaries, each finest first."""
    root = _fsl_root(Source.of(path))

    def millimetres(image: Path) -> float:
        return float(match[1]) if (match := re.search(r"(\d+(\.\d+)?)mm", image.name)) else 0

    def images(tag: str) -> list[Path]:
        names = [(image.text or "").strip().lstrip("/") for image in root.iterfind(f"header/images/{tag}")]
        return sorted((path.parent / name for name in names if name), key=millimetres)

    return images("imagefile"), images("summaryimagefile")


def _text(source: Source, report: Report) -> Iterator[_Entry]:
    lines = enumerate(read_text(source, report).decode().split("\n"), 1)
    rows = [(number, line) for number, line in lines if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    try:
        for place, (_, line) in enumerate(rows[:50]):
            for separator in ",;\t| ":
                names = [column_key(name) for name in _fields(line, separator)]
                column = next((name for name in _VALUE if name in names), None)
                if column and any(name in names for name in _NAME if name != column) and not _ROW.match(line):
                    return iter([_table_row(names, *row, separator, source.name) for row in rows[place + 1 :]])
        return _plain_rows(rows, report)
    except csv.Error as error:
        raise InputError(f"cannot be read as a table ({error})", "check it", source.name, code="syntax") from error


def _fields(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))


def _table_row(names: list[str], number: int, line: str, separator: str, path: str) -> _Entry:
    fields = _fields(line, separator)
    if separator == " " and names[-1] in _NAME:
        fields[len(names) - 1 :] = [" ".join(fields[len(names) - 1 :])]
    if any(field.strip() for field in fields[len(names) :]):
        problem = f"this row has {len(fields)} fields, and the header {len(names)}"
        raise InputError(problem, "put a name that holds the separator in quotes", path, number, "syntax")
    return _record(dict(zip(names, fields + [""] * len(names), strict=False)), path, number)


def _plain_rows(rows: list[tuple[int, str]], report: Report) -> Iterator[_Entry]:
    """Rows of a value and a name, perhaps with numbers after it. What lies above the first is a title."""
    found: list[tuple[int, int, list[str], bool]] = []
    for number, line in rows:
        if snap := _SNAP.fullmatch(line):
            found.append((number, _whole(snap[1], report.path, number), [snap[5], *snap.groups()[1:4], "0"], False))
        elif row := _ROW.match(line):
            words = row[3].partition(" #")[0].split()
            colored = len(words) - len(_without_numbers(words)) > 3  # FreeSurfer's table mixes tabs and blanks
            spaced = (not row[2] or (row[2] == "\t" and colored)) and not row[3].startswith('"')
            fields = words if spaced else _fields(row[3], row[2] or " ")
            found.append((number, _whole(row[1], report.path, number), fields, spaced))
        elif found and not _WHOLE.match(line.strip(" \t,;")):
            report.warn(number, "unread-row", "this row is not a value and a name, so it is left out")
    # In "1 Precentral_L 2001" the number is a code, and in "1 Area 17" part of the name: only codes can be spared.
    bare = [_without_numbers(fields) for _, _, fields, _ in found]
    coded = sum(1 == len(words) < len(row[2]) for words, row in zip(bare, found, strict=True)) >= 0.9 * len(found)
    coded = coded and len({tuple(words) for words in bare}) >= 0.9 * len(found)
    for (number, value, fields, spaced), words in zip(found, bare, strict=True):
        words = fields[:1] if not spaced else words if coded or len(fields) - len(words) > 3 else fields
        color = _color(*fields[len(words) : len(words) + 3]) if len(fields) >= len(words) + 3 else None
        yield _Entry(Structure(value, " ".join(words).strip() or f"label {value}", color=color), number)


def _without_numbers(fields: list[str]) -> list[str]:
    end = len(fields)
    with suppress(ValueError):
        while end > 1:
            float(fields[end - 1])
            end -= 1
    return fields[:end]
