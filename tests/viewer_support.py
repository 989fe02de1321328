"""A small synthetic store 100 mm from the origin, and the checks that every front end must pass."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel
import numpy as np
import pytest

import nanoatlas
from nanoatlas import Neuron, Soma, Terminals
from nanoatlas.synthetic.tissue import synth
from nanoatlas.viewer.app import view
from nanoatlas.viewer.render import opengl
from nanoatlas.viewer.render.overlays import handles_of
from nanoatlas.viewer.scene.layout import lens_in
from nanoatlas.viewer.scene.marks import marks_of
from nanoatlas.viewer.state.state import LISTS
from nanoatlas.viewer.ui.pointer import Pointer
from nanoatlas.viewer.ui.session import Session

MARKUP = "<img src=x onerror=document.title=1>{{7*7}}"
CENTER, RADIUS = (100_000, 100_000, 99_550), 220
BALL = ",".join(map(str, (*CENTER, RADIUS)))


def need_opengl():
    if not opengl.window_class():
        pytest.skip("there is no usable OpenGL; install Mesa's EGL or OSMesa")


def need_program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"{names[0]} is not on PATH")


@cache
def _folder():
    folder = TemporaryDirectory(prefix="nanoatlas-")
    home = Path(folder.name)
    synth(home, 14, 1200, tops=[(100_000, 100_000, 100_000)])
    affine = np.diag([0.25, 0.25, 0.25, 1])
    affine[:3, 3] = 96.125
    regions, tracts = np.zeros((2, 32, 32, 32), np.uint8)
    regions[4:16, 6:26, 6:26], regions[16:28, 6:26, 6:26], regions[10:22, 27:31, 10:22] = 1, 2, 3
    tracts[14:18, 2:30, 10:13] = 1
    for name, volume, names in (("regions", regions, ["West", "East", MARKUP]), ("tracts", tracts, ["Bundle"])):
        nibabel.save(nibabel.Nifti1Image(volume, affine), home / f"{name}.nii")
        (home / f"{name}.csv").write_text("".join(f"{i},{each}\n" for i, each in enumerate(names, 1)))
    nanoatlas.build(
        home / "neurons", home / "s.zarr", atlas=home / "regions.nii", tracts=home / "tracts.nii", block_size=4096
    )
    return folder


def store_path():
    return Path(_folder().name, "s.zarr")


def session_of(source, svoi=None, folder=".", size=(640, 480), **options):
    session = Session(view(source, svoi, **options)._model, Path(folder))
    session.resize(*size)
    return session


def lens_of(session, view=None):
    return lens_in(session.model, view or session.model.state.main, session.size)


def handles(session, view="nano"):
    return handles_of(marks_of(session.model, view).svoi, lens_of(session, view))


def click(session, point):
    x, y, _ = lens_of(session).project(np.array(point, float))
    pointer = Pointer(session)
    pointer.press(x, y)
    pointer.release(x, y)


def three_neurons(origin=0, first_id="a"):
    """Two straight neurons with a synapse at x = 10, and a third apart from them."""

    def neuron(id, y, is_pre, terminal_y):
        points = np.array([(x, y, 0) for x in (0, 5, 10, 15, 20)]) + origin
        terminals = Terminals([np.add((10, terminal_y, 0), origin)], [is_pre], nodes=[2])
        soma = Soma(tuple(points[0]), 1, "pyramid")
        types = [1] + [2 if is_pre else 3] * 4
        radii = [1, 0.4, 0.3, 0.2, 0.1]
        return Neuron(id, points, range(-1, 4), radii=radii, types=types, soma=soma, terminals=terminals)

    return [neuron(first_id, 3, True, 0.1), neuron("b", -3, False, -0.1), neuron("c", 8, False, 6)]


def query_counts(store, svoi, of="somata"):
    found = store.query(svoi, of=of).to_dict()
    return {name: found[name] if name == "synapses" else len(found[name]) for name in LISTS}


@contextmanager
def running(*arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", "nanoatlas", *map(str, arguments)], text=True, **options)
    with process:
        try:
            yield process
        finally:
            process.kill()
