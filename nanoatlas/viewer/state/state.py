"""All that a user has chosen. Every front end shows one State, and a saved scene is its JSON."""

import json
import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Region
from nanoatlas.viewer.render.camera import Camera

FORMAT = 1
MAX_BYTES = 2**24

LISTS = ("neurons", "somata", "synapses", "afferent", "efferent", "circuits")
LAYERS = ("cable", "somata", "terminals")
CHOICES: dict[str, tuple] = {
    "main": ("nano", "macro"),
    "color": ("neuron", "type", "region", "compartment"),
    "theme": ("dark", "light"),
    "of": ("somata", "neurons"),
    "cut": (None, "x", "y", "z"),
    "tab": ("lists", "index", "view", "measures"),
    "listed": LISTS,
    "partners": (False, True),
    "measuring": (False, True),
    "keys": (False, True),
}
_SELECTIONS = {"neuron": 1, "circuit": 2, "structure": 1, "terminal": 3, "synapse": 3}  # how many texts follow
_SHAPES = {"ball": Ball, "box": Box, "region": Region}


@dataclass
class State:
    svoi: SVOI
    macro: Camera
    nano: Camera
    main: str = "nano"
    color: str = "neuron"
    theme: str = "dark"
    of: str = "somata"
    cut: str | None = None
    cut_offset: float = 0  # from the sVOI's centre
    hidden: tuple[str, ...] = ()  # structures, by name
    layers: tuple[str, ...] = LAYERS
    selection: tuple[str, ...] = ()  # its kind, then ids or a name
    partners: bool = False
    measuring: bool = False
    ruler: tuple[tuple[float, ...], ...] = ()  # up to two points of the specimen
    keys: bool = False
    tab: str = "lists"
    listed: str = "neurons"
    search: str = ""
    page: int = field(default=0, compare=False)

    def to_json(self) -> str:
        shape = next(name for name, kind in _SHAPES.items() if isinstance(self.svoi, kind))
        values = asdict(self) | {"svoi": {"shape": shape} | asdict(self.svoi)}
        del values["page"]
        lines = [f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in ({"nanoatlas_scene": FORMAT} | values).items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"


def read_scene(path: PathLike) -> State:
    remedy = "save a scene from the viewer"
    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError("is too large for a scene", remedy, path)
    try:
        values = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError("is not JSON", remedy, path, getattr(error, "lineno", None)) from error
    if not isinstance(values, dict) or "nanoatlas_scene" not in values:
        raise InputError("is not a nanoatlas scene", remedy, path)
    if (version := values.pop("nanoatlas_scene")) != FORMAT:
        raise InputError(f"is a scene of format {version}, and this release reads {FORMAT}", "upgrade nanoatlas", path)
    known = {each.name for each in fields(State)} - {"page"}
    for name in [*values, "svoi", "macro", "nano"]:
        if name not in known or name not in values:
            raise InputError(f"has an unknown key {name!r}" if name in values else f"lacks {name!r}", remedy, path)
    for name, value in values.items():
        try:
            values[name] = _checked(name, value)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            allowed = f"use one of {json.dumps(CHOICES[name])}" if name in CHOICES else remedy
            raise InputError(f"{name!r} cannot be {json.dumps(value)[:80]}", allowed, path) from error
    return State(**values)


def _checked(name: str, value: Any) -> Any:
    if name in CHOICES:
        return CHOICES[name][CHOICES[name].index(value)]
    if name == "svoi":
        svoi = _SHAPES[value["shape"]](**{key: each for key, each in value.items() if key != "shape"})
        return Region(_text(svoi.name)) if isinstance(svoi, Region) else svoi
    if name in ("macro", "nano"):
        half, azimuth, elevation = (_number(value[key]) for key in ("half", "azimuth", "elevation"))
        _need(half > 1e-6)
        return Camera(_point(value["focus"]), half, azimuth, elevation)
    if name == "cut_offset":
        return _number(value)
    if name == "search":
        return _text(value)
    _need(isinstance(value, list))
    if name == "ruler":
        _need(len(value) <= 2)
        return tuple(map(_point, value))
    texts = tuple(map(_text, value))
    _need(name != "selection" or not texts or len(texts) == 1 + _SELECTIONS[texts[0]])
    _need(name != "layers" or set(texts) <= set(LAYERS))
    return texts


def _need(holds: bool) -> None:
    if not holds:
        raise ValueError


def _number(value: Any) -> float:
    _need(math.isfinite(value) and abs(value) <= 1e13)
    return float(value)


def _point(value: Any) -> tuple[float, float, float]:
    x, y, z = map(_number, value)
    return x, y, z


def _text(value: Any) -> str:
    _need(isinstance(value, str))
    return value
