"""Who gets what: groups, what they cost, and the games among them."""

from typing import Any

import iesagg
from iesagg.sharing.games import greatest_excess, nucleolus, shapley

__all__ = ["Accounts", "Sharing", "accounts", "greatest_excess", "nucleolus", "shapley", "share"]


def __getattr__(name: str) -> Any:
    """The shares and accounts are part of the paper's method, which builds on this package."""
    if name in ("Accounts", "Sharing", "accounts", "share"):
        return getattr(iesagg, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
