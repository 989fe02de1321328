"""Tracing real volumes with default settings, against their gold standards and against kimimaro.

python benchmarks/tracing.py [diadem] [fibsem] [cortex] [tissue] [--edge VOXELS] [--block-size VOXELS] [--workers N]
"""

import argparse
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from measure import machine, run_measured
from scipy.spatial import KDTree

import nanoatlas
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.imaging.tracing.trace import trace

DATA = Path(os.environ.get("NANOATLAS_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")) / "volumes"
KIMIMARO = """
import pickle, sys, kimimaro, numpy
skeletons = kimimaro.skeletonize(numpy.load(sys.argv[1]), anisotropy=(32, 32, 40), progress=False)
facts = {str(label): (each.cable_length() / 1000, len(each.components())) for label, each in skeletons.items()}
pickle.dump(facts, open(sys.argv[2], "wb"))
"""


def cable(neurons: list, scale: tuple = (1, 1, 1)) -> tuple[np.ndarray, np.ndarray]:
    """Points at most one unit apart along the cable, and the length that each stands for."""
    links = [(n.points[n.parents >= 0], n.points[n.parents[n.parents >= 0]]) for n in neurons]
    starts, ends = (np.concatenate(each) * scale for each in zip(*links, strict=True))
    lengths = np.linalg.norm(ends - starts, axis=1)
    counts = np.ceil(lengths).astype(int).clip(1)
    rows = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows] + 0.5) / counts[rows]
    return starts[rows] + shares[:, None] * (ends - starts)[rows], (lengths / counts)[rows]


def diadem(folder: Path, options: argparse.Namespace) -> None:
    """The share of each tracing's cable within 6 pixels of the other's. One pixel is given as 1 um."""
    scores = []
    for stack in sorted((DATA / "diadem").glob("*.zip")):
        started, output = time.process_time(), folder / f"{stack.stem}.nn"
        traced = trace(stack, output, units="1,1,3.03um", block_size=options.block_size)
        found, gold = cable(nanoatlas.read(output)), cable(nanoatlas.read(stack.with_suffix(".swc")), (1, 1, 3.03))
        precision, recall = (
            np.average(KDTree(other[0]).query(own[0])[0] <= 6, weights=own[1])
            for own, other in ((found, gold), (gold, found))
        )
        scores.append(2 * precision * recall / (precision + recall))
        figures = f"precision {precision:.3f}, recall {recall:.3f}, F1 {scores[-1]:.3f}"
        print(f"{stack.stem}: {figures}, {traced.neurons} neurons, {time.process_time() - started:.1f} s of CPU")
    print(f"DIADEM: mean F1 {np.mean(scores):.3f}, worst {min(scores):.3f}")


def fibsem(folder: Path, options: argparse.Namespace) -> None:
    from skimage.metrics import adapted_rand_error

    truth = open_volume(DATA / "fib-sem/train-gt.lzf.h5", "10nm")
    for name, edge in (("p1.lzf", options.block_size), ("p1.lzf", 64), ("image", options.block_size)):
        labels = folder / f"{name}-{edge}.zarr"
        settings = {"units": "10nm", "labels": labels, "block_size": edge, "overwrite": True}
        traced = trace(DATA / f"fib-sem/train-{name}.h5", folder / "cells.nn", **settings)
        error = adapted_rand_error(truth.read(truth.whole), open_volume(labels).read(truth.whole))[0]
        print(f"FIB-SEM, {traced.kind}, blocks of {edge}: adapted Rand error {error:.3f}, {traced.neurons} objects")


def cortex(folder: Path, options: argparse.Namespace) -> None:
    """Both run as programs on one NPY file, kimimaro with its defaults on the whole volume."""
    import pickle

    import crackle

    edge, volume, output = options.edge, folder / "cortex.npy", folder / "cortex.nn"
    labels = crackle.load(str(DATA / "mouse-cortex-segmentation/connectomics.npy.ckl.gz"))
    np.save(volume, np.asfortranarray(labels[:edge, :edge, :edge]))
    del labels
    flags = ["--units", "32,32,40nm", "--block-size", options.block_size]
    flags += ["--workers", options.workers] if options.workers else []
    ours = run_measured(sys.executable, "-m", "nanoatlas", "trace", volume, "-o", output, *flags)
    theirs = run_measured(sys.executable, "-c", KIMIMARO, volume, folder / "peer")
    peer, neurons = pickle.loads((folder / "peer").read_bytes()), nanoatlas.read(output)
    own_um, peer_um = sum(n.cable_length for n in neurons), sum(um for um, _ in peer.values())
    print(f"{edge}^3 labels in blocks of {options.block_size}")
    print(f"  nanoatlas {ours[0]:.1f} s, {ours[1]:.2f} GB, {len(neurons)} objects, {own_um:,.0f} um")
    print(f"  kimimaro  {theirs[0]:.1f} s, {theirs[1]:.2f} GB, {len(peer)} objects, {peer_um:,.0f} um")
    print(f"  cable {own_um / peer_um - 1:+.1%}, {broken(neurons, np.load(volume))} objects broken")


def broken(neurons: list, labels: np.ndarray) -> int:
    """How many connected parts of the whole volume hold the roots of more than one tree."""
    import cc3d

    roots = np.concatenate([neuron.points[(neuron.parents < 0) & (neuron.types != 1)] for neuron in neurons])
    parts = cc3d.connected_components(labels)[tuple(np.rint(roots / (0.032, 0.032, 0.04)).astype(int).T)]
    return int((np.bincount(parts)[1:] > 1).sum())


def tissue(folder: Path, options: argparse.Namespace) -> None:
    from nanoatlas.jobs.image_demo import demo_from_images

    for seed in range(options.seeds):
        _, score = demo_from_images(folder / f"tissue-{seed}", seed=seed, progress=False)
        print(f"synthetic tissue, seed {seed}: " + "; ".join(f"{name} {value}" for name, value in score))


if __name__ == "__main__":
    cases = {case.__name__: case for case in (diadem, fibsem, cortex, tissue)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(cases))
    parser.add_argument("--edge", type=int, default=512, help="of the part of the cortex to use")
    parser.add_argument("--block-size", type=int, default=256)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seeds", type=int, default=2, help="of synthetic tissue")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for name in arguments.cases or cases:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch), arguments)
