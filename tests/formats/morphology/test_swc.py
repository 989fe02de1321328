from decimal import Decimal

import morphio
import neuron_samples as s
import numpy as np
import pytest
from real_files import SWC_FILES
from support import DATA, needs_data, random_tissue, rows

import nanoatlas

CLEAN = "# µm\n1 1 0 0 0 5 -1\n2 3 0.5 10.25 0 1.5 1\n3 3 4 12 0 1 2\n4 2 0 -8 1e-3 0.25 1\n"


def nodes(path):
    """Every field of every node, digit for digit."""
    lines = (line.split("#")[0].split()[:7] for line in path.read_text("latin-1").splitlines())
    return sorted([Decimal(field) for field in line] for line in lines if line)


@needs_data
@pytest.mark.parametrize("name", SWC_FILES)
def test_real_files_are_read_right_and_lose_nothing_through_nn(cli, tmp_path, name):
    (expected,) = [row for row in rows(DATA / "morphologies" / "expected-swc.csv") if row["file"] == name]
    source = DATA / "morphologies" / name
    (neuron,) = nanoatlas.read(source)
    assert (len(neuron.points), (neuron.parents < 0).sum()) == (int(expected["nodes"]), int(expected["roots"]))
    assert neuron.cable_length == pytest.approx(float(expected["cable"]), abs=0.001)
    cli("convert", source, "-o", "a.nn")
    cli("convert", "a.nn", "-o", "a.swc")
    original = nodes(source)
    ids = {node[0] for node in original}
    assert nodes(tmp_path / "a.swc") == [[*node[:6], node[6] if node[6] in ids else -1] for node in original]


def test_changing_units_moves_the_decimal_point_and_invents_no_digit(cli, tmp_path):
    values = np.random.default_rng(0).uniform(-1e8, 1e8, (500, 4)).round(3)
    text = "".join(f"{i + 1} 3 {x} {y} {z} {abs(r)} {i or -1}\n" for i, (x, y, z, r) in enumerate(values))
    (tmp_path / "a.swc").write_text(text)
    cli("convert", "a.swc", "--units", "nm", "-o", "a.nn")
    cli("convert", "a.nn", "-o", "b.swc")
    assert nodes(tmp_path / "b.swc") == [[*n[:2], *(v / 1000 for v in n[2:6]), n[6]] for n in nodes(tmp_path / "a.swc")]
    assert "--units" in cli("info", "a.swc").err


def test_morphio_reads_what_is_written(tmp_path):
    (tmp_path / "a.swc").write_text(CLEAN)
    nanoatlas.write(nanoatlas.read(tmp_path / "a.swc"), tmp_path / "b.swc")
    assert np.array_equal(morphio.Morphology(tmp_path / "b.swc").points, morphio.Morphology(tmp_path / "a.swc").points)


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", " \r\n\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "commas": CLEAN.replace(" ", ",").encode(),
    "semicolons": CLEAN.replace(" ", ";").replace(".", ",").encode(),
    "decimal commas": CLEAN.replace(".", ",").encode(),
    "title": f"Cell 7\nid type x y z radius parent\n{CLEAN}".encode(),
    "float ids": CLEAN.replace("\n2 3", "\n2.000000 3.0").replace("1 2\n", "1 2.000000 # tip\n").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(tmp_path, way):
    (tmp_path / "a.swc").write_text(CLEAN)
    (tmp_path / "B.SWC").write_bytes(SAVED[way])
    clean, saved = nanoatlas.read([tmp_path / "a.swc", tmp_path / "B.SWC"])
    for field in ("points", "radii", "parents", "types", "node_ids"):
        assert np.array_equal(getattr(saved, field), getattr(clean, field))


def test_validate_lists_every_fault(tmp_path):
    (tmp_path / "a.swc").write_text(CLEAN + "4 3 0 0 0 1 1\n5 3 x 0 0 1 1\n6 3 0 0 0 1 9\n7 3 0 0 0 1 7\n8 3 0")
    found = [(finding.line, finding.code) for finding in nanoatlas.validate(tmp_path / "a.swc")]
    assert found == [(6, "repeated-id"), (7, "bad-number"), (8, "cut-short"), (9, "parent-loop"), (10, "cut-short")]


ODD = {
    "soma below the root": ("1 3 0 0 0 1 -1\n2 1 0 4 0 2 1\n3 2 0 8 0 1 2\n", [-1, 0, 1], (0, 4, 0)),
    "branching soma": ("1 1 0 0 0 1 -1\n2 1 3 0 0 1 1\n3 1 3 4 0 1 2\n4 1 6 0 0 1 2\n", [-1, 0, 1, 1], (3, 1, 0)),
    "19 decimals": ("1 1 0.1234567890123456789 0 0 1 -1\n", [-1], (0.1234567890123456789, 0, 0)),
    "ids from 0": ("0 1 0 0 0 1 -1\n1 3 0 1 0 NA 0\n", [-1, 0], (0, 0, 0)),
    "0 as no parent": ("2 3 0 1 0 1 1\n1 1 0 0 0 1 0\n", [1, -1], (0, 0, 0)),
    "own parent": ("1 1 0 0 0 1 1\n2 3 0 1 0 1 1\n", [-1, 0], (0, 0, 0)),
    "long ids": (
        "720575940617774213 1 0 0 0 1 -1\n720575940617774214 3 0 1 0 1 720575940617774213\n",
        [-1, 0],
        (0, 0, 0),
    ),
    "Horta": ("# OFFSET 100.5 200 300\n1 1 1 1 1 1 -1\n", [-1], (101.5, 201, 301)),
    "navis": ('# Meta: {"id": "7", "units": "8 nanometer"}\n1 1 1000 0 0 1 -1\n', [-1], (8, 0, 0)),
    "endless unit": (f'# Meta: {{"units": "{"1" * 10**5}!"}}\n1 1 1 0 0 1 -1\n', [-1], (1, 0, 0)),
    "quoted": ('"id","type","x","y","z","r","p"\n"1","1","2","0","0","1","-1"\n', [-1], (2, 0, 0)),
}


@pytest.mark.parametrize("way", ODD)
def test_dialects_are_read_and_written_again_unchanged(tmp_path, way):
    text, parents, center = ODD[way]
    (tmp_path / "a.swc").write_text(text)
    (neuron,) = nanoatlas.read(tmp_path / "a.swc")
    assert (neuron.parents.tolist(), neuron.soma.center) == (parents, center)
    nanoatlas.write(neuron, tmp_path / "a.swc", overwrite=True)
    s.assert_same(neuron, *nanoatlas.read(tmp_path / "a.swc"))


def test_a_chain_of_a_million_nodes_under_a_long_id(tmp_path):
    count, name = 10**6, "720575940617774213"
    (tmp_path / f"{name}.swc").write_text("".join(f"{i} 3 {i % 2} 0 0 1 {i - 1}\n" for i in range(count, 0, -1)))
    (neuron,) = nanoatlas.read(tmp_path)
    assert (neuron.id, neuron.cable_length, len(neuron.terminals)) == (name, count - 1, 1)


def test_the_footer_has_a_switch_which_a_stated_direction_overrules(cli, tmp_path):
    (tmp_path / "a.swc").write_text(s.SWC + s.FOOTER)
    assert "partners" in cli("convert", "a.swc", "--swap-prepost", "-o", "b.swc").err
    for swap in (False, True):
        sites = nanoatlas.read(tmp_path / "b.swc", swap_prepost=swap)[0].terminals
        assert (sites.ids.tolist(), sites.pre.tolist()) == (["51", "51-2", "52"], [False, False, True])


def test_a_footer_on_another_scale_goes_to_its_nodes(tmp_path):
    (tmp_path / "a.swc").write_text(s.SWC + "#start synapse\n# 1 6000 18000 0 4 0\n#end synapse\n")
    with pytest.warns(nanoatlas.InputWarning, match="other units"):
        assert nanoatlas.read(tmp_path / "a.swc")[0].terminals.points.tolist() == [[6, 18, 0]]


def test_synapses_survive_swc_and_do_not_trouble_morphio(tmp_path):
    for neuron in random_tissue(0, neurons=20):
        if len(neuron.points):
            nanoatlas.write(neuron, tmp_path / f"{neuron.id}.swc")
            s.assert_same(neuron, *nanoatlas.read(tmp_path / f"{neuron.id}.swc"))
    (tmp_path / "a.swc").write_text(CLEAN + s.FOOTER)
    nanoatlas.write(nanoatlas.read(tmp_path / "a.swc"), tmp_path / "b.swc")
    assert np.array_equal(morphio.Morphology(tmp_path / "b.swc").points, morphio.Morphology(tmp_path / "a.swc").points)


def test_a_note_cannot_change_how_the_file_is_read(tmp_path):
    notes = ("OFFSET 1 2 3", "units: nm", "start synapse", "two\n1 2 3 4 5 6 7")
    nanoatlas.write(nanoatlas.Neuron("a", [[1, 2, 3]], notes=notes), tmp_path / "a.swc")
    (neuron,) = nanoatlas.read(tmp_path / "a.swc")
    assert (neuron.points.tolist(), len(neuron.notes)) == ([[1, 2, 3]], 5)


def test_a_warning_names_the_line_that_called(tmp_path):
    (path := tmp_path / "a.swc").write_text("1 1 0 0 0 1 -1\n2 3 0 0 1 1 9\n")
    with pytest.warns(nanoatlas.InputWarning, match="parent 9") as caught:
        nanoatlas.read(path)
    assert caught[0].filename == __file__
