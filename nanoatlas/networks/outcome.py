"""What a fit, a simulation or a reproduction gives: a few numbers, tables and plots."""

import json
from dataclasses import dataclass, field
from typing import Any

from pandas import DataFrame

from nanoatlas.analysis.findings import Findings, Plot, as_arrow, as_json, as_text
from nanoatlas.core.output import PathLike, staged
from nanoatlas.core.plotting import save_figure
from nanoatlas.formats.tables.writer import write_table

OUTPUT_KIND = "results"
_FORMAT = 1  # of summary.json


@dataclass(repr=False)
class Outcome(Findings):
    """The result of `fit`, `simulate` or `reproduce`. A notebook shows its numbers and its main table.

    Args:
        summary: The main numbers, by name. One that is undefined is NaN or None.
        tables: Data frames, by name.
        plots: The plots that `figure` can draw, by name.
        title: What was run, and on what.
        settings: The value of every setting that was used, and the seed.
        main: The name of the table that belongs with the summary wherever that is shown.
        remarks: Sentences that a reader of the numbers needs.

    Examples:
        >>> from nanoatlas import networks
        >>> outcome = networks.simulate("kuramoto", model="ring", settings={"nodes": 50, "duration": 5})
        >>> list(outcome.summary)
        ['synchrony', 'fluctuation', 'final']
        >>> list(outcome.tables["synchrony"].columns)
        ['time', 'synchrony']
    """

    summary: dict[str, Any]
    tables: dict[str, DataFrame] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    title: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    main: str | None = None
    remarks: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        summary = as_json(self.summary)
        return f"<Outcome of {self.title}: {summary}; tables {list(self.tables)}; plots {list(self.plots)}>"

    def _texts(self) -> dict[str, str]:
        return {name: as_text(value, "undefined") for name, value in self.summary.items()}

    def _main_table(self) -> DataFrame | None:
        return self.tables[self.main] if self.main else None

    def to_dict(self) -> dict[str, Any]:
        """Give the outcome as `--json` prints it.

        Returns:
            The title, the settings, each number of the summary, and the main table as a list of rows. An undefined
            number is None. "remarks" is there only if there are any.

        Examples:
            >>> from nanoatlas import networks
            >>> outcome = networks.simulate("kuramoto", model="ring", settings={"nodes": 50, "duration": 5})
            >>> outcome.to_dict()["settings"]["coupling"]
            3.0
        """
        content = {"format": _FORMAT, "title": self.title, "settings": self.settings, **self.summary}
        if self.main:
            content[self.main] = self.tables[self.main]
        if self.remarks:
            content["remarks"] = self.remarks
        return as_json(content)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> list[str]:
        """Write summary.json, a CSV file for each table and a PNG file for each plot.

        Args:
            folder: Where to write. It is made if it is not there.
            overwrite: Whether to replace an earlier outcome in that folder. Your own files there stay.

        Returns:
            The names of the files, sorted.

        Raises:
            InputError: The folder holds something already, and `overwrite` is not set.

        Examples:
            >>> from nanoatlas import networks
            >>> outcome = networks.simulate("kuramoto", model="ring", settings={"nodes": 50, "duration": 5})
            >>> outcome.write("oscillators")
            ['summary.json', 'synchrony.csv', 'synchrony.png']
        """
        with staged(folder, overwrite, kind=OUTPUT_KIND) as draft:
            draft.mkdir()
            summary = json.dumps(self.to_dict(), indent=1)
            (draft / "summary.json").write_text(summary + "\n", "utf-8")
            for name, table in self.tables.items():
                write_table([as_arrow(table)], draft / f"{name}.csv")
            for name in self.plots:
                save_figure(self.figure(name), draft / f"{name}.png")
            return sorted(entry.name for entry in draft.iterdir())
