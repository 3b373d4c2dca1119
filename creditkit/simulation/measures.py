"""Risk measures of a sample of losses, each with its Monte Carlo standard error."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from .._numerics.diagnostics import AnnotatedFloat, warn_at_external_caller
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_confidence_level,
    validate_scalar,
)
from ..exceptions import Diagnostic, FewScenariosWarning

if TYPE_CHECKING:
    import pandas

MIN_TAIL_COUNT = 30
_TIE_TOLERANCE = 1e-11  # losses this close are one loss, summed in different orders
Influence = Callable[[FloatArray], FloatArray]  # of a scenario on a measure, given its loss


class Estimate(AnnotatedFloat):
    """A simulated figure. It is a float, and its `error` is one standard error.

    Parameters
    ----------
    value : float
        The figure.
    error : float, default 0
        Its standard error.

    Examples
    --------
    >>> Estimate(1234.567, 12.3)
    1,235 ± 12
    """

    error: float
    notes: tuple[str, ...] = ()

    def __new__(cls, value: float, error: float = 0.0) -> Self:
        estimate = super().__new__(cls, value)
        estimate.error = float(error)
        return estimate

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Compute a normal confidence interval.

        Parameters
        ----------
        confidence : float, default 0.95
            The probability that the interval covers the true value.

        Returns
        -------
        tuple of float
            The lower and the upper bound.
        """
        half_width = (
            float(ndtri((1 + validate_confidence_level(confidence, "confidence")) / 2)) * self.error
        )
        return self - half_width, self + half_width

    def _format_value(self) -> str:
        if not 1e-12 * abs(self) < self.error < math.inf:
            return f"{self:,.12g} ± {self.error if self.error == math.inf else 0}"
        digits = max(1 - math.floor(math.log10(self.error)), 0)
        return f"{self:,.{digits}f} ± {self.error:,.{digits}f}"


class TailEstimates(NamedTuple):
    """The measures at one level, and the effective number of scenarios that they rest on."""

    var: Estimate
    ul: Estimate
    es: Estimate
    scenario_count: float


class LossSample:
    """Losses in independent scenarios.

    To first order, each measure is the weighted mean of an influence function of the loss. Its
    error is the standard error of that mean.

    Parameters
    ----------
    losses : array_like
        The loss in each scenario.
    weights : array_like, optional
        The scenarios' importance weights, in any scale. By default they are equal.

    Examples
    --------
    >>> sample = LossSample(np.arange(1.0, 1001))
    >>> sample.value_at_risk(0.9), sample.expected_shortfall(0.9)
    (900.0 ± 9.8, 950.5 ± 5.6)
    """

    def __init__(self, losses: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.losses = make_read_only(validate_array("losses", losses, ends="()"))
        if self.losses.ndim != 1 or not self.losses.size:
            raise ValueError(f"losses has shape {self.losses.shape}, not one value per scenario")
        self._tail_cache: dict[float, TailEstimates] = {}
        self._is_weighted = weights is not None
        if weights is None:
            self.weights = np.broadcast_to(1 / len(self.losses), self.losses.shape)
            return
        weights = validate_array("weights", weights, 0, ends="[)")
        if weights.shape != self.losses.shape or not weights.any():
            raise ValueError("weights must have one value per scenario, and not all of them 0")
        self.weights = make_read_only(weights / weights.sum())

    def expected_loss(self) -> Estimate:
        """Estimate EL, the mean loss.

        Returns
        -------
        Estimate
        """
        return self._refine_estimate(lambda sample: sample._mean_estimate, 0.999, 0.05)

    def std(self) -> Estimate:
        """Estimate the standard deviation of the loss.

        Returns
        -------
        Estimate
        """
        return self._refine_estimate(LossSample._estimate_std, 0.999, 0.05)

    def exceedance(self, loss: float) -> Estimate:
        """Estimate the probability of a loss above a given amount.

        Parameters
        ----------
        loss : float
            The amount.

        Returns
        -------
        Estimate
        """
        loss = validate_scalar("loss", loss)
        return self._refine_estimate(
            lambda sample: sample._estimate_exceedance_probability(loss), 0.99999, 0.2
        )

    def value_at_risk(self, level: float = 0.999) -> Estimate:
        """Estimate VaR, the smallest loss that is not exceeded with probability `level`.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.

        Returns
        -------
        Estimate
        """
        var = self._select_tail_sample(level)._estimate_tail_risk_measures(level).var
        self._validate_risk_measure("VaR", var, level)
        return var

    def unexpected_loss(self, level: float = 0.999) -> Estimate:
        """Estimate UL = VaR − EL.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.

        Returns
        -------
        Estimate
        """
        var = self.value_at_risk(level)
        el = self.expected_loss()
        sample = self._select_tail_sample(level)
        if el is sample._mean_estimate:
            return sample._estimate_tail_risk_measures(level).ul
        return Estimate(var - el, math.hypot(var.error, el.error))

    def expected_shortfall(self, level: float = 0.999) -> Estimate:
        """Estimate ES, the mean of the worst 1 − `level` of outcomes.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.

        Returns
        -------
        Estimate

        Notes
        -----
        ES = VaR + E[(L − VaR)⁺] / (1 − level), also where losses tie at VaR. Acerbi and Tasche
        (2002).
        """
        es = self._select_tail_sample(level)._estimate_tail_risk_measures(level).es
        self._validate_risk_measure("ES", es, level)
        return es

    def summary(self, level: float = 0.999) -> pandas.DataFrame:
        """Tabulate the risk measures.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.

        Returns
        -------
        DataFrame
            The rows EL, SD, VaR, UL and ES, and the columns `estimate` and `error`.
        """
        import pandas

        measures = {
            "EL": self.expected_loss(),
            "SD": self.std(),
            "VaR": self.value_at_risk(level),
            "UL": self.unexpected_loss(level),
            "ES": self.expected_shortfall(level),
        }
        rows = [(float(measure), measure.error) for measure in measures.values()]
        table = pandas.DataFrame(rows, list(measures), ["estimate", "error"])
        return table.rename_axis(columns=f"at {100 * level:.10g}%")

    # `Simulation` overrides the next four methods, since it knows the portfolio and can resample.

    def _select_tail_sample(self, level: float) -> Self:
        """Return the sample to use for the tail beyond `level`."""
        count = self._estimate_tail_risk_measures(level).scenario_count
        if count < MIN_TAIL_COUNT:
            message = (
                f"only {count:.0f} of these {len(self.losses):,} stored scenarios are in the tail "
                f"beyond level={level:.12g}; simulate again for a reliable VaR and ES"
            )
            warn_at_external_caller(
                Diagnostic(message, "few_tail_scenarios", level=level), FewScenariosWarning
            )
        return self

    def _refine_estimate(
        self, estimator: Callable[[LossSample], Estimate], level: float, tolerance: float
    ) -> Estimate:
        """Apply `estimator`, to a sample for `level` if its relative error exceeds `tolerance`."""
        return estimator(self)

    def _validate_risk_measure(self, name: str, value: float, level: float) -> None:
        """Raise if the value is impossible for the portfolio."""

    def _add_rare_event_variance(self, error: float, influence: Influence) -> float:
        """Add to a standard error the variance of rare events that were not drawn."""
        return error

    @cached_property
    def _mean_estimate(self) -> Estimate:
        mean = np.average(self.losses, weights=self.weights if self._is_weighted else None)
        return Estimate(mean, self._compute_influence_standard_error(lambda loss: loss))

    def _estimate_std(self) -> Estimate:
        mean = self._mean_estimate
        std = math.sqrt(_compute_dot_product((self.losses - mean) ** 2, self.weights))
        unit = std or 1.0  # or the squared error could overflow
        error = self._compute_influence_standard_error(lambda loss: (loss - mean) ** 2 / unit)
        return Estimate(std, error / 2 if std else math.sqrt(error))

    def _estimate_exceedance_probability(self, loss: float) -> Estimate:
        exceeds = (self._compare_losses_to_threshold(loss) > 0).astype(float)
        error = _compute_standard_error(exceeds, self.weights)
        if exceeds.sum() < MIN_TAIL_COUNT:  # allow for two more of the worst scenarios
            error = math.hypot(error, math.sqrt(2) * self._sorted_weights[:MIN_TAIL_COUNT].mean())
        return Estimate(_compute_dot_product(exceeds, self.weights), error)

    def _estimate_tail_risk_measures(self, level: float) -> TailEstimates:
        """Estimate VaR, UL and ES from this sample alone."""
        level = validate_confidence_level(level)
        if level in self._tail_cache:
            return self._tail_cache[level]
        losses = self._sorted_losses
        weights = self._sorted_weights
        rank = self._find_quantile_index(1 - level)
        var = losses[rank]
        es_influence = build_es_influence(var, level)
        es = var + _compute_dot_product(es_influence(losses[:rank]), weights[:rank])
        count = max(
            _compute_effective_sample_size(weights[losses >= var]),
            _compute_effective_sample_size(weights[losses > var]),
        )

        window, margin = self._find_var_confidence_interval(level)
        width = window[0] - window[-1]
        # Where losses are discrete, VaR may be a whole step off. ± 1.96 errors must cover that.
        max_deviation = -np.diff(window).min(initial=0)
        if _is_var_interval_asymmetric(window, var):
            max_deviation = max(window[0] - var, var - window[-1])
        min_error = max_deviation / 1.95 if count > 2 else math.inf
        ul_influence = -losses
        if margin:
            ul_influence[: rank + 1] += width / (2 * margin)  # the slope of VaR in probability
        ul_error = _compute_standard_error(ul_influence, weights)
        ul_error = self._add_rare_event_variance(ul_error, lambda loss: loss)
        el = self._mean_estimate
        self._tail_cache[level] = TailEstimates(
            var=Estimate(var, max(width / 4, min_error)),
            ul=Estimate(var - el, max(ul_error, min_error + el.error / 2)),
            es=Estimate(
                es, self._compute_influence_standard_error(es_influence) if count > 2 else math.inf
            ),
            scenario_count=round(count, 6),
        )
        return self._tail_cache[level]

    def _find_var_confidence_interval(self, level: float) -> tuple[FloatArray, float]:
        """Return the losses that VaR could be, in descending order, and the margin in probability.

        The margin is two standard errors of the tail probability, as in Woodruff (1952).
        """
        in_tail = np.arange(len(self.losses)) <= self._find_quantile_index(1 - level)
        margin = 2 * _compute_standard_error(in_tail.astype(float), self._sorted_weights)
        start = self._find_quantile_index(1 - level - margin)
        return self._sorted_losses[
            start : self._find_quantile_index(1 - level + margin) + 1
        ], margin

    def _select_scenarios_near_var(self, level: float) -> NDArray[np.bool_]:
        """Return masks, as columns, of the scenarios near VaR, and of each side if they differ."""
        var = self._estimate_tail_risk_measures(level).var
        window = self._find_var_confidence_interval(level)[0]
        is_near = (self._compare_losses_to_threshold(window[0]) <= 0) & (
            self._compare_losses_to_threshold(window[-1]) >= 0
        )
        masks = [is_near]
        if _is_var_interval_asymmetric(window, var):
            sides = (is_near & (self._compare_losses_to_threshold(var) == sign) for sign in (-1, 1))
            masks += [side for side in sides if side.sum() >= 3]
        return np.column_stack(masks)

    def _compute_tail_weights(self, level: float) -> FloatArray:
        """Return each scenario's weight in ES. Those that tie at VaR share the remainder."""
        side = self._compare_losses_to_threshold(self._estimate_tail_risk_measures(level).var)
        above = self.weights * (side > 0)
        tied = self.weights * (side == 0)
        return (above + tied * (max(1 - level - above.sum(), 0) / tied.sum())) / (1 - level)

    def _compute_influence_standard_error(self, influence: Influence) -> float:
        """Return the standard error of the measure with this influence function."""
        error = _compute_standard_error(influence(self.losses), self.weights)
        return self._add_rare_event_variance(error, influence)

    def _compare_losses_to_threshold(self, loss: float) -> FloatArray:
        """Return the sign of each scenario's loss minus `loss`, with 0 for a tie."""
        difference = self.losses - loss
        return np.sign(difference) * (np.abs(difference) > _TIE_TOLERANCE * np.abs(self.losses))

    def _find_quantile_index(self, probability: float) -> int:
        """Return the sorted index of the smallest loss exceeded with at most this probability."""
        # The margin is for rounding: 1 − 0.9 is slightly below 0.1.
        rank = np.searchsorted(self._cumulative_weights, probability * (1 + 1e-9), "right")
        return min(int(rank), len(self.losses) - 1)

    @cached_property
    def _loss_sort_indices(self) -> NDArray[np.intp]:
        return np.argsort(-self.losses, kind="stable")  # or ties would depend on the processor

    @cached_property
    def _sorted_losses(self) -> FloatArray:
        return self.losses[self._loss_sort_indices]

    @cached_property
    def _sorted_weights(self) -> FloatArray:
        return self.weights[self._loss_sort_indices] if self._is_weighted else self.weights

    @cached_property
    def _cumulative_weights(self) -> FloatArray:
        if self._is_weighted:
            return self._sorted_weights.cumsum()
        return np.arange(1, len(self.losses) + 1) / len(self.losses)


def build_es_influence(var: float, level: float) -> Influence:
    """Return the influence function of ES, (loss − VaR)⁺ / (1 − level)."""
    return lambda loss: np.maximum(loss - var, 0) / (1 - level)


def _is_var_interval_asymmetric(window: FloatArray, var: float) -> bool:
    """Test whether VaR is too far from the middle of its window for continuous losses."""
    width = window[0] - window[-1]
    return bool(abs(window[0] + window[-1] - 2 * var) > 2 * width / math.sqrt(len(window)))


def make_read_only(array: FloatArray) -> FloatArray:
    """Return a read-only view, since sorting losses in place would detach them from weights."""
    view = array.view()
    view.flags.writeable = False
    return view


def _compute_dot_product(values: FloatArray, weights: FloatArray) -> float:
    """Return the dot product. The rounding of `@` depends on the number of BLAS threads."""
    return float((values * weights).sum())


def _compute_effective_sample_size(weights: FloatArray) -> float:
    """Return the effective sample size of these weights."""
    return float(weights.sum() ** 2 / (_compute_dot_product(weights, weights) or 1))


def _compute_standard_error(values: FloatArray, weights: FloatArray) -> float:
    """Return the standard error of the weighted mean of `values`."""
    count = len(values)
    terms = (values - _compute_dot_product(values, weights)) * weights
    return (
        math.sqrt(_compute_dot_product(terms, terms) * count / (count - 1))
        if count > 1
        else math.inf
    )
