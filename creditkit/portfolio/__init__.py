"""The risk of a heterogeneous portfolio, by formula. Serves lectures 10, 15 and 16.

Read `loans` and `borrowers`, which validate a portfolio, and `model_methods`, which defines an LGD
model. Then read `large_pool` and `add_on` (lecture 10), `granularity` (15) and `projection` (16).
`synthetic` and `eleven_sectors` generate portfolios.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
