"""Choosing among the poses that the search found, or refusing to, and fitting a model from the chosen one."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk

from nanoatlas.core.errors import InputError, warn
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.registration import refine
from nanoatlas.imaging.registration.coarse import distinct_poses, is_mirrored
from nanoatlas.imaging.registration.metric import NMIMetric
from nanoatlas.imaging.registration.scans import Scan
from nanoatlas.macro.transform import Affine, affine_matrix

_LEAST_SCORE = 0.03
_MIRROR_MARGIN = 1.1
_HIGHEST_MARGIN = 99  # what is reported where a match has no rival
_KEPT_SCORE = 0.9  # a refinement must keep this much of its start's score
_COARSE_LEVEL = 2.0  # common voxels, at least


@dataclass(frozen=True)
class Standard:
    """What a match must show. A block has more chances to be lucky than a whole specimen, so it must show more.

    Attributes:
        margin: The factor by which it must beat its best rival.
        affine_gain: The factor by which an affine match must beat the rigid one.
    """

    margin: float
    affine_gain: float


FOR_WHOLE = Standard(margin=1.3, affine_gain=1.03)
FOR_BLOCK = Standard(margin=1.6, affine_gain=1.12)


@dataclass(frozen=True, eq=False)
class Fit:
    """The model that was fitted, its pose, and for a B-spline the warp that goes with it."""

    model: str
    pose: np.ndarray
    warp: sitk.BSplineTransform | None = None


def winning_pose(
    poses: np.ndarray, metric: NMIMetric, standard: Standard, mirror: bool | None, specimen: Volume, reference: Volume
) -> tuple[np.ndarray, float]:
    """Return the best of some distinct poses, which come best first, and its score over its rival's.

    A brain's mirror image is always a near rival, so handedness is settled apart from the rest.
    """
    scores = metric(poses)
    mirrored = is_mirrored(poses)
    best_plain = scores[~mirrored].max(initial=0)
    best_mirrored = scores[mirrored].max(initial=0)
    takes_mirrored = best_mirrored > best_plain * _MIRROR_MARGIN if mirror is None else mirror

    candidates = mirrored == takes_mirrored
    best, rival = np.r_[scores[candidates], 0, 0][:2]
    if best < max(standard.margin * rival, _LEAST_SCORE):
        problem = f"matches {reference.name} in no one way: the best pose scores {best:.3f} and its rival {rival:.3f}"
        remedy = "check the units, give --near for a part of a brain, or register a channel that shows the anatomy"
        raise InputError(problem, remedy, specimen.name, code="no-match")

    if mirror is None and not takes_mirrored and best_plain < best_mirrored * _MIRROR_MARGIN:
        problem = f"matches as well mirrored ({best_mirrored:.3f}) as not ({best_plain:.3f})"
        if not (specimen.oriented and reference.oriented):
            remedy = "left cannot be told from right, so give --mirror or --no-mirror"
            raise InputError(problem, remedy, specimen.name, code="no-match")
        warn(f"{specimen.name}: {problem}, so left and right are as the headers have them; --mirror swaps them")
    return poses[candidates][0], float(best / max(rival, best / _HIGHEST_MARGIN))


def fit_model(
    moving: Scan, fixed: Scan, metric: NMIMetric, pose: np.ndarray, model: str, mesh: int, standard: Standard
) -> Fit:
    """Refine a pose. The model "auto" is affine only if that is clearly better, for its freedom also fits noise."""
    coarse = max(metric.spacing, _COARSE_LEVEL)
    levels = [refine.Level(moving.blurred(coarse), fixed.blurred(coarse)), refine.Level(moving, fixed)]

    def refined(start: np.ndarray, is_affine: bool) -> np.ndarray:
        result = refine.refine_linear(levels, start, is_affine)
        return start if _has_wandered(metric, start, result) else result

    if model == "rigid":
        return Fit(model, refined(_without_scaling(pose, moving.center), is_affine=False))
    affine = refined(pose, is_affine=True)
    if model == "affine":
        return Fit(model, affine)
    if model == "bspline":
        return Fit(model, affine, refine.refine_bspline(levels, affine, mesh))
    rigid = refined(_without_scaling(pose, moving.center), is_affine=False)
    if metric(affine) > standard.affine_gain * metric(rigid):
        return Fit("affine", affine)
    return Fit("rigid", rigid)


def _without_scaling(pose: np.ndarray, center: np.ndarray) -> np.ndarray:
    turn = pose[:3, :3] / abs(np.linalg.det(pose)) ** (1 / 3)
    return affine_matrix(turn, Affine(pose).forward(center) - turn @ center)


def _has_wandered(metric: NMIMetric, start: np.ndarray, refined: np.ndarray) -> bool:
    """It was the start that beat its rivals, so a refinement that has become another answer does not count."""
    are_two_answers = len(distinct_poses(metric, np.array([start, refined]), 2)) == 2
    return are_two_answers or not metric(refined) > _KEPT_SCORE * metric(start)
