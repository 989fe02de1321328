"""A store's root file: the zarr.json of its top group, whose attributes hold the newest manifest."""

import json
from dataclasses import dataclass
from typing import Any

from nanoatlas.core.errors import InputError
from nanoatlas.core.ids import digest
from nanoatlas.store.files import StoreFiles

FORMAT = 2
"""The latest store format, which is the highest that this release reads."""

ROOT = "zarr.json"
PIECES_GROUP = "pieces/zarr.json"

Manifest = dict[str, Any]


def _zarr_group(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=1).encode()


EMPTY_GROUP = _zarr_group({})


@dataclass(frozen=True)
class Root:
    """What the root file says.

    Attributes:
        format: The latest store format among its versions.
        head: The newest manifest, or None until the first build has finished.
        prune_mark: A text that each prune changes.
        checksum: Of the head, as it was read.
    """

    format: int
    head: Manifest | None
    prune_mark: str = ""
    checksum: str | None = None

    @classmethod
    def parse(cls, content: bytes | None, store_name: str) -> "Root | None":
        """Return the root in these bytes, or None if they are not those of a nanoatlas store."""
        if content is None:
            return None
        try:
            stated = json.loads(content)["attributes"]["nanoatlas"]
            store_format = stated["format"]
        except (KeyError, TypeError):
            return None
        except (ValueError, RecursionError) as error:
            raise damaged_root(store_name) from error
        if not isinstance(store_format, int):
            raise damaged_root(store_name)
        if store_format > FORMAT:
            problem = f"has store format {store_format}, and this nanoatlas reads up to {FORMAT}"
            raise InputError(problem, "upgrade nanoatlas", store_name, code="version")
        return cls(store_format, stated.get("head"), stated.get("pruned", ""), stated.get("checksum"))

    def to_bytes(self) -> bytes:
        stated: dict[str, Any] = {"format": self.format, "head": self.head}
        if self.head:
            stated["checksum"] = _checksum(self.head)
        if self.prune_mark:
            stated["pruned"] = self.prune_mark
        return _zarr_group({"nanoatlas": stated})

    @property
    def is_intact(self) -> bool:
        return self.checksum is None or self.checksum == _checksum(self.head)


def _checksum(manifest: Manifest | None) -> str:
    as_read_back = json.loads(json.dumps(manifest))
    return f"{digest(json.dumps(as_read_back, sort_keys=True).encode()):016x}"


def damaged_root(store_name: str) -> InputError:
    return InputError(f"{ROOT} is damaged", "restore it from a copy", store_name, code="damaged-piece")


def read_root(files: StoreFiles) -> Root | None:
    """Return a store's root, or None if there is no store in this place."""
    root = Root.parse(files.read_if_any(ROOT), files.name)
    if root and files.prune_mark_when_opened is None:
        files.prune_mark_when_opened = root.prune_mark
    return root


def was_pruned_since_opened(files: StoreFiles) -> bool:
    root = read_root(files)
    return root is not None and root.prune_mark != files.prune_mark_when_opened


def piece_fault(files: StoreFiles, file: str, fault: str) -> InputError:
    """Return the error for a file of a piece that is "missing" or "damaged"."""
    if fault == "missing" and was_pruned_since_opened(files):
        problem = "the version that was open has been pruned since"
        return InputError(problem, "open the store again", files.name, code="pruned")
    remedy = "restore it from a copy, or build the store again"
    return InputError(f"{file} is {fault}", remedy, files.name, code=f"{fault}-piece")
