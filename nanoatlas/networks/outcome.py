"""What a fit, a simulation or a reproduction gives: a few numbers, tables and plots."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pandas import DataFrame

from nanoatlas.core.output import PathLike, staged
from nanoatlas.formats.tables.writer import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Callable[["Figure"], None]
FORMAT = 1  # of summary.json


@dataclass(repr=False)
class Outcome:
    summary: dict[str, Any]
    tables: dict[str, DataFrame] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    title: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    main: str | None = None  # the table that belongs with the summary wherever that is shown

    def __repr__(self) -> str:
        return f"<Outcome of {self.title}: {self.summary}; tables {list(self.tables)}; plots {list(self.plots)}>"

    def figure(self, name: str) -> "Figure":
        """One of `plots`, as a Matplotlib figure."""
        from matplotlib.figure import Figure

        figure = Figure((8, 5), dpi=120, layout="constrained")
        figure.suptitle(self.title, parse_math=False, wrap=True)
        self.plots[name](figure)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """As `--json` prints it. An undefined number is None."""
        main = {self.main: self.tables[self.main].to_dict("records")} if self.main else {}
        return _plain({"format": FORMAT, "title": self.title, "settings": self.settings} | self.summary | main)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> list[str]:
        """Write summary.json, a CSV file for each table and a PNG file for each plot. Returns their names."""
        with staged(folder, overwrite) as draft:
            draft.mkdir()
            (draft / "summary.json").write_text(json.dumps(self.to_dict(), indent=1) + "\n", "utf-8")
            for name, table in self.tables.items():
                write_table([pa.Table.from_pandas(table, preserve_index=False)], draft / f"{name}.csv")
            for name in self.plots:
                self.figure(name).savefig(draft / f"{name}.png")
            return sorted(entry.name for entry in draft.iterdir())


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
