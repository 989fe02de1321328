from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import count, say, say_json


def validate(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Files, folders, archives or globs.")],
    units: o.Units = None,
    strict: Annotated[bool, o.flag("--strict", "Fail on warnings too.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    json: o.Json = False,
) -> None:
    """List every fault of neuron files, tables and atlases."""
    from nanoatlas.formats.validate import check

    if workers is None and scheduler is None:
        files = check(paths, units)
    else:
        from nanoatlas.execution.runner import running

        with running(workers, scheduler) as runner:
            files = check(paths, units, partial(runner.map, "validate"))
    findings = [finding for file in files for finding in file.findings]
    errors = sum(finding.severity == "error" for finding in findings)
    valid = not (findings if strict else errors)
    totals = {"file": len(files), "neuron": sum(len(file.neurons) for file in files)}
    totals |= {"error": errors, "warning": len(findings) - errors}
    if json:
        counts = {f"{thing}s": number for thing, number in totals.items()}
        say_json({"valid": valid, **counts, "findings": [asdict(finding) for finding in findings]})
    else:
        for finding in findings:
            say(f"{finding} [{finding.severity}: {finding.code}]")
        say(", ".join(count(number, thing) for thing, number in totals.items()))
    raise typer.Exit(0 if valid else 1)
