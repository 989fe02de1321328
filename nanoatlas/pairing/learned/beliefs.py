"""The chance that each candidate is a synapse, by passing messages between rivals.

A postsynaptic terminal has one partner at most, so it claims each candidate more weakly the better its others are. A
presynaptic terminal answers each claim with an offer: the rate at which it takes one more partner, given its other
claims. This is belief propagation. It runs for a fixed number of rounds, so that influence ends at a known distance,
and uses only arithmetic that rounds alike on every machine.
"""

from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import rank_in_run
from nanoatlas.core.jit import kernel
from nanoatlas.pairing.learned.candidates import Graph, sums_by
from nanoatlas.pairing.learned.model import Model
from nanoatlas.store.confidence import percent

ROUNDS = 4
ECHO = 0.05
"""Where two terminals vie for the same two partners, a claim comes back as support for itself, and beliefs grow too
sure. So a contested claim is weakened by this share of its own odds."""

_STRONGEST_CLAIM = 1e9  # which keeps the products in `_answer_claims` within the range of a float


def hops_of_influence(one_to_one: bool) -> int:
    """Return over how many hops from rival to rival a terminal can affect another's partner."""
    return ROUNDS + 1 if one_to_one else ROUNDS


class Beliefs:
    """The messages on a graph, as they stand after some rounds.

    Attributes:
        offers: For each pair, its presynaptic terminal's rate for one more partner.
        sibling_odds: The odds that its neuron has another partner on that terminal, before `repeat` is applied.
        sibling_factors: How much that lowers the odds of the pair.
        count_shares: For each presynaptic terminal with candidates, the chance of 0, 1, 2, ... partners.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.offers = np.ones(len(graph))
        self.sibling_odds = np.zeros(len(graph))
        self.sibling_factors = np.ones(len(graph))
        self.count_shares = np.zeros((0, 0))

    def pass_messages(self, weights: np.ndarray, rates: np.ndarray, repeat: float) -> None:
        """Run one round."""
        graph = self.graph
        odds = self._odds(weights)
        other_odds = _sum_of_others(graph.pairs.post, odds)
        unclaimed = 1 + other_odds
        claims = weights / (unclaimed + ECHO * odds * other_odds / unclaimed)

        effective_claims = np.minimum(claims * self.sibling_factors, _STRONGEST_CLAIM)
        self.offers, self.count_shares = _answer_claims(graph.pre_starts, effective_claims, rates)

        # Given this pair, a sibling would be a second partner at least.
        second_rate = rates[min(1, len(rates) - 1)]
        odds_as_sibling = claims * np.minimum(self.offers, second_rate)
        self.sibling_odds = _sum_of_others(graph.sibling_group, odds_as_sibling)
        allowed_odds = self.sibling_odds.copy()  # a duplicate never takes the same partner
        allowed_odds[graph.duplicates] -= _sum_of_others(graph.duplicate_group, odds_as_sibling[graph.duplicates])
        self.sibling_factors = (1 + repeat * np.maximum(allowed_odds, 0)) / (1 + self.sibling_odds)

    def chances(self, weights: np.ndarray) -> np.ndarray:
        """Return the chance of each pair."""
        odds = self._odds(weights)
        return odds / (1 + sums_by(self.graph.pairs.post, odds))

    def _odds(self, weights: np.ndarray) -> np.ndarray:
        """Return the odds of each pair against its postsynaptic terminal being an orphan."""
        return weights * self.offers * self.sibling_factors


def _sum_of_others(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return sums_by(groups, values) - values


@kernel
def _answer_claims(starts: np.ndarray, claims: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum over every way in which a presynaptic terminal could grant its claims, by the forward-backward algorithm.

    The state is the number of claims granted so far, and granting one multiplies by the claim and by that state's
    rate. An offer is the sum over the ways that grant a claim, without its own factor, over the sum of those that
    refuse it. Returns the offers, and each terminal's chance of ending in each state.
    """
    top = len(rates) - 1  # this state also stands for all higher counts
    most_claims = 0
    for pre in range(len(starts) - 1):
        most_claims = max(most_claims, starts[pre + 1] - starts[pre])
    forward = np.zeros((most_claims + 1, top + 1))
    backward = np.empty(top + 1)
    offers = np.empty(len(claims))
    count_shares = np.zeros((len(starts) - 1, top + 1))
    forward[0, 0] = 1.0

    for pre in range(len(starts) - 1):
        first = starts[pre]
        count = starts[pre + 1] - first
        for step in range(count):
            claim = claims[first + step]
            granted = 0.0
            total = 0.0
            for state in range(min(step + 1, top) + 1):
                ways = forward[step, state] + granted
                granted = forward[step, state] * claim * rates[state]
                if state == top:
                    ways += granted
                forward[step + 1, state] = ways
                total += ways
            scale = 1 / total
            for state in range(min(step + 1, top) + 1):
                forward[step + 1, state] *= scale
        for state in range(min(count, top) + 1):
            count_shares[pre, state] = forward[count, state]
            backward[state] = 1.0

        for step in range(count - 1, -1, -1):
            claim = claims[first + step]
            granting = 0.0
            refusing = 0.0
            scale = 1 / backward[0]
            for state in range(min(step, top) + 1):
                after_grant = rates[state] * backward[min(state + 1, top)]
                granting += forward[step, state] * after_grant
                refusing += forward[step, state] * backward[state]
                backward[state] = (backward[state] + claim * after_grant) * scale
            offers[first + step] = granting / refusing
    return offers, count_shares


class Chosen(NamedTuple):
    """Synapses, as a row of each side and a confidence in percent."""

    post: np.ndarray
    pre: np.ndarray
    confidence: np.ndarray


def chances_under(graph: Graph, model: Model) -> np.ndarray:
    """Return the chance of each pair under a model."""
    weights = model.weights_of(graph.pairs.offsets)
    for direction, lean in model.telling_leans.items():
        weights *= 1 + lean * graph.cosines(direction)
    beliefs = Beliefs(graph)
    for _ in range(ROUNDS):
        beliefs.pass_messages(weights, np.array(model.rates), model.repeat)
    return beliefs.chances(weights)


def choose_partners(graph: Graph, model: Model, one_to_one: bool) -> Chosen:
    """Return each postsynaptic terminal's likeliest pair, if its confidence passes the model's cut."""
    return likeliest(graph, chances_under(graph, model), model.cut, one_to_one)


def likeliest(graph: Graph, chances: np.ndarray, cut: int, one_to_one: bool) -> Chosen:
    """Return the likeliest pairs by these chances. Ties go to the earlier pair of the graph.

    Duplicate terminals cannot be told apart, so their chances are added, and the k-th takes the k-th likeliest.
    """
    post, pre, _ = graph.pairs
    chances = chances.copy()
    chances[graph.duplicates] = sums_by(graph.duplicate_group, chances[graph.duplicates])
    confidence = percent(chances)

    rows = np.flatnonzero(confidence >= cut)
    duplicate_ranks = graph.post.table["duplicate_rank"].take(post[rows])
    rows = rows[_ranks_by_chance(post[rows], chances[rows]) == duplicate_ranks]
    if one_to_one:
        rows = rows[_ranks_by_chance(pre[rows], chances[rows]) == 0]
    return Chosen(post[rows], pre[rows], confidence[rows])


def _ranks_by_chance(terminals: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Return 0 for each terminal's likeliest pair, 1 for its next, and so on."""
    ranks = np.zeros(len(terminals), np.int32)
    rows = np.flatnonzero(np.bincount(terminals).take(terminals) > 1)  # most terminals have one, and need no sorting
    rows = rows[np.lexsort((-chances[rows], terminals[rows]))]
    ranks[rows] = rank_in_run(terminals[rows])
    return ranks
