"""Mutation fuzzing of the readers of neurons, tables and label names. They may refuse a file, but not fail or hang.

python benchmarks/fuzzing.py [SECONDS [SEED [NAME...]]]

SECONDS is CPU time for each sample (default 5). Inputs that fail are kept in bench-data/fuzzing.
"""

import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from measure import WORK

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import neuron_samples  # noqa: E402
import table_samples  # noqa: E402

HANG_SECONDS = 20  # of CPU time, which leaves room for compiling a kernel


def hang(*_: object) -> None:
    raise RuntimeError("no answer")


def fuzz(name: str, sample: bytes, seconds: float, rng: random.Random, folder: Path) -> int:
    """Returns the number of places in the code that failed."""
    failures, runs, accepted = set(), 0, 0
    try_file = (table_samples if name in table_samples.SAMPLES else neuron_samples).try_file
    end = time.process_time() + seconds
    while time.process_time() < end:
        (folder / name).write_bytes(data := neuron_samples.mutated(sample, rng))
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        try:
            accepted += try_file(folder / name, thorough=runs % 4 == 0) > 0
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames if str(ROOT) in frame.filename][
                -2:
            ]
            if (key := (type(error), *place)) not in failures:
                failures.add(key)
                (kept := WORK / "fuzzing" / str(len(failures)) / name).parent.mkdir(parents=True, exist_ok=True)
                kept.write_bytes(data)
                print(f"  {kept}: {' '.join(place)}: {error!r:.200}")
        runs += 1
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {runs:,} inputs, {accepted:,} accepted, {len(failures)} faults", flush=True)
    return len(failures)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, hang)
    samples = neuron_samples.SAMPLES | table_samples.SAMPLES
    samples |= {path.name: path.read_bytes() for path in (ROOT / "formats" / "conformance").glob("[!b]*.nn")}
    seconds, seed = float(sys.argv[1]) if sys.argv[1:] else 5, int(sys.argv[2]) if sys.argv[2:] else 0
    with tempfile.TemporaryDirectory() as folder:
        faults = [
            fuzz(name, samples[name], seconds, random.Random(seed), Path(folder)) for name in sys.argv[3:] or samples
        ]
    sys.exit(any(faults))
