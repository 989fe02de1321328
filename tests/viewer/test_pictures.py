"""Pictures that are drawn on the server."""

import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from viewer_support import BALL, CENTER, RADIUS, need_opengl, running, session_of, store_path, three_neurons

import nanoatlas
from nanoatlas import Ball, Box
from nanoatlas.viewer.state.camera import Camera


def test_a_picture_100_mm_out_is_the_picture_at_the_origin():
    need_opengl()
    pictures = []
    for origin in (0, 100_000):
        session = session_of(three_neurons(origin), Ball(np.add((10.003, 0, 0), origin), 0.5))
        pictures.append(np.array(session.screen.frame(session.size, 1, is_live=True).image, int)[170:400, 200:440])
        session.close()
    assert np.abs(pictures[0] - pictures[1]).max() <= 1 and (pictures[0][..., 0] > 200).sum() > 1000


def test_no_outline_runs_through_the_title_or_the_scale_bar():
    need_opengl()
    session = session_of(store_path(), Box.cube(CENTER, 100))
    session.model.state.layers = ()
    session.act("look", "top")
    outlined = []
    for half in (64, 58):  # The box's edges cross the words at one zoom and at the other, but elsewhere.
        session.model.state.nano = Camera(CENTER, half, 0, 90)
        red, _, blue = np.array(session.screen.frame(session.size, 1).image, int).transpose(2, 0, 1)
        outlined.append(red > blue + 20)
    session.close()
    for is_outline in outlined:
        assert is_outline[100:350].any()
        assert not is_outline[12:88, 14:200].any() and not is_outline[410:, 440:].any()


def test_command_saves_pictures_of_stores_scenes_and_files(cli, tmp_path):
    need_opengl()
    session = session_of(store_path(), Ball(CENTER, RADIUS), tmp_path)
    for key in "mxl":
        session.key(key)
    session.act("save", "scene")
    cli("view", store_path(), "--scene", session.saved[0], "--screenshot", "a.png", "--size", "700x400", "--panel")
    assert Image.open("a.png").size == (700, 400) and Image.open("a.png").getpixel((1, 1)) == (255, 255, 255)
    assert "--overwrite" in cli("view", store_path(), "--screenshot", "a.png", expect=1).err
    nanoatlas.write(three_neurons()[0], "a.swc")
    nanoatlas.view("a.swc").turntable("a.gif", size=(320, 240), frames=3)
    assert Image.open("a.gif").n_frames == 3
    assert "West" in cli("view", store_path(), "--region", "Wets", "--screenshot", "b.png", expect=1).err
    cli("view", store_path(), "--screenshot", "b.doc", expect=2)
    cli("view", store_path(), "--html", "b.doc", expect=2)
    assert sorted(os.listdir()) == ["a.gif", "a.png", "a.swc", session.saved[0].name]


@pytest.mark.skipif(sys.platform != "linux", reason="hides the drivers as only Linux allows")
def test_without_opengl_it_saves_the_page_and_says_what_a_picture_needs(tmp_path):
    # Empty files shadow the drivers. VTK by itself then ends in a segmentation fault.
    drivers = tmp_path / "drivers"
    drivers.mkdir()
    for name in ("libEGL.so", "libEGL.so.1", "libOSMesa.so", "libOSMesa.so.6", "libOSMesa.so.8"):
        (drivers / name).touch()
    env = os.environ | {"LD_LIBRARY_PATH": str(drivers), "DISPLAY": ""}
    command = ["view", store_path(), "--ball", BALL, "--html", "a.html", "--screenshot", "a.png"]
    with running(*command, env=env, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        assert "apt-get install" in process.communicate()[1] and process.returncode == 1
    assert sorted(os.listdir(tmp_path)) == ["a.html", "drivers"]
