"""Recovery that is correlated with default, after Meng et al. (2010). Serves lecture 11.

Read `collateral` for the model, `yearly_lgd` for its distribution in one year, and
`correlated_recovery` for its simulation. Then read `valuation`, `credit_lattice` and
`mark_to_market`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
