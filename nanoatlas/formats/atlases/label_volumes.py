"""An atlas that is a volume: where its voxels lie, given its header and the flags, and what they hold."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.units import NM_PER_UM, parse_units
from nanoatlas.formats.volumes.reader import (
    axis_order,
    channel_count,
    has_volume,
    is_voxel_size,
    one_channel,
    spatial_shape,
)
from nanoatlas.formats.volumes.volume import RAS_TO_LPS, StoredArray, Volume, voxel_sizes
from nanoatlas.macro.coding import CodedVolume, code_probabilities, code_values
from nanoatlas.macro.directions import ALLEN_ARRAY_AXES, RAS, directions_of_space, has_allen_grid
from nanoatlas.macro.labels import NM_PER_MM
from nanoatlas.macro.transform import affine_matrix, scaling

MAX_VOXELS = 2**34
MAX_MAP_VOXELS = 2**31  # a map of probabilities is held whole
_SLAB_VOXELS = 2**24
_WIDEST_MM = 1000
_AXIS_OF_LETTER = {"x": 0, "y": 1, "z": 2, "r": 0, "a": 1, "s": 2, "l": 0, "p": 1, "i": 2}
_AXIS_WORD = re.compile("-?[xyz]|[raslpi]")
_REVERSED = np.eye(3)[::-1]


@dataclass(frozen=True, eq=False)
class LabelVolume:
    """The voxels of an atlas, not yet read.

    Attributes:
        path: The file, for messages.
        stored: What it holds and states.
        array_axes: Where the array's axes run, such as "PIR", if that is known from elsewhere than its header.
    """

    path: Path
    stored: StoredArray
    array_axes: str | None = None

    @property
    def order(self) -> str:
        is_unnamed_4d = not self.stored.axes and sum(size > 1 for size in self.stored.shape) > 3
        if is_unnamed_4d:
            problem = f"has {len(self.stored.shape)} dimensions"
            raise InputError(problem, "give a 3D volume, or 4D NIfTI", self.path, code="wrong-kind")
        return axis_order(self.stored, None, str(self.path))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along the grid's axes, of which the first is the file's fastest."""
        return spatial_shape(self.stored, self.order)[::-1]

    @property
    def map_count(self) -> int:
        return channel_count(self.stored, self.order)

    @property
    def array_order(self) -> slice:
        """Turns what is listed by the array's axes, as the flags are, into the order of the grid's axes."""
        is_x_first = self.stored.x_is_first or self.order.replace("c", "") == "xyz"
        return slice(None) if is_x_first else slice(None, None, -1)

    def map(self, number: int) -> Volume:
        return one_channel(self.stored, str(self.path), self.order, number)


def read_codes(volume: LabelVolume, threshold: float, overlap: bool) -> CodedVolume:
    """Read a 3D volume of values a slab at a time, or a 4D volume of probabilities a map at a time."""
    limit = MAX_VOXELS if volume.map_count == 1 else MAX_MAP_VOXELS
    if prod(volume.shape) > limit:
        raise InputError(f"has more than {limit:,} voxels", "use a coarser atlas", volume.path, code="too-large")
    if volume.map_count == 1:
        return code_values(volume.shape, _slabs(volume.map(0)))

    def read_map(number: int) -> np.ndarray:
        probabilities = volume.map(number)
        return probabilities.read(probabilities.whole)

    return code_probabilities(volume.shape, read_map, volume.map_count, threshold, overlap)


def _slabs(volume: Volume) -> Iterator[np.ndarray]:
    depth = max(_SLAB_VOXELS // prod(volume.shape[1:]), 1)
    for z in range(0, volume.shape[0], depth):
        yield volume.read(volume.clipped((z, 0, 0), (z + depth, *volume.shape[1:])))


def parse_axes(axes: str) -> np.ndarray:
    """Return the direction of each array axis as a column, from sides like PIR or coordinates like -y,-z,x."""
    letters = re.sub(r"[\s,+]", "", axes.lower())
    words = _AXIS_WORD.findall(letters)
    targets = [_AXIS_OF_LETTER[word[-1]] for word in words]
    if "".join(words) != letters or sorted(targets) != [0, 1, 2]:
        remedy = "one each of R or L, A or P, S or I, like PIR; or of x, y, z, like zyx"
        raise UsageError(f"--atlas-axes takes the direction of each of the three axes, not {axes!r}: {remedy}")
    signs = [-1 if word[0] in "-lpi" else 1 for word in words]
    return np.eye(3)[:, targets] * signs


def names_coordinates(axes: str | None) -> bool:
    """Tell whether --atlas-axes follows the neurons' x, y and z, which says nothing of anatomy."""
    return bool(axes and re.search("[xyz]", axes.lower()))


def from_corner(steps: np.ndarray) -> np.ndarray:
    """Return the affine of a grid whose origin is the outer corner of its first voxel."""
    return affine_matrix(steps, steps.sum(axis=1) / 2)


def place_in_atlas_space(volume: LabelVolume, axes: str | None, units: str | None) -> np.ndarray:
    """Return the affine to atlas millimetres. The flags turn and scale the grid about its origin."""
    stated = _stated_affine(volume, units)
    if volume.stored.usual_nm and not volume.stored.oriented and not axes:
        problem = "its header gives no orientation, so it is placed as ITK places it: LPS from its first voxel"
        warn(f"{volume.path}: {problem}; see --atlas-axes")
    stated_sizes = voxel_sizes(stated)
    sizes_mm = _voxel_sizes_mm(volume, stated_sizes, units, axes)
    if not axes and (sizes_mm == stated_sizes).all():
        return stated

    directions = parse_axes(axes)[:, volume.array_order] if axes else stated[:3, :3] / stated_sizes
    steps = directions * sizes_mm
    index_of_origin = np.linalg.solve(stated[:3, :3], -stated[:3, 3])
    return affine_matrix(steps, -steps @ index_of_origin)


def _stated_affine(volume: LabelVolume, units: str | None) -> np.ndarray:
    """Return the affine in the file's unit. A bare array that is given a voxel size starts at its outer corner."""
    stored = volume.stored
    if stored.affine is None and not is_voxel_size(units):
        remedy = "state it with --atlas-units, such as 25um"
        raise InputError("gives no voxel size", remedy, volume.path, code="units")
    is_bare_array = not stored.x_is_first and not stored.oriented
    if is_bare_array and is_voxel_size(units):
        return from_corner(np.eye(3))
    if stored.affine is None:
        return np.eye(4)
    if not has_volume(stored.affine):
        problem = "has a header with no usable voxel size"
        raise InputError(problem, "write the volume again", volume.path, code="bad-value")
    return stored.affine


def _voxel_sizes_mm(volume: LabelVolume, stated_sizes: np.ndarray, units: str | None, axes: str | None) -> np.ndarray:
    given_nm = parse_units(units)
    if given_nm and is_voxel_size(units):
        return np.array(given_nm)[volume.array_order] / NM_PER_MM
    unit_nm = volume.stored.unit_nm or NM_PER_MM
    if given_nm and _takes_a_unit(volume.stored):
        unit_nm = given_nm[0]
    sizes_mm = unit_nm / NM_PER_MM * stated_sizes
    width_mm = (sizes_mm * volume.shape).max()
    if given_nm or width_mm <= _WIDEST_MM:
        return sizes_mm
    problem = f"in millimetres it would be {width_mm / 1000:,.1f} m wide, so it is read as micrometres"
    remedy = "state --atlas-units" if axes else "state --atlas-units, and for Allen's volumes --atlas-axes too"
    warn(f"{volume.path}: {problem}; {remedy}")
    return sizes_mm / 1000


def _takes_a_unit(stored: StoredArray) -> bool:
    """Tell whether the affine holds the header's own numbers. Those of TIFF and OME-Zarr are in nanometres by now."""
    return stored.x_is_first or stored.oriented or stored.unit_nm != 1


def anatomical_directions(volume: LabelVolume, axes: str | None, affine: np.ndarray) -> str | None:
    """Return where the x, y and z of atlas space run, or None if nothing says so."""
    if axes and not names_coordinates(axes):
        return RAS
    array_axes = volume.array_axes
    if _is_allens(volume):
        array_axes = ALLEN_ARRAY_AXES
    if array_axes:
        return directions_of_space(array_axes[volume.array_order], affine)
    return RAS if volume.stored.oriented and not axes else None


def _is_allens(volume: LabelVolume) -> bool:
    """Tell Allen's mouse brain by its shape, unless its header has been given the true order of axes."""
    stated = volume.stored.affine
    keeps_axis_order = stated is None or np.count_nonzero(np.diag(stated)[:3]) == 3
    return volume.stored.x_is_first and has_allen_grid(volume.shape) and keeps_axis_order


def itk_frames(volume: LabelVolume, axes: str | None, affine: np.ndarray) -> list[np.ndarray]:
    """Return the matrices that may lead from an ITK transform's fixed space to atlas micrometres, likeliest first.

    One holds if the transform was computed against a file like this one, and the other if it was computed against
    atlas space itself, in LPS millimetres. Mostly they are the same.
    """
    um_per_mm = scaling(NM_PER_MM / NM_PER_UM)
    of_atlas_space = um_per_mm @ RAS_TO_LPS
    stored = volume.stored
    if stored.itk_affine is None or not has_volume(stored.itk_affine):
        return [of_atlas_space]
    of_file = um_per_mm @ affine @ np.linalg.inv(stored.itk_affine)
    if np.allclose(of_file, of_atlas_space, rtol=0, atol=1e-3):
        return [of_atlas_space]
    stated_unit = scaling((stored.unit_nm or NM_PER_MM) / NM_PER_MM)
    is_rescaled = stored.affine is not None and stored.oriented and not np.allclose(stated_unit @ stored.affine, affine)
    return [of_atlas_space, of_file] if axes or is_rescaled else [of_file, of_atlas_space]


def with_grid(stored: StoredArray, array_axes: str, voxel_um: np.ndarray) -> StoredArray:
    """Place a bare array whose axes run towards these sides, with its outer corner at the origin."""
    steps = parse_axes(array_axes) * voxel_um
    affine = from_corner(steps @ _REVERSED)
    return replace(stored, axes="zyx", affine=affine, unit_nm=NM_PER_UM, oriented=True)
