"""XML and JSON, parsed within limits of size and nesting."""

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
TEXT_TAG = "#text"  # of an Element that stands for the text between tags

_XML_COMMENT = r"<!--.*?(?:-->|\Z)\s*+"
_XML_DECLARATION = r"<[?!][^<>]*+>?\s*+|\]\s*>\s*+"
_ROOT = re.compile(rf"\s*+(?:{_XML_COMMENT}|{_XML_DECLARATION})*+<(?:\w+:)?(?P<tag>[\w.-]+)", re.DOTALL)
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding=["']([\w-]+)""")
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_ALL_BUT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")
_BRACKETS_AS_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # 1 and -1 as int8


class Element(NamedTuple):
    depth: int  # 0 for the root
    tag: str  # in lower case, without its namespace
    attributes: dict[str, str]
    line: int


def too_deep(limit: int, path: str, line: int | None = None) -> InputError:
    problem = f"is nested deeper than the limit of {limit:,} levels"
    return InputError(problem, "check that it is the right file", path, line, "too-deep")


def root_tag(head: str) -> str | None:
    """Return the first tag of an XML file in lower case, or None if the text is not XML."""
    match = _ROOT.match(head)
    return match["tag"].lower() if match else None


class _ElementParser:
    """Feeds XML to expat, and keeps the start tags until they are taken."""

    def __init__(self, path: str, skipped_lines: int, with_text: bool) -> None:
        self.ready: list[Element] = []
        self._path = path
        self._skipped_lines = skipped_lines
        self._depth = 0
        self._parser = expat.ParserCreate("utf-8")
        self._parser.specified_attributes = True  # a long default would be copied into every element
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.EntityDeclHandler = self._refuse_entity
        if with_text:
            self._parser.buffer_text = True
            self._parser.CharacterDataHandler = self._text

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        line = self._parser.CurrentLineNumber + self._skipped_lines
        self.ready.append(Element(self._depth, name, attributes, line))
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise too_deep(MAX_DEPTH, self._path, line)

    def _end(self, _: str) -> None:
        self._depth -= 1

    def _text(self, text: str) -> None:
        if not text.isspace():
            self.ready.append(Element(self._depth, TEXT_TAG, {"text": text.strip()}, self._line()))

    def _refuse_entity(self, *_: object) -> None:
        problem = "declares an XML entity, which no tracing needs and which could expand without bound"
        raise InputError(problem, "remove it", self._path, self._line(), "entity")

    def feed(self, data: bytes, offset: int) -> None:
        """Parse the chunk at `offset`. Past the end of the data, check that the document is complete."""
        is_end = offset >= len(data)
        try:
            self._parser.Parse(data[offset : offset + CHUNK], is_end)
        except expat.ExpatError as error:
            line = error.lineno + self._skipped_lines
            remedy = "copy or export it again"
            if is_end:
                raise InputError("the XML is cut short", remedy, self._path, line, "cut-short") from error
            problem = f"the XML is damaged: {expat.ErrorString(error.code)}"
            raise InputError(problem, remedy, self._path, line, "syntax") from error
        if offset - self._parser.CurrentByteIndex > MAX_TAG:
            problem = f"has a tag of more than {MAX_TAG // 2**20} MiB"
            raise InputError(problem, "check that it is the right file", self._path, code="too-large")


def elements(source: Source, report: Report, with_text: bool = False) -> Iterator[Element]:
    """Yield the start tags of an XML file in order, and `with_text` the text between tags as well."""
    data = read_narrow(source, MAX_DOCUMENT)
    document = data.lstrip()  # expat refuses blank lines above the declaration
    skipped_lines = data.count(b"\n", 0, len(data) - len(document))
    document = _xml_as_utf8(document, report)
    parser = _ElementParser(source.name, skipped_lines, with_text)
    for offset in range(0, len(document) + CHUNK, CHUNK):
        parser.feed(document, offset)
        yield from parser.ready
        parser.ready.clear()


def _xml_as_utf8(data: bytes, report: Report) -> bytes:
    """Editors save as UTF-8 and leave the declaration, so that counts only for bytes that are not UTF-8."""
    encodings = ["utf-8"]
    declared = _DECLARED_ENCODING.match(data)
    if declared:
        encodings.append(declared[1].decode())
    for encoding in encodings:
        with suppress(LookupError, ValueError):
            if b"<".decode(encoding) == "<":
                return as_utf8(data.decode(encoding).encode(), 1, report)
    return as_utf8(data, 1, report)


def is_json(head: str) -> bool:
    return head.lstrip().startswith(("{", "["))


def read_json(source: Source, report: Report) -> Any:
    """Return the content of a JSON file."""
    return parse_json(read_text(source, report, MAX_DOCUMENT), source.name)


def parse_json(data: bytes, path: str) -> Any:
    """Return the content of JSON text. Its nesting is measured first, because the parser recurses."""
    brackets = _JSON_STRING.sub(b"", data).translate(_BRACKETS_AS_STEPS, _ALL_BUT_BRACKETS)
    depths = np.cumsum(np.frombuffer(brackets, np.int8), dtype=np.int32)
    if depths.max(initial=0) > MAX_JSON_DEPTH:
        raise too_deep(MAX_JSON_DEPTH, path)
    try:
        return json.loads(data.decode(), object_pairs_hook=_without_repeats)
    except ValueError as error:
        line = getattr(error, "lineno", None)
        remedy = "copy or export it again"
        stays_open = len(depths) > 0 and depths[-1] > 0
        if stays_open and not data.rstrip().endswith(b"}"):
            raise InputError("the JSON is cut short", remedy, path, line, "cut-short") from error
        problem = f"the JSON is damaged: {getattr(error, 'msg', error)}"
        raise InputError(problem, remedy, path, line, "syntax") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Ids are often keys, and the last of a repeated key would hide the others."""
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("an object has the same key twice")
    return mapping


def plain(value: object) -> str:
    """Return a JSON value as text that can be written again. Escapes can spell half a character."""
    return str(value).encode(errors="replace").decode()


@contextmanager
def laid_out_as(kind: str, path: str) -> Iterator[None]:
    """Stand around code that picks JSON apart, and say in one place if the file has another shape."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"is not whole {kind}: it lacks {error}", "export it again", path, code="syntax") from error
    except (IndexError, TypeError, AttributeError) as error:
        problem = f"is not whole {kind}: a list or an object has the wrong shape"
        raise InputError(problem, "export it again", path, code="syntax") from error
