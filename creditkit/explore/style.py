"""The style of the course's figures and tables."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import matplotlib as mpl
import pandas
from IPython import get_ipython
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator, NullFormatter

from ._png import render_figure

# After Okabe and Ito's palette for colour-blind readers, darkened so that labels are legible.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#00875F"
PURPLE = "#AA4499"
GOLD = "#B07A00"
SKY = "#3E9FD6"
GREY = "#595959"


def use_style() -> None:
    """Apply the course's style and a high resolution to all later matplotlib figures."""
    shell = get_ipython()
    if shell and "inline" in mpl.get_backend():
        # If the first figure imported this module, it would restore IPython's own formatter.
        import matplotlib_inline.backend_inline  # noqa: F401

        shell.display_formatter.formatters["image/png"].for_type(Figure, render_figure)
    mpl.rcParams.update(
        {
            "figure.figsize": (6.8, 3.6),
            "figure.dpi": 100,
            "figure.constrained_layout.use": True,
            "font.size": 11,
            "axes.titlesize": 12,
            "axes.titleweight": "bold",
            "axes.titlelocation": "left",
            "axes.titlepad": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": GREY,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, PURPLE, GOLD, SKY]),
            "grid.color": "#EBEBEB",
            "xtick.labelsize": 10,
            "ytick.labelsize": 10,
            "lines.linewidth": 2.2,
            "legend.frameon": False,
        }
    )


def frame(
    ax: Axes,
    title: str = "",
    *,
    x: str = "",
    y: str = "",
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    percent: str = "xy",
    log: str = "",
) -> None:
    """Set the title, axis labels, limits and tick formats of a plot.

    Parameters
    ----------
    ax : Axes
        The axes to format.
    title : str, optional
        The title.
    x, y : str, optional
        The axis labels.
    xlim, ylim : tuple of float, optional
        The limits. By default matplotlib chooses them.
    percent, log : {"x", "y", "xy", ""}, optional
        The axes whose ticks are in percent, and those with a logarithmic scale.
    """
    ax.set_title(format_minus_signs(title), parse_math=False)
    for name, axis, label, limits in (("x", ax.xaxis, x, xlim), ("y", ax.yaxis, y, ylim)):
        axis.set_label_text(label, parse_math=False, wrap=name == "y")  # a slide has less height
        if name in log or axis.get_scale() != "linear":
            getattr(ax, f"set_{name}scale")("log" if name in log else "linear")
        if limits is not None:
            getattr(ax, f"set_{name}lim")(limits)
        if name in log:
            axis.set_minor_formatter(NullFormatter())
        else:
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_format_percent_tick if name in percent else _format_tick)


def table(
    data: Any, spec: str = ".1%", formats: Mapping[str, str] | None = None
) -> pandas.DataFrame:
    """Format the numbers of a table as text.

    Parameters
    ----------
    data : DataFrame or dict
        Anything that `pandas.DataFrame` accepts.
    spec : str, optional
        The format of every number.
    formats : mapping, optional
        Formats that override `spec`, by column label or by row label.

    Returns
    -------
    DataFrame
        The table with its numbers as text. A missing number is a dash.

    Examples
    --------
    >>> table({"N": [10, 1000], "No default": [0.4312, 0.0001]}, formats={"N": ","}).set_index("N")
          No default
    N...
    10         43.1%
    1,000       0.0%
    """
    numbers = pandas.DataFrame(data)
    formats = formats or {}

    def format_cell(value: Any, row: Any, column: Any) -> Any:
        if not isinstance(value, Real) or isinstance(value, bool):
            return value
        if pandas.isna(value):
            return "–"
        text = format(value, formats.get(column, formats.get(row, spec)))
        return format_minus_signs(text).replace("-", "−")

    cells = {
        column: [format_cell(value, row, column) for row, value in values.items()]
        for column, values in numbers.items()
    }
    return pandas.DataFrame(cells, index=numbers.index, columns=numbers.columns)


def format_key_numbers(result: object) -> dict[str, str]:
    """Convert the result of a drawing function to the text that is shown beside its plot."""
    if not isinstance(result, Mapping):
        return {}
    return {
        str(name): format_minus_signs(f"{value:.4g}" if isinstance(value, float) else str(value))
        for name, value in result.items()
    }


def format_minus_signs(text: str) -> str:
    """Give each negative number in `text` a Unicode minus, and remove it from a negative zero.

    >>> format_minus_signs("-0.0%, -0.04 and a = -0 (1e-05)")
    '0.0%, −0.04 and a = 0 (1e-05)'
    """
    text = re.sub(r"(?<![^\s(\[=])-(?=\d)", "−", text)
    return re.sub(r"(?<![^\s(\[=])−(?=0(?:\.0+)?(?![.,]?\d))", "", text)


def _format_tick(value: float, _position: float = 0) -> str:
    return f"{value if abs(value) > 1e-15 else 0:,.10g}".replace("-", "−")


def _format_percent_tick(value: float, _position: float = 0) -> str:
    return f"{_format_tick(100 * value)}%"
