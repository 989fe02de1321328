"""The pieces that a version needs."""

from collections.abc import Callable

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.schema import BLOCK_TABLES, GROUP_TABLES
from nanoatlas.store.versions import Manifest


def refs_of(
    arrays: ArrayStore, manifest: Manifest, on_fault: Callable[[ContentHash], None] | None = None
) -> dict[ContentHash, str]:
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
                for column, refs in arrays.get(ref).items():
                    if column in tables:
                        found |= {each: f"{column} of {unit} {row}" for row, each in enumerate(refs.tolist())}
            elif ref:
                found |= dict.fromkeys(_inside(arrays, ref), f"an array of {name}")
        except InputError:
            if not on_fault:
                raise
            on_fault(ref)
    found.pop(0, None)
    return found


def _inside(arrays: ArrayStore, ref: ContentHash) -> list[ContentHash]:
    refs: list[ContentHash] = []

    def note(ref: ContentHash) -> np.ndarray:
        refs.append(ref)
        return np.zeros(0)

    if arrays.get_array(ref)[1].get("encoding") == "json":
        arrays.get_json(ref, note)
    return refs
