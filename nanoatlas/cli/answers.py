"""A table that answers a question, in its three forms: the first rows for reading, JSON, and a file."""

from typing import TYPE_CHECKING, Any

from nanoatlas.cli.printing import say, say_table
from nanoatlas.core.errors import UsageError
from nanoatlas.core.wording import counted

if TYPE_CHECKING:
    import pyarrow as pa

ROWS_SHOWN = 20
_EXACT_IN_JSON = 2**53  # JavaScript rounds any larger number


def check_one_form(json: bool, output: str | None) -> None:
    if json and output:
        raise UsageError("give either --json or -o FILE")


def json_rows(table: "pa.Table") -> list[dict[str, Any]]:
    """Return the rows as JSON can hold them: NaN and infinity as null, and long whole numbers as text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    columns = []
    for column in table.columns:
        if pa.types.is_floating(column.type):
            column = pc.if_else(pc.is_finite(column), column, None)
        elif pa.types.is_integer(column.type):
            extremes = pc.min_max(column).as_py().values()
            if any(abs(extreme or 0) > _EXACT_IN_JSON for extreme in extremes):
                column = column.cast(pa.string())
        columns.append(column)
    return pa.table(columns, names=table.column_names).to_pylist()


def write_rows(table: "pa.Table", output: str, overwrite: bool, thing: str) -> None:
    from nanoatlas.formats.tables.writer import write_table

    rows = write_table([table], output, overwrite)
    say(f"wrote {counted(rows, thing)} to {output}")


def say_first_rows(table: "pa.Table") -> None:
    """Print the first rows, without the later columns that are empty in all of them."""
    shown = table.slice(0, ROWS_SHOWN)
    first, *later = shown.column_names
    names = [first, *(name for name in later if shown[name].null_count < len(shown))]
    rows = [[_cell(value) for value in row.values()] for row in json_rows(shown.select(names))]
    say_table(names, rows)
    if len(table) > len(shown):
        say(f"and {len(table) - len(shown):,} more; --json or -o FILE gives all")


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else value
