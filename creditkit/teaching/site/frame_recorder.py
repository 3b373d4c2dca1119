"""Draw an explorer at any setting as SVG, in a wide view and in a narrow view for phones."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._rendering import get_table_rows, render_html_table
from ...explore import Explorer, Slider
from ...explore.canvas import Canvas
from ...explore.labels import Label
from ...explore.style import format_key_numbers
from ...explore.upload import Upload
from .grid_selection import WidgetControl
from .recording import ExplorerRecording, RenderedFrame, WidgetState
from .svg import SVG_UNITS_PER_PIXEL, SvgFragmentRenderer

type DrawFunction = Callable[[Any], Any]  # takes one Axes, or an array of them

_MOBILE_VIEW_WIDTH_PIXELS = 420  # pixels, which a phone shows at 80% or more
_MAX_TITLE_LENGTH = 33  # characters on a line of the narrow view
_MAX_LABEL_LENGTH = 44


class FrameRecorder:
    """Adds the frames of `explorer` to `recording`, or to a new recording."""

    def __init__(self, explorer: Explorer, recording: ExplorerRecording | None = None) -> None:
        if isinstance(explorer, Upload):
            explorer.reset()  # the site shows the sample, even if the lecture has loaded a file
        self._explorer = explorer
        self._wide_view = _SvgFigureView(explorer.canvas)
        self._narrow_view = _MobileSvgFigureView(explorer.canvas)
        self.recording = recording or self._create_recording()

    def record_frame(self, setting: WidgetState) -> None:
        """Record the explorer with each control at its stop in `setting`."""
        controls = zip(self._explorer.controls.items(), setting, strict=True)
        values = {name: control.values[stop] for (name, control), stop in controls}

        def draw_explorer_frame(axes: Any) -> Any:
            return self._explorer.draw(axes, **values)

        try:
            drawings = [self._wide_view.render_svg_fragments(draw_explorer_frame)]
        except Exception as error:  # the page shows the message, as the notebook does
            prefix = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            self.recording.add_frame(setting, [], f"{prefix}{error}".rstrip(".") + ".")
            return
        if "narrow" in self.recording.view_sizes:
            try:
                drawings.append(self._narrow_view.render_svg_fragments(draw_explorer_frame))
            except Exception:  # `draw` depends on its own layout, so phones get the wide view
                del self.recording.view_sizes["narrow"]
        self.recording.add_frame(setting, drawings)

    def _create_recording(self) -> ExplorerRecording:
        explorer = self._explorer
        controls = [
            WidgetControl(
                each.label, each.names, explorer.inputs[name].index, isinstance(each, Slider)
            )
            for name, each in explorer.controls.items()
        ]
        view_sizes = {"wide": self._wide_view.size}
        if explorer.canvas.size[0] > _MOBILE_VIEW_WIDTH_PIXELS:
            view_sizes["narrow"] = self._narrow_view.size
        axes = explorer.canvas.figure.axes
        titles = (ax.get_title(side) for ax in axes for side in ("left", "center"))
        title = "; ".join(filter(None, titles))
        recording = ExplorerRecording(controls, view_sizes, title, explorer.on_release)
        if isinstance(explorer, Upload) and explorer.table is not None:
            rows = get_table_rows(explorer.table)
            recording.table_html = render_html_table(rows, 'class="dataframe"')
        return recording


class _SvgFigureView:
    """Converts what is drawn on `canvas` into SVG fragments."""

    def __init__(self, canvas: Canvas) -> None:
        self.size = [round(SVG_UNITS_PER_PIXEL * side) for side in canvas.size]
        self._canvas = canvas
        self._renderer = SvgFragmentRenderer(canvas.figure)
        self._background_state: Any = None
        self._background = ""

    def render_svg_fragments(self, draw_explorer_frame: DrawFunction) -> RenderedFrame:
        """Return a fragment for the background and for each foreground artist, and the numbers."""
        key_numbers = format_key_numbers(self._populate_axes(draw_explorer_frame))
        state = self._canvas.get_background_state()
        if state != self._background_state:
            with self._canvas.hide_foreground():
                self._background = self._render_background()
            self._background_state = state
        fragments = [self._background]
        for artist in self._canvas.get_foreground_artists():
            if isinstance(artist, Label):
                artist.set_clip_on(False)  # as in the PNG, it may extend past the axes
            fragments.append(self._renderer.render_artist(artist))
        return fragments, key_numbers

    def _populate_axes(self, draw_explorer_frame: DrawFunction) -> Any:
        return self._canvas.populate_axes(draw_explorer_frame)

    def _render_background(self) -> str:
        return self._renderer.render_artist(self._canvas.figure)


class _MobileSvgFigureView(_SvgFigureView):
    """The panels of `wide_canvas` in one column, with text of the same size."""

    def __init__(self, wide_canvas: Canvas) -> None:
        row_count, column_count = wide_canvas.grid_shape
        panel_count = row_count * column_count
        max_height = 380 if panel_count == 1 else 290
        panel_height = max(240, min(wide_canvas.size[1] // row_count + 20, max_height))
        super().__init__(
            Canvas((panel_count, 1), (_MOBILE_VIEW_WIDTH_PIXELS, panel_height * panel_count))
        )
        self._wide_canvas = wide_canvas
        self._axes_shape = [count for count in wide_canvas.grid_shape if count > 1]

    def _populate_axes(self, draw_explorer_frame: DrawFunction) -> Any:
        """Draw with the limits that the wide canvas has just used, and wrap long text."""
        shape = self._axes_shape
        result = super()._populate_axes(
            lambda axes: draw_explorer_frame(np.reshape(axes, shape) if shape else axes)
        )
        for ax, wide_ax in zip(
            self._canvas.figure.axes, self._wide_canvas.figure.axes, strict=True
        ):
            ax.set_xlim(wide_ax.get_xlim())
            ax.set_ylim(wide_ax.get_ylim())
            for side in ("left", "center"):
                title = wide_ax.get_title(side)
                if len(title) > _MAX_TITLE_LENGTH and "$" not in title:
                    ax.set_title(textwrap.fill(title, _MAX_TITLE_LENGTH), loc=side)
            label = wide_ax.get_xlabel()
            if len(label) > _MAX_LABEL_LENGTH and "$" not in label:
                ax.xaxis.label.set_text(textwrap.fill(label, _MAX_LABEL_LENGTH))
        return result

    def _render_background(self) -> str:
        self._canvas.figure.draw_without_rendering()
        for ax in filter(_has_overlapping_ticks, self._canvas.figure.axes):
            ax.tick_params("x", labelrotation=90)
        return super()._render_background()


def _has_overlapping_ticks(ax: Axes) -> bool:
    boxes = [text.get_window_extent().padded(2) for text in ax.get_xticklabels() if text.get_text()]
    return any(left.overlaps(right) for left, right in pairwise(boxes))
