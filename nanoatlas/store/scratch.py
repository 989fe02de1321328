"""A temporary layer over a store, so that a reader can derive tables without writing to the store."""

import os
import tempfile
from typing import Any

import numpy as np

from nanoatlas.store.arrays import ArrayStore, ContentHash, piece_path


class Scratch(ArrayStore):
    """New pieces go to a folder that lasts as long as this object. All others are read from `base`."""

    def __init__(self, base: ArrayStore, folder: str | None = None) -> None:
        if folder is None:
            self._temporary = tempfile.TemporaryDirectory(prefix="nanoatlas-")
            folder = self._temporary.name
        super().__init__(folder, base.name)
        self.base, self.url = base, base.url

    def __reduce__(self) -> tuple:
        return Scratch, (self.base, self.root)

    def write(self, name: str, data: bytes, durable: bool = True) -> None:
        super().write(name, data, durable=False)

    def get_array(self, ref: ContentHash) -> tuple[np.ndarray, dict[str, Any]]:
        return super().get_array(ref) if os.path.isdir(self.path(piece_path(ref))) else self.base.get_array(ref)
