"""Stores of format 1, which the release wrote from synthetic tissue, take edits and merges and keep their history."""

import json
import os
import shutil
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from accidents import forked, posix
from histories import EXAMPLES, STEPS, assert_equals_a_rebuild, content, edit_at_random
from support import ROOT

import nanoatlas
from nanoatlas.core import cores
from nanoatlas.pairing.settings import Pairing, as_settings
from nanoatlas.query.store import snapshot_of

STORES = ("edited.zarr", "pending.zarr", "given.zarr", "touch.zarr", "calibrated.zarr")
MACRO_ATLAS = {
    "atlas": "atlas.nii",
    "atlas_names": "names.csv",
    "transform": "transform.txt",
    "tracts": "tracts.nii",
    "tract_names": "tract-names.csv",
}
KILLED = 9


@pytest.fixture(autouse=True)
def stored_files(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/release/9cff9e3/synthetic-files.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


def format_of(path):
    return snapshot_of(nanoatlas.open(path)).format


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("name", STORES)
def test_edits_and_merges_equal_a_rebuild_and_keep_the_history(name, example, tmp_path):
    rng = np.random.default_rng([STORES.index(name), example])
    old = nanoatlas.open(name)
    old_content = content(old)
    old_log = nanoatlas.log(name)
    Path("pairing.json").write_text(json.dumps(as_settings(Pairing.restore(old.info()["pairing"]))))
    options = {"settings": "pairing.json"} | (MACRO_ATLAS if old.info()["atlas"] else {})
    untouched = shutil.copytree(name, "untouched.zarr")

    for steps in rng.permutation(STEPS).reshape(2, -1):
        edit_at_random(name, rng, steps)
    assert (format_of(untouched), format_of(name)) == (1, 2)
    assert_equals_a_rebuild(name, tmp_path, **options)

    # The old copy is known for one that the edits have superseded, so nothing conflicts.
    merged = nanoatlas.merge([untouched, name], untouched, overwrite=True)
    assert content(merged) == content(nanoatlas.open(name))
    assert nanoatlas.log(name)[2:] == nanoatlas.log(untouched)[1:] == old_log
    nanoatlas.undo(untouched)
    assert content(nanoatlas.open(untouched)) == old_content


@posix
def test_a_kill_during_the_upgrade_leaves_the_old_store_and_the_edit_can_be_made_again(monkeypatch):
    def change(path):
        with nanoatlas.edit(path) as editor:
            editor.merge("n0", "n4")

    def change_and_die_at(fatal_step):
        """Die before or after the rename that completes a file, which is all that a reader could notice."""
        rename = os.replace
        steps = count()

        def fatal_rename(*paths):
            if next(steps) == fatal_step:
                os._exit(KILLED)
            rename(*paths)
            if next(steps) == fatal_step:
                os._exit(KILLED)

        os.replace = fatal_rename
        change("edited.zarr")

    monkeypatch.setattr(cores, "MAX_THREADS", 1)
    old = content(nanoatlas.open("edited.zarr"))
    old_root = Path("edited.zarr/zarr.json").read_bytes()
    old_log = nanoatlas.log("edited.zarr")
    change(shutil.copytree("edited.zarr", "undisturbed.zarr"))

    # Each attempt starts from what the earlier ones have left behind.
    kills = 0
    while forked(lambda step=15 * kills: change_and_die_at(step)) == KILLED:
        if Path("edited.zarr/zarr.json").read_bytes() != old_root:
            break
        kills += 1
        assert content(nanoatlas.open("edited.zarr")) == old
    assert kills > 3
    assert content(nanoatlas.open("edited.zarr")) == content(nanoatlas.open("undisturbed.zarr"))
    assert nanoatlas.log("edited.zarr")[1:] == old_log
    assert not nanoatlas.check("edited.zarr").faults
