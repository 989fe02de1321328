"""An open store: the object that users hold."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.query.result import Result
from nanoatlas.query.views import confident
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.encoding import load_neurons
from nanoatlas.store.snapshot import Snapshot

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array


def open(path: PathLike, *, version: int | None = None, min_confidence: float | None = None) -> "Store":
    """Open a store at a local path or an fsspec URL: its newest version, or an earlier one by number.

    With `min_confidence`, from 0 to 1, it has only the synapses that reach it, and the circuits that these make.
    """
    if min_confidence is not None and not 0 <= min_confidence <= 1:
        raise UsageError(f"the least confidence is from 0 to 1, not {min_confidence}")
    snapshot = snapshot_at(ArrayStore(path), version)
    return Store(confident(snapshot, min_confidence) if min_confidence else snapshot)


def snapshot_at(arrays: ArrayStore, version: int | None = None) -> Snapshot:
    for manifest in versions.history(arrays):
        if version in (None, manifest["version"]):
            return Snapshot(arrays, manifest)
    remedy = f"it keeps the versions from {manifest['version']} to {versions.head(arrays)['version']}"
    raise InputError(f"has no version {version}", remedy, arrays.name, code="unknown-version")


def snapshot_of(store: "Store") -> Snapshot:
    """The layer beneath the public API, for the package's own use."""
    return store._snapshot


class Store:
    """One version of a nanoscale atlas. It stays that version whatever is committed later."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def __repr__(self) -> str:
        totals = self._snapshot.manifest["totals"]
        counts = ", ".join(f"{totals[key]:,} {key}" for key in ("neurons", "synapses", "circuits"))
        return f"<Store {self._snapshot.arrays.name!r}: {counts}>"

    def query(self, svoi: SVOI | None = None, *, of: str = "somata") -> Result:
        """What lies in a Ball, Box or Region. `of` says whose afferents and efferents: "somata" or "neurons"."""
        return Result(self._snapshot, svoi, of)

    def info(self) -> dict[str, Any]:
        """Counts, extent and settings, as `nanoatlas info --json` prints them."""
        manifest, macro, extent = self._snapshot.manifest, self._snapshot.macro, self._snapshot.extent
        return manifest["totals"] | {
            "bounds_um": None if extent is None else (extent / 1000).tolist(),
            "atlas": macro.regions and macro.regions.name,
            "tracts": macro.tracts and macro.tracts.name,
            "pairing": manifest["pairing"],
            "version": manifest["version"],
        }

    @cached_property
    def _whole(self) -> Result:
        return self.query()

    @property
    def neurons(self) -> list[str]:
        """Every neuron's id, in the order of the connectome's rows and columns."""
        return self._whole.neurons

    @property
    def connectome(self) -> "csr_array":
        """Entry [i, j] counts the synapses from neurons[i] onto neurons[j]."""
        return self._whole.connectome

    def table(self, name: str) -> "DataFrame":
        """All "synapses", "circuits" or "neurons"."""
        return self._whole.table(name)

    def export(self, name: str | None, path: PathLike, *, format: str | None = None, overwrite: bool = False) -> int:
        """As a result's `export`, for the whole store."""
        return self._whole.export(name, path, format=format, overwrite=overwrite)

    def neuron(self, id: str) -> Neuron:
        """One neuron, to the nanometre, with its links running outwards from the soma."""
        return next(self.read([id]))

    def read(self, ids: Iterable[str] | None = None) -> Iterator[Neuron]:
        """These neurons, or all, one at a time and in the store's own order."""
        catalogue = self._snapshot.catalogue
        return load_neurons(self._snapshot, catalogue.order if ids is None else catalogue.find(ids))
