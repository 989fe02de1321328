"""Expectation-maximisation: from the chances of the candidates to the numbers of the model, and back again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nanoatlas.core.columns import pair_key
from nanoatlas.pairing.learned import offsets
from nanoatlas.pairing.learned.beliefs import Beliefs
from nanoatlas.pairing.learned.candidates import Graph, sums_by
from nanoatlas.pairing.learned.model import (
    DIRECTIONS,
    LARGEST_WEIGHT,
    LEAST_ODDS,
    MOST_RATES,
    SMALLEST_RATE,
    STRONGEST_LEAN,
    Lookup,
    Model,
)
from nanoatlas.pairing.learned.offsets import SHELLS, Cells, ChanceCounts

_FIRST_ORPHAN_SHARE = 0.5
_FIRST_REPEAT = 0.2
_LEAN_PRIOR = 10  # as strong as some 30 pairs without any lean
_CUT_OFF_SHARE = 0.0005  # of the true pairs, that may lie beyond the rings and beyond the layers of a saved model


@dataclass(frozen=True)
class Constants:
    """What the method leaves open. benchmarks/trust.py varies these, and chooses them with each real set left out.

    Attributes:
        iterations: Of expectation-maximisation.
        blur: Over how many ring widths the true offsets are smoothed.
        prior_pairs: How many true pairs the lognormal form of the distances is worth.
        inner_gaps: Beyond this many typical gaps, nearly all pairs are taken to be chance.
    """

    iterations: int = 25
    blur: float = 0.5
    prior_pairs: float = 500
    inner_gaps: float = 4


@dataclass(frozen=True)
class Evidence:
    """The candidates of a sample.

    Attributes:
        graph: The candidates, with those in a margin around the sample, which are there only as rivals.
        cells: The grid that their offsets fall in.
        post_counts: How often each postsynaptic terminal counts. In the margin that is 0.
        pre_counts: Likewise for each presynaptic terminal.
        known_true: The rows of the pairs that proofreaders accepted.
        known_false: The rows of those that they ruled out.
    """

    graph: Graph
    cells: Cells
    post_counts: np.ndarray
    pre_counts: np.ndarray
    known_true: np.ndarray
    known_false: np.ndarray


class _Contest(NamedTuple):
    """Weights for pairs that give true and false ones the same distances, at which they can be mistaken for each other.

    Whatever tells them apart beyond distance is judged under these, so that distance does not count twice.
    """

    true: np.ndarray
    false: np.ndarray


class Estimate:
    """The numbers of a model while they are being fitted."""

    def __init__(self, evidence: Evidence, constants: Constants, one_to_one: bool) -> None:
        self._evidence = evidence
        self._constants = constants
        self._one_to_one = one_to_one
        graph = evidence.graph
        cells = evidence.cells
        post, pre, pair_offsets = graph.pairs

        self._beliefs = Beliefs(graph)
        self._lookup = Lookup(cells.grid, cells.volumes.shape, pair_offsets)
        self._cell = cells.of(pair_offsets)
        self._shell = cells.shells.take(self._cell)
        self._counted = evidence.post_counts.take(post)
        self._all_in_shell = self._by_shell(self._counted)
        _, self._same_pre_neuron = np.unique(pair_key(post, graph.pre.owners.take(pre)), return_inverse=True)
        all_cosines = {name: graph.cosines(name) for name in DIRECTIONS}
        self._cosines = {name: values for name, values in all_cosines.items() if values.any()}

        pairs_per_pre = self._counted.sum() / max(evidence.pre_counts.sum(), 1)
        partners_per_pre = evidence.post_counts.sum() / max(evidence.pre_counts.sum(), 1)
        self.offset_weights = cells.first_weights(_FIRST_ORPHAN_SHARE * pairs_per_pre)
        self.rates = np.full(MOST_RATES, (1 - _FIRST_ORPHAN_SHARE) * partners_per_pre)
        self.repeat = _FIRST_REPEAT
        self.leans = dict.fromkeys(DIRECTIONS, 0.0)
        self.true_counts = np.zeros_like(cells.volumes)

    def improve(self) -> None:
        """Pass one round of messages, and fit every number to the chances that result."""
        weights = self._weights()
        self._beliefs.pass_messages(weights, self.rates, self.repeat)
        chances = self._beliefs.chances(weights)
        paired = sums_by(self._evidence.graph.pairs.post, chances)

        mean_partners = self._fit_rates()
        self._fit_offsets(chances, paired, mean_partners)
        contest = self._contest(chances)
        self._fit_repeat(contest)
        self._fit_leans(contest)

    def model(self) -> Model:
        """Return the model as it stands, rounded, and without far cells that hold next to no pair worth keeping."""
        within_odds = self.true_counts * (self.offset_weights * self.rates[0] >= LEAST_ODDS)
        rings = _extent(within_odds.sum(axis=1))
        layers = _extent(within_odds.sum(axis=0))
        table = tuple(_rounded(ring[:layers]) for ring in self.offset_weights[:rings])
        rates = _rounded(self.rates)
        while len(rates) > 1 and rates[-1] == rates[-2]:
            rates = rates[:-1]
        leans = tuple(round(lean, 2) for lean in self.leans.values())
        return Model(self._evidence.cells.grid, table, rates, round(self.repeat, 3), leans)

    def _weights(self) -> np.ndarray:
        weights = self._lookup.values(self.offset_weights)
        for name, cosines in self._cosines.items():
            weights *= 1 + self.leans[name] * cosines
        known_true = self._evidence.known_true
        weights[known_true] = LARGEST_WEIGHT * np.maximum(weights[known_true], 1)
        weights[self._evidence.known_false] = 0
        return weights

    def _fit_rates(self) -> float:
        """Fit the rates to how many partners presynaptic terminals have, and return the mean number.

        Rates may only fall. Rising ones would say that partners attract more partners, and nothing tells that from a
        clump of orphans.
        """
        from scipy.optimize import isotonic_regression  # slow to import, and other rules do not need it

        graph = self._evidence.graph
        pre_counts = self._evidence.pre_counts
        counts_with_candidates = pre_counts.take(graph.pairs.pre[graph.pre_starts[:-1]])
        terminals = np.einsum("i,ij->j", counts_with_candidates, self._beliefs.count_shares)
        terminals[0] += pre_counts.sum() - counts_with_candidates.sum()
        partners = np.arange(MOST_RATES)
        mean = ((partners * terminals).sum() + 1) / (terminals.sum() + 1)

        # One more terminal, with a Poisson number of partners, decides the rates of which the data say nothing.
        factorials = np.maximum(partners, 1.0).cumprod()
        terminals += np.exp(-mean) * mean**partners / factorials
        exact = terminals[:-1]  # the last state also holds all higher counts
        ratios = partners[1:-1] * exact[1:] / exact[:-1]
        rates = isotonic_regression(ratios, weights=exact[:-1], increasing=False).x
        if self._one_to_one:
            rates[1:] = 0
        self.rates = np.pad(rates, (0, 2), mode="edge").clip(SMALLEST_RATE, LARGEST_WEIGHT)
        return mean

    def _fit_offsets(self, chances: np.ndarray, paired: np.ndarray, mean_partners: float) -> None:
        cells = self._evidence.cells
        self.true_counts = self._by_cell(chances * self._counted) + np.finfo(float).eps * (cells.volumes > 0)

        possible = self._counted * self._beliefs.sibling_factors
        orphans = possible * (1 - paired)
        paired_to_this_neuron = sums_by(self._same_pre_neuron, chances)
        chance_counts = ChanceCounts(
            orphans=self._by_shell(orphans),
            paired=self._by_shell(possible * (paired - chances)),
            paired_elsewhere=self._by_shell(possible * (paired - paired_to_this_neuron)),
        )
        partner_density = cells.partner_density(self.true_counts, self._constants.blur, self._constants.prior_pairs)
        orphan_density = cells.orphan_density(chance_counts, self._constants.inner_gaps)

        # Without labels, orphans are taken to be spread smoothly. Rejected pairs can show that they gather at some
        # offset. Each counts for itself alone, because a proofreader may have sought out the errors.
        rejected = self._by_cell(orphans, self._evidence.known_false)
        orphan_density = np.maximum(orphan_density, cells.counted_density(rejected, self._constants.blur))

        pre_count = self.true_counts.sum() / mean_partners
        self.offset_weights = offsets.weights_from(partner_density, orphan_density, pre_count)

    def _contest(self, chances: np.ndarray) -> _Contest:
        true = chances * self._counted
        true_in_shell = np.bincount(self._evidence.cells.shells.ravel(), self.true_counts.ravel())
        true_share = (true_in_shell / (self._all_in_shell + 1)).take(self._shell)
        false = self._counted - true
        return _Contest(true * (1 - true_share), false * true_share)

    def _fit_repeat(self, contest: _Contest) -> None:
        """Set `repeat` to the odds of having a sibling on the same terminal for true pairs, over those for false."""
        sibling_odds = self._beliefs.sibling_odds
        odds_if_true = _mean_odds(self.repeat * sibling_odds, contest.true)
        odds_if_false = _mean_odds(sibling_odds, contest.false)
        self.repeat = min(odds_if_true / odds_if_false, 1.0)

    def _fit_leans(self, contest: _Contest) -> None:
        """Set each lean to the mean cosine of true pairs over their mean squared cosine. Chance pairs do not lean."""
        for name, cosines in self._cosines.items():
            lean = _dot(cosines, contest.true) / (_dot(cosines * cosines, contest.true) + _LEAN_PRIOR)
            self.leans[name] = float(np.clip(lean, -STRONGEST_LEAN, STRONGEST_LEAN))

    def _by_cell(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        shape = self._evidence.cells.volumes.shape
        sums = np.bincount(self._cell[rows], values[rows], shape[0] * shape[1])
        return sums.reshape(shape).astype(np.float64)

    def _by_shell(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._shell, values, SHELLS).clip(0)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return a dot product that, unlike `@`, does not depend on how many threads there are."""
    return float(np.einsum("i,i", first, second))


def _mean_odds(odds: np.ndarray, weights: np.ndarray) -> float:
    """Return the odds that go with the weighted mean of the chances, with one case added for and one against."""
    against = _dot(weights, 1 / (1 + odds))
    return (float(weights.sum()) - against + 1) / (against + 1)


def _extent(counts: np.ndarray) -> int:
    """Return how many rings or layers hold nearly all of the counts."""
    return int(np.argmax(counts.cumsum() >= (1 - _CUT_OFF_SHARE) * counts.sum())) + 1


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    """Return the values to three digits, with those that cannot matter as 0."""
    return tuple(float(f"{value:.3g}") if value >= SMALLEST_RATE else 0.0 for value in values)
