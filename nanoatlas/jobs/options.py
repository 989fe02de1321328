"""The options of a build, as the command, the function and job files all give them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length
from nanoatlas.formats.io.locations import Paths, shown_name
from nanoatlas.store.layout import BLOCK_SIZE

NeuronSources = PathLike | Neuron | Iterable[PathLike | Neuron]

_NOT_SETTINGS = ("sources", "terminals", "store", "workers", "scheduler", "overwrite")


@dataclass(frozen=True, kw_only=True)
class BuildOptions:
    """Everything that decides one build. `nanoatlas.build` explains each field."""

    store: PathLike

    # What is read.
    sources: NeuronSources | None = None
    units: str | None = None
    skip_bad: bool = False
    swap_prepost: bool = False
    terminals: Paths | None = None
    neurons: Paths | None = None
    columns: str | Mapping[str, str] | None = None
    keep_columns: str | Sequence[str] | None = None
    table_units: str | None = None

    # How terminals are paired.
    pairing: str = "terminals"
    reach: Length | Sequence[Length] = "400nm"
    one_to_one: bool = False
    autapses: bool = False
    surfaces: bool = False
    backend: str = "packed"
    settings: PathLike | None = None

    # The macro atlas.
    atlas: PathLike | None = None
    atlas_names: PathLike | None = None
    atlas_axes: str | None = None
    atlas_units: str | None = None
    tracts: PathLike | None = None
    tract_names: PathLike | None = None
    tract_root: str | None = None
    atlas_threshold: float = 25.0
    transform: PathLike | None = None
    regions: str | Sequence[str] | None = None

    # How it runs.
    workers: int | None = None
    scheduler: str | None = None
    block_size: int = BLOCK_SIZE
    overwrite: bool = False

    @property
    def region_names(self) -> tuple[str, ...]:
        return tuple(as_list(self.regions))

    @property
    def kept_columns(self) -> tuple[str, ...] | None:
        """The names of the user's columns to keep, or None for all of them."""
        if self.keep_columns is None:
            return None
        if not isinstance(self.keep_columns, str):
            return tuple(self.keep_columns)
        word = self.keep_columns.strip().lower()
        if word == "all":
            return None
        if word == "none":
            return ()
        names = [name.strip() for name in self.keep_columns.split(",")]
        return tuple(filter(None, names))

    @property
    def side_files(self) -> list[PathLike]:
        """The files of the pairing settings and the atlas, where those are files and not built in."""
        named = (self.settings, self.atlas, self.atlas_names, self.tracts, self.tract_names, self.transform)
        return [path for path in named if path and os.path.exists(path)]

    def as_settings(self) -> dict[str, Any]:
        """Return the options that decide the result, as a manifest records them."""
        names = [field.name for field in fields(self) if field.name not in _NOT_SETTINGS]
        return {name: _as_json(getattr(self, name)) for name in names}


def as_list(given: Any) -> list:
    """Return an option that may be absent, single or several as a list."""
    if given is None or (isinstance(given, str) and not given):
        return []
    if isinstance(given, str | os.PathLike | Neuron):
        return [given]
    return list(given)


def _as_json(setting: Any) -> Any:
    if isinstance(setting, np.ndarray | np.generic):
        return setting.tolist()
    if setting is None or isinstance(setting, int | float):
        return setting
    if isinstance(setting, Mapping):
        return {str(key): _as_json(value) for key, value in setting.items()}
    if isinstance(setting, list | tuple):
        return [_as_json(each) for each in setting]
    return shown_name(str(setting))  # which leaves out the password of a URL
