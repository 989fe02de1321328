"""The part of an sVOI that tissue fills, over which densities are taken."""

from typing import NamedTuple

import numpy as np

from nanoatlas.analysis.scopes.base import NM_PER_UM, Scope, shared
from nanoatlas.analysis.tissue.outline import Outline
from nanoatlas.analysis.undefined import Undefined
from nanoatlas.spatial.probes import Solid
from nanoatlas.spatial.shapes import Region

_OUTLINE_SAMPLES = 2**17
_SVOI_SAMPLES = 2**15


class Filled(NamedTuple):
    """A volume in um³, and points in um that are spread evenly through it."""

    volume: float
    points: np.ndarray


@shared
def filled_by_tissue(scope: Scope) -> Filled:
    """Return what nodes and terminals fill of the sVOI."""
    filled = filled_by(scope.outline(), scope)
    if not filled.volume:
        raise Undefined("there is no tissue here, or only stray cable")
    return filled


def filled_by(outline: Outline, scope: Scope) -> Filled:
    """Return what an outline fills of the sVOI.

    Whichever of the two lies more within the other is sampled. If it lies wholly within, its volume is exact.
    """
    rng = np.random.default_rng(0)
    points = outline.sample(rng, _OUTLINE_SAMPLES)
    in_svoi = scope.probe.points(points * NM_PER_UM)
    if not in_svoi.all():
        svoi = _whole_svoi(scope, rng)
        in_outline = outline.holds(svoi.points)
        if in_outline.any() and in_outline.mean() >= in_svoi.mean():
            return Filled(svoi.volume * float(in_outline.mean()), svoi.points[in_outline])
    volume = float(outline.volumes.sum() * in_svoi.mean())
    return Filled(volume * outline.shortfall(), points[in_svoi])


def _whole_svoi(scope: Scope, rng: np.random.Generator) -> Filled:
    """Return the sVOI itself, in the specimen's space."""
    svoi = scope.svoi
    assert svoi is not None
    if isinstance(svoi, Region):
        zone = scope.macro.zone(svoi.name)
        if not zone.voxel_count:
            return Filled(0.0, np.zeros((0, 3)))
        points_nm = zone.sample(_SVOI_SAMPLES, rng)
        volume_nm3 = zone.volume_nm3
    else:
        points_nm, volume_nm3 = _sample_solid(Solid.of(svoi), rng)

    if isinstance(svoi, Region) or svoi.space == "atlas":
        transform = scope.macro.transform
        points_nm = transform.backward(points_nm)
        local_matrix = transform.near(points_nm.mean(axis=0)).matrix
        volume_nm3 /= abs(np.linalg.det(local_matrix))

    # Tetrahedra are found sooner for points that follow each other in space.
    points_nm = points_nm[np.argsort(points_nm[:, 0])]
    return Filled(float(volume_nm3) / NM_PER_UM**3, points_nm / NM_PER_UM)


def _sample_solid(solid: Solid, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Return random points in a ball or a box, and its volume."""
    in_box = rng.uniform(solid.low, solid.high, (_SVOI_SAMPLES, 3))
    volume = float(np.prod(solid.high - solid.low))
    is_ball = solid.radius < np.inf
    if is_ball:
        volume *= np.pi / 6
    return in_box[solid.points(in_box)], volume
