"""A Series for the rates along a path of the factor."""

from __future__ import annotations

import pandas


class NegativeAxisSeries(pandas.Series):
    """A Series that accepts `axis=-1`, as do the results of arithmetic on it.

    Code for many paths at once takes the last axis for time, as in `np.cumprod(1 - cpd, axis=-1)`,
    and users' copies of lecture 16 also run it on one labelled path. A plain Series would raise.
    """

    _AXIS_TO_AXIS_NUMBER = pandas.Series._AXIS_TO_AXIS_NUMBER | {-1: 0}

    @property
    def _constructor(self) -> type[NegativeAxisSeries]:
        return NegativeAxisSeries
