"""What `analyze` returns: the values of measures, as numbers, tables, plots and JSON."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanoatlas.analysis import plots
from nanoatlas.analysis.registry import Measure, Measured
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.formats.tables.writer import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES, TABLES = (".png", ".svg", ".pdf"), (".csv", ".tsv", ".parquet")


def plain(value: Any) -> Any:
    """As JSON can hold it. What is not a finite number is None."""
    if isinstance(value, pd.DataFrame):
        return _arrow(value).to_pylist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _arrow(table: pd.DataFrame) -> pa.Table:
    columns = {
        name: column.where(np.isfinite(column)) if column.dtype.kind == "f" else column
        for name, column in table.items()
    }
    arrays = {name: pa.array(column, from_pandas=True) for name, column in columns.items()}
    text = (pa.types.is_null, pa.types.is_large_string)
    return pa.table(
        {name: a.cast(pa.string()) if any(test(a.type) for test in text) else a for name, a in arrays.items()}
    )


def number(value: Any) -> str:
    """For people: whole numbers in full, others to four digits."""
    if value is None or pd.isna(value):
        return "-"
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if isinstance(value, int | np.integer) or abs(value) >= 1000 else f"{value:.4g}"


class Analysis(Mapping[str, Any]):
    """Each measure's value: a number, a dict of numbers, a data frame, or None where it is undefined."""

    def __init__(self, title: str, about: list[str], found: dict[str, tuple[Measure, Measured]]) -> None:
        self._title, self._about, self._found = title, about, found

    def __getitem__(self, name: str) -> Any:
        return self._found[name][1].value

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:<{width}}  {self._text(name)}" for name in self)

    @property
    def notes(self) -> dict[str, str]:
        """Why a measure is undefined, or what was sampled, estimated or left out."""
        return {name: found.note for name, (_, found) in self._found.items() if found.note}

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each number that rests on a sample or on random graphs."""
        return {name: found.error for name, (_, found) in self._found.items() if found.error}

    def _text(self, name: str, notes: bool = True) -> str:
        measure, (value, note, error) = self._found[name]
        if value is None:
            return f"undefined: {note}"
        if isinstance(value, pd.DataFrame):
            text = f"a table of {len(value):,} row{'s' * (len(value) != 1)}"
        elif isinstance(value, dict):
            text = ", ".join(f"{key} {number(each)} {measure.unit}".rstrip() for key, each in value.items())
        else:
            text = number(value) + f" ± {error:.2g}" * bool(error) + f" {measure.unit}".rstrip()
        return text + f" ({note})" * bool(note and notes)

    def to_dict(self) -> dict[str, Any]:
        """As `nanoatlas analyze --json` prints it. "notes" and "errors" are there only if they hold something."""
        extras = {"notes": self.notes, "errors": self.errors}
        return plain(dict(self) | {name: each for name, each in extras.items() if each})

    def table(self, name: str | None = None) -> pd.DataFrame:
        """One measure's table, which is empty if it is undefined; or a row for each number of all measures."""
        if name is not None and (self[name] is None or isinstance(self[name], pd.DataFrame)):
            return pd.DataFrame() if self[name] is None else self[name]
        rows = []
        for own, (measure, (value, note, error)) in self._found.items():
            if name in (None, own) and not isinstance(value, pd.DataFrame):
                parts = (
                    {f"{own}.{key}": each for key, each in value.items()} if isinstance(value, dict) else {own: value}
                )
                rows += [(key, each, measure.unit, error, note) for key, each in parts.items()]
        return pd.DataFrame(rows, columns=["measure", "value", "unit", "error", "note"]).astype({"value": float})

    def plot(self, name: str) -> "Figure":
        """A matplotlib figure of one measure's table."""
        measure, found = self._found[name]
        if not measure.panels:
            raise UsageError(f"{name} has no plot")
        if found.value is None:
            raise InputError(f"{name} is undefined: {found.note}")
        return plots.draw(measure.panels, found.value)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """By its suffix: the report (.html), the numbers or the one table (.csv, .tsv, .parquet), or the one plot."""
        from nanoatlas.analysis.report import page

        suffix = check_output(path, [measure for measure, _ in self._found.values()])
        if suffix in TABLES:
            name = next(iter(self))
            if len(self) == 1 and self[name] is None:
                raise InputError(f"{name} is undefined: {self.notes[name]}")
            write_table([_arrow(self.table(name if len(self) == 1 else None))], path, overwrite)
            return
        with staged(path, overwrite) as draft, plots.style():
            if suffix in PICTURES:
                self.plot(next(iter(self))).savefig(draft, dpi=150)
            else:
                draft.write_text(page(self), encoding="utf-8", errors="replace")


def check_output(path: PathLike, chosen: list[Measure] | None) -> str:
    """The suffix, if these measures can be saved with it."""
    suffix = Path(path).suffix.lower()
    if suffix not in (*TABLES, *PICTURES, ".html", ".htm"):
        raise UsageError(
            f"cannot tell the format of {path}; end its name in {', '.join((*TABLES, *PICTURES))} or .html"
        )
    if suffix in PICTURES and not (chosen and len(chosen) == 1 and chosen[0].panels):
        raise UsageError("a picture is of one --measure that has a plot; `nanoatlas report` draws them all")
    return suffix
