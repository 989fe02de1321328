"""Fitting the model to a bounded sample of a store, with whatever proofreaders know of it."""

from dataclasses import replace

import numpy as np

from nanoatlas.core.columns import size, xyz
from nanoatlas.core.lookup import isin
from nanoatlas.pairing.learned.beliefs import chances_under, likeliest
from nanoatlas.pairing.learned.candidates import Finder, Graph, Side
from nanoatlas.pairing.learned.estimate import Constants, Estimate, Evidence
from nanoatlas.pairing.learned.labels import Labels
from nanoatlas.pairing.learned.model import Model
from nanoatlas.pairing.learned.offsets import RINGS, Cells, choose_grid, ring_width
from nanoatlas.pairing.sample import Sample, choose_sample, terminals_near, thinned
from nanoatlas.pairing.settings import MAX_REACH_NM, Pairing
from nanoatlas.pairing.survey import FEWEST_PAIRS, survey_gaps
from nanoatlas.pairing.twigs import twigs_of
from nanoatlas.pairing.verdicts import position_hashes
from nanoatlas.spatial.packed import overlaps, pack
from nanoatlas.store.snapshot import Snapshot

FEWEST_LABELS = 10  # true synapses, from which their own gaps can say where to look

_LARGEST_SAMPLE = 20_000  # postsynaptic terminals
_SMALLEST_SAMPLE = 4_000
_MOST_CANDIDATES = 200_000  # in dense tissue the sample shrinks to about this many, which bounds the time of a fit
_DENSITY_PROBES = 256
_MOST_LABEL_COUNT = 10  # how often a fully proofread terminal may count, so that a few weigh against many others


class NothingToLearn(Exception):
    """The terminals do not show where partners lie. The message says why."""


def learn(snapshot: Snapshot, pairing: Pairing, labels: Labels, constants: Constants | None = None) -> Pairing:
    """Return the pairing with the rule `learned` and a model that is fitted to the store.

    Raises:
        NothingToLearn: If the terminals are too few, or lie no closer than by chance.
    """
    constants = constants or Constants()
    sample = choose_sample(snapshot, _LARGEST_SAMPLE)
    ring_nm = ring_width(_typical_gap(snapshot, sample, labels, pairing.autapses))
    ring_nm = min(ring_nm, MAX_REACH_NM // (2 * RINGS))
    sample = _affordable(snapshot, sample, RINGS * ring_nm)
    finder, evidence = _gather(snapshot, sample, labels, ring_nm, pairing.autapses)

    estimate = Estimate(evidence, constants, pairing.one_to_one)
    for _ in range(constants.iterations):
        estimate.improve()
    if estimate.true_counts.sum() < FEWEST_LABELS:
        raise NothingToLearn("nearly all terminals seem to have their partners outside the data")
    model = _with_cut(estimate.model(), finder, evidence.post_counts, pairing.one_to_one)
    return replace(pairing, rule="learned", reach_nm=model.reach_nm, model=model)


def shows_partners(snapshot: Snapshot, autapses: bool) -> bool:
    """Tell whether the sample that `learn` would take has terminals that lie clearly closer than by chance."""
    return survey_gaps(snapshot, choose_sample(snapshot, _LARGEST_SAMPLE), autapses) is not None


def _typical_gap(snapshot: Snapshot, sample: Sample, labels: Labels, autapses: bool) -> float:
    """Return the usual distance between partners. Single verdicts tend to be on odd pairs, so they are asked last."""
    has_labels = size(labels.true) >= FEWEST_LABELS
    has_whole_volume = has_labels and len(labels.complete_points) > 0
    survey = None if has_whole_volume else survey_gaps(snapshot, sample, autapses)
    if survey:
        return survey.typical_gap_nm
    if has_labels:
        offsets = xyz(labels.true, "pre_") - xyz(labels.true, "post_")
        return float(np.median(np.linalg.norm(offsets, axis=1)))
    fewer_kind = min(snapshot.blocks["pre_count"].sum(), snapshot.blocks["post_count"].sum())
    if fewer_kind < 4 * FEWEST_PAIRS:
        raise NothingToLearn("there are too few terminals to learn from")
    raise NothingToLearn(f"fewer than {FEWEST_PAIRS} terminals lie clearly closer than by chance")


def _affordable(snapshot: Snapshot, sample: Sample, radius: int) -> Sample:
    """Return the sample, or a smaller one if its terminals have many candidates each."""
    probes = thinned(xyz(sample.post), _DENSITY_PROBES).astype(np.int64)
    pre = terminals_near(snapshot, "pre", probes, radius)
    in_boxes, _ = overlaps(pack(xyz(pre)), probes - radius, probes + radius)
    candidates_each = np.pi / 6 * (len(in_boxes) + 1) / len(probes)  # a ball fills that share of its box
    count = max(int(_MOST_CANDIDATES / candidates_each), _SMALLEST_SAMPLE)
    return sample if count >= size(sample.post) else choose_sample(snapshot, count)


def _gather(
    snapshot: Snapshot, sample: Sample, labels: Labels, ring_nm: int, autapses: bool
) -> tuple[Finder, Evidence]:
    """Return the candidates of the sampled and the labelled terminals, and of their rivals in a margin around them."""
    radius = RINGS * ring_nm
    labelled_points = thinned(labels.points, _LARGEST_SAMPLE)
    points = np.concatenate([xyz(sample.post), labelled_points])
    pre = Side.of(snapshot, terminals_near(snapshot, "pre", points, radius))
    post_table = terminals_near(snapshot, "post", points, radius // 2)
    post = Side.of(snapshot, post_table | twigs_of(snapshot, post_table))

    finder = Finder(pre, post, np.full(3, radius), autapses)
    pairs = finder.in_box(np.arange(len(post)))
    cells = Cells(choose_grid(pairs.offsets, ring_nm))
    graph = Graph.of(pre, post, pairs.take(np.flatnonzero(cells.of(pairs.offsets) >= 0)))
    if not len(graph):
        raise NothingToLearn("no terminals of different neurons lie near each other")

    is_counted = isin(position_hashes(post.points), position_hashes(points))
    is_complete = is_counted & labels.is_complete(post.points)
    others_per_complete = (is_counted.sum() - is_complete.sum()) // max(is_complete.sum(), 1)
    post_counts = is_counted.astype(np.float64)
    post_counts[is_complete] = np.clip(others_per_complete, 1, _MOST_LABEL_COUNT)
    is_counted_pre = sample.contains(pre.points) & (pre.table["duplicate_rank"] == 0)
    known_true, known_false = labels.of_pairs(snapshot, graph)
    return finder, Evidence(graph, cells, post_counts, is_counted_pre.astype(np.float64), known_true, known_false)


def _with_cut(model: Model, finder: Finder, post_counts: np.ndarray, one_to_one: bool) -> Model:
    """Return the model with the cut that gives the best expected F1, which is half of that F1."""
    graph = Graph.of(finder.pre, finder.post, finder.plausible(np.arange(len(finder.post)), model))
    chances = chances_under(graph, model)
    is_counted = post_counts > 0
    expected_true = max(chances[is_counted[graph.pairs.post]].sum(), 1)

    chosen = likeliest(graph, chances, 0, one_to_one)
    confidence = np.sort(chosen.confidence[is_counted[chosen.post]])[::-1]
    true_so_far = np.cumsum(confidence) / 100
    kept_so_far = np.arange(1, len(confidence) + 1)
    best_f1 = (2 * true_so_far / (kept_so_far + expected_true)).max(initial=0)
    cut = int(np.clip(round(50 * best_f1), 1, 50))

    kept = confidence[confidence >= cut] / 100
    precision = kept.sum() / max(len(kept), 1)
    recall = min(kept.sum() / expected_true, 1)
    return replace(
        model, cut=cut, expected_precision=round(float(precision), 3), expected_recall=round(float(recall), 3)
    )
