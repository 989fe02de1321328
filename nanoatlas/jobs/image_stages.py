"""The sections [preprocess], [register] and [trace] of a job file.

A stage is skipped if its checkpoint shows that its output was made from the same settings and inputs, and has not
changed since. The checkpoints lie in a hidden folder beside the outputs.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from nanoatlas.execution.checkpoint import TaskCheckpoint
from nanoatlas.execution.fingerprints import fingerprint
from nanoatlas.execution.job_options import keywords
from nanoatlas.execution.provenance import identify_all
from nanoatlas.execution.runner import Runner
from nanoatlas.formats.volumes.reader import file_of
from nanoatlas.imaging.preprocess import preprocess
from nanoatlas.imaging.registration.register import register
from nanoatlas.imaging.tracing.trace import trace
from nanoatlas.store.arrays import ArrayStore

_CHECKPOINT_FOLDER = ".nanoatlas-job"
_FUNCTIONS: dict[str, Callable[..., Any]] = {"preprocess": preprocess, "register": register, "trace": trace}
_IMAGE_KEYWORDS = {"preprocess": "volume", "register": "moving", "trace": "volume"}
_INPUT_KEYWORDS = ("volume", "moving", "fixed", "synapses", "atlas")
_SET_BY_THE_JOB = ("overwrite", "workers", "scheduler", "progress", "runner")


@dataclass(frozen=True)
class _Stage:
    """One section, as the keywords of its function."""

    name: str
    keywords: dict[str, Any]

    @property
    def image(self) -> str:
        return self.keywords[_IMAGE_KEYWORDS[self.name]]

    @property
    def output(self) -> str:
        return self.keywords["output"]


@dataclass(frozen=True)
class _Made:
    """A stage's checkpoint: the fingerprint of its settings and inputs, and the hash of what it wrote."""

    made_from: str
    output_hash: str | None


def check_image_stages(sections: dict[str, dict], folder: Path) -> list[str]:
    """Check the sections, and return a line that describes each."""
    return [f"{stage.name}: {stage.image} to {stage.output}" for stage in _stages(sections, folder)]


def run_image_stages(sections: dict[str, dict], folder: Path, runner: Runner, overwrite: bool) -> dict[str, Any]:
    """Run each stage whose output is not current. Return the keywords that `build` should take from them."""
    for_build: dict[str, Any] = {}
    for stage in _stages(sections, folder):
        _run_unless_current(stage, runner, overwrite)
        if stage.name == "register":
            for_build["transform"] = stage.output
        if stage.name == "trace":
            for_build["sources"] = [stage.output]
    return for_build


def _stages(sections: dict[str, dict], folder: Path) -> list[_Stage]:
    """Return the stages in their order. One that names no image takes the output of [preprocess]."""
    cleaned = sections.get("preprocess", {}).get("output")
    stages = []
    for name, function in _FUNCTIONS.items():
        if name not in sections:
            continue
        section = dict(sections[name])
        if cleaned and name != "preprocess":
            section.setdefault(_IMAGE_KEYWORDS[name], cleaned)
        stages.append(_Stage(name, keywords(function, section, name, folder, skip=_SET_BY_THE_JOB)))
    return stages


def _run_unless_current(stage: _Stage, runner: Runner, overwrite: bool) -> None:
    output = Path(stage.output)
    checkpoints = ArrayStore(output.parent / _CHECKPOINT_FOLDER)
    checkpoint = TaskCheckpoint(checkpoints, stage.name, sha256(os.fsencode(output.name)).hexdigest())
    input_hashes = [_content_hash(runner, stage.keywords.get(keyword)) for keyword in _INPUT_KEYWORDS]
    made_from = fingerprint(stage.keywords, input_hashes)

    # An output counts as the job's own, to be replaced unasked, only while it is as the job left it.
    earlier = checkpoint.recall(_Made)
    is_own = earlier is not None and earlier.result.output_hash == _content_hash(runner, stage.output)
    if earlier and is_own and earlier.result.made_from == made_from:
        return
    _FUNCTIONS[stage.name](**stage.keywords, runner=runner, overwrite=overwrite or is_own)
    checkpoint.save(_Made(made_from, _content_hash(runner, stage.output)))


def _content_hash(runner: Runner, name: str | None) -> str | None:
    """Return the hash of a file or folder, or None where there is none, as for a built-in atlas."""
    if not name or not file_of(name).exists():
        return None
    path = os.path.abspath(file_of(name))
    return identify_all(runner, [path])[path].sha256
