"""Registration error and time on real volumes that were moved by known transforms.

python benchmarks/registration.py [moved] [blocks] [noise] [axes] [mouse] [warp] [--seeds N] [--first S]
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path

import nibabel
import numpy as np
import SimpleITK as sitk
from measure import machine
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nanoatlas import InputError
from nanoatlas.imaging.registration.register import register

DATA = Path(os.environ.get("NANOATLAS_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")) / "volumes"
T1, T2 = DATA / "stroke-mri/T1.nii.gz", DATA / "stroke-mri/T2.nii.gz"
MOUSE = DATA / "mouse-two-photon-mri"
LPS = np.array([-1, -1, 1])


def move(rng: np.random.Generator, center: np.ndarray, degrees: float, mm: float, exactly: bool) -> np.ndarray:
    """Up to that much about and along each axis, or exactly that much in a random direction."""
    turn, shift = rng.uniform(-1, 1, (2, 3))
    turn, shift = (turn / np.linalg.norm(turn), shift / np.linalg.norm(shift)) if exactly else (turn, shift)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(turn * degrees, degrees=True).as_matrix()
    matrix[:3, 3] = center + shift * mm - matrix[:3, :3] @ center
    return matrix


def world(affine: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    return nibabel.affines.apply_affine(affine, voxels)


def load(path: Path) -> tuple[np.ndarray, np.ndarray]:
    image = nibabel.load(path)
    return image.get_fdata(dtype=np.float32), image.affine


def attempt(name: str, values: np.ndarray, affine: np.ndarray, fixed: Path, truth: tuple, **options: str) -> float:
    """The mean error in mm, or NaN if refused. `truth` is points of the fixed volume and their places in the moving."""
    with tempfile.TemporaryDirectory() as folder:
        nibabel.save(nibabel.Nifti1Image(values, affine), moving := Path(folder, "moving.nii"))
        started, cpu = time.perf_counter(), time.process_time()
        try:
            found = register(moving, fixed, output := Path(folder, "found.tfm"), **options)
        except InputError as error:
            print(f"{name:<16} refused: {error.problem.rpartition(': ')[2]}", flush=True)
            return np.nan
        seconds = f"{time.perf_counter() - started:.1f} s ({time.process_time() - cpu:.1f} s of CPU)"
        transform = sitk.ReadTransform(output)
    mapped = np.array([transform.TransformPoint(point) for point in (truth[0] * LPS).tolist()]) * LPS
    error = float(np.linalg.norm(mapped - truth[1], axis=1).mean())
    print(f"{name:<16} {error:.3f} mm, {found.model}, margin {found.margin:.2f}, {seconds}", flush=True)
    return error


def tissue(values: np.ndarray, affine: np.ndarray) -> np.ndarray:
    inside = np.argwhere(values > values.max() / 10)
    return world(affine, inside[:: len(inside) // 2000 + 1])


def moved(seed: int, moving: Path = T2, fixed: Path = T1, mm: float = 15, name: str = "moved") -> float:
    """Even seeds move the header. Odd seeds resample the voxels, and lose what leaves the grid."""
    values, affine = load(moving)
    points = tissue(values, affine)
    matrix = move(np.random.default_rng(seed), points.mean(axis=0), 20, mm, exactly=False)
    if seed % 2:
        values = ndimage.affine_transform(values, np.linalg.inv(matrix @ affine) @ affine, order=1)
    placed = affine if seed % 2 else matrix @ affine
    return attempt(f"{name} {seed}", values, placed, fixed, (points, world(matrix, points)))


def mouse(seed: int) -> float:
    pair = MOUSE / "average_template_200um.mnc", MOUSE / "DSURQE_CCFv3_average_200um.mnc"
    return moved(seed, *pair, mm=1.5, name="mouse")


def blocks(seed: int, noise: bool = False) -> float:
    (values, affine), rng = load(T2), np.random.default_rng(seed)
    inside = np.argwhere(ndimage.uniform_filter((values > 10).astype(np.float32), 30, mode="constant") > 0.9)
    low = (rng.choice(inside) - 15).clip(0)
    affine = affine @ nibabel.affines.from_matvec(np.eye(3), low)
    block = values[tuple(map(slice, low, low + 30))]
    if noise:  # white, or as smooth as anatomy
        block = ndimage.gaussian_filter(rng.normal(100, 20, block.shape), seed % 4).astype(np.float32)
    points = world(affine, rng.uniform(0, 29, (1000, 3)))
    matrix = move(rng, points.mean(axis=0), 10, 6, exactly=True)
    name = f"{'noise' if noise else 'block'} {seed}"
    return attempt(name, block, matrix @ affine, T1, (points, world(matrix, points)))


def axes(seed: int) -> float:
    """The axes in a random order and direction, under a header that knows nothing of it."""
    (values, affine), rng = load(T2), np.random.default_rng(seed)
    order = np.column_stack([rng.permutation(3), rng.choice([-1, 1], 3)])
    matrix = np.linalg.inv(affine @ nibabel.orientations.inv_ornt_aff(order, values.shape))
    points, turned = tissue(values, affine), nibabel.apply_orientation(values, order)
    return attempt(f"axes {seed}", turned, np.eye(4), T1, (points, world(matrix, points)))


def warp(seed: int) -> float:
    """The B-spline's error over the affine's, under sine waves of 3 mm with a period of 120 mm."""
    (values, affine), phases = load(T2), np.random.default_rng(seed).uniform(0, 2 * np.pi, 3)

    def source(voxels: np.ndarray) -> np.ndarray:
        return voxels + 3 * np.sin(np.roll(voxels, 1, axis=-1) * 2 * np.pi / 120 + phases)

    grid = np.moveaxis(np.indices(values.shape, np.float32), 0, -1)
    values = ndimage.map_coordinates(values, np.moveaxis(source(grid), -1, 0), order=1)
    voxels = tissue(values, np.eye(4))
    truth = world(affine, source(voxels)), world(affine, voxels)
    linear, bent = (attempt(f"warp {seed}", values, affine, T1, truth, model=model) for model in ("affine", "bspline"))
    return bent / linear


CASES = {  # the trial, how many by default, and the bound on its result
    "moved": (moved, 20, 0.5),
    "blocks": (blocks, 20, 1.0),
    "noise": (lambda seed: blocks(seed, noise=True), 8, np.inf),
    "axes": (axes, 2, 0.5),
    "mouse": (mouse, 4, 0.2),
    "warp": (warp, 1, 0.5),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for case in arguments.cases or CASES:
        trial, count, bound = CASES[case]
        results = np.array([trial(arguments.first + seed) for seed in range(arguments.seeds or count)])
        given = results[~np.isnan(results)]
        spread = (
            f"; {(given < bound).sum()} under {bound}, mean {given.mean():.3f}, worst {given.max():.3f}"
            if len(given)
            else ""
        )
        print(f"== {case}: {len(results) - len(given)} of {len(results)} refused{spread}\n")
