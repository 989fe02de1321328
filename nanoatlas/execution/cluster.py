"""Running tasks on dask.distributed: on worker processes of this machine, or on a cluster that is running already."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any

from nanoatlas.core.errors import RESUME, InputError, warn
from nanoatlas.execution.fingerprints import source_hash
from nanoatlas.execution.memory import WORKER_ENVIRONMENT
from nanoatlas.execution.tasks import SAME_CODE, Outcome

_CONNECT_SECONDS = 15
_PATIENCE_SECONDS = 15


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Start worker processes that listen on loopback only, and yield a dask client of theirs."""
    import dask
    from distributed import Client, LocalCluster

    settings = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()}
    settings["distributed.worker.profile.enabled"] = False
    with ExitStack() as stack:
        with dask.config.set(settings), _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started within never see Ctrl-C, at which each would print a traceback. The driver stops them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def joined_cluster(address: str) -> Iterator[Any]:
    """Yield a dask client of the scheduler at an address, once it is known to have this nanoatlas."""
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address}", "check the address, and that it runs") from error
    with client:
        _require_same_code(f"the dask scheduler at {address}", lambda: [client.run_on_scheduler(source_hash)])
        _require_same_code("a worker", lambda: list(client.run(source_hash).values()))
        yield client


def _require_same_code(who: str, ask_for_hashes: Callable[[], list[str]]) -> None:
    try:
        hashes = ask_for_hashes()
    except OSError:
        return  # a worker that has just died is dask's to deal with, and each task checks its own worker anyway
    except Exception as error:  # dask passes a failed import on under more than one type
        raise InputError(f"{who} lacks this release of nanoatlas ({error})", SAME_CODE, code="version") from error
    if any(found != source_hash() for found in hashes):
        raise InputError(f"{who} has other nanoatlas code than this machine", SAME_CODE, code="version")


def run_on_cluster(client: Any, graph: dict[Any, tuple], on_outcome: Callable[[Outcome], None]) -> list[Any]:
    """Return the outcome of each task of a graph, in its order. `on_outcome` hears of each as it arrives."""
    from distributed import KilledWorker
    from distributed.client import ClosedClientError, FutureCancelledError
    from distributed.comm import CommClosedError

    futures = []
    try:
        futures = client.get(graph, list(graph), sync=False)
        outcomes = {}
        for future in _as_finished(client, futures):
            outcomes[future.key] = future.result()
            on_outcome(outcomes[future.key])
        return [outcomes[key] for key in graph]
    except KilledWorker as error:
        problem = "one task ended every worker that took it, most likely for lack of memory; give each more"
        raise ConnectionError(f"{problem}, and {RESUME}") from error
    except (FutureCancelledError, ClosedClientError, CommClosedError) as error:
        raise ConnectionError(f"the dask scheduler went away; start it, and {RESUME}") from error
    except ImportError as error:
        raise InputError(f"a worker lacks a module ({error})", SAME_CODE, code="version") from error
    finally:
        for future in futures:
            future.release()  # which cancels it, without waiting for a scheduler that may be gone


def _as_finished(client: Any, futures: list[Any]) -> Iterator[Any]:
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    waiting = len(futures)
    while waiting:
        try:
            future = finished.get(timeout=_PATIENCE_SECONDS)
        except Empty:
            if not client.nthreads():
                warn("the cluster has no workers; the job waits for some, and can be stopped and resumed")
            continue
        waiting -= 1
        yield future
