"""Likely errors, ranked, for a proofreader to look at. suspects.py finds each kind."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from nanoatlas.core.columns import Table, blank, concat, size, take
from nanoatlas.core.errors import UsageError
from nanoatlas.core.ids import hex_ids
from nanoatlas.core.output import PathLike
from nanoatlas.core.units import Length, length
from nanoatlas.proofreading import suspects
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store.catalogue import Catalogue

if TYPE_CHECKING:
    from pandas import DataFrame

KINDS = ("synapse", "terminal", "fragment")

_WIDEST_GAP_NM = 20_000


def review(
    store: Store | PathLike, svoi: SVOI | None = None, *, kinds: Sequence[str] = KINDS, top: int = 20, gap: Length = 1
) -> "DataFrame":
    """List the likeliest errors of a store, for a proofreader to look at.

    Args:
        store: A store, open or as a path.
        svoi: Where to look. By default that is everywhere.
        kinds: What to list: "synapse" for doubtful synapses, "terminal" for terminals without a partner, and
            "fragment" for pieces of cable without a soma that end near other cable.
        top: How many of each kind.
        gap: How near to other cable a piece must end, in micrometres or as text with a unit.

    Returns:
        A row for each, by falling `score`, with its `kind`, its `neuron`, the `other` neuron involved, its `x`, `y`
        and `z`, the `distance` to the other in micrometres, and for a synapse its `synapse_id`.

    Raises:
        UsageError: If a kind is unknown, `top` is below 1, or the gap is not from 1 nm to 20 um.
        InputError: If the store cannot be read.

    Examples:
        >>> doubtful = nanoatlas.review("nanoatlas-demo/demo.zarr", kinds=["synapse"], top=3)
        >>> list(doubtful["kind"].unique())
        ['doubtful synapse']
    """
    opened = store if isinstance(store, Store) else open(store)
    return review_table(opened, svoi, kinds, top, gap).to_pandas()


def review_table(store: Store, svoi: SVOI | None, kinds: Sequence[str], top: int, gap: Length) -> pa.Table:
    """Return what `review` does, as an Arrow table."""
    wanted = {kinds} if isinstance(kinds, str) else set(kinds)
    gap_nm = round(length(gap) * 1000)
    if not wanted <= set(KINDS) or top < 1 or not 0 < gap_nm <= _WIDEST_GAP_NM:
        raise UsageError(f"the kinds are {', '.join(KINDS)}; --top is 1 or more; and --gap is from 1nm to 20um")

    snapshot = snapshot_of(store)
    probe = snapshot.macro.probe(svoi)
    lists = [blank(*suspects.COLUMNS)]
    if "synapse" in wanted:
        lists.append(_best(suspects.doubtful_synapses(snapshot, probe), top))
    if "terminal" in wanted:
        lists.append(_best(suspects.unpaired_terminals(snapshot, probe), top))
    if "fragment" in wanted:
        lists.append(_best(suspects.loose_pieces(snapshot, probe, gap_nm), top))
    return _for_users(snapshot.catalogue, _ranked(concat(lists)))


def _best(batches: Iterable[Table], top: int) -> Table:
    best = blank(*suspects.COLUMNS)
    for batch in batches:
        least_score = best["score"][-1] if size(best) == top else 0
        rivals = take(batch, batch["score"] >= least_score)
        best = take(_ranked(concat([best, rivals])), slice(top))
    return best


def _ranked(rows: Table) -> Table:
    order = np.lexsort((rows["z"], rows["y"], rows["x"], rows["kind"], -rows["score"]))
    return take(rows, order)


def _for_users(catalogue: Catalogue, rows: Table) -> pa.Table:
    is_alone = rows["other"] == suspects.NO_OTHER
    others = np.where(is_alone, rows["neuron"], rows["other"])
    synapse_ids = hex_ids("s", rows["synapse"])
    columns = {
        "kind": pa.array(suspects.KIND_NAMES).take(rows["kind"]),
        "score": rows["score"].round(3).astype(float),
        "neuron": catalogue.ids_of(rows["neuron"]),
        "other": _with_nulls(catalogue.ids_of(others), is_alone),
        "x": rows["x"] / 1000,
        "y": rows["y"] / 1000,
        "z": rows["z"] / 1000,
        "distance": pa.array(np.rint(rows["distance"]) / 1000, mask=is_alone),
        "synapse_id": _with_nulls(synapse_ids, rows["kind"] != suspects.DOUBTFUL_SYNAPSE),
    }
    return pa.table(columns)


def _with_nulls(values: pa.Array, is_null: np.ndarray) -> pa.Array:
    return values.take(pa.array(np.arange(len(values)), mask=is_null))
