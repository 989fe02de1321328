"""Joining stores that lie in one space, with the synapses between them."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from nanoatlas.core.columns import take
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.ids import digest
from nanoatlas.core.output import PathLike
from nanoatlas.execution.runner import running
from nanoatlas.pairing.settings import Pairing
from nanoatlas.pairing.verdicts import ACCEPTED, has_both_terminals, load_verdicts
from nanoatlas.pipelines import stages
from nanoatlas.proofreading.conflicts import Resolver
from nanoatlas.proofreading.lineage import joined_lineage, load_lineage
from nanoatlas.proofreading.rebuild import restacked
from nanoatlas.query.store import Store, snapshot_at
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.destination import destination
from nanoatlas.store.snapshot import WORKER_CACHE, Snapshot

_SHOWN = 50


def merge(
    stores: Sequence[PathLike],
    output: PathLike,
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
    """Merge the newest versions of `stores`, and open the result. See docs/proofreading.md.

    Any conflict raises an InputError that lists them, unless `prefer` is "first" or "last".
    """
    if isinstance(stores, str) or len(stores) < 2 or prefer not in (None, "first", "last"):
        raise UsageError("a merge takes two stores or more, and --prefer is first or last")
    with destination(arrays := ArrayStore(output), overwrite):
        inputs = [
            Snapshot(each.arrays, each.manifest, WORKER_CACHE) for each in map(snapshot_at, map(ArrayStore, stores))
        ]
        resolver = Resolver(inputs, prefer, rename)
        leader, shares = _leader(resolver), resolver.neurons()
        verdicts = resolver.verdicts(shares)
        _report(resolver)
        lineage = joined_lineage([*map(load_lineage, inputs), *resolver.overruled])
        sources = [{"name": each.arrays.name, "version": each.manifest["version"]} for each in inputs]
        refs = {"verdicts": arrays.put(verdicts), "lineage": arrays.put(lineage)}
        refs["inputs"] = arrays.put_json({"files": [], "units": None, "stores": sources})
        with running(workers, scheduler, progress) as runner:
            draft = restacked(runner, arrays, shares, leader.macro).with_pieces(**refs)
            draft = stages.wire(runner, draft, Pairing.restore(leader.manifest["pairing"]))
        message = message or "merge " + ", ".join(f"{each['name']}@{each['version']}" for each in sources)
        merged = Snapshot(arrays, versions.commit(arrays, draft.manifest | {"totals": draft.totals()}, message, author))
    verdicts = load_verdicts(merged)
    if dormant := np.count_nonzero(~has_both_terminals(merged, take(verdicts, verdicts["verdict"] == ACCEPTED))):
        warn(f"accepted synapses that lack a terminal: {dormant:,}; each returns if its terminal does")
    return Store(merged)


def _text(state: Any) -> str:
    return json.dumps(state, sort_keys=True, default=lambda array: digest(array.tobytes()))


def _leader(resolver: Resolver) -> Snapshot:
    """The store whose settings the result has."""
    stores, everyone = resolver.stores, list(range(len(resolver.stores)))
    macros = [store.macro.state() for store in stores]
    for store, macro in zip(stores, macros, strict=True):
        if _text(macro.get("transform")) != _text(macros[0].get("transform")):
            problem = f"is in another space than {stores[0].arrays.name}: their transforms to the atlas differ"
            raise InputError(problem, "build both with the same --transform", store.arrays.name, code="conflict")
    for name in ("regions", "tracts"):
        if len({_text(macro.get(name)) for macro in macros}) > 1:
            resolver.choose(f"the atlas of {name} differs", everyone)
    for name in sorted({name for store in stores for name in store.manifest["pairing"]} - {"backend"}):
        if len(set(values := [_text(store.manifest["pairing"].get(name)) for store in stores])) > 1:
            resolver.choose(
                f"the pairing's {name} {'differs' if name == 'calibration' else 'is ' + ' and '.join(values)}", everyone
            )
    return stores[-1 if resolver.prefer == "last" else 0]


def _report(resolver: Resolver) -> None:
    if conflicts := resolver.conflicts:
        more = [f"and {len(conflicts) - _SHOWN:,} more"] if conflicts[_SHOWN:] else []
        listed = "".join(f"\n  {line}" for line in conflicts[:_SHOWN] + more)
        if not resolver.prefer:
            remedy = (
                "Mend them with nanoatlas edit, choose with --prefer first|last, or part clashing ids with --rename"
            )
            raise InputError(f"the stores conflict, so nothing was merged:{listed}\n{remedy}", code="conflict")
        warn(f"these conflicts go to the {resolver.prefer} store:{listed}")
    for outcome, ids in resolver.notes.items():
        warn(f"neurons {outcome} ({len(ids):,}): {', '.join(ids[:8])}{', ...' if ids[8:] else ''}")
