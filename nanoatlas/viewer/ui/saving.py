"""Scenes, lists and pages, as files. `pictures.py` saves what needs OpenGL."""

from pathlib import Path

import pyarrow as pa

from nanoatlas.core.errors import UsageError
from nanoatlas.core.output import PathLike, staged
from nanoatlas.viewer.page.document import saved_page
from nanoatlas.viewer.state.model import Model
from nanoatlas.viewer.state.scene_file import scene_text

_PAGE_SUFFIXES = (".html", ".htm")


def save_scene(model: Model, path: PathLike, overwrite: bool = False) -> None:
    """Write the sVOI, the cameras and every setting, as JSON."""
    with staged(path, overwrite) as draft:
        draft.write_text(scene_text(model.state), encoding="utf-8")


def save_page(model: Model, path: PathLike, overwrite: bool = False) -> None:
    """Write one HTML file that shows both views without a server."""
    if Path(path).suffix.lower() not in _PAGE_SUFFIXES:
        raise UsageError(f"a browser would not open {path} as a page; end its name in .html")
    with staged(path, overwrite) as draft:
        draft.write_text(saved_page(model), encoding="utf-8")


def save_list(model: Model, path: PathLike) -> None:
    """Write the list that is open, in full, as `export`, `query`, `find` or `partners` gives it."""
    from nanoatlas.formats.tables.writer import write_table  # It is slow to import.

    state = model.state
    result = model.store.query(state.svoi, of=state.of)
    name = open_list(model)
    if name in ("neurons", "synapses", "circuits"):
        result.export(name, path)
        return
    if name == "partners":
        table = model.store.partners([state.selection[1]])
    elif name == "somata":
        table = result.table("neurons")
        table = table[table["neuron_id"].isin(result.somata)]
    else:
        table = getattr(result, name)
    write_table([pa.Table.from_pandas(table, preserve_index=False)], path)


def open_list(model: Model) -> str:
    """Return the name of the list that `save_list` writes."""
    state = model.state
    return "partners" if state.tab == "partners" and state.selected_kind == "neuron" else state.listed
