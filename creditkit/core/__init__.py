"""The models of Frye's lecture on conditional LGD, for lectures 01 to 09.

Read the formulas first: `vasicek`, `basel`, `arbitrage` and `lgd_functions`. Then read
`finite_portfolio`, `synthetic`, `default_fit`, `likelihood_ratio` and `likelihood_ratio_result`.
Their docstrings state each likelihood in plain NumPy. The tuned implementations are in
`_likelihood`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
