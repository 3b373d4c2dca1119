"""PNG encoding: fast for a live explorer, and compact for a saved notebook."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

try:
    from isal import isal_zlib as zlib
except ImportError:  # isal has no wheel for Pyodide, or for Windows on ARM
    import zlib  # type: ignore[no-redef]

# Image pixels per CSS pixel. An explorer is rendered again for a slide. A static figure cannot be,
# so it gets enough pixels to fill a slide at 1920 × 1080.
EXPLORER_PIXEL_RATIO = 2
_FIGURE_PIXEL_RATIO = 2.6

_STATIC_PREVIEW_MESSAGE = (
    "A still picture. To move the controls, run this notebook in Jupyter: Run ▸ Run All Cells."
)
_PREVIEW_MESSAGE_HEIGHT_PIXELS = 26

PngWithMetadata = tuple[bytes, dict[str, Any]]  # a PNG, and the metadata of its notebook output


def encode_png(pixels: NDArray[np.uint8]) -> bytes:
    """Encode RGBA `pixels` without row filters, which is 20 times as fast as Pillow."""
    height, width, _ = pixels.shape
    scanlines = np.empty((height, 1 + 4 * width), np.uint8)
    scanlines[:, 0] = 0  # filter type "none"
    scanlines[:, 1:] = pixels.reshape(height, -1)
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)
    parts = [b"\x89PNG\r\n\x1a\n"]
    for chunk in (b"IHDR" + header, b"IDAT" + zlib.compress(scanlines.data, 1), b"IEND"):
        parts += [struct.pack(">I", len(chunk) - 4), chunk, struct.pack(">I", zlib.crc32(chunk))]
    return b"".join(parts)


def render_static_preview(png: bytes, width: int, caption: Sequence[str]) -> PngWithMetadata:
    """Compose an explorer's `png`, its `caption` and a notice, for viewers that run no widget.

    The metadata key "creditkit" marks the output as an explorer's. It holds the size of the plot
    and the height of the notice, by which the JupyterLab extension and the site crop the image.
    """
    scale = EXPLORER_PIXEL_RATIO
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 12 * scale)
    plot = Image.open(io.BytesIO(png))
    height = round(plot.height * width / plot.width)
    caption_width = int(max(map(font.getlength, caption), default=0) / scale)
    total_width = max(
        width + 24 + caption_width, 16 + int(font.getlength(_STATIC_PREVIEW_MESSAGE) / scale)
    )
    notice_top = max(height, 40 + 20 * len(caption))
    image = Image.new(
        "RGB", (total_width * scale, (notice_top + _PREVIEW_MESSAGE_HEIGHT_PIXELS) * scale), "white"
    )
    image.paste(plot.resize((width * scale, height * scale)))
    draw = ImageDraw.Draw(image)
    for row, line in enumerate(caption):
        draw.text(((width + 14) * scale, (30 + 20 * row) * scale), line, "#333333", font)
    draw.rectangle((0, notice_top * scale, *image.size), "#E3EEF7")
    draw.text((8 * scale, (notice_top + 6) * scale), _STATIC_PREVIEW_MESSAGE, "#333333", font)
    content, size = _encode_palette_png(image, scale)
    regions = {"picture": [width, height], "notice": _PREVIEW_MESSAGE_HEIGHT_PIXELS}
    return content, {"image/png": size, "creditkit": regions}


def render_figure(figure: Figure) -> PngWithMetadata | None:
    """Render `figure` for a notebook, at its nominal size and sharp on a high-density screen."""
    if not (figure.axes or figure.lines):
        return None
    buffer = io.BytesIO()
    dpi = _FIGURE_PIXEL_RATIO * figure.dpi
    figure.savefig(
        buffer, format="png", dpi=dpi, bbox_inches="tight", pil_kwargs={"compress_level": 0}
    )
    return _encode_palette_png(Image.open(buffer), _FIGURE_PIXEL_RATIO)


def _encode_palette_png(image: Image.Image, pixel_ratio: float) -> PngWithMetadata:
    """Encode `image` with 256 colours, which stores a chart in a third of the bytes."""
    opaque = Image.new("RGB", image.size, "white")
    opaque.paste(image, mask=image if image.mode == "RGBA" else None)
    indexed = opaque.quantize(method=Image.Quantize.FASTOCTREE)
    # Each entry is the mean of similar colours, which would turn a white background grey.
    palette = np.reshape(indexed.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 240] = 255
    indexed.putpalette(palette.ravel().tolist())
    buffer = io.BytesIO()
    indexed.save(buffer, "png")
    size = {"width": round(image.width / pixel_ratio), "height": round(image.height / pixel_ratio)}
    return buffer.getvalue(), size
