"""How many synapses each way of pairing gets right on real tissue, and whether confidence holds.

python benchmarks/trust.py DATA [PART ...]

DATA is the folder of real data. The parts, by default all, take about three minutes together:

    rules        F1 at the default reach, with --reach auto and learned; what the fit expects; and its reliability
    left-out     learned, with its constants chosen on the other five sets
    unseen       learned, on tissue that had no part in making the method
    calibrated   with a fifth of the true synapses as the sample, scored on the rest
    verdicts     learned anew after verdicts on its synapses in a fifth of the tissue, scored on the rest
    altered      on copies of the sets that are turned, scaled, thinned or cut small
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import nanoatlas
from nanoatlas.pairing.api import derive_synapses
from nanoatlas.pairing.learned.estimate import Constants
from nanoatlas.pairing.learned.labels import Labels
from nanoatlas.pairing.learned.learn import learn
from nanoatlas.pairing.settings import Pairing
from nanoatlas.query.store import snapshot_of
from nanoatlas.query.tables import synapse_batches
from nanoatlas.synthetic.tissue import synth

SETS = ("larva-l1", "larva-l3", "mouse-cerebellum", "fly-pb", "fly-lh", "microns-cell")
POSITIONS = [f"{side}_{axis}" for side in ("pre", "post") for axis in "xyz"]
IDENTITY = ["pre_neuron", "post_neuron", *POSITIONS]
CONFIDENCE_BINS = [0, 0.595, 0.745, 0.845, 0.945, 1]
CHOICES = [
    Constants(iterations=iterations, blur=blur, prior_pairs=prior_pairs)
    for iterations, blur, prior_pairs in product((25, 40), (0.5, 1.0), (500, 2000))
]
PARTS = ["rules", "left-out", "unseen", "calibrated", "verdicts", "altered"]
SMALL_PIECE = 500  # terminals
MOUSE_CORTEX_VOXEL_NM = {"x": 4, "y": 4, "z": 40}


@dataclass
class Tissue:
    """Terminals to pair, and their true synapses in nanometres."""

    name: str
    neurons: list[Path]
    terminals: Path
    true: pd.DataFrame
    scratch: Path

    @classmethod
    def real(cls, data: Path, name: str, scratch: Path) -> "Tissue":
        folder = data / name
        true = pd.read_csv(folder / "true-synapses.csv", dtype={"pre_neuron": str, "post_neuron": str})
        return cls(name, list(folder.glob("swc")), folder / "terminals.csv", true, scratch)

    @property
    def path(self) -> Path:
        return self.scratch / f"{self.name}.zarr"

    def build(self, **options: Any) -> nanoatlas.Store:
        neuron_table = next(self.terminals.parent.glob("neurons.csv"), None)
        inputs = {"terminals": self.terminals, "neurons": neuron_table, "units": "nm"}
        return nanoatlas.build(self.neurons, self.path, overwrite=True, **inputs, **options)

    def judged(self, synapses: pd.DataFrame) -> pd.DataFrame:
        """Return a store's synapses in nanometres, with the column `right`."""
        found = synapses.copy()
        found[POSITIONS] = (found[POSITIONS] * 1000).round().astype(int)
        true = self.true[IDENTITY].drop_duplicates()
        matched = found[IDENTITY].merge(true, how="left", indicator=True)["_merge"] == "both"
        found["right"] = matched.to_numpy() & ~found.duplicated(IDENTITY).to_numpy()
        return found

    def f1(self, synapses: pd.DataFrame) -> float:
        return f1(self.judged(synapses), self.true)


def f1(found: pd.DataFrame, true: pd.DataFrame) -> float:
    return 2 * found["right"].sum() / (len(found) + len(true))


def report_rules(tissue: Tissue) -> None:
    default = tissue.f1(tissue.build().table("synapses"))
    auto = tissue.f1(tissue.build(reach="auto").table("synapses"))
    store = tissue.build(pairing="learned")
    found = tissue.judged(store.table("synapses"))
    print(f"{tissue.name}: F1 at 400nm {default:.3f}, auto {auto:.3f}, learned {f1(found, tissue.true):.4f}")

    expected = store.info()["pairing"]["calibration"]["expected"]
    precision = found["right"].mean()
    recall = found["right"].sum() / len(tissue.true)
    print(f"  precision {precision:.3f}, expected {expected['precision']:.3f}")
    print(f"  recall {recall:.3f}, expected {expected['recall']:.3f}")
    for _, group in found.groupby(pd.cut(found["confidence"], CONFIDENCE_BINS), observed=True):
        print(f"  confidence {group['confidence'].mean():.2f}: {group['right'].mean():.2f} of {len(group):,} are true")


def f1_for_each_choice(tissue: Tissue) -> list[float]:
    snapshot = snapshot_of(tissue.build())
    blocks = range(len(snapshot.blocks["post_count"]))
    scores = []
    for constants in CHOICES:
        pairing = learn(snapshot, Pairing("learned"), Labels.of_store(snapshot), constants)
        synapses = (derive_synapses(snapshot, block, pairing) for block in blocks)
        tables = [batch.to_pandas() for batch in synapse_batches(snapshot, synapses)]
        scores.append(tissue.f1(pd.concat(tables)))
    return scores


def report_left_out(tissues: list[Tissue]) -> None:
    scores = np.array([f1_for_each_choice(tissue) for tissue in tissues])
    for row, tissue in enumerate(tissues):
        choice = np.delete(scores, row, axis=0).mean(axis=0).argmax()
        own = scores[row]
        print(f"{tissue.name}, left out: F1 {own[choice]:.4f} with {CHOICES[choice]}")
        print(f"  over all {len(CHOICES)} choices: {own.min():.4f} to {own.max():.4f}")
    print(f"best on all six: {CHOICES[scores.mean(axis=0).argmax()]}")


def unseen_tissues(data: Path, scratch: Path) -> Iterator[Tissue]:
    published = pd.read_csv(data / "mouse-cortex" / "soma_subgraph_synapses_spines_v185.csv")
    true = pd.DataFrame()
    terminals = []
    for side in ("pre", "post"):
        neurons = published[f"{side}_root_id"].astype(str)
        points = {axis: published[f"{side}_pos_{axis}_vx"] * nm for axis, nm in MOUSE_CORTEX_VOXEL_NM.items()}
        terminals.append(pd.DataFrame({"neuron_id": neurons, "kind": side} | points))
        true[f"{side}_neuron"] = neurons
        for axis, values in points.items():
            true[f"{side}_{axis}"] = values
    pd.concat(terminals).to_csv(scratch / "mouse-cortex.csv", index=False)
    true = true[true["pre_neuron"] != true["post_neuron"]]
    yield Tissue("mouse-cortex", [], scratch / "mouse-cortex.csv", true, scratch)

    for species in ("fly", "mouse"):
        folder = scratch / species
        synth(folder, neurons=300, synapses=20_000, like=species, tables=True)
        true = pd.read_parquet(folder / "true-synapses").astype({"pre_neuron": str, "post_neuron": str})
        yield Tissue(f"synthetic-{species}", [], folder / "terminals", true, scratch)


def report_calibrated(tissue: Tissue) -> None:
    """Calibrate on the first and on the middle fifth along x."""
    store = tissue.build()
    sample = tissue.scratch / "sample.csv"
    settings = tissue.scratch / "settings.json"
    borders = [-np.inf, *tissue.true["post_x"].quantile([0.2, 0.4, 0.6])]
    scores = []
    for slab in list(pairwise(borders))[::2]:
        in_slab = tissue.true["post_x"].between(*slab, "left")
        tissue.true[in_slab].to_csv(sample, index=False)
        nanoatlas.calibrate(store, sample, units="nm", output=settings, overwrite=True)
        found = tissue.judged(tissue.build(settings=settings).table("synapses"))
        scores.append(f1(found[~found["post_x"].between(*slab, "left")], tissue.true[~in_slab]))
    print(f"{tissue.name}, calibrated on a fifth and scored on the rest: F1 {scores[0]:.3f} and {scores[1]:.3f}")


def report_verdicts(tissue: Tissue) -> None:
    """Judge every synapse that was found in the first fifth along x; and then only reject, as proofreaders often do."""
    border = tissue.true["post_x"].quantile(0.2)
    rest = tissue.true[tissue.true["post_x"] >= border]
    scores = []
    for accepts in (True, False):
        shutil.rmtree(tissue.path, ignore_errors=True)  # a new build would keep the verdicts
        store = tissue.build(pairing="learned")
        before = tissue.judged(store.table("synapses"))
        seen = before[before["post_x"] < border]
        with nanoatlas.edit(store) as editor:
            if accepts:
                editor.accept(*seen["synapse_id"][seen["right"]])
            if not seen["right"].all():
                editor.reject(*seen["synapse_id"][~seen["right"]])
            editor.pair(pairing="learned")
        after = tissue.judged(nanoatlas.open(tissue.path).table("synapses"))
        scores.append(f1(after[after["post_x"] >= border], rest))
    unaided = f1(before[before["post_x"] >= border], rest)
    print(f"{tissue.name}: F1 {unaided:.3f}, after verdicts {scores[0]:.3f}, after rejections alone {scores[1]:.3f}")


def altered_copies(tissue: Tissue) -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    """Yield a name, the terminals that remain, and a matrix that moves them."""
    terminals = pd.read_csv(tissue.terminals, dtype={"neuron_id": str})[["neuron_id", "kind", "x", "y", "z"]]
    unmoved = np.eye(3)
    yield "sections along x", terminals, unmoved[[2, 0, 1]]
    yield "oblique sections", terminals, Rotation.from_rotvec([0.5, 0.4, 0.3]).as_matrix()
    yield "twice as large", terminals, 2 * unmoved

    lots = np.random.default_rng(1).random(len(terminals))
    for share in (0.3, 0.05):
        is_kept = (terminals["kind"] == "post") | (lots < share)
        yield f"{share:.0%} of the presynaptic terminals", terminals[is_kept], unmoved
    middle = tissue.true[POSITIONS[3:]].to_numpy()[len(tissue.true) // 2]
    distances = np.linalg.norm(terminals[["x", "y", "z"]] - middle, axis=1)
    yield f"{SMALL_PIECE} terminals", terminals.iloc[np.argsort(distances)[:SMALL_PIECE]], unmoved


def report_altered(tissue: Tissue) -> None:
    """The copies have no cable."""
    for name, terminals, matrix in altered_copies(tissue):
        true = tissue.true[IDENTITY]
        for side, columns in (("pre", POSITIONS[:3]), ("post", POSITIONS[3:])):
            remaining = terminals[terminals["kind"] == side].drop(columns="kind").drop_duplicates()
            true = true.merge(remaining.set_axis([f"{side}_neuron", *columns], axis=1))
        for columns in (POSITIONS[:3], POSITIONS[3:]):
            true[columns] = np.rint(true[columns].to_numpy() @ matrix.T).astype(int)
        moved = terminals.copy()
        moved[["x", "y", "z"]] = np.rint(terminals[["x", "y", "z"]].to_numpy() @ matrix.T).astype(int)
        moved.to_csv(tissue.scratch / "altered.csv", index=False)

        copy = Tissue("altered", [], tissue.scratch / "altered.csv", true, tissue.scratch)
        default = copy.f1(copy.build().table("synapses"))
        learned = copy.f1(copy.build(pairing="learned").table("synapses"))
        print(f"{tissue.name}, {name}: F1 at 400nm {default:.3f}, learned {learned:.3f}")


def main(data: Path, parts: list[str], scratch: Path) -> None:
    tissues = [Tissue.real(data, name, scratch) for name in SETS]
    if "rules" in parts:
        for tissue in tissues:
            report_rules(tissue)
    if "left-out" in parts:
        report_left_out(tissues)
    if "unseen" in parts:
        for tissue in unseen_tissues(data, scratch):
            report_rules(tissue)
    for part, report in (("calibrated", report_calibrated), ("verdicts", report_verdicts), ("altered", report_altered)):
        if part in parts:
            for tissue in tissues:
                report(tissue)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), sys.argv[2:] or PARTS, Path(folder))
