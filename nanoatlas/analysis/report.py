"""An analysis as one HTML page, with no script and nothing to fetch."""

import io
import re
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from nanoatlas import __version__
from nanoatlas.analysis.registry import GROUPS
from nanoatlas.analysis.results import number

if TYPE_CHECKING:
    from nanoatlas.analysis.results import Analysis

_ROWS, _OPEN_ROWS = 40, 16
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2730; background: #fff; max-width: 68rem; margin: 2rem auto;
  padding: 0 1rem; }
h1 { font-size: 1.6rem; margin: 0; overflow-wrap: anywhere; }
h2 { margin: 2.4rem 0 .6rem; padding-bottom: .2rem; border-bottom: 2px solid #2a6f97; }
h3 { font-size: 1.05rem; margin: 1.8rem 0 0; }
p { margin: .2rem 0 .5rem; }
nav a { margin-right: 1.2rem; color: #2a6f97; }
.quiet, summary { color: #5a6773; }
.note { color: #8a5a00; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e3e8ec; text-align: left; vertical-align: top; }
.numbers { width: 100%; table-layout: fixed; }
.numbers th { width: 12rem; }
.numbers td:nth-child(2) { width: 17rem; overflow-wrap: anywhere; }
.rows { overflow-x: auto; font-size: .85rem; white-space: nowrap; }
.right { text-align: right; }
svg { max-width: 100%; height: auto; }
summary { cursor: pointer; }
@media print { section { break-inside: avoid; } }
"""


def _svg(analysis: "Analysis", name: str) -> str:
    text = io.StringIO()
    analysis.plot(name).savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    head, _, body = text.getvalue().partition("<svg")[2].partition(">")
    # HTML knows SVG's namespaces, and ids must be unique in the page.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    return f'<svg role="img" aria-label="{name}"' + re.sub(r' xmlns(:\w+)?="[^"]*"', "", head) + ">" + body


def _rows(name: str, table: pd.DataFrame) -> str:
    sides = [' class="right"' * (column.dtype.kind in "iuf") for _, column in table.items()]
    head = "".join(f"<th{side}>{escape(column)}</th>" for side, column in zip(sides, table, strict=True))
    body = "".join(
        "<tr>"
        + "".join(f"<td{side}>{escape(number(cell))}</td>" for side, cell in zip(sides, row, strict=True))
        + "</tr>"
        for row in table[:_ROWS].itertuples(index=False)
    )
    size = f"{len(table):,} row{'s' * (len(table) != 1)}"
    if len(table) > _ROWS:
        size = f"The first {_ROWS} of {size}. For all: nanoatlas analyze ... --measure {name} -o {name}.csv"
    opened = " open" * (len(table) <= _OPEN_ROWS)
    rows = f'<div class="rows"><table><tr>{head}</tr>{body}</table></div>'
    return f"<details{opened}><summary>{size}</summary>{rows}</details>"


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _note(text: str) -> str:
    return f'<p class="note">{escape(text[:1].upper() + text[1:])}.</p>' * bool(text)


def _group(analysis: "Analysis", names: list[str]) -> str:
    numbers, tables, undefined = [], [], dict[str, list[str]]()
    for name in names:
        measure, (value, note, _) = analysis._found[name]
        if value is None:
            undefined.setdefault(note, []).append(name.replace("_", " "))
        elif isinstance(value, pd.DataFrame):
            about = f'<h3>{_title(name)}</h3><p class="quiet">{escape(measure.about)}</p>{_note(note)}'
            picture = _svg(analysis, name) if measure.panels else ""
            tables.append(f'<section id="{name}">{about}{picture}{_rows(name, value)}</section>')
        else:
            text = escape(analysis._text(name, notes=False)).replace(", ", "<br>")
            about = f'<td class="quiet">{escape(measure.about)}{_note(note)}</td>'
            numbers.append(f'<tr id="{name}"><th>{_title(name)}</th><td>{text}</td>{about}</tr>')
    reasons = "".join(_note(f"Undefined ({', '.join(own)}): {reason}") for reason, own in undefined.items())
    return f'<table class="numbers">{"".join(numbers)}</table>' * bool(numbers) + reasons + "\n".join(tables)


def page(analysis: "Analysis") -> str:
    groups = {
        group: [name for name, (measure, _) in analysis._found.items() if measure.group == group] for group in GROUPS
    }
    groups = {group: names for group, names in groups.items() if names}
    title, about = escape(analysis._title), escape(". ".join([*analysis._about, f"Made by nanoatlas {__version__}."]))
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body>",
            f'<h1>{title}</h1><p class="quiet">{about}</p>',
            "<nav>" + "".join(f'<a href="#{group}">{_title(group)}</a>' for group in groups) + "</nav>",
            *(f'<h2 id="{group}">{_title(group)}</h2>{_group(analysis, names)}' for group, names in groups.items()),
            "</body></html>\n",
        ]
    )
