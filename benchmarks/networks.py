"""The dynamics of nanoatlas.networks on synthetic graphs, on one core.

python benchmarks/networks.py [NODES]     oscillators beside SciPy; spiking cells; growth to the plateau (1,000 nodes)
python benchmarks/networks.py sine        the oscillators' sine and cosine beside the C library's
python benchmarks/networks.py full        the co-evolving network at the paper's size, which takes many minutes

Whatever is compared runs once to warm up, and then REPEATS times, of which the quickest counts.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import machine, timed
from scipy.sparse import csr_array

from nanoatlas.core.jit import kernel
from nanoatlas.networks import generate, simulate
from nanoatlas.networks.dynamics import kuramoto
from nanoatlas.networks.dynamics.kuramoto import _sine_and_cosine
from nanoatlas.networks.papers.yang import growth_curve

REPEATS = 3
COUPLING = 3.0
DURATION = 50
STEP = 0.1
STEPS = round(DURATION / STEP)


def best_of_repeats(call: Callable[[], Any]) -> tuple[float, Any]:
    call()
    return timed(call, REPEATS)


def synchrony_by_scipy(weights: csr_array, frequencies: np.ndarray, phases: np.ndarray, form: str) -> np.ndarray:
    """Run the same method in scipy.sparse: the midpoint rule, with sparse products of sines and of cosines.

    `form` is one of the three ways to write those products, of which the quickest differs from graph to graph.
    """
    inputs = csr_array(weights.T, dtype=np.float64)
    gains = COUPLING / np.maximum(inputs.sum(axis=1), 1)
    if form == "complex":
        inputs = inputs.astype(np.complex128)

    def speeds_and_synchrony(at: np.ndarray) -> tuple[np.ndarray, float]:
        sines = np.sin(at)
        cosines = np.cos(at)
        if form == "complex":
            sums = inputs @ (cosines + 1j * sines)
            input_sines = sums.imag
            input_cosines = sums.real
        elif form == "two columns":
            input_sines, input_cosines = (inputs @ np.column_stack([sines, cosines])).T
        else:
            input_sines = inputs @ sines
            input_cosines = inputs @ cosines
        pull = cosines * input_sines - sines * input_cosines
        return frequencies + gains * pull, math.hypot(sines.sum(), cosines.sum()) / len(at)

    curve = np.empty(STEPS + 1)
    for step in range(STEPS + 1):
        speeds, curve[step] = speeds_and_synchrony(phases)
        middle_speeds, _ = speeds_and_synchrony(phases + STEP / 2 * speeds)
        phases = phases + STEP * middle_speeds
    return curve


def compare_oscillators(label: str, weights: csr_array) -> None:
    rng = np.random.default_rng(0)
    node_count = weights.shape[0]
    frequencies = rng.normal(size=node_count)
    phases = rng.uniform(0, 2 * np.pi, node_count)
    ours, curve = best_of_repeats(partial(kuramoto.synchrony, weights, COUPLING, frequencies, phases, DURATION, STEP))

    seconds_by_form = {}
    for form in ("two products", "two columns", "complex"):
        seconds, their_curve = best_of_repeats(partial(synchrony_by_scipy, weights, frequencies, phases, form))
        assert np.abs(their_curve - curve).max() < 0.01
        seconds_by_form[form] = seconds
    best_form = min(seconds_by_form, key=seconds_by_form.get)
    theirs = seconds_by_form[best_form]
    print(f"Kuramoto, {label}, {node_count:,} nodes, {weights.nnz:,} links, {STEPS} steps: {ours:.3f} s")
    print(f"  the same method in scipy.sparse ({best_form}): {theirs:.3f} s, {theirs / ours:.1f} times as long")


def oscillators(nodes: int) -> None:
    """The ring favours us, as equal weights from consecutive nodes are summed at once. A random graph does not."""
    compare_oscillators("ring", generate("ring", {"nodes": nodes, "h": 24, "u": 0.36}).weights)
    for size, degree in ((nodes, 25), (4 * nodes, 100)):
        random = generate("small-world", {"nodes": size, "degree": degree, "phi": 1})
        compare_oscillators("random", random.weights)


@kernel
def by_series(angles: np.ndarray, sines: np.ndarray, cosines: np.ndarray) -> None:
    for row in range(len(angles)):
        sines[row], cosines[row] = _sine_and_cosine(angles[row])


@kernel
def by_c_library(angles: np.ndarray, sines: np.ndarray, cosines: np.ndarray) -> None:
    for row in range(len(angles)):
        sines[row] = math.sin(angles[row])
        cosines[row] = math.cos(angles[row])


def by_numpy(angles: np.ndarray, sines: np.ndarray, cosines: np.ndarray) -> None:
    np.sin(angles, out=sines)
    np.cos(angles, out=cosines)


def sine() -> None:
    angles = np.random.default_rng(0).uniform(-100, 100, 100_000)
    sines = np.empty_like(angles)
    cosines = np.empty_like(angles)
    for method in (by_series, by_c_library, by_numpy):
        seconds, _ = best_of_repeats(partial(method, angles, sines, cosines))
        error = np.abs(sines - np.sin(angles)).max()
        print(f"Sine and cosine {method.__name__}: {seconds / len(angles) * 1e9:.1f} ns, to {error:.0e}")


def spiking() -> None:
    settings = {"percent": 30, "duration": 1000}
    run = partial(simulate, "spiking", model="motor-cortex", stimulate="L2/3", settings=settings)
    seconds, outcome = best_of_repeats(run)
    spikes = outcome.summary["spikes"]
    rhythm = outcome.summary["rhythm_hz"]
    print(f"Motor cortex, wired and run for 1 s: {seconds:.2f} s, {spikes:,} spikes, {rhythm:.0f} Hz")


def growth(nodes: int, steps: int) -> None:
    growth_curve(10, 1, 0)  # compile, or load from the cache
    seconds, (curve, _) = timed(partial(growth_curve, nodes, steps, 0))
    plateau = curve[curve["step"] >= 4 * nodes].mean()
    print(
        f"Co-evolving, {nodes:,} nodes, {steps:,} steps: {seconds:.1f} s; {plateau['excitatory']:.2f} excitatory and "
        f"{plateau['inhibitory']:.2f} inhibitory links a node, branching {plateau['branching']:.2f}"
    )


def main(choice: str = "1000") -> None:
    print(machine())
    if choice == "full":
        growth(4900, 70_000)
    elif choice == "sine":
        sine()
    else:
        nodes = int(choice)
        oscillators(nodes)
        spiking()
        growth(nodes, 5 * nodes)


if __name__ == "__main__":
    main(*sys.argv[1:])
