"""Fitting the pairing to a sample of proofread synapses."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table, blank, concat, size, take, xyz
from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.output import PathLike, refuse_existing, staged
from nanoatlas.formats.tables.synapses import read_synapses
from nanoatlas.pairing.features import calibrated, chances, features
from nanoatlas.pairing.rules import rule
from nanoatlas.pairing.settings import MAX_REACH_NM, SETTINGS_FORMAT, Calibration, Pairing
from nanoatlas.pairing.verdicts import (
    ACCEPTED,
    VERDICT,
    among,
    as_places,
    counted,
    has_both_terminals,
    load_verdicts,
    numbers_of,
    place_hashes,
)
from nanoatlas.proofreading.calibration_plot import FORMATS, draw
from nanoatlas.proofreading.compare import scores
from nanoatlas.query.store import snapshot_at
from nanoatlas.spatial.partition import locate
from nanoatlas.spatial.probes import OUTSIDE
from nanoatlas.spatial.shapes import SVOI, Box
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.store.confidence import percent
from nanoatlas.store.snapshot import Snapshot, Synapses

FOLDS = 5
FEWEST = 20  # accepted synapses
_SPREADS = 5  # of the offsets: a reach that misses next to nothing, and leaves the choice to the model
_FLATTEST = 8  # the longest reach over the shortest


def calibrate(
    store: PathLike,
    sample: PathLike | None = None,
    *,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    svoi: SVOI | None = None,
    units: str | None = None,
    version: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Fit to a synapse table, or else to the store's own verdicts. Returns what it saves: see docs/trust.md."""
    for path in (path for path in (output, plot) if path):
        refuse_existing(path, overwrite)
    if plot and (Path(plot).suffix.lower() not in FORMATS or Path(plot) == Path(output or "")):
        raise UsageError(f"the plot needs a name of its own that ends in {', '.join(FORMATS)}")
    snapshot = snapshot_at(ArrayStore(store), version)
    now = Pairing.restore(snapshot.manifest["pairing"])
    base = Pairing(one_to_one=now.one_to_one, autapses=now.autapses)
    proofread = _Sample.read(snapshot, sample, units, svoi)
    held_out = _cross_validated(proofread, base)
    pairing, true = _fit(proofread, base, None), size(proofread.true)
    kept = held_out["true"][held_out["kept"]]
    result = {"nanoatlas_settings": SETTINGS_FORMAT, "pairing": pairing.state(), "sample": true}
    result |= {"cross_validated": scores(int(kept.sum()), true, len(kept)), "before": proofread.score(now)}
    if held_out["true"][np.argsort(-held_out["confidence"])[: true // 4]].mean() < 0.5:
        warn(
            "most of the likeliest pairs are not in the sample, so it may not hold all the synapses of its volume; "
            "give the proofread volume with --box or --ball, or mark false synapses in a column verdict"
        )
    if plot:
        with staged(plot, overwrite) as draft:
            draw(draft, held_out, result)
    if output:
        with staged(output, overwrite) as draft:
            draft.write_text(json.dumps(result, indent=1) + "\n")
    return result


@dataclass
class _Sample:
    """Either all the synapses of a volume, or verdicts on single ones."""

    snapshot: Snapshot
    true: Table
    false: Table
    volume: SVOI | None

    @classmethod
    def read(cls, snapshot: Snapshot, path: PathLike | None, units: str | None, volume: SVOI | None) -> "_Sample":
        rows = concat([blank(*VERDICT), *read_synapses(path, units, {})]) if path else load_verdicts(snapshot)
        known = np.all([numbers_of(snapshot.catalogue, rows[f"{side}_key"]) >= 0 for side in ("pre", "post")], axis=0)
        if path and not known.all():
            warn(f"{path}: {np.count_nonzero(~known):,} rows name a neuron that the store lacks, and are left out")
        rows = take(rows, known)
        # A verdict of the store whose terminal has gone says nothing about the pairing.
        matched = has_both_terminals(
            snapshot, rows | {name: np.zeros(size(rows)) for name in ("pre_made", "post_made")}
        )
        if path and matched.sum() < size(rows) / 2:
            problem = f"only {matched.sum():,} of its {size(rows):,} synapses join two terminals of the store"
            raise InputError(problem, "state its units with --units, such as nm", path, code="unknown-synapse")
        rows = take(rows, snapshot.macro.probe(volume).points(xyz(rows, "post_")) & (matched | bool(path)))
        true, false = take(rows, rows["verdict"] == ACCEPTED), take(rows, rows["verdict"] != ACCEPTED)
        if size(true) < FEWEST:
            remedy = "proofread more" if path else "give a table of them, or accept some with nanoatlas edit"
            problem = f"has {size(true)} true synapses to learn from, and {FEWEST} are needed"
            raise InputError(problem, remedy, path or snapshot.arrays.name, code="too-few")
        if volume is None and not size(false):
            points = xyz(true, "post_")
            volume = Box(points.min(axis=0) / 1000, (points.max(axis=0) + 1) / 1000)
        return cls(snapshot, true, false, volume)

    def pairs(self, pairing: Pairing) -> tuple[Synapses, np.ndarray]:
        """What the pairing finds where the sample can judge it, and which of those are true."""
        snapshot, probe = self.snapshot, self.snapshot.macro.probe(self.volume)
        homes = locate(snapshot.partition, xyz(concat([self.true, self.false]), "post_"))
        near: list[int] = np.flatnonzero(snapshot.verdicts("post", probe) != OUTSIDE).tolist() if self.volume else []
        parts = []
        for block in sorted({*homes.tolist(), *near}):
            synapses = rule("terminals")(snapshot, block, pairing)
            places = as_places(snapshot.catalogue, synapses)
            judged = among(place_hashes(places), place_hashes(self.false))
            judged |= among(place_hashes(places, "post"), place_hashes(self.true, "post"))
            parts.append(synapses.take(probe.points(xyz(synapses.post)) if self.volume else judged))
        synapses = Synapses(*map(concat, zip(*parts, strict=True)))
        if pairing.calibration:
            synapses = calibrated(snapshot, synapses, pairing, pairing.calibration)
        found = counted(place_hashes(as_places(snapshot.catalogue, synapses)))
        return synapses, among(found, counted(place_hashes(self.true)))

    def score(self, pairing: Pairing) -> dict[str, Any] | None:
        if pairing.rule != "terminals":
            return None
        _, true = self.pairs(pairing)
        return scores(int(true.sum()), size(self.true), len(true))

    def folds(self, points: np.ndarray) -> np.ndarray:
        """Slabs along the sample's longest axis, with as many true synapses each."""
        own = xyz(self.true, "post_")
        axis = np.ptp(own, axis=0).argmax()
        return np.searchsorted(np.quantile(own[:, axis], np.arange(1, FOLDS) / FOLDS), points[:, axis], "right")


def _fit(sample: _Sample, base: Pairing, without: int | None) -> Pairing:
    """`without` is a fold to leave out."""
    true = take(sample.true, sample.folds(xyz(sample.true, "post_")) != without)
    true = true if size(true) else sample.true
    offsets = np.abs(xyz(true, "pre_") - xyz(true, "post_")).astype(np.float64)
    spreads = np.sqrt((np.minimum(offsets, np.quantile(offsets, 0.99, axis=0)) ** 2).mean(axis=0))
    spreads = spreads.clip(max(spreads.max() / _FLATTEST, 1))
    reach = tuple(min(int(float(f"{nm:.2g}")), MAX_REACH_NM) for nm in _SPREADS * spreads)
    axis = int(np.abs(np.log(spreads / np.median(spreads))).argmax())
    synapses, labels = sample.pairs(pairing := replace(base, reach_nm=reach))
    seen = sample.folds(xyz(synapses.post)) != without
    rows = features(sample.snapshot, synapses.take(seen), reach, axis)
    weights = tuple(_logistic(rows, labels[seen]).round(4).tolist())
    # With calibrated chances, the best F1 comes of keeping those above half of it.
    ranked = np.sort(chances(rows, weights))[::-1]
    best = (2 * np.cumsum(ranked) / (np.arange(1, len(ranked) + 1) + size(true))).max(initial=0)
    return replace(pairing, calibration=Calibration(axis, weights, min(round(50 * best), 50)))


def _logistic(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Newton's method, with a standard normal prior on the weight of each standardised feature."""
    spreads = rows.std(axis=0) if len(rows) else np.zeros(rows.shape[1])
    prior = np.diag(np.r_[0.01, np.where(spreads > 0, spreads, 1)[1:] ** 2])
    weights = np.zeros(rows.shape[1])
    for _ in range(30):
        fitted = chances(rows, weights)
        curvature = (rows.T * (fitted * (1 - fitted))) @ rows + prior
        weights += np.linalg.solve(curvature, rows.T @ (labels - fitted) - prior @ weights)
    return weights


def _cross_validated(sample: _Sample, base: Pairing) -> Table:
    """Every pair as judged by a fit, reach and cut included, that did not see its fold."""
    parts = []
    for fold in range(FOLDS):
        pairing = _fit(sample, base, fold)
        model = pairing.calibration
        assert model
        synapses, labels = sample.pairs(replace(pairing, calibration=None))
        confidence = percent(chances(features(sample.snapshot, synapses, pairing.reach_nm, model.axis), model.weights))
        part = {"true": labels, "confidence": confidence, "kept": confidence >= model.cut}
        part["offset"] = xyz(synapses.pre) - xyz(synapses.post)
        parts.append(take(part, sample.folds(xyz(synapses.post)) == fold))
    return concat(parts)
