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
    "analyze": "analysis.api",
    "build": "pipelines.build",
    "calibrate": "pipelines.calibrate",
    "compare": "query.compare",
    "edit": "pipelines.editing",
    "from_navis": "query.interop",
    "log": "pipelines.history",
    "merge": "pipelines.merge",
    "open": "query.store",
    "prune": "pipelines.history",
    "read": "formats.neurons",
    "review": "query.review",
    "to_igraph": "query.interop",
    "to_navis": "query.interop",
    "to_networkx": "query.interop",
    "undo": "pipelines.history",
    "validate": "formats.validate",
    "view": "viewer.app",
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
    "analyze",
    "build",
    "calibrate",
    "compare",
    "edit",
    "from_navis",
    "log",
    "merge",
    "open",
    "prune",
    "read",
    "review",
    "to_igraph",
    "to_navis",
    "to_networkx",
    "undo",
    "validate",
    "view",
    "write",
]

if TYPE_CHECKING:
    from nanoatlas.analysis.api import analyze
    from nanoatlas.core.errors import InputError, InputWarning
    from nanoatlas.core.neuron import Neuron, Soma, Terminals
    from nanoatlas.formats.neurons import read, write
    from nanoatlas.formats.validate import validate
    from nanoatlas.pipelines.build import build
    from nanoatlas.pipelines.calibrate import calibrate
    from nanoatlas.pipelines.editing import edit
    from nanoatlas.pipelines.history import log, prune, undo
    from nanoatlas.pipelines.merge import merge
    from nanoatlas.query.compare import compare
    from nanoatlas.query.interop import from_navis, to_igraph, to_navis, to_networkx
    from nanoatlas.query.review import review
    from nanoatlas.query.store import open
    from nanoatlas.spatial.shapes import Ball, Box, Region
    from nanoatlas.viewer.app import view


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nanoatlas' has no attribute {name!r}")
    return getattr(import_module(f"nanoatlas.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
