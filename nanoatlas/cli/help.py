"""How `--help` looks: commands grouped by task, and an example for each."""

import inspect
from collections.abc import Callable
from typing import Any

from typer.core import TyperGroup

TASKS = {
    "Get started": ("demo", "info", "synth"),
    "Read and build": ("validate", "convert", "build", "run"),
    "Ask": ("find", "partners", "matrix", "paths", "query"),
    "See and export": ("view", "export", "report"),
    "Analyse and model": ("analyze", "model", "simulate", "reproduce"),
    "Proofread": ("review", "edit", "calibrate", "compare", "merge"),
    "Start from images": ("preprocess", "register", "trace"),
    "Look after a store": ("log", "undo", "prune", "check"),
}

_EXAMPLE = "Example:"
_UNWRAPPED = "\b\n"  # a paragraph that starts with this keeps its lines, so that a command can be copied
_SUMMARY_LIMIT = 200  # so that a summary wraps instead of being cut


class CommandsByTask(TyperGroup):
    """Lists the commands under the headings of TASKS."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        name_width = max(map(len, self.commands))
        for task, names in TASKS.items():
            rows = []
            for name in names:
                if name in self.commands:
                    summary = self.commands[name].get_short_help_str(_SUMMARY_LIMIT)
                    rows.append((name.ljust(name_width), summary))
            with formatter.section(task):
                formatter.write_dl(rows)


def help_text(command: Callable[..., Any] | None) -> str:
    """Return a command's docstring as its help."""
    paragraphs = (inspect.getdoc(command) or "").split("\n\n")
    marked = [_UNWRAPPED + text if text.startswith(_EXAMPLE) else text for text in paragraphs]
    return "\n\n".join(marked)
