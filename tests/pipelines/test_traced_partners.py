"""Every source of connector ids gives exactly the traced connectome. The tissue is synthetic, in nanometres."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nanoatlas

NEURONS = ("11", "12", "13", "14")
LINK_COLUMNS = ["node_id", "connector_id", "type", "x", "y", "z"]
NODES = [(node, node - 1 or None, 1000 * node) for node in range(1, 6)]  # id, parent and x


def traced():
    """Links to connectors that lie so close together that the nearest site is often not the partner."""
    rng = np.random.default_rng(0)
    links = []
    connectome = Counter()
    for connector in range(900, 940):
        pre, *posts = rng.permutation(NEURONS)[: rng.integers(1, 5)].tolist()
        node = int(rng.integers(1, 6))
        links.append([pre, node, connector, 0, 1000 * node, connector, 0])
        links += [[post, node, connector, 1, 1000 * node, connector, 0] for post in posts]
        connectome.update((pre, post) for post in posts)
    return pd.DataFrame(links, columns=["neuron", *LINK_COLUMNS]), connectome


def links_of(links, neuron):
    return links.loc[links["neuron"] == neuron, LINK_COLUMNS].to_numpy().tolist()


def save_compact(links):
    for shift, neuron in enumerate(NEURONS):
        nodes = [[id, parent, 1, x, shift, 0, -1, 5] for id, parent, x in NODES]
        Path(f"{neuron}.json").write_text(json.dumps([nodes, links_of(links, neuron), {}]))
    return ["*.json"]


def save_footers(links):
    for shift, neuron in enumerate(NEURONS):
        lines = [f"{id} 0 {x} {shift} 0 -1 {parent or -1}" for id, parent, x in NODES]
        lines.append("#start synapse")
        lines += [f"#{id} {x} {y} {z} {node} {kind} NA NA NA" for node, id, kind, x, y, z in links_of(links, neuron)]
        lines.append("#end synapse\n")
        Path(f"{neuron}.swc").write_text("\n".join(lines))
    return ["*.swc", "--units", "nm"]


def save_navis_table(links):
    links.to_csv("connectors.csv")
    return ["--terminals", "connectors.csv", "--units", "nm"]


def save_table_for_each_neuron(links):
    for neuron, rows in links.groupby("neuron"):
        rows[LINK_COLUMNS].to_parquet(f"{neuron}.parquet")
    return ["--terminals", "*.parquet", "--units", "nm"]


def connectome_of(store):
    synapses = nanoatlas.open(store).table("synapses")
    return Counter(zip(synapses["pre_neuron"], synapses["post_neuron"], strict=True))


@pytest.mark.parametrize("save", [save_compact, save_footers, save_navis_table, save_table_for_each_neuron])
def test_given_is_the_traced_connectome_also_after_nn(cli, save):
    links, connectome = traced()
    inputs = save(links)
    cli("build", *inputs, "--pairing", "given", "-o", "direct")
    cli("convert", *inputs, "-o", "converted.nn")
    cli("export", "direct", "neurons", "-o", "exported.nn")
    for name in ("converted", "exported"):
        cli("build", f"{name}.nn", "--pairing", "given", "-o", name)
    assert [connectome_of(store) for store in ("direct", "converted", "exported")] == [connectome] * 3


def test_the_default_rule_says_how_many_known_partners_it_kept(cli):
    rows = ["a,pre,1,0", "b,post,1,100", "a,pre,2,5000", "b,post,2,5300", "c,pre,3,5350"]  # c is nearer than a
    Path("sites.csv").write_text("neuron_id,kind,connector_id,x,y,z\n" + "".join(f"{row},0,0\n" for row in rows))
    summary = cli("build", "--terminals", "sites.csv", "--units", "nm", "-o", "s").out
    assert "kept 1 of the 2 pairs" in summary and "--pairing given" in summary


def test_sites_of_different_connectors_are_no_partners(cli):
    links = pd.DataFrame([["11", 1, 900, 0, 1000, 100, 0], ["12", 1, 901, 1, 1000, 350, 0]])
    inputs = save_compact(links.set_axis(["neuron", *LINK_COLUMNS], axis=1))
    assert cli("build", *inputs, "--pairing", "given", "--json", "-o", "given").json["synapses"] == 0
    by_distance = cli("build", *inputs, "-o", "near")
    assert "--pairing given" in by_distance.out + by_distance.err
