"""Text as people save it, turned into UTF-8 with plain line ends. Every text reader starts here."""

import codecs
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.compression import MAGIC, check_expansion
from nanoatlas.formats.io.sources import Source

HEAD = 2**14
CHUNK = 2**20
_WHOLE_CHUNK = 2**22
MAX_LINE = 2**20
MAX_SMALL_FILE = 2**26
MAX_DOCUMENT = 2**28  # for formats that take many times their size in memory
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _wide_encoding(head: bytes) -> str | None:
    if encoding := _MARKS.get(head[:4]) or _MARKS.get(head[:2]):
        return encoding
    if 0 not in head[:200]:
        return None
    even, odd = head[:200:2], head[1:200:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.8 * len(even) and 0 not in odd else None


def _raw_blocks(source: Source, chunk: int) -> Iterator[bytes]:
    if (data := source.data) is not None and not MAGIC.match(data):
        for start in range(0, len(data), chunk):
            yield data[start : start + chunk]
        return
    with source.open() as file:
        total, stored = 0, source.stored
        while data := file.read(chunk):
            check_expansion(total := total + len(data), stored, source.name)
            yield data


def _blocks(source: Source, chunk: int) -> Iterator[bytes]:
    blocks = _raw_blocks(source, chunk)
    first = next(blocks, b"")
    if not (encoding := _wide_encoding(first)):
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    try:
        for text in codecs.iterdecode(chain([first], blocks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"is not whole {encoding} text", "save it as UTF-8", source.name, code="encoding") from error


def as_utf8(data: bytes, line: int, report: Report) -> bytes:
    if 0 in data:
        problem = "holds binary data, not text"
        raise InputError(problem, "check that it is the right file", report.path, line, "wrong-kind")
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        line += data.count(b"\n", 0, error.start)
        report.warn(
            line, "encoding", "is not UTF-8, so it was read as Windows-1252", "if names look wrong, save it as UTF-8"
        )
        return b"\n".join(map(_mend_line, data.split(b"\n")))
    return data


def _mend_line(line: bytes) -> bytes:
    try:
        return line.decode().encode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace").encode()


def text_chunks(source: Source, report: Report, chunk: int = CHUNK) -> Iterator[tuple[bytes, int]]:
    """Whole lines, about `chunk` bytes at a time, with the number of the first. Only the last may lack its line end."""
    rest, line = b"", 1
    for block in _blocks(source, chunk):
        data = rest + block
        held = b"\r" if data.endswith(b"\r") else b""  # its \n may be in the next block
        if b"\r" in data:
            data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = data.rfind(b"\n") + 1
        data, rest = data[:cut], data[cut:] + held
        if data:
            yield as_utf8(data, line, report), line
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))  # far quicker than bytes.count
        if len(rest) > MAX_LINE:
            as_utf8(rest, line, report)
            problem = f"has a line of more than {MAX_LINE:,} bytes"
            raise InputError(problem, "check that it is the right file", source.name, line, "too-large")
    if rest:
        yield as_utf8(rest.replace(b"\r", b"\n"), line, report), line


def _joined(blocks: Iterator[bytes], name: str, limit: int) -> bytes:
    parts, total = [], 0
    for data in blocks:
        parts.append(data)
        if (total := total + len(data)) > limit:
            problem = f"is larger than the limit of {limit // 2**20:,} MiB for its kind"
            raise InputError(problem, "split it", name, code="too-large")
    return b"".join(parts)


def read_bytes(source: Source, limit: int) -> bytes:
    """A whole binary file."""
    return _joined(_raw_blocks(source, _WHOLE_CHUNK), source.name, limit)


def read_narrow(source: Source, limit: int) -> bytes:
    """A whole text file with plain line ends, in UTF-8 or in whichever code page it has."""
    data = _joined(_blocks(source, _WHOLE_CHUNK), source.name, limit)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def read_text(source: Source, report: Report, limit: int = MAX_SMALL_FILE) -> bytes:
    """A whole file, for formats that cannot stream. Its lines may have any length."""
    return as_utf8(read_narrow(source, limit), 1, report)


def head_bytes(source: Source) -> bytes:
    return next(_raw_blocks(source, HEAD), b"")


def head_text(source: Source) -> str:
    """The start of a file, for telling its format."""
    return next(_blocks(source, HEAD), b"").decode(errors="replace").replace("\r", "\n")


def line_at(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1
