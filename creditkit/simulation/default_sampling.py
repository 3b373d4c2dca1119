"""The kernel that samples defaults by geometric skipping and thinning.

Give a borrower a standard exponential draw E in each scenario. It defaults if E is below its
hazard, −ln(1 − cPD). Scenarios of similar z form a band, in which the hazard is at most some h.
The exponential distribution is memoryless, so one draw serves a run of scenarios: the borrower
survives the first ⌊E / h⌋, and the remainder of E is the draw of the next one. That candidate is a
default if the remainder is below its true hazard. The method is exact, and its cost is
proportional to the number of defaults.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .._numerics.jit import inline, jit
from .._numerics.random_draws import fill_exponential_variates
from .._numerics.validation import FloatArray
from ._loss_kernels import fill_conditional_losses
from .loss_model import IndexArray

# Hazards on a grid of x = Φ⁻¹(cPD). They bound the true hazard, which avoids most calls of Φ.
# At the top of the grid cPD rounds to 1.
_MAX_PROBIT = 8.5
_GRID_POINTS_PER_PROBIT_UNIT = 512
_HAZARD_GRID_HALF_WIDTH = _MAX_PROBIT * _GRID_POINTS_PER_PROBIT_UNIT
HAZARDS = -log_ndtr(
    -np.arange(-_HAZARD_GRID_HALF_WIDTH, _HAZARD_GRID_HALF_WIDTH + 1) / _GRID_POINTS_PER_PROBIT_UNIT
)
HAZARDS[0] = 0.0
_MAX_HAZARD_GRID_INDEX = len(HAZARDS) - 2.0

_RANDOM_DRAW_BUFFER_SIZE = 512
_MAX_PENDING_CANDIDATES = 512  # candidates that are still in the L1 cache when they are tested
_MAX_DRAWS_PER_CALL = 2_000_000  # Python sees an interrupt only between calls


@inline
def _find_hazard_grid_index(x: float) -> np.uint32:
    """Return the index of the grid point at or below x."""
    return np.uint32(
        min(max((x + _MAX_PROBIT) * _GRID_POINTS_PER_PROBIT_UNIT, 0.0), _MAX_HAZARD_GRID_INDEX)
    )


@inline
def _is_draw_below_default_hazard(exponential: float, x: float, lower: float, upper: float) -> bool:
    """Test for default at x = Φ⁻¹(cPD). Evaluate Φ only between the bounds on the hazard."""
    if (exponential - lower) * (upper - exponential) >= 0:
        return -math.expm1(-exponential) < math.erfc(-x / math.sqrt(2)) / 2
    return exponential < lower


@jit
def find_defaults(
    intercept: FloatArray,
    slope: FloatArray,
    hazards: FloatArray,
    z: FloatArray,
    edges: NDArray[np.int64],
    min_z: FloatArray,
    max_z: FloatArray,
    cursor: NDArray[np.int64],
    selected: NDArray[np.bool_],
    terms: FloatArray,
    totals: FloatArray,
    borrowers: IndexArray,
    scenarios: IndexArray,
    exponentials: FloatArray,
) -> int:
    """Sample defaults from `cursor` on, until the output arrays are full.

    Candidates are listed first and tested later, a few hundred at a time. Testing each at once
    would be an unpredictable branch.

    Parameters
    ----------
    intercept, slope : ndarray
        By borrower, the coefficients of Φ⁻¹(cPD) = intercept + slope z.
    hazards : ndarray
        The table `HAZARDS`.
    z, edges, min_z, max_z : ndarray
        Band b is z[edges[b] : edges[b + 1]], and lies between min_z[b] and max_z[b].
    cursor : ndarray
        The band, the borrower and the position in the random stream. It is updated in place.
    selected : ndarray of bool
        The scenarios whose defaults are listed.
    terms, totals : ndarray
        If `terms` is not empty, losses are added to `totals` by scenario and none is listed. It
        is a flattened row for each borrower, and a last row of zeros: a fixed loss, or the terms
        of a `ConditionalLoss`.
    borrowers, scenarios, exponentials : ndarray
        The output arrays: each default's borrower, index into `z` and draw E.

    Returns
    -------
    int
        The number of defaults listed.
    """
    band = cursor[0]
    borrower = np.uint64(cursor[1])  # unsigned indices need no check for negative values
    position = cursor[2]
    last_position = position + _MAX_DRAWS_PER_CALL
    one = np.uint64(1)
    capacity = np.uint64(len(borrowers))
    sentinel = np.uint32(len(intercept))  # replaces the borrower of a rejected candidate
    untested = np.empty(len(borrowers) + 1, np.uint32)
    draws = np.empty(_RANDOM_DRAW_BUFFER_SIZE)
    fill_exponential_variates(position, draws)
    draw_count = candidate_count = default_count = untested_count = np.uint64(0)

    while True:
        is_running = band < len(min_z) and position < last_position
        start = np.uint64(edges[band])
        end = np.uint64(edges[band + 1]) if is_running else start
        is_running &= candidate_count + end - start <= capacity

        # Test the pending candidates, and accumulate or list the defaults among them.
        if candidate_count - default_count > (_MAX_PENDING_CANDIDATES if is_running else 0):
            for i in untested[:untested_count]:
                x = intercept[borrowers[i]] + slope[borrowers[i]] * z[scenarios[i]]
                cell = _find_hazard_grid_index(x)
                is_default = _is_draw_below_default_hazard(
                    exponentials[i], x, hazards[cell], hazards[cell + 1]
                )
                borrowers[i] = max(borrowers[i], sentinel * np.uint32(not is_default))
            if len(terms) == sentinel + 1:
                for i in range(candidate_count):
                    totals[scenarios[i]] += terms[borrowers[i]]
            elif len(terms):
                losses = exponentials[:candidate_count]
                fill_conditional_losses(terms, z, borrowers, scenarios, losses)
                for i in range(candidate_count):
                    totals[scenarios[i]] += exponentials[i]
            else:
                for i in range(default_count, candidate_count):
                    candidate = borrowers[i]
                    candidate_scenario = scenarios[i]
                    borrowers[default_count] = candidate
                    scenarios[default_count] = candidate_scenario
                    exponentials[default_count] = exponentials[i]
                    is_listed = (candidate != sentinel) & selected[candidate_scenario]
                    default_count += np.uint64(is_listed)
            candidate_count = default_count
            untested_count = np.uint64(0)
            continue
        if not is_running:
            break

        # Skip through the band for one borrower.
        max_hazard = hazards[
            _find_hazard_grid_index(intercept[borrower] + slope[borrower] * max_z[band]) + one
        ]
        min_hazard = hazards[
            _find_hazard_grid_index(intercept[borrower] + slope[borrower] * min_z[band])
        ]
        mean_gap = 1 / max_hazard
        scenario = start
        while True:
            if draw_count == _RANDOM_DRAW_BUFFER_SIZE:
                position += _RANDOM_DRAW_BUFFER_SIZE
                fill_exponential_variates(position, draws)
                draw_count = np.uint64(0)
            gap = draws[draw_count] * mean_gap  # below 2⁶³, given the table's lowest hazard
            draw_count += one
            scenario += np.uint64(np.int64(gap))
            if scenario >= end:
                break
            remainder = (gap - np.floor(gap)) * max_hazard
            borrowers[candidate_count] = borrower
            scenarios[candidate_count] = scenario
            exponentials[candidate_count] = remainder
            untested[untested_count] = candidate_count
            untested_count += np.uint64(remainder >= min_hazard)
            candidate_count += one
            scenario += one

        borrower += one
        if borrower == np.uint64(len(intercept)):
            band += 1
            borrower = np.uint64(0)

    cursor[0] = band
    cursor[1] = borrower
    cursor[2] = position + np.int64(draw_count)
    return int(candidate_count)


@jit
def find_crossed_thresholds(
    borrowers: IndexArray,
    scenarios: IndexArray,
    exponentials: FloatArray,
    offsets: NDArray[np.intp],
    intercept: FloatArray,
    slope: FloatArray,
    hazards: FloatArray,
    z: FloatArray,
) -> tuple[IndexArray, IndexArray]:
    """Return the thresholds that the borrowers' draws cross, and the index of each one's draw.

    Borrower b has the thresholds offsets[b]:offsets[b + 1], which index `intercept` and `slope`.
    """
    thresholds, sources = list_children(borrowers, offsets)
    is_crossed = np.empty(len(thresholds), np.uint8)
    for i in range(len(thresholds)):
        x = intercept[thresholds[i]] + slope[thresholds[i]] * z[scenarios[sources[i]]]
        cell = _find_hazard_grid_index(x)
        draw = exponentials[sources[i]]
        is_crossed[i] = _is_draw_below_default_hazard(draw, x, hazards[cell], hazards[cell + 1])
    count = np.uint64(0)
    for i in range(len(thresholds)):  # a separate loop, so that no load waits for a test
        thresholds[count] = thresholds[i]
        sources[count] = sources[i]
        count += is_crossed[i]
    return thresholds[:count], sources[:count]


@jit
def list_children(parents: IndexArray, offsets: NDArray[np.intp]) -> tuple[IndexArray, IndexArray]:
    """Return offsets[p]:offsets[p + 1] for each parent p, and each child's index into `parents`."""
    total = 0
    for parent in parents:
        total += offsets[parent + 1] - offsets[parent]
    children = np.empty(total, np.uint32)
    sources = np.empty(total, np.uint32)
    count = np.uint64(0)
    for i in range(len(parents)):
        for child in range(offsets[parents[i]], offsets[parents[i] + 1]):
            children[count] = child
            sources[count] = i
            count += np.uint64(1)
    return children, sources


@jit
def gather(values: NDArray[Any], indices: IndexArray) -> NDArray[Any]:
    """Return `values[indices]`, without holding the GIL."""
    out = np.empty(len(indices), values.dtype)
    for i in range(len(indices)):
        out[i] = values[indices[i]]
    return out


@jit
def add_at(totals: FloatArray, indices: IndexArray, amounts: FloatArray) -> None:
    """Do `np.add.at`, without holding the GIL."""
    for i in range(len(indices)):
        totals[indices[i]] += amounts[i]
