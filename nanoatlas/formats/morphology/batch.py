"""Reading many files, so that a bad one hides neither the faults nor the neurons of the others.

Batches may be read on different workers. Each adds to a list of findings, and `raise_or_skip_bad_files` judges them all
together. Beside errors and warnings, that list holds the facts by which files are compared with one another.
"""

from collections.abc import Iterable, Iterator

from nanoatlas.core.errors import Finding, InputError, Report, warn, warn_once_per_code
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source, split_name
from nanoatlas.formats.morphology.axes import check_axes, stated_axes
from nanoatlas.formats.morphology.registry import read_source
from nanoatlas.formats.morphology.repair import Repairs
from nanoatlas.formats.morphology.repeats import check_repeats
from nanoatlas.formats.morphology.sanity import check_terminal_places

FACT = "fact"  # in place of a finding's severity; the message is then the fact's value
_SIGNATURE = "signature"
_AXES = "axes"
_LISTED_ERRORS = 20


def as_finding(error: InputError, path: str) -> Finding:
    return Finding(error.path or path, error.line, "error", error.code, error.problem, error.remedy)


def _counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def read_checked(source: Source, units: Scale | None, report: Report, facts: list[Finding]) -> Iterator[Neuron]:
    """Yield the neurons of one file, warn of repeats within it, and add what it says of itself to `facts`."""
    id_by_signature: dict[int, str] = {}
    axes = set()
    for neuron in read_source(source, units, report):
        check_terminal_places(neuron, report)
        signature = check_repeats(neuron, report)
        if signature in id_by_signature:
            problem = f"neuron {neuron.id!r} seems a copy of {id_by_signature[signature]!r}, so it counts twice"
            report.warn(None, "repeated-neuron", problem, "if it is one, remove it")
        elif signature is not None:
            id_by_signature[signature] = neuron.id
        if neuron.notes:
            axes.add(stated_axes(neuron))
        yield neuron
    if id_by_signature:
        facts.append(Finding(source.name, None, FACT, _SIGNATURE, str(sum(id_by_signature)), ""))
    for stated in filter(None, axes):
        facts.append(Finding(source.name, None, FACT, _AXES, stated, ""))


def read_batch(
    sources: Iterable[Source], units: Scale | None, findings: list[Finding], repairs: list[Finding] | None = None
) -> Iterator[tuple[Neuron, Source]]:
    """Yield each neuron with its file.

    Args:
        sources: The files.
        units: The value of --units.
        findings: Receives the warnings and facts of each sound file, and the first error of each bad one.
        repairs: If given, readers mend what they safely can, and list it here.
    """
    for source in sources:
        report = Report(source.name) if repairs is None else Repairs(source.name)
        count = 0
        try:
            for neuron in read_checked(source, units, report, findings):
                count += 1
                yield neuron, source
        except InputError as error:
            if count:  # a file of many neurons streams, so those are on their way already
                error.problem += f" (after {_counted(count, 'sound neuron')})"
            findings.append(as_finding(error, source.name))
            continue
        findings += report.findings
        if repairs is not None and isinstance(report, Repairs):
            repairs += report.made


def repeated_files(findings: Iterable[Finding]) -> list[Finding]:
    """Return a warning for each file whose neurons have the same number of nodes and the same tips as another's."""
    first_files: dict[str, str] = {}
    warnings = []
    for finding in findings:
        if finding.severity != FACT or finding.code != _SIGNATURE:
            continue
        earlier = first_files.setdefault(finding.message, finding.path)
        if earlier != finding.path:
            problem = f"seems a copy of {earlier}, so its cable counts twice"
            warnings.append(Finding(finding.path, None, "warning", "repeated-file", problem, "if it is one, remove it"))
    return warnings


def raise_or_skip_bad_files(
    findings: list[Finding], skip_bad: bool, sound: int, atlas_axes: str | None = None
) -> set[str]:
    """Give the warnings of all batches, and refuse the bad files or name them as skipped.

    Args:
        findings: Those of every batch, and of the search for files.
        skip_bad: Whether to go on without the bad files.
        sound: How many neurons were read.
        atlas_axes: The value of --atlas-axes, if the neurons meet an atlas without a transform.

    Returns:
        The stems of the skipped files.
    """
    warnings = [finding for finding in findings if finding.severity == "warning"]
    errors = [finding for finding in findings if finding.severity == "error"]
    warn_once_per_code(warnings)
    if errors and not (skip_bad and sound):
        raise _refusal(errors, sound)
    for finding in errors:
        warn(f"skipped {finding}")

    warn_once_per_code(repeated_files(findings))
    file_by_axes: dict[str, str] = {}
    for finding in findings:
        if finding.severity == FACT and finding.code == _AXES:
            file_by_axes.setdefault(finding.message, finding.path)
    check_axes(file_by_axes, atlas_axes)
    return {split_name(finding.path)[0] for finding in errors}


def _refusal(errors: list[Finding], sound: int) -> InputError:
    """Return the first error, with the others listed below it."""
    first = errors[0]
    lines = [first.remedy, *map(str, errors[1:_LISTED_ERRORS])]
    if len(errors) > _LISTED_ERRORS:
        lines.append(f"and {len(errors) - _LISTED_ERRORS:,} more, which validate lists")
    if sound:
        counts = f"{_counted(sound, 'neuron')} read, {_counted(len(errors), 'file')} refused"
        lines.append(f"{counts}; to go on without the bad ones, use --skip-bad")
    return InputError(first.message, "\n".join(lines), first.path, first.line, first.code)
