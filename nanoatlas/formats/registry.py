"""The neuron formats, and how to tell which one a file is in."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats import swc
from nanoatlas.formats.nn import reader as nn_reader
from nanoatlas.formats.nn import writer as nn_writer
from nanoatlas.formats.sources import Source
from nanoatlas.formats.text import head_text


@dataclass(frozen=True)
class Reader:
    """`read` takes the user's --units, if any, and sends faults to the report. `sniff` sees the file's start."""

    name: str
    suffixes: tuple[str, ...]
    sniff: Callable[[str], bool]
    read: Callable[[Source, Scale | None, Report], Iterator[Neuron]]


@dataclass(frozen=True)
class Writer:
    """`write` puts neurons in one file, and tells the report what it left out. Unless `many`, it takes just one."""

    suffix: str
    write: Callable[[Iterable[Neuron], Path, Report], None]
    many: bool


READERS = [
    Reader("nN", (".nn",), nn_reader.sniff, nn_reader.read),
    Reader("SWC", (".swc",), swc.sniff, swc.read),
]
WRITERS = {
    "nn": Writer(".nn", nn_writer.write, many=True),
    "swc": Writer(".swc", lambda neurons, path, report: swc.write(next(iter(neurons)), path, report), many=False),
}
SUFFIXES = [suffix for reader in READERS for suffix in reader.suffixes]


def reader_for(source: Source) -> Reader:
    """Content decides. The name breaks ties, and picks the reader that best explains a damaged file."""
    head = head_text(source)
    named = [reader for reader in READERS if source.suffix in reader.suffixes]
    if not head.strip():
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    unnamed = [reader for reader in READERS if source.suffix not in (".csv", ".tsv") or reader.name != "SWC"]
    for reader in [*(reader for reader in named + unnamed if reader.sniff(head)), *named]:
        return reader
    remedy = f"nanoatlas reads {', '.join(reader.name for reader in READERS)}; give site tables with --terminals"
    raise InputError("is not a neuron file", remedy, source.name, code="wrong-kind")


def read_source(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    return reader_for(source).read(source, units, report)
