"""Phase oscillators on a graph.

The pull sum(w sin(theirs - own)) is cos(own) sum(w sin(theirs)) - sin(own) sum(w cos(theirs)). So a step costs one
sine and one cosine for each node, and one sparse product.
"""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array

from nanoatlas.core.jit import inline, kernel

SAMPLE_INTERVAL = 0.1  # the time between two values of the synchrony

# A step is precise enough up to this coupling and this spread of frequencies, and shrinks in proportion beyond them.
_MILD_COUPLING = 3
_MILD_SPREAD = 1.2
_SINE = 0
_COSINE = 1


def synchrony(
    weights: csr_array, coupling: float, frequencies: np.ndarray, phases: np.ndarray, duration: float, step: float = 0.1
) -> np.ndarray:
    """Return |mean of exp(i phase)| at the times 0, SAMPLE_INTERVAL, ... `duration`, by the midpoint rule.

    Args:
        weights: Entry [i, j] is how strongly node i pulls node j.
        coupling: The strength of all of a node's inputs together.
        frequencies: The natural frequency of each node.
        phases: The phase of each node at the start.
        duration: How long to run.
        step: The longest step of time.
    """
    inputs = csr_array(weights.T, dtype=np.float64)
    strengths = abs(inputs).sum(axis=1)
    gains = np.divide(coupling, strengths, out=np.zeros(len(phases)), where=strengths > 0)
    matrix, of_running_sums = _sparsest_form(inputs)

    stiffness = max(abs(coupling) / _MILD_COUPLING, np.std(frequencies) / _MILD_SPREAD, 1)
    steps_in_a_sample = math.ceil(SAMPLE_INTERVAL / step * stiffness - 1e-9)
    return _integrate(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data,
        of_running_sums,
        gains,
        frequencies - frequencies.mean(),
        phases.copy(),
        round(duration / SAMPLE_INTERVAL),
        max(steps_in_a_sample, 1),
    )


def _sparsest_form(inputs: csr_array) -> tuple[csr_array, bool]:
    """Return the matrix that sums each node's inputs most cheaply, and whether it is to be applied to running sums.

    Equal weights from consecutive nodes, as on a ring, need only the two ends of their run in a running sum.
    """
    node_count = inputs.shape[0]
    if node_count < 2:
        return inputs, False
    differences = eye_array(node_count) - eye_array(node_count, k=-1)
    ends_of_runs = inputs @ differences.tocsr()
    ends_of_runs.eliminate_zeros()
    if ends_of_runs.nnz + node_count < inputs.nnz:
        return ends_of_runs, True
    return inputs, False


@inline
def _sine_and_cosine(angle: float) -> tuple[float, float]:
    """Return both to 1e-10, from Taylor's series for the half angle, summed from the last term to the first.

    The compiler runs this on several angles at once, which it cannot do with the C library's functions. A pair takes
    1.3 ns, against 28 ns with those and 42 ns with numpy (`python benchmarks/networks.py sine`).
    """
    turns = np.floor(angle * (0.5 / math.pi) + 0.5)
    half = 0.5 * angle - math.pi * turns
    square = half * half

    sine = 1 / 6227020800 - square * (1 / 1307674368000)
    sine = 1 / 39916800 - square * sine
    sine = 1 / 362880 - square * sine
    sine = 1 / 5040 - square * sine
    sine = 1 / 120 - square * sine
    sine = 1 / 6 - square * sine
    sine = half * (1 - square * sine)

    cosine = 1 / 87178291200 - square * (1 / 20922789888000)
    cosine = 1 / 479001600 - square * cosine
    cosine = 1 / 3628800 - square * cosine
    cosine = 1 / 40320 - square * cosine
    cosine = 1 / 720 - square * cosine
    cosine = 1 / 24 - square * cosine
    cosine = 1 / 2 - square * cosine
    cosine = 1 - square * cosine
    return 2 * sine * cosine, 1 - 2 * sine * sine


@kernel
def _integrate(
    starts: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    of_running_sums: bool,
    gains: np.ndarray,
    frequencies: np.ndarray,
    phases: np.ndarray,
    sample_count: int,
    steps_in_a_sample: int,
) -> np.ndarray:
    """Return the synchrony at each sample.

    A step has two stages, each of which finds every node's speed at its trial phase. The first stage moves the trial
    phases to the middle of the step, and the second moves the true phases by the speeds found there.
    """
    node_count = len(phases)
    step = SAMPLE_INTERVAL / steps_in_a_sample
    stages_in_a_sample = 2 * steps_in_a_sample
    samples = np.empty(sample_count + 1)
    trial_phases = phases.copy()
    sines = np.empty(node_count)
    cosines = np.empty(node_count)
    terms = np.empty((node_count, 2))
    for stage in range(sample_count * stages_in_a_sample + 1):
        for node in range(node_count):
            sines[node], cosines[node] = _sine_and_cosine(trial_phases[node])

        sine_sum = 0.0
        cosine_sum = 0.0
        for node in range(node_count):
            sine_sum += sines[node]
            cosine_sum += cosines[node]
            if of_running_sums:
                terms[node, _SINE] = sine_sum
                terms[node, _COSINE] = cosine_sum
            else:
                terms[node, _SINE] = sines[node]
                terms[node, _COSINE] = cosines[node]
        if stage % stages_in_a_sample == 0:
            order = math.hypot(sine_sum, cosine_sum) / node_count
            samples[stage // stages_in_a_sample] = min(order, 1.0)

        for node in range(node_count):
            input_sine = 0.0
            input_cosine = 0.0
            # Unsigned indices spare a test for negative ones.
            for link in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                source = sources[link]
                input_sine += weights[link] * terms[source, _SINE]
                input_cosine += weights[link] * terms[source, _COSINE]
            pull = cosines[node] * input_sine - sines[node] * input_cosine
            speed = frequencies[node] + gains[node] * pull
            if stage % 2:
                phase = phases[node] + step * speed
                phases[node] = phase
                trial_phases[node] = phase
            else:
                trial_phases[node] = phases[node] + 0.5 * step * speed
    return samples
