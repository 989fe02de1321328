"""What `model`, `simulate` and `reproduce` share: their flags, and how an outcome is shown."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nanoatlas.cli.options import option
from nanoatlas.cli.printing import note, say, say_fields, say_json, say_table
from nanoatlas.core.errors import InputError
from nanoatlas.core.output import refuse_existing

if TYPE_CHECKING:
    from pandas import DataFrame

    from nanoatlas.networks.outcome import Outcome

Connectome = Annotated[
    str | None, typer.Argument(metavar="[STORE]", help="A store, or a table of links with the columns pre and post.")
]
Settings = Annotated[list[str] | None, option("--set", "KEY=VALUE", "Set a parameter. Repeat for more.")]
Folder = Annotated[str | None, option("--output", "DIR", "Gets the tables, the plots and summary.json.", "-o")]

_MOST_ROWS = 60
_UNDEFINED = "undefined"


def check_folder(output: str | None, overwrite: bool) -> None:
    """Refuse an output that could not be written, before the work, which may be long."""
    from nanoatlas.networks.outcome import OUTPUT_KIND

    if output is None:
        return
    refuse_existing(output, overwrite, kind=OUTPUT_KIND)
    if Path(output).is_file():
        raise InputError("is a file, and the output is a folder", "choose another name", output, code="exists")


def show(outcome: "Outcome", output: str | None, overwrite: bool, json: bool) -> None:
    """Write an outcome to its folder, if it has one, and print it."""
    from nanoatlas.analysis.findings import as_json, as_text

    written = [] if output is None else outcome.write(output, overwrite=overwrite)
    if json:
        say_json(outcome.to_dict())
        return
    say(outcome.title)
    say_fields((name, as_text(value, _UNDEFINED)) for name, value in as_json(outcome.summary).items())
    if outcome.main:
        _print_rows(outcome.tables[outcome.main])
    if outcome.remarks:
        say()
        say("\n".join(outcome.remarks))
    if written:
        note(f"wrote {', '.join(written)} to {output}")
    else:
        note("For the tables and plots, add -o DIR.")


def _print_rows(table: "DataFrame") -> None:
    from nanoatlas.analysis.findings import as_json, as_text

    rows = []
    for row in as_json(table[:_MOST_ROWS]):
        rows.append([as_text(value, _UNDEFINED) for value in row.values()])
    say()
    say_table(list(table.columns), rows)
    if len(table) > _MOST_ROWS:
        say(f"... and {len(table) - _MOST_ROWS:,} more rows")
