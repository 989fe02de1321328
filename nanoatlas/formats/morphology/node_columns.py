"""Telling a node table by its column names, as neuPrint, navis, CATMAID, nat and nanoatlas write them."""

import re
from dataclasses import dataclass

from nanoatlas.core.units import unit_nm

WANTED = "the columns node_id, parent_id, x, y, z, and perhaps neuron_id, radius and swc_type"

# Names are compared in lower case, without blanks or signs. Of several that a table has, the first here counts.
_NEURON = ("neuronid", "skeletonid", "skid", "bodyid", "body", "rootid", "ptrootid", "segmentid", "cellid", "neuron")
_NODE = ("nodeid", "treenodeid", "rowid", "pointno", "samplenumber", "sampleid", "node", "id", "n", "index")
_PARENT = ("parentid", "parenttreenodeid", "parentnodeid", "link", "parent", "parentnumber", "pid")
_RADIUS = ("radius", "r")
_DIAMETER = ("diameter", "w", "width")
_TYPE = ("swctype", "label", "compartment", "structureidentifier", "structure", "nodetype", "type")
_VOXEL_WORDS = ("vx", "px", "voxel", "voxels", "pixel", "pixels")

_TITLE_LINES = 50
_SEPARATORS = re.compile(r"[,;\t|]")
_SIGNS = re.compile(r"[\W_]+")
_PARENT_HINT = re.compile(r"parent|link|pid", re.IGNORECASE)


@dataclass(frozen=True)
class LengthColumn:
    name: str
    nm: float | None  # in the unit that its name states, as x_nm does
    in_voxels: bool


@dataclass(frozen=True)
class NodeColumns:
    """Which of a table's columns holds what."""

    node: str
    parent: str
    position: tuple[LengthColumn, LengthColumn, LengthColumn]
    neuron: str | None
    radius: LengthColumn | None
    diameter: LengthColumn | None
    types: tuple[str, ...]  # the columns that may hold SWC types; navis's `type` says only root, slab, branch or end

    @property
    def is_from_catmaid(self) -> bool:
        return "treenode" in self.node

    @property
    def is_from_neuprint(self) -> bool:
        return self.parent == "link"


def _named(names: list[str], choices: tuple[str, ...]) -> list[str]:
    name_by_letters = {name.replace("_", ""): name for name in reversed(names)}
    return [name_by_letters[choice] for choice in choices if choice in name_by_letters]


def _length_column(names: list[str], choices: tuple[str, ...]) -> LengthColumn | None:
    for choice in choices:
        for name in names:
            stem, _, unit = name.partition("_")
            if stem == choice and (not unit or unit_nm(unit) or unit in _VOXEL_WORDS):
                return LengthColumn(name, unit_nm(unit), unit in _VOXEL_WORDS)
    return None


def find_node_columns(names: list[str]) -> NodeColumns | None:
    """Return the roles of these columns, or None if they are not those of a node table. Names are as x_nm is."""
    nodes = _named(names, _NODE)
    parents = _named(names, _PARENT)
    x, y, z = (_length_column(names, (axis,)) for axis in "xyz")
    if not (nodes and parents and x and y and z):
        return None
    neurons = _named(names, _NEURON)
    return NodeColumns(
        node=nodes[0],
        parent=parents[0],
        position=(x, y, z),
        neuron=neurons[0] if neurons else None,
        radius=_length_column(names, _RADIUS),
        diameter=_length_column(names, _DIAMETER),
        types=tuple(_named(names, _TYPE)),
    )


def starts_node_table(head: str) -> bool:
    """Whether text has the header row of a node table. One that only names the columns of SWC does not count."""
    for line in head.split("\n", _TITLE_LINES)[:_TITLE_LINES]:
        if line.lstrip().startswith("#") or not _PARENT_HINT.search(line):
            continue
        cells = _SEPARATORS.split(line) if _SEPARATORS.search(line) else line.split()
        names = [_SIGNS.sub("_", cell.lower()).strip("_") for cell in cells]
        columns = find_node_columns(names)
        if columns:
            return not _are_in_swc_order(names, columns)
    return False


def _are_in_swc_order(names: list[str], columns: NodeColumns) -> bool:
    if columns.neuron or columns.diameter or columns.is_from_catmaid or len(names) < 7:
        return False
    return names[0] == columns.node and names[2:5] == ["x", "y", "z"] and names[6] == columns.parent
