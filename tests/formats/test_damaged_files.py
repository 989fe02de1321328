import gzip
import json
import random
import struct
import tracemalloc

import neuron_samples as s
import numpy as np
import pytest
import table_samples as t
from support import ROOT

import nanoatlas

LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
TAR = s.tarred({"a.swc": s.SWC, "b.swc": s.SWC})
ZIP = s.zipped({"a.swc": s.SWC})
BLANKS = b"\n" * 2**25


def with_info(skeleton, **changes):
    return s.tarred({"info": json.dumps(s.INFO | changes), "5": skeleton})


REFUSED = {
    "false count.tar": (with_info(struct.pack("<II", 2**32 - 1, 2**32 - 1) + s.SKELETON[8:]), "cut-short"),
    "edge to nowhere.tar": (with_info(s.SKELETON[:60] + b"\xff" + s.SKELETON[61:]), "bad-number"),
    "bad info.tar": (with_info(s.SKELETON, transform=[1]), "header"),
    "false count.nts": (s.NTS.replace("   6\n", "999999999999\n", 1), "cut-short"),
    "deep.asc": ("((Axon)" + "(" * 10**6, "too-deep"),
    "deep.xml": ("<mbf><tree>" + "<branch>" * 10**6, "too-deep"),
    "deep.json": ('{"treenodes": ' + "[" * 10**6, "too-deep"),
    "nested.zip": (s.zipped({"inner.zip": ZIP}), "too-deep"),
    "laughs.nml": (f'<!DOCTYPE things [<!ENTITY e0 "ha">{LAUGHS}]><things a="&e9;"/>', "entity"),
    "bomb.swc.gz": (lambda: gzip.compress(BLANKS, 1), "too-large"),
    "bomb.zip": (lambda: s.zipped({"a.swc": BLANKS}), "too-large"),
    "bomb.nmx": (lambda: s.zipped({"a.nml": BLANKS}), "too-large"),
    "bomb.tar.gz": (lambda: gzip.compress(s.tarred({"a.swc": BLANKS}), 1), "too-large"),
    "false size.zip": (ZIP.replace(struct.pack("<I", len(s.SWC)), struct.pack("<I", 20)), "cut-short"),
    "cut between files.tar": (TAR[:1024], "cut-short"),
    "bad second header.tar": (TAR[:1030] + b"x" + TAR[1031:], "cut-short"),
    "cut.asc": (s.ASC[:-4], "cut-short"),
    "cut.nml": (s.nml(s.thing(1))[:-20], "cut-short"),
    "cut.json": (json.dumps(s.COMPACT)[:-30], "cut-short"),
    "cut footer.swc": (s.SWC + s.FOOTER[:-14], "cut-short"),
    "word for x.asc": (s.ASC.replace("(6 18", "(x6 18"), "bad-number"),
    "decimal commas.asc": (s.ASC.replace("(6 18 0 1)", "(6,0 18,0 0,0 1,0)"), "bad-number"),
    "split number.swc": (s.SWC.replace("14", "1 4"), "syntax"),
    "thousands comma.swc": (s.SWC.replace("14", "1,400"), "bad-number"),
    "empty cell.swc": (s.SWC.replace(" ", ",").replace("14", "").replace("\n", ",0\n"), "bad-number"),
    "spreadsheet id.swc": (s.SWC.replace("\n4 2", "\n7.2E+17 2"), "bad-number"),
    "repeated key.json": ('{"skeletons": {"1": [], "1": []}}', "syntax"),
    "neuroml.nml": ("<neuroml/>", "wrong-kind"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_their_cause_and_take_little_memory(tmp_path, name):
    content, code = REFUSED[name]
    (tmp_path / name).write_bytes(s.as_bytes(content() if callable(content) else content))
    (tmp_path / "sound.swc").write_text(s.SWC)
    nanoatlas.read(tmp_path / "sound.swc")  # so that no kernel is compiled under the tracer
    tracemalloc.start()
    try:
        with pytest.raises(nanoatlas.InputError) as refusal:
            nanoatlas.read(tmp_path / name)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (refusal.value.code, name in refusal.value.path, peak < 2**25) == (code, True, True)


def test_trees_may_be_nested_far_deeper_than_python_recurses(tmp_path):
    (tmp_path / "a.asc").write_text("((Axon)" + "".join(f"({i} 0 0 1) (" for i in range(5000)) + ")" * 5001)
    branches = "".join(f'<point x="{i}" y="0" z="0"/><branch>' for i in range(5000)) + "</branch>" * 5000
    (tmp_path / "b.xml").write_text(f"<mbf><tree>{branches}</tree></mbf>")
    assert [neuron.cable_length for neuron in nanoatlas.read(tmp_path)] == [4999, 4999]


@pytest.mark.parametrize("name", [*s.SAMPLES, *t.SAMPLES, "linked.nn", "odd-neurons.nn", "connectors.nn"])
def test_random_damage_is_refused_or_read(tmp_path, name):
    kind, rng, counts = t if name in t.SAMPLES else s, random.Random(0), []
    sample = kind.SAMPLES.get(name) or (ROOT / "formats" / "conformance" / name).read_bytes()
    for run in range(40):
        (tmp_path / name).write_bytes(s.mutated(sample, rng) if run else sample)
        counts.append(kind.try_file(tmp_path / name, thorough=run % 8 == 0))
    assert counts[0] > 0 and min(counts) < counts[0]


@pytest.mark.parametrize(
    "fault",
    [
        {"soma": nanoatlas.Soma((0, 0, 0), 1, "free", np.array([[1e15, 0, 0]]))},
        {"soma": nanoatlas.Soma((np.nan, 0, 0), 1)},
        {"radii": [6e14]},
        {"radii": [-1]},
        {"terminals": nanoatlas.Terminals([0, 0, 0], diameters=[np.inf])},
    ],
)
def test_nn_is_never_written_with_a_number_that_it_cannot_read(tmp_path, fault):
    with pytest.raises(nanoatlas.InputError, match="1e"):
        nanoatlas.write(nanoatlas.Neuron("a", [0, 0, 0], **fault), tmp_path / "a.nn")
    assert not list(tmp_path.iterdir())
