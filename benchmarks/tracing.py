"""Tracing real volumes with default settings, against their gold standards and against kimimaro.

python benchmarks/tracing.py [CASE ...] [--edge VOXELS] [--block-size VOXELS] [--workers N] [--seeds N]

    diadem     five confocal stacks, as they are and spoilt in three ways, against gold tracings
    fibsem     a cube of electron microscopy, likewise, against proofread labels
    left-out   both, with the constants chosen on the other stacks or on the other parts of the cube
    cortex     the time and memory of skeletonising a segmentation, beside kimimaro
    tissue     the synthetic demo, from image to synapses

The first two cases also run against nanoatlas 0.1. NANOATLAS_DATA names the folder of real data.
"""

import argparse
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measure import machine, run_measured
from scipy.spatial import KDTree
from skimage.metrics import adapted_rand_error

import nanoatlas
from nanoatlas.formats.volumes.reader import open_volume

try:
    from nanoatlas import trace
except ImportError:  # version 0.1
    from nanoatlas.pipelines.images.trace import trace

DATA = Path(os.environ.get("NANOATLAS_DATA", "data")) / "volumes"
CONDITIONS = ("as it is", "dimmed", "shaded", "noisier")
DIMMED = 1 / 4  # of the brightest level
DARKEST_SHADE = 1 / 4
NOISE_SHARE = 1 / 10  # of the image's range
DIADEM_Z_STEP = 3.03  # pixels
NEAR_PIXELS = 6
CUBES = {"membranes": "train-p1.lzf.h5", "em": "train-image.h5"}
FAINT_SHARES = (0.1, 0.2, 0.3)
WALL_SHARES = (0.7, 0.8, 0.9)
CORTEX_VOXEL_UM = (0.032, 0.032, 0.04)
KIMIMARO = """
import json, sys, kimimaro, numpy
skeletons = kimimaro.skeletonize(numpy.load(sys.argv[1]), anisotropy=(32, 32, 40), progress=False)
json.dump([float(each.cable_length()) / 1000 for each in skeletons.values()], open(sys.argv[2], "w"))
"""


def voxels_of(path: Path) -> np.ndarray:
    volume = open_volume(path, "1um")
    return volume.read(volume.whole)


def spoilt(values: np.ndarray, condition: str) -> np.ndarray:
    """Return a copy that is dimmed, and most where it is faint; or that fades along x; or with white noise added."""
    changed = values.astype(np.float32)
    if condition == "dimmed":
        changed *= DIMMED * changed / changed.max()
    if condition == "shaded":
        changed *= np.linspace(1, DARKEST_SHADE, values.shape[2], dtype=np.float32)
    if condition == "noisier":
        sigma = NOISE_SHARE * np.ptp(changed)
        changed += sigma * (3 + np.random.default_rng(0).standard_normal(values.shape, np.float32))
    return changed if values.dtype.kind == "f" else np.rint(changed).clip(0).astype(np.uint16)


def cable(neurons: list, scale: tuple = (1, 1, 1)) -> tuple[np.ndarray, np.ndarray]:
    """Return points at most one unit apart along the cable, and the length that each stands for."""
    starts = np.concatenate([neuron.points[neuron.parents >= 0] for neuron in neurons]) * scale
    ends = np.concatenate([neuron.points[neuron.parents[neuron.parents >= 0]] for neuron in neurons]) * scale
    lengths = np.linalg.norm(ends - starts, axis=1)
    counts = np.ceil(lengths).astype(int).clip(1)
    links = np.repeat(np.arange(len(counts)), counts)
    place_in_link = np.arange(len(links)) - (np.cumsum(counts) - counts)[links]
    shares = (place_in_link + 0.5) / counts[links]
    return starts[links] + shares[:, None] * (ends - starts)[links], (lengths / counts)[links]


def share_near(own: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> float:
    points, lengths = own
    distances, _ = KDTree(other[0]).query(points)
    return float(np.average(distances <= NEAR_PIXELS, weights=lengths))


def score_stack(stack: Path, condition: str, folder: Path) -> np.ndarray:
    """Return precision, recall and F1, by the share of each tracing's cable that lies near the other's."""
    np.save(folder / "stack.npy", spoilt(voxels_of(stack), condition))
    trace(folder / "stack.npy", folder / "traced.nn", units=f"1,1,{DIADEM_Z_STEP}um", overwrite=True)
    found = cable(nanoatlas.read(folder / "traced.nn"))
    gold = cable(nanoatlas.read(stack.with_suffix(".swc")), (1, 1, DIADEM_Z_STEP))
    precision = share_near(found, gold)
    recall = share_near(gold, found)
    f1 = 2 * precision * recall / (precision + recall) if recall else 0
    return np.array([precision, recall, f1])


def stacks() -> list[Path]:
    return sorted((DATA / "diadem").glob("*.zip"))


def diadem(folder: Path, options: argparse.Namespace) -> np.ndarray:
    """Return the F1 of each stack in each condition."""
    all_f1 = []
    for condition in CONDITIONS:
        scores = np.array([score_stack(stack, condition, folder) for stack in stacks()])
        for stack, (precision, recall, f1) in zip(stacks(), scores, strict=True):
            print(f"  {stack.stem}: precision {precision:.3f}, recall {recall:.3f}, F1 {f1:.3f}")
        precision, recall, f1 = scores.mean(axis=0)
        worst = scores[:, 2].min()
        print(f"DIADEM, {condition}: precision {precision:.3f}, recall {recall:.3f}, F1 {f1:.3f}, worst F1 {worst:.3f}")
        all_f1.append(scores[:, 2])
    return np.transpose(all_f1)


def rand_error(values: np.ndarray, truth: np.ndarray, folder: Path, **options: object) -> float:
    np.save(folder / "cube.npy", values)
    labels = folder / "labels.zarr"
    trace(folder / "cube.npy", folder / "cells.nn", units="10nm", labels=labels, overwrite=True, **options)
    return adapted_rand_error(truth, voxels_of(labels))[0]


def fibsem(folder: Path, options: argparse.Namespace) -> None:
    truth = voxels_of(DATA / "fib-sem/train-gt.lzf.h5")
    for kind, name in CUBES.items():
        values = voxels_of(DATA / "fib-sem" / name)
        for condition in CONDITIONS:
            error = rand_error(spoilt(values, condition), truth, folder, kind=kind, block_size=options.block_size)
            print(f"FIB-SEM, {kind}, {condition}: adapted Rand error {error:.3f}")


def left_out(folder: Path, options: argparse.Namespace) -> None:
    """Score each stack, and each half of the cube, with the constant that does best on the others."""
    from nanoatlas.imaging.tracing import dense, sparse

    f1 = np.zeros((len(FAINT_SHARES), len(stacks()), len(CONDITIONS)))
    for choice, share in enumerate(FAINT_SHARES):
        print(f"FAINT_SHARE = {share}")
        with patch.object(sparse, "FAINT_SHARE", share):
            f1[choice] = diadem(folder, options)
    report_left_out("DIADEM, F1", f1, FAINT_SHARES, np.argmax)

    true_halves = np.array_split(voxels_of(DATA / "fib-sem/train-gt.lzf.h5"), 2, axis=2)
    for kind, name in CUBES.items():
        halves = np.array_split(voxels_of(DATA / "fib-sem" / name), 2, axis=2)
        errors = np.zeros((len(WALL_SHARES), len(halves), len(CONDITIONS)))
        for choice, half, condition in np.ndindex(errors.shape):
            values = spoilt(halves[half], CONDITIONS[condition])
            with patch.object(dense, "WALL_SHARE", WALL_SHARES[choice]):
                errors[choice, half, condition] = rand_error(values, true_halves[half], folder, kind=kind)
        report_left_out(f"FIB-SEM, {kind}, adapted Rand error", errors, WALL_SHARES, np.argmin)


def report_left_out(title: str, scores: np.ndarray, choices: tuple, best_of: Callable) -> None:
    """`scores` has an axis for the choices, one for the volumes and one for the conditions."""
    volumes = np.arange(scores.shape[1])
    chosen = [best_of(np.delete(scores, volume, axis=1).mean(axis=(1, 2))) for volume in volumes]
    print(f"{title}, each volume left out; chosen were {[choices[choice] for choice in chosen]}")
    for condition, score in zip(CONDITIONS, scores[chosen, volumes].mean(axis=0), strict=True):
        print(f"  {condition}: {score:.3f}")


def cortex(folder: Path, options: argparse.Namespace) -> None:
    """Both run as programs on one NPY file, kimimaro with its defaults on the whole volume."""
    import crackle

    edge = options.edge
    volume = folder / "cortex.npy"
    labels = crackle.load(str(DATA / "mouse-cortex-segmentation/connectomics.npy.ckl.gz"))
    labels = np.asfortranarray(labels[:edge, :edge, :edge])
    np.save(volume, labels)
    flags = ["--units", "32,32,40nm", "--block-size", options.block_size]
    if options.workers:
        flags += ["--workers", options.workers]
    seconds, peak_gb = run_measured(sys.executable, "-m", "nanoatlas", "trace", volume, "-o", folder / "own.nn", *flags)
    peer_seconds, peer_gb = run_measured(sys.executable, "-c", KIMIMARO, volume, folder / "peer.json")

    neurons = nanoatlas.read(folder / "own.nn")
    cable_um = sum(neuron.cable_length for neuron in neurons)
    peer_um = json.loads((folder / "peer.json").read_text())
    print(f"{edge}^3 labels in blocks of {options.block_size}")
    print(f"  nanoatlas {seconds:.1f} s, {peak_gb:.2f} GB, {len(neurons)} objects, {cable_um:,.0f} um")
    print(f"  kimimaro  {peer_seconds:.1f} s, {peer_gb:.2f} GB, {len(peer_um)} objects, {sum(peer_um):,.0f} um")
    print(f"  cable {cable_um / sum(peer_um) - 1:+.1%}, {broken(neurons, labels)} objects broken")


def broken(neurons: list, labels: np.ndarray) -> int:
    """Return how many connected parts of the whole volume hold the roots of more than one tree."""
    import cc3d

    roots = np.concatenate([neuron.points[(neuron.parents < 0) & (neuron.types != 1)] for neuron in neurons])
    root_voxels = np.rint(roots / CORTEX_VOXEL_UM).astype(int)
    parts = cc3d.connected_components(labels)[tuple(root_voxels.T)]
    return int((np.bincount(parts)[1:] > 1).sum())


def tissue(folder: Path, options: argparse.Namespace) -> None:
    from nanoatlas.jobs.image_demo import demo_from_images

    for seed in range(options.seeds):
        _, score = demo_from_images(folder / f"tissue-{seed}", seed=seed, progress=False)
        print(f"synthetic tissue, seed {seed}: " + "; ".join(f"{name} {value}" for name, value in score))


CASES: dict[str, Callable] = {
    "diadem": diadem,
    "fibsem": fibsem,
    "left-out": left_out,
    "cortex": cortex,
    "tissue": tissue,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--edge", type=int, default=192, help="of the part of the cortex to use")
    parser.add_argument("--block-size", type=int, default=256)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seeds", type=int, default=2, help="of synthetic tissue")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for name in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            CASES[name](Path(scratch), arguments)
