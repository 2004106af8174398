"""Who gets what: Shapley shares, their stability, and each player's accounts."""

from typing import Any

import iesagg
from iesagg.sharing.games import greatest_excess, nucleolus, shapley
from iesagg.sharing.shares import Sharing, share

__all__ = ["Accounts", "Sharing", "accounts", "greatest_excess", "nucleolus", "shapley", "share"]


def __getattr__(name: str) -> Any:
    """The accounts are part of the paper's method, which builds on this package."""
    if name in ("Accounts", "accounts"):
        return getattr(iesagg, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
