"""Virtual units, cluster selection and benefit sharing for integrated energy systems.

The names in ``__init__.pyi`` are the public interface. They are imported on first use, so that the
command line starts at once.
"""

import sys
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


def _moved(module: str, name: str) -> Any:
    """Ask `released` for a name that a module no longer has. Python's own probes load nothing."""
    if name.startswith("__"):
        raise AttributeError(name)
    return import_module("iesagg.released").moved_name(module, name)


class _MovedModules:
    """Python comes to this finder last, for a module that it has found nowhere else."""

    def find_spec(self, name: str, *_: Any) -> Any:
        ours = name.startswith("iesagg.")
        return import_module("iesagg.released").StandIn.spec(name) if ours else None


sys.meta_path.append(_MovedModules())
