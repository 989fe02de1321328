"""A table's positions and sizes, in the units that its columns declare or that the user states."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.units import MAX_NM, MICROMETRES, Scale, to_nm, to_um
from nanoatlas.formats.tables.headers import Header, Length
from nanoatlas.formats.tables.rows import Rows

_FARTHEST_UM = 20_000
_PLAIN_UNITS = [(nm, nm, nm) for nm in (1, 10**3, 10**6)]


@dataclass(frozen=True)
class Ruler:
    """Gives micrometres, with NaN for an unknown size; or with `whole_nm` what the store holds, with -1."""

    header: Header
    units: Scale | None
    report: Report
    whole_nm: bool = False

    def _scale(self, length: Length, axis: int) -> float:
        if not length.nm and not self.units and (length.voxels or self.header.from_voxel_tool):
            problem = f"does not say what unit {length.column} is in, and such tables mostly hold voxels"
            raise InputError(
                problem, "state it with --units, such as 4,4,40nm, 8nm or nm", self.report.path, code="units"
            )
        if not axis and length.column.endswith(("_vx", "_px", "_voxel", "_voxels")) and self.units in _PLAIN_UNITS:
            problem = f"{length.column} counts voxels, and the units given are no voxel size"
            self.report.warn(None, "implausible-units", problem, "state it with --table-units, such as 4,4,40nm")
        return length.nm or (self.units or MICROMETRES)[axis]

    def _convert(self, values: np.ndarray, nm: float) -> np.ndarray:
        whole = self.whole_nm and values.dtype.kind == "i" and nm == int(nm)  # exact, and much the quickest
        if whole and max(int(values.max(initial=1)), -int(values.min(initial=0))) * nm <= MAX_NM:
            return (values if nm == 1 else values * int(nm)).astype(np.int32, copy=False)
        with np.errstate(over="ignore"):
            um = to_um(values.astype(np.float64, copy=False), nm)
            return to_nm(um, self.report.path) if self.whole_nm else um

    def point(self, rows: Rows, columns: list[Length], optional: bool = False) -> list[np.ndarray]:
        """x, y and z."""
        if len(columns) == 1:
            values, columns = rows.triples(columns[0].column, optional), columns * 3
        else:
            values = [_numbers(rows, length.column, optional) for length in columns]
        scales = [self._scale(length, axis) for axis, length in enumerate(columns)]
        assumed = not self.units and not columns[0].nm and len(rows.lines)
        if assumed and max(float(each.max()) - float(each.min()) for each in values) > _FARTHEST_UM:
            problem = "read as micrometres, its points lie more than 20 mm apart"
            self.report.warn(None, "implausible-units", problem, "state the units with --units, such as nm or 8nm")
        return [self._convert(each, nm) for each, nm in zip(values, scales, strict=True)]

    def size(self, rows: Rows, role: str) -> np.ndarray | None:
        if not (length := self.header.length(role)):
            return None
        values = _numbers(rows, length.column, optional=True)
        known = values >= 0
        sizes = self._convert(values if known.all() else np.where(known, values, 0), self._scale(length, 0))
        return sizes if known.all() else np.where(known, sizes, -1 if self.whole_nm else np.nan)


def _numbers(rows: Rows, column: str, optional: bool) -> np.ndarray:
    """Integers stay as they are."""
    values = rows.table[column]
    if str(values.type) in ("int32", "int64") and not values.null_count:
        return values.to_numpy()
    return rows.numbers(column, optional)
