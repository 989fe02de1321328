from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli import options
from nanoatlas.cli.printing import say, say_json
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    from nanoatlas.formats.validate import Checked


def validate(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Files, folders, archives, globs or URLs.")],
    units: options.Units = None,
    strict: Annotated[bool, options.flag("--strict", "Fail on warnings too.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """List every fault of neuron files, tables and atlases.

    Example: nanoatlas validate nanoatlas-demo/neurons/
    """
    files = _check(paths, units, workers, scheduler)
    findings = [finding for file in files for finding in file.findings]
    errors = [finding for finding in findings if finding.severity == "error"]
    is_valid = not (findings if strict else errors)
    totals = {
        "file": len(files),
        "neuron": sum(len(file.neurons) for file in files),
        "error": len(errors),
        "warning": len(findings) - len(errors),
    }
    if json:
        counts = {f"{thing}s": number for thing, number in totals.items()}
        say_json({"valid": is_valid, **counts, "findings": list(map(asdict, findings))})
    else:
        for finding in findings:
            say(f"{finding} [{finding.severity}: {finding.code}]")
        say(", ".join(counted(number, thing) for thing, number in totals.items()))
    raise typer.Exit(0 if is_valid else 1)


def _check(paths: list[str], units: str | None, workers: int | None, scheduler: str | None) -> list["Checked"]:
    from nanoatlas.formats.validate import check

    if workers is None and scheduler is None:
        return check(paths, units)
    from nanoatlas.execution.runner import running

    with running(workers, scheduler) as runner:
        return check(paths, units, partial(runner.map, "validate"))
