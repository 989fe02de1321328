"""What a version was built from. The same facts tell a resumed job whether an input has changed."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.output import PathLike
from nanoatlas.execution.runner import Runner

_BYTES_PER_TASK = 2**28
_BYTES_PER_FILE = 2**16  # what opening one costs


def identify(path: PathLike) -> dict[str, Any]:
    """The size, content hash and time of change of a file, or of all the files in a folder."""
    if os.path.isdir(path):
        parts = {entry.name: identify(entry) for entry in sorted(Path(path).iterdir())}
        listing = repr([(name, part["sha256"]) for name, part in parts.items()]).encode()
        return {
            "bytes": sum(part["bytes"] for part in parts.values()),
            "sha256": hashlib.sha256(listing).hexdigest(),
            "modified": max((part["modified"] for part in parts.values()), default=""),
        }
    with open(path, "rb", buffering=0) as file:
        status, state = os.fstat(file.fileno()), hashlib.sha256()
        while data := file.read(2**20):
            state.update(data)
    modified = datetime.fromtimestamp(status.st_mtime, UTC).isoformat()
    return {"bytes": status.st_size, "sha256": state.hexdigest(), "modified": modified}


def identify_all(runner: Runner, paths: Iterable[str]) -> dict[str, dict[str, Any]]:
    batches: dict[int, list[str]] = {}
    load = 0
    for path in dict.fromkeys(paths):
        batches.setdefault(load // _BYTES_PER_TASK, []).append(path)
        load += os.path.getsize(path) + _BYTES_PER_FILE
    found = runner.map("hash", _identify_batch, [(batch,) for batch in batches.values()])
    return {path: facts for each in found for path, facts in each.items()}


def _identify_batch(paths: list[str]) -> dict[str, dict[str, Any]]:
    return {path: identify(path) for path in paths}


def as_json(setting: Any) -> Any:
    """A keyword of `build`, as the manifest holds it."""
    if isinstance(setting, np.ndarray | np.generic):
        return setting.tolist()
    if setting is None or isinstance(setting, str | int | float):
        return setting
    if isinstance(setting, Mapping):
        return {str(key): as_json(value) for key, value in setting.items()}
    return [as_json(each) for each in setting] if isinstance(setting, list | tuple) else str(setting)
