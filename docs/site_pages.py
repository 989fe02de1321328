"""The MkDocs hook that gathers the site's pages, and writes those on the API and the commands from the source.

Every page keeps its path in the repository, so the same relative links work in a clone and on the site.
"""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import nanoatlas
from nanoatlas import networks
from nanoatlas.cli.main import make_app

ROOT = Path(__file__).parents[1]
SOURCES = ("*.md", "LICENSE", "docs/*.md", "docs/pictures/*", "formats/*.md", "pipelines/*.toml", "viewer/*.json")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    of_the_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for pattern in SOURCES for path in sorted(ROOT.glob(pattern))]
    written = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    generated = [
        File.generated(config, "docs/api.md", content=api_page()),
        File.generated(config, "docs/commands.md", content=commands_page()),
    ]
    return Files([*of_the_theme, *written, *generated])


def api_page() -> str:
    lines = ["# Every function and class", "", "This page shows what `help()` shows in Python."]
    for module in (nanoatlas, networks):
        lines += ["", f"## {module.__name__}"]
        for name in sorted(module.__all__, key=str.lower):
            member = getattr(module, name)
            lines += ["", f"::: {member.__module__}.{member.__name__}", "    options:", "      heading_level: 3"]
    return "\n".join(lines)


def commands_page() -> str:
    lines = ["# Every command", "", "This page shows what `--help` prints for each command."]
    program = typer.main.get_command(make_app())
    for context in command_contexts(typer.Context(program, info_name="nanoatlas", terminal_width=100)):
        help_text = inspect.cleandoc(context.command.get_help(context))
        lines += ["", f"## {context.command_path}", "", "```text", help_text, "```"]
    return "\n".join(lines)


def command_contexts(context: Any) -> Iterator[Any]:
    """Yield the context of a command, and then those of all its subcommands."""
    yield context
    if not hasattr(context.command, "list_commands"):
        return
    for name in context.command.list_commands(context):
        command = context.command.get_command(context, name)
        yield from command_contexts(typer.Context(command, parent=context, info_name=name))
