"""Running independent tasks on the local cores or on a Dask cluster, with the same results on either."""

import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from adn_dispatch.checks import require_integer
from adn_dispatch.exceptions import InputError
from adn_dispatch.problems import Problem, as_problem

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Called with (done, total)."""

_ONE_TASK = threading.RLock()
_AHEAD = 4  # tasks in flight for each worker: bounds the results that wait in memory


def check_progress(progress: Any) -> None:
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {progress!r}. Give a function of (done, total), or None.")


def single_threaded() -> Any:
    """A context in which BLAS keeps to one thread. Our matrices are small, and tasks fill the cores."""
    return _thread_pools().limit(limits=1)


@contextmanager
def overheard() -> Iterator[list[Problem]]:
    """Fills a list with a task's warnings, which a worker's process would keep from the user.

    Python's warning filters are global, so the tasks of one process take turns. They hold its lock anyway.
    """
    heard: list[Problem] = []
    with _ONE_TASK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        yield heard
        heard += [as_problem(warning.message) for warning in caught]


def run_tasks(
    work: Callable[[Any, Any], Result],
    shared: Any,
    tasks: Sequence[Any],
    *,
    client: Any,
    workers: int | None,
    processes: bool,
) -> Iterator[Result]:
    """`work(shared, task)` for each task, in order. Ask for `processes` where the work holds Python's lock."""
    if client is not None:
        _check_client(client, workers)
        return _on_cluster(work, shared, tasks, client)
    count = joblib.cpu_count() if workers is None else require_integer("workers", workers, 1, 1024)
    count = min(count, len(tasks))
    if count <= 1:
        return (_run(work, shared, task) for task in tasks)
    if processes:
        pool = joblib.Parallel(count, return_as="generator", batch_size=1, max_nbytes=None)
        return iter(pool(joblib.delayed(_run)(work, shared, task) for task in tasks))
    return _in_threads(work, shared, tasks, count)


def _run(work: Callable[[Any, Any], Result], shared: Any, task: Any) -> Result:
    with single_threaded():
        return work(shared, task)


def _in_threads(work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any], count: int) -> Iterator[Result]:
    with single_threaded(), ThreadPoolExecutor(count) as pool:
        yield from _in_order(lambda task: pool.submit(work, shared, task), tasks, _AHEAD * count)


def _on_cluster(work: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any], client: Any) -> Iterator[Result]:
    # A task, unlike scattered data, is computed again when its worker dies.
    remote = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
    ahead = _AHEAD * max(sum(client.nthreads().values()), 2)
    yield from _in_order(lambda task: client.submit(_run, work, remote, task, pure=False), tasks, ahead)


def _in_order(submit: Callable[[Any], Any], tasks: Sequence[Any], ahead: int) -> Iterator[Any]:
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _check_client(client: Any, workers: int | None) -> None:
    if not hasattr(client, "nthreads"):
        raise InputError(f"client is a {type(client).__name__}. Give a dask.distributed.Client, or None.")
    if workers is not None:
        raise InputError("workers counts local cores, so it has no meaning beside client. Give one of the two.")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
