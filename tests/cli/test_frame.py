"""What all commands share: their help, what they load, and how they print."""

import os
import shlex
import subprocess
import sys

import pytest
import typer.main
from accidents import posix

import nanoatlas
from nanoatlas.cli.help import TASKS
from nanoatlas.cli.main import make_app
from nanoatlas.cli.printing import say_table, some

SWC = "1 1 0 0 0 2 -1\n2 2 10 0 0 0.5 1\n"
PROGRAM = typer.main.get_command(make_app())


def leaves(group, words=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, (*words, name))
        else:
            yield (*words, name), command


COMMANDS = dict(leaves(PROGRAM))


def test_help_lists_every_command_once_under_a_task(cli):
    assert sorted(name for names in TASKS.values() for name in names) == sorted(PROGRAM.commands)
    lines = cli("--help").out.splitlines()
    assert lines[lines.index("Look after a store:") + 1].split()[0] == "log"
    assert not [line for line in lines[1:] if line.endswith("...")], "a summary is too long for its line"


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_every_command_shows_an_example_that_it_accepts(cli, words):
    before, _, example = cli(*words, "--help").out.partition("Example:")
    assert before and example, "its docstring lacks the paragraph"
    arguments = shlex.split(example.strip().splitlines()[0], comments=True)
    assert arguments[: len(words) + 1] == ["nanoatlas", *words]
    COMMANDS[words].make_context(words[-1], arguments[len(words) + 1 :])


def imported_by(*arguments, folder=None):
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import nanoatlas.__main__ as m; m.main()"
    )
    command = [sys.executable, "-c", script, *arguments]
    output = subprocess.check_output(command, cwd=folder, text=True, timeout=120)
    return set(output.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    imported = imported_by("--help")
    assert "nanoatlas.cli.commands.build" in imported
    assert not imported & {"numpy", "pyarrow", "dask", "rich", "pyvista"}


def test_info_on_a_small_file_loads_only_what_it_needs(tmp_path):
    (tmp_path / "a.swc").write_text(SWC)
    imported = imported_by("info", "a.swc", folder=tmp_path)
    assert "nanoatlas.cli.commands.info" in imported
    assert not imported & {"nanoatlas.cli.commands.build", "numba", "pandas", "scipy", "dask", "zarr"}


@posix
def test_a_build_finishes_though_nobody_reads_what_it_prints(tmp_path):
    (tmp_path / "a.swc").write_text(SWC)
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "nanoatlas", "build", "a.swc", "-o", "s.zarr"]
    code = subprocess.call(command, cwd=tmp_path, stdout=writing, stderr=writing, timeout=240)
    os.close(writing)
    assert code == 0
    assert nanoatlas.open(tmp_path / "s.zarr").neurons == ["a"]


def test_tables_and_lists_stay_readable(capsys):
    say_table(["id", "n", "share"], [["a\x1b\nb", 12345, 0.5], [None, 7, float("nan")]])
    assert capsys.readouterr().out.splitlines() == [
        "id            n  share",
        "a\\x1b b  12,345  0.500",
        "-             7      -",
    ]
    assert some([]) == "0"
    assert some(["a", "b"], total=1000) == "1,000: a, b, ..."
    assert some(["x" * 50, "y" * 50]) == f"2: {'x' * 50}, ..."
