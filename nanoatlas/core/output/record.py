"""The list of what nanoatlas wrote into a folder, kept there in a hidden file."""

import json
import os
import zlib
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from nanoatlas.core.output.names import HIDDEN_PREFIX

RECORD_NAME = f"{HIDDEN_PREFIX}output.json"
RECORD_FORMAT = 1

IMAGE = "image"
"""The kind of an OME-Zarr image. It shares its folder with no other output."""

LOOSE = ""
"""The kind of files that stand alone, like one for each neuron. Several calls may fill one folder with them."""

_STAMPED_BYTES = 2**16


class Written(NamedTuple):
    """One file that nanoatlas wrote: the kind of output that it is part of, and its `stamp` at the time."""

    kind: str
    stamp: str


def stamp(path: Path) -> str:
    """Return a file's size and the checksum of its start, or "" if it cannot be read.

    This tells it from another file of the same name. Unlike the time of change, it survives a copy.
    """
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            return f"{size}:{zlib.crc32(file.read(_STAMPED_BYTES)):08x}"
    except OSError:
        return ""


@dataclass
class Record:
    """What nanoatlas wrote into one folder.

    Attributes:
        files: Each file by its path below the folder, with forward slashes.
        finished: False while the files are being moved in, and after a command that was killed meanwhile.
    """

    files: dict[str, Written] = field(default_factory=dict)
    finished: bool = True

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        """Return a folder's record. One that is damaged, or of a later format, counts as none."""
        try:
            content = json.loads((folder / RECORD_NAME).read_bytes())
            if content["format"] != RECORD_FORMAT:
                return None
            files = {name: Written(*entry) for name, entry in content["files"].items() if _stays_inside(name)}
            return cls(files, content["finished"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None

    def write(self, folder: Path, scratch: Path) -> None:
        """Replace a folder's record in one step. `scratch` is a private folder on the same disk."""
        content = {"format": RECORD_FORMAT, "finished": self.finished, "files": self.files}
        draft = scratch / RECORD_NAME
        draft.write_text(json.dumps(content, sort_keys=True), encoding="ascii")
        os.replace(draft, folder / RECORD_NAME)


def _stays_inside(name: str) -> bool:
    """A record may come from someone else's archive, and must not point out of its folder on any system."""
    path = PureWindowsPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def files_below(folder: Path) -> list[str]:
    """Return the path of every file below a folder, but for the hidden ones that nanoatlas keeps for itself."""
    found = []
    for home, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(HIDDEN_PREFIX)]
        below = Path(home).relative_to(folder)
        found += [(below / name).as_posix() for name in names if not name.startswith(HIDDEN_PREFIX)]
    return sorted(found)
