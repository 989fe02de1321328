"""Every fault of neuron files, rather than the first."""

from nanoatlas.core.errors import Finding, InputError, Report
from nanoatlas.core.units import Scale, parse_units
from nanoatlas.formats.registry import SUFFIXES, read_source
from nanoatlas.formats.sources import Paths, Source, find_sources


def as_finding(error: InputError, path: str) -> Finding:
    return Finding(error.path or path, error.line, "error", error.code, error.problem, error.remedy)


def check_source(source: Source, units: Scale | None) -> tuple[int, list[Finding]]:
    """How many neurons of a file are sound, and its findings by line."""
    report, neurons = Report(source.name, collect=True), 0
    try:
        for _ in read_source(source, units, report):
            neurons += 1
    except InputError as error:
        report.findings.append(as_finding(error, source.name))
    return neurons, sorted(report.findings, key=lambda finding: finding.line or 0)


def validate(paths: Paths, *, units: str | None = None) -> list[Finding]:
    """Check files, folders or glob patterns. Each finding has a path, line, severity, code, message and remedy."""
    scale = parse_units(units)
    return [finding for source in find_sources(paths, SUFFIXES) for finding in check_source(source, scale)[1]]
