"""Sorting integers by their digits.

numpy's vectorised sort is quick on some processors and several times slower on others, such as AMD's with AVX-512.
There it took a fifth of a whole build. benchmarks/primitives.py compares the two.
"""

import numpy as np

from nanoatlas.core.jit import kernel, kernels_are_loaded

_DIGIT_BITS = 11  # the counts of one digit, and a cache line for each, stay in the processor's nearest caches
_FEW_VALUES = 2**13
_MANY_VALUES = 2**18  # from here on, compiled code repays the time that it takes to load


def sort_integers(values: np.ndarray, sorted_bits: int = 0) -> np.ndarray:
    """Return integers in ascending order. The array that is given may be overwritten.

    Args:
        values: One-dimensional.
        sorted_bits: How many of their lowest bits ascend already, as they do where they hold the row number.
    """
    is_worthwhile = len(values) >= (_FEW_VALUES if kernels_are_loaded() else _MANY_VALUES)
    if not is_worthwhile or values.dtype.kind != "i":
        values.sort()
        return values
    lowest = int(values.min()) >> sorted_bits << sorted_bits
    unsorted_bits = (int(values.max()) - lowest).bit_length() - sorted_bits
    if unsorted_bits <= 0:
        return values
    passes = -(-unsorted_bits // _DIGIT_BITS)
    digit_bits = -(-unsorted_bits // passes)

    words = np.require(values, np.int64, ["C_CONTIGUOUS", "WRITEABLE"])
    spare = np.empty_like(words)
    for shift in range(sorted_bits, sorted_bits + unsorted_bits, digit_bits):
        _sort_by_digit(words, spare, lowest, shift, np.zeros(1 << digit_bits, np.int64))
        words, spare = spare, words
    return words.astype(values.dtype, copy=False)


@kernel
def _sort_by_digit(words: np.ndarray, out: np.ndarray, lowest: int, shift: int, places: np.ndarray) -> None:
    """Count the words with each value of one digit, and so find where each value starts. Then deal the words out."""
    mask = np.uint64(len(places) - 1)
    for word in words:
        places[np.uint64(word - lowest) >> np.uint64(shift) & mask] += 1
    start = 0
    for value in range(len(places)):
        count = places[value]
        places[value] = start
        start += count
    for word in words:
        digit = np.uint64(word - lowest) >> np.uint64(shift) & mask
        out[np.uint64(places[digit])] = word
        places[digit] += 1
