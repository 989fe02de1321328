"""No command destroys a user's file, an input or a store, even with --overwrite."""

import os
import re
import stat
from pathlib import Path

import numpy as np
import pytest
from accidents import posix
from PIL import Image
from support import random_tissue

import nanoatlas

IMAGE = ("preprocess", "image.npy", "--units", "1um", "--steps", "none")
SYNTH = ("synth", "--neurons", 3, "--synapses", 20)


@pytest.fixture
def files(cli):
    nanoatlas.write(random_tissue(0), "all.nn")
    nanoatlas.build("all.nn", "s.zarr")
    np.save("image.npy", np.random.default_rng(0).integers(255, size=(8, 8, 8), dtype=np.uint8))


def everything(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


FOLDER_WRITERS = {
    "preprocess": IMAGE,
    "synth": SYNTH,
    "convert": ("convert", "all.nn", "--to", "nn"),
    "sonata": ("export", "s.zarr", "--to", "sonata"),
    "precomputed": ("export", "s.zarr", "--to", "precomputed"),
}


@pytest.mark.parametrize("writer", FOLDER_WRITERS)
def test_a_folder_keeps_the_users_files_and_never_replaces_a_store(cli, files, writer):
    command = FOLDER_WRITERS[writer]
    cli(*command, "-o", "out")
    folders = [Path("out"), *(path for path in Path("out").rglob("*") if path.is_dir())]
    for folder in folders:
        (folder / "notes.txt").write_text("mine")
    assert "still holds" not in cli(*command, "-o", "out", "--overwrite").err
    assert [(folder / "notes.txt").read_text() for folder in folders] == ["mine"] * len(folders)
    before = everything()
    assert "is a store" in cli(*command, "-o", "s.zarr", "--overwrite", expect=1).err
    assert everything() == before


@pytest.mark.parametrize(
    "command",
    [
        "preprocess raw/0 --units 1um -o raw",
        "preprocess raw/0 --units 1um -o raw/0",
        "preprocess clean.zarr -o clean.zarr",
        "preprocess clean.zarr/0 --units 1um -o clean.zarr",
        "convert all.nn -o all.nn",
        "convert each -o each --to nn",
        "convert each -o each/n0.nn",
        "convert all.nn --neurons types.csv -o types.csv",
        "compare synapses.csv s.zarr -o synapses.csv",
        "calibrate s.zarr synapses.csv -o synapses.csv",
        "build all.nn -o clean.zarr",
        "build all.nn -o each",
    ],
)
def test_an_input_or_a_store_of_another_kind_is_never_replaced(cli, files, command):
    Path("raw/0").mkdir(parents=True)
    for number, plane in enumerate(np.load("image.npy")):
        Image.fromarray(plane).save(f"raw/0/{number}.png")
    cli(*IMAGE, "-o", "clean.zarr")
    cli("convert", "all.nn", "-o", "each")
    cli("export", "s.zarr", "synapses", "-o", "synapses.csv")
    Path("types.csv").write_text("neuron_id,type\nn0,basket\n")
    before = everything()
    said = cli(*command.split(), "--overwrite", expect=1).err
    assert re.search("is an input|holds the input|a folder of its own|not a nanoatlas store", said)
    assert everything() == before


def test_a_neuron_that_has_left_the_store_is_named_or_gone_at_the_next_export(cli):
    for name in ("alpha", "beta"):
        Path(f"{name}.swc").write_text("1 1 0 0 0 2 -1\n2 2 5 0 0 0.5 1\n3 2 10 0 0 0.5 2\n")
    nanoatlas.build("*.swc", "s.zarr")
    neurons = ("export", "s.zarr", "neurons", "-o", "nn", "--to", "nn", "--overwrite")
    sonata = ("export", "s.zarr", "-o", "sonata", "--to", "sonata", "--overwrite")
    cli(*neurons)
    cli(*sonata)
    assert list(Path("sonata").rglob("*beta.swc"))
    cli("edit", "remove", "s.zarr", "beta")
    assert "still holds beta.nn from" in cli(*neurons).err
    with pytest.warns(nanoatlas.InputWarning, match=r"still holds beta\.nn from"):
        nanoatlas.write(nanoatlas.open("s.zarr").read(), "nn", overwrite=True)
    cli(*sonata)
    assert not list(Path("sonata").rglob("*beta.swc"))


def test_smaller_synthetic_tissue_leaves_no_neuron_of_the_larger(cli):
    cli("synth", "--neurons", 5, "--synapses", 20, "-o", "out")
    cli(*SYNTH, "-o", "out", "--overwrite")
    assert len(os.listdir("out/neurons")) == 3


@posix
def test_a_private_export_stays_private(cli, files):
    cli("export", "s.zarr", "synapses", "-o", "s.csv")
    os.chmod("s.csv", 0o600)
    cli("export", "s.zarr", "synapses", "-o", "s.csv", "--overwrite")
    assert stat.S_IMODE(os.stat("s.csv").st_mode) == 0o600


@pytest.mark.parametrize("command", ["build", "convert"])
def test_a_folder_that_the_finder_has_looked_into_is_empty(cli, files, command):
    os.mkdir("out")
    Path("out/.DS_Store").touch()
    cli(command, "all.nn", "-o", "out")
