"""The large-pool model: given the factor z, each loan loses its conditional expectation.

Loss then rises with z, so VaR is the loss at a quantile of z, and nothing is simulated.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from .._numerics.normal import normal_pdf
from .._numerics.validation import FloatArray, validate_array
from ..core.lgd_functions import lgd_at_probit
from ..core.vasicek import probit_line
from ..exceptions import Diagnostic
from .loans import Loans

_MAX_ELEMENTS_PER_BATCH = 2**16
_CONCENTRATION_WARNING_THRESHOLD = 0.03  # as a share of UL


class LargePool:
    """A portfolio's default rate and loss as functions of z, in shares of its exposure.

    Parameters
    ----------
    loans : Loans
        The validated portfolio.

    Attributes
    ----------
    pd, el : float
        Exposure-weighted PD and expected loss.
    max_slope : float
        The largest slope of a loan's Φ⁻¹(cPD) in z. It is 0 if no loan depends on z.
    """

    def __init__(self, loans: Loans) -> None:
        if not loans.ead.any():
            raise ValueError("every ead is 0, so the portfolio has no exposure to take shares of")
        validate_array("ead", loans.ead, 0, 1e150)  # so that the sum cannot overflow
        weight = loans.ead / loans.ead.sum()
        self._loans = loans
        self._defaulted_share = float(weight @ loans.defaulted)
        self._defaulted_loss = float(weight @ (loans.elgd * loans.defaulted))
        self.pd = min(float(weight @ loans.pd), 1)
        self.el = min(float(weight @ (loans.pd * loans.elgd)), 1)

        # The remaining attributes describe the loans whose default is uncertain.
        self._is_risky = (weight > 0) & (loans.pd > 0) & ~loans.defaulted
        self._weight, self._pd, self._elgd, self._rho = (
            column[self._is_risky] for column in (weight, loans.pd, loans.elgd, loans.rho)
        )
        # Φ⁻¹(cPD) is linear in z. So is Φ⁻¹(cLoss) under Frye-Jacobs, with EL in place of PD.
        self._default_intercept, self._slope = probit_line(self._pd, self._rho)
        self._loss_intercept, _ = probit_line(self._pd * self._elgd, self._rho)
        self._loss_weight = self._weight * self._elgd
        self.max_slope = self._slope.max(initial=0)

    def default_rate(self, z: ArrayLike) -> FloatArray:
        """Compute the share of exposure that is in default at the end of the year."""
        return self._sum_weighted_normal_cdfs(
            z, self._default_intercept, self._weight, self._defaulted_share
        )

    def fixed_loss(self, z: ArrayLike) -> FloatArray:
        """Compute the loss if each loan's LGD is its ELGD."""
        return self._sum_weighted_normal_cdfs(
            z, self._default_intercept, self._loss_weight, self._defaulted_loss
        )

    def frye_jacobs_loss(self, z: ArrayLike) -> FloatArray:
        """Compute the loss if each loan has its own Frye-Jacobs function."""
        return self._sum_weighted_normal_cdfs(
            z, self._loss_intercept, self._weight, self._defaulted_loss
        )

    def short_cut_loss(self, z: ArrayLike, a: float = 0) -> FloatArray:
        """Compute the loss with one LGD function for all loans: Frye-Jacobs, or fixed if a = 1."""
        risky_share = self._weight.sum()
        weight = self._weight / risky_share
        cpd = self._sum_weighted_normal_cdfs(z, self._default_intercept, weight)
        pd = np.minimum(weight @ self._pd, 1)
        elgd = np.minimum(weight @ (self._pd * self._elgd) / pd, 1)
        clgd = lgd_at_probit(ndtri(cpd), pd=pd, elgd=elgd, rho=weight @ self._rho, a=a)
        return risky_share * cpd * clgd + self._defaulted_loss

    def diagnose_defaulted_loans(self) -> list[Diagnostic]:
        """Return a note if some exposure is already in default."""
        if not self._defaulted_share:
            return []
        message = (
            f"{100 * self._defaulted_share:.3g}% of the exposure is already in default. Its loss, "
            f"{100 * self._defaulted_loss:.3g}% of all exposure at its ELGD, is part of EL, VaR "
            f"and ES; new defaults add an EL of {100 * (self._loss_weight @ self._pd):.3g}%."
        )
        return [Diagnostic(message, "already_in_default", share=self._defaulted_share)]

    def diagnose_concentration(self, z: float) -> list[Diagnostic]:
        """Return a note if idiosyncratic risk would add more than 3% to the UL at `z`.

        To first order it adds z v / 2μ′, where v is its variance and μ′ the slope of the loss.
        """
        loans = self._loans
        if loans.pool_size is None and len(loans.pd) == 1:
            return []  # a single row stands for a pool
        probit = self._default_intercept + self._slope * z
        cpd = ndtr(probit)
        variance = self._sum_squared_borrower_totals(self._loss_weight * np.sqrt(cpd * (1 - cpd)))
        loss_slope = self._loss_weight @ (self._slope * normal_pdf(probit))
        unexpected_loss = abs(self._loss_weight @ (cpd - self._pd))
        if abs(z) * variance <= 2 * loss_slope * _CONCENTRATION_WARNING_THRESHOLD * unexpected_loss:
            return []
        effective_count = round(
            1 / self._sum_squared_borrower_totals(self._weight / self._weight.sum())
        )
        message = (
            "each row is taken for a large pool. If the rows are single loans, the portfolio is as "
            f"concentrated as {effective_count:,} equal borrowers. That risk is left out here; "
            "simulate measures it."
        )
        return [Diagnostic(message, "concentration", effective_count=effective_count)]

    def _sum_weighted_normal_cdfs(
        self, z: ArrayLike, intercept: FloatArray, weight: FloatArray, constant: float = 0
    ) -> FloatArray:
        """Compute `constant` + Σ weight × Φ(intercept + slope × z), in batches of `z`."""
        factors = np.reshape(z, (-1, 1))
        totals = np.empty(len(factors))
        batch_size = 1 + _MAX_ELEMENTS_PER_BATCH // (1 + len(weight))
        for start in range(0, len(factors), batch_size):
            batch = slice(start, start + batch_size)
            probit = factors[batch] * self._slope
            probit += intercept
            totals[batch] = ndtr(probit, out=probit) @ weight
        return np.minimum(totals + constant, 1).reshape(np.shape(z))[()]

    def _sum_squared_borrower_totals(self, values: FloatArray) -> float:
        """Sum the squares of each borrower's total of `values`. A pool is split equally."""
        if self._loans.pool_size is not None:
            values = values / np.sqrt(self._loans.pool_size[self._is_risky])
        if self._loans.borrower is not None:
            values = np.bincount(self._loans.borrower[self._is_risky], values).astype(float)
        return float(values @ values)


def compute_risk_measures(
    loss: Callable[[float], FloatArray], el: float, z: float
) -> dict[str, float]:
    """Compute EL, VaR, UL and ES at the level Φ(z), for a `loss` that rises with the factor."""
    var = float(loss(z))
    if abs(var - el) < 1e-12 * el:  # rounding error in a loss that does not depend on z
        var = el
    # The normal density beyond this limit is negligible. With full_output, quad does not warn if
    # the near-steps of a ρ close to 1 cost the last digits.
    upper_limit = np.hypot(z, 7)
    tail_loss, *_ = quad(
        lambda x: loss(x) * normal_pdf(x),
        z,
        upper_limit,
        epsabs=0,
        epsrel=1e-6,
        limit=200,
        full_output=True,
    )
    return {"EL": el, "VaR": var, "UL": var - el, "ES": max(tail_loss / ndtr(-z), var)}
