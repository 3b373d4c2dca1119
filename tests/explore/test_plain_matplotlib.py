"""An explorer in plain matplotlib shows at each setting what a new figure would."""

import io
import threading

import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest
from matplotlib.ticker import PercentFormatter
from PIL import Image

from creditkit.explore import Slider, explorer

pytestmark = pytest.mark.slow

X = np.linspace(0.1, 1, 10)

# Each is added to a line within fixed limits, at k = 1, 2 or 3.
FULL_REDRAW_CASES = {
    "suptitle": lambda ax, k: ax.figure.suptitle(f"k = {k}"),
    "figure text": lambda ax, k: ax.figure.text(0.5, 0.5, str(k)),
    "figure legend": lambda ax, k: ax.figure.legend([f"k = {k}"]),
    "outside legend": lambda ax, k: ax.legend([f"k = {k}"], bbox_to_anchor=(1, 1), loc=2),
    "categories": lambda ax, k: (
        ax.clear(),
        ax.bar(list("abcdef"[k : 2 * k]), 1),
        ax.set_ylim(0, 2),
    ),
    "twin": lambda ax, k: ax.twinx().set_ylim(0, k),
    "colour bar": lambda ax, k: ax.figure.colorbar(ax.scatter(X, X, c=k * X)),
    "inset": lambda ax, k: ax.inset_axes((0.2, 0.5, 0.1 * k, 0.3)),
    "second axis": lambda ax, k: ax.secondary_xaxis(
        "top", functions=(lambda x: k * x, lambda x: x / k)
    ),
    "axes background": lambda ax, k: k == 1 and ax.set_facecolor("pink"),
    "figure background": lambda ax, k: k == 2 and ax.figure.set_facecolor("pink"),
    "spine": lambda ax, k: ax.spines["left"].set_color(f"C{k}"),
    "tick labels": lambda ax, k: plt.setp(ax.get_xticklabels(), rotation=20 * k),
    "toggled grid": lambda ax, k: ax.grid(),
    "inverted": lambda ax, k: ax.invert_yaxis(),
    "no axis": lambda ax, k: k == 2 and ax.axis("off"),
    "size": lambda ax, k: ax.figure.set_size_inches(k, k),
}
BLITTING_CASES = {
    "title": lambda ax, k: ax.set_title(f"k = {k}", loc="right"),
    "title at one value": lambda ax, k: k == 2 and ax.set_title("Two"),
    "title's colour": lambda ax, k: ax.set_title("k", color=f"C{k}"),
    "labels": lambda ax, k: (ax.set(xlabel="x", ylabel=f"{k}x"), ax.grid(True), ax.legend(["a"])),
    "log at one value": lambda ax, k: k == 2 and ax.set_yscale("log"),
    "limits at one value": lambda ax, k: k == 2 and ax.set_xlim(0, 5),
    "ticks": lambda ax, k: ax.set_xticks([0.2, 0.8], [f"a{k}", "b"]),
    "minor ticks": lambda ax, k: ax.set_xticks([0.13 * k], minor=True),
    "percent at one value": lambda ax, k: (
        k == 1 and ax.yaxis.set_major_formatter(PercentFormatter(1))
    ),
    "image": lambda ax, k: ax.imshow(np.eye(k + 1), extent=(0, 1, 0, 1), aspect="auto"),
    "pyplot": lambda ax, k: (plt.plot(X, X / k), plt.title(k), plt.tight_layout(), plt.show()),
}


def create_explorer(draw, initial_value=1):
    return explorer(k=Slider("k", [1, 2, 3], value=initial_value), size=(240, 160))(draw)


def get_pixels(plot):
    assert plot.error is None
    return np.asarray(Image.open(io.BytesIO(plot.image.value)).convert("RGB"), int)


@pytest.mark.parametrize("name", FULL_REDRAW_CASES | BLITTING_CASES)
def test_render_is_independent_of_previous_settings(name):
    def draw(ax, k):
        ax.plot(X, X**k)
        ax.set(xlim=(0, 1), ylim=(0.01, 1))
        (FULL_REDRAW_CASES | BLITTING_CASES)[name](ax, k)

    plot = create_explorer(draw)
    first = get_pixels(plot)
    plot.set(k=2)
    second = get_pixels(plot)
    plot.set(k=1)
    # A layout that is computed twice may move an edge by a fraction of a pixel.
    for actual, expected in [
        (second, get_pixels(create_explorer(draw, initial_value=2))),
        (get_pixels(plot), first),
    ]:
        assert actual.shape == (320, 480, 3) and np.mean(np.abs(actual - expected) > 128) < 2e-4
    assert plot.canvas.requires_full_redraw == (name in FULL_REDRAW_CASES)


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax, k: plt.plot(X, k * X),
        lambda ax, k: (plt.figure(figsize=(9, 9)), plt.plot(X, k * X), plt.show()),
        lambda ax, k: plt.subplots()[1].plot(X, k * X),
        lambda ax, k: pandas.DataFrame({"y": k * X}, X).plot(),
    ],
)
def test_redirect_pyplot_opens_no_figure(draw):
    before = plt.get_fignums()
    plot = create_explorer(draw, initial_value=3)
    limits = plot.canvas.figure.axes[0].get_ylim()
    plot.set(k=2)
    (ax,) = plot.canvas.figure.axes
    assert [line.get_ydata()[-1] for line in ax.lines] == [2] and ax.get_ylim() == limits
    assert plt.get_fignums() == before


def test_redirect_pyplot_ignores_other_threads():
    figures = []

    def draw(ax, k):
        cell = threading.Thread(target=lambda: figures.append(plt.figure()))
        cell.start()
        cell.join()

    plt.switch_backend("agg")
    assert create_explorer(draw).canvas.figure is not figures[0]
    plt.close(figures[0])


def test_categorical_axis_rescales():
    plot = create_explorer(lambda ax, k: ax.bar(list("abc"[:k]), 1))
    plot.set(k=3)
    (ax,) = plot.canvas.figure.axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    assert ax.get_xlim()[1] > 2.4


def test_refresh_shows_source_line_of_bug():
    def draw(ax, k):
        if k == 2:
            ax.plott(X)

    plot = create_explorer(draw)
    plot.set(k=2)
    assert "AttributeError" in plot.readout.value and "ax.plott(X)" in plot.readout.value
