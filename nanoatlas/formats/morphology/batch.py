"""Reading many files, so that a bad one hides neither the faults nor the results of the others."""

from collections.abc import Iterable, Iterator

from nanoatlas.core.errors import Finding, InputError, Report, warn, warn_once_per_code
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source, split_name
from nanoatlas.formats.morphology.registry import read_source
from nanoatlas.formats.morphology.repair import Repairs

_LISTED = 20


def as_finding(error: InputError, path: str) -> Finding:
    return Finding(error.path or path, error.line, "error", error.code, error.problem, error.remedy)


def read_batch(
    sources: Iterable[Source], units: Scale | None, findings: list[Finding], repairs: list[Finding] | None = None
) -> Iterator[tuple[Neuron, Source]]:
    """Warnings and each file's first error go to `findings`, for `settle`. With `repairs`, readers mend and list."""
    for source in sources:
        report, count = Report(source.name) if repairs is None else Repairs(source.name), 0
        try:
            for neuron in read_source(source, units, report):
                count += 1
                yield neuron, source
        except InputError as error:
            if count:  # a file of many neurons streams, so those are on their way already
                error.problem += f" (after {count:,} sound neuron{'s' * (count > 1)})"
            findings.append(as_finding(error, source.name))
            continue
        findings += report.findings
        if repairs is not None and isinstance(report, Repairs):
            repairs += report.made


def settle(findings: list[Finding], skip_bad: bool, sound: int) -> set[str]:
    """Give the warnings, and refuse or skip the bad files. `sound` counts the neurons read. Returns skipped stems."""
    warn_once_per_code(finding for finding in findings if finding.severity != "error")
    errors = [finding for finding in findings if finding.severity == "error"]
    if errors and not (skip_bad and sound):
        first, lines = errors[0], [str(finding) for finding in errors[1:_LISTED]]
        lines += [f"and {len(errors) - _LISTED:,} more, which validate lists"] * (len(errors) > _LISTED)
        if sound:
            counts = f"{sound:,} neuron{'s' * (sound > 1)} read, {len(errors):,} file{'s' * (len(errors) > 1)} refused"
            lines.append(f"{counts}; to go on without the bad ones, use --skip-bad")
        raise InputError(first.message, "\n".join([first.remedy, *lines]), first.path, first.line, first.code)
    for finding in errors:
        warn(f"skipped {finding}")
    return {split_name(finding.path)[0] for finding in errors}
