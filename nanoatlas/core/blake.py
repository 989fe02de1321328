"""BLAKE2b (RFC 7693) of millions of short texts.

A call of hashlib for each would hold the interpreter lock, and take most of a build. Tests compare the two.
"""

import numpy as np

from nanoatlas.core.jit import inline, kernel

BLOCK_BYTES = 128
_LANES = 64  # texts that are hashed side by side, as vectors
_ROUNDS = 12
_PARAMETERS = 0x01010008  # no key, and a digest of 8 bytes
_INITIAL = np.array(
    [
        *(0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1),
        *(0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179),
    ],
    np.uint64,
)
_SCHEDULES = (
    *("0123456789abcdef", "ea489fd61c02b753", "b8c052fdae367194", "7931dcbe265a40f8", "905724afe1bc683d"),
    *("2c6a0b834d75fe19", "c51fed4a0763928b", "db7ec13950f4862a", "6fe9b308c2d714a5", "a2847615fb9e3cd0"),
)
_STATE_WORDS = ("048c", "159d", "26ae", "37bf", "05af", "16bc", "278d", "349e")


def _mixing_steps() -> np.ndarray:
    """Return the four words of the state, and the two of the text, that each step mixes."""
    steps = []
    for turn in range(_ROUNDS):
        schedule = _SCHEDULES[turn % len(_SCHEDULES)]
        for step, state_words in enumerate(_STATE_WORDS):
            digits = state_words + schedule[2 * step : 2 * step + 2]
            steps.append([int(digit, 16) for digit in digits])
    return np.array(steps)


def short_digests(data: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the 8-byte digest of each text of at most BLOCK_BYTES, as a big-endian number.

    Args:
        data: The bytes of all texts, end to end.
        offsets: Where each text starts, and where the last one ends.
    """
    start = np.concatenate([_INITIAL, _INITIAL])
    start[0] ^= np.uint64(_PARAMETERS)
    start[14] = ~start[14]  # this is the last block
    return _digests(data, offsets, start, _mixing_steps()).byteswap()


@inline
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word >> np.uint64(bits)) | (word << np.uint64(64 - bits))


@kernel
def _digests(data: np.ndarray, offsets: np.ndarray, start: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Compress one block for each text. The innermost loop runs over texts, so that the compiler makes vectors."""
    count = len(offsets) - 1
    digests = np.empty(count, np.uint64)
    state = np.empty((16, _LANES), np.uint64)
    text = np.empty((16, _LANES), np.uint64)
    for first in range(0, count, _LANES):
        lanes = min(_LANES, count - first)
        for word in range(16):
            for lane in range(_LANES):
                state[word, lane] = start[word]
                text[word, lane] = 0
        for lane in range(lanes):
            offset = np.uint64(offsets[first + lane])
            length = np.uint64(offsets[first + lane + 1]) - offset
            state[12, lane] ^= length
            for byte in range(length):
                place = np.uint64(byte)
                shift = np.uint64(8) * (place & np.uint64(7))
                text[place >> np.uint64(3), lane] |= np.uint64(data[offset + place]) << shift
        for step in steps:
            _mix(state[step[0]], state[step[1]], state[step[2]], state[step[3]], text[step[4]], text[step[5]])
        for lane in range(lanes):
            digests[first + lane] = start[0] ^ state[0, lane] ^ state[8, lane]
    return digests


@inline
def _mix(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """The function G of the RFC, with its names."""
    for lane in range(len(a)):
        new_a = a[lane] + b[lane] + x[lane]
        new_d = _rotate(d[lane] ^ new_a, 32)
        new_c = c[lane] + new_d
        new_b = _rotate(b[lane] ^ new_c, 24)
        new_a += new_b + y[lane]
        new_d = _rotate(new_d ^ new_a, 16)
        new_c += new_d
        a[lane] = new_a
        b[lane] = _rotate(new_b ^ new_c, 63)
        c[lane] = new_c
        d[lane] = new_d
