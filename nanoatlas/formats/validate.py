"""Every fault of neuron files, tables and atlases, rather than the first."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from nanoatlas.core.errors import Finding, InputError, InputWarning, Report
from nanoatlas.core.units import Scale, parse_units
from nanoatlas.formats.io.sources import Paths, Source, folder_files, matches, split_name
from nanoatlas.formats.io.text import head_text
from nanoatlas.formats.io.xml_json import root_tag
from nanoatlas.formats.morphology.batch import as_finding
from nanoatlas.formats.morphology.discover import find_neuron_files
from nanoatlas.formats.morphology.registry import holds_neurons, read_source
from nanoatlas.formats.morphology.sanity import check_shape
from nanoatlas.formats.tables.terminals import TABLE_SUFFIXES, check_table

_BATCH_BYTES = 2**23
_BYTES_PER_FILE = 2**14  # what opening a file costs
_MAX_THREADS = 8
_VOLUMES = (".nii", ".nrrd", ".nhdr", ".mgz")


@dataclass
class Checked:
    """One file: the ids of its sound neurons, and its findings by line."""

    name: str
    neurons: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def check_source(source: Source, units: Scale | None) -> Checked:
    report, neurons = Report(source.name, collect=True), []
    try:
        if source.suffix in TABLE_SUFFIXES and not (source.suffix.endswith("sv") and holds_neurons(source)):
            check_table(source, units, report)
        else:
            for neuron in read_source(source, units, report):
                check_shape(neuron, report)
                neurons.append(neuron.id)
    except InputError as error:
        report.findings.append(as_finding(error, source.name))
    return Checked(source.name, neurons, sorted(report.findings, key=lambda finding: finding.line or 0))


def _check_atlas(name: str) -> Checked:
    """Atlas readers warn through the warnings module, which cannot be shared between threads."""
    from nanoatlas.formats.atlases.reader import read_atlas

    findings = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            read_atlas(name)
        except InputError as error:
            findings.append(as_finding(error, name))
    said = [str(each.message).removeprefix(f"{name}: ") for each in caught if each.category is InputWarning]
    return Checked(name, findings=findings + [Finding(name, None, "warning", "atlas", text, "") for text in said])


def _is_atlas(path: str) -> bool:
    """A label volume, an FSL description, or a BrainGlobe folder."""
    if os.path.isdir(path):
        return os.path.isfile(os.path.join(path, "annotation.tiff"))
    if os.path.basename(path) == "manifest.json":
        return True
    with suppress(InputError):
        suffix = split_name(path)[1]
        return suffix in _VOLUMES or (suffix == ".xml" and root_tag(head_text(Source.of(path))) == "atlas")
    return False


def _atlases_in(path: str) -> list[str]:
    """In a folder only FSL descriptions count, because a volume there may as well be a scan."""
    if _is_atlas(path):
        return [path]
    with suppress(InputError):
        return (
            [f for f in folder_files(path) if f.lower().endswith(".xml") and _is_atlas(f)]
            if os.path.isdir(path)
            else []
        )
    return []


def _check_batch(sources: list[Source], units: Scale | None) -> list[Checked]:
    return [check_source(source, units) for source in sources]


def _on_threads(function: Callable, calls: list[tuple]) -> list:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        return list(pool.map(lambda call: function(*call), calls))


def check(
    paths: Paths, units: str | None = None, run: Callable[[Callable, list[tuple]], list] = _on_threads
) -> list[Checked]:
    """`run` maps a function over calls, in parallel."""
    scale, faults = parse_units(units), list[Finding]()
    batches, load = list[list[Source]](), _BATCH_BYTES
    named = {path: _atlases_in(path) for path in matches(paths)}
    for source in find_neuron_files([path for path in named if named[path] != [path]], faults, also=TABLE_SUFFIXES):
        if load >= _BATCH_BYTES:
            batches.append([])
            load = 0
        batches[-1].append(source)
        load += source.size + _BYTES_PER_FILE
    files = [file for batch in run(_check_batch, [(batch, scale) for batch in batches]) for file in batch]
    # A folder may hold tables of anything else.
    files = [file for file in files if file.name in named or all(each.code != "columns" for each in file.findings)]
    _check_ids(files)
    files += [_check_atlas(atlas) for atlases in named.values() for atlas in atlases]
    faults = [fault for fault in faults if fault.code != "empty" or not named.get(fault.path)]
    if not files and not faults:
        faults += [Finding(path, None, "error", "empty", "holds no neuron file or site table", "") for path in named]
    return [Checked(fault.path, findings=[fault]) for fault in faults] + files


def _check_ids(files: list[Checked]) -> None:
    """Only a warning, because each file is sound, and they need not be meant for one store."""
    seen: dict[str, str] = {}
    for file in files:
        clashes = []
        for id in file.neurons:
            clashes += [id] if id in seen else []
            seen.setdefault(id, file.name)
        for id in clashes[:1]:
            problem, remedy = f"neuron id {id!r} is in {seen[id]} too", "rename one before you read them together"
            file.findings.append(Finding(file.name, None, "warning", "same-id", problem, remedy))


def validate(paths: Paths, *, units: str | None = None) -> list[Finding]:
    """Check files, folders, archives or globs. Each finding has a path, line, severity, code, message and remedy."""
    return [finding for file in check(paths, units) for finding in file.findings]
