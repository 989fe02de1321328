"""The pieces that a version needs."""

from collections.abc import Callable

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.store.arrays import ArrayStore, ContentHash, parse_ref
from nanoatlas.store.catalogue_parts import PART_TABLES
from nanoatlas.store.format1 import with_new_names
from nanoatlas.store.root import Manifest
from nanoatlas.store.schema import BLOCK_TABLES, GROUP_TABLES

_INDEXES = {
    "blocks": ("block", {*BLOCK_TABLES}),
    "groups": ("group", {*GROUP_TABLES, "details"}),
    "catalogue": ("catalogue part", {*PART_TABLES}),
}
"""The tables that name other pieces: what a row stands for, and the columns that hold refs."""


def refs_of(
    arrays: ArrayStore, manifest: Manifest, on_fault: Callable[[ContentHash], None] | None = None
) -> dict[ContentHash, str]:
    """Return every piece of one version, with what it holds.

    A bad piece that names others hides them, so it raises InputError, unless `on_fault` is there to be told.
    """
    found = {parse_ref(manifest.get("parent")): "the previous manifest"}
    for name, text in manifest["pieces"].items():
        ref = parse_ref(text)
        found[ref] = name
        try:
            found |= _named_by_index(arrays, name, ref) if name in _INDEXES else _named_by_json(arrays, name, ref)
        except InputError:
            if not on_fault:
                raise
            on_fault(ref)
    found.pop(0, None)
    return found


def _named_by_index(arrays: ArrayStore, name: str, ref: ContentHash) -> dict[ContentHash, str]:
    unit, tables = _INDEXES[name]
    found = {}
    for column, refs in with_new_names(arrays.get(ref)).items():
        if column in tables:
            for row, each in enumerate(refs.tolist()):
                found[each] = f"{column} of {unit} {row}"
    return found


def _named_by_json(arrays: ArrayStore, name: str, ref: ContentHash) -> dict[ContentHash, str]:
    found = {}

    def note(inner: ContentHash) -> np.ndarray:
        found[inner] = f"an array of {name}"
        return np.zeros(0)

    if ref and arrays.get_array(ref)[1].get("encoding") == "json":
        arrays.get_json(ref, note)
    return found
