"""What a store gives back to a script, and what it leaves for other programs. All neurons are synthetic."""

import json
import subprocess
import sys

import pytest

import nanoatlas
from nanoatlas import Neuron

LARGEST_EXACT_IN_JAVASCRIPT = 2**53


@pytest.fixture
def store(tmp_path):
    neurons = [Neuron(id, [[x, 0, 0], [x, 1, 0]], [-1, 0], space="FAFB") for x, id in enumerate(["1", "2", "12"])]
    return nanoatlas.build(neurons, tmp_path / "s.zarr")


def test_a_neuron_comes_back_alone_and_with_its_space(store):
    assert [(neuron.id, neuron.space) for neuron in store.read("12")] == [("12", "FAFB")]


def test_nodes_are_a_table(store):
    assert sorted(store.table("nodes")["neuron_id"]) == ["1", "1", "12", "12", "2", "2"]


def test_json_holds_no_number_that_javascript_would_round(store, tmp_path):
    numbers = []
    for path in (tmp_path / "s.zarr").rglob("zarr.json"):
        json.loads(path.read_bytes(), parse_int=lambda digits: numbers.append(abs(int(digits))))
    assert 0 < max(numbers) < LARGEST_EXACT_IN_JAVASCRIPT


def test_reading_a_store_leaves_the_threads_of_blosc_alone(store, tmp_path):
    script = (
        "import sys, zarr, numcodecs.blosc as blosc; blosc.use_threads = True; "
        "import nanoatlas; nanoatlas.open(sys.argv[1]).read(); assert blosc.use_threads is True"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "s.zarr"], check=True)
