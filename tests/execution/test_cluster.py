"""Real `dask scheduler` and `dask worker` processes, all on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from accidents import content, job_file, posix, undisturbed
from accidents import job as job

import nanoatlas
from nanoatlas.execution.runner import running
from nanoatlas.jobs.check import check
from nanoatlas.store import layout

pytestmark = posix
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]

# Run on a worker: just before it first notes a task of a stage as finished, it kills a process.
TRAP = """
import os, signal
from nanoatlas.store.arrays import ArrayStore

def watched(arrays, name, *arguments, write=ArrayStore.write, **options):
    if f"done/{stage}/" in name:
        ArrayStore.write = write
        if not os.path.exists(mark):
            open(mark, "w").close()
            os.kill(victim or os.getpid(), signal.SIGKILL)
    write(arrays, name, *arguments, **options)

ArrayStore.write = watched
"""

# Run on the scheduler or the workers, to change the nanoatlas that they seem to have.
KEEP_CODE = "import sys, nanoatlas.execution.fingerprints as module; sys.kept = module, module.source_hash\n"
OTHER_CODE = KEEP_CODE + "module.source_hash = lambda: 'other'"
NO_CODE = KEEP_CODE + "sys.modules[module.__name__] = None"
SAME_CODE = "import sys; module, module.source_hash = sys.kept; sys.modules[module.__name__] = module"

DRIVER = """
import os, time
from nanoatlas.cli.main import main
from nanoatlas.store import layout

layout.TASK_ROWS = {rows}
while not os.path.exists("go"):
    time.sleep(0.05)
main(["run", "job.toml"])
"""


def until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.file = folder, stack, folder / "scheduler.json"
        self.scheduler = self.start("dask", "scheduler", "--port", "0", "--scheduler-file", self.file, *LOOPBACK)
        options = ["--scheduler-file", self.file, "--nthreads", "1", "--no-nanny", "--memory-limit", "0", *LOOPBACK]
        self.workers = [self.start("dask", "worker", *options) for _ in range(2)]
        until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        with self.client() as client:
            until(lambda: len(client.nthreads()) == 2)

    def start(self, *arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": self.folder}
        process = self.stack.enter_context(subprocess.Popen([sys.executable, "-m", *arguments], **quiet))
        self.stack.callback(process.kill)
        return process

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False)

    def kill_in(self, stage, folder, victim=None):
        with self.client() as client:
            client.run(exec, TRAP, {"stage": stage, "victim": victim, "mark": str(folder / stage)})


def assert_other_code_is_refused(cluster, job, monkeypatch):
    def build():
        nanoatlas.build(store="refused.zarr", **job, scheduler=cluster.address)

    with cluster.client() as client:
        for who, run in [("the dask scheduler at .*", client.run_on_scheduler), ("a worker", client.run)]:
            for change, problem in [(OTHER_CODE, "has other nanoatlas code"), (NO_CODE, "lacks this release")]:
                run(exec, change, {})
                with pytest.raises(nanoatlas.InputError, match=f"{who} {problem}.*install the same nanoatlas"):
                    build()
                run(exec, SAME_CODE, {})
    with monkeypatch.context() as patch, pytest.raises(nanoatlas.InputError, match="a worker has other nanoatlas code"):
        patch.setattr("nanoatlas.execution.runner.source_hash", lambda: "as if the worker had joined later")
        build()
    assert not os.path.exists("refused.zarr")


def test_a_cluster_survives_the_loss_of_each_of_its_parts(job, tmp_path, cli, monkeypatch):
    """One cluster serves all accidents, because starting it is most of the cost."""
    expected = undisturbed(job, tmp_path)
    with ExitStack() as stack:
        cluster = Cluster(tmp_path, stack)
        assert_other_code_is_refused(cluster, job, monkeypatch)

        cluster.kill_in("attach", tmp_path)
        nanoatlas.build(store="worker.zarr", **job, scheduler=cluster.address)
        until(lambda: any(worker.poll() for worker in cluster.workers))  # its socket closes before it has ended
        assert {worker.poll() for worker in cluster.workers} == {None, -signal.SIGKILL}
        assert content("worker.zarr") == expected and not check("worker.zarr").faults

        file = job_file(tmp_path / "job.toml", build=job | {"store": "driver.zarr", "scheduler": cluster.address})
        Path("driver.py").write_text(DRIVER.format(rows=layout.TASK_ROWS))
        cluster.kill_in("pair", tmp_path, (driver := cluster.start("driver")).pid)
        Path("go").touch()  # the driver waits for this, so that the trap is set first
        assert driver.wait(240) == -signal.SIGKILL
        assert "resumed" in cli("run", file).err and content("driver.zarr") == expected

        cluster.kill_in("index", tmp_path, cluster.scheduler.pid)
        with pytest.raises(ConnectionError, match="scheduler went away"):
            nanoatlas.build(store="scheduler.zarr", **job, scheduler=cluster.address)
    nanoatlas.build(store="scheduler.zarr", **job)
    assert content("scheduler.zarr") == expected


def test_local_workers_leave_ctrl_c_to_the_driver():
    with running(workers=1) as outer, running(workers=1) as runner:
        assert runner.client is outer.client
        (held,) = runner.map("mask", signal.pthread_sigmask, [(signal.SIG_BLOCK, ())])
    assert signal.SIGINT in held and signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


SBATCH = """#!/bin/sh
if [ "$1" = --test-only ]; then
    cat > tried.sh
    if grep -q -e '-p nowhere' tried.sh; then echo 'invalid partition specified' >&2; exit 1; fi
    exec bash -n tried.sh
fi
cp "$1" submitted.sh
setsid bash submitted.sh > worker.log 2>&1 &
echo "Submitted batch job $!" | tee submitted
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs setsid, and the interface lo")
def test_the_slurm_script_starts_a_worker_that_does_the_job(job, tmp_path, cli, monkeypatch):
    """This sbatch runs the script at once, on this machine."""
    pytest.importorskip("dask_jobqueue")
    for name, script in {"sbatch": SBATCH, "scancel": '#!/bin/sh\nkill -9 "-$1"\necho "$1" > cancelled\n'}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    build, slurm = job | {"store": "s.zarr"}, {"interface": "lo", "cores": 1, "memory": "2GiB", "account": "lab"}

    refused = job_file(tmp_path / "job.toml", build=build, slurm=slurm | {"queue": "nowhere"})
    assert "invalid partition" in cli("run", refused, expect=1).err
    cli("run", job_file(tmp_path / "job.toml", build=build, slurm=slurm | {"prologue": ["touch prologue-ran"]}))
    assert content("s.zarr") == undisturbed(job, tmp_path) and Path("prologue-ran").exists()
    lines = Path("submitted.sh").read_text().splitlines()
    assert {"#SBATCH -A lab", "#SBATCH --mem=2G", "#SBATCH --cpus-per-task=1", "#SBATCH -t 01:00:00"} <= set(lines)
    assert Path("submitted").read_text().endswith(" " + Path("cancelled").read_text())
