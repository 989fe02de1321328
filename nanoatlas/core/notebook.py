"""Summaries for Jupyter, in which every name stays text."""

from collections.abc import Iterable
from html import escape


def summary_html(title: str, fields: Iterable[tuple[str, object]]) -> str:
    """Return a small table of names and values."""
    rows = []
    for name, value in fields:
        text = f"{value:,}" if isinstance(value, int) else str(value)
        rows.append(f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>')
    return f"<table><caption><b>{escape(title)}</b></caption>{''.join(rows)}</table>"
