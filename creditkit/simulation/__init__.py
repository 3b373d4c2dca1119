"""Monte Carlo simulation of a portfolio's loss.

Read `engine`, `lgd_models` and `loss_model` first, and then `result` and `measures`. Appendix A
explains the two methods that make it fast: `default_sampling` and `importance_sampling`. The
modules with an underscore schedule the work and compute contributions and standard errors.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
