"""The picture of a calibration. Everything in it is cross-validated."""

from pathlib import Path
from typing import Any

import numpy as np

from nanoatlas.core.columns import Table

FORMATS = (".png", ".svg", ".pdf")
_TRUE, _FALSE, _PLAIN = "#1f6fb2", "#d9730d", "#666666"
_DOTS = 4000


def draw(path: Path, pairs: Table, result: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 4.4), layout="constrained")
    for axes, panel in zip(figure.subplots(1, 3), (_precision, _reliability, _offsets), strict=True):
        panel(axes, pairs, result)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"Pairing fitted to {result['sample']:,} proofread synapses, cross-validated in space")
    figure.savefig(path, dpi=120)


def _precision(axes: Any, pairs: Table, result: dict[str, Any]) -> None:
    levels = np.unique(pairs["confidence"])
    found, true = (
        np.array([(marks & (pairs["confidence"] >= c)).sum() for c in levels]) for marks in (True, pairs["true"])
    )
    axes.plot(true / result["sample"], true / found, color=_TRUE, label="each least confidence")
    for key, name, color in (("cross_validated", "calibrated", _TRUE), ("before", "the store's pairing", _PLAIN)):
        if (score := result[key]) and score["precision"] is not None:
            axes.plot(score["recall"], score["precision"], "o", color=color, label=f"{name}: F1 {score['f1']:.3f}")
    axes.set(xlabel="recall", ylabel="precision", xlim=(0, 1.02), ylim=(0, 1.02), title="Precision and recall")
    axes.legend(loc="lower left", frameon=False)


def _reliability(axes: Any, pairs: Table, _: dict[str, Any]) -> None:
    bins = pairs["confidence"] // 10
    counts = np.bincount(bins)
    said, true = (
        np.bincount(bins, each)[counts > 0] / counts[counts > 0] for each in (pairs["confidence"] / 100, pairs["true"])
    )
    axes.plot([0, 1], [0, 1], ":", color=_PLAIN)
    axes.scatter(said, true, 10 + 200 * counts[counts > 0] / counts.max(initial=1), _TRUE, clip_on=False)
    axes.set(xlabel="confidence (area: number of pairs)", ylabel="share that is true", title="Does confidence hold?")


def _offsets(axes: Any, pairs: Table, result: dict[str, Any]) -> None:
    axis, step = "xyz".index(result["pairing"]["calibration"]["axis"]), len(pairs["true"]) // _DOTS + 1
    offsets, true = pairs["offset"][::step], pairs["true"][::step]
    in_plane, across = np.hypot(*np.delete(offsets, axis, axis=1).T), np.abs(offsets[:, axis])
    axes.scatter(in_plane[~true], across[~true], 26, _FALSE, "x", linewidths=0.7, alpha=0.6, label="false pair")
    axes.scatter(in_plane[true], across[true], 9, _TRUE, linewidths=0, alpha=0.6, label="true synapse")
    plane = " and ".join("xyz".replace("xyz"[axis], ""))
    axes.set(xlabel=f"offset in {plane} (nm)", ylabel=f"offset in {'xyz'[axis]} (nm)", title="Between partners")
    axes.legend(loc="upper right")
