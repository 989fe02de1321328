"""Tables of links without positions, as tools publish them. All inputs are synthetic."""

import pytest

import nanoatlas
from nanoatlas import InputError, InputWarning
from nanoatlas.formats.tables.links import is_link_table, read_link_table

TABLES = {
    "codex": (
        "pre_root_id,post_root_id,neuropil,syn_count,nt_type\n1,2,AL_L,5,ACH\n1,2,LH_L,7,\n",
        {"pre": [1, 1], "post": [2, 2], "synapses": [5, 7], "neuropil": ["AL_L", "LH_L"], "nt_type": ["ACH", None]},
    ),
    "neuprint": (
        ",bodyId_pre,bodyId_post,weight,type_pre,type_post\n0,1,2,9,KC,\n",
        {"pre": [1], "post": [2], "synapses": [9], "pre_type": ["KC"], "post_type": [None]},
    ),
    "cave": ("pre_pt_root_id,post_pt_root_id,n_syn\n1,2,3.0\n", {"pre": [1], "post": [2], "synapses": [3]}),
    "weights": ("source\ttarget\tweight\nNA\t2\t-0.5\n", {"pre": ["NA"], "post": ["2"], "synapses": [-0.5]}),
    "edges": ("# a graph\n1 2\n2 3\n", {"pre": [1, 2], "post": [2, 3], "synapses": [1, 1]}),
    "positions": (
        "pre,post,x,y,z,weight\na,b,1,2,3,8\n",
        {"pre": ["a"], "post": ["b"], "synapses": [1], "weight": [8]},
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_other_tools_tables(tmp_path, name):
    text, expected = TABLES[name]
    (tmp_path / "links.csv").write_text(text)
    assert is_link_table(tmp_path / "links.csv")
    assert read_link_table(tmp_path / "links.csv").table.to_pydict() == expected


def test_rows_without_a_partner_are_left_out(tmp_path):
    (tmp_path / "links.csv").write_text("pre_root_id,post_root_id,syn_count\n1,0,3\n1,NA,4\n1,2,5\n,2,6\n")
    with pytest.warns(InputWarning, match=":2: left out 3 rows with a neuron on one side"):
        links = read_link_table(tmp_path / "links.csv")
    assert (links.table.to_pydict(), links.lines.tolist()) == ({"pre": [1], "post": [2], "synapses": [5]}, [4])


def test_columns_of_any_name_and_bad_counts(tmp_path):
    (tmp_path / "links.csv").write_text("sender,receiver,n\na,b,2\na,c,-1\n")
    with pytest.raises(InputError, match=":3: n '-1' is negative"):
        read_link_table(tmp_path / "links.csv", "pre_neuron=sender,post_neuron=receiver,synapses=n")


def test_other_files_are_no_link_tables(tmp_path):
    files = {
        "n.swc": b"# converted from a to b, ok\n1 1 0 0 0 1 -1\n",
        "nodes.csv": b"node_id,parent_id,x,y,z\n1,-1,0,0,0\n",
        "b.bin": b"\0\1\2",
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert not any(is_link_table(tmp_path / name) for name in [*files, ".", "absent.csv"])


def test_build_points_to_the_commands_that_take_links(cli, tmp_path):
    (tmp_path / "links.csv").write_text(TABLES["codex"][0])
    assert "partners, matrix, paths and analyze" in cli("build", "--terminals", "links.csv", "-o", "s", expect=1).err
    assert not nanoatlas.validate("links.csv")
