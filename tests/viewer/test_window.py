"""The desktop window under Xvfb, with real drags, clicks and keys."""

import os
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import ImageGrab
from support import rows
from viewer_support import (
    BALL,
    CENTER,
    RADIUS,
    handles,
    lens_of,
    need_opengl,
    need_program,
    query_counts,
    running,
    session_of,
    store_path,
)

import nanoatlas
from nanoatlas.viewer.scene.colors import THEMES
from nanoatlas.viewer.state.scene_file import read_scene
from nanoatlas.viewer.ui import painted
from nanoatlas.viewer.ui.panel import panel

SIZE = 480, 600
WHOLE = f"{SIZE[0] + painted.WIDTH}x{SIZE[1]}"


@contextmanager
def virtual_display():
    command = [need_program("Xvfb"), "-displayfd", "1", "-noreset", "-nolisten", "tcp", "-screen", "0", f"{WHOLE}x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


def until(condition):
    for _ in range(300):
        if condition():
            return
        time.sleep(0.2)
    pytest.fail("the window never showed what was expected")


def test_window_follows_drags_clicks_and_keys(tmp_path):
    xdotool, store = need_program("xdotool"), nanoatlas.open(store_path())
    need_opengl()
    twin_session = session_of(store, nanoatlas.Ball(CENTER, RADIUS), size=SIZE)
    twin = twin_session.model
    with virtual_display() as display:
        env = os.environ | {"DISPLAY": display}

        def do(*words):
            subprocess.run([xdotool, *map(str, words)], env=env, check=True)

        def click(x, y):
            do("mousemove", round(x), round(y), "click", 1)

        def click_cell(wanted):
            x, y = next(place.middle for place in painted.lay_out(panel(twin)) if wanted(place.widget))
            click(SIZE[0] + x, y)

        def see_panel_of_query():
            tiles = {cell.detail: cell.text for row in panel(twin) for cell in row if cell.kind == "tile"}
            assert tiles == {name: f"{count:,}" for name, count in query_counts(store, twin.state.svoi).items()}
            wanted = np.array(painted.paint(painted.lay_out(panel(twin)), THEMES["dark"], SIZE[1], 2).reduce(2), int)
            until(lambda: np.abs(np.array(ImageGrab.grab(xdisplay=display))[:, SIZE[0] :] - wanted).max() <= 2)

        def state_now():
            path = tmp_path / f"nanoatlas-scene-{len(list(tmp_path.glob('*.json'))) + 1}.json"
            do("key", "j")
            until(path.exists)
            twin.state = read_scene(path)
            see_panel_of_query()
            return twin.state

        with running("view", store_path(), "--ball", BALL, "--size", WHOLE, env=env, cwd=tmp_path) as process:
            see_panel_of_query()
            lens = lens_of(twin_session)
            x, y = map(round, handles(twin_session).middle)
            do("mousemove", x, y, "mousedown", 1, "mousemove", x + 20, y, "mousemove", x + 50, y, "mouseup", 1)
            assert state_now().svoi.center == pytest.approx(CENTER + lens.step(50, 0), abs=0.002)
            do("key", "minus", "b", "Up")
            cube = state_now().svoi
            assert isinstance(cube, nanoatlas.Box) and cube.center[2] > CENTER[2]

            do("key", "b")
            click_cell(lambda cell: cell.kind == "field")
            do("type", BALL)
            do("key", "Return")
            assert state_now().svoi == nanoatlas.Ball(CENTER, RADIUS)
            click_cell(lambda cell: cell.detail == "afferent")
            do("key", "e")
            saved = tmp_path / "nanoatlas-afferent-1.csv"
            until(saved.exists)
            assert rows(saved) == store.query(twin.state.svoi).afferent.astype(str).to_dict("records")

            do("mousemove", 60, 400, "mousedown", 1, "mousemove", 100, 400, "mouseup", 1)
            assert state_now().nano.azimuth == pytest.approx((lens.camera.azimuth - 16) % 360)
            do("key", "r")
            click(100, 300)
            click(300, 300)
            ruler = np.array(state_now().ruler)
            assert np.diff(lens_of(twin_session).project(ruler)[:, 0]) == pytest.approx(200, abs=20)
            do("key", "q")
            assert process.wait(60) == 0
