"""The answer for one sVOI. Each part is computed when it is first asked for."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, order_by, pair_key, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.query import scan, tables
from nanoatlas.query.views import routed
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.snapshot import Snapshot

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

TABLES = ("synapses", "circuits", "neurons")


class Result:
    """What lies in an sVOI, or in the whole store if `svoi` is None. Neurons and circuits come in id order."""

    def __init__(self, snapshot: Snapshot, svoi: SVOI | None, of: str = "somata") -> None:
        if of not in ("somata", "neurons"):
            raise UsageError(f"of must be 'somata' or 'neurons', not {of!r}")
        if svoi is not None and not isinstance(svoi, SVOI):
            raise UsageError(f"an sVOI is a nanoatlas.Ball, Box or Region, not {svoi!r}")
        self.svoi, self._of = svoi, of
        self._snapshot, self._catalogue, self._probe = snapshot, snapshot.catalogue, snapshot.macro.probe(svoi)

    def __repr__(self) -> str:
        return (
            f"<Result for {self.svoi or 'the whole store'}: {len(self.neurons):,} neurons, {self.synapses:,} synapses>"
        )

    @cached_property
    def regions(self) -> "DataFrame":
        """name and fraction of the sVOI, largest first."""
        return self._arrow("regions").to_pandas()

    @cached_property
    def tracts(self) -> "DataFrame":
        """name and fraction of the sVOI, largest first."""
        return self._arrow("tracts").to_pandas()

    @cached_property
    def neurons(self) -> list[str]:
        """Neurons whose centre line, soma centre or a terminal is inside."""
        return self._catalogue.ids[self._numbers(self._neurons)].tolist()

    @cached_property
    def somata(self) -> list[str]:
        """Neurons whose soma centre is inside."""
        return self._catalogue.ids[self._numbers(self._somata)].tolist()

    @cached_property
    def synapses(self) -> int:
        """How many synapses are inside. `table("synapses")` lists them."""
        return scan.count_synapses(self._snapshot, self._probe)

    @cached_property
    def afferent(self) -> "DataFrame":
        """pre, post and synapses of the circuits onto the somata (or neurons), wherever their synapses lie."""
        return self._arrow("afferent").to_pandas()

    @cached_property
    def efferent(self) -> "DataFrame":
        """pre, post and synapses of the circuits from the somata (or neurons), wherever their synapses lie."""
        return self._arrow("efferent").to_pandas()

    @cached_property
    def circuits(self) -> "DataFrame":
        """id, pre and post of the circuits whose route meets the sVOI."""
        return self._arrow("circuits").to_pandas()

    @cached_property
    def connectome(self) -> "csr_array":
        """Entry [i, j] counts all synapses from neurons[i] onto neurons[j], wherever they lie."""
        from scipy.sparse import csr_array

        places, count = np.zeros(len(self._catalogue), np.int32), len(self.neurons)
        places[self._numbers(self._neurons)] = np.arange(count)
        table = scan.wiring(self._snapshot, "efferent", self._neurons)
        table = take(table, self._neurons[table["post"]])
        weights = table["synapses"].astype(np.int64)
        return csr_array((weights, (places[table["pre"]], places[table["post"]])), shape=(count, count))

    def table(self, name: str) -> "DataFrame":
        """The "synapses", "circuits" or "neurons", with every column of `nanoatlas export`."""
        return pa.concat_tables(self._batches(name)).to_pandas()

    def export(self, name: str | None, path: PathLike, *, format: str | None = None, overwrite: bool = False) -> int:
        """Write a table, or another tool's files, in bounded memory: see docs/export.md. Returns how many it wrote."""
        from nanoatlas.export.api import export

        return export(self, name, path, format, overwrite)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as `nanoatlas query --json` prints it."""
        lists = {name: self._arrow(name).to_pylist() for name in ("regions", "tracts")}
        lists |= {"neurons": self.neurons, "somata": self.somata, "synapses": self.synapses}
        return lists | {name: self._arrow(name).to_pylist() for name in ("afferent", "efferent", "circuits")}

    @cached_property
    def _neurons(self) -> np.ndarray:
        if self.svoi is None:
            return self._catalogue.ranks >= 0
        return scan.neurons_inside(self._snapshot, self._probe)

    @cached_property
    def _somata(self) -> np.ndarray:
        return scan.somata_inside(self._snapshot, self._probe)

    @cached_property
    def _circuits(self) -> np.ndarray:
        if self.svoi is None:
            table = scan.wiring(self._snapshot, "efferent", self._neurons)
            return np.sort(pair_key(table["pre"], table["post"]))
        return scan.circuits_meeting(self._snapshot, self._probe)

    def _numbers(self, marked: np.ndarray) -> np.ndarray:
        return self._catalogue.order[marked[self._catalogue.order]]

    def _arrow(self, name: str) -> pa.Table:
        catalogue, macro = self._catalogue, self._snapshot.macro
        if name in ("regions", "tracts"):
            shares = macro.fractions(getattr(macro, name), self.svoi)
            schema = pa.schema({"name": pa.string(), "fraction": pa.float64()})
            return pa.table([[name for name, _ in shares], [share for _, share in shares]], schema=schema)
        if name == "circuits":
            table = {"pre": self._circuits >> 32, "post": self._circuits & 0xFFFFFFFF}
        else:
            table = scan.wiring(self._snapshot, name, self._somata if self._of == "somata" else self._neurons)
            table["synapses"] = table["synapses"].astype(np.int64)
        table = take(table, order_by(catalogue.ranks[table["pre"]], catalogue.ranks[table["post"]]))
        ids = {"id": tables.circuit_ids(catalogue, table["pre"], table["post"])} if name == "circuits" else {}
        return pa.table(ids | table | {side: tables.neuron_ids(catalogue, table[side]) for side in ("pre", "post")})

    def _batches(self, name: str) -> Iterator[pa.Table]:
        if name == "synapses":
            return tables.synapse_batches(self._snapshot, scan.synapses_inside(self._snapshot, self._probe))
        if name == "neurons":
            return iter([tables.neuron_table(self._snapshot, self._numbers(self._neurons))])
        if name != "circuits":
            raise UsageError(f"there is no table {name!r}; use {', '.join(TABLES)}")
        snapshot = routed(self._snapshot)
        if self.svoi is None:
            return tables.circuit_batches(snapshot, scan.circuits_of(snapshot, "efferent", self._neurons))
        keys, senders = self._circuits, np.bincount(self._circuits >> 32, minlength=len(self._catalogue)) > 0

        def met(table: Table) -> Table:
            own = pair_key(table["neuron"], table["partner"])
            return take(table, keys.take(keys.searchsorted(own), mode="clip") == own)

        return tables.circuit_batches(snapshot, map(met, scan.circuits_of(snapshot, "efferent", senders)))
