"""The compiled loop of the survival test: many banks, each drawing its cases from one pool."""

from __future__ import annotations

import numpy as np

from .._numerics.jit import inline, jit
from .._numerics.random_draws import generate_uniform_variate
from .._numerics.validation import FloatArray

_RANDOM_DRAWS_PER_BLOCK = 1024
_Vector4 = tuple[float, float, float, float]


@jit
def simulate_bank_survival(
    surplus: FloatArray, ead: FloatArray, sizes: np.ndarray, offsets: np.ndarray
) -> FloatArray:
    """Return the number of surviving banks and their total waste, by size, weighting and rule.

    `surplus` is each case's downturn LGD less its realised LGD, with a column for each rule.
    `offsets` has each bank's position in the random stream. `sizes` is ascending, and a smaller
    bank is a prefix of a larger one, so all sizes together cost no more than the largest.
    """
    case_count, rule_count = surplus.shape
    results = np.zeros((2, len(sizes), 2, rule_count))
    totals = np.zeros((2, rule_count + 3))
    rows = np.empty(_RANDOM_DRAWS_PER_BLOCK, np.uint32)
    for offset in offsets:
        draw_count = 0
        exposure = 0.0
        totals[:] = 0
        for size_index in range(len(sizes)):
            while draw_count < sizes[size_index]:
                block_size = min(sizes[size_index] - draw_count, _RANDOM_DRAWS_PER_BLOCK)
                for i in range(block_size):
                    rows[i] = np.int32(
                        generate_uniform_variate(offset + draw_count + i) * case_count
                    )
                exposure += _accumulate_lgd_surplus(totals, surplus, ead, rows, block_size)
                draw_count += block_size
            for weighting in range(2):
                weight = exposure if weighting else draw_count
                for rule in range(rule_count):
                    if totals[weighting, rule] >= 0:
                        results[0, size_index, weighting, rule] += 1
                        results[1, size_index, weighting, rule] += totals[weighting, rule] / weight
    return results


@inline
def _accumulate_lgd_surplus(
    totals: FloatArray, surplus: FloatArray, ead: FloatArray, rows: np.ndarray, row_count: int
) -> float:
    """Add the surplus of the first `row_count` of `rows` to both totals, and return their EAD.

    Four rules are summed at a time, in tuples, which stay in the processor's registers.
    """
    last_rule = surplus.shape[1] - 1
    exposure = 0.0
    for first_rule in range(0, last_rule + 1, 4):
        a = np.uint32(first_rule)
        b = np.uint32(min(first_rule + 1, last_rule))
        c = np.uint32(min(first_rule + 2, last_rule))
        d = np.uint32(min(first_rule + 3, last_rule))
        unweighted = weighted = (0.0, 0.0, 0.0, 0.0)
        exposure = 0.0
        for i in range(row_count):
            row = rows[i]
            values = surplus[row, a], surplus[row, b], surplus[row, c], surplus[row, d]
            unweighted = _add_scaled_vector(unweighted, values, 1.0)
            weighted = _add_scaled_vector(weighted, values, ead[row])
            exposure += ead[row]
        for j in range(4):
            totals[0, first_rule + j] += unweighted[j]
            totals[1, first_rule + j] += weighted[j]
    return exposure


@inline
def _add_scaled_vector(x: _Vector4, y: _Vector4, scale: float) -> _Vector4:
    """Return x + scale × y."""
    return x[0] + scale * y[0], x[1] + scale * y[1], x[2] + scale * y[2], x[3] + scale * y[3]
