"""Three models of the loss given default: fixed, independent and Frye-Jacobs LGD."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.alignment import align_pandas_labels
from .._numerics.beta_distribution import beta_shapes, validate_beta_variance_divisor
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_fraction,
    validate_integer,
    validate_scalar,
)
from ..core.basel import STRESS_FACTOR
from ..core.lgd_functions import (
    compute_risk_index,
    is_lgd_constant,
    lgd_at_probit,
    validate_a,
    validate_lgd_scale,
)
from ..core.vasicek import conditional_probit, probit_line
from ..exceptions import Diagnostic
from ..portfolio.loans import Loans, Portfolio, check_portfolio
from ..portfolio.model_methods import (
    MODEL_METHOD_NAMES,
    check_instance,
    diagnose_lgd_range,
    get_model_method,
)
from ._loss_kernels import BetaLossParameters, ConditionalLossParameters
from .loss_model import Book, Defaults, Loss


class _BaseLGDModel:
    """The public methods of the built-in models. Without overrides, LGD is fixed at ELGD."""

    @align_pandas_labels
    def conditional_lgd(
        self, z: ArrayLike, *, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike
    ) -> FloatArray:
        """Compute the mean LGD of a default, given the systematic factor.

        Parameters
        ----------
        z : array_like
            The systematic factor. High values are bad years.
        pd, elgd, rho : array_like
            Probability of default, expected LGD and asset correlation, as fractions.

        Returns
        -------
        ndarray or Series
            Conditional LGD, broadcast over the arguments. Series are aligned by label.
        """
        return self.conditional_moments(z, 1, pd=pd, elgd=elgd, rho=rho)[0]

    @align_pandas_labels
    def conditional_moments(
        self, z: ArrayLike, count: int, *, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike
    ) -> FloatArray:
        """Compute the raw moments of a default's LGD, given the systematic factor.

        Parameters
        ----------
        z : array_like
            The systematic factor. High values are bad years.
        count : {1, 2}
            The number of moments.
        pd, elgd, rho : array_like
            Probability of default, expected LGD and asset correlation, as fractions.

        Returns
        -------
        ndarray
            E[LGD] and, if `count` is 2, E[LGD²], along a new first axis. Series are aligned by
            label, in the order of the first.
        """
        count = validate_integer("count", count, 1, 2)
        z = validate_array("z", z, ends="()")
        pd = validate_fraction("pd", pd)
        elgd = validate_fraction("elgd", elgd)
        rho = validate_fraction("rho", rho, "[)")
        mean, variance = self._compute_mean_and_variance(z, pd, elgd, rho)
        return np.stack(np.broadcast_arrays(mean, mean**2 + variance, z, pd, rho)[:count])

    def prepare(self, portfolio: Portfolio) -> Book:
        """Convert a portfolio for the engine.

        Parameters
        ----------
        portfolio : DataFrame or dict
            The columns `pd`, `elgd` and `ead`, and optionally `rho`.

        Returns
        -------
        Book
        """
        return self._build_loan_book(check_portfolio(portfolio))

    def _build_loan_book(self, loans: Loans) -> Book:
        return Book.of(loans, loans.elgd * loans.ead)

    def _compute_mean_and_variance(
        self, z: FloatArray, pd: FloatArray, elgd: FloatArray, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        return elgd, 0.0


@dataclass(frozen=True)
class FixedLGD(_BaseLGDModel):
    """Every default loses ELGD × EAD, whatever the systematic factor."""


@dataclass(frozen=True, kw_only=True)
class IndependentLGD(_BaseLGDModel):
    """Each LGD is a Beta draw with mean ELGD, independent of the systematic factor.

    Parameters
    ----------
    k : float, default 4
        The variance is ELGD (1 − ELGD) / k, with k above 1. Near 1 a default loses all or nothing,
        and a large k approaches fixed LGD.
    """

    k: float = 4

    def __post_init__(self) -> None:
        validate_beta_variance_divisor(self.k)

    def _build_loan_book(self, loans: Loans) -> Book:
        # A shape of 0 is invalid, but one this small draws exactly 0 or 1 as it should.
        a, b = np.maximum(beta_shapes(elgd=loans.elgd, k=self.k), 1e-200)
        return Book.of(loans, BetaLossParameters(loans.ead, a, b))

    def _compute_mean_and_variance(
        self, z: FloatArray, pd: FloatArray, elgd: FloatArray, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        return elgd, elgd * (1 - elgd) / self.k


@dataclass(frozen=True, kw_only=True)
class FryeJacobsLGD(_BaseLGDModel):
    """Each LGD is Alternative A's conditional LGD at the loan's own cPD, plus normal noise.

    Parameters
    ----------
    a : float, default 0
        The slope parameter of Alternative A: 0 is Frye-Jacobs, and 1 is fixed LGD.
    sigma : float, default 0
        The standard deviation of the noise.

    Notes
    -----
    As in Frye and Jacobs (2012), an LGD is not truncated at 0 or 1, since that would change EL.
    With a < 0 even its mean can exceed 1 in a bad year, and the result then has a note. A VaR or
    ES above the portfolio's exposure is an error.
    """

    a: float = 0.0
    sigma: float = 0.0

    def __post_init__(self) -> None:
        validate_scalar("a", self.a)
        validate_scalar("sigma", self.sigma, 0, 1)

    def _build_loan_book(self, loans: Loans) -> Book:
        a = validate_a(self.a, pd=loans.pd, elgd=loans.elgd)
        varies = ~is_lgd_constant(loans.pd, loans.elgd) & (a != 1)
        elgd = loans.elgd[varies]
        validate_lgd_scale(self.a, elgd.min(initial=1))
        k = np.zeros(len(varies))
        k[varies] = compute_risk_index(loans.pd[varies], elgd, loans.rho[varies], a)
        scale = loans.elgd.copy()
        scale[varies] = elgd**a
        terms = np.column_stack([*probit_line(loans.pd, loans.rho), k, scale * loans.ead])
        loss: Loss = ConditionalLossParameters(terms)
        if self.sigma:
            loss = partial(
                _add_gaussian_noise, ConditionalLossParameters(terms), self.sigma * loans.ead
            )
        return Book.of(
            loans, loss, notes=diagnose_lgd_range(self, loans, STRESS_FACTOR) if a < 0 else ()
        )

    def _compute_mean_and_variance(
        self, z: FloatArray, pd: FloatArray, elgd: FloatArray, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray | float]:
        a = validate_a(self.a, pd=pd, elgd=elgd)
        x = conditional_probit(z, pd, rho)
        return lgd_at_probit(x, pd=pd, elgd=elgd, rho=rho, a=a), self.sigma**2


def prepare_book(model: Any, portfolio: Portfolio) -> Book:
    """Call the model's `prepare`, or build a `Book` from its conditional LGD or moments."""
    check_instance(model)
    if not any(hasattr(model, name) for name in MODEL_METHOD_NAMES):
        raise ValueError(f"model={model!r:.60} is not a loss model, such as FryeJacobsLGD()")
    if hasattr(model, "prepare"):
        needs_table = isinstance(portfolio, Loans) and not isinstance(model, _BaseLGDModel)
        return model.prepare(portfolio.table if needs_table else portfolio)  # type: ignore[union-attr]
    loans = check_portfolio(portfolio)
    compute_moments = get_model_method(model, "conditional_moments", "the conditional LGD")
    notes = diagnose_lgd_range(model, loans, STRESS_FACTOR)
    moment_count = 1
    if hasattr(model, "conditional_moments"):
        moment_count = 2
        message = "the model gives two moments of LGD, so the simulated LGD is normal."
        notes += (Diagnostic(message, "normal_lgd"),)
    loss = partial(_sample_losses_from_moments, compute_moments, moment_count, loans)
    return Book.of(loans, loss, notes=notes)


def _sample_losses_from_moments(
    compute_moments: Callable[..., FloatArray], moment_count: int, loans: Loans, defaults: Defaults
) -> FloatArray:
    """Draw losses whose LGD is the conditional mean, plus normal noise if it has a variance."""
    row = defaults.loan
    z = defaults.z[defaults.scenario]
    moments = compute_moments(
        z, moment_count, pd=loans.pd[row], elgd=loans.elgd[row], rho=loans.rho[row]
    )
    lgd = moments[0]
    if moment_count == 2:
        lgd = lgd + np.sqrt(np.maximum(moments[1] - lgd**2, 0)) * defaults.normals()
    return lgd * loans.ead[row]


def _add_gaussian_noise(
    mean_loss: ConditionalLossParameters, std: FloatArray, defaults: Defaults
) -> FloatArray:
    """Draw normal losses with a standard deviation by loan."""
    return mean_loss(defaults) + std.take(defaults.loan) * defaults.normals()
