"""Spreading work over cores with joblib, or over a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from rtdecode.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
CONNECTING = 10.0  # seconds


@dataclass(frozen=True)
class Workers:
    """`jobs` cores, with −1 for all; or the Dask cluster whose scheduler has this address."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs != -1 and self.jobs not in range(1, 4097):
            raise InputError(f"jobs must be a number of cores, or -1 for all, not {self.jobs!r}.")

    def each(
        self, function: Callable[[_Item], _Result], items: Sequence[_Item], threads: bool = False
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each item's index and result as soon as it is ready."""
        if self.scheduler is not None:
            with self._client() as client:
                from distributed import as_completed

                futures = {
                    client.submit(function, item, pure=False): i for i, item in enumerate(items)
                }
                yield from ((futures[done], done.result()) for done in as_completed(futures))
        elif self.jobs == 1 or len(items) < 2:
            yield from enumerate(map(function, items))
        else:
            from joblib import Parallel, delayed

            kind = "threads" if threads else "processes"
            run = Parallel(int(self.jobs), prefer=kind, return_as="generator_unordered")
            yield from run(delayed(_numbered)(function, *pair) for pair in enumerate(items))

    def map(
        self, function: Callable[[_Item], _Result], items: Sequence[_Item], threads: bool = False
    ) -> list[_Result]:
        done = dict(self.each(function, items, threads))
        return [done[index] for index in range(len(items))]

    @contextmanager
    def for_joblib(self) -> Iterator[int]:
        """Send another library's joblib work here. Yields the n_jobs to give it."""
        if self.scheduler is None:
            yield int(self.jobs)
            return
        from joblib import parallel_config

        with self._client() as client, parallel_config("dask"):
            yield max(sum(client.nthreads().values()), 2)

    def _client(self) -> Any:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "A scheduler needs the dask extra. In rtdecode's folder, run: pip install "
                '".[dask]"'
            ) from error
        try:
            return Client(self.scheduler, timeout=CONNECTING)
        except (OSError, ValueError) as error:
            raise InputError(f'No Dask scheduler answers at "{self.scheduler}": {error}') from error


def _numbered(function: Callable[[_Item], _Result], index: int, item: _Item) -> tuple[int, _Result]:
    return index, function(item)
