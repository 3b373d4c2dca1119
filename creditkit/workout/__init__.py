"""Downturn LGD for loans in workout, after Hartmann-Wendels and Imanto. Serves lecture 13.

Read `synthetic` for the model, then the estimators in `yearly_factors` and `sensitivities`, then
the rules in `downturn_rules`, `foundation_rule` and `workout_table`, and last `survival`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
