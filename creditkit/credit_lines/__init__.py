"""Dependent PD, LGD and EAD, after Eckert, Jakob and Fischer (2015). Serves lecture 12.

Read `risk_drivers` for the model, `dependent_parameters` for its losses and `synthetic` for the
paper's portfolio. Then read the estimator: `selection` and `selection_likelihood`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
