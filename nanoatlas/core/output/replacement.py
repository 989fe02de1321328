"""What an output may replace, and moving it into place."""

import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nanoatlas.core.errors import InputError, warn
from nanoatlas.core.output.inputs import Inputs
from nanoatlas.core.output.names import HIDDEN_PREFIX, is_litter
from nanoatlas.core.output.record import IMAGE, LOOSE, RECORD_NAME, Record, Written, files_below, stamp
from nanoatlas.core.output.unrecorded import files_of_layouts, is_written_neuron_file

_ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_ZARR_CHUNK = re.compile(r"(c\.)?\d+(\.\d+)*")
_NAMES_SHOWN = 10
_ANOTHER_NAME = "choose another name"


@dataclass(frozen=True)
class Target:
    """The place of one output.

    Attributes:
        path: Absolute, with links followed.
        name: As the user typed it, for messages.
        overwrite: Whether what nanoatlas wrote there may be replaced.
    """

    path: Path
    name: str
    overwrite: bool

    def refusal(self, problem: str, remedy: str = _ANOTHER_NAME) -> InputError:
        return InputError(problem, remedy, self.name, code="exists")


def check_target(target: Target, kind: str) -> None:
    """Refuse a place for any reason that does not depend on the names of the new files."""
    if not os.path.exists(target.path):
        return
    if Inputs.noted().at(target.path):
        raise target.refusal("is an input, and cannot be the output too")
    if target.path.is_dir():
        if _is_vacant(target.path):
            return
        _check_used_folder(target, kind)
    elif not target.path.is_file():
        raise target.refusal("is not an ordinary file")
    elif _is_part_of_zarr(target.path):
        raise target.refusal("is part of a Zarr store")
    if not target.overwrite and not _was_interrupted(target.path):
        raise target.refusal("exists already", f"{_ANOTHER_NAME}, or replace it with --overwrite")


def _is_vacant(folder: Path) -> bool:
    return all(is_litter(name) for name in os.listdir(folder))


def _was_interrupted(path: Path) -> bool:
    record = Record.read(path)
    return record is not None and not record.finished


def _is_zarr(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in _ZARR_METADATA)


def _is_part_of_zarr(file: Path) -> bool:
    has_zarr_name = file.name in _ZARR_METADATA or _ZARR_CHUNK.fullmatch(file.name) is not None
    return has_zarr_name and _is_zarr(file.parent)


def _check_used_folder(target: Target, kind: str) -> None:
    """A Zarr store is its whole folder. So an image replaces only an image of ours, and nothing joins a store."""
    is_zarr = _is_zarr(target.path)
    if kind != IMAGE and not is_zarr:
        return
    is_own_image = _is_own_image(target.path)
    if is_zarr and not is_own_image:
        raise target.refusal("is a store or an image that this command did not write, so it is never replaced")
    if not is_own_image:
        raise target.refusal("holds other files, and an image needs a folder of its own")
    if kind not in (IMAGE, LOOSE):
        raise target.refusal("is an image, and the output is not")


def _is_own_image(folder: Path) -> bool:
    record = _known_files(folder)
    root = record.files.get("zarr.json")
    if root is None or root.kind != IMAGE:
        return False
    return not record.finished or root.stamp == stamp(folder / "zarr.json")


def _known_files(folder: Path) -> Record:
    return Record.read(folder) or Record(files_of_layouts(folder))


def move_file_in(draft: Path, target: Target) -> None:
    """Put one finished file in its place."""
    check_target(target, LOOSE)
    if target.path.is_dir():
        raise target.refusal("is a folder, and the output is not")
    _copy_permissions(target.path, draft)
    os.replace(draft, target.path)


def move_folder_in(draft: Path, target: Target, kind: str) -> None:
    """Put the files of a finished folder in their place, and deal with those of earlier outputs."""
    if _is_zarr(draft):
        kind = IMAGE
    check_target(target, kind)
    if target.path.is_file():
        raise target.refusal("is a file, and the output is not")
    if _is_zarr(target.path) and kind != IMAGE:
        raise target.refusal("is an image, and the output is not")
    new = {name: Written(kind, stamp(draft / name)) for name in files_below(draft)}
    if target.path.exists():
        _merge_into_folder(draft, target, kind, new)
        return
    Record(new).write(draft, scratch=draft)
    os.rename(draft, target.path)


def _merge_into_folder(draft: Path, target: Target, kind: str, new: dict[str, Written]) -> None:
    folder = target.path
    inputs = Inputs.noted()
    earlier = _earlier_files(folder)
    for name in new:
        _check_place_of_file(target, name, earlier, inputs)
        _copy_permissions(folder / name, draft / name)

    stale = set()
    leftovers = []
    for name in earlier.keys() - new.keys():
        if inputs.holding(folder, name):
            continue
        if _is_stale(folder / name, earlier[name], kind):
            stale.add(name)
        else:
            leftovers.append(name)

    # Whenever this is killed, the record covers every file of ours, so the same command can run again.
    all_files = earlier | new
    Record(all_files, finished=False).write(folder, scratch=draft)
    if kind != LOOSE:
        _delete_top_down(folder, stale | (earlier.keys() & new.keys()))
        _delete_empty_folders(folder, stale)
    _move_bottom_up(draft, folder, new)
    for name in stale:
        del all_files[name]
    Record(all_files).write(folder, scratch=draft)
    _warn_of_leftovers(target, leftovers)


def _earlier_files(folder: Path) -> dict[str, Written]:
    """Return the files that nanoatlas wrote into a folder, and that are still there."""
    known = _known_files(folder).files
    earlier = {name: written for name, written in known.items() if os.path.isfile(folder / name)}
    for name in os.listdir(folder):
        if name not in earlier and is_written_neuron_file(folder / name):
            earlier[name] = Written(LOOSE, stamp(folder / name))
    return earlier


def _check_place_of_file(target: Target, name: str, earlier: dict[str, Written], inputs: Inputs) -> None:
    """Refuse to write the file `name` of a folder over an input, into one, or over a file that is not ours."""
    path = target.path / name
    input_name = inputs.holding(target.path, name)
    if input_name:
        raise target.refusal(f"holds the input {input_name}, which the output would write over")
    remedy = f"move that away, or {_ANOTHER_NAME}"
    for parent in Path(name).parents:
        if os.path.lexists(target.path / parent) and not os.path.isdir(target.path / parent):
            raise target.refusal(f"holds the file {parent}, where the output has a folder", remedy)
    if os.path.lexists(path) and name not in earlier and not is_written_neuron_file(path):
        raise target.refusal(f"holds {name}, which nanoatlas did not write and will not replace", remedy)


def _is_stale(path: Path, written: Written, new_kind: str) -> bool:
    """Return whether a file belongs to the output that is being replaced, and nobody has changed it since."""
    return new_kind != LOOSE and written.kind == new_kind and written.stamp == stamp(path)


def _depth(name: str) -> int:
    return name.count("/")


def _delete_top_down(folder: Path, names: set[str]) -> None:
    """A folder's index lies at its top. It goes first and comes last, so a part of an output never looks whole."""
    for name in sorted(names, key=_depth):
        (folder / name).unlink(missing_ok=True)


def _delete_empty_folders(folder: Path, deleted: set[str]) -> None:
    parents = {parent.as_posix() for name in deleted for parent in Path(name).parents} - {"."}
    for parent in sorted(parents, key=_depth, reverse=True):
        with suppress(OSError):
            os.rmdir(folder / parent)


def _move_bottom_up(draft: Path, folder: Path, names: Iterable[str]) -> None:
    for home, subfolders, _ in os.walk(draft):
        subfolders[:] = [name for name in subfolders if not name.startswith(HIDDEN_PREFIX)]
        (folder / Path(home).relative_to(draft)).mkdir(exist_ok=True)
    for name in sorted(names, key=_depth, reverse=True):
        _move(draft / name, folder / name)


def _move(draft: Path, path: Path) -> None:
    try:
        os.replace(draft, path)
    except OSError:  # a subfolder may be a link to another disk
        shutil.move(draft, path)


def _copy_permissions(old: Path, new: Path) -> None:
    """A private file stays private when it is replaced, and a shared one stays with its group."""
    with suppress(OSError):
        group = os.stat(old).st_gid
        shutil.copymode(old, new)
        if hasattr(os, "chown"):
            os.chown(new, -1, group)


def _warn_of_leftovers(target: Target, names: list[str]) -> None:
    if not names:
        return
    shown = ", ".join(sorted(names)[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        shown += f" and {len(names) - _NAMES_SHOWN:,} more, which {RECORD_NAME} lists with the rest"
    warn(f"{target.name}: still holds {shown} from an earlier output; delete what no longer belongs there")
