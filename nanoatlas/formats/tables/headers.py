"""Which column of a table plays which role, by our own names, those of CAVE, neuPrint and navis, and --columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import SIZES
from nanoatlas.core.units import unit_nm
from nanoatlas.formats.tables.reader import column_key

SIDES = ("pre", "post")
_NEURON: tuple[str, ...] = ("neuron_id", "neuron", "pt_root_id", "root_id", "bodyid", "body_id", "body", "skeleton_id")
_NEURON += ("skid", "cell_id", "segment_id")
_NODE = ("node_id", "treenode_id")
_PLACE = ("position", "pt_position", "pos", "pt", "location")
_VOXELS = ("vx", "vox", "voxel", "voxels", "px")


def _of_side(side: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(form for name in names for form in (f"{side}_{name}", f"{name}_{side}"))


# Earlier names win.
NAMES = {
    "neuron_id": _NEURON,
    "kind": ("kind", "prepost", "type"),
    "node_id": _NODE,
    "terminal_id": ("terminal_id", "site_id"),
    "pre_neuron": (*_of_side("pre", _NEURON), "presynaptic_to", "pre_id", "pre", "source"),
    "post_neuron": (*_of_side("post", _NEURON), "postsynaptic_to", "post_id", "post", "target"),
    "pre_node_id": (*_of_side("pre", _NODE), "presynaptic_to_node"),
    "post_node_id": (*_of_side("post", _NODE), "postsynaptic_to_node"),
    "synapse_id": ("id",),  # not our own export's synapse_id, which derives from the other columns
    "valid": ("valid",),
    "evidence": ("evidence",),
    "type": ("type", "cell_type"),
    "subtype": ("subtype", "cell_subtype"),
    "region": ("region",),
}
LENGTHS: dict[str, tuple[str, ...]] = {name: (name,) for name in ("diameter", *SIZES, "pre_diameter", "post_diameter")}
LENGTHS["soma_radius"] = ("soma_radius", "somaradius")
# A point is one column of triples, or three with x, y and z before or after the stem. The keys are prefixes of roles.
POINTS = {
    "": ("", *_PLACE, *_of_side("ctr", _PLACE), "ctr", "center", "centre"),
    "pre_": ("pre", *_of_side("pre", _PLACE)),
    "post_": ("post", *_of_side("post", _PLACE)),
    "soma_": ("pt_position", "soma", *_of_side("soma", _PLACE), "somalocation"),
}
ROLES = (*NAMES, *LENGTHS, *(prefix + part for prefix in POINTS for part in ("x", "y", "z", "position")))


class Length(NamedTuple):
    column: str
    nm: int | None  # in the unit that the name declares
    voxels: bool  # by its name


def _split_unit(name: str) -> tuple[str, str]:
    stem, _, unit = name.rpartition("_")
    return (stem, unit) if stem and (unit in _VOXELS or unit_nm(unit)) else (name, "")


def _length(column: str, unit: str) -> Length:
    return Length(column, unit_nm(unit), unit in _VOXELS or (not unit and "pt_position" in column))


def parse_columns(columns: str | Mapping[str, str] | None) -> dict[str, str]:
    """The value of --columns, as the table's name for each role. A role may end in a unit, as in x_nm."""
    if isinstance(columns, str):
        pairs = [part.partition("=")[::2] for part in re.split(r",(?=[^,]*=)", columns)]
    else:
        pairs = list((columns or {}).items())
    chosen = {column_key(role): column_key(name) for role, name in pairs}
    for role, name in chosen.items():
        if not name or _split_unit(role)[0] not in ROLES:
            problem = f"{role!r} is no role" if name else f"{role!r} has no column"
            raise UsageError(f"--columns takes role=column, and {problem}; the roles are {', '.join(ROLES)}")
    return chosen


@dataclass(frozen=True)
class Header:
    names: list[str]
    chosen: Mapping[str, str]

    def _choice(self, role: str) -> Length | None:
        for given, name in self.chosen.items():
            stem, unit = _split_unit(given)
            if stem == role and name in self.names:
                return _length(name, unit or _split_unit(name)[1])
        return None

    def _measured(self, *stems: str) -> Length | None:
        """The column with one of these stems. One whose name declares a unit is the better."""
        parts = {name: _split_unit(name) for name in self.names if name.startswith(stems)}
        found = [_length(name, unit) for name, (stem, unit) in parts.items() if stem in stems]
        return min(found, key=lambda length: length.nm is None, default=None)

    def column(self, role: str) -> str | None:
        if choice := self._choice(role):
            return choice.column
        return next((name for name in NAMES[role] if name in self.names and name not in self.chosen.values()), None)

    def length(self, role: str) -> Length | None:
        return self._choice(role) or self._measured(*LENGTHS[role])

    def points(self, prefix: str) -> list[list[Length]]:
        """Each way in which the table gives this point, best first: as three columns, or as one."""
        if whole := self._choice(f"{prefix}position"):
            return [[whole]]
        found = []
        for stem in POINTS[prefix]:
            forms = [(f"{stem}_{axis}".strip("_"), f"{axis}_{stem}".strip("_")) for axis in "xyz"]
            axes = [self._choice(prefix + a) or self._measured(*form) for a, form in zip("xyz", forms, strict=True)]
            if all(axes):
                found.append([axis for axis in axes if axis])
            elif stem.endswith(("position", "location", "_pos")) and (whole := self._measured(stem)):
                found.append([whole])
        if any(self._choice(prefix + axis) for axis in "xyz"):
            return sorted(found, key=len, reverse=True)[:1]
        return found

    def point(self, prefix: str) -> list[Length] | None:
        return next(iter(self.points(prefix)), None)

    @property
    def from_voxel_tool(self) -> bool:
        """neuPrint's positions are voxels, and only the data set knows their size."""
        return any("bodyid" in name for name in self.names)

    @property
    def is_synapses(self) -> bool:
        named = all(self.column(f"{side}_neuron") for side in SIDES)
        return named and any(self.point(prefix) for prefix in ("pre_", "post_", ""))

    @property
    def is_sites(self) -> bool:
        return bool(self.column("kind") and self.point(""))

    def used(self) -> set[str]:
        """Every column that has a role."""
        lengths = [self.length(role) for role in LENGTHS] + [a for p in POINTS for way in self.points(p) for a in way]
        return {name for role in NAMES if (name := self.column(role))} | {each.column for each in lengths if each}

    def unmatched(self, roles: tuple[str, ...]) -> list[str]:
        """The choices for these roles that name no column here."""
        missing = {role: name for role, name in self.chosen.items() if name not in self.names}
        return [f"{role}={name}" for role, name in missing.items() if _split_unit(role)[0] in roles]
