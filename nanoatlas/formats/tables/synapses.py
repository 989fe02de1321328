"""Synapse tables as lists of pairs, to hold against a store: traced truth, or a proofreader's verdicts."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from nanoatlas.core.columns import Table
from nanoatlas.core.errors import Report, warn_once_per_code
from nanoatlas.core.ids import id_keys
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import parse_units
from nanoatlas.formats.io.sources import Source
from nanoatlas.formats.tables.cells import is_among
from nanoatlas.formats.tables.headers import SIDES, Header
from nanoatlas.formats.tables.ids import as_text
from nanoatlas.formats.tables.lengths import LengthReader
from nanoatlas.formats.tables.pairs import PartnerReader
from nanoatlas.formats.tables.reader import read_rows
from nanoatlas.formats.tables.rows import Rows

_WANTED = "the columns pre_neuron, post_neuron, pre_x, pre_y, pre_z, post_x, post_y, post_z"
_ACCEPTED_WORDS = ("", "accepted", "accept", "true", "yes", "1")
_REJECTED_WORDS = ("rejected", "reject", "false", "no", "0")


def read_synapses(path: PathLike, units: str | None, ids: dict[int, str]) -> Iterator[Table]:
    """Yield batches with `line`, `verdict` (1, or -1 for rejected), and for each side `_key`, `_x`, `_y` and `_z`.

    Positions are whole nanometres. A key is the hash of a neuron's id, and `ids` is filled with the id of each key.
    """
    source = Source.of(path)
    scale = parse_units(units)
    report = Report(source.name)
    partner_reader = PartnerReader(report)
    for rows in read_rows(source, lambda names: Header(names, {}).is_synapses, _WANTED, report):
        header = Header(rows.names, {})
        lengths = LengthReader(rows, header, scale, report, whole_nm=True)
        partners = partner_reader.read(rows, header, words_are_absent=False)
        table = {"line": rows.lines, "verdict": _verdicts(rows)}
        for side, neurons in zip(SIDES, partners, strict=True):
            column = header.column(f"{side}_neuron") or ""
            if "root_id" not in column:
                rows.refuse(neurons.is_null(), column, "is empty", "fill it in, or delete the row")
            encoded = pc.dictionary_encode(neurons, null_encoding="encode")
            names = pc.fill_null(as_text(encoded.dictionary), "0").to_pylist()
            keys = id_keys(names)
            ids.update(zip(keys.tolist(), names, strict=True))
            table[f"{side}_key"] = keys[encoded.indices.to_numpy()]
            for axis, values in zip("xyz", lengths.point(header.synapse_point(side)), strict=True):
                table[f"{side}_{axis}"] = values
        yield table
    warn_once_per_code(report.findings)


def _verdicts(rows: Rows) -> np.ndarray:
    if "verdict" not in rows.names:
        return np.ones(len(rows), np.int32)
    words = rows.text("verdict")
    is_rejected = is_among(words, _REJECTED_WORDS)
    is_accepted = is_among(words, _ACCEPTED_WORDS)
    rows.refuse(~is_accepted & ~is_rejected, "verdict", "is no verdict", "write accepted or rejected")
    return np.where(is_rejected, -1, 1).astype(np.int32)
