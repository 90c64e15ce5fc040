"""Runs one function over fixed chunks of data through joblib, again and again."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

_MAX_RESENDS = 3


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


class _SingleThreadedBlas:
    """The matrices are small, so BLAS threads only fight ours. Counted, as the limit is process-wide."""

    _lock = threading.Lock()
    _users = 0
    _limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not _SingleThreadedBlas._users:
                _SingleThreadedBlas._limit = _controller().limit(limits=1, user_api="blas")
            _SingleThreadedBlas._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            _SingleThreadedBlas._users -= 1
            if not _SingleThreadedBlas._users:
                _SingleThreadedBlas._limit.restore_original_limits()


def _run_bundle(function: Callable[..., Any], chunks: Sequence[Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    # When a cluster is down to one worker, joblib runs the task here, and hands over the futures as they are.
    chunks = [chunk.result() if hasattr(chunk, "result") else chunk for chunk in chunks]
    with _SingleThreadedBlas():
        return [function(chunk, *rest) for chunk, rest in zip(chunks, arguments, strict=True)]


class Workers:
    """Results come back chunk by chunk and in order, so they do not depend on the number of workers."""

    def __init__(self, parallel: Parallel | None, n_workers: int, backend: Any) -> None:
        self._parallel, self._n_workers = parallel, n_workers
        self._threads = getattr(backend, "uses_threads", False)
        self._client = getattr(backend, "client", None)
        self._sent: dict[int, tuple[Any, Any]] = {}

    def __call__(
        self, function: Callable[..., Any], chunks: Sequence[Any], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        if self._parallel is None or len(chunks) == 1:
            return _run_bundle(function, chunks, arguments)
        if self._threads:
            return self._in_threads(self._parallel, function, chunks, arguments)
        if self._client is None:
            return self._in_bundles(self._parallel, function, chunks, arguments)
        for _ in range(_MAX_RESENDS):
            try:
                return self._in_bundles(self._parallel, function, self._on_cluster(chunks), arguments)
            except (CancelledError, OSError):  # a worker died while data went to it, or with their only copy
                self._sent.clear()
        raise RuntimeError("The Dask cluster keeps losing workers. Check their logs and memory limits.")

    def _on_cluster(self, chunks: Sequence[Any]) -> list[Any]:
        """Futures of the chunks. Each is sent once, to every worker, so that losing a worker loses no data."""
        assert self._client is not None
        new = [chunk for chunk in chunks if id(chunk) not in self._sent or not self._sent[id(chunk)][1].done()]
        if new:
            futures = self._client.scatter(new, broadcast=True, hash=False)
            self._sent.update({id(chunk): (chunk, future) for chunk, future in zip(new, futures, strict=True)})
        return [self._sent[id(chunk)][1] for chunk in chunks]

    def _in_bundles(
        self,
        parallel: Parallel,
        function: Callable[..., Any],
        chunks: Sequence[Any],
        arguments: Sequence[tuple[Any, ...]],
    ) -> list[Any]:
        n = min(self._n_workers, len(chunks))
        bundles = list(parallel(delayed(_run_bundle)(function, chunks[i::n], arguments[i::n]) for i in range(n)))
        return [bundles[i % n][i // n] for i in range(len(chunks))]

    def _in_threads(
        self,
        parallel: Parallel,
        function: Callable[..., Any],
        chunks: Sequence[Any],
        arguments: Sequence[tuple[Any, ...]],
    ) -> list[Any]:
        results: list[Any] = [None] * len(chunks)
        queue, finished = list(range(len(chunks)))[::-1], threading.Semaphore(0)

        def drain() -> None:
            try:
                while True:
                    try:
                        index = queue.pop()
                    except IndexError:
                        return
                    results[index] = function(chunks[index], *arguments[index])
            finally:
                finished.release()

        # joblib polls for results every 10 ms, longer than most passes. So this thread works too, then
        # waits for the others, and asks joblib only when it has had a moment to record their results.
        n_helpers = min(self._n_workers, len(chunks)) - 1
        pending = parallel(delayed(drain)() for _ in range(n_helpers))
        try:
            drain()
            for _ in range(n_helpers + 1):
                finished.acquire()
            time.sleep(1e-4)
        finally:
            queue.clear()
            list(pending)
        return results


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Workers]:
    """Threads by default, as the kernels release the GIL; a joblib.parallel_config backend takes precedence."""
    backend, configured = get_active_backend(prefer="threads")
    if n_jobs is None:  # inside a parallel search, the workers are already busy
        n_jobs = 1 if backend.nesting_level else configured
    n_workers = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
    with _SingleThreadedBlas():
        if n_workers == 1:
            yield Workers(None, 1, backend)
            return
        return_as = "generator" if getattr(backend, "uses_threads", False) else "list"
        with Parallel(n_jobs, prefer="threads", batch_size=1, pre_dispatch="all", return_as=return_as) as parallel:
            yield Workers(parallel, n_workers, backend)
