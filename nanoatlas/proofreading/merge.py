"""Joining stores that lie in one space, with the synapses between them."""

import json
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from nanoatlas.core.columns import take
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.ids import digest
from nanoatlas.execution.runner import running
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import ACCEPTED, has_both_terminals, load_verdicts
from nanoatlas.pipelines.stages import derive_connectome
from nanoatlas.proofreading.conflicts import Resolver
from nanoatlas.proofreading.lineage import joined_lineage
from nanoatlas.proofreading.rebuild import reindexed
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.store import versions
from nanoatlas.store.destination import destination
from nanoatlas.store.location import StoreLike, arrays_of
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot

_CONFLICTS_SHOWN = 50
_REMEDY = "Mend them with nanoatlas edit, choose with --prefer first|last, or part clashing ids with --rename"


def merge(
    stores: Sequence[StoreLike],
    output: StoreLike,
    *,
    prefer: str | None = None,
    rename: bool = False,
    message: str | None = None,
    author: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Store:
    """Join stores into one, and derive the synapses between them.

    They may hold different neurons, or be copies of one store that were edited apart.

    Args:
        stores: Two or more in one space. A path or a URL gives its newest version, and an open store the one it reads.
        output: The new store.
        prefer: "first" or "last": the store that wins a conflict. Without it, any conflict is an error.
        rename: Keep both neurons where an id names two unrelated ones, the later as STORE-ID.
        message: For the log. By default it names the stores.
        author: For the log. By default $NANOATLAS_AUTHOR, or the login name.
        workers: Run on this many local processes instead of threads.
        scheduler: Run on the dask cluster at this address.
        overwrite: Let `output` be an existing store, which gets a new version.
        progress: Show a bar for each stage.

    Returns:
        The merged store, open.

    Raises:
        InputError: If the stores conflict or lie in different spaces. It lists the conflicts. Also if `output`
            exists and `overwrite` is false.
        UsageError: If there are fewer than two stores, or `prefer` is neither of its values.

    Examples:
        >>> sender = nanoatlas.Neuron("a", terminals=nanoatlas.Terminals([[0, 0, 0]], pre=[True]))
        >>> receiver = nanoatlas.Neuron("b", terminals=nanoatlas.Terminals([[0, 0, 0.2]]))
        >>> stores = [nanoatlas.build(sender, "a.zarr"), nanoatlas.build(receiver, "b.zarr")]
        >>> nanoatlas.merge(stores, "both.zarr").info()["synapses"]
        1
    """
    if isinstance(stores, str) or not isinstance(stores, Sized) or len(stores) < 2:
        raise UsageError("a merge takes two stores or more")
    if prefer not in (None, "first", "last"):
        raise UsageError(f"--prefer is first or last, not {prefer!r}")
    arrays = arrays_of(output)
    with destination(arrays, overwrite):
        resolver = Resolver([_version_of(store) for store in stores], prefer, rename)
        leader = _leader(resolver)
        shares = resolver.neurons()
        verdicts = resolver.verdicts(shares)
        _report(resolver)
        sources = [{"name": each.arrays.name, "version": each.manifest["version"]} for each in resolver.stores]
        with running(workers, scheduler, progress) as runner:
            draft = reindexed(runner, arrays, shares, leader.macro).with_pieces(
                verdicts=arrays.put(verdicts),
                lineage=arrays.put(joined_lineage(resolver.lineages)),
                inputs=arrays.put_json({"files": [], "units": None, "stores": sources}),
            )
            draft = derive_connectome(runner, draft, Pairing.restore(leader.manifest["pairing"]))
        message = message or "merge " + ", ".join(f"{each['name']}@{each['version']}" for each in sources)
        manifest = versions.commit(arrays, draft.manifest | {"totals": draft.totals()}, message, author)
    merged = Snapshot(arrays, manifest)
    _warn_of_dormant_verdicts(merged)
    if resolver.conflicts:
        _warn_of_unmatched_pairs(merged)
    return Store(merged)


def _version_of(store: StoreLike) -> Snapshot:
    arrays = arrays_of(store)
    manifest = snapshot_of(store).manifest if isinstance(store, Store) else versions.head(arrays)
    return Snapshot(arrays, manifest, WORKER_CACHE)


def _comparable(state: Any) -> str:
    return json.dumps(state, sort_keys=True, default=lambda array: digest(array.tobytes()))


def _leader(resolver: Resolver) -> Snapshot:
    """Note where the stores' settings differ, and return the store whose settings the result has."""
    stores = resolver.stores
    everyone = list(range(len(stores)))
    macros = [store.macro.state() for store in stores]
    for store, macro in zip(stores, macros, strict=True):
        if _comparable(macro.get("transform")) != _comparable(macros[0].get("transform")):
            problem = f"is in another space than {stores[0].arrays.name}: their transforms to the atlas differ"
            raise InputError(problem, "build both with the same --transform", store.arrays.name, code="conflict")
    for name in ("regions", "tracts"):
        if len({_comparable(macro.get(name)) for macro in macros}) > 1:
            resolver.choose(f"the atlas of {name} differs", everyone)

    pairings = [Pairing.restore(store.manifest["pairing"]).state() for store in stores]
    for name in sorted(set().union(*pairings) - {"backend"}):
        values = [_comparable(pairing.get(name)) for pairing in pairings]
        if len(set(values)) > 1:
            how = "differs" if name == "calibration" else "is " + " and ".join(values)
            resolver.choose(f"the pairing's {name} {how}", everyone)
    return stores[-1] if resolver.prefer == "last" else stores[0]


def _report(resolver: Resolver) -> None:
    if resolver.conflicts:
        lines = resolver.conflicts[:_CONFLICTS_SHOWN]
        if len(resolver.conflicts) > len(lines):
            lines.append(f"and {len(resolver.conflicts) - len(lines):,} more")
        listed = "".join(f"\n  {line}" for line in lines)
        if not resolver.prefer:
            raise InputError(f"the stores conflict, so nothing was merged:{listed}\n{_REMEDY}", code="conflict")
        warn(f"these conflicts go to the {resolver.prefer} store:{listed}")
    for what, outcome in resolver.outcomes.items():
        more = ", ..." if outcome.count > len(outcome.examples) else ""
        warn(f"neurons {what} ({outcome.count:,}): {', '.join(outcome.examples)}{more}")


def _warn_of_dormant_verdicts(merged: Snapshot) -> None:
    verdicts = load_verdicts(merged)
    accepted = take(verdicts, verdicts["verdict"] == ACCEPTED)
    dormant = np.count_nonzero(~has_both_terminals(merged, accepted))
    if dormant:
        warn(f"accepted synapses that lack a terminal: {dormant:,}; each returns if its terminal does")


def _warn_of_unmatched_pairs(merged: Snapshot) -> None:
    """The winner of a conflict may name its senders as they were before the other store changed them."""
    if merged.manifest["pairing"]["rule"] != "given":
        return
    unmatched = int(merged.blocks["known_count"].sum()) - merged.totals()["paired_post_terminals"]
    if unmatched > 0:
        cause = "each was rejected, or its sender was removed, or changed in the store that lost a conflict"
        warn(f"known pairs that give no synapse: {unmatched:,}; {cause}")
