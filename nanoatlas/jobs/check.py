"""Reading every piece of every version, to find those that are missing or damaged."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike
from nanoatlas.execution.runner import running
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.refs import refs_of

_PIECES_PER_TASK = 256


@dataclass
class Fault:
    file: str
    fault: str  # "missing" or "damaged"
    holds: str
    versions: list[int]


@dataclass
class Checked:
    versions: int = 0
    pieces: int = 0
    bytes: int = 0
    unused_pieces: int | None = None  # unknown where a fault may hide what uses them
    faults: list[Fault] = field(default_factory=list)


def check(store: PathLike, workers: int | None = None, scheduler: str | None = None) -> Checked:
    arrays = ArrayStore(store)
    checked, holds = Checked(faults=_root_faults(arrays)), dict[ContentHash, str]()
    for manifest in _readable_history(arrays):
        checked.versions += 1
        holds = _needs(arrays, manifest) | holds
    refs = sorted(holds)
    batches = [refs[start : start + _PIECES_PER_TASK] for start in range(0, len(refs), _PIECES_PER_TASK)]
    with running(workers, scheduler) as runner:
        verified = runner.map("check", _verify, [(arrays, batch) for batch in batches])
    bad = {ref: Fault(file, fault, holds[ref], []) for _, faults in verified for ref, file, fault in faults}
    for manifest in _readable_history(arrays) if bad else ():
        for ref in bad.keys() & _needs(arrays, manifest).keys():
            bad[ref].versions.insert(0, manifest["version"])
    checked.pieces, checked.bytes = len(refs), sum(size for size, _ in verified)
    checked.faults += bad.values()
    checked.unused_pieces = None if checked.faults else len(set(arrays.refs()) - holds.keys())
    return checked


def _needs(arrays: ArrayStore, manifest: versions.Manifest) -> dict[ContentHash, str]:
    return refs_of(arrays, manifest, lambda ref: None)  # a bad index is among the pieces, and is named with them


def _readable_history(arrays: ArrayStore) -> Iterator[versions.Manifest]:
    try:
        yield from versions.history(arrays)
    except InputError as error:
        if not error.code.endswith("-piece"):
            raise


def _root_faults(arrays: ArrayStore) -> list[Fault]:
    number = versions.head(arrays)["version"]
    if not versions.head_is_intact(arrays):
        raise InputError("zarr.json is damaged", "restore it from a copy", arrays.name, code="damaged-piece")
    group = arrays.read_if_any(versions.PIECES_GROUP)
    if group == versions.EMPTY_GROUP:
        return []
    return [Fault(versions.PIECES_GROUP, "missing" if group is None else "damaged", "a Zarr group", [number])]


def _verify(arrays: ArrayStore, refs: list[ContentHash]) -> tuple[int, list[tuple[ContentHash, str, str]]]:
    size, faults = 0, []
    for ref in refs:
        try:
            size += arrays.verify(ref)
        except InputError as error:
            file, _, fault = error.problem.split()
            faults.append((ref, file, fault))
    return size, faults
