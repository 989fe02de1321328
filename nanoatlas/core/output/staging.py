"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output.inputs import note_inputs, protecting_inputs
from nanoatlas.core.output.names import HIDDEN_PREFIX, PathLike
from nanoatlas.core.output.record import LOOSE
from nanoatlas.core.output.replacement import Target, check_target, move_file_in, move_folder_in
from nanoatlas.core.processes import labels_ended_process, process_label


@contextmanager
def staged(
    path: PathLike, overwrite: bool, *, kind: str = LOOSE, inputs: Iterable[PathLike | None] = ()
) -> Iterator[Path]:
    """Yield a path at which to write a file or a folder, and move the result to `path` if all went well.

    A folder replaces only files that nanoatlas wrote, so the user's own files in it stay, at any depth.

    Args:
        path: Where the output belongs.
        overwrite: Whether an earlier output there may be replaced.
        kind: For a folder whose files form one whole, a name for such folders: "sonata", or IMAGE. What is left of an
            earlier output of that kind is deleted. Without a kind, earlier files stay, and a warning names them.
        inputs: What the caller reads, beyond the files that readers note themselves (see inputs.py).

    Raises:
        InputError: If the output would replace an input, a store, or a user's file in a folder; or if something is
            there and `overwrite` is false. Nothing has changed then.
    """
    with protecting_inputs():
        refuse_existing(path, overwrite, kind=kind, inputs=inputs)
        target = _target(path, overwrite)
        with scratch_beside(target.path) as scratch:
            draft = scratch / "new" / target.path.name
            draft.parent.mkdir()
            yield draft
            if draft.is_dir():
                move_folder_in(draft, target, kind)
            else:
                move_file_in(draft, target)


def refuse_existing(
    path: PathLike, overwrite: bool, *, kind: str = LOOSE, inputs: Iterable[PathLike | None] = ()
) -> None:
    """Raise at once if `staged` would refuse this place, so that no long work is done in vain."""
    with protecting_inputs():
        note_inputs(inputs)
        check_target(_target(path, overwrite), kind)


def _target(path: PathLike, overwrite: bool) -> Target:
    name = os.fspath(path)
    if "://" in name:
        raise UsageError(f"cannot write {name}: only a store may be at a URL; give a path on this machine")
    return Target(Path(os.path.realpath(name)), name, overwrite)


@contextmanager
def scratch_beside(path: PathLike) -> Iterator[Path]:
    """Yield a private, hidden folder on the disk of the output `path`, and delete it at the end.

    If a command is killed, the next one that writes this output deletes the folder that it left.
    """
    output = Path(os.path.realpath(path))
    home = output if output.is_dir() else output.parent
    shelf = home / f"{HIDDEN_PREFIX}{zlib.crc32(os.fsencode(output.name)):08x}"
    shelf.mkdir(parents=True, exist_ok=True)
    try:
        for name in os.listdir(shelf):
            if labels_ended_process(name):
                shutil.rmtree(shelf / name, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=f"{process_label()}-", dir=shelf, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    finally:
        with suppress(OSError):  # another writer may still be using it
            shelf.rmdir()
