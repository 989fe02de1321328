"""Which of the atlas's structures stand out from the others, and their surfaces."""

import numpy as np

from nanoatlas.spatial.shapes import Region
from nanoatlas.viewer.data import surfaces
from nanoatlas.viewer.data.content import has_guessed_terminals
from nanoatlas.viewer.data.rows import Content
from nanoatlas.viewer.state.model import Model

_MOST_LIT = 40
_MOST_AROUND_SVOI = 3  # in each volume
_MOST_AROUND_SOMATA = 6
_LEAST_SHARE = 0.2  # of the sVOI or of the terminals, for a structure to be shown inside the glass
_LARGEST_IN_NANO = 2  # times the sVOI's reach


def lit_names(model: Model) -> tuple[str, ...]:
    """Return the structures that the user chose, and those around the sVOI, the terminals or the somata."""
    if not model.atlas:
        return ()
    state = model.state
    is_glass = state.atlas == "glass"
    names = [name for name in state.lit if name in model.atlas.names] if is_glass else []
    if state.selected_kind == "structure":
        names.append(model.atlas.own_name(state.selection[1]))
    elif isinstance(model.counted, Region):
        names.append(model.atlas.own_name(model.counted.name))
    else:
        around = _around_svoi(model, _LEAST_SHARE if is_glass else 0)
        if is_glass and model.holds_all:
            around += model.remember("around terminals", None, lambda: _around_terminals(model))
        names += [name for name in around if name not in state.hidden]
    if is_glass and not names:
        names = _around_somata(model)
    return tuple(dict.fromkeys(names))[:_MOST_LIT]


def lit_in_nano(model: Model) -> tuple[str, ...]:
    """Return the lit structures that are small enough beside the nano view for their shape to be seen in it."""
    if model.state.atlas != "glass":
        return ()
    largest = _LARGEST_IN_NANO * model.reach("macro")
    return tuple(name for name in lit_names(model) if 0 < reach_of(skin_of(model, name).points) < largest)


def skin_of(model: Model, name: str) -> surfaces.Skin:
    """Return the surface around a structure and its descendants, in atlas space."""

    def build() -> dict[str, np.ndarray]:
        return vars(surfaces.around_zone(model.atlas.macro.zone(name)))

    return surfaces.Skin(**model.snapshot.cache.get(("skin", name), build))


def reach_of(points: np.ndarray) -> float:
    """Return half the diagonal of the box around some points."""
    return float(np.linalg.norm(np.ptp(points, axis=0))) / 2 if len(points) else 0


def _around_svoi(model: Model, least_share: float) -> list[str]:
    shares = model.shares("regions")[:_MOST_AROUND_SVOI] + model.shares("tracts")[:_MOST_AROUND_SVOI]
    return [name for name, share in shares if share >= least_share]


def _around_terminals(model: Model) -> list[str]:
    """Return the regions that hold a good share of all presynaptic, or of all postsynaptic, terminals."""
    if has_guessed_terminals(model.snapshot):
        return []
    shares = []
    for side in ("pre", "post"):
        shares += model.atlas.shares_of(_terminal_points(model.overview, side))
    return [name for name, share in shares if share >= _LEAST_SHARE]


def _terminal_points(content: Content, side: str) -> np.ndarray:
    terminals = content.terminals
    is_on_side = terminals.is_pre == (side == "pre")
    return np.concatenate([terminals.points[is_on_side], content.synapses.ends(side).points])


def _around_somata(model: Model) -> list[str]:
    somata = model.whole.somata if model.state.neurons else model.overview.somata
    names = set()
    for point in somata.points[:_MOST_LIT]:
        names.update(model.atlas.names_at(point)[:1])
    return sorted(names) if len(names) <= _MOST_AROUND_SOMATA else []
