"""Refining a pose by Mattes mutual information in SimpleITK, from coarse to fine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from nanoatlas.formats.atlases.itk import itk_matrix
from nanoatlas.formats.volumes.volume import voxel_sizes
from nanoatlas.imaging.registration.scans import Scan
from nanoatlas.macro.transform import Affine, affine_matrix, scaling

_ITK_LEAST_VOXELS = 4  # along each axis, for its filters
_HISTOGRAM_BINS = 32
_RIM = 5  # voxels across
_LINEAR_SAMPLES = (5000, 20_000)  # at the coarse and the fine level
_SAMPLES_PER_CONTROL_POINT = 50 / 3
_WARP_MARGIN = 3  # voxels around the specimen
_UNFOLDING_REACH = 0.4  # of a cell: control points that move no farther cannot fold space


@dataclass(frozen=True)
class Level:
    """Both scans at one resolution."""

    moving: Scan
    fixed: Scan


def itk_image(scan: Scan, values: np.ndarray | None = None) -> sitk.Image:
    """Return the scan, or other values on its grid, as an image of ITK."""
    values = scan.values if values is None else values
    missing = [(0, max(_ITK_LEAST_VOXELS - size, 0)) for size in values.shape]
    image = sitk.GetImageFromArray(np.pad(values, missing, "edge"))
    spacing = scan.spacing[::-1]
    image.SetSpacing(spacing.tolist())
    image.SetDirection((scan.place.matrix[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin(scan.place.matrix[:3, 3].tolist())
    return image


def itk_affine(matrix: np.ndarray, center: Any = (0, 0, 0)) -> sitk.AffineTransform:
    center = np.asarray(center, float)
    shift = Affine(matrix).forward(center) - center
    return sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), shift.tolist(), center.tolist())


def itk_method(sampled: Scan, tissue: np.ndarray, sample_count: int) -> sitk.ImageRegistrationMethod:
    """Return a method whose samples are drawn from the tissue of `sampled` and its rim."""
    mask = ndimage.maximum_filter(tissue, _RIM)
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(_HISTOGRAM_BINS)
    method.SetMetricFixedMask(itk_image(sampled, mask.astype(np.uint8)))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(sample_count / int(mask.sum()), 1.0), seed=1)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetMetricUseMovingImageGradientFilter(False)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetSmoothingSigmasPerLevel([0])
    return method


def refine_linear(levels: list[Level], pose: np.ndarray, is_affine: bool) -> np.ndarray:
    """Return a better rigid or affine pose. It is the moving scan that is sampled, since it may be a small part."""
    # In units of the specimen's radius, a turn and a shift of one size move it alike. So one step length suits both.
    specimen = levels[0].moving
    radius = float(np.sqrt(specimen.cloud.var(axis=0).sum()))
    to_radii = scaling(1 / radius)
    center = specimen.center / radius
    pose = to_radii @ pose @ scaling(radius)
    for level, sample_count in zip(levels, _LINEAR_SAMPLES, strict=True):
        moving = Scan(level.moving.values, Affine(to_radii @ level.moving.place.matrix))
        fixed = Scan(level.fixed.values, Affine(to_radii @ level.fixed.place.matrix))
        correction = itk_affine(np.eye(4), center) if is_affine else sitk.Euler3DTransform(center.tolist())
        voxel = float(moving.spacing.min())
        method = itk_method(moving, level.moving.tissue, sample_count)
        method.SetOptimizerAsRegularStepGradientDescent(
            learningRate=voxel / 3,
            minStep=voxel / 60,
            numberOfIterations=50,
            relaxationFactor=0.6,
            gradientMagnitudeTolerance=1e-12,
        )
        method.SetMovingInitialTransform(itk_affine(pose))
        method.SetInitialTransform(correction, inPlace=True)
        method.Execute(itk_image(moving), itk_image(fixed))
        pose = pose @ itk_matrix(correction)
    return scaling(radius) @ pose @ to_radii


def refine_bspline(levels: list[Level], pose: np.ndarray, mesh: int) -> sitk.BSplineTransform:
    """Return the warp of the fixed scan's space that comes before the inverse of `pose`.

    It covers the specimen, with `mesh` cells along its longest side.
    """
    finest = levels[-1]
    reached = finest.fixed.place.backward(Affine(pose).forward(finest.moving.cloud))
    low = np.floor(reached.min(axis=0)) - _WARP_MARGIN
    high = np.ceil(reached.max(axis=0)) + _WARP_MARGIN
    corners = finest.fixed.place.forward(np.array([low, high]))
    sides = (high - low) * finest.fixed.spacing[::-1]

    warp = sitk.BSplineTransform(3)
    warp.SetTransformDomainOrigin(corners[0].tolist())
    warp.SetTransformDomainDirection(itk_image(finest.fixed).GetDirection())
    warp.SetTransformDomainPhysicalDimensions(sides.tolist())
    warp.SetTransformDomainMeshSize(np.rint(sides / sides.max() * mesh).clip(1).astype(int).tolist())
    reach = _UNFOLDING_REACH * float(sides.max()) / mesh
    control_points = (mesh + 3) ** 3
    for level in levels:
        covered = _part_between(level.fixed, corners)
        method = itk_method(covered, covered.tissue, int(_SAMPLES_PER_CONTROL_POINT * control_points))
        method.SetOptimizerAsLBFGSB(
            gradientConvergenceTolerance=1e-9,
            numberOfIterations=16,
            maximumNumberOfCorrections=10,
            maximumNumberOfFunctionEvaluations=18,
            costFunctionConvergenceFactor=1e9,
            lowerBound=-reach,
            upperBound=reach,
        )
        method.SetMovingInitialTransform(itk_affine(np.linalg.inv(pose)))
        method.SetInitialTransform(warp, inPlace=True)
        method.Execute(itk_image(covered), itk_image(level.moving))
    return warp


def _part_between(scan: Scan, corners: np.ndarray) -> Scan:
    low, high = scan.place.backward(corners)
    first = np.ceil(low).clip(0).astype(int)
    stop = high.astype(int) + 1
    place = affine_matrix(scan.place.matrix[:3, :3], scan.place.forward(first))
    return Scan(scan.values[tuple(map(slice, first[::-1], stop[::-1]))], Affine(place))


def itk_transform(
    pose: np.ndarray, warp: sitk.BSplineTransform | None, from_moving: np.ndarray, from_fixed: np.ndarray
) -> sitk.Transform:
    """Return ITK's transform from the fixed image to the moving one.

    Args:
        pose: From the moving scan to the fixed one.
        warp: What `refine_bspline` gave, if anything.
        from_moving: From the coordinates that the moving image is to have to the space of scans.
        from_fixed: The same for the fixed image.
    """
    linear = itk_affine(np.linalg.inv(pose @ from_moving) @ from_fixed)
    if warp is None:
        return linear
    return sitk.CompositeTransform([linear, _warp_in_other_space(warp, np.linalg.inv(from_fixed))])


def _warp_in_other_space(warp: sitk.BSplineTransform, matrix: np.ndarray) -> sitk.BSplineTransform:
    """Carry the control points, and their moves, through a matrix."""
    node_counts, origin, spacing, direction = np.split(np.array(warp.GetFixedParameters()), [3, 6, 9])
    grid = matrix @ affine_matrix(direction.reshape(3, 3) * spacing, origin)
    new_spacing = voxel_sizes(grid)
    new_direction = grid[:3, :3] / new_spacing
    moves = matrix[:3, :3] @ np.reshape(warp.GetParameters(), (3, -1))
    carried = sitk.BSplineTransform(3)
    carried.SetFixedParameters(np.r_[node_counts, grid[:3, 3], new_spacing, new_direction.ravel()].tolist())
    carried.SetParameters(moves.ravel().tolist())
    return carried


def resampled(moving: Scan, fixed: Scan, pose: np.ndarray, warp: sitk.BSplineTransform | None) -> Scan:
    """Return the moving scan on the grid of the fixed one."""
    transform = itk_transform(pose, warp, np.eye(4), np.eye(4))
    image = sitk.Resample(itk_image(moving), itk_image(fixed), transform, sitk.sitkLinear)
    return Scan(sitk.GetArrayFromImage(image), fixed.place)
