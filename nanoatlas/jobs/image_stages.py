"""The sections [preprocess], [register] and [trace] of a job file."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nanoatlas.execution.checkpoint import fingerprint
from nanoatlas.execution.job_options import keywords
from nanoatlas.execution.runner import Runner
from nanoatlas.imaging.preprocess import preprocess
from nanoatlas.imaging.registration.register import register
from nanoatlas.imaging.tracing.trace import trace

_STAGES: dict[str, tuple[Callable[..., Any], str]] = {
    "preprocess": (preprocess, "volume"),
    "register": (register, "moving"),
    "trace": (trace, "volume"),
}
_INPUTS = ("volume", "moving", "fixed", "synapses", "atlas")


def _calls(sections: dict[str, dict], folder: Path) -> dict[str, dict[str, Any]]:
    """Each stage's keywords. A stage that names no image takes that of [preprocess]."""
    cleaned, calls = sections.get("preprocess", {}).get("output"), {}
    for name, (function, image) in _STAGES.items():
        if name in sections:
            default = {image: cleaned} if cleaned and name != "preprocess" else {}
            calls[name] = keywords(function, default | sections[name], name, folder, skip=("runner", "overwrite"))
    return calls


def check_image_stages(sections: dict[str, dict], folder: Path) -> list[str]:
    calls = _calls(sections, folder)
    return [f"{name}: {call[_STAGES[name][1]]} to {call['output']}" for name, call in calls.items()]


def run_image_stages(sections: dict[str, dict], folder: Path, runner: Runner, overwrite: bool) -> dict[str, Any]:
    """Run each stage whose output is not current. Returns what `build` should take from them."""
    calls = _calls(sections, folder)
    for name, call in calls.items():
        output = Path(call["output"])
        stamp, wanted = (
            output.with_name(f".{output.name}.stamp"),
            fingerprint(call, [_state(call.get(key)) for key in _INPUTS]),
        )
        # An output counts as the job's own only while it is as the job left it.
        was, state = json.loads(stamp.read_text()) if stamp.is_file() else (None, None)
        is_own = output.exists() and state == _state(output)
        if not (is_own and was == wanted):
            _STAGES[name][0](**call, runner=runner, overwrite=overwrite or is_own)
            stamp.with_suffix(".new").write_text(json.dumps([wanted, _state(output)]))
            os.replace(stamp.with_suffix(".new"), stamp)
    made = {"sources": [calls["trace"]["output"]]} if "trace" in calls else {}
    return made | ({"transform": calls["register"]["output"]} if "register" in calls else {})


def _state(path: Any) -> str:
    """Of a file or folder, by sizes and times: hashing a volume would cost as much as some stages do."""
    if not path:
        return ""
    path = Path(path if Path(path).exists() else str(path).rpartition(":")[0] or path)  # FILE.h5:DATASET
    files = [file for file in (sorted(path.rglob("*")) if path.is_dir() else [path]) if file.is_file()]
    return fingerprint([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
