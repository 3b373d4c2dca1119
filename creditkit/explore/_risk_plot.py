"""The default report of `Upload`: a `RiskReport` as a plot, key numbers and a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas

from ..simulation.risk_report import FIXED_LGD, FRYE_JACOBS, RiskReport, Sectors
from .labels import curve, hline
from .style import BLUE, GREY, frame, table


def plot_risk_report(
    axes: Any, portfolio: pandas.DataFrame, sectors: Sectors = None
) -> tuple[Any, ...]:
    """Draw the loss distribution on two axes. Return the key numbers, a table, and any notes."""
    report = RiskReport(portfolio, sectors=sectors)
    max_loss = 1.25 * report.measures[FRYE_JACOBS].loc["ES", "share"] or 1.0
    losses = np.linspace(0, max_loss, 321)
    for ax, title, y_label in zip(
        axes, ("Its loss distribution", "Chance of a worse year"), ("Probability", ""), strict=True
    ):
        frame(
            ax,
            title,
            x="Loss, share of exposure",
            y=y_label,
            xlim=(0, max_loss),
            ylim=(1e-5, 1),
            log="y",
        )
    for model, bar_style, line_style in (
        (FRYE_JACOBS, {"color": BLUE, "fill": True, "alpha": 0.45}, {"color": BLUE}),
        (FIXED_LGD, {"color": GREY}, {"color": GREY, "ls": "--", "at": 0.9}),
    ):
        exceedance = report.compute_exceedance(model, losses)
        probabilities = -np.diff([1, *exceedance[8::8]])  # the first bin includes a loss of 0
        axes[0].stairs(probabilities, losses[::8], lw=1.5, **bar_style)
        curve(axes[1], losses, exceedance, model, **line_style)
    hline(axes[1], 1 - report.level, "1 in 1,000", at=0.1, ls=":")
    return report.get_key_numbers(), _format_largest_risks_table(report), *report.notes


def _format_largest_risks_table(report: RiskReport) -> pandas.DataFrame | None:
    tables = report.find_largest_risks()
    if not tables:
        return None
    if "sector" in tables:
        tables["sector"]["name"] = "Sector: " + tables["sector"]["name"]
    rows = pandas.concat(tables, ignore_index=True)
    columns = {
        "Largest risks": rows["name"],
        "PD": rows["pd"],
        "ELGD": rows["elgd"],
        "Share of exposure": rows["exposure"] / report.exposure,
        "Share of ES": rows["share"],
    }
    return table(columns, formats={"PD": ".2%", "ELGD": ".0%"})
