"""A table's positions and sizes, in the units that it declares or that the user states."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import MAX_NM, MICROMETRES, Scale, to_nm, to_um
from nanoatlas.formats.tables.headers import Header, LengthColumn
from nanoatlas.formats.tables.rows import Rows

WIDEST_SPECIMEN_UM = 20_000
LARGEST_VOXEL_NM = 100  # of electron microscopy, whose coordinates are mostly whole numbers
_PLAIN_UNITS = [(nm, nm, nm) for nm in (1, 10**3, 10**6)]
_VOXEL_ENDINGS = ("_vx", "_px", "_voxel", "_voxels")


@dataclass(frozen=True)
class LengthReader:
    """Reads the lengths of one batch.

    It gives float64 micrometres, with NaN for an unknown size. With `whole_nm` it gives what the store holds instead:
    int32 nanometres, with -1 for an unknown size.
    """

    rows: Rows
    header: Header
    units: Scale | None  # as the user states them
    report: Report
    whole_nm: bool = False

    def point(self, columns: list[LengthColumn], optional: bool = False) -> list[np.ndarray]:
        """Return x, y and z, from three columns or from one column of triples."""
        axis_columns = columns * 3 if len(columns) == 1 else columns
        unit_nm = [self._scale(column)[axis] for axis, column in enumerate(axis_columns)]
        if len(columns) == 1:
            axes = self.rows.triples(columns[0].name, optional)
        else:
            axes = [self._numbers(column, optional) for column in columns]
        self._check_plausible(columns[0], axes)
        return [self._convert(values, nm) for values, nm in zip(axes, unit_nm, strict=True)]

    def size(self, role: str) -> np.ndarray | None:
        """Return the sizes that play a role, or None if the table has none. A negative size is unknown."""
        column = self.header.length(role)
        if column is None:
            return None
        values = self._numbers(column, optional=True)
        unit_nm = self._scale(column)[0]
        is_known = values >= 0
        if is_known.all():
            return self._convert(values, unit_nm)
        sizes = self._convert(np.where(is_known, values, 0), unit_nm)
        return np.where(is_known, sizes, -1 if self.whole_nm else np.nan)

    def _known_scale(self, column: LengthColumn) -> Scale | None:
        dialect = self.rows.dialect
        return column.scale or dialect.stated_units or self.units or dialect.recorded_units

    def _scale(self, column: LengthColumn) -> Scale:
        scale = self._known_scale(column)
        if scale is None and (column.counts_voxels or self.header.is_from_neuprint):
            problem = f"does not say what unit {column.name} is in, and such tables mostly hold voxels"
            remedy = "state it with --units, such as 4,4,40nm, 8nm or nm"
            raise InputError(problem, remedy, self.rows.path, code="units")
        return scale or MICROMETRES

    def _numbers(self, column: LengthColumn, optional: bool) -> np.ndarray:
        usually_whole = max(self._scale(column)) <= LARGEST_VOXEL_NM
        return self.rows.exact_numbers(column.name, optional, usually_whole)

    def _check_plausible(self, column: LengthColumn, axes: list[np.ndarray]) -> None:
        scale = self._known_scale(column)
        if column.name.endswith(_VOXEL_ENDINGS) and scale in _PLAIN_UNITS:
            problem = f"{column.name} counts voxels, and the units given are no voxel size"
            self.report.warn(None, "implausible-units", problem, "state it with --table-units, such as 4,4,40nm")
        if scale is not None or not len(self.rows):
            return
        if max(_extent(values) for values in axes) > WIDEST_SPECIMEN_UM:
            problem = "read as micrometres, its points lie more than 20 mm apart"
            self.report.warn(None, "implausible-units", problem, "state the units with --units, such as nm or 8nm")

    def _convert(self, values: np.ndarray, unit_nm: float) -> np.ndarray:
        if self.whole_nm and values.dtype.kind == "i" and unit_nm == int(unit_nm):  # exact, and much the quickest
            farthest = max(int(values.max(initial=1)), -int(values.min(initial=0)))
            if farthest * unit_nm <= MAX_NM:
                steps = values.astype(np.int32, copy=False)
                return steps if unit_nm == 1 else steps * np.int32(unit_nm)
        with np.errstate(over="ignore"):
            um = to_um(values.astype(np.float64, copy=False), unit_nm)
            return to_nm(um, self.rows.path) if self.whole_nm else um


def _extent(values: np.ndarray) -> float:
    """Return the distance from the least value to the greatest. Unknown ones do not count."""
    greatest = float(np.fmax.reduce(values))
    least = float(np.fmin.reduce(values))
    return greatest - least
