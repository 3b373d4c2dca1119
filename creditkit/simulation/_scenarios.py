"""The scenarios of a run: their factors and weights, in bands of similar z, divided into tasks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .._numerics.jit import jit
from .._numerics.parallel import map_in_threads
from .._numerics.validation import FloatArray
from ..core.vasicek import conditional_probit
from ._sectors import draw_factors
from ._thresholds import DefaultThresholds
from .importance_sampling import ForcedDefaults, apply_importance_sampling
from .loss_model import IndexArray

_MAX_SCENARIOS_PER_CHUNK = 4096  # scenarios whose running losses fit in the L1 cache
_SORT_BUCKET_COUNT = 4096  # z is sorted only into buckets, which takes one pass
_BUCKETS_PER_SECTOR = 512
_DRAWS_PER_TASK = 500_000
_MAX_TASKS = 1000


@dataclass(frozen=True, eq=False)
class BorrowerGroup:
    """The borrowers of one sector that have forced defaults, or those that have none.

    `line` is the intercept and slope of each borrower's highest Φ⁻¹(cPD).
    """

    sector: int
    is_forced: bool
    borrowers: IndexArray
    line: tuple[FloatArray, FloatArray]


@dataclass(frozen=True)
class SimulationTask:
    """A group in adjacent bands of scenarios, with its own positions in the random stream."""

    group: BorrowerGroup
    scenarios: IndexArray
    edges: NDArray[np.int64]
    work: float
    default_position: int
    loss_position: int


@dataclass(frozen=True)
class ScenarioSet:
    """The factors `z`, with a row for each sector, and the tasks that simulate them.

    `weights` correct for the shift in z, but not for `forced` defaults. `factors` holds a model's
    further factors if several groups must share them; a single group draws its own.
    """

    z: FloatArray
    weights: FloatArray | None
    tasks: list[SimulationTask]
    forced: ForcedDefaults | None
    factors: FloatArray | None


def draw_scenarios(
    thresholds: DefaultThresholds,
    count: int,
    seed: int,
    tail: float | None,
    factors: int,
    threads: int,
) -> ScenarioSet:
    """Draw the factors and divide the work into tasks. Neither depends on `threads`."""
    rng = np.random.default_rng(seed)
    correlations = thresholds.sectors.correlations
    if len(correlations) == 1:
        z = rng.standard_normal((1, count))
    else:
        z = draw_factors(correlations, count, int(rng.integers(2**62)), threads)
    weights = forced = None
    if tail is not None:
        weights, forced = apply_importance_sampling(tail, thresholds, z, rng)

    bucket_count = _SORT_BUCKET_COUNT if len(z) == 1 else _BUCKETS_PER_SECTOR
    buckets = map_in_threads(lambda row: _sort_into_buckets(row, bucket_count), list(z), threads)
    groups = _group_borrowers(thresholds, z, forced)
    riskiest = thresholds.by_borrower.offsets[1:] - 1
    tasks = []
    for group in groups:
        order, grid, counts = buckets[group.sector]
        index = riskiest.take(group.borrowers)
        edges, work = _compute_scenario_chunk_edges(
            thresholds.pd[index], thresholds.rho[index], grid, counts
        )
        task_of_band = work[:-1] // max(_DRAWS_PER_TASK, work[-1] / _MAX_TASKS)
        cuts = [*np.unique(task_of_band, return_index=True)[1], len(edges) - 1]
        positions = rng.integers(2**62, size=(len(cuts), 2)).tolist()
        for (start, end), task_positions in zip(pairwise(cuts), positions, strict=False):
            scenarios = order[edges[start] : edges[end]]
            task_edges = edges[start : end + 1] - edges[start]
            tasks.append(
                SimulationTask(
                    group, scenarios, task_edges, work[end] - work[start], *task_positions
                )
            )
    shared_factors = rng.standard_normal((factors, count)) if len(groups) > 1 else None
    return ScenarioSet(z, weights, tasks, forced, shared_factors)


def _group_borrowers(
    thresholds: DefaultThresholds, z: FloatArray, forced: ForcedDefaults | None
) -> list[BorrowerGroup]:
    """Group the borrowers by sector, and by whether any of their defaults can be forced."""
    keys = 2 * thresholds.sector[thresholds.by_borrower.offsets[:-1]]
    if forced is not None:
        keys += thresholds.by_borrower.sum_values_by_parent(forced.probability) > 0
    order = np.argsort(keys, kind="stable").astype(np.uint32)
    intercept, slope = thresholds.compute_probit_upper_bounds(z)
    return [
        BorrowerGroup(
            key // 2, key % 2 == 1, borrowers, (intercept.take(borrowers), slope.take(borrowers))
        )
        for key, borrowers in enumerate(np.split(order, np.bincount(keys).cumsum()[:-1]))
        if len(borrowers)
    ]


def _sort_into_buckets(
    z: FloatArray, bucket_count: int
) -> tuple[IndexArray, FloatArray, NDArray[np.intp]]:
    """Return the scenarios in order of their bucket of z, and the buckets' edges and counts."""
    grid = np.linspace(z.min(), z.max() + 1e-9, bucket_count + 1)
    counts = np.zeros(bucket_count, np.intp)
    order = np.empty(len(z), np.uint32)
    _counting_sort(z, grid[0], (bucket_count - 0.01) / (grid[-1] - grid[0]), counts, order)
    return order, grid, counts


@jit
def _counting_sort(
    z: FloatArray, min_z: float, scale: float, counts: NDArray[np.intp], order: IndexArray
) -> None:
    """Fill `counts` and `order` for the buckets ⌊(z − min_z) scale⌋."""
    for i in range(len(z)):
        counts[np.uint32((z[i] - min_z) * scale)] += 1
    offsets = np.zeros(len(counts), np.uint32)
    for i in range(1, len(counts)):
        offsets[i] = offsets[i - 1] + counts[i - 1]
    for i in range(len(z)):
        bucket = np.uint32((z[i] - min_z) * scale)
        order[offsets[bucket]] = i
        offsets[bucket] += 1


def _compute_scenario_chunk_edges(
    pd: FloatArray, rho: FloatArray, grid: FloatArray, counts: NDArray[np.intp]
) -> tuple[NDArray[np.int64], FloatArray]:
    """Return the band edges, and the approximate number of draws before each edge.

    The choice affects only speed. A band costs one draw per borrower, and its rejected candidates
    grow with the range of cPD in it. These balance where scenarios × range is about 1.
    """
    cpd = ndtr(conditional_probit(grid, pd.mean(), rho.mean()))
    offsets = np.append(0, counts.cumsum())
    defaults = np.append(0, (counts * cpd[1:]).cumsum())
    # Merge sparse buckets, or the range of cPD across the empty ones would not be counted.
    merged = np.searchsorted(offsets, offsets[:: len(counts) // 128])
    merged = np.unique(np.append(merged, len(counts)))
    sizes = np.diff(offsets[merged])
    band_counts = np.sqrt(sizes * np.abs(np.diff(cpd[merged])) / 2)
    band_counts += np.diff(defaults[merged]) / 256
    bands = np.append(0, np.maximum(band_counts, sizes / (_MAX_SCENARIOS_PER_CHUNK - 2)).cumsum())
    steps = np.linspace(0, bands[-1], int(bands[-1]) + 2)
    edges = np.unique(np.interp(steps, bands, offsets[merged]).round().astype(np.int64))
    draws = np.interp(edges, offsets, defaults) + 4 * np.arange(len(edges))
    return edges, len(pd) * draws + 4 * edges
