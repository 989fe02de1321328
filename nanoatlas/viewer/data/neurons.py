"""What the viewer asks about neurons. It takes neuron numbers, and never reads the whole catalogue."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import xyz
from nanoatlas.core.errors import InputError
from nanoatlas.query import tables
from nanoatlas.query.naming import Names, named_neurons
from nanoatlas.query.store_connectome import StoreConnectome
from nanoatlas.store.snapshot import Snapshot
from nanoatlas.viewer.data.rows import UNKNOWN_SOMA_RADIUS, Somata, radii_of

MOST_SEARCHED = 100_000  # ids, up to which `*` and near matches also look among fragments
_MOST_SAMPLED = 300_000  # neurons, from whose values a column's colours are chosen


class _Searched(StoreConnectome):
    """A store as the search sees it, at each key. Among very many fragments, one is found only by its whole id."""

    def scan(self, columns: Sequence[str], cells_only: bool = False) -> Iterator[tuple[np.ndarray, pa.Table]]:
        return super().scan(columns, cells_only or len(self._snapshot.catalogue) > MOST_SEARCHED)


class Neurons:
    """The neurons of one version of a store."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._catalogue = snapshot.catalogue
        self._connectome = StoreConnectome(snapshot)

    @cached_property
    def cells(self) -> np.ndarray:
        """The numbers of the neurons that have a soma, cable or type, in ascending order."""
        return np.sort(self._catalogue.cells)

    @cached_property
    def columns(self) -> list[str]:
        """The names of the neuron table's columns, the user's own included."""
        return list(tables.neuron_columns(self._snapshot))

    @property
    def user_columns(self) -> list[str]:
        """The columns that came from the user's own tables."""
        return list(self._snapshot.user_columns("neurons"))

    def number(self, id: str) -> int:
        """Return the number of the neuron with this id. An unknown id raises an InputError."""
        return int(self._catalogue.find([id])[0])

    def numbers(self, ids: tuple[str, ...]) -> np.ndarray:
        """Return the numbers of those of these neurons that the store has, in the same order."""
        numbers = self._catalogue.lookup(list(ids))
        return numbers[numbers >= 0]

    def id(self, number: int) -> str:
        """Return one neuron's id."""
        return self.ids(np.array([number]))[0]

    def ids(self, numbers: np.ndarray) -> list[str]:
        """Return the ids of these neurons."""
        return self._catalogue.ids_of(numbers).to_pylist()

    def id_ranks(self, numbers: np.ndarray) -> np.ndarray:
        """Return numbers that sort as the ids of these neurons do."""
        return self._catalogue.ranks_of(numbers)

    def is_cell(self, numbers: np.ndarray) -> np.ndarray:
        """Return which of these neurons are cells, and not fragments."""
        return self._catalogue.is_cell(numbers)

    def is_linked(self, numbers: np.ndarray) -> np.ndarray:
        """Return which of these neurons have parent links, and so have cable."""
        return self._catalogue.cell_columns(numbers, "linked")["linked"] > 0

    def terminal_counts(self, numbers: np.ndarray) -> np.ndarray:
        """Return how many terminals each of these neurons has, of both kinds."""
        pre = self._catalogue.column("pre", numbers).astype(np.int64)
        return pre + self._catalogue.column("post", numbers)

    def values(self, column: str, numbers: np.ndarray) -> pa.Array:
        """Return one column of the neuron table, for these neurons."""
        table = tables.neuron_table(self._snapshot, numbers, [column])
        return table[column].combine_chunks()

    def typical_values(self, column: str) -> pa.Array:
        """Return a column's values for the labelled neurons, or for an even sample of them, without nulls."""
        numbers = self._catalogue.labelled
        if not len(numbers):
            numbers = next(iter(self._catalogue.batches()), numbers)
        step = len(numbers) // _MOST_SAMPLED + 1
        return self.values(column, numbers[::step]).drop_null()

    def row(self, number: int) -> dict:
        """Return one neuron's row of the neuron table, by column."""
        return tables.neuron_table(self._snapshot, np.array([number])).to_pylist()[0]

    def kinds(self, numbers: np.ndarray) -> list[str]:
        """Return the type and subtype of each of these neurons, as one text."""
        types = self._catalogue.label("type", numbers).to_pylist()
        subtypes = self._catalogue.label("subtype", numbers).to_pylist()
        return [", ".join(filter(None, names)) for names in zip(types, subtypes, strict=True)]

    def titles(self, numbers: np.ndarray) -> list[str]:
        """Return each of these neurons' id, with its type in brackets if it has one."""
        pairs = zip(self.ids(numbers), self.kinds(numbers), strict=True)
        return [f"{id} ({kind})" if kind else id for id, kind in pairs]

    def type_ranks(self, numbers: np.ndarray) -> np.ndarray:
        """Return numbers that sort as the types of these neurons do, with those that have none last."""
        return pc.rank(self._catalogue.label("type", numbers).cast(pa.string()), tiebreaker="dense").to_numpy()

    def somata(self, numbers: np.ndarray) -> Somata:
        """Return the somata of those of these neurons that have one."""
        table = self._catalogue.cell_columns(numbers, "has_soma", "diameter", "x", "y", "z")
        radii = radii_of(table["diameter"], UNKNOWN_SOMA_RADIUS)
        return Somata(numbers.astype(np.int64), xyz(table) / 1000, radii)[table["has_soma"] > 0]

    def soma_shapes(self, somata: Somata) -> list[str | np.ndarray]:
        """Return each soma's shape: a name of nN, or for a free shape its outline as offsets from the centre."""
        names = self._catalogue.label("shape", somata.neuron).to_pylist()
        shapes: list[str | np.ndarray] = [name or "sphere" for name in names]
        for row, name in enumerate(names):
            if name == "free":
                outline = self._outline(int(somata.neuron[row]))
                shapes[row] = "sphere" if outline is None else outline - somata.points[row]
        return shapes

    def _outline(self, number: int) -> np.ndarray | None:
        group = int(self._catalogue.group_of(np.array([number]))[0])

        def read_outlines() -> dict[str, np.ndarray]:
            details = self._snapshot.details(group)
            return {id: np.array(each["outline"]) / 1000 for id, each in details.items() if "outline" in each}

        return self._snapshot.cache.get(("outlines", group), read_outlines).get(self.id(number))

    def named(self, names: Names) -> np.ndarray:
        """Return the neurons that have these ids or types, named as for `find`."""
        return named_neurons(self._connectome, names)

    def search(self, text: str) -> np.ndarray:
        """Return the neurons that the text names or, failing that, the cells whose id or type contains it.

        The text comes from a page, so `@FILE` is not read. If nothing is found, an InputError gives near matches.
        """
        try:
            return named_neurons(_Searched(self._snapshot), text, read_files=False)
        except InputError:
            found = self._cells_containing(text)
            if not len(found):
                raise
            return found

    def _cells_containing(self, text: str) -> np.ndarray:
        is_found = np.zeros(len(self.cells), bool)
        for column in ("neuron_id", "type", "subtype"):
            matches = pc.match_substring(self.values(column, self.cells), text, ignore_case=True)
            is_found |= matches.fill_null(False).to_numpy(zero_copy_only=False)
        return self.cells[is_found]
