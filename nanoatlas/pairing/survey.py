"""How much nearer terminals lie to the other kind than chance would put them.

Each sampled postsynaptic terminal finds its nearest presynaptic one, as it lies and again after a shift, which keeps
the local density and breaks up true pairs. The excess of near neighbours over shifted ones is the true pairs.
"""

from dataclasses import dataclass

import numpy as np

from nanoatlas.core.columns import size
from nanoatlas.pairing.halo import as_terminal_set
from nanoatlas.pairing.sample import Sample, post_box, shifted, terminals_near
from nanoatlas.spatial.nearest import UNPAIRED, TerminalSet, nearest
from nanoatlas.spatial.reach import Reach
from nanoatlas.store.snapshot import Snapshot

FEWEST_PAIRS = 50  # below this, nothing can be told about them

_SHIFTS_NM = (800, 1600, 3200)
_LONGEST_GAP = 0.4  # of the shift. A shift that is too short leaves terminals near their own partners
_CLEAR = 5  # standard deviations


@dataclass(frozen=True)
class Survey:
    """The offsets from sampled terminals to their nearest neighbours, for those that have one within the shift.

    Attributes:
        count: How many terminals were sampled.
        shift_nm: The length of the shift.
        offsets: As the terminals lie.
        chance_offsets: After the shift.
    """

    count: int
    shift_nm: int
    offsets: np.ndarray
    chance_offsets: np.ndarray

    def _found_within(self, offsets: np.ndarray) -> np.ndarray:
        """Return how many of the offsets are no longer than 0, 1, 2, ... nanometres."""
        lengths = np.ceil(np.linalg.norm(offsets, axis=1)).astype(np.int64)
        return np.bincount(lengths, minlength=self.shift_nm + 1).cumsum()

    @property
    def is_clear(self) -> bool:
        """Whether the excess is too large to be noise."""
        found = self._found_within(self.offsets)
        chance = self._found_within(self.chance_offsets)
        variance = found * (1 - found / self.count) + chance * (1 - chance / self.count)
        needed = np.maximum(_CLEAR * np.sqrt(variance), FEWEST_PAIRS)
        return bool((found - chance >= needed).any())

    @property
    def typical_gap_nm(self) -> int:
        """The distance within which half of the excess lies, up to where it stands out most from chance.

        Farther out, clumps of neuropil add an excess of their own, which may be larger but is never as marked.
        """
        found = self._found_within(self.offsets)
        chance = self._found_within(self.chance_offsets)
        most_marked = _surprise((found + 1) / (self.count + 2), (chance + 1) / (self.count + 2)).argmax()
        excess = (found - chance)[: most_marked + 1]
        return int(np.argmax(excess >= excess.max() / 2))

    def errors_of(self, reach: Reach) -> tuple[float, float]:
        """Return the share of true pairs that lie beyond a reach, and the share of those within it that are false."""
        offsets = self.offsets[reach.cost(self.offsets) <= reach.limit]
        chance_offsets = self.chance_offsets[reach.cost(self.chance_offsets) <= reach.limit]
        true_within = self._true_pairs(offsets, chance_offsets)
        true_in_all = self._true_pairs(self.offsets, self.chance_offsets)
        missed = 1 - true_within / max(true_in_all, 1)
        false = (len(offsets) - true_within) / max(len(offsets), 1)
        return missed, false

    def _true_pairs(self, offsets: np.ndarray, chance_offsets: np.ndarray) -> float:
        found = self._found_within(offsets)
        chance = self._found_within(chance_offsets)
        return float(true_count(found, chance, self.count).max())


def _surprise(share: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    """Return the binomial log-likelihood ratio, for each terminal, of a share that is higher than by chance."""
    ratio = share * np.log(share / by_chance) + (1 - share) * np.log((1 - share) / (1 - by_chance))
    return np.where(share > by_chance, ratio, 0)


def true_count(found: np.ndarray | float, chance: np.ndarray | float, count: int) -> np.ndarray:
    """Return how many of `count` terminals have a true partner, if `found` have a neighbour and `chance` would anyway.

    A terminal with a partner adds to the excess only if chance would have left it alone. Where chance serves most
    terminals the rest are too few to tell from, so the excess is doubled at most.
    """
    left_alone = np.maximum(count - chance, max(count / 2, 1))
    return (found - chance) * count / left_alone


def survey_gaps(snapshot: Snapshot, sample: Sample, autapses: bool) -> Survey | None:
    """Return the survey with the shortest shift that serves, or None if terminals lie no closer than by chance.

    An excess that widens with every shift comes from clumps of neuropil, and not from partners.
    """
    if size(sample.post) < FEWEST_PAIRS:
        return None
    post = as_terminal_set(snapshot, sample.post)
    post = post._replace(duplicate_ranks=np.zeros_like(post.duplicate_ranks))
    for shift in _SHIFTS_NM:
        pre = as_terminal_set(snapshot, terminals_near(snapshot, "pre", post.points, 2 * shift))
        moved = post._replace(points=shifted(post.points, 1, shift, post_box(snapshot)))
        offsets = _offsets_to_nearest(pre, post, shift, autapses)
        chance_offsets = _offsets_to_nearest(pre, moved, shift, autapses)
        survey = Survey(len(post.points), shift, offsets, chance_offsets)
        if survey.is_clear and survey.typical_gap_nm <= _LONGEST_GAP * shift:
            return survey
        if not survey.is_clear and len(chance_offsets) > 0.99 * survey.count:
            break  # every terminal has a neighbour already, so farther out there is nothing to learn
    return None


def _offsets_to_nearest(pre: TerminalSet, post: TerminalSet, farthest: int, autapses: bool) -> np.ndarray:
    partners = nearest(pre, post, Reach((farthest,) * 3), autapses)
    paired = partners != UNPAIRED
    return pre.points[partners[paired]] - post.points[paired]
