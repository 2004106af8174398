"""Keep each thread's last solver, since successive tasks often ask for the same one."""

import gc
import threading
from collections.abc import Sequence

from iesagg.case import Case
from iesagg.model.wires import Wires
from iesagg.solving.cache import keys
from iesagg.solving.solver import Solver

#: A model with more columns than this holds enough memory to repay a search for garbage.
HEAVY = 10_000


class _Last(threading.local):
    key: str | None = None
    solver: Solver | None = None


_last = _Last()


def drop_reused() -> None:
    """Free the last solver. A Pyomo model refers to itself, so only the collector frees it."""
    heavy = _last.solver is not None and len(_last.solver.program.lower) > HEAVY
    _last.key = None
    _last.solver = None
    if heavy:
        gc.collect()


def reused(
    case: Case, sites: Sequence[str], limits: bool = True, wires: Wires | None = None
) -> Solver:
    """The solver of these sites and the community, as if new. It is the last one, if that fits."""
    (key,) = keys([[case, tuple(sites), limits, wires]])
    if _last.solver is not None and key is not None and key == _last.key:
        _last.solver.restart()
        return _last.solver
    drop_reused()  # The old one's memory is free before the new one is built.
    _last.solver = Solver.of(case, sites, case.community, limits=limits, wires=wires)
    _last.key = key
    return _last.solver
