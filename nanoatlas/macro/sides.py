"""Whether an atlas's left and right agree with its names."""

import re

import numpy as np

from nanoatlas.macro.labels import Labels

_SIDES = {"left": 0, "l": 0, "lh": 0, "right": 1, "r": 1, "rh": 1}
_SAMPLE = 2**19  # voxels


def mirrored_pairs(labels: Labels) -> list[tuple[str, str]]:
    """The (left, right) names whose structures lie the other way round, if most pairs do."""
    sides: dict[tuple[str, ...], dict[int, int]] = {}
    for place, structure in enumerate(labels.structures):
        words = re.findall(r"[^\W_]+", structure.name.casefold())
        if len(side := {_SIDES[word] for word in words if word in _SIDES}) == 1:
            sides.setdefault(tuple(word for word in words if word not in _SIDES), {})[side.pop()] = place
    if not (pairs := [(pair[0], pair[1]) for pair in sides.values() if len(pair) == 2]):
        return []
    x = _mean_x(labels)
    pairs = [(left, right) for left, right in pairs if abs(x[left] - x[right]) > 1e-9]
    wrong = [
        (labels.structures[left].name, labels.structures[right].name) for left, right in pairs if x[left] > x[right]
    ]
    return wrong if 2 * len(wrong) > len(pairs) else []


def _mean_x(labels: Labels) -> np.ndarray:
    """How far to the right each structure lies; NaN for one without voxels."""
    step = max(int((labels.volume.size / _SAMPLE) ** (1 / 3)), 1)
    sample = labels.volume[::step, ::step, ::step]
    x, codes = np.argwhere(sample) @ labels.affine[0, :3], sample[sample > 0]
    by_code = np.stack([np.bincount(codes, weights, len(labels.holds)) for weights in (x, None)], axis=1)
    sums = np.zeros((len(labels.structures), 2))
    for code, held in enumerate(labels.holds):
        sums[held] += by_code[code]
    with np.errstate(invalid="ignore"):
        return sums[:, 0] / sums[:, 1]
