"""`run --dry-run` beside what the build then takes, on synthetic tissue with cable and as site tables.

python benchmarks/estimates.py [SYNAPSES]
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from nanoatlas.synthetic.tissue import synth

RUN = [sys.executable, "-m", "nanoatlas", "run"]
JOBS = {"tables": 'terminals = "terminals"\nneurons = "neurons.csv"', "cable": 'sources = "neurons"'}
SYNAPSES_PER_NEURON = 500


def bytes_in(folder: Path) -> int:
    total = 0
    with suppress(FileNotFoundError):  # scratch files come and go
        for file in folder.rglob("*"):
            total += file.stat().st_size if file.is_file() else 0
    return total


def watch(job: Path) -> dict[str, float]:
    """Run a job, and return what it took."""
    store = job.with_name("s.zarr")
    taken = dict.fromkeys(("memory_bytes", "disk_bytes", "cpu_seconds"), 0.0)
    started = time.perf_counter()
    process = psutil.Popen([*RUN, job], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            taken["memory_bytes"] = max(taken["memory_bytes"], process.memory_info().rss)
            taken["cpu_seconds"] = sum(process.cpu_times()[:2])
        taken["disk_bytes"] = max(taken["disk_bytes"], bytes_in(store))
        time.sleep(0.3)
    assert process.returncode == 0
    return taken | {"store_bytes": bytes_in(store), "seconds": time.perf_counter() - started}


def compare(name: str, synapses: int, folder: Path) -> None:
    synth(folder, max(synapses // SYNAPSES_PER_NEURON, 50), synapses, tables=name == "tables")
    job = folder / "job.toml"
    job.write_text(f'[build]\nstore = "s.zarr"\n{JOBS[name]}\n')
    needs = json.loads(subprocess.check_output([*RUN, job, "--dry-run", "--json"]))
    print(f"{name}: {synapses:,} synapses in {needs['files']:,} files, estimated at {needs['rows']:,} rows")
    for key, taken in watch(job).items():
        estimated = needs.get(key, float("nan"))
        print(f"  {key:<14}estimated {estimated:>15,.0f}  taken {taken:>15,.0f}")


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 4_000_000
    for kind, count in (("tables", most), ("cable", most // 10)):
        with tempfile.TemporaryDirectory() as home:
            compare(kind, count, Path(home))
