"""One portfolio under any of the LGD models, at one expected loss. Serves lecture 14.

The portfolio is a large pool, so a model is a curve, cLoss(z), from which every risk measure
follows without simulation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri

from ._numerics.alignment import align_pandas_labels
from ._numerics.diagnostics import EXPOSURE_SHARE_LABEL, attach_notes, format_with_notes
from ._numerics.interpolation import ClampedSpline
from ._numerics.memory import check_available_memory
from ._numerics.quadrature import build_normal_quadrature_rule
from ._numerics.validation import FloatArray, validate_array, validate_scalar
from .core.basel import STRESS_FACTOR
from .core.vasicek import conditional_pd
from .credit_lines.dependent_parameters import DependentParameters
from .exceptions import Diagnostic
from .portfolio._aggregation import aggregate_loans
from .portfolio.large_pool import LargePool, compute_risk_measures
from .portfolio.loans import Loans, Portfolio, check_portfolio
from .portfolio.model_methods import (
    LGDModel,
    check_one_factor,
    diagnose_lgd_range,
    get_model_method,
    validate_loss_bound,
)
from .recovery.correlated_recovery import CorrelatedRecovery
from .workout.downturn_rules import FLAT_ADD_ON, HIGHEST_LGD

_MIN_SYSTEMATIC_FACTOR = -7
_MAX_SYSTEMATIC_FACTOR = 9
_FACTOR_GRID_STEP = 0.05  # for ρ up to 0.8, and a fraction of it for steeper curves
_GRID_STEPS_PER_SPLINE_KNOT = (
    16  # grid steps between evaluations of a model that needs an integral at each z
)
_MAX_RHO = 0.9999
_MIN_CLUSTER_COUNT = 200
_AGGREGATION_TOLERANCE = 0.005


@dataclass(frozen=True)
class FlatAddOn:
    """The Basel formula with a downturn LGD of ELGD + `add_on`, and at most 105%.

    Parameters
    ----------
    add_on : float, default 0.15
        The add-on to ELGD, as a fraction.

    Notes
    -----
    This is a rule for capital, not a model of loss. The one curve that has this capital at every
    level, and the portfolio's own EL, is cLoss = ELGD × cPD + add-on × (cPD − PD). It is negative
    in a boom.
    """

    add_on: float = FLAT_ADD_ON

    def __post_init__(self) -> None:
        validate_scalar("add_on", self.add_on, 0, 1)


class LossCurve:
    """A large pool's loss as a function of the systematic factor z, as a share of exposure.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd`, `ead` and optionally `rho`, which may be up to 0.9999.
    model : LGDModel or FlatAddOn
        A model with one systematic factor. Under the built-in ones each loan keeps its own PD, ρ
        and EL: `DependentParameters` is first calibrated by its `match`.

    Notes
    -----
    Similar loans are merged into 200, or into as many as keep the stress loss under fixed LGD
    within 0.5% of the whole portfolio's.

    Examples
    --------
    >>> from creditkit import FryeJacobsLGD
    >>> curve = LossCurve({"pd": 0.03, "elgd": 0.4, "ead": 1, "rho": 0.12}, FryeJacobsLGD())
    >>> print(curve.risk(0.999).round(4).to_dict())
    {'EL': 0.012, 'VaR': 0.1029, 'UL': 0.0909, 'ES': 0.1236}
    """

    def __init__(self, portfolio: Portfolio, model: LGDModel | FlatAddOn) -> None:
        self.model = model
        self._loans = check_portfolio(portfolio, granular=False)
        self._pool = LargePool(self._loans)
        validate_array("rho", self._loans.rho, 0, _MAX_RHO, hint="use large_pool_risk or simulate")
        clusters = _cluster_loans_within_tolerance(self._loans, self._pool)
        self._cluster_pool = LargePool(clusters)
        step = _FACTOR_GRID_STEP / (1 + self._pool.max_slope // 2)
        self._grid, grid_weights = build_normal_quadrature_rule(
            _MIN_SYSTEMATIC_FACTOR, _MAX_SYSTEMATIC_FACTOR, step
        )
        check_available_memory(
            "a loss curve for so high a rho", 64 * self._grid.size * clusters.pd.size
        )
        self._losses = self._compute_losses(clusters)
        self._el = float(self._losses @ grid_weights)
        self._spline = ClampedSpline(self._grid, self._losses)

    def __repr__(self) -> str:
        risk = self.risk()
        measures = ", ".join(f"{name} {value:.2%}" for name, value in risk.items())
        summary = f"LossCurve of {type(self.model).__name__}, {EXPOSURE_SHARE_LABEL}: {measures}"
        return format_with_notes(summary, self.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """The limits of the model on this portfolio, at the level of 99.9%."""
        notes = self._build_risk_measure_diagnostics(STRESS_FACTOR)
        is_negative = self._losses < -1e-9 * self._pool.el
        share = ndtr(self._grid[is_negative].max(initial=-np.inf))
        if share > 0.01:
            message = f"this curve is below zero in the best {share:.0%} of years."
            notes.append(Diagnostic(message, "negative_loss", share=share))
        return tuple(notes)

    @align_pandas_labels
    def loss(self, z: ArrayLike) -> FloatArray:
        """Compute the conditional loss rate, cLoss.

        Parameters
        ----------
        z : array_like
            Systematic factor, from −7 to 9.

        Returns
        -------
        ndarray or Series
            Loss as a share of exposure. A loss above the exposure raises a ValueError.
        """
        loss = self._interpolate_loss(z)
        self._validate_loss("the loss at the highest z", loss.max(initial=0))
        return loss

    @align_pandas_labels
    def default_rate(self, z: ArrayLike) -> FloatArray:
        """Compute the conditional default rate, cPD, which is the same under every model.

        Parameters
        ----------
        z : array_like
            Systematic factor.

        Returns
        -------
        ndarray or Series
            Share of exposure that defaults.
        """
        return self._cluster_pool.default_rate(validate_array("z", z))

    @align_pandas_labels
    def lgd(self, z: ArrayLike) -> FloatArray:
        """Compute the portfolio's cLGD, which also depends on the mix of loans that default.

        Parameters
        ----------
        z : array_like
            Systematic factor, from −7 to 9.

        Returns
        -------
        ndarray or Series
            cLoss / cPD.
        """
        if not self._pool.pd:
            raise ValueError("no loan has both an exposure and a PD, so no default has an LGD")
        return self._interpolate_loss(z) / np.maximum(self.default_rate(z), 1e-300)

    def risk(self, level: float = 0.999) -> pandas.Series:
        """Compute the risk measures.

        Parameters
        ----------
        level : float, default 0.999
            Confidence level, at least 0.5.

        Returns
        -------
        Series
            EL, VaR, UL and ES as shares of exposure, with `.notes`. EL is the mean of the curve.
        """
        z = float(ndtri(validate_scalar("level", level, 0.5, 1 - 1e-9)))
        measures = compute_risk_measures(self._spline, self._el, z)
        rises = (self._losses - np.interp(z, self._grid, self._losses)) * np.sign(self._grid - z)
        if rises[np.abs(self._grid) < 6].min() < -1e-4 * abs(measures["VaR"]) - 1e-15:
            raise ValueError(
                f"under {self.model!r} a worse year can lose less, so VaR is not the loss at one "
                "value of z; use simulate"
            )
        for name in ("VaR", "ES"):
            self._validate_loss(f"{name} at level={level:g}", measures[name])
        risk = pandas.Series(measures.values(), pandas.Index(measures, name=EXPOSURE_SHARE_LABEL))
        return attach_notes(risk, self._build_risk_measure_diagnostics(z), EXPOSURE_SHARE_LABEL)

    def _compute_losses(self, loans: Loans) -> FloatArray:
        """Compute cLoss on the grid."""
        model = self.model
        weight = loans.ead / loans.ead.sum()
        if isinstance(model, FlatAddOn):
            add_on = np.minimum(model.add_on, HIGHEST_LGD - loans.elgd)
            cpd = conditional_pd(self._grid[:, None], pd=loans.pd, rho=loans.rho)
            return (cpd * loans.elgd + (cpd - loans.pd) * add_on) @ weight

        conditional_lgd = get_model_method(model, "conditional_lgd", "the LGD of a year")
        is_expensive = isinstance(model, CorrelatedRecovery | DependentParameters)
        if is_expensive:
            _validate_factor_correlation(model)
        else:
            check_one_factor(model, loans, "a loss curve")
        knots = self._grid[:: _GRID_STEPS_PER_SPLINE_KNOT if is_expensive else 1]
        cpd = conditional_pd(knots[:, None], pd=loans.pd, rho=loans.rho)
        clgd = conditional_lgd(knots[:, None], pd=loans.pd, elgd=loans.elgd, rho=loans.rho)
        losses = cpd * clgd @ weight
        if not is_expensive:
            return losses
        # The loss spans many orders of magnitude, but its ratio to the fixed-LGD loss is smooth.
        fixed_losses = self._cluster_pool.fixed_loss(self._grid)
        at_knots = fixed_losses[::_GRID_STEPS_PER_SPLINE_KNOT]
        ratio = np.divide(losses, at_knots, out=np.ones_like(losses), where=at_knots > 0)
        return fixed_losses * make_interp_spline(knots, ratio, k=5)(self._grid)

    def _interpolate_loss(self, z: ArrayLike) -> FloatArray:
        """Validate `z`, and evaluate the curve there."""
        return self._spline(validate_array("z", z, _MIN_SYSTEMATIC_FACTOR, _MAX_SYSTEMATIC_FACTOR))[
            ()
        ]

    def _validate_loss(self, name: str, loss: float) -> None:
        """Raise if `loss` exceeds the exposure by more than the error of interpolation."""
        if not isinstance(self.model, DependentParameters):  # a line can be drawn beyond its EAD
            validate_loss_bound(self.model, name, round(loss, 4), 1)

    def _build_risk_measure_diagnostics(self, z: float) -> list[str]:
        """Return the notes on the risk measures at `z`."""
        notes: list[str] = []
        if abs(self._el - self._pool.el) > 0.02 * self._pool.el + 1e-13:
            message = (
                f"this model moves EL from the portfolio's PD × ELGD of {self._pool.el:.3%} to "
                f"{self._el:.3%}, so not all of its difference from other models is UL."
            )
            notes.append(Diagnostic(message, "el_not_preserved", el=self._el))
        notes += self._pool.diagnose_defaulted_loans() + self._pool.diagnose_concentration(z)
        if not isinstance(self.model, FlatAddOn):
            notes += diagnose_lgd_range(self.model, self._loans, z)
        return notes


def _cluster_loans_within_tolerance(loans: Loans, pool: LargePool) -> Loans:
    """Merge loans into few clusters whose fixed-LGD loss matches `pool` at three stress levels."""
    z = np.array([2, STRESS_FACTOR, 4])
    expected = pool.fixed_loss(z)
    max_count = _MIN_CLUSTER_COUNT
    while True:
        clusters = aggregate_loans(loans, max_count)
        error = np.abs(LargePool(clusters).fixed_loss(z) - expected)
        if max_count >= len(loans.pd) or np.all(error <= _AGGREGATION_TOLERANCE * expected):
            return clusters
        max_count *= 4


def _validate_factor_correlation(model: LGDModel) -> None:
    """Raise if `CorrelatedRecovery` or `DependentParameters` has a factor besides z."""
    name = "theta" if isinstance(model, DependentParameters) else "factor_correlation"
    value = getattr(model, name)
    if np.any(np.abs(value) != 1):
        raise ValueError(
            f"{name}={value} gives LGD a systematic factor of its own, which no pool averages "
            f"out; give {name}=1, or use simulate"
        )
