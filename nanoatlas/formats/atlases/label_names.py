"""The names of an atlas's labels: reading a file of them in any format, and finding the one for a volume."""

import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import InputError, Report, warn_once_per_code
from nanoatlas.core.output import PathLike
from nanoatlas.formats.atlases.fsl import fsl_entries, fsl_images, is_fsl_description
from nanoatlas.formats.atlases.name_entries import WHOLE_NUMBER, Entry, entry_of_fields, linked
from nanoatlas.formats.atlases.name_tables import text_entries
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.io.text import head_text
from nanoatlas.formats.io.xml_json import is_json, laid_out_as, read_json, root_tag
from nanoatlas.formats.tables.reader import column_key
from nanoatlas.macro.structures import Structure

VOLUME_SUFFIX = re.compile(r"(\.ome)?\.(nii|nrrd|nhdr|mgz|mgh|mnc|hdr|img|tiff?|zarr|npy|h5)(\.gz)?$", re.IGNORECASE)
_TABLE_SUFFIXES = (".tsv", ".csv", ".txt", ".xml", ".label", ".ctbl")
_ALLEN_TABLES = ("structures.json", "structure-graph.json", "structure_graph.json", "structures.csv")
_FREESURFER_TABLE = "FreeSurferColorLUT.txt"
_FREESURFER_VOLUME = re.compile(r"aseg|aparc|wmparc|desikan|destrieux|\.mg[zh]$", re.IGNORECASE)
_BIDS_ATLAS_PART = re.compile(r"dseg|probseg|(atl|atlas|seg)-.+")
_BIDS_DEPTH = 5  # folders
_MRICRON_PALETTE_BYTES = 768  # its .lut files hold 256 colours, and no names


def read_names(path: PathLike) -> list[Structure]:
    """Return the structures that a file lists, with their hierarchy if it gives one."""
    source = Source.of(path)
    report = Report(source.name)
    head = head_text(source)
    if root_tag(head):
        entries = fsl_entries(source)
    elif is_json(head):
        entries = _json_entries(source, report)
    else:
        entries = text_entries(source, report)
    if not entries:
        raise InputError("names no labels", "write a value and a name on each row", source.name, code="wrong-kind")
    warn_once_per_code(report.findings)
    return linked(entries, source.name)


def _json_entries(source: Source, report: Report) -> list[Entry]:
    """Read Allen's nested structure graph, a flat list like BrainGlobe's, or an object from value to name."""
    document = read_json(source, report)
    if isinstance(document, dict) and all(map(WHOLE_NUMBER.match, document)):
        document = [{"id": value, "name": name} for value, name in document.items()]
    elif isinstance(document, dict):
        document = document.get("msg", document)
    with laid_out_as("JSON of structures", source.name):
        return list(_with_children(document, None, source.name))


def _with_children(items: Any, parent: str | None, path: str) -> Iterator[Entry]:
    for item in [items] if isinstance(items, dict) else items:
        fields = {column_key(key): value for key, value in item.items()}
        entry = entry_of_fields(fields, path, parent=parent)
        yield entry
        yield from _with_children(item.get("children") or [], str(entry.structure.value), path)


def volume_stem(path: Path) -> str:
    return VOLUME_SUFFIX.sub("", path.name)


def names_beside(volume: Path) -> Path | None:
    """Return the file in which some convention keeps the names of this volume, if there is one."""
    conventions = (_same_stem, _fsl_descriptions, _bids_tables, _allen_tables, _freesurfer_tables)
    candidates = chain.from_iterable(convention(volume) for convention in conventions)
    return next(filter(Path.is_file, candidates), None)


def _same_stem(volume: Path) -> Iterator[Path]:
    stem = volume_stem(volume)
    for base in (stem, f"{stem}.nii", f"{stem}_labels", f"{stem}_LUT"):
        for suffix in _TABLE_SUFFIXES:
            yield volume.with_name(base + suffix)
    lookup_table = volume.with_name(f"{stem}.lut")
    if lookup_table.is_file() and lookup_table.stat().st_size != _MRICRON_PALETTE_BYTES:
        yield lookup_table


def _fsl_descriptions(volume: Path) -> Iterator[Path]:
    """Yield the descriptions, here or one folder up, that list this volume at any resolution or threshold."""

    def family(image: Path) -> str:
        return re.sub(r"-(thr\d+|[\d.]+mm)", "", volume_stem(image))

    for folder in volume.resolve().parents[:2]:
        for file in sorted(folder.glob("*.xml")):
            try:
                images = fsl_images(file) if is_fsl_description(file) else None
            except InputError:
                continue
            if images and family(volume) in map(family, images.full + images.summaries):
                yield file


def _bids_tables(volume: Path) -> Iterator[Path]:
    """A table applies below its folder, to each segmentation that has all the parts of its name. The fullest leads."""
    stem = volume_stem(volume)
    if not stem.endswith(("dseg", "probseg")):
        return
    volume_parts = {*stem.split("_"), "dseg"}
    for folder in volume.resolve().parents[:_BIDS_DEPTH]:
        fullest_first = sorted(folder.glob("*.tsv"), key=lambda table: (-table.name.count("_"), table.name))
        for table in fullest_first:
            parts = table.stem.split("_")
            if volume_parts.issuperset(parts) and any(map(_BIDS_ATLAS_PART.fullmatch, parts)):
                yield table


def _allen_tables(volume: Path) -> Iterator[Path]:
    if volume.name.lower().startswith("annotation"):
        yield from map(volume.with_name, _ALLEN_TABLES)


def _freesurfer_tables(volume: Path) -> Iterator[Path]:
    if not _FREESURFER_VOLUME.search(volume.name):
        return
    yield volume.with_name(_FREESURFER_TABLE)
    if os.environ.get("FREESURFER_HOME"):
        yield Path(os.environ["FREESURFER_HOME"], _FREESURFER_TABLE)
