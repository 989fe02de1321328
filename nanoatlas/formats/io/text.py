"""Text as people save it, turned into UTF-8 with plain line ends. Every text reader starts here."""

import codecs
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.io.compression import MAGIC, check_expansion
from nanoatlas.formats.io.sources import Source

HEAD = 2**14  # the bytes by which a format is told
CHUNK = 2**20
MAX_LINE = 2**20
MAX_SMALL_FILE = 2**26
MAX_DOCUMENT = 2**28  # for formats that take many times their size in memory

_WHOLE_FILE_CHUNK = 2**22
_PROBE_BYTES = 200  # in which UTF-16 without a byte-order mark shows by its zeros
_NEWLINE = ord("\n")
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _wide_encoding(head: bytes) -> str | None:
    """Return the encoding of text that has two or four bytes to a letter."""
    probe = head[:_PROBE_BYTES]
    if probe.isascii() and 0 not in probe:
        return None
    marked = _ENCODING_BY_MARK.get(head[:4]) or _ENCODING_BY_MARK.get(head[:2])
    if marked:
        return marked
    even = probe[::2]
    odd = probe[1::2]
    if _mostly_zeros(odd) and 0 not in even:
        return "utf-16-le"
    if _mostly_zeros(even) and 0 not in odd:
        return "utf-16-be"
    return None


def _mostly_zeros(data: bytes) -> bool:
    return data.count(0) > 0.8 * len(data)


def _content_in_memory(source: Source) -> bytes | None:
    """Return the bytes of a source that is loaded and not compressed."""
    if source.data is None or MAGIC.match(source.data):
        return None
    return source.data


def _narrow_text_in_memory(source: Source) -> bytes | None:
    """Most files are small and plain, and are read quickest without the generators below."""
    data = _content_in_memory(source)
    if data is None or _wide_encoding(data):
        return None
    return data.removeprefix(codecs.BOM_UTF8)


def _byte_blocks(source: Source, block_size: int) -> Iterator[bytes]:
    data = _content_in_memory(source)
    if data is not None:
        for start in range(0, len(data), block_size):
            yield data[start : start + block_size]
        return
    stored = source.stored
    expanded = 0
    with source.open() as file:
        for block in iter(lambda: file.read(block_size), b""):
            expanded += len(block)
            check_expansion(expanded, stored, source.name)
            yield block


def _text_blocks(source: Source, block_size: int) -> Iterator[bytes]:
    """Yield blocks without a byte-order mark, with UTF-16 and UTF-32 turned into UTF-8."""
    blocks = _byte_blocks(source, block_size)
    first = next(blocks, b"")
    encoding = _wide_encoding(first)
    if not encoding:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from blocks
        return
    try:
        for text in codecs.iterdecode(chain([first], blocks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise InputError(f"is not whole {encoding} text", "save it as UTF-8", source.name, code="encoding") from error


def as_utf8(data: bytes, line: int, report: Report) -> bytes:
    """Return text as UTF-8, taking lines that are not for Windows-1252. `line` is the number of the first."""
    if 0 in data:
        problem = "holds binary data, not text"
        raise InputError(problem, "check that it is the right file", report.path, line, "wrong-kind")
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line += data.count(b"\n", 0, error.start)
        problem = "is not UTF-8, so it was read as Windows-1252"
        report.warn(line, "encoding", problem, "if names look wrong, save it as UTF-8")
        return b"\n".join(map(_line_as_utf8, data.split(b"\n")))
    return data


def _line_as_utf8(line: bytes) -> bytes:
    try:
        line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace").encode()
    return line


def _with_plain_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def count_lines(data: bytes | memoryview) -> int:
    """Count the line ends. On large text this is far quicker than bytes.count."""
    letters = np.frombuffer(data, np.uint8)
    return int(np.count_nonzero(letters == _NEWLINE))


def text_chunks(source: Source, report: Report, chunk: int = CHUNK) -> Iterator[tuple[bytes, int]]:
    """Yield whole lines, about `chunk` bytes at a time, with the number of the first. The last may lack its end."""
    unfinished = b""
    line = 1
    for block in _text_blocks(source, chunk):
        data = unfinished + block
        held = b"\r" if data.endswith(b"\r") else b""  # its \n may be in the next block
        data = _with_plain_line_ends(data.removesuffix(held))
        cut = data.rfind(b"\n") + 1
        whole_lines = data[:cut]
        unfinished = data[cut:] + held
        if whole_lines:
            yield as_utf8(whole_lines, line, report), line
            line += count_lines(whole_lines)
        if len(unfinished) > MAX_LINE:
            as_utf8(unfinished, line, report)  # binary data is the likelier cause
            problem = f"has a line of more than {MAX_LINE:,} bytes"
            raise InputError(problem, "check that it is the right file", source.name, line, "too-large")
    if unfinished:
        yield as_utf8(_with_plain_line_ends(unfinished), line, report), line


def _joined(blocks: Iterator[bytes], name: str, limit: int) -> bytes:
    parts = []
    total = 0
    for block in blocks:
        parts.append(block)
        total += len(block)
        if total > limit:
            problem = f"is larger than the limit of {limit // 2**20:,} MiB for its kind"
            raise InputError(problem, "split it", name, code="too-large")
    return b"".join(parts)


def read_bytes(source: Source, limit: int) -> bytes:
    """Return a whole binary file of at most `limit` bytes."""
    return _joined(_byte_blocks(source, _WHOLE_FILE_CHUNK), source.name, limit)


def read_narrow(source: Source, limit: int) -> bytes:
    """Return a whole text file with plain line ends, in UTF-8 or in whichever code page it has."""
    data = _narrow_text_in_memory(source)
    if data is None or len(data) > limit:
        data = _joined(_text_blocks(source, _WHOLE_FILE_CHUNK), source.name, limit)
    return _with_plain_line_ends(data)


def read_text(source: Source, report: Report, limit: int = MAX_SMALL_FILE) -> bytes:
    """Return a whole file as UTF-8, for formats that cannot stream. Its lines may have any length."""
    return as_utf8(read_narrow(source, limit), 1, report)


def head_bytes(source: Source) -> bytes:
    """Return the start of a binary file, for telling its format."""
    return next(_byte_blocks(source, HEAD), b"")


def head_text(source: Source) -> str:
    """Return the start of a text file, for telling its format."""
    head = _narrow_text_in_memory(source)
    if head is None:
        head = next(_text_blocks(source, HEAD), b"")
    return head[:HEAD].decode(errors="replace").replace("\r", "\n")


def line_at(data: bytes, offset: int) -> int:
    """Return the number of the line in which a byte lies."""
    return data.count(b"\n", 0, offset) + 1
