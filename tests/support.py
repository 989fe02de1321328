"""Real data where it is present, and small random tissue."""

import csv
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import nanoatlas
from nanoatlas import Neuron, Soma, Terminals

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("NANOATLAS_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="real data is absent; set NANOATLAS_DATA to its folder")
POSITIONS = [f"{side}_{axis}" for side in ("pre", "post") for axis in "xyz"]


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def synapse_set(table, to_nm=1000):
    """Rows of a synapse table or data frame as a multiset of (pre, post, six whole nanometres)."""
    table = table.to_dict("records") if hasattr(table, "to_dict") else table
    return Counter(
        (row["pre_neuron"], row["post_neuron"], *(round(float(row[name]) * to_nm) for name in POSITIONS))
        for row in table
    )


def f1(found, true):
    return 2 * (found & true).total() / (found.total() + true.total())


def random_tissue(seed, origin_um=0, neurons=7, grid_nm=100, cells=12):
    """Synthetic neurons of every awkward kind, on a coarse grid around `origin_um`, so that ties abound."""
    rng = np.random.default_rng(seed)

    def positions(count):
        return (rng.integers(-cells, cells + 1, (count, 3)) * grid_nm + origin_um * 1000) / 1000

    tissue = []
    for number in range(neurons):
        kind = rng.choice(["whole", "whole", "no soma", "pieces", "soma below", "sites", "soma and sites"])
        count = 0 if "sites" in kind else rng.integers(1, 14)
        parents = np.array([rng.integers(i) if i else -1 for i in range(count)], int)
        types = rng.choice([0, 2, 3, 4], count)
        if count and kind != "no soma":
            types[rng.integers(count) if kind == "soma below" else 0] = 1
        if kind == "pieces":
            parents[rng.integers(count)] = -1
        sites = positions(rng.integers(1, 40))
        sites = np.r_[sites, sites[rng.integers(len(sites), size=4)]]
        terminals = Terminals(
            sites,
            rng.random(len(sites)) < 0.5,
            diameters=rng.choice([np.nan, 0.1, 0.2, 0.301], len(sites)),
            nodes=rng.integers(count, size=len(sites)) if count else None,
            ids=rng.permutation(1000)[: len(sites)],
        )
        soma = Soma(tuple(positions(1)[0]), 0.2) if kind == "soma and sites" else None
        radii = rng.choice([np.nan, 0.05, 0.1], count)
        tissue.append(
            Neuron(
                f"n{number * 4}", positions(count), parents, radii=radii, types=types, soma=soma, terminals=terminals
            )
        )
    return tissue


def build_from(neurons, folder, **settings):
    """Write the neurons as nN into a new subfolder, and build a store there."""
    home = Path(folder, str(len(os.listdir(folder))))
    nanoatlas.write(neurons, home / "neurons.nn")
    return nanoatlas.build(home / "neurons.nn", home / "store.zarr", **settings)
