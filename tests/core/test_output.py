"""`--overwrite` replaces what nanoatlas wrote, and nothing else."""

import json
import os
import shutil
import signal
import stat
import warnings
import zipfile
from pathlib import Path

import pytest
from accidents import forked, posix
from support import ROOT

from nanoatlas import InputError, InputWarning
from nanoatlas.core.output import IMAGE, note_inputs, protecting_inputs, replacement, staged
from nanoatlas.core.output.record import RECORD_NAME

RELEASED = ROOT / "tests" / "release" / "9cff9e3" / "synthetic-files.zip"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", InputWarning)


def put(folder, files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)


def write(files, overwrite=True, path="out", **options):
    with staged(path, overwrite, **options) as draft:
        put(draft, files)


def held(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != RECORD_NAME)
    return {path.relative_to(folder).as_posix(): path.read_text("latin-1") for path in files}


def test_an_output_replaces_the_earlier_one_and_leaves_the_users_files_at_any_depth():
    write({"index": "1", "cells/a": "1", "cells/b": "1", "extra/deep/c": "1"}, kind="k")
    mine = {"notes": "mine", "cells/notes": "mine", "cells/own/.hidden": "mine"}
    put("out", mine)
    write({"index": "2", "cells/a": "2"}, kind="k")
    assert held() == mine | {"index": "2", "cells/a": "2"}
    assert not Path("out/extra").exists()


def test_a_copied_folder_is_still_known():
    write({"a": "1", "b": "1"}, path="first", kind="k")
    shutil.copytree("first", "out", copy_function=shutil.copyfile)
    write({"a": "2"}, kind="k")
    assert held() == {"a": "2"}


@pytest.mark.parametrize("earlier", [{}, {"other": "1"}])
@pytest.mark.parametrize("mine", ["cells/b", "cells", "cells/b/inner"])
def test_a_users_file_in_the_way_is_refused_before_anything_changes(earlier, mine):
    if earlier:
        write(earlier, kind="k")
    put("out", {mine: "mine"})
    with pytest.raises(InputError, match=r"out: holds .*cells.*move that away"):
        write({"a": "2", "cells/b": "2"}, kind="k")
    assert held() == earlier | {mine: "mine"}


def test_what_is_left_of_earlier_outputs_is_named():
    write({"a": "1", "edited": "1"}, kind="k")
    put("out", {"edited": "by hand"})
    with pytest.warns(InputWarning, match="still holds edited from an earlier output"):
        write({"a": "2"}, kind="k")
    with pytest.warns(InputWarning, match="still holds a, edited from"):
        write({"b": "3"}, kind="another")
    with pytest.warns(InputWarning, match="still holds a, b, edited from"):
        write({"c": "4"})
    assert held() == {"a": "2", "edited": "by hand", "b": "3", "c": "4"}


@posix
@pytest.mark.parametrize("spelling", ["raw", "./raw/../raw", "link"])
def test_an_input_is_never_the_output(spelling):
    Path("raw").write_text("raw")
    os.symlink("raw", "link")
    with pytest.raises(InputError, match="is an input"), staged(spelling, True, inputs=["raw"]):
        pytest.fail("the work must not start")


def test_an_input_that_is_found_only_while_writing_is_protected():
    Path("raw").write_text("raw")
    with pytest.raises(InputError, match="is an input"), staged("raw", True) as draft:
        note_inputs(["raw"])
        draft.write_text("new")
    assert Path("raw").read_text() == "raw"


def test_inputs_within_the_folder_are_neither_replaced_nor_deleted():
    write({"a": "1", "level/b": "1"}, kind="k")
    with protecting_inputs():
        note_inputs(["out/level"])
        with pytest.raises(InputError, match="holds the input out/level"):
            write({"level/c": "2"}, kind="k")
        write({"a": "2"}, kind="k")
    assert held() == {"a": "2", "level/b": "1"}
    write({"level/b": "3"}, kind="k")  # the notes have ended with the call that made them
    assert held() == {"level/b": "3"}


@pytest.mark.parametrize("metadata", ["zarr.json", ".zgroup"])
@pytest.mark.parametrize("new", [{"zarr.json": "new"}, {"n1.swc": "new"}])
def test_a_store_or_anothers_image_is_never_written_into(metadata, new):
    put("out", {metadata: "{}"})
    with pytest.raises(InputError, match="is a store or an image that this command did not write"):
        write(new)
    with pytest.raises(InputError, match="part of a Zarr store"), staged(f"out/{metadata}", True):
        pass
    assert held() == {metadata: "{}"}


def test_an_image_replaces_only_an_image_of_ours():
    write({"zarr.json": "1", "0/c": "1", "1/c": "1"}, kind=IMAGE)
    write({"zarr.json": "2", "0/d": "2"}, kind=IMAGE)
    assert held() == {"zarr.json": "2", "0/d": "2"}
    with pytest.raises(InputError, match="is an image, and the output is not"):
        write({"n1.swc": "1"})
    put("out", {"zarr.json": "a store that has taken its place"})
    with pytest.raises(InputError, match="did not write"):
        write({"zarr.json": "3"}, kind=IMAGE)
    put("raw", {"0/slice.png": "raw"})
    with pytest.raises(InputError, match="a folder of its own"):
        write({"zarr.json": "1"}, path="raw")


@posix
def test_permissions_stay():
    write({"cells/a": "1"}, kind="k")
    Path("table").write_text("1")
    for name in ("out/cells/a", "table"):
        os.chmod(name, 0o600)
    write({"cells/a": "2"}, kind="k")
    with staged("table", True) as draft:
        draft.write_text("2")
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("out/cells/a", "table")] == [0o600, 0o600]


@posix
def test_a_pipe_is_not_replaced():
    os.mkfifo("pipe")
    with pytest.raises(InputError, match="not an ordinary file"), staged("pipe", True):
        pass


@posix
@pytest.mark.parametrize("exists", [False, True])
def test_a_command_that_was_killed_while_writing_runs_again_and_leaves_nothing(exists):
    if exists:
        os.mkdir("out")

    def doomed():
        with staged("out", False) as draft:
            put(draft, {"a": "1"})
            os.kill(os.getpid(), signal.SIGKILL)

    assert forked(doomed) == -signal.SIGKILL
    write({"a": "2"}, overwrite=False)
    assert os.listdir() == ["out"]
    assert sorted(os.listdir("out")) == [RECORD_NAME, "a"]


def test_a_folder_that_was_half_moved_in_lacks_its_index_and_can_be_written_again(monkeypatch):
    write({"zarr.json": "1", "0/a": "1", "0/b": "1"}, kind=IMAGE)
    move = replacement._move

    def interrupted(draft, path):
        move(draft, path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(replacement, "_move", interrupted)
        write({"zarr.json": "2", "0/b": "2", "0/c": "2"}, kind=IMAGE)
    assert held() == {"0/b": "2"}
    write({"zarr.json": "3", "0/a": "3"}, kind=IMAGE)
    assert held() == {"zarr.json": "3", "0/a": "3"}


def test_a_folder_with_only_a_file_browsers_notes_is_empty():
    put("out", {".DS_Store": "", "Thumbs.db": "", ".nanoatlas-k3j2h1/new/out/a": ""})
    write({"a": "1"}, overwrite=False)
    with pytest.raises(InputError, match="exists already"):
        write({"a": "2"}, overwrite=False)


def test_a_record_cannot_point_out_of_its_folder():
    write({"victim": "1"}, path="elsewhere", kind="k")
    record = json.loads(Path("elsewhere", RECORD_NAME).read_text())
    entry = record["files"]["victim"]
    record["files"] = {"../elsewhere/victim": entry, os.path.abspath("elsewhere/victim"): entry}
    put("out", {RECORD_NAME: json.dumps(record)})
    write({"a": "1"}, kind="k")
    assert held("elsewhere") == {"victim": "1"}


@pytest.mark.parametrize(
    ("folder", "kind", "index"),
    [
        ("export-sonata", "sonata", "nodes.h5"),
        ("export-precomputed", "precomputed", "info"),
        ("synth", "synthetic", "tissue.json"),
    ],
)
def test_a_folder_of_the_release_is_replaced_but_for_the_users_files(folder, kind, index):
    with zipfile.ZipFile(RELEASED) as archive:
        archive.extractall(members=[name for name in archive.namelist() if name.startswith(f"{folder}/")])
    mine = {f"{subfolder.name}/notes.txt": "mine" for subfolder in Path(folder).iterdir() if subfolder.is_dir()}
    put(folder, mine)
    write({index: "new"}, path=folder, kind=kind)
    assert held(folder) == mine | {index: "new"}


@pytest.mark.parametrize("name", ["neurons/n0.nn", "export-swc/n0.swc"])
def test_neuron_files_of_the_release_are_replaced_or_named(name):
    folder, file = name.split("/")
    with zipfile.ZipFile(RELEASED) as archive:
        archive.extractall(members=[name, name.replace("n0", "n4")])
    with pytest.warns(InputWarning, match="still holds n4"):
        write({file: "new"}, path=folder)
    assert Path(name).read_text() == "new"
