"""What the routes of a store's circuits are like: their lengths, their tracts, and the regions that they join."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from nanoatlas.analysis.graph.groups import number_groups
from nanoatlas.analysis.scopes.base import NM_PER_UM, Routes
from nanoatlas.analysis.scopes.store_graph import as_objects, circuits_among
from nanoatlas.core.columns import Table, pair_key, size, take
from nanoatlas.query.views import with_route_lengths
from nanoatlas.store.number_set import NumberSet
from nanoatlas.store.schema import PARTIAL, STRAIGHT, TRACT_BITS
from nanoatlas.store.snapshot import Snapshot


def routes_among(snapshot: Snapshot, numbers: np.ndarray, keys: np.ndarray | None = None) -> Iterator[Routes]:
    """Yield the circuits between neurons with these ascending numbers: all, or those with these sorted pair keys."""
    members = NumberSet(numbers, len(snapshot.catalogue))
    region_of_member, region_names = number_groups(as_objects(snapshot.catalogue.regions_of(numbers)))
    tract_bits = _tract_bits(snapshot)
    for circuits in circuits_among(with_route_lengths(snapshot), numbers):
        if keys is not None:
            own_keys = pair_key(circuits["neuron"], circuits["partner"])
            nearest_keys = keys.take(keys.searchsorted(own_keys), mode="clip")
            circuits = take(circuits, nearest_keys == own_keys)
        if not size(circuits):
            continue
        yield Routes(
            lengths_um=circuits["length"] / NM_PER_UM,
            total_length_um=float(circuits["length"].sum(dtype=np.int64)) / NM_PER_UM,
            untraced=int(np.count_nonzero(circuits["flags"] & (STRAIGHT | PARTIAL))),
            through_tract={name: _count_through(circuits, bits) for name, bits in tract_bits.items()},
            pre_region=region_of_member[members.places(circuits["neuron"])],
            post_region=region_of_member[members.places(circuits["partner"])],
            region_names=region_names,
        )


def _tract_bits(snapshot: Snapshot) -> dict[str, list[int]]:
    """Return the bits that stand for each tract. Several labels of an atlas may share a name."""
    bits = defaultdict(list)
    tracts = snapshot.macro.tracts
    for bit, structure in enumerate(tracts.structures if tracts else ()):
        bits[structure.name].append(bit)
    return bits


def _count_through(circuits: Table, bits: Iterable[int]) -> int:
    passes = np.zeros(size(circuits), bool)
    for bit in bits:
        word, place = divmod(bit, TRACT_BITS)
        column = circuits.get(f"tracts{word}")
        if column is not None:
            passes |= (column & (1 << place)) > 0
    return int(np.count_nonzero(passes))
