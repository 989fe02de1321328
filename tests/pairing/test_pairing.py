import brute_force
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from support import build_from, random_tissue, synapse_set

import nanoatlas
from nanoatlas import Neuron, Terminals
from nanoatlas.core.columns import order_by
from nanoatlas.core.errors import UsageError
from nanoatlas.spatial import matching
from nanoatlas.spatial.nearest import TerminalSet, nearest
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.spatial.reach import Reach
from nanoatlas.store import layout

OPTIONS = [
    {},
    {"reach": (400, 300, 200)},
    {"autapses": True},
    {"one_to_one": True},
    {"surfaces": True},
    {"surfaces": True, "one_to_one": True},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    ("seed", "origin", "block_size", "backend"),
    [(0, 0, 16, "packed"), (1, 170_000, 40, "packed"), (2, -170_000, 64, "rtree")],
)
def test_pairing_agrees_with_brute_force(tmp_path, options, seed, origin, block_size, backend):
    tissue = random_tissue(seed, origin, neurons=9, cells=7)
    expected = brute_force.as_set(brute_force.pair(tissue, **options))
    options = options | {"reach": [nm / 1000 for nm in options.get("reach", [400])]}
    store = build_from(tissue, tmp_path, block_size=block_size, backend=backend, **options)
    assert expected.total() > 20
    assert synapse_set(store.table("synapses")) == expected


@pytest.mark.parametrize("options", OPTIONS[3:], ids=str)
def test_a_wide_reach_searched_in_stages_agrees_with_brute_force(tmp_path, options):
    tissue = random_tissue(4, neurons=9, grid_nm=300, cells=9)
    store = build_from(tissue, tmp_path, block_size=60, reach="2500nm", **options)
    assert synapse_set(store.table("synapses")) == brute_force.as_set(brute_force.pair(tissue, (2500,) * 3, **options))


@pytest.mark.parametrize("option", ["one_to_one", "surfaces"])
def test_a_reach_that_spans_everything_is_bounded_or_refused(tmp_path, monkeypatch, option):
    """There are 100 million pairs within reach, and a search may list only a few million."""
    points = np.random.default_rng(0).uniform(0, 21.5, (2, 10_000, 3)).round(3)
    monkeypatch.setattr(matching, "_MOST_PAIRS", 10**6)

    def build(post_points):
        pre = pd.DataFrame(points[0], columns=[*"xyz"]).assign(neuron_id="a", kind="pre")
        post = pd.DataFrame(post_points, columns=[*"xyz"]).assign(neuron_id="b", kind="post")
        pd.concat([pre, post]).to_csv(tmp_path / "sites.csv", index=False)
        flags = {"reach": "50um", "overwrite": True, option: True}
        return nanoatlas.build(None, tmp_path / "s.zarr", terminals=tmp_path / "sites.csv", **flags)

    assert build(points[1]).info()["synapses"] == 10_000
    with pytest.raises(UsageError, match="--reach"):
        build(points[1] / 100 + (45, 10, 10))  # all far from the other kind, so that no shorter search decides any


def test_one_to_one_follows_a_chain_across_many_blocks(tmp_path):
    """Each gap is a little shorter than the one before, so the last pair decides every other."""
    x = np.cumsum(390 - np.arange(121)) / 1000
    points = np.column_stack([x, 0 * x, 0 * x])
    tissue = [Neuron(f"n{i}", terminals=Terminals(points[i::2], [bool(i)] * len(points[i::2]))) for i in (0, 1)]
    store = build_from(tissue, tmp_path, block_size=8, one_to_one=True)
    assert synapse_set(store.table("synapses")) == brute_force.as_set(brute_force.pair(tissue, one_to_one=True))


def test_layout_workers_and_input_order_change_nothing(tmp_path, monkeypatch):
    tissue = random_tissue(5, neurons=12)
    plain = build_from(tissue, tmp_path)
    monkeypatch.setattr(layout, "TASK_ROWS", 100)
    others = [build_from(tissue[::-1], tmp_path, block_size=20), build_from(tissue, tmp_path, block_size=50, workers=2)]
    for other in others:
        assert other.info() == plain.info()
        for name in ("synapses", "circuits", "neurons"):
            assert other.table(name).equals(plain.table(name))


def test_ties_go_to_the_lower_id_whatever_the_row_order(tmp_path):
    lines = ["n10,pre,0.4,0,0", "n9,pre,-0.4,0,0", "a,post,0,0,0", "b,post,0.801,0,0"]
    for i, order in enumerate((lines, lines[::-1])):
        (tmp_path / f"{i}.csv").write_text("\n".join(["neuron_id,kind,x,y,z", *order]))
        store = nanoatlas.build(None, tmp_path / f"{i}.zarr", terminals=tmp_path / f"{i}.csv")
        assert list(synapse_set(store.table("synapses"))) == [("n9", "a", -400, 0, 0, 0, 0, 0)]


@pytest.mark.parametrize("threads", [1, 3])
def test_kernel_agrees_with_scipy_on_a_deep_tree(threads):
    rng = np.random.default_rng(0)
    points = rng.integers(-15_000, 15_000, (2, 60_000, 3)).astype(np.int32)
    pre, post = (
        TerminalSet(points[i], np.full(60_000, i, np.int32), np.arange(60_000), np.zeros(60_000, np.int32))
        for i in (0, 1)
    )
    partners = nearest(pre, post, Reach((400, 400, 400)), threads=threads)
    distances = cKDTree(points[0]).query(points[1])[0]
    assert ((partners >= 0) == (distances <= 400)).all()
    assert np.allclose(np.linalg.norm(points[0][partners] - points[1], axis=1)[partners >= 0], distances[partners >= 0])


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 16, 17, 129, 1500]))
def test_box_search_agrees_with_brute_force(seed, count):
    rng = np.random.default_rng(seed)
    low, asked = rng.integers(-50, 50, (count, 3)), rng.integers(-60, 50, (20, 3))
    high = low + rng.integers(0, 20, (count, 3))
    expected = np.argwhere(((low <= asked[:, None] + 15) & (high >= asked[:, None])).all(axis=2))
    assert sorted(map(list, zip(*overlaps(pack(low, high), asked, asked + 15), strict=True))) == expected.tolist()


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.lists(st.sampled_from([0, 1, 20, 40, 54, 62]), min_size=1, max_size=4))
def test_order_by_is_lexsort(seed, bits):
    rng = np.random.default_rng(seed)
    keys = [rng.choice(rng.integers(-(2**b), 2**b, 30), 500) + rng.integers(0, 2, 500) for b in bits]
    assert (order_by(*keys) == np.lexsort(keys[::-1])).all()
