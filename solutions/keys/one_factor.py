"""Shared by the keys of the one-factor lectures: a grid for the factor, and mistakes in cPD.

Instructors' keys import from this module, so every released name stays importable.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal

from creditkit._numerics.validation import FloatArray
from creditkit.course.mistakes import RHO_FOR_ROOT, SIGN_OF_Z, changed, override_options, swapped

CpdFunction = Callable[[Any, Any, Any], FloatArray]

Z = np.linspace(-8, 8, 801)
Z_WEIGHTS = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()
STRESS_Z = float(ndtri(0.999))

LOSS_FOR_LGD = "This is the loss rate, cLoss. Divide it by the default rate to get the LGD."


def default_rate(z: Any, pd: Any, rho: Any) -> FloatArray:
    """Compute cPD. A solver takes this as its argument `rate`, which a mistake can replace."""
    return ndtr((ndtri(pd) + np.sqrt(rho) * z) / np.sqrt(1 - rho))


def risk_index(pd: Any, elgd: Any, rho: Any) -> FloatArray:
    """Compute the k of Frye and Jacobs (2012)."""
    return (ndtri(pd) - ndtri(pd * elgd)) / np.sqrt(1 - rho)


def inclusive_range(low: float, high: float, step: float = 0.01) -> list[float]:
    """List the rounded values from `low` to `high` inclusive, to draw inputs from."""
    return [round(low + i * step, 10) + 0.0 for i in range(round((high - low) / step) + 1)]


def bivariate_normal_cdf(x: float, y: float, correlation: float) -> float:
    """Compute the bivariate standard normal CDF at (`x`, `y`)."""
    return float(multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([x, y]))


REVERSED_Z = override_options(SIGN_OF_Z, rate=lambda z, pd, rho: default_rate(-z, pd, rho))
SWAPPED_IN_CPD = override_options(
    swapped("pd", "rho").cause, rate=lambda z, pd, rho: default_rate(z, rho, pd)
)
MISUSED_RHO = (
    override_options(RHO_FOR_ROOT, rate=lambda z, pd, rho: default_rate(np.sqrt(rho) * z, pd, rho)),
    changed(RHO_FOR_ROOT, rho=np.square),
    swapped("pd", "rho"),
)

# The names in instructors' keys that were copied from the keys of 0.3.0 or earlier.
Rate = CpdFunction
STRESS = STRESS_Z
WEIGHT = Z_WEIGHTS
both_below = bivariate_normal_cdf
slip = override_options
steps = inclusive_range
