"""The synthetic tissue that the benchmarks share. Each set is made once, and kept in the work folder.

python benchmarks/tissue.py NAME             makes a set and its store, and prints the store's path
python benchmarks/tissue.py NAME --inputs    makes only the set, and prints its folder
"""

import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from measure import WORK, run_measured

NANOATLAS = (sys.executable, "-m", "nanoatlas")


class Tissue(NamedTuple):
    neurons: int
    synapses: int
    form: str  # "cable", "tables" (of sites), "fragments" (a synapse table in Parquet) or "csv" (the same, as text)


# All but circuits-10m have H01's density. A set with fragments has 0.3 ids for each synapse.
SETS = {
    "sites-1m": Tissue(142, 1_000_000, "tables"),
    "sites-10m": Tissue(1_421, 10_000_000, "tables"),
    "h01": Tissue(19_000, 133_700_000, "tables"),
    "cable-10m": Tissue(1_421, 10_000_000, "cable"),
    "circuits-10m": Tissue(19_000, 11_000_000, "tables"),
    "fragments-1m": Tissue(142, 1_000_000, "fragments"),
    "fragments-10m": Tissue(1_421, 10_000_000, "fragments"),
    "fragments-h01": Tissue(19_000, 133_700_000, "fragments"),
    "fragments-1m-csv": Tissue(142, 1_000_000, "csv"),
    "fragments-10m-csv": Tissue(1_421, 10_000_000, "csv"),
}


def inputs(name: str) -> Path:
    """Return the folder of a set, which is made if it is not there yet."""
    tissue = SETS[name]
    folder = WORK / name
    if folder.exists():
        return folder
    if tissue.form == "csv":
        save_as_cave_csv(inputs(name.removesuffix("-csv")), folder)
        return folder
    flags = ["--neurons", tissue.neurons, "--synapses", tissue.synapses]
    if tissue.form != "cable":
        flags.append(f"--{tissue.form}")
    seconds, gigabytes = run_measured(*NANOATLAS, "synth", "-o", folder, *flags)
    print(f"synth {name}: {seconds:.0f} s, {gigabytes:.2f} GB")
    return folder


def save_as_cave_csv(original: Path, folder: Path) -> None:
    """Copy a set with fragments, with its synapses as one CSV file that has [x y z] cells, as pandas saves CAVE's."""
    draft = folder.with_name(folder.name + "-draft")
    draft.mkdir(exist_ok=True)
    shutil.copy(original / "neurons.csv", draft)
    rows_only = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with open(draft / "synapses.csv", "wb") as file:
        for path in sorted((original / "synapses").iterdir()):
            table = with_position_cells(pq.read_table(path))
            if not file.tell():
                file.write(",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(table, file, rows_only)
    draft.rename(folder)


def with_position_cells(table: pa.Table) -> pa.Table:
    for name in ("pre_pt_position", "post_pt_position"):
        axis_columns = [f"{name}_{axis}" for axis in "xyz"]
        # numpy pads the numbers of an array to one width.
        numbers = [pc.utf8_lpad(table[column].cast(pa.string()), 6) for column in axis_columns]
        cells = pc.binary_join_element_wise("[", pc.binary_join_element_wise(*numbers, " "), "]", "")
        table = table.drop_columns(axis_columns).append_column(name, cells)
    return table


def build_arguments(name: str) -> list[object]:
    """Return what `nanoatlas build` needs to read a set."""
    folder = inputs(name)
    form = SETS[name].form
    if form == "cable":
        return [folder / "neurons"]
    neuron_table = ["--neurons", folder / "neurons.csv"]
    if form == "tables":
        return ["--terminals", folder / "terminals", *neuron_table]
    synapses = folder / ("synapses.csv" if form == "csv" else "synapses")
    return ["--terminals", synapses, *neuron_table, "--units", "4,4,40nm", "--pairing", "given"]


def build(name: str, *flags: object) -> tuple[float, float]:
    """Build a set's store from nothing. Return the seconds, and the peak GB over all processes."""
    arguments = build_arguments(name)
    path = WORK / f"{name}.zarr"
    shutil.rmtree(path, ignore_errors=True)
    return run_measured(*NANOATLAS, "build", *arguments, "-o", path, *flags)


def store(name: str) -> Path:
    """Return the path of a set's store, which is built if it is not there yet."""
    path = WORK / f"{name}.zarr"
    if not path.exists():
        seconds, gigabytes = build(name)
        print(f"build {name}: {seconds:.0f} s, {gigabytes:.2f} GB")
    return path


if __name__ == "__main__":
    make = inputs if "--inputs" in sys.argv else store
    print(make(sys.argv[1]))
