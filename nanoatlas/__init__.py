"""Nanoscale neuron morphology and brain atlases: from images, skeletons or tables to a connectome that you can ask.

Start with `build`, which makes a store, and `open`, which reads one. `help(nanoatlas.Store)` shows what a store
answers. The names here, and those that the manual documents, are public. Each loads when it is first used, which keeps
start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nanoatlas import _old_paths

__version__ = "0.2.0"

_old_paths.install()

# The module that defines each public name.
_HOMES = {
    "Analysis": "analysis.results",
    "Ball": "spatial.shapes",
    "Box": "spatial.shapes",
    "Checked": "jobs.check",
    "Converted": "jobs.convert",
    "Editor": "proofreading.editor",
    "Fault": "jobs.check",
    "Finding": "core.errors",
    "InputError": "core.errors",
    "InputWarning": "core.errors",
    "Links": "query.links",
    "Neuron": "core.neuron",
    "Region": "spatial.shapes",
    "Registration": "imaging.registration.register",
    "Result": "query.result",
    "Soma": "core.neuron",
    "Store": "query.store",
    "Terminals": "core.neuron",
    "Traced": "imaging.tracing.trace",
    "UsageError": "core.errors",
    "Viewer": "viewer.app",
    "analyze": "analysis.api",
    "build": "jobs.build",
    "calibrate": "proofreading.calibrate",
    "check": "jobs.check",
    "compare": "proofreading.compare",
    "convert": "jobs.convert",
    "edit": "proofreading.api",
    "from_navis": "export.navis_objects",
    "log": "store.history",
    "merge": "proofreading.merge",
    "open": "query.store",
    "preprocess": "imaging.preprocess",
    "prune": "store.history",
    "read": "formats.morphology.api",
    "read_links": "query.links",
    "register": "imaging.registration.register",
    "review": "proofreading.review",
    "synth": "synthetic.tissue",
    "to_igraph": "export.graph_objects",
    "to_navis": "export.navis_objects",
    "to_networkx": "export.graph_objects",
    "trace": "imaging.tracing.trace",
    "undo": "store.history",
    "validate": "formats.validate",
    "view": "viewer.app",
    "write": "formats.morphology.api",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from nanoatlas.analysis.api import analyze as analyze
    from nanoatlas.analysis.results import Analysis as Analysis
    from nanoatlas.core.errors import Finding as Finding
    from nanoatlas.core.errors import InputError as InputError
    from nanoatlas.core.errors import InputWarning as InputWarning
    from nanoatlas.core.errors import UsageError as UsageError
    from nanoatlas.core.neuron import Neuron as Neuron
    from nanoatlas.core.neuron import Soma as Soma
    from nanoatlas.core.neuron import Terminals as Terminals
    from nanoatlas.export.graph_objects import to_igraph as to_igraph
    from nanoatlas.export.graph_objects import to_networkx as to_networkx
    from nanoatlas.export.navis_objects import from_navis as from_navis
    from nanoatlas.export.navis_objects import to_navis as to_navis
    from nanoatlas.formats.morphology.api import read as read
    from nanoatlas.formats.morphology.api import write as write
    from nanoatlas.formats.validate import validate as validate
    from nanoatlas.imaging.preprocess import preprocess as preprocess
    from nanoatlas.imaging.registration.register import Registration as Registration
    from nanoatlas.imaging.registration.register import register as register
    from nanoatlas.imaging.tracing.trace import Traced as Traced
    from nanoatlas.imaging.tracing.trace import trace as trace
    from nanoatlas.jobs.build import build as build
    from nanoatlas.jobs.check import Checked as Checked
    from nanoatlas.jobs.check import Fault as Fault
    from nanoatlas.jobs.check import check as check
    from nanoatlas.jobs.convert import Converted as Converted
    from nanoatlas.jobs.convert import convert as convert
    from nanoatlas.proofreading.api import edit as edit
    from nanoatlas.proofreading.calibrate import calibrate as calibrate
    from nanoatlas.proofreading.compare import compare as compare
    from nanoatlas.proofreading.editor import Editor as Editor
    from nanoatlas.proofreading.merge import merge as merge
    from nanoatlas.proofreading.review import review as review
    from nanoatlas.query.links import Links as Links
    from nanoatlas.query.links import read_links as read_links
    from nanoatlas.query.result import Result as Result
    from nanoatlas.query.store import Store as Store
    from nanoatlas.query.store import open as open
    from nanoatlas.spatial.shapes import Ball as Ball
    from nanoatlas.spatial.shapes import Box as Box
    from nanoatlas.spatial.shapes import Region as Region
    from nanoatlas.store.history import log as log
    from nanoatlas.store.history import prune as prune
    from nanoatlas.store.history import undo as undo
    from nanoatlas.synthetic.tissue import synth as synth
    from nanoatlas.viewer.app import Viewer as Viewer
    from nanoatlas.viewer.app import view as view


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nanoatlas' has no attribute {name!r}")
    return getattr(import_module(f"nanoatlas.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
