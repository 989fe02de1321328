"""Every example runs: the code blocks of the README and the manual, and the examples in public docstrings.

Each page starts in a folder that holds the synthetic demo, and its blocks run in order. A block that cannot run here
has a comment such as `<!-- needs: your own data -->` on the line before it.
"""

import contextlib
import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import nanoatlas
from nanoatlas import networks
from nanoatlas.cli.main import main

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]
BLOCK = re.compile(r"^(?P<needs><!-- needs: [^\n]+ -->\n\n?)?```(?P<language>\w*)\n(?P<code>.*?)^```", re.M | re.S)
NEEDS_A_SHELL = re.compile(r"[|<>;&$`]")
QUOTED = re.compile(r"'[^']*'|\"[^\"$`]*\"")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    with contextlib.chdir(folder), pytest.raises(SystemExit) as stopped:
        main(["demo"])
    assert not stopped.value.code
    shutil.copytree(ROOT / "pipelines", folder / "pipelines")
    shutil.copytree(ROOT / "viewer", folder / "viewer")
    return folder


@pytest.fixture
def in_demo_folder(demo, tmp_path, monkeypatch):
    """Links serve as a private copy, because nanoatlas replaces files and never writes into one."""
    shutil.copytree(demo, tmp_path, copy_function=os.link, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def runnable_blocks(page):
    blocks = BLOCK.finditer((ROOT / page).read_text(encoding="utf-8"))
    return [block for block in blocks if block["language"] in ("sh", "python") and not block["needs"]]


def run_shell_block(code, cli):
    """Run plain nanoatlas commands in this process, which spares each of them the start-up."""
    if "<<" in code:
        subprocess.run(["bash", "-e", "-c", code], check=True, timeout=300)
        return
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        unquoted = QUOTED.sub("", line).partition(" #")[0]
        if words[:1] == ["nanoatlas"] and not NEEDS_A_SHELL.search(unquoted):
            cli(*words[1:])
        elif words:
            subprocess.run(["bash", "-e", "-c", line], check=True, timeout=300)


@pytest.mark.parametrize("page", [page for page in PAGES if runnable_blocks(page)])
def test_the_examples_of_a_page_run(page, in_demo_folder, cli):
    variables = {"__name__": "__main__"}
    for block in runnable_blocks(page):
        if block["language"] == "sh":
            run_shell_block(block["code"], cli)
        else:
            exec(compile(block["code"], page, "exec"), variables)


def test_the_demo_runs_again_and_keeps_the_users_files(in_demo_folder, cli):
    mine = [Path("nanoatlas-demo", folder, "notes.txt") for folder in (".", "neurons")]
    for file in mine:
        file.write_text("mine")
    cli("demo", "--overwrite")
    assert [file.read_text() for file in mine] == ["mine", "mine"]


def public_callables():
    """Return every exported function and class, and the methods of those classes, by name."""
    found = {name: getattr(nanoatlas, name) for name in nanoatlas.__all__}
    found |= {f"networks.{name}": getattr(networks, name) for name in networks.__all__}
    for class_name, kind in list(found.items()):
        members = inspect.getmembers(kind, inspect.isroutine) if inspect.isclass(kind) else []
        for name, method in members:
            is_ours = str(getattr(method, "__module__", "")).startswith("nanoatlas.")
            if is_ours and not name.startswith("_") and (inspect.isfunction(method) or inspect.ismethod(method)):
                found[f"{class_name}.{name}"] = method
    return found


PUBLIC = public_callables()


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_every_parameter(name):
    member = PUBLIC[name]
    help_text = inspect.getdoc(member) or ""
    assert help_text
    if inspect.isclass(member):
        return
    signature = inspect.signature(member)
    for parameter in signature.parameters.keys() - {"self"}:
        assert re.search(rf"^ +\**{parameter}( \(.*\))?:", help_text, re.M), f"{parameter} is not explained"
    if signature.return_annotation not in (None, "None"):
        assert re.search(r"^(Returns|Yields):", help_text, re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_a_docstring_runs(name, in_demo_folder):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"nanoatlas": nanoatlas}, name, "", 0)
    assert examples.examples, "there is no example"
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(optionflags=flags).run(examples, out=report.append)
    assert not outcome.failed, "".join(report)
