"""Telling skeletons among a folder's files by the `info` beside them, and the neuron id that each stands for."""

import json
import os
import re
from contextlib import suppress
from dataclasses import replace

from nanoatlas.core.errors import InputError
from nanoatlas.formats.io.sources import Source, is_file
from nanoatlas.formats.io.text import MAX_DOCUMENT, read_bytes

MAX_INFO = 2**20
PROPERTIES = "properties"  # the subfolder in which nanoatlas lists each segment's label

_SEGMENT_NUMBER = re.compile("[1-9][0-9]{0,19}")


def segment_id(id: str) -> int:
    """Return a neuron's segment. Those are numbers from 1, so any other id gives its hash, the same in every export."""
    from nanoatlas.core.ids import digest  # this loads Arrow, which most reading can do without

    if _SEGMENT_NUMBER.fullmatch(id) and int(id) < 2**64:
        return int(id)
    return digest(id.encode())


def _content(source: Source, limit: int) -> bytes:
    """Return a file's bytes, or none if it is absent or too large."""
    if not (source.member or is_file(source.path)) or source.stored > limit:
        return b""
    return read_bytes(source, limit)


def _is_skeleton_info(info: bytes) -> bool:
    return b"neuroglancer_skeletons" in info or b'"vertex_attributes"' in info


def describes_skeletons(info_file: Source) -> bool:
    return _is_skeleton_info(_content(info_file, MAX_INFO))


def _has_skeleton_name(source: Source) -> bool:
    return source.suffix == ".shard" or (not source.suffix and source.stem.isdigit())


def _ids_by_segment(properties: Source | None) -> dict[str, str]:
    """Return the labels that are neuron ids. A label is one if it gives its own segment, as those of nanoatlas do."""
    if properties is None:
        return {}
    with suppress(InputError, ValueError, LookupError, TypeError, RecursionError):
        inline = json.loads(_content(properties, MAX_DOCUMENT))["inline"]
        label_lists = [each["values"] for each in inline["properties"] if each["type"] == "label"]
        labels = zip(inline["ids"], map(str, label_lists[0]), strict=True)
        return {segment: label for segment, label in labels if str(segment_id(label)) == segment}
    return {}


def with_info_beside(source: Source) -> Source | None:
    """Return a file that was named on its own as a skeleton, if the `info` beside it says that it is one."""
    if not _has_skeleton_name(source):
        return None

    def beside(name: str) -> Source:
        path = os.path.join(os.path.dirname(source.path), name)
        return Source(path, os.path.join(os.path.dirname(source.name), name))

    info = _content(beside("info"), MAX_INFO)
    if not _is_skeleton_info(info):
        return None
    ids = _ids_by_segment(beside(f"{PROPERTIES}/info"))
    return replace(source, info=info, neuron_id=ids.get(source.stem))


def skeletons_among(files: list[Source]) -> tuple[dict[str, Source], set[str]]:
    """Return the skeletons by name, and the names of all files in or below a folder that neuroglancer reads."""
    info_files = {os.path.dirname(file.name): file for file in files if os.path.basename(file.name) == "info"}
    if not info_files:
        return {}, set()
    infos = {folder: _content(file, MAX_INFO) for folder, file in info_files.items()}
    ids_by_folder = {}
    for folder, info in infos.items():
        if _is_skeleton_info(info):
            ids_by_folder[folder] = _ids_by_segment(info_files.get(os.path.join(folder, PROPERTIES)))

    skeletons = {}
    for file in files:
        folder = os.path.dirname(file.name)
        if folder in ids_by_folder and _has_skeleton_name(file):
            skeletons[file.name] = replace(file, info=infos[folder], neuron_id=ids_by_folder[folder].get(file.stem))
    layers = [folder for folder, info in infos.items() if b"neuroglancer" in info or folder in ids_by_folder]
    prefixes = tuple(os.path.join(folder, "") for folder in layers)
    return skeletons, {file.name for file in files if file.name.startswith(prefixes)}
