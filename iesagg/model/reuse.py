"""Keep each thread's last operation, since successive tasks often ask for the same one."""

import gc
import threading
from collections.abc import Sequence

from iesagg.case import Case
from iesagg.model.operation import Operation
from iesagg.solving.cache import keys

#: A model with more columns than this holds enough memory to repay a search for garbage.
HEAVY = 10_000

_last = threading.local()


def drop_reused() -> None:
    """Free the last operation. A Pyomo model refers to itself, so only the collector frees it."""
    heavy = getattr(_last, "op", None) is not None and len(_last.op.costs) > HEAVY
    _last.key = _last.op = None
    if heavy:
        gc.collect()


def reused(case: Case, sites: Sequence[str], limits: bool = True) -> Operation:
    """These sites and the community, as if new. This thread's last operation is used again."""
    (key,) = keys([[case, tuple(sites), limits]])
    if key is None or key != getattr(_last, "key", None):
        drop_reused()  # The old one's memory is free before the new one is built.
        _last.op, _last.key = Operation.quickest(case, sites, case.community, limits), key
    _last.op.restart()
    return _last.op
