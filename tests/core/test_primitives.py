"""Our own sort, lookup and hash, against numpy and hashlib."""

from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pytest

from nanoatlas.core import radix
from nanoatlas.core.columns import distinct, order_by
from nanoatlas.core.ids import id_keys
from nanoatlas.core.lookup import count_not_above, find_rows
from nanoatlas.store.number_set import NumberSet


@pytest.fixture(autouse=True)
def always_compiled(monkeypatch):
    monkeypatch.setattr(radix, "_FEW_VALUES", 1)
    monkeypatch.setattr(radix, "_MANY_VALUES", 1)


@pytest.mark.parametrize(("dtype", "bits"), [(np.int8, 7), (np.int32, 31), (np.int64, 2), (np.int64, 63)])
def test_sorting_equals_numpy(dtype, bits):
    keys = np.random.default_rng(bits).integers(-(2**bits), 2**bits, (3, 3000), dtype)
    keys[0, ::2] = keys[0, 1::2]
    assert np.array_equal(radix.sort_integers(keys[0].copy()), np.sort(keys[0]))
    assert np.array_equal(distinct(keys[0]), np.unique(keys[0]))
    assert np.array_equal(order_by(*keys), np.lexsort(keys[::-1]))
    assert np.array_equal(order_by(keys[0]), np.argsort(keys[0], kind="stable"))


def test_lookups_equal_a_search():
    rng = np.random.default_rng(0)
    keys = np.unique(rng.integers(-(10**5), 10**5, 5000))
    wanted = rng.integers(-(10**5), 10**5, 70_000)
    rows, has_repeats = find_rows(keys, wanted)
    assert np.array_equal(rows, np.where(np.isin(wanted, keys), keys.searchsorted(wanted), -1)) and not has_repeats
    assert np.array_equal(count_not_above(keys, wanted), keys.searchsorted(wanted, "right"))


def test_a_number_set_equals_a_search():
    members = np.unique(np.random.default_rng(0).integers(0, 1000, 300)).astype(np.int32)
    numbers = NumberSet(members, 1000)
    assert np.array_equal(np.flatnonzero(numbers.contains(np.arange(1000))), members)
    assert np.array_equal(numbers.places(members), np.arange(len(members)))


def test_the_keys_of_many_ids_are_blake2b():
    ids = [f"{number}{'é' * (number % 62)}" for number in range(2**15 + 3)]
    expected = [int.from_bytes(blake2b(id.encode(), digest_size=8).digest(), "big") >> 1 for id in ids]
    assert id_keys(pa.array(ids)).tolist() == expected
