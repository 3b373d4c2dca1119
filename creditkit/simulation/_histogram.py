"""The histogram of a simulated loss distribution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._numerics.validation import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The lines end at different heights, so that none crosses another's label.
_RISK_MEASURE_MARKER_STYLES = (
    ("EL", 0.98, "#333333"),
    ("VaR", 0.91, "#0072B2"),
    ("ES", 0.84, "#D55E00"),
)
_BIN_COUNT = 80


def plot_histogram(
    rates: FloatArray,
    weights: FloatArray,
    measures: Mapping[str, float],
    level: float,
    max_rate: float,
    ax: Axes | None,
) -> Axes:
    """Plot the loss rates up to at least `max_rate`, and mark the `measures` EL, VaR and ES."""
    import matplotlib.pyplot as plt
    from matplotlib.ticker import PercentFormatter

    if ax is None:
        ax = plt.subplots(figsize=(8, 4), layout="constrained")[1]
    max_rate = max(measures["ES"] + 0.3 * (measures["ES"] - rates.min()), max_rate)
    edges = _choose_bin_edges(rates, max_rate)
    heights = np.histogram(rates, edges, weights=weights)[0]
    ax.stairs(heights, edges, fill=True, color="#56B4E9")
    for name, height, colour in _RISK_MEASURE_MARKER_STYLES:
        ax.axvline(measures[name], ymax=height, color=colour, linestyle="--", linewidth=1.2)
        ax.annotate(
            f"{name} {100 * measures[name]:.3g}%",
            (measures[name], height),
            xycoords=ax.get_xaxis_transform(),
            xytext=(4, 0),
            textcoords="offset points",
            verticalalignment="top",
            color=colour,
        )
    bottom = max(heights[heights > 0].min() / 2, min(1 - level, heights.max()) / 1000)
    margin = (edges[-1] - edges[0]) / 50
    ax.set_yscale("log")
    ax.set(
        xlim=(edges[0] - margin, edges[-1] + margin),
        ylim=(bottom, heights.max() * (heights.max() / bottom) ** 0.3),  # space for the labels
        title=f"In {100 * level:.10g}% of years the loss is at most "
        f"{100 * measures['VaR']:.3g}% of exposure",
        xlabel="Loss, as a share of exposure",
        ylabel="Probability (log scale)",
    )
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%" if value <= 1 else "")
    return ax


def _choose_bin_edges(rates: FloatArray, max_rate: float) -> FloatArray:
    """Return equal bins. If the losses lie on a lattice, each bin holds equally many points."""
    start = rates.min()
    width = (max_rate - start if max_rate - start > 1e-9 * abs(max_rate) else 1) / _BIN_COUNT
    gaps = np.diff(np.unique(rates))
    step = gaps[gaps > width / 1000].min(initial=np.inf)
    multiples = (rates - start) / step
    if step < 4 * width and np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6):
        width = step * np.ceil(width / step)
    start -= min(step, width) / 2
    return start + width * np.arange(int((max_rate - start) / width) + 2)
