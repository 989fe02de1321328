"""The wide search before a registration: many rigid poses, each improved on a few points, and the best kept apart."""

from itertools import permutations, product

import numpy as np
from scipy.spatial.transform import Rotation

from nanoatlas.imaging.registration.metric import NMIMetric
from nanoatlas.imaging.registration.scans import Scan

_FLIPS = np.array([np.diag(signs) for signs in product((1.0, -1.0), repeat=3)])
AXIS_ORDERS = np.array([np.eye(3)[list(order)] @ flip for order in permutations(range(3)) for flip in _FLIPS])
"""All 48 orders and directions of three axes. The first leaves them as they are."""

_SCALE_RANGE = (0.6, 1.6)
_APART = 0.25  # of the moving scan's radius: poses that differ by less are one answer
_COMPARED_POINTS = 100
_MOST_ROUNDS = 40
_LEAST_GAIN = 1.002
_TILT = 0.1  # radians: the spread of a block's starting poses
_FEWEST_SCATTERED = 2000
_MOST_SCATTERED = 20_000
_PROMISING = 32  # poses that are kept of each scatter
_DECOYS = 16
_FINALISTS = 5  # of each handedness
_ROUGH_VOXELS_ACROSS = 14
_ROUGH_POINTS = 1200


def is_mirrored(poses: np.ndarray) -> np.ndarray:
    return np.linalg.det(poses) < 0


def posed(turns: np.ndarray, center: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the poses that turn about `center` and carry it to `places`."""
    shifts = places - turns @ center
    poses = np.zeros((*shifts.shape[:-1], 4, 4))
    poses[..., :3, :3] = turns
    poses[..., :3, 3] = shifts
    poses[..., 3, 3] = 1
    return poses


def search_whole(moving: Scan, fixed: Scan, metric: NMIMetric, may_scale: bool) -> np.ndarray:
    """Return distinct local optima for a whole specimen, best first.

    The starts are the headers' pose, every order and direction of the axes, and every match of the principal axes.
    """
    moving_axes = np.linalg.eigh(np.cov(moving.cloud.T))[1]
    fixed_axes = np.linalg.eigh(np.cov(fixed.cloud.T))[1]
    turns = np.concatenate([AXIS_ORDERS, fixed_axes @ _FLIPS @ moving_axes.T])
    starts = np.concatenate([[np.eye(4)], posed(turns, moving.center, fixed.center)])
    return _finalists(starts, _rough_metric(moving, fixed, outline=True), metric, may_scale)


def search_block(moving: Scan, fixed: Scan, metric: NMIMetric, places: np.ndarray, within: float) -> np.ndarray:
    """Return distinct local optima for a block that lies within some distance of one of the places, best first.

    The starts are scattered around the places, as the block lies and in other axis orders. Decoys from anywhere show
    what a chance match scores. A block keeps its size, since it has no outline that would hold it.
    """
    rough = _rough_metric(moving, fixed, outline=False)
    rng = np.random.default_rng(0)

    def scattered(count: int, around: np.ndarray, orders: np.ndarray) -> np.ndarray:
        tilts = Rotation.from_rotvec(rng.normal(0, _TILT, (count, 3))).as_matrix()
        turns = tilts @ rng.choice(orders, count)
        centers = rng.choice(around, count) + rng.normal(0, within / 2, (count, 3))
        return posed(turns, moving.center, centers)

    blocks_that_fit = np.prod(np.ptp(places, axis=0) + within) / moving.size**3
    count = int(min(_FEWEST_SCATTERED * (1 + blocks_that_fit), _MOST_SCATTERED))
    as_it_lies = AXIS_ORDERS[:1]
    starts = [
        posed(AXIS_ORDERS, moving.center, places.mean(axis=0)),
        rough.best(scattered(count, places, as_it_lies), _PROMISING),
        rough.best(scattered(4 * count, places, AXIS_ORDERS), _PROMISING),
        rough.best(scattered(_FEWEST_SCATTERED, fixed.cloud, as_it_lies), _DECOYS),
    ]
    return _finalists(np.concatenate(starts), rough, metric, may_scale=False)


def _rough_metric(moving: Scan, fixed: Scan, outline: bool) -> NMIMetric:
    spacing = max(moving.size / _ROUGH_VOXELS_ACROSS, 1.0)
    return NMIMetric.of(moving, fixed, spacing, _ROUGH_POINTS, outline)


def _finalists(starts: np.ndarray, rough: NMIMetric, fine: NMIMetric, may_scale: bool) -> np.ndarray:
    poses = _improved(rough, starts, may_scale, first_step=1.5, last_step=0.3)
    poses = distinct_poses(rough, poses, _FINALISTS)
    poses = _improved(fine, poses, may_scale, first_step=1, last_step=0.2)
    return distinct_poses(fine, poses, _FINALISTS)


def _improved(metric: NMIMetric, poses: np.ndarray, may_scale: bool, first_step: float, last_step: float) -> np.ndarray:
    """Run a pattern search on all poses at once. A pose's step, in voxels of the metric, halves when nothing gains."""
    poses = poses.copy()
    scores = metric(poses)
    steps = np.full(len(poses), first_step * metric.spacing)
    for _ in range(_MOST_ROUNDS):
        active = np.flatnonzero(steps >= last_step * metric.spacing)
        if not len(active):
            break
        best_trials, best_scores = _best_neighbours(metric, poses[active], steps[active], may_scale)
        gains = best_scores > scores[active] * _LEAST_GAIN
        poses[active[gains]] = best_trials[gains]
        scores[active[gains]] = best_scores[gains]
        steps[active[~gains]] /= 2
    return poses


def _best_neighbours(
    metric: NMIMetric, poses: np.ndarray, steps: np.ndarray, may_scale: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Try a step both ways along each parameter, and then one and two steps uphill. Return each pose's best."""
    directions = np.eye(7)[: 7 if may_scale else 6]
    both_ways = np.concatenate([directions, -directions])
    trials, scores = _moved(metric, poses, both_ways * steps[:, None, None])

    ahead, behind = np.split(scores, 2, axis=1)
    slopes = (ahead - behind) @ directions
    uphill = slopes * (steps / np.linalg.norm(slopes, axis=1).clip(1e-12))[:, None]
    uphill_trials, uphill_scores = _moved(metric, poses, np.stack([uphill, 2 * uphill], axis=1))

    trials = np.concatenate([trials, uphill_trials], axis=1)
    scores = np.concatenate([scores, uphill_scores], axis=1)
    return trials[np.arange(len(poses)), scores.argmax(axis=1)], scores.max(axis=1)


def _moved(metric: NMIMetric, poses: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pose after each of its moves, and the scores.

    A move is three shifts, three turns and a growth, each as the distance by which it carries a typical point.
    """
    center = metric.points.mean(axis=0)
    shifts, turns, growths = np.split(moves, [3, 6], axis=-1)
    rotations = Rotation.from_rotvec(turns.reshape(-1, 3) / metric.radius).as_matrix()
    linear = rotations.reshape(*moves.shape[:2], 3, 3) * np.exp(growths[..., None] / metric.radius / 2)
    trials = poses[:, None] @ posed(linear, center, center + shifts)
    scales = np.abs(np.linalg.det(trials)) ** (1 / 3)
    is_plausible = (scales > _SCALE_RANGE[0]) & (scales < _SCALE_RANGE[1])
    return trials, metric(trials) * is_plausible


def distinct_poses(metric: NMIMetric, poses: np.ndarray, count: int) -> np.ndarray:
    """Return the best `count` poses of each handedness that differ from one another, best first."""
    poses = metric.best(poses, len(poses))
    points = metric.points[:: len(metric.points) // _COMPARED_POINTS]
    images = poses[:, :3, :3] @ points.T + poses[:, :3, 3:]
    hands = is_mirrored(poses)
    least_distance = _APART * metric.radius
    kept: list[int] = []
    for row in range(len(poses)):
        same_hand = [other for other in kept if hands[other] == hands[row]]
        squared_distances = np.square(images[same_hand] - images[row]).sum(axis=1).mean(axis=1)
        if len(same_hand) < count and (squared_distances > least_distance**2).all():
            kept.append(row)
    return poses[kept]
