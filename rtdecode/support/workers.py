"""Spreading work over cores with joblib, or over a Dask cluster."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from rtdecode.support.errors import InputError
from rtdecode.support.notices import warn

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
MOST_JOBS = 4096
WORKER_DIED = "A worker died of this work, also when it ran alone. It may have run out of memory."
CONNECT_TIMEOUT = 10.0  # seconds
RESTARTING = 10.0  # seconds that a dead worker may take to come back before it is missed
POLL_INTERVAL = 1.0  # seconds between two counts of the workers


@contextmanager
def one_core() -> Iterator[None]:
    """Keep linear algebra on one thread.

    NumPy and SciPy each bring a pool of threads that spin while they wait. Together, or beside a
    live run, they make a fit several times slower.
    """
    import scipy.linalg  # noqa: F401 (only a pool that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


@dataclass(frozen=True)
class Workers:
    """Where work runs: on `jobs` cores (−1 for all), or on the Dask cluster at `scheduler`."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs != -1 and self.jobs not in range(1, MOST_JOBS + 1):
            raise InputError(f"jobs must be a number of cores, or -1 for all, not {self.jobs!r}.")

    def each(
        self,
        function: Callable[[_Item], _Result],
        items: Sequence[_Item],
        threads: bool = False,
        if_worker_dies: _Result | None = None,
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each item's index and result as soon as it is ready.

        Parameters
        ----------
        function : callable
            Takes one item.
        items : sequence
        threads : bool
            On this machine, prefer threads to processes.
        if_worker_dies : optional
            The result of an item that kills its worker even when it runs alone. Without it, such
            an item is an error.
        """
        if self.scheduler is not None:
            with client_of(self.scheduler) as client:
                attempt = partial(_on_cluster, client, function)
                yield from _retry_until_done(attempt, items, len(items), if_worker_dies)
        elif self.jobs == 1 or len(items) < 2:
            yield from enumerate(map(function, items))
        else:
            from joblib import cpu_count

            jobs = int(self.jobs) if self.jobs > 0 else cpu_count()
            attempt = partial(_on_cores, jobs, threads, function)
            yield from _retry_until_done(attempt, items, jobs, if_worker_dies)

    def map(
        self, function: Callable[[_Item], _Result], items: Sequence[_Item], threads: bool = False
    ) -> list[_Result]:
        """Return the items' results, in order."""
        done = dict(self.each(function, items, threads))
        return [done[index] for index in range(len(items))]

    @contextmanager
    def for_joblib(self) -> Iterator[int]:
        """Send another library's joblib work to these workers. Yield the n_jobs to give it."""
        if self.scheduler is None:
            yield int(self.jobs)
            return
        from joblib import parallel_config

        with client_of(self.scheduler) as client, parallel_config("dask"):
            yield max(sum(client.nthreads().values()), 2)


def _retry_until_done(
    attempt: Callable[[Mapping[int, _Item]], Iterator[tuple[int, _Result]]],
    items: Sequence[_Item],
    n_at_once: int,
    if_worker_dies: _Result | None,
) -> Iterator[tuple[int, _Result]]:
    """Repeat `attempt` until every item has a result. It leaves out items whose worker died.

    A dying worker takes other items with it, so those that were under way are then run alone.
    """
    pending = dict(enumerate(items))
    while pending:
        for index, result in attempt(pending.copy()):
            del pending[index]
            yield index, result
        for index in list(pending)[:n_at_once]:
            item = pending.pop(index)
            results = list(attempt({index: item}))
            if results:
                yield from results
            elif if_worker_dies is None:
                raise InputError(WORKER_DIED)
            else:
                yield index, if_worker_dies


def _on_cluster(
    client: Any, function: Callable[[_Item], _Result], items: Mapping[int, _Item]
) -> Iterator[tuple[int, _Result]]:
    from distributed import KilledWorker, as_completed

    futures = {client.submit(function, item, pure=False): index for index, item in items.items()}
    for done in as_completed(futures):
        with suppress(KilledWorker):
            yield futures[done], done.result()


def _on_cores(
    jobs: int, threads: bool, function: Callable[[_Item], _Result], items: Mapping[int, _Item]
) -> Iterator[tuple[int, _Result]]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    backend = "threads" if threads else "processes"
    run = Parallel(jobs, prefer=backend, return_as="generator_unordered")
    tasks = (delayed(_with_index)(function, index, item) for index, item in items.items())
    with suppress(TerminatedWorkerError):
        yield from run(tasks)


def _with_index(
    function: Callable[[_Item], _Result], index: int, item: _Item
) -> tuple[int, _Result]:
    return index, function(item)


@contextmanager
def client_of(scheduler: str) -> Iterator[Any]:
    """Yield a client of the scheduler at this address.

    A cluster without workers is waited for, with a warning: a batch queue may take hours to
    supply one.
    """
    try:
        from distributed import Client
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise InputError(
            'A scheduler needs the dask extra. In rtdecode\'s folder, run: pip install ".[dask]"'
        ) from error
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(f'No Dask scheduler answers at "{scheduler}": {error}') from error
    try:
        with client, _watched(client, scheduler):
            yield client
    except (CancelledError, CommClosedError) as error:
        raise InputError(f'The Dask scheduler at "{scheduler}" went away.') from error


@contextmanager
def _watched(client: Any, scheduler: str) -> Iterator[None]:
    """Warn if there is no worker now, and whenever the last one goes and stays away.

    The watch has a thread of its own, since other libraries' code does some of the waiting.
    """
    if client.nthreads():
        last_seen = time.monotonic()
    else:
        last_seen = None
        warn(f'Waiting for a worker to join "{scheduler}".')
    stop = threading.Event()
    thread = threading.Thread(target=_watch, args=(client, scheduler, last_seen, stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(POLL_INTERVAL)  # so that the client is not closed in the middle of a count


def _watch(client: Any, scheduler: str, last_seen: float | None, stop: threading.Event) -> None:
    """Poll the cluster until `stop`, and warn when its last worker has gone and stays away.

    `last_seen` is when there last was a worker, or None once the user knows there is none.
    """
    while not stop.wait(POLL_INTERVAL):
        with suppress(Exception):  # the thread that waits for the work reports a lost scheduler
            if client.nthreads():
                last_seen = time.monotonic()
            elif last_seen is not None and time.monotonic() - last_seen > RESTARTING:
                last_seen = None
                warn(f'"{scheduler}" has lost its last worker. Waiting for one to join.')
