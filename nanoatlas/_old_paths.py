"""Keeps `from nanoatlas.pipelines.build import build` and the like working, for scripts written against 0.1.

New code imports these names from `nanoatlas` itself.
"""

import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each module that is gone, the public names that it held, and where each is now.
OLD_PATHS: dict[str, dict[str, str]] = {
    "formats.neurons": {"read": "formats.morphology.api:read", "write": "formats.morphology.api:write"},
    "networks.fitting": {"fit": "networks:fit"},
    "networks.models": {"generate": "networks:generate"},
    "networks.simulation": {"simulate": "networks:simulate"},
    "pipelines.build": {"build": "jobs.build:build"},
    "pipelines.calibrate": {"calibrate": "proofreading.calibrate:calibrate"},
    "pipelines.check": {"check": "jobs.check:check", "Checked": "jobs.check:Checked", "Fault": "jobs.check:Fault"},
    "pipelines.editing": {"edit": "proofreading.api:edit", "Editor": "proofreading.editor:Editor"},
    "pipelines.editing.editor": {"Editor": "proofreading.editor:Editor"},
    "pipelines.history": {"log": "store.history:log", "prune": "store.history:prune", "undo": "store.history:undo"},
    "pipelines.images": {},
    "pipelines.images.preprocess": {"preprocess": "imaging.preprocess:preprocess"},
    "pipelines.images.register": {
        "register": "imaging.registration.register:register",
        "Registration": "imaging.registration.register:Registration",
    },
    "pipelines.images.trace": {"trace": "imaging.tracing.trace:trace", "Traced": "imaging.tracing.trace:Traced"},
    "pipelines.merge": {"merge": "proofreading.merge:merge"},
    "pipelines.synth": {},
    "pipelines.synth.tissue": {"synthesise": "synthetic.tissue:synth"},
    "query.compare": {"compare": "proofreading.compare:compare"},
    "query.interop": {
        "from_navis": "export.navis_objects:from_navis",
        "to_igraph": "export.graph_objects:to_igraph",
        "to_navis": "export.navis_objects:to_navis",
        "to_networkx": "export.graph_objects:to_networkx",
    },
    "query.review": {"review": "proofreading.review:review"},
}


class OldPathImporter:
    """Python asks this importer last, so it sees only the modules that no file provides."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old_path = name.partition(".")
        if package != "nanoatlas" or old_path not in OLD_PATHS:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        old_path = module.__name__.removeprefix("nanoatlas.")
        for name, home in OLD_PATHS[old_path].items():
            setattr(module, name, pkgutil.resolve_name(f"nanoatlas.{home}"))


def install() -> None:
    sys.meta_path.append(OldPathImporter())
