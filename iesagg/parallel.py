"""The one seam through which independent tasks reach local cores or a Dask cluster.

Callers cut their work into tasks without regard to the number of workers, and each task starts
its own solver. So the answer is the same, bit for bit, however it is run.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import joblib
from tqdm import tqdm

from iesagg import cache
from iesagg.errors import Infeasible, InputError

T = TypeVar("T")

_jobs: ContextVar[int | None] = ContextVar("jobs", default=None)
_progress = ContextVar("progress", default=False)


@contextmanager
def workers(
    jobs: int | None = None, scheduler: str | None = None, progress: bool = False
) -> Iterator[None]:
    """Set how the stages inside this ``with`` block run.

    ``jobs`` local processes are used: by default ``IESAGG_JOBS``, or else as many as the machine
    or container allows. With the address of a Dask ``scheduler``, its workers are used instead.
    ``progress`` shows bars for stages that take more than a second.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}.")
    with ExitStack() as stack:
        if scheduler:
            stack.enter_context(_connect(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        stack.callback(_jobs.reset, _jobs.set(-1 if scheduler else jobs))
        stack.callback(_progress.reset, _progress.set(progress))
        yield


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install iesagg with its 'dask' extra.") from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None


def _job_count() -> int:
    if jobs := _jobs.get():
        return jobs
    text = os.environ.get("IESAGG_JOBS") or str(joblib.cpu_count())
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"IESAGG_JOBS must be a whole number of at least 1, not {text!r}.")
    return int(text)


def progress_bar(label: str, total: int) -> tqdm:
    return tqdm(desc=label, total=total, disable=not _progress.get(), delay=1, mininterval=1)


def _attempt(function: Callable[..., T], task: tuple) -> T | Exception:
    """Hand back an error in the input. Raised here, it would get the workers killed, noisily."""
    try:
        return function(*task)
    except (InputError, Infeasible) as error:
        return error


def spread(function: Callable[..., T], tasks: Sequence[tuple], label: str = "") -> list[T]:
    """``function(*task)`` for every task, in order. With a label, it shows progress.

    Each result is cached as it arrives, so an interrupted run picks up where it stopped.
    """
    paths = [cache.entry(function, task) for task in tasks]
    results = [cache.read(path) for path in paths]
    todo = [i for i, result in enumerate(results) if result is None]
    errors: list[Exception] = []
    if todo:
        pool = joblib.Parallel(
            _job_count() if len(todo) > 1 else 1, return_as="generator", max_nbytes=None
        )
        with progress_bar(label, len(tasks)) if label else tqdm(disable=True) as bar:
            bar.update(len(tasks) - len(todo))
            answers = pool(joblib.delayed(_attempt)(function, tasks[i]) for i in todo if not errors)
            for result, i in zip(answers, todo, strict=False):
                if isinstance(result, Exception):
                    errors.append(result)
                else:
                    cache.write(paths[i], result)
                    results[i] = result
                    bar.update()
    if errors:
        raise errors[0]
    return results


def stretches(days: int, length: int = 15) -> list[range]:
    """The days of a period, cut into runs that are each worth one task."""
    return [range(first, min(first + length, days)) for first in range(0, days, length)]
