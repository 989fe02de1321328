"""XML and JSON, parsed within limits."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import CHUNK, MAX_DOCUMENT, as_utf8, read_narrow, read_text

MAX_DEPTH = 10_000  # each fork on the way to a tip is one level
MAX_JSON_DEPTH = 100
MAX_TAG = 2**24
_ROOT = re.compile(r"\s*+(?:<!--.*?(?:-->|\Z)\s*+|<[?!][^<>]*+>?\s*+|\]\s*>\s*+)*+<(?:\w+:)?([\w.-]+)", re.DOTALL)
_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding=["']([\w-]+)""")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_NO_STEP = bytes(np.flatnonzero(_STEPS == 0).tolist())


class Element(NamedTuple):
    depth: int  # 0 for the root
    tag: str
    attributes: dict[str, str]
    line: int


def too_deep(limit: int, path: str, line: int | None = None) -> InputError:
    problem = f"is nested deeper than the limit of {limit:,} levels"
    return InputError(problem, "check that it is the right file", path, line, "too-deep")


def root_tag(head: str) -> str | None:
    match = _ROOT.match(head)
    return match[1].lower() if match else None


def elements(source: Source, report: Report) -> Iterator[Element]:
    """The start tags of an XML file, in order."""
    data = read_narrow(source, MAX_DOCUMENT)
    skipped, data = data[: len(data) - len(data.lstrip())].count(b"\n"), data.lstrip()
    parser, ready, depth = expat.ParserCreate("utf-8"), list[Element](), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        ready.append(Element(depth, tag.rpartition(":")[2].lower(), attributes, parser.CurrentLineNumber + skipped))
        if (depth := depth + 1) > MAX_DEPTH:
            raise too_deep(MAX_DEPTH, source.name, ready[-1].line)

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        problem = "declares an XML entity, which no tracing needs and which could expand without bound"
        raise InputError(problem, "remove it", source.name, parser.CurrentLineNumber + skipped, "entity")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, entity
    parser.specified_attributes = True  # a long default would be copied into every element
    data = _in_utf8(data, report)
    for offset in range(0, len(data) + CHUNK, CHUNK):
        try:
            parser.Parse(data[offset : offset + CHUNK], last := offset >= len(data))
        except expat.ExpatError as error:
            problem = "the XML is cut short" if last else f"the XML is damaged: {expat.ErrorString(error.code)}"
            code = "cut-short" if last else "syntax"
            raise InputError(problem, "copy or export it again", source.name, error.lineno + skipped, code) from error
        if offset - parser.CurrentByteIndex > MAX_TAG:
            problem = f"has a tag of more than {MAX_TAG // 2**20} MiB"
            raise InputError(problem, "check that it is the right file", source.name, code="too-large")
        yield from ready
        ready.clear()


def _in_utf8(data: bytes, report: Report) -> bytes:
    """Editors save as UTF-8 and leave the declaration, so that counts only for bytes that are not UTF-8."""
    for encoding in ("utf-8", *(match[1].decode() for match in [_ENCODING.match(data)] if match)):
        with suppress(LookupError, ValueError):
            if b"<".decode(encoding) == "<":
                return as_utf8(data.decode(encoding).encode(), 1, report)
    return as_utf8(data, 1, report)


def is_json(head: str) -> bool:
    return head.lstrip()[:1] in ("{", "[")


def read_json(source: Source, report: Report) -> Any:
    data = read_text(source, report, MAX_DOCUMENT)
    steps = _STEPS[np.frombuffer(_STRING.sub(b"", data).translate(None, _NO_STEP), np.uint8)]
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > MAX_JSON_DEPTH:
        raise too_deep(MAX_JSON_DEPTH, source.name)
    try:
        return json.loads(data.decode(), object_pairs_hook=_without_repeats)
    except ValueError as error:
        cut = steps.sum(dtype=np.int64) > 0 and data.rstrip()[-1:] not in b"}"
        problem = "the JSON is cut short" if cut else f"the JSON is damaged: {getattr(error, 'msg', error)}"
        line = getattr(error, "lineno", None)
        raise InputError(
            problem, "copy or export it again", source.name, line, "cut-short" if cut else "syntax"
        ) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Ids are often keys, and the last of a repeated key would hide the others."""
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("an object has the same key twice")
    return mapping


def plain(value: object) -> str:
    """A JSON value as text that can be written again: escapes can spell half a character."""
    return str(value).encode(errors="replace").decode()


@contextmanager
def laid_out_as(kind: str, path: str) -> Iterator[None]:
    """Around code that picks JSON apart, to say in one place that it has another shape."""
    try:
        yield
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else "a list or an object has the wrong shape"
        raise InputError(f"is not whole {kind}: {detail}", "export it again", path, code="syntax") from error
