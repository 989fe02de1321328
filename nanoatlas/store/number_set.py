"""A set of neuron numbers that takes one bit for each neuron of the store."""

from functools import cached_property

import numpy as np

_FEW = 4  # up to here, comparing with each member is the quickest


class NumberSet:
    """Says which numbers are members, and the place of each among the members, without a search."""

    def __init__(self, members: np.ndarray, limit: int) -> None:
        """`members` are distinct and ascending, and every number that is asked about is below `limit`."""
        self._members = members
        self._limit = limit

    def contains(self, numbers: np.ndarray) -> np.ndarray:
        """Mark the numbers that are members."""
        if len(self._members) == self._limit:
            return np.ones(len(numbers), bool)
        if len(self._members) <= _FEW:
            found = np.zeros(len(numbers), bool)
            for member in self._members.tolist():
                found |= numbers == member
            return found
        bits = self._bytes.take(numbers >> 3) >> (numbers & 7).astype(np.uint8)
        return (bits & 1).view(bool)

    def places(self, members: np.ndarray) -> np.ndarray:
        """Return the place of each of these members among all."""
        if len(self._members) == self._limit:
            return members
        word = members >> 6
        lower_bits = (np.uint64(1) << (members & 63).astype(np.uint64)) - np.uint64(1)
        return self._members_before.take(word) + np.bitwise_count(self._words.take(word) & lower_bits)

    @cached_property
    def _bytes(self) -> np.ndarray:
        packed = np.zeros((self._limit // 64 + 1) * 8, np.uint8)
        bits = np.uint8(1) << (self._members & 7).astype(np.uint8)
        np.add.at(packed, self._members >> 3, bits)
        return packed

    @property
    def _words(self) -> np.ndarray:
        return self._bytes.view("<u8")

    @cached_property
    def _members_before(self) -> np.ndarray:
        counts = np.bitwise_count(self._words)
        return np.cumsum(counts, dtype=np.int32) - counts
