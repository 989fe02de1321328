"""The wide search before a registration: many rigid poses, each improved on a few samples, and the best kept apart.

A pose is a 4 x 4 matrix from the moving scan to the fixed one.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nanoatlas.core.jit import kernel
from nanoatlas.imaging.registration.scans import Scan

AXIS_ORDERS = np.array(
    [np.eye(3)[list(order)] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
)
_BINS = 12
_SCALES = (0.6, 1.6)
_APART = 0.25  # of the moving scan's radius: poses that differ by less are one answer


@kernel
def _information(points: np.ndarray, grey: np.ndarray, image: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """For each map of the points into the image, the share of their entropy that the two have in common."""
    scores, (nz, ny, nx) = np.zeros(len(matrices)), image.shape
    joint = np.zeros((_BINS, _BINS + 1))
    for n, m in enumerate(matrices):
        joint[:] = 0
        for row in range(len(points)):
            p, q, r = points[row, 0], points[row, 1], points[row, 2]
            x = m[0, 0] * p + m[0, 1] * q + m[0, 2] * r + m[0, 3]
            y = m[1, 0] * p + m[1, 1] * q + m[1, 2] * r + m[1, 3]
            z = m[2, 0] * p + m[2, 1] * q + m[2, 2] * r + m[2, 3]
            value = 0.0
            if 0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1:
                i, j, k = int(x), int(y), int(z)
                for b in range(2):
                    for c in range(2):
                        along = image[k + c, j + b, i] * (1 - x + i) + image[k + c, j + b, i + 1] * (x - i)
                        value += along * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
            value *= _BINS - 1
            joint[grey[row], int(value)] += 1 - value + int(value)
            joint[grey[row], int(value) + 1] += value - int(value)
        both = apart = 0.0
        for a in range(_BINS + 1):
            across = down = 1e-9
            for b in range(_BINS):
                down += joint[b, a]
                if a < _BINS and joint[a, b] > 0:
                    across += joint[a, b]
                    both -= joint[a, b] * np.log(joint[a, b] / len(points))
            apart -= across * np.log(across / len(points)) + down * np.log(down / len(points))
        scores[n] = 2 * (apart - both) / max(apart, 1.0)
    return scores


@dataclass(frozen=True, eq=False)
class Judge:
    """Normalised mutual information, from 0 to 1, at one resolution."""

    points: np.ndarray
    grey: np.ndarray
    fixed: Scan
    spacing: float

    @classmethod
    def of(cls, moving: Scan, fixed: Scan, spacing: float, count: int, outline: bool = False) -> "Judge":
        """With `outline` a rim of background counts too, which draws far poses in but flatters wrong ones."""
        mask = moving.tissue
        if outline:
            mask = ndimage.maximum_filter(mask, 2 * np.ceil(spacing / moving.spacing).astype(int) + 1)
        points = moving.points(mask, count)
        grey = moving.blurred(spacing).at(points, "nearest")
        low, high = np.percentile(grey, [0.5, 99.5])
        bins = ((grey - low) / max(high - low, 1e-9) * _BINS).clip(0, _BINS - 1).astype(np.int64)
        return cls(points, bins, fixed.blurred(spacing), spacing)

    def __call__(self, poses: np.ndarray) -> np.ndarray:
        matrices = (self.fixed.place.inverse.matrix @ poses).reshape(-1, 4, 4)
        return _information(self.points, self.grey, self.fixed.values, matrices).reshape(poses.shape[:-2])

    def best(self, poses: np.ndarray, count: int) -> np.ndarray:
        return poses[np.argsort(-self(poses), kind="stable")[:count]]

    def improve(self, poses: np.ndarray, scaling: bool, first: float, last: float) -> np.ndarray:
        """Pattern search on all poses at once. Steps shrink from `first` to `last` voxels of this resolution."""
        poses, center = poses.copy(), self.points.mean(axis=0)
        radius, axes = np.sqrt(self.points.var(axis=0).sum()), np.eye(7)[: 6 + scaling]
        scores, steps = self(poses), np.full(len(poses), first * self.spacing)

        def tried(rows: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            turns = Rotation.from_rotvec(moves[..., 3:6].reshape(-1, 3) / radius).as_matrix()
            turns = turns.reshape(*moves.shape[:2], 3, 3) * np.exp(moves[..., 6:, None] / radius / 2)
            trials = poses[rows, None] @ posed(turns, center, center + moves[..., :3])
            scale = np.abs(np.linalg.det(trials)) ** (1 / 3)
            return trials, self(trials) * ((scale > _SCALES[0]) & (scale < _SCALES[1]))

        for _ in range(40):
            if not len(rows := np.flatnonzero(steps >= last * self.spacing)):
                break
            trials, found = tried(rows, np.r_[axes, -axes] * steps[rows, None, None])
            slope = (found[:, : len(axes)] - found[:, len(axes) :]) @ axes
            slope *= (steps[rows] / np.linalg.norm(slope, axis=1).clip(1e-12))[:, None]
            uphill, more = tried(rows, slope[:, None] * [[1], [2]])
            trials, found = np.concatenate([trials, uphill], axis=1), np.hstack([found, more])
            gains = found.max(axis=1) > scores[rows] * 1.002
            poses[rows[gains]] = trials[gains, found[gains].argmax(axis=1)]
            scores[rows[gains]] = found[gains].max(axis=1)
            steps[rows[~gains]] /= 2
        return poses

    def distinct(self, poses: np.ndarray, count: int) -> np.ndarray:
        """The best `count` of each handedness that differ from one another, best first."""
        poses, kept = self.best(poses, len(poses)), list[int]()
        images = poses[:, :3, :3] @ self.points[:: len(self.points) // 100].T + poses[:, :3, 3:]
        hands, apart = mirrored(poses), _APART**2 * self.points.var(axis=0).sum()
        for row in range(len(poses)):
            like = [other for other in kept if hands[other] == hands[row]]
            if len(like) < count and (((images[like] - images[row]) ** 2).sum(axis=1).mean(axis=1) > apart).all():
                kept.append(row)
        return poses[kept]


def mirrored(poses: np.ndarray) -> np.ndarray:
    return np.linalg.det(poses) < 0


def posed(turns: np.ndarray, center: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The poses that turn about `center` and carry it to `places`."""
    shifts = places - turns @ center
    poses = np.zeros((*shifts.shape[:-1], 4, 4))
    poses[..., :3, :3], poses[..., :3, 3], poses[..., 3, 3] = turns, shifts, 1
    return poses


def whole_starts(moving: Scan, fixed: Scan) -> np.ndarray:
    """The headers' pose, every order and direction of the grid's axes, and every match of the principal axes."""
    own, other = (np.linalg.eigh(np.cov(scan.cloud.T))[1] for scan in (moving, fixed))
    turns = np.r_[AXIS_ORDERS, other @ AXIS_ORDERS[:8] @ own.T]
    return np.r_[np.eye(4)[None], posed(turns, moving.center, fixed.center)]


def block_starts(judge: Judge, moving: Scan, fixed: Scan, places: np.ndarray, within: float) -> np.ndarray:
    """Promising poses near the places, as the block lies and in other axis orders; and decoys from anywhere."""
    rng, center = np.random.default_rng(0), moving.center

    def scattered(count: int, around: np.ndarray, orders: np.ndarray) -> np.ndarray:
        turns = Rotation.from_rotvec(rng.normal(0, 0.1, (count, 3))).as_matrix() @ rng.choice(orders, count)
        return posed(turns, center, rng.choice(around, count) + rng.normal(0, within / 2, (count, 3)))

    many = int(np.clip(2000 * (1 + np.prod(np.ptp(places, axis=0) + within) / moving.size**3), 0, 20_000))
    return np.r_[
        posed(AXIS_ORDERS, center, places.mean(axis=0)),
        judge.best(scattered(many, places, AXIS_ORDERS[:1]), 32),
        judge.best(scattered(4 * many, places, AXIS_ORDERS), 32),
        judge.best(scattered(2000, fixed.cloud, AXIS_ORDERS[:1]), 16),
    ]
