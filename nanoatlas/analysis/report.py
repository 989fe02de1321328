"""An analysis as one HTML page, with no script and nothing to fetch."""

import io
import re
from collections import defaultdict
from functools import partial
from html import escape

import pandas as pd

from nanoatlas import __version__
from nanoatlas.analysis.findings import Plot, draw, html_table
from nanoatlas.analysis.measure import Measure, Measured
from nanoatlas.analysis.overview import Overview
from nanoatlas.analysis.overview_picture import caption, draw_overview
from nanoatlas.analysis.panels import draw_panels
from nanoatlas.analysis.registry import GROUPS
from nanoatlas.analysis.scopes.base import Scope
from nanoatlas.analysis.wording import remarks_on, value_text
from nanoatlas.core.plotting import save_figure
from nanoatlas.core.wording import counted

_MOST_ROWS = 40
_MOST_OPEN_ROWS = 16  # a longer table starts folded
_NO_METADATA = {"Creator": None, "Date": None, "Format": None, "Type": None}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2730; background: #fff; max-width: 68rem; margin: 2rem auto;
  padding: 0 1rem; }
h1 { font-size: 1.6rem; margin: 0; overflow-wrap: anywhere; }
h2 { margin: 2.4rem 0 .6rem; padding-bottom: .2rem; border-bottom: 2px solid #2a6f97; }
h3 { font-size: 1.05rem; margin: 1.8rem 0 0; }
p { margin: .2rem 0 .5rem; }
figure { margin: 1rem 0; }
nav a { margin-right: 1.2rem; color: #2a6f97; }
.quiet, summary, figcaption { color: #5a6773; }
.note { color: #8a5a00; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e3e8ec; text-align: left; vertical-align: top; }
.numbers { width: 100%; table-layout: fixed; margin-bottom: .6rem; }
.numbers th { width: 12rem; }
.numbers td:nth-child(2) { width: 17rem; overflow-wrap: anywhere; }
.rows { overflow-x: auto; font-size: .85rem; white-space: nowrap; }
svg { max-width: 100%; height: auto; overflow: visible; }
summary { cursor: pointer; }
@media print { section { break-inside: avoid; } }
"""


class _Chapter:
    """The measures of one group: first its numbers, then its tables, and last what is undefined."""

    def __init__(self) -> None:
        self._numbers: list[str] = []
        self._sections: list[str] = []
        self._undefined_by_reason: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, measure: Measure, result: Measured) -> None:
        if result.value is None:
            self._undefined_by_reason[result.note].append(name.replace("_", " "))
        elif isinstance(result.value, pd.DataFrame):
            self._sections.append(_table_section(name, measure, result))
        else:
            self._numbers.append(_number_row(name, measure, result))

    def html(self) -> str:
        parts = []
        if self._numbers:
            parts.append(f'<table class="numbers">{"".join(self._numbers)}</table>')
        parts += self._sections
        for reason, names in self._undefined_by_reason.items():
            parts.append(_note(f"Undefined ({', '.join(names)}): {reason}"))
        return "\n".join(parts)


def report_page(scope: Scope, measures: dict[str, Measure], results: dict[str, Measured]) -> str:
    """Return the report on some measures of a scope."""
    chapters: dict[str, _Chapter] = defaultdict(_Chapter)
    for name, measure in measures.items():
        chapters[measure.group].add(name, measure, results[name])
    groups = [group for group in GROUPS if group in chapters]

    title = escape(scope.name)
    remarks = escape(" ".join([*remarks_on(scope), f"Made by nanoatlas {__version__}."]))
    links = "".join(f'<a href="#{group}">{_heading(group)}</a>' for group in groups)
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f'<h1>{title}</h1><p class="quiet">{remarks}</p>',
        _opening_picture(scope),
        f"<nav>{links}</nav>",
    ]
    for group in groups:
        lines.append(f'<h2 id="{group}">{_heading(group)}</h2>{chapters[group].html()}')
    lines.append("</body></html>\n")
    return "\n".join(lines)


def _opening_picture(scope: Scope) -> str:
    overview = Overview.of(scope)
    text = caption(overview)
    if not text:
        return ""
    picture = _svg(partial(draw_overview, overview), "overview")
    return f'<figure id="overview">{picture}<figcaption>{escape(text)}</figcaption></figure>'


def _number_row(name: str, measure: Measure, result: Measured) -> str:
    value = escape(value_text(measure, result)).replace(", ", "<br>")
    about = escape(measure.about) + _note(result.note)
    return f'<tr id="{name}"><th>{_heading(name)}</th><td>{value}</td><td class="quiet">{about}</td></tr>'


def _table_section(name: str, measure: Measure, result: Measured) -> str:
    table = result.value
    parts = [f"<h3>{_heading(name)}</h3>", f'<p class="quiet">{escape(measure.about)}</p>', _note(result.note)]
    if any(panel.is_worth_drawing(table) for panel in measure.panels):
        parts.append(_svg(partial(draw_panels, measure.panels, table), name))
    parts.append(_folded_rows(name, table))
    return f'<section id="{name}">{"".join(parts)}</section>'


def _folded_rows(name: str, table: pd.DataFrame) -> str:
    size = counted(len(table), "row")
    if len(table) > _MOST_ROWS:
        size = f"The first {_MOST_ROWS} of {size}. For all: nanoatlas analyze ... --measure {name} -o {name}.csv"
    tag = "<details open>" if len(table) <= _MOST_OPEN_ROWS else "<details>"
    rows = html_table(table[:_MOST_ROWS])
    return f'{tag}<summary>{size}</summary><div class="rows">{rows}</div></details>'


def _svg(plot: Plot, name: str) -> str:
    """Return a plot as an element of the page. HTML knows SVG's namespaces, and ids must be unique in a page."""
    document = io.StringIO()
    save_figure(draw(plot), document, format="svg", metadata=_NO_METADATA)
    _, _, element = document.getvalue().partition("<svg")
    attributes, _, content = element.partition(">")
    attributes = re.sub(r' xmlns(:\w+)?="[^"]*"', "", attributes)
    content = re.sub(r'<g id="[^"]*"', "<g", content)
    return f'<svg role="img" aria-label="{name}"{attributes}>{content}'


def _heading(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _note(text: str) -> str:
    if not text:
        return ""
    sentence = text[0].upper() + text[1:]
    return f'<p class="note">{escape(sentence)}.</p>'
