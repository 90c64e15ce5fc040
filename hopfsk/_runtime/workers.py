"""Runs one function over fixed chunks of data, again and again, on the backend that joblib has been set to."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

Arguments = Sequence[tuple[Any, ...]]
# Applies a function to each chunk, with that chunk's own further arguments. Results come back chunk by chunk and
# in order, so they do not depend on the number of workers.
Mapper = Callable[[Callable[..., Any], Sequence[Any], Arguments], list[Any]]

_MAX_RESENDS = 3


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """The matrices are small, so BLAS threads only fight ours. Counted, as the limit is process-wide."""

    _lock = threading.Lock()
    _users = 0
    _limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not _SingleThreadedBlas._users:
                _SingleThreadedBlas._limit = _controller().limit(limits=1)
            _SingleThreadedBlas._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            _SingleThreadedBlas._users -= 1
            if not _SingleThreadedBlas._users:
                _SingleThreadedBlas._limit.restore_original_limits()


def in_turn(function: Callable[..., Any], chunks: Sequence[Any], arguments: Arguments) -> list[Any]:
    return [function(chunk, *rest) for chunk, rest in zip(chunks, arguments, strict=True)]


def _run_bundle(function: Callable[..., Any], chunks: Sequence[Any], arguments: Arguments) -> list[Any]:
    # When a cluster is down to one worker, joblib runs the task here, and hands over the futures as they are.
    chunks = [chunk.result() if hasattr(chunk, "result") else chunk for chunk in chunks]
    with _SingleThreadedBlas():
        return in_turn(function, chunks, arguments)


class _Threads:
    """joblib polls its threads every 10 ms, which is longer than most passes, so these are the standard library's."""

    def __init__(self, pool: ThreadPoolExecutor, n_workers: int) -> None:
        self._pool = pool
        self._n_workers = n_workers

    def __call__(self, function: Callable[..., Any], chunks: Sequence[Any], arguments: Arguments) -> list[Any]:
        results: list[Any] = [None] * len(chunks)
        queue = list(range(len(chunks)))[::-1]

        def drain() -> None:
            while True:
                try:
                    index = queue.pop()
                except IndexError:
                    return
                results[index] = function(chunks[index], *arguments[index])

        helpers = [self._pool.submit(drain) for _ in range(min(self._n_workers, len(chunks)) - 1)]
        try:
            drain()
        finally:
            queue.clear()
            wait(helpers)
        for helper in helpers:
            helper.result()
        return results


class _Bundles:
    """Any other backend gets one bundle of chunks for each worker."""

    def __init__(self, parallel: Parallel, n_workers: int, client: Any) -> None:
        self._parallel = parallel
        self._n_workers = n_workers
        self._client = client
        self._sent: dict[int, tuple[Any, Any]] = {}

    def __call__(self, function: Callable[..., Any], chunks: Sequence[Any], arguments: Arguments) -> list[Any]:
        if len(chunks) == 1:
            return in_turn(function, chunks, arguments)
        if self._client is None:
            return self._run(function, chunks, arguments)
        for _ in range(_MAX_RESENDS):
            try:
                return self._run(function, self._on_cluster(chunks), arguments)
            except (CancelledError, OSError):  # a worker died while data went to it, or with their only copy
                self._sent.clear()
        raise RuntimeError("The Dask cluster keeps losing workers. Check their logs and memory limits.")

    def _on_cluster(self, chunks: Sequence[Any]) -> list[Any]:
        """Futures of the chunks. Each is sent once, to every worker, so that losing a worker loses no data."""
        new = [chunk for chunk in chunks if id(chunk) not in self._sent or not self._sent[id(chunk)][1].done()]
        if new:
            futures = self._client.scatter(new, broadcast=True, hash=False)
            self._sent.update({id(chunk): (chunk, future) for chunk, future in zip(new, futures, strict=True)})
        return [self._sent[id(chunk)][1] for chunk in chunks]

    def _run(self, function: Callable[..., Any], chunks: Sequence[Any], arguments: Arguments) -> list[Any]:
        n = min(self._n_workers, len(chunks))
        bundles = self._parallel(delayed(_run_bundle)(function, chunks[i::n], arguments[i::n]) for i in range(n))
        return [bundles[i % n][i // n] for i in range(len(chunks))]


def in_threads(mapper: Mapper) -> Mapper:
    """For work that shares its memory, or is too brief to send to another process."""
    return mapper if isinstance(mapper, _Threads) else in_turn


def _is_in_a_worker(backend: Any) -> bool:
    """Dask's backend does not count its nesting, so its workers are recognised directly."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker() is not None
    return bool(backend.nesting_level)


def count_workers(n_jobs: int | None) -> int:
    if n_jobs is None:  # inside a parallel search, the workers are already busy
        backend, configured = get_active_backend()  # a preference for threads would discard the configured number
        n_jobs = 1 if _is_in_a_worker(backend) else configured
    return 1 if n_jobs == 1 else int(effective_n_jobs(n_jobs))


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Mapper]:
    """Threads by default, as the kernels release the GIL; a joblib.parallel_config backend takes precedence."""
    backend = get_active_backend(prefer="threads")[0]
    n_workers = count_workers(n_jobs)
    with _SingleThreadedBlas():
        if n_workers == 1:
            yield in_turn
        elif type(backend) is ThreadingBackend:
            with ThreadPoolExecutor(n_workers - 1) as pool:
                yield _Threads(pool, n_workers)
        else:
            with Parallel(n_workers, prefer="threads", batch_size=1, pre_dispatch="all") as parallel:
                yield _Bundles(parallel, n_workers, getattr(backend, "client", None))
