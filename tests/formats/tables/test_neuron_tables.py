"""Neuron tables, alone and joined. All inputs but the marked ones are synthetic."""

import pandas as pd
import pytest
from support import DATA, needs_data
from table_samples import read_batches

from nanoatlas import InputError, InputWarning
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.neurons import read_neuron_tables
from nanoatlas.formats.tables.options import TableOptions


@pytest.fixture
def read(tmp_path):
    def read(*texts, findings=None, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return read_neuron_tables([Source.of(path) for path in paths], TableOptions(**options), findings)

    return read


def known(neuron_table):
    """Each neuron's values that are not null."""
    rows = neuron_table.table.to_pylist()
    return {row.pop("neuron_id"): {name: value for name, value in row.items() if value is not None} for row in rows}


def test_neuprint_neuron_table(read):
    table = read('bodyId,type,somaLocation,somaRadius\n5,KC,"[1, 2, 3]",100\n6,,,\n', units=parse_units("8nm"))
    soma = {"soma_x": 0.008, "soma_y": 0.016, "soma_z": 0.024, "soma_radius": 0.8}
    assert known(table) == {5: {"type": "KC"} | soma, 6: {}}


def test_tables_join_on_the_id_in_any_order(read):
    texts = ["root_id,side,nt.score\n2,left,0.5\n1,,1\n", "id,primary_type,side,nodes\n1,KC,right,7\nx,PN,,\n"]
    expected = {
        "1": {"type": "KC", "side": "right", "nt.score": 1.0, "source_nodes": 7},
        "2": {"side": "left", "nt.score": 0.5},
        "x": {"type": "PN"},
    }
    assert known(read(*texts)) == known(read(*texts[::-1])) == expected
    assert read(*texts, keep=("side",)).user_columns == ["side"]


def test_what_tables_disagree_on_is_unknown(read):
    with pytest.warns(InputWarning, match="disagree on side for the neuron '1'"):
        table = read("neuron_id,side,type\n1,left,KC\n", "neuron_id,side,type\n1,right,KC\n")
    assert known(table) == {1: {"type": "KC"}}


def test_a_repeated_id(read):
    with pytest.raises(InputError, match=":4: neuron id 'a' is on line 2 too"):
        read("neuron_id,type\na,KC\nb,KC\na,PN\n")
    findings = []
    assert known(read("neuron_id,type\na,KC\na,KC\n", findings=findings)) == {"a": {"type": "KC"}}
    assert [finding.code for finding in findings] == ["repeated-rows"]


def test_cave_lists_cell_bodies(read):
    findings = []
    text = "id,pt_root_id,cell_type,pt_position\n1,7,e,[1 2 3]\n2,7,e,[1 2 900]\n3,0,i,[1 2 3]\n4,0,i,[4 5 6]\n"
    assert known(read(text, units=parse_units("nm"), findings=findings)) == {7: {"type": "e"}}
    assert [finding.code for finding in findings] == ["several-somata"]


def test_neuprint_connections_give_types(read, tmp_path):
    header = "bodyId_pre,bodyId_post,type_pre,type_post,x,y,z\n"
    (tmp_path / "synapses.csv").write_text(header + "1,2,KC,PN,0,0,0\n2,3,PN,,0,0,0\n4,1,LN,KC,0,0,0\n")
    (batch,) = read_batches(tmp_path / "synapses.csv", "8nm")
    table = read("bodyId,type,side\n1,,left\n4,APL,\n").with_types([batch.neuron_types, None])
    assert known(table) == {1: {"type": "KC", "side": "left"}, 2: {"type": "PN"}, 4: {"type": "APL"}}
    assert not batch.columns.column_names


@needs_data
def test_codex_neuron_tables():
    paths = [DATA / "flywire-cells" / f"{name}.csv.gz" for name in ("neurons", "classification")]
    found = read_neuron_tables([Source.of(path) for path in paths], TableOptions()).table.to_pandas()
    neurons, classes = (pd.read_csv(path, keep_default_na=False, na_values=[""]) for path in paths)
    expected = neurons.merge(classes, how="outer").rename(columns={"root_id": "neuron_id"})
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False)
    descending = found[found["super_class"] == "descending"]
    assert (len(found), len(descending), (descending["side"] == "left").sum()) == (139_255, 1305, 647)
