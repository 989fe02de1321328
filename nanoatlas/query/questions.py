"""The questions by neuron and cell type, as methods that a store and a table of links share."""

from typing import TYPE_CHECKING

import pyarrow as pa

from nanoatlas.query.connectome import Connectome
from nanoatlas.query.grouping import Grouping, require_positive
from nanoatlas.query.matrix import LabelledMatrix, synapse_matrix
from nanoatlas.query.naming import Names, Tests, require_neurons, select_neurons
from nanoatlas.query.partners import partner_table
from nanoatlas.query.paths import path_table
from nanoatlas.spatial.shapes import SVOI, require_svoi

if TYPE_CHECKING:
    from pandas import DataFrame


def find(connectome: Connectome, neurons: Names | None, where: Tests | None, svoi: SVOI | None) -> pa.Table:
    check_svoi(svoi)
    numbers = select_neurons(connectome, neurons, where, svoi)
    return connectome.neuron_table(numbers[connectome.id_order(numbers)], connectome.neuron_columns)


def partners(
    connectome: Connectome, neurons: Names, where: Tests | None, by: str | None, min_synapses: int, svoi: SVOI | None
) -> pa.Table:
    check_svoi(svoi)
    require_positive(min_synapses, "the least number of synapses")
    grouping = None if by is None else Grouping.named(connectome, by)
    return partner_table(connectome, require_neurons(connectome, neurons, where), grouping, min_synapses, svoi)


def matrix(
    connectome: Connectome, pre: Names | None, post: Names | None, by: str | None, min_synapses: int, svoi: SVOI | None
) -> LabelledMatrix:
    check_svoi(svoi)
    require_positive(min_synapses, "the least number of synapses")
    grouping = None if by is None else Grouping.named(connectome, by)
    senders = None if pre is None else require_neurons(connectome, pre)
    receivers = None if post is None else require_neurons(connectome, post)
    return synapse_matrix(connectome, senders, receivers, grouping, min_synapses, svoi)


def paths(
    connectome: Connectome, source: Names, target: Names, max_hops: int, min_synapses: int, top: int, by: str | None
) -> pa.Table:
    require_positive(max_hops, "the most hops")
    require_positive(min_synapses, "the least number of synapses")
    require_positive(top, "the number of paths")
    grouping = None if by is None else Grouping.named(connectome, by)
    return path_table(connectome, source, target, grouping, max_hops, min_synapses, top)


def connectome_of(source: "Questions") -> Connectome:
    """Return what lies beneath a store or a table of links, for the package's own use."""
    return source._connectome


def check_svoi(svoi: object) -> None:
    """Refuse anything but an sVOI, or None for all of space."""
    if svoi is not None:
        require_svoi(svoi)


def data_frame(table: pa.Table) -> "DataFrame":
    """Return a table as a data frame. Whole numbers with gaps stay whole, since floats would round long ids."""
    import pandas as pd

    frame = table.to_pandas()
    for field, column in zip(table.schema, table.columns, strict=True):
        if pa.types.is_integer(field.type) and column.null_count:
            frame[field.name] = pd.Int64Dtype().__from_arrow__(column.cast(pa.int64()))
        elif pa.types.is_list(field.type):
            frame[field.name] = pd.Series(column.to_pylist(), dtype=object)
    return frame


class Questions:
    """`find`, `partners`, `matrix` and `paths`, for whatever holds neurons and circuits."""

    _connectome: Connectome

    def find(
        self, neurons: Names | None = None, *, where: Tests | None = None, svoi: SVOI | None = None
    ) -> "DataFrame":
        """Return the neurons that have a name, pass some tests, or reach into an sVOI.

        Args:
            neurons: An id, else a type. `*` stands for any characters, commas make a list, and `@FILE` reads one.
                A list of names or a data frame with the column `neuron_id` serves too. By default, any neuron.
            where: A test such as `"side=left"`, `"class!=visual"` or `"cable_um>500"`, or a list of tests that must
                all hold. They may use any column of the result.
            svoi: A `Ball`, `Box` or `Region` in which some part of each neuron must lie.

        Returns:
            The rows of the table of neurons, in id order. There may be none.

        Raises:
            InputError: A name or a column is unknown. The message gives near matches.
            UsageError: A test is not of the form column, comparison, value.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> store.find("n1,n2", where="cable_um>0").neuron_id.tolist()
            ['n1', 'n2']
        """
        return data_frame(find(self._connectome, neurons, where, svoi))

    def partners(
        self,
        neurons: Names,
        *,
        where: Tests | None = None,
        by: str | None = None,
        min_synapses: int = 1,
        svoi: SVOI | None = None,
    ) -> "DataFrame":
        """Return who gives input to some neurons, and who receives their output.

        Args:
            neurons: Whose partners to list, named as for `find`. Several neurons count as one.
            where: Tests as for `find`. They narrow `neurons`, not the partners.
            by: A column of the neuron table, such as `"type"`, by which to sum the partners. It may also be
                `"synapse_region"` or one of your own columns of the synapses.
            min_synapses: Leave out each pair of neurons with fewer synapses, before anything is summed.
            svoi: Count only the synapses in this `Ball`, `Box` or `Region`.

        Returns:
            A row for each partner, inputs before outputs and each strongest first. `direction` is "input" or
            "output", `partner` is an id or a value of `by`, and `fraction` is `synapses` over all the input or output
            of `neurons`, that of weak pairs included. Without `by`, the partner's labels follow.

        Raises:
            InputError: A name or a column is unknown, or no neuron passes the tests.
            UsageError: A test is malformed, or `min_synapses` is below 1.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> by_type = store.partners("n1", by="type")
            >>> by_type.columns.tolist()
            ['direction', 'partner', 'synapses', 'fraction']
        """
        return data_frame(partners(self._connectome, neurons, where, by, min_synapses, svoi))

    def matrix(
        self,
        pre: Names | None = None,
        post: Names | None = None,
        *,
        by: str | None = None,
        min_synapses: int = 1,
        svoi: SVOI | None = None,
    ) -> "DataFrame":
        """Return the number of synapses from each of some neurons onto each of others.

        Args:
            pre: The presynaptic neurons, named as for `find`. By default, those that connect to `post`.
            post: The postsynaptic neurons. By default, those to which `pre` connect. With neither, both are all.
            by: A column of the neuron table by which to sum rows and columns. With `"synapse_region"` or another
                column of the synapses, the rows stay neurons and the columns are its values.
            min_synapses: Leave out each pair of neurons with fewer synapses, before anything is summed.
            svoi: Count only the synapses in this `Ball`, `Box` or `Region`.

        Returns:
            A sparse data frame with a row for each sender and a column for each receiver. `.sparse.to_coo()` gives
            it as a SciPy matrix.

        Raises:
            InputError: A name or a column is unknown, or there would be over 200,000 rows or columns.
            UsageError: `min_synapses` is below 1.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> store.matrix("n1,n2", "n3,n4,n5").shape
            (2, 3)
        """
        return matrix(self._connectome, pre, post, by, min_synapses, svoi).to_pandas()

    def paths(
        self,
        source: Names,
        target: Names,
        *,
        max_hops: int = 3,
        min_synapses: int = 1,
        top: int = 10,
        by: str | None = None,
    ) -> "DataFrame":
        """Return the strongest chains of connections from some neurons to others.

        Each step counts as its share of all the input of the neuron that it reaches, and a path's strength is the
        product of those shares. No path visits a neuron twice.

        Args:
            source: Where paths start, named as for `find`. With `by`, values of that column serve too.
            target: Where they end.
            max_hops: The most steps in a path, up to 20.
            min_synapses: Use no pair of neurons with fewer synapses. The shares of the others stay the same.
            top: How many paths to return at most.
            by: A column of the neuron table. Paths then lead through the groups of neurons that share a value.

        Returns:
            A row for each path, strongest first. `path` lists its ids or groups, and `hops` and `strength` describe
            it. `synapses` and `fractions` list those of each step.

        Raises:
            InputError: A name or a column is unknown, or the search is too large.
            UsageError: A count is below 1, or `by` is a column of the synapses.

        Examples:
            >>> store = nanoatlas.open("nanoatlas-demo/demo.zarr")
            >>> strongest = store.paths("n1", "n2", top=3).path[0]
            >>> strongest[0], strongest[-1]
            ('n1', 'n2')
        """
        return data_frame(paths(self._connectome, source, target, max_hops, min_synapses, top, by))
