"""Lines and points with a direct label, which is positioned to overlap nothing else."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform
from numpy.typing import ArrayLike, NDArray

from .._numerics.validation import FloatArray
from ._occupancy_grid import OccupancyGrid
from .style import GREY, format_minus_signs

# The directions from an anchor to its label, best first: above, below, beside, then diagonal.
_LABEL_OFFSET_DIRECTIONS = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), (-1, 1), (1, -1), (1, 1), (-1, -1)]
)
# The distances in CSS pixels. The first three are tried first.
_LABEL_OFFSET_DISTANCES_PIXELS = np.array([4.0, 9, 16, 24, 34, 46, 60, 80, 110])
_MIN_LEADER_LINE_LENGTH = 17
_LABEL_TEXT_PROPERTIES: dict[str, Any] = {
    "fontsize": 10.5,
    "ha": "center",
    "va": "center",
    "parse_math": False,
    "transform": IdentityTransform(),
}


def curve(
    ax: Axes, x: ArrayLike, y: ArrayLike, label: str = "", *, at: float = 0.8, **style: Any
) -> None:
    """Draw a labelled line.

    Parameters
    ----------
    ax : Axes
        The axes to draw on.
    x, y : array_like
        The coordinates of the line.
    label : str, optional
        The text beside the line.
    at : float, optional
        The preferred position of the label, as a fraction of the line's visible length.
    **style
        Properties of matplotlib's `Line2D`.
    """
    _add_label(ax, ax.plot(x, y, **style)[0], label, at)


def hline(ax: Axes, y: float, label: str = "", *, at: float = 0.9, **style: Any) -> None:
    """Draw a labelled, dashed horizontal line.

    Parameters
    ----------
    ax : Axes
        The axes to draw on.
    y : float
        The height of the line.
    label, at, **style
        As in `curve`.
    """
    _add_label(ax, ax.axhline(y, **{"color": GREY, "ls": "--", "lw": 1.4, **style}), label, at)


def vline(ax: Axes, x: float, label: str = "", *, at: float = 0.9, **style: Any) -> None:
    """Draw a labelled, dotted vertical line.

    Parameters
    ----------
    ax : Axes
        The axes to draw on.
    x : float
        The position of the line.
    label, at, **style
        As in `curve`.
    """
    _add_label(ax, ax.axvline(x, **{"color": GREY, "ls": ":", "lw": 1.4, **style}), label, at)


def dot(ax: Axes, x: float, y: float, label: str = "", **style: Any) -> None:
    """Draw a labelled point.

    Parameters
    ----------
    ax : Axes
        The axes to draw on.
    x, y : float
        The coordinates of the point.
    label, **style
        As in `curve`.
    """
    curve(ax, x, y, label, at=0, **{"marker": "o", "ms": 8, "color": "black", "zorder": 4, **style})


def note(ax: Axes, x: float, y: float, text: str, color: str = GREY) -> None:
    """Write text next to a point, without a marker.

    Parameters
    ----------
    ax : Axes
        The axes to draw on.
    x, y : float
        The coordinates of the point.
    text : str
        The text.
    color : str, optional
        Its colour.
    """
    dot(ax, x, y, text, marker="", color=color)


def _add_label(ax: Axes, line: Line2D, text: str, at: float) -> None:
    if text:
        ax.add_artist(Label(ax, line, format_minus_signs(text), at))


class Label(Text):
    """The label of `line`. It is positioned at draw time, when the limits and all lines are known.

    After drawing, `placement_error` describes an overlap that could not be avoided, or is empty.
    """

    def __init__(self, ax: Axes, line: Line2D, text: str, at: float) -> None:
        color = line.get_color()
        super().__init__(
            0, 0, text, color=color, zorder=6, in_layout=False, **_LABEL_TEXT_PROPERTIES
        )
        self.line = line
        self.placement_error = ""
        self._ax = ax
        self._preferred_fraction = at
        self._obstacles: tuple[OccupancyGrid, list[FloatArray]] | None = None

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        grid, text_boxes = self._obstacles = self._find_occupied_regions(renderer)
        points = grid.points.get(self.line, np.empty(0))
        if not len(points):
            self.placement_error = "is not shown, because its line is outside the axes"
            return
        dpi = 100 * grid.pixel_ratio
        half_size = _measure_text(self.get_text(), dpi) / 2
        center = self._find_best_label_position(grid, text_boxes, points, half_size)
        box = np.concatenate([center - half_size, center + half_size])
        text_boxes.append(box)
        if self.line.get_marker() != "":  # a note has no marker to point to
            self._draw_leader_line(renderer, points, box, grid.pixel_ratio)
        self.set_position(tuple(center))
        if isinstance(renderer, RendererAgg):
            pixels = _rasterize_text(self.get_text(), to_rgba(self.get_color()), dpi)
            left, bottom = np.round(box[:2])
            renderer.draw_image(renderer.new_gc(), left, bottom, pixels)
        else:
            super().draw(renderer)

    def _find_occupied_regions(
        self, renderer: RendererBase
    ) -> tuple[OccupancyGrid, list[FloatArray]]:
        """Return the occupancy grid and the boxes of other text. An axes' labels share them."""
        texts = self._ax.texts
        first_label = next(text for text in texts if isinstance(text, Label) and text.get_visible())
        if first_label is not self and first_label._obstacles:
            return first_label._obstacles
        other_texts = (text for text in texts if not isinstance(text, Label))
        artists = filter(None, [*other_texts, self._ax.get_legend()])
        boxes = [np.array(artist.get_window_extent(renderer).extents) for artist in artists]
        return OccupancyGrid(self._ax), boxes

    def _find_best_label_position(
        self,
        grid: OccupancyGrid,
        text_boxes: list[FloatArray],
        points: FloatArray,
        half_size: FloatArray,
    ) -> FloatArray:
        """Return the centre of lowest cost: near the preferred point, and with no overlap."""
        pixel = grid.pixel_ratio
        is_marker = len(points) == 1
        fractions = np.linspace(0, 1, 1 if is_marker else 26)
        anchors = points[np.round(fractions * (len(points) - 1)).astype(int)]
        anchor_cost = 3 * np.abs(fractions - self._preferred_fraction)
        clearance = 2.5 if is_marker else 0
        padded_boxes = np.reshape(text_boxes, (-1, 1, 4)) + pixel * np.array([-5, 0, 5, 0])
        for distances in (_LABEL_OFFSET_DISTANCES_PIXELS[:3], _LABEL_OFFSET_DISTANCES_PIXELS):
            offsets = _LABEL_OFFSET_DIRECTIONS * (
                half_size + pixel * (distances[:, None, None] + clearance)
            )
            offset_cost = 0.07 * distances[:, None] + 0.01 * np.arange(
                len(_LABEL_OFFSET_DIRECTIONS)
            )
            candidates = (anchors[:, None] + offsets.reshape(-1, 2)).reshape(-1, 2)
            cost = (anchor_cost[:, None] + offset_cost.ravel()).ravel()
            # A label near an edge is shifted along it, and stays inside the axes.
            centers = np.clip(
                candidates, grid.low + half_size + 2 * pixel, grid.high - half_size + 4 * pixel
            )
            cost += 0.01 * np.abs(centers - candidates).sum(axis=1) / pixel
            boxes = np.hstack([centers - half_size, centers + half_size])
            solid, shaded = grid.count_occupied_cells(boxes)
            cost += 12 * (solid > 0) + 0.1 * solid + 0.5 * (shaded > 0) + 0.01 * shaded
            overlaps = (boxes[:, :2] < padded_boxes[..., 2:]) & (
                boxes[:, 2:] > padded_boxes[..., :2]
            )
            covers_text = overlaps.all(axis=2).any(axis=0)
            best = np.argmin(cost + 40 * covers_text)
            if covers_text[best]:
                self.placement_error = "covers other text"
            elif solid[best]:
                self.placement_error = "covers a line"
            else:
                self.placement_error = ""
                break
        return centers[best]

    def _draw_leader_line(
        self, renderer: RendererBase, points: FloatArray, box: FloatArray, pixel_ratio: float
    ) -> None:
        """Connect a distant label to the nearest point of its line."""
        box_points = np.clip(points, box[:2], box[2:])
        distances = np.hypot(*(points - box_points).T)
        if distances.min() > _MIN_LEADER_LINE_LENGTH * pixel_ratio:
            center = (box[:2] + box[2:]) / 2
            nearest = np.argmin(distances + 0.1 * np.hypot(*(points - center).T))
            x, y = np.transpose([box_points[nearest], points[nearest]])
            Line2D(x, y, color=self.get_color(), lw=0.7, figure=self.figure).draw(renderer)


@lru_cache(maxsize=512)
def _measure_text(text: str, dpi: float) -> FloatArray:
    """Return the width and height of a label in pixels."""
    artist = Text(0, 0, text, figure=Figure(dpi=dpi), **_LABEL_TEXT_PROPERTIES)  # type: ignore[arg-type]
    return np.ceil(artist.get_window_extent(RendererAgg(1, 1, dpi)).size) + 2


@lru_cache(maxsize=256)
def _rasterize_text(text: str, color: tuple[float, ...], dpi: float) -> NDArray[np.uint8]:
    """Return the pixels of a label. Without this cache a redraw takes twice as long."""
    width, height = _measure_text(text, dpi)
    renderer = RendererAgg(width, height, dpi)
    figure = Figure(dpi=dpi)
    properties: dict[str, Any] = {"color": color, "figure": figure, **_LABEL_TEXT_PROPERTIES}
    Text(width / 2, height / 2, text, **properties).draw(renderer)
    return np.array(renderer.buffer_rgba())[::-1].copy()
