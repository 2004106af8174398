"""The paper's method, and its trial against the devices.

The steps are in ``iesagg`` itself. ``__init__.pyi`` lists the parts that the chapters open up.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
