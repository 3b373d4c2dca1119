"""The variance due to rare events that a run could have drawn and did not.

A sample variance ignores a large borrower that never defaulted in the sample. So each of the
largest is assumed to default in a set of scenarios from the worst to the mildest. That gives the
effect of one such default on a measure, and the number of them to expect. Factor values beyond the
worst one drawn are treated likewise, which matters where ρ is high and defaults are rare.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._numerics.validation import FloatArray
from ..portfolio.borrowers import Codes
from ._run import DefaultEventBatch, SimulationRun
from ._scenarios import SimulationTask
from .importance_sampling import MIN_CPD
from .measures import Influence

_MAX_TRACKED_DEFAULT_THRESHOLDS = 48
_MAX_SAMPLED_SCENARIOS = 300
_TAIL_PROBABILITY_MULTIPLIERS = np.geomspace(
    1, 1e-3, 7
)  # of the worst factor value's tail probability


def compute_pseudocount_variance(squares: FloatArray, fourth_powers: FloatArray) -> FloatArray:
    """Return the variance of two more rare events, or of the expected number if that is fewer.

    The arguments sum the events' expected counts times powers of their effects. With two added, an
    interval around a Poisson count covers any mean, as in Agresti and Coull (1998).
    """
    return np.minimum(squares, 2 * fourth_powers / np.maximum(squares, 1e-300))


class RareEventVarianceEstimator:
    """Hypothetical defaults: a row for each large threshold, a column for each chosen scenario.

    `order` lists the run's scenarios from the largest loss to the smallest.
    """

    def __init__(
        self, run: SimulationRun, losses: FloatArray, weights: FloatArray, order: Codes
    ) -> None:
        thresholds = run.thresholds
        self._run = run
        self._mean = (losses * weights).sum(keepdims=True)
        is_uncertain = (thresholds.pd > 0) & (thresholds.pd < 1)
        size = (
            np.abs(
                thresholds.by_threshold.sum_values_by_parent(run.get_loan_losses_given_default())
            )
            * is_uncertain
        )
        self._factor_counts, self._factor_losses = _extrapolate_tail_losses(run, size, losses)

        size = thresholds.accumulate(size) * is_uncertain
        ranked = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
        self._thresholds = ranked[:_MAX_TRACKED_DEFAULT_THRESHOLDS]
        ranks = np.unique(
            np.geomspace(1, len(losses), _MAX_SAMPLED_SCENARIOS).round().astype(np.intp)
        )
        self._scenarios = order[ranks - 1]
        self._losses = losses[self._scenarios]
        weights = weights[self._scenarios]

        threshold = self._thresholds[:, None]
        z = run.scenarios.z[thresholds.sector[threshold], self._scenarios]
        cpd = np.maximum(ndtr(thresholds.compute_probit(threshold, z)), MIN_CPD)
        added_loss = np.repeat(size[threshold], len(ranks), axis=1)
        is_possible = cpd > MIN_CPD
        if callable(run.book.loss) and is_possible.any():
            index = np.broadcast_to(threshold, z.shape)[is_possible].astype(np.uint32)
            added_loss[is_possible] = run.draw_losses_given_default(index, z[is_possible])
        self._losses_with_default = self._losses + added_loss

        # A column represents the scenarios since the previous rank. Calibrate each row to its PD.
        counts = np.diff(ranks, prepend=0) * cpd
        implied_pd = (counts * weights).sum(axis=1, keepdims=True)
        counts *= thresholds.pd[threshold] / np.maximum(implied_pd, 1e-300)
        if len(
            rest := ranked[_MAX_TRACKED_DEFAULT_THRESHOLDS - 1 :]
        ):  # the last row represents all smaller ones
            variances = thresholds.pd[rest] * (size[rest] / size[rest[0]]) ** 2
            counts[-1] *= variances.sum() / variances[0]
        forced = run.scenarios.forced
        oversampling = 1 if forced is None else 1 + forced.probability[threshold] / cpd
        self._counts = counts * oversampling
        self._weights = weights / oversampling

    def compute_variance(self, influence: Influence, sample_variance: float) -> float:
        """Return the variance to add to a measure's, omitting terms that are small beside it."""
        effects = influence(self._factor_losses) - influence(self._mean)
        variance = _sum_pseudocount_variances(
            self._factor_counts, effects / self._run.scenario_count
        )
        if variance <= sample_variance / 3:
            variance = 0.0
        effects = self._compute_marginal_default_impacts(influence)
        if _sum_pseudocount_variances(self._counts, effects) > sample_variance / 10:
            variance += _sum_pseudocount_variances(
                self._counts, effects * self._survival_indicators
            )
        return variance

    def sum_undersampled_contributions(self, influence: Influence, min_count: int) -> float:
        """Return the part of a measure that rests on fewer than `min_count` effective defaults."""
        counts = self._counts.sum(axis=1)
        parts = (self._counts * self._compute_marginal_default_impacts(influence)).sum(axis=1)
        parts[counts >= min_count] = 0
        if parts.any() and ((parts / parts.sum()) ** 2 / counts).sum() * min_count >= 1:
            return float(parts.sum())
        return 0.0

    def _compute_marginal_default_impacts(self, influence: Influence) -> FloatArray:
        """Return the change in a measure that each hypothetical default would cause."""
        return self._weights * (influence(self._losses_with_default) - influence(self._losses))

    @cached_property
    def _survival_indicators(self) -> FloatArray:
        """1 where the threshold did not default in the run, else 0. This needs a replay."""
        row = np.full(len(self._run.thresholds.pd), -1)
        row[self._thresholds] = range(len(self._thresholds))
        column = np.full(self._run.scenario_count, -1)
        column[self._scenarios] = range(len(self._scenarios))
        # The extra row and column receive the index −1.
        survived = np.ones((len(self._thresholds) + 1, len(self._scenarios) + 1))

        def record_simulated_defaults(
            task: SimulationTask, batches: Iterator[DefaultEventBatch]
        ) -> None:
            task_column = column.take(task.scenarios)
            for batch in batches:
                survived[row.take(batch.unit), task_column.take(batch.scenario)] = 0

        self._run.replay(column >= 0, record_simulated_defaults)
        return survived[:-1, :-1]


def _extrapolate_tail_losses(
    run: SimulationRun, size: FloatArray, losses: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the expected counts and the losses of factor values beyond each sector's worst."""
    sector = run.thresholds.sector
    z = run.scenarios.z
    probabilities = np.outer(_TAIL_PROBABILITY_MULTIPLIERS, ndtr(-z.max(axis=1)))
    midpoints = -ndtri(np.sqrt(probabilities[1:] * probabilities[:-1]) + 1e-300)
    pool_losses = []
    for factors in (z.max(axis=1), *midpoints):
        cpd = ndtr(run.thresholds.compute_probit(slice(None), factors[sector]))
        pool_losses.append(np.bincount(sector, size * cpd, len(z)))
    counts = -len(losses) * np.diff(probabilities, axis=0)
    return counts, losses[z.argmax(axis=1)] + pool_losses[1:] - pool_losses[0]


def _sum_pseudocount_variances(counts: FloatArray, effects: FloatArray) -> float:
    """Apply `compute_pseudocount_variance` to events with these expected counts and effects."""
    unit = np.abs(effects).max(initial=0) or 1.0  # or fourth powers could overflow
    squares = (effects / unit) ** 2
    variance = compute_pseudocount_variance((counts * squares).sum(), (counts * squares**2).sum())
    return float(unit**2 * variance)
