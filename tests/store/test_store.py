import json

import numpy as np
import pytest
import zarr
from support import random_tissue

import nanoatlas
from nanoatlas.pipelines import reconnect, stages
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.lock import writing


@pytest.fixture
def built(tmp_path):
    nanoatlas.write(random_tissue(0), tmp_path / "a.nn")
    nanoatlas.build(tmp_path / "a.nn", tmp_path / "s.zarr")
    return tmp_path / "a.nn", tmp_path / "s.zarr"


def test_plain_zarr_reads_every_piece(built):
    root = zarr.open(built[1], mode="r")

    def table(ref):
        array = root[f"pieces/{ref:016x}"]
        constants = {name: np.full(array.shape[1], int(value)) for name, value in array.attrs["constants"].items()}
        return dict(zip(array.attrs["columns"], array[:], strict=True)) | constants

    assert root.attrs["nanoatlas"]["format"] == 2
    blocks = table(int(root.attrs["nanoatlas"]["head"]["pieces"]["blocks"], 16))
    expected = np.concatenate([n.terminals.points[n.terminals.pre, 0] for n in random_tissue(0)])
    assert sorted(table(blocks["pre"][0])["x"]) == sorted(np.rint(expected * 1000))
    for name, array in root["pieces"].arrays():
        assert np.array_equal(array[:], ArrayStore(built[1]).get_array(int(name, 16))[0])


def test_a_rebuild_adds_a_version_and_open_stores_keep_theirs(built):
    before = nanoatlas.open(built[1])
    with pytest.raises(nanoatlas.InputError, match="--overwrite"):
        nanoatlas.build(*built)
    after = nanoatlas.build(*built, reach="900nm", overwrite=True)
    assert (before.info()["version"], after.info()["version"]) == (1, 2)
    assert len(before.table("synapses")) < len(after.table("synapses"))
    assert nanoatlas.open(built[1], version=1).table("synapses").equals(before.table("synapses"))


@pytest.mark.parametrize("stage", ["attach_bucket", "index_batch", "pair_batch", "connect_outputs"])
def test_a_failed_build_leaves_the_earlier_store_whole(built, monkeypatch, stage):
    def fail(*_):
        raise OSError("no space left")

    expected = nanoatlas.open(built[1]).table("synapses")
    monkeypatch.setattr(reconnect if stage == "connect_outputs" else stages, stage, fail)
    with pytest.raises(OSError, match="no space"):
        nanoatlas.build(*built, reach="900nm", overwrite=True)
    assert nanoatlas.open(built[1]).table("synapses").equals(expected)


def test_a_second_writer_is_refused(built):
    with writing(ArrayStore(built[1])), pytest.raises(nanoatlas.InputError, match="another job"):
        nanoatlas.build(*built, overwrite=True)


@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_a_bad_chunk_is_named_and_never_reads_as_zeros(tmp_path, fault):
    arrays = ArrayStore(tmp_path)
    ref = arrays.put({"a": np.arange(100)})
    (chunk,) = tmp_path.glob("pieces/*/c.0.0")
    chunk.unlink() if fault == "missing" else chunk.write_bytes(chunk.read_bytes()[:-9] + b"123456789")
    with pytest.raises(nanoatlas.InputError, match=f"{chunk.parent.name}/c.0.0 is {fault}"):
        arrays.get(ref)


def test_a_newer_format_and_a_foreign_folder_are_refused(built, tmp_path):
    root = json.loads((built[1] / "zarr.json").read_text())
    root["attributes"]["nanoatlas"]["format"] += 1
    (built[1] / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(nanoatlas.InputError, match="upgrade"):
        nanoatlas.open(built[1])
    with pytest.raises(nanoatlas.InputError, match="not a nanoatlas store"):
        nanoatlas.build(built[0], tmp_path, overwrite=True)


def test_a_store_at_an_fsspec_url(built, tmp_path):
    url = f"memory://{tmp_path.name}/s.zarr"
    nanoatlas.build(built[0], url)
    assert nanoatlas.open(url).table("synapses").equals(nanoatlas.open(built[1]).table("synapses"))
