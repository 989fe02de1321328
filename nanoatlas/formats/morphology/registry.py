"""The neuron formats that are read, and how to tell which one a file is in."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import HEAD, head_bytes, head_text
from nanoatlas.formats.io.xml_json import root_tag
from nanoatlas.formats.morphology import (
    asc,
    catmaid,
    hdf5,
    meshparty,
    mouselight,
    navis_json,
    neurolucida_xml,
    neuroml,
    nml,
    nmx,
    nts,
    snt,
)
from nanoatlas.formats.morphology.mesh_files import is_mesh, mesh_refusal
from nanoatlas.formats.morphology.nn import reader as nn
from nanoatlas.formats.morphology.node_columns import starts_node_table
from nanoatlas.formats.morphology.precomputed import reader as precomputed
from nanoatlas.formats.morphology.swc import reader as swc

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".pq", ".feather", ".arrow", ".xlsx")  # as the table reader has them
SHARED_SUFFIXES = (".xml", ".json", ".dat", ".h5", ".hdf5", *TABLE_SUFFIXES)
"""Other things have these names too, so in a folder they count only if their content is that of a neuron format."""

_BINARY_TABLE_STARTS = ("PAR1", "ARROW1", "FEA1")
_NEUROLUCIDA_DAT = "V3 DAT file"
_VAA3D_MARKERS = re.compile(r"\s*#+\s*x\s*,\s*y\s*,\s*z\s*,\s*radius\s*,\s*shape", re.IGNORECASE)
_STARTS_WITH_NUMBERS = re.compile(r"(?:\s*+#[^\n]*+)*+\s*+\d++[ \t]++\d")


@dataclass(frozen=True)
class Reader:
    name: str
    suffixes: tuple[str, ...]  # those that are its own
    sniff: Callable[[str], bool]  # sees the start of a file, as text
    read: Callable[[Source, Scale | None, Report], Iterator[Neuron]]  # takes --units, and sends faults to the report
    confirm: Callable[[Source], bool] | None = None  # a closer look, where files without neurons start alike


def _sniff_table(head: str) -> bool:
    return head.startswith(_BINARY_TABLE_STARTS) or starts_node_table(head)


def _read_table(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    from nanoatlas.formats.morphology import node_table_reader  # Arrow is slow to load, and few files need it

    return node_table_reader.read(source, units, report)


def first_id_in_table(source: Source) -> str:
    """Return the id of a node table's first neuron."""
    from nanoatlas.formats.morphology import node_table_reader

    return node_table_reader.first_neuron_id(source)


def _confirm_table(source: Source) -> bool:
    from nanoatlas.formats.morphology import node_table_reader

    return node_table_reader.is_node_table(source)


SWC = Reader("SWC", (".swc", ".eswc"), swc.sniff, swc.read)
NODE_TABLE = Reader("node tables", (), _sniff_table, _read_table, _confirm_table)
PRECOMPUTED = Reader("neuroglancer skeletons", (), lambda head: False, precomputed.read)
READERS = [  # the first whose sniff fits is taken, so the most distinctive come first
    Reader("NMX", (".nmx",), nmx.sniff, nmx.read),
    Reader("meshparty and MorphIO HDF5", (), hdf5.sniff, hdf5.read, hdf5.has_skeletons),
    Reader("Neurolucida XML", (), neurolucida_xml.sniff, neurolucida_xml.read),
    Reader("NML", (".nml",), nml.sniff, nml.read),
    Reader("NeuroML", (), neuroml.sniff, neuroml.read, neuroml.has_segments),
    Reader("SNT traces", (".traces",), snt.sniff, snt.read),
    Reader("MouseLight JSON", (), mouselight.sniff, mouselight.read),
    Reader("navis JSON", (), navis_json.sniff, navis_json.read),
    Reader("CATMAID JSON", (), catmaid.sniff, catmaid.read),
    Reader("CAVE skeleton JSON", (), meshparty.sniff, meshparty.read, meshparty.has_vertices_and_edges),
    Reader("Neurolucida ASC", (".asc",), asc.sniff, asc.read),
    Reader("nN", (".nn",), nn.sniff, nn.read),
    Reader("NTS", (".nts",), nts.sniff, nts.read),
    NODE_TABLE,
    SWC,
]
_READER_BY_SUFFIX = {suffix: reader for reader in READERS for suffix in reader.suffixes}
SUFFIXES = list(_READER_BY_SUFFIX)


def _sniffed(source: Source, head: str) -> Reader | None:
    """Return the reader that the content fits. The one that the name suggests is asked first."""
    suffix = source.suffix
    if suffix == ".xlsx" and nmx.sniff(head):  # a workbook is a zip too
        return NODE_TABLE
    suggested = _READER_BY_SUFFIX.get(suffix)
    if suggested is SWC and not _STARTS_WITH_NUMBERS.match(head) and NODE_TABLE.sniff(head):
        return NODE_TABLE  # neuPrint's tables get saved under this name, and would pass for SWC
    if suggested and suggested.sniff(head):
        return suggested
    reader = next((reader for reader in READERS if reader.sniff(head)), None)
    if reader is SWC and suffix in SHARED_SUFFIXES and not swc.has_root(head):
        return None
    return reader


def holds_neurons(source: Source) -> bool:
    """Whether a file's content is that of a neuron format, even one that is refused."""
    head = head_text(source)
    reader = _sniffed(source, head)
    if reader is None:
        return _NEUROLUCIDA_DAT in head[:16]
    return reader.confirm is None or reader.confirm(source)


def reader_for(source: Source) -> Reader:
    """Content decides. The name breaks ties, and picks the reader that best explains a damaged file."""
    suffix = source.suffix
    if source.info or (suffix not in _READER_BY_SUFFIX and precomputed.fits(head_bytes(source), source.stored)):
        return PRECOMPUTED
    head = head_text(source)
    _refuse_look_alikes(source, head)
    reader = _sniffed(source, head)
    if reader:
        return reader
    if is_mesh(head, suffix):
        raise mesh_refusal(source.name)
    tag = root_tag(head)
    if suffix in _READER_BY_SUFFIX and not tag:
        return _READER_BY_SUFFIX[suffix]
    if suffix in TABLE_SUFFIXES:
        return NODE_TABLE
    problem = f"is not a neuron file: it is XML that starts with <{tag[:40]}>" if tag else "is not a neuron file"
    formats = ", ".join(reader.name for reader in [*READERS, PRECOMPUTED])
    raise InputError(problem, f"nanoatlas reads {formats}", source.name, code="wrong-kind")


def _refuse_look_alikes(source: Source, head: str) -> None:
    if len(head) < HEAD and not head.strip():
        raise InputError("is empty", "check that it was saved whole", source.name, code="empty")
    if _NEUROLUCIDA_DAT in head[:16]:
        remedy = "open it in Neurolucida and save it as ASC or XML, or convert it with NLMorphologyConverter"
        raise InputError("is binary Neurolucida DAT, which is not read", remedy, source.name, code="unsupported")
    if _VAA3D_MARKERS.match(head) or (source.stem.endswith("_marker_m") and ", " in head):
        problem = "is a Vaa3D marker file, as the Allen Cell Types Database gives beside each neuron, and not SWC"
        raise InputError(problem, "use the file without _marker in its name", source.name, code="wrong-kind")


def read_source(source: Source, units: Scale | None, report: Report) -> Iterator[Neuron]:
    """Yield the neurons of one file, in whichever format it is."""
    source = source.loaded()
    return reader_for(source).read(source, units, report)
