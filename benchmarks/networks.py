"""The dynamics of nanoatlas.networks on synthetic graphs, on one core.

python benchmarks/networks.py [NODES]     oscillators against dense odeint; spiking cells; growth to the plateau
python benchmarks/networks.py full        the co-evolving network at the paper's size
"""

import sys

import numpy as np
from measure import machine, timed
from scipy.integrate import odeint

from nanoatlas.networks import generate, simulate
from nanoatlas.networks.dynamics import kuramoto
from nanoatlas.networks.papers.yang import growth_curve

COUPLING = 3.0
DURATION = 40  # a fifth of the paper's, which would take the dense baseline minutes


def oscillators(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.normal(size=nodes), rng.uniform(0, 2 * np.pi, nodes)


def against_odeint(nodes: int) -> None:
    """The usual dense form takes a sine for each pair. The second baseline takes one for each node."""
    weights, (own, start) = generate("ring", {"nodes": nodes, "h": 24, "u": 0.36}).weights, oscillators(nodes)
    matrix = weights.toarray() / weights.sum(axis=1)[:, None] * COUPLING
    ours, curve = timed(lambda: kuramoto.synchrony(weights, COUPLING, own, start, DURATION), 3)
    print(f"Kuramoto, {nodes:,} nodes, {weights.nnz:,} links: {ours:.3f} s, synchrony {curve[-200:].mean():.4f}")
    times = np.linspace(0, DURATION, len(curve))

    def jacobian(x: np.ndarray, _: float) -> np.ndarray:
        """Spares odeint a call for each node, should it find the problem stiff."""
        slopes = matrix * (np.outer(np.cos(x), np.cos(x)) + np.outer(np.sin(x), np.sin(x)))
        return slopes - np.diag(slopes.sum(axis=1))

    baselines = {
        "dense odeint": lambda x, _: own + (matrix * np.sin(x - x[:, None])).sum(axis=1),
        "dense odeint, by products": lambda x, _: (
            own + np.cos(x) * (matrix @ np.sin(x)) - np.sin(x) * (matrix @ np.cos(x))
        ),
    }
    for name, speeds in baselines.items():
        theirs, phases = timed(lambda speeds=speeds: odeint(speeds, start, times, Dfun=jacobian, rtol=1e-6, atol=1e-6))
        synchrony = np.abs(np.exp(1j * phases[-200:]).mean(axis=1)).mean()
        assert abs(synchrony - curve[-200:].mean()) < 0.01
        print(f"  {name}: {theirs:.1f} s, {theirs / ours:.0f} times as long, synchrony {synchrony:.4f}")


def cost_by_links(nodes: int) -> None:
    for size, degree in ((nodes, 25), (nodes, 100), (4 * nodes, 25), (4 * nodes, 100), (16 * nodes, 100)):
        weights, state = generate("small-world", {"nodes": size, "degree": degree, "phi": 1}).weights, oscillators(size)
        seconds, _ = timed(lambda weights=weights, state=state: kuramoto.synchrony(weights, COUPLING, *state, 50))
        each = seconds / weights.nnz / 500 * 1e9
        print(f"  random, {size:,} nodes, {weights.nnz:,} links, 500 steps: {seconds:.2f} s, {each:.1f} ns a link-step")


def spiking(duration: float) -> tuple[float, dict]:
    settings = {"percent": 30, "duration": duration}
    return timed(lambda: simulate("spiking", model="motor-cortex", stimulate="L2/3", settings=settings).summary)


def growth(nodes: int, steps: int) -> None:
    seconds, (curve, _) = timed(lambda: growth_curve(nodes, steps, 0))
    late = curve[curve["step"] >= 4 * nodes].mean()
    print(
        f"Co-evolving, {nodes:,} nodes, {steps:,} steps: {seconds:.1f} s; {late['excitatory']:.2f} excitatory and "
        f"{late['inhibitory']:.2f} inhibitory links a node, branching {late['branching']:.2f}"
    )


if __name__ == "__main__":
    print(machine())
    growth_curve(10, 1, 0)  # compile, or load from the cache
    if sys.argv[1:] == ["full"]:
        growth(4900, 70_000)
        sys.exit()
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    against_odeint(count)
    cost_by_links(count)
    spiking(10)
    seconds, found = spiking(1000)
    print(
        f"Motor cortex, wired and run for 1 s: {seconds:.2f} s, {found['spikes']:,} spikes, {found['rhythm_hz']:.0f} Hz"
    )
    growth(count, 5 * count)
