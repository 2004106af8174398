"""Results kept on disk by `joblib.Memory`, so that no piece of work is done twice.

``IESAGG_CACHE`` names the folder. If it is ``off``, results last only as long as the process.
Entries are compressed, so a damaged one fails its checksum and is computed again.
"""

import atexit
import functools
import hashlib
import inspect
import io
import logging
import multiprocessing
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import joblib
import platformdirs
from joblib.memory import MemorizedFunc
from pydantic import BaseModel

P = ParamSpec("P")
T = TypeVar("T")

#: Beyond either of these, the least recently used results go.
MAX_BYTES = 2 * 10**9
MAX_RESULTS = 10_000
#: A new version of any of these may change a result.
LIBRARIES = "highspy", "moocore", "numpy", "pandas", "piqp", "pydantic", "pymoo", "pyomo", "scipy"
#: Code from anywhere else is a reader's. It can change while its name stays the same.
_KNOWN_CODE = {"iesagg", "pyarrow", *LIBRARIES, *sys.stdlib_module_names}

_SOURCES = sorted(p for p in Path(__file__).parents[1].rglob("*.py") if p.stem.isidentifier())


def _edit_times() -> list[int | None]:
    return [path.stat().st_mtime_ns if path.exists() else None for path in _SOURCES]


_EDIT_TIMES_AT_IMPORT = _edit_times()


@functools.cache
def _package_digest() -> str:
    """A digest of the package's source, and of the versions of Python and the libraries."""
    # Where pyarrow is installed, pandas keeps text in it, and such a table loads only with it.
    has_pyarrow = find_spec("pyarrow") is not None
    versions = [sys.version_info[:2], has_pyarrow, *map(version, LIBRARIES)]
    digest = hashlib.sha256(repr(versions).encode())
    for path in _SOURCES:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _KeyPickler(pickle.Pickler):
    """Gives equal values equal bytes, and refuses any that holds a reader's function or class."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType | type):
            package = value.__module__.partition(".")[0]
            if package not in _KNOWN_CODE:
                raise pickle.PicklingError(f"{value} is a reader's.")
        if isinstance(value, BaseModel):  # Its set of given fields has no fixed order.
            given = sorted(value.model_fields_set)
            return type(value), (vars(value), value.__pydantic_private__, given)
        return NotImplemented


def _digest(value: Any) -> str | None:
    """A value's hash, or ``None`` if it holds a reader's code or cannot be copied."""
    pickled = io.BytesIO()
    pickler = _KeyPickler(pickled)
    pickler.fast = True  # The bytes then do not depend on which equal parts are one object.
    try:
        pickler.dump(value)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return hashlib.sha256(pickled.getbuffer()).hexdigest()


def keys(calls: Sequence[Sequence[Any]]) -> list[str | None]:
    """A key for each list of values, or ``None`` for one that holds a reader's code.

    A rule or a device kind may read global variables or files, which no key could cover.
    """
    # Many calls share one case, which is hashed only once.
    distinct = {id(value): value for call in calls for value in call}
    digests = {identity: _digest(value) for identity, value in distinct.items()}
    parts = [[digests[id(value)] for value in call] for call in calls]
    return [None if None in part else joblib.hash(part) for part in parts]


def _result(key: str, compute: Callable[[], T]) -> T:
    """What joblib memoises. ``key`` stands for the call that ``compute`` makes."""
    return compute()


def _open(folder: Path) -> MemorizedFunc:
    memory = joblib.Memory(folder, compress=("xz", 1), verbose=0)
    store = memory.cache(_result, ignore=["compute"])
    store.check_call_in_cache("", None)  # The first look writes, so it fails now if at all.
    return store


@functools.cache
def _temporary_store() -> MemorizedFunc:
    folder = tempfile.TemporaryDirectory(prefix="iesagg-")
    atexit.register(folder.cleanup)
    return _open(Path(folder.name))


@functools.cache
def _lasting_store(name: str) -> MemorizedFunc:
    every_version = Path(name).absolute() / "iesagg-results"
    is_main_process = multiprocessing.parent_process() is None
    try:
        if is_main_process:
            joblib.Memory(every_version, verbose=0).reduce_size(MAX_BYTES, MAX_RESULTS)
        return _open(every_version / _package_digest())
    except (OSError, ValueError) as error:
        if is_main_process:
            logging.getLogger("iesagg").warning(
                f"Warning: the cache {name} cannot be used ({error}), so results will not be "
                "kept. Set IESAGG_CACHE to another folder, or to off."
            )
        return _temporary_store()


def store() -> MemorizedFunc:
    """``store()(key, compute)`` gives the stored result, or else stores and gives ``compute()``."""
    name = os.environ.get("IESAGG_CACHE") or platformdirs.user_cache_dir("iesagg")
    # After an edit, this process and its new workers run different code.
    edited = _edit_times() != _EDIT_TIMES_AT_IMPORT
    if name == "off" or edited:
        return _temporary_store()
    return _lasting_store(name)


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keep the results of a pure function."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        (key,) = keys([[call, *bound.arguments.values()]])
        compute = functools.partial(function, *args, **kwargs)
        return compute() if key is None else store()(key, compute)

    return call
