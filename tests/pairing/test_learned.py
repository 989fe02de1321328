"""The rule `learned`, on synthetic tissue with the offsets and partner counts of a fly or a mouse, and on real sets."""

import errno
import json
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from accidents import before_writing, count_tasks
from support import DATA, POSITIONS, build_from, f1, needs_data, synapse_set

import nanoatlas
from nanoatlas import Neuron, Terminals
from nanoatlas.core.errors import InputError, InputWarning, UsageError
from nanoatlas.pairing.api import changed_pairing
from nanoatlas.pairing.learned import learn
from nanoatlas.pairing.learned.beliefs import _answer_claims
from nanoatlas.pairing.logistic import Calibration
from nanoatlas.pairing.settings import Pairing, as_settings, read_settings
from nanoatlas.query.store import snapshot_of
from nanoatlas.synthetic.species import SPECIES, draw_neuropil

REAL_F1 = {
    "larva-l1": 0.80,
    "larva-l3": 0.83,
    "mouse-cerebellum": 0.997,
    "fly-pb": 0.965,
    "fly-lh": 0.955,
    "microns-cell": 0.90,
}


def synthetic_terminals(path, species, synapses=3000, **changes):
    """Write a site table in micrometres, and return its true synapses."""
    rng = np.random.default_rng(0)
    neuropil = draw_neuropil(rng, replace(SPECIES[species], **changes), synapses)
    neuropil.move_clumps(rng.uniform(0, 300, (neuropil.clump_count, 3)))
    pre = pd.DataFrame(neuropil.pre, columns=[*"xyz"]).assign(kind="pre")
    post = pd.DataFrame(neuropil.post, columns=[*"xyz"]).assign(kind="post")
    pre["neuron_id"] = [f"a{number}" for number in rng.integers(60, size=len(pre))]
    post["neuron_id"] = [f"b{number}" for number in rng.integers(60, size=len(post))]
    pd.concat([pre[neuropil.has_pre], post[neuropil.has_post]]).to_csv(path, index=False)

    true = pd.DataFrame(np.c_[neuropil.pre[neuropil.bouton], neuropil.post], columns=POSITIONS)
    true["pre_neuron"] = pre["neuron_id"].to_numpy()[neuropil.bouton]
    true["post_neuron"] = post["neuron_id"]
    return true[neuropil.has_pre[neuropil.bouton] & neuropil.has_post]


def cabled_tissue(count=500):
    """Dense one-to-one synapses along a bar, with strays and duplicates. Each twig tends to point at its partner."""
    rng = np.random.default_rng(1)
    pre = rng.uniform(0, 1, (count, 3)) * (60, 2.5, 2.5)
    directions = rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    post = pre - directions * rng.lognormal(np.log(0.22), 0.3, (count, 1))
    post[-20:] = post[:20]
    twig_starts = post - 0.2 * directions + rng.normal(0, 0.1, (count, 3))
    tissue = []
    for number in range(10):
        boutons = pre[number:-40:10].round(3)
        tissue.append(Neuron(f"a{number}", terminals=Terminals(boutons, [True] * len(boutons))))
        tips = post[number::10].round(3)
        size = len(tips)
        points = np.r_[twig_starts[number::10].round(3), tips]
        parents = np.r_[np.arange(size) - 1, np.arange(size)]
        terminals = Terminals(tips, [False] * size, nodes=size + np.arange(size))
        tissue.append(Neuron(f"b{number}", points, parents, types=[3] * len(points), terminals=terminals))
    return tissue


def are_true(found, true):
    return np.array([key in true for row in found.to_dict("records") for key in synapse_set([row])])


def reliability_error(found, true):
    """Return how far confidence is from the share that is true, as a mean over synapses in tenths of confidence."""
    confidence = found["confidence"].to_numpy()
    excess = np.bincount((confidence * 10).astype(int), confidence - are_true(found, true))
    return np.abs(excess).sum() / len(found)


@pytest.mark.parametrize("rates", [[0.7], [30.0, 1e-4], [5.0, 2.0, 0.5], [9.0, 8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0]])
def test_offers_agree_with_a_sum_over_all_subsets(rates):
    claims = np.random.default_rng(0).lognormal(0, 2, 10)
    starts = np.array([0, 6, 7, 10])
    offers, count_shares = _answer_claims(starts, claims, np.array(rates))
    for pre in range(3):
        own = slice(starts[pre], starts[pre + 1])
        granted = np.array(list(product([False, True], repeat=len(claims[own]))))
        counts = granted.sum(axis=1)
        for_count = np.r_[1, np.cumprod(np.pad(rates, (0, 6), mode="edge"))]
        weights = np.where(granted, claims[own], 1).prod(axis=1) * for_count[counts]
        assert offers[own] == pytest.approx((weights @ granted) / (weights @ ~granted) / claims[own])
        shares = np.bincount(np.minimum(counts, len(rates) - 1), weights, len(rates)) / weights.sum()
        assert count_shares[pre] == pytest.approx(shares)


@pytest.mark.parametrize(("species", "gain"), [("fly", 0.015), ("mouse", 0.35)])
def test_it_beats_the_default_and_knows_how_well_it_does(tmp_path, species, gain):
    true = synapse_set(synthetic_terminals(tmp_path / "sites.csv", species))
    options = {"terminals": tmp_path / "sites.csv", "overwrite": True}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        default = nanoatlas.build(None, tmp_path / "s.zarr", **options).table("synapses")
    assert any("--pairing learned" in str(each.message) for each in caught) == (species == "mouse")

    store = nanoatlas.build(None, tmp_path / "s.zarr", pairing="learned", **options)
    found = store.table("synapses")
    assert f1(synapse_set(found), true) > f1(synapse_set(default), true) + gain
    assert reliability_error(found, true) < 0.04
    fit = store.info()["pairing"]["calibration"]
    right = (synapse_set(found) & true).total()
    assert fit["expected"] == pytest.approx({"precision": right / len(found), "recall": right / true.total()}, abs=0.04)
    first_rate, second_rate, *_ = fit["weights"]["rates"] * 2
    assert (second_rate < first_rate / 10) == (species == "mouse")


def test_a_default_build_warns_of_chance_pairs(tmp_path):
    synthetic_terminals(tmp_path / "sites.csv", "fly", 1000, missing_pre=0.7, density=3.0)
    with pytest.warns(InputWarning, match="chance neighbours; use --pairing learned"):
        nanoatlas.build(None, tmp_path / "s.zarr", terminals=tmp_path / "sites.csv")


@pytest.mark.parametrize("one_to_one", [False, True])
def test_blocks_order_and_back_end_change_nothing(tmp_path, monkeypatch, one_to_one):
    monkeypatch.setattr(learn, "_LARGEST_SAMPLE", 400)  # so that the fit has to choose patches
    tissue = cabled_tissue()
    options = {"pairing": "learned", "one_to_one": one_to_one}
    whole = build_from(tissue, tmp_path, **options)
    cut_up = build_from(tissue[::-1], tmp_path, block_size=200, backend="packed" if one_to_one else "rtree", **options)
    assert whole.info()["pairing"] == cut_up.info()["pairing"] | {"backend": "packed"}
    assert whole.info()["pairing"]["calibration"]["weights"]["leans"]["tip"] > 0.5
    synapses = whole.table("synapses")
    assert len(synapses) > 300 and synapses.equals(cut_up.table("synapses"))
    assert not (one_to_one and synapses.duplicated(POSITIONS[:3]).any())


def test_a_build_that_stops_while_pairing_resumes_to_the_same_synapses(tmp_path, monkeypatch):
    synthetic_terminals(tmp_path / "sites.csv", "mouse", 600)
    options = {"terminals": tmp_path / "sites.csv", "pairing": "learned", "block_size": 300}
    whole = nanoatlas.build(None, tmp_path / "whole.zarr", **options)

    def disk_full():
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        before_writing(patch, "done/pair/", disk_full, skip=0)
        nanoatlas.build(None, tmp_path / "s.zarr", **options)
    _, resumed = count_tasks(monkeypatch)
    store = nanoatlas.build(None, tmp_path / "s.zarr", **options)
    assert "index" in resumed and store.info()["pairing"] == whole.info()["pairing"]
    assert store.table("synapses").equals(whole.table("synapses"))


def test_influence_passes_from_rival_to_rival_and_blocks_follow_it(tmp_path):
    """Along a chain each terminal lies between two candidates, so the free end decides one pair after another."""
    fitted = Pairing.restore(build_from(cabled_tissue(), tmp_path, pairing="learned").info()["pairing"])
    table = ((1000.0,),) * 10
    model = replace(fitted.model, grid=replace(fitted.model.grid, axis=2, ring_nm=40), offset_weights=table, cut=1)
    pairing = replace(fitted, reach_nm=model.reach_nm, model=replace(model, rates=(1000.0, 1e-6)))
    (tmp_path / "fit.json").write_text(json.dumps(as_settings(pairing)))
    chain = [Neuron(f"n{i}", terminals=Terminals([[0.39 * i, 0, 0]], [i % 2 == 1])) for i in range(41)]
    options = {"settings": tmp_path / "fit.json"}
    whole = build_from(chain[:-1], tmp_path, **options).table("synapses")
    assert whole.equals(build_from(chain[:-1], tmp_path, block_size=2, **options).table("synapses"))
    assert whole["confidence"].nunique() > 3

    store = build_from(chain, tmp_path, block_size=2, **options)
    with nanoatlas.edit(store) as editor:
        editor.remove("n40")
    assert nanoatlas.open(snapshot_of(store).arrays.url).table("synapses").equals(whole)


def test_edits_equal_a_rebuild_with_the_saved_fit(cli):
    nanoatlas.write(cabled_tissue(), "tissue.nn")
    printed = cli("build", "tissue.nn", "-o", "s.zarr", "--pairing", "learned", "--block-size", "200").out
    assert "precision 0." in printed and "s.pairing.json" in printed
    assert Path("s.pairing.png").stat().st_size > 10_000
    with nanoatlas.edit("s.zarr") as editor:
        editor.remove("a3")
        editor.merge("b1", "b2")
        editor.split("b5", position=(30, 1, 1))
        editor.add_terminal("a0", "pre", (20, 1, 1))
    edited = nanoatlas.open("s.zarr")
    nanoatlas.write(edited.read(), "edited.nn")
    cli("build", "edited.nn", "-o", "again.zarr", "--settings", "s.pairing.json")
    assert nanoatlas.open("again.zarr").table("synapses").equals(edited.table("synapses"))
    assert not Path("again.pairing.json").exists()

    Path("s.pairing.json").write_text("my own notes")
    assert "only in the store" in cli("build", "tissue.nn", "-o", "s.zarr", "--pairing", "learned", "--overwrite").err
    assert Path("s.pairing.json").read_text() == "my own notes"


def test_verdicts_refine_the_fit(tmp_path):
    """Half of the near neighbours are 200 nm off along z and false. Only verdicts can say so."""
    rng = np.random.default_rng(2)
    pre = rng.uniform(0, 60, (600, 3)).round(3)
    is_true = np.arange(600) % 2 == 0
    post = (pre + rng.normal(0, (0.1, 0.1, 0.015), (600, 3)) + np.outer(~is_true, (0, 0, 0.2))).round(3)
    tissue = [
        Neuron("a", terminals=Terminals(pre, [True] * 600)),
        Neuron("b", terminals=Terminals(post, [False] * 600)),
    ]
    store = build_from(tissue, tmp_path, pairing="learned")
    seen = store.table("synapses").query("post_x < 45")
    looks_true = (seen["post_z"] - seen["pre_z"]) < 0.1
    assert (~looks_true).sum() > 150
    with nanoatlas.edit(store) as editor:
        editor.accept(*seen["synapse_id"][looks_true])
        editor.reject(*seen["synapse_id"][~looks_true])
        editor.pair(pairing="learned")
    unseen = nanoatlas.open(snapshot_of(store).arrays.url).table("synapses").query("post_x >= 45")
    is_decoy = (unseen["post_z"] - unseen["pre_z"]) >= 0.1
    before = store.table("synapses").query("post_x >= 45 and post_z - pre_z >= 0.1")
    assert unseen["confidence"][is_decoy].sum() < before["confidence"].sum() / 4
    assert (~is_decoy).sum() > 50


@pytest.mark.parametrize(("count", "reason"), [(20, "too few terminals"), (1500, "closer than by chance")])
def test_it_says_when_it_falls_back(tmp_path, count, reason):
    points = np.random.default_rng(3).uniform(0, count ** (1 / 3), (2, count, 3)).round(3)
    tissue = [Neuron(f"n{side}", terminals=Terminals(points[side], [side == 0] * count)) for side in (0, 1)]
    with pytest.warns(InputWarning, match=f"{reason}.*the rule terminals"):
        store = build_from(tissue, tmp_path, pairing="learned")
    default = build_from(tissue, tmp_path)
    assert store.info() == default.info() and store.table("synapses").equals(default.table("synapses"))


def test_boutons_of_one_neuron_alone_are_enough_to_learn_from(tmp_path):
    """No terminal then lies near another neuron's bouton, which is how the fit usually learns where orphans are."""
    true = synthetic_terminals(tmp_path / "sites.csv", "fly", 600, missing_pre=0.5)
    sites = pd.read_csv(tmp_path / "sites.csv")
    sites.loc[sites["kind"] == "pre", "neuron_id"] = "a"
    sites.to_csv(tmp_path / "sites.csv", index=False)
    store = nanoatlas.build(None, tmp_path / "s.zarr", terminals=tmp_path / "sites.csv", pairing="learned")
    assert f1(synapse_set(store.table("synapses")), synapse_set(true.assign(pre_neuron="a"))) > 0.8


def test_clumps_of_orphans_are_not_taken_for_partners(tmp_path):
    """Two arbors run through the same knots of neuropil, and all their partners are outside the data."""
    rng = np.random.default_rng(5)
    knots = rng.uniform(0, 200, (150, 3))
    points = (knots[rng.integers(150, size=(2, 2000))] + rng.normal(0, 2.5, (2, 2000, 3))).round(3)
    tissue = [Neuron(f"n{side}", terminals=Terminals(points[side], [side == 0] * 2000)) for side in (0, 1)]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*use --pairing learned")
        build_from(tissue, tmp_path)
    with pytest.warns(InputWarning, match="closer than by chance"):
        build_from(tissue, tmp_path, pairing="learned")


def test_a_fit_that_expects_little_of_itself_says_so(tmp_path):
    synthetic_terminals(tmp_path / "sites.csv", "mouse", 1000, density=4.0)
    with pytest.warns(InputWarning, match="expects only"):
        nanoatlas.build(None, tmp_path / "s.zarr", terminals=tmp_path / "sites.csv", pairing="learned")


def test_terminals_at_the_very_place_of_their_partners_are_paired(tmp_path):
    points = np.random.default_rng(4).uniform(0, 8, (300, 3)).round(3)
    tissue = [Neuron(f"n{side}", terminals=Terminals(points, [side == 0] * 300)) for side in (0, 1)]
    store = build_from(tissue, tmp_path, pairing="learned")
    synapses = store.table("synapses")
    assert store.info()["pairing"]["rule"] == "learned" and len(synapses) == 300
    assert (synapses[POSITIONS[:3]].to_numpy() == synapses[POSITIONS[3:]].to_numpy()).all()


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    store = build_from(cabled_tissue(), tmp_path_factory.mktemp("learned"), pairing="learned")
    return Pairing.restore(store.info()["pairing"])


def test_a_changed_pairing_keeps_what_is_not_given(tmp_path, learned):
    calibrated = Pairing(reach_nm=(900, 900, 300), calibration=Calibration(2, (2, -2, -1, 1, 0.5, 1, -2), 30))
    for now in (calibrated, learned):
        now = replace(now, autapses=True, regions=("V1",), backend="rtree")
        assert changed_pairing(now) == now
        assert changed_pairing(now, autapses=False) == replace(now, autapses=False)
        assert changed_pairing(now, backend="packed") == replace(now, backend="packed")
        plain = Pairing(autapses=True, regions=("V1",), backend="rtree")
        assert changed_pairing(now, reach="300nm") == replace(plain, reach_nm=(300, 300, 300))
        assert changed_pairing(now, pairing="touch") == replace(plain, rule="touch")
        assert changed_pairing(now, pairing="learned") == replace(plain, rule="learned")
    short = Pairing(reach_nm=(200, 200, 200), surfaces=True)
    assert changed_pairing(short, one_to_one=True) == replace(short, one_to_one=True)

    (tmp_path / "fit.json").write_text(json.dumps(as_settings(learned)))
    assert changed_pairing(short, tmp_path / "fit.json") == learned
    with pytest.raises(UsageError, match="--settings decides"):
        changed_pairing(short, tmp_path / "fit.json", pairing="touch")
    with pytest.raises(UsageError, match="finds its own reach"):
        changed_pairing(short, pairing="learned", reach="1um")


@pytest.mark.parametrize(
    "damage", [{"rates": []}, {"rates": [-1]}, {"offsets": [[1, 2], [3]]}, {"offsets": [[np.nan]]}, {"leans": {}}]
)
def test_damaged_settings_are_refused(tmp_path, learned, damage):
    settings = as_settings(learned)
    settings["pairing"]["calibration"]["weights"] |= damage
    (tmp_path / "fit.json").write_text(json.dumps(settings))
    with pytest.raises(InputError, match="is no file of settings"):
        read_settings(tmp_path / "fit.json")


@needs_data
@pytest.mark.parametrize("name", REAL_F1)
def test_real_connectomes(tmp_path, name):
    folder = DATA / name
    inputs = {"terminals": folder / "terminals.csv", "neurons": next(folder.glob("neurons.csv"), None), "units": "nm"}
    store = nanoatlas.build(list(folder.glob("swc")), tmp_path / "s.zarr", pairing="learned", **inputs)
    true = synapse_set(pd.read_csv(folder / "true-synapses.csv", dtype={"pre_neuron": str, "post_neuron": str}), 1)
    found = store.table("synapses")
    assert f1(synapse_set(found), true) >= REAL_F1[name]
    assert reliability_error(found, true) < (0.1 if "larva" in name else 0.02)


@needs_data
@pytest.mark.parametrize(("name", "is_advised"), [("microns-cell", True), ("mouse-cerebellum", False)])
def test_the_default_recommends_it_only_where_the_reach_is_poor(cli, name, is_advised):
    built = cli("build", "--terminals", DATA / name / "terminals.csv", "--units", "nm", "-o", "s.zarr")
    assert ("use --pairing learned" in built.err) == is_advised
