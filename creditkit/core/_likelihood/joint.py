"""The joint likelihood of default counts and average LGDs, maximized for a batch of histories."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics.optimization import maximize_objective_batch
from ..._numerics.quadrature import (
    IndexArray,
    build_hermite_nodes,
    find_integrand_modes,
    log_sum_exp,
)
from ..._numerics.validation import FloatArray
from ..lgd_functions import max_a
from .binomial import MAX_ASSET_CORRELATION
from .conditional import (
    LGD_PARAMETER_A_INDEX,
    ConditionalLikelihood,
    JointModelParameters,
    unpack_parameter_vectors,
)
from .histories import DefaultHistoryBatch
from .loss_distribution import LGD_STD_DEV_BOUNDS

MIN_YEAR_COUNT = 8  # with fewer years, asymptotic approximations are unreliable
MIN_LGD_PARAMETER_A = -10.0
PROBIT_INTERCEPT_BOUNDS = (-30.0, 30.0)
PROBIT_SLOPE_BOUNDS = (
    1e-3,
    (MAX_ASSET_CORRELATION / (1 - MAX_ASSET_CORRELATION)) ** 0.5,
)  # at a slope of 0, `a` has no effect


@dataclass(frozen=True, eq=False)
class JointDefaultLgdModel:
    """Histories with one parameter vector each, and the bounds within which to fit them."""

    histories: DefaultHistoryBatch
    vectors: FloatArray
    lower: FloatArray
    upper: FloatArray
    node_count: int = 25

    def __getitem__(self, rows: ArrayLike) -> JointDefaultLgdModel:
        rows = np.asarray(rows, dtype=np.intp)
        return replace(self, histories=self.histories[rows], vectors=self.vectors[rows])

    @property
    def parameters(self) -> JointModelParameters:
        """The parts of `vectors`, with an axis of size 1 for the years."""
        return unpack_parameter_vectors(self.vectors[:, None], self.histories)

    def fit(
        self, a: ArrayLike | None = None, tolerance: float = 1e-7
    ) -> tuple[JointDefaultLgdModel, FloatArray]:
        """Maximize each likelihood from `vectors`, holding `a` fixed if it is given.

        Return the fitted model, and the log-likelihoods without their binomial coefficients.
        """
        lower, upper = (
            np.tile(bound, (len(self.vectors), 1)) for bound in (self.lower, self.upper)
        )
        if a is not None:
            lower[:, LGD_PARAMETER_A_INDEX] = upper[:, LGD_PARAMETER_A_INDEX] = a
        modes = self.histories.estimate_systematic_factor(*self.parameters[:2])

        def evaluate_objective(
            vectors: FloatArray, rows: IndexArray
        ) -> tuple[FloatArray, FloatArray, FloatArray]:
            histories = self.histories[rows]
            modes[rows], scale, near_mode = _find_factor_posterior_modes(
                histories, vectors, modes[rows]
            )
            z, log_weights = build_hermite_nodes(modes[rows], scale, self.node_count)
            conditional = ConditionalLikelihood(histories, vectors, z)
            log_terms = conditional.log_density + log_weights
            year_loglik = log_sum_exp(log_terms)
            # Fisher's identity: the score is the posterior mean of the conditional score.
            posterior = np.exp(log_terms - year_loglik)
            scores = [
                (posterior * part).sum(axis=(0, 2))
                for part in conditional.compute_log_density_gradients()
            ]
            return (
                year_loglik.sum(axis=(1, 2)),
                np.hstack(scores),
                near_mode.compute_fisher_information(),
            )

        vectors, loglik = maximize_objective_batch(
            evaluate_objective, self.vectors, lower, upper, tolerance
        )
        return replace(self, vectors=vectors), loglik

    def evaluate_at_posterior_modes(self) -> ConditionalLikelihood:
        """Evaluate the model at each year's posterior mode of z."""
        initial = self.histories.estimate_systematic_factor(*self.parameters[:2])
        modes = _find_factor_posterior_modes(self.histories, self.vectors, initial)[0]
        return ConditionalLikelihood(self.histories, self.vectors, modes)


def build_joint_model(
    histories: DefaultHistoryBatch,
    *,
    sigma: float | None = None,
    shock: bool = False,
    upper_a: float = 10,
) -> JointDefaultLgdModel:
    """Build a model with initial values from moments. A `sigma` of None is estimated."""
    cell_count, grade_count = histories.grade_indicator_matrix.shape
    ranges = [
        PROBIT_INTERCEPT_BOUNDS,
        PROBIT_SLOPE_BOUNDS,
        (1e-4, 1 - 1e-6),
        (MIN_LGD_PARAMETER_A, upper_a),
        (0, 1 if shock else 0),
        (LGD_STD_DEV_BOUNDS[0] ** 2, 25) if sigma is None else (sigma**2, sigma**2),
    ]
    lower, upper = np.repeat(ranges, [grade_count, grade_count, cell_count, 1, 1, 1], axis=0).T
    elgd = np.clip(np.nan_to_num(histories.average_lgd, nan=0.5), 0.02, 0.98)
    shared = np.tile([0, 0.03**2, 0.2**2], (len(elgd), 1))
    vectors = np.hstack([*histories.estimate_probit_coefficients(), elgd, shared])
    return JointDefaultLgdModel(histories, np.clip(vectors, lower, upper), lower, upper)


def compute_parameter_a_upper_bound(pd: FloatArray, elgd: FloatArray) -> FloatArray:
    """Return the upper search bound of `a`: just below the lowest `max_a` along the last axis."""
    return np.minimum(-MIN_LGD_PARAMETER_A, 1 + 0.95 * (max_a(pd=pd, elgd=elgd).min(axis=-1) - 1))


def _find_factor_posterior_modes(
    histories: DefaultHistoryBatch, vectors: FloatArray, initial: FloatArray
) -> tuple[FloatArray, FloatArray, ConditionalLikelihood]:
    """Return each year's posterior mode and scale of z, and the last evaluation on the way."""
    latest = ConditionalLikelihood(histories, vectors, initial)

    def compute_factor_derivatives(z: FloatArray) -> tuple[FloatArray, FloatArray]:
        nonlocal latest
        if z is not initial:
            latest = ConditionalLikelihood(histories, vectors, z)
        return latest.compute_factor_derivatives()

    mode, scale = find_integrand_modes(compute_factor_derivatives, initial)
    return mode, scale, latest
