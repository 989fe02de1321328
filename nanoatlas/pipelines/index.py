"""Stage 3: store each spatial block's terminals and cable, with the summary that answers for the whole block."""

import numpy as np

from nanoatlas.core.columns import Table, blank, distinct, order_by, size, span, take, xyz
from nanoatlas.pipelines.label import picometres
from nanoatlas.spatial.packed import morton_order
from nanoatlas.store.depot import Depot
from nanoatlas.store.schema import BLOCK_TABLES, GUESSED, TERMINAL, bounds_row, far_ends
from nanoatlas.store.spill import Parcel, collect


def index_batch(depot: Depot, blocks: range, terminals: list[Parcel], cable: list[Parcel]) -> list[dict[str, int]]:
    sites = collect(depot, terminals) or blank(*TERMINAL, "block", "pre")
    pieces = collect(depot, cable) or blank(*BLOCK_TABLES["cable"], "block")
    site_keys, piece_keys = sites.pop("block") * 2 + sites.pop("pre"), pieces.pop("block")
    site_order, piece_order = order_by(site_keys), order_by(piece_keys)
    site_keys, piece_keys = site_keys[site_order], piece_keys[piece_order]
    return [
        store_block(
            depot,
            take(sites, site_order[span(site_keys, 2 * block + 1)]),
            take(sites, site_order[span(site_keys, 2 * block)]),
            take(pieces, piece_order[span(piece_keys, block)]),
        )
        for block in blocks
    ]


def store_block(depot: Depot, pre: Table, post: Table, cable: Table, sort: bool = True) -> dict[str, int]:
    """The block's row in the index, less what pairing adds. An edit leaves its rows nearly sorted, and skips that."""
    row = {"guessed_count": sum(int(np.count_nonzero(table["flags"] & GUESSED)) for table in (pre, post))}
    for name, table in (("pre", pre), ("post", post), ("cable", cable)):
        points = xyz(table)
        # Neighbours in space become neighbours on disk, which compresses well and pairs quickly.
        row |= {name: depot.put(take(table, morton_order(points)) if sort else table), f"{name}_count": size(table)}
        row |= bounds_row(name, points, *([far_ends(table)] if name == "cable" else []))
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
    return row | widest | {"members": depot.put(members)}
