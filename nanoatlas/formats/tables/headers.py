"""Which column of a table plays which role: by our own names, by those of other tools, and by --columns."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.neuron import SIZES
from nanoatlas.core.units import Scale, stated_scale
from nanoatlas.formats.tables.cells import column_key

SIDES = ("pre", "post")

_NEURON = (
    *("neuron_id", "neuron", "pt_root_id", "root_id", "bodyid", "body_id", "body"),
    *("skeleton_id", "skid", "cell_id", "segment_id"),
)
_NODE = ("node_id", "treenode_id")
_TYPE = ("type", "cell_type")
_PLACE = ("position", "pt_position", "pos", "pt", "location")
_COUNT = ("synapses", "syn_count", "synapse_count", "n_syn", "n_synapses", "num_syn", "num_synapses", "count", "weight")
_VOXEL_WORDS = ("vx", "vox", "voxel", "voxels", "px")


def _of_side(side: str, names: tuple[str, ...]) -> tuple[str, ...]:
    """Return each name with the side before it and after it."""
    forms: list[str] = []
    for name in names:
        forms += [f"{side}_{name}", f"{name}_{side}"]
    return tuple(forms)


NAMES = {
    "neuron_id": _NEURON,
    "kind": ("kind", "prepost", "type"),
    "node_id": _NODE,
    "terminal_id": ("terminal_id", "site_id"),
    "connector_id": ("connector_id", "connector"),
    "pre_neuron": (*_of_side("pre", _NEURON), "presynaptic_to", "pre_id", "pre", "source", "presynaptic", "from"),
    "post_neuron": (*_of_side("post", _NEURON), "postsynaptic_to", "post_id", "post", "target", "postsynaptic", "to"),
    "pre_node_id": (*_of_side("pre", _NODE), "presynaptic_to_node"),
    "post_node_id": (*_of_side("post", _NODE), "postsynaptic_to_node"),
    "pre_type": _of_side("pre", _TYPE),
    "post_type": _of_side("post", _TYPE),
    "synapse_id": ("id",),  # not our own export's synapse_id, which derives from the other columns
    "synapses": _COUNT,
    "valid": ("valid",),
    "evidence": ("evidence",),
    "type": (*_TYPE, "primary_type"),
    "subtype": ("subtype", "cell_subtype"),
    "region": ("region",),
}
"""The column names that play each role. Earlier names win.

Write a name as `column_key` gives it: "Pre ID" is pre_id. The role of the presynaptic neuron's id is `pre_neuron`.
"""

LENGTHS: dict[str, tuple[str, ...]] = {name: (name,) for name in ("diameter", *SIZES, "pre_diameter", "post_diameter")}
LENGTHS["soma_radius"] = ("soma_radius", "somaradius")

POINTS = {
    "": ("", *_PLACE, *_of_side("ctr", _PLACE), "ctr", "center", "centre"),
    "pre_": ("pre", *_of_side("pre", _PLACE)),
    "post_": ("post", *_of_side("post", _PLACE)),
    "soma_": ("pt_position", "soma", *_of_side("soma", _PLACE), "somalocation"),
}
"""The stems that name each point. It is one column of triples, or three with x, y and z before or after the stem."""


def point_roles(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + part for part in ("x", "y", "z", "position"))


ROLES = (*NAMES, *LENGTHS, *point_roles(""), *point_roles("pre_"), *point_roles("post_"), *point_roles("soma_"))

# A name may end in a unit or a voxel size: x_nm, x_in_um, x_8nm, position_4x4x40_nm.
_NAME_WITH_UNIT = re.compile(r"(?P<stem>.+?)_(?:in_)?(?P<size>\d+(?:[x_]\d+[x_]\d+)?)?_?(?P<unit>[^\W\d_]+)")
_LONGEST_NAME = 100
# Codex's pre_root_id_720575940. Fewer digits are a version of the data set, as in root_id_783.
_NAME_WITH_ID_PREFIX = re.compile(r"(?P<stem>.*root_id)_(?P<prefix>[1-9][0-9]{5,14})")


class LengthColumn(NamedTuple):
    """A column that holds a length or a coordinate, and what its name says of the unit."""

    name: str
    scale: Scale | None
    counts_voxels: bool


class _SplitName(NamedTuple):
    stem: str
    scale: Scale | None = None
    says_voxels: bool = False


@lru_cache(4096)
def _split_unit(name: str) -> _SplitName:
    match = _NAME_WITH_UNIT.fullmatch(name) if len(name) <= _LONGEST_NAME else None
    if not match:
        return _SplitName(name)
    if match["unit"] in _VOXEL_WORDS and not match["size"]:
        return _SplitName(match["stem"], says_voxels=True)
    size = re.sub("[x_]", ",", match["size"] or "1")
    scale = stated_scale(f"{size} {match['unit']}")
    return _SplitName(match["stem"], scale) if scale else _SplitName(name)


def _length_column(name: str, unit: _SplitName) -> LengthColumn:
    is_cave_position = unit.scale is None and "pt_position" in name
    return LengthColumn(name, unit.scale, unit.says_voxels or is_cave_position)


def id_prefix(name: str) -> str:
    """Return the leading digits that a column's name states for all its ids, or ""."""
    match = _NAME_WITH_ID_PREFIX.fullmatch(name)
    return match["prefix"] if match else ""


def parse_columns(columns: str | Mapping[str, str] | None) -> dict[str, str]:
    """Return the value of --columns as the table's name for each role. A role may end in a unit, as in x_nm."""
    if isinstance(columns, str):
        chosen = {}
        for part in re.split(r",(?=[^,]*=)", columns):
            role, _, name = part.partition("=")
            chosen[role] = name
        columns = chosen
    chosen = {column_key(role): column_key(name) for role, name in (columns or {}).items()}
    for role, name in chosen.items():
        if not name or _split_unit(role).stem not in ROLES:
            problem = f"{role!r} is no role" if name else f"{role!r} has no column"
            raise UsageError(f"--columns takes role=column, and {problem}; the roles are {', '.join(ROLES)}")
    return chosen


class Header:
    """A table's column names, as `column_key` gives them, together with the user's choices from --columns."""

    def __init__(self, names: Iterable[str], chosen: Mapping[str, str]) -> None:
        self.names = list(names)
        self.chosen = chosen
        self._by_stem: dict[str, list[LengthColumn]] = {}
        self._without_id_prefix: dict[str, str] = {}
        for name in self.names:
            split = _split_unit(name)
            self._by_stem.setdefault(split.stem, []).append(_length_column(name, split))
            prefix = id_prefix(name)
            if prefix:
                self._without_id_prefix[name.removesuffix(f"_{prefix}")] = name

    def _choice(self, role: str) -> LengthColumn | None:
        for role_with_unit, name in self.chosen.items():
            unit = _split_unit(role_with_unit)
            if unit.stem == role and name in self.names:
                role_has_unit = unit.stem != role_with_unit
                return _length_column(name, unit if role_has_unit else _split_unit(name))
        return None

    def _with_stem(self, *stems: str) -> LengthColumn | None:
        """Return the column with one of these stems. One whose name declares a unit is the better."""
        found = [column for stem in stems for column in self._by_stem.get(stem, ())]
        return min(found, key=lambda column: column.scale is None, default=None)

    def column(self, role: str) -> str | None:
        """Return the column that plays a role of NAMES."""
        choice = self._choice(role)
        if choice:
            return choice.name
        for name in NAMES[role]:
            if name not in self.names:
                name = self._without_id_prefix.get(name, "")
            if name and name not in self.chosen.values():
                return name
        return None

    def length(self, role: str) -> LengthColumn | None:
        """Return the column that plays a role of LENGTHS."""
        return self._choice(role) or self._with_stem(*LENGTHS[role])

    def points(self, prefix: str) -> list[list[LengthColumn]]:
        """Return each way in which the table gives a point of POINTS, best first: as three columns, or as one."""
        chosen_triples = self._choice(f"{prefix}position")
        if chosen_triples:
            return [[chosen_triples]]
        ways = [self._point_with_stem(prefix, stem) for stem in POINTS[prefix]]
        ways = [way for way in ways if way]
        if any(self._choice(prefix + axis) for axis in "xyz"):
            return sorted(ways, key=len, reverse=True)[:1]
        return ways

    def _point_with_stem(self, prefix: str, stem: str) -> list[LengthColumn]:
        axes = []
        for axis in "xyz":
            names = (f"{stem}_{axis}", f"{axis}_{stem}") if stem else (axis,)
            column = self._choice(prefix + axis) or self._with_stem(*names)
            if column:
                axes.append(column)
        if len(axes) == 3:
            return axes
        triples = self._with_stem(stem) if stem.endswith(("position", "location", "_pos")) else None
        return [triples] if triples else []

    def point(self, prefix: str) -> list[LengthColumn]:
        """Return the columns of a point of POINTS, or none."""
        ways = self.points(prefix)
        return ways[0] if ways else []

    def synapse_point(self, side: str) -> list[LengthColumn]:
        """Return the columns of one end of a synapse, or failing that of its centre or its other end."""
        return self.point(f"{side}_") or self.point("") or self.point("pre_") or self.point("post_")

    @property
    def is_from_neuprint(self) -> bool:
        return any("bodyid" in name for name in self.names)

    @property
    def is_own_export(self) -> bool:
        has_derived_id = "synapse_id" in self.names or "circuit_id" in self.names
        return has_derived_id and "pre_neuron" in self.names and "evidence" in self.names

    @property
    def names_partners(self) -> bool:
        return bool(self.column("pre_neuron") and self.column("post_neuron"))

    @property
    def is_sites(self) -> bool:
        return bool(self.column("kind") and self.point(""))

    @property
    def is_synapses(self) -> bool:
        if not self.names_partners or (self.is_sites and self.column("neuron_id")):
            return False
        return bool(self.synapse_point("pre"))

    def columns_of(self, roles: Iterable[str]) -> set[str]:
        """Return every column that plays one of these roles, or that gives one of their points in another way."""
        columns: set[str | None] = set()
        for role in roles:
            if role in NAMES:
                columns.add(self.column(role))
            elif role in LENGTHS:
                length = self.length(role)
                columns.add(length.name if length else None)
            elif role.endswith("position"):
                for way in self.points(role.removesuffix("position")):
                    columns.update(column.name for column in way)
        return {column for column in columns if column}

    def check_choices(self, roles: Iterable[str], path: str) -> None:
        """Refuse a choice of --columns for one of these roles, if it names no column here."""
        for role, name in self.chosen.items():
            if name not in self.names and _split_unit(role).stem in roles:
                raise InputError(f"has no column for {role}={name}", "correct --columns", path, code="columns")
