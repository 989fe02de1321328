"""Tree measures beside NeuroM, the default report on a store, and the recovery of planted layers and minicolumns.

python benchmarks/analysis.py trees [NEURONS | FILES...]     synthetic neurons (50), or these SWC files
python benchmarks/analysis.py report [STORE...]              by default the two synthetic stores of 10M
python benchmarks/analysis.py planted [NEURONS [SEEDS]]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import tissue
from measure import machine, run_measured, timed

import nanoatlas
from nanoatlas import analyze
from nanoatlas.synthetic.arbors import grow
from nanoatlas.synthetic.cells import COLUMN_SPACING, LAYERS, Patch, place_cells

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from neurom_features import FEATURES


def trees(arguments: list[str], folder: Path) -> None:
    import neurom

    paths = [Path(each) for each in arguments if not each.isdigit()]
    if not paths:
        count = int(arguments[0]) if arguments else 50
        cells = place_cells(np.random.default_rng(0), Patch.holding(count), range(count))
        nanoatlas.write((grow(cell, 0) for cell in cells), folder, format="swc")
        paths = sorted(folder.iterdir())
    analyze(paths[0], "trees")  # compile, or load from the cache
    our_reading, neurons = timed(lambda: nanoatlas.read(paths), 3)
    ours, table = timed(lambda: analyze(neurons, "trees")["trees"].set_index("neuron_id"), 3)
    their_reading, cells = timed(lambda: [neurom.load_morphology(path) for path in paths])
    theirs, values = timed(lambda: [[reduce(neurom.get(name, cell)) for _, name, reduce in FEATURES] for cell in cells])
    own = table.loc[[path.stem for path in paths], [column for column, _, _ in FEATURES]].to_numpy(float)
    worst = np.abs(own - values) / np.maximum(np.abs(values), 1e-4)
    nodes = sum(len(neuron.points) for neuron in neurons)
    print(f"{len(paths)} neurons, {nodes:,} nodes: {table.shape[1] - 1} measures in {ours:.3f} s")
    print(f"  NeuroM, {len(FEATURES)} of them: {theirs:.2f} s, {theirs / ours:.0f} times as long")
    print(f"  with reading: {(theirs + their_reading) / (ours + our_reading):.0f} times as long")
    print(f"  largest relative difference: {worst.max():.1e}, in {FEATURES[worst.max(axis=0).argmax()][0]}")


def report(stores: list[str], folder: Path) -> None:
    for store in stores or [tissue.store(name) for name in ("circuits-10m", "cable-10m")]:
        page = folder / "report.html"
        seconds, peak = run_measured(sys.executable, "-m", "nanoatlas", "report", store, "-o", page, "--overwrite")
        print(f"{nanoatlas.open(store)}: {seconds:.0f} s, {peak:.2f} GB, a page of {page.stat().st_size / 1e6:.1f} MB")


def planted(arguments: list[str], _: Path) -> None:
    """From the cable of 20 cells, which shows the pia, and the somata of all; then from the same somata, shuffled."""
    count, seeds = (int(each) for each in [*arguments, *["1000", "20"][len(arguments) :]])
    truth, layers, spacings, false = np.array([each.bottom - each.top for each in LAYERS]), [], [], 0

    def soma(number: int, center: np.ndarray, radius: float) -> nanoatlas.Neuron:
        return nanoatlas.Neuron(
            str(number), soma=nanoatlas.Soma(tuple(center), radius), terminals=nanoatlas.Terminals()
        )

    for seed in range(seeds):
        rng, patch = np.random.default_rng(seed), Patch.holding(count)
        cells = place_cells(rng, patch, range(count))
        neurons = [
            grow(cell, seed) if cell.number < 20 else soma(cell.number, cell.soma, cell.radius) for cell in cells
        ]
        found = analyze(neurons, "layers,minicolumn_spacing")
        right = found["layers"] is not None and len(found["layers"]) == len(truth)
        layers.append(np.abs(found["layers"].thickness_um / truth - 1).max() if right else np.inf)
        spacings.append(abs((found["minicolumn_spacing"] or np.inf) / COLUMN_SPACING - 1))
        places = rng.uniform(0, (patch.side, patch.side, truth.sum()), (count, 3))
        uniform = [soma(cell.number, place, cell.radius) for cell, place in zip(cells, places, strict=True)]
        false += any(each is not None for each in analyze(uniform, "layers,minicolumn_spacing").values())
    print(f"{count:,} synthetic neurons, {seeds} seeds")
    for name, errors in (("worst layer", np.array(layers)), ("minicolumn spacing", np.array(spacings))):
        sizes = f"median error {np.median(errors):.1%}, largest {errors.max():.1%}"
        print(f"  {name}: within 10% in {(errors <= 0.1).sum()}; {sizes}")
    print(f"  uniform tissue: layers or minicolumns found in {false}")


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        {"trees": trees, "report": report, "planted": planted}[(sys.argv[1:] or ["trees"])[0]](
            sys.argv[2:], Path(scratch)
        )
