"""Messages as bytes, and a scene's parts in the compact form that the page unpacks (link.js and parts.js).

A message is the length of its JSON in four bytes, the JSON, and then arrays. In the JSON, an array is an object that
names it by the hash of its content. A page keeps the arrays of the newest message on each topic, so an array that has
not changed is not sent again.
"""

import hashlib
import json
import struct
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nanoatlas.viewer.scene.parts import Balls, Chains, Part, Slice, Surface, box_around

_ALIGNMENT = 4
_LARGEST_SHORT = 2**16 - 1
_LARGEST_BYTE = 2**7 - 1  # with a sign
_COARSEST_STEP = 0.02  # micrometres. Points that 16 bits would place less finely than this take 32.
_RADIUS_STEP = 0.0005

Namer = Callable[[Part], np.ndarray | None]
"""Gives the number of the name of each of a part's chains, balls or groups."""


@dataclass(frozen=True, eq=False)
class Binary:
    """An array that travels as bytes."""

    values: np.ndarray

    @cached_property
    def data(self) -> bytes:
        """Its values, little end first."""
        return self.values.astype(self.values.dtype.newbyteorder("<"), copy=False).tobytes()

    @cached_property
    def key(self) -> str:
        """A hash of its type and content."""
        return _short_hash(self.data) + self.values.dtype.char


class Packer:
    """Packs the messages for one page, and knows which arrays that page holds."""

    def __init__(self) -> None:
        self._keys_by_topic: dict[str, set[str]] = {}

    def holds(self, array: Binary) -> bool:
        """Return whether the page has this array."""
        return any(array.key in keys for keys in self._keys_by_topic.values())

    def pack(self, message: dict[str, Any]) -> bytes:
        """Return a message as bytes. Its topic is its type and, where it has one, its view."""
        topic = message["type"] + message.get("view", "")
        body = bytearray()
        used: set[str] = set()

        def encode(value: Any) -> Any:
            if not isinstance(value, Binary):
                return _plain(value)
            reference: dict[str, Any] = {"$array": value.key}
            if value.key not in used and not self.holds(value):
                reference.update(type=value.values.dtype.name, offset=len(body), length=value.values.size)
                body.extend(value.data + bytes(-len(value.data) % _ALIGNMENT))
            used.add(value.key)
            return reference

        header = json.dumps({"topic": topic, **message}, default=encode, separators=(",", ":"), allow_nan=False)
        header += " " * (-len(header) % _ALIGNMENT)
        self._keys_by_topic[topic] = used
        return struct.pack("<I", len(header)) + header.encode("ascii") + body


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value):
        return vars(value)
    raise TypeError(f"a message cannot hold {type(value)}")


def pack_part(part: Part, is_rough: bool, namer: Namer | None = None) -> dict[str, Any]:
    """Return a part as the page takes it. The points of a rough one always take 16 bits, however large it is."""
    packed = _points(part.points, is_rough and not isinstance(part, Slice))
    color_bytes = np.ascontiguousarray(part.colors, np.uint8)
    packed["colors"] = Binary(color_bytes.view(np.uint32).ravel())
    if isinstance(part, Chains | Balls):
        packed |= _capsules(part)
    elif isinstance(part, Surface):
        packed |= _surface(part)
    else:
        packed |= _slice(part)
    names = namer(part) if namer else None
    if names is not None:
        packed["names"] = Binary(names.astype(np.uint32))
    identity = [value.key if isinstance(value, Binary) else str(value) for value in packed.values()]
    packed["key"] = _short_hash(" ".join(identity).encode())
    return packed


def _short_hash(data: bytes) -> str:
    return hashlib.sha1(data, usedforsecurity=False).hexdigest()[:16]


def _surface(part: Surface) -> dict[str, Any]:
    normals = (_LARGEST_BYTE * part.normals).round()
    return {
        "kind": "surface",
        "fog": part.fog,
        "rim": part.rim,
        "showsBack": part.shows_back,
        "groups": _counts(part.groups),
        "normals": Binary(normals.astype(np.int8)),
        "triangles": _counts(part.triangles),
    }


def _slice(part: Slice) -> dict[str, Any]:
    height, width = part.groups.shape
    return {"kind": "slice", "width": width, "height": height, "groups": _counts(part.groups)}


def _points(points: np.ndarray, is_rough: bool) -> dict[str, Any]:
    """Return points as multiples of a step from an origin. Only the origin needs all the digits of a position."""
    low, high = box_around(points)
    step = float((high - low).max()) / _LARGEST_SHORT or 1.0
    reach = float(np.linalg.norm(high - low)) + step
    is_short = is_rough or (step <= _COARSEST_STEP and len(points) > 4)
    if is_short:
        multiples = ((points - low) / step + 0.5).astype(np.uint16)
        return {"origin": low.tolist(), "step": step, "reach": reach, "points": Binary(multiples)}
    middle = (low + high) / 2
    offsets = (points - middle).astype(np.float32)
    return {"origin": middle.tolist(), "step": 1, "reach": reach, "points": Binary(offsets)}


def _capsules(part: Chains | Balls) -> dict[str, Any]:
    radius_step = max(float(part.radii.max()) / _LARGEST_SHORT, _RADIUS_STEP)
    packed: dict[str, Any] = {"leastRadius": part.least_radius, "fog": part.fog, "radiusStep": radius_step}
    packed["radii"] = _counts((part.radii / radius_step).round().astype(np.int64))
    if isinstance(part, Chains):
        packed.update(kind="cable", lengths=_counts(part.lengths))
    else:
        packed.update(kind="balls", glows=part.glows)
    return packed


def _counts(values: np.ndarray) -> Binary:
    """Return whole numbers from zero up, in the fewest bytes that hold them."""
    return Binary(values.astype(np.min_scalar_type(int(values.max(initial=0)))))
