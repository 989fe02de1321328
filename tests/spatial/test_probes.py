import numpy as np
import pytest

from nanoatlas import Ball, Box
from nanoatlas.spatial import probes
from nanoatlas.spatial.probes import Solid


@pytest.mark.parametrize("shape", [Ball((0, 0.1, 0), 0.5), Box((-0.3, -0.2, 0), (0.3, 0.4, 0.1))], ids=str)
def test_a_quick_start_gives_what_the_kernels_give(shape, monkeypatch):
    """The points lie on a coarse grid, so many are exactly on the surface."""
    starts, ends = np.random.default_rng(0).integers(-5, 6, (2, 2000, 3), dtype=np.int32) * 100
    ends[:100] = starts[:100]
    solid = Solid.of(shape)

    def answers():
        return [solid.points(starts), *solid.chords(starts, ends), solid.boxes(np.minimum(starts, ends), starts)]

    compiled = answers()
    monkeypatch.setattr(probes, "starting_quickly", lambda: True)
    for name in ("_chords", "_classify_boxes"):
        monkeypatch.setattr(probes, name, getattr(probes, name).py_func)
    for quick, expected in zip(answers(), compiled, strict=True):
        assert len(np.unique(expected)) > 1
        assert (quick == expected).all()
