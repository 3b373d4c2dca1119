"""A homogeneous pool of term loans, valued today and in one year. Meng et al. (2010), section 4.

The paper does not describe its valuation engine. These are our assumptions:

- The horizon is one year, the risk-free rate is zero, and there is one factor.
- PD is the same each year. Default is observed at year ends, and pays the recovery and no coupon.
- A surviving loan's value depends only on its credit state (`CreditLattice`), through its
  risk-neutral PDs and its expected recovery (`state_recoveries`).
- The collateral of a default in year T has the volatility `recovery_volatility` / √T, so that its
  variance at default is that of the Beta distribution.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.diagnostics import attach_notes
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_confidence_level,
    validate_integer,
    validate_scalar,
)
from ._pool_value import LoanPoolShortfallDistribution
from .collateral import CollateralModel
from .credit_lattice import CreditLattice, compute_transitions
from .valuation import SHARPE_HINT, recovery_discount, recovery_volatility, state_recoveries

_MAX_LATTICE_SPACING = 0.3  # in standard deviations of a yearly step
_UNCORRELATED_LGD_MODEL = CollateralModel(rho_asset_recovery=0, r2_recovery=0)


@dataclass(frozen=True, kw_only=True)
class MarkToMarket:
    """A pool of equal term loans with a total face value of 1.

    Values at the one-year horizon include the first year's coupons and recoveries.

    Parameters
    ----------
    pd, elgd, rho : float
        Yearly probability of default, expected LGD and asset correlation.
    recovery : CorrelatedRecovery, optional
        The LGD model. By default each LGD is an independent Beta draw with k = 4.
    n : int
        Number of loans, from 100 to 1,000,000.
    maturity : int
        Years to maturity, up to 30.
    coupon : float, optional
        Yearly coupon rate. The default prices the loans at par.
    sharpe : float
        The market's Sharpe ratio.
    states : int
        Minimum number of credit states. More are used where the maturity or a low PD needs them.
    migration : float
        A value below 1 shrinks the survivors' values at the horizon towards their mean, to show how
        much of the risk comes from credit migration.

    Examples
    --------
    >>> pool = MarkToMarket(pd=0.01, elgd=0.5, rho=0.25)
    >>> print(f"{pool.value():.4f} {pool.expected_spread():.4f} {pool.capital(0.999):.4f}")
    1.0000 0.0078 0.1316
    """

    pd: float
    elgd: float
    rho: float
    recovery: CollateralModel | None = None
    n: int = 1000
    maturity: int = 3
    coupon: float | None = None
    sharpe: float = 0.4
    states: int = 60
    migration: float = 1.0

    def __post_init__(self) -> None:
        if validate_scalar("pd", self.pd, 0, 1, "[)"):
            validate_scalar("pd", self.pd, 1e-12, 1, "[)", "for loans that cannot default write 0")
        validate_scalar("migration", self.migration, 0, 1)
        validate_scalar("elgd", self.elgd, 0, 1)
        validate_scalar("rho", self.rho, 0, 1, "[)")
        validate_scalar("sharpe", self.sharpe, 0, 3, hint=SHARPE_HINT)
        for name, low, high in (("n", 100, 10**6), ("maturity", 1, 30), ("states", 10, 500)):
            object.__setattr__(self, name, validate_integer(name, getattr(self, name), low, high))
        if self.coupon is not None:
            validate_scalar("coupon", self.coupon, 0, 1)
        if not isinstance(self._lgd_model, CollateralModel):
            raise ValueError(f"recovery={self.recovery!r:.60} is not a CorrelatedRecovery or None")
        if self._lgd_model.factor_correlation != 1:
            raise ValueError("MarkToMarket has one factor, so it needs factor_correlation=1")
        self._lgd_model.shock_correlation(rho=self.rho)

    def par_coupon(self) -> float:
        """Compute the yearly coupon at which a loan is worth its face value.

        Returns
        -------
        float
        """
        principal, annuity = self._compute_cash_flow_values(0)
        return float(max(1 - principal[0], 0) / max(annuity[0], 1e-300))

    def value(self) -> float:
        """Compute the value of the pool today.

        Returns
        -------
        float
        """
        principal, annuity = self._compute_cash_flow_values(0)
        return float(principal[0] + self._coupon_rate * annuity[0])

    def credit_states(self) -> pandas.DataFrame:
        """Tabulate the states that a surviving loan can have at the horizon.

        Returns
        -------
        DataFrame
            Each state's asset driver, probability and value.
        """
        columns = {
            "driver": self._credit_state_lattice.states[1],
            "probability": self._compute_state_probabilities(0),
            "value": self._loan_values_by_credit_state,
        }
        return pandas.DataFrame(columns)

    def mean(self) -> float:
        """Compute the expected value of the pool at the horizon.

        Returns
        -------
        float
        """
        survivors = self._compute_state_probabilities(0) @ self._loan_values_by_credit_state
        return float(survivors + self.pd * (1 - self.elgd))

    def expected_spread(self) -> float:
        """Compute the expected gain over the year: the risk premium, net of expected loss.

        Returns
        -------
        float
        """
        return self.mean() - self.value()

    def std(self) -> float:
        """Compute the standard deviation of the value at the horizon.

        Returns
        -------
        float
            The paper calls this the unexpected loss.
        """
        return self._shortfall_distribution.moments[1] / self.n

    @align_pandas_labels
    def cdf(self, value: ArrayLike) -> FloatArray:
        """Compute the probability that the pool is worth at most `value` at the horizon.

        Parameters
        ----------
        value : array_like
            Values as a share of the face value.

        Returns
        -------
        ndarray or Series
        """
        shortfall = self.n * (
            self._shortfall_distribution.max_value - validate_array("value", value)
        )
        return np.vectorize(self._shortfall_distribution.sf, otypes=[float])(shortfall)[()]

    @align_pandas_labels
    def capital(self, level: ArrayLike = 0.999) -> FloatArray:
        """Compute the economic capital: the mean value at the horizon less its lower quantile.

        Parameters
        ----------
        level : array_like
            Confidence level, at least 0.9.

        Returns
        -------
        ndarray or Series
            Capital as a share of the face value.
        """
        hint = "for a target probability of 10 basis points write 0.999"
        level = validate_array("level", level, 0.9, 1 - 1e-8, hint=hint)
        return (
            np.vectorize(self._shortfall_distribution.unexpected_loss, otypes=[float])(1 - level)
            / self.n
        )

    @property
    def _lgd_model(self) -> CollateralModel:
        return _UNCORRELATED_LGD_MODEL if self.recovery is None else self.recovery

    @cached_property
    def _coupon_rate(self) -> float:
        coupon = self.par_coupon() if self.coupon is None else self.coupon
        if coupon > 1:
            raise ValueError(
                f"with pd={self.pd:g} no coupon up to 100% prices the loans at par; give a coupon"
            )
        return coupon

    @cached_property
    def _credit_state_lattice(self) -> CreditLattice:
        """The lattice, refined until no state is wider than `_MAX_LATTICE_SPACING`."""
        state_count = self.states
        while True:
            lattice = CreditLattice(pd=self.pd, years=self.maturity, states=state_count)
            width = lattice.states[-1][1] - lattice.states[-1][0]
            if width <= _MAX_LATTICE_SPACING or self.pd == 0:
                return lattice
            state_count = int(state_count * width / _MAX_LATTICE_SPACING) + 1

    @cached_property
    def _loan_values_by_credit_state(self) -> FloatArray:
        principal, annuity = self._compute_cash_flow_values(1)
        values = principal + self._coupon_rate * (1 + annuity)
        mean = np.average(values, weights=self._compute_state_probabilities(0))
        return values + (1 - self.migration) * (mean - values)

    @cached_property
    def _shortfall_distribution(self) -> LoanPoolShortfallDistribution:
        edges = self._credit_state_lattice.edges[0]
        return LoanPoolShortfallDistribution(
            self.n,
            self.pd,
            self.elgd,
            self.rho,
            self._lgd_model,
            edges,
            self._loan_values_by_credit_state,
        )

    def _compute_state_probabilities(self, drift: float) -> FloatArray:
        """Compute the probability of surviving into each state at the horizon."""
        return compute_transitions(self._credit_state_lattice.edges[0], np.array([drift]))[0]

    def _compute_cash_flow_values(self, start: int) -> tuple[FloatArray, FloatArray]:
        """Value the principal and a coupon of 1 in each state of the year `start`, 0 or 1."""
        model = self._lgd_model
        drift = self.sharpe * np.sqrt(self.rho)
        defaults = self._credit_state_lattice.defaults(start=start, drift=drift)
        years = np.arange(start + 1, self.maturity + 1)
        volatility = recovery_volatility(elgd=self.elgd, k=model.k) / np.sqrt(years)
        recovery = np.full(defaults.shape, 1.0 - self.elgd)
        if start and self.pd:
            probabilities = self._compute_state_probabilities(drift)
            for column, sigma in enumerate(volatility):
                recovery[:, column] = state_recoveries(
                    self._credit_state_lattice.states[1],
                    weights=probabilities * defaults[:, column],
                    recovery=1 - self.elgd,
                    rho_asset_recovery=model.rho_asset_recovery,
                    volatility=sigma,
                )
        alpha = recovery_discount(
            rho=self.rho,
            rho_asset_recovery=model.rho_asset_recovery,
            r2_recovery=model.r2_recovery,
            volatility=volatility,
            sharpe=self.sharpe,
            years=years - start,
        )
        loss = (defaults * (1 - np.minimum(alpha * recovery, 1))).sum(axis=1)
        return 1 - loss, (1 - defaults.cumsum(axis=1)).sum(axis=1)


def compare_lgd_models(
    pool: MarkToMarket, *, level: float = 0.999, stress_level: float = 0.96
) -> pandas.DataFrame:
    """Compare the value and risk of a pool under three LGD models.

    "regular" draws LGD independently with mean ELGD. "stressed" does so with the conditional LGD of
    a bad year as its mean. "correlated" is the model of `pool`. All three have the same coupon,
    which by default prices the regular model at par.

    Parameters
    ----------
    pool : MarkToMarket
        A pool with `recovery=CorrelatedRecovery(...)`.
    level : float
        Confidence level of capital.
    stress_level : float
        Quantile of the factor in the bad year. The default is the worst year in 25.

    Returns
    -------
    DataFrame
        Value, expected spread, standard deviation and capital, with a row for each model.
    """
    if not isinstance(pool, MarkToMarket) or pool.recovery is None:
        raise ValueError("pool must be a MarkToMarket with recovery=CorrelatedRecovery(...)")
    z = ndtri(validate_confidence_level(stress_level, "stress_level"))
    level = validate_scalar("level", level)
    stressed_lgd = float(pool.recovery.conditional_lgd(z, pd=pool.pd, elgd=pool.elgd, rho=pool.rho))
    regular = replace(pool, recovery=replace(_UNCORRELATED_LGD_MODEL, k=pool.recovery.k))
    pools = {
        "regular": regular,
        "stressed": replace(regular, elgd=stressed_lgd, coupon=regular._coupon_rate),
        "correlated": replace(pool, coupon=regular._coupon_rate),
    }
    rows = [[p.value(), p.expected_spread(), p.std(), p.capital(level)] for p in pools.values()]
    columns = ["value", "expected spread", "standard deviation", "capital"]
    return attach_notes(pandas.DataFrame(rows, list(pools), columns), (), "share of face value")
