"""LGD functions: the conditional LGD that goes with a conditional default rate."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._numerics.alignment import align_pandas_labels
from .._numerics.validation import FloatArray, validate_array, validate_fraction
from .vasicek import Vasicek, conditional_pd


@runtime_checkable
class Distribution(Protocol):
    """An object with `cdf` and `ppf`, such as `Vasicek` or a frozen scipy.stats distribution."""

    def cdf(self, x: ArrayLike, /) -> ArrayLike: ...

    def ppf(self, q: ArrayLike, /) -> ArrayLike: ...


@align_pandas_labels
def frye_jacobs(cpd: ArrayLike, *, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike) -> FloatArray:
    """Compute the conditional LGD that goes with the conditional default rate `cpd`.

    Parameters
    ----------
    cpd : array_like
        Conditional probability of default, in [0, 1].
    pd, elgd : array_like
        Unconditional probability of default and expected LGD, in [0, 1].
    rho : array_like
        Asset correlation, in [0, 1).

    Returns
    -------
    ndarray or Series
        Conditional LGD, broadcast over the arguments. It is ELGD where PD is 0 or 1.

    Notes
    -----
    cLGD = Φ(Φ⁻¹(cPD) − k) / cPD, with k = (Φ⁻¹(PD) − Φ⁻¹(EL)) / √(1 − ρ). Frye and Jacobs (2012).

    Examples
    --------
    >>> print(f"{frye_jacobs(0.05, pd=0.08, elgd=0.4, rho=0.2):.4f}")
    0.3197

    The same formula written out. `lgd_at_probit` evaluates it in logs, for the smallest rates.

    >>> from scipy.stats import norm
    >>> k = (norm.ppf(0.08) - norm.ppf(0.08 * 0.4)) / np.sqrt(1 - 0.2)
    >>> print(f"{norm.cdf(norm.ppf(0.05) - k) / 0.05:.4f}")
    0.3197
    """
    return _evaluate_lgd_function(cpd, pd, elgd, rho, a=0.0)


@align_pandas_labels
def alternative_a(
    cpd: ArrayLike, *, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike, a: ArrayLike
) -> FloatArray:
    """Compute the Frye-Jacobs function with a parameter `a` that sets its slope and preserves EL.

    Parameters
    ----------
    cpd : array_like
        Conditional probability of default, in [0, 1].
    pd, elgd : array_like
        Unconditional probability of default and expected LGD, in [0, 1].
    rho : array_like
        Asset correlation, in [0, 1).
    a : array_like
        Slope parameter, below `max_a`. 0 gives Frye-Jacobs, and 1 gives a fixed LGD.

    Returns
    -------
    ndarray or Series
        Conditional LGD. It can exceed 1: at high default rates if a < 0, and at low ones if a > 1.

    Notes
    -----
    cLGD = ELGDᵃ Φ(Φ⁻¹(cPD) − k) / cPD, with k = (Φ⁻¹(PD) − Φ⁻¹(EL / ELGDᵃ)) / √(1 − ρ).
    Frye and Jacobs (2012).

    Examples
    --------
    >>> print(alternative_a(0.15, pd=0.03, elgd=0.4, rho=0.12, a=[-1, 0, 1]).round(4))
    [0.609  0.5018 0.4   ]

    The same formula written out:

    >>> from scipy.stats import norm
    >>> a = np.array([-1, 0, 1])
    >>> k = (norm.ppf(0.03) - norm.ppf(0.03 * 0.4 / 0.4**a)) / np.sqrt(1 - 0.12)
    >>> print((0.4**a * norm.cdf(norm.ppf(0.15) - k) / 0.15).round(4))
    [0.609  0.5018 0.4   ]
    """
    return _evaluate_lgd_function(cpd, pd, elgd, rho, validate_a(a, pd=pd, elgd=elgd))


@align_pandas_labels
def max_a(*, pd: ArrayLike, elgd: ArrayLike) -> FloatArray:
    """Compute the upper limit of Alternative A's parameter `a`, at which EL / ELGDᵃ reaches 1.

    Parameters
    ----------
    pd, elgd : array_like
        Unconditional probability of default and expected LGD, in [0, 1].

    Returns
    -------
    ndarray or Series
        1 + ln PD / ln ELGD. It is infinite where PD or ELGD is 0 or 1, since `a` has no effect.

    Examples
    --------
    >>> print(f"{max_a(pd=0.03, elgd=0.4):.3f}")
    4.827
    """
    pd = validate_fraction("pd", pd)
    elgd = validate_fraction("elgd", elgd)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_lgd_constant(pd, elgd), np.inf, 1 + np.log(pd) / np.log(elgd))[()]


@align_pandas_labels
def comonotonic_lgd(cpd: ArrayLike, *, default: Distribution, loss: Distribution) -> FloatArray:
    """Compute the LGD function of a default rate and a loss rate that are comonotonic.

    Parameters
    ----------
    cpd : array_like
        Conditional probability of default, in (0, 1].
    default, loss : Distribution
        Distributions of the default rate and of the loss rate, each with `cdf` and `ppf`.

    Returns
    -------
    ndarray or Series
        Conditional LGD. A value above 1 shows that the distributions cannot belong to one loan.

    Notes
    -----
    cLGD = F_loss⁻¹(F_default(cPD)) / cPD. Frye and Jacobs (2012).

    Examples
    --------
    >>> default, loss = Vasicek(pd=0.08, rho=0.2), Vasicek(pd=0.032, rho=0.2)
    >>> print(f"{comonotonic_lgd(0.05, default=default, loss=loss):.4f}")
    0.3197
    """
    cpd = validate_fraction("cpd", cpd, "(]")
    for name, distribution in (("default", default), ("loss", loss)):
        if not isinstance(distribution, Distribution):
            raise ValueError(f"{name}={distribution!r:.60} is not a distribution with cdf and ppf")
    closs: ArrayLike
    if isinstance(default, Vasicek) and isinstance(loss, Vasicek):
        # For a small ρ the tail probability underflows, but the factor does not.
        closs = conditional_pd(default.factor(cpd), pd=loss.pd, rho=loss.rho)
    else:
        q = np.asarray(default.cdf(cpd))
        closs = loss.ppf(q)
        if hasattr(default, "sf") and hasattr(loss, "isf"):  # the cdf rounds to 1 in the tail
            closs = np.where(q > 0.5, loss.isf(default.sf(cpd)), closs)
    hint = "check the parameters of both distributions"
    return validate_array("the loss at that quantile", closs, ends="()", hint=hint) / cpd


def validate_a(a: ArrayLike, *, pd: ArrayLike, elgd: ArrayLike) -> FloatArray:
    """Return `a` as an array, or raise if it is not below `max_a` for every loan."""
    a = validate_array("a", a, ends="()")
    if (a <= 1).all():  # the limit is always above 1
        return a
    values, limits, pd, elgd = np.broadcast_arrays(a, max_a(pd=pd, elgd=elgd), pd, elgd)
    if (is_invalid := values >= limits).any():
        i = np.argmax(is_invalid)
        raise ValueError(
            f"a={values.flat[i]:g} is not below {limits.flat[i]:.4g}, the limit for "
            f"pd={pd.flat[i]:g} and elgd={elgd.flat[i]:g}; there EL / ELGD^a reaches 1"
        )
    return a


def validate_lgd_scale(a: float, elgd: float) -> None:
    """Raise if `a` is so far below 0 that the square of ELGDᵃ would overflow."""
    if elgd > 0 and a * np.log(elgd) > 300:
        raise ValueError(f"a={a:g} is too far below 0 for elgd={elgd:g}")


def compute_risk_index(
    pd: FloatArray, elgd: FloatArray, rho: FloatArray, a: FloatArray | float
) -> FloatArray:
    """Compute Alternative A's k without validation. It is undefined where `is_lgd_constant`."""
    return (ndtri(pd) - ndtri_exp(np.log(pd) + (1 - a) * np.log(elgd))) / np.sqrt(1 - rho)


def lgd_at_probit(
    x: ArrayLike, *, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike, a: ArrayLike
) -> FloatArray:
    """Compute Alternative A at x = Φ⁻¹(cPD) without validation, even where cPD underflows."""
    # [()] converts 0-d arrays to scalars, whose arithmetic is several times as fast.
    x, pd, elgd, rho, a = (np.asarray(value, float)[()] for value in (x, pd, elgd, rho, a))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        k = compute_risk_index(pd, elgd, rho, a)
        log_ratio = np.where(x == -np.inf, (a - 1) * np.inf, log_ndtr(x - k) - log_ndtr(x))
        log_ratio = np.where(a < 1, np.minimum(log_ratio, 0), log_ratio)  # removes rounding error
        clgd = np.exp(a * np.log(elgd) + log_ratio)
    return np.where(is_lgd_constant(pd, elgd) | (a == 1), elgd, clgd)


def is_lgd_constant(pd: FloatArray, elgd: FloatArray) -> NDArray[np.bool_]:
    """Return where LGD cannot depend on the default rate."""
    return (pd == 0) | (pd == 1) | (elgd == 0) | (elgd == 1)


def _evaluate_lgd_function(
    cpd: ArrayLike, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike, a: ArrayLike
) -> FloatArray:
    """Validate the rates, and compute Alternative A for a valid `a`."""
    return lgd_at_probit(
        ndtri(validate_fraction("cpd", cpd)),
        pd=validate_fraction("pd", pd),
        elgd=validate_fraction("elgd", elgd),
        rho=validate_fraction("rho", rho, "[)"),
        a=a,
    )[()]
