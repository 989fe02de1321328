"""`model`, `simulate` and `reproduce` as users call them. The reproductions are smaller than the papers'."""

from pathlib import Path

import numpy as np
import pytest
from pandas import DataFrame
from support import DATA, build_from, needs_data, random_tissue, rows

import nanoatlas
from nanoatlas.cli.network_options import show
from nanoatlas.networks import Network, reproduce, simulate
from nanoatlas.networks.papers import arvin, chadderdon, checks, statistics
from nanoatlas.networks.wiring import structure

SHORT = {
    "kuramoto": ("--set", "duration=5"),
    "stability": ("--set", "duration=1", "--runs", 1),
    "bak-sneppen": ("--set", "firings=2000"),
    "spiking": ("--set", "duration=50"),
    "threshold": (),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    build_from(random_tissue(1, cells=5), folder)
    return folder / "0" / "store.zarr"


def test_model_writes_the_same_links_for_the_same_seed(cli):
    for name, seed in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        cli("model", "fuzzy", "--set", "p=0.5", "--set", "r=0.0864", "--seed", seed, "-o", name)
    assert rows("a.csv") == rows("b.csv") != rows("c.csv") and list(rows("a.csv")[0]) == ["pre", "post"]
    assert "exists" in cli("model", "ring", "-o", "a.csv", expect=1).err
    on_file, on_model = (
        cli("simulate", "kuramoto", *source, "--seed", 1, "--set", "duration=2", "--json").json["synchrony"]
        for source in (["a.csv"], ["--model", "fuzzy", "--set", "r=0.0864"])
    )
    assert on_file == on_model


def test_a_fit_of_an_svoi_sets_measures_side_by_side(cli, store):
    found = cli("model", "fit", store, "--cube", "0,0,0,5", "--runs", 2, "--json", "-o", "fit").json
    table = {row["measure"]: row for row in found["measures"]}
    assert table["links"]["measured"] == table["links"]["random"] == nanoatlas.open(store).info()["circuits"]
    assert table["wiring_length"]["gaussian"] > 0 and Path("fit/spectrum.png").is_file()
    assert "holds no neurons" in cli("model", "fit", store, "--ball", "900,0,0,1", expect=1).err


@pytest.mark.parametrize("name", SHORT)
def test_dynamics_are_defined_without_links_and_in_pieces(cli, name):
    Path("nodes.csv").write_text("neuron_id,type\na,$x^$\nb,basket\nc,\nd,pyramidal\n")
    Path("none.csv").write_text("pre,post\n")
    Path("pieces.csv").write_text("My wiring\nPre;Post;Synapses\na;b;60\n\nc;d;2\nd;d;1\n")
    assert "no links" in cli("simulate", name, "none.csv", "--nodes", "nodes.csv", *SHORT[name]).err
    outcome = cli("simulate", name, "pieces.csv", "--nodes", "nodes.csv", *SHORT[name], "-o", "out")
    assert ("$x^$, none" in outcome.err) == (name != "bak-sneppen") and list(Path("out").glob("*.png"))
    assert "holds no neurons" in cli("simulate", name, "none.csv", expect=1).err


def test_an_svoi_picks_the_cells_to_stimulate(cli, store):
    inside = nanoatlas.open(store).query(nanoatlas.Ball((0, 0, 0), 0.2)).neurons
    found = cli("simulate", "spiking", store, "--stimulate", "ball:0,0,0,200nm", "--json").json
    assert 0 < found["stimulated"] == len(inside) < 7
    slab = ("--model", "motor-cortex", "--set", "duration=1", "--json", "--stimulate")
    by_depth, by_name = (cli("simulate", "spiking", *slab, which).json for which in ("box:-1,-1,1059,1,1,2000", "l6"))
    assert by_depth["stimulated"] == by_name["stimulated"] == 256


def test_a_sweep_of_long_links_raises_synchrony():
    settings = {"nodes": 200, "h": 4, "duration": 30}
    outcome = simulate("kuramoto", model="ring", settings=settings, sweep={"u": "0.001:1:2:log"}, runs=3)
    low, high = outcome.tables["sweep"]["synchrony"]
    assert low < 0.3 and high == pytest.approx(0.91, abs=0.03) and outcome.tables["runs"]["synchrony"].nunique() == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("model fuzy", "did you mean fuzzy"),
        ("model fuzzy --set p=2", "p takes a number from 0 to 1"),
        ("model fuzzy --set p=nan", "p takes a number"),
        ("model fuzzy --set p", "equals sign"),
        ("model fuzzy --set sigma=1", "no setting 'sigma'"),
        ("model fuzzy --set nodes=1000 --set positions=lattice", "961 or 1024"),
        ("model fuzzy --set nodes=5", "too few"),
        ("model ring --set nodes=1e6 --set h=1000", "the limit is"),
        ("model ring -o links.txt", "end its name in"),
        ("model fit", "give the store"),
        ("simulate kuramoto", "--model NAME"),
        ("simulate kuramoto --model ring --sweep u=0:1:5:log", "above zero"),
        ("simulate kuramoto --model ring --sweep u=0:1:1000 --runs 1000", "the limit is"),
        ("simulate kuramoto --model ring --stimulate 1", "take a stimulus"),
        ("simulate bak-sneppen --model ring --set nodes=1", "none is left to fire"),
        ("simulate spiking --model motor-cortex --stimulate L4", "there are E2, E6"),
        ("simulate spiking --model motor-cortex --cut SPI:E2", "has no links"),
        ("simulate spiking --model motor-cortex --cell E2=glial", "no class 'glial'"),
        ("simulate spiking --model motor-cortex --set synapse=1", "does not apply"),
        ("reproduce nothing", "use spatial"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(cli, call, message):
    assert message in cli(*call.split(), expect=2).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("left,right\n1,2\n", "pre and post"),
        ("pre,post,weight\n1,2,many\n", "links.csv:2: weight 'many'"),
        ("pre,post,weight_mv,delay_ms\n1,2,3,0\n", "links.csv:2: delay_ms '0'"),
        ("pre,post,weight_mv,delay_ms\n1,2,3,1\n1,2,3,2\n", "links.csv:3: has the link from '1' to '2' twice"),
    ],
)
def test_a_bad_table_of_links_is_refused_with_its_line(cli, text, message):
    Path("links.csv").write_text(text)
    assert message in cli("simulate", "kuramoto", "links.csv", expect=1).err


@needs_data
def test_all_three_dynamics_run_on_a_traced_larva(cli):
    larva = DATA / "larva-l3"
    tables = ("--terminals", larva / "terminals.csv", "--neurons", larva / "neurons.csv")
    cli("build", larva / "swc", *tables, "--units", "nm", "-o", "l3.zarr")
    assert cli("simulate", "kuramoto", "l3.zarr", "--set", "start=1", "--json").json["synchrony"] > 0.7
    assert cli("simulate", "bak-sneppen", "l3.zarr", "--json").json["size_exponent"] > 1
    spiking = cli("simulate", "spiking", "l3.zarr", "--stimulate", "ddaC", "--json").json
    assert spiking["spikes"] > spiking["stimulated"] == 2


def verdicts(outcome):
    return dict(outcome.tables["checks"][["quantity", "verdict"]].values)


def test_the_co_evolving_network_reaches_its_plateau(cli):
    found = cli("reproduce", "co-evolving", "--set", "nodes=200", "--set", "firings=20000", "--json").json
    agreed = {row["quantity"] for row in found["checks"] if row["verdict"] == "agrees"}
    assert {"branching parameter", "excitatory links per node", "soonest return, refractory 1 to 6"} <= agreed
    assert not found["full_size"]


def test_the_motor_cortex_has_its_hubs_rates_and_rhythm(monkeypatch):
    monkeypatch.setattr(chadderdon, "_threshold", lambda *_: 50)  # too slow here; the experiments search as well
    found = verdicts(reproduce("motor-cortex", {"graphs": 1, "runs": 1, "duration": 400}))
    kinds = ("betweenness", "strength", "rate of E", "L5 rhythm, Hz", "rate of STR")
    assert {verdict for name, verdict in found.items() if name.startswith(kinds)} == {"agrees"}
    assert found["STR and I5 alone"] == "agrees post hoc"


def test_the_spatial_families_have_the_degrees_of_table_1(monkeypatch):
    monkeypatch.setattr(structure, "DENSE_NODES", 100)
    monkeypatch.setattr(structure, "LEADING", 2)
    found = verdicts(reproduce("spatial", {"graphs": 1}))
    assert [name for name, verdict in found.items() if "degree, fuzzy lattice" in name and verdict != "agrees"] == [
        "mean degree, fuzzy lattice, p = 0.8"  # 12 x 0.8 is not the table's 10.2
    ]
    assert found["C, L, D, rho: fuzzy lattice, p = 1"] == "agrees"


def test_the_ring_is_reproduced_small_and_says_how_strong_its_evidence_is(capsys):
    outcome = reproduce("ring", {"graphs": 1, "runs": 4, "map-runs": 1, "nodes": 150})
    omega = outcome.tables["omega"].pivot_table("omega", "h", "g")
    synchrony = outcome.tables["synchrony"].pivot_table("synchrony", "h", "g")
    # Long links turn a lattice into a random graph, and bring the oscillators together.
    assert omega.loc[10].iloc[0] < -0.7 and omega.loc[10].iloc[-1] > 0.5
    assert synchrony.loc[5].iloc[0] < 0.3 and synchrony.iloc[:, -1].tolist() == pytest.approx([0.91] * 3, abs=0.03)
    table = outcome.tables["checks"].set_index("quantity")
    assert set(table.verdict.filter(like="predictive power")) <= {"agrees post hoc", "differs"}
    assert set(table.source.filter(like="g = 0.06")) == {"unpublished trial"}
    show(outcome, None, overwrite=False, json=False)
    printed = capsys.readouterr().out
    assert "no independent evidence" in printed and "which was tried first" in printed


def test_a_method_chosen_afterwards_has_its_own_verdict():
    hit, miss = (checks.post_hoc(checks.near("x", checks.PUBLISHED, 1, value, 0.1)) for value in (1.05, 2))
    assert (hit.verdict, miss.verdict) == ("agrees post hoc", "differs")
    assert "chosen after" in checks.remarks_on(DataFrame([hit]))[0] and not checks.remarks_on(DataFrame([miss]))


def test_an_outcome_shows_its_numbers_in_a_notebook_and_keeps_names_as_text():
    pair = Network.from_links([0], [1], ["a", "b"], weights=[60], types=["<b>bold</b>", "pv"])
    page = simulate("spiking", pair, stimulate="a", settings={"duration": 20})._repr_html_()
    assert "&lt;b&gt;bold&lt;/b&gt;" in page and "<b>bold" not in page
    assert "last_spike_ms" in page and "raster" in page


def test_omega_of_single_rings_is_the_authors():
    (c, length), (_, random) = (arvin.ring_measures(1000, 10, u, [0]) for u in (0.081113, 1))
    assert random / length - c / (2 / 3) == pytest.approx(-0.100, abs=0.04)


def test_dominance_and_predictive_power_of_planted_relations():
    rng = np.random.default_rng(0)
    a, b, g = rng.normal(size=4000), rng.normal(size=4000), np.repeat(np.geomspace(0.01, 100, 10), 400)
    table = DataFrame({"a": a, "b": b, "y": 2 * a + b})
    assert statistics.dominance(table, "y", ["a", "b"]) == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.02)
    assert [statistics.predictive_power(g, y, rng) for y in (g, a)] == pytest.approx([1, 0], abs=0.01)
    assert list(statistics.fit_sigmoid(g, 0.9 - 0.7 / (1 + (g / 2) ** 3)).values()) == pytest.approx(
        [0.2, 3, 2, 0.9], rel=1e-3
    )
