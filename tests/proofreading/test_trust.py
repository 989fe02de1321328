"""Confidence, calibration, the automatic reach and comparison."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import DATA, POSITIONS, build_from, f1, needs_data, random_tissue, rows, synapse_set

import nanoatlas
from nanoatlas import Ball
from nanoatlas.core.errors import InputError, InputWarning
from nanoatlas.proofreading.api import edit
from nanoatlas.proofreading.calibrate import calibrate
from nanoatlas.proofreading.compare import compare

DEFAULT = {"larva-l1": 0.703, "larva-l3": 0.696, "mouse-cerebellum": 0.938}
CALIBRATED = {"larva-l1": 0.77, "larva-l3": 0.81, "mouse-cerebellum": 0.975}


def synthetic_sites(folder, spreads_um, count=600, strays=600, side_um=14):
    """Partners at normal offsets among terminals without one. Writes sites.csv, and returns the true synapses."""
    rng = np.random.default_rng(1)
    pre = rng.uniform(0, side_um, (count, 3)).round(3)
    true = pd.DataFrame(np.c_[pre, (pre + rng.normal(0, spreads_um, pre.shape)).round(3)], columns=POSITIONS)
    true["pre_neuron"], true["post_neuron"] = ([f"{letter}{i % 9}" for i in range(count)] for letter in "ab")
    parts = [
        true.filter(like=f"{side}_").set_axis([*"xyz", "neuron_id"], axis=1).assign(kind=side)
        for side in ("pre", "post")
    ]
    for side in ("pre", "post"):
        points = pd.DataFrame(rng.uniform(0, side_um, (strays, 3)).round(3), columns=[*"xyz"])
        parts.append(points.assign(neuron_id=f"stray-{side}", kind=side))
    pd.concat(parts).to_csv(folder / "sites.csv", index=False)
    return true


def test_the_filter_gives_the_store_of_a_shorter_reach(tmp_path):
    tissue = random_tissue(3, grid_nm=50, cells=16)
    build_from(tissue, tmp_path, block_size=64)
    least = 0.89  # 1 - (194 / 400) ** 3 rounds to this, and no offset on the grid lies between 188 and 199 nm
    filtered, short = (
        nanoatlas.open(tmp_path / "0/store.zarr", min_confidence=least),
        build_from(tissue, tmp_path, reach="194nm"),
    )
    assert 0 < short.info()["synapses"] < nanoatlas.open(tmp_path / "0/store.zarr").info()["synapses"]
    assert filtered.info() | {"pairing": 0} == short.info() | {"pairing": 0}
    assert filtered.table("circuits").equals(short.table("circuits"))
    assert synapse_set(filtered.table("synapses")) == synapse_set(short.table("synapses"))
    assert filtered.query(Ball((0, 0, 0), 0.4)).to_dict() == short.query(Ball((0, 0, 0), 0.4)).to_dict()


def test_calibration_on_synthetic_sites(cli, tmp_path):
    true = synthetic_sites(tmp_path, (0.04, 0.2, 0.2))
    true[true.post_y < 7].to_csv("sample.csv", index=False)
    cli("build", "--terminals", "sites.csv", "-o", "s.zarr")
    result = cli("calibrate", "s.zarr", "sample.csv", "-o", "fit.json", "--json").json
    assert result["pairing"]["calibration"]["axis"] == "x" and (tmp_path / "fit.png").stat().st_size > 10_000
    cli("build", "--terminals", "sites.csv", "-o", "t.zarr", "--settings", "fit.json", "--block-size", "200")
    cli("edit", "pair", "s.zarr", "--settings", "fit.json")
    found = nanoatlas.open("t.zarr").table("synapses")
    assert found.equals(nanoatlas.open("s.zarr").table("synapses"))
    unseen, wanted = found[found.post_y >= 7], synapse_set(true[true.post_y >= 7])
    score = f1(synapse_set(unseen), wanted)
    assert score > result["before"]["f1"] + 0.05 and abs(score - result["cross_validated"]["f1"]) < 0.04
    assert abs(unseen.confidence.mean() - (synapse_set(unseen) & wanted).total() / len(unseen)) < 0.04
    assert "--units" in cli("calibrate", "s.zarr", "sample.csv", "--units", "nm", "-o", "x.json", expect=1).err
    assert "20 are needed" in cli("calibrate", "s.zarr", "-o", "x.json", expect=1).err
    build = ("build", "--terminals", "sites.csv", "-o", "u.zarr", "--settings")
    assert "no file of settings" in cli(*build, "sample.csv", expect=1).err
    cli(*build, "fit.json", "--reach", "1um", expect=2)


def test_a_scattered_sample_needs_rejections(tmp_path):
    true = synthetic_sites(tmp_path, 0.12)
    store = nanoatlas.build(None, tmp_path / "s.zarr", terminals=tmp_path / "sites.csv", reach="700nm")
    true[::5].to_csv(tmp_path / "scattered.csv", index=False)
    with pytest.warns(InputWarning, match="may not hold all"):
        calibrate(tmp_path / "s.zarr", tmp_path / "scattered.csv")
    seen = store.table("synapses")[::3]
    right = np.array(seen.merge(true, how="left", indicator=True)["_merge"] == "both")
    with edit(tmp_path / "s.zarr") as editor:
        editor.accept(*seen.synapse_id[right])
        editor.reject(*seen.synapse_id[~right])
    with pytest.raises(InputError, match="has 0 true synapses"):
        calibrate(store)  # an open store stays the version that it was
    result = calibrate(nanoatlas.open(tmp_path / "s.zarr"))
    assert result["before"]["precision"] == right.mean() < result["cross_validated"]["precision"] - 0.1


@pytest.mark.parametrize(
    ("spreads", "side"), [((0.03, 0.03, 0.03), 14), ((0.6, 0.6, 0.1), 60), ((0.14, 0.14, 0.14), 9)]
)
def test_auto_reach_follows_the_terminals(tmp_path, spreads, side):
    true = synapse_set(synthetic_sites(tmp_path, spreads, side_um=side))
    options = {"terminals": tmp_path / "sites.csv", "overwrite": True}
    default, auto, cut_up = (
        nanoatlas.build(None, tmp_path / "s.zarr", **options, **more)
        for more in ({}, {"reach": "auto"}, {"reach": "auto", "block_size": 600})
    )
    assert auto.info()["pairing"] == cut_up.info()["pairing"]
    gain = f1(synapse_set(auto.table("synapses")), true) - f1(synapse_set(default.table("synapses")), true)
    assert gain > (-0.01 if side == 9 else 0.04)


def test_auto_reach_says_when_there_is_nothing_to_find(cli, tmp_path):
    synthetic_sites(tmp_path, 0, count=0, strays=300)
    outcome = cli("build", "--terminals", "sites.csv", "-o", "s.zarr", "--reach", "auto")
    assert "no closer than by chance" in outcome.err and "400nm" in outcome.out


def test_compare_counts_as_sets_do(cli, tmp_path):
    true = synthetic_sites(tmp_path, 0.2, count=60, strays=40, side_um=4)
    pd.concat([true, true[:2]]).to_csv("true.csv", index=False)
    cli("build", "--terminals", "sites.csv", "-o", "s.zarr")
    found, wanted = synapse_set(nanoatlas.open("s.zarr").table("synapses")), synapse_set(rows("true.csv"))
    scores = cli("compare", "true.csv", "s.zarr", "--json", "-o", "diff.csv").json
    assert scores["synapses"]["f1"] == f1(found, wanted) and scores["synapses"]["kept"] == (found & wanted).total()
    assert scores["circuits"]["gained"] == len({each[:2] for each in found} - {each[:2] for each in wanted})
    for change, difference in (("lost", wanted - found), ("gained", found - wanted)):
        assert synapse_set([row for row in rows("diff.csv") if row["change"] == change]) == difference
    true.assign(pre_x=true.pre_x + 0.01).to_csv("moved.csv", index=False)
    assert "--tolerance" in cli("compare", "moved.csv", "s.zarr").err
    assert compare("moved.csv", "s.zarr", tolerance="6nm")["synapses"]["kept"] == scores["synapses"]["kept"]
    cli("edit", "remove", "s.zarr", "a0")
    lost = Counter(each[0] for each in found.elements())["a0"]
    assert compare("s.zarr@1", "s.zarr")["synapses"]["lost"] == lost > 0


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traced")
    for name in DEFAULT:
        given = {"terminals": DATA / name / "terminals.csv", "units": "nm", "reach": "auto"}
        nanoatlas.build(list((DATA / name).glob("swc")), folder / f"{name}.zarr", **given)
    return folder


@needs_data
def test_auto_reach_on_traced_tissue(traced):
    scores = [
        compare(DATA / n / "true-synapses.csv", nanoatlas.open(traced / f"{n}.zarr", version=1), units="nm")
        for n in DEFAULT
    ]
    gains = np.array([each["synapses"]["f1"] for each in scores]) - list(DEFAULT.values())
    assert gains.min() >= -0.01 and gains.mean() >= 0.04


@needs_data
@pytest.mark.parametrize(
    ("teacher", "name"), [("larva-l3", "larva-l1"), ("larva-l1", "larva-l3"), (None, "mouse-cerebellum")]
)
def test_calibration_on_traced_tissue(traced, tmp_path, teacher, name):
    true = pd.read_csv(DATA / name / "true-synapses.csv", dtype={"pre_neuron": str, "post_neuron": str})
    edge = -np.inf if teacher else true.post_x.quantile(0.2)
    true[true.post_x <= edge].to_csv(tmp_path / "fifth.csv", index=False)
    sample = DATA / teacher / "true-synapses.csv" if teacher else tmp_path / "fifth.csv"
    result = calibrate(traced / f"{teacher or name}.zarr", sample, units="nm", output=tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text()) == result
    with edit(traced / f"{name}.zarr") as editor:
        editor.pair(settings=tmp_path / "fit.json")
    found = nanoatlas.open(traced / f"{name}.zarr").table("synapses")
    assert (
        f1(synapse_set(found[found.post_x * 1000 > edge]), synapse_set(true[true.post_x > edge], 1)) >= CALIBRATED[name]
    )
