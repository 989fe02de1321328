"""The viewer as users hold it: one scene, for a window, a browser, a notebook or a file."""

import asyncio
import io
import os
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import InputError, UsageError, warn
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.query.store import Store, open, snapshot_of
from nanoatlas.spatial.shapes import SVOI
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.viewer.render import opengl
from nanoatlas.viewer.render.camera import Size
from nanoatlas.viewer.render.screen import Screen
from nanoatlas.viewer.state import actions
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import CHOICES, read_scene
from nanoatlas.viewer.ui import saving
from nanoatlas.viewer.ui.session import Session

Source = Store | PathLike | Neuron | Sequence[Neuron] | Sequence[PathLike]


def view(
    source: Source,
    svoi: SVOI | None = None,
    *,
    scene: PathLike | None = None,
    units: str | None = None,
    terminals: Sequence[PathLike] | PathLike | None = None,
    version: int | None = None,
    min_confidence: float | None = None,
) -> "Viewer":
    """A viewer of a store, of neuron files or of neurons. Nothing is drawn until it is shown or saved."""
    if svoi is not None:
        _check(svoi)
    state = None if scene is None else read_scene(scene)
    sources: list[Any] = [source] if isinstance(source, Store | Neuron | str | os.PathLike) else list(source)
    if not sources:
        raise UsageError("there is nothing to view; give a store or neuron files")
    first, scratch = sources[0], None
    if isinstance(first, Store) or (not isinstance(first, Neuron) and _is_store(first)):
        if len(sources) > 1 or units or terminals:
            raise UsageError("a store is viewed alone; --units and --terminals are for neuron files")
        store = first if isinstance(first, Store) else open(first, version=version, min_confidence=min_confidence)
        first = snapshot_of(store).arrays.name
    elif version is not None:
        raise UsageError("--at is for a store; neuron files have no versions")
    else:
        scratch = tempfile.TemporaryDirectory(prefix="nanoatlas-")
        store = _indexed(sources, Path(scratch.name), units, terminals)
    name = first.id if isinstance(first, Neuron) else Path(first).name
    name += f" and {len(sources) - 1:,} more" * (len(sources) > 1)
    snapshot = snapshot_of(store)
    name += " (synthetic)" * snapshot.synthetic
    newest = not scratch and snapshot.manifest["version"] == versions.head(snapshot.arrays)["version"]
    model = Model(store, svoi or (state.svoi if state else None), name, newest)
    if state:
        model.state = state
        model.drop_stale_selection()
        if svoi:
            actions.set_svoi(model, svoi)
    elif scratch and store.info()["neurons"] == 1:
        model.state.color = "compartment"
    if not model.census.counts["neurons"]:
        warn("no neuron is in this sVOI; in the viewer, g goes to the tissue")
    model.scratch = scratch
    return Viewer(model)


def _check(svoi: object) -> None:
    if not isinstance(svoi, SVOI):
        raise UsageError(f"an sVOI is a nanoatlas.Ball, Box or Region, not {svoi!r}")


def _is_store(path: PathLike) -> bool:
    """Or is meant to be one, so that a mistyped name gets a store's message."""
    return os.fspath(path).rstrip("/").endswith(".zarr") or (
        not os.path.isfile(path) and versions.is_store(ArrayStore(path))
    )


def _indexed(sources: list, folder: Path, units: str | None, terminals: Any) -> Store:
    """Loose neurons go through a store that lasts as long as the viewer, so that all else works on them unchanged."""
    from nanoatlas.formats.morphology.api import write
    from nanoatlas.jobs.build import build

    if isinstance(sources[0], Neuron):
        write(sources, folder / "neurons.nn")
        sources = [folder / "neurons.nn"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "tips serve as terminals|no terminals lie within reach")  # the legend says so
        return build(sources, folder / "store.zarr", units=units, terminals=terminals)


class Viewer:
    def __init__(self, model: Model) -> None:
        self._model, self._screen = model, Screen(model)
        self._web: Any = None

    def __repr__(self) -> str:
        return f"<Viewer of {self._model.name!r} at {self.svoi}>"

    @property
    def svoi(self) -> SVOI:
        return self._model.state.svoi

    @svoi.setter
    def svoi(self, svoi: SVOI) -> None:
        _check(svoi)
        actions.set_svoi(self._model, svoi)
        self._changed()

    @property
    def counts(self) -> dict[str, int]:
        """The panel's: neurons, somata, synapses, afferent, efferent and circuits."""
        return dict(self._model.census.counts)

    def set(self, *, color: str | None = None, main: str | None = None, theme: str | None = None) -> "Viewer":
        for name, value in {"color": color, "main": main, "theme": theme}.items():
            if value not in (None, *CHOICES[name]):
                raise UsageError(f"{name} is one of {', '.join(CHOICES[name])}, not {value!r}")
            if value:
                actions.choose(self._model, name, value)
        return self._changed()

    def select(self, neuron: str | None = None, post: str | None = None) -> "Viewer":
        """A neuron, the circuit from it to `post`, or nothing."""
        ids, before = [str(id) for id in (neuron, post) if id is not None], self._model.state.selection
        try:
            actions.select(self._model, *([("neuron", "circuit")[len(ids) - 1], *ids] if ids else []))
            actions.fit(self._model)
        except InputError:
            self._model.state.selection = before
            raise
        return self._changed()

    def _changed(self) -> "Viewer":
        if self._web:
            self._web.refresh()
        return self

    def screenshot(
        self, path: PathLike, *, size: Size = (1600, 1000), panel: bool = False, overwrite: bool = False
    ) -> None:
        saving.save_picture(self._screen, path, size, panel, overwrite)

    def turntable(self, path: PathLike, *, size: Size = (800, 600), frames: int = 48, overwrite: bool = False) -> None:
        saving.save_turntable(self._screen, path, size, frames, overwrite)

    def save_scene(self, path: PathLike, *, overwrite: bool = False) -> None:
        saving.save_scene(self._model, path, overwrite)

    def _repr_png_(self) -> bytes:
        saving.picture(self._screen, (1100, 720)).save(png := io.BytesIO(), "PNG")
        return png.getvalue()

    def show(self, *, size: Size = (1400, 860), port: int = 0) -> "Frame | None":
        """In a notebook, the live page. Elsewhere a window, until it is closed."""
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            opengl.need_display()
            from nanoatlas.viewer.ui.window import Window

            Window(Session(self._screen, Path.cwd()), size).run()
            return None
        if not self._web:
            self._web = self._page(port)
            self._web.start(background=True)
        return Frame(self._web.url, size[1])

    def serve(self, *, port: int = 0, ready: Callable[[str], object] = print) -> None:
        """Serve the page on loopback until interrupted. `ready` is called with its address."""
        web = self._page(port)
        web.start(lambda: ready(web.url))

    def _page(self, port: int) -> Any:
        from nanoatlas.viewer.ui.web import Web

        opengl.need_opengl()
        return Web(self._screen, port)

    def close(self) -> None:
        """Stop a notebook's page, and free the OpenGL surface."""
        if self._web:
            self._web.stop()
        self._web = None
        self._screen.close()


class Frame:
    """The page inside a notebook."""

    def __init__(self, url: str, height: int) -> None:
        self.url, self._height = url, int(height)

    def _repr_html_(self) -> str:
        return (
            f'<iframe src="{self.url}" title="nanoatlas" style="width:100%;height:{self._height}px;border:0"></iframe>'
        )
