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

from nanoatlas.synthetic.tissue import synthesise

RUN = [sys.executable, "-m", "nanoatlas", "run"]
JOBS = {"tables": 'terminals = "terminals"\nneurons = "neurons.csv"', "cable": 'sources = "neurons"'}


def size(folder: Path) -> int:
    total = 0
    with suppress(FileNotFoundError):  # scratch files come and go
        for file in folder.rglob("*"):
            total += file.stat().st_size if file.is_file() else 0
    return total


def watch(job: Path) -> dict[str, float]:
    process = psutil.Popen([*RUN, job], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    started, memory, disk, cpu = time.perf_counter(), 0, 0, 0.0
    while process.poll() is None:
        with suppress(psutil.Error):
            memory, cpu = max(memory, process.memory_info().rss), sum(process.cpu_times()[:2])
        disk = max(disk, size(job.with_name("s.zarr")))
        time.sleep(0.3)
    assert process.returncode == 0
    taken = {"memory_bytes": memory, "disk_bytes": disk, "store_bytes": size(job.with_name("s.zarr"))}
    return taken | {"seconds": time.perf_counter() - started, "cpu_seconds": cpu}


def main(synapses: int) -> None:
    for name, keys in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            count = synapses if name == "tables" else synapses // 10
            synthesise(folder, max(count // 500, 50), count, tables=name == "tables")
            (job := Path(folder, "job.toml")).write_text(f'[build]\nstore = "s.zarr"\n{keys}\n')
            needs = json.loads(subprocess.check_output([*RUN, job, "--dry-run", "--json"]))
            print(f"{name}: {count:,} synapses in {needs['files']:,} files, estimated at {needs['rows']:,} rows")
            for key, taken in watch(job).items():
                print(f"  {key:<14}estimated {needs.get(key, float('nan')):>15,.0f}  taken {taken:>15,.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4_000_000)
