"""From what a user names to neuron files: through globs, folders and archives."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from nanoatlas.core.errors import Finding, InputError
from nanoatlas.formats.io.archives import Member, is_tar, is_zip, tar_members, zip_members
from nanoatlas.formats.io.compression import MAGIC, check_expansion
from nanoatlas.formats.io.sources import Paths, Source, folder_files, is_hidden, matches, split_name
from nanoatlas.formats.io.text import read_bytes
from nanoatlas.formats.morphology import nmx
from nanoatlas.formats.morphology.batch import as_finding
from nanoatlas.formats.morphology.precomputed.reader import MAX_INFO, describes_skeletons
from nanoatlas.formats.morphology.registry import SHARED_SUFFIXES, SUFFIXES, holds_neurons

ARCHIVES = (".zip", ".tar", ".tgz")


def find_neuron_files(
    paths: Paths, faults: list[Finding] | None = None, *, swap_prepost: bool = False, also: Collection[str] = ()
) -> list[Source]:
    """Each file once. A path that fails goes to `faults`, if given. Folders also give the suffixes in `also`."""
    found: dict[tuple, Source] = {}
    problems: list[InputError] = []
    for path in matches(paths):
        before = len(problems)
        try:
            sources = list(_in_folder(path, also, problems) if os.path.isdir(path) else _named(Source.of(path)))
            if not sources and len(problems) == before:
                problem = f"holds no neuron file: none ends in {', '.join(SUFFIXES)} or has such content"
                raise InputError(problem, "check the name", path, code="empty")
        except InputError as error:
            problems.append(error)
            continue
        for source in sources:
            found.setdefault(
                (source.path, source.member), replace(source, swap_prepost=True) if swap_prepost else source
            )
    if faults is None and problems:
        raise problems[0]
    if faults is not None:
        faults += [as_finding(error, "") for error in problems]
    return list(found.values())


def _named(source: Source) -> Iterable[Source]:
    if source.suffix in SUFFIXES:  # many thousands may be named, so these get only a glance
        with suppress(OSError), open(source.path, "rb", buffering=0) as file:
            if not (is_zip(head := file.read(512)) or is_tar(head) or MAGIC.match(head)):
                return [source]
    home, name = os.path.split(source.name)
    if _is_skeleton(name) or name == "info":
        beside = Source(os.path.join(os.path.dirname(source.path), "info"), os.path.join(home, "info"))
        if os.path.isfile(beside.path) and (info := _info(beside)):
            return _in_folder(home or ".", (), []) if name == "info" else [replace(source, info=info)]
    return _unpacked(source)


def _in_folder(folder: str, also: Collection[str], problems: list[InputError]) -> Iterator[Source]:
    home = os.getcwd()
    files = (Source(os.path.normpath(os.path.join(home, name)), name) for name in folder_files(folder))
    for source in _chosen(list(files), (*ARCHIVES, *also)):
        try:
            if not os.path.isfile(source.path):
                Source.of(source.name)  # says what it is instead
            yield from _unpacked(source) if source.suffix in ARCHIVES else [source]
        except InputError as error:
            problems.append(error)


def _chosen(files: list[Source], also: Collection[str]) -> Iterator[Source]:
    """Those of a folder or an archive that hold neurons."""
    infos = {os.path.dirname(file.name): _info(file) for file in files if os.path.basename(file.name) == "info"}
    for file in files:
        if infos and (info := infos.get(os.path.dirname(file.name))) and _is_skeleton(file.name):
            yield replace(file, info=info)
        elif (
            (suffix := file.suffix) in SUFFIXES
            or suffix in also
            or (suffix in SHARED_SUFFIXES and _holds_neurons(file))
        ):
            yield file


def _is_skeleton(name: str) -> bool:
    stem, suffix = split_name(name)
    return suffix == ".shard" or (not suffix and stem.isdigit())


def _info(source: Source) -> bytes:
    if not os.path.isfile(source.path) or source.stored > MAX_INFO:
        return b""
    info = read_bytes(source, MAX_INFO)
    return info if describes_skeletons(info) else b""


def _holds_neurons(source: Source) -> bool:
    try:
        return os.path.isfile(source.path) and holds_neurons(source)
    except InputError:
        return True  # so that reading it reports the damage


def _unpacked(source: Source) -> list[Source]:
    """An archive's neuron files, or else the file itself."""
    head = b""
    with suppress(InputError), source.open() as file:
        head = file.read(512)
    if is_zip(head) and source.suffix != ".nmx":
        with open(source.path, "rb") as file:
            members = zip_members(file, source.name)
        if any(nmx.PART.search(member.name) for member in members):
            return [source]
    elif is_tar(head):
        members = tar_members(source.path, source.name)
    else:
        return [source]
    files = [_inside(source, member) for member in members if not is_hidden(member.name)]
    # webKnossos puts painted volumes in zips beside the NML file.
    inner = () if any(file.suffix == ".nml" for file in files) else ARCHIVES
    chosen = list(_chosen(files, inner))
    check_expansion(sum(file.stored for file in chosen), source.stored, source.name)
    return chosen


def _inside(archive: Source, member: Member) -> Source:
    return Source(archive.path, f"{archive.name}/{member.name}", member)
