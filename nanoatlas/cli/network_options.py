"""What `model`, `simulate` and `reproduce` share: their flags, and how an outcome is shown."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from nanoatlas.cli import options as o
from nanoatlas.cli.printing import note, say, say_fields, say_json, say_table
from nanoatlas.core.errors import InputError

if TYPE_CHECKING:
    from nanoatlas.networks.outcome import Outcome

Connectome = Annotated[
    str | None, typer.Argument(metavar="[STORE]", help="A store, or a table of links with the columns pre and post.")
]
Settings = Annotated[list[str] | None, o.option("--set", "KEY=VALUE", "Set a parameter. Repeat for more.")]
Folder = Annotated[str | None, o.option("--output", "DIR", "Gets the tables, the plots and summary.json.", "-o")]
_ROWS = 60


def check_folder(output: str | None, overwrite: bool) -> None:
    """Before the work, which may be long."""
    from pathlib import Path

    from nanoatlas.core.output import refuse_existing

    if output is not None:
        refuse_existing(output, overwrite)
        if Path(output).is_file():
            raise InputError("is a file, and the output is a folder", "choose another name", output, code="exists")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(each)}" for key, each in value.items())
    if value is None or isinstance(value, bool):
        return {None: "undefined", True: "yes", False: "no"}[value]
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)


def show(outcome: "Outcome", output: str | None, overwrite: bool, json: bool) -> None:
    names = [] if output is None else outcome.write(output, overwrite=overwrite)
    found = outcome.to_dict()
    if json:
        say_json(found)
        return
    say(outcome.title)
    say_fields((key, _text(found[key])) for key in outcome.summary)
    if rows := found.get(outcome.main or ""):
        say()
        say_table(list(rows[0]), [[_text(value) for value in row.values()] for row in rows[:_ROWS]])
        if len(rows) > _ROWS:
            say(f"... and {len(rows) - _ROWS:,} more rows")
    note(f"wrote {', '.join(names)} to {output}" if names else "For the tables and plots, add -o DIR.")
