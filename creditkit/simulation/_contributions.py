"""Contributions to ES: each group of loans' mean loss in the tail scenarios, from a replay."""

from __future__ import annotations

from collections.abc import Iterator
from queue import SimpleQueue

import numpy as np
from numpy.typing import NDArray

from .._numerics.jit import jit
from .._numerics.validation import FloatArray
from ..portfolio.borrowers import Codes
from ._rare_event_variance import compute_pseudocount_variance
from ._run import DefaultEventBatch, SimulationRun
from ._scenarios import SimulationTask
from .default_sampling import gather
from .loss_model import IndexArray

_TARGET_SUM_ARRAY_SIZE = 2_000_000
_MAX_BUFFER_BYTES = 300e6  # for the threads' own copies of the sums; beyond it they share


class RiskContributions:
    """The contributions of groups of rows, with standard errors by the method of batch means.

    `group` is each row's group, and `tail_weights` are the scenarios' weights in ES. Each column of
    `windows` selects scenarios around VaR. `max_loss` bounds the sums.
    """

    def __init__(
        self,
        run: SimulationRun,
        group: Codes,
        tail_weights: FloatArray,
        weights: FloatArray,
        windows: NDArray[np.bool_],
        max_loss: float,
    ) -> None:
        self._run = run
        self._group = group
        self._tail_weights = tail_weights
        self._weights = weights
        self._slot = _order_groups_by_sector(run, group)
        batch_count = min(np.clip(_TARGET_SUM_ARRAY_SIZE // len(self._slot), 16, 256), len(weights))
        self._batch = (np.arange(len(weights)) % batch_count).astype(np.uint8)
        # Fixed-point sums do not depend on the order in which the threads add to them.
        self._unit = max_loss / 2**58
        sums = self._sum_losses_by_group(batch_count, windows)
        self._batch_sums = sums[:, :batch_count]
        self._means_at_var = sums[:, batch_count:] * self._unit
        self._totals = self._batch_sums.sum(axis=1) * self._unit
        self.estimates = self._totals[self._slot]

    def compute_standard_errors(self, tail_probability: float) -> FloatArray:
        """Return the standard errors.

        A scenario that enters the tail displaces one at VaR, so its influence is the group's loss
        in it minus the group's mean loss at VaR. The window with the largest variance is used.
        """
        batch_count = self._batch_sums.shape[1]
        tail_mass = np.bincount(self._batch, self._tail_weights)
        mass = np.bincount(self._batch, self._weights)
        excess = self._totals[:, None] - self._means_at_var
        squares = np.zeros(excess.shape)
        for i in range(batch_count):
            batch_sum = self._batch_sums[:, [i]] * self._unit
            squares += (batch_sum - tail_mass[i] * self._means_at_var - mass[i] * excess) ** 2
        variance = squares.max(axis=1)[self._slot] * batch_count / (batch_count - 1)
        return np.sqrt(variance + self._compute_rare_event_variance(tail_probability))

    def _sum_losses_by_group(
        self, batch_count: int, windows: NDArray[np.bool_]
    ) -> NDArray[np.int64]:
        """Replay the run. Return a row for each group, with a column for each batch and window."""
        shape = len(self._slot), batch_count + windows.shape[1]
        buffers: SimpleQueue[NDArray[np.int64]] = SimpleQueue()
        for _ in range(
            int(np.clip(_MAX_BUFFER_BYTES // (8 * np.prod(shape)), 1, self._run.threads))
        ):
            buffers.put(np.zeros(shape, np.int64))
        slot_of_row = self._slot[self._group]
        in_window = windows.any(axis=1)
        window_mass = np.array([self._weights[window].sum() for window in windows.T])

        def accumulate_task_losses(
            task: SimulationTask, batches: Iterator[DefaultEventBatch]
        ) -> None:
            index = task.scenarios  # few enough that their weights fit in the L1 cache
            scenario_arrays = (
                self._batch[index],
                self._tail_weights[index] / self._unit,
                in_window[index],
                windows[index] * self._weights[index, None] / window_mass / self._unit,
            )
            for defaults, losses in self._run.sample_losses_per_row(task, batches):
                slots = gather(slot_of_row, defaults.loan)
                sums = buffers.get()
                try:
                    _add_weighted_losses(sums, slots, defaults.scenario, losses, *scenario_arrays)
                finally:
                    buffers.put(sums)

        self._run.replay((self._tail_weights > 0) | in_window, accumulate_task_losses)
        sums = buffers.get()
        while not buffers.empty():
            sums += buffers.get()
        return sums

    def _compute_rare_event_variance(self, tail_probability: float) -> FloatArray:
        """Return the variance due to borrowers that seldom default, or survive, in the tail."""
        thresholds = self._run.thresholds
        size = np.abs(self._run.get_loan_losses_given_default())
        group = self._group.take(thresholds.rows)
        threshold = thresholds.by_threshold.parent
        if (
            not thresholds.by_threshold.is_one_to_one
        ):  # a threshold's loans in a group are one event
            pairs, pair = np.unique(group * len(thresholds.pd) + threshold, return_inverse=True)
            group, threshold = np.divmod(pairs, len(thresholds.pd))
            size = np.bincount(pair, size)
        pd = thresholds.pd[threshold]
        weight = np.full(len(pd), (self._tail_weights**2).sum())
        if (forced := self._run.scenarios.forced) is not None:
            # Forcing lowers the weight of a default, but less so where the factor shift causes it.
            weight /= np.maximum(forced.probability[threshold] / np.maximum(10 * pd, 1e-300), 1)
        counts = pd * (pd < 1) / (tail_probability * weight)  # if every default is in the tail
        unit = size.max() or 1.0
        squares = (weight * size / unit) ** 2
        moments = (np.bincount(group, counts * squares**power).astype(float) for power in (1, 2))
        return unit**2 * compute_pseudocount_variance(*moments)


def _order_groups_by_sector(run: SimulationRun, group: Codes) -> IndexArray:
    """Return each group's row in the sums. A task covers one sector, so this improves locality."""
    thresholds = run.thresholds
    sector = np.zeros(group.max() + 1, np.intp)
    sector[group.take(thresholds.rows)] = thresholds.sector[thresholds.by_threshold.parent]
    slots = np.empty(len(sector), np.uint32)
    slots[np.argsort(sector, kind="stable")] = np.arange(len(sector))
    return slots


@jit
def _add_weighted_losses(
    sums: NDArray[np.int64],
    slots: IndexArray,
    scenarios: IndexArray,
    losses: FloatArray,
    batch: NDArray[np.uint8],
    tail_weights: FloatArray,
    in_window: NDArray[np.bool_],
    window_weights: FloatArray,
) -> None:
    """Add each loss to the column of its scenario's batch, and to those of its windows."""
    for i in range(len(slots)):
        slot = slots[i]
        scenario = scenarios[i]
        sums[slot, batch[scenario]] += np.int64(np.rint(losses[i] * tail_weights[scenario]))
        if in_window[scenario]:
            for j in range(-window_weights.shape[1], 0):
                sums[slot, j] += np.int64(np.rint(losses[i] * window_weights[scenario, j]))
