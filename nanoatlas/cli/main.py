"""The `nanoatlas` program: finds its commands, and turns errors into messages and exit codes."""

import os
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from nanoatlas import __version__
from nanoatlas.cli import commands
from nanoatlas.cli.printing import fail, note
from nanoatlas.core.errors import InputError, InputWarning, UsageError
from nanoatlas.core.output import protecting_inputs

# The order of --help follows the work: files, stores, images, upkeep, analysis.
_ORDER = (
    *("demo", "convert", "validate", "info", "build", "run", "query", "export", "view", "synth"),
    *("preprocess", "register", "trace"),
    *("check", "calibrate", "compare", "review", "edit", "log", "undo", "prune", "merge"),
    *("analyze", "report", "model", "simulate", "reproduce"),
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nanoatlas {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Nanoscale neuron morphology and brain atlases. Start with: nanoatlas demo"""


class _Ordered(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=lambda name: (*_ORDER, name).index(name))


def make_app() -> typer.Typer:
    """Each module of `commands` holds a function of its own name, or a typer.Typer of subcommands."""
    settings = {"help_option_names": ["-h", "--help"], "max_content_width": 110}
    app = typer.Typer(
        cls=_Ordered,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings=settings,
    )
    for _, name, _ in pkgutil.iter_modules(commands.__path__):
        command = getattr(import_module(f"{commands.__name__}.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _show_warning
        try:
            with protecting_inputs():
                make_app()(arguments, prog_name="nanoatlas")
        except UsageError as error:
            fail(error, 2)
        except InputError as error:
            fail(error, 1)
        except BrokenPipeError:  # as in `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
        except MemoryError:
            fail("out of memory; use fewer workers, or a smaller sVOI", 1)
