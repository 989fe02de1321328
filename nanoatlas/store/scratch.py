"""Places for pieces that a reader derives, so that it never writes to the store."""

import os
import tempfile

from nanoatlas.store.arrays import ArrayStore, ContentHash, piece_path


class Scratch(ArrayStore):
    """New pieces go to a folder that lasts as long as this object. All others are read from `base`."""

    def __init__(self, base: ArrayStore, folder: str | None = None) -> None:
        if folder is None:
            self._temporary = tempfile.TemporaryDirectory(prefix="nanoatlas-")
            folder = self._temporary.name
        super().__init__(folder, base.name)
        self.base = base
        self.url = base.url

    def __reduce__(self) -> tuple:
        return Scratch, (self.base, self.root)

    def _write_piece(self, ref: ContentHash, files: dict[str, bytes]) -> None:
        for file, data in files.items():
            self.write(f"{piece_path(ref)}/{file}", data, durable=False)

    def _holder_of(self, ref: ContentHash) -> ArrayStore:
        return self if os.path.isdir(self.path(piece_path(ref))) else self.base._holder_of(ref)


class InMemory(ArrayStore):
    """Pieces that are held in this object alone."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.local = False
        self._files: dict[str, bytes] = {}

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> bytes:
        return self._files[name][start:stop]

    def _write_piece(self, ref: ContentHash, files: dict[str, bytes]) -> None:
        for file, data in files.items():
            self._files[f"{piece_path(ref)}/{file}"] = data
