"""Simulation of recovery that is correlated with default. The formulas are in `collateral`.

For each default of the engine, draw the collateral driver W given that default, find its rank among
all the loan's possible defaults, and take the Beta quantile at that rank.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from .._numerics.beta_table import BetaQuantileTable
from .._numerics.interpolation import ClampedSpline
from .._numerics.jit import inline, jit
from .._numerics.validation import FloatArray
from ..portfolio.loans import Loans, Portfolio, check_portfolio
from ..simulation.loss_model import Book, Defaults
from ._given_default import ExtendedSkewNormal
from .collateral import CollateralModel

_TABLE_ROWS_PER_PROBIT_UNIT = 32
_TABLE_COLUMNS_PER_Z_SCORE = 16
_MEDIAN_COLUMN_INDEX = (
    7 * _TABLE_COLUMNS_PER_Z_SCORE
)  # the columns run from a normal score of −7 to 7


@dataclass(frozen=True, kw_only=True)
class CorrelatedRecovery(CollateralModel):
    """LGD that is correlated with default through systematic and idiosyncratic risk.

    Given default, LGD has a Beta distribution with mean ELGD, so expected loss does not depend on
    any of the correlations. Meng et al. (2010).

    Parameters
    ----------
    rho_asset_recovery : float
        Correlation of a firm's asset and collateral returns.
    r2_recovery : float
        Share of the collateral's variance that comes from the recovery factor.
    k : float
        LGD has the variance ELGD (1 − ELGD) / k.
    factor_correlation : float
        Correlation of the recovery factor with the default factor.

    Examples
    --------
    >>> model = CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
    >>> print(f"{model.conditional_lgd(1.75, pd=0.01, elgd=0.5, rho=0.25):.4f}")
    0.5604
    """

    def prepare(self, portfolio: Portfolio) -> Book:
        """Convert a portfolio to the input of the simulation engine. `simulate` calls this.

        Parameters
        ----------
        portfolio : DataFrame or dict
            The columns pd, elgd and ead, and optionally rho.

        Returns
        -------
        Book
        """
        loans = check_portfolio(portfolio)
        factor_count = int(abs(self.factor_correlation) < 1)
        return Book.of(loans, _LossSampler(self, loans), factors=factor_count)


class _NormalScoreLookupTable:
    """Φ⁻¹(G(W)), where G is the distribution of W given default, for loans of any PD.

    A row holds the quantiles of W for one PD, and a loan is interpolated between two rows. A search
    among quantiles stays accurate where G itself is too steep to tabulate.
    """

    def __init__(self, *, pd: FloatArray, correlation: float) -> None:
        position, self.fraction = np.divmod(
            np.clip(ndtri(pd), -38, 8) * _TABLE_ROWS_PER_PROBIT_UNIT, 1
        )
        grid = np.union1d(position, position + 1)
        self.row = np.searchsorted(grid, position)
        self.quantiles = np.array(
            [_tabulate_quantiles(x, correlation) for x in grid / _TABLE_ROWS_PER_PROBIT_UNIT]
        )

    def __call__(self, w: FloatArray, loan: np.ndarray) -> FloatArray:
        return _look_up_normal_scores(w, loan, self.row, self.fraction, self.quantiles)


class _LossSampler:
    """Draw the loss in money on each default of a batch."""

    def __init__(self, model: CorrelatedRecovery, loans: Loans) -> None:
        shock_correlation = model.shock_correlation(rho=loans.rho)
        self.z_weight = np.sqrt(model.r2_recovery) * model.factor_correlation
        self.second_factor_weight = np.sqrt(model.r2_recovery * (1 - model.factor_correlation**2))
        self.shock_weight = np.sqrt(1 - model.r2_recovery) * shock_correlation
        self.noise_weight = np.sqrt((1 - model.r2_recovery) * (1 - shock_correlation**2))
        self.score_table = _NormalScoreLookupTable(
            pd=loans.pd, correlation=float(model.rho_asset_recovery)
        )
        self.lgd_table = BetaQuantileTable(mean=loans.elgd, k=model.k)
        self.ead = loans.ead

    def __call__(self, defaults: Defaults) -> FloatArray:
        systematic = self.z_weight * defaults.z
        if len(defaults.factors):
            systematic += self.second_factor_weight * defaults.factors[0]
        loan = defaults.loan
        w = _compute_recovery_latent_variables(
            systematic,
            defaults.scenario,
            loan,
            self.shock_weight,
            defaults.shocks(),
            self.noise_weight,
            defaults.normals(),
        )
        return self.ead.take(loan) * self.lgd_table(self.score_table(w, loan), loan)


@lru_cache(maxsize=1024)
def _tabulate_quantiles(x: float, correlation: float) -> FloatArray:
    """Compute the row of `_NormalScoreLookupTable` for the probit PD `x`."""
    w, score = ExtendedSkewNormal(x=x, q=correlation).tabulate_normal_scores()
    columns = np.arange(-_MEDIAN_COLUMN_INDEX, _MEDIAN_COLUMN_INDEX + 1)
    return ClampedSpline(score, w)(columns / _TABLE_COLUMNS_PER_Z_SCORE)


@jit
def _compute_recovery_latent_variables(
    systematic: FloatArray,
    scenario: np.ndarray,
    loan: np.ndarray,
    shock_weight: FloatArray,
    shocks: FloatArray,
    noise_weight: FloatArray,
    noise: FloatArray,
) -> FloatArray:
    """Compute W = R Z_R + √(1 − R²) (ρ_ε ε + √(1 − ρ_ε²) η) for each default."""
    w = np.empty(len(loan))
    for i in range(len(loan)):
        idiosyncratic = shock_weight[loan[i]] * shocks[i] + noise_weight[loan[i]] * noise[i]
        w[i] = systematic[scenario[i]] + idiosyncratic
    return w


@inline
def _interpolate_between_rows(table: FloatArray, row: int, fraction: float, column: int) -> float:
    """Interpolate one column of `table` between `row` and the next row."""
    return table[row, column] + fraction * (table[row + 1, column] - table[row, column])


@jit
def _look_up_normal_scores(
    w: FloatArray, loan: np.ndarray, rows: np.ndarray, fractions: FloatArray, table: FloatArray
) -> FloatArray:
    """Find the normal score of each `w` among its loan's quantiles."""
    score = np.empty(len(w))
    last_column = 2 * _MEDIAN_COLUMN_INDEX - 1
    for i in range(len(w)):
        row = rows[loan[i]]
        fraction = fractions[loan[i]]
        # W is nearly normal, so linear extrapolation from the median usually finds the column.
        median = _interpolate_between_rows(table, row, fraction, _MEDIAN_COLUMN_INDEX)
        spacing = _interpolate_between_rows(table, row, fraction, _MEDIAN_COLUMN_INDEX + 1) - median
        column = int(min(max(_MEDIAN_COLUMN_INDEX + (w[i] - median) / spacing, 0.0), last_column))
        while column > 0 and w[i] < _interpolate_between_rows(table, row, fraction, column):
            column -= 1
        while column < last_column and w[i] > _interpolate_between_rows(
            table, row, fraction, column + 1
        ):
            column += 1
        low = _interpolate_between_rows(table, row, fraction, column)
        high = _interpolate_between_rows(table, row, fraction, column + 1)
        offset = min(max((w[i] - low) / max(high - low, 1e-300), 0.0), 1.0)
        score[i] = (column - _MEDIAN_COLUMN_INDEX + offset) / _TABLE_COLUMNS_PER_Z_SCORE
    return score
