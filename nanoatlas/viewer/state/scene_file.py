"""A State as JSON, for scene files and the page's address."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from nanoatlas.core.errors import InputError
from nanoatlas.core.output import PathLike
from nanoatlas.spatial.shapes import SVOI, Ball, Box, Point, Region
from nanoatlas.viewer.state.camera import Camera
from nanoatlas.viewer.state.state import CHOICES, LAYERS, State

FORMAT = 1
MAX_BYTES = 2**24
_REMEDY = "save a scene from the viewer"
_REQUIRED = ("svoi", "macro", "nano")
_OPTIONAL = ("neurons", "find", "atlas", "lit", "up", "sort", "direction")  # Release 0.1 refuses these keys.
_NAMES_IN_SELECTION = {"neuron": 1, "circuit": 2, "structure": 1, "terminal": 3, "synapse": 3}
_SHAPES = {"ball": Ball, "box": Box, "region": Region}
_LARGEST_NUMBER = 1e13
_LEAST_HALF = 1e-6


def scene_of(state: State, brief: bool = False) -> dict[str, Any]:
    """Return the scene's keys and values. A `brief` one leaves out every setting that has its default."""
    scene: dict[str, Any] = {"nanoatlas_scene": FORMAT}
    scene.update(asdict(state))
    del scene["rows"]
    for shape, kind in _SHAPES.items():
        if isinstance(state.svoi, kind):
            scene["svoi"] = {"shape": shape, **scene["svoi"]}
    for setting in fields(State):
        may_go = brief or setting.name in _OPTIONAL
        if may_go and scene.get(setting.name) == setting.default:
            del scene[setting.name]
    return scene


def scene_text(state: State) -> str:
    """Return the text of a scene file, with one key to a line."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in scene_of(state).items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_scene(path: PathLike) -> State:
    """Return the state that a scene file holds."""
    if Path(path).stat().st_size > MAX_BYTES:
        raise InputError("is too large for a scene", _REMEDY, path)
    try:
        scene = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError("is not JSON", _REMEDY, path, getattr(error, "lineno", None)) from error
    return state_of(scene, path)


def state_of(scene: Any, source: object) -> State:
    """Return the state that a scene's parsed JSON holds. Messages call it `source`."""
    if not isinstance(scene, dict) or "nanoatlas_scene" not in scene:
        raise InputError("is not a nanoatlas scene", _REMEDY, source)
    settings = dict(scene)
    version = settings.pop("nanoatlas_scene")
    if version != FORMAT:
        problem = f"is a scene of format {version}, and this release reads {FORMAT}"
        raise InputError(problem, "upgrade nanoatlas", source)
    for key in settings:
        if key not in CHOICES and key not in _READERS:
            raise InputError(f"has an unknown key {key!r}", _REMEDY, source)
    for key in _REQUIRED:
        if key not in settings:
            raise InputError(f"lacks {key!r}", _REMEDY, source)
    return State(**{key: _setting(key, value, source) for key, value in settings.items()})


def _setting(key: str, value: Any, source: object) -> Any:
    try:
        if key in CHOICES:
            return CHOICES[key][CHOICES[key].index(value)]
        return _READERS[key](value)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        remedy = f"use one of {json.dumps(CHOICES[key])}" if key in CHOICES else _REMEDY
        raise InputError(f"{key!r} cannot be {json.dumps(value)[:80]}", remedy, source) from error


def read_camera(value: Any) -> Camera:
    """Return the camera that JSON describes. Like each reader below, it raises a plain error for anything else."""
    half = _number(value["half"])
    _require(half > _LEAST_HALF)
    return Camera(_point(value["focus"]), half, _number(value["azimuth"]), _number(value["elevation"]))


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError


def _number(value: Any) -> float:
    _require(math.isfinite(value) and abs(value) <= _LARGEST_NUMBER)
    return float(value)


def _point(value: Any) -> Point:
    x, y, z = map(_number, value)
    return x, y, z


def _text(value: Any) -> str:
    _require(isinstance(value, str))
    return value


def _texts(value: Any) -> tuple[str, ...]:
    _require(isinstance(value, list))
    return tuple(map(_text, value))


def _svoi(value: Any) -> SVOI:
    arguments = dict(value)
    shape = _SHAPES[arguments.pop("shape")]
    svoi = shape(**arguments)
    if isinstance(svoi, Region):
        _text(svoi.name)
    return svoi


def _ruler(value: Any) -> tuple[Point, ...]:
    _require(isinstance(value, list) and len(value) <= 2)
    return tuple(map(_point, value))


def _selection(value: Any) -> tuple[str, ...]:
    selection = _texts(value)
    if selection:
        kind, *names = selection
        _require(len(names) == _NAMES_IN_SELECTION[kind])
    return selection


def _layers(value: Any) -> tuple[str, ...]:
    layers = _texts(value)
    _require(set(layers) <= set(LAYERS))
    return layers


_READERS: dict[str, Callable[[Any], Any]] = {
    "svoi": _svoi,
    "macro": read_camera,
    "nano": read_camera,
    "color": _text,
    "cut_offset": _number,
    "hidden": _texts,
    "layers": _layers,
    "selection": _selection,
    "ruler": _ruler,
    "search": _text,
    "neurons": _texts,
    "find": _text,
    "lit": _texts,
}
