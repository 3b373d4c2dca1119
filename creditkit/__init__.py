"""How loss given default moves with the default rate, and what that does to bank capital.

Rates are fractions, never percent. `rho` is the asset correlation, not its root. A high factor `z`
is a bad year.

The public names are listed in `__init__.pyi`. Each loads on first use, so that a lecture which only
needs a formula does not wait for numba.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
