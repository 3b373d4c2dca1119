"""One run of the engine. It can be replayed, so the losses of single loans need not be stored."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from .._numerics.memory import check_available_memory
from .._numerics.parallel import run_tasks
from .._numerics.random_draws import RandomStream, fill_exponential_variates
from .._numerics.validation import FloatArray
from ..portfolio.loans import Loans
from ._loss_kernels import ConditionalLossParameters
from ._scenarios import BorrowerGroup, ScenarioSet, SimulationTask, draw_scenarios
from ._sectors import SectorCorrelations
from ._thresholds import BATCH_SIZE, DefaultThresholds
from .default_sampling import (
    HAZARDS,
    add_at,
    find_crossed_thresholds,
    find_defaults,
    gather,
    list_children,
)
from .importance_sampling import MAX_LOG_RATIO, MIN_CPD
from .loss_model import Book, Defaults, IndexArray

BooleanMask = NDArray[np.bool_]
_EMPTY_FLOAT_ARRAY = np.empty(0)
# Peak use, with importance sampling and every measure computed.
_BYTES_PER_SCENARIO = 140
_BYTES_PER_FACTOR = 12
_BYTES_PER_LOAN = 700
# The address space that numba and pandas map on loading, and each thread for its stack and heap.
_LIBRARY_MEMORY_OVERHEAD_BYTES = 200e6
_BYTES_PER_THREAD = 80e6


class DefaultEventBatch(NamedTuple):
    """Defaults of borrowers, thresholds or rows, with their index into z and exponential draw."""

    unit: IndexArray
    scenario: IndexArray
    exponential: FloatArray

    def subset(self, index: slice | BooleanMask) -> DefaultEventBatch:
        """Return the defaults at `index`."""
        return DefaultEventBatch(self.unit[index], self.scenario[index], self.exponential[index])

    def select(self, unit: IndexArray, source: IndexArray) -> DefaultEventBatch:
        """Return defaults of `unit` with the scenarios and draws at the indices `source`."""
        return DefaultEventBatch(
            unit, gather(self.scenario, source), gather(self.exponential, source)
        )


@dataclass(frozen=True)
class SimulationRun:
    """The inputs of a simulation, and the steps from borrowers to thresholds to losses.

    `row_scale` multiplies each row's loss. It divides a pool among its members, and is zero for
    the rows that are excluded.
    """

    book: Book
    loans: Loans
    thresholds: DefaultThresholds
    row_scale: FloatArray | None
    scenario_count: int
    seed: int
    tail: float | None
    threads: int

    @cached_property
    def scenarios(self) -> ScenarioSet:
        """The factors and the tasks."""
        return draw_scenarios(
            self.thresholds,
            self.scenario_count,
            self.seed,
            self.tail,
            self.book.factors,
            self.threads,
        )

    def compute_losses(self) -> tuple[FloatArray, FloatArray | None]:
        """Return the portfolio's loss by scenario, and the weights unless they are equal."""
        # After freeing a block this large, glibc stops returning each batch's arrays to the
        # system, which costs as much as the simulation.
        np.empty(2**20)
        forced = self.scenarios.forced
        proposal_count = len(forced.hazards) if forced else 0
        sums = np.zeros((1 + proposal_count, self.scenario_count))

        def accumulate_task_totals(result: tuple[SimulationTask, FloatArray]) -> None:
            task, task_sums = result
            for row, task_row in zip(sums, task_sums, strict=False):
                add_at(row, task.scenarios, task_row)

        simulate_task = partial(self._simulate_task, self._build_loss_kernel_coefficients())
        run_tasks(simulate_task, accumulate_task_totals, self.scenarios.tasks, self.threads)
        weights = self.scenarios.weights
        if forced is None or weights is None:
            return sums[0], weights
        return sums[0].copy(), weights / forced.compute_likelihood_ratio(sums[1:])

    def replay(
        self,
        selected: BooleanMask,
        visit: Callable[[SimulationTask, Iterator[DefaultEventBatch]], None],
    ) -> None:
        """Call `visit(task, batches)` from several threads, with the defaults of thresholds.

        The batches hold every default in the `selected` scenarios, and some in others.
        """
        # A model that draws random numbers must see every default again to repeat its draws.
        is_random = callable(self.book.loss) and not isinstance(
            self.book.loss, ConditionalLossParameters
        )

        def replay_task(task: SimulationTask, stop: Event) -> None:
            mask = None if is_random or task.group.is_forced else selected[task.scenarios]
            z = self._get_sector_factor_values(task)
            visit(task, self._sample_threshold_crossings(task, z, stop, mask, _EMPTY_FLOAT_ARRAY))

        tasks = [task for task in self.scenarios.tasks if selected.take(task.scenarios).any()]
        run_tasks(replay_task, lambda _: None, tasks, self.threads)

    def sample_losses_per_row(
        self, task: SimulationTask, batches: Iterable[DefaultEventBatch]
    ) -> Iterator[tuple[Defaults, FloatArray]]:
        """Convert a task's defaults of thresholds to defaults of rows, with their losses."""
        z = self._get_sector_factor_values(task)
        stream = RandomStream(task.loss_position)
        if self.scenarios.factors is None:
            factors = stream.draw_normals(self.book.factors, len(z))
        else:
            factors = self.scenarios.factors.take(task.scenarios, axis=1)
        for batch in batches:
            yield from self._evaluate_loss_model(batch, z, factors, stream)

    def draw_losses_given_default(self, threshold: IndexArray, z: FloatArray) -> FloatArray:
        """Draw the borrower's loss if each threshold defaults at the matching value of `z`."""
        stream = RandomStream(0)
        factors = stream.draw_normals(self.book.factors, len(z))
        exponential = _sample_truncated_exponentials(
            self.thresholds.compute_probit(threshold, z), -len(z)
        )
        borrower = self.thresholds.by_borrower.parent[threshold].astype(np.uint32)
        batch = DefaultEventBatch(borrower, np.arange(len(z), dtype=np.uint32), exponential)
        totals = np.zeros(len(z))
        for _, thresholds, _ in self._find_crossed_default_thresholds(batch, z):
            for defaults, losses in self._evaluate_loss_model(thresholds, z, factors, stream):
                add_at(totals, defaults.scenario, losses)
        return totals

    def get_loan_losses_given_default(self) -> FloatArray:
        """Return the loss on default for `thresholds.rows`: exact if fixed, else ELGD × EAD."""
        size = self.loans.elgd * self.loans.ead if callable(self.book.loss) else self.book.loss
        if self.row_scale is not None:
            size = size * self.row_scale
        return gather(np.asarray(size, float), self.thresholds.rows)

    def _build_loss_kernel_coefficients(self) -> dict[BorrowerGroup, FloatArray]:
        """Return the `terms` of each group whose losses the sampling kernel can accumulate."""
        thresholds = self.thresholds
        if not thresholds.by_borrower.is_one_to_one:
            return {}
        if not callable(self.book.loss):
            terms = thresholds.by_threshold.sum_values_by_parent(
                self.get_loan_losses_given_default()
            )[:, None]
        elif (
            isinstance(self.book.loss, ConditionalLossParameters)
            and thresholds.by_threshold.is_one_to_one
        ):
            terms = self.book.loss.terms.take(thresholds.rows, axis=0)
            if self.row_scale is not None:
                terms[:, -1] *= self.row_scale.take(thresholds.rows)
        else:
            return {}
        groups = {task.group for task in self.scenarios.tasks if not task.group.is_forced}
        zeros = np.zeros(terms.shape[1])
        return {group: np.append(terms.take(group.borrowers, axis=0), zeros) for group in groups}

    def _simulate_task(
        self, terms: dict[BorrowerGroup, FloatArray], task: SimulationTask, stop: Event
    ) -> tuple[SimulationTask, FloatArray]:
        """Return the task and its sums by scenario: the loss, and each proposal's log product."""
        z = self._get_sector_factor_values(task)
        forced = self.scenarios.forced
        proposal_count = len(forced.hazards) if forced and task.group.is_forced else 0
        sums = np.zeros((1 + proposal_count, len(z)))
        if task.group in terms:
            next(
                self._sample_borrower_defaults(task, z, stop, None, terms[task.group], sums[0]),
                None,
            )
        else:
            batches = self._sample_threshold_crossings(task, z, stop, None, sums[1:])
            for defaults, losses in self.sample_losses_per_row(task, batches):
                add_at(sums[0], defaults.scenario, losses)
        return task, sums

    def _sample_borrower_defaults(
        self,
        task: SimulationTask,
        z: FloatArray,
        stop: Event,
        selected: BooleanMask | None,
        terms: FloatArray = _EMPTY_FLOAT_ARRAY,
        totals: FloatArray = _EMPTY_FLOAT_ARRAY,
    ) -> Iterator[DefaultEventBatch]:
        """Yield the unforced defaults of borrowers or, given `terms`, add them to `totals`."""
        starts = task.edges[:-1]
        bands = task.edges, np.minimum.reduceat(z, starts), np.maximum.reduceat(z, starts)
        cursor = np.array([0, 0, task.default_position], dtype=np.int64)
        if selected is None:
            selected = np.ones(len(z), bool)
        buffers = DefaultEventBatch(
            *(np.empty(BATCH_SIZE, dtype) for dtype in (np.uint32, np.uint32, float))
        )
        while cursor[0] < len(starts) and not stop.is_set():
            count = find_defaults(
                *task.group.line, HAZARDS, z, *bands, cursor, selected, terms, totals, *buffers
            )
            if count:
                batch = buffers.subset(slice(count))
                if len(task.group.borrowers) < len(self.thresholds.pd):
                    batch = batch._replace(unit=gather(task.group.borrowers, batch.unit))
                yield batch

    def _sample_threshold_crossings(
        self,
        task: SimulationTask,
        z: FloatArray,
        stop: Event,
        selected: BooleanMask | None,
        log_products: FloatArray,
    ) -> Iterator[DefaultEventBatch]:
        """Yield the task's defaults of thresholds, and add their terms to `log_products`."""
        batches = self._sample_borrower_defaults(task, z, stop, selected)
        forced = self.scenarios.forced
        if task.group.is_forced:
            batches = self._inject_importance_sampled_defaults(task, z, batches, log_products)
        for batch in batches:
            for borrowers, thresholds, source in self._find_crossed_default_thresholds(batch, z):
                if forced and len(log_products):
                    x = self.thresholds.compute_probit(thresholds.unit, z[thresholds.scenario])
                    terms = forced.coefficients[:, thresholds.unit] / np.maximum(ndtr(x), MIN_CPD)
                    for row, row_terms in zip(log_products, terms, strict=True):
                        if source is not None:
                            row_terms = np.bincount(source, row_terms, len(borrowers.unit))
                        add_at(row, borrowers.scenario, np.log1p(row_terms))
                yield thresholds

    def _inject_importance_sampled_defaults(
        self,
        task: SimulationTask,
        z: FloatArray,
        unforced: Iterator[DefaultEventBatch],
        log_products: FloatArray,
    ) -> Iterator[DefaultEventBatch]:
        """Yield the forced defaults of borrowers, and then the `unforced` ones that are new."""
        assert self.scenarios.forced is not None
        borrower_of = self.thresholds.by_borrower.parent
        candidates = np.flatnonzero(np.isin(borrower_of, task.group.borrowers))
        threshold, scenario = self.scenarios.forced.draw_defaults(
            candidates, task.scenarios, task.default_position
        )
        keys, first = np.unique(borrower_of[threshold] * len(z) + scenario, return_index=True)
        for start in range(0, len(keys), BATCH_SIZE):
            index = first[start : start + BATCH_SIZE]
            x = self.thresholds.compute_probit(threshold[index], z[scenario[index]])
            is_possible = ndtr(x) > MIN_CPD
            for row in log_products:  # a scenario with an impossible default gets no weight
                row[scenario[index[~is_possible]]] += MAX_LOG_RATIO
            if len(index := index[is_possible]):
                position = task.default_position - len(keys) + start
                yield DefaultEventBatch(
                    borrower_of[threshold[index]].astype(np.uint32),
                    scenario[index].astype(np.uint32),
                    _sample_truncated_exponentials(x[is_possible], position),
                )
        keys = np.append(keys, -1)
        for batch in unforced:
            batch_keys = batch.unit.astype(np.intp) * len(z) + batch.scenario
            is_new = keys[np.searchsorted(keys[:-1], batch_keys)] != batch_keys
            if is_new.any():
                yield batch.subset(is_new)

    def _find_crossed_default_thresholds(
        self, batch: DefaultEventBatch, z: FloatArray
    ) -> Iterator[tuple[DefaultEventBatch, DefaultEventBatch, IndexArray | None]]:
        """Yield defaults of borrowers, the thresholds that they cross, and each one's borrower."""
        segments = self.thresholds.by_borrower
        if segments.is_one_to_one:
            yield batch, batch, None
            return
        for borrowers in map(batch.subset, segments.split_into_batches(batch.unit)):
            threshold, source = find_crossed_thresholds(
                *borrowers, segments.offsets, *self.thresholds.line, HAZARDS, z
            )
            if len(threshold):
                yield borrowers, borrowers.select(threshold, source), source

    def _expand_defaults_to_loan_rows(
        self, batch: DefaultEventBatch
    ) -> Iterator[DefaultEventBatch]:
        """Convert defaults of thresholds to defaults of the portfolio's rows."""
        rows = self.thresholds.rows
        segments = self.thresholds.by_threshold
        if self.loans.borrower is None and self.loans.pool_size is None:
            yield batch
        elif segments.is_one_to_one:
            yield batch._replace(unit=gather(rows, batch.unit))
        else:
            for thresholds in map(batch.subset, segments.split_into_batches(batch.unit)):
                loan, source = list_children(thresholds.unit, segments.offsets)
                yield thresholds.select(gather(rows, loan), source)

    def _evaluate_loss_model(
        self,
        thresholds: DefaultEventBatch,
        z: FloatArray,
        factors: FloatArray,
        stream: RandomStream,
    ) -> Iterator[tuple[Defaults, FloatArray]]:
        """Yield the defaults of the thresholds' rows, and the loss that the model gives each."""
        for row, scenario, exponential in self._expand_defaults_to_loan_rows(thresholds):
            defaults = Defaults(row, scenario, z, factors, exponential, stream)
            if callable(self.book.loss):
                losses = np.ascontiguousarray(self.book.loss(defaults), float)
            else:
                losses = gather(np.asarray(self.book.loss, float), row)
            if losses.shape != row.shape:
                raise ValueError(
                    f"the model gave losses of shape {losses.shape} for {len(row)} defaults"
                )
            if self.row_scale is not None:
                losses = losses * gather(self.row_scale, row)
            yield defaults, losses

    def _get_sector_factor_values(self, task: SimulationTask) -> FloatArray:
        """Return the factor of the task's sector in the task's scenarios."""
        return gather(self.scenarios.z[task.group.sector], task.scenarios)


def require_sufficient_memory(
    book: Book, loan_count: int, sectors: SectorCorrelations, scenario_count: int, threads: int
) -> None:
    """Raise if a run would not fit in memory."""
    factor_count = len(sectors.correlations) + book.factors
    scenario_bytes = scenario_count * (_BYTES_PER_SCENARIO + _BYTES_PER_FACTOR * (factor_count - 1))
    fixed_bytes = loan_count * _BYTES_PER_LOAN
    fixed_bytes += int(
        min(_LIBRARY_MEMORY_OVERHEAD_BYTES + _BYTES_PER_THREAD * threads, scenario_bytes)
    )
    check_available_memory(
        f"scenarios={scenario_count:,} on {loan_count:,} loans and {factor_count:,} factors",
        fixed_bytes + scenario_bytes,
        count=scenario_count,
        fixed=fixed_bytes,
        advice="With tail=0.999 far fewer scenarios suffice, and large pools have large_pool_risk",
    )


def _sample_truncated_exponentials(x: FloatArray, position: int) -> FloatArray:
    """Draw exponentials truncated to the hazard at x = Φ⁻¹(cPD), as remainders of free draws."""
    draws = np.empty(len(x))
    fill_exponential_variates(position, draws)
    return draws % -log_ndtr(-x)
