"""`creditkit site --live` on a teacher's own explorers: the controls, the drawing and the cache."""

import io

import numpy as np
import pytest
from lecture_runner import load_explorers
from nbformat.v4 import new_code_cell, new_markdown_cell
from PIL import Image, ImageFilter
from site_check import (
    PHONE_VIEWPORT,
    find_layout_errors,
    get_key_numbers,
    iterate_settings,
    open_site,
)
from site_courses import use_course, write_notebook

from creditkit.course import course_directory
from creditkit.teaching.cli import main
from creditkit.teaching.site import replays

pytestmark = pytest.mark.slow

PAGE = "lectures/00_start_here.html"
SETUP_CELL = """
import os
import numpy as np
from creditkit.explore import Choice, Slider, curve, explorer, frame, use_style
from creditkit.explore.upload import Upload

use_style()  # as other tests may have done in this process, but not in the recorder's
LOG = os.path.abspath("drawn.log")
with open("scale.txt") as file:
    SCALE = float(file.read())
"""
INTEREST_CELL = """
@explorer(
    rate=Slider("Rate <b>", 0.0, 0.4, value=0.1, step=0.01),
    kind=Choice("Interest", ["simple", "<i>compound</i>"]),
)
def interest(ax, rate, kind):
    with open(LOG, "a") as log:
        print(rate, kind, file=log)
    if rate == 0.4 and kind != "simple":
        raise ValueError("usury <is> not allowed")
    years = np.arange(11)
    debt = SCALE * (1 + rate * years if kind == "simple" else (1 + rate) ** years)
    frame(ax, "Debt </svg><script>alert(1)</script>", x="Years", y="Debt", ylim=(0, 600))
    curve(ax, years, debt, "a < b")
    return {"After <ten> years": f"{debt[-1]:.2f}"}

interest
"""
GALLERY_CELL = """
@explorer(panels=(2, 3), size=(680, 400), n=Slider("n", [2, 5]))
def gallery(axes, n):
    (bars, image, mesh), (cloud, pie, logs) = axes
    x, grid = np.linspace(0, 1, 30), np.add.outer(np.arange(6), np.arange(6.0) * n)
    bars.bar(range(n), np.arange(n, 0, -1) / n, hatch="//", color="gold")
    image.imshow(grid)
    mesh.pcolormesh(grid, shading="gouraud")
    cloud.scatter(x, x**n, c=x, s=90 * x)
    cloud.fill_between(x, 0, x / n, alpha=0.3)
    pie.pie([1, n])
    logs.semilogy(x, n ** (5 * x), "--s", label=r"$n^{5x}$")
    logs.legend()

gallery
"""
UPLOAD_CELL = """
import pandas
mine = Upload(lambda axes, data: ({"Loans": len(data)}, pandas.DataFrame({"<Rows>": [len(data)]})))
mine.load(pandas.DataFrame({"ead": [1.0] * 7, "pd": 0.01, "elgd": 0.4, "rho": 0.1}))
assert mine.numbers == {"Loans": "7"}
mine
"""
CELLS = [
    new_markdown_cell("# Debt\n\n**Predict.** Which grows faster?\n\n**Try** a rate of 33%."),
    new_code_cell(SETUP_CELL),
    new_code_cell(INTEREST_CELL),
    new_markdown_cell('<details class="explain"><summary>Explain</summary>\n\nSo.\n\n</details>'),
    new_markdown_cell(r"## More" + "\n\n$$\\boxed{" + "+".join("abcdefghijklmnop") + "}$$"),
    new_code_cell(GALLERY_CELL),
    new_code_cell(UPLOAD_CELL),
]


def write_lecture(directory, cells=CELLS):
    course_directory.replace_file(directory / "lectures/scale.txt", b"100")
    return write_notebook(directory / course_directory.FIRST_LECTURE, *cells)


def record_lecture(lecture, max_states):
    """Return the lecture's replays and the warnings."""
    notebooks = {lecture: course_directory.read_notebook(lecture)}
    recorded, warnings = replays.record_all_lecture_widgets(
        notebooks, max_states, lecture.parents[1] / "cache"
    )
    return recorded[course_directory.FIRST_LECTURE], warnings


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    directory = tmp_path_factory.mktemp("teacher")
    write_lecture(directory)
    flags = ["--repo", "https://github.com/a/b", "--live", "12", "--cache", "cache", "--strict"]
    with use_course(directory, tmp_path_factory.mktemp("installation")):
        assert main(["site", "out", *flags]) == 0
    return directory / "out"


@pytest.mark.browser
def test_controls_respond_to_keyboard_mouse_and_touch(site):
    with open_site(site, viewport=PHONE_VIEWPORT, has_touch=True) as visit:
        page = visit(PAGE)
        figure = page.locator(".explorer").first
        slider = figure.get_by_role("slider", name="Rate <b>")
        menu = figure.get_by_label("Interest")

        def get_state():
            return slider.get_attribute("aria-valuetext"), get_key_numbers(figure).get(
                "After <ten> years"
            )

        assert get_state() == ("10%", "200.00")
        slider.press("End")
        slider.press("ArrowLeft")
        assert get_state() == ("33%", "430.00")  # the stop that the prose names
        menu.select_option("<i>compound</i>")
        assert get_state() == ("33%", f"{100 * 1.33**10:.2f}")
        box = slider.bounding_box()
        slider.click(position={"x": box["width"] - 2, "y": box["height"] / 2})
        assert get_state() == ("40%", None) and "usury <is> not allowed" in figure.inner_text()
        slider.tap(position={"x": 2, "y": box["height"] / 2})
        assert get_state() == ("0%", "100.00")
        figure.get_by_role("button", name="Reset").press("Enter")
        figure.locator("dd", has_text="200.00").wait_for()
        assert menu.input_value() == "simple"

        assert "Binder has them all" in figure.inner_text()
        assert "Binder" not in page.locator(".explorer").nth(1).inner_text()
        upload = page.locator(".explorer").nth(2).get_by_role("link", name="Binder")
        assert upload.get_attribute("href").startswith("https://mybinder.org/v2/gh/a/b/")
        assert not page.get_by_text("So.").is_visible()
        page.get_by_text("Explain").tap()
        assert page.get_by_text("So.").is_visible() and find_layout_errors(page) == []


@pytest.mark.browser
def test_slider_follows_horizontal_drag_and_ignores_vertical_swipe(site):
    with open_site(site, viewport=PHONE_VIEWPORT, has_touch=True, is_mobile=True) as visit:
        page = visit(PAGE)
        slider, touch = page.locator("input[type=range]").first, page.context.new_cdp_session(page)

        def drag_finger(dx, dy):
            box = slider.bounding_box()
            x, y = box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2
            for step, kind in enumerate(["touchStart", *["touchMove"] * 10, "touchEnd"]):
                point = {"x": x + dx * step / 10, "y": y + dy * step / 10}
                points = [] if kind == "touchEnd" else [point]
                touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
                page.evaluate("() => new Promise(requestAnimationFrame)")
            return slider.get_attribute("aria-valuetext"), get_key_numbers(
                page.locator(".explorer").first
            )

        slider.evaluate("slider => slider.scrollIntoView({block: 'center', behavior: 'instant'})")
        top = page.evaluate("scrollY")
        assert drag_finger(-230, 10) == ("0%", {"After <ten> years": "100.00"})
        assert drag_finger(15, -120) == ("0%", {"After <ten> years": "100.00"})
        page.wait_for_function(f"() => scrollY > {top + 50}")


@pytest.mark.browser
def test_narrow_view_is_used_in_portrait_only(site):
    with open_site(site, viewport=PHONE_VIEWPORT) as visit:
        page = visit(PAGE)
        gallery = page.locator(".explorer").nth(1)
        gallery.locator("input").press("End")
        assert gallery.locator(".picture.narrow").bounding_box()["height"] > 1000
        page.set_viewport_size({"width": 800, "height": 390})
        assert gallery.locator(".picture.wide").bounding_box()["height"] < 420
        assert gallery.locator("input").get_attribute("aria-valuetext") == "5"


@pytest.mark.browser
def test_svg_frame_matches_png(site):
    def blur_image(png, size):
        picture = Image.open(io.BytesIO(png)).convert("RGB").resize(size)
        return np.asarray(picture.filter(ImageFilter.BoxBlur(5)), float)

    with open_site(site, is_served=True, viewport={"width": 1400, "height": 900}) as visit:
        pairs = iterate_settings(
            visit(PAGE), load_explorers(site.parent / course_directory.FIRST_LECTURE)
        )
        for setting, figure, explorer in pairs:
            if explorer.error is None:
                pngs = figure.locator(".picture").screenshot(), explorer.image.value
                actual, expected = (blur_image(png, explorer.canvas.size) for png in pngs)
                assert np.quantile(abs(actual - expected), 0.999) < 40, setting


@pytest.mark.browser
def test_explorer_is_a_still_without_javascript_and_in_print(site):
    with open_site(site, java_script_enabled=False) as visit:
        page = visit(PAGE)
        figure = page.locator(".explorer").first
        assert figure.locator("img").is_visible() and not figure.locator("input").is_visible()
        assert "200.00" in figure.inner_text() and "still picture" in figure.inner_text()
        page.emulate_media(media="print")
        assert figure.locator("img").is_visible()
        for part in (".bd-sidebar-primary", ".toolbar", ".prev-next-footer"):
            assert not page.locator(part).is_visible()


def test_upload_is_recorded_on_its_sample(site):
    upload = record_lecture(site.parent / course_directory.FIRST_LECTURE, 12)[0][2].recording
    ((_, loan_count),) = upload.get_initial_frame()[1]
    assert int(loan_count) > 7
    assert f">{loan_count}<" in upload.table_html and "&lt;Rows&gt;" in upload.table_html


def test_record_lectures_draws_only_missing_frames(tmp_path):
    cells = [cell.copy() for cell in CELLS[:3]]
    lecture = write_lecture(tmp_path, cells)
    log = tmp_path / "lectures/drawn.log"

    def list_drawn_settings(max_states, expected_warning=None):
        """Record, and return the settings that were drawn after the explorer's initial one."""
        log.write_text("")
        recorded, warnings = record_lecture(lecture, max_states)
        assert len(recorded) == 1
        assert [warning.partition("recorded: ")[2] for warning in warnings] == (
            [expected_warning] if expected_warning else []
        )
        return log.read_text().splitlines()[1::2]  # each is drawn wide and narrow

    first_settings = list_drawn_settings(12)
    assert 8 <= len(first_settings) <= 12
    assert list_drawn_settings(12) == [] and log.read_text() == ""  # the lecture did not run
    # As after an interruption, the cache holds only some of the frames.
    all_settings = first_settings + list_drawn_settings(82)
    assert len(set(all_settings)) == len(all_settings) == 82
    cells[0].source = cells[0].source.replace("33%", "27%")
    write_lecture(tmp_path, cells)
    assert list_drawn_settings(12) == []
    # A file that the lecture reads has changed, and a later explorer raises.
    write_lecture(tmp_path, [*cells, new_code_cell("explorer(1 / 0)")])
    lecture.with_name("scale.txt").write_text("50")
    assert len(list_drawn_settings(4, "cell 3 raised ZeroDivisionError: division by zero")) == 4


def test_record_lectures_over_budget_keeps_named_stops(site, monkeypatch):
    lecture = site.parent / course_directory.FIRST_LECTURE
    budget = sum(replay.download_size_bytes for replay in record_lecture(lecture, 12)[0]) - 1
    monkeypatch.setattr(replays, "MAX_BYTES_PER_LECTURE", budget)
    recorded, _ = record_lecture(lecture, 12)
    assert sum(replay.download_size_bytes for replay in recorded) <= budget
    assert 33 in recorded[0].grid[0] and recorded[1].grid == [[0, 1]]
