"""The site of the whole course, recorded at a few settings."""

import html
import io
import os
import re
import time
from contextlib import suppress
from functools import cache

import other_browsers
import pytest
from directories import ROOT
from lecture_runner import load_explorers
from PIL import Image
from site_check import (
    FIND_LAYOUT_ERRORS_SCRIPT,
    PHONE_VIEWPORT,
    WAIT_UNTIL_READY_SCRIPT,
    extract_links,
    find_broken_links,
    find_layout_errors,
    get_key_numbers,
    iterate_settings,
    open_site,
    provide_origin,
)

import creditkit as ck
from creditkit.course import course_directory
from creditkit.data.datasets import DataUnavailable
from creditkit.teaching.cli import main
from creditkit.teaching.site import contents, replays
from creditkit.teaching.site.command import DEFAULT_MAX_WIDGET_STATES
from creditkit.teaching.site.frame_recorder import FrameRecorder
from creditkit.teaching.site.grid_selection import (
    describe_missing_slider_options,
    extract_surrounding_markdown,
)
from creditkit.teaching.site.recording import RecordingPlayback, is_static_explorer_image

pytestmark = pytest.mark.slow

NOTEBOOKS = course_directory.list_notebooks(ROOT, "lectures", "exercises")
LECTURES = [
    pytest.param(path, id=path.stem, marks=pytest.mark.runs(path))
    for path in course_directory.list_notebooks(ROOT, "lectures")
]
MAX_STATES = 4
LECTURE = "lectures/05_frye_jacobs.html"
# The first root and the first tall bracket of the lecture, against what they enclose.
CHECK_FORMULAS_SCRIPT = """async () => {
    const box = part => part.getBoundingClientRect();
    const root = document.querySelector("div.math msqrt");
    const fraction = root.closest("mfrac"), bracket = fraction.previousElementSibling;
    return {
        font: [...document.fonts].some(f => f.family.includes("Book Math") && f.status == "loaded"),
        root: box(root).width - box(root.firstChild).width > 5,
        bracket: bracket.textContent == "(" && box(bracket).height > 0.8 * box(fraction).height,
        stacked: box(fraction.firstChild).bottom <= box(fraction.lastChild).top + 1,
    };
}"""
MOVE_SLIDER_SCRIPT = """async () => {
    const figure = document.querySelector(".explorer"), slider = figure.querySelector("input");
    const getState = () => ["svg", "dl"].map(part => figure.querySelector(part).innerHTML);
    const before = getState();
    slider.value = slider.value == 0 ? slider.max : 0;
    slider.dispatchEvent(new Event("input", {bubbles: true}));
    return getState().map((now, index) => now != before[index]);
}"""


def get_page_path(notebook):
    return contents.get_page_path(course_directory.get_relative_name(notebook))


def mask_timings(key_numbers):
    """Reduce each ratio of run times, which differs between runs, to whether it is positive."""
    return {
        name: float(text.replace(",", "")) > 0 if "÷" in name else text
        for name, text in key_numbers.items()
    }


get_explorers = cache(load_explorers)


@cache
def record_in_process(lecture):
    """Record as the recorder does, but in this process, so that each lecture runs only once."""
    cells = course_directory.read_notebook(lecture).cells
    cell_indices = [
        index
        for index, cell in enumerate(cells)
        for _ in filter(is_static_explorer_image, cell.get("outputs", []))
    ]
    recorded = []
    for index, explorer in zip(cell_indices, get_explorers(lecture).values(), strict=True):
        recorder = FrameRecorder(explorer)
        recording = recorder.recording
        grid = recording.select_grid(extract_surrounding_markdown(cells, index), MAX_STATES)
        for setting in recording.find_unrecorded_widget_states(grid):
            recorder.record_frame(setting)
        assert list(recording.view_sizes) == ["wide", "narrow"], recording.title
        recorded.append(RecordingPlayback(index, recording, grid))
    return recorded


def record_lectures(lectures, *_):
    recorded = {}
    for path in lectures:
        with suppress(DataUnavailable):
            recorded[course_directory.get_relative_name(path)] = record_in_process(path)
    return recorded, []


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = tmp_path_factory.mktemp("site") / "página web"
    flags = ["--repo", "https://github.com/OWNER/NAME", "--live", str(MAX_STATES), "--strict"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        patch.setattr(replays, "record_all_lecture_widgets", record_lectures)
        if not ck.datasets.at_hand():  # tests download nothing
            patch.setenv("CREDITKIT_DATA", str(site.parent))
        assert main(["site", str(site), *flags]) == 0
    return site


@pytest.fixture(scope="module")
def visit(site):
    with open_site(site, viewport=PHONE_VIEWPORT) as visit:
        yield visit


def test_front_page_links_to_every_notebook_and_binder(site):
    links = extract_links(site / "index.html")
    for notebook in NOTEBOOKS:
        start = f"lab%2Ftree%2F{notebook.parent.name}%2F{notebook.name}"
        binder = f"https://mybinder.org/v2/gh/OWNER/NAME/HEAD?urlpath={start}"
        assert {get_page_path(notebook), binder} <= set(links)
        assert binder in extract_links(site / get_page_path(notebook))


def test_internal_links_resolve(site):
    assert find_broken_links(site) == []


def test_pages_have_saved_images_and_no_solution(site):
    for notebook in NOTEBOOKS:
        outputs = [
            o
            for cell in course_directory.read_notebook(notebook).cells
            for o in cell.get("outputs", [])
        ]
        text = (site / get_page_path(notebook)).read_text("utf-8")
        assert text.count("<img ") == sum("image/png" in o.get("data", {}) for o in outputs)
        download = (site / "_downloads" / course_directory.get_relative_name(notebook)).read_text(
            "utf-8"
        )
        assert "BEGIN SOLUTION" not in text + download
    assert not list(site.rglob("solutions")) and not list(site.rglob("*.py"))


def test_reference_has_public_names_results_and_commands(site):
    top_level = (site / "reference/ck.html").read_text("utf-8")
    names = [name for name in ck.__all__ if callable(getattr(ck, name))]
    assert [name for name in names if not re.search(rf'href="[^"]*\.{name}"', top_level)] == []
    text = "".join(page.read_text("utf-8") for page in site.glob("reference/*.html"))
    for name in ("survival_test", "contribution_table", "Slider", "Upload", "progress", "fdic"):
        assert re.search(rf'id="creditkit[\w.]+\.{name}"', text), name
    assert "--hide-solutions" in text and ">Parameters<" in text
    assert ".is_integer" not in text and ".to_hdf" not in text  # inherited from float and pandas


@pytest.mark.parametrize(
    "name", ["core.frye_jacobs", "core.Vasicek", "core.Vasicek.ppf", "simulation.simulate"]
)
def test_reference_links_name_to_its_source(site, name):
    text = (site / f"reference/{name.partition('.')[0]}.html").read_text("utf-8")
    signature = text.partition(f'id="creditkit.{name}">')[2].partition("</dt>")[0]
    path, anchor = re.search(r'href="../(_modules/\S+)#(\S+)"', signature).groups()
    block = (site / path).read_text("utf-8").partition(f'id="{anchor}">')[2]
    source = html.unescape(re.sub("<[^>]*>", "", block))
    assert re.match(rf"(\s*@.*)*\s*(def|class) {name.rpartition('.')[2]}\b", source)


def test_contents_separate_appendices_and_review_papers(site):
    menu = (site / LECTURE).read_text("utf-8").partition('class="bd-links')[2].split("</nav>")[0]
    parts = dict(re.findall(r'(?s)caption-text">([^<]*)(.*?)</ul>', menu))
    for notebook in NOTEBOOKS:
        has_letter = notebook.name[0].isalpha()
        caption = "Appendices" if has_letter else "Lectures"
        if notebook.parent.name == "exercises":
            caption = (
                "Exercises" if (ROOT / "lectures" / notebook.name).exists() else "Review papers"
            )
        assert f"{notebook.stem}.html" in parts[caption] or get_page_path(notebook) == LECTURE
    assert "R_review" in parts["Review papers"]


def test_default_grid_has_values_from_lecture_table():
    lecture = ROOT / "lectures/05_frye_jacobs.ipynb"
    replay = record_in_process(lecture)[0]
    prose = extract_surrounding_markdown(
        course_directory.read_notebook(lecture).cells, replay.cell_index
    )
    rho = replay.recording.controls[2]
    stops = replay.recording.select_grid(prose, DEFAULT_MAX_WIDGET_STATES)[2]
    assert len(stops) < len(rho.names)
    assert {"6%", "12%", "18%", "24%"} <= {rho.names[stop] for stop in stops}


@pytest.mark.parametrize("lecture", LECTURES)
def test_default_grid_has_every_stop_in_instructions(lecture):
    cells = course_directory.read_notebook(lecture).cells
    for replay in record_in_process(lecture):
        prose = extract_surrounding_markdown(cells, replay.cell_index)
        grid = replay.recording.select_grid(prose, DEFAULT_MAX_WIDGET_STATES)
        missing_stops = describe_missing_slider_options(replay.recording.controls, prose, grid)
        assert missing_stops == [], replay.recording.title


@pytest.mark.browser
@pytest.mark.parametrize("lecture", LECTURES)
def test_replay_matches_kernel_with_explanation_folded(lecture, visit):
    page = visit(get_page_path(lecture))
    assert page.locator("details.explain[open]").count() == 0
    for setting, figure, explorer in iterate_settings(page, get_explorers(lecture)):
        assert mask_timings(get_key_numbers(figure)) == mask_timings(explorer.numbers), setting
        if explorer.error:
            assert str(explorer.error).rstrip(".") in figure.inner_text(), setting
        assert not re.search(r"[-−]0(\.0+)?(?![.,]?\d)", figure.text_content()), setting
    assert find_layout_errors(page) == []


@pytest.mark.browser
def test_formulas_and_slider_in_chromium(visit):
    page = visit(LECTURE)
    assert all(page.evaluate(CHECK_FORMULAS_SCRIPT).values()) and page.evaluate(
        MOVE_SLIDER_SCRIPT
    ) == [True, True]
    assert not re.search(r"\$|\\[([a-z]", page.locator("main").inner_text())


@pytest.mark.parametrize("engine", ["firefox", "webkit"])
def test_formulas_and_slider_in_other_engines(engine, site):
    if not all(other_browsers.find_programs(engine)):
        required = os.environ.get("CREDITKIT_REQUIRE_BROWSER") == "1"
        names = " and ".join(names[0] for names in other_browsers.REQUIRED_PROGRAMS[engine])
        (pytest.fail if required else pytest.skip)(f"needs {names} on PATH")
    with getattr(other_browsers, f"open_{engine}")(width=500) as browser:
        for is_served in (True, False):
            with provide_origin(site, is_served) as origin:
                browser.open_url(f"{origin}/{LECTURE}")
                browser.evaluate(WAIT_UNTIL_READY_SCRIPT)
                assert [
                    k for k, right in browser.evaluate(CHECK_FORMULAS_SCRIPT).items() if not right
                ] == []
                assert browser.evaluate(MOVE_SLIDER_SCRIPT) == [True, True]
                assert browser.evaluate(FIND_LAYOUT_ERRORS_SCRIPT) == []
        assert Image.open(io.BytesIO(browser.take_screenshot())).convert("L").getextrema()[0] < 100
        if engine == "firefox":  # WebKitGTK's browser would ask where to save it
            browser.evaluate("() => document.querySelector('.toolbar [download]').click()")
            saved = browser.download_directory / "05_frye_jacobs.ipynb"
            expected = (site / "_downloads/lectures/05_frye_jacobs.ipynb").read_bytes()
            deadline = time.monotonic() + 60
            while not (saved.exists() and saved.read_bytes() == expected):
                assert time.monotonic() < deadline
                time.sleep(0.1)
        browser.open_url(f"{site.as_uri()}/search.html?q=seniority")
        assert browser.evaluate("() => document.querySelector('.search a').text") == "Seniority"


@pytest.mark.browser
def test_front_page_has_question_explorer_and_launch_links(visit):
    page = visit("index.html")
    assert "how much more does the bank lose?" in page.locator("article").inner_text()[:900]
    assert page.evaluate(MOVE_SLIDER_SCRIPT) == [True, True] and find_layout_errors(page) == []
    assert page.locator(".ways a").all_inner_texts() == ["Read", "Work on Binder", "Install"]
    page.click(".ways >> text=Install")
    with page.expect_download() as download:
        page.click("article a[download]")
    assert f"pip install {download.value.suggested_filename}" in page.inner_text("article")


@pytest.mark.browser
@pytest.mark.parametrize(
    ("query", "expected_title", "expected_page"),
    [
        ("granularity adjustment", "Granularity adjustment", "lectures/00_toolbox"),
        ("seniority", "Seniority", "lectures/00_toolbox"),
        ("ck.lgd_test", "ck.lgd_test", "reference/core"),
        ("creditkit.core.frye_jacobs(", "ck.frye_jacobs", "reference/core"),
        ("Vasicek.ppf", "ck.Vasicek.ppf", "reference/core"),
        ("contests with regression", "A contest with regression", "lectures/05"),
    ],
)
def test_search_ranks_exact_title_first(visit, query, expected_title, expected_page):
    page = visit(f"search.html?q={query}")
    hit = page.locator(".search a").first
    assert hit.inner_text() == expected_title and hit.get_attribute("href").startswith(
        expected_page
    )
    assert find_layout_errors(page) == []


@pytest.mark.browser
def test_search_hit_scrolls_to_highlighted_words(visit, site):
    index = (site / "searchindex.js").read_text("utf-8")
    assert not re.search(r"\\\\(frac|Phi|mathrm|sqrt)|This is a still picture", index)
    page = visit("search.html?q=open challenge")
    assert page.locator(".search li").first.locator("mark").all_inner_texts() == [
        "open",
        "challenge",
    ]
    page.locator(".search a").first.click()
    page.wait_for_function("""() => {
        const mark = document.querySelector("#why-it-always-rises mark");
        const top = mark?.getBoundingClientRect().top;
        return top > 0 && top < innerHeight }""")
    assert "Nothing" in visit("search.html?q=(xyzzy[*").inner_text("#found")


@pytest.mark.browser
def test_contents_dialog_closes_and_toggle_shows_focus(visit):
    page = visit(LECTURE)
    page.click(".secondary-toggle")
    page.click("dialog[open] >> text=Summary")
    assert page.locator("dialog[open]").count() == 0
    page.wait_for_function("() => Math.abs(summary.getBoundingClientRect().top) < 400")
    page.keyboard.press("Tab")
    page.focus(".primary-toggle")
    get_outline = "button => getComputedStyle(button).outline"
    assert "solid 3px" in page.locator(".primary-toggle").evaluate(get_outline)


@pytest.mark.browser
def test_notebook_downloads_from_disk(visit, site):
    page = visit("exercises/05_frye_jacobs.html")
    with page.expect_download() as download:
        page.click("text=Download the notebook")
    assert download.value.suggested_filename == "05_frye_jacobs.ipynb"
    expected = site / "_downloads/exercises/05_frye_jacobs.ipynb"
    assert download.value.path().read_bytes() == expected.read_bytes()
