"""Neuron tables whose rows match no neuron, and files that were given twice."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.errors import warn
from nanoatlas.formats.tables.ids import as_text
from nanoatlas.formats.tables.neurons import NeuronTable

_FILE_SUFFIX = r"\.[a-z]{2,4}(\.gz)?$"
_LEADING_ZEROS = r"(^|[^0-9])0+([0-9])"


def check_neuron_table(neuron_table: NeuronTable, is_found: np.ndarray, file_ids: Sequence[str] | pa.Array) -> None:
    """Warn of the rows of neuron tables that match no neuron.

    Two cases are no mistake. A row with a soma makes a neuron of its own. And a catalogue of a whole brain is often
    given with a few of its neurons: most of its rows then match nothing, while every neuron file has its row.

    Args:
        neuron_table: What the tables say.
        is_found: For each of its rows, whether a neuron file or a terminal has that id.
        file_ids: The ids of the neurons that came from files.
    """
    if is_found.all():
        return
    ids = as_text(neuron_table.ids)
    is_arrow = isinstance(file_ids, pa.Array | pa.ChunkedArray)
    files = as_text(file_ids if is_arrow else pa.array(file_ids))
    files_without_row = files.filter(pc.invert(pc.is_in(files, ids.filter(is_found))))
    near_match = _near_match(ids.filter(~is_found), files_without_row)

    is_lost = ~is_found if near_match else ~is_found & ~_is_listed_with_soma(neuron_table, ids)
    is_catalogue = 0 < is_found.sum() < is_lost.sum() and not len(files_without_row)
    if is_catalogue or not is_lost.any():
        return
    example = near_match[0] if near_match else ids[int(is_lost.argmax())].as_py()
    if near_match:
        remedy = f"ids must match exactly, and there is a neuron {near_match[1]!r}"
    elif len(files_without_row):
        remedy = f"ids must match exactly, and the neuron {pc.min(files_without_row).as_py()!r} has no row"
    else:
        remedy = "check that the ids are written alike in all inputs, and are of one version of the data"
    counts = f"{is_lost.sum():,} of {len(ids):,} rows of the neuron table match no neuron"
    warn(f"{_origin(neuron_table, example)}{counts}, such as {example!r}; {remedy}")


def _is_listed_with_soma(neuron_table: NeuronTable, ids: pa.Array) -> np.ndarray:
    """This includes the falsely merged segments in CAVE, whose several somata leave them with none."""
    listed = [as_text(listing.ids.filter(listing.has_soma)) for listing in neuron_table.listings]
    return np.asarray(pc.is_in(ids, pa.chunked_array(listed, pa.string())))


def _near_match(unmatched: pa.Array, files: pa.Array) -> tuple[str, str] | None:
    """Return an id of each kind that differ only in letter case, leading zeros or a file's suffix, if there are any."""
    if not len(files):
        return None
    files = files.take(pc.sort_indices(files))
    file_rows = pc.index_in(_loosely(unmatched), _loosely(files))
    row = pc.index(file_rows.is_valid(), True).as_py()
    if row < 0:
        return None
    return unmatched[row].as_py(), files[file_rows[row].as_py()].as_py()


def _loosely(ids: pa.Array) -> pa.Array:
    without_suffix = pc.replace_substring_regex(pc.utf8_lower(ids), _FILE_SUFFIX, "")
    return pc.replace_substring_regex(without_suffix, _LEADING_ZEROS, r"\1\2")


def _origin(neuron_table: NeuronTable, neuron_id: str) -> str:
    """Return the file and line that list a neuron, as the start of a message."""
    for listing in neuron_table.listings:
        row = pc.index(as_text(listing.ids), neuron_id).as_py()
        if row >= 0:
            return f"{listing.path}:{listing.lines[row]}: "
    return ""


def check_repeated_files(names: Sequence[str], digests: Sequence[str]) -> None:
    """Warn of files that have the same content. `digests` holds a hash of each."""
    first_with_digest: dict[str, str] = {}
    copies = []
    for name, digest in sorted(set(zip(names, digests, strict=True))):
        if digest in first_with_digest:
            copies.append((name, first_with_digest[digest]))
        else:
            first_with_digest[digest] = name
    if copies:
        copy, original = copies[0]
        others = f" (and {len(copies) - 1:,} more like it)" if len(copies) > 1 else ""
        warn(f"{copy}: has the same content as {original}, and both are read; if it is a copy, leave it out{others}")
