"""The distribution of a pool's loss given the factor: a sum over the number of defaults D.

Given D, the sum of the LGDs is normal with mean D × cLGD and variance D σ². The terms are unimodal
in D, so only a window around the mode is summed. A wide window is subsampled, which is as accurate
as the trapezoid rule.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.special import expit, gammaln, log_ndtr, wrightomega, xlogy

from ..._numerics.normal import LOG_SQRT_2PI
from ..._numerics.quadrature import IndexArray
from ..._numerics.validation import FloatArray

DistributionFunctionName = Literal["pdf", "cdf", "sf"]

_WINDOW_RADIUS_IN_STD_DEVS = 6.5  # on each side of the mode
_SUMMATION_WINDOW_PADDING = 7  # additional terms, for the longer tail of a narrow, skewed peak
_SUMMATION_TERMS_PER_BATCH = 2**13  # larger work arrays cause page faults, which double the time
_SHARED_WINDOW_TERM_COUNT = 13
_MAX_BOUNDARY_TERM_FRACTION = 1e-3  # of a shared window's sum, in its first and last terms
_MAX_ADJACENT_TERM_LOG_RATIO = (
    30.0  # between consecutive terms of a shared window; more would overflow
)


@dataclass(frozen=True)
class CompoundLossDistribution:
    """The pdf, cdf or sf of the summed LGD at `total`, over D ≥ 1, for flat arrays of pools."""

    function: DistributionFunctionName
    total: FloatArray
    n: FloatArray
    log_p: FloatArray
    log_q: FloatArray
    clgd: FloatArray
    sigma: FloatArray

    @cached_property
    def mode(self) -> FloatArray:
        """The D of the largest term, as a real number."""
        # With y = logit(D/N), the mode solves y = θ + c / (D/N)². Newton's method converges
        # monotonically from the solution for small D/N, which is the Wright omega function.
        theta = self.log_p - self.log_q - self.clgd**2 / (2 * self.sigma**2)
        c = np.maximum((self.total / (self.n * self.sigma)) ** 2 / 2, 1e-300)
        log_2c = np.log(2 * c)
        omega = wrightomega(log_2c - 2 * theta)
        y = np.where(omega > 1, (log_2c - np.log(np.maximum(omega, 1))) / 2, theta + omega / 2)
        y = np.maximum(np.maximum(y, theta + c), -np.log(self.n) - 1)
        for _ in range(30):
            rate = expit(y)
            excess = c / rate**2
            step = np.maximum((theta + excess - y) / (1 + 2 * excess * (1 - rate)), 0)
            y += step
            if (step * (1 - rate)).max(initial=0) < 1e-4:
                break
        mode = np.clip(self.n * expit(y), 1, self.n)
        if self.function == "pdf":
            return mode
        mean_count = np.clip(self.n * np.exp(self.log_p), 1, self.n)
        return np.where(self._compute_total_loss_z_score(mean_count) > 0, mean_count, mode)

    def compute_max_term_upper_bounds(self) -> tuple[FloatArray, FloatArray]:
        """Return Chernoff bounds on the log of the largest term, over real and over integer D."""
        neighbors = (
            self._compute_chernoff_bound(np.floor(self.mode)),
            self._compute_chernoff_bound(np.ceil(self.mode)),
        )
        return self._compute_chernoff_bound(self.mode), np.maximum(*neighbors)

    def compute_log_sum(self) -> FloatArray:
        """Compute the log of the sum."""
        first, stride, count = self._select_summation_window()
        if self.function == "pdf":
            return (
                self._compute_window_log_sums(first, stride, count)
                - np.log(self.sigma)
                - LOG_SQRT_2PI
            )
        # Where the normal probability is 1 over the whole window, the sum is P(D ≥ 1).
        last = first + stride * (count - 1)
        is_saturated = (
            np.minimum(
                self._compute_total_loss_z_score(first), self._compute_total_loss_z_score(last)
            )
            > 7
        )
        with np.errstate(divide="ignore"):
            log_any_default = np.log(-np.expm1(self.n * self.log_q))
        log_any_default = np.where(self.log_p < -600, np.log(self.n) + self.log_p, log_any_default)
        log_sum = self._compute_window_log_sums(first, stride, np.where(is_saturated, 1, count))
        return np.where(is_saturated, log_any_default, log_sum)

    def _compute_total_loss_z_score(self, d: FloatArray | IndexArray) -> FloatArray:
        """Return the z-score of `total` given `d` defaults, negated for the sf."""
        z_score = (self.total - d * self.clgd) / (self.sigma * np.sqrt(d))
        return -z_score if self.function == "sf" else z_score

    def _compute_chernoff_bound(self, d: FloatArray) -> FloatArray:
        """Compute the Chernoff bound on the log of the term for `d` defaults."""
        z_score = self._compute_total_loss_z_score(d)
        if self.function != "pdf":
            z_score = np.minimum(z_score, 0)
        survivors = self.n - d
        entropy = -d * np.log(d / self.n) - xlogy(survivors, survivors / self.n)
        return entropy + d * self.log_p + survivors * self.log_q - z_score**2 / 2

    def _select_summation_window(self) -> tuple[IndexArray, IndexArray, IndexArray]:
        """Return the first D, the stride and the number of terms to sum."""
        d = self.mode
        binomial_width = (1 / (d + 1) + 1 / (self.n - d + 1)) ** -0.5
        average_lgd = np.abs(self.total) / d
        if self.function != "pdf":
            average_lgd = np.maximum(average_lgd, np.minimum(self.clgd, 1e3))
        peak_width = 1 / np.sqrt(binomial_width**-2 + (average_lgd / self.sigma) ** 2 / d)
        # The terms of a cdf or sf decay like the binomial on one side.
        width = peak_width if self.function == "pdf" else binomial_width
        radius = np.ceil(_WINDOW_RADIUS_IN_STD_DEVS * width) + _SUMMATION_WINDOW_PADDING
        # Subsampling is valid only if the terms vanish before D = 1 and D = N.
        stride = np.maximum(np.floor(np.minimum(peak_width / 1.2, binomial_width / 2.5)), 1)
        first = np.maximum(np.round(d) - radius, 1)
        count = (np.minimum(np.round(d) + radius, self.n) - first) // stride + 1
        return first.astype(np.intp), stride.astype(np.intp), count.astype(np.intp)

    def _compute_window_log_sums(
        self, first: IndexArray, stride: IndexArray, count: IndexArray
    ) -> FloatArray:
        """Sum each pool's window in logs, with the windows of a batch in one flat array."""
        n = self.n.astype(np.intp)
        log_factorials, log_divisors = _tabulate_log_factorials(int(n.max()).bit_length())
        log_odds = self.log_p - self.log_q
        scaled_total = self.total / self.sigma
        scaled_clgd = self.clgd / self.sigma
        result = log_factorials[n] + n * self.log_q + np.log(stride)
        boundaries = np.flatnonzero(np.diff(np.cumsum(count) // _SUMMATION_TERMS_PER_BATCH)) + 1
        for start, stop in pairwise([0, *boundaries, len(count)]):
            batch = slice(start, stop)
            sizes = count[batch]
            offsets = np.cumsum(sizes, dtype=np.intp) - sizes
            index = stride[batch].repeat(sizes)
            index *= np.arange(len(index))
            index += (first[batch] - offsets * stride[batch]).repeat(sizes)
            d = index.astype(float)
            terms = d * log_odds[batch].repeat(sizes)
            terms -= log_factorials.take(n[batch].repeat(sizes) - index)
            residual = scaled_total[batch].repeat(sizes) - d * scaled_clgd[batch].repeat(sizes)
            if self.function == "pdf":
                terms -= log_divisors.take(index) + 0.5 * residual * residual / d
            else:
                sign = 1 if self.function == "cdf" else -1
                terms += log_ndtr(sign * residual / np.sqrt(d)) - log_factorials.take(index)
            maximum = np.maximum.reduceat(terms, offsets)
            terms -= maximum.repeat(sizes)
            np.exp(np.maximum(terms, -700, out=terms), out=terms)
            result[batch] += maximum + np.log(np.add.reduceat(terms, offsets))
        return result


def approximate_log_pdf(pools: CompoundLossDistribution, initial_mode: FloatArray) -> FloatArray:
    """Compute the log-pdf to three digits, where log_p, log_q and clgd have a row for each z.

    Between rows, a term changes by a constant times exp(tilt × D). So the terms are computed once,
    in a window around the middle row's mode, and each row's sum is a polynomial in exp(tilt).
    A row whose mode is outside that window is summed by `CompoundLossDistribution`.
    """
    n = pools.n
    total = pools.total / pools.sigma
    mean = pools.clgd / pools.sigma
    tilts = pools.log_p - pools.log_q - mean**2 / 2
    middle_tilt = tilts[len(tilts) // 2]
    d = initial_mode
    for _ in range(3):  # Newton's method in ln D
        squared_mean = (total / d) ** 2
        survivors = n - d + 0.5
        curvature = squared_mean + d / (d + 0.5) + d / survivors
        step = (middle_tilt + squared_mean / 2 - np.log((d + 0.5) / survivors)) / curvature
        d = np.clip(d * np.exp(np.clip(step, -1, 1)), 1, n)
    stride = np.maximum(np.round(np.sqrt(d / curvature)), 1)
    first = np.maximum(np.round(d) - stride * (_SHARED_WINDOW_TERM_COUNT // 2), 1)

    log_factorials, log_divisors = _tabulate_log_factorials(int(n.max(initial=1)).bit_length())
    firms = n.astype(np.intp)
    half_square = total**2 / 2
    terms = np.empty((_SHARED_WINDOW_TERM_COUNT, len(n)))
    for position, row in enumerate(terms):
        d = first + position * stride
        index = d.astype(np.intp)
        row[:] = middle_tilt * d - half_square / d - log_divisors.take(index, mode="clip")
        row -= log_factorials.take(firms - index, mode="clip")
        row[d > n] = -np.inf
    maximum = terms.max(axis=0)
    terms -= maximum
    np.exp(np.maximum(terms, -500, out=terms), out=terms)

    log_ratio = np.clip(
        (tilts - middle_tilt) * stride, -_MAX_ADJACENT_TERM_LOG_RATIO, _MAX_ADJACENT_TERM_LOG_RATIO
    )
    ratio = np.exp(log_ratio)
    polynomial = np.zeros(tilts.shape)
    for row in terms[::-1]:  # Horner's rule
        polynomial *= ratio
        polynomial += row
    result = np.log(polynomial) + (tilts - middle_tilt) * first + n * pools.log_q + total * mean
    result += maximum + log_factorials[firms] + np.log(stride / pools.sigma) - LOG_SQRT_2PI

    # The first term need not be small if the window starts at D = 1 and skips nothing.
    edge_terms = np.where((first > 1) | (stride > 1), terms[0], 0)
    edge_terms = edge_terms + terms[-1] * np.exp((_SHARED_WINDOW_TERM_COUNT - 1) * log_ratio)
    is_inaccurate = (
        (edge_terms > _MAX_BOUNDARY_TERM_FRACTION * polynomial)
        | (np.abs(log_ratio) == _MAX_ADJACENT_TERM_LOG_RATIO)
        | ((d > n) & (stride > 1))
    )
    if is_inaccurate.any():
        arrays = np.broadcast_arrays(
            pools.total, n, pools.log_p, pools.log_q, pools.clgd, pools.sigma
        )
        remaining = CompoundLossDistribution("pdf", *(array[is_inaccurate] for array in arrays))
        result[is_inaccurate] = remaining.compute_log_sum()
    return result


@cache
def _tabulate_log_factorials(bit_count: int) -> tuple[FloatArray, FloatArray]:
    """Tabulate ln d!, and ln(d! √d), which divides a term of the pdf, for d < 2**bit_count."""
    d = np.arange(2**bit_count)
    log_factorials = gammaln(d + 1.0)
    return log_factorials, log_factorials + xlogy(0.5, np.maximum(d, 1))
