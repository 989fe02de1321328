"""Synapse tables as lists of pairs, to hold against a store."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table
from nanoatlas.core.errors import Report, warn_once_per_code
from nanoatlas.core.ids import id_keys
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.headers import SIDES, Header
from nanoatlas.formats.tables.lengths import Ruler
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.tables.rows import Rows

_WANTED = "the columns pre_neuron, post_neuron, pre_x, pre_y, pre_z, post_x, post_y, post_z"
_YES = ("", "accepted", "accept", "true", "yes", "1")
_NO = ("rejected", "reject", "false", "no", "0")


def read_synapses(path: PathLike, units: str | None, ids: dict[int, str]) -> Iterator[Table]:
    """Batches with `line`, `verdict` (1, or -1 for rejected), and for each side `_key` and whole nanometres.

    A key is the hash of a neuron's id, and `ids` is filled with the id of each.
    """
    source, scale = Source.of(path), parse_units(units)
    report = Report(source.name)
    for rows in read_rows(source, lambda names: Header(names, {}).is_synapses, _WANTED, report):
        ruler = Ruler(header := Header(rows.table.column_names, {}), scale, report, True)
        table = {"line": rows.lines, "verdict": _verdicts(rows)}
        for side in SIDES:
            few, codes = rows.coded(column := header.column(f"{side}_neuron") or "")
            names = few.neuron_ids(column, False).to_pylist()
            ids.update(zip((keys := id_keys(names)).tolist(), names, strict=True))
            columns = header.point(f"{side}_") or header.point("") or header.point("pre_") or header.point("post_")
            table |= {f"{side}_{axis}": nm for axis, nm in zip("xyz", ruler.point(rows, columns or []), strict=True)}
            table[f"{side}_key"] = keys[codes]
        yield table
    warn_once_per_code(report.findings)


def _verdicts(rows: Rows) -> np.ndarray:
    if "verdict" not in rows.table.column_names:
        return np.ones(len(rows.lines), np.int32)
    words = pc.ascii_lower(rows.text("verdict"))
    rows.refuse(
        pc.invert(pc.is_in(words, pa.array(_YES + _NO))), "verdict", "is no verdict", "write accepted or rejected"
    )
    return np.where(np.asarray(pc.is_in(words, pa.array(_NO))), -1, 1).astype(np.int32)
