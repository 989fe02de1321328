"""Preprocess, register and trace: on synthetic volumes with a known answer, and on real ones."""

import shutil

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.metrics import adapted_rand_error
from support import DATA, needs_data

import nanoatlas
from nanoatlas.execution.runner import running
from nanoatlas.formats.atlases.transforms import read_transform
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.imaging.preprocess import preprocess
from nanoatlas.imaging.tracing.trace import trace

Z, Y, X = np.indices((40, 48, 96))
AXON, DENDRITE, BIG_ID = 2, 3, 720575940617774213


def voxels(path):
    volume = open_volume(path)
    return volume.read(volume.whole)


def cell():
    """A soma at 40, 24, 20, with a thick dendrite towards high x and a thin axon towards low x."""
    across = np.hypot(Y - 24, Z - 20)
    return (np.hypot(X - 40, across) <= 10) | ((across <= np.where(X > 40, 3, 1.5)) & (X > 2) & (X < 92))


def two_cells():
    labels = np.where(cell(), BIG_ID, 0).astype(np.uint64)
    labels[(np.hypot(X - 70, Z - 25) <= 1.5) & (labels == 0)] = 7  # an axon that crosses the dendrite
    return labels


def test_preprocess_removes_its_faults_without_seams(cli):
    rng = np.random.default_rng(0)
    spoilt = (100 + 400 * cell()) * (0.7 + X / 160) * np.where(Y % 11 == 5, 0.6, 1) + rng.normal(0, 2, X.shape)
    spoilt[5, 7, 32] = 5000
    np.save("raw.npy", spoilt.astype(np.uint16))
    for edge in (32, 256):
        cli("preprocess", "raw.npy", "-o", f"{edge}.zarr", "--units", "1um", "--block-size", edge)
    clean = voxels("32.zarr").astype(float)
    assert np.abs(clean - voxels("256.zarr")).max() <= 1
    background, contrast = clean[:8], np.median(clean[cell()]) - np.median(clean)
    assert background.std() < 0.01 * contrast < 0.04 * 65535 and np.ptp(background) < 0.08 * contrast
    image = zarr.open_group("32.zarr", mode="r")
    steps = image.attrs["ome"]["multiscales"][0]["datasets"][1]["coordinateTransformations"]
    assert [steps[0]["scale"], steps[1]["translation"]] == [[2, 2, 2], [0.5, 0.5, 0.5]]
    assert np.abs(image["1"][:] - clean.reshape(20, 2, 24, 2, 48, 2).mean(axis=(1, 3, 5))).max() <= 0.5


@pytest.mark.parametrize("edge", [32, 256])
def test_labels_give_somata_compartments_and_potential_synapses(cli, edge):
    np.save("labels.npy", two_cells())
    cli("trace", "labels.npy", "-o", "cells.nn", "--units", "250nm", "--block-size", edge)
    found = {neuron.id: neuron for neuron in nanoatlas.read("cells.nn")}
    big = found[str(BIG_ID)]
    assert [(neuron.parents < 0).sum() for neuron in found.values()] == [1, 1] and big.guessed_types
    assert np.allclose([*big.soma.center, big.soma.radius], [10, 6, 5, 2.5], atol=0.15) and big.soma.shape == "sphere"
    assert set(big.types[big.points[:, 0] < 6]) == {AXON} and set(big.types[big.points[:, 0] > 14]) == {DENDRITE}
    assert big.cable_length == pytest.approx(22, rel=0.1)
    synapses = nanoatlas.build("cells.nn", "store.zarr").table("synapses")
    assert synapses[["pre_neuron", "post_neuron", "evidence"]].to_numpy().tolist() == [["7", str(BIG_ID), "potential"]]


@pytest.mark.parametrize("given", ["mask.npy", "sites.csv"])
def test_given_synapses_become_terminals(cli, tmp_path, given):
    np.save("labels.npy", two_cells())
    np.save("mask.npy", (abs(X - 70) < 2) & (abs(Y - 24) < 2) & (abs(Z - 23) < 2))
    (tmp_path / "sites.csv").write_text("x,y,z\n17.5,6,5.75\n")
    cli("trace", "labels.npy", "-o", "cells.nn", "--units", "250nm", "--synapses", given)
    found = {neuron.id: neuron.terminals for neuron in nanoatlas.read("cells.nn")}
    assert {id: each.pre.tolist() for id, each in found.items()} == {"7": [True], str(BIG_ID): [False]}
    assert found["7"].points.tolist() == [[17.5, 6, 5.75]] and not found["7"].potential


def test_a_mask_of_another_shape_is_refused(cli):
    np.save("labels.npy", two_cells()), np.save("mask.npy", cell()[1:])
    refused = cli("trace", "labels.npy", "-o", "cells.nn", "--units", "1um", "--synapses", "mask.npy", expect=1)
    assert "(39, 48, 96)" in refused.err


@pytest.mark.parametrize(("sign", "kind"), [(1, "light"), (-1, "dark")])
def test_a_noisy_neuron_with_a_gap_is_traced_whole(cli, sign, kind):
    signal = ndimage.gaussian_filter(100.0 * (cell() & (abs(X - 64) > 1)), 0.7)
    np.save("image.npy", (150 + sign * signal + np.random.default_rng(0).normal(0, 10, X.shape)).astype(np.uint16))
    assert (
        cli("trace", "image.npy", "-o", "cell.nn", "--units", "1um", "--block-size", 64, "--json").json["kind"] == kind
    )
    (neuron,) = nanoatlas.read("cell.nn")
    assert (neuron.parents < 0).sum() == 1 and neuron.cable_length == pytest.approx(88, rel=0.1)
    assert np.allclose(neuron.soma.center, (40, 24, 20), atol=1)


@pytest.mark.parametrize("edge", [48, 256])
def test_neurons_that_an_image_fuses_are_parted_at_their_synapses(cli, tmp_path, edge):
    """Each soma sends a thin axon to the other's thick dendrite, which closes a loop. One synapse is on a face."""
    drawn = (np.hypot(np.hypot(X - 12, Y - 24), Z - 20) <= 7) | (np.hypot(np.hypot(X - 84, Y - 24), Z - 20) <= 7)
    for y, thick in ((12, X < 48), (36, X > 60)):
        drawn |= (np.hypot(Y - y, Z - 20) <= np.where(thick, 2.2, 1.3)) & (abs(X - 48) <= 36)
    for x, thick in ((12, Y < 24), (84, Y > 24)):
        drawn |= (np.hypot(X - x, Z - 20) <= np.where(thick, 2.2, 1.3)) & (abs(Y - 24) <= 12)
    image = np.random.default_rng(0).poisson(30 + ndimage.gaussian_filter(400.0 * drawn, 0.6))
    np.save("image.npy", image.astype(np.uint16))
    (tmp_path / "sites.csv").write_text("x,y,z\n48,12,20\n60,36,20\n")
    cli("trace", "image.npy", "-o", "cells.nn", "--units", "1um", "--synapses", "sites.csv", "--block-size", edge)
    cells = sorted(nanoatlas.read("cells.nn"), key=lambda neuron: neuron.soma.center)
    assert [each.terminals.points[each.terminals.pre, 0].tolist() for each in cells] == [[60], [48]]
    assert [each.terminals.points[~each.terminals.pre, 0].tolist() for each in cells] == [[48], [60]]


@needs_data
def test_membrane_probabilities_in_blocks_match_the_proofread_labels(cli):
    folder = DATA / "volumes/fib-sem"
    cli(
        "trace", folder / "train-p1.lzf.h5", "-o", "cells", "--units", "10nm", "--labels", "l.zarr", "--block-size", 112
    )
    truth = open_volume(folder / "train-gt.lzf.h5", "10nm")
    assert adapted_rand_error(truth.read(truth.whole), voxels("l.zarr"))[0] < 0.03


def texture(seed, size):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(size,) * 3), 2).astype(np.float32)


def test_a_mirrored_block_of_other_contrast_is_placed_and_noise_is_refused(cli, tmp_path):
    fixed, voxel = texture(0, 48), np.diag([0.1, 0.1, 0.1, 1])
    nibabel.save(nibabel.Nifti1Image(fixed, voxel), "fixed.nii")
    turn, shift = Rotation.from_rotvec([0.1, -0.05, 0.1]).as_matrix() @ np.diag([1, 1, -1]), np.array([12, 10, 34])
    for name, values in (
        ("block", -ndimage.affine_transform(fixed, turn, shift, (24,) * 3)),
        ("noise", texture(1, 24)),
    ):
        np.save(f"{name}.npy", values.T.copy())
    flags = ("fixed.nii", "--units", "100um", "--near", "2.4,2.4,2.4", "--model", "rigid")
    assert cli("register", "block.npy", *flags, "-o", "found.tfm", "--json").json["mirrored"]
    at = np.array([[2.0, 3, 20], [20, 20, 2]])
    expected = (at @ turn.T + shift) * 0.1
    assert np.abs(read_transform("found.tfm").forward(at * 1e5) / 1e6 - expected).max() < 0.03
    by_itk = sitk.ReadTransform("found.tfm").TransformPoint((expected[0] * (-1, -1, 1)).tolist())
    assert np.allclose(by_itk, at[0] * (-0.1, -0.1, 0.1), atol=0.03) and (tmp_path / "found.tfm.png").exists()
    assert "rival" in cli("register", "noise.npy", *flags, "-o", "wrong.tfm", expect=1).err
    assert not (tmp_path / "wrong.tfm").exists()


def test_a_job_repeats_only_what_changed(cli, tmp_path):
    np.save("image.npy", np.random.default_rng(0).poisson(20 + 200 * cell()).astype(np.uint16))
    job = '[preprocess]\nvolume="image.npy"\nunits="1um"\noutput="c.zarr"\n[trace]\noutput="n.nn"\n'
    times = []
    for more in ("", "", "min_cable=30\n"):
        (tmp_path / "job.toml").write_text(job + more)
        cli("run", "job.toml")
        times.append([(tmp_path / name).stat().st_mtime_ns for name in ("c.zarr/zarr.json", "n.nn")])
    assert times[0] == times[1] and times[2][0] == times[0][0] and times[2][1] != times[0][1]
    assert not list(tmp_path.glob(".*.stamp"))
    (tmp_path / "n.nn").write_text("the user's own work")
    assert "--overwrite" in cli("run", "job.toml", expect=1).err


def test_preprocess_replaces_its_own_image_but_no_store_and_no_input(cli, tmp_path):
    image = np.random.default_rng(0).poisson(20, (8, 16, 16)).astype(np.uint16)
    (tmp_path / "raw/0").mkdir(parents=True)
    for z, plane in enumerate(image):
        tifffile.imwrite(f"raw/0/{z}.tif", plane)
    nanoatlas.write(nanoatlas.Neuron("n", soma=nanoatlas.Soma((0, 0, 0))), "n.nn")
    nanoatlas.build("n.nn", "store.zarr")
    flags = ("--units", "1um", "--steps", "none", "--overwrite")
    for _ in range(2):
        cli("preprocess", "raw/0", "-o", "image.zarr", *flags)
    for source, output in (("raw/0", "store.zarr"), ("raw/0", "raw"), ("raw/0", "raw/0"), ("image.zarr", "image.zarr")):
        cli("preprocess", source, "-o", output, *flags, expect=1)
    assert nanoatlas.open("store.zarr").info()["neurons"] == 1 and len(list(tmp_path.glob("raw/0/*"))) == 8
    assert np.array_equal(voxels("image.zarr"), image)


def test_workers_that_cannot_see_the_output_are_refused(tmp_path, monkeypatch):
    np.save(tmp_path / "image.npy", np.random.default_rng(0).random((8, 16, 16)))
    (tmp_path / "local").mkdir()
    with running() as runner:
        run_stage = type(runner).map

        def on_another_machine(self, *arguments):
            shutil.move(tmp_path / "local", tmp_path / "unseen")
            try:
                return run_stage(self, *arguments)
            finally:
                shutil.move(tmp_path / "unseen", tmp_path / "local")

        monkeypatch.setattr(type(runner), "map", on_another_machine)
        with pytest.raises(nanoatlas.InputError, match="cannot see"):
            preprocess(tmp_path / "image.npy", tmp_path / "local/out.zarr", units="1um", steps="none", runner=runner)
    assert not (tmp_path / "local/out.zarr").exists()


@pytest.mark.parametrize("edge", [48, 256])
def test_faint_cable_is_followed_only_where_it_continues_bright_cable(tmp_path, edge):
    """A bright trunk goes on at a seventh of its brightness. A stray fibre is as faint, and touches nothing."""
    trunk = (np.hypot(Y - 10, Z - 20) <= 2) * np.where(X < 40, 700.0, 100) * (abs(X - 48) < 44)
    stray = (np.hypot(Y - 38, Z - 20) <= 2) * 100.0
    noise = np.random.default_rng(0).normal(0, 15, X.shape)
    np.save(tmp_path / "image.npy", 100 + ndimage.gaussian_filter(trunk + stray, 0.7) + noise)
    trace(tmp_path / "image.npy", tmp_path / "cell.nn", units="1um", block_size=edge)
    (neuron,) = nanoatlas.read(tmp_path / "cell.nn")
    assert neuron.cable_length == pytest.approx(88, rel=0.1) and abs(neuron.points[:, 1] - 10).max() < 3


def test_fainter_cable_beyond_a_gap_continues_the_cell(tmp_path):
    """The second half is well above the noise and clearly fainter. With no soma, it is no cell of its own."""
    fibre = (np.hypot(Y - 24, Z - 20) <= 2) * np.where(X < 44, 700.0, 450) * (abs(X - 48) < 44) * (abs(X - 44) > 3)
    noise = np.random.default_rng(0).normal(0, 15, X.shape)
    np.save(tmp_path / "image.npy", 100 + ndimage.gaussian_filter(fibre, 0.7) + noise)
    trace(tmp_path / "image.npy", tmp_path / "cell.nn", units="1um")
    (neuron,) = nanoatlas.read(tmp_path / "cell.nn")
    assert neuron.cable_length == pytest.approx(88, rel=0.1)


def test_shaded_membranes_with_holes_still_part_their_cells(tmp_path):
    truth = 1 + X // 24 + 4 * (Y // 24)
    is_membrane = (abs(X % 24 - 11.5) > 10) | (abs(Y % 24 - 11.5) > 10)
    is_hole = np.hypot(Y % 24 - 12, Z - 20) <= 3
    shading = 1 - 0.6 * X / 96
    probabilities = np.where(is_membrane & ~is_hole, 0.95, 0.05) + np.random.default_rng(0).normal(0, 0.03, X.shape)
    np.save(tmp_path / "p.npy", probabilities * shading)
    trace(tmp_path / "p.npy", tmp_path / "cells.nn", units="10nm", kind="membranes", labels=tmp_path / "l.zarr")
    assert adapted_rand_error(truth * ~is_membrane, voxels(tmp_path / "l.zarr"))[0] < 0.02


@pytest.mark.parametrize(("model", "suffix"), [("rigid", ".tfm"), ("bspline", ".h5")])
def test_a_registration_of_nrrd_files_in_microns_serves_itk_and_build(cli, model, suffix):
    fixed = texture(0, 24)
    header = {"space dimension": 3, "space directions": 5 * np.eye(3), "space units": ["microns"] * 3}
    nrrd.write("fixed.nrrd", fixed, header | {"space origin": [-50, 20, 0]})
    nrrd.write("moving.nrrd", fixed[::-1], header | {"space origin": [-70, -60, 30]})
    cli("register", "moving.nrrd", "fixed.nrrd", "-o", f"found{suffix}", "--model", model, "--mesh", 1)
    in_fixed, in_moving = np.array([0.0, 70, 60]), np.array([-5.0, -10, 90])
    assert np.allclose(sitk.ReadTransform(f"found{suffix}").TransformPoint(in_fixed.tolist()), in_moving, atol=2.5)
    assert np.allclose(read_transform(f"found{suffix}").forward(in_moving * 1000) / 1000, in_fixed, atol=2.5)
