"""Explorers, and the plot style of the course.

An explorer is a function that draws on matplotlib axes, with one control for each further argument:

>>> import numpy as np
>>> import creditkit as ck
>>> @explorer(rho=Slider("ρ", 0.01, 0.5, value=0.15, step=0.01))
... def tail(ax, rho):
...     rate, x = ck.Vasicek(pd=0.03, rho=rho), np.linspace(0, 0.3, 200)
...     frame(ax, "Correlation fattens the tail", x="Default rate", y="Exceedance probability")
...     curve(ax, x, rate.sf(x), "PD 3%")
...     return {"1-in-1,000 year": f"{rate.ppf(0.999):.1%}"}
>>> tail
ρ: 15%
1-in-1,000 year: 22.9%

Read `_explorer` first, then `controls`, `style` and `labels`. `canvas` makes a redraw fast, and
`upload` is an explorer whose control is a file.
"""

from ._explorer import Explorer, explorer
from .controls import Choice, Slider
from .labels import curve, dot, hline, note, vline
from .style import BLUE, GOLD, GREEN, GREY, PURPLE, RED, SKY, frame, table, use_style

__all__ = [
    "BLUE",
    "GOLD",
    "GREEN",
    "GREY",
    "PURPLE",
    "RED",
    "SKY",
    "Choice",
    "Explorer",
    "Slider",
    "curve",
    "dot",
    "explorer",
    "frame",
    "hline",
    "note",
    "table",
    "use_style",
    "vline",
]
