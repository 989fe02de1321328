"""Text as people save it, turned into UTF-8 with plain line ends. Every text reader starts here."""

import codecs
from collections.abc import Iterator

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.sources import Source

CHUNK = 2**20
MAX_LINE = 2**20
MAX_SMALL_FILE = 2**26
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:200:2], head[1:200:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.8 * len(even) and 0 not in odd else None


def _blocks(source: Source, chunk: int) -> Iterator[bytes]:
    with source.open() as file:
        data = file.read(chunk)
        encoding = _wide_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        data = data if decoder else data.removeprefix(codecs.BOM_UTF8)
        try:
            while data:
                yield decoder.decode(data).encode() if decoder else data
                data = file.read(chunk)
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise InputError(
                f"is not whole {encoding} text", "save it as UTF-8", source.name, code="encoding"
            ) from error


def _as_utf8(data: bytes, line: int, report: Report) -> bytes:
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
            yield _as_utf8(data, line, report), line
            line += data.count(b"\n")
        if len(rest) > MAX_LINE:
            _as_utf8(rest, line, report)
            problem = f"has a line of more than {MAX_LINE:,} bytes"
            raise InputError(problem, "check that it is the right file", source.name, line, "too-large")
    if rest:
        yield _as_utf8(rest.replace(b"\r", b"\n"), line, report), line


def read_text(source: Source, report: Report, limit: int = MAX_SMALL_FILE) -> bytes:
    """A whole file, for formats that cannot stream."""
    parts, total = [], 0
    for data, line in text_chunks(source, report):
        parts.append(data)
        total += len(data)
        if total > limit:
            problem = f"is larger than the limit of {limit // 2**20:,} MiB for its kind"
            raise InputError(problem, "split it", source.name, line, "too-large")
    return b"".join(parts)


def head_text(source: Source) -> str:
    """The start of a file, for telling its format."""
    blocks = _blocks(source, 2**14)
    return next(blocks, b"").decode(errors="replace").replace("\r", "\n")
