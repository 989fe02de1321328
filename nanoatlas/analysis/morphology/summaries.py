"""The tree measures of whole neurons or of single trees, pooled from those of their sections."""

from dataclasses import dataclass

import numpy as np

from nanoatlas.analysis.morphology.sections import Sections

Columns = dict[str, np.ndarray]
"""Part of a table that users get, by column name."""

_LEAST_VARIANCE = 1e-9  # of log distances, for a fractal dimension


@dataclass(frozen=True, eq=False)
class _Groups:
    """Sections in sorted groups, some of which may be empty."""

    of_section: np.ndarray
    count: int

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_section, values, self.count)

    def number(self, marked: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_section[marked], minlength=self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        defined = ~np.isnan(values)
        return self.total(np.nan_to_num(values)) / self.number(defined)

    def highest(self, values: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self.of_section, prepend=-1))
        highest = np.full((self.count, *values.shape[1:]), np.nan)
        highest[self.of_section[starts]] = np.maximum.reduceat(values, starts)
        return highest


@np.errstate(all="ignore")  # a mean of nothing is NaN
def summarise(sections: Sections, group_of_section: np.ndarray, group_count: int) -> Columns:
    """Return the columns of the table `trees`, with a row for each group of sections: a neuron or a tree."""
    groups = _Groups(group_of_section, group_count)
    hierarchy = sections.hierarchy
    length = groups.total(sections.length)
    is_tip = sections.children == 0

    low, high = sections.bounds
    lowest = -groups.highest(-low)
    extent = groups.highest(high) - lowest

    covariance, variance = sections.fractal_sums
    pooled_variance = groups.total(variance)
    slope = groups.total(covariance) / pooled_variance
    return {
        "total_length_um": length,
        "surface_area_um2": groups.total(sections.surface_area),
        "volume_um3": groups.total(sections.volume),
        "stems": groups.number(sections.is_root),
        "branches": np.bincount(group_of_section, minlength=group_count),
        "branch_points": groups.number(sections.children > 1),
        "bifurcations": groups.number(sections.children == 2),
        "tips": groups.number(is_tip),
        "branch_order": groups.highest(hierarchy.branch_order),
        "strahler_order": groups.highest(hierarchy.strahler_order),
        "diameter_um": groups.total(sections.diameter_times_length) / length,
        "local_angle_deg": groups.mean(sections.local_angle),
        "remote_angle_deg": groups.mean(sections.remote_angle),
        "taper": groups.mean(sections.taper),
        "asymmetry": groups.mean(sections.asymmetry),
        "tortuosity": groups.mean(sections.tortuosity),
        "fractal_dimension": np.where(pooled_variance > _LEAST_VARIANCE, slope, np.nan),
        "path_distance_um": groups.highest(hierarchy.path_distance),
        "radial_distance_um": groups.highest(np.where(is_tip, sections.radial_distance, 0)),
        "extent_x_um": extent[:, 0],
        "extent_y_um": extent[:, 1],
        "extent_z_um": extent[:, 2],
    }
