"""A student and an instructor at work in JupyterLab, as `creditkit lab` starts it."""

import io
import json
import time
import urllib.error
import urllib.request
from pathlib import Path

import nbformat
import pytest
from lab_browser import HEIGHT, PANEL, TIMEOUT_SECONDS, WIDTH, open_lab
from PIL import Image
from playwright.sync_api import expect
from slide_check import MEASURE_SLIDE_SCRIPT, SCREENS, present_lecture

from creditkit.course import course_directory
from creditkit.teaching.server_extension import WIDGET_VIEW_MIME_TYPE

pytestmark = [pytest.mark.browser, pytest.mark.slow]

ROOT = Path(__file__).resolve().parents[2]
LECTURE = "lectures/05_frye_jacobs.ipynb"
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
expect.set_options(timeout=TIMEOUT_SECONDS * 1000)


@pytest.fixture(scope="module")
def lab():
    with open_lab(env={"MEM_LIMIT": str(10**9)}) as lab:  # as on a hub
        yield lab


def find_cell_index(lab, text):
    """Return the index of the first cell that contains `text`."""
    cells = lab.page.evaluate(f"{PANEL}.model.toJSON().cells")
    return next(i for i, cell in enumerate(cells) if text in cell["source"])


def get_execution_count(lab):
    """Return the number of cells that the kernel has executed."""
    return lab.page.evaluate(
        f"""async () => {{
            const kernel = {PANEL}.sessionContext.session.kernel;
            const reply = await kernel.requestExecute({{code: '', silent: true}}).done;
            return reply.content.execution_count;
        }}"""
    )


def click_run_button(lab, cell):
    cell.get_by_role("button", name="Run the lecture").click()
    expect(lab.page.locator(".creditkit-wake")).to_have_count(0)


def assert_slider_redraws(cell):
    image = cell.locator("img.widget-image")
    expect(image).to_be_visible()
    before = image.screenshot()
    initial_url = image.get_attribute("src")
    cell.locator(".noUi-handle").first.press("End")
    expect(image).not_to_have_attribute("src", initial_url)
    image.evaluate("image => image.decode()")
    assert image.screenshot() != before


def test_server_uses_loopback_and_requires_token(lab):
    assert lab.server["hostname"] == "localhost" and len(lab.server["token"]) >= 32
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="403"):
        opener.open(lab.server["url"] + "api/contents")


def test_server_accepts_large_message(lab):
    lab.open_notebook(course_directory.FIRST_LECTURE)
    send = f"""() => {{
        const kernel = {PANEL}.sessionContext.session.kernel;
        const request = kernel.requestExecute({{code: ''}}, true, {{file: 'x'.repeat(12e6)}});
        return new Promise(done => {{
            kernel.connectionStatusChanged.connect(() => done('disconnected'));
            request.done.then(reply => done(reply.content.status));
        }});
    }}"""
    assert lab.page.evaluate(send) == "ok"


def test_run_button_activates_explorer_without_scrolling(lab):
    lab.close_notebooks()
    lab.open_notebook(LECTURE)
    cell = lab.select_cell(find_cell_index(lab, "# Explorer:"))
    expect(cell.locator(".jp-RenderedImage img")).to_be_visible()
    expect(cell).to_contain_text("This is a still picture")
    assert get_execution_count(lab) == 0

    lab.run_command("notebook:run-cell")
    expect(cell).to_contain_text("needs the cells above")
    expect(cell.locator(".jp-RenderedImage img")).to_be_visible()
    assert (
        not any("ename" in output for output in lab.get_outputs()) and get_execution_count(lab) == 1
    )

    top = cell.bounding_box()["y"]
    click_run_button(lab, cell)
    assert cell.bounding_box()["y"] == pytest.approx(top, abs=3)
    assert_slider_redraws(cell)
    assert cell.locator("img.widget-image").evaluate("i => i.naturalWidth / i.clientWidth") == 2


def test_explorer_is_static_after_save_or_kernel_shutdown(lab):
    lab.close_notebooks()
    lab.open_notebook(course_directory.FIRST_LECTURE)
    click_run_button(lab, lab.select_cell(0))
    assert any(WIDGET_VIEW_MIME_TYPE in output.get("data", {}) for output in lab.get_outputs())
    lab.run_command("docmanager:save")
    assert WIDGET_VIEW_MIME_TYPE not in (lab.course / course_directory.FIRST_LECTURE).read_text(
        "utf-8"
    )
    lab.page.evaluate(f"async () => {{ await {PANEL}.sessionContext.shutdown() }}")
    cell = lab.select_cell(find_cell_index(lab, "# Explorer:"))
    expect(cell.locator(".jp-RenderedImage img")).to_be_visible()
    click_run_button(lab, cell)
    assert_slider_redraws(cell)


def test_run_button_reports_error_and_skips_other_notebooks(lab):
    saved = nbformat.read(lab.course / LECTURE, 4).cells
    explorer = next(cell for cell in saved if cell.source.startswith("# Explorer:"))
    for name, first in [("mine", "import creditkit.explore"), ("other", "import os")]:
        cells = [nbformat.v4.new_code_cell(f"{first}\nraise OSError('<no> data')"), explorer]
        notebook = nbformat.v4.new_notebook(cells=cells, metadata=KERNEL)
        nbformat.write(notebook, lab.course / f"{name}.ipynb")
    lab.open_notebook("mine.ipynb")
    cell = lab.select_cell(1)
    cell.get_by_role("button", name="Run the lecture").click()
    expect(cell).to_contain_text("It stopped at OSError: <no> data")
    lab.open_notebook("other.ipynb")
    expect(lab.select_cell(1).locator(".jp-RenderedImage img")).to_be_visible()
    expect(lab.page.locator(".creditkit-wake, .creditkit-lecture")).to_have_count(0)


def test_name_error_distinguishes_typo_from_unexecuted_cells(lab):
    lab.close_notebooks()
    lab.open_notebook(LECTURE)
    index = find_cell_index(lab, "# Explorer:")
    cell = lab.select_cell(index)
    for source, is_out_of_order in [("stres + 1", False), ("np.pi", True)]:
        lab.page.evaluate(
            f"text => {PANEL}.model.cells.get({index}).sharedModel.setSource(text)", source
        )
        lab.run_command("notebook:run-cell")
        expect(cell).to_contain_text(f"NameError: name '{source.split()[0].split('.')[0]}'")
        expect(cell.get_by_text("needs the cells above")).to_have_count(int(is_out_of_order))


def test_run_button_label_outside_lectures(lab):
    cells = [nbformat.v4.new_code_cell(text) for text in ("import creditkit.explore", "creditkit")]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata=KERNEL)
    nbformat.write(notebook, lab.course / "exercises" / "mine.ipynb")
    lab.open_notebook("exercises/mine.ipynb")
    cell = lab.select_cell(1)
    lab.run_command("notebook:run-cell")
    expect(cell.get_by_role("button", name="Run the notebook")).to_be_visible()


def run_code(lab, code):
    kernel = f"{PANEL}.sessionContext.session.kernel"
    lab.page.evaluate(f"async code => {{ await {kernel}.requestExecute({{code}}).done }}", code)


def wait_for_kernel_shutdown(lab, path):
    """Wait until the notebook at `path` has no kernel. Return the notebooks that have one."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while time.monotonic() < deadline:
        with opener.open(f"{lab.server['url']}api/sessions?token={lab.server['token']}") as reply:
            if path not in (paths := {session["path"] for session in json.load(reply)}):
                return paths
        time.sleep(0.2)
    pytest.fail(f"{path} still has a kernel")


def test_closing_lecture_stops_kernel_without_student_code(lab):
    lab.close_notebooks()
    edited = "lectures/04_lgd_functions.ipynb"
    unedited = "lectures/03_default_definition_arbitrage.ipynb"
    for path, code in [(edited, "mine = 1"), (edited, ""), (unedited, "")]:
        lab.open_notebook(path)
        if code:
            run_code(lab, code)
        lab.close_tab()
    assert edited in wait_for_kernel_shutdown(lab, unedited)

    # Within 1 GB two lectures keep a kernel, though all the tabs stay open.
    for path in (edited, unedited, LECTURE):
        lab.run_command("docmanager:open", path=path)
        lab.wait_for_notebook(path)
    assert {edited, LECTURE} <= wait_for_kernel_shutdown(lab, unedited)

    lab.page.goto("about:blank")
    assert edited in wait_for_kernel_shutdown(lab, LECTURE)
    lab.page.goto(f"{lab.server['url']}lab/tree/{edited}?reset")
    lab.wait_for_notebook(edited)


def test_exercise_link_hints_and_check(lab):
    lab.open_notebook("lectures/01_default_and_loss.ipynb")
    lab.select_cell(find_cell_index(lab, "[Exercises]")).get_by_role(
        "link", name="Exercises"
    ).click()
    lab.wait_for_notebook("exercises/01_default_and_loss.ipynb")
    lab.run_all()
    answer = find_cell_index(lab, "elgd = ...")
    reply = lab.select_cell(answer + 1)
    expect(reply).to_contain_text("1.2a is not attempted yet")
    first, second = reply.get_by_text("Hint 1 of 2"), reply.get_by_text("Hint 2 of 2")
    expect(second).to_be_hidden()
    first.click()
    expect(second).to_be_visible()

    for typed, expected in [("0.38", "time-weighted"), ("0.528", "1.2a is right")]:
        editor = lab.select_cell(answer).locator(".cm-content")
        editor.fill(f"elgd = {typed}")
        lab.run_cells([answer, answer + 1])
        expect(lab.select_cell(answer + 1)).to_contain_text(expected)


def test_slide_shows_question_then_explorer_then_answer(lab):
    lab.close_notebooks()
    lab.open_notebook(LECTURE)
    click_run_button(lab, lab.select_cell(0))
    lab.start_slides()
    page = lab.page
    press = page.keyboard.press
    question = find_cell_index(lab, "**Predict.**")
    page.evaluate(f"{PANEL}.content.activeCellIndex = {question}")
    question_cell, explorer, answer = (
        page.locator(".jp-Deck .jp-Cell").nth(question + i) for i in range(3)
    )
    image = explorer.locator("img.widget-image")
    line = answer.locator("details > p").first

    def get_visibility():
        return [part.is_visible() for part in (question_cell, image, line)]

    assert get_visibility() == [True, False, False]
    press("Space")
    assert get_visibility() == [True, True, False]
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        size = page.evaluate(MEASURE_SLIDE_SCRIPT)
        assert size["font_size"] >= 24 and size["image_scale"] <= 1 and not size["code"]
        assert explorer.locator(".creditkit-view").bounding_box()["width"] > 0.9 * width
    page.set_viewport_size({"width": WIDTH, "height": HEIGHT})

    readout = explorer.locator(".widget-readout").first
    explorer.locator(".noUi-handle").first.click()
    before = readout.inner_text()
    press("ArrowUp")
    expect(readout).not_to_have_text(before)
    press("ArrowRight")  # with no click to take the keys back from the slider
    assert get_visibility() == [True, True, True]
    expect(answer.locator("details > p").nth(1)).to_be_hidden()
    press("PageUp")
    assert get_visibility() == [True, True, False]
    press("Escape")
    expect(page.locator(".jp-Deck")).to_have_count(0)
    expect(page.locator("details.explain[open]")).to_have_count(0)


def test_slides_block_edit_keys_and_escape_keeps_position(lab):
    lab.close_notebooks()
    lab.open_notebook(LECTURE)
    click_run_button(lab, lab.select_cell(0))
    page = lab.page
    sources = f"{PANEL}.model.toJSON().cells.map(cell => cell.source)"
    before = page.evaluate(sources)
    lab.start_slides()
    for key in ["ArrowRight"] * 7 + ["b"]:
        page.keyboard.press(key)
    assert Image.open(io.BytesIO(page.screenshot())).convert("L").getextrema() == (0, 0)
    page.keyboard.press("b")
    reached = page.evaluate(f"{PANEL}.content.activeCellIndex")
    for focus in (".jp-Cell.jp-mod-active", "[data-slide~=shown] .noUi-handle"):
        page.locator(f".jp-Deck {focus}").first.focus()
        for key in ("x", "a", "d", "d", "Shift+M", "1", "Enter", "Alt+Enter", "F5", "v"):
            page.keyboard.press(key)
    assert page.evaluate(sources) == before
    page.keyboard.press("Escape")
    expect(page.locator(".jp-Deck")).to_have_count(0)
    page.wait_for_timeout(2000)  # the cells above settle
    expect(page.locator(".jp-Notebook .jp-Cell").nth(reached - 1)).to_be_in_viewport(ratio=0.8)


@pytest.mark.parametrize("closed", ["the notebook's tab", "the browser's tab"])
def test_closing_tab_stops_slides(lab, closed):
    lab.close_notebooks()
    lab.open_notebook(LECTURE)
    lab.start_slides()
    if closed == "the notebook's tab":
        lab.close_tab()
    else:
        lab.page.wait_for_timeout(2000)  # the deck saves its setting, and we put it back
        lab.page.goto(f"{lab.server['url']}lab/tree/{course_directory.FIRST_LECTURE}?reset")
        lab.wait_for_notebook(course_directory.FIRST_LECTURE)
    lab.open_notebook(course_directory.FIRST_LECTURE)
    expect(lab.page.locator(".creditkit-wake").first).to_be_visible()
    assert lab.page.locator(".jp-Deck, .jp-Deck-Remote").count() == 0


@pytest.mark.parametrize(
    "lecture",
    [
        pytest.param(
            course_directory.get_relative_name(path), id=path.stem, marks=pytest.mark.runs(path)
        )
        for path in course_directory.list_notebooks(ROOT, "lectures")
    ],
)
def test_slides_fit_screen(lab, lecture):
    slides = present_lecture(lab, lecture, SCREENS[:1])
    assert len(slides) > 1
    assert [str(slide) for slide in slides if slide.errors] == []
