"""What `analyze` returns: the values of measures, as numbers, tables, plots and JSON."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nanoatlas.analysis.findings import TABLE_SUFFIXES, Findings, as_arrow, as_json, draw, only_finite
from nanoatlas.analysis.measure import Measure, Measured
from nanoatlas.analysis.panels import draw_panels
from nanoatlas.analysis.report import report_page
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.analysis.wording import remarks_on, value_text
from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.core.plotting import PICTURE_SUFFIXES, save_figure
from nanoatlas.formats.tables.writer import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE_SUFFIXES = (".html", ".htm")


class Analysis(Findings, Mapping[str, Any]):
    """The value of each measure, by name: a number, a dict of numbers, a data frame, or None where it is undefined.

    `nanoatlas.analyze` makes one. Printed, or shown in a notebook, it lists every measure with its unit and its note.

    Examples:
        >>> found = nanoatlas.analyze("nanoatlas-demo/demo.zarr", ["links", "degrees"])
        >>> list(found)
        ['links', 'degrees']
        >>> int(found["degrees"].in_degree.sum()) == found["links"]
        True
    """

    def __init__(self, scope: Scope, measures: dict[str, Measure], results: dict[str, Measured]) -> None:
        self._scope = scope
        self._measures = measures
        self._results = results
        self.title = scope.name
        self.remarks = remarks_on(scope)
        self.tables = {name: value for name, value in self.items() if isinstance(value, pd.DataFrame)}
        self.plots = {}
        for name, table in self.tables.items():
            if measures[name].panels:
                self.plots[name] = partial(draw_panels, measures[name].panels, table)

    def __getitem__(self, name: str) -> Any:
        return self._results[name].value

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        width = max((len(name) for name in self), default=0)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in self._texts().items())

    def _texts(self) -> dict[str, str]:
        texts = {}
        for name, result in self._results.items():
            texts[name] = value_text(self._measures[name], result)
            if result.note and result.value is not None:
                texts[name] += f" ({result.note})"
        return texts

    def _main_table(self) -> pd.DataFrame | None:
        if len(self) > 1:
            return None
        return next(iter(self.tables.values()), None)

    @property
    def notes(self) -> dict[str, str]:
        """For some measures: why it is undefined, or what was sampled, estimated or left out."""
        return {name: result.note for name, result in self._results.items() if result.note}

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each number that rests on a sample or on random graphs."""
        return {name: result.error for name, result in self._results.items() if result.error}

    def to_dict(self) -> dict[str, Any]:
        """Give the measures as `nanoatlas analyze --json` prints them.

        Returns:
            Each value by name, with a table as a list of rows. "notes" and "errors" are there if they hold anything.

        Examples:
            >>> nanoatlas.analyze("nanoatlas-demo/demo.zarr", "cells", neurons="n1").to_dict()
            {'cells': 1}
        """
        content = dict(self)
        if self.notes:
            content["notes"] = self.notes
        if self.errors:
            content["errors"] = self.errors
        return as_json(content)

    def table(self, name: str | None = None) -> pd.DataFrame:
        """Give one measure, or all numbers, as a data frame.

        Args:
            name: A measure. By default, all measures that are not tables.

        Returns:
            The measure's own table, which is empty if it is undefined. For numbers, a row each, with the columns
            `measure`, `value`, `unit`, `error` and `note`.

        Raises:
            KeyError: That measure was not taken.

        Examples:
            >>> found = nanoatlas.analyze("nanoatlas-demo/demo.zarr", "cable_length,synapses")
            >>> found.table().unit.tolist()
            ['µm', '']
        """
        if name in self.tables:
            return self.tables[name]
        if name is not None and self[name] is None:
            return pd.DataFrame()
        names = [each for each in self if each not in self.tables] if name is None else [name]
        rows = []
        for each in names:
            rows += self._number_rows(each)
        table = pd.DataFrame(rows, columns=["measure", "value", "unit", "error", "note"])
        return table.astype({"value": float})

    def _number_rows(self, name: str) -> list[tuple]:
        result = self._results[name]
        numbers = {name: result.value}
        if isinstance(result.value, dict):
            numbers = {f"{name}.{key}": value for key, value in result.value.items()}
        unit = self._measures[name].unit
        return [(label, value, unit, result.error, result.note) for label, value in numbers.items()]

    def plot(self, name: str) -> "Figure":
        """Draw the table of one measure.

        Args:
            name: A measure that was taken, and is a table.

        Returns:
            A Matplotlib figure without a title, which its `savefig` writes to a file.

        Raises:
            KeyError: That measure was not taken.
            UsageError: It has no plot.
            InputError: It is undefined for this data.

        Examples:
            >>> found = nanoatlas.analyze("nanoatlas-demo/demo.zarr", "soma_sizes")
            >>> found.plot("soma_sizes").savefig("somata.png")
        """
        if not self._measures[name].panels:
            raise UsageError(f"{name} has no plot")
        self._refuse_undefined(name)
        return draw(self.plots[name])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the report, a table or a plot.

        Args:
            path: Its suffix says what to write. ".html" is the report. ".csv", ".tsv" and ".parquet" are the table of
                the one measure, or the numbers of several. ".png", ".svg" and ".pdf" are the plot of the one measure.
            overwrite: Whether to replace a file that is there.

        Raises:
            UsageError: The suffix is none of these, or does not suit the measures.
            InputError: The file exists, or the one measure is undefined.

        Examples:
            >>> nanoatlas.analyze("nanoatlas-demo/demo.zarr", "degrees").save("degrees.csv", overwrite=True)
        """
        suffix = output_suffix(path, list(self._measures.values()))
        only_name = next(iter(self)) if len(self) == 1 else None
        if suffix in TABLE_SUFFIXES:
            if only_name:
                self._refuse_undefined(only_name)
            write_table([as_arrow(only_finite(self.table(only_name)))], path, overwrite)
            return
        with staged(path, overwrite) as draft:
            if suffix in PICTURE_SUFFIXES:
                save_figure(self.plot(str(only_name)), draft)
            else:
                page = report_page(self._scope, self._measures, self._results)
                draft.write_text(page, encoding="utf-8", errors="replace")

    def _refuse_undefined(self, name: str) -> None:
        result = self._results[name]
        if result.value is None:
            raise InputError(f"{name} is undefined: {result.note}")


def output_suffix(path: PathLike, measures: Sequence[Measure]) -> str:
    """Return the suffix of a path, if these measures can be saved with it."""
    suffix = Path(path).suffix.lower()
    known = (*TABLE_SUFFIXES, *PICTURE_SUFFIXES)
    if suffix not in (*known, *PAGE_SUFFIXES):
        raise UsageError(f"cannot tell the format of {path}; end its name in {', '.join(known)} or .html")
    is_one_plot = len(measures) == 1 and measures[0].panels
    if suffix in PICTURE_SUFFIXES and not is_one_plot:
        raise UsageError("a picture is of one --measure that has a plot; `nanoatlas report` draws them all")
    return suffix
