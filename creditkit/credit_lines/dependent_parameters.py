"""Dependent default, exposure and recovery: the model of Eckert, Jakob and Fischer (2015)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas
from numpy.typing import ArrayLike

from .._numerics.alignment import align_pandas_labels, attach_labels
from .._numerics.beta_table import BetaQuantileTable, interpolate_beta_quantile
from .._numerics.jit import jit
from .._numerics.validation import FloatArray, validate_array, validate_choice, validate_fraction
from ..core.basel import basel_correlation
from ..core.vasicek import conditional_pd
from ..portfolio.borrowers import get_labels
from ..portfolio.loans import Loans, Portfolio, check_columns, check_portfolio
from ..simulation.loss_model import Book, Defaults
from ._line_loss import (
    compute_conditional_severity,
    compute_mean_severity,
    solve_for_collateral_coverage,
)
from .risk_drivers import RATES, RiskDrivers, compute_driver_weights

_ZERO_DEPENDENCE_PARAMETERS = {"theta": 0.0, "rho_b": 0.0, "rho_c": 0.0, "rho_d": 0.0}
_PARAMETERS_BY_PRESET_NAME: dict[str, dict[str, Any]] = {
    "BASE": {**_ZERO_DEPENDENCE_PARAMETERS, "k": np.inf},
    "INDEP": _ZERO_DEPENDENCE_PARAMETERS,
    "MFM": {},
    "OFM": {"theta": 1.0},
}


class _CreditLinePortfolio(NamedTuple):
    """A validated portfolio of credit lines."""

    pd: FloatArray
    rho: FloatArray
    commitment: FloatArray
    collateral: FloatArray

    @property
    def coverage(self) -> FloatArray:
        """Collateral as a share of commitment plus collateral."""
        total = self.commitment + self.collateral
        return np.divide(self.collateral, total, out=np.zeros_like(total), where=total > 0)


@dataclass(frozen=True, kw_only=True)
class DependentParameters(RiskDrivers):
    """Credit lines whose utilisation and recoveries depend on default.

    A portfolio has the columns pd, commitment and collateral, the last two in money. A default
    loses

        max(commitment × utilisation − collateral × secured recovery, 0) × (1 − unsecured recovery).

    The defaults and signs are those of Eckert, Jakob and Fischer (2015): a positive weight makes a
    rate high in good times.

    Parameters
    ----------
    alpha : float or None
        Loading of default on its yearly factor. The asset correlation is α². None takes the asset
        correlation from the portfolio's rho column, or else from Basel's formula.
    beta, gamma, delta : float
        Loadings of utilisation, secured recovery and unsecured recovery on their yearly factors.
    theta : float or tuple of 4 floats
        Loading of the four yearly factors on a common one.
    rho_b, rho_c, rho_d : float
        Weights of the borrower's idiosyncratic shock in the three rates.
    utilisation, secured_recovery, unsecured_recovery : float
        Means of the Beta margins *over all borrowers*. Borrowers who default have worse rates, so
        dependence raises expected loss.
    k : float or tuple of 3 floats
        Each margin has the variance mean × (1 − mean) / k. With `k=np.inf` the rates are constant.

    Examples
    --------
    >>> line = {"pd": 0.01, "commitment": 1000, "collateral": 300}
    >>> for name in ("BASE", "MFM"):
    ...     print(name, f"{DependentParameters.preset(name).expected_loss(line):.2f}")
    BASE 2.52
    MFM 4.11
    """

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """Create one of the paper's four models.

        Parameters
        ----------
        name : {"BASE", "INDEP", "MFM", "OFM"}
            Constant rates; rates that are independent of default and of each other; the
            multi-factor model; or the one-factor model, with θ = 1.
        **changes
            Parameters that differ from the preset.

        Returns
        -------
        DependentParameters
        """
        return cls(
            **_PARAMETERS_BY_PRESET_NAME[validate_choice("name", name, _PARAMETERS_BY_PRESET_NAME)]
            | changes
        )

    def expected_loss(self, portfolio: Portfolio) -> float:
        """Compute the expected loss of a portfolio by quadrature.

        Parameters
        ----------
        portfolio : DataFrame or dict
            The columns pd, commitment and collateral.

        Returns
        -------
        float
            Expected loss in money.
        """
        lines = self._validate_credit_lines(portfolio)
        severity = compute_mean_severity(self, lines.pd, lines.rho, lines.coverage)
        return float(lines.pd * lines.commitment @ severity)

    def conditional_loss(self, z: ArrayLike, portfolio: Portfolio) -> FloatArray:
        """Compute the expected loss of a portfolio given the default factor.

        Parameters
        ----------
        z : array_like
            Values of the default factor Z_A.
        portfolio : DataFrame or dict
            The columns pd, commitment and collateral.

        Returns
        -------
        ndarray or Series
            Conditional expected loss in money, with the shape of `z`.
        """
        axes = getattr(z, "axes", [])
        z = validate_array("z", z, ends="()")
        lines = self._validate_credit_lines(portfolio)
        severities = compute_conditional_severity(
            self, z.ravel(), lines.pd, lines.rho, lines.coverage
        )
        losses = [
            conditional_pd(factor, pd=lines.pd, rho=lines.rho) * lines.commitment @ severity
            for factor, severity in zip(z.flat, severities, strict=True)
        ]
        return attach_labels(np.reshape(losses, z.shape)[()], axes)

    def match(self, portfolio: Portfolio) -> pandas.DataFrame:
        """Calibrate credit lines that have the expected losses of a portfolio of loans.

        Use `alpha=None` to keep the portfolio's own asset correlations.

        Parameters
        ----------
        portfolio : DataFrame or dict
            The columns pd, elgd and ead, and optionally rho.

        Returns
        -------
        DataFrame
            The portfolio with the columns commitment and collateral added. Given default, each line
            has the mean exposure EAD and the mean loss ELGD × EAD.

        Examples
        --------
        >>> model = DependentParameters(alpha=None)
        >>> lines = model.match({"pd": 0.03, "elgd": 0.4, "ead": 1000, "rho": 0.12})
        >>> print(f"{model.expected_loss(lines):.2f}")
        12.00
        """
        loans = check_portfolio(portfolio)
        commitment, collateral = self._calibrate_credit_lines_to_loans(loans)[2:]
        if not isinstance(portfolio, pandas.DataFrame):
            columns = {name: getattr(loans, name) for name in ("pd", "elgd", "ead", "rho")}
            for name in ("borrower", "sector", "pool_size"):
                if (labels := get_labels(loans.table, name, len(commitment))) is not None:
                    columns[name] = labels
            if portfolio is not loans and "rho" not in loans.table:
                del columns["rho"]
            portfolio = pandas.DataFrame(columns).infer_objects()
        return portfolio.assign(commitment=commitment, collateral=collateral)

    @align_pandas_labels
    def conditional_lgd(
        self, z: ArrayLike, *, pd: ArrayLike, elgd: ArrayLike, rho: ArrayLike
    ) -> FloatArray:
        """Compute the mean loss per default and unit of EAD given the default factor.

        The loans are first calibrated as by `match`. cLoss = cPD × cLGD × EAD, as in the other
        models, so cLGD includes the higher utilisation of a bad year. `utilisation=1` excludes it.

        Parameters
        ----------
        z : array_like
            Values of the default factor Z_A.
        pd, elgd : array_like
            Probability of default and expected LGD.
        rho : array_like
            Asset correlation, which replaces α².

        Returns
        -------
        ndarray or Series
            Conditional LGD, broadcast over the arguments.

        Examples
        --------
        >>> model = DependentParameters()
        >>> print(model.conditional_lgd([-2, 0, 3], pd=0.03, elgd=0.4, rho=0.12).round(3))
        [0.358 0.388 0.436]
        """
        z = validate_array("z", z, ends="()")
        pd, elgd, rho = np.broadcast_arrays(
            validate_fraction("pd", pd),
            validate_fraction("elgd", elgd),
            validate_fraction("rho", rho, "[)"),
        )
        loans = Loans(pd.ravel(), elgd.ravel(), np.ones(pd.size), rho.ravel())
        lines = replace(self, alpha=None)._calibrate_credit_lines_to_loans(loans)
        unique_z, z_index = np.unique(z, return_inverse=True)
        severity = compute_conditional_severity(self, unique_z, lines.pd, lines.rho, lines.coverage)
        clgd = np.reshape(list(severity), (unique_z.size, pd.size)) * lines.commitment
        return clgd[z_index.reshape(z.shape), np.arange(pd.size).reshape(pd.shape)][()]

    def prepare(self, portfolio: Portfolio) -> Book:
        """Convert a portfolio to the input of the simulation engine. `simulate` calls this.

        Parameters
        ----------
        portfolio : DataFrame or dict
            The columns pd, commitment and collateral.

        Returns
        -------
        Book
            Its exposure is the commitment.
        """
        lines = self._validate_credit_lines(portfolio)
        book = partial(Book, pd=lines.pd, rho=lines.rho, exposure=lines.commitment)
        if self.k == np.inf:
            severity = compute_mean_severity(self, lines.pd, lines.rho, lines.coverage)
            return book(loss=lines.commitment * severity)
        return book(loss=_LossSampler(self, lines), factors=4)

    def _calibrate_credit_lines_to_loans(self, loans: Loans) -> _CreditLinePortfolio:
        """Solve for the commitment and collateral that reproduce each loan's EAD and ELGD."""
        if self.utilisation == 0 or self.secured_recovery == 0:
            raise ValueError("match needs utilisation and secured_recovery above 0")
        pd = loans.pd
        rho = loans.rho if self.alpha is None else np.full_like(pd, self.alpha**2)
        unsecured = np.zeros_like(pd)
        utilisation = compute_mean_severity(replace(self, unsecured_recovery=0), pd, rho, unsecured)
        max_elgd = compute_mean_severity(self, pd, rho, unsecured) / utilisation
        i = np.argmax(loans.elgd - max_elgd)
        if loans.elgd[i] > max_elgd[i] + 1e-9:
            raise ValueError(
                f"elgd={loans.elgd[i]:.4g} is above {max_elgd[i]:.4g}, this model's LGD with no "
                f"collateral at pd={pd[i]:.4g}; lower unsecured_recovery="
                f"{self.unsecured_recovery:g} (at 0, every ELGD can be matched)"
            )
        target = loans.elgd * utilisation
        coverage = solve_for_collateral_coverage(self, pd, rho, target)
        # Scaling the whole line removes the interpolation error of the coverage.
        actual = compute_mean_severity(self, pd, rho, coverage)
        scale = np.divide(
            target, actual, out=np.ones_like(pd), where=(actual > 1e-4) & (target > 0)
        )
        commitment = scale * loans.ead / utilisation
        return _CreditLinePortfolio(pd, rho, commitment, commitment * coverage / (1 - coverage))

    def _validate_credit_lines(self, portfolio: Portfolio) -> _CreditLinePortfolio:
        """Validate the columns of a portfolio of credit lines, and add the asset correlation."""
        table = portfolio.table if isinstance(portfolio, Loans) else portfolio
        if hasattr(table, "keys") and "ead" in table and "commitment" not in table:
            raise ValueError(
                "DependentParameters needs the columns pd, commitment and collateral; "
                "model.match(portfolio) adds the last two and keeps every loan's expected loss"
            )
        optional = ["rho"] if self.alpha is None else []
        columns = check_columns(table, ("pd", "commitment", "collateral"), optional)
        if self.alpha is not None:
            columns["rho"] = np.full_like(columns["pd"], self.alpha**2)
        elif "rho" not in columns:
            columns["rho"] = basel_correlation(columns["pd"])
        return _CreditLinePortfolio(**columns)


class _LossSampler:
    """Draw the loss in money on each default of a batch."""

    def __init__(self, model: RiskDrivers, lines: _CreditLinePortfolio) -> None:
        self.lines = lines
        self.weights = compute_driver_weights(model)
        self.quantile_tables = tuple(
            BetaQuantileTable(mean=getattr(model, name), k=k).values
            for name, k in zip(RATES, np.full(3, model.k), strict=True)
        )

    def __call__(self, defaults: Defaults) -> FloatArray:
        return _compute_credit_line_losses(
            defaults.loan,
            defaults.scenario,
            defaults.z,
            defaults.factors,
            defaults.shocks(),
            defaults.normals(3),
            self.weights,
            self.quantile_tables,
            self.lines.commitment,
            self.lines.collateral,
        )


@jit
def _compute_credit_line_losses(
    loan: np.ndarray,
    scenario: np.ndarray,
    z: FloatArray,
    factors: FloatArray,
    shocks: FloatArray,
    rates: FloatArray,
    weights: FloatArray,
    quantile_tables: tuple[FloatArray, ...],
    commitment: FloatArray,
    collateral: FloatArray,
) -> FloatArray:
    """Evaluate the paper's equation 23. `rates` holds standard normals, and is overwritten."""
    systematic = np.empty(len(z))
    for j in range(3):
        z_weight, shock_weight, x_weight, w_weight, noise_weight = weights[:, j]
        rate = rates[j]
        table = quantile_tables[j]
        for s in range(len(z)):
            systematic[s] = (
                z_weight * z[s] + x_weight * factors[0, s] + w_weight * factors[j + 1, s]
            )
        for i in range(len(loan)):
            driver = systematic[scenario[i]] + shock_weight * shocks[i] + noise_weight * rate[i]
            rate[i] = interpolate_beta_quantile(table, 0.0, driver)
    loss = np.empty(len(loan))
    for i in range(len(loan)):
        unsecured = commitment[loan[i]] * rates[0, i] - collateral[loan[i]] * rates[1, i]
        loss[i] = max(unsecured, 0.0) * (1 - rates[2, i])
    return loss
