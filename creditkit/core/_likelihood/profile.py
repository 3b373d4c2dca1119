"""The log-likelihood of one history as a function of Alternative A's `a`, and its maximum."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ..._numerics import validation
from ..._numerics.validation import FloatArray
from ..lgd_functions import validate_a
from .binomial import compute_log_binomial_coefficient
from .conditional import LGD_PARAMETER_A_INDEX
from .joint import MIN_LGD_PARAMETER_A, JointDefaultLgdModel
from .loss_distribution import compute_log_loss_distribution

_PARAMETER_SEARCH_GRID = np.array(
    [MIN_LGD_PARAMETER_A, -6, -4, -2.5, -1.5, -0.7, 0, 0.5, 1, 1.6, 2.5, 4, 6, 10]
)
_SLOW_INTEGRATION_THRESHOLD = (
    2.5  # above this, cLGD diverges at low z and the loss integral is slow
)
_EARLY_STOP_LOGLIK_DECREASE = 3.84  # below the maximum by twice the cutoff of a 95% interval


class ProfileLikelihood(ABC):
    """A log-likelihood of `a` that validates its argument and caches its values.

    `cells` has each cell's PD, ρ and ELGD at the estimate.
    """

    def __init__(self, cells: pandas.DataFrame) -> None:
        self.cells = cells
        self._pd, self._rho, self._elgd = cells[["pd", "rho", "elgd"]].fillna(1).to_numpy().T
        self._logliks: dict[float, float] = {}

    def __call__(self, a: ArrayLike) -> FloatArray:
        values = validation.validate_array("a", a, -100, 100)
        missing = sorted({*values.flat} - {*self._logliks})
        if missing:
            validate_a(values[..., None], pd=self._pd, elgd=self._elgd)
            self._logliks.update(zip(missing, self._evaluate_loglik(missing), strict=True))
        return np.reshape([self._logliks[value] for value in values.flat], values.shape)[()]

    @property
    def is_constant(self) -> bool:
        """Whether `a` has no effect on the likelihood, as at an ELGD of 1."""
        return bool(np.ptp(list(self._logliks.values())) < 1e-6)

    def get_max_likelihood_estimate(self) -> float:
        """Return the best `a` evaluated so far, or 0 if it has no effect."""
        return 0.0 if self.is_constant else float(max(self._logliks, key=self._logliks.__getitem__))

    @abstractmethod
    def _evaluate_loglik(self, values: list[float]) -> FloatArray:
        """Compute the log-likelihood at each of `values`."""


class JointProfileLikelihood(ProfileLikelihood):
    """The joint log-likelihood, maximized over the nuisance parameters at each `a`.

    `model` is the unrestricted fit.
    """

    def __init__(self, model: JointDefaultLgdModel, cells: pandas.DataFrame) -> None:
        super().__init__(cells)
        histories = model.histories
        self.model = model
        self._log_coefficient = compute_log_binomial_coefficient(
            histories.firms, histories.defaults
        ).sum()
        self._restricted_models: dict[float, JointDefaultLgdModel] = {}
        # Starting from both tested models guards against a local maximum.
        self([0, 1])
        starts = np.vstack([fitted.vectors for fitted in self._restricted_models.values()])
        candidates, logliks = replace(model[[0, 0]], vectors=starts).fit()
        self.model = candidates[[np.argmax(logliks)]]
        self._logliks[self.model.vectors[0, LGD_PARAMETER_A_INDEX]] = (
            logliks.max() + self._log_coefficient
        )
        parameters = self.model.parameters
        self.cells = cells.assign(
            pd=parameters.pd[0, 0, histories.grade_index],
            rho=parameters.rho[0, 0, histories.grade_index],
            elgd=np.where(cells["elgd"].isna(), np.nan, parameters.elgd[0, 0]),
        )

    def fit_restricted_model(self, a: float) -> JointDefaultLgdModel:
        """Return the model fitted with `a` held fixed."""
        self(a)
        return self._restricted_models.get(a, self.model)

    def _evaluate_loglik(self, values: list[float]) -> FloatArray:
        models, logliks = self.model[np.zeros(len(values))].fit(values)
        self._restricted_models |= {a: models[[index]] for index, a in enumerate(values)}
        return logliks + self._log_coefficient


class LossProfileLikelihood(ProfileLikelihood):
    """The log-likelihood of the loss rates, with PD, ρ and ELGD fixed at `cells`."""

    def __init__(self, model: JointDefaultLgdModel, cells: pandas.DataFrame) -> None:
        super().__init__(cells)
        self._model = model
        upper_a = model.upper[LGD_PARAMETER_A_INDEX]
        grid = np.append(_PARAMETER_SEARCH_GRID[upper_a > _PARAMETER_SEARCH_GRID], upper_a)
        for count in range(np.sum(grid <= _SLOW_INTEGRATION_THRESHOLD), len(grid)):
            logliks = self(grid[:count])
            if logliks[-1] < min(logliks[-2], logliks.max() - _EARLY_STOP_LOGLIK_DECREASE):
                grid = grid[:count]  # the likelihood is low and decreasing
                break
        index = int(np.argmax(self(grid)))
        bracket = grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)]
        if not self.is_constant:
            minimize_scalar(lambda a: -self(a), bounds=bracket, options={"xatol": 1e-3})

    def _evaluate_loglik(self, values: list[float]) -> FloatArray:
        copies = self._model.histories[np.zeros(len(values), dtype=np.intp)]
        total = np.where(copies.lgd_count > 0, copies.defaults * copies.lgd, np.nan)
        # A loss that is extrapolated from the resolved defaults has a larger variance.
        sigma = np.sqrt(self._model.parameters.sigma2 / copies.resolved_default_fraction)
        by_year = compute_log_loss_distribution(
            "pdf",
            n=np.concatenate(copies.firms),
            total=np.concatenate(total),
            pd=self._pd,
            elgd=self._elgd,
            rho=self._rho,
            a=np.repeat(values, total.shape[1])[:, None],
            sigma=np.concatenate(sigma),
            defaults=np.concatenate(copies.defaults),
        )
        return by_year.reshape(len(values), -1).sum(axis=1)
