"""How much of each neuron's cable lies in each region, or in each tract."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError
from nanoatlas.core.neuron import AXON, Neuron
from nanoatlas.core.topology import compartments, walk
from nanoatlas.core.units import to_nm
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.labels import Labels

TABLES = ("regions", "tracts")

_BATCH_ROWS = 2**16
_NM_PER_UM = 1000
_DECIMALS = 3  # of a micrometre, which makes whole nanometres


class _Row(NamedTuple):
    neuron_id: str
    structure: str
    cable_um: float
    axon_um: float


def batches(name: str, macro: Macro, neurons: Iterable[Neuron]) -> Iterator[pa.Table]:
    """Yield the table "regions" or "tracts", which has a row for each neuron and each structure that it passes."""
    labels = macro.regions if name == "regions" else macro.tracts
    if labels is None:
        flag = "--atlas" if name == "regions" else "--tracts"
        raise InputError(f"the store has no {name}", f"build it with {flag}")

    rows: list[_Row] = []
    for neuron in neurons:
        rows += _cable_in_structures(neuron, macro, labels)
        if len(rows) >= _BATCH_ROWS:
            yield _as_table(rows, name)
            rows = []
    yield _as_table(rows, name)


def _as_table(rows: list[_Row], name: str) -> pa.Table:
    columns = {
        "neuron_id": pa.array([row.neuron_id for row in rows], pa.string()),
        name.removesuffix("s"): pa.array([row.structure for row in rows], pa.string()),
        "cable_um": pa.array([row.cable_um for row in rows], pa.float64()),
        "axon_um": pa.array([row.axon_um for row in rows], pa.float64()),
    }
    return pa.table(columns)


def _cable_in_structures(neuron: Neuron, macro: Macro, labels: Labels) -> list[_Row]:
    """Return each structure that the cable passes, with the length of all cable and of axon there, longest first."""
    if not neuron.linked or not len(neuron.points):
        return []
    tree = walk(neuron)
    points = to_nm(neuron.points[tree.rows])
    children = np.flatnonzero(tree.parents >= 0)
    starts = points[tree.parents[children]]
    ends = points[children]
    link_um = np.linalg.norm(ends - starts, axis=1) / _NM_PER_UM
    link_is_axon = compartments(neuron, tree)[children] == AXON

    # A warp cuts each parent link into equal pieces, and each piece may cross several voxels of the atlas.
    link_of_piece, piece_starts, piece_ends = macro.transform.segments(starts, ends)
    pieces_of_link = np.bincount(link_of_piece, minlength=len(starts))
    piece_of_crossing, codes, share_of_piece = labels.crossings(piece_starts, piece_ends)
    link = link_of_piece[piece_of_crossing]
    crossing_um = share_of_piece * link_um[link] / pieces_of_link[link]

    code_count = len(labels.holds)
    cable = labels.fractions(np.bincount(codes, crossing_um, code_count))
    axon = dict(labels.fractions(np.bincount(codes, crossing_um * link_is_axon[link], code_count)))
    rows = []
    for structure, cable_um in cable:
        axon_um = axon.get(structure, 0.0)
        rows.append(_Row(neuron.id, structure, round(cable_um, _DECIMALS), round(axon_um, _DECIMALS)))
    return rows
