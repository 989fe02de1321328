"""Finding where a specimen lies in a reference volume, and refusing when that cannot be told."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike, protecting_inputs, refuse_existing, staged
from nanoatlas.core.units import NM_PER_UM, lengths
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.atlases.itk import Frames, write_itk
from nanoatlas.formats.atlases.reader import read_macro
from nanoatlas.formats.volumes.reader import open_volume
from nanoatlas.formats.volumes.volume import Volume
from nanoatlas.imaging.blocks import BLOCK_SIZE, blockwise
from nanoatlas.imaging.registration import coarse, matching, refine
from nanoatlas.imaging.registration.metric import NMIMetric
from nanoatlas.imaging.registration.overlay import draw_overlay
from nanoatlas.imaging.registration.scans import Scan, common_voxel, scan_of, to_common
from nanoatlas.macro.transform import Affine

MODELS = ("auto", "rigid", "affine", "bspline")
_FINEST_MESH = 12
_UM_PER_MM = 1000
_BLOCK_SHARE = 0.65  # of the fixed specimen's width: a narrower specimen is a block
_METRIC_VOXELS_ACROSS = 40
_METRIC_POINTS = 6000
_PLACES_IN_REGION = 5000
_BLOCK_VIEW = 1.6  # the overlay's width over the specimen's
_WHOLE_VIEW = 1.1


@dataclass(frozen=True)
class Registration:
    """What `register` found.

    Attributes:
        model: "rigid", "affine" or "bspline".
        score: The normalised mutual information of the match, from 0 to 1.
        margin: The match's score over that of the best different pose.
        mirrored: Whether the specimen is a mirror image of the reference.
        center_mm: Where the specimen's centre lies in the reference, in RAS millimetres.
        overlay: The picture of both volumes, by which to check the match.

    Examples:
        >>> from pathlib import Path
        >>> found = nanoatlas.Registration("rigid", 0.4, 2.5, False, (0.0, -18.0, 8.0), Path("to-atlas.tfm.png"))
        >>> found.margin > 2
        True
    """

    model: str
    score: float
    margin: float
    mirrored: bool
    center_mm: tuple[float, ...]
    overlay: Path


@protecting_inputs()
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
    block_size: int = BLOCK_SIZE,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    runner: Runner | None = None,
) -> Registration:
    """Find where an image lies in a reference volume. Write the transform, and a picture of the match beside it.

    Args:
        moving: The specimen's image, in any format that `preprocess` reads.
        fixed: The reference, such as an atlas's template.
        output: The ITK transform to write, ending in .tfm or .h5. `build` takes it as its `transform`.
        model: "rigid", "affine" or "bspline"; or "auto", which is affine only if that is clearly better than rigid.
        near: Where a small block lies: "X,Y,Z" in the reference's RAS millimetres, or the name of a region of
            `atlas`. By default, where its header puts it.
        within: How far off `near` may be, such as "2mm". By default a third of the block's width.
        atlas: The atlas whose regions `near` may name.
        mirror: Whether the specimen is a mirror image. A symmetric one needs this, unless both files are oriented.
        mesh: The number of B-spline cells along the longest side, from 1 to 12.
        units: The voxel size of `moving` along x, y and z, such as "0.3,0.3,1um"; or a unit, if its file names none.
        axes: The order of its axes, if its file does not name them, such as "zyx".
        channel: Which of its channels to read, counted from 0.
        fixed_units: As `units`, for `fixed`.
        block_size: The edge of a block in voxels, a multiple of 16.
        overwrite: Whether to replace the transform and its picture.
        workers: The number of processes to start. By default the work runs on threads of this one.
        scheduler: The address of a running dask cluster to use instead. Its workers must see all the files.
        progress: Whether to show a bar for each stage.
        runner: An open place to run, as version 0.1 took it. New code gives `workers` or `scheduler`.

    Returns:
        The model, how good and how clear the match is, and where the picture is.

    Raises:
        InputError: If a volume cannot be read, if no one pose clearly matches, or if `output` exists.
        UsageError: If the model, the mesh, `near` or the suffix of `output` is not allowed.

    Examples:
        >>> import numpy as np
        >>> from scipy.ndimage import gaussian_filter
        >>> tissue = gaussian_filter(np.random.default_rng(0).normal(size=(20, 20, 20)), 1.5)
        >>> np.save("template.npy", tissue)
        >>> np.save("specimen.npy", tissue[::-1])
        >>> sizes = {"units": "10um", "fixed_units": "10um"}
        >>> nanoatlas.register("specimen.npy", "template.npy", "found.tfm", model="rigid", **sizes).mirrored
        True
    """
    if model not in MODELS or not 1 <= mesh <= _FINEST_MESH:
        raise UsageError(f"--model is one of {', '.join(MODELS)}, and --mesh is from 1 to {_FINEST_MESH}")
    if Path(output).suffix not in (".tfm", ".h5"):
        raise UsageError(f"cannot write a transform to {output}; end its name in .tfm or .h5")
    specimen = open_volume(moving, units, axes, channel)
    reference = open_volume(fixed, fixed_units, flag="--fixed-")
    picture = Path(f"{output}.png")
    refuse_existing(output, overwrite)
    refuse_existing(picture, overwrite)

    places_um = _places(near, atlas)
    within_um = lengths(within, "mm")[0] if within else 0
    reference = _surroundings(specimen, reference, places_um, within_um)
    voxel = common_voxel(specimen, reference)
    with blockwise(output, block_size, workers, scheduler, progress, runner) as blocks:
        moving_scan = scan_of(blocks, specimen, voxel)
        fixed_scan = scan_of(blocks, reference, voxel)

    metric = NMIMetric.of(moving_scan, fixed_scan, max(moving_scan.size / _METRIC_VOXELS_ACROSS, 1.0), _METRIC_POINTS)
    is_block = places_um is not None or moving_scan.size < _BLOCK_SHARE * fixed_scan.size
    if is_block:
        places = moving_scan.center[None] if places_um is None else to_common(voxel).forward(places_um)
        poses = coarse.search_block(moving_scan, fixed_scan, metric, places, within_um / voxel or moving_scan.size / 3)
    else:
        poses = coarse.search_whole(moving_scan, fixed_scan, metric, may_scale=model != "rigid")
    standard = matching.FOR_BLOCK if is_block else matching.FOR_WHOLE
    pose, margin = matching.winning_pose(poses, metric, standard, mirror, specimen, reference)
    try:
        fit = matching.fit_model(moving_scan, fixed_scan, metric, pose, model, mesh, standard)
    except RuntimeError as error:
        raise InputError(f"overlaps too little of {fixed}", "check its units, or give --near", moving) from error

    moved = refine.resampled(moving_scan, fixed_scan, fit.pose, fit.warp)
    score = _score(fit, metric, moved, fixed_scan)
    cloud = Affine(fit.pose).forward(moving_scan.cloud)
    center = cloud.mean(axis=0)
    with staged(output, overwrite) as draft, staged(picture, overwrite) as picture_draft:
        _write_transform(draft, fit, Frames(specimen.from_itk, reference.from_itk), voxel)
        side = float(np.ptp(cloud, axis=0).max()) * (_BLOCK_VIEW if is_block else _WHOLE_VIEW)
        title = f"{fit.model}: score {score:.2f}, {margin:.1f} times its rival's"
        draw_overlay(picture_draft, moved, fixed_scan, center, side, title)
    center_mm = to_common(voxel).backward(center) / _UM_PER_MM
    return Registration(
        fit.model, score, margin, bool(coarse.is_mirrored(fit.pose)), tuple(center_mm.tolist()), picture
    )


def _places(near: str | None, atlas: PathLike) -> np.ndarray | None:
    """Return where the specimen's centre may be, in the reference's micrometres."""
    if near is None:
        return None
    is_position = "," in near and near.lstrip("+-. ")[:1].isdigit()
    if is_position:
        position = lengths(near, "mm")
        if len(position) != 3:
            raise UsageError(f"--near takes X,Y,Z or the name of a region, not {near!r}")
        return np.array([position])
    zone = read_macro(atlas).zone(near)
    if not zone.voxel_count:
        raise InputError(f"the region {near!r} has no voxels", "give another, or a coordinate", atlas)
    return zone.centers(_PLACES_IN_REGION) / NM_PER_UM


def _surroundings(specimen: Volume, reference: Volume, places: np.ndarray | None, within: float) -> Volume:
    """Return the reference or, for a small specimen, just the part around it, which can be seen in full detail."""
    side = float((specimen.spacing * specimen.shape).max())
    if places is None:
        if side > (reference.spacing * reference.shape).max() / 3:
            return reference
        places = np.mean([specimen.bounds()], axis=1)
    voxels = reference.voxels(places)
    from_corner = voxels + 0.5
    is_inside = ((from_corner > 0) & (from_corner < reference.shape)).all(axis=1)
    if not is_inside.any():
        low, high = (_in_millimetres(corner) for corner in reference.bounds())
        remedy = f"check its units, or say where it lies with --near, from {low} to {high} mm"
        raise InputError(f"is placed outside {reference.name}", remedy, specimen.name, code="no-match")
    margin = (2 * side + within) / reference.spacing + 4
    return reference.cropped(reference.clipped(voxels.min(axis=0) - margin, voxels.max(axis=0) + margin + 1))


def _in_millimetres(point_um: np.ndarray) -> str:
    return ",".join(f"{um / _UM_PER_MM:.4g}" for um in point_um)


def _score(fit: matching.Fit, metric: NMIMetric, moved: Scan, fixed: Scan) -> float:
    if fit.warp is None:
        return float(metric(fit.pose))
    after_warp = NMIMetric.of(moved, fixed, metric.spacing, _METRIC_POINTS)
    return float(after_warp(np.eye(4)))


def _write_transform(path: Path, fit: matching.Fit, frames: Frames, voxel: float) -> None:
    """Write the transform between the coordinates that ITK gives to the two files."""
    from_world = to_common(voxel).matrix
    transform = refine.itk_transform(fit.pose, fit.warp, from_world @ frames.moving, from_world @ frames.fixed)
    write_itk(transform, path, frames)
