"""The pieces that a version needs."""

from collections.abc import Callable

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.store.arrays import Depot, Ref
from nanoatlas.store.schema import BLOCK_TABLES, GROUP_TABLES
from nanoatlas.store.versions import Manifest


def refs_of(depot: Depot, manifest: Manifest, on_fault: Callable[[Ref], None] | None = None) -> dict[Ref, str]:
    """Every piece of one version, with what it holds.

    A bad piece that names others hides them, so it raises, unless `on_fault` is there to be told.
    """
    found = {manifest["parent"]: "the previous manifest"}
    indexes = {"blocks": ("block", {*BLOCK_TABLES}), "groups": ("group", {*GROUP_TABLES, "details"})}
    for name, ref in manifest["pieces"].items():
        found[ref] = name
        try:
            if name in indexes:
                unit, tables = indexes[name]
                for column, refs in depot.get(ref).items():
                    if column in tables:
                        found |= {each: f"{column} of {unit} {row}" for row, each in enumerate(refs.tolist())}
            elif ref:
                found |= dict.fromkeys(_inside(depot, ref), f"an array of {name}")
        except InputError:
            if not on_fault:
                raise
            on_fault(ref)
    found.pop(0, None)
    return found


def _inside(depot: Depot, ref: Ref) -> list[Ref]:
    refs: list[Ref] = []

    def note(ref: Ref) -> np.ndarray:
        refs.append(ref)
        return np.zeros(0)

    if depot.get_array(ref)[1].get("encoding") == "json":
        depot.get_json(ref, note)
    return refs
