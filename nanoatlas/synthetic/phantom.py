"""A synthetic miniature brain, and a noisy, misplaced image of some neurons in it."""

from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

SHAPE = np.array([192, 192, 96])  # of the image, along x, y and z, in voxels of 1 um
_ATLAS_VOXEL, _ATLAS_SHAPE, _REGIONS = 4.0, np.array([88, 88, 64]), 40
_APART = 7.0  # um between the centre lines of two neurons, except at a synapse


@dataclass(frozen=True, eq=False)
class Truth:
    """In the image's micrometres."""

    somata: np.ndarray
    regions: list[str]
    synapses: list[tuple[int, int, np.ndarray]]  # the rows of both somata, and the place


def draw_phantom(folder: Path, seed: int) -> Truth:
    """Write template.nii.gz, regions.nii.gz with regions.csv, image.npy and synapses.npy."""
    rng = np.random.default_rng(seed)
    template, regions = _atlas(rng, folder)
    turn = Rotation.from_rotvec(_unit(rng.normal(size=3)) * 10, degrees=True).as_matrix() / _ATLAS_VOXEL
    shift = (_ATLAS_SHAPE - 1) / 2 + rng.uniform(-3, 3, 3) - turn @ SHAPE / 2  # from the image to the atlas's voxels
    somata, cables, synapses = _grow(rng)
    glow = 40 + 45 * (1 - ndimage.affine_transform(template, turn, shift, tuple(SHAPE), order=1)).clip(0) ** 1.5
    cells = _balls(np.concatenate([np.column_stack([somata, rng.uniform(5.5, 7, len(somata))]), *cables]))
    image = glow + 420 * ndimage.gaussian_filter(cells, 0.6)
    image *= np.linspace(0.8, 1.2, SHAPE[0])[:, None, None] * (1 - 0.3 * (rng.random((1, *SHAPE[1:])) < 0.05))
    image = rng.poisson(image) + 2000 * (rng.random(image.shape) < 1e-4)
    np.save(folder / "image.npy", image.T.astype(np.uint16, order="C"))
    spots = _balls(np.array([[*place, 1.5] for *_, place in synapses]).reshape(-1, 4))
    np.save(folder / "synapses.npy", spots.T.astype(np.uint8, order="C"))
    codes = regions[tuple(np.rint(somata @ turn.T + shift).astype(int).T)]
    return Truth(somata, [f"Synthetic_{code}" for code in codes], synapses)


def _atlas(rng: np.random.Generator, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    voxels = np.moveaxis(np.indices(tuple(_ATLAS_SHAPE)), 0, -1)
    regions = KDTree(rng.uniform(0.1, 0.9, (_REGIONS, 3)) * _ATLAS_SHAPE).query(voxels)[1] + 1
    texture = ndimage.gaussian_filter(rng.normal(size=regions.shape), 2)
    template = (rng.uniform(0.35, 0.8, _REGIONS + 1)[regions] + 0.12 * texture / texture.std()).clip(0.15, 1)
    affine = np.diag([*[_ATLAS_VOXEL / 1000] * 3, 1])
    affine[:3, 3] = -(_ATLAS_SHAPE - 1) / 2 * _ATLAS_VOXEL / 1000
    for name, values in (("template", 255 * template), ("regions", regions)):
        image = nibabel.Nifti1Image(values.astype(np.uint8), affine)
        image.header.set_xyzt_units("mm")
        nibabel.save(image, folder / f"{name}.nii.gz")
    (folder / "regions.csv").write_text("".join(f"{code},Synthetic_{code}\n" for code in range(1, _REGIONS + 1)))
    return template, regions


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _grow(rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray], list[tuple[int, int, np.ndarray]]]:
    """Somata on a jittered lattice; their cable as rows x, y, z, radius; and where axons end on dendrites."""
    lattice = np.array([4, 3, 2])
    somata = (np.argwhere(np.ones(lattice)) + 0.5 + rng.uniform(-0.17, 0.17, (lattice.prod(), 3))) * SHAPE / lattice
    taken = [np.array([[*soma + 4 * step, 0] for step in np.r_[np.eye(3), -np.eye(3)]]) for soma in somata]

    def free(points: np.ndarray, *mine: int) -> np.ndarray:
        """The points up to the first that leaves the image or comes near another neuron."""
        others = KDTree(np.concatenate([each[:, :3] for cell, each in enumerate(taken) if cell not in mine]))
        good = (others.query(points)[0] > _APART) & ((points > 3) & (points < SHAPE - 4)).all(axis=1)
        return points[np.logical_and.accumulate(good)]

    def add(cell: int, points: np.ndarray, radius: float) -> None:
        taken[cell] = np.r_[taken[cell], np.column_stack([points, np.full(len(points), radius)])]

    dendrites: list[tuple[int, np.ndarray]] = []
    for cell, soma in enumerate(somata):
        for heading in Rotation.random(None, rng).apply([[1, 1, 1], [1, -1, -1], [-1, 1, -1]]):
            steps = [_unit(heading + drift) for drift in np.cumsum(rng.normal(0, 0.09, (60, 3)), axis=0)]
            add(cell, points := free(soma + np.cumsum(steps, axis=0) / 2, cell), 2.1)
            dendrites += [(cell, point) for point in points[32::8]]
    synapses: list[tuple[int, int, np.ndarray]] = []
    for cell, soma in enumerate(somata):
        start, barred, own = soma, {cell}, KDTree(taken[cell][6:, :3])
        for target, point in sorted(dendrites, key=lambda each: np.linalg.norm(each[1] - soma)):
            heading, length = _unit(point - start), np.linalg.norm(point - start)
            line = start + np.arange(0, length - 4, 0.5)[:, None] * heading
            if target in barred or len(line) < 30 or len(free(line, cell, target)) < len(line):
                continue
            if len(free(line[:-10], cell)) == len(line) - 10 and own.query(line[20:])[0].min() > _APART:
                add(cell, line, 1.2)
                synapses.append((cell, target, point - 2.5 * heading))
                barred.add(target)
                if start is not soma:
                    break
                start = line[len(line) // 2]  # a collateral leaves from here
    return somata, taken, synapses


def _balls(rows: np.ndarray) -> np.ndarray:
    drawn = np.zeros(SHAPE, np.float32)
    for radius in np.unique(rows[:, 3][rows[:, 3] > 0]):
        centers, reach = rows[rows[:, 3] == radius, None, :3], int(radius) + 1
        voxels = np.rint(centers) + np.argwhere(np.ones([2 * reach + 1] * 3)) - reach
        inside = voxels[np.linalg.norm(voxels - centers, axis=-1) <= radius]
        drawn[tuple(inside.clip(0, SHAPE - 1).astype(int).T)] = 1
    return drawn
