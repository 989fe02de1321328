"""Each kernel against the plainest implementation of its definition."""

import heapq
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from nanoatlas.analysis.graph.model import Graph
from nanoatlas.networks import generate, simulate
from nanoatlas.networks.dynamics import bak_sneppen, kuramoto, power_law, spiking, spiking_inputs
from nanoatlas.networks.dynamics import cell_models as cells
from nanoatlas.networks.dynamics.trials import spiking_network
from nanoatlas.networks.network import as_network


@pytest.mark.parametrize("coupling", [3, 30])
@pytest.mark.parametrize("kind", ["ring", "signed", "empty"])
def test_oscillators_follow_a_dense_solver(kind, coupling):
    rng = np.random.default_rng(0)
    matrix = {
        "ring": generate("ring", {"nodes": 40, "h": 16, "u": 0.05}).weights.toarray(),
        "signed": rng.choice([0, 0, 0, 0, 0, 1, 5, -2], (40, 40)) * (1 - np.eye(40)) * (np.arange(40) > 2),
        "empty": np.zeros((40, 40)),
    }[kind]
    own, start, gains = rng.normal(size=40), rng.uniform(0, 7, 40), coupling / np.abs(matrix).sum(axis=0).clip(1)

    def speeds(_, phases):
        return own + gains * (matrix * np.sin(phases[:, None] - phases)).sum(axis=0)

    phases = solve_ivp(speeds, (0, 2), start, t_eval=np.linspace(0, 2, 21), rtol=1e-9, atol=1e-9).y
    expected = np.abs(np.exp(1j * phases).mean(axis=0))
    for step, within in ((0.1, 0.01), (0.002, 1e-5)):
        assert kuramoto.synchrony(csr_array(matrix), coupling, own, start, 2, step) == pytest.approx(
            expected, abs=within
        )


@pytest.mark.parametrize("refractory", [0, 1, 5])
def test_firing_takes_the_lowest_barrier_that_is_not_refractory(refractory):
    network, rng, expected = generate("fuzzy", {"nodes": 37, "degree": 2}), np.random.default_rng(3), []
    barriers, matrix = rng.random(37), network.weights.toarray()
    for _ in range(1500):
        resting = [node for node, _ in expected[max(len(expected) - refractory, 0) :]]
        node = min(set(range(37)) - set(resting), key=barriers.__getitem__)
        expected.append((node, barriers[node]))
        for each in (node, *np.flatnonzero(matrix[node])):
            barriers[each] = rng.random()
    fired, lowest = bak_sneppen.fire(network.links, 1500, refractory, np.random.default_rng(3))
    assert list(zip(fired, lowest, strict=True)) == expected


def test_return_times_and_avalanches_of_a_short_record():
    fired = np.array([0, 1, 0, 2, 1, 0])
    assert bak_sneppen.first_returns(fired).tolist() == [0, 0, 1, 2]
    assert bak_sneppen.all_returns(fired, 7).tolist() == [0, 0, 1, 2, 0, 1, 0, 0]
    assert bak_sneppen.avalanche_sizes(np.array([9, 1, 2, 8, 7, 3]), 0.5).tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("exponent", [1.5, 2.4])
def test_the_likeliest_exponent_is_the_planted_one(exponent):
    values = np.random.default_rng(0).zipf(exponent, 100_000)
    histogram = np.bincount(values[values < 1000])
    found = power_law.most_likely(histogram, 2, 100)
    assert abs(found.exponent - exponent) < 3 * found.error < 0.05 and found.distance < 0.01
    assert power_law.least_squares(histogram, 2, 100) == pytest.approx(exponent, abs=0.1)
    assert math.isnan(power_law.most_likely(np.array([0, 9]), 1, 10).exponent)


def test_single_inputs_to_a_resting_cell():
    def after(kind, *weights):
        count, state = len(weights), spiking_inputs.resting_state(1)
        links = np.zeros(count, np.uint32), np.array(weights), np.full(count, kind, np.int8)
        times, _ = spiking_inputs.deliver(
            np.zeros(count), np.arange(count, dtype=np.uint32), *links, cells.parameters(np.array([0])), state
        )
        return [*state[0, :5], len(times)]

    assert after(cells.EXCITATORY, 2.88) == pytest.approx([2.88, 0.01099, 0, 0, 0, 0], abs=1e-5)
    assert after(cells.STIMULUS, 30.0) == [30, 0, 0, 0, -1, 1]
    assert after(cells.SOMATIC, 11.4545, 11.4545) == pytest.approx([0, 0, -14.162, 0, 0, 0], abs=1e-3)


def spikes_by_heap(network, classes, stimulated, duration):
    kinds, links = [list(cells.CLASSES.values())[number] for number in classes], {}
    for pre, *link in zip(network.pre, network.delays, network.post, network.weights.data, strict=True):
        links.setdefault(pre, []).append(link)
    heap, found = [(0.0, cell, 30.0, cells.STIMULUS) for cell in stimulated], []
    offsets, last, fired = np.zeros((len(kinds), 5)), np.zeros(len(kinds)), np.full(len(kinds), -np.inf)
    while heap and heap[0][0] < duration:
        time, cell, weight, kind = heapq.heappop(heap)
        own, x = kinds[cell], offsets[cell]
        x *= np.exp(-(time - last[cell]) / np.array([20, 300, 10, 20, own.hyperpolarisation_decay]))
        u, last[cell] = min(max(x.sum(), own.rest), -own.rest), time
        if kind in (cells.EXCITATORY, cells.STIMULUS):
            x[0] = max(x[0] + weight * (1 - u / 65), 0)
        if kind == cells.EXCITATORY and x[1] < 90:
            x[1] += 0.1 * weight * (1 - u / 90) / (1 + 1.6 / 3.57 * math.exp(-0.062 * (own.rest + u)))
        if kind in (cells.SOMATIC, cells.DENDRITIC) and x[kind + 1] > -15:
            x[kind + 1] = min(x[kind + 1] - weight * (1 + u / 15), 0)
        since, voltage = time - fired[cell] - own.refractory, min(max(own.rest + x.sum(), -90), 0)
        raised = own.threshold + own.threshold_rise * (own.block - own.threshold) * math.exp(
            -since / own.threshold_decay
        )
        if since >= 0 and raised < voltage <= own.block:
            found.append((time, cell))
            x[4], fired[cell] = x[4] - own.hyperpolarisation, time
            for delay, target, strength in links.get(cell, ()):
                heapq.heappush(heap, (time + delay, target, strength, own.output))
    return found


@pytest.mark.parametrize("seed", range(3))
def test_spikes_equal_those_of_a_priority_queue(seed):
    rng = np.random.default_rng(seed)
    pre, post = np.nonzero(rng.random((50, 50)) < 0.4)
    graph = Graph.from_links(pre, post, 50, weights=rng.uniform(2, 7, len(pre)))
    network = as_network(graph, delays=rng.uniform(0.3, 6, len(pre)))
    classes = np.repeat(range(4), (24, 20, 3, 3))
    circuit = spiking.SpikingNetwork.of(network, classes, network.weights.data, network.delays)
    found, expected = circuit.run(np.arange(20), 30, 80), spikes_by_heap(network, classes, range(20), 80)
    assert len(expected) > 80 and list(zip(*found, strict=True)) == expected


def test_weights_come_from_counts_delays_from_routes_and_signs_from_types():
    types = ["Pyramidal", "SST", "other"]
    network = as_network(
        Graph.from_links([0, 1, 2], [1, 2, 0], 3, weights=[4, 2, 6], routes=[600, 0, 150], types=types)
    )
    classes = cells.classes_of(network, {"oth*": "inhibitory"})
    circuit = spiking_network(network, classes, synapse=0.5, inhibition=4, latency=2, velocity=0.3)
    assert circuit.weights.tolist() == [2, 4, 12] and circuit.delays.tolist() == [4, 2, 2.5]
    assert circuit.kinds.tolist() == [cells.EXCITATORY, cells.DENDRITIC, cells.SOMATIC]
    assert cells.signed_weights(network, classes).data.tolist() == [4, -2, -6]


def test_a_spike_runs_down_a_chain_until_it_is_cut_or_weakened():
    chain = Graph.from_links([0, 1], [1, 2], ["a", "b", "c"], weights=[60, 60], routes=[300, 900])

    def times(**more):
        return simulate("spiking", chain, stimulate="a", **more).tables["spikes"]["time_ms"].tolist()

    assert times() == [0, 3, 8]
    assert times(scale={"b:c": 0}) == times(scale={"b:*": 0.5}) == [0, 3]


def test_the_rhythm_of_regular_bursts():
    times = (np.arange(0, 1000, 25) + np.random.default_rng(0).normal(0, 2, (30, 40))).ravel()
    assert spiking.rhythm(times, 200, 1000) == 40 and math.isnan(spiking.rhythm(times[:0], 200, 1000))


def test_the_threshold_is_the_lowest_stimulus_that_lasts_in_a_priority_queue():
    rng = np.random.default_rng(4)
    pre, post = np.nonzero(rng.random((24, 24)) < 0.25)
    graph = Graph.from_links(pre, post, 24, weights=rng.uniform(8, 12, len(pre)))
    network = as_network(graph, delays=rng.uniform(8, 16, len(pre)))
    classes = np.repeat([1, 2], (19, 5))
    kinds = {str(node): list(cells.CLASSES)[number] for node, number in enumerate(classes)}
    outcome = simulate("threshold", network, cells=kinds, seed=1)

    draws = np.random.default_rng([1, 0, 1]).random(24)

    def lasts(percent):
        spikes = spikes_by_heap(network, classes, np.flatnonzero(draws < percent / 100), 160)
        return any(time > 140 for time, _ in spikes)

    lowest = next(percent for percent in range(1, 101) if lasts(percent))
    assert outcome.summary["threshold"] == lowest and len(outcome.tables["trials"]) > 2
    weakened = simulate("threshold", network, cells=kinds, scale={"*:*": 0.1}).summary
    assert math.isnan(weakened["threshold"]) and not weakened["sustained"]
