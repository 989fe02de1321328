"""Synthetic tissue with fragments, and with the irregular terminals of an animal."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from support import POSITIONS, f1, synapse_set

import nanoatlas
from nanoatlas.core.errors import UsageError
from nanoatlas.synthetic import fragments
from nanoatlas.synthetic.tissue import synth


def test_most_ids_are_fragments_of_heavy_tailed_size_in_clumps(tmp_path, monkeypatch):
    monkeypatch.setattr(fragments, "TASK_SYNAPSES", 9000)
    synth(tmp_path / "f", 30, 20_000, fragments=True)
    table = pd.read_parquet(tmp_path / "f/synapses")
    cells = pd.read_csv(tmp_path / "f/neurons.csv")
    sizes = pd.concat([table["pre_pt_root_id"], table["post_pt_root_id"]]).value_counts()
    fragment_sizes = sizes.drop(cells["pt_root_id"], errors="ignore")
    assert (len(table), len(cells), len(fragment_sizes)) == (20_000, 30, 6000)
    assert table["id"].is_unique
    assert {len(str(id)) for id in sizes.index} == {18}
    assert fragment_sizes.median() == 1 and fragment_sizes.max() > 300
    cubes = table[[f"post_pt_position_{axis}" for axis in "xyz"]] * [4, 4, 40] // 20_000
    counts = cubes.value_counts()
    assert counts.var() > 10 * counts.mean()  # evenly scattered points would have them equal


def test_fragments_build_with_the_command_that_synth_prints(cli):
    out = cli("synth", "-o", "f", "--neurons", 10, "--synapses", 400, "--fragments", "--like", "fly").out
    cli(*out.split("nanoatlas ")[-1].split())
    assert nanoatlas.open("f.zarr").info()["synapses"] == 400


@pytest.mark.parametrize(
    ("like", "tables", "far_share", "partners"),
    [("fly", True, (0.05, 0.15), (3, 4)), ("mouse", True, (0.64, 0.74), (1, 1)), ("fly", False, (0.05, 0.15), (3, 4))],
)
def test_terminals_like_an_animals_defeat_the_nearest_neighbour(tmp_path, like, tables, far_share, partners):
    folder = tmp_path / "t"
    synth(folder, 12, 2000, like=like, tables=tables)
    if tables:
        true = pd.read_parquet(folder / "true-synapses").astype({"pre_neuron": str, "post_neuron": str})
        sites = pd.read_parquet(folder / "terminals").set_axis(["id", "kind", *"xyz", "diameter", "number"], axis=1)
    else:
        true = pd.read_csv(folder / "true-synapses.csv")
        sites = pd.concat(terminals_of(neuron) for neuron in nanoatlas.read(folder / "neurons"))
    gaps = np.linalg.norm(true[POSITIONS[:3]].to_numpy() - true[POSITIONS[3:]].to_numpy(), axis=1)
    assert len(true) == 2000
    assert far_share[0] < (gaps > 400).mean() < far_share[1]
    assert partners[0] <= true.groupby(["pre_neuron", *POSITIONS[:3]]).size().mean() <= partners[1]

    pre = sites[sites["kind"] == "pre"][["id", *"xyz"]].to_numpy()
    post = sites[sites["kind"] == "post"][["id", *"xyz"]].to_numpy()
    assert len(post) > 1.1 * len(true)
    _, nearest = cKDTree(pre[:, 1:]).query(post[:, 1:])
    guessed = pd.DataFrame(
        np.c_[pre[nearest], post], columns=["pre_neuron", *POSITIONS[:3], "post_neuron", *POSITIONS[3:]]
    )
    assert 0.5 < f1(synapse_set(guessed, to_nm=1), synapse_set(true, to_nm=1)) < 0.9


def terminals_of(neuron):
    table = pd.DataFrame(np.rint(neuron.terminals.points * 1000), columns=list("xyz"))
    return table.assign(id=neuron.id, kind=np.where(neuron.terminals.pre, "pre", "post"))


def test_an_unknown_animal(tmp_path):
    with pytest.raises(UsageError, match="fly or mouse"):
        synth(tmp_path / "t", 5, 10, like="worm")
