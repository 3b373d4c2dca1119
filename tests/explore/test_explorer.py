"""The explorer, its controls, and the formatting of numbers."""

import base64
import io
import re
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

from creditkit.explore import Choice, Slider, curve, explorer, frame, table

SLOPE = Slider("Slope", 0, 2, value=1, step=0.5)


def draw_line(ax, slope):
    if slope == 0:
        raise ValueError("slope=0 is <flat>")
    frame(ax, "A line", x="x", y="y")
    curve(ax, [0, 1], [0, slope], "line")
    return {"Top": f"{slope:.1f}"}


def decode_png(png):
    return np.asarray(Image.open(io.BytesIO(png)))


def test_reset_restores_initial_image():
    plot = explorer(slope=SLOPE)(draw_line)
    first = decode_png(plot.image.value)
    plot.inputs["slope"].index = 1
    assert plot.numbers == {"Top": "0.5"} and (decode_png(plot.image.value) != first).any()
    plot.reset()
    assert plot.numbers == {"Top": "1.0"} and (decode_png(plot.image.value) == first).all()
    assert first.shape == (720, 1360, 4) and int(plot.image.width) == 680


def test_set_keeps_limits_and_removes_old_artists():
    states = []

    @explorer(slope=SLOPE)
    def plot(ax, slope):
        draw_line(ax, slope)
        states.append((ax.get_ylim(), len(ax.lines), len(ax.texts)))

    for slope in (2, 0.5, 1.5):
        plot.set(slope=slope)
    assert len(states) == 4 and len(set(states)) == 1


def test_explorers_sharing_control_are_independent():
    first, second = explorer(slope=SLOPE)(draw_line), explorer(slope=SLOPE)(draw_line)
    first.set(slope=2)
    assert (first.values, second.values) == ({"slope": 2}, {"slope": 1})


def test_refresh_shows_value_error_and_recovers():
    plot = explorer(slope=SLOPE)(draw_line)
    initial_png = plot.image.value
    plot.set(slope=0)
    assert "slope=0 is &lt;flat&gt;" in plot.readout.value and plot.image.value == initial_png
    plot.set(slope=2)
    assert plot.error is None and "flat" not in plot.readout.value


def test_explorer_escapes_user_text():
    name = r"<b>A&B</b> $5 \frac{ $"

    @explorer(pick=Choice("Loan", [name]))
    def plot(ax, pick):
        frame(ax, pick, x=pick)  # as maths, this would not parse
        curve(ax, [0, 1], [0, 1], pick)
        return {pick: pick}

    assert "<b>A" not in plot.readout.value and "&lt;b&gt;A&amp;B" in plot.readout.value


def test_mimebundle_has_widget_image_and_text():
    bundle, _ = explorer(slope=SLOPE)(draw_line)._repr_mimebundle_()
    assert set(bundle) == {"application/vnd.jupyter.widget-view+json", "image/png", "text/plain"}
    assert bundle["text/plain"] == "Slope: 1.0\nTop: 1.0"


def test_static_preview_has_double_resolution_and_notice():
    bundle, metadata = explorer(slope=SLOPE)(draw_line)._repr_mimebundle_()
    image = decode_png(base64.b64decode(bundle["image/png"]))
    size = metadata["image/png"]
    assert image.shape == (2 * size["height"], 2 * size["width"])
    assert len(np.unique(image[-2 * metadata["creditkit"]["notice"] :])) > 2  # the notice has text


def test_on_release_disables_continuous_update():
    assert not explorer(slope=SLOPE, on_release=True)(draw_line).inputs["slope"].continuous_update


@pytest.mark.parametrize(
    "create, message",
    [
        (lambda: Slider("PD", 0, 0.1, value=3), "value=3 is not a step of 'PD'"),
        (lambda: Slider("PD", 0.1, 0), "high=0"),
        (lambda: Slider("PD", 0.1), "both low and high"),
        (lambda: Choice("Grade", []), "no options"),
        (lambda: explorer(slope=(0, 2))(draw_line), "not a Slider or a Choice"),
        (lambda: explorer(slope=SLOPE)(draw_line).set(rho=1), "rho is not a control here: slope"),
    ],
)
def test_invalid_control_raises(create, message):
    with pytest.raises(ValueError, match=message):
        create()


def test_negative_zero_is_unsigned():
    @explorer(x=Slider("x", [-0.001, 1], spec=".1f"))
    def plot(ax, x):
        curve(ax, [0, 1], [0, 1], f"a = {x:.1f}")
        return {"Share": f"{x:.0%}", "Gap": f"{x:+.2f} points", "Size": f"{x:.3f}"}

    assert repr(plot) == "x: 0.0\nShare: 0%\nGap: 0.00 points\nSize: −0.001"
    assert plot.canvas.figure.axes[0].texts[0].get_text() == "a = 0.0"
    assert table({"x": [-1e-9, -0.0, -0.01]})["x"].tolist() == ["0.0%", "0.0%", "−1.0%"]


def test_manual_example_runs():
    manual = (Path(__file__).resolve().parents[2] / "docs" / "classroom.md").read_text("utf-8")
    with mpl.rc_context():
        exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], namespace := {})
    assert repr(namespace["stress"]) == "ELGD: 40%\nLGD if 30% default: 59%"


def test_table_formats_by_column_and_keeps_text():
    formatted = table(
        {"Loan": ["=A1", "B"], "PD": [0.031, np.nan], "k": [-0.5, 2]}, formats={"k": ".1f"}
    )
    assert formatted.to_numpy().tolist() == [["=A1", "3.1%", "−0.5"], ["B", "–", "2.0"]]
