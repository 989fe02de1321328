"""The neuron formats, and how to tell which one a file is in."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import HEAD, head_bytes, head_text
from nanoatlas.formats.io.xml_json import root_tag
from nanoatlas.formats.morphology import asc, catmaid, meshes, mouselight, nml, nmx, nts, snt
from nanoatlas.formats.morphology import neurolucida_xml as mbf
from nanoatlas.formats.morphology import node_tables as neuron_tables
from nanoatlas.formats.morphology.nn import reader as nn_reader
from nanoatlas.formats.morphology.nn import writer as nn_writer
from nanoatlas.formats.morphology.precomputed import reader as ng_skeletons
from nanoatlas.formats.morphology.precomputed import writer as ng_writer
from nanoatlas.formats.morphology.swc import reader as swc
from nanoatlas.formats.morphology.swc import writer as swc_writer


@dataclass(frozen=True)
class Reader:
    """`read` takes the user's --units, if any, and sends faults to the report. `sniff` sees the file's start."""

    name: str
    suffixes: tuple[str, ...]
    sniff: Callable[[str], bool]
    read: Callable[[Source, Scale | None, Report], Iterator[Neuron]]


@dataclass(frozen=True)
class Writer:
    """`write` puts neurons in one file, and tells the report what it left out. Unless `many`, it takes just one.

    One without a suffix makes a folder for all neurons.
    """

    suffix: str
    write: Callable[[Iterable[Neuron], Path, Report], None]
    many: bool


READERS = [
    Reader("NMX", (".nmx",), nmx.sniff, nmx.read),
    Reader("Neurolucida XML", (), mbf.sniff, mbf.read),
    Reader("NML", (".nml",), nml.sniff, nml.read),
    Reader("SNT traces", (".traces",), snt.sniff, snt.read),
    Reader("MouseLight JSON", (), mouselight.sniff, mouselight.read),
    Reader("CATMAID JSON", (), catmaid.sniff, catmaid.read),
    Reader("Neurolucida ASC", (".asc",), asc.sniff, asc.read),
    Reader("nN", (".nn",), nn_reader.sniff, nn_reader.read),
    Reader("NTS", (".nts",), nts.sniff, nts.read),
    Reader("SWC", (".swc", ".eswc"), swc.sniff, swc.read),
]
PRECOMPUTED = Reader("neuroglancer skeletons", (), lambda head: False, ng_skeletons.read)
WRITERS = {
    "nn": Writer(".nn", nn_writer.write, many=True),
    "swc": Writer(
        ".swc", lambda neurons, path, report: swc_writer.write(next(iter(neurons)), path, report), many=False
    ),
    "ply": Writer(".ply", meshes.write_ply, many=True),
    "glb": Writer(".glb", meshes.write_glb, many=True),
    "precomputed": Writer("", ng_writer.write, many=True),
    **{name: Writer(f".{name}", neuron_tables.write, many=True) for name in ("csv", "tsv", "parquet", "feather")},
}
SUFFIXES = [suffix for reader in READERS for suffix in reader.suffixes]
SHARED_SUFFIXES = (".xml", ".json", ".dat")
"""In a folder, these count only if their content is that of a neuron format."""

_NAMED_FIRST = {suffix: sorted(READERS, key=lambda reader: suffix not in reader.suffixes) for suffix in SUFFIXES}
_DAT = "V3 DAT file"
_MARKERS = re.compile(r"\s*#+\s*x\s*,\s*y\s*,\s*z\s*,\s*radius\s*,\s*shape", re.IGNORECASE)
_TABLES = (".csv", ".tsv", *SHARED_SUFFIXES)


def _sniffed(source: Source, head: str) -> Reader | None:
    suffix = source.suffix
    for reader in _NAMED_FIRST.get(suffix, READERS):
        if reader.sniff(head) and (reader.name != "SWC" or suffix not in _TABLES or swc.has_root(head)):
            return reader
    return None


def holds_neurons(source: Source) -> bool:
    head = head_text(source)
    return _DAT in head[:16] or _sniffed(source, head) is not None


def reader_for(source: Source) -> Reader:
    """Content decides. The name breaks ties, and picks the reader that best explains a damaged file."""
    if source.info or (source.suffix not in SUFFIXES and ng_skeletons.fits(head_bytes(source), source.stored)):
        return PRECOMPUTED
    head = head_text(source)
    _refuse_look_alikes(source, head)
    if reader := _sniffed(source, head):
        return reader
    for reader in READERS:
        if source.suffix in reader.suffixes and not root_tag(head):
            return reader
    remedy = f"nanoatlas reads {', '.join(reader.name for reader in [*READERS, PRECOMPUTED])}"
    if source.suffix in (".csv", ".tsv", ".parquet", ".feather"):
        remedy = "give site tables with --terminals"
    kind = f": it is XML that starts with <{tag[:40]}>" if (tag := root_tag(head)) else ""
    raise InputError(f"is not a neuron file{kind}", remedy, source.name, code="wrong-kind")


def _refuse_look_alikes(source: Source, head: str) -> None:
    if not head.strip() and len(head) < HEAD:
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    if _DAT in head[:16]:
        remedy = "open it in Neurolucida and save it as ASC or XML, or convert it with NLMorphologyConverter"
        raise InputError("is binary Neurolucida DAT, which is not read", remedy, source.name, code="unsupported")
    if _MARKERS.match(head) or (source.stem.endswith("_marker_m") and ", " in head):
        problem = "is a Vaa3D marker file, as the Allen Cell Types Database gives beside each neuron, and not SWC"
        raise InputError(problem, "use the file without _marker in its name", source.name, code="wrong-kind")


def read_source(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    source = source.loaded()
    return reader_for(source).read(source, units, report)
