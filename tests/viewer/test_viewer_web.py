"""The page in Chromium, with real drags and clicks, and its server's guards."""

import asyncio
import http.client
import json
import os
import signal
import subprocess
from urllib.parse import urlsplit

import psutil
import pytest
from support import rows
from viewer_support import (
    BALL,
    CENTER,
    MARKUP,
    need_opengl,
    need_program,
    query_counts,
    running,
    session_of,
    store_path,
)

import nanoatlas
from nanoatlas.viewer.app import view
from nanoatlas.viewer.render.overlays import handles
from nanoatlas.viewer.render.screen import inset_box, lens_of

pytest.importorskip("trame", reason="the extra 'web' is not installed")
SIZE = 560, 760
OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
OFFLINE += ["--disable-component-update", "--disable-sync"]


def status(url, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
    code = connection.getresponse().status
    connection.close()
    return code


def check_guards(url, process):
    token, own = urlsplit(url).query, f"http://{urlsplit(url).netloc}"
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
    assert status(url, f"/?{token}", Host="localhost:9") == 302  # through a tunnel


def check_page(page, url, folder):
    store, asked = nanoatlas.open(store_path()), []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: asked.append(f"error: {error}"))
    page.goto(url)
    page.wait_for_selector("#view img")

    def settled():
        """The sVOI that the panel states, once its counts are seen to be those of a query."""
        page.wait_for_selector("#nanoatlas[aria-busy=false]")
        *center, radius = map(float, page.locator("input.field").first.input_value().split(","))
        tiles = [tile.split("\n") for tile in page.locator(".tile").all_inner_texts()]
        ball = nanoatlas.Ball(center, radius)
        assert {name: int(count.replace(",", "")) for count, name in tiles} == query_counts(store, ball)
        return ball

    def drag(start, right, down):
        page.mouse.move(*start)
        page.mouse.down()
        page.mouse.move(start[0] + right, start[1] + down, steps=2)
        page.mouse.up()

    first = settled()
    twin = session_of(store, first, size=SIZE).model
    grip = handles(twin, "nano", lens := lens_of(twin, "nano", SIZE))
    drag(grip.middle, 60, 0)
    moved = settled()
    assert moved.center == pytest.approx(CENTER + lens.step(60, 0), abs=0.002)
    drag(grip.rim, -40, -32)
    assert settled().radius < 0.85 * moved.radius
    page.keyboard.press("ArrowUp")
    assert settled().center[2] > moved.center[2]

    page.locator("input.field").fill(BALL)
    page.keyboard.press("Enter")
    assert settled() == first
    seen = {id: lens.project(store.neuron(id).soma.center) for id in store.query(first).somata}
    soma = max(seen, key=lambda id: seen[id][2])
    page.mouse.click(*seen[soma][:2])
    page.wait_for_selector(f".value span:text-is('{soma}')")
    page.click(".tile:has-text('circuits')")
    page.wait_for_selector(".item:has-text('\N{RIGHTWARDS ARROW}')")
    with page.expect_download() as download:
        page.click("text=save CSV")
    download.value.save_as(folder / "list.csv")
    assert [row["circuit_id"] for row in rows(folder / "list.csv")] == store.query(first).circuits["id"].tolist()

    left, top, _, height = inset_box(SIZE)
    page.mouse.click(left + 8, top + height / 2)
    page.wait_for_selector(".button.on:has-text('macro')")
    page.click(".tab:has-text('index')")
    page.locator("input.search").press_sequentially("img s")
    page.wait_for_function("() => document.querySelectorAll('.item').length === 1")
    page.click(".item")
    page.wait_for_selector("text=fix the sVOI to it")
    assert page.inner_text(".item") == MARKUP and page.title() == "nanoatlas" and not page.locator("#panel img").count()
    with page.expect_download() as download:
        page.click(".tab:has-text('view')")
        page.click(".button:has-text('scene')")
    assert json.loads(download.value.path().read_text())["selection"] == ["structure", MARKUP]
    page.reload()
    assert settled() == first
    own = url.split("?")[0]
    assert [each for each in asked if not each.startswith((own, f"blob:{own}", "data:"))] == []


def test_page_follows_drags_and_clicks_and_keeps_others_out(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    chromium = need_program("chromium", "chromium-browser", "google-chrome")
    need_opengl()
    with running("view", store_path(), "--ball", BALL, "--web", stdout=subprocess.PIPE, cwd=tmp_path) as process:
        url = process.stdout.readline().strip()
        check_guards(url, process)
        with (
            playwright.sync_playwright() as tools,
            tools.chromium.launch(executable_path=chromium, args=OFFLINE) as browser,
        ):
            page = browser.new_page(viewport={"width": SIZE[0] + 360, "height": SIZE[1]})
            page.set_default_timeout(60_000)
            check_page(page, url, tmp_path)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert not os.listdir(tmp_path)[1:]  # the page saves nothing on the server's side


def test_notebook_gets_a_picture_and_a_live_page_for_each_viewer():
    need_opengl()
    viewers = [view(store_path(), nanoatlas.Ball(CENTER, radius)) for radius in (20, 30)]
    assert viewers[0]._repr_png_().startswith(b"\x89PNG")

    async def cell():
        frames = [viewer.show() for viewer in viewers]
        for viewer, frame, other in zip(viewers, frames, frames[::-1], strict=True):
            await viewer._web._server.ready
            assert f'<iframe src="{frame.url}"' in frame._repr_html_()
            assert await asyncio.to_thread(status, frame.url, f"/?{urlsplit(frame.url).query}") == 302
            assert await asyncio.to_thread(status, frame.url, f"/?{urlsplit(other.url).query}") == 403
        for viewer in viewers:
            viewer.close()
        await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})  # closing cancels open connections

    asyncio.run(cell())
