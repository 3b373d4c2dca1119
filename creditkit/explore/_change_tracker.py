"""Detect whether a drawing function changes a figure outside the data area of its axes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# These methods have the same effect on a used figure as on a new one. A call to a text setter or a
# limit setter overwrites the previous call, whatever its text or limits were.
_TEXT_SETTER_NAMES = ("set_title", "set_label_text", "set_xlabel", "set_ylabel")
_AXIS_LIMIT_SETTER_NAMES = ("set_xlim", "set_ylim")
_AXES_SETTER_NAMES = (
    *("set_xscale", "set_yscale", "set_xticks", "set_yticks", "set_xticklabels", "set_yticklabels"),
    *("set_aspect", "tick_params", "grid"),
)
_AXIS_TICK_SETTER_NAMES = (
    "set_major_locator",
    "set_minor_locator",
    "set_major_formatter",
    "set_minor_formatter",
)


class FigureChangeTracker:
    """Determine whether the axes of a new `figure` can be reused from one drawing to the next.

    They can while each drawing makes the same `calls` to the setters above and modifies nothing
    else. Any other modification, which matplotlib marks as stale, sets `requires_full_redraw`.
    """

    def __init__(self, figure: Figure, requires_full_redraw: bool = False) -> None:
        self.requires_full_redraw = requires_full_redraw
        self.calls: list[tuple[Any, ...]] = []
        self._figure = figure
        self._is_tracking = False
        self._artists = figure.findobj(lambda artist: not isinstance(artist, Axes | Figure))
        for ax in figure.axes:
            for owner in (ax, ax.xaxis, ax.yaxis):
                own_setters = _AXES_SETTER_NAMES if owner is ax else _AXIS_TICK_SETTER_NAMES
                for name in (*_TEXT_SETTER_NAMES, *_AXIS_LIMIT_SETTER_NAMES, *own_setters):
                    if hasattr(owner, name):
                        setattr(owner, name, self._wrap_setter(owner, name))

    @contextmanager
    def track(self) -> Iterator[None]:
        """Record the changes that the enclosed code makes to the figure."""
        initial_layout = self._get_layout_state()
        self.calls = []
        self._resume_tracking()
        try:
            yield
        finally:
            self._pause_tracking()
            self.requires_full_redraw |= self._get_layout_state() != initial_layout

    def _resume_tracking(self) -> None:
        for artist in self._artists:
            artist.stale = False
        self._is_tracking = True

    def _pause_tracking(self) -> None:
        self.requires_full_redraw |= any(artist.stale for artist in self._artists)
        self._is_tracking = False

    def _wrap_setter(self, owner: Artist, name: str) -> Callable[..., Any]:
        """Wrap a method so that its calls are recorded, and its stale marks are ignored."""
        method = getattr(owner, name)

        def call_and_record(*args: Any, **kwargs: Any) -> Any:
            if not self._is_tracking:
                return method(*args, **kwargs)
            if name not in _AXIS_LIMIT_SETTER_NAMES:  # the canvas restores the limits itself
                compared_args = args[1:] if name in _TEXT_SETTER_NAMES else args
                scalars = [value for value in compared_args if isinstance(value, str | Real)]
                self.calls.append((owner, name, len(args), scalars, repr(kwargs)))
            if name == "grid" and not args and kwargs.keys() <= {"axis", "which"}:
                self.requires_full_redraw = True  # this form toggles the grid
            self._pause_tracking()
            try:
                return method(*args, **kwargs)
            finally:
                self._resume_tracking()

        return call_and_record

    def _get_layout_state(self) -> list[Any]:
        """Return the properties that affect the layout but set no stale mark."""
        state: list[Any] = [self._figure.get_children(), self._figure.bbox.bounds]
        for ax in self._figure.axes:
            legend = ax.get_legend()
            has_anchored_legend = legend and legend.get_bbox_to_anchor() is not ax.bbox
            state += [
                ax.get_position(original=True).bounds,
                bool(ax.tables or has_anchored_legend),
                ax.axison,
                ax.get_frame_on(),
                ax.get_box_aspect(),
                ax.get_visible(),
                *ax.child_axes,
            ]
        return state


@contextmanager
def redirect_pyplot_to_figure(figure: Figure) -> Iterator[None]:
    """Make `plt.plot`, `plt.subplots` and the rest of pyplot draw on `figure` in this thread."""
    thread_id = threading.get_ident()
    initial_axes = figure.axes
    originals = {name: getattr(plt, name) for name in ("gcf", "figure", "show")}
    called_names = set()

    def create_pyplot_function_wrapper(name: str) -> Callable[..., Any]:
        def get_figure(*args: Any, **kwargs: Any) -> Any:
            if threading.get_ident() != thread_id:  # a cell that runs while a slider moves
                return originals[name](*args, **kwargs)
            called_names.add(name)
            return figure

        return get_figure

    vars(plt).update({name: create_pyplot_function_wrapper(name) for name in originals})
    try:
        yield
    finally:
        vars(plt).update(originals)
    # Code that asked for a new figure and added its own axes has no use for the empty ones.
    has_new_axes = set(figure.axes) - set(initial_axes)
    if "figure" in called_names and has_new_axes and not any(map(Axes.has_data, initial_axes)):
        for ax in set(initial_axes) & set(figure.axes):
            ax.remove()
