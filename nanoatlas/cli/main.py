"""The `nanoatlas` program: finds its commands, and turns errors into messages and exit codes."""

import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

from nanoatlas import __version__
from nanoatlas.cli import commands
from nanoatlas.cli.help import CommandsByTask, help_text
from nanoatlas.cli.printing import fail, note, outliving_readers
from nanoatlas.cli.quick_start import COMMANDS_WITHOUT_PANDAS, keep_arrow_from_loading_pandas
from nanoatlas.core.errors import InputError, InputWarning, UsageError
from nanoatlas.core.jit import running_command
from nanoatlas.core.output import protecting_inputs

BAD_INPUT = 1
WRONG_CALL = 2


def main(arguments: list[str] | None = None) -> None:
    """Run the program with these arguments, or else those of the process. It always ends in SystemExit."""
    if arguments is None:
        arguments = sys.argv[1:]
        if arguments and arguments[0] in COMMANDS_WITHOUT_PANDAS:
            keep_arrow_from_loading_pandas()
    with (
        outliving_readers(),
        _plain_warnings(),
        _errors_as_messages(),
        protecting_inputs(),
        running_command(_note_compilation),
    ):
        app = make_app(only=arguments[0] if arguments else None)
        app(arguments, prog_name="nanoatlas")


def make_app(only: str | None = None) -> typer.Typer:
    """Return the program with all its commands. If `only` names one, the others are not even loaded."""
    app = typer.Typer(
        cls=CommandsByTask,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    if only in names:
        names = [only]
    for name in names:
        _add_command(app, name)
    return app


def _add_command(app: typer.Typer, name: str) -> None:
    command = getattr(import_module(f"{commands.__name__}.{name}"), name)
    if not isinstance(command, typer.Typer):
        app.command(name, help=help_text(command))(command)
        return
    for subcommand in command.registered_commands:
        subcommand.help = subcommand.help or help_text(subcommand.callback)
    app.add_typer(command, name=name)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nanoatlas {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Nanoscale neuron morphology and brain atlases. Start with: nanoatlas demo

    For a command's flags and an example: nanoatlas COMMAND --help
    """


def _note_compilation() -> None:
    note("Compiling kernels. This takes some seconds, and only the first time.")


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show our own warnings as one line each, and those of libraries not at all."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        note(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        fail(error, WRONG_CALL)
    except InputError as error:
        fail(error, BAD_INPUT)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else error, BAD_INPUT)
    except MemoryError:
        fail("out of memory; use fewer workers, or a smaller sVOI", BAD_INPUT)
