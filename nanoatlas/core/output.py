"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from nanoatlas.core.errors import InputError

PathLike = str | os.PathLike[str]


def refuse_existing(path: PathLike, overwrite: bool) -> None:
    path = Path(path)
    if not overwrite and path.exists() and not (path.is_dir() and not any(path.iterdir())):
        raise InputError("exists already", "choose another name, or replace it with --overwrite", path, code="exists")


@contextmanager
def staged(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a place to write a file or a folder, and move the result to `path` if all went well.

    A folder replaces only the entries that it holds itself, so a user's other files in `path` stay.
    """
    refuse_existing(path, overwrite)
    path = Path(path).resolve()
    home = path if path.is_dir() else path.parent
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".nanoatlas-", dir=home) as folder:
        draft = Path(folder, "new", path.name)
        draft.parent.mkdir()
        yield draft
        if path.exists() and draft.is_dir() != path.is_dir():
            kind = "a folder" if path.is_dir() else "a file"
            raise InputError(f"is {kind}, and the output is not", "choose another name", path, code="exists")
        if not path.is_dir():
            os.replace(draft, path)
            return
        for entry in draft.iterdir():
            if entry.is_dir() and (path / entry.name).is_dir():
                shutil.move(path / entry.name, tempfile.mkdtemp(dir=folder))
            os.replace(entry, path / entry.name)


def file_stem(name: str) -> str:
    """A user's text as one harmless file name."""
    stem = "".join(c if c.isalnum() or c in " #&'()+,-.=@_" else quote(c, safe="") for c in name)
    return "%2E" + stem[1:] if stem.startswith(".") else stem
