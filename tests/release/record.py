"""Record a release for the guard: its interface, synthetic files that it stores, and its answers about them.

    git worktree add ../release COMMIT
    PYTHONPATH=../release:tests python -m release.record tests/release/COMMIT

A record is made once, by the release itself, and never again. This script is the one that recorded 9cff9e3.
"""

import contextlib
import inspect
import json
import os
import pkgutil
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import nibabel
import numpy as np
from release import answers, interface
from support import random_tissue

import nanoatlas
from nanoatlas.cli.main import main

# Types that public calls return or raise, and the calls behind commands, by the module that held them in the release.
RETURNED = [
    "nanoatlas.analysis.results.Analysis",
    "nanoatlas.core.errors.Finding",
    "nanoatlas.core.errors.UsageError",
    "nanoatlas.networks.outcome.Outcome",
    "nanoatlas.pipelines.editing.editor.Editor",
    "nanoatlas.pipelines.check.Checked",
    "nanoatlas.pipelines.images.register.Registration",
    "nanoatlas.pipelines.images.trace.Traced",
    "nanoatlas.query.result.Result",
    "nanoatlas.query.store.Store",
    "nanoatlas.viewer.app.Viewer",
]
BEHIND_COMMANDS = [
    "nanoatlas.pipelines.check.check",
    "nanoatlas.pipelines.images.preprocess.preprocess",
    "nanoatlas.pipelines.images.register.register",
    "nanoatlas.pipelines.images.trace.trace",
    "nanoatlas.pipelines.synth.tissue.synthesise",
]
JOB = """format = 1

[build]
sources = ["tissue.nn"]
store = "job.zarr"
atlas = "atlas.nii"
atlas-names = "names.csv"
transform = "transform.txt"
regions = ["Left"]
reach = "500,500,300nm"
one_to_one = true
block_size = 64
"""
ATLAS = {"atlas": "atlas.nii", "atlas_names": "names.csv", "transform": "transform.txt"}


def run(*words):
    try:
        main(list(words))
    except SystemExit as stop:
        assert not stop.code, words


def describe_interface():
    things = interface.exported()
    homes = {name: f"{thing.__module__}.{thing.__name__}" for name, thing in things.items()}
    described = {"functions": {}, "classes": {}, "homes": homes, "commands": interface.commands()}
    for name in RETURNED + BEHIND_COMMANDS:
        things[name] = pkgutil.resolve_name(name)
    for name, thing in things.items():
        if name in RETURNED:
            continue  # Users get these from calls, and do not construct them.
        if inspect.isfunction(thing) or "__init__" in vars(thing):
            described["functions"][name] = interface.parameters(thing)
    described["classes"] = {name: interface.members(kind) for name, kind in things.items() if inspect.isclass(kind)}
    return described


def write_inputs():
    tissue = random_tissue(5, neurons=9)
    tissue[0].type = "pyramidal"
    tissue[1].notes = "synthetic"
    tissue[1].subtype = "L2/3"
    tissue[2].region = "Right"
    nanoatlas.write(tissue, "tissue.nn")
    nanoatlas.write(nanoatlas.read("tissue.nn"), "rewritten.nn")
    nanoatlas.write(tissue[:3], "core.nn", core=True)
    nanoatlas.write(tissue, "neurons", format="nn")

    affine = np.diag([0.5, 0.5, 0.5, 1])
    affine[:3, 3] = -1.75
    labels = np.ones((8, 8, 8), np.int16)
    labels[4:] = 2
    nibabel.save(nibabel.Nifti1Image(labels, affine), "atlas.nii")
    tract = np.zeros_like(labels)
    tract[:, 4:5] = 1
    nibabel.save(nibabel.Nifti1Image(tract, affine), "tracts.nii")
    Path("names.csv").write_text("id,name\n1,Left\n2,Right\n")
    Path("tract-names.csv").write_text("id,name\n1,Bundle\n")
    Path("transform.txt").write_text("1 0 0 0.05\n0 1 0 0\n0 0 1 0\n")
    Path("job.toml").write_text(JOB)


def write_stores():
    tracts = {"tracts": "tracts.nii", "tract_names": "tract-names.csv"}
    store = nanoatlas.build("tissue.nn", "atlas.zarr", block_size=64, **ATLAS, **tracts)
    store.export("synapses", "synapses.csv")
    synapse_ids = store.table("synapses").synapse_id
    nanoatlas.build("tissue.nn", "touch.zarr", pairing="touch", reach="100nm")
    nanoatlas.build("tissue.nn", "given.zarr", terminals="synapses.csv", pairing="given", block_size=64)
    with nanoatlas.edit("given.zarr") as editor:
        editor.merge("n12", "n16")

    shutil.copytree("atlas.zarr", "edited.zarr")
    with nanoatlas.edit("edited.zarr", "verdicts") as editor:
        editor.accept(*synapse_ids[:3])
        editor.reject(*synapse_ids[-3:])
    with nanoatlas.edit("edited.zarr", "surgery") as editor:
        longest = max(store.read(), key=lambda neuron: len(neuron.points))
        editor.split(longest.id, node=longest.node_ids[-2])
        editor.remove("n20")
        editor.label("n4", type="stellate")
    with nanoatlas.edit("edited.zarr", "a mistake") as editor:
        editor.remove("n0")
    nanoatlas.undo("edited.zarr")

    # Only a large store leaves `changes` pending, so the thresholds are lowered for this one.
    shutil.copytree("atlas.zarr", "pending.zarr")
    thresholds = mock.patch.multiple("nanoatlas.pipelines.editing.revise", SMALL=0, CHANGES_SHARE=8)
    with thresholds, nanoatlas.edit("pending.zarr") as editor:
        editor.remove("n24")
        editor.add_terminal("n4", "pre", (0.3, 0.3, 0.3))
    head = json.loads(Path("pending.zarr/zarr.json").read_text())["attributes"]["nanoatlas"]["head"]
    assert head["pieces"]["changes"]

    nanoatlas.calibrate("atlas.zarr", "synapses.csv", output="settings.json")
    nanoatlas.build("tissue.nn", "calibrated.zarr", settings="settings.json", block_size=64)


def write_others():
    viewer = nanoatlas.view("atlas.zarr", answers.BALL)
    viewer.set(color="type", theme="light").select("n0").save_scene("scene.json")
    counts = dict(viewer.counts)
    viewer.close()
    run("synth", "-o", "synth", "--neurons", "3", "--synapses", "30", "--tables")
    for format in ("swc", "sonata", "precomputed"):
        run("export", "atlas.zarr", "--to", format, "-o", f"export-{format}")
    for picture in Path().glob("*.png"):
        picture.unlink()
    return counts


def record(folder):
    (folder / "interface.json").write_text(json.dumps(describe_interface(), indent=1) + "\n")
    write_inputs()
    write_stores()
    recorded = {"scene": write_others(), "stores": {}, "further": {}, "files": {}}
    stored = {path.as_posix(): path.read_bytes() for path in sorted(Path().rglob("*")) if path.is_file()}

    for name in ("tissue.nn", "core.nn", "neurons"):
        recorded["files"][name] = [answers.of_neuron(neuron) for neuron in nanoatlas.read(name)]
    for path in sorted(Path().glob("*.zarr")):
        recorded["stores"][path.name] = answers.of_history(path)
        answers.edit_further(path)
        recorded["further"][path.name] = answers.of_store(nanoatlas.open(path))
    run("run", "job.toml")
    recorded["job"] = answers.of_store(nanoatlas.open("job.zarr"))

    with zipfile.ZipFile(folder / "synthetic-files.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in stored.items():
            archive.writestr(name, content)
        archive.writestr("answers.json", json.dumps(recorded))


if __name__ == "__main__":
    destination = Path(sys.argv[1]).resolve()
    destination.mkdir(exist_ok=True)
    os.environ["NANOATLAS_AUTHOR"] = "tester"
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record(destination)
