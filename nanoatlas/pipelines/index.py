"""Stage 3: store each spatial block's terminals and cable, with the summary that answers for the whole block."""

import numpy as np

from nanoatlas.core.columns import Table, blank, distinct, order_by, pick, size, span, take, xyz
from nanoatlas.pipelines.attach import picometres
from nanoatlas.spatial.packed import morton_order
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.schema import BLOCK_TABLES, GUESSED, TERMINAL, bounds_row, far_ends
from nanoatlas.store.shuffle import ShufflePart, collect


def index_batch(
    arrays: ArrayStore, blocks: range, terminals: list[ShufflePart], cable: list[ShufflePart]
) -> list[dict[str, int]]:
    sites = collect(arrays, terminals) or blank(*TERMINAL, "block", "pre")
    pieces = collect(arrays, cable) or blank(*BLOCK_TABLES["cable"], "block")
    site_keys, piece_keys = sites.pop("block") * 2 + sites.pop("pre"), pieces.pop("block")
    site_order, piece_order = order_by(site_keys), order_by(piece_keys)
    site_keys, piece_keys = site_keys[site_order], piece_keys[piece_order]
    return [
        store_block(
            arrays,
            _along_curve(sites, site_order[span(site_keys, 2 * block + 1)]),
            _along_curve(sites, site_order[span(site_keys, 2 * block)]),
            _along_curve(pieces, piece_order[span(piece_keys, block)]),
            {},
        )
        for block in blocks
    ]


def _along_curve(table: Table, rows: np.ndarray) -> Table:
    """Neighbours in space become neighbours on disk, which compresses well and pairs quickly."""
    return take(table, rows.take(morton_order(xyz(take(pick(table, *"xyz"), rows)))))


def store_block(
    arrays: ArrayStore, pre: Table, post: Table, cable: Table, stored: dict[str, ContentHash]
) -> dict[str, int]:
    """The block's row in the index, less what pairing adds. `stored` has the refs of tables that need no writing."""
    row = {"guessed_count": sum(int(np.count_nonzero(table["flags"] & GUESSED)) for table in (pre, post))}
    for name, table in (("pre", pre), ("post", post), ("cable", cable)):
        row |= {name: stored.get(name) or arrays.put(table), f"{name}_count": size(table)}
        row |= bounds_row(name, xyz(table), *([far_ends(table)] if name == "cable" else []))
    neurons = distinct(np.concatenate([pre["neuron"], post["neuron"], cable["neuron"]]))
    places = np.zeros(neurons.max(initial=0) + 1, np.int64)
    places[neurons] = np.arange(len(neurons))
    members = {"neuron": neurons, "cable_pm": np.zeros(len(neurons), np.int64)}
    members |= {
        name: np.bincount(places[t["neuron"]], minlength=len(neurons)) for name, t in (("pre", pre), ("post", post))
    }
    np.add.at(members["cable_pm"], places[cable["neuron"]], picometres(xyz(cable, "d")))
    widest = {f"{name}_widest": int(t["diameter"].max(initial=0)) for name, t in (("pre", pre), ("post", post))}
    widest["cable_widest"] = int(max(cable["diameter"].max(initial=0), cable["parent_diameter"].max(initial=0)))
    return row | widest | {"members": arrays.put(members)}
