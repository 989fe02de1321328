"""Connector ids in the store's terminal tables. Terminals that share one are partners."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanoatlas.core.columns import Table, size
from nanoatlas.core.ids import NUMBER_LIMIT, TEXT, id_codes, id_text, mix, narrowest_ids
from nanoatlas.store.known_pairs import has_partner, partner_keys, partner_positions
from nanoatlas.store.words import from_words, to_words

CONNECTOR = "connector"


def encode_connectors(ids: pa.Array) -> Table:
    """Return connector ids as columns. A null stands for none."""
    is_known = np.asarray(ids.is_valid())
    codes = id_codes(narrowest_ids(ids.drop_null()))
    column = np.zeros(len(ids), np.int64)
    column[is_known] = codes + (codes >= 0)
    if (column >= 0).all():
        return {CONNECTOR: column}
    return {CONNECTOR: column} | to_words(CONNECTOR, pc.if_else(column < 0, id_text(ids), None))


def has_connector(terminals: Table) -> np.ndarray:
    """Mark the terminals that have a connector id."""
    if CONNECTOR not in terminals:
        return np.zeros(size(terminals), bool)
    return terminals[CONNECTOR] != 0


def made_up_connectors(terminals: Table, keys: np.ndarray) -> np.ndarray:
    """Return a `connector` column that joins the same terminals as their known partners do.

    A synapse table names partners without a connector, and a neuron's file can hold them only by one.

    Args:
        terminals: Of both kinds, with the column `pre`.
        keys: The key of each one's neuron.
    """
    is_pre = terminals["pre"]
    column = _connector_at(keys, terminals) * (is_pre & (terminals["duplicate_rank"] == 0))
    is_paired_post = has_partner(terminals) & ~is_pre
    if not is_paired_post.any():
        return column
    return np.where(is_paired_post, _connector_at(partner_keys(terminals), partner_positions(terminals)), column)


def _connector_at(keys: np.ndarray, positions: Table) -> np.ndarray:
    hashes = mix(keys, positions["x"], positions["y"], positions["z"])
    return (hashes % np.uint64(NUMBER_LIMIT)).astype(np.int64) + 1


def decode_connectors(terminals: Table) -> np.ndarray | None:
    """Return the connector ids as `Terminals` holds them."""
    if not has_connector(terminals).any():
        return None
    column = terminals[CONNECTOR].astype(np.int64)
    if (column >= 0).all():
        return column - 1
    ids = np.where(column > 0, (column - 1).astype(TEXT), "")
    ids[column < 0] = from_words(CONNECTOR, terminals, pa.string()).filter(column < 0).to_pylist()
    return ids
