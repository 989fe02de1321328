"""A small synthetic build with several tasks in every stage, and ways to interrupt it."""

import multiprocessing
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import random_tissue

import nanoatlas
from nanoatlas.core import cores
from nanoatlas.execution.checkpoint import TaskCheckpoint
from nanoatlas.pipelines import stages
from nanoatlas.store import catalogue_parts, layout, versions
from nanoatlas.store.arrays import ArrayStore

STAGES = tuple(stage for stage in stages.STAGES if stage != "connectors")  # this tissue has no connector ids
_BUILT = {}
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def write_inputs(folder):
    """The keywords of a build from six neuron files, and two site tables that replace the terminals of two."""
    tissue, rng = random_tissue(0, neurons=6), np.random.default_rng(0)
    for neuron in tissue:
        nanoatlas.write([neuron], folder / "neurons" / f"{neuron.id}.nn")
    for name, neuron in zip("ab", tissue, strict=False):
        sites = [f"{neuron.id},{rng.choice(['pre', 'post'])},{x},{y},{z}" for x, y, z in rng.random((80, 3)).round(2)]
        (folder / f"{name}.csv").write_text("\n".join(["neuron_id,kind,x,y,z", *sites, ""]))
    tables = [str(folder / f"{name}.csv") for name in "ab"]
    return {"sources": [str(folder / "neurons")], "terminals": tables, "block_size": 64}


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "TASK_ROWS", 160)
    return write_inputs(tmp_path)


def content(store):
    """Pieces are named by their bytes, so equal names mean equal stores."""
    head = versions.head(ArrayStore(store))
    return head["pieces"] | {"inputs": None}, head["totals"]


def undisturbed(job, folder, **changes):
    """The content of a build without accident. Inputs of the same bytes are built once for all tests."""
    key = repr(
        [
            layout.TASK_ROWS,
            catalogue_parts.PART_NEURONS,
            changes,
            [Path(table).read_text() for table in job["terminals"]],
        ]
    )
    if key not in _BUILT:
        _BUILT[key] = _build(job, folder, changes)
    return _BUILT[key]


def _build(job, folder, changes):
    store = folder / f"undisturbed-{len(os.listdir(folder))}.zarr"
    assert nanoatlas.build(store=store, **job | changes).info()["synapses"] > 20
    return content(store)


def before_writing(monkeypatch, part, accident, skip=1):
    """Call `accident` before each write of a file whose path holds `part`, but for the first `skip`."""
    seen = []

    def watching(write):
        def watched(arrays, name, *arguments, **options):
            if part in arrays.path(name):
                seen.append(name)
                if len(seen) > skip:
                    accident()
            return write(arrays, name, *arguments, **options)

        return watched

    monkeypatch.setattr(ArrayStore, "write", watching(ArrayStore.write))
    monkeypatch.setattr(versions, "compare_and_swap", watching(versions.compare_and_swap))
    monkeypatch.setattr(cores, "MAX_THREADS", 1)


def count_tasks(monkeypatch):
    """Two counters by stage, which later builds fill: the tasks that ran, and those that were resumed."""
    run, counters = TaskCheckpoint.run, (Counter(), Counter())

    def counted(memo, *arguments):
        outcome = run(memo, *arguments)
        counters[outcome[1]].update([memo.stage])
        return outcome

    monkeypatch.setattr(TaskCheckpoint, "run", counted)
    return counters


def forked(function):
    """The exit code of `function` in a copy of this process, which spares it seconds of imports."""
    process = multiprocessing.get_context("fork").Process(target=function)
    process.start()
    process.join(120)
    process.kill()
    return process.exitcode


def job_file(path, **sections):
    def toml(value):
        return str(value).lower() if isinstance(value, bool) else repr(value)

    blocks = [f"[{name}]\n" + "".join(f"{k} = {toml(v)}\n" for k, v in keys.items()) for name, keys in sections.items()]
    path.write_text("\n".join(blocks))
    return path
