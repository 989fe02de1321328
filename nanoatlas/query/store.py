"""An open store: the object that users hold."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.notebook import summary_html
from nanoatlas.core.output import PathLike
from nanoatlas.query.naming import Names, Tests
from nanoatlas.query.questions import Questions, check_svoi, data_frame
from nanoatlas.query.result import Result, ResultNumbers
from nanoatlas.query.selection import Selection
from nanoatlas.query.store_connectome import StoreConnectome
from nanoatlas.query.views import filter_by_confidence
from nanoatlas.query.whole_tables import as_dask_frame
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.encoding import load_neurons
from nanoatlas.store.snapshot import Snapshot

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

_NM_PER_UM = 1000


def open(path: PathLike, *, version: int | None = None, min_confidence: float | None = None) -> "Store":
    """Open a store for reading. This reads next to nothing, however large the store is.

    Args:
        path: A local path, or an fsspec URL such as `s3://bucket/brain.zarr`.
        version: The number of an earlier version, as `log` lists them. By default, the newest.
        min_confidence: From 0 to 1. The store then seems to have only the synapses whose confidence reaches it, and
            the circuits that these make.

    Returns:
        The store at that version.

    Raises:
        InputError: There is no store at `path`, or it has no such version.
        UsageError: `min_confidence` is not from 0 to 1.

    Examples:
        >>> nanoatlas.open("nanoatlas-demo/demo.zarr")
        <Store 'nanoatlas-demo/demo.zarr': ... neurons, ... synapses, ... circuits>
    """
    if min_confidence is not None and not 0 <= min_confidence <= 1:
        raise UsageError(f"the least confidence is from 0 to 1, not {min_confidence}")
    snapshot = snapshot_at(ArrayStore(path), version)
    if min_confidence:
        snapshot = filter_by_confidence(snapshot, min_confidence)
    return Store(snapshot)


def snapshot_at(arrays: ArrayStore, version: int | None = None) -> Snapshot:
    """Return a version of a store by its number, or the newest."""
    for manifest in versions.history(arrays):
        if version in (None, manifest["version"]):
            return Snapshot(arrays, manifest)
    remedy = f"it keeps the versions from {manifest['version']} to {versions.head(arrays)['version']}"
    raise InputError(f"has no version {version}", remedy, arrays.name, code="unknown-version")


def selection_of(source: "Store | Result") -> Selection:
    """Return what a store or a result holds. This and `snapshot_of` are the package's way beneath the public API."""
    return ResultNumbers(source.query() if isinstance(source, Store) else source).selection


def snapshot_of(source: "Store | Result") -> Snapshot:
    return source._snapshot


class Store(Questions):
    """One version of a nanoscale atlas, as `open` and `build` return it. It stays that version whatever follows.

    Ask it by place with `query`, and by neuron with `find`, `partners`, `matrix`, `paths` and `synapses`. Take whole
    tables with `table`, `batches`, `to_dask` or `export`, and single neurons with `neuron` or `read`.

    Examples:
        >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
        >>> store.neurons[:2]
        ['n1', 'n2']
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._connectome = StoreConnectome(snapshot)

    def __repr__(self) -> str:
        totals = self._snapshot.totals()
        counts = ", ".join(f"{totals[key]:,} {key}" for key in ("neurons", "synapses", "circuits"))
        return f"<Store {self._snapshot.arrays.name!r}: {counts}>"

    def _repr_html_(self) -> str:
        info = self.info()
        fields = [
            ("neurons", f"{info['neurons']:,}: {info['cells']:,} cells and {info['fragments']:,} fragments"),
            ("cable", f"{info['cable_um']:,.0f} um"),
            ("synapses", info["synapses"]),
            ("circuits", info["circuits"]),
            ("pairing", info["pairing"]["rule"]),
            ("atlas", info["atlas"] or "none"),
            ("columns of neurons", ", ".join(self._connectome.neuron_columns)),
        ]
        kind = " (synthetic tissue)" if self._snapshot.synthetic else ""
        return summary_html(f"{self._snapshot.arrays.name}, version {info['version']}{kind}", fields)

    @property
    def neurons(self) -> list[str]:
        """Every neuron's id, fragments included, in the order of the connectome's rows and columns."""
        return self._whole.neurons

    @property
    def connectome(self) -> "csr_array":
        """A sparse matrix whose entry [i, j] counts the synapses from neurons[i] onto neurons[j]."""
        return self._whole.connectome

    def info(self) -> dict[str, Any]:
        """Return the store's counts, extent and settings.

        Returns:
            What `nanoatlas info --json` prints. Of the `neurons`, `cells` have a soma, cable or a type, and
            `fragments` have only terminals.

        Examples:
            >>> nanoatlas.open("nanoatlas-demo/demo.zarr").info()["pairing"]["rule"]
            'terminals'
        """
        snapshot = self._snapshot
        extent = snapshot.extent
        return snapshot.totals() | {
            "bounds_um": None if extent is None else (extent / _NM_PER_UM).tolist(),
            "atlas": snapshot.macro.regions and snapshot.macro.regions.name,
            "tracts": snapshot.macro.tracts and snapshot.macro.tracts.name,
            "pairing": snapshot.manifest["pairing"],
            "version": snapshot.manifest["version"],
        }

    def query(self, svoi: SVOI | None = None, *, of: str = "somata") -> Result:
        """Return what lies in a sampling volume of interest (sVOI).

        Args:
            svoi: A `Ball`, `Box` or `Region`. By default, the whole store.
            of: Whose afferent and efferent circuits the result lists: those of the "somata" in the sVOI, or those of
                all "neurons" that reach into it.

        Returns:
            A `Result`, whose parts are computed when they are first used.

        Raises:
            InputError: The atlas has no such region.
            UsageError: `svoi` or `of` is none of the above.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> store.query(nanoatlas.Ball((-38_000, -12_000, 57_850), 60)).synapses > 0
            True
        """
        return Result(self._snapshot, svoi, of)

    def synapses(
        self,
        neurons: Names | None = None,
        *,
        where: Tests | None = None,
        pre: Names | None = None,
        post: Names | None = None,
        svoi: SVOI | None = None,
    ) -> "DataFrame":
        """Return the synapses of some neurons, or between two sets of them, and where each lies.

        Args:
            neurons: Neurons on either side of each synapse, named as for `find`.
            where: Tests that narrow `neurons`, as for `find`.
            pre: Neurons on the presynaptic side.
            post: Neurons on the postsynaptic side.
            svoi: A `Ball`, `Box` or `Region` in which the synapses lie.

        Returns:
            The rows of `table("synapses")`, your own columns included, with five more. `synapse_region` is the
            atlas's region. `pre_compartment` and `post_compartment` are "soma", "axon", "dendrite" or "apical".
            `pre_distance_um` and `post_distance_um` run along the cable from the soma to the terminal's node. Each is
            missing where the store cannot tell.

        Raises:
            InputError: A name or a column is unknown, or no neuron passes the tests.

        Examples:
            >>> outputs = nanoatlas.open("nanoatlas-demo/demo.zarr").synapses(pre="n1")
            >>> set(outputs.pre_compartment)
            {'axon'}
        """
        check_svoi(svoi)
        selection = Selection(self._snapshot, svoi).narrowed(neurons, where, pre, post)
        return data_frame(pa.concat_tables(selection.placed_synapse_batches()))

    def table(self, name: str) -> "DataFrame":
        """Return a whole table of `nanoatlas export`. For one that does not fit in memory, see `batches`.

        Args:
            name: "synapses", "circuits", "neurons", "nodes" or "terminals".

        Returns:
            A data frame, with lengths in micrometres.

        Raises:
            UsageError: There is no such table.

        Examples:
            >>> nanoatlas.open("nanoatlas-demo/demo.zarr").table("circuits").columns[:4].tolist()
            ['circuit_id', 'pre_neuron', 'post_neuron', 'synapses']
        """
        return self._whole.table(name)

    def batches(self, name: str) -> pa.RecordBatchReader:
        """Return a whole table as a stream of Arrow batches, in bounded memory.

        Args:
            name: "synapses", "circuits", "neurons", "nodes" or "terminals".

        Returns:
            The rows of `table(name)`, as a stream that can be read once. DuckDB and Polars take it as it is.

        Raises:
            UsageError: There is no such table.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> sum(len(batch) for batch in store.batches("synapses")) == store.info()["synapses"]
            True
        """
        return self._whole.batches(name)

    def to_dask(self, name: str) -> Any:
        """Return a whole table as a dask data frame, whose workers read the store themselves.

        Args:
            name: "synapses", "circuits" or "neurons".

        Returns:
            The rows of `table(name)` in the store's own order, in partitions of up to about a million.

        Raises:
            UsageError: There is no such table.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> int(store.to_dask("circuits").synapses.sum().compute()) == store.info()["synapses"]
            True
        """
        return as_dask_frame(self._snapshot, name)

    def export(
        self,
        name: str | None,
        path: PathLike,
        *,
        format: str | None = None,
        overwrite: bool = False,
        neurons: Names | None = None,
        where: Tests | None = None,
        pre: Names | None = None,
        post: Names | None = None,
    ) -> int:
        """Write the store as a table, or as another tool's files, in bounded memory.

        Args:
            name: "synapses", "circuits", "neurons", "nodes", "terminals", "regions" or "tracts". For a format that is
                no table, None takes what that format usually holds.
            path: The file or folder to write.
            format: "csv", "tsv", "parquet", "feather", "nn", "swc", "ply", "glb", "graphml", "sonata" or
                "precomputed". By default, the suffix of `path`.
            overwrite: Whether an earlier output at `path` may be replaced.
            neurons: Write only these neurons, or their synapses or circuits. They are named as for `find`.
            where: Tests that narrow `neurons`, as for `find`.
            pre: Write only the synapses or circuits from these neurons.
            post: Write only those onto these neurons.

        Returns:
            The number of rows, neurons or synapses that were written.

        Raises:
            InputError: `path` exists, or a name of a neuron is unknown.
            UsageError: The format is unknown, or cannot hold `name`.

        Examples:
            >>> nanoatlas.open("nanoatlas-demo/demo.zarr").export("neurons", "two.csv", neurons="n1,n2")
            2
        """
        return self._whole.export(
            name, path, format=format, overwrite=overwrite, neurons=neurons, where=where, pre=pre, post=post
        )

    def neuron(self, id: str) -> Neuron:
        """Return one neuron.

        Args:
            id: Its id.

        Returns:
            The neuron to the nanometre, with its parent links running outwards from the soma.

        Raises:
            InputError: The store has no such neuron.

        Examples:
            >>> nanoatlas.open("nanoatlas-demo/demo.zarr").neuron("n1").cable_length > 0
            True
        """
        return next(self.read([id]))

    def read(self, ids: str | Iterable[str] | None = None) -> Iterator[Neuron]:
        """Return neurons one at a time, so that they need not all fit in memory.

        Args:
            ids: One id or several, such as the column `neuron_id` of `find`. By default, all.

        Returns:
            An iterator over the neurons, in the store's own order.

        Raises:
            InputError: The store has no neuron with one of the ids.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> [neuron.id for neuron in store.read("n12")]
            ['n12']
        """
        catalogue = self._snapshot.catalogue
        if ids is None:
            return load_neurons(self._snapshot, catalogue.order)
        if isinstance(ids, str | int | np.integer):
            ids = [ids]
        return load_neurons(self._snapshot, catalogue.find(ids))

    @cached_property
    def _whole(self) -> Result:
        return self.query()
