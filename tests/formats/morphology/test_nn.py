import json
import random

import neuron_samples as s
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, random_tissue

import nanoatlas
from nanoatlas import Neuron, Terminals
from nanoatlas.formats.io.tokens import tokenize

CONFORMANCE = ROOT / "formats" / "conformance"
EXPECTED = json.loads((CONFORMANCE / "expected.json").read_text())
VALID = [name for name, expected in EXPECTED.items() if "errors" not in expected]


def content(neuron):
    """Everything that a neuron holds, whatever the order of its rows."""
    ids, t = [*map(str, neuron.node_ids), None], neuron.terminals
    nodes = zip(neuron.points.tolist(), neuron.radii, neuron.types, neuron.parents, ids, strict=False)
    sites = zip(t.points.tolist(), t.diameters, t.pre, t.nodes, t.numbered(), *t.sizes.values(), strict=True)
    return (
        (neuron.id, neuron.type, neuron.subtype, neuron.region, neuron.notes, t.guessed, neuron.guessed_types),
        neuron.soma and (tuple(map(float, neuron.soma.center)), str(neuron.soma.radius), neuron.soma.shape),
        {id: (at, str(radius), type, ids[parent]) for at, radius, type, parent, id in nodes},
        {str(id): (at, str(size), pre, ids[node], str(sizes)) for at, size, pre, node, id, *sizes in sites},
    )


@pytest.mark.parametrize("name", EXPECTED)
def test_conformance(cli, name):
    expected = EXPECTED[name]
    report = cli("validate", CONFORMANCE / name, "--json", expect=int("errors" in expected)).json
    errors = [finding for finding in report["findings"] if finding["severity"] == "error"]
    assert [[finding["line"], finding["code"]] for finding in errors] == expected.get("errors", [])
    assert all(finding["remedy"] for finding in report["findings"])
    if "errors" in expected:
        assert f"{name}:" in cli("info", CONFORMANCE / name, expect=1).err
    else:
        info = cli("info", CONFORMANCE / name, "--json").json
        counts = {key: value for key, value in expected.items() if key != "synapses"}
        assert {key: info[key] for key in counts} == counts


def test_connectors_give_the_synapses_that_the_specification_lists():
    partners = s.partners(nanoatlas.read(CONFORMANCE / "connectors.nn"))
    assert partners == EXPECTED["connectors.nn"]["synapses"]


@pytest.mark.parametrize("suffix", [".nn", ".nn.gz", ".nn.zst"])
@pytest.mark.parametrize("name", VALID)
def test_conformance_files_survive_rewriting_and_a_store(tmp_path, name, suffix):
    neurons = nanoatlas.read(CONFORMANCE / name)
    nanoatlas.write(neurons, tmp_path / f"a{suffix}")
    assert list(map(content, nanoatlas.read(tmp_path / f"a{suffix}"))) == list(map(content, neurons))
    store = nanoatlas.build(tmp_path / f"a{suffix}", tmp_path / "s.zarr")
    assert [content(store.neuron(neuron.id)) for neuron in neurons] == list(map(content, neurons))


def test_the_papers_example_is_written_back_record_for_record(tmp_path):
    nanoatlas.write(nanoatlas.read(CONFORMANCE / "paper-example.nn"), tmp_path / "a.nn")
    texts = [path.read_text().splitlines() for path in (CONFORMANCE / "paper-example.nn", tmp_path / "a.nn")]
    original, written = ([words for line in text if (words := line.split("[")[0].split())] for text in texts)
    assert written == original


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.text(min_size=1), st.none() | st.text())
def test_any_neuron_and_any_name_round_trips(tmp_path_factory, seed, id, type):
    folder, neurons = tmp_path_factory.mktemp("nn"), random_tissue(seed, 170_000)
    neurons[0].id, neurons[0].type = id + "!", type
    nanoatlas.write(neurons, folder / "a.nn")
    assert list(map(content, nanoatlas.read(folder / "a.nn"))) == list(map(content, neurons))
    nanoatlas.write(neurons, folder / "core.nn", core=True)
    assert "\nextensions none\n" in (folder / "core.nn").read_text()
    for core, neuron in zip(nanoatlas.read(folder / "core.nn"), neurons, strict=True):
        assert {id: site[:3] for id, site in content(core)[3].items()} == {
            id: site[:3] for id, site in content(neuron)[3].items()
        }


@pytest.mark.parametrize("suffix", [".nn", ".nn.gz", ".nn.zst"])
def test_a_file_cut_anywhere_is_refused(tmp_path, suffix):
    nanoatlas.write(nanoatlas.read(CONFORMANCE / "odd-neurons.nn"), path := tmp_path / f"a{suffix}")
    data = path.read_bytes()
    for length in range(0, len(data) - 1, 3):
        path.write_bytes(data[:length])
        assert any(finding.severity == "error" for finding in nanoatlas.validate(path)), length
        with pytest.raises(nanoatlas.InputError):
            nanoatlas.read(path)


@pytest.mark.parametrize("name", VALID)
def test_validate_and_read_agree_on_damaged_files(tmp_path, name):
    rng, path = random.Random(name), tmp_path / "a.nn"
    original = [line.split(" ") for line in (CONFORMANCE / name).read_text().splitlines()]
    words = [*sorted({word for line in original for word in line}), "", "1e999", '"\\x"', "[", "-1", "9" * 30]
    for _ in range(300):
        lines = [list(line) for line in original]
        for _ in range(rng.randint(1, 3)):
            line = lines.pop(at := rng.randrange(4, len(lines)))
            if rng.random() < 0.6:
                line[rng.randrange(len(line))] = rng.choice(words)
            if rng.random() < 0.8:
                lines.insert(at if rng.random() < 0.7 else rng.randrange(len(lines)), line)
        path.write_text("\n".join(map(" ".join, lines)))
        if any(finding.severity == "error" and "title" not in finding.message for finding in nanoatlas.validate(path)):
            with pytest.raises(nanoatlas.InputError):
                nanoatlas.read(path)
        else:
            nanoatlas.write(nanoatlas.read(path), tmp_path / "b.nn", overwrite=True)
            assert all(finding.severity == "warning" for finding in nanoatlas.validate(tmp_path / "b.nn"))


def test_line_numbers_hold_across_chunks(tmp_path):
    rng = np.random.default_rng(0)
    neurons = [Neuron(f"n{i}", terminals=Terminals(rng.random((4000 * (1 + i % 7), 3)))) for i in range(8)]
    nanoatlas.write(neurons, path := tmp_path / "a.nn")
    lines = path.read_text().splitlines()
    lines[-10] += " extra fields"
    path.write_text("\r\n".join(lines))
    assert [(finding.line, finding.code) for finding in nanoatlas.validate(path)] == [(len(lines) - 9, "syntax")]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from(["{!r}", "{:.3f}", "{:.19e}", "{:+.6E}"]),
)
def test_numbers_are_read_as_python_reads_them(values, form):
    words = [form.format(value) for value in values]
    assert tokenize(" ".join(words).encode()).values.tolist() == [
        float(word) if np.isfinite(float(word)) else np.inf for word in words
    ]
