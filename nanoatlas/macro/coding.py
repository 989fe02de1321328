"""From the values or the probabilities in an atlas's file to the small codes of `Labels`."""

from typing import Any

import numpy as np

from nanoatlas.core.columns import distinct, run_lengths, run_starts
from nanoatlas.core.errors import InputError
from nanoatlas.macro.labels import Labels, Structure, subset

MAX_CODES = 2**16 - 1


def _refuse_many(count: int, what: str, remedy: str) -> None:
    if count > MAX_CODES:
        raise InputError(f"has more than {MAX_CODES:,} {what}", remedy, code="too-large")


def _labels(
    name: str, volume: np.ndarray, affine: np.ndarray, named: list[Structure], holds: list[list[int]]
) -> Labels:
    """`holds` lists values. One that nobody named is called "label N", and the name of the background is dropped."""
    parents = {structure.parent for structure in named}
    named = subset(named, [place for place, structure in enumerate(named) if structure.value or place in parents])
    lacking = {value for held in holds for value in held} - {structure.value for structure in named}
    structures = named + [Structure(value, f"label {value}") for value in sorted(lacking)]
    places = {structure.value: place for place, structure in enumerate(structures)}
    return Labels(name, volume, affine, structures, [[places[value] for value in held] for held in holds])


def from_values(name: str, values: np.ndarray, affine: np.ndarray, named: list[Structure]) -> Labels:
    """From a 3D volume of structure values, a plane at a time and by runs of one value."""
    volume, present = np.empty(values.shape, np.uint16), np.zeros(0, np.int64)
    planes, coded = (values.T, volume.T) if values.flags.f_contiguous else (values, volume)
    for plane in planes:
        present = distinct(np.r_[present, _runs(plane)[0]])
        _refuse_many(int(np.count_nonzero(present)), "labels", "check that it is an atlas and not an image")
    present = present[present != 0]
    for plane, codes in zip(planes, coded, strict=True):
        found, lengths = _runs(plane)
        codes[:] = (
            np.where(found == 0, 0, present.searchsorted(found) + 1)
            .astype(np.uint16)
            .repeat(lengths)
            .reshape(plane.shape)
        )
    return _labels(name, volume, affine, named, [[]] + [[value] for value in present.tolist()])


def _runs(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = run_starts(flat := plane.ravel())
    found = flat[starts]
    if found.dtype.kind == "f":
        found = np.nan_to_num(found, posinf=0.5, neginf=0.5)
        # A scaled integer file comes back as floats that are nearly whole.
        if (np.abs(found - np.rint(found)) > 1e-3).any() or (np.abs(found) > 2**53).any():
            remedy = "give a volume of whole numbers, resampled by nearest neighbour"
            raise InputError("is not a label volume", remedy, code="wrong-kind")
        found = np.rint(found)
    return found.astype(np.int64), run_lengths(starts, len(flat))


def from_maps(
    name: str, maps: Any, affine: np.ndarray, named: list[Structure], threshold: float, overlap: bool
) -> Labels:
    """From a 4D volume in which map i gives the probability of the value i + 1. One map is in memory at a time."""

    def load(i: int) -> np.ndarray:
        return np.nan_to_num(np.asarray(maps[..., i]).ravel("F"))

    count, shape = maps.shape[3], maps.shape[:3]
    least = threshold if any(load(i).max() > 1.001 for i in range(count)) else threshold / 100
    codes, best = np.zeros(np.prod(shape), np.uint32), np.zeros(0 if overlap else np.prod(shape), np.float32)
    holds: list[list[int]] = [[]]
    for i in range(count):
        values = load(i)
        rows = np.flatnonzero((values >= least) & (values > (0 if overlap else best)))
        if overlap:
            before, after = np.unique(codes[rows], return_inverse=True)
        else:
            best[rows], before, after = values[rows], np.zeros(1, int), np.zeros_like(rows)
        codes[rows] = len(holds) + after
        holds += [[*holds[code], i + 1] for code in before.tolist()]
        if len(holds) > MAX_CODES or i == count - 1:  # forget the combinations that later maps have split up wholly
            used = np.zeros(len(holds), bool)
            used[codes] = used[0] = True
            codes, holds = (
                (np.cumsum(used) - 1).astype(np.uint32)[codes],
                [holds[code] for code in np.flatnonzero(used)],
            )
            _refuse_many(len(holds) - 1, "combinations of structures", "raise --atlas-threshold")
    return _labels(name, np.ascontiguousarray(codes.reshape(shape, order="F"), np.uint16), affine, named, holds)
