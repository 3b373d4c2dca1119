"""A coarse raster of what is drawn inside an axes, which labels use to avoid overlaps."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from .._numerics.validation import FloatArray

_GRID_CELL_SIZE_PIXELS = 2  # CSS pixels
_MAX_OBSTACLE_MARKER_COUNT = 40  # a label may cover a scatter plot with more points than this
_MIN_OBSTACLE_OPACITY = 0.35


class OccupancyGrid:
    """The cells of `ax` that hold solid artists (lines, markers) or shading (bars, scatter plots).

    `points` maps each line to its pixel coordinates inside the axes, about one cell apart.
    """

    def __init__(self, ax: Axes) -> None:
        self.pixel_ratio = ax.figure.dpi / 100
        self.low, self.high = ax.bbox.get_points()
        self.points: dict[Artist, FloatArray] = {}
        self._cell_size = _GRID_CELL_SIZE_PIXELS * self.pixel_ratio
        self._shape = ((self.high - self.low) // self._cell_size).astype(int) + 1
        solid, shaded = np.zeros((2, *self._shape), bool)
        for artist in filter(Artist.get_visible, [*ax.lines, *ax.collections, *ax.patches]):
            is_faint = (artist.get_alpha() or 1) < _MIN_OBSTACLE_OPACITY
            if isinstance(artist, Patch) and artist.get_fill():
                if not is_faint:
                    self._mark_boxes_occupied(
                        shaded, np.array([artist.get_window_extent().extents])
                    )
                continue
            points, radius = self._sample_artist_points(artist)
            self.points[artist] = points
            is_scatter = radius and len(points) > _MAX_OBSTACLE_MARKER_COUNT
            layer = shaded if is_faint or is_scatter else solid
            if radius and not is_scatter:
                self._mark_boxes_occupied(layer, np.hstack([points - radius, points + radius]))
            else:
                layer[*self._convert_pixels_to_cell_indices(points).T] = True
        # With a summed-area table, the count in any box takes four look-ups.
        self._sums = np.zeros((2, *self._shape + 1), np.int32)
        self._sums[:, 1:, 1:] = np.cumsum([solid, shaded], 1, np.int32).cumsum(2, np.int32)

    def count_occupied_cells(self, boxes: FloatArray) -> NDArray[np.int32]:
        """Count the solid and the shaded cells in each box (left, bottom, right, top)."""
        left, bottom, right, top = (
            self._convert_pixels_to_cell_indices(boxes) + np.array([0, 0, 1, 1])
        ).T
        sums = self._sums
        return (
            sums[:, right, top]
            - sums[:, left, top]
            - sums[:, right, bottom]
            + sums[:, left, bottom]
        )

    def _mark_boxes_occupied(self, layer: NDArray[np.bool_], boxes: FloatArray) -> None:
        for left, bottom, right, top in self._convert_pixels_to_cell_indices(boxes):
            layer[left : right + 1, bottom : top + 1] = True

    def _convert_pixels_to_cell_indices(self, pixels: FloatArray) -> NDArray[np.intp]:
        """Convert (x, y) pairs of pixel coordinates to cell indices."""
        cells = (np.reshape(pixels, (-1, 2)) - self.low) / self._cell_size
        return np.clip(cells, 0, self._shape - 1).astype(int).reshape(pixels.shape)

    def _sample_artist_points(self, artist: Artist) -> tuple[FloatArray, float]:
        """Return the artist's points inside the axes, and their radius if they are markers."""
        transform = artist.get_transform().transform
        paths: list[FloatArray] = []
        radius = 0.0
        if isinstance(artist, PathCollection):
            offsets = np.ma.filled(artist.get_offsets(), np.nan)
            paths = [artist.get_offset_transform().transform(offsets)]
            radius = 3 * self.pixel_ratio
        elif isinstance(artist, LineCollection):
            paths = [transform(segment) for segment in artist.get_segments() if len(segment)]
        elif isinstance(artist, Line2D | Patch):
            paths = [transform(artist.get_path().vertices)]
        if isinstance(artist, Line2D) and (artist.get_linestyle() == "None" or len(paths[0]) == 1):
            if artist.get_marker() not in ("", "None"):
                radius = 0.6 * artist.get_markersize() * self.pixel_ratio
        elif not radius:
            paths = [self._resample_path(path) for path in paths]
        points = np.concatenate([np.empty((0, 2)), *paths])
        margin = self.pixel_ratio
        is_inside = (points >= self.low - margin) & (points <= self.high + margin)
        return points[is_inside.all(axis=1)], radius

    def _resample_path(self, vertices: FloatArray) -> FloatArray:
        """Interpolate a polyline at intervals of one cell."""
        vertices = vertices[np.isfinite(vertices).all(axis=1)]
        if len(vertices) < 2:
            return vertices
        vertices = np.clip(vertices, 2 * self.low - self.high, 2 * self.high - self.low)
        arc_length = np.append(0, np.cumsum(np.hypot(*np.diff(vertices, axis=0).T)))
        sample_count = min(2 + int(arc_length[-1] / self._cell_size), 20_000)
        samples = np.linspace(0, arc_length[-1], sample_count)
        return np.column_stack([np.interp(samples, arc_length, column) for column in vertices.T])
