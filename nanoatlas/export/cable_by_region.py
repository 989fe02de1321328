"""How much of each neuron's cable lies in each region, or in each tract."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError
from nanoatlas.core.neuron import AXON, Neuron
from nanoatlas.core.topology import compartments, walk
from nanoatlas.core.units import to_nm
from nanoatlas.macro.atlas import Macro
from nanoatlas.macro.labels import Labels

TABLES = ("regions", "tracts")
_ROWS = 2**16  # in a batch


def batches(name: str, macro: Macro, neurons: Iterable[Neuron]) -> Iterator[pa.Table]:
    if (labels := getattr(macro, name)) is None:
        raise InputError(f"the store has no {name}", f"build it with {'--atlas' if name == 'regions' else '--tracts'}")
    schema = pa.schema(
        {"neuron_id": pa.string(), name[:-1]: pa.string(), "cable_um": pa.float64(), "axon_um": pa.float64()}
    )
    rows = []
    for neuron in neurons:
        rows += [dict(zip(schema.names, (neuron.id, *row), strict=True)) for row in _lengths(neuron, macro, labels)]
        if len(rows) >= _ROWS:
            yield pa.Table.from_pylist(rows, schema)
            rows = []
    yield pa.Table.from_pylist(rows, schema)


def _lengths(neuron: Neuron, macro: Macro, labels: Labels) -> list[tuple[str, float, float]]:
    """Each structure that the cable passes, with the length of all cable and of axon there, longest first."""
    if not neuron.linked or not len(neuron.points):
        return []
    tree = walk(neuron)
    children, points = np.flatnonzero(tree.parents >= 0), to_nm(neuron.points[tree.rows])
    starts, ends = points[tree.parents[children]], points[children]
    links, *pieces = macro.transform.segments(starts, ends)  # a warp cuts each link into equal pieces
    crossed, codes, shares = labels.crossings(*pieces)
    piece_um = np.linalg.norm(ends - starts, axis=1) / 1000 / np.bincount(links, minlength=len(starts)).clip(1)
    lengths, in_axon = shares * piece_um[links[crossed]], compartments(neuron, tree)[children][links[crossed]] == AXON
    cable, axon = (
        labels.fractions(np.bincount(codes, each, len(labels.holds))) for each in (lengths, lengths * in_axon)
    )
    own = dict(axon)
    return [(name, round(um, 3), round(own.get(name, 0.0), 3)) for name, um in cable]
