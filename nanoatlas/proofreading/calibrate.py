"""Refining the learned pairing with proofread synapses, and measuring how well it then does."""

import json
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, size, take, xyz
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.lookup import isin, with_multiplicity
from nanoatlas.core.output import PathLike, protecting_inputs, refuse_existing, staged
from nanoatlas.core.plotting import PICTURE_SUFFIXES
from nanoatlas.formats.tables.synapses import read_synapses
from nanoatlas.pairing.learned.labels import Labels, joins_stored_terminals
from nanoatlas.pairing.learned.learn import FEWEST_LABELS, NothingToLearn, learn
from nanoatlas.pairing.logistic import apply_calibration
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import Pairing, as_settings
from nanoatlas.pairing.verdicts import ACCEPTED, SIDES, VERDICT, as_places, load_verdicts, place_hashes
from nanoatlas.proofreading.calibration_plot import HeldOut, draw_calibration
from nanoatlas.proofreading.compare import scores
from nanoatlas.query.store import Store, snapshot_at, snapshot_of
from nanoatlas.spatial.partition import locate
from nanoatlas.spatial.probes import OUTSIDE, Probe
from nanoatlas.spatial.shapes import SVOI, Box
from nanoatlas.store.location import arrays_of
from nanoatlas.store.snapshot import Snapshot, Synapses

FOLDS = 5
FEWEST = 20  # true synapses


@protecting_inputs()
def calibrate(
    store: Store | PathLike,
    sample: PathLike | None = None,
    *,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    svoi: SVOI | None = None,
    units: str | None = None,
    version: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Fit the learned pairing to a store's terminals and to proofread synapses, and score it by cross-validation.

    The store does not change. Give the saved settings to `build` or to an editor's `pair`.

    Args:
        store: A store, open or as a path.
        sample: A synapse table whose positions are those of the store's terminals. It holds all true synapses of a
            volume, or else marks false ones in a column `verdict`. By default the store's own verdicts serve.
        output: Where to save the settings, as JSON.
        plot: Where to draw the scores, as .png, .svg or .pdf.
        svoi: The volume that was proofread in full. By default that is the box around a sample without false synapses.
        units: Those of the sample's positions, such as "nm". By default they are micrometres.
        version: The version of the store. By default it is the one that is open, or else the newest.
        overwrite: Whether `output` and `plot` may replace files.

    Returns:
        What it saves: `nanoatlas_settings` (the format), `pairing`, `sample` (the number of true synapses), and the
        scores `cross_validated` and `before`, as `compare` gives them. `before` is the score of the store's own
        pairing, or None if its rule does not pair terminals by distance.

    Raises:
        InputError: If there are fewer than 20 true synapses, or they do not join terminals of the store.
        UsageError: If the plot's name is unfit.

    Examples:
        >>> result = nanoatlas.calibrate("nanoatlas-demo/demo.zarr", "nanoatlas-demo/true-synapses.csv", units="nm")
        >>> result["cross_validated"]["f1"] > 0.5
        True
    """
    _check_outputs(output, plot, overwrite, sample)
    if version is None and isinstance(store, Store):
        version = snapshot_of(store).manifest["version"]
    snapshot = snapshot_at(arrays_of(store), version)
    before = Pairing.restore(snapshot.manifest["pairing"])
    unfitted = Pairing("learned", one_to_one=before.one_to_one, autapses=before.autapses)

    proofread = _read_proofread(snapshot, sample, units, svoi)
    true_count = size(proofread.labels.true)
    try:
        pairing = learn(snapshot, unfitted, proofread.labels)
        held_out = _cross_validate(proofread, unfitted)
    except NothingToLearn as reason:
        raise InputError(str(reason), "check the sample", sample or snapshot.arrays.name, code="too-few") from None
    _warn_if_incomplete(held_out, true_count)

    kept = held_out.is_true[held_out.is_kept]
    result = as_settings(pairing)
    result["sample"] = true_count
    result["cross_validated"] = scores(int(kept.sum()), true_count, len(kept))
    result["before"] = proofread.score(before)
    with ExitStack() as drafts:  # neither file appears unless both can be written
        if plot:
            draw_calibration(drafts.enter_context(staged(plot, overwrite)), held_out, result)
        if output:
            drafts.enter_context(staged(output, overwrite)).write_text(json.dumps(result, indent=1) + "\n")
    return result


def _check_outputs(output: PathLike | None, plot: PathLike | None, overwrite: bool, sample: PathLike | None) -> None:
    for path in (output, plot):
        if path:
            refuse_existing(path, overwrite, inputs=[sample] if sample else [])
    if not plot:
        return
    if Path(plot).suffix.lower() not in PICTURE_SUFFIXES or Path(plot) == Path(output or ""):
        raise UsageError(f"the plot needs a name of its own that ends in {', '.join(PICTURE_SUFFIXES)}")


def _warn_if_incomplete(held_out: HeldOut, true_count: int) -> None:
    likeliest = np.argsort(-held_out.confidence, kind="stable")[: true_count // 4]
    if held_out.is_true[likeliest].sum() < len(likeliest) / 2:
        warn(
            "most of the likeliest pairs are not in the sample, so it may not hold all the synapses of its volume; "
            "give the proofread volume with --box or --ball, or mark false synapses in a column verdict"
        )


@dataclass(frozen=True)
class _Proofread:
    """Either all the synapses of a volume, or verdicts on single ones. In the latter case `volume` is None."""

    snapshot: Snapshot
    labels: Labels
    volume: Probe | None

    def judge(self, pairing: Pairing) -> tuple[Synapses, np.ndarray]:
        """Return what a pairing finds where the sample can judge it, and which of that is true."""
        snapshot = self.snapshot
        parts = []
        for block in np.unique(locate(snapshot.partition, self.labels.points)).tolist():
            synapses = rule(pairing.rule)(snapshot, block, pairing)
            parts.append(synapses.take(self._can_judge(synapses)))
        synapses = Synapses(*map(concat, zip(*parts, strict=True)))
        if pairing.calibration:
            synapses = apply_calibration(snapshot, synapses, pairing.calibration, pairing.reach_nm)
        found = with_multiplicity(place_hashes(as_places(snapshot.catalogue, synapses)))
        return synapses, isin(found, with_multiplicity(place_hashes(self.labels.true)))

    def _can_judge(self, synapses: Synapses) -> np.ndarray:
        if self.volume:
            return self.volume.points(xyz(synapses.post))
        places = as_places(self.snapshot.catalogue, synapses)
        is_rejected = isin(place_hashes(places), place_hashes(self.labels.false))
        partner_is_known = isin(place_hashes(places, "post"), place_hashes(self.labels.true, "post"))
        return is_rejected | partner_is_known

    def score(self, pairing: Pairing) -> dict[str, Any] | None:
        """Return the scores of a pairing, or None if its rule does not pair terminals by distance."""
        if pairing.rule not in ("terminals", "learned"):
            return None
        _, is_true = self.judge(pairing)
        return scores(int(is_true.sum()), size(self.labels.true), len(is_true))

    def fold_of(self, points: np.ndarray) -> np.ndarray:
        """Return each point's fold: a slab along the sample's longest axis, with its share of the true synapses."""
        true_points = xyz(self.labels.true, "post_")
        axis = np.ptp(true_points, axis=0).argmax()
        borders = np.quantile(true_points[:, axis], np.arange(1, FOLDS) / FOLDS)
        return np.searchsorted(borders, points[:, axis], "right")

    def labels_without(self, fold: int) -> Labels:
        """Return the labels of all other folds."""
        labels = self.labels
        true = take(labels.true, self.fold_of(xyz(labels.true, "post_")) != fold)
        false = take(labels.false, self.fold_of(xyz(labels.false, "post_")) != fold)
        complete_points = labels.complete_points[self.fold_of(labels.complete_points) != fold]
        if size(true) < FEWEST_LABELS:  # most of the sample lies in one plane, which no slab can divide
            return labels
        return Labels(true, false, complete_points)


def _read_proofread(snapshot: Snapshot, path: PathLike | None, units: str | None, svoi: SVOI | None) -> _Proofread:
    if path:
        rows = _read_sample(snapshot, path, units)
    else:
        rows = load_verdicts(snapshot)
        rows = take(rows, joins_stored_terminals(snapshot, rows))
    rows = take(rows, snapshot.macro.probe(svoi).points(xyz(rows, "post_")))
    true = take(rows, rows["verdict"] == ACCEPTED)
    false = take(rows, rows["verdict"] != ACCEPTED)
    if size(true) < FEWEST:
        problem = f"has {size(true)} true synapses to learn from, and {FEWEST} are needed"
        remedy = "proofread more" if path else "give a table of them, or accept some with nanoatlas edit"
        raise InputError(problem, remedy, path or snapshot.arrays.name, code="too-few")

    if svoi is None and size(false):
        return _Proofread(snapshot, Labels(true, false, np.zeros((0, 3), np.int32)), None)
    if svoi is None:
        points = xyz(true, "post_")
        svoi = Box(points.min(axis=0) / 1000, (points.max(axis=0) + 1) / 1000)
    volume = snapshot.macro.probe(svoi)
    return _Proofread(snapshot, Labels(true, false, _post_points_in(snapshot, volume)), volume)


def _read_sample(snapshot: Snapshot, path: PathLike, units: str | None) -> Table:
    """Return the rows of a synapse table whose neurons the store has."""
    rows = concat([blank(*VERDICT), *read_synapses(path, units, {})])
    is_known = np.ones(size(rows), bool)
    for side in SIDES:
        is_known &= snapshot.catalogue.numbers_of_keys(rows[f"{side}_key"]) >= 0
    if not is_known.all():
        warn(f"{path}: {np.count_nonzero(~is_known):,} rows name a neuron that the store lacks, and are left out")
    rows = take(rows, is_known)

    matched = np.count_nonzero(joins_stored_terminals(snapshot, rows))
    if matched < size(rows) / 2:
        problem = f"only {matched:,} of its {size(rows):,} synapses join two terminals of the store"
        raise InputError(problem, "state its units with --units, such as nm", path, code="unknown-synapse")
    return rows


def _post_points_in(snapshot: Snapshot, volume: Probe) -> np.ndarray:
    parts = [np.zeros((0, 3), np.int32)]
    for block in np.flatnonzero(snapshot.classify_blocks("post", volume) != OUTSIDE).tolist():
        points = xyz(snapshot.block("post", block))
        parts.append(points[volume.points(points)])
    return np.concatenate(parts)


def _cross_validate(proofread: _Proofread, unfitted: Pairing) -> HeldOut:
    """Return each terminal's likeliest pair, as judged by a fit that did not see the labels of its fold."""
    parts = []
    for fold in range(FOLDS):
        pairing = learn(proofread.snapshot, unfitted, proofread.labels_without(fold))
        assert pairing.model
        uncut = replace(pairing, model=replace(pairing.model, cut=0))
        synapses, is_true = proofread.judge(uncut)
        in_fold = proofread.fold_of(xyz(synapses.post)) == fold
        synapses = synapses.take(in_fold)
        confidence = synapses.own.get("confidence", np.zeros(0, np.int32))
        offsets = xyz(synapses.pre) - xyz(synapses.post)
        parts.append(HeldOut(is_true[in_fold], confidence, confidence >= pairing.model.cut, offsets))
    return HeldOut(*map(np.concatenate, zip(*parts, strict=True)))
