"""The feeder that the sites stand on: AC power flows, violations and losses."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
