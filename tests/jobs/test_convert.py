"""`convert` keeps traced partners, so that building its output gives the traced connectome."""

import inspect
import json
from collections import Counter

import neuron_samples as s
import numpy as np
import pandas as pd
import pytest
from support import POSITIONS, synapse_set

import nanoatlas
from nanoatlas.cli.commands.convert import convert as command
from nanoatlas.jobs.convert import convert

CELLS = ["1", "2", "3"]


def traced_synapses():
    """Synthetic synapses in nanometres. Each presynaptic site serves several partners, which lie anywhere."""
    rng = np.random.default_rng(0)
    sites = np.column_stack([rng.integers(1, 4, 12), rng.integers(9000, size=(12, 3))])
    connectors = rng.integers(12, size=40)
    table = pd.DataFrame(np.hstack([sites[connectors, 1:], rng.integers(9000, size=(40, 3))]), columns=POSITIONS)
    return table.assign(
        pre_neuron=sites[connectors, 0].astype(str), post_neuron=rng.choice(CELLS, 40), connector=900 + connectors
    )


def links(table, cell):
    """A cell's rows of CATMAID's compact format: node, connector, relation, x, y, z."""
    rows = []
    for relation, side in enumerate(["pre", "post"]):
        own = table[table[f"{side}_neuron"] == cell]
        positions = own[POSITIONS[3 * relation : 3 * relation + 3]].to_numpy().tolist()
        rows += [[7, connector, relation, *at] for connector, at in zip(own.connector.tolist(), positions, strict=True)]
    return rows


@pytest.mark.parametrize(("given_as", "format"), [("synapses", "nn"), ("connectors", "nn"), ("catmaid", "swc")])
def test_a_build_of_the_output_has_the_traced_connectome(tmp_path, given_as, format):
    table = traced_synapses()
    cells, tables = tmp_path / "cells", tmp_path / "tables"
    cells.mkdir()
    tables.mkdir()
    for cell in CELLS:
        own = links(table, cell)
        (cells / f"{cell}.json").write_text(json.dumps([s.COMPACT[0], own if given_as == "catmaid" else []]))
        if given_as == "connectors":
            pd.DataFrame(own, columns=["node_id", "connector_id", "type", *"xyz"]).to_csv(tables / f"{cell}.csv")
    if given_as == "synapses":
        table.drop(columns="connector").to_csv(tables / "synapses.csv", index=False)

    terminals = None if given_as == "catmaid" else tables
    assert convert(cells, tmp_path / "out", to=format, terminals=terminals, units="nm").neurons == 3
    pairs = Counter((pre, post) for pre, _, post, _ in s.partners(nanoatlas.read(tmp_path / "out")))
    assert pairs == Counter(zip(table.pre_neuron, table.post_neuron, strict=True))
    store = nanoatlas.build(tmp_path / "out", tmp_path / "s.zarr", pairing="given")
    assert synapse_set(store.table("synapses")) == synapse_set(table, to_nm=1)


def test_the_function_has_the_flags_of_the_command_and_spares_its_input(tmp_path):
    assert set(inspect.signature(convert).parameters) == set(inspect.signature(command).parameters)
    (tmp_path / "a.swc").write_text(s.SWC.replace("0.5 2", "0 2"))
    assert [made.code for made in convert(tmp_path, tmp_path / "b.nn", repair=True).repairs] == ["zero-radius"]
    with pytest.raises(nanoatlas.InputError, match="input"):
        convert(tmp_path / "a.swc", tmp_path / "a.swc", overwrite=True)
