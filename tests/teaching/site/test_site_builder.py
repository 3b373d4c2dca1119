"""`creditkit site` on a teacher's small course, with special characters and private files."""

import base64
import io
from pathlib import Path
from urllib.parse import unquote

import nbformat
import pytest
from directories import read_tree
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from PIL import Image
from site_check import extract_links, find_broken_links, open_site
from site_courses import find_markers, use_course, write_notebook

from creditkit.course import course_directory
from creditkit.teaching import lite
from creditkit.teaching.cli import main
from creditkit.teaching.site import command

pytestmark = pytest.mark.slow

REPOSITORY = "https://github.com/OWNER/NAME"
TITLE = """17. <script>alert(1)</script> & "<b>gain</b>" [zebra]"""
SPECIAL_NAME = "17_moody's a#b?c %41 é&[x]"
MARKER = "zqmarkerqz"


def make_png():
    Image.new("RGB", (4, 4), "red").save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """A teacher's course as the working directory, with its site in `out`."""
    directory = tmp_path_factory.mktemp("curso de 2027")
    bundled_directory = tmp_path_factory.mktemp("installation")
    widget_output = {
        "application/vnd.jupyter.widget-view+json": {"model_id": "1", "version_major": 2},
        "image/png": base64.b64encode(make_png()).decode(),
    }
    write_notebook(
        directory / course_directory.FIRST_LECTURE,
        "# 0. Start\n\nWhy? See [more](../docs/methods.md) and [the code](../binder/start).",
        "![near](pictures/near.png) ![far](https://example.org/far.png) <img src=x onerror=f()>",
        '<div style="background: url(https://example.org/paper.png)">Paper</div>',
        "![worked](../solutions/worked.png)",
        new_code_cell("# Figure: loss", outputs=[new_output("display_data", widget_output)]),
        widgets={"application/vnd.jupyter.widget-state+json": {"state": {"1": {}}}},
    )
    lectures = directory / "lectures"
    write_notebook(
        lectures / f"{SPECIAL_NAME}.ipynb", f"# {TITLE}\n\nWhat then?", "## A <i>part</i>"
    )
    write_notebook(lectures / "18_<b>untitled.ipynb", new_code_cell("1"))
    write_notebook(lectures / "19_heavy.ipynb", "# 19. Heavy", new_code_cell("import numba"))
    write_notebook(lectures / "draft.ipynb", MARKER)
    answer = f"### BEGIN SOLUTION\nx = '{MARKER}'\n### END SOLUTION"
    write_notebook(
        directory / "solutions" / f"{SPECIAL_NAME}.ipynb",
        "# Exercises 17",
        new_code_cell(answer, outputs=[new_output("stream", text=MARKER)]),
        new_markdown_cell(MARKER, metadata={"tags": ["worked"]}),
    )
    files = {
        directory / "solutions/keys/lecture_17.py": f"PROBLEMS = {{}}  # {MARKER}".encode(),
        directory / "solutions/worked.png": make_png() + MARKER.encode(),
        directory / "docs/answers.md": MARKER.encode(),
        lectures / "pictures/near.png": make_png(),
        bundled_directory / "docs/methods.md": b"# Methods\n\nIt costs $5 or $6.",
    }
    for path, content in files.items():
        course_directory.replace_file(path, content)
    with use_course(directory, bundled_directory):
        assert main(["site", "out", "--repo", REPOSITORY, "--ref", "v1"]) == 0
        yield directory


def test_links_resolve_to_site_or_repository(course):
    assert find_broken_links(course / "out") == []
    links = extract_links(course / "out/lectures/00_start_here.html")
    assert {"../docs/methods.html", f"{REPOSITORY}/blob/v1/binder/start"} <= set(links)


def test_dollar_amounts_in_manual_are_not_formulas(course):
    assert "It costs $5 or $6." in (course / "out/docs/methods.html").read_text("utf-8")


def test_site_omits_private_files(course):
    assert find_markers(read_tree(course / "out"), [MARKER]) == []
    assert "YOUR CODE HERE" in (course / f"out/exercises/{SPECIAL_NAME}.html").read_text("utf-8")


@pytest.mark.browser
def test_titles_and_file_names_are_escaped(course):
    with open_site(course / "out", is_served=True) as visit:
        page = visit("lectures/00_start_here.html")
        images = page.locator("article img")  # the teacher's, and that of a saved widget
        assert images.evaluate_all("all => all.map(img => img.naturalWidth)") == [4, 4]
        assert page.locator(".right-next .prev-next-title").inner_text() == TITLE
        page.click(".right-next")
        page.wait_for_load_state()
        assert page.locator("article h1").text_content().rstrip("#") == TITLE
        assert page.title().startswith(TITLE)
        assert page.locator(".bd-sidebar-primary a.current").inner_text() == TITLE
        assert page.locator(".bd-toc nav a").inner_text() == "A <i>part</i>"
        assert page.locator(".right-next .prev-next-title").inner_text() == "18_<b>untitled"
        with page.expect_download() as download:
            page.click("text=Download the notebook")
        assert TITLE in nbformat.read(download.value.path(), 4).cells[0].source
        for url, selector in [("index.html", "article h3 a"), ("search.html?q=zebra", ".search a")]:
            visit(url).locator(selector, has_text=TITLE).first.click()
            page.wait_for_selector("text=What then?")


def test_site_without_repository_offers_downloads_and_reports_omissions(course, capsys):
    assert main(["site", "plain"]) == 0
    stderr = capsys.readouterr().err
    assert "lectures/draft.ipynb is omitted" in stderr and "../solutions/worked.png" in stderr
    assert find_broken_links(course / "plain") == []
    links = [link for page in course.glob("plain/**/*.html") for link in extract_links(page)]
    assert "../_downloads/lectures/00_start_here.ipynb" in links
    assert not any("mybinder" in link for link in links)


@pytest.mark.browser
def test_lite_links_open_tab_or_explain_why_not(course, monkeypatch):
    monkeypatch.setattr(command, "require_optional_dependencies", lambda extra: None)
    for content in (b"first", b"second"):  # JupyterLite's pages lack the generator tag
        monkeypatch.setattr(
            lite, "build_jupyterlite_site", lambda *_, page=content: {"lab/index.html": page}
        )
        assert main(["site", "tab", "--lite", "--repo", REPOSITORY]) == 0
    assert find_broken_links(course / "tab") == []
    with open_site(course / "tab", is_served=True) as visit:
        page = visit("lectures/19_heavy.html")
        assert page.locator(".in-tab").count() == 0 and "needs numba" in page.inner_text(".notice")
        assert "mybinder" in page.locator(".notice a").first.get_attribute("href")
        visit("index.html").click("text=Work the exercises")
        page.wait_for_selector("text=second")
        assert unquote(unquote(page.url)).endswith(f"?path=exercises/{SPECIAL_NAME}.ipynb")
    with open_site(course / "tab") as visit:
        page = visit("lectures/00_start_here.html")
        page.click("text=Run in this browser")
        assert "http.server" in page.inner_text(".notice")


def test_site_keeps_foreign_page(course, capsys):
    course_directory.replace_file(Path("home/index.html"), b"my home page")
    assert main(["site", "home", "--repo", REPOSITORY]) == 1
    assert [path.read_text() for path in Path("home").iterdir()] == ["my home page"]
    assert "use another directory" in capsys.readouterr().err


def test_strict_writes_nothing_after_warning(course, capsys):
    assert main(["site", "strict", "--strict"]) == 1
    assert "there were warnings" in capsys.readouterr().err
    assert not (course / "strict").exists()
