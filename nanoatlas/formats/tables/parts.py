"""A part of a site or synapse table, which is what one task reads, and the columns that such tables have."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import SIZES
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.headers import Header, point_roles
from nanoatlas.formats.tables.options import TableOptions
from nanoatlas.formats.tables.reader import header_names, read_span
from nanoatlas.formats.tables.rows import WHOLE_TABLE, Request, Rows, Span
from nanoatlas.formats.tables.user_columns import UserColumns, user_keys

SITE_ROLES = (
    *("neuron_id", "kind", "node_id", "terminal_id", "connector_id", "diameter", "valid", "evidence"),
    *SIZES,
    *point_roles(""),
)
SYNAPSE_ROLES = (
    *("pre_neuron", "post_neuron", "pre_node_id", "post_node_id", "pre_diameter", "post_diameter"),
    *("pre_type", "post_type", "synapse_id", "valid", "evidence"),
    *point_roles(""),
    *point_roles("pre_"),
    *point_roles("post_"),
)
EXPORTED_SYNAPSE_COLUMNS = ("synapse_id", "confidence", "verdict", "evidence", "pre_neuron", "post_neuron")
"""What nanoatlas itself says about a synapse. A user's column of such a name is renamed."""

_CHOSEN_ROLES = {*SITE_ROLES, *SYNAPSE_ROLES} - {"neuron_id"}  # a choice of that may be meant for a neuron table
_COORDINATE = re.compile(r"(^|_)[xyz](_|$)")
_WANTED = (
    "the columns neuron_id, kind, x, y, z; or pre_neuron, post_neuron, pre_x ... post_z; name others with --columns"
)


@dataclass(frozen=True)
class TablePart:
    """Some rows of one table, and all that is needed to read them. It holds only plain values."""

    source: Source
    number: int = 0  # the table's place among those given
    options: TableOptions = field(default_factory=TableOptions)
    span: Span = WHOLE_TABLE
    user_columns: UserColumns | None = None  # None reads none of them

    def rows(self, report: Report) -> Iterator[tuple[Rows, Header]]:
        """Yield each batch with its header."""
        request = Request(self._is_header, _WANTED, self._needed)
        try:
            for rows in read_span(self.source, request, report, self.span):
                header = Header(rows.dialect.spellings, self.options.columns)
                header.check_choices(_CHOSEN_ROLES, self.source.name)
                yield rows, header
        except InputError as error:
            if error.code == "columns" and header_names(self.source, self._is_header_of_links):
                raise _links_without_positions(self.source.name) from None
            raise

    def user_keys(self, header: Header) -> list[str]:
        """Return the user's own columns of a synapse table. Its `id` is among them."""
        if self.user_columns is None or not header.is_synapses:
            return []
        used = header.columns_of(SYNAPSE_ROLES) - {header.column("synapse_id")}
        if header.is_own_export:
            used.update(EXPORTED_SYNAPSE_COLUMNS)
        return user_keys(header.names, used, self.options)

    def _is_header(self, names: list[str]) -> bool:
        header = Header(names, self.options.columns)
        return header.is_synapses or header.is_sites

    def _is_header_of_links(self, names: list[str]) -> bool:
        """A table with some coordinates is more likely a synapse table that lacks a column."""
        header = Header(names, self.options.columns)
        has_coordinates = any(_COORDINATE.search(name) for name in names)
        return header.names_partners and not has_coordinates and not self._is_header(names)

    def _needed(self, names: list[str]) -> set[str]:
        header = Header(names, self.options.columns)
        roles = SYNAPSE_ROLES if header.is_synapses else SITE_ROLES
        return header.columns_of(roles) | set(self.user_keys(header))


def _links_without_positions(path: str) -> InputError:
    problem = "is a table of links without positions, and a store needs the place of each synapse"
    remedy = (
        "nanoatlas partners, matrix, paths and analyze take this table directly, in place of a store; "
        "if it does have positions, name them with --columns"
    )
    return InputError(problem, remedy, path, code="no-positions")
