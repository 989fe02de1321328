"""What the commands for trust and proofreading share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from nanoatlas.cli.options import option
from nanoatlas.cli.printing import say, say_fields

Message = Annotated[str | None, option("--message", "TEXT", "For the log; by default what was done.", "-m")]
Author = Annotated[str | None, option("--author", "NAME", "For the log; by default $NANOATLAS_AUTHOR or your login.")]


def say_version(store: str) -> None:
    """The newest version, and how its counts differ from the one before."""
    from nanoatlas.store import versions
    from nanoatlas.store.depot import Depot

    history = versions.history(Depot(store))
    new = next(history)
    old, fields = next(history, new), [("version", f"{new['version']}: {new['message']}")]
    for key in ("neurons", "synapses", "circuits"):
        step = new["totals"][key] - old["totals"][key]
        fields.append((key, f"{new['totals'][key]:,}" + (f" ({step:+,})" if step else "")))
    say_fields(fields)


def say_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Text to the left, numbers to the right."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [any(isinstance(row[i], str) for row in rows) for i in range(len(header))]
    for line in lines:
        cells = zip(line, widths, text, strict=True)
        say("  ".join(cell.ljust(width) if left else cell.rjust(width) for cell, width, left in cells).rstrip())


def _cell(value: Any) -> str:
    if value is None or value != value:
        return "-"
    return (
        f"{value:.3f}"
        if isinstance(value, float)
        else f"{value:,}"
        if isinstance(value, int)
        else " ".join(value.split("\n"))
    )


def say_scores(scores: Mapping[str, dict[str, Any] | None], names: Sequence[str]) -> None:
    say_table(["", *names], [[title, *row.values()] for title, row in scores.items() if row])
