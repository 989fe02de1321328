"""Mutation fuzzing of the readers of neurons, tables, atlases and transforms. They may refuse, but not fail or hang.

python benchmarks/fuzzing.py [SECONDS [SEED [NAME...]]]

SECONDS is CPU time for each sample (default 5). Inputs that fail are kept in bench-data/fuzzing.
"""

import argparse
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
THOROUGH_EVERY = 4  # inputs, of which one is also validated, repaired and written again


def raise_hang(*_: object) -> None:
    raise RuntimeError("no answer")


def failure_site(error: Exception) -> str:
    """Return the kind of an error, and the last two lines of this project that led to it."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if str(ROOT) in frame.filename]
    lines = [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames[-2:]]
    return " ".join([type(error).__name__, *lines])


def keep(path: Path, number: int) -> Path:
    kept = WORK / "fuzzing" / str(number) / path.name
    kept.parent.mkdir(parents=True, exist_ok=True)
    kept.write_bytes(path.read_bytes())
    return kept


def fuzz(path: Path, sample: bytes, seconds: float, rng: random.Random) -> int:
    """Read damaged copies of a sample from `path`, and return the number of places in the code that failed."""
    try_file = table_samples.try_file if path.name in table_samples.SAMPLES else neuron_samples.try_file
    failures: set[str] = set()
    runs = 0
    accepted = 0
    end = time.process_time() + seconds
    while time.process_time() < end:
        path.write_bytes(neuron_samples.mutated(sample, rng))
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        try:
            accepted += try_file(path, thorough=runs % THOROUGH_EVERY == 0) > 0
        except Exception as error:
            site = failure_site(error)
            if site not in failures:
                failures.add(site)
                print(f"  {keep(path, len(failures))}: {site}: {error!r:.200}")
        runs += 1
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{path.name}: {runs:,} inputs, {accepted:,} accepted, {len(failures)} faults", flush=True)
    return len(failures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=5)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()

    samples = neuron_samples.SAMPLES | table_samples.SAMPLES
    for path in (ROOT / "formats" / "conformance").glob("*.nn"):
        if not path.name.startswith("bad-"):
            samples[path.name] = path.read_bytes()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, raise_hang)
    faults = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names or samples:
            faults += fuzz(Path(folder, name), samples[name], arguments.seconds, random.Random(arguments.seed))
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
