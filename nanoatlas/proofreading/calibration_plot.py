"""The pictures of a learned pairing: what a build fitted, and how a calibration scores against proofread synapses."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nanoatlas.core.plotting import BLUE, GREY, ORANGE, drawing, save_figure
from nanoatlas.pairing.learned.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH = 11  # inches
_HEIGHT = 3.8
_MOST_DOTS = 4000
_COUNTS_SHOWN = 25  # of partners, at most


class HeldOut(NamedTuple):
    """A row for the likeliest pair of each proofread terminal, under a fit that did not see its label."""

    is_true: np.ndarray
    confidence: np.ndarray  # in percent
    is_kept: np.ndarray
    offsets: np.ndarray


def draw_fit(path: Path, model: Model, offsets: np.ndarray, partner_counts: np.ndarray, confidence: np.ndarray) -> None:
    """Draw what a model makes of some of a store's synapses.

    Args:
        path: The picture's file.
        model: The fit.
        offsets: Between the two terminals of each synapse.
        partner_counts: How many of these synapses each of their presynaptic terminals has.
        confidence: Of each synapse, in percent.
    """
    title = (
        f"Learned pairing, without labels: expected precision {model.expected_precision:.2f} "
        f"and recall {model.expected_recall:.2f}"
    )
    with drawing(_WIDTH, _HEIGHT, title) as figure:
        left, middle, right = figure.subplots(1, 3)
        _offsets(left, model.grid.axis, offsets, np.ones(len(offsets), bool))

        counts = np.bincount(np.minimum(partner_counts, _COUNTS_SHOWN), minlength=5)[1:]
        middle.bar(np.arange(1, len(counts) + 1), counts, color=BLUE)
        middle.locator_params(axis="x", integer=True)
        middle.set(xlabel="partners", ylabel="presynaptic terminals", title="Partners of a paired terminal")

        right.hist(confidence / 100, np.linspace(0, 1, 21), color=BLUE)
        right.axvline(model.cut / 100, color=ORANGE, label="least that is kept")
        right.set(xlabel="confidence", ylabel="synapses", title="How sure each synapse is")
        right.legend(loc="upper left", frameon=True, framealpha=1)
    save_figure(figure, path)


def draw_calibration(path: Path, pairs: HeldOut, result: dict[str, Any]) -> None:
    """Draw the cross-validated scores of what `calibrate` returns."""
    title = f"Pairing fitted to {result['sample']:,} proofread synapses, cross-validated in space"
    axis = "xyz".index(result["pairing"]["calibration"]["axis"])
    with drawing(_WIDTH, _HEIGHT, title) as figure:
        left, middle, right = figure.subplots(1, 3)
        _precision_and_recall(left, pairs, result)
        _reliability(middle, pairs)
        _offsets(right, axis, pairs.offsets, pairs.is_true)
        right.legend(loc="upper right", frameon=True)
    save_figure(figure, path)


def _precision_and_recall(axes: "Axes", pairs: HeldOut, result: dict[str, Any]) -> None:
    # Counted from the highest confidence down, each entry covers that confidence or more.
    found = np.bincount(pairs.confidence)[::-1].cumsum()
    true = np.bincount(pairs.confidence, pairs.is_true)[::-1].cumsum()
    axes.plot(true / result["sample"], true / found, color=BLUE, label="each least confidence")
    for key, name, color in (("cross_validated", "calibrated", BLUE), ("before", "the store's pairing", GREY)):
        score = result[key]
        if score and score["precision"] is not None:
            axes.plot(score["recall"], score["precision"], "o", color=color, label=f"{name}: F1 {score['f1']:.3f}")
    axes.set(xlabel="recall", ylabel="precision", xlim=(0, 1.02), ylim=(0, 1.02), title="Precision and recall")
    axes.legend(loc="lower left")


def _reliability(axes: "Axes", pairs: HeldOut) -> None:
    tenths = pairs.confidence // 10
    counts = np.bincount(tenths)
    filled = counts > 0
    said = np.bincount(tenths, pairs.confidence / 100)[filled] / counts[filled]
    true = np.bincount(tenths, pairs.is_true)[filled] / counts[filled]
    areas = 10 + 200 * counts[filled] / counts.max(initial=1)
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    axes.scatter(said, true, areas, BLUE, clip_on=False)
    axes.set(xlabel="confidence (area: number of pairs)", ylabel="share that is true", title="Does confidence hold?")


def _offsets(axes: "Axes", axis: int, offsets: np.ndarray, is_true: np.ndarray) -> None:
    step = len(offsets) // _MOST_DOTS + 1
    offsets = offsets[::step]
    is_true = is_true[::step]
    in_plane = np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)
    across = np.abs(offsets[:, axis])
    axes.scatter(in_plane[~is_true], across[~is_true], 20, ORANGE, marker="x", lw=0.7, alpha=0.6, label="false pair")
    axes.scatter(in_plane[is_true], across[is_true], 9, BLUE, linewidths=0, alpha=0.4, label="true synapse")
    across_name = "xyz"[axis]
    plane_names = " and ".join("xyz".replace(across_name, ""))
    axes.set(xlabel=f"offset in {plane_names} (nm)", ylabel=f"offset in {across_name} (nm)", title="Between partners")
