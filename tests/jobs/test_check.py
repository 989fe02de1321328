import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from support import random_tissue

import nanoatlas
from nanoatlas.jobs.check import check
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore, parse_ref


@pytest.fixture
def store(tmp_path):
    """Two versions, of which only the first has an atlas."""
    nanoatlas.write(random_tissue(0, neurons=4), tmp_path / "a.nn")
    nibabel.save(nibabel.Nifti1Image(np.arange(8, dtype=np.int16).reshape(2, 2, 2), np.eye(4)), tmp_path / "atlas.nii")
    nanoatlas.build(tmp_path / "a.nn", tmp_path / "s.zarr", atlas=tmp_path / "atlas.nii")
    nanoatlas.build(tmp_path / "a.nn", tmp_path / "s.zarr", reach="900nm", overwrite=True)
    return tmp_path / "s.zarr"


def test_the_loss_or_damage_of_any_file_is_named(store):
    whole = check(store)
    assert (whole.versions, whole.faults, whole.pieces) == (
        2,
        [],
        len(list(store.glob("pieces/*/zarr.json"))) - whole.unused_pieces,
    )
    unnamed = set()
    for i, file in enumerate(sorted(store.glob("pieces/*/*"))):
        data, fault = file.read_bytes(), ("missing", "damaged", "damaged")[i % 3]
        file.unlink()
        if i % 3:
            file.write_bytes(data[: len(data) // 2] if i % 3 == 1 else data[:-7] + bytes([data[-7] ^ 1]) + data[-6:])
        found = [(each.file, each.fault) for each in check(store).faults]
        if found != [(file.relative_to(store).as_posix(), fault)]:
            unnamed.add((file.parent.name, *found))
        file.write_bytes(data)
    # Each build leaves the two indexes of its draft, from before it was paired.
    assert len(unnamed) == whole.unused_pieces <= 4 and all(len(each) == 1 for each in unnamed)


def test_the_command_names_the_chunk_its_content_and_its_versions(store, cli):
    assert "s.zarr is whole: 2 versions" in cli("check", store).out
    arrays = ArrayStore(store)
    ref = int(arrays.get(parse_ref(versions.head(arrays)["pieces"]["blocks"]))["pre"][0])
    (store / (chunk := f"pieces/{ref:016x}/c.0.0")).unlink()
    assert cli("check", store, expect=1).out == f"{chunk} is missing: pre of block 0, in versions 1, 2\n"
    assert cli("check", store, "--json", expect=1).json["faults"][0]["file"] == chunk
    assert chunk in cli("export", store, "synapses", "-o", "out.csv", expect=1).err and not Path("out.csv").exists()
    cli("build", "a.nn", "-o", store, "--overwrite")
    assert cli("check", store, "--json").json["ok"]


def test_a_piece_in_the_place_of_another_and_a_changed_manifest_are_found(store, cli):
    pieces = versions.head(ArrayStore(store))["pieces"]
    neurons, names = (store / f"pieces/{pieces[name]}" for name in ("partition", "catalogue_header"))
    shutil.copytree(neurons, names, dirs_exist_ok=True)
    assert f"{names.name} is damaged: catalogue_header" in cli("check", store, expect=1).out
    (store / "zarr.json").write_text((store / "zarr.json").read_text().replace('"neurons": 4,', '"neurons": 5,'))
    assert "zarr.json is damaged" in cli("check", store, expect=1).err


def test_cutting_the_history_leaves_its_pieces_unused(store):
    nanoatlas.build(store.with_name("a.nn"), store, reach="700nm", overwrite=True)
    versions.keep_newest(ArrayStore(store), 2)
    checked = check(store)
    assert [manifest["version"] for manifest in versions.history(ArrayStore(store))] == [3, 2]
    assert not checked.faults and checked.unused_pieces > 3
