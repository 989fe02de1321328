"""Reading every piece of every version of a store, to find those that are missing or damaged."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from nanoatlas.core.errors import InputError
from nanoatlas.execution.runner import running
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore, ContentHash
from nanoatlas.store.location import StoreLike, arrays_of
from nanoatlas.store.refs import refs_of
from nanoatlas.store.root import EMPTY_GROUP, PIECES_GROUP, Manifest, damaged_root, read_root

_PIECES_PER_TASK = 256
_PIECE_FAULTS = {"missing-piece": "missing", "damaged-piece": "damaged"}


@dataclass
class Fault:
    """One bad file of a store.

    Args:
        file: Its path within the store.
        fault: "missing" or "damaged".
        holds: What it should hold, in words.
        versions: The versions that need it.

    Examples:
        >>> for fault in nanoatlas.check("nanoatlas-demo/demo.zarr").faults:
        ...     print(fault.file, "is", fault.fault)
    """

    file: str
    fault: str
    holds: str
    versions: list[int]


@dataclass
class Checked:
    """What `check` found.

    Args:
        versions: How many versions were read.
        pieces: How many pieces they need. A piece is one Zarr array.
        bytes: The size of the whole ones among them.
        unused_pieces: How many more the store holds, which `prune` deletes. None if a fault may hide what uses them.
        faults: The bad files. The store is whole if there is none.

    Examples:
        >>> nanoatlas.check("nanoatlas-demo/demo.zarr").versions
        1
    """

    versions: int = 0
    pieces: int = 0
    bytes: int = 0
    unused_pieces: int | None = None
    faults: list[Fault] = field(default_factory=list)


@dataclass
class _Verified:
    """What one task found: the size of its whole pieces, and the faults of the others."""

    bytes: int = 0
    faults: dict[ContentHash, Fault] = field(default_factory=dict)


def check(
    store: StoreLike, workers: int | None = None, scheduler: str | None = None, progress: bool = False
) -> Checked:
    """Read a whole store, with all its versions, and compare each file with its checksums.

    Args:
        store: A path, a URL or an open store.
        workers: Run on this many local processes, instead of threads.
        scheduler: Run on the dask cluster at this address.
        progress: Show a progress bar on standard error.

    Returns:
        The store's size, and each file that is missing or damaged.

    Raises:
        InputError: If there is no such store, or its root file is damaged.

    Examples:
        >>> nanoatlas.check("nanoatlas-demo/demo.zarr").faults
        []
    """
    arrays = arrays_of(store)
    checked = Checked(faults=_faults_of_groups(arrays))
    needed: dict[ContentHash, str] = {}
    for manifest in _readable_history(arrays):
        checked.versions += 1
        needed = _pieces_of(arrays, manifest) | needed  # a piece is described by its newest use

    refs = sorted(needed)
    calls = []
    for start in range(0, len(refs), _PIECES_PER_TASK):
        batch = refs[start : start + _PIECES_PER_TASK]
        calls.append((arrays, {ref: needed[ref] for ref in batch}))
    faults: dict[ContentHash, Fault] = {}
    with running(workers, scheduler, progress) as runner:
        for verified in runner.map("check", _verify, calls):
            checked.bytes += verified.bytes
            faults.update(verified.faults)

    checked.pieces = len(refs)
    if faults:
        _add_versions(arrays, faults)
        checked.faults.extend(faults.values())
    if not checked.faults:
        checked.unused_pieces = len(set(arrays.refs()).difference(needed))
    return checked


def _pieces_of(arrays: ArrayStore, manifest: Manifest) -> dict[ContentHash, str]:
    return refs_of(arrays, manifest, lambda ref: None)  # a bad index is among the pieces, and is named with them


def _readable_history(arrays: ArrayStore) -> Iterator[Manifest]:
    """Yield the manifests down to the first bad one, which the one after it names among its pieces."""
    try:
        yield from versions.history(arrays)
    except InputError as error:
        if error.code not in _PIECE_FAULTS:
            raise


def _faults_of_groups(arrays: ArrayStore) -> list[Fault]:
    newest = versions.head(arrays)["version"]
    root = read_root(arrays)
    if root is None or not root.is_intact:
        raise damaged_root(arrays.name)
    group = arrays.read_if_any(PIECES_GROUP)
    if group == EMPTY_GROUP:
        return []
    return [Fault(PIECES_GROUP, "missing" if group is None else "damaged", "a Zarr group", [newest])]


def _verify(arrays: ArrayStore, pieces: dict[ContentHash, str]) -> _Verified:
    verified = _Verified()
    for ref, holds in pieces.items():
        try:
            verified.bytes += arrays.verify(ref)
        except InputError as error:
            if error.code not in _PIECE_FAULTS:
                raise
            file = error.problem.partition(" ")[0]
            verified.faults[ref] = Fault(file, _PIECE_FAULTS[error.code], holds, [])
    return verified


def _add_versions(arrays: ArrayStore, faults: dict[ContentHash, Fault]) -> None:
    for manifest in _readable_history(arrays):
        for ref in faults.keys() & _pieces_of(arrays, manifest).keys():
            faults[ref].versions.insert(0, manifest["version"])
