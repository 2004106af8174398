"""Virtual units, cluster selection and benefit sharing for integrated energy systems.

The names in ``__init__.pyi`` are the public interface. They are imported on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_find, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("iesagg")
    if name in ("network", "paper", "plots", "sharing"):
        return import_module(f"iesagg.{name}")
    return _find(name)
