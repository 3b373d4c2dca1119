"""A matplotlib renderer that writes each artist as a self-contained SVG fragment.

matplotlib's SVG backend numbers its elements and shares definitions within a file, so two frames
have no text in common. Here an artist that does not move gives the same fragment, stored once.
"""

from __future__ import annotations

import base64
import io
import zlib
from contextlib import suppress
from functools import lru_cache
from html import escape
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Transform
from PIL import Image

from ...explore.style import format_minus_signs

SVG_UNITS_PER_PIXEL = 5  # coordinates are integer units
_POINTS_PER_INCH = 100 * SVG_UNITS_PER_PIXEL
_MAX_SVG_FRAGMENT_LENGTH = 200_000  # characters; beyond this a browser draws a raster image faster
_MAX_SUBPIXEL_MARKER_COUNT = 50  # more markers are rounded to whole pixels
# The SVG command and its number of points, by matplotlib's path code.
_SVG_COMMAND_BY_PATH_CODE = {1: ("m", 1), 2: ("l", 1), 3: ("q", 2), 4: ("c", 3)}


class SvgFragmentRenderer(RendererBase):
    """Converts `figure`, or any of its artists, to SVG. The `draw_*` methods are matplotlib's."""

    def __init__(self, figure: Figure) -> None:
        super().__init__()
        self._dpi = figure.dpi
        self._scale = _POINTS_PER_INCH / figure.dpi
        self._width, self._height = figure.bbox.size
        self._flip = Affine2D().scale(1, -1).translate(0, self._height)
        # Agg measures the text, so that the layout equals that of the PNG.
        self._measure_text = lru_cache(4096)(
            RendererAgg(1, 1, self._dpi).get_text_width_height_descent
        )
        self._elements: list[tuple[str, str]] = []  # the clipping viewport, and the SVG

    def render_artist(self, artist: Artist) -> str:
        """Return the SVG of `artist`. A fine mesh, or shading that SVG lacks, is rasterized."""
        self._elements = []
        with suppress(NotImplementedError):
            artist.draw(self)
            svg = self._join_svg_elements()
            if len(svg) < _MAX_SVG_FRAGMENT_LENGTH or isinstance(artist, Figure):
                return svg
        self._elements = []
        raster = RendererAgg(self._width, self._height, self._dpi)
        artist.draw(raster)
        self.draw_image(self.new_gc(), 0, 0, np.asarray(raster.buffer_rgba())[::-1])
        return self._join_svg_elements()

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._width, self._height

    def points_to_pixels(self, points: Any) -> Any:
        return points * self._dpi / 72

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        return self._measure_text(s, prop.copy(), ismath)

    def draw_path(
        self, gc: GraphicsContextBase, path: Path, transform: Transform, rgbFace: Any = None
    ) -> None:
        is_unfilled = rgbFace is None and gc.get_hatch() is None
        if path_data := self._encode_svg_path(path, transform + self._flip, is_unfilled):
            self._add_element(gc, f'<path d="{path_data}"{self._format_style(gc, rgbFace)}/>')
            if gc.get_hatch():
                self._draw_hatch(gc, path_data)

    def draw_markers(
        self,
        gc: GraphicsContextBase,
        marker_path: Path,
        marker_trans: Transform,
        path: Path,
        trans: Transform,
        rgbFace: Any = None,
    ) -> None:
        points = (trans + self._flip).transform(np.asarray(path.vertices))
        is_inside = (points > -50) & (points < (self._width + 50, self._height + 50))
        points = points[is_inside.all(axis=1)]
        if not len(points):
            return
        path_data = self._encode_svg_path(marker_path, marker_trans + Affine2D().scale(1, -1))
        marker = f'<path d="{path_data}"{self._format_style(gc, rgbFace)}/>'
        unit = SVG_UNITS_PER_PIXEL if len(points) > _MAX_SUBPIXEL_MARKER_COUNT else 1
        points = np.round(points * self._scale / unit).astype(int)
        if unit > 1:  # sorting into horizontal bands shortens the offsets
            points = points[np.lexsort((points[:, 0], points[:, 1] // 4))]
        offsets = " ".join(map(str, np.diff(points, axis=0, prepend=0).ravel().tolist()))
        if len(points) == 1:
            self._add_element(gc, f'<g transform="translate({offsets})">{marker}</g>')
            return
        marker_id = _compute_content_hash_id(f"{marker}{unit}")
        markers = "".join(f' marker-{at}="url(#{marker_id})"' for at in ("start", "mid", "end"))
        self._add_element(
            gc,
            f'<marker id="{marker_id}" overflow="visible">{marker}</marker><path d="m{offsets}" '
            f'fill="none" transform="scale({unit})" stroke-width="{1 / unit:g}"{markers}/>',
        )

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath:
            return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        text = format_minus_signs(s)
        x, y = round(x * self._scale), round(y * self._scale)
        # The reader may lack matplotlib's font, so the text is stretched to its width in that font.
        width = self.get_text_width_height_descent(text, prop, False)[0] * self._scale
        attributes = f'fill="{_format_color(*gc.get_rgb())}"'
        if prop.get_weight() != "normal":
            attributes += f' font-weight="{escape(str(prop.get_weight()))}"'
        if prop.get_style() != "normal":
            attributes += ' font-style="italic"'
        if angle:
            attributes += f' transform="rotate({-angle:g} {x} {y})"'
        self._add_element(
            gc,
            f'<text x="{x}" y="{y}" font-size="{_format_length(prop.get_size_in_points())}" '
            f'textLength="{width:.0f}" lengthAdjust="spacingAndGlyphs" {attributes}>'
            f"{escape(text)}</text>",
        )

    def draw_image(
        self, gc: GraphicsContextBase, x: float, y: float, im: Any, transform: Any = None
    ) -> None:
        Image.fromarray(im[::-1]).save(png := io.BytesIO(), "png")
        height, width = im.shape[:2]
        box = 'x="{}" y="{}" width="{}" height="{}"'.format(
            *self._convert_bbox_to_svg_rect(x, y, width, height)
        )
        data = base64.b64encode(png.getvalue()).decode()
        self._add_element(gc, f'<image {box} href="data:image/png;base64,{data}"/>')

    def _add_element(self, gc: Any, svg: str) -> None:
        """Append `svg`, clipped by the path and the rectangle of `gc`."""
        clip_path, transform = gc.get_clip_path()
        if clip_path is not None:
            shape = f'<path d="{self._encode_svg_path(clip_path, transform + self._flip)}"/>'
            clip_id = _compute_content_hash_id(shape)
            svg = (
                f'<clipPath id="{clip_id}">{shape}</clipPath>'
                f'<g clip-path="url(#{clip_id})">{svg}</g>'
            )
        viewport = ""
        if (rectangle := gc.get_clip_rectangle()) is not None:
            viewport = 'x="{0}" y="{1}" width="{2}" height="{3}" viewBox="{0} {1} {2} {3}"'.format(
                *self._convert_bbox_to_svg_rect(*rectangle.bounds)
            )
        self._elements.append((viewport, svg))

    def _join_svg_elements(self) -> str:
        """Concatenate the elements, with one nested <svg> for each run that shares a viewport."""
        fragment = ""
        for viewport, elements in groupby(self._elements, itemgetter(0)):
            svg = "".join(map(itemgetter(1), elements))
            fragment += f"<svg {viewport}>{svg}</svg>" if viewport else svg
        return fragment

    def _convert_bbox_to_svg_rect(
        self, left: float, bottom: float, width: float, height: float
    ) -> list[int]:
        """Convert a box in display pixels to SVG's x, y, width and height."""
        sides = (left, self._height - bottom - height, width, height)
        return [round(side * self._scale) for side in sides]

    def _encode_svg_path(self, path: Path, transform: Transform, is_unfilled: bool = False) -> str:
        """Return SVG path data in relative coordinates, which compress better than absolute."""
        path = path.cleaned(
            transform,
            remove_nans=True,
            clip=(0, 0, self._width, self._height) if is_unfilled else None,
            simplify=is_unfilled and path.should_simplify,
            curves=True,
        )
        points = np.round(np.clip(np.asarray(path.vertices) * self._scale, -1e6, 1e6))
        segments: list[str] = []
        offsets: list[str] = []
        position = subpath_start = (0, 0)
        last_command = ""
        for code, (x, y) in zip(np.asarray(path.codes).tolist(), points.tolist(), strict=True):
            if code == Path.CLOSEPOLY and segments:
                segments.append("z")
                last_command, position = "z", subpath_start
            elif code in _SVG_COMMAND_BY_PATH_CODE:
                command, point_count = _SVG_COMMAND_BY_PATH_CODE[code]
                offsets.append(f"{int(x - position[0])} {int(y - position[1])}")
                if len(offsets) == point_count:
                    is_repeated = command == last_command != "m"  # then SVG needs no letter
                    segments.append((" " if is_repeated else command) + " ".join(offsets))
                    offsets.clear()
                    last_command, position = command, (x, y)
                    if command == "m":
                        subpath_start = position
        return "".join(segments)

    def _format_style(self, gc: Any, face_color: Any) -> str:
        """Return the fill and stroke attributes."""
        if face_color is None:
            style = ' fill="none"'
        elif gc.get_forced_alpha():
            style = f' fill="{_format_color(*face_color[:3], gc.get_alpha())}"'
        else:
            style = f' fill="{_format_color(*face_color)}"'
        if gc.get_linewidth() > 0 and gc.get_rgb()[3] > 0:
            style += (
                f' stroke="{_format_color(*gc.get_rgb())}"'
                f' stroke-width="{_format_length(gc.get_linewidth())}"'
                f' stroke-linecap="{gc.get_capstyle().replace("projecting", "square")}"'
                f' stroke-linejoin="{gc.get_joinstyle()}"'
            )
            if (dashes := gc.get_dashes()[1]) is not None:
                style += f' stroke-dasharray="{" ".join(map(_format_length, dashes))}"'
        return style

    def _draw_hatch(self, gc: Any, path_data: str) -> None:
        one_inch = Affine2D().scale(self._dpi, -self._dpi).translate(0, self._dpi)
        color = _format_color(*gc.get_hatch_color())
        tile = (
            f'<path d="{self._encode_svg_path(gc.get_hatch_path(), one_inch)}" fill="{color}" '
            f'stroke="{color}" stroke-width="{_format_length(gc.get_hatch_linewidth())}"/>'
        )
        pattern_id = _compute_content_hash_id(tile)
        self._add_element(
            gc,
            f'<pattern id="{pattern_id}" width="{_POINTS_PER_INCH}" height="{_POINTS_PER_INCH}" '
            f'patternUnits="userSpaceOnUse">{tile}</pattern>'
            f'<path d="{path_data}" fill="url(#{pattern_id})"/>',
        )


def _format_length(points: float) -> str:
    return f"{points * _POINTS_PER_INCH / 72:.1f}"


@lru_cache(1024)
def _format_color(red: float, green: float, blue: float, alpha: float = 1) -> str:
    return to_hex((red, green, blue, alpha), keep_alpha=alpha < 1)


def _compute_content_hash_id(definition: str) -> str:
    """Derive an id from the content, so that a page may repeat the definition harmlessly."""
    return f"d{zlib.crc32(definition.encode()):x}"
