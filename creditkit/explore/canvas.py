"""A persistent matplotlib figure that is redrawn by blitting.

Ticks, titles and layout take most of the time of a matplotlib figure. They are rendered once, and
cached as a background for as long as they stay the same. A drawing function that changes more than
`FigureChangeTracker` can follow, for example by adding a colour bar, gets a full redraw each time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.category import UnitData
from matplotlib.figure import Figure

from ._change_tracker import FigureChangeTracker, redirect_pyplot_to_figure
from ._png import EXPLORER_PIXEL_RATIO, encode_png

# The range of a figure's height on a slide, relative to its height at its own aspect ratio.
_MIN_FIGURE_HEIGHT_RATIO = 0.7
_MAX_FIGURE_HEIGHT_RATIO = 1.15


class Canvas:
    """A figure of `size` CSS pixels, with `panels` axes in a row or in a (rows, columns) grid."""

    def __init__(self, panels: int | tuple[int, int], size: tuple[int, int]) -> None:
        self.size = size
        self.grid_shape = (1, panels) if isinstance(panels, int) else panels
        self.png = b""
        self.figure = Figure()
        # A call to tight_layout would replace the constrained layout.
        self.figure.tight_layout = lambda **_: None  # type: ignore[method-assign]
        self._agg = FigureCanvasAgg(self.figure)
        self._tracker: FigureChangeTracker | None = None
        self._initial_views: list[tuple[str, tuple[float, float]]] = []  # (scale, limits) by axis
        self.resize()

    @property
    def requires_full_redraw(self) -> bool:
        """Whether the drawing function needs a cleared figure at each call."""
        return self._tracker is not None and self._tracker.requires_full_redraw

    def resize(self, viewport: tuple[int, int] | None = None) -> None:
        """Scale the figure to a slide's `viewport` in device pixels, or to a notebook if None."""
        width, height = viewport or np.multiply(self.size, EXPLORER_PIXEL_RATIO)
        scale = min(width / self.size[0], height / (_MIN_FIGURE_HEIGHT_RATIO * self.size[1]))
        height = min(height, int(_MAX_FIGURE_HEIGHT_RATIO * scale * self.size[1]))
        dpi = 100 * scale
        self.figure.set_dpi(dpi)
        self.figure.set_size_inches((width + 1e-6) / dpi, (height + 1e-6) / dpi)  # Agg truncates
        self._viewport = viewport
        self._background_state: list[Any] | None = None

    def populate_axes[T](self, draw: Callable[[Any], T]) -> T:
        """Clear the axes, call `draw` on them and return its result, without rendering."""
        if self._tracker and not self.requires_full_redraw:
            previous_calls = self._tracker.calls
            self._remove_data_artists()
            with self._tracker.track(), redirect_pyplot_to_figure(self.figure):
                result = draw(self._axes)
            if self._tracker.calls == previous_calls and not self.requires_full_redraw:
                return result
        return self._rebuild_figure(draw)

    def render[T](self, draw: Callable[[Any], T]) -> T:
        """Call `populate_axes`, and render the figure to `png`."""
        result = self.populate_axes(draw)
        state = self.get_background_state()
        if state != self._background_state:
            with self.hide_foreground():
                self._agg.draw()
            self._background = self._agg.copy_from_bbox(self.figure.bbox)
            self._background_state = state
        self._agg.restore_region(self._background)
        for artist in self.get_foreground_artists():
            self.figure.draw_artist(artist)
        self.png = encode_png(np.asarray(self._agg.buffer_rgba()))
        return result

    def get_foreground_artists(self) -> list[Artist]:
        """Return the visible artists that are drawn over the cached background, in z-order."""
        if self.requires_full_redraw:
            return []
        artists = (artist for ax in self.figure.axes for artist in _get_data_artists(ax))
        return sorted(filter(Artist.get_visible, artists), key=Artist.get_zorder)

    def get_background_state(self) -> list[Any]:
        """Return a value that compares equal for two drawings with the same background."""
        if self.requires_full_redraw:
            return [self._tracker]  # a new tracker for each drawing
        return [self._tracker, *map(_get_axes_decoration_state, self.figure.axes)]

    @contextmanager
    def hide_foreground(self) -> Iterator[None]:
        """Hide the foreground artists, so that drawing the figure gives its background."""
        artists = self.get_foreground_artists()
        for artist in artists:
            artist.set_visible(False)
        yield
        for artist in artists:
            artist.set_visible(True)

    def _remove_data_artists(self) -> None:
        for ax in self.figure.axes:
            for artist in _get_data_artists(ax):
                artist.remove()
            ax.containers.clear()
            ax.set_prop_cycle(None)  # type: ignore[call-overload]
            ax.ignore_existing_data_limits = True
            ax.set_autoscale_on(True)
        self._restore_initial_axis_limits()

    def _rebuild_figure[T](self, draw: Callable[[Any], T]) -> T:
        figure = self.figure
        figure.clear()
        figure.set(layout_engine="constrained", facecolor=mpl.rcParams["figure.facecolor"])
        self._axes = figure.subplots(*self.grid_shape)
        figure.sca(figure.axes[0])
        self._tracker = FigureChangeTracker(figure, self.requires_full_redraw)
        with self._tracker.track(), redirect_pyplot_to_figure(figure):
            result = draw(self._axes)
        self._restore_initial_axis_limits()
        if not self._initial_views:
            self._initial_views = [
                (axis.get_scale(), tuple(axis.get_view_interval()))
                for axis in self._list_axis_objects()
            ]
        self.resize(self._viewport)
        return result

    def _restore_initial_axis_limits(self) -> None:
        """Give each autoscaled numeric axis its first limits, so that changes are visible."""
        for axis, (scale, limits) in zip(
            self._list_axis_objects(), self._initial_views, strict=False
        ):
            is_autoscaled = getattr(axis.axes, f"get_autoscale{axis.axis_name}_on")()
            is_categorical = isinstance(axis.get_units(), UnitData)
            if is_autoscaled and axis.get_scale() == scale and not is_categorical:
                if self.requires_full_redraw and axis.get_inverted() != (limits[0] > limits[1]):
                    limits = limits[::-1]
                getattr(axis.axes, f"set_{axis.axis_name}lim")(limits)

    def _list_axis_objects(self) -> list[Any]:
        return [axis for ax in self.figure.axes for axis in (ax.xaxis, ax.yaxis)]


def _get_data_artists(ax: Axes) -> list[Artist]:
    """Return the artists inside `ax` that show data, and its legend."""
    artists = [*ax.images, *ax.collections, *ax.patches, *ax.lines, *ax.artists, *ax.texts]
    legend = ax.get_legend()
    return [*artists, legend] if legend else artists


def _get_axes_decoration_state(ax: Axes) -> list[Any]:
    """Return the titles, limits, axis labels and ticks of `ax`."""
    state: list[Any] = [ax.get_title(side) for side in ("left", "center", "right")]  # type: ignore[arg-type]
    for axis in (ax.xaxis, ax.yaxis):
        state += [tuple(axis.get_view_interval()), axis.get_label_text()]
        for ticker in (axis.major, axis.minor):
            ticks = list(ticker.locator())  # type: ignore[misc]
            state += [ticks, ticker.formatter.format_ticks(ticks)]  # type: ignore[union-attr]
    return state
