"""Every fault of neuron files, tables and atlases, rather than the first."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from nanoatlas.core.cores import threads
from nanoatlas.core.errors import Finding, InputError, InputWarning, Report
from nanoatlas.core.units import Scale, parse_units
from nanoatlas.formats.io.locations import shown_name
from nanoatlas.formats.io.sources import Paths, Source, folder_files, matches, split_name
from nanoatlas.formats.io.text import head_text
from nanoatlas.formats.io.xml_json import root_tag
from nanoatlas.formats.morphology.batch import as_finding, read_checked, repeated_files
from nanoatlas.formats.morphology.discover import find_neuron_files
from nanoatlas.formats.morphology.registry import TABLE_SUFFIXES, holds_neurons
from nanoatlas.formats.morphology.sanity import check_shape

MapCalls = Callable[[Callable, list[tuple]], list]
"""Calls a function with each tuple of arguments, in parallel, and returns the results in order."""

_BATCH_BYTES = 2**23
_BYTES_PER_FILE = 2**14  # what opening a file costs
_VOLUME_SUFFIXES = (".nii", ".nrrd", ".nhdr", ".mgz")


@dataclass
class Checked:
    """What was found in one file."""

    name: str
    neurons: list[str] = field(default_factory=list)  # the ids of the sound ones
    findings: list[Finding] = field(default_factory=list)  # in the order of their lines
    facts: list[Finding] = field(default_factory=list)  # by which it is compared with other files


def validate(paths: Paths, *, units: str | None = None) -> list[Finding]:
    """List every fault of neuron files, tables and atlases. A bad file gives findings, and raises nothing.

    Args:
        paths: A file, folder, zip or tar archive, glob pattern or URL, or a list of those.
        units: For files that state none: "nm", "um", "mm", or a voxel size such as "8nm" or "4,4,40nm".

    Returns:
        The findings, file by file. Each has a `path`, a `line` or None, a `severity` ("error" or "warning"), a `code`
        that stays the same between releases, a `message` and a `remedy`.

    Raises:
        UsageError: If `units` is no unit.

    Examples:
        >>> with open("cut.swc", "w") as file:
        ...     print("1 1 0 0 0 5 -1", "2 3 0 10", sep="\\n", file=file)
        >>> [(finding.line, finding.code) for finding in nanoatlas.validate("cut.swc")]
        [(2, 'syntax')]
    """
    findings = []
    for file in check(paths, units):
        findings += file.findings
    return findings


def _on_threads(function: Callable, calls: list[tuple]) -> list:
    with ThreadPoolExecutor(threads()) as pool:
        return list(pool.map(lambda arguments: function(*arguments), calls))


def check(paths: Paths, units: str | None = None, map_calls: MapCalls = _on_threads) -> list[Checked]:
    """Return what was found in each file, and for each path that gave no file."""
    scale = parse_units(units)
    atlases_by_path = {path: _atlases_in(path) for path in matches(paths)}
    other_paths = [path for path, atlases in atlases_by_path.items() if atlases != [path]]
    faults: list[Finding] = []
    passed_over: list[Finding] = []
    sources = find_neuron_files(other_paths, faults, also=TABLE_SUFFIXES, warnings=passed_over)

    named = set(map(shown_name, atlases_by_path))
    files = []
    for batch in map_calls(_check_batch, [(batch, scale) for batch in _batches(sources)]):
        files += [file for file in batch if file.name in named or not _is_other_table(file)]
    _check_ids(files)
    _check_copies(files)
    for atlases in atlases_by_path.values():
        files += map(_check_atlas, atlases)

    # A folder of atlases needs no neurons, and its other files are the atlases' own.
    faults = [fault for fault in faults if fault.code != "empty" or not atlases_by_path.get(fault.path)]
    faults += [warning for warning in passed_over if not atlases_by_path.get(warning.path)]
    if not files and not faults:
        faults = [Finding(path, None, "error", "empty", "holds no neuron file or site table", "") for path in named]
    return [Checked(fault.path, findings=[fault]) for fault in faults] + files


def _batches(sources: list[Source]) -> list[list[Source]]:
    """Small files share a task."""
    batches: list[list[Source]] = []
    load = _BATCH_BYTES
    for source in sources:
        if load >= _BATCH_BYTES:
            batches.append([])
            load = 0
        batches[-1].append(source)
        load += source.size + _BYTES_PER_FILE
    return batches


def _check_batch(sources: list[Source], units: Scale | None) -> list[Checked]:
    return [check_source(source, units) for source in sources]


def check_source(source: Source, units: Scale | None) -> Checked:
    """Read one neuron file or table right through."""
    report = Report(source.name, collect=True)
    checked = Checked(source.name)
    try:
        if source.suffix in TABLE_SUFFIXES and not holds_neurons(source):
            from nanoatlas.formats.tables.validation import check_table  # Arrow is slow to load

            check_table(source, units, report)
        else:
            for neuron in read_checked(source, units, report, checked.facts):
                check_shape(neuron, report)
                checked.neurons.append(neuron.id)
    except InputError as error:
        report.findings.append(as_finding(error, source.name))
    checked.findings = sorted(report.findings, key=lambda finding: finding.line or 0)
    return checked


def _is_other_table(file: Checked) -> bool:
    """A folder may hold tables of anything else."""
    return any(finding.code == "columns" for finding in file.findings)


def _check_ids(files: list[Checked]) -> None:
    """This only warns, because each file is sound, and they need not be meant for one store."""
    file_by_id: dict[str, str] = {}
    for file in files:
        repeated = []
        for id in file.neurons:
            if id in file_by_id:
                repeated.append(id)
            file_by_id.setdefault(id, file.name)
        if repeated:
            problem = f"neuron id {repeated[0]!r} is in {file_by_id[repeated[0]]} too"
            remedy = "rename one before you read them together"
            file.findings.append(Finding(file.name, None, "warning", "same-id", problem, remedy))


def _check_copies(files: list[Checked]) -> None:
    file_by_name = {file.name: file for file in files}
    for warning in repeated_files(fact for file in files for fact in file.facts):
        findings = file_by_name[warning.path].findings
        if all(finding.code != "same-id" for finding in findings):
            findings.append(warning)


def _is_atlas(path: str) -> bool:
    """Whether this is a label volume, an FSL description, or a BrainGlobe folder."""
    if os.path.isdir(path):
        return os.path.isfile(os.path.join(path, "annotation.tiff"))
    suffix = split_name(path)[1]
    if os.path.basename(path) == "manifest.json" or suffix in _VOLUME_SUFFIXES:
        return True
    with suppress(InputError):
        return suffix == ".xml" and root_tag(head_text(Source.of(path))) == "atlas"
    return False


def _atlases_in(path: str) -> list[str]:
    """In a folder only FSL descriptions count, because a volume there may as well be a scan."""
    if _is_atlas(path):
        return [path]
    if not os.path.isdir(path):
        return []
    with suppress(InputError):
        return [file for file in folder_files(path) if file.lower().endswith(".xml") and _is_atlas(file)]
    return []


def _check_atlas(name: str) -> Checked:
    """Atlas readers warn through the warnings module, which cannot be shared between threads."""
    from nanoatlas.formats.atlases.reader import read_atlas

    checked = Checked(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            read_atlas(name)
        except InputError as error:
            checked.findings.append(as_finding(error, name))
    for warning in caught:
        if warning.category is InputWarning:
            text = str(warning.message).removeprefix(f"{name}: ")
            checked.findings.append(Finding(name, None, "warning", "atlas", text, ""))
    return checked
