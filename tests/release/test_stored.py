"""What users stored with a release opens whole, and gives the answers that the release gave. All of it is synthetic."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from release import answers

import nanoatlas

ARCHIVE = Path(__file__).parent / "9cff9e3" / "synthetic-files.zip"
RELEASED = json.loads(zipfile.Path(ARCHIVE, "answers.json").read_text())


@pytest.fixture(autouse=True)
def stored_files(tmp_path, monkeypatch):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)


def assert_holds(current, released, place="answers"):
    """Require every released value. A later release may add keys and columns, and nothing else."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in current, f"{place} has lost {key}"
            assert_holds(current[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        assert len(current) == len(released), place
        for row, (new, old) in enumerate(zip(current, released, strict=True)):
            assert_holds(new, old, f"{place}[{row}]")
    elif isinstance(released, float):
        assert current == pytest.approx(released, rel=1e-12, abs=1e-12), place
    else:
        assert current == released, place


def content_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", RELEASED["stores"])
def test_every_version_of_a_store_gives_the_released_answers(name, cli):
    before = content_of(name)
    assert_holds(answers.of_history(name), RELEASED["stores"][name])
    assert cli("check", name, "--json").json["ok"]
    assert content_of(name) == before, "reading must not change a store, which may be read-only"


@pytest.mark.parametrize("name", RELEASED["stores"])
def test_a_store_takes_edits_and_keeps_its_history(name, cli):
    released = RELEASED["stores"][name]
    answers.edit_further(name)
    assert_holds(answers.of_store(nanoatlas.open(name)), RELEASED["further"][name])
    assert_holds(nanoatlas.log(name)[1:], released["log"])
    for version, expected in released["versions"].items():
        assert_holds(answers.of_store(nanoatlas.open(name, version=int(version))), expected)

    nanoatlas.undo(name)
    nanoatlas.prune(name, keep=1)
    newest = released["versions"][str(released["log"][0]["version"])]
    expected = {key: value for key, value in newest.items() if key != "info"}
    assert_holds(answers.of_store(nanoatlas.open(name)), expected)
    assert cli("check", name, "--json").json["ok"]


def test_a_merge_still_knows_what_the_edits_superseded():
    nanoatlas.merge(["atlas.zarr", "edited.zarr"], "merged.zarr")
    current = answers.of_store(nanoatlas.open("merged.zarr"))
    edited = RELEASED["stores"]["edited.zarr"]["versions"]["5"]
    assert_holds(current, {table: edited[table] for table in ("neurons", "synapses", "circuits")})


def test_tables_keep_their_columns_in_order():
    store = nanoatlas.open("atlas.zarr")
    for table in ("neurons", "synapses", "circuits"):
        released = list(RELEASED["stores"]["atlas.zarr"]["versions"]["1"][table])
        assert list(store.table(table))[: len(released)] == released


@pytest.mark.parametrize("name", RELEASED["files"])
def test_nn_files_give_the_released_neurons(name):
    assert_holds([answers.of_neuron(neuron) for neuron in nanoatlas.read(name)], RELEASED["files"][name])


def test_neurons_that_need_no_extension_are_written_as_before():
    nanoatlas.write(nanoatlas.read("tissue.nn"), "again.nn")
    assert Path("again.nn").read_bytes() == Path("rewritten.nn").read_bytes()


def test_a_job_builds_the_released_store(cli):
    cli("run", "job.toml")
    assert_holds(answers.of_store(nanoatlas.open("job.zarr")), RELEASED["job"])


def test_pairing_settings_give_the_released_synapses():
    store = nanoatlas.build("tissue.nn", "again.zarr", settings="settings.json")
    assert_holds(answers.of_store(store), RELEASED["stores"]["calibrated.zarr"]["versions"]["1"])


def test_a_scene_opens_with_every_setting():
    viewer = nanoatlas.view("atlas.zarr", scene="scene.json")
    viewer.save_scene("again.json")
    assert_holds(dict(viewer.counts), RELEASED["scene"])
    viewer.close()
    assert_holds(json.loads(Path("again.json").read_text()), json.loads(Path("scene.json").read_text()))
