"""Phase oscillators on a graph.

The pull sum(w sin(theirs - own)) is cos(own) sum(w sin(theirs)) - sin(own) sum(w cos(theirs)). So a step costs one
sine and cosine for each node, and one sparse product.
"""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array

from nanoatlas.core.jit import inline, kernel

SAMPLE = 0.1  # time between two values of the synchrony


def synchrony(
    weights: csr_array, coupling: float, frequencies: np.ndarray, phases: np.ndarray, duration: float, step: float = 0.1
) -> np.ndarray:
    """|mean of exp(i phase)| at the times 0, SAMPLE, ... `duration`, by the midpoint rule. weights[i, j] is i onto j.

    The step shrinks where the coupling passes 3, or the frequencies spread by more than 1.
    """
    inputs = csr_array(weights.T, dtype=np.float64)
    strengths = abs(inputs).sum(axis=1)
    gains = np.divide(coupling, strengths, out=np.zeros(len(phases)), where=strengths > 0)
    # Equal weights from consecutive nodes, as on a ring, need only the two ends of their run in a running sum.
    ends = inputs @ (eye_array(len(phases)) - eye_array(len(phases), k=-1)).tocsr() if len(phases) > 1 else inputs
    ends.eliminate_zeros()
    running = ends.nnz + len(phases) < inputs.nnz
    matrix = ends if running else inputs
    substeps = math.ceil(SAMPLE / step * max(abs(coupling) / 3, np.std(frequencies) / 1.2, 1) - 1e-9)
    arrays = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
    centred = frequencies - frequencies.mean()
    return _integrate(*arrays, running, gains, centred, phases.copy(), round(duration / SAMPLE), max(substeps, 1))


@inline
def _sin_cos(angle: float) -> tuple[float, float]:
    """To 1e-10, by series for the half angle. Unlike the library's functions, these run as vectors."""
    x = 0.5 * angle - math.pi * np.floor(angle * (0.5 / math.pi) + 0.5)
    y = x * x
    sin = 1 / 362880 - y * (1 / 39916800 - y * (1 / 6227020800 - y * (1 / 1307674368000)))
    sin = x * (1 - y * (1 / 6 - y * (1 / 120 - y * (1 / 5040 - y * sin))))
    cos = 1 / 40320 - y * (1 / 3628800 - y * (1 / 479001600 - y * (1 / 87178291200 - y * (1 / 20922789888000))))
    cos = 1 - y * (1 / 2 - y * (1 / 24 - y * (1 / 720 - y * cos)))
    return 2 * sin * cos, 1 - 2 * sin * sin


@kernel
def _integrate(
    starts: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    running: bool,
    gains: np.ndarray,
    frequencies: np.ndarray,
    phases: np.ndarray,
    samples: int,
    substeps: int,
) -> np.ndarray:
    nodes, step, found = len(phases), SAMPLE / substeps, np.empty(samples + 1)
    sines, cosines, sums, trial = np.empty(nodes), np.empty(nodes), np.empty((nodes, 2)), phases.copy()
    for stage in range(2 * samples * substeps + 1):
        for node in range(nodes):
            sines[node], cosines[node] = _sin_cos(trial[node])
        sine = cosine = 0.0
        for node in range(nodes):
            sine, cosine = sine + sines[node], cosine + cosines[node]
            sums[node, 0], sums[node, 1] = (sine, cosine) if running else (sines[node], cosines[node])
        if stage % (2 * substeps) == 0:
            found[stage // (2 * substeps)] = min(math.hypot(sine, cosine) / nodes, 1.0)
        for node in range(nodes):
            sine = cosine = 0.0
            for link in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                sine += weights[link] * sums[sources[link], 0]
                cosine += weights[link] * sums[sources[link], 1]
            speed = frequencies[node] + gains[node] * (cosines[node] * sine - sines[node] * cosine)
            if stage % 2:
                phases[node] = trial[node] = phases[node] + step * speed
            else:
                trial[node] = phases[node] + 0.5 * step * speed
    return found
