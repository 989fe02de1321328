"""A synthetic miniature brain, and a noisy, misplaced image of some neurons in it. Lengths are micrometres."""

from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

SHAPE = np.array([192, 192, 96])  # of the image along x, y and z, in voxels of 1 um

_ATLAS_VOXEL = 4.0
_ATLAS_SHAPE = np.array([88, 88, 64])
_REGION_COUNT = 40
_TILT_DEGREES = 10

_SOMA_LATTICE = np.array([4, 3, 2])
_SOMA_RADII = (5.5, 7)
_SOMA_OUTLINE = 4 * np.r_[np.eye(3), -np.eye(3)]  # points that keep other neurons' cable away
_DENDRITE_HEADINGS = [[1, 1, 1], [1, -1, -1], [-1, 1, -1]]
_DENDRITE_RADIUS = 2.1
_AXON_RADIUS = 1.2
_SYNAPSE_RADIUS = 1.5
_STEP = 0.5  # between the points of a neurite; the next five count such points
_DENDRITE_POINTS = 60
_TARGETS_ON_DENDRITE = slice(32, None, 8)
_SHORTEST_AXON = 30
_AXON_BASE = 20  # these may lie near the neuron's own cable
_AXON_TIP = 10  # these may lie near the target
_APART = 7.0  # between the centre lines of two neurons, except at a synapse
_SYNAPSES_PER_AXON = 2

_CELL_BRIGHTNESS = 420
_HOT_PIXEL_BRIGHTNESS = 2000


@dataclass(frozen=True, eq=False)
class DrawnSynapse:
    """The numbers of two cells, and where the axon of the first ends on a dendrite of the second."""

    pre_cell: int
    post_cell: int
    position: np.ndarray


@dataclass(frozen=True, eq=False)
class Truth:
    """What the image shows: the centre and the region of each soma, and the synapses."""

    somata: np.ndarray
    regions: list[str]
    synapses: list[DrawnSynapse]


def draw_phantom(folder: Path, seed: int) -> Truth:
    """Write template.nii.gz, regions.nii.gz with regions.csv, image.npy and synapses.npy."""
    rng = np.random.default_rng(seed)
    template, regions = _write_atlas(rng, folder)

    # These two lead from the image to the atlas's voxels.
    tilt = Rotation.from_rotvec(_unit(rng.normal(size=3)) * _TILT_DEGREES, degrees=True)
    turn = tilt.as_matrix() / _ATLAS_VOXEL
    shift = (_ATLAS_SHAPE - 1) / 2 + rng.uniform(-3, 3, 3) - turn @ SHAPE / 2

    tissue = _Tissue(rng)
    anatomy = ndimage.affine_transform(template, turn, shift, tuple(SHAPE), order=1)
    _save(folder / "image.npy", _photograph(rng, tissue, anatomy), np.uint16)
    positions = np.array([synapse.position for synapse in tissue.synapses]).reshape(-1, 3)
    _save(folder / "synapses.npy", _balls(positions, np.full(len(positions), _SYNAPSE_RADIUS)), np.uint8)

    soma_voxels = np.rint(tissue.somata @ turn.T + shift).astype(int)
    soma_regions = [_region_name(value) for value in regions[tuple(soma_voxels.T)]]
    return Truth(tissue.somata, soma_regions, tissue.synapses)


def _region_name(value: int) -> str:
    return f"Synthetic_{value}"


def _save(path: Path, values: np.ndarray, dtype: type) -> None:
    np.save(path, values.T.astype(dtype, order="C"))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _write_atlas(rng: np.random.Generator, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Write and return a template, from 0 to 1, and its regions: the cells around random points."""
    voxels = np.moveaxis(np.indices(tuple(_ATLAS_SHAPE)), 0, -1)
    region_centers = rng.uniform(0.1, 0.9, (_REGION_COUNT, 3)) * _ATLAS_SHAPE
    regions = KDTree(region_centers).query(voxels)[1] + 1
    texture = ndimage.gaussian_filter(rng.normal(size=regions.shape), 2)
    region_greys = rng.uniform(0.35, 0.8, _REGION_COUNT + 1)
    template = (region_greys[regions] + 0.12 * texture / texture.std()).clip(0.15, 1)

    voxel_mm = _ATLAS_VOXEL / 1000
    affine = np.diag([voxel_mm, voxel_mm, voxel_mm, 1])
    affine[:3, 3] = -(_ATLAS_SHAPE - 1) / 2 * voxel_mm
    for name, values in (("template", 255 * template), ("regions", regions)):
        image = nibabel.Nifti1Image(values.astype(np.uint8), affine)
        image.header.set_xyzt_units("mm")
        nibabel.save(image, folder / f"{name}.nii.gz")
    names = [f"{value},{_region_name(value)}\n" for value in range(1, _REGION_COUNT + 1)]
    (folder / "regions.csv").write_text("".join(names))
    return template, regions


class _Tissue:
    """Somata on a jittered lattice, each with three dendrites and an axon that ends on those of other cells."""

    def __init__(self, rng: np.random.Generator) -> None:
        lattice = np.argwhere(np.ones(_SOMA_LATTICE))
        jitter = rng.uniform(-0.17, 0.17, lattice.shape)
        self.somata = (lattice + 0.5 + jitter) * SHAPE / _SOMA_LATTICE
        self.cables = [np.zeros((0, 3)) for _ in self.somata]
        self.radii = [np.zeros(0) for _ in self.somata]
        self.synapses: list[DrawnSynapse] = []
        self._targets: list[tuple[int, np.ndarray]] = []
        for cell in range(len(self.somata)):
            self._grow_dendrites(rng, cell)
        for cell in range(len(self.somata)):
            self._grow_axon(cell)

    def _add_cable(self, cell: int, points: np.ndarray, radius: float) -> None:
        self.cables[cell] = np.concatenate([self.cables[cell], points])
        self.radii[cell] = np.concatenate([self.radii[cell], np.full(len(points), radius)])

    def _is_free(self, points: np.ndarray, allowed_cells: set[int]) -> np.ndarray:
        """Tell for each point whether it lies inside the image, and far from all cells but the allowed ones."""
        others = [cell for cell in range(len(self.somata)) if cell not in allowed_cells]
        taken = [self.cables[cell] for cell in others] + [self.somata[cell] + _SOMA_OUTLINE for cell in others]
        distances = KDTree(np.concatenate(taken)).query(points)[0]
        is_inside = ((points > 3) & (points < SHAPE - 4)).all(axis=1)
        return is_inside & (distances > _APART)

    def _grow_dendrites(self, rng: np.random.Generator, cell: int) -> None:
        for heading in Rotation.random(None, rng).apply(_DENDRITE_HEADINGS):
            drift = np.cumsum(rng.normal(0, 0.09, (_DENDRITE_POINTS, 3)), axis=0)
            steps = [_STEP * _unit(direction) for direction in heading + drift]
            points = self.somata[cell] + np.cumsum(steps, axis=0)
            points = points[np.logical_and.accumulate(self._is_free(points, {cell}))]
            self._add_cable(cell, points, _DENDRITE_RADIUS)
            self._targets += [(cell, point) for point in points[_TARGETS_ON_DENDRITE]]

    def _grow_axon(self, cell: int) -> None:
        """Run straight to the nearest dendrite that can be reached, and from half-way on to another."""
        soma = self.somata[cell]
        own_dendrites = KDTree(self.cables[cell])
        start = soma
        reached: set[int] = set()
        for target, point in sorted(self._targets, key=lambda target: np.linalg.norm(target[1] - soma)):
            heading = _unit(point - start)
            distances = np.arange(0, np.linalg.norm(point - start) - 4, _STEP)
            line = start + distances[:, None] * heading
            if target == cell or target in reached or not self._has_room(line, cell, target, own_dendrites):
                continue
            self._add_cable(cell, line, _AXON_RADIUS)
            self.synapses.append(DrawnSynapse(cell, target, point - 2.5 * heading))
            reached.add(target)
            if len(reached) == _SYNAPSES_PER_AXON:
                return
            start = line[len(line) // 2]

    def _has_room(self, line: np.ndarray, cell: int, target: int, own_dendrites: KDTree) -> bool:
        if len(line) < _SHORTEST_AXON or not self._is_free(line, {cell, target}).all():
            return False
        if not self._is_free(line[:-_AXON_TIP], {cell}).all():
            return False
        return own_dendrites.query(line[_AXON_BASE:])[0].min() > _APART


def _photograph(rng: np.random.Generator, tissue: _Tissue, anatomy: np.ndarray) -> np.ndarray:
    """Return bright cells on the glow of the anatomy, with shading, dark stripes, photon noise and hot pixels."""
    soma_radii = rng.uniform(*_SOMA_RADII, len(tissue.somata))
    cells = _balls(np.concatenate([tissue.somata, *tissue.cables]), np.concatenate([soma_radii, *tissue.radii]))
    glow = 40 + 45 * (1 - anatomy).clip(0) ** 1.5
    light = glow + _CELL_BRIGHTNESS * ndimage.gaussian_filter(cells, 0.6)
    shading = np.linspace(0.8, 1.2, SHAPE[0])[:, None, None]
    is_stripe = rng.random((1, *SHAPE[1:])) < 0.05
    photons = rng.poisson(light * (shading * (1 - 0.3 * is_stripe)))
    is_hot = rng.random(photons.shape) < 1e-4
    return photons + _HOT_PIXEL_BRIGHTNESS * is_hot


def _balls(centers: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return an image that is 1 inside these balls."""
    drawn = np.zeros(SHAPE, np.float32)
    for radius in np.unique(radii):
        own_centers = centers[radii == radius, None]
        reach = int(radius) + 1
        offsets = np.argwhere(np.ones([2 * reach + 1] * 3)) - reach
        voxels = np.rint(own_centers) + offsets
        inside = voxels[np.linalg.norm(voxels - own_centers, axis=-1) <= radius]
        drawn[tuple(inside.clip(0, SHAPE - 1).astype(int).T)] = 1
    return drawn
