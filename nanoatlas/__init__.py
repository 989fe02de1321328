"""Nanoscale neuron morphology and brain atlases.

The names below, and those in docs/python.md, are the public API. They load on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nanoatlas import _old_paths

__version__ = "0.1.0"

_old_paths.install()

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
    "build": "jobs.build",
    "calibrate": "proofreading.calibrate",
    "compare": "proofreading.compare",
    "edit": "proofreading.api",
    "from_navis": "export.interop",
    "log": "store.history",
    "merge": "proofreading.merge",
    "open": "query.store",
    "prune": "store.history",
    "read": "formats.morphology.api",
    "review": "proofreading.review",
    "to_igraph": "export.interop",
    "to_navis": "export.interop",
    "to_networkx": "export.interop",
    "undo": "store.history",
    "validate": "formats.validate",
    "view": "viewer.app",
    "write": "formats.morphology.api",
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
    from nanoatlas.export.interop import from_navis, to_igraph, to_navis, to_networkx
    from nanoatlas.formats.morphology.api import read, write
    from nanoatlas.formats.validate import validate
    from nanoatlas.jobs.build import build
    from nanoatlas.proofreading.api import edit
    from nanoatlas.proofreading.calibrate import calibrate
    from nanoatlas.proofreading.compare import compare
    from nanoatlas.proofreading.merge import merge
    from nanoatlas.proofreading.review import review
    from nanoatlas.query.store import open
    from nanoatlas.spatial.shapes import Ball, Box, Region
    from nanoatlas.store.history import log, prune, undo
    from nanoatlas.viewer.app import view


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nanoatlas' has no attribute {name!r}")
    return getattr(import_module(f"nanoatlas.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
