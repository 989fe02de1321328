"""The files that the running command reads. No output may replace one of them.

The functions that find input files call `note_inputs`, so a function that writes need not list its inputs again.
Notes last for one command, or for one call of a public function. A script may therefore read a file in one call, and
replace it in the next.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from nanoatlas.core.output.names import PathLike

Identity = tuple[int, int]
"""A file's device and inode, which are the same through links and in any spelling of its name."""

_NOTED: ContextVar[set[str] | None] = ContextVar("noted_inputs", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Keep the inputs that are noted within from being replaced within.

    Every command runs inside this. A public function that reads and then writes is decorated with it.
    """
    if _NOTED.get() is not None:
        yield
        return
    token = _NOTED.set(set())
    try:
        yield
    finally:
        _NOTED.reset(token)


def note_inputs(paths: Iterable[PathLike | None]) -> None:
    """Note files as inputs, or folders that are read as a whole, such as an image's. None is passed over."""
    noted = _NOTED.get()
    if noted is not None:
        noted.update(os.fspath(path) for path in paths if path)


def identity(path: PathLike) -> Identity | None:
    """Return what tells this file or folder from all others, or None if there is nothing at the path."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


@dataclass
class Inputs:
    """The inputs that have been noted so far, by identity, with the names that the user gave them."""

    names: dict[Identity, str] = field(default_factory=dict)

    @classmethod
    def noted(cls) -> "Inputs":
        inputs = cls()
        for path in _NOTED.get() or ():
            found = identity(path)
            if found:
                inputs.names[found] = path
        return inputs

    def at(self, path: Path) -> str | None:
        """Return the name of the input that this path is, if it is one."""
        found = identity(path)
        return self.names.get(found) if found else None

    def holding(self, folder: Path, name: str) -> str | None:
        """Return the input that the file `name` of `folder` is, or lies in, looking no higher than `folder`."""
        if not self.names:
            return None
        for part in (Path(name), *Path(name).parents):
            found = self.at(folder / part)
            if found:
                return found
        return None
