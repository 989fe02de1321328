"""What NeuroM calls each tree measure. The benchmarks use this too."""

import numpy as np

# A column of `trees`, NeuroM's feature, and how its values become one.
FEATURES = [
    ("total_length_um", "total_length", np.sum),
    ("surface_area_um2", "total_area", np.sum),
    ("volume_um3", "total_volume", np.sum),
    ("stems", "number_of_neurites", np.sum),
    ("branches", "number_of_sections", np.sum),
    ("branch_points", "number_of_forking_points", np.sum),
    ("bifurcations", "number_of_bifurcations", np.sum),
    ("tips", "number_of_leaves", np.sum),
    ("branch_order", "section_branch_orders", np.max),
    ("strahler_order", "section_strahler_orders", np.max),
    ("local_angle_deg", "local_bifurcation_angles", lambda angles: np.degrees(np.mean(angles))),
    ("remote_angle_deg", "remote_bifurcation_angles", lambda angles: np.degrees(np.mean(angles))),
    ("taper", "section_taper_rates", np.mean),
    ("asymmetry", "partition_asymmetry", np.mean),
    ("tortuosity", "section_tortuosity", np.nanmean),
    ("path_distance_um", "section_path_distances", np.max),
    ("extent_x_um", "total_width", np.max),
    ("extent_y_um", "total_height", np.max),
    ("extent_z_um", "total_depth", np.max),
]
