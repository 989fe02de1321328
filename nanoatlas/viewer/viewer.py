"""The viewer as users hold it: one scene, for a window, a browser, a notebook or a file."""

import asyncio
import html
import io
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from nanoatlas.core.errors import InputError, UsageError
from nanoatlas.core.output import PathLike
from nanoatlas.query.naming import Names
from nanoatlas.spatial.shapes import SVOI, require_svoi
from nanoatlas.viewer import opening
from nanoatlas.viewer.render import opengl
from nanoatlas.viewer.state import actions, selecting
from nanoatlas.viewer.state.camera import Size
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import CHOICES
from nanoatlas.viewer.ui import saving
from nanoatlas.viewer.ui.session import Session
from nanoatlas.viewer.web.server import Server

if TYPE_CHECKING:
    from types import ModuleType

_NOTEBOOK_PICTURE = (1100, 720)


def _pictures() -> "ModuleType":
    """Return the module that draws on the server. It loads PyVista, which a page needs none of."""
    opengl.start_trial()
    from nanoatlas.viewer.ui import pictures

    return pictures


class Viewer:
    """One scene of a store: its sVOI, cameras, selection and settings. `nanoatlas.view` makes it.

    It shows the scene in a window, a browser or a notebook, and saves it as a picture, a turntable, a page or JSON.
    What is changed from Python shows at once in a notebook's page, and what is changed there can be read from Python.

    Examples:
        >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr")
        >>> viewer.svoi = nanoatlas.Ball((-38_000, -12_000, 58_000), 40, "atlas")
        >>> sorted(viewer.counts)
        ['afferent', 'circuits', 'efferent', 'neurons', 'somata', 'synapses']
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._session = Session(model)
        self._server: Server | None = None  # of a notebook's page
        self._serving: asyncio.Task | None = None

    def __repr__(self) -> str:
        return f"<Viewer of {self._model.name!r} at {self.svoi}>"

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        _pictures().picture(self._session.screen, _NOTEBOOK_PICTURE).save(png, "PNG")
        return png.getvalue()

    @property
    def svoi(self) -> SVOI:
        """The `Ball`, `Box` or `Region` whose content is shown and counted. It can be assigned."""
        return self._model.state.svoi

    @svoi.setter
    def svoi(self, svoi: SVOI) -> None:
        require_svoi(svoi)
        actions.set_svoi(self._model, svoi)
        self._changed()

    @property
    def neurons(self) -> list[str]:
        """The ids of the neurons that are shown whole. Assign names as for `Store.find`, or `[]` for none."""
        return list(self._model.state.neurons)

    @neurons.setter
    def neurons(self, names: Names) -> None:
        opening.start_from_neurons(self._model, names, has_svoi=True)
        self._changed()

    @property
    def counts(self) -> dict[str, int]:
        """The panel's counts, which are those of `query`: neurons, somata, synapses, afferent, efferent, circuits."""
        return dict(self._model.counts)

    def set(
        self, *, color: str | None = None, main: str | None = None, theme: str | None = None, atlas: str | None = None
    ) -> "Viewer":
        """Change the look. What is not given stays as it is.

        Args:
            color: What colours the neurons: `"neuron"`, `"compartment"`, or any column of the neuron table, such as
                `"type"`, `"region"`, `"cable_um"` or one of your own.
            main: The large view: `"nano"` for the sVOI's content, or `"macro"` for the atlas.
            theme: The background, `"dark"` or `"light"`.
            atlas: `"regions"` draws each structure in its colour, and `"glass"` the brain as clear glass.

        Returns:
            This viewer, so that calls can be chained.

        Raises:
            UsageError: A value is none of these.

        Examples:
            >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr").set(color="type", theme="light")
        """
        settings = {"main": main, "theme": theme, "atlas": atlas}
        given = {name: value for name, value in settings.items() if value is not None}
        for name, value in given.items():
            if value not in CHOICES[name]:
                raise UsageError(f"{name} is one of {', '.join(CHOICES[name])}, not {value!r}")
        if color:
            actions.color(self._model, color)
        for name, value in given.items():
            actions.choose(self._model, name, value)
        return self._changed()

    def select(self, neuron: str | None = None, post: str | None = None) -> "Viewer":
        """Select a neuron, or the circuit between two, and fit the view to it. With no argument, select nothing.

        Args:
            neuron: A neuron's id. It is drawn whole, and the others in grey.
            post: The id of a neuron onto which the first has synapses. Their route is drawn, from soma to soma.

        Returns:
            This viewer, so that calls can be chained.

        Raises:
            InputError: The store has no such neuron or circuit. The selection then stays as it was.

        Examples:
            >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr").select("n1")
        """
        model = self._model
        ids = [str(id) for id in (neuron, post) if id is not None]
        kind = "circuit" if len(ids) == 2 else "neuron"
        before = model.state.selection
        try:
            selecting.select(model, *([kind, *ids] if ids else []))
            selecting.fit(model)
        except InputError:
            model.state.selection = before
            raise
        return self._changed()

    def _changed(self) -> "Viewer":
        if self._server:
            self._server.refresh()
        return self

    def screenshot(
        self, path: PathLike, *, size: Size = (1600, 1000), panel: bool = False, overwrite: bool = False
    ) -> None:
        """Save a picture. It needs OpenGL, but no display and no graphics card.

        Args:
            path: A file whose name ends in `.png`, `.jpg` or `.tif`.
            size: Width and height in pixels, from 320 x 240 to 6,000 x 6,000.
            panel: Whether to include the panel.
            overwrite: Whether to replace an existing file.

        Raises:
            InputError: The file exists, or there is no OpenGL. The message says what to install.
            UsageError: The name's ending or the size is none of these.

        Examples:
            >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr")
            >>> viewer.screenshot("demo.png", size=(640, 400))  # doctest: +SKIP
        """
        _pictures().save_picture(self._session.screen, path, size, panel, overwrite)

    def turntable(self, path: PathLike, *, size: Size = (800, 600), frames: int = 48, overwrite: bool = False) -> None:
        """Save an animation of one turn of the large view.

        Args:
            path: A file whose name ends in `.gif`.
            size: Width and height in pixels.
            frames: How many pictures make up the turn, from 2 to 720.
            overwrite: Whether to replace an existing file.

        Raises:
            InputError: The file exists, or there is no OpenGL.
            UsageError: The name's ending, the size or the number of frames is out of range.

        Examples:
            >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr")
            >>> viewer.turntable("demo.gif", frames=24)  # doctest: +SKIP
        """
        _pictures().save_turntable(self._session.screen, path, size, frames, overwrite)

    def save_scene(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save the sVOI, the cameras and every setting as JSON, for `view(scene=...)`. It names no store.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.

        Raises:
            InputError: The file exists.

        Examples:
            >>> viewer = nanoatlas.view("nanoatlas-demo/demo.zarr")
            >>> viewer.save_scene("scene.json", overwrite=True)
        """
        saving.save_scene(self._model, path, overwrite)

    def save_html(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save one file that turns, zooms and names what is clicked, in any browser with WebGL 2, without a network.

        Args:
            path: A file whose name ends in `.html`. It holds what is drawn, and the ids and types of those neurons.
            overwrite: Whether to replace an existing file.

        Raises:
            InputError: The file exists.
            UsageError: The name has another ending.

        Examples:
            >>> viewer = nanoatlas.view("nanoatlas-demo/neurons/n1.nn")  # doctest: +SKIP
            >>> viewer.save_html("n1.html")  # doctest: +SKIP
        """
        saving.save_page(self._model, path, overwrite)

    def show(self, *, size: Size = (1400, 860), port: int = 0) -> "Frame | None":
        """In a notebook, start the live page. Elsewhere open a window, until it is closed.

        Args:
            size: The window's width and height in pixels. A notebook's page takes the height.
            port: The port of a notebook's page, on the kernel's loopback address. A remote kernel needs a fixed one,
                and a tunnel to it. By default a free one is taken.

        Returns:
            In a notebook, the page, which displays as the cell's output. Elsewhere None.

        Raises:
            InputError: There is no display for a window; or the port is taken, or the extra `web` is missing.

        Examples:
            >>> nanoatlas.view("nanoatlas-demo/demo.zarr").show()  # doctest: +SKIP
        """
        loop = _running_loop()
        if loop is None:
            opengl.need_display()
            from nanoatlas.viewer.ui.window import Window

            self._session.folder = Path.cwd()
            Window(self._session, size).run()
            return None
        if self._server is None:
            self._server = Server(self._model, port)
            self._serving = loop.create_task(self._server.run())
        return Frame(self._server.url, size[1])

    def serve(self, *, port: int = 0, ready: Callable[[str], object] = print) -> None:
        """Serve the live page on this machine's loopback address, until interrupted.

        Args:
            port: The port to listen on. By default a free one is taken.
            ready: Is called with the page's address, token included, once it can be opened.

        Raises:
            InputError: The port is taken, or the extra `web` is missing.
            UsageError: This is a notebook, where `show` does the same without blocking.

        Examples:
            >>> nanoatlas.view("nanoatlas-demo/demo.zarr").serve(port=8080)  # doctest: +SKIP
        """
        if _running_loop():
            raise UsageError("serve() would block this notebook; use show()")
        server = Server(self._model, port)
        with suppress(KeyboardInterrupt):
            asyncio.run(server.run(lambda: ready(server.url)))

    def close(self) -> None:
        """Stop a notebook's page, and free the OpenGL surface. The viewer can still be shown or saved again.

        Examples:
            >>> nanoatlas.view("nanoatlas-demo/demo.zarr").close()
        """
        if self._serving:
            self._serving.cancel()
        self._server = None
        self._serving = None
        self._session.close()


def _running_loop() -> asyncio.AbstractEventLoop | None:
    """Return a notebook's event loop, or None outside one."""
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


class Frame:
    """The live page inside a notebook. Its `url` also opens in a tab of its own."""

    def __init__(self, url: str, height: int) -> None:
        self.url = url
        self._height = int(height)

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{self._height}px;border:0"
        return f'<iframe src="{html.escape(self.url)}" title="nanoatlas" style="{style}"></iframe>'
