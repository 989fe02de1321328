"""From the values or the probabilities in an atlas's file to the small codes of `Labels`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from nanoatlas.core.errors import InputError
from nanoatlas.macro.labels import Labels
from nanoatlas.macro.runs import RunLengthVolume, find_runs
from nanoatlas.macro.structures import Structure, subset

MAX_CODES = 2**16 - 1
MAX_RUNS = 2**28
_NOT_AN_IMAGE = "check that it is an atlas and not an image"
_WHOLE_TOLERANCE = 1e-3  # a scaled integer file comes back as floats that are nearly whole
_LARGEST_EXACT_FLOAT = 2**53
_LARGEST_FRACTION = 1.001  # maps with a larger value hold percentages


@dataclass(frozen=True, eq=False)
class CodedVolume:
    """A code for each voxel, and for each code the values of the structures there."""

    volume: RunLengthVolume
    values: list[list[int]]


def named_labels(name: str, coded: CodedVolume, affine: np.ndarray, named: list[Structure]) -> Labels:
    """Give the values their names. One without a name is called "label N", and the background's name is dropped."""
    parents = {structure.parent for structure in named}
    kept_rows = [row for row, structure in enumerate(named) if structure.value != 0 or row in parents]
    structures = subset(named, kept_rows)

    present = {value for values in coded.values for value in values}
    unnamed = present - {structure.value for structure in structures}
    structures += [Structure(value, f"label {value}") for value in sorted(unnamed)]

    row_of_value = {structure.value: row for row, structure in enumerate(structures)}
    holds = [[row_of_value[value] for value in values] for values in coded.values]
    return Labels(name, coded.volume, affine, structures, holds)


def refuse_many_codes(count: int, what: str, remedy: str) -> None:
    if count > MAX_CODES:
        raise InputError(f"has more than {MAX_CODES:,} {what}", remedy, code="too-large")


def code_values(shape: tuple[int, ...], slabs: Iterable[np.ndarray]) -> CodedVolume:
    """Code a volume of structure values, of which only one slab is unpacked at a time.

    Args:
        shape: The number of voxels along i, j and k.
        slabs: Arrays that are indexed k, j, i, and follow one another along k.
    """
    code_of_value = {0: 0}  # in the order of first appearance
    slab_runs = []
    run_count = 0
    for slab in slabs:
        runs = find_runs(slab)
        values, value_of_run = np.unique(runs.values, return_inverse=True)
        codes = [code_of_value.setdefault(value, len(code_of_value)) for value in _whole_numbers(values).tolist()]
        refuse_many_codes(len(code_of_value) - 1, "labels", _NOT_AN_IMAGE)
        run_count += len(runs.starts)
        if run_count > MAX_RUNS:
            raise InputError(f"changes its label more than {MAX_RUNS:,} times", _NOT_AN_IMAGE, code="too-large")
        slab_runs.append(replace(runs, values=np.array(codes, np.uint16)[value_of_run]))

    present = sorted(code_of_value.keys() - {0})
    sorted_codes = np.zeros(len(code_of_value), np.uint16)
    for code, value in enumerate(present, 1):
        sorted_codes[code_of_value[value]] = code
    for runs in slab_runs:
        runs.values[:] = sorted_codes[runs.values]
    return CodedVolume(RunLengthVolume.from_runs(shape, slab_runs), [[]] + [[value] for value in present])


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values.astype(np.int64)
    rounded = np.rint(values)
    is_whole = np.abs(values - rounded) <= _WHOLE_TOLERANCE
    if not is_whole.all() or np.abs(values).max() > _LARGEST_EXACT_FLOAT:
        remedy = "give a volume of whole numbers, resampled by nearest neighbour"
        raise InputError("is not a label volume", remedy, code="wrong-kind")
    return rounded.astype(np.int64)


def code_probabilities(
    shape: tuple[int, ...], read_map: Callable[[int], np.ndarray], map_count: int, percent: float, overlap: bool
) -> CodedVolume:
    """Code a map of probabilities for each structure, of which one is in memory at a time.

    Args:
        shape: The number of voxels along i, j and k.
        read_map: Gives map n, indexed k, j, i, which is that of the structure with the value n + 1.
        map_count: The number of maps.
        percent: The probability from which a voxel belongs to a structure.
        overlap: Whether a voxel belongs to all such structures, or only to the likeliest.
    """
    holds_percentages = any(read_map(n).max() > _LARGEST_FRACTION for n in range(map_count))
    threshold = percent if holds_percentages else percent / 100
    codes = np.zeros(np.prod(shape), np.uint32)
    highest = np.zeros(0 if overlap else len(codes), np.float32)
    values: list[list[int]] = [[]]
    for n in range(map_count):
        probabilities = read_map(n).ravel()
        to_beat = 0 if overlap else highest
        voxels = np.flatnonzero((probabilities >= threshold) & (probabilities > to_beat))
        if overlap:
            earlier_codes, which = np.unique(codes[voxels], return_inverse=True)
            codes[voxels] = len(values) + which
            values += [[*values[code], n + 1] for code in earlier_codes.tolist()]
        else:
            highest[voxels] = probabilities[voxels]
            codes[voxels] = len(values)
            values.append([n + 1])
        if len(values) > MAX_CODES or n == map_count - 1:
            codes, values = _without_unused(codes, values)
            refuse_many_codes(len(values) - 1, "combinations of structures", "raise --atlas-threshold")
    runs = find_runs(codes.reshape(shape[::-1]))
    return CodedVolume(RunLengthVolume.from_runs(shape, [runs]), values)


def _without_unused(codes: np.ndarray, values: list[list[int]]) -> tuple[np.ndarray, list[list[int]]]:
    """Forget the codes that later maps have taken all the voxels from."""
    is_used = np.zeros(len(values), bool)
    is_used[0] = True
    is_used[codes] = True
    new_codes = (np.cumsum(is_used) - 1).astype(np.uint32)
    return new_codes[codes], [values[code] for code in np.flatnonzero(is_used)]
