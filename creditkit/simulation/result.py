"""The result of `simulate`: the losses, their measures, each loan's contribution, and a plot."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.diagnostics import attach_notes, format_money, format_with_notes
from .._numerics.validation import FloatArray, validate_confidence_level
from ..exceptions import Diagnostic
from ..portfolio.borrowers import Codes, encode_labels, find_column, get_labels
from ..portfolio.model_methods import validate_loss_bound
from ._contributions import RiskContributions
from ._histogram import plot_histogram
from ._rare_event_variance import RareEventVarianceEstimator
from ._run import SimulationRun, require_sufficient_memory
from .measures import (
    MIN_TAIL_COUNT,
    Estimate,
    Influence,
    LossSample,
    build_es_influence,
    make_read_only,
)

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MAX_RELATIVE_ERROR = 0.05  # of ES − EL
_MIN_SAMPLED_DEFAULT_COUNT = 100  # of the large borrowers that make up over 1% of ES
_RESAMPLING_SCENARIO_COUNTS = 10_000, 100_000, 1_000_000


class Simulation(LossSample):
    """A simulated loss distribution. Losses and their measures are amounts of money.

    If too few scenarios determine a measure, it comes from a second run with importance sampling
    and the same seed. That run is made on first use, and does not change `losses` or `weights`.

    `simulate` returns one. The constructor restores one from stored arrays; it then has every
    measure and the plot, but no contributions.

    Parameters
    ----------
    losses, weights : array_like
        The loss and the weight of each scenario. The attribute `weights` sums to 1. The weights
        are equal unless `tail=` was given, and then any statistic of your own must use them.
    z : array_like
        The systematic factor by scenario. With sectors, it is the exposure-weighted mean of their
        factors, scaled to variance 1.
    exposure : float
        The portfolio's total exposure.
    loans, borrowers : int
        The portfolio's counts, with each member of a pool counted.
    model : object, optional
        The LGD model.
    seed : int, optional
        The seed that repeats the run, even if none was given.
    notes : tuple of str
        The limits of the model on this portfolio.
    sector_z : DataFrame, optional
        Each sector's factor, with a row for each scenario.
    """

    sector_z: pandas.DataFrame | None = None
    _run: SimulationRun | None = None

    def __init__(
        self,
        losses: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        z: ArrayLike,
        exposure: float,
        loans: int = 0,
        borrowers: int = 0,
        model: object = None,
        seed: int | None = None,
        notes: tuple[str, ...] = (),
        sector_z: pandas.DataFrame | None = None,
    ) -> None:
        super().__init__(losses, weights)
        self._z = make_read_only(np.asarray(z))
        self.exposure = float(exposure)
        self.loans = loans
        self.borrowers = borrowers
        self.model = model
        self.seed = seed
        self.notes = notes
        self.sector_z = sector_z
        self._resamples: dict[tuple[float, int], Self] = {}

    @classmethod
    def _from_simulation_run(cls, run: SimulationRun, model: object) -> Self:
        """Execute a run and wrap its output."""
        losses, weights = run.compute_losses()
        if not np.abs(losses).max() < 1e150:  # beyond this their squares overflow
            raise ValueError(
                f"{model!r:.80} gave losses that are not numbers or are beyond 1e150; "
                "check its parameters and the exposures"
            )
        thresholds = run.thresholds
        sectors = thresholds.sectors
        factors = make_read_only(run.scenarios.z)
        z = factors[0]
        sector_z = None
        if sectors.names is not None:
            import pandas

            sector_z = pandas.DataFrame(factors.T, columns=list(sectors.names), copy=False)
            shares = np.bincount(thresholds.sector, thresholds.exposure, len(factors))
            shares = shares / (shares.sum() or 1)
            std = math.sqrt(max(float(shares @ sectors.correlations @ shares), 1e-12))
            z = np.einsum("i,is->s", shares / std, factors)
        result = cls(
            losses,
            weights,
            z=z,
            exposure=np.sum(run.book.exposure),
            loans=len(thresholds.rows),
            borrowers=len(thresholds.by_borrower.offsets) - 1,
            model=model,
            seed=run.seed,
            notes=(*run.book.notes, *sectors.notes, *_describe_existing_defaults(run)),
            sector_z=sector_z,
        )
        result._run = run
        return result

    @property
    def z(self) -> FloatArray:
        """The systematic factor by scenario."""
        return self._z

    def __repr__(self) -> str:
        counts = f"loans={self.loans:,}, "
        if self.borrowers < self.loans:
            counts += f"borrowers={self.borrowers:,}, "
        if self.sector_z is not None:
            counts += f"sectors={self.sector_z.shape[1]:,}, "
        return format_with_notes(
            f"Simulation({counts}scenarios={len(self.losses):,}, model={self.model!r}, "
            f"expected_loss={self.expected_loss()!r} in money)",
            self.notes,
        )

    def new_defaults(self) -> Self:
        """Exclude the loans that were already in default.

        Returns
        -------
        Simulation
            The same scenarios, without those loans' losses and exposure.

        Examples
        --------
        >>> from creditkit import simulate
        >>> portfolio = {"pd": 0.02, "elgd": 0.5, "ead": [100, 600], "defaulted": [False, True]}
        >>> result = simulate(portfolio, seed=0)
        >>> print(f"{result.expected_loss():.0f} {result.new_defaults().expected_loss():.0f}")
        301 1
        """
        run = self._require_simulation_run("new_defaults")
        is_performing = ~run.loans.defaulted
        if is_performing.all():
            return self
        book = replace(run.book, exposure=run.book.exposure * is_performing)
        row_scale = np.where(is_performing, 1.0 if run.row_scale is None else run.row_scale, 0.0)
        return self._from_simulation_run(replace(run, book=book, row_scale=row_scale), self.model)

    def summary(self, level: float = 0.999) -> pandas.DataFrame:
        """Tabulate the risk measures.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.

        Returns
        -------
        DataFrame
            For EL, SD, VaR, UL and ES: the `estimate`, its `error`, and its `share` of exposure.
        """
        table = super().summary(level)
        table["share"] = table["estimate"] / (self.exposure or 1)
        return self._annotate_table(table, f"at {100 * level:.10g}%")

    def contributions(self, level: float = 0.999) -> pandas.Series:
        """Compute each row's mean loss in the scenarios that make up ES.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.

        Returns
        -------
        Series
            Amounts that sum to ES, with the portfolio's index.
        """
        import pandas

        group, index = self._group_rows(None)
        estimates = self._compute_risk_contributions(level, group).estimates
        return attach_notes(
            pandas.Series(estimates, index, name="contribution"), self.notes, "money"
        )

    def contribution_table(self, level: float = 0.999, by: Hashable = None) -> pandas.DataFrame:
        """Tabulate the contributions to ES, with their errors.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.
        by : str, optional
            A column of the portfolio to group by. The largest group comes first.

        Returns
        -------
        DataFrame
            For each row or group: the `estimate`, its `error`, and its `share` of ES.

        Examples
        --------
        >>> from creditkit import simulate
        >>> loans = {"pd": 0.01, "elgd": 0.5, "ead": 10, "sector": ["Oil"] * 70 + ["Toys"] * 30}
        >>> result = simulate(loans, seed=0, tail=0.999, sectors=0.5)
        >>> print(result.contribution_table(by="sector")["share"].round(1).to_dict())
        {'Oil': 0.8, 'Toys': 0.2}
        """
        import pandas

        group, index = self._group_rows(by)
        contributions = self._compute_risk_contributions(level, group)
        table = pandas.DataFrame({"estimate": contributions.estimates}, index)
        table["error"] = contributions.compute_standard_errors(1 - level)
        table["share"] = table["estimate"] / (table["estimate"].sum() or 1)
        if by is not None:
            table = table.sort_values("estimate", ascending=False, kind="stable")
        return self._annotate_table(table, f"ES at {100 * level:.10g}%")

    def plot(self, level: float = 0.999, ax: Axes | None = None) -> Axes:
        """Plot the loss distribution, with EL, VaR and ES marked.

        Parameters
        ----------
        level : float, default 0.999
            The confidence level, as a fraction.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
        """
        shares = self.summary(level)["share"]
        sample = self._select_tail_sample(level)
        unit = self.exposure or 1
        # Show 90% of the tail, which in a concentrated portfolio extends far beyond ES.
        max_rate = sample._sorted_losses[sample._find_quantile_index((1 - level) / 10)] / unit
        return plot_histogram(sample.losses / unit, sample.weights, shares, level, max_rate, ax)

    def _select_tail_sample(self, level: float) -> Self:
        """Return this sample if it determines the tail, and else one with importance sampling."""
        level = validate_confidence_level(level)
        if (run := self._run) is None:
            return super()._select_tail_sample(level)
        sample = self
        is_other_tail = run.tail != level
        if self._is_tail_estimate_imprecise(level) or (
            is_other_tail and self._is_undersampled(level)
        ):
            min_count = min(run.scenario_count, _RESAMPLING_SCENARIO_COUNTS[-1])
            for count in sorted({max(count, min_count) for count in _RESAMPLING_SCENARIO_COUNTS}):
                if is_other_tail or count > run.scenario_count:
                    sample = self._rerun_with_importance_sampling(level, count)
                    if not sample._is_tail_estimate_imprecise(level):
                        break
        tail_count = sample._estimate_tail_risk_measures(level).scenario_count
        if tail_count < MIN_TAIL_COUNT:
            raise ValueError(
                f"only {tail_count:.0f} of {len(sample.losses):,} scenarios are in the tail beyond "
                f"level={level:.12g}, even with importance sampling; lower the level, or simulate "
                f"with tail={level:.12g} and scenarios={10 * len(sample.losses)} or more"
            )
        return sample

    def _is_tail_estimate_imprecise(self, level: float) -> bool:
        """Test whether the tail has few scenarios, or ES has a large error."""
        tail = self._estimate_tail_risk_measures(level)
        max_error = _MAX_RELATIVE_ERROR * (tail.es - self._mean_estimate) + 1e-9 * abs(tail.es)
        return tail.scenario_count < MIN_TAIL_COUNT or tail.es.error > max_error

    def _is_undersampled(self, level: float) -> bool:
        """Test whether the tail, or a large borrower's default, is too rare for this many draws."""
        if not self._is_weighted and round(len(self.losses) * (1 - level), 6) < MIN_TAIL_COUNT:
            return True
        tail = self._estimate_tail_risk_measures(level)
        influence = build_es_influence(tail.var, level)
        part = self._rare_event_variance_estimator.sum_undersampled_contributions(
            influence, _MIN_SAMPLED_DEFAULT_COUNT
        )
        return part > abs(tail.es) / 100

    def _refine_estimate(
        self, estimator: Callable[[LossSample], Estimate], level: float, tolerance: float
    ) -> Estimate:
        estimate = estimator(self)
        # In a short run, a large error is expected and does not indicate a rare event.
        can_improve = (
            self._run
            and not self._is_weighted
            and len(self.losses) >= _RESAMPLING_SCENARIO_COUNTS[0]
        )
        if can_improve and estimate.error > tolerance * abs(estimate):
            refined = estimator(
                self._rerun_with_importance_sampling(
                    level, min(len(self.losses), _RESAMPLING_SCENARIO_COUNTS[-1])
                )
            )
            if refined.error < estimate.error:
                return refined
        return estimate

    def _rerun_with_importance_sampling(self, level: float, count: int) -> Self:
        """Return a cached run of `count` scenarios with importance sampling for `level`."""
        if (level, count) not in self._resamples:
            run = self._require_simulation_run("importance sampling")
            require_sufficient_memory(
                run.book, self.loans, run.thresholds.sectors, count, run.threads
            )
            run = replace(run, scenario_count=count, tail=max(level, 0.5))
            self._resamples[level, count] = self._from_simulation_run(run, self.model)
        return self._resamples[level, count]

    def _validate_risk_measure(self, name: str, value: float, level: float) -> None:
        if self._run is not None:
            exposure = np.abs(self._run.book.exposure).sum()
            validate_loss_bound(self.model, f"{name} at level={level:.12g}", value, exposure)

    def _add_rare_event_variance(self, error: float, influence: Influence) -> float:
        if self._run is None:
            return error
        return math.sqrt(
            error**2 + self._rare_event_variance_estimator.compute_variance(influence, error**2)
        )

    @cached_property
    def _rare_event_variance_estimator(self) -> RareEventVarianceEstimator:
        return RareEventVarianceEstimator(
            self._require_simulation_run("this error"),
            self.losses,
            self.weights,
            self._loss_sort_indices,
        )

    def _require_simulation_run(self, purpose: str) -> SimulationRun:
        """Return the run, or raise if this result was restored from arrays."""
        if self._run is None:
            raise ValueError(
                f"computing {purpose} needs the portfolio and the model, but this result was "
                "restored from stored losses; call simulate again"
            )
        return self._run

    def _compute_risk_contributions(self, level: float, group: Codes) -> RiskContributions:
        """Replay the sample that ES comes from, and sum the tail losses by group."""
        self.expected_shortfall(level)  # rejects an impossible figure
        sample = self._select_tail_sample(level)
        return RiskContributions(
            sample._require_simulation_run("contributions"),
            group,
            sample._compute_tail_weights(level),
            sample.weights,
            sample._select_scenarios_near_var(level),
            max_loss=np.abs(sample.losses).max() or 1.0,
        )

    def _group_rows(self, by: Hashable) -> tuple[Codes, pandas.Index]:
        """Return each row's group under the column `by`, and the groups' labels."""
        import pandas

        loans = self._require_simulation_run("contributions").loans
        table = loans.table
        rows = np.arange(len(loans.pd))
        index = getattr(table, "index", None)
        if not isinstance(index, pandas.Index) or len(index) != len(rows):
            index = pandas.RangeIndex(len(rows))
        if by is None:
            return rows, index
        if (values := get_labels(table, by, len(rows))) is None:
            raise ValueError(
                f"by={by!r:.60} is not a column of the portfolio, which has "
                f"{', '.join(map(str, table)) or 'none':.200}"
            )
        group, distinct = encode_labels(values)
        labels = list(distinct)
        blank_rows = rows[group < 0]
        if find_column(table, by) == find_column(table, "borrower"):
            group[blank_rows] = len(labels) + np.arange(len(blank_rows))
            labels += [f"(loan {label})" for label in index[blank_rows]]
        elif len(blank_rows):
            group[blank_rows] = len(labels)
            labels.append("(blank)")
        return group, pandas.Index(labels, name=by, tupleize_cols=False)

    def _annotate_table(self, table: pandas.DataFrame, title: str) -> pandas.DataFrame:
        """Attach the notes, and put the unit and `title` in the table's corner."""
        table = attach_notes(table, self.notes, "money")
        table.columns.name = f"money, {title}"
        return table


def _describe_existing_defaults(run: SimulationRun) -> tuple[Diagnostic, ...]:
    """Return a note that separates the loss on loans in default from that on new defaults."""
    loans = run.loans
    in_default = loans.defaulted & (np.asarray(run.book.exposure) != 0)
    if not (count := int(in_default.sum())):
        return ()
    subject = f"{count:,} loans" if count > 1 else "1 loan"
    message = (
        f"{subject} (exposure {format_money(run.book.exposure @ in_default)}) "
        f"{'are' if count > 1 else 'is'} already in default, and that loss is in EL, VaR and ES"
    )
    if (loans.elgd != 1).any():  # a portfolio of credit lines may have no ELGDs
        size: FloatArray = loans.elgd * loans.ead
        message += (
            f": {format_money(size @ in_default)} at ELGD, beside an EL of "
            f"{format_money(size @ (loans.pd * ~in_default))} from new defaults"
        )
    return (Diagnostic(f"{message}. new_defaults() leaves it out.", "in_default", count=count),)
