"""Label placement, and the layout errors that `explorer_check` reports."""

import io

import numpy as np
import pytest
from explorer_check import find_layout_errors
from PIL import Image

from creditkit.explore import Slider, curve, dot, explorer, frame, hline, vline
from creditkit.explore._png import EXPLORER_PIXEL_RATIO

X = np.linspace(0, 1, 200)
HEIGHT = Slider("Height", 0, 1.5, value=0.5, step=0.1)


def create_explorer(draw):
    @explorer(height=HEIGHT)
    def plot(ax, height):
        frame(ax, xlim=(0, 1), ylim=(0, 1))
        draw(ax, height)

    return plot


@pytest.mark.parametrize("height", [0, 0.1, 0.5, 1])
def test_label_covers_no_line_pixel(height):
    def draw(ax, height, text="a label"):
        curve(ax, X, height * np.sin(9 * X) ** 2, text, color="red")
        hline(ax, height, text, color="red")
        vline(ax, 0.02, text, color="red")
        vline(ax, 0.07, text, color="red")
        dot(ax, 1, 0, text, color="red")

    plot = create_explorer(draw)
    unlabelled = create_explorer(lambda ax, height: draw(ax, height, ""))
    plot.set(height=height)
    unlabelled.set(height=height)
    pixels = np.asarray(Image.open(io.BytesIO(unlabelled.image.value)))[::-1].astype(int)
    red = pixels[..., 0] - pixels[..., 1] > 100
    boxes = [text.get_window_extent() for text in plot.canvas.figure.axes[0].texts]
    assert len(boxes) == 5 and red.any()
    for box in boxes:
        left, bottom, right, top = box.padded(-EXPLORER_PIXEL_RATIO).extents.astype(int)
        assert not red[bottom:top, left:right].any()
        assert box.count_overlaps(boxes) == 1


@pytest.mark.parametrize(
    "draw, expected",
    [
        (lambda ax, h: curve(ax, X, 4 * h * X * (1 - X), "hump"), 'the peak of "hump" is clipped'),
        (lambda ax, h: ax.bar([0.5], [h], 0.1), "a bar is clipped at the top"),
        (lambda ax, h: dot(ax, 0.5, h, "here"), 'the label "here" is not shown'),
        (lambda ax, h: curve(ax, X, np.arange(200) % 2 * (h > 1), "a"), "covers a line"),
    ],
)
def test_find_layout_errors_reports_only_real_errors(draw, expected):
    plot = create_explorer(draw)
    assert not find_layout_errors(plot.canvas.figure)
    plot.set(height=1.5)
    assert any(expected in error for error in find_layout_errors(plot.canvas.figure))
