"""Importance sampling of the systematic factors, and of the defaults of large borrowers.

Scenarios come from a mixture, and each is weighted by its true density over the mixture's. One
component is the true distribution, which bounds the weights: defensive sampling, Hesterberg (1995).

The factors are shifted towards the tail. Besides that, a proposal gives some default thresholds an
extra hazard λ in every state of the economy. With one threshold per borrower, the likelihood ratio
is exp(−Σ λ) Π (1 + (exp λ − 1) / cPD), with the product over all that default, forced or not. One
proposal is for several defaults at once, and one is for a single rare default.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtr, ndtri, rel_entr

from .._numerics.normal import normal_pdf
from .._numerics.validation import FloatArray
from ..core.vasicek import probit_line
from ._thresholds import DefaultThresholds
from .loss_model import IndexArray

MIN_CPD = 1e-15  # no default is forced below this, where a model's formulas may fail
MAX_LOG_RATIO = 100.0
_MEAN_SHIFT_MULTIPLIERS = np.array(
    [0, 0.6, 1, 1]
)  # equally likely, in units of the tail's mean factor
_MAX_MEAN_SHIFT_DIRECTIONS = 32
_PROPOSAL_MIXTURE_WEIGHT = 0.25  # of the scenarios, for each proposal


@dataclass(frozen=True)
class ForcedDefaults:
    """The proposals that force defaults.

    `hazards` has a row for each proposal and a column for each threshold. `coefficients` holds
    the matching numerators of the likelihood ratio. A scenario's `proposal` is a row, or a larger
    number if nothing is forced in it.
    """

    hazards: FloatArray
    coefficients: FloatArray
    proposal: NDArray[np.uint8]

    @property
    def probability(self) -> FloatArray:
        """Each threshold's probability of a forced default."""
        return -_PROPOSAL_MIXTURE_WEIGHT * np.expm1(-self.hazards).sum(axis=0)

    def draw_defaults(
        self, thresholds: NDArray[np.intp], scenarios: IndexArray, seed: int
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return each forced default's threshold and index into `scenarios`, sorted by both."""
        rng = np.random.default_rng(seed)
        proposal = self.proposal.take(scenarios)
        keys = []
        for row, hazard in enumerate(self.hazards):
            indices = np.flatnonzero(proposal == row)
            forced = np.repeat(thresholds, rng.poisson(hazard[thresholds] * len(indices)))
            keys.append(forced * len(scenarios) + rng.choice(indices, len(forced)))
        return np.divmod(np.sort(np.concatenate(keys)), len(scenarios))

    def compute_likelihood_ratio(self, log_products: FloatArray) -> FloatArray:
        """Compute the mixture's density over the true one, from each proposal's log product."""
        log_ratios = log_products - self.hazards.sum(axis=1, keepdims=True)
        return 1 + _PROPOSAL_MIXTURE_WEIGHT * np.expm1(np.minimum(log_ratios, MAX_LOG_RATIO)).sum(
            axis=0
        )


def apply_importance_sampling(
    level: float, thresholds: DefaultThresholds, z: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, ForcedDefaults | None]:
    """Shift the factors in place. Return the weights for that shift, and the defaults to force.

    Parameters
    ----------
    level : float
        The confidence level of the tail to sample.
    thresholds : Thresholds
        The portfolio.
    z : ndarray
        Draws of the factors, with a row for each sector.
    rng : Generator
        The source of random numbers.

    Returns
    -------
    weights : ndarray
        The likelihood ratio of the shift, by scenario.
    forced : ForcedDefaults or None
        None if the systematic factors alone produce the tail.
    """
    # The largest borrowers do not determine VaR while their PDs sum to less than 1 − level.
    order = np.argsort(-thresholds.size, kind="stable")
    rank = np.searchsorted(thresholds.pd[order].cumsum(), 1 - level)
    size_cap = thresholds.size[order[rank]] if rank < len(order) else 0.0
    size = np.minimum(thresholds.size, size_cap)

    loadings, probabilities = _find_mean_shift_directions(thresholds, size, level)
    directions = loadings @ thresholds.sectors.correlations
    weights = _apply_factor_mean_shift(level, z, loadings, directions, probabilities, rng)

    stressed_z = ndtri(level) * directions[0, thresholds.sector]
    cpd = ndtr(thresholds.compute_probit(slice(None), stressed_z))
    proposals = _build_proposal_distributions(level, thresholds, size, cpd)
    if not proposals:
        return weights, None
    hazards = -np.log1p(-np.minimum(proposals, 0.8))
    # Of a borrower's forced thresholds, the first sets its shock, so the later ones are free.
    later_hazards = [thresholds.by_borrower.compute_segmented_suffix_sums(row) for row in hazards]
    proposal = rng.integers(0, round(1 / _PROPOSAL_MIXTURE_WEIGHT), z.shape[1], np.uint8)
    return weights, ForcedDefaults(hazards, np.expm1(hazards) * np.exp(later_hazards), proposal)


def _find_mean_shift_directions(
    thresholds: DefaultThresholds, size: FloatArray, level: float
) -> tuple[FloatArray, FloatArray]:
    """Return the loadings of the factor combinations to shift, and the probability of each.

    Each combination has variance 1. The first maximises the loss among scenarios as rare as
    `level`. A weakly correlated sector can cause a large loss alone, so each has one of its own.
    """
    correlations = thresholds.sectors.correlations
    count = len(correlations)
    if count == 1:
        return np.ones((1, 1)), np.ones(1)
    # Approximate each sector by a homogeneous large pool.
    size = size * (thresholds.pd < 1)
    loss = size * thresholds.pd + 1e-300
    exposure, el, weighted_rho = (
        np.bincount(thresholds.sector, values, count) + 1e-300
        for values in (size, loss, loss * thresholds.rho)
    )
    pd = np.clip(el / exposure, 1e-12, 0.5)
    intercept, slope = probit_line(pd, np.clip(weighted_rho / el, 1e-6, 0.99))
    exposure /= exposure.max()

    # Follow the gradient of the loss: one step for every combination, and more for the first.
    radius = ndtri(level)
    gradient = exposure * slope * normal_pdf(intercept)
    loadings = _normalize_factor_loadings(np.vstack([gradient, np.eye(count)]), correlations)
    for step in range(9):
        rows = slice(1) if step else slice(None)
        x = intercept + slope * radius * (loadings[rows] @ correlations)
        loadings[rows] = _normalize_factor_loadings(exposure * slope * normal_pdf(x), correlations)
    cpd = ndtr(intercept + slope * radius * (loadings @ correlations))
    # A combination with a smaller UL needs a rarer scenario to reach the same loss.
    ul = np.maximum((cpd - ndtr(intercept)) @ exposure, 1e-300)
    odds = np.exp(radius**2 / 2 * (1 - ul.max() / ul))
    odds[0] *= odds[1:].sum() + 1
    kept = np.argsort(-odds, kind="stable")[:_MAX_MEAN_SHIFT_DIRECTIONS]
    return loadings[kept], odds[kept] / odds[kept].sum()


def _normalize_factor_loadings(loadings: FloatArray, correlations: FloatArray) -> FloatArray:
    """Scale each combination of the factors to variance 1, or to zero if the factors cancel."""
    loadings = loadings / (loadings.max(axis=1, keepdims=True) + 1e-300)
    variance = (loadings @ correlations * loadings).sum(axis=1, keepdims=True)
    return loadings / np.sqrt(np.where(variance > 1e-6, variance, np.inf))


def _apply_factor_mean_shift(
    level: float,
    z: FloatArray,
    loadings: FloatArray,
    directions: FloatArray,
    probabilities: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Shift most scenarios along one of the directions, and return the likelihood ratios.

    Half move by the tail's mean. A quarter do not move, which keeps EL accurate and every weight
    at most 4. The rest move less, since a concentrated portfolio's tail has milder scenarios.
    """
    shifts = _MEAN_SHIFT_MULTIPLIERS * normal_pdf(ndtri(level)) / (1 - level)
    distance = rng.choice(shifts, z.shape[1])
    chosen = rng.choice(len(loadings), z.shape[1], p=probabilities) if len(loadings) > 1 else 0
    for row, components in zip(z, directions.T, strict=True):
        row += distance * components[chosen]
    ratio = np.zeros(z.shape[1])
    for loading, direction, probability in zip(loadings, directions, probabilities, strict=True):
        projection = np.einsum("i,is->s", loading, z)
        variance = loading @ direction
        for shift, count in zip(*np.unique(shifts, return_counts=True), strict=True):
            ratio += probability * count * np.exp(shift * (projection - shift * variance / 2))
    return len(shifts) / ratio


def _build_proposal_distributions(
    level: float, thresholds: DefaultThresholds, size: FloatArray, cpd: FloatArray
) -> list[FloatArray]:
    """Return each proposal's probabilities of a forced default, given the cPDs at `level`."""
    systematic_ul = (size * (cpd - thresholds.pd)).sum()
    tilt = _tilt_default_probabilities(
        thresholds.pd, size, ndtri(level) ** 2 / 2, systematic_ul / 2
    )
    proposals = [tilt] if tilt.any() else []
    approximate_ul = max(systematic_ul, (size * tilt).sum(), size.max())
    # An LGD may be far above its mean, so use the geometric mean of size and exposure.
    joint_size = thresholds.accumulate(thresholds.size)
    severity = np.sqrt(joint_size) * np.sqrt(thresholds.accumulate(thresholds.exposure))
    is_rare = (severity > approximate_ul / 3) & (thresholds.pd > 0) & (cpd < 0.05)
    if is_rare.any():
        relative_size = is_rare * joint_size / joint_size[is_rare].max()
        by_el = relative_size * thresholds.pd + is_rare * 1e-300
        by_size = relative_size**2
        proposals.append((by_el / by_el.sum() + by_size / by_size.sum()) / 2)
    return proposals


def _tilt_default_probabilities(
    pd: FloatArray, size: FloatArray, max_entropy: float, min_loss: float
) -> FloatArray:
    """Return the increases in PD that maximise the loss within a relative entropy.

    They multiply each borrower's odds by exp(θ size), as in Glasserman and Li (2005). They are
    zero if they add no more than `min_loss`.
    """
    unit = size.max() or 1.0
    size = size / unit * (pd > 0) * (pd < 1)
    min_loss /= unit
    bernstein_bound = np.sqrt(2 * max_entropy * (size**2 * pd).sum()) + max_entropy / 3
    if bernstein_bound <= min_loss:
        return np.zeros(len(pd))
    log_odds = logit(pd)
    log_theta = 0.0
    for step in 4 / 2.0 ** np.arange(12):  # bisection
        tilted = expit(log_odds + np.exp(log_theta) * size)
        entropy = (rel_entr(tilted, pd) + rel_entr(1 - tilted, 1 - pd))[size > 0].sum()
        log_theta += -step if entropy > max_entropy else step
    gains = size * (tilted - pd)
    is_material = gains > gains.sum() / 1000
    return np.where(is_material & (gains[is_material].sum() > min_loss), tilted - pd, 0.0)
