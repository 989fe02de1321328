"""The answer for one sVOI. Each part is computed when it is first asked for."""

import pkgutil
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, order_by, size, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.notebook import summary_html
from nanoatlas.core.output import PathLike
from nanoatlas.query import scan, tables, wiring
from nanoatlas.query.naming import Names, Tests
from nanoatlas.query.questions import check_svoi, data_frame
from nanoatlas.query.selection import Selection
from nanoatlas.query.whole_tables import as_stream
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.snapshot import Snapshot

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

CIRCUIT_LISTS = ("afferent", "efferent", "circuits")

# The writers build on this package, so the method `export` finds them by name when it is called.
_EXPORTER = "nanoatlas.export.api:export"
_LOW_32_BITS = 0xFFFFFFFF
_SHARES_SHOWN = 5


class Result:
    """What lies in a sampling volume of interest (sVOI), as `Store.query` returns it.

    Each attribute is computed when it is first used. Neurons and circuits come in id order.

    Attributes:
        svoi: The `Ball`, `Box` or `Region`, or None for the whole store.

    Examples:
        >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
        >>> result = store.query(nanoatlas.Ball((-38_000, -12_000, 57_850), 60))
        >>> result.regions.name.tolist()
        ['Precentral_L']
    """

    def __init__(self, snapshot: Snapshot, svoi: SVOI | None, of: str = "somata") -> None:
        if of not in ("somata", "neurons"):
            raise UsageError(f"of must be 'somata' or 'neurons', not {of!r}")
        check_svoi(svoi)
        self.svoi = svoi
        self._of = of
        self._snapshot = snapshot
        self._selection = Selection(snapshot, svoi)
        self._probe = self._selection.probe  # An unknown region is refused here, and not at the first question.
        self._circuit_lists: dict[str, Table] = {}

    def __repr__(self) -> str:
        counts = f"{len(self._selection.neuron_numbers):,} neurons, {self.synapses:,} synapses"
        return f"<Result for {self.svoi or 'the whole store'}: {counts}>"

    def _repr_html_(self) -> str:
        fields: list[tuple[str, object]] = []
        for name in ("regions", "tracts"):
            shares = [f"{structure} {share:.1%}" for structure, share in self._shares(name)[:_SHARES_SHOWN]]
            if shares:
                fields.append((name, ", ".join(shares)))
        fields.append(("neurons", len(self._selection.neuron_numbers)))
        fields.append(("somata", len(self._soma_numbers)))
        fields.append(("synapses", self.synapses))
        return summary_html(str(self.svoi or "The whole store"), fields)

    @cached_property
    def regions(self) -> "DataFrame":
        """The `name` of each region of the atlas and its `fraction` of the sVOI, largest first."""
        return self._share_table("regions").to_pandas()

    @cached_property
    def tracts(self) -> "DataFrame":
        """The `name` of each tract of the atlas and its `fraction` of the sVOI, largest first."""
        return self._share_table("tracts").to_pandas()

    @cached_property
    def neurons(self) -> list[str]:
        """The ids of the neurons whose centre line, soma centre or a terminal is inside."""
        return self._snapshot.catalogue.ids_of(self._selection.neuron_numbers).to_pylist()

    @cached_property
    def somata(self) -> list[str]:
        """The ids of the neurons whose soma centre is inside."""
        return self._snapshot.catalogue.ids_of(self._soma_numbers).to_pylist()

    @cached_property
    def synapses(self) -> int:
        """How many synapses are inside. `table("synapses")` lists them."""
        return self._selection.synapse_count

    @cached_property
    def afferent(self) -> "DataFrame":
        """`pre`, `post` and `synapses` of the circuits onto the somata (or neurons), wherever their synapses lie."""
        return self._circuit_table("afferent").to_pandas()

    @cached_property
    def efferent(self) -> "DataFrame":
        """`pre`, `post` and `synapses` of the circuits from the somata (or neurons), wherever their synapses lie."""
        return self._circuit_table("efferent").to_pandas()

    @cached_property
    def circuits(self) -> "DataFrame":
        """`id`, `pre` and `post` of the circuits whose route meets the sVOI."""
        return self._circuit_table("circuits").to_pandas()

    @cached_property
    def connectome(self) -> "csr_array":
        """A sparse matrix whose entry [i, j] counts the synapses from neurons[i] onto neurons[j], wherever they lie."""
        from scipy.sparse import csr_array

        numbers = self._selection.neuron_numbers
        row_of_number = np.full(len(self._snapshot.catalogue), -1, np.int32)
        row_of_number[numbers] = np.arange(len(numbers))
        outputs = wiring.wiring(self._snapshot, "efferent", None if self.svoi is None else numbers)
        among = take(outputs, row_of_number[outputs["post"]] >= 0)
        places = (row_of_number[among["pre"]], row_of_number[among["post"]])
        return csr_array((among["synapses"].astype(np.int64), places), shape=(len(numbers), len(numbers)))

    def table(self, name: str) -> "DataFrame":
        """Return one of the tables of `nanoatlas export`, with the rows that lie in the sVOI.

        Args:
            name: "synapses", "circuits", "neurons", "nodes" or "terminals". The last two are of whole neurons.

        Returns:
            A data frame in id order, with lengths in micrometres.

        Raises:
            UsageError: There is no such table.

        Examples:
            >>> result = nanoatlas.open("nanoatlas-demo/demo.zarr").query(nanoatlas.Region("Precentral_L"))
            >>> len(result.table("synapses")) == result.synapses
            True
        """
        return data_frame(pa.concat_tables(self._selection.batches(name)))

    def batches(self, name: str) -> pa.RecordBatchReader:
        """Return a table as a stream of Arrow batches, without loading it whole.

        Args:
            name: "synapses", "circuits", "neurons", "nodes" or "terminals". The last two are of whole neurons.

        Returns:
            The rows of `table(name)`, as a stream that can be read once. DuckDB and Polars take it as it is.

        Raises:
            UsageError: There is no such table.

        Examples:
            >>> result = nanoatlas.open("nanoatlas-demo/demo.zarr").query(nanoatlas.Region("Precentral_L"))
            >>> sum(len(batch) for batch in result.batches("synapses")) == result.synapses
            True
        """
        return as_stream(self._selection.batches(name))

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
        """Write what lies in the sVOI as a table, or as another tool's files, in bounded memory.

        Args:
            name: "synapses", "circuits", "neurons", "nodes", "terminals", "regions" or "tracts". For a format that is
                no table, None takes what that format usually holds.
            path: The file or folder to write.
            format: "csv", "tsv", "parquet", "feather", "nn", "swc", "ply", "glb", "graphml", "sonata" or
                "precomputed". By default, the suffix of `path`.
            overwrite: Whether an earlier output at `path` may be replaced.
            neurons: Write only these neurons, or their synapses or circuits. They are named as for `Store.find`.
            where: Tests that narrow `neurons`, as for `Store.find`.
            pre: Write only the synapses or circuits from these neurons.
            post: Write only those onto these neurons.

        Returns:
            The number of rows, neurons or synapses that were written.

        Raises:
            InputError: `path` exists, or a name of a neuron is unknown.
            UsageError: The format is unknown, or cannot hold `name`.

        Examples:
            >>> result = nanoatlas.open("nanoatlas-demo/demo.zarr").query(nanoatlas.Region("Precentral_L"))
            >>> result.export("synapses", "precentral.parquet") == result.synapses
            True
        """
        selection = self._selection.narrowed(neurons, where, pre, post)
        return pkgutil.resolve_name(_EXPORTER)(selection, name, path, format, overwrite)

    def to_dict(self) -> dict[str, Any]:
        """Return the whole answer as plain lists and numbers.

        Returns:
            What `nanoatlas query --json` prints: a key for each attribute but `connectome`.

        Examples:
            >>> result = nanoatlas.open("nanoatlas-demo/demo.zarr").query(nanoatlas.Ball((0, 0, 0), 1))
            >>> result.to_dict()["neurons"]
            []
        """
        answer: dict[str, Any] = {name: self._share_table(name).to_pylist() for name in ("regions", "tracts")}
        answer["neurons"] = self.neurons
        answer["somata"] = self.somata
        answer["synapses"] = self.synapses
        for name in CIRCUIT_LISTS:
            answer[name] = self._circuit_table(name).to_pylist()
        return answer

    # The same answers by neuron number, which spares turning ids into text. `ResultNumbers` offers them to the package.

    @cached_property
    def _soma_numbers(self) -> np.ndarray:
        return self._snapshot.catalogue.in_id_order(scan.somata_in(self._snapshot, self._probe))

    def _circuit_numbers(self, name: str) -> Table:
        if name not in self._circuit_lists:
            self._circuit_lists[name] = self._find_circuits(name)
        return self._circuit_lists[name]

    def _find_circuits(self, name: str) -> Table:
        if name != "circuits":
            numbers = self._soma_numbers if self._of == "somata" else self._selection.neuron_numbers
            return wiring.wiring(self._snapshot, name, numbers)
        if self.svoi is None:
            table = wiring.wiring(self._snapshot, "efferent", None)
            return {"pre": table["pre"], "post": table["post"]}
        keys = self._selection.circuits_meeting
        return {"pre": keys >> 32, "post": keys & _LOW_32_BITS}

    def _shares(self, name: str) -> list[tuple[str, float]]:
        macro = self._snapshot.macro
        return macro.fractions(macro.regions if name == "regions" else macro.tracts, self.svoi)

    def _share_table(self, name: str) -> pa.Table:
        shares = self._shares(name)
        names = pa.array([structure for structure, _ in shares], pa.string())
        fractions = pa.array([share for _, share in shares], pa.float64())
        return pa.table({"name": names, "fraction": fractions})

    def _circuit_table(self, name: str) -> pa.Table:
        catalogue = self._snapshot.catalogue
        numbers = self._circuit_numbers(name)
        numbers = take(numbers, order_by(catalogue.ranks_of(numbers["pre"]), catalogue.ranks_of(numbers["post"])))
        ends = {"pre": catalogue.ids_of(numbers["pre"]), "post": catalogue.ids_of(numbers["post"])}
        if name == "circuits":
            return pa.table({"id": tables.circuit_ids(catalogue, numbers["pre"], numbers["post"]), **ends})
        return pa.table({**ends, "synapses": numbers["synapses"].astype(np.int64)})


class ResultNumbers:
    """A result by neuron numbers, for the viewer, the analyses and the printed summary. It is not public."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self.selection = result._selection
        self.snapshot = result._snapshot

    @property
    def neurons(self) -> np.ndarray:
        """The numbers of the neurons in the sVOI, in id order."""
        return self.selection.neuron_numbers

    @property
    def somata(self) -> np.ndarray:
        """The numbers of the neurons whose soma is in the sVOI, in id order."""
        return self._result._soma_numbers

    def circuits(self, name: str) -> Table:
        """Return `pre` and `post` of one of CIRCUIT_LISTS, in no order. The first two also have `synapses`."""
        return self._result._circuit_numbers(name)

    def shares(self, name: str) -> list[tuple[str, float]]:
        """Return the "regions" or "tracts" with their fractions of the sVOI, largest first."""
        return self._result._shares(name)

    def first_circuits(self, name: str, count: int) -> list[dict[str, Any]]:
        """Return a few rows of one of CIRCUIT_LISTS with their ids: the strongest, or for "circuits" the first."""
        catalogue = self.snapshot.catalogue
        table = self.circuits(name)
        keys = [catalogue.ranks_of(table["pre"]), catalogue.ranks_of(table["post"])]
        if "synapses" in table:
            keys.insert(0, -table["synapses"].astype(np.int64))
        table = take(table, order_by(*keys)[:count])
        ids = {side: catalogue.ids_of(table[side]) for side in ("pre", "post")}
        return pa.table(table | ids).to_pylist()

    def counts(self) -> dict[str, int]:
        """Return how many neurons, somata and synapses there are, and the length of each of CIRCUIT_LISTS."""
        counts = {"neurons": len(self.neurons), "somata": len(self.somata), "synapses": self._result.synapses}
        return counts | {name: size(self.circuits(name)) for name in CIRCUIT_LISTS}
