import neuron_samples as s
import numpy as np
import pytest

import nanoatlas

CHAIN = "".join(f"{i} 3 {i} 0 0 1 {i - 1 or -1}\n" for i in range(1, 9))
WARNINGS = {
    "zero-radius": s.SWC.replace("0.5 2", "0 2"),
    "fragments": s.SWC + "5 3 9 9 9 1 -1\n",
    "jump": CHAIN + "9 3 900 0 0 1 8\n",
    "implausible-units": s.SWC.replace("10", "10000").replace("14", "14000").replace("18", "28000"),
    "negative-type": s.SWC.replace("4 2", "4 -2"),
    "repeated-point": s.SWC + "5 2 6 18 0 0.5 4\n",
    "several-somata": s.SWC.replace("4 2", "4 1"),
    "soma-not-root": CHAIN.replace("4 3 4", "4 1 4"),
}
BROKEN = """1 3 0 0 0 1 -1
2 1 0 5 0 3 1
3 -7 0 10 0 1 2
3 -7 0 10 0 1 2
4 3 0 NA 0 1 3
5 3 0 20 0 0 4
6 3 0 20 0 1 5
7 3 0 25 0 1 6
8 3 9 9 9 1 8
9 3 8 8 8 1 77
10 3 7 7 7 1 11
11 3 6 6 6 1 10
"""


def folder(tmp_path, **files):
    (tmp_path / "in").mkdir()
    for name, text in files.items():
        (tmp_path / "in" / f"{name}.swc").write_text(text)


@pytest.mark.parametrize("code", WARNINGS)
def test_warnings_fail_only_when_strict(cli, tmp_path, code):
    folder(tmp_path, odd=WARNINGS[code], sound=s.SWC)
    report = cli("validate", "in", "--json").json
    assert [(each["severity"], each["code"]) for each in report["findings"]] == [("warning", code)]
    assert report["valid"] and not cli("validate", "in", "--json", "--strict", expect=1).json["valid"]
    cli("validate", "in/sound.swc", "--strict")


def test_a_missing_path_or_a_bad_archive_hides_nothing(cli, tmp_path):
    folder(tmp_path, bad=s.SWC + "5 3\n", good=s.SWC)
    (tmp_path / "in" / "cut.zip").write_bytes(s.SAMPLES["folder.zip"][:-30])
    (tmp_path / "in" / "sites.csv").write_text("neuron_id,kind,x,y,z\ngood,pre,1,x,3\n")
    (tmp_path / "in" / "budget.csv").write_text("month,cost\n1,2\n")
    report = cli("validate", "absent.swc", "in", "--json", expect=1).json
    assert {(each["path"], each["line"], each["code"]) for each in report["findings"]} == {
        ("absent.swc", None, "missing"),
        ("in/cut.zip", None, "cut-short"),
        ("in/bad.swc", 6, "syntax"),
        ("in/sites.csv", 2, "bad-value"),
    }
    assert (report["files"], report["neurons"]) == (5, 1)


def test_an_atlas_is_checked_too(cli, tmp_path):
    (tmp_path / "atlas.nii").write_bytes(b"not a volume")
    assert cli("validate", "atlas.nii", "--json", expect=1).json["errors"] == 1


@pytest.mark.parametrize("command", ["convert", "build"])
def test_bad_files_are_all_named_and_skipped_only_on_request(cli, tmp_path, command):
    folder(tmp_path, a="1 2 3\n", b=s.SWC, c=s.SWC + "x\n", d=s.SWC)
    output = "out.nn" if command == "convert" else "out.zarr"
    refusal = cli(command, "in", "-o", output, expect=1).err
    assert all(words in refusal for words in ("a.swc:1", "c.swc:6", "2 neurons read", "--skip-bad"))
    assert not (tmp_path / output).exists()
    assert cli(command, "in", "-o", output, "--skip-bad").err.count("skipped") == 2
    assert cli("info", output, "--json").json["neurons"] == 2
    cli(command, "in/a.swc", "-o", "none" + output, "--skip-bad", expect=1)


def test_build_reads_archives(cli, tmp_path):
    (tmp_path / "a.zip").write_bytes(s.zipped({"a.asc": s.ASC, "b.xml": s.MBF, "c.swc": s.SWC + s.FOOTER}))
    cli("build", "a.zip", "-o", "a.zarr")
    totals = cli("info", "a.zarr", "--json").json
    assert (totals["neurons"], totals["cable_um"]) == (3, pytest.approx(75))


def test_repairs_are_made_and_listed(cli, tmp_path):
    folder(tmp_path, a=BROKEN)
    assert "--repair" in cli("convert", "in", "-o", "a.swc", expect=1).err
    (tmp_path / "sites.csv").write_text("neuron_id,kind,x,y,z,node_id\na,pre,0,20,1,6\n")
    listed = cli("convert", "in", "-o", "a.swc", "--repair", "--terminals", "sites.csv").out
    codes = "bad-number repeated-id missing-parent parent-loop soma-not-root negative-type zero-radius repeated-point"
    assert all(f"[repaired: {code}]" in listed for code in codes.split())
    (neuron,) = nanoatlas.read(tmp_path / "a.swc")
    parents = dict(zip(neuron.node_ids.tolist(), np.r_[neuron.node_ids, -1][neuron.parents].tolist(), strict=True))
    assert parents == {2: -1, 1: 2, 3: 2, 5: 3, 7: 5, 8: -1, 9: -1, 10: -1, 11: 10}
    assert neuron.node_ids[neuron.terminals.nodes].tolist() == [5]
    assert [finding.code for finding in nanoatlas.validate(tmp_path / "a.swc")] == ["fragments"]
    assert "0 repairs" in cli("convert", "a.swc", "-o", "b.swc", "--repair").out
