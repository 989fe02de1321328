"""One open page. It applies the page's messages, and answers in stages: status, counts, main view, list, small view.

Between stages it looks for a newer action. If there is one it starts again, so a newer move cancels an older.
Where circuits are slow to count, their count comes last of all, from another thread, once the user has paused.
"""

import asyncio
import io
import logging
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.viewer.data import blocks
from nanoatlas.viewer.data.content import blocks_to_count, has_costly_routes
from nanoatlas.viewer.page.messages import Message, SceneMessages, counts_message, look_of, status_message
from nanoatlas.viewer.page.packing import Binary, Packer
from nanoatlas.viewer.scene.layout import scene_in
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.scene_file import read_camera, state_of
from nanoatlas.viewer.state.state import LISTS, VIEWS, other_view
from nanoatlas.viewer.ui.panel import open_tab, top_rows
from nanoatlas.viewer.ui.session import Session

_LISTEN_SECONDS = 0.001  # between stages, in which the event loop reads the socket
_PAUSE_SECONDS = 0.4
_READ_AHEAD = 1.3  # times the sVOI's size
_COUNTER = ThreadPoolExecutor(1, "nanoatlas-circuits")
_JPEG_QUALITY = 88
_log = logging.getLogger(__name__)


class Connection:
    """Keeps one page up to date with a session. `send` takes bytes to the page, and `on_change` tells other pages."""

    def __init__(self, session: Session, send: Callable[[bytes], Awaitable], on_change: Callable[[], None]) -> None:
        self._session = session
        self._model = session.model
        self._send = send
        self._on_change = on_change
        self._inbox: list[dict[str, Any]] = []
        self._is_stale = asyncio.Event()
        self._packer = Packer()
        self._scenes = SceneMessages()
        self._has_webgl = True
        self._size = session.size
        self._answered = -1  # the serial of the page's last message that has been applied
        self._look: dict[str, Any] = {}  # as the page has it
        self._shown: dict[str, object] = {}  # by topic, what the page was last sent
        self._counted: tuple = ()  # the last question whose circuits were counted in the other thread
        self._downloads: list[str] = []

    def receive(self, message: dict[str, Any]) -> None:
        """Take a message from the page."""
        self._inbox.append(message)
        self._is_stale.set()

    def refresh(self) -> None:
        """Note that something other than this page has changed the model."""
        if self._answered >= 0:
            self._is_stale.set()

    async def run(self) -> None:
        """Answer the page until this task is cancelled."""
        while True:
            await self._is_stale.wait()
            self._is_stale.clear()
            try:
                self._apply_inbox()
                await self._answer()
            except ConnectionError:
                return
            except Exception as error:
                await self._report(error)

    async def _report(self, error: Exception) -> None:
        """Tell the page why it was not answered, and go on: the next action may well succeed."""
        is_expected = isinstance(error, InputError | UsageError | OSError)
        if not is_expected:
            _log.exception("the viewer could not answer its page")
        text = str(error) if is_expected else f"The viewer failed ({type(error).__name__}); its terminal says more."
        self._shown.clear()
        await self._send(self._packer.pack({**self._done(), "failure": text}))
        if self._inbox:
            self._is_stale.set()

    # From the page

    def _apply_inbox(self) -> None:
        while self._inbox:
            message = self._inbox.pop(0)
            self._answered = int(message["serial"])
            self._has_webgl = bool(message.get("has_webgl", self._has_webgl))
            self._session.resize(*message["size"])
            self._size = self._session.size
            self._apply_look(message.get("look", {}))
            if message.get("scene"):
                self._open_scene(message["scene"])
            if "action" in message:
                self._session.act(*map(str, message["action"]))
                self._downloads += [path.name for path in self._session.saved]
                self._session.saved.clear()
            if "action" in message or message.get("scene"):
                self._on_change()

    def _apply_look(self, changes: dict[str, Any]) -> None:
        state = self._model.state
        look = look_of(state) | changes
        if look["main"] in VIEWS:
            state.main = look["main"]
        for view in VIEWS:
            fields = {field: look[f"{view}.{field}"] for field in vars(state.camera(view))}
            state.set_camera(view, read_camera(fields))
        self._look.update({name: value for name, value in look_of(state).items() if name in changes})

    def _open_scene(self, scene: object) -> None:
        """Go to the view that the page's address holds."""
        model = self._model
        with self._session.attempt():
            state = state_of(scene, "the page's address")
            model.atlas.solid(state.svoi)
            if state.selection != model.state.selection:
                model.clicked = None
                model.pending = ""
            model.state = replace(state, rows=model.state.rows)
            model.drop_stale_selection()

    # To the page

    async def _answer(self) -> None:
        for message in self._messages():
            await self._send(self._packer.pack(message))
            await asyncio.sleep(_LISTEN_SECONDS)
            if any("action" in newer or "scene" in newer for newer in self._inbox):
                return
        await self._read_ahead()
        if self._lacks_circuits():
            await self._count_circuits_later()

    async def _read_ahead(self) -> None:
        """Until the page speaks again, decode the blocks around the sVOI, which its next move may need."""
        snapshot = self._model.snapshot
        around = shapes.changed(self._model.solid, factor=_READ_AHEAD)
        for table, block in blocks_to_count(snapshot, around):
            if self._is_stale.is_set():
                return
            blocks.decode(snapshot, table, block)
            await asyncio.sleep(0)

    def _lacks_circuits(self) -> bool:
        model = self._model
        return self._counted != self._question() and has_costly_routes(model.snapshot, model.counted)

    def _question(self) -> tuple:
        return (self._model.counted, self._model.state.of, self._model.version)

    async def _count_circuits_later(self) -> None:
        """Any message from the page ends the wait. A count that has begun runs on, and its result keeps it."""
        question = self._question()
        result = self._model.result

        async def count() -> None:
            await asyncio.sleep(_PAUSE_SECONDS)
            await asyncio.get_running_loop().run_in_executor(_COUNTER, result.circuits, "circuits")

        counting = asyncio.create_task(count())
        listening = asyncio.create_task(self._is_stale.wait())
        try:
            await asyncio.wait([counting, listening], return_when=asyncio.FIRST_COMPLETED)
            if counting.done():
                counting.result()
                self._counted = question
                self._is_stale.set()
        finally:
            counting.cancel()
            listening.cancel()

    def _messages(self) -> Iterator[Message]:
        """Yield the stages of an answer. Each is worked out only when it is asked for, and sent only if it is new."""
        model = self._model
        look = look_of(model.state)
        unknown = {name: value for name, value in look.items() if self._look.get(name) != value}
        self._look = look
        yield status_message(model, unknown, self._answered)
        left_out = "circuits" if self._lacks_circuits() else None
        counts = {name: model.count(name) for name in LISTS if name != left_out}
        yield from self._if_new(counts_message(model, counts, top_rows(model, counts)))
        yield from self._view(model.state.main)
        yield from self._if_new(self._list_message())
        yield from self._view(other_view(model.state.main))
        yield self._done()

    def _if_new(self, message: Message) -> Iterator[Message]:
        if self._shown.get(message["type"]) != message:
            self._shown[message["type"]] = message
            yield message

    def _done(self) -> Message:
        downloads = self._downloads
        self._downloads = []
        return {"type": "done", "answered": self._answered, "downloads": downloads}

    def _list_message(self) -> Message:
        """The page scrolls back to the top whenever the list's subject changes."""
        state = self._model.state
        subject = [state.tab, state.listed, state.sort, state.direction, state.search, state.find]
        if state.tab == "partners":
            subject += state.selection
        if state.tab == "lists":
            subject.append(repr(state.svoi))
        return {"type": "list", "subject": " ".join(subject), **vars(open_tab(self._model))}

    def _view(self, view: str) -> Iterator[Message]:
        if not self._has_webgl:
            yield from self._picture(view)
            return
        scene = scene_in(self._model, view, self._size)
        if self._shown.get(view) is scene:
            return
        self._shown.pop(view, None)
        message = self._scenes.message(view, scene)
        pairs = list(zip(message["parts"], message["drafts"], strict=True))
        at_hand = [full if self._packer.holds(full["points"]) else draft for full, draft in pairs]
        if any(first is not full for first, (full, _) in zip(at_hand, pairs, strict=True)):
            yield {**message, "parts": at_hand}
        self._shown[view] = scene
        yield message

    def _picture(self, view: str) -> Iterator[Message]:
        """For a browser without WebGL, draw the view here. The page still draws the marks and the words."""
        image = self._session.screen.bare(view, self._size)
        if self._shown.get(view) is image:
            return
        self._shown[view] = image
        jpeg = io.BytesIO()
        image.save(jpeg, "JPEG", quality=_JPEG_QUALITY, subsampling=0)
        legend = scene_in(self._model, view, self._size).legend
        yield {"type": "picture", "view": view, "legend": legend, "jpeg": Binary(np.asarray(jpeg.getbuffer()))}
