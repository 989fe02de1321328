"""The neuron formats that are written, and how one is chosen."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from nanoatlas.core.errors import InputError, Report, UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import file_stem
from nanoatlas.formats.io.sources import COMPRESSED, split_name
from nanoatlas.formats.morphology import meshes, node_tables
from nanoatlas.formats.morphology.nn import writer as nn
from nanoatlas.formats.morphology.precomputed import writer as precomputed
from nanoatlas.formats.morphology.swc import writer as swc

_LONGEST_FILE_NAME = 255  # bytes, on all usual file systems


@dataclass(frozen=True)
class Writer:
    suffix: str  # "" for a format that is a folder
    write: Callable[[Iterable[Neuron], Path, Report], None]  # tells the report what it left out


def _write_swc(neurons: Iterable[Neuron], path: Path, report: Report) -> None:
    remaining = iter(neurons)
    first = next(remaining, None)
    if first is None or next(remaining, None) is not None:
        remedy = "name a folder, and give the format with --to swc"
        raise InputError("a .swc file holds exactly one neuron", remedy, report.path)
    swc.write(first, path, report)


WRITERS = {
    "nn": Writer(".nn", nn.write),
    "swc": Writer(".swc", _write_swc),
    "ply": Writer(".ply", meshes.write_ply),
    "glb": Writer(".glb", meshes.write_glb),
    "precomputed": Writer("", precomputed.write),
    "csv": Writer(".csv", node_tables.write),
    "tsv": Writer(".tsv", node_tables.write),
    "parquet": Writer(".parquet", node_tables.write),
    "feather": Writer(".feather", node_tables.write),
}


@dataclass
class Output:
    """Where neurons go, and in which format."""

    path: Path
    format: str
    writer: Writer
    file_for_each: bool

    def write(self, neurons: Iterable[Neuron], draft: Path, report: Report) -> int:
        """Write the neurons at `draft`, which later becomes `path`, and return their number."""
        id_by_key: dict[str, str] = {}
        distinct = self._checked(neurons, id_by_key)
        if not self.file_for_each:
            self.writer.write(distinct, draft, report)
            return len(id_by_key)
        draft.mkdir()
        for neuron in distinct:
            name = file_stem(neuron.id) + self.writer.suffix
            if len(name.encode()) > _LONGEST_FILE_NAME:
                problem = f"the id {neuron.id[:40]!r}... is too long for the name of a file"
                raise InputError(problem, "write one .nn file instead", self.path)
            self.writer.write([neuron], draft / name, report)
        return len(id_by_key)

    def _checked(self, neurons: Iterable[Neuron], id_by_key: dict[str, str]) -> Iterator[Neuron]:
        for neuron in neurons:
            if not neuron.id:
                raise InputError("a neuron has an empty id", "give it one", self.path)
            # Folders are copied between systems, and some of those ignore the case of file names.
            key = neuron.id.casefold() if self.file_for_each else neuron.id
            if key in id_by_key:
                problem = f"neurons {id_by_key[key]!r} and {neuron.id!r} would share a name"
                raise InputError(problem, "rename one", self.path)
            id_by_key[key] = neuron.id
            yield neuron


def plan_output(path: Path, format: str | None, core: bool) -> Output:
    """Choose the format by `format`, else by the suffix, else nN. A path without a format's suffix is a folder."""
    suffix = "" if path.is_dir() else split_name(path.name)[1]
    by_suffix = suffix[1:] if suffix[1:] in WRITERS and WRITERS[suffix[1:]].suffix else None
    unknown_suffix = suffix if suffix[1:].isalpha() else None  # but the 2 of cells.v1.2 is part of a folder's name
    name = (format or by_suffix or unknown_suffix or "nn").lower()
    if name not in WRITERS or by_suffix not in (None, name):
        raise UsageError(f"cannot write {path} as {name}; the formats are {', '.join(WRITERS)}, each with its suffix")
    if name != "nn" and (core or path.suffix.lower() in COMPRESSED):
        raise UsageError("--core and compression apply to nN only")
    if path.suffix.lower() in (".bz2", ".xz"):
        raise UsageError(f"cannot write {path}; to compress nN, end the name in .nn.zst or .nn.gz")

    writer = WRITERS[name]
    if core:
        writer = replace(writer, write=partial(nn.write, core=True))
    return Output(path, name, writer, file_for_each=by_suffix is None and bool(writer.suffix))
