"""Run independent tasks on local cores or on a Dask cluster.

Callers cut their work into tasks without regard to the number of workers, and each task starts
its own solver. So the answer is the same, bit for bit, however it is run.
"""

import gc
import importlib
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import joblib
from tqdm import tqdm

from iesagg.errors import Infeasible, InputError
from iesagg.solving import cache

T = TypeVar("T")

#: Seconds to wait for a Dask scheduler to answer, and for it to have a worker.
PATIENCE = 10
#: How many tasks wait at the scheduler for each of its workers.
TASKS_AHEAD = 8
_DIED = "The usual cause is that the system stopped it for lack of memory."

_dask: ContextVar[Any] = ContextVar("dask", default=None)
_jobs: ContextVar[int | None] = ContextVar("jobs", default=None)
_progress = ContextVar("progress", default=False)


class Call(NamedTuple):
    """A function, and the arguments of one task."""

    function: Callable[..., Any]
    task: tuple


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
        client = stack.enter_context(_connect(scheduler)) if scheduler else None
        stack.callback(_dask.reset, _dask.set(client))
        stack.callback(_jobs.reset, _jobs.set(jobs))
        stack.callback(_progress.reset, _progress.set(progress))
        yield


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: install iesagg with its 'dask' extra.") from None
    try:
        return Client(scheduler, timeout=PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None


def _job_count() -> int:
    if jobs := _jobs.get():
        return jobs
    text = os.environ.get("IESAGG_JOBS") or str(joblib.cpu_count())
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"IESAGG_JOBS must be a whole number of at least 1, not {text!r}.")
    return int(text)


@contextmanager
def progress_bar(label: str, most: int) -> Iterator[tqdm]:
    """A bar for at ``most`` so many steps, which is full once they end. No label, no bar."""
    hidden = not (label and _progress.get())
    with tqdm(desc=label, total=most, disable=hidden, delay=1, mininterval=1) as bar:
        yield bar
        bar.total = bar.n


def _attempt(function: Callable[..., T], task: tuple) -> T | Exception:
    """Run a task, and return any error that the user can mend. Raising it would kill workers."""
    try:
        return function(*task)
    except (InputError, Infeasible) as error:
        return error
    except MemoryError as error:  # Let go of the arrays that its traceback holds.
        return MemoryError(str(error))


def _attempt_on_dask(function: Callable[..., T], task: tuple) -> T | Exception:
    with workers(jobs=1):  # A worker starts no workers of its own.
        return _attempt(function, task)


def _attempt_on_core(parent: int, function: Callable[..., T], task: tuple) -> T | Exception:
    first_task_of_a_worker = os.getpid() != parent and not gc.get_freeze_count()
    if first_task_of_a_worker:
        gc.freeze()  # What a worker has imported lasts, and need not be searched for garbage.
        gc.set_threshold(5_000, 2, 2)  # Its models are large and short-lived.
    return _attempt(function, task)


def _end_with(parent: int) -> None:
    """Have this worker end when its parent does, even one that is killed and cannot tell it."""
    tqdm.set_lock(threading.RLock())  # Its own lock would be reported as leaked after a kill.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cores(calls: Iterable[Call], jobs: int) -> Iterator[Any]:
    """The workers begin at once, before anyone asks for a result."""
    parent = os.getpid()
    pool = joblib.Parallel(
        jobs, return_as="generator", max_nbytes=None, initializer=_end_with, initargs=(parent,)
    )
    attempt = joblib.delayed(_attempt_on_core)
    return _unless_killed(pool(attempt(parent, *call) for call in calls))


def _unless_killed(answers: Iterator[Any]) -> Iterator[Any]:
    try:
        yield from answers
    except BrokenExecutor as error:
        raise MemoryError(f"a worker process died. {_DIED}") from error


def _load(module: str) -> None:
    importlib.import_module(module)


def import_with_workers(module: str) -> None:
    """Import a module while the local workers start and do the same, and not before they do."""
    jobs = 1 if _dask.get() else _job_count()
    loading = _on_cores([Call(_load, (module,))] * jobs, jobs)
    _load(module)
    list(loading)


def _on_dask(calls: Iterator[Call], client: Any) -> Iterator[Any]:
    """Keep a few tasks ahead of every worker. joblib's backend waits for ever on dead workers."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    address = client.scheduler.address
    running: deque = deque()
    try:
        while True:
            if not client.nthreads():
                client.wait_for_workers(1, timeout=PATIENCE)
            wanted = TASKS_AHEAD * max(sum(client.nthreads().values()), 1)
            for call in islice(calls, max(wanted - len(running), 0)):
                attempt = partial(_attempt_on_dask, *call)
                running.append(client.submit(attempt, pure=False))
            if not running:
                return
            with suppress(TimeoutError):
                running[0].exception(timeout=1)
            while running and running[0].done():
                yield running.popleft().result()
    except KilledWorker as error:
        raise MemoryError(f"every Dask worker that took one task died. {_DIED}") from error
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler at {address} has had no workers for {PATIENCE} seconds. "
            f"Start some with: dask worker {address} --nthreads 1"
        ) from None
    except (CancelledError, OSError) as error:
        lost_touch = isinstance(error, CancelledError | CommClosedError)
        if client.status == "running" and not lost_touch:
            raise  # The task itself failed.
        raise InputError(f"The Dask scheduler at {address} no longer answers.") from error


def _answers(calls: Iterator[Call], in_parallel: bool) -> Iterator[Any]:
    """Each call's result in order, or the error with which it ended."""
    if not in_parallel:
        return (_attempt(*call) for call in calls)
    if client := _dask.get():
        return _on_dask(calls, client)
    return _on_cores(calls, _job_count())


def spread(function: Callable[..., T], tasks: Sequence[tuple], label: str = "") -> list[T]:
    """``function(*task)`` for every task, in order. With a label, it shows progress."""
    return side_by_side([Call(function, task) for task in tasks], label)


def side_by_side(calls: Sequence[Call], label: str = "") -> list[Any]:
    """The result of every call, in order.

    Each result is cached as it arrives, so an interrupted run picks up where it stopped. Tasks
    that hold a reader's code run in this process, which alone is sure to have that code as it is.
    """
    # A case is cut to its period, which is far less to hash and to send.
    calls = [
        Call(function, tuple(getattr(part, "trimmed", part) for part in task))
        for function, task in calls
    ]
    keys = cache.keys([[function, *task] for function, task in calls])
    store = cache.store()
    results: dict[int, Any] = {}
    for index, (key, call) in enumerate(zip(keys, calls, strict=True)):
        if key and store.check_call_in_cache(key, None):
            results[index] = store(key, partial(call.function, *call.task))
    todo = [index for index in range(len(calls)) if index not in results]

    errors: list[Exception] = []
    until_an_error = (calls[index] for index in todo if not errors)
    can_be_sent = all(keys) or all(cache.keys([call.task for call in calls]))
    answers = _answers(until_an_error, in_parallel=len(todo) > 1 and can_be_sent)
    with progress_bar(label, len(calls)) as bar:
        bar.update(len(results))
        for answer, index in zip(answers, todo, strict=False):
            if isinstance(answer, Exception):
                errors.append(answer)
                continue
            results[index] = answer
            if keys[index]:
                store(keys[index], partial(results.get, index))
            bar.update()
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(calls))]
