"""The explorer: controls, a plot and its key numbers, connected to one drawing function."""

from __future__ import annotations

import base64
import re
import threading
from collections.abc import Callable, Mapping
from traceback import extract_tb
from typing import Any

import ipywidgets
import traitlets
from ipywidgets import Layout
from ipywidgets.widgets.trait_types import CByteMemoryView

from .._rendering import escape_html
from ._png import render_static_preview
from .canvas import Canvas
from .controls import Choice
from .style import RED, format_key_numbers

DrawFunction = Callable[..., Mapping[str, Any] | None]
MimeBundle = tuple[dict[str, Any], dict[str, Any]]  # data and metadata, by MIME type

# No trait sets the width of a slider's readout, and the default width truncates "1,000 years".
_WIDGET_STYLESHEET = """\
.creditkit-explorer .widget-hslider .widget-readout { text-align: left; flex: none;
    font-weight: bold; width: max(88px, var(--creditkit-reading)); max-width: none }
    .creditkit-table { line-height: 1.35; border-collapse: collapse }
    .creditkit-table :is(th, td) { padding: 1px 10px }"""

_WIDE_PLOT_THRESHOLD_PIXELS = (
    800  # CSS pixels. On a slide, a wider plot has its key numbers below it.
)

# JupyterLab can deliver widget events on a second thread, and matplotlib is not thread-safe.
RENDER_LOCK = threading.RLock()


class _DataUrlImage(ipywidgets.Image):
    # Raw bytes would become a blob, which costs a round trip to the browser's main process.
    format = traitlets.Unicode("png").tag(sync=True, to_json=lambda *_: "url")
    value = CByteMemoryView().tag(
        sync=True, to_json=lambda png, _: b"data:image/png;base64," + base64.b64encode(png)
    )


def explorer(
    *,
    panels: int | tuple[int, int] = 1,
    size: tuple[int, int] = (680, 360),
    on_release: bool = False,
    **controls: Choice,
) -> Callable[[DrawFunction], Explorer]:
    """Turn a function `draw(ax, **values)` into an interactive plot.

    Parameters
    ----------
    panels : int or tuple of int, optional
        The number of axes in a row, or (rows, columns). With several, `ax` is an array of axes.
    size : tuple of int, optional
        The width and height of the plot in pixels.
    on_release : bool, optional
        Whether to redraw only when a slider is released, for a slow drawing function.
    **controls : Slider or Choice
        A control for each further argument of `draw`.

    Returns
    -------
    callable
        A decorator that takes `draw` and returns an `Explorer`.

    Notes
    -----
    `draw` uses plain matplotlib, and may return a dict of key numbers to show beside the plot. If
    it raises `ValueError`, the explorer shows the message. Limits that it does not set are those of
    the first plot. It is fastest if it draws only inside the axes: a colour bar or a twin axis
    needs a full redraw.
    """
    return lambda draw: Explorer(draw, controls, panels=panels, size=size, on_release=on_release)


class Explorer:
    """An interactive plot. Create one with `explorer`, and end a cell with its name to show it.

    Parameters
    ----------
    draw : callable
        The drawing function.
    controls : mapping of str to Slider or Choice
        A control for each argument of `draw` after the axes.
    panels, size, on_release
        As in `explorer`.

    Attributes
    ----------
    numbers : dict of str to str
        The key numbers that are displayed.
    error : Exception or None
        What the last call of `draw` raised.
    """

    def __init__(
        self,
        draw: DrawFunction,
        controls: Mapping[str, Choice],
        *,
        panels: int | tuple[int, int],
        size: tuple[int, int],
        on_release: bool,
    ) -> None:
        for name, control in controls.items():
            if not isinstance(control, Choice):
                raise ValueError(f"{name}={control!r} is not a Slider or a Choice")
        self.draw = draw
        self.controls = dict(controls)
        self.on_release = on_release
        self.numbers: dict[str, str] = {}
        self.error: Exception | None = None
        self.canvas = Canvas(panels, size)
        self.inputs = {name: control._create_widget() for name, control in controls.items()}
        self.image = _DataUrlImage(width=size[0])
        self.readout = ipywidgets.HTML()
        # On a slide, the JupyterLab extension writes the available size here, as "880x350".
        self._viewport_input = ipywidgets.Text(layout=Layout(display="none"))
        self.widget = self._build_layout(size[0])
        self._is_redraw_suspended = False
        self.refresh()
        if self.error is not None:  # at the initial values, this is a bug in `draw`
            raise self.error
        for widget in self.inputs.values():
            widget.observe(self._handle_input_change, "index")
        self._viewport_input.observe(self._handle_resize, "value")

    @property
    def values(self) -> dict[str, Any]:
        """The current value of each control."""
        return {
            name: control.values[self.inputs[name].index] for name, control in self.controls.items()
        }

    def set(self, **values: Any) -> None:
        """Set controls from code, and redraw once.

        Parameters
        ----------
        **values
            The new value of each control that is to change.
        """
        if unknown := values.keys() - self.controls.keys():
            raise ValueError(f"{unknown.pop()} is not a control here: {', '.join(self.controls)}")
        self._set_control_indices(
            {name: self.controls[name]._find_option_index(values[name]) for name in values}
        )

    def reset(self) -> None:
        """Restore the initial value of every control."""
        self._set_control_indices(
            {name: control.initial_index for name, control in self.controls.items()}
        )

    def refresh(self) -> None:
        """Redraw, for example after a change to data that the drawing function reads."""
        with RENDER_LOCK:
            try:
                result = self.canvas.render(lambda axes: self.draw(axes, **self.values))
            except Exception as error:  # a widget callback cannot display a traceback
                self.error = error
                self.numbers = {}
                self.readout.value = _render_error(error, self.draw)
            else:
                self._display_draw_result(result)

    def _display_draw_result(self, result: object) -> None:
        """Display the canvas's image, and the `result` of the drawing function that made it."""
        self.error = None
        self.numbers = format_key_numbers(result)
        self.image.value = self.canvas.png
        self.readout.value = _render_summary_metrics(self.numbers)

    def __repr__(self) -> str:
        return "\n".join(filter(None, self._get_caption_lines()))

    def _repr_mimebundle_(self, **_options: Any) -> MimeBundle:
        data, metadata = self._get_static_mime_bundle()
        return self.widget._repr_mimebundle_() | data, metadata

    def _get_static_mime_bundle(self) -> MimeBundle:
        """Return the image and the text that a notebook stores in place of the widget."""
        caption = self._get_caption_lines()
        png, metadata = render_static_preview(self.canvas.png, self.canvas.size[0], caption)
        return {"image/png": base64.b64encode(png).decode(), "text/plain": repr(self)}, metadata

    def _get_caption_lines(self) -> list[str]:
        settings = [f"{widget.description}: {widget.value}" for widget in self.inputs.values()]
        return [*settings, "", *(f"{name}: {value}" for name, value in self.numbers.items())]

    def _handle_input_change(self, _change: object) -> None:
        # Events do not queue up: the browser sends a control's latest value only after the kernel
        # has handled the previous one.
        if not self._is_redraw_suspended:
            self.refresh()

    def _handle_resize(self, _change: object) -> None:
        size = re.fullmatch(r"([1-9]\d{1,3})x([1-9]\d{1,3})", self._viewport_input.value)
        with RENDER_LOCK:
            self.canvas.resize((int(size[1]), int(size[2])) if size else None)
            self.refresh()

    def _set_control_indices(self, indices: Mapping[str, int]) -> None:
        self._is_redraw_suspended = True
        try:
            for name, index in indices.items():
                self.inputs[name].index = index
        finally:
            self._is_redraw_suspended = False
        self.refresh()

    def _build_layout(self, plot_width: int) -> ipywidgets.Widget:
        """Arrange the widgets, with the CSS classes that the JupyterLab extension selects."""
        label_width = 7 * max((len(control.label) for control in self.controls.values()), default=0)
        css = _WIDGET_STYLESHEET
        for name, widget in self.inputs.items():
            length = max(map(len, self.controls[name].names))
            css += f".creditkit-{length} {{ --creditkit-reading: {length + 0.6}ch }}"
            widget.add_class(f"creditkit-{length}")
            widget.description = self.controls[name].label
            widget.style.description_width = f"{label_width + 12}px"
            widget.layout = Layout(
                width=f"{max(295, label_width + 250)}px", max_width="98%", margin="0 14px 0 0"
            )
            if widget.has_trait("continuous_update"):
                widget.continuous_update = not self.on_release
        reset = ipywidgets.Button(description="Reset", icon="undo", layout=Layout(width="84px"))
        reset.on_click(lambda _button: self.reset())
        self.image.layout = Layout(
            width=f"{plot_width}px", max_width="100%", flex="none", margin="0"
        )
        side = ipywidgets.VBox(
            [self.readout, reset], layout=Layout(flex="1 1 150px", max_width="260px")
        )
        view = create_flex_wrap_row(self.image, side.add_class("creditkit-side"))
        if plot_width > _WIDE_PLOT_THRESHOLD_PIXELS:
            view.add_class("creditkit-wide")
        children = [
            create_flex_wrap_row(*self.inputs.values()).add_class("creditkit-controls"),
            view.add_class("creditkit-view"),
            ipywidgets.HTML(f"<style>{css}</style>", layout=Layout(display="none")),
            self._viewport_input.add_class("creditkit-room"),
        ]
        return ipywidgets.VBox(children).add_class("creditkit-explorer")


def create_flex_wrap_row(*children: ipywidgets.Widget) -> ipywidgets.Box:
    """Arrange `children` in a row that wraps on a narrow page."""
    return ipywidgets.Box(children, layout=Layout(flex_flow="row wrap", align_items="flex-start"))


def render_alert(html: str) -> str:
    """Wrap `html` in a box with a red border, which a screen reader announces."""
    style = f"line-height:1.35;margin:8px 0;padding-left:8px;border-left:4px solid {RED}"
    return f'<div role="alert" style="{style}">{html}</div>'


def _render_summary_metrics(numbers: Mapping[str, str]) -> str:
    items = "".join(
        f'<div style="margin-bottom:7px"><div>{escape_html(name)}</div>'
        f'<b style="font-size:1.2em">{escape_html(value)}</b></div>'
        for name, value in numbers.items()
    )
    return f'<div role="status" style="line-height:1.25;padding:10px 0 0 4px">{items}</div>'


def _render_error(error: Exception, draw: DrawFunction) -> str:
    """Describe an error of `draw`. All but a ValueError are bugs, and get their source line."""
    message = str(error).rstrip(".")
    if not isinstance(error, ValueError):
        message = f"{type(error).__name__}: {message}"
        filename = getattr(getattr(draw, "__code__", None), "co_filename", None)
        for frame in reversed(extract_tb(error.__traceback__)):
            if frame.filename == filename and frame.line:
                message += f", in “{frame.line}”"
                break
    return render_alert(
        f"<b>This setting has no picture.</b><br>{escape_html(message)}. "
        "The last possible one stays on show."
    )
