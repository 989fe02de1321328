"""Writing SWC, with traced terminals in its synapse footer."""

from pathlib import Path
from urllib.parse import quote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.ids import id_text
from nanoatlas.core.neuron import AXON, DENDRITE, SOMA, Neuron, Terminals
from nanoatlas.core.topology import depth_first
from nanoatlas.formats.io.text_writer import join_fields, numbers, to_bytes
from nanoatlas.formats.morphology.connectors import ids_from_connectors
from nanoatlas.formats.morphology.losses import has_traced_terminals
from nanoatlas.formats.morphology.swc.footer import FIELDS, NO_VALUE, TERMINAL_ID
from nanoatlas.formats.morphology.swc.header import DIRECTION, SHARED_CONNECTORS, header_bytes

_LABELS = ("undefined", "soma", "axon", "dendrite", "apical.dendrite")  # by type code
_UNFIT_FOR_FOOTER = r"^$|[^!-~]|[#,;]"
_KEEP_ALL = "write nN to keep all"


def write(neuron: Neuron, path: Path, report: Report) -> None:
    """Write micrometres, parents before their children, and the neuron's own node ids where they are numbers."""
    _warn_of_losses(neuron, report)
    if not neuron.linked:
        report.warn(None, "inferred-links", "the source has no parent links, so those written are inferred")
    neuron = _with_all_as_nodes(neuron)
    if not len(neuron.points):
        raise InputError(f"neuron {neuron.id!r} has no nodes, so SWC cannot hold it", "write nN", report.path)

    ids = neuron.node_ids if _has_numbered_nodes(neuron) else np.arange(1, len(neuron.points) + 1)
    parent_ids = np.append(ids, -1)[neuron.parents]
    order = np.argsort(ids) if (parent_ids < ids).all() else depth_first(neuron.parents, -1)[0]
    rows = join_fields(
        numbers(ids[order]),
        numbers(neuron.types[order]),
        *map(numbers, neuron.points[order].T),
        numbers(neuron.radii[order], absent="-1"),
        numbers(parent_ids[order]),
    )
    path.write_bytes(header_bytes(neuron.notes) + to_bytes(rows) + _footer(neuron, ids, report))


def _has_numbered_nodes(neuron: Neuron) -> bool:
    return neuron.node_ids.dtype.kind == "i" and neuron.node_ids.min(initial=0) >= 0


def _warn_of_losses(neuron: Neuron, report: Report) -> None:
    terminals = neuron.terminals
    traced = has_traced_terminals(neuron)
    loses_diameters = neuron.linked and not np.isnan(terminals.diameters).all()
    is_lost = {
        "sizes of terminals": traced and (terminals.sizes or loses_diameters),
        "marks on contacts that are only potential synapses": traced and terminals.potential,
        "type, subtype and region": neuron.type or neuron.subtype or neuron.region,
        "the soma's shape": neuron.soma and neuron.soma.shape != "sphere",
        "node ids that are not numbers": not _has_numbered_nodes(neuron),
    }
    for part, lost in is_lost.items():
        if lost:
            report.warn(None, f"left-out-{part.split()[0]}", f"SWC has no place for {part}", _KEEP_ALL)


def _with_all_as_nodes(neuron: Neuron) -> Neuron:
    """Return the neuron with its soma as a node and, if it has no parent links, its terminals too."""
    terminals = neuron.terminals
    points = neuron.points
    parents = neuron.parents
    radii = neuron.radii
    types = neuron.types
    terminal_nodes = terminals.nodes
    ids = neuron.node_ids if neuron.linked and _has_numbered_nodes(neuron) else None

    if not neuron.linked:
        terminal_nodes = len(points) + np.arange(len(terminals))
        points = np.concatenate([points, terminals.points])
        parents = np.concatenate([parents, terminals.nodes])
        radii = np.concatenate([radii, terminals.diameters / 2])
        types = np.concatenate([types, np.where(terminals.pre, AXON, DENDRITE)])

    if neuron.soma and SOMA not in types:  # it becomes the first row
        root_parent = -1 if neuron.linked else 0
        parents = np.r_[-1, np.where(parents < 0, root_parent, parents + 1)]
        terminal_nodes = np.where(terminal_nodes < 0, -1, terminal_nodes + 1)
        points = np.r_[[neuron.soma.center], points]
        radii = np.r_[neuron.soma.radius, radii]
        types = np.r_[SOMA, types]
        if ids is not None:
            ids = np.r_[ids.max(initial=0) + 1, ids]

    if len(points) == len(neuron.points):
        return neuron
    terminals = Terminals(
        terminals.points,
        terminals.pre,
        nodes=terminal_nodes,
        ids=terminals.numbered(),
        connectors=terminals.connectors,
        guessed=terminals.guessed,
    )
    return Neuron(
        neuron.id, points, parents, radii=radii, types=types, node_ids=ids, terminals=terminals, notes=neuron.notes
    )


def _footer(neuron: Neuron, node_ids: np.ndarray, report: Report) -> bytes:
    """Tips that only stand in for terminals get no footer. An empty one says that the neuron has no terminals."""
    terminals = neuron.terminals
    if terminals.guessed:
        return b""
    keys = [DIRECTION]
    names = list(FIELDS)
    last_columns = [NO_VALUE, NO_VALUE]
    if terminals.has_connector().any():
        keys.append(SHARED_CONNECTORS)
        first_column = _connector_column(terminals)
        if not _ids_follow_from_connectors(terminals):
            names.append(TERMINAL_ID)
            last_columns.append(_escaped(terminals.numbered()))
    else:
        first_column = _terminal_id_column(terminals, report)

    types = np.append(neuron.types, 0)[terminals.nodes]
    types[(types < 0) | (types >= len(_LABELS))] = 0
    rows = join_fields(
        "#",
        first_column,
        *map(numbers, terminals.points.T),
        numbers(np.append(node_ids, -1)[terminals.nodes]),
        numbers(1 - terminals.pre),
        pa.array(_LABELS).take(types),
        *last_columns,
    )
    opening = "".join(f"# {key}\n" for key in keys) + f"#start synapse\n# {' '.join(names)}\n"
    return opening.encode() + to_bytes(rows) + b"#end synapse\n"


def _terminal_id_column(terminals: Terminals, report: Report) -> pa.Array:
    ids = id_text(terminals.numbered())
    if not pc.any(pc.match_substring_regex(ids, _UNFIT_FOR_FOOTER)).as_py():
        return ids
    report.warn(None, "left-out-ids", "SWC has no place for terminal ids with blanks or signs", _KEEP_ALL)
    return numbers(np.arange(1, len(terminals) + 1))


def _connector_column(terminals: Terminals) -> pa.Array:
    assert terminals.connectors is not None
    return pc.if_else(terminals.has_connector(), _escaped(terminals.connectors), NO_VALUE)


def _ids_follow_from_connectors(terminals: Terminals) -> bool:
    if terminals.connectors is None or not terminals.has_connector().all():
        return False
    derived = ids_from_connectors(terminals.connectors)
    return id_text(derived).equals(id_text(terminals.numbered()))


def _escaped(ids: np.ndarray) -> pa.Array:
    """Return ids as single words, escaped as in URLs. An id that reads NA gets its first letter escaped."""
    if ids.dtype.kind == "i":
        return id_text(ids)
    words = [quote(id, safe="") for id in ids.tolist()]
    return pa.array(["%4EA" if word == NO_VALUE else word for word in words], pa.string())
