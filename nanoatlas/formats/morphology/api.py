"""Reading and writing neuron files, in whichever format."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from nanoatlas.core.errors import Finding, InputError, Report, UsageError, warn_once_per_code
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike, file_stem, staged
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import COMPRESSED, Paths, split_name
from nanoatlas.formats.morphology.batch import as_finding, read_batch, settle
from nanoatlas.formats.morphology.discover import find_neuron_files
from nanoatlas.formats.morphology.nn import writer as nn_writer
from nanoatlas.formats.morphology.registry import WRITERS, Writer


def repeated_neuron(id: str, path: str, earlier: str) -> InputError:
    problem = f"neuron id {id!r} is in {earlier} too"
    return InputError(problem, "a file's stem is its neuron's id, so rename or drop one", path, code="repeated-id")


def stream_with_paths(
    paths: Paths,
    *,
    units: str | None = None,
    swap_prepost: bool = False,
    skip_bad: bool = False,
    repairs: list[Finding] | None = None,
    skipped: set[str] | None = None,
) -> Iterator[tuple[Neuron, str]]:
    """Each neuron with the name of its file. Bad files raise once all were tried, or put their stems in `skipped`."""
    scale, seen, findings = parse_units(units), dict[str, str](), list[Finding]()
    sources = find_neuron_files(paths, findings, swap_prepost=swap_prepost)
    checked, failed = 0, False
    for neuron, source in read_batch(sources, scale, findings, repairs):
        if neuron.id in seen:
            findings.append(as_finding(repeated_neuron(neuron.id, source.name, seen[neuron.id]), source.name))
            continue
        seen[neuron.id] = source.name
        failed, checked = failed or any(each.severity == "error" for each in findings[checked:]), len(findings)
        if skip_bad or not failed:
            yield neuron, source.name
    stems = settle(findings, skip_bad, len(seen))
    if skipped is not None:
        skipped |= stems


def stream(
    paths: Paths, *, units: str | None = None, swap_prepost: bool = False, skip_bad: bool = False
) -> Iterator[Neuron]:
    """As `read`, one neuron at a time."""
    return (neuron for neuron, _ in stream_with_paths(paths, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad))


def read(paths: Paths, *, units: str | None = None, swap_prepost: bool = False, skip_bad: bool = False) -> list[Neuron]:
    """Read files, folders, archives or glob patterns, in micrometres.

    `units` is "nm", "um", "mm" or a voxel size such as "4,4,40nm", for files that declare none. `swap_prepost` takes 0
    in an SWC synapse footer for an input. `skip_bad` turns a file that cannot be read into a warning.
    """
    return list(stream(paths, units=units, swap_prepost=swap_prepost, skip_bad=skip_bad))


def write(
    neurons: Neuron | Iterable[Neuron],
    path: PathLike,
    *,
    format: str | None = None,
    core: bool = False,
    overwrite: bool = False,
) -> int:
    """Write neurons to one file or, where `path` has no suffix, to a folder with a file each. Returns their number.

    `format` is one of those in docs/formats.md, by default from the suffix. `core` writes the paper's form of nN.
    """
    writer, one_file = _writer(Path(path), format, core)
    report, ids = Report(str(path)), dict[str, str]()

    def counted() -> Iterator[Neuron]:
        for neuron in [neurons] if isinstance(neurons, Neuron) else neurons:
            # Folders are copied between systems, and some of those ignore the case of file names.
            key = neuron.id if one_file else neuron.id.casefold()
            if key in ids:
                raise InputError(f"neurons {ids[key]!r} and {neuron.id!r} would share a name", "rename one", path)
            ids[key] = neuron.id
            yield neuron

    with staged(path, overwrite) as draft:
        stream = counted()
        if one_file and writer.many:
            writer.write(stream, draft, report)
        elif one_file:
            first, second = next(stream, None), next(stream, None)
            if not first or second:
                remedy = f"name a folder, and give the format with --to {writer.suffix[1:]}"
                raise InputError(f"a {writer.suffix} file holds exactly one neuron", remedy, path)
            writer.write([first], draft, report)
        else:
            draft.mkdir()
            for neuron in stream:
                writer.write([neuron], draft / (file_stem(neuron.id) + writer.suffix), report)
    warn_once_per_code(report.findings)
    return len(ids)


def _writer(path: Path, format: str | None, core: bool) -> tuple[Writer, bool]:
    """The writer, and whether `path` is one file, or one folder that the writer makes."""
    suffix = "" if path.is_dir() else split_name(path.name)[1]
    by_suffix = next((name for name, writer in WRITERS.items() if suffix and writer.suffix == suffix), None)
    name = (format or by_suffix or (suffix if suffix[1:].isalpha() else "nn")).lower()
    if name not in WRITERS or by_suffix not in (None, name):
        raise UsageError(f"cannot write {path} as {name}; the formats are {', '.join(WRITERS)}, each with its suffix")
    if name != "nn" and (core or path.suffix.lower() in COMPRESSED):
        raise UsageError("--core and compression apply to nN only")
    if path.suffix.lower() in (".bz2", ".xz"):
        raise UsageError(f"cannot write {path}; to compress nN, end the name in .nn.zst or .nn.gz")
    writer = replace(WRITERS[name], write=partial(nn_writer.write, core=True)) if core else WRITERS[name]
    return writer, by_suffix is not None or not writer.suffix
