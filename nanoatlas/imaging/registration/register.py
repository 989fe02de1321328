"""Finding where a specimen lies in a reference volume, and refusing when that cannot be told."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import PathLike, refuse_existing, staged
from nanoatlas.core.units import lengths
from nanoatlas.execution.runner import Runner, running
from nanoatlas.formats.atlases.reader import read_atlas
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.blocks import BLOCK, blockwise
from nanoatlas.imaging.registration import refine
from nanoatlas.imaging.registration.coarse import Judge, block_starts, mirrored, whole_starts
from nanoatlas.imaging.registration.overlay import draw_overlay
from nanoatlas.imaging.registration.scans import Scan, common_voxel, scan_of, to_common
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.transform import Affine

MODELS = ("auto", "rigid", "affine", "bspline")
_MARGIN, _BLOCK_MARGIN = 1.3, 1.6  # by which a match must beat its best rival; a block has more chances to be lucky
_LEAST_SCORE = 0.03
_MIRROR_MARGIN = 1.1
_GAIN, _BLOCK_GAIN = 1.03, 1.12  # by which an affine match must beat the rigid one
_BLOCK_SHARE = 0.65  # of the fixed specimen's width


@dataclass(frozen=True)
class Registration:
    """`score` is normalised mutual information, from 0 to 1. `margin` is the match's score over its best rival's."""

    model: str
    score: float
    margin: float
    mirrored: bool
    center_mm: tuple[float, ...]  # of the moving specimen, in the fixed volume's RAS
    overlay: Path


def register(
    moving: PathLike,
    fixed: PathLike,
    output: PathLike,
    *,
    model: str = "auto",
    near: str | None = None,
    within: str | None = None,
    atlas: PathLike = "aal3",
    mirror: bool | None = None,
    mesh: int = 5,
    units: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    fixed_units: str | None = None,
    block_size: int = BLOCK,
    overwrite: bool = False,
    runner: Runner | None = None,
) -> Registration:
    """Write the transform, and an overlay picture beside it. The arguments are the flags of `nanoatlas register`."""
    if model not in MODELS or not 1 <= mesh <= 12:
        raise UsageError(f"--model is one of {', '.join(MODELS)}, and --mesh is from 1 to 12")
    if Path(output).suffix not in (".tfm", ".h5"):
        raise UsageError(f"cannot write a transform to {output}; end its name in .tfm or .h5")
    picture = overlay_path(output)
    for path in (output, picture):
        refuse_existing(path, overwrite)
    specimen, reference = open_volume(moving, units, axes, channel), open_volume(fixed, fixed_units, flag="--fixed-")
    places, reach = _places(near, atlas), lengths(within, "mm")[0] if within else None
    reference = _surroundings(specimen, reference, places, reach or 0)
    voxel = common_voxel(specimen, reference)
    with running() as threads, blockwise(runner or threads, block_size, output) as blocks:
        own, other = (scan_of(blocks, volume, voxel) for volume in (specimen, reference))
    is_block = places is not None or own.size < _BLOCK_SHARE * other.size
    places = own.center[None] if places is None else to_common(voxel).forward(places)
    judge = Judge.of(own, other, max(own.size / 40, 1.0), 6000)
    poses = _finalists(own, other, judge, places if is_block else None, (reach or 0) / voxel, model != "rigid")
    pose, margin = _winner(poses, judge(poses), _BLOCK_MARGIN if is_block else _MARGIN, mirror, specimen, reference)
    try:
        model, pose, warp = _refined(own, other, judge, pose, model, mesh, _BLOCK_GAIN if is_block else _GAIN)
    except RuntimeError as error:
        raise InputError(f"overlaps too little of {fixed}", "check its units, or give --near", moving) from error
    moved, center = refine.resampled(own, other, pose, warp), Affine(pose).forward(own.center)
    score = float(judge(pose) if warp is None else Judge.of(moved, other, judge.spacing, 6000)(np.eye(4)))
    with staged(output, overwrite) as draft, staged(picture, overwrite) as sketch:
        sitk.WriteTransform(refine.in_millimetres(pose, warp, voxel / 1000), str(draft))
        side = float(np.ptp(Affine(pose).forward(own.cloud), axis=0).max()) * (1.6 if is_block else 1.1)
        draw_overlay(sketch, moved, other, center, side, f"{model}: score {score:.2f}, {margin:.1f} times its rival's")
    center_mm = tuple((to_common(voxel).backward(center) / 1000).tolist())
    return Registration(model, score, margin, bool(mirrored(pose)), center_mm, picture)


def overlay_path(transform: PathLike) -> Path:
    return Path(f"{transform}.png")


def _places(near: str | None, atlas: PathLike) -> np.ndarray | None:
    """Where the specimen's centre may be, in the fixed volume's RAS micrometres."""
    if near is None:
        return None
    if near.lstrip("+-. ")[:1].isdigit() and "," in near:
        if len(place := lengths(near, "mm")) != 3:
            raise UsageError(f"--near takes X,Y,Z or the name of a region, not {near!r}")
        return np.array([place])
    zone = Macro(read_atlas(atlas)).zone(near)
    if not len(zone.voxels):
        raise InputError(f"the region {near!r} has no voxels", "give another, or a coordinate", atlas)
    return zone.labels.grid.backward(zone.voxels[:: len(zone.voxels) // 5000 + 1] + 0.5) / 1000


def _surroundings(specimen: Volume, reference: Volume, places: np.ndarray | None, reach: float) -> Volume:
    """For a small specimen, only the part of the reference around it: that can then be seen in full detail."""
    side = float((specimen.spacing * specimen.shape).max())
    if places is None and side > (reference.spacing * reference.shape).max() / 3:
        return reference
    places = specimen.world((np.array([specimen.shape]) - 1) / 2) if places is None else places
    voxels, margin = reference.voxels(places), (2 * side + reach) / reference.spacing + 4
    if not ((voxels > -0.5) & (voxels < np.array(reference.shape) - 0.5)).all(axis=1).any():
        corners = reference.world(np.array(list(product(*((0, size - 1) for size in reference.shape))))) / 1000
        span = " to ".join(",".join(f"{mm:.4g}" for mm in end) for end in (corners.min(axis=0), corners.max(axis=0)))
        remedy = f"check its units, or say where it lies with --near, from {span} mm"
        raise InputError(f"is placed outside {reference.name}", remedy, specimen.name, code="no-match")
    return reference.cropped(reference.clipped(voxels.min(axis=0) - margin, voxels.max(axis=0) + margin + 1))


def _finalists(
    own: Scan, other: Scan, judge: Judge, places: np.ndarray | None, reach: float, scaling: bool
) -> np.ndarray:
    """Distinct local optima, best first. A block keeps its size, since it has no outline to hold that."""
    rough = Judge.of(own, other, max(own.size / 14, 1.0), 1200, outline=places is None)
    if places is None:
        starts = whole_starts(own, other)
    else:
        starts, scaling = block_starts(rough, own, other, places, reach or own.size / 3), False
    poses = rough.distinct(rough.improve(starts, scaling, 1.5, 0.3), 5)
    return judge.distinct(judge.improve(poses, scaling, 1, 0.2), 5)


def _winner(
    poses: np.ndarray, scores: np.ndarray, margin: float, mirror: bool | None, specimen: Volume, reference: Volume
) -> tuple[np.ndarray, float]:
    """A brain's mirror image is always a near rival, so handedness is settled apart from the rest."""
    hands = mirrored(poses)
    plain, flipped = (scores[hands == hand].max(initial=0) for hand in (False, True))
    hand = flipped > plain * _MIRROR_MARGIN if mirror is None else mirror
    best, rival = [*scores[hands == hand], 0, 0][:2]
    if best < max(margin * rival, _LEAST_SCORE):
        problem = f"matches {reference.name} in no one way: the best pose scores {best:.3f} and its rival {rival:.3f}"
        remedy = "check the units, give --near for a part of a brain, or register a channel that shows the anatomy"
        raise InputError(problem, remedy, specimen.name, code="no-match")
    if mirror is None and not hand and plain < flipped * _MIRROR_MARGIN:
        problem = f"matches as well mirrored ({flipped:.3f}) as not ({plain:.3f})"
        if not (specimen.oriented and reference.oriented):
            remedy = "left cannot be told from right, so give --mirror or --no-mirror"
            raise InputError(problem, remedy, specimen.name, code="no-match")
        warn(f"{specimen.name}: {problem}, so left and right are as the headers have them; --mirror swaps them")
    return poses[hands == hand][0], float(best / max(rival, best / 99))


def _refined(
    own: Scan, other: Scan, judge: Judge, pose: np.ndarray, model: str, mesh: int, gain: float
) -> tuple[str, np.ndarray, sitk.BSplineTransform | None]:
    """`auto` takes the affine result only if that is clearly better, for its freedom also fits noise."""
    levels = [(own.blurred(coarse := max(judge.spacing, 2.0)), other.blurred(coarse)), (own, other)]
    rigid, affine = pose.copy(), pose
    rigid[:3, :3] /= abs(np.linalg.det(pose)) ** (1 / 3)
    rigid[:3, 3] += Affine(pose).forward(own.center) - Affine(rigid).forward(own.center)
    if model in ("auto", "rigid"):
        rigid = _better(judge, rigid, refine.refine_linear(levels, rigid, affine=False))
    if model != "rigid":
        affine = _better(judge, pose, refine.refine_linear(levels, pose, affine=True))
    if model == "bspline":
        return model, affine, refine.refine_bspline(levels, affine, mesh)
    if model == "auto":
        model = "affine" if judge(affine) > gain * judge(rigid) else "rigid"
    return model, affine if model == "affine" else rigid, None


def _better(judge: Judge, start: np.ndarray, refined: np.ndarray) -> np.ndarray:
    """The verdict was on the start, so a refinement that has wandered from it does not count."""
    return (
        refined
        if len(judge.distinct(np.array([start, refined]), 2)) == 1 and judge(refined) > 0.9 * judge(start)
        else start
    )
