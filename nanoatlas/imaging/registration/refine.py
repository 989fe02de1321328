"""Refining a pose by Mattes mutual information in SimpleITK, from coarse to fine."""

from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from nanoatlas.formats.atlases.itk import itk_matrix
from nanoatlas.imaging.registration.scans import Scan
from nanoatlas.macro.transform import Affine


def _image(scan: Scan, values: np.ndarray | None = None) -> sitk.Image:
    values = scan.values if values is None else values
    # ITK's filters need four voxels along each axis.
    image = sitk.GetImageFromArray(np.pad(values, [(0, max(4 - size, 0)) for size in values.shape], "edge"))
    image.SetSpacing(scan.spacing[::-1].tolist())
    image.SetDirection((scan.place.matrix[:3, :3] / scan.spacing[::-1]).ravel().tolist())
    image.SetOrigin(scan.place.matrix[:3, 3].tolist())
    return image


def itk_affine(matrix: np.ndarray, center: Any = (0, 0, 0)) -> sitk.AffineTransform:
    shift = matrix[:3, :3] @ center + matrix[:3, 3] - center
    return sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), shift.tolist(), list(map(float, center)))


def _method(sampled: Scan, tissue: np.ndarray, samples: int) -> sitk.ImageRegistrationMethod:
    """Samples are drawn from the tissue of `sampled` and its rim."""
    mask = ndimage.maximum_filter(tissue, 5)
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(32)
    method.SetMetricFixedMask(_image(sampled, mask.astype(np.uint8)))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(samples / int(mask.sum()), 1.0), 1)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetMetricUseMovingImageGradientFilter(False)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetSmoothingSigmasPerLevel([0])
    return method


def refine_linear(levels: list[tuple[Scan, Scan]], pose: np.ndarray, affine: bool) -> np.ndarray:
    """`levels` holds (moving, fixed), coarse first. The moving scan is sampled, since it may be a small part."""
    # In units of the specimen's radius a turn and a shift of one size move it alike, so one step suits both.
    radius = float(np.sqrt(levels[0][0].cloud.var(axis=0).sum()))
    unit = np.diag([1 / radius] * 3 + [1])
    center, pose = levels[0][0].center / radius, unit @ pose @ np.linalg.inv(unit)
    for level, samples in zip(levels, (5000, 20_000), strict=True):
        moving, fixed = (Scan(scan.values, Affine(unit @ scan.place.matrix)) for scan in level)
        step = itk_affine(np.eye(4), center) if affine else sitk.Euler3DTransform(center.tolist())
        method, voxel = _method(moving, level[0].tissue, samples), float(moving.spacing.min())
        method.SetOptimizerAsRegularStepGradientDescent(voxel / 3, voxel / 60, 50, 0.6, 1e-12)
        method.SetMovingInitialTransform(itk_affine(pose))
        method.SetInitialTransform(step, inPlace=True)
        method.Execute(_image(moving), _image(fixed))
        pose = pose @ itk_matrix(step)
    return np.linalg.inv(unit) @ pose @ unit


def refine_bspline(levels: list[tuple[Scan, Scan]], pose: np.ndarray, mesh: int) -> sitk.BSplineTransform:
    """The warp of the fixed scan's space that precedes the inverse of `pose`, with `mesh` cells on its longest side."""
    moving, fixed = levels[-1]
    reached = fixed.place.backward(Affine(pose).forward(moving.cloud))[:, ::-1]
    low, high = np.floor(reached.min(axis=0)) - 3, np.ceil(reached.max(axis=0)) + 3
    sides = ((high - low) * fixed.spacing)[::-1]
    warp = sitk.BSplineTransform(3)
    warp.SetTransformDomainOrigin(fixed.place.forward(low[::-1]).tolist())
    warp.SetTransformDomainDirection(_image(fixed).GetDirection())
    warp.SetTransformDomainPhysicalDimensions(sides.tolist())
    warp.SetTransformDomainMeshSize(np.rint(sides / sides.max() * mesh).clip(1).astype(int).tolist())
    for moving, fixed in levels:
        ends = fixed.place.backward(levels[-1][1].place.forward(np.array([low, high])[:, ::-1]))[:, ::-1]
        first, last = np.ceil(ends[0]).clip(0).astype(int), ends[1].astype(int)
        place = fixed.place.matrix.copy()
        place[:3, 3] = fixed.place.forward(first[::-1])
        part = Scan(fixed.values[tuple(map(slice, first, last + 1))], Affine(place))
        method = _method(part, part.tissue, 50 * (mesh + 3) ** 3 // 3)
        reach = 0.4 * float(sides.max()) / mesh  # control points that move no farther cannot fold space
        method.SetOptimizerAsLBFGSB(1e-9, 16, 10, 18, 1e9, -reach, reach)
        method.SetMovingInitialTransform(itk_affine(np.linalg.inv(pose)))
        method.SetInitialTransform(warp, inPlace=True)
        method.Execute(_image(part), _image(moving))
    return warp


def in_millimetres(pose: np.ndarray, warp: sitk.BSplineTransform | None, mm: float) -> sitk.Transform:
    """ITK's transform from the fixed volume to the moving one, where a common voxel is `mm`."""
    back = np.linalg.inv(pose)
    back[:3, 3] *= mm
    if warp is None:
        return itk_affine(back)
    grid, scaled = np.array(warp.GetFixedParameters()), sitk.BSplineTransform(3)
    grid[3:9] *= mm  # its origin and spacing
    scaled.SetFixedParameters(grid.tolist())
    scaled.SetParameters((np.array(warp.GetParameters()) * mm).tolist())
    return sitk.CompositeTransform([itk_affine(back), scaled])


def resampled(moving: Scan, fixed: Scan, pose: np.ndarray, warp: sitk.BSplineTransform | None) -> Scan:
    """The moving scan on the grid of the fixed one."""
    image = sitk.Resample(_image(moving), _image(fixed), in_millimetres(pose, warp, 1), sitk.sitkLinear)
    return Scan(sitk.GetArrayFromImage(image), fixed.place)
