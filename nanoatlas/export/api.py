"""Everything in an sVOI, or in a store, to the files of other tools."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from nanoatlas.core.errors import Report, UsageError, warn, warn_once_per_code
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike, staged
from nanoatlas.export import annotations, graphml, sonata
from nanoatlas.export import cable_by_region as passages
from nanoatlas.export.selection import Selection
from nanoatlas.formats.io.sources import split_name
from nanoatlas.formats.morphology import api as neurons
from nanoatlas.formats.morphology import node_tables as neuron_tables
from nanoatlas.formats.morphology.precomputed import writer as ng_writer
from nanoatlas.formats.morphology.registry import WRITERS
from nanoatlas.formats.tables.writer import TABLE_FORMATS, write_table
from nanoatlas.query.result import TABLES, Result

_CONTENTS = dict.fromkeys(TABLE_FORMATS, (*TABLES, *neuron_tables.TABLES, *passages.TABLES))
_CONTENTS |= {"graphml": ("circuits", "synapses"), "sonata": ("synapses", "circuits", "neurons")}
_CONTENTS |= {"precomputed": ("synapses", "circuits", "neurons")}
_FOLDERS = ("sonata", "precomputed")


def plan(name: str | None, path: PathLike, format: str | None) -> tuple[str, str]:
    """What will be counted, and in which format it is written."""
    contents = dict.fromkeys(WRITERS, ("neurons",)) | _CONTENTS
    suffix = "" if Path(path).is_dir() else split_name(str(path))[1][1:]
    format = (format or suffix).lower()
    if format not in contents:
        raise UsageError(
            f"cannot tell the format of {path}; use as its suffix, or with --to, one of {', '.join(contents)}"
        )
    if (suffix in contents and suffix != format) or (
        format in TABLE_FORMATS and Path(path).suffix.lower() != f".{format}"
    ):
        raise UsageError(f"{path} is no name for {format}" + ("" if format in _FOLDERS else f"; end it in .{format}"))
    if (name is None and format in TABLE_FORMATS) or name not in (None, *contents[format]):
        raise UsageError(
            f"say what to write as {format}: {', '.join(contents[format])}" + f", not {name!r}" * bool(name)
        )
    if format == "sonata" or (format == "precomputed" and name != "neurons"):
        return "synapses", format
    return name or contents[format][0], format


def export(result: Result, name: str | None, path: PathLike, format: str | None = None, overwrite: bool = False) -> int:
    name, format = plan(name, path, format)
    if format in TABLE_FORMATS:
        return write_table(_table(result, name), path, overwrite)
    if name == "neurons":
        count = neurons.write(_with_shape(Selection.of(result), format), path, format=format, overwrite=overwrite)
        if format in ("nn", "swc") and result.synapses:
            warn(f"{path}: left out: who pairs with whom; export synapses to keep that")
        return count
    report, selection = Report(str(path)), Selection.of(result, name)
    with staged(path, overwrite) as draft:
        if format == "graphml":
            count = graphml.write(selection.table(), selection.batches(), draft, report)
            lost = "cable and terminals" if name == "circuits" else "cable, and terminals without a partner"
            report.warn(None, "graph-only", f"left out of GraphML: {lost}")
        elif format == "sonata":
            count = sonata.write(selection, draft, report)
        else:
            ng_writer.write(selection.neurons(terminals=False), draft, report)
            count = annotations.write(selection, draft / "synapses", report)
            report.warn(None, "left-out-unpaired", "left out of precomputed annotations: terminals without a partner")
    warn_once_per_code(report.findings)
    return count


def _table(result: Result, name: str) -> Iterator[pa.Table]:
    if name in TABLES:
        return result._batches(name)
    neurons = Selection.of(result).neurons(terminals=name == "terminals")
    if name in passages.TABLES:
        return passages.batches(name, result._snapshot.macro, neurons)
    return neuron_tables.batches(name, neurons)


def _with_shape(selection: Selection, format: str) -> Iterator[Neuron]:
    """A store from a synapse table has many neurons that are only sites, and those must not stop the rest."""
    bare = 0
    for neuron in selection.neurons():
        if format == "swc" and neuron.linked and not len(neuron.points) and not neuron.soma:
            bare += 1
        else:
            yield neuron
    if bare:
        warn(f"{bare:,} neurons have neither cable nor a soma, so SWC leaves them out; write nN to keep all")
