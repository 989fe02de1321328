"""The viewer's page on large stores, in Chromium with real drags: first picture, moves, frame rate and memory.

python benchmarks/viewer.py                  the synthetic cable-10m and fragments-10m, with 1,000 moves each
python benchmarks/viewer.py STORE --moves N  a store's path, or the name of a set in tissue.py
python benchmarks/viewer.py STORE --peers    also what trame-vtk's local view and VTK's picker take for the same scene;
                                             this needs `pip install trame-vtk`

The browser and the server share this machine. Without a graphics card, Chromium draws with software WebGL.
"""

import argparse
import asyncio
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import numpy as np
import psutil
from measure import machine
from playwright.sync_api import Browser, Page, Playwright, sync_playwright
from tissue import NANOATLAS, SETS, store
from viewer_peers import compare_with_peers

import nanoatlas

WINDOW = {"width": 1200, "height": 700}
PANEL_WIDTH = 360
GRIP = np.array([(WINDOW["width"] - PANEL_WIDTH) / 2, WINDOW["height"] / 2])
MOVES_IN_A_DRAG = 5  # each of a fifth of the radius, as an arrow key makes
MOVES_BETWEEN_READINGS = 100  # of memory
PAUSES = 2
TURN_SECONDS = 2
REST_MS = 400
DELAY_SECONDS = 0.2  # in each direction
FLAGS = ["--enable-unsafe-swiftshader", "--no-first-run", "--disable-background-networking", "--disable-quic"]
FLAGS += ["--disable-component-update", "--disable-sync", "--headless", "--no-sandbox", "--disable-dev-shm-usage"]

# Runs in the page before its own script. It notes when the pointer last moved, and what has arrived since.
RECORDER = """
window.record = { bytes: 0 };
addEventListener("pointermove", () => (record = { moved: performance.now(), bytes: 0 }), true);
addEventListener("pointermove", () => (record.outline = performance.now() - record.moved));
addEventListener("received", ({ detail }) => {
  if (detail.type === "status") record.status ??= performance.now() - record.moved;
  if (detail.type === "counts") record.counts ??= performance.now() - record.moved;
  if (detail.type === "counts") record.synapses = detail.counts.synapses;
  if (detail.type === "counts" && "circuits" in detail.counts) record.circuits ??= performance.now() - record.moved;
  if (detail.type === "scene" && detail.view === "nano") record.geometry = performance.now() - record.moved;
}, true);
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener("message", ({ data }) => (record.bytes += data.byteLength));
  }
};
window.isDrawn = (view) => view.frames > 0 && !view.wanted && !view.drawer.isBusy;
window.settled = () => new Promise(function check(resolve) {
  const isIdle = nanoatlas.root.ariaBusy === "false" && nanoatlas.bothViews.every(isDrawn);
  if (isIdle) resolve(record);
  else setTimeout(check, 5, resolve);
});
"""
RENDERER = """() => {
  const { gl } = nanoatlas.views.nano.drawer;
  return gl.getParameter(gl.getExtension("WEBGL_debug_renderer_info").UNMASKED_RENDERER_WEBGL);
}"""


@contextmanager
def chromium(tools: Playwright) -> Iterator[Browser]:
    """Start Chromium in this script's own session, so that it is scheduled as the server is. Playwright detaches it."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = ["chromium", *FLAGS, "--remote-debugging-port=0", f"--user-data-dir={profile}", "about:blank"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                address = next(line.split()[-1] for line in process.stderr if "listening on ws://" in line)
                threading.Thread(target=process.stderr.read, daemon=True).start()
                yield tools.chromium.connect_over_cdp(address)
            finally:
                process.terminate()


@contextmanager
def open_page(browser: Browser, path: str) -> Iterator[tuple[Page, psutil.Process, float]]:
    """Start the command and open its page. Yield them, with the seconds from the start to the first picture."""
    page = browser.new_page(viewport=WINDOW)
    page.set_default_timeout(300_000)
    page.add_init_script(RECORDER)
    started = time.perf_counter()
    command = [*NANOATLAS, "view", path, "--web"]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            page.goto(server.stdout.readline().strip())
            page.wait_for_function("() => isDrawn(nanoatlas.views[nanoatlas.main])")
            yield page, server, time.perf_counter() - started
        finally:
            page.close()
            server.terminate()


def percentiles(name: str, values: list[float], unit: str, digits: int = 0) -> None:
    median, high = np.percentile(values, [50, 95])
    print(
        f"  {name}: median {median:.{digits}f}, 95th percentile {high:.{digits}f}, most {max(values):.{digits}f} {unit}"
    )


def memory(page: Page, server: psutil.Process) -> tuple[float, float, float]:
    """Return the MB of the server, of the page's heap and arrays, and of all the browser's processes."""
    session = page.context.new_cdp_session(page)
    session.send("HeapProfiler.collectGarbage")
    heap = session.send("Runtime.getHeapUsage")
    session.detach()
    browser = [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]
    in_browser = sum(process.memory_full_info().uss for process in browser)
    return server.memory_info().rss / 1e6, (heap["usedSize"] + heap["backingStorageSize"]) / 1e6, in_browser / 1e6


def tissue_box(path: str) -> np.ndarray:
    """Return the corners of the box that holds most somata, so that the moves stay in the tissue."""
    somata = nanoatlas.open(path).find(where="soma_x>-1e9")[["soma_x", "soma_y", "soma_z"]]
    return np.percentile(somata, [5, 95], axis=0)


def place_ball(page: Page, center: np.ndarray, radius: float) -> None:
    page.locator("input.field").fill(",".join(f"{each:.3f}" for each in [*center, radius]))
    page.keyboard.press("Enter")
    page.evaluate("settled()")


def bouncing_steps(page: Page, box: np.ndarray, radius: float) -> Iterator[np.ndarray]:
    """Yield the pixels of each drag's moves. The ball bounces off the tissue's sides, and never retraces its way."""
    center = np.clip(page.evaluate("nanoatlas.views.nano.outline.center"), *box)
    place_ball(page, center, radius)
    lens = page.evaluate("nanoatlas.views.nano.lens")
    right_and_down = np.array(lens["basis"][:2])
    low, high = np.sort(box @ right_and_down.T, axis=0)
    place = right_and_down @ center
    drag = radius * np.array([np.cos(1), np.sin(1)])
    while True:
        ahead = place + drag
        is_leaving = np.where(drag < 0, ahead < low, ahead > high)
        drag[is_leaving] *= -1
        place += drag
        yield drag / MOVES_IN_A_DRAG / lens["pixel"]


def measure_moves(page: Page, server: psutil.Process, box: np.ndarray, moves: int, radius: float) -> None:
    """Drag the sVOI through the tissue. Each move waits until the one before it has been drawn."""
    steps = bouncing_steps(page, box, radius)
    started = time.perf_counter()
    records = []
    synapses = []
    readings = {}
    while len(records) < moves:
        records += drag_svoi(page, next(steps))
        synapses.append(records[-1]["synapses"])
        if len(records) % MOVES_BETWEEN_READINGS == 0 or len(records) >= moves:
            readings[len(records)] = memory(page, server)

    print(f"{len(records):,} moves of a ball of radius {radius:g} um, in {time.perf_counter() - started:.0f} s:")
    percentiles("synapses in the ball", synapses, "")
    percentiles("outline drawn after", [record["outline"] for record in records], "ms", 1)
    percentiles("the server's first word arrives after", [record["status"] for record in records], "ms")
    percentiles("counts arrive after", [record["counts"] for record in records], "ms (goal: 50)")
    late = sum("circuits" not in record for record in records)
    if late:
        print(f"    in {late:,} moves these were five of the six, and the count of circuits waited for a pause")
        waits = [circuits_after_pause(page, next(steps)) for _ in range(PAUSES)]
        print("    it then arrived after", " and ".join(f"{wait:,.0f}" for wait in waits), "ms")
    percentiles("geometry arrives after", [record["geometry"] for record in records], "ms (goal: 150)")
    percentiles("received", [record["bytes"] / 1e6 for record in records], "MB (goal: 2)", 2)
    print("  memory in MB after", ", ".join(f"{count:,}" for count in readings), "moves:")
    for name, values in zip(("server", "page", "browser"), np.transpose(list(readings.values())), strict=True):
        print(f"    {name}:", ", ".join(f"{value:,.0f}" for value in values))


def drag_svoi(page: Page, step: np.ndarray) -> list[dict]:
    """Drag the sVOI's middle handle in a few moves, and return the page's record of each."""
    page.mouse.move(*GRIP)
    page.mouse.down()
    records = []
    for count in range(1, MOVES_IN_A_DRAG + 1):
        page.mouse.move(*(GRIP + count * step))
        records.append(page.evaluate("settled()"))
    page.mouse.up()
    page.evaluate("settled()")
    return records


def circuits_after_pause(page: Page, step: np.ndarray) -> float:
    """Move the sVOI once, and return the milliseconds until its circuits are counted."""
    page.mouse.move(*GRIP)
    page.mouse.down()
    page.mouse.move(*(GRIP - step))
    milliseconds = page.wait_for_function("() => record.circuits").json_value()
    page.mouse.up()
    page.evaluate("settled()")
    return milliseconds


def measure_turning(page: Page, name: str) -> None:
    """Turn and zoom with the mouse, and count the frames and what the server sends meanwhile."""
    page.evaluate("settled()")
    page.wait_for_timeout(REST_MS)  # so that the fine frame of the view at rest is over
    page.evaluate("settled()")
    page.evaluate("""() => {
        window.types = [];
        addEventListener("received", ({ detail }) => types.push(detail.type), true);
    }""")
    start = np.add(GRIP, (-200, 200))
    page.mouse.move(*start)
    page.mouse.down()
    first_frame = page.evaluate("nanoatlas.views.nano.frames")
    started = time.perf_counter()
    while time.perf_counter() - started < TURN_SECONDS:
        page.mouse.move(start[0] + 10 + 120 * (time.perf_counter() - started), start[1])
    frames = page.evaluate("nanoatlas.views.nano.frames") - first_frame
    rate = frames / (time.perf_counter() - started)
    while_turning = page.evaluate("types.length")
    page.mouse.up()
    page.mouse.wheel(0, -100)
    page.wait_for_function("() => !Object.keys(nanoatlas.unsent).length")
    page.evaluate("settled()")
    heavy = [kind for kind in page.evaluate("types") if kind in ("scene", "picture")]
    print(f"turning, {name}: {rate:.1f} frames a second")
    print(f"  received: {while_turning} messages during the turn; {len(heavy)} pictures or scenes for it and a zoom")


@contextmanager
def delayed(url: str) -> Iterator[str]:
    """Yield the address of a proxy on loopback, which holds everything back in both directions."""
    address = urlsplit(url)
    loop = asyncio.new_event_loop()

    async def forward(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError):
            while not reader.at_eof():
                loop.call_later(DELAY_SECONDS, writer.write, await reader.read(2**20))
        loop.call_later(DELAY_SECONDS, writer.close)

    async def connect(page_reader: asyncio.StreamReader, page_writer: asyncio.StreamWriter) -> None:
        server_reader, server_writer = await asyncio.open_connection(address.hostname, address.port)
        await asyncio.gather(forward(page_reader, server_writer), forward(server_reader, page_writer))

    threading.Thread(target=loop.run_forever, daemon=True).start()
    proxy = asyncio.run_coroutine_threadsafe(asyncio.start_server(connect, "127.0.0.1", 0), loop).result()
    port = proxy.sockets[0].getsockname()[1]
    yield address._replace(netloc=f"127.0.0.1:{port}").geturl()
    loop.call_soon_threadsafe(proxy.close)


def measure_store(browser: Browser, path: str, moves: int, radius: float) -> None:
    print(f"\n{nanoatlas.open(path)}")
    with open_page(browser, path) as (_, _, seconds):
        print(f"first picture, from the command's start, first run (which may compile): {seconds:.1f} s")
    with open_page(browser, path) as (page, server, seconds):
        print(f"first picture, second run: {seconds:.1f} s (goal: 4)")
        renderer = page.evaluate(RENDERER)
        print(f"drawn by {'software WebGL' if 'SwiftShader' in renderer else 'a graphics card'}: {renderer}")
        measure_moves(page, server, tissue_box(path), moves, radius)
        measure_turning(page, "direct link")
        with delayed(page.url) as url:
            page.goto(url)
            measure_turning(page, f"{1000 * DELAY_SECONDS:.0f} ms of delay each way")
            page.keyboard.press("f")
            page.evaluate("settled()")
            record = drag_svoi(page, np.array([20, 0]))[-1]
            print(f"  a move there: outline after {record['outline']:.1f} ms, counts after {record['counts']:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("stores", nargs="*", default=["cable-10m", "fragments-10m"])
    parser.add_argument("--moves", type=int, default=1000)
    parser.add_argument("--radius", type=float, default=20, help="of the ball, in um")
    parser.add_argument("--peers", action="store_true")
    arguments = parser.parse_args()
    paths = [str(store(name)) if name in SETS else name for name in arguments.stores]
    print(f"{machine()}; a window of {WINDOW['width']} x {WINDOW['height']}")
    if arguments.peers:
        compare_with_peers(paths[0], arguments.radius)
    if not arguments.moves:
        return
    with sync_playwright() as tools, chromium(tools) as browser:
        for path in paths:
            measure_store(browser, path, arguments.moves, arguments.radius)


if __name__ == "__main__":
    main()
