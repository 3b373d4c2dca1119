"""The controls of an explorer. A control holds no state, so two explorers can share one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import ipywidgets
import numpy as np
import traitlets

from .._numerics import validation
from .style import format_minus_signs

_MAX_SLIDER_STEP_COUNT = 2001


class _SliderWidget(ipywidgets.SelectionSlider):
    # An echo of each move to the browser would delay the image that follows it.
    index = traitlets.Int().tag(sync=True, echo_update=False)


class Choice:
    """A drop-down menu.

    Parameters
    ----------
    label : str
        The text beside the control.
    options : iterable of str, or mapping
        The names of the options, or each name with the value that the drawing function receives.
    value : optional
        The initial option, by name or by value. The default is the first.
    """

    def __init__(
        self, label: str, options: Mapping[str, Any] | Iterable[str], *, value: Any = None
    ) -> None:
        if not isinstance(options, Mapping):
            options = {str(name): name for name in options}
        if not options:
            raise ValueError(f"the control {label!r} has no options")
        self.label = label
        self.names = list(options)
        self.values = list(options.values())
        self.initial_index = 0 if value is None else self._find_option_index(value)

    def _find_option_index(self, value: Any) -> int:
        """Return the index of the option that has `value` as its name or its value."""
        for candidates in (self.names, self.values):
            if value in candidates:
                return candidates.index(value)
        raise ValueError(f"value={value!r} is not an option of {self.label!r}: {self.names}")

    def _create_widget(self) -> ipywidgets.Widget:
        return ipywidgets.Dropdown(options=self.names, index=self.initial_index)


class Slider(Choice):
    """A slider over a range, or over a list of values.

    Parameters
    ----------
    label : str
        The text beside the control.
    low : float or iterable of float
        The lower end of the range, or all the values.
    high : float, optional
        The upper end of the range.
    value : float, optional
        The initial value. The default is the first.
    step : float, optional
        The distance between values. The default is a power of ten that gives 20 to 200 steps.
    spec : str, optional
        The format of the readout. The default is percent if all values lie in [0, 1].
    unit : str, optional
        Text after the readout.

    Examples
    --------
    >>> Slider("PD", 0.005, 0.02, value=0.01, step=0.005).names
    ['0.5%', '1.0%', '1.5%', '2.0%']
    >>> Slider("Loans", [10, 100, 1000]).names
    ['10', '100', '1,000']
    """

    def __init__(
        self,
        label: str,
        low: float | Iterable[float],
        high: float | None = None,
        *,
        value: float | None = None,
        step: float | None = None,
        spec: str | None = None,
        unit: str = "",
    ) -> None:
        values = (
            list(low)
            if isinstance(low, Iterable)
            else _build_inclusive_range(low, high, step, value)
        )
        validation.validate_array(f"a value of {label!r}", values, ends="()")
        if spec is None:
            spec = _infer_format_spec(values)
        options = {format_minus_signs(f"{x:{spec}} {unit}".strip()): x for x in values}
        if len(options) < len(values):
            raise ValueError(f"spec={spec!r} gives two values of {label!r} one text; add a digit")
        super().__init__(label, options, value=value)

    def _find_option_index(self, value: Any) -> int:
        value = validation.validate_scalar("value", value)
        matches = np.isclose(self.values, value, rtol=1e-9, atol=1e-12)
        if not matches.any():
            raise ValueError(
                f"value={value:g} is not a step of {self.label!r}, "
                f"which runs from {self.values[0]:g} to {self.values[-1]:g}"
            )
        return int(np.argmax(matches))

    def _create_widget(self) -> ipywidgets.Widget:
        return _SliderWidget(options=self.names, index=self.initial_index)


def _build_inclusive_range(
    low: float, high: float | None, step: float | None, value: float | None
) -> list[float]:
    """Return the values from `low` to `high` inclusive, as integers if all arguments are."""
    if high is None:
        raise ValueError("a slider needs both low and high, or a list of values")
    start = validation.validate_scalar("low", low)
    span = validation.validate_scalar("high", high, start, ends="(]") - start
    if step is None:
        step = float(10 ** np.floor(np.log10(span / 20)))
        if span > 1 and all(isinstance(number, int) for number in (low, high, value or 0)):
            step = max(1, int(step))
    validation.validate_scalar("step", step, span / _MAX_SLIDER_STEP_COUNT, span * (1 + 1e-9))
    step_count = int(span / step + 1e-9)
    return sorted({round(low + index * step, 12) for index in range(step_count + 1)} | {high})


def _infer_format_spec(values: list[float]) -> str:
    """Return the shortest format that shows every value in full, up to four decimals."""
    is_percent = all(0 <= x <= 1 for x in values) and any(x % 1 for x in values)
    displayed = np.multiply(values, 100 if is_percent else 1)
    decimals = 0
    while decimals < 4 and not np.allclose(displayed, displayed.round(decimals), 0, 1e-9):
        decimals += 1
    return f".{decimals}%" if is_percent else f",.{decimals}f"
