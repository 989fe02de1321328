"""Nanoscale neuron morphology and brain atlases.

The names below, and those in docs/python.md, are the public API. They load on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Ball": "spatial.shapes",
    "Box": "spatial.shapes",
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "Neuron": "core.neuron",
    "Region": "spatial.shapes",
    "Soma": "core.neuron",
    "Terminals": "core.neuron",
    "build": "pipelines.build",
    "open": "query.store",
    "read": "formats.neurons",
    "validate": "formats.validate",
    "write": "formats.neurons",
}
__all__ = [
    "Ball",
    "Box",
    "InputError",
    "InputWarning",
    "Neuron",
    "Region",
    "Soma",
    "Terminals",
    "build",
    "open",
    "read",
    "validate",
    "write",
]

if TYPE_CHECKING:
    from nanoatlas.core.errors import InputError, InputWarning
    from nanoatlas.core.neuron import Neuron, Soma, Terminals
    from nanoatlas.formats.neurons import read, write
    from nanoatlas.formats.validate import validate
    from nanoatlas.pipelines.build import build
    from nanoatlas.query.store import open
    from nanoatlas.spatial.shapes import Ball, Box, Region


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nanoatlas' has no attribute {name!r}")
    return getattr(import_module(f"nanoatlas.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
