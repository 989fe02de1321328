"""From what a user names (a store, files or neurons) to a model, with a first view that suits the data."""

import os
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import UsageError
from nanoatlas.core.neuron import Neuron
from nanoatlas.core.output import PathLike
from nanoatlas.query.naming import Names
from nanoatlas.query.store import Store, snapshot_of
from nanoatlas.spatial.shapes import SVOI, Region
from nanoatlas.store import versions
from nanoatlas.store.arrays import ArrayStore
from nanoatlas.viewer.data.content import has_guessed_terminals
from nanoatlas.viewer.data.stores import open_store
from nanoatlas.viewer.state import actions, edits, framing, selecting
from nanoatlas.viewer.state import svoi as shapes
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.state import State

Source = Store | PathLike | Neuron | Sequence[Neuron] | Sequence[PathLike]
SiteTables = Sequence[PathLike] | PathLike | None

_SAID_BY_THE_LEGEND = "tips serve as terminals|no terminals lie within reach"


def open_model(
    source: Source,
    svoi: SVOI | None,
    units: str | None,
    terminals: SiteTables,
    version: int | None,
    min_confidence: float | None,
) -> Model:
    """Return a model of a store, or of neurons that go through a temporary store so that all else works unchanged."""
    sources: list[Any] = [source] if isinstance(source, Store | Neuron | str | os.PathLike) else list(source)
    if not sources:
        raise UsageError("there is nothing to view; give a store or neuron files")
    first = sources[0]
    if _is_store(first):
        if len(sources) > 1 or units or terminals:
            raise UsageError("a store is viewed alone; --units and --terminals are for neuron files")
        store = first if isinstance(first, Store) else open_store(first, version, min_confidence)
        model = Model(store, svoi, _title([snapshot_of(store).arrays.name], store))
        model.editable = edits.is_newest(model)
        return model
    if version is not None:
        raise UsageError("--at is for a store; neuron files have no versions")
    scratch = tempfile.TemporaryDirectory(prefix="nanoatlas-")
    store = _indexed(sources, Path(scratch.name), units, terminals)
    model = Model(store, svoi, _title(sources, store), editable=False)
    model.scratch = scratch
    return model


def _is_store(source: Store | Neuron | PathLike) -> bool:
    """Return whether it is a store or is meant to be one, so that a mistyped name gets a store's message."""
    if isinstance(source, Store | Neuron):
        return isinstance(source, Store)
    if os.fspath(source).rstrip("/").endswith(".zarr"):
        return True
    return not os.path.isfile(source) and versions.is_store(ArrayStore(source))


def _indexed(sources: list, folder: Path, units: str | None, terminals: Any) -> Store:
    from nanoatlas.formats.morphology.api import write  # A store is viewed without loading the readers or the build.
    from nanoatlas.jobs.build import build

    if isinstance(sources[0], Neuron):
        write(sources, folder / "neurons.nn")
        sources = [folder / "neurons.nn"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _SAID_BY_THE_LEGEND)
        return build(sources, folder / "store.zarr", units=units, terminals=terminals)


def _title(sources: list, store: Store) -> str:
    first = sources[0]
    title = first.id if isinstance(first, Neuron) else Path(first).name
    if len(sources) > 1:
        title += f" and {len(sources) - 1:,} more"
    if snapshot_of(store).synthetic:
        title += " (synthetic)"
    return title


def choose_first_view(model: Model, has_svoi: bool) -> None:
    """Choose the settings and the cameras of a viewer that opens without a scene."""
    state = model.state
    state.up = framing.first_up(model)
    if model.scratch and model.snapshot.totals()["neurons"] == 1:
        state.color = "compartment"
    if model.atlas and framing.tissue_share(model) > framing.LARGE_SHARE:
        state.atlas = "glass"
        if not has_svoi and not model.image and framing.tissue_share(model) > framing.BRAIN_WIDE_SHARE:
            state.main = "macro"
    if has_guessed_terminals(model.snapshot) and not model.snapshot.totals()["synapses"]:
        state.layers = ("cable", "somata")  # Tips that pair with nothing would only speckle the cable.
    if model.image:
        _show_image(model, has_svoi)
    framing.reset_cameras(model)


def take_up_scene(model: Model, state: State, svoi: SVOI | None) -> None:
    """Go to a saved state, with another sVOI if one is given."""
    model.state = state
    model.atlas.solid(state.svoi if svoi is None else svoi)  # An unknown region raises now, and not while drawing.
    model.drop_stale_selection()
    if svoi is not None:
        actions.set_svoi(model, svoi)
    if model.image and not state.cut:
        _show_image(model, has_svoi=True)


def _show_image(model: Model, has_svoi: bool) -> None:
    """Turn the cutting plane on. Unless the user placed the sVOI, it is moved into the image if it would miss it."""
    assert model.image
    state = model.state
    state.cut = "z"
    cut = framing.cut_of(model, "nano")
    assert cut
    depths = (shapes.corners_of(*model.image.corners) - cut.point) @ cut.axis
    if not has_svoi and not depths.min() < 0 < depths.max():
        state.cut_offset += float(depths.mean())


def start_from_neurons(model: Model, names: Names, has_svoi: bool) -> None:
    """Show these neurons whole. Unless the user placed the sVOI, it goes to the first of them."""
    state = model.state
    numbers = model.neurons.named(names)
    state.neurons = ()
    selecting.show_whole(model, numbers)
    state.tab = "find"
    if not has_svoi and not model.holds_all and len(model.whole_numbers) and not isinstance(state.svoi, Region):
        heart = selecting.heart_of(model, int(model.whole_numbers[0]))
        state.svoi = actions.moved_to(model, heart, "specimen")
