"""Neuron tables, which give types, regions and somata."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nanoatlas.core.errors import InputError, Report
from nanoatlas.core.neuron import Neuron, Soma
from nanoatlas.core.units import Scale
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.headers import Header
from nanoatlas.formats.tables.lengths import Ruler
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.tables.rows import Rows

_TEXTS = ("type", "subtype", "region")
ROLES = (*_TEXTS, "soma_x", "soma_y", "soma_z", "soma_position", "soma_radius")
_SAME_UM = 50  # two points of one cell body


class NeuronMetadataRow(NamedTuple):
    """A row of a neuron table."""

    type: str | None
    subtype: str | None
    region: str | None
    soma: Soma | None
    line: int

    def apply(self, neuron: Neuron) -> None:
        neuron.type, neuron.subtype = self.type or neuron.type, self.subtype or neuron.subtype
        neuron.region, neuron.soma = self.region or neuron.region, neuron.soma or self.soma


def _id_column(header: Header) -> str | None:
    return header.column("neuron_id") or ("id" if "id" in header.names else None)


def _is_header(header: Header) -> bool:
    useful = any(map(header.column, _TEXTS)) or header.point("soma_")
    # One word of a title must not pass for the header.
    return bool(_id_column(header) and (useful or len(header.names) == 1 or "neuron_id" in header.names))


def read_neuron_metadata(
    source: Source, units: Scale | None, report: Report, columns: Mapping[str, str] | None = None
) -> dict[str, NeuronMetadataRow]:
    """A neuron table, by neuron id."""
    facts: dict[str, NeuronMetadataRow] = {}
    chosen = columns or {}
    wanted = "the column neuron_id, and any of type, subtype, region; name others with --columns"
    for rows in read_rows(source, lambda names: _is_header(Header(names, chosen)), wanted, report):
        header = Header(rows.table.column_names, chosen)
        if missing := header.unmatched(ROLES):
            raise InputError(f"has no column for {missing[0]}", "correct --columns", source.name, code="columns")
        # CAVE lists cell bodies: one may have no segment, and a segment with a false merge has several.
        by_soma = "root_id" in (column := _id_column(header) or "")
        for id, row in zip(
            rows.neuron_ids(column).to_pylist(), _facts(rows, Ruler(header, units, report)), strict=True
        ):
            if by_soma and id == "0":
                continue
            if id.casefold() in ("total", "sum"):
                report.warn(row.line, "total-row", f"{id!r} is read as a neuron", "if it is a sum, delete the row")
            if id in facts:
                problem = f"neuron id {id!r} is on line {facts[id].line} too"
                if not by_soma:
                    raise InputError(problem, "keep one row for each neuron", source.name, row.line, "repeated-id")
                report.warn(row.line, "several-somata", f"{problem}, so only what its rows agree on is used")
                row = _agreed(facts[id], row)
            facts[id] = row
    return facts


def _agreed(a: NeuronMetadataRow, b: NeuronMetadataRow) -> NeuronMetadataRow:
    type, subtype, region = (x if x == y else None for x, y in zip(a[:3], b[:3], strict=True))
    return NeuronMetadataRow(
        type, subtype, region, a.soma if a.soma and b.soma and a.soma.center == b.soma.center else None, a.line
    )


def _facts(rows: Rows, ruler: Ruler) -> Iterator[NeuronMetadataRow]:
    count, radii = len(rows.lines), ruler.size(rows, "soma_radius")
    texts = [
        rows.text(column).to_pylist() if (column := ruler.header.column(role)) else [""] * count for role in _TEXTS
    ]
    somata = np.column_stack([_centers(rows, ruler), np.full(count, np.nan) if radii is None else radii]).tolist()
    for type, subtype, region, (x, y, z, radius), line in zip(*texts, somata, rows.lines.tolist(), strict=True):
        soma = None if np.isnan(x + y + z) else Soma((x, y, z), radius)
        yield NeuronMetadataRow(type or None, subtype or None, region or None, soma, line)


def _centers(rows: Rows, ruler: Ruler) -> np.ndarray:
    ways = ruler.header.points("soma_")
    if not ways:
        return np.full((len(rows.lines), 3), np.nan)
    centers = np.column_stack(ruler.point(rows, ways[0], optional=True))
    if (partial := np.isnan(centers).sum(axis=1) % 3 > 0).any():
        ruler.report.warn(rows.lines[partial][0], "partial-soma", "this soma lacks a coordinate, and is left out")
    for other in (way for way in ways[1:] if way[0].nm):
        apart = np.abs(np.column_stack(ruler.point(rows, other, optional=True)) - centers).max(axis=1) > _SAME_UM
        if apart.any():
            names = [", ".join(length.column for length in way) for way in (ways[0], other)]
            problem = f"somata are taken from {names[0]}, and {names[1]} put them elsewhere"
            ruler.report.warn(rows.lines[apart][0], "somata-differ", problem, "check --units, or choose with --columns")
    return centers
