"""The default thresholds of a portfolio, which lie between its borrowers and its loans.

A borrower has one idiosyncratic shock, and a threshold for each distinct pair of PD and ρ among its
loans. The loans of a threshold default together. A pool has a borrower for each of its members.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._numerics.validation import FloatArray
from ..core.vasicek import probit_line
from ..portfolio.borrowers import Codes
from ..portfolio.loans import Loans
from ._sectors import SectorCorrelations
from .default_sampling import gather
from .loss_model import IndexArray

BATCH_SIZE = 65_536  # defaults


@dataclass(frozen=True)
class ParentChildIndex:
    """A partition into consecutive ranges: parent i has the children offsets[i]:offsets[i + 1]."""

    offsets: Codes

    @property
    def is_one_to_one(self) -> bool:
        """Whether each parent has exactly one child."""
        return bool(self.offsets[-1] == len(self.offsets) - 1)

    @cached_property
    def counts(self) -> Codes:
        """The number of children of each parent."""
        return np.diff(self.offsets)

    @cached_property
    def parent(self) -> Codes:
        """The parent of each child."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def sum_values_by_parent(self, values: FloatArray) -> FloatArray:
        """Sum the children's values by parent."""
        return values if self.is_one_to_one else np.bincount(self.parent, values).astype(float)

    def compute_segmented_suffix_sums(self, values: FloatArray) -> FloatArray:
        """For each child, sum the values of the later children of its parent."""
        totals = values.cumsum()
        return totals[self.offsets[self.parent + 1] - 1] - totals

    def split_into_batches(self, parents: IndexArray) -> list[slice]:
        """Split `parents` into slices that have about `BATCH_SIZE` children each."""
        ends = gather(self.counts, parents).cumsum()
        cuts = np.searchsorted(ends, np.arange(0, ends[-1], BATCH_SIZE), "right")
        return [slice(*bounds) for bounds in pairwise([*np.unique(cuts), len(parents)])]


@dataclass(frozen=True)
class DefaultThresholds:
    """Arrays by threshold, in order of borrower and then of PD.

    `size` is ELGD × EAD, which approximates the loss under every model. `by_borrower` partitions
    the thresholds. `by_threshold` partitions `rows`, which lists the portfolio's row for each loan.
    """

    pd: FloatArray
    rho: FloatArray
    size: FloatArray
    exposure: FloatArray
    sector: Codes
    sectors: SectorCorrelations
    by_borrower: ParentChildIndex
    by_threshold: ParentChildIndex
    rows: IndexArray

    @cached_property
    def line(self) -> tuple[FloatArray, FloatArray]:
        """The intercept and slope of Φ⁻¹(cPD) in the factor of the threshold's sector."""
        return probit_line(self.pd, self.rho)

    def compute_probit(self, index: NDArray[np.integer] | slice, z: FloatArray) -> FloatArray:
        """Compute Φ⁻¹(cPD) of the thresholds at `index`."""
        intercept, slope = self.line
        return intercept[index] + slope[index] * z

    def accumulate(self, amounts: FloatArray) -> FloatArray:
        """Add to each threshold's amount those of its borrower's thresholds with a higher PD."""
        if self.by_borrower.is_one_to_one:
            return amounts
        return amounts + self.by_borrower.compute_segmented_suffix_sums(amounts * (self.pd < 1))

    def compute_probit_upper_bounds(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return a line for each borrower, above its thresholds' lines over the range of `z`."""
        if self.by_borrower.is_one_to_one:
            return self.line
        # The maximum of lines is convex, so its chord bounds it. A PD of 0 or 1 is infinite.
        low = z.min() - 1e-3
        high = z.max() + 1e-3
        probits = np.clip(self.line[0], -1e6, 1e6) + np.outer([low, high], self.line[1])
        at_low, at_high = np.maximum.reduceat(probits, self.by_borrower.offsets[:-1], axis=1)
        slope = (at_high - at_low) / (high - low)
        return at_low - slope * low, slope


def build_default_thresholds(
    loans: Loans, row_sector: Codes, sectors: SectorCorrelations
) -> DefaultThresholds:
    """Group a portfolio's loans by borrower and threshold, and split its pools into members."""
    rows = np.arange(len(loans.pd), dtype=np.uint32)
    starts_borrower = starts_threshold = np.ones(len(rows), bool)
    if loans.borrower is not None:
        rows = np.lexsort((loans.rho, loans.pd, loans.borrower)).astype(np.uint32)
        keys = np.array([loans.borrower, loans.pd, loans.rho])[:, rows]
        is_new = np.diff(keys, prepend=-1) != 0
        starts_borrower = is_new[0]
        starts_threshold = is_new.any(axis=0)
    if loans.pool_size is not None:  # a pool shares no borrower, so each member starts one
        counts = loans.pool_size[rows].astype(np.intp)
        rows = rows.repeat(counts)
        starts_borrower = starts_borrower.repeat(counts)
        starts_threshold = starts_threshold.repeat(counts)

    by_threshold = ParentChildIndex(np.flatnonzero(np.append(starts_threshold, True)))
    index: slice | IndexArray = rows
    first_rows: slice | IndexArray = rows[starts_threshold]
    if loans.borrower is None and loans.pool_size is None:
        index = first_rows = slice(None)  # avoids copies
    ead = loans.ead if loans.pool_size is None else loans.ead / loans.pool_size
    return DefaultThresholds(
        pd=loans.pd[first_rows],
        rho=loans.rho[first_rows],
        size=by_threshold.sum_values_by_parent((loans.elgd * ead)[index]),
        exposure=by_threshold.sum_values_by_parent(ead[index]),
        sector=row_sector[first_rows],
        sectors=sectors,
        by_borrower=ParentChildIndex(
            np.flatnonzero(np.append(starts_borrower[starts_threshold], True))
        ),
        by_threshold=by_threshold,
        rows=rows,
    )
