"""BrainGlobe's atlas folders, in the layouts of its versions 2 and 3."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from nanoatlas.core.errors import InputError, Report
from nanoatlas.formats.atlases.label_volumes import LabelVolume, with_grid
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.xml_json import laid_out_as, read_json
from nanoatlas.formats.volumes.reader import open_stored
from nanoatlas.formats.volumes.volume import StoredArray, decoding

_DESCRIPTIONS = ("metadata.json", "manifest.json")
# BrainGlobe names the side on which each axis starts, and nanoatlas the side towards which it runs.
_TOWARDS = str.maketrans("apsilr", "PAISRL")


@dataclass(frozen=True)
class BrainGlobeAtlas:
    name: str
    volume: LabelVolume
    names_file: Path


def find_description(path: Path) -> Path | None:
    """Return the file that describes the atlas, if `path` is a BrainGlobe folder or one of its main files."""
    if path.name in _DESCRIPTIONS:
        return path
    if path.name == "annotation.tiff":
        candidates = [path.with_name("metadata.json")]
    elif path.is_dir():
        newest_version_first = sorted(path.glob("*/manifest.json"), reverse=True)
        candidates = [path / name for name in _DESCRIPTIONS] + newest_version_first
    else:
        return None
    return next(filter(Path.is_file, candidates), None)


def open_brainglobe(description: Path) -> BrainGlobeAtlas:
    about = read_json(Source.of(description), Report(str(description)))
    folder = description.parent
    with laid_out_as("BrainGlobe's description of an atlas", str(description)):
        if "annotation_set" in about:
            voxels_path = _location(about, "annotation_set", description) / "annotations_compressed.ome.zarr"
            stored = _downloaded_level(voxels_path, tuple(about["shape"]))
            names_file = _location(about, "terminology", description) / "terminology.csv"
        else:
            voxels_path = folder / "annotation.tiff"
            stored = open_stored(Source.of(voxels_path).name)
            names_file = folder / "structures.json"
        array_axes = about["orientation"].lower().translate(_TOWARDS)
        stored = with_grid(stored, array_axes, np.array(about["resolution"], float))
        name = str(about.get("name", folder.name))
    return BrainGlobeAtlas(name, LabelVolume(voxels_path, stored, array_axes), names_file)


def _location(about: dict[str, Any], part: str, description: Path) -> Path:
    """Version 3 keeps its description in ROOT/atlases/NAME/VERSION, and gives locations from ROOT."""
    root = description.resolve().parents[3]
    return root / about[part]["location"].lstrip("/")


def _downloaded_level(path: Path, shape: tuple[int, ...]) -> StoredArray:
    with decoding(path):
        for _, level in zarr.open_group(path, mode="r").arrays():
            if level.shape == shape and level.nchunks_initialized:
                return StoredArray(level.__getitem__, level.shape, level.dtype)
    remedy = "BrainGlobe downloads them on first use, so read the atlas's annotation with it once"
    raise InputError("holds no voxels at this atlas's resolution", remedy, path, code="missing")
