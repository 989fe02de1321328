"""Choosing the format of an export, and handing the selection to that format's writer."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from nanoatlas.core.columns import size
from nanoatlas.core.errors import Report, UsageError, warn, warn_once_per_code
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike, staged
from nanoatlas.export import cable_by_region, graphml, neuroglancer, sonata
from nanoatlas.export.graph import Graph
from nanoatlas.formats.io.sources import split_name
from nanoatlas.formats.morphology.api import write as write_neurons
from nanoatlas.formats.morphology.writers import WRITERS
from nanoatlas.formats.tables.writer import TABLE_FORMATS, write_table
from nanoatlas.query.selection import TABLES, Selection
from nanoatlas.store.snapshot import Snapshot

_FOLDER_WRITERS = {"sonata": sonata.write, "precomputed": neuroglancer.write}
FOLDER_FORMATS = tuple(_FOLDER_WRITERS)

# What each format can be asked to hold. The first is the default, except for tables, which have none.
_CONTENTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(WRITERS, ("neurons",)),
    **dict.fromkeys(TABLE_FORMATS, (*TABLES, *cable_by_region.TABLES)),
    "graphml": ("circuits", "synapses"),
    **dict.fromkeys(FOLDER_FORMATS, ("synapses", "circuits", "neurons")),
}


@dataclass(frozen=True)
class ExportPlan:
    """What an export counts, such as "synapses", and the format that it writes."""

    content: str
    format: str


def plan_export(content: str | None, path: PathLike, format: str | None) -> ExportPlan:
    """Return what these arguments ask for, or raise a UsageError if they contradict each other."""
    format = _choose_format(path, format)
    choices = _CONTENTS[format]
    if content is None and format in TABLE_FORMATS:
        raise UsageError(f"say what to write as {format}: {', '.join(choices)}")
    if content is not None and content not in choices:
        raise UsageError(f"say what to write as {format}: {', '.join(choices)}, not {content!r}")

    if format == "sonata" or (format == "precomputed" and content != "neurons"):
        return ExportPlan("synapses", format)
    return ExportPlan(content or choices[0], format)


def _choose_format(path: PathLike, asked: str | None) -> str:
    suffix = "" if Path(path).is_dir() else split_name(str(path))[1].removeprefix(".")
    format = (asked or suffix).lower()
    if format not in _CONTENTS:
        known = ", ".join(_CONTENTS)
        raise UsageError(f"cannot tell the format of {path}; use as its suffix, or with --to, one of {known}")

    names_another_format = suffix in _CONTENTS and suffix != format
    lacks_table_suffix = format in TABLE_FORMATS and Path(path).suffix.lower() != f".{format}"
    if names_another_format or lacks_table_suffix:
        remedy = "" if format in FOLDER_FORMATS else f"; end it in .{format}"
        raise UsageError(f"{path} is no name for {format}{remedy}")
    return format


def export(selection: Selection, content: str | None, path: PathLike, format: str | None, overwrite: bool) -> int:
    """Write the selection, and return the number of rows, neurons or synapses that were written."""
    plan = plan_export(content, path, format)
    if plan.format in TABLE_FORMATS:
        return write_table(_table_batches(selection, plan.content), path, overwrite)
    if plan.content == "neurons":
        return _export_neurons(selection, path, plan.format, overwrite)

    report = Report(str(path))
    graph = Graph(selection, plan.content)
    if plan.format == "graphml":
        with staged(path, overwrite) as draft:
            count = graphml.write(graph, draft, report)
    else:
        write = _FOLDER_WRITERS[plan.format]
        with staged(path, overwrite, kind=plan.format) as draft:
            count = write(graph, draft, report)
    warn_once_per_code(report.findings)
    return count


def _table_batches(selection: Selection, name: str) -> Iterator[pa.Table]:
    if name in TABLES:
        return selection.batches(name)
    return cable_by_region.batches(name, selection.snapshot.macro, selection.neurons(terminals=False))


def _export_neurons(selection: Selection, path: PathLike, format: str, overwrite: bool) -> int:
    neurons = selection.neurons()
    if format == "swc":
        neurons = _with_cable_or_soma(neurons)
    count = write_neurons(neurons, path, format=format, overwrite=overwrite)
    if format in ("nn", "swc") and not _connectors_hold_the_pairs(selection.snapshot) and selection.synapse_count:
        warn(f"{path}: left out: who pairs with whom; export synapses to keep that")
    return count


def _connectors_hold_the_pairs(snapshot: Snapshot) -> bool:
    """A neuron's file keeps traced partners as connector ids, but neither derived partners nor verdicts."""
    return snapshot.manifest["pairing"]["rule"] == "given" and not size(snapshot.read("verdicts"))


def _with_cable_or_soma(neurons: Iterator[Neuron]) -> Iterator[Neuron]:
    """A store from a synapse table has many neurons that are only terminals, and those must not stop the rest."""
    left_out = 0
    for neuron in neurons:
        if neuron.linked and not len(neuron.points) and not neuron.soma:
            left_out += 1
        else:
            yield neuron
    if left_out:
        warn(f"{left_out:,} neurons have neither cable nor a soma, so SWC leaves them out; write nN to keep all")
