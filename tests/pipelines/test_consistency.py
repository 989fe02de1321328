"""Inputs that contradict each other, in `build` and in `convert`. All inputs but the marked ones are synthetic."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from support import DATA, needs_data

from nanoatlas import InputWarning
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Source, find_sources
from nanoatlas.formats.morphology.api import read
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.reader import TABLE_SUFFIXES
from nanoatlas.pipelines.consistency import Tally, check_repeated_files, check_tallies
from nanoatlas.pipelines.table_join import TableJoin

SWC = "# units: nm\n1 1 400000 200000 80000 2000 -1\n2 3 400000 210000 80000 100 1\n"
SITES = "neuron_id,kind,x,y,z\n"
SYNAPSES = "pre_neuron,post_neuron,x,y,z\n"
SIGNS = ("far from", "denser than", "the typical", "match no neuron", "repeat", "same content")


@pytest.fixture(params=["build", "convert"])
def said(request, cli):
    """Run a command on files, each given by its name and text, and return its warnings."""

    def run(files, *flags):
        for name, text in files.items():
            Path(name).write_text(text)
        output = "out.zarr" if request.param == "build" else "out.nn"
        return " ".join(cli(request.param, *flags, "-o", output, "--overwrite").err.split())

    return run


@pytest.mark.parametrize(
    ("position", "units", "words"),
    [
        ("400100,205000,80000", "um", "1,000 times too large: if the table is in nm"),
        ("400.1,205,80", "nm", "1,000 times too small: if the table is in um"),
        ("100025,51250,2000", "nm", "4, 4 and 40 times too small along x, y and z: if the table is in 4,4,40nm"),
        ("430000,205000,80000", "nm", "their scales agree"),
    ],
)
def test_sites_far_from_their_cable(said, position, units, words):
    files = {"a.swc": SWC, "t.csv": f"{SITES}a,pre,{position}\n"}
    message = said(files, "a.swc", "--terminals", "t.csv", "--table-units", units)
    assert "1 sites lie far from their neuron's cable" in message
    assert words in message


def test_a_site_beside_the_middle_of_a_long_link_is_near(said):
    files = {"a.swc": "1 1 0 0 0 1 -1\n2 3 500 0 0 1 1\n", "t.csv": f"{SITES}a,pre,250,1,0\n"}
    assert "far from" not in said(files, "a.swc", "--terminals", "t.csv")


def test_units_that_are_too_small(said):
    points = np.random.default_rng(0).uniform(0, 300, (200, 3)).round(2)
    files = {"t.csv": SITES + "".join(f"n{row % 9},pre,{x},{y},{z}\n" for row, (x, y, z) in enumerate(points))}
    assert "denser than any tissue" in said(files, "--terminals", "t.csv", "--units", "nm")
    assert "denser than any tissue" not in said(files, "--terminals", "t.csv")


def test_sizes_that_no_tissue_has(said):
    files = {
        "t.csv": "neuron_id,kind,x,y,z,diameter\na,pre,1,2,3,700\n",
        "n.csv": "neuron_id,soma_x,soma_y,soma_z,soma_radius\na,1,2,3,6000\n",
    }
    message = said(files, "--terminals", "t.csv", "--neurons", "n.csv")
    assert "t.csv: the typical diameter of a terminal is 700 um, so the units are probably too large" in message
    assert "n.csv: the typical radius of a soma is 6 mm" in message


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("7,basket\n", "n.csv:2: 1 of 1 rows of the neuron table match no neuron, such as '7'"),
        ("7,basket\n", "there is a neuron '007'"),
        ("007,basket\n8,basket\n", "n.csv:3: 1 of 2 rows"),
        ("007,basket\n8,basket\n9,basket\n", None),  # a catalogue
    ],
)
def test_neuron_table_rows_that_match_nothing(said, rows, words):
    message = said({"007.swc": SWC, "n.csv": "neuron_id,type\n" + rows}, "007.swc", "--neurons", "n.csv")
    assert words in message if words else "match no neuron" not in message


def test_repeated_rows_and_files(said):
    rows = "a,pre,0,0,0\nb,post,.1,0,0\n"
    assert "2 of 4 sites repeat" in said({"dup.csv": SITES + rows * 2}, "--terminals", "dup.csv")
    assert "2 of 4 sites repeat" in said({"one.csv": SITES + rows, "one2.csv": SITES + rows}, "--terminals", "one*.csv")
    assert "both positions are repeated in 1 row," in said(
        {"s.csv": SYNAPSES + "a,b,1,2,3\n" * 2}, "--terminals", "s.csv"
    )


def test_a_few_twins_are_no_alarm(said):
    rows = "".join(f"a,post,{x},0,0\n" for x in [*range(40), 7])
    assert "repeat" not in said({"t.csv": SITES + rows}, "--terminals", "t.csv")


def test_files_with_the_same_content():
    with pytest.warns(InputWarning, match="b.csv: has the same content as a.csv"):
        check_repeated_files(["b.csv", "c.csv", "a.csv"], ["1", "2", "1"])


def test_the_outcome_does_not_depend_on_how_neurons_are_shared_among_tasks():
    rng = np.random.default_rng(0)
    nodes = rng.integers(300_000, 305_000, (40, 2, 3))
    sites = nodes * np.where(np.arange(40) % 3, 1, 8)[:, None, None]
    messages = set()
    for task_count in (1, 3, 40):
        tallies = []
        for neurons in np.array_split(rng.permutation(40), task_count):
            rows = np.arange(2 * len(neurons))
            owner = neurons.repeat(2)
            parents = np.where(rows % 2, rows - 1, -1)
            tally = Tally()
            tally.compare_with_cable(
                owner, nodes[neurons].reshape(-1, 3), parents, owner, sites[neurons].reshape(-1, 3), rows
            )
            tallies.append(tally)
        with pytest.warns(InputWarning, match="28 sites .* in 14 of 40 neurons; .* 8 times too large") as caught:
            check_tallies(tallies, ["t.csv"], TableOptions(parse_units("8nm")))
        messages.add(str(caught[0].message))
    assert len(messages) == 1


REAL_SETS = {  # neuron files, site or synapse tables, neuron table, units
    "larva-l1": ("swc", "terminals.csv", "neurons.csv", "nm"),
    "larva-l3": ("swc", "terminals.csv", "neurons.csv", "nm"),
    "mouse-cerebellum": (None, "terminals.csv", None, "nm"),
    "mouse-cortex": (None, "soma_subgraph_synapses_spines_v185.csv", "soma_valence_v185.csv", "4,4,40nm"),
    "fly-pb": (None, "terminals.csv", None, "nm"),
    "fly-lh": ("swc", "terminals.csv", "neurons.csv", "nm"),
    "microns-cell": ("swc", "as-published/*.feather", None, "nm"),
    "morphologies/navis-hemibrain": ("*.swc", "*.csv", None, "8nm"),
}


@needs_data
@pytest.mark.parametrize("name", REAL_SETS)
def test_real_data_raises_no_false_alarm(cli, name):
    files, tables, neuron_table, units = REAL_SETS[name]
    folder = DATA / name
    flags = ["--terminals", folder / tables, "--units", units]
    flags += [folder / files] if files else []
    flags += ["--neurons", folder / neuron_table] if neuron_table else []
    message = " ".join(cli("build", *flags, "-o", "s").err.split())
    assert not [sign for sign in SIGNS if sign in message]


@needs_data
def test_real_data_in_the_wrong_units_does_raise_the_alarm():
    folder = DATA / "larva-l1"
    tables = find_sources(folder / "terminals.csv", TABLE_SUFFIXES)
    for units, expected in (("nm", 0), ("4,4,40nm", 1)):
        join = TableJoin(tables, [Source.of(folder / "neurons.csv")], TableOptions(parse_units(units)))
        with warnings.catch_warnings(record=True, action="always") as caught, join:
            for neuron in read(folder / "swc", units="nm"):
                join.complete(neuron)
            assert not list(join.remaining(have_files=True))
        assert sum("4, 4 and 40 times too large" in str(warning.message) for warning in caught) == expected
