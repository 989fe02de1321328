from dataclasses import asdict
from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say, say_json


def validate(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Neuron files, folders or globs.")],
    units: o.Units = None,
    json: o.Json = False,
) -> None:
    """List every fault of neuron files, with its line and remedy."""
    from nanoatlas.core.units import parse_units
    from nanoatlas.formats.registry import SUFFIXES
    from nanoatlas.formats.sources import find_sources
    from nanoatlas.formats.validate import check_source

    checked = [check_source(source, parse_units(units)) for source in find_sources(paths, SUFFIXES)]
    findings = [finding for _, found in checked for finding in found]
    errors = sum(finding.severity == "error" for finding in findings)
    totals = {"file": len(checked), "neuron": sum(sound for sound, _ in checked)}
    totals |= {"error": errors, "warning": len(findings) - errors}
    if json:
        counts = {f"{thing}s": number for thing, number in totals.items()}
        say_json({"valid": not errors, **counts, "findings": [asdict(finding) for finding in findings]})
    else:
        for finding in findings:
            say(f"{finding} [{finding.severity}: {finding.code}]")
        say(", ".join(count(number, thing) for thing, number in totals.items()))
    raise typer.Exit(1 if errors else 0)
