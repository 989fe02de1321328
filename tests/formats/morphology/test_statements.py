"""What a file states is used, and what is repeated or passed over is named."""

import json
import subprocess
import sys
import warnings

import neuron_samples as s
import pytest
from support import DATA, needs_data

import nanoatlas
from nanoatlas.formats.morphology.batch import raise_or_skip_bad_files, read_batch
from nanoatlas.formats.morphology.discover import find_neuron_files

ELBOW = "1 0 0 0 0 0.5 -1\n2 0 100 0 0 0.5 1\n3 0 100 0 10 0.5 2\n"
CABLE_BY_HEADER = {
    'Meta: {"id": "5", "name": "None", "units": "[ 4  4 40] nanometer"}': 0.8,
    'Meta: {"units": ["4 nanometer", "4 nanometer", "40 nanometer"]}': 0.8,
    'Meta: {"units": "1 dimensionless"}': 110,
    "All positions and radii in nm\n# Voxel separation (x,y,z): 4.0, 4.0, 40.0": 0.11,
    "All positions and radii in \N{MICRO SIGN}m\n# Voxel separation (x,y,z): 0.5, 0.5, 2.0": 110,
    "Coordinates are in nanometres.": 0.11,
    "Exported by a tool; coordinates in nm (FAFB14)": 0.11,
    '{"unit": "mm", "dataset": "synthetic"}': 110_000,
    "UNITS = 4x4x40 nm": 0.8,
    "Spatial units: Angstroms": 0.011,
    "units: voxels\n# voxel size (nm): 4, 4, 40": 0.8,
    "coordinates in voxels of 8 nm": 0.88,
    "x,y,z,radius in nm": 0.11,
    "All values in nanometers": 0.11,
    "Synthetic tracing (units are nm)": 0.11,
    "n type x(nm) y(nm) z(nm) radius(nm) parent": 0.11,
    "id type x_mm y_mm z_mm r_mm parent": 110_000,
    "SCALE 1.0 1.0 1.0": 110,
    "Position: 3 mm from bregma": 110,
    "Position: 2.5 mm": 110,
    "The coordinates were in nm, and are now converted": 110,
    "X Y Z Radius Parent": 110,
}


def said(paths, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nanoatlas.read(paths, **options)
    return [str(warning.message) for warning in caught if warning.category is nanoatlas.InputWarning]


def saved(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(s.as_bytes(content))
    return folder


@pytest.mark.parametrize("header", CABLE_BY_HEADER)
def test_units_in_other_tools_words_are_applied_once(tmp_path, header):
    saved(tmp_path, {"a.swc": f"# {header}\n{ELBOW}"})
    assert said(tmp_path / "a.swc") == []
    nanoatlas.write(nanoatlas.read(tmp_path / "a.swc"), tmp_path / "b.swc")
    assert [neuron.cable_length for neuron in nanoatlas.read(tmp_path)] == [pytest.approx(CABLE_BY_HEADER[header])] * 2


@pytest.mark.parametrize(
    "header", ["All positions and radii in pixels", "SCALE 4 4 40", "Resolution: 4x4x40 nm", "From CATMAID, in nm"]
)
def test_a_header_that_leaves_the_units_open_gets_a_warning(tmp_path, header):
    saved(tmp_path, {"a.swc": f"# {header}\n{ELBOW}"})
    assert header in said(tmp_path)[0] and said(tmp_path, units="8nm") == []


@pytest.mark.parametrize(
    ("header", "cable", "radius"),
    [
        ("XYZ in nm; radius in um", 0.11, 0.5),
        ("units: 8nm\n# radius units: nm", 0.88, 0.0005),
        ("radii in nm", 110, 0.0005),
    ],
)
def test_radii_may_have_a_unit_of_their_own(tmp_path, header, cable, radius):
    saved(tmp_path, {"a.swc": f"# {header}\n{ELBOW}"})
    nanoatlas.write(nanoatlas.read(tmp_path / "a.swc"), tmp_path / "b.swc")
    for neuron in nanoatlas.read(tmp_path):
        assert (neuron.cable_length, neuron.radii[0]) == (pytest.approx(cable), radius)


def test_points_between_semicolons_may_separate_thousands(tmp_path):
    rows = "# v1.5\n1;1;950;86;950;10;-1\n2;3;56.514;86.400;990;{};1\n"
    saved(tmp_path, {"whole.swc": rows.format("10"), "fractions.swc": rows.format("0.5")})
    assert nanoatlas.read(tmp_path / "fractions.swc")[0].points[1].tolist() == [56.514, 86.4, 990]
    with pytest.raises(nanoatlas.InputError, match=r"whole\.swc:3: '56\.514' may hold a thousands separator"):
        nanoatlas.read(tmp_path / "whole.swc")


@pytest.mark.parametrize(("place", "is_far"), [((50, 3, 0), False), ((50_000, 3000, 0), True)])
def test_sites_of_a_file_that_lie_far_from_its_cable_get_a_warning(tmp_path, place, is_far):
    terminals = nanoatlas.Terminals([place], [True], nodes=[1])
    nanoatlas.write([nanoatlas.Neuron("a", [[0, 0, 0], [100, 0, 0]], [-1, 0], terminals=terminals)], tmp_path / "a.nn")
    assert ["far from its cable" in message for message in said(tmp_path)] == [True] * is_far


def test_a_file_of_ours_is_in_micrometres_whatever_its_notes_say(tmp_path):
    notes = '# All positions and radii in nm\n# Meta: {"units": "[4 4 40] nanometer"}\n'
    saved(tmp_path, {"a.swc": f"{notes}# COORDINATE : micrometers\n{ELBOW}"})
    assert nanoatlas.read(tmp_path)[0].cable_length == 110


def test_mouselight_neurons_with_different_axes_get_a_warning(tmp_path):
    old = "# Annotation Space:\t\tCCFv2.5 (ML legacy) Axes> Z: Anterior-Posterior; Y: Inferior-Superior; X:Left-Right\n"
    saved(
        tmp_path, {"new.json": json.dumps(s.MOUSELIGHT | {"annotationSpace": {"version": 3}}), "old.swc": old + s.SWC}
    )
    assert said(tmp_path / "new.json") == said(tmp_path / "old.swc") == []
    nanoatlas.write(nanoatlas.read(tmp_path), tmp_path / ".both.nn")
    assert "different axes" in said(tmp_path)[0] and "different axes" in said(tmp_path / ".both.nn")[0]

    findings = []
    assert next(read_batch(find_neuron_files(tmp_path / "new.json"), None, []))[0].points[1].tolist() == [0, 10, 0]
    list(read_batch(find_neuron_files(tmp_path / "new.json"), None, findings))
    with pytest.warns(nanoatlas.InputWarning, match="--atlas-axes xyz"):
        raise_or_skip_bad_files(findings, False, 1, atlas_axes="zyx")
    with warnings.catch_warnings(action="error"):
        raise_or_skip_bad_files(findings, False, 1, atlas_axes="xyz")


TREE = "((Dendrite) (0 3 0 1) (0 10 0 1) ((-3 14 0 1) | (6 18 0 1)))\n"
REPEATS = {
    "tree.asc": (TREE * 2, "50% of its cable repeats"),
    "branch.swc": (s.SWC + "5 2 6 18 0 0.5 2\n", "of its cable repeats"),
    "things.nml": (s.nml(s.thing(1) + s.thing(2)), "'things-2' seems a copy of 'things-1'"),
    "links.json": (json.dumps([s.COMPACT[0], [s.COMPACT[1][1]] * 2]), "1 of its 2 terminals repeat"),
}
SAME_ROW_TWICE = {
    "a.swc": s.SWC + "4 2 6 18 0 0.5 2\n",
    "a.json": json.dumps([s.COMPACT[0] + s.COMPACT[0][-1:]]),
    "a.csv": s.CATMAID_TABLE + s.CATMAID_TABLE.splitlines()[-1],
    "a.nml": s.nml(s.thing(1).replace("</nodes>", s.thing(1).splitlines()[3] + "</nodes>")),
}


@pytest.mark.parametrize("name", REPEATS)
def test_repeats_under_other_ids_are_kept_with_a_warning(tmp_path, name):
    content, words = REPEATS[name]
    (warning,) = said(saved(tmp_path, {name: content}))
    assert words in warning


@pytest.mark.parametrize("name", SAME_ROW_TWICE)
def test_a_node_that_is_listed_twice_is_refused_or_repaired(cli, tmp_path, name):
    saved(tmp_path, {name: SAME_ROW_TWICE[name]})
    assert "same values" in cli("convert", name, "-o", "b.nn", expect=1).err
    assert "[repaired: repeated-id]" in cli("convert", name, "-o", "b.nn", "--repair").out
    assert len(nanoatlas.read(tmp_path / "b.nn")[0].points) == 4


def test_a_copied_file_is_named_by_every_command(cli, tmp_path):
    saved(tmp_path, {"a.asc": s.ASC, "a (1).asc": s.ASC, "b.asc": s.ASC.replace("(6 18", "(6 19")})
    assert [(each.path[-5:], each.code) for each in nanoatlas.validate(tmp_path)] == [("a.asc", "repeated-file")]
    for command in (["info", "."], ["build", ".", "-o", "s.zarr"]):
        assert cli(*command).err.count("seems a copy of ./a (1).asc") == 1


def test_files_passed_over_are_counted_and_named(cli, tmp_path):
    unknown = {
        "b.am": "# AmiraMesh",
        "c.h5": "no",
        "d.json": '{"edges": [[0, 1]]}',
        "e.txt": s.SWC,
        "a.json": s.SAMPLES["compact.json"],
    }
    companions = {"README": "", "notes.txt": "synthetic", "sites.csv": "neuron_id,kind,x,y,z\n", "view.png": "\0"}
    saved(tmp_path, {"a.swc": s.SWC} | unknown | companions)
    for command in (["info", "."], ["build", ".", "-o", "s.zarr"]):
        assert cli(*command).err.count("passed over 5 files: b.am, c.h5, d.json, e.txt, a.json") == 1
    assert "passed-over" in [finding.code for finding in nanoatlas.validate(tmp_path)]


def test_a_node_table_in_a_folder_is_read_unless_it_repeats_the_files(tmp_path):
    saved(tmp_path, {"a.swc": s.SWC, "other.csv": s.CATMAID_TABLE})
    nanoatlas.write(nanoatlas.read(tmp_path / "a.swc"), tmp_path / "nodes.parquet")
    assert [neuron.id for neuron in nanoatlas.read(tmp_path)] == ["a", "12"]
    assert "1 file: nodes.parquet" in said(tmp_path)[0]


TOO_LARGE = {
    "x.swc": (s.SWC.replace("6 18", "1e16 18"), "below 1e15"),
    "x.asc": (s.ASC.replace("(6 18", "(1e16 18"), "below 1e15"),
    "x.xml": (s.MBF.replace('x="6"', 'x="1e16"'), "below 1e15"),
    "x.nts": (s.NTS.replace("6.0", "1e16"), "below 1e15"),
    "x.csv": (s.CATMAID_TABLE.replace("6000", "1e16"), "1e15"),
    "id.swc": (s.SWC.replace("\n4 2", f"\n{2**63} 2"), r"below 2\^63"),
    "id.nml": (s.nml(s.thing(1).replace('id="9"', f'id="{2**63}"')), r"below 2\^63"),
    "id.json": (json.dumps(s.COMPACT).replace("[9, 7,", f"[{2**63}, 7,"), r"below 2\^63"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_number_past_a_limit_is_refused_for_that_reason(tmp_path, name):
    content, limit = TOO_LARGE[name]
    with pytest.raises(nanoatlas.InputError, match=limit):
        nanoatlas.read(saved(tmp_path, {name: content}) / name)


def test_info_on_small_swc_files_loads_no_compiler_and_agrees_with_it(cli, tmp_path):
    three_points = "1 1 0 0 0 0 -1\n9 1 0 -5 0 0 1\n5 1 0 5 0 0 1\n720575940617774213 7 15 0 0 NA 1\n"
    saved(tmp_path, {"a.swc": s.SWC + s.FOOTER, "b.swc": three_points, "c.swc": "Title\n" + ELBOW.replace(" ", ",")})
    program = """
import atexit, sys
from nanoatlas.cli.main import main
atexit.register(lambda: print("loaded:", {"numba", "pandas", "scipy"} & set(sys.modules), file=sys.stderr))
main(["info", ".", "--json"])
"""
    fresh = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "loaded: set()" in fresh.stderr
    nanoatlas.read(tmp_path)  # from here on, this process uses the compiled loops
    assert json.loads(fresh.stdout) == cli("info", ".", "--json").json


@needs_data
@pytest.mark.parametrize(
    ("folder", "units"),
    [
        ("larva-l1", "nm"),
        ("larva-l3", "nm"),
        ("fly-lh", "nm"),
        ("mouselight", None),
        ("morphologies/navis-hemibrain", "8nm"),
        ("morphologies/fanc-catmaid", "nm"),
    ],
)
def test_published_sets_raise_no_false_alarm(folder, units):
    assert said(DATA / folder, units=units) == []
