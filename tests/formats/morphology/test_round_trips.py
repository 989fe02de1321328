"""Every format that is written gives back the same ids, and nN and SWC the same partners."""

import json
import re
from urllib.parse import unquote

import neuron_samples as s
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import random_tissue

import nanoatlas
from nanoatlas import Neuron, Terminals
from nanoatlas.formats.morphology.writers import WRITERS

AWKWARD = [
    "L2/3",
    "a:b",
    "NA",
    "none",
    "007",
    "7",
    "-1",
    "1.0",
    "1e+5",
    "=1+1",
    "'=a",
    " a ",
    'say "x", y;',
    "50%",
    "%2F",
]
AWKWARD += [
    ".",
    "..",
    "a.swc",
    "a.gz",
    "#1",
    "[x]",
    "a\tb",
    "a\nb",
    "µ神",
    "720575940617774213",
    str(2**64),
    "end_header",
]
TEXT = st.text(st.characters(exclude_categories=("Cs", "Cc")), min_size=1, max_size=12)


def ids_in_mesh(path):
    data = path.read_bytes()
    if path.suffix == ".ply":
        return [unquote(id.decode()) for id in re.findall(rb"comment neuron \d+ (.*)", data.split(b"end_header")[0])]
    return [node["name"] for node in json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])["nodes"]]


@pytest.mark.parametrize("format", WRITERS)
@settings(max_examples=8)
@example(ids=AWKWARD)
@given(ids=st.lists(st.sampled_from(AWKWARD) | TEXT, min_size=1, max_size=4, unique_by=str.casefold))
def test_neuron_ids_come_back_exactly(tmp_path_factory, format, ids):
    node_ids = [2**63 - 1, 0, 720575940617774213, 5]
    neurons = [Neuron(id, np.add(s.Y, n), s.PARENTS, node_ids=node_ids) for n, id in enumerate(ids)]
    path = tmp_path_factory.mktemp(format) / ("cells" if format in ("swc", "precomputed") else f"cells.{format}")
    nanoatlas.write(neurons, path, format=format)
    if format in ("ply", "glb"):
        assert ids_in_mesh(path) == ids
        return
    found = nanoatlas.read(path)
    assert {neuron.id: neuron.points.min() for neuron in found} == {id: n - 3 for n, id in enumerate(ids)}
    if format != "precomputed":  # which has no node ids
        assert {str(id) for neuron in found for id in neuron.node_ids} == set(map(str, node_ids))


def test_only_our_own_escapes_in_file_names_are_undone(tmp_path):
    (tmp_path / "L2%2F3.swc").write_text(s.SWC)
    nanoatlas.write(nanoatlas.read(tmp_path), tmp_path / "a%20b.swc")
    assert [neuron.id for neuron in nanoatlas.read(tmp_path)] == ["L2%2F3", "a%20b"]


@pytest.mark.parametrize("format", ["nn", "swc"])
@pytest.mark.parametrize("connectors", [[-1, 0, 5, 2**63 - 1], ["", *AWKWARD[:13]]], ids=["numbers", "text"])
def test_partners_survive(tmp_path, format, connectors):
    rng = np.random.default_rng(0)
    neurons = [neuron for neuron in random_tissue(3, neurons=10) if len(neuron.points) or neuron.soma]
    for neuron in neurons:
        neuron.terminals.connectors = Terminals(
            neuron.terminals.points, connectors=rng.choice(connectors, len(neuron.terminals))
        ).connectors
    nanoatlas.write(neurons, tmp_path / "cells", format=format)
    assert s.partners(nanoatlas.read(tmp_path / "cells")) == s.partners(neurons) != []


@pytest.mark.parametrize("format", ["nn", "swc"])
def test_terminals_without_connectors_get_none_and_are_written_as_before(tmp_path, format):
    def written(name, connectors):
        terminals = Terminals(s.Y[:2], [True, False], nodes=[0, 1], connectors=connectors)
        nanoatlas.write(Neuron("a", s.Y, s.PARENTS, terminals=terminals), tmp_path / name, format=format)
        return (tmp_path / name / f"a.{format}").read_text()

    assert written("none", None) == written("unknown", [-1, -1])
    assert not re.search("connectors|shared by partners", written("again", None))
    assert nanoatlas.read(tmp_path / "none")[0].terminals.connectors is None


def test_footers_of_other_tools_pair_by_connector(tmp_path):
    for name, rows in {
        "a": ["9 0 0 0 1 0", "9 0 0 0 1 0", "NA 0 1 0 1 0"],
        "b": ["9 0 9 0 2 1", "NA 0 1 0 1 1"],
    }.items():
        footer = "".join(f"# {row}\n" for row in ["start synapse", *rows, "end synapse"])
        (tmp_path / f"{name}.swc").write_text(s.SWC + footer)
    assert s.partners(nanoatlas.read(tmp_path)) == [["a", "1", "b", "2"]]


def test_stale_files_are_named_or_removed(tmp_path):
    neurons = [Neuron(id, np.add(s.Y, n), s.PARENTS) for n, id in enumerate(["alpha", "beta"])]
    for format in ("nn", "precomputed"):
        nanoatlas.write(neurons, tmp_path / format, format=format)
    with pytest.warns(nanoatlas.InputWarning, match=r"beta\.nn"):
        nanoatlas.write(neurons[:1], tmp_path / "nn", overwrite=True)
    nanoatlas.write(neurons[:1], tmp_path / "precomputed", format="precomputed", overwrite=True)
    assert [neuron.id for neuron in nanoatlas.read(tmp_path / "precomputed")] == ["alpha"]
