"""The page in Chromium, with real drags and clicks: live, without WebGL, and saved. Also its server's guards."""

import asyncio
import http.client
import io
import json
import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from urllib.parse import unquote, urlsplit
from urllib.request import urlopen

import numpy as np
import psutil
import pytest
from PIL import Image
from support import rows
from viewer_support import (
    BALL,
    CENTER,
    MARKUP,
    handles,
    lens_of,
    need_opengl,
    need_program,
    query_counts,
    running,
    session_of,
    store_path,
    three_neurons,
)

import nanoatlas
from nanoatlas.viewer.app import view
from nanoatlas.viewer.scene.layout import Inset
from nanoatlas.viewer.state.keys import BINDINGS
from nanoatlas.viewer.ui.session import Session
from nanoatlas.viewer.web.connection import Connection
from nanoatlas.viewer.web.server import Server

pytest.importorskip("aiohttp", reason="the extra 'web' is not installed")
SIZE = 560, 760
FLAGS = ["--enable-unsafe-swiftshader", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
NO_WEBGL = """const original = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) { return kind === "2d" ? original.call(this, kind) : null; }"""


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    chromium = need_program("chromium", "chromium-browser", "google-chrome")
    with playwright.sync_playwright() as tools, tools.chromium.launch(executable_path=chromium, args=FLAGS) as browser:
        yield browser


@contextmanager
def tab(browser, url, width, height, script=""):
    """Yield a page and the type of each message that it receives. It must fetch nothing from elsewhere."""
    page = browser.new_page(viewport={"width": width, "height": height})
    page.set_default_timeout(60_000)
    page.add_init_script(script)
    asked = []
    received = []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: asked.append(f"error: {error}"))
    page.on("websocket", lambda socket: socket.on("framereceived", lambda data: received.append(type_of(data))))
    page.goto(url)
    settle(page)
    yield page, received
    own = url.split("?")[0]
    assert [each for each in asked if not each.startswith((own, "data:"))] == []
    page.close()


def type_of(message):
    return json.loads(message[4 : 4 + int.from_bytes(message[:4], "little")])["type"]


def settle(page):
    page.wait_for_selector("#nanoatlas[aria-busy=false]")


def drag(page, start, right, down):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(start[0] + right, start[1] + down, steps=2)
    page.mouse.up()


def pixels_of(page):
    """Return the main view's scene as the page draws it at its finest, without marks or words."""
    script = """() => {
        const view = nanoatlas.views[nanoatlas.main];
        view.drawer?.draw(view.frame(true));
        return view.canvas.toDataURL();
    }"""
    with urlopen(page.evaluate(script)) as png:
        return np.array(Image.open(io.BytesIO(png.read())).convert("RGB"), int)


def address_after(page, change):
    """Return the scene in the page's address, once a change has reached it."""
    page.wait_for_function("() => location.hash")
    before = page.evaluate("location.hash")
    change()
    page.wait_for_function("before => location.hash !== before", arg=before)
    return json.loads(unquote(page.evaluate("location.hash")[1:]))


def status(url, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    code = connection.getresponse().status
    connection.close()
    return code


def check_guards(url, process):
    token = urlsplit(url).query
    own = f"http://{urlsplit(url).netloc}"
    listening = {each.laddr.ip for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"}
    assert listening == {"127.0.0.1"}
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": "13"}
    upgrade["Sec_WebSocket_Key"] = "MDEyMzQ1Njc4OWFiY2RlZg=="
    assert status(url, f"/ws?{token}", Origin=own, **upgrade) == 101
    assert status(url, f"/ws?{token}", Origin="http://127.0.0.1:1", **upgrade) == 403
    assert status(url, "/ws", Origin=own, **upgrade) == 403
    for path in ("/", "/index.html", "/?token=wrong", "/?token=%C3%A9", "/saved/nanoatlas-circuits-1.csv"):
        assert status(url, path) == 403
    assert status(url, f"/?{token}", Host="elsewhere.invalid") == 403
    assert status(url, f"/?{token}", Host="localhost:9") == 200  # through a tunnel


def ball_in_panel(page, store):
    """Return the sVOI that the panel states, once its counts are seen to be those of a query."""
    settle(page)
    *center, radius = map(float, page.locator("input.field").first.input_value().split(","))
    tiles = [tile.split("\n") for tile in page.locator(".tile").all_inner_texts()]
    ball = nanoatlas.Ball(center, radius)
    assert {name: int(count.replace(",", "")) for count, name in tiles} == query_counts(store, ball)
    return ball


def check_moves(page, store, twin):
    first = ball_in_panel(page, store)
    drag(page, handles(twin).middle, 60, 0)
    moved = ball_in_panel(page, store)
    assert moved.center == pytest.approx(CENTER + lens_of(twin).step(60, 0), abs=0.002)
    drag(page, handles(twin).rim, -40, -32)
    assert ball_in_panel(page, store).radius < 0.85 * moved.radius
    page.keyboard.press("ArrowUp")
    assert ball_in_panel(page, store).center[2] > moved.center[2]
    page.locator("input.field").fill(BALL)
    page.keyboard.press("Enter")
    assert ball_in_panel(page, store) == first


def check_clicks(page, store, twin, folder):
    result = store.query(twin.model.state.svoi)
    seen = {id: lens_of(twin).project(store.neuron(id).soma.center) for id in result.somata}
    soma = max(seen, key=lambda id: seen[id][2])
    page.mouse.click(*seen[soma][:2])
    page.wait_for_selector(f".value span:text-is('{soma}')")
    page.click(".tile:has-text('synapses')")
    page.wait_for_selector(".item:has-text('\N{RIGHTWARDS ARROW}')")
    page.hover(".item")
    page.mouse.wheel(0, 2000)
    page.wait_for_function("() => document.querySelectorAll('.item').length > 50")
    page.click(".tile:has-text('circuits')")
    page.wait_for_selector(".tile.on:has-text('circuits')")
    with page.expect_download() as download:
        page.click("text=save CSV")
    download.value.save_as(folder / "list.csv")
    assert [row["circuit_id"] for row in rows(folder / "list.csv")] == result.circuits["id"].tolist()

    inset = Inset.of(SIZE)
    page.mouse.click(inset.left + 8, inset.top + inset.height / 2)
    page.wait_for_selector(".button.on:has-text('macro')")
    page.click(".tab:has-text('index')")
    page.locator("input.search").press_sequentially("img s")
    page.wait_for_function("() => document.querySelectorAll('.item').length === 1")
    page.click(".item")
    page.wait_for_selector("text=fix the sVOI to it")
    assert page.inner_text(".item") == MARKUP and page.title() == "nanoatlas" and not page.locator("img").count()
    with page.expect_download() as download:
        page.click(".tab:has-text('view')")
        page.click(".button:has-text('scene')")
    assert json.loads(download.value.path().read_text())["selection"] == ["structure", MARKUP]


def check_turning_and_the_address(page, received, store):
    """A turn and a zoom bring no picture and no geometry. The address returns to the view, after others moved it."""
    first = ball_in_panel(page, store)
    before = pixels_of(page)
    received.clear()
    address_after(page, lambda: drag(page, (60, 600), 50, 0))
    scene = address_after(page, lambda: page.mouse.wheel(0, -100))
    page.wait_for_function("() => !Object.keys(nanoatlas.unsent).length")
    settle(page)
    assert scene["macro"]["azimuth"] == (-112 - 20) % 360 and (pixels_of(page) != before).any()
    assert "done" in received and not {"scene", "picture"} & set(received)
    address = page.url
    page.keyboard.press("-")
    assert ball_in_panel(page, store) != first
    page.goto("about:blank")
    page.goto(address)
    assert ball_in_panel(page, store) == first
    assert page.evaluate("nanoatlas.views.macro.camera") == scene["macro"]
    page.reload()
    assert ball_in_panel(page, store) == first


def test_page_follows_drags_and_clicks_and_keeps_others_out(browser, tmp_path):
    store = nanoatlas.open(store_path())
    with running("view", store_path(), "--ball", BALL, "--web", stdout=subprocess.PIPE, cwd=tmp_path) as process:
        url = process.stdout.readline().strip()
        check_guards(url, process)
        with tab(browser, url, SIZE[0] + 360, SIZE[1]) as (page, received):
            twin = session_of(store, ball_in_panel(page, store), size=SIZE)
            check_moves(page, store, twin)
            check_clicks(page, store, twin, tmp_path)
            check_turning_and_the_address(page, received, store)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
            page.wait_for_selector("text=The viewer has stopped")
    assert os.listdir(tmp_path) == ["list.csv"]  # The page saves nothing on the server's side.


@contextmanager
def served(viewer):
    """Serve a viewer from a thread of this process, and yield its address."""
    server = Server(viewer._model)
    loop = asyncio.new_event_loop()
    task = loop.create_task(server.run())

    def serve():
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield server.url
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()


def test_without_webgl_the_server_draws_what_webgl_would(browser):
    need_opengl()
    viewer = view(three_neurons(), nanoatlas.Ball((5, 2, 0), 8))
    pictures = []
    with served(viewer) as url:
        for script in ("", NO_WEBGL):
            with tab(browser, url, 400 + 360, 300, script) as (page, received):
                page.wait_for_function("() => nanoatlas.views.nano.frames")
                assert ("picture" in received) == bool(script) != ("scene" in received)
                pictures.append(pixels_of(page))
                if script:
                    drag(page, (60, 200), 50, 0)
                    settle(page)
                    assert received.count("picture") > 2
    in_page = pictures[0][::2, ::2].sum(axis=2) > 120
    on_server = pictures[1].sum(axis=2) > 120
    assert (in_page & on_server).sum() > 0.85 * (in_page | on_server).sum() > 1000


def test_a_saved_page_turns_zooms_and_names_what_is_clicked_as_text(browser, tmp_path):
    name = "</script><img src=x onerror=document.title=1>$&"
    viewer = view(three_neurons(first_id=name), nanoatlas.Ball((10, 0, 0), 12))
    viewer.save_html(tmp_path / "a.html")
    twin = Session(viewer._model)
    twin.resize(500, 400)
    with tab(browser, (tmp_path / "a.html").as_uri(), 500, 400) as (page, _):
        for point, text in [((15, 3, 0), name), ((0, -3, 0), "b"), ((10, 6, 0), "postsynaptic terminal of c")]:
            page.mouse.click(*lens_of(twin).project(np.array(point))[:2])
            assert page.inner_text("#message") == text
        assert name in page.inner_text("#legend") and page.title() == "nanoatlas" and not page.locator("img").count()
        before = pixels_of(page)
        address_after(page, lambda: drag(page, (250, 350), 40, -20))
        scene = address_after(page, lambda: page.mouse.wheel(0, -100))
        assert scene["nano"]["half"] == pytest.approx(0.8 * viewer._model.state.nano.half)
        after = pixels_of(page)
        page.reload()
        settle(page)
        assert (after != before).any() and np.array_equal(pixels_of(page), after)


def test_a_page_100_mm_out_draws_what_it_draws_at_the_origin(browser, tmp_path):
    pictures = []
    for origin in (0, 100_000):
        ball = nanoatlas.Ball(np.add((10.003, 0, 0), origin), 0.5)
        view(three_neurons(origin), ball).save_html(tmp_path / f"{origin}.html")
        with tab(browser, (tmp_path / f"{origin}.html").as_uri(), 320, 240) as (page, _):
            drag(page, (160, 200), 13, 7)
            pictures.append(pixels_of(page))
    assert np.abs(pictures[0] - pictures[1]).max() <= 1 and (pictures[0][..., 0] > 200).sum() > 1000


def in_own_thread(coroutine):
    """Run a coroutine on a new event loop. Playwright keeps one of its own running in this thread."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(asyncio.run, coroutine).result()


def test_counts_come_before_content_and_a_newer_move_cancels_an_older():
    session = session_of(store_path(), nanoatlas.Ball(CENTER, 50))
    sent = []

    def move(serial):
        connection.receive({"serial": serial, "size": [640, 480], "action": BINDINGS["ArrowUp"]})

    async def send(message):
        sent.append(type_of(message))
        if sent == ["status", "counts"]:
            move(2)

    async def until_done():
        answering = asyncio.create_task(connection.run())
        move(1)
        while "done" not in sent:
            await asyncio.sleep(0.01)
        answering.cancel()

    connection = Connection(session, send, on_change=lambda: None)
    in_own_thread(until_done())
    assert sent == ["status", "counts", "status", "counts", "scene", "list", "scene", "done"]


def test_notebook_gets_a_picture_and_a_live_page_for_each_viewer():
    need_opengl()
    viewers = [view(store_path(), nanoatlas.Ball(CENTER, radius)) for radius in (20, 30)]
    assert viewers[0]._repr_png_().startswith(b"\x89PNG")
    viewers[0].close()

    async def cell():
        frames = [viewer.show() for viewer in viewers]
        for frame, other in zip(frames, frames[::-1], strict=True):
            assert f'<iframe src="{frame.url}"' in frame._repr_html_()
            assert await asyncio.to_thread(status, frame.url, f"/?{urlsplit(frame.url).query}") == 200
            assert await asyncio.to_thread(status, frame.url, f"/?{urlsplit(other.url).query}") == 403
        for viewer in viewers:
            viewer.close()
        await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})  # Closing cancels open connections.

    in_own_thread(cell())
