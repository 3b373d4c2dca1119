"""The course in Chromium, from static files under a subpath on loopback, with no other request."""

import importlib.util

import nbformat
import pytest
from directories import ROOT
from lab_browser import PANEL, TIMEOUT_SECONDS
from playwright.sync_api import expect
from prose_numbers import DECIMAL, NOT_A_FIGURE, find_unmatched
from site_courses import use_course, write_teacher_course
from tab_browser import PYODIDE_DIRECTORY, join_output_text, open_tab, serve_site

import creditkit as ck
from creditkit.course import course_directory, exercises, keys, numbers
from creditkit.teaching import lite
from creditkit.teaching.cli import main

pytestmark = [
    pytest.mark.browser,
    pytest.mark.skipif(
        not PYODIDE_DIRECTORY, reason="needs a copy of Pyodide; set CREDITKIT_PYODIDE"
    ),
    pytest.mark.skipif(
        not importlib.util.find_spec("jupyterlite_core"), reason="needs the lite extra"
    ),
]
expect.set_options(timeout=TIMEOUT_SECONDS * 1000)

EXERCISES = "exercises/05_frye_jacobs.ipynb"
LECTURE = "lectures/05_frye_jacobs.ipynb"
TEACHER_EXERCISES = "exercises/17_lifetime_pd.ipynb"
ANSWER = "k = (-1.645 + 2.326) / 0.9\nstress_lgd = ..."


def parametrize_offered(subdirectory):
    """Run a test on each notebook of `subdirectory` whose page has the tab's button."""
    pages = course_directory.list_notebooks(ROOT, subdirectory.replace("solutions", "exercises"))
    paths = [
        ROOT / subdirectory / page.name
        for page in pages
        if lite.can_run_in_browser(
            course_directory.get_relative_name(page), course_directory.read_notebook(page)
        )
    ]
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def build_site(course):
    with use_course(course):
        assert main(["site", "../out", "--lite", "--pyodide", str(PYODIDE_DIRECTORY)]) == 0


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    course = write_teacher_course(tmp_path_factory.mktemp("tab") / "course")
    build_site(course)
    return course


@pytest.fixture(scope="class")
def tab(course, tmp_path_factory):
    profile = tmp_path_factory.mktemp("profile")
    with serve_site(course.parent / "out") as site, open_tab(site, profile) as tab:
        yield tab
        assert tab.external_requests == []


def autograde_notebook(notebook, course):
    """Return the score that nbgrader gives the file `notebook`."""
    from submission_factory import read_scores, run_nbgrader

    assert main(["grading", str(course)]) == 0
    run_nbgrader(course, "generate_assignment", notebook.stem)
    submission = course / "submitted/visitor" / notebook.stem / notebook.name
    course_directory.create_file(submission, notebook.read_bytes())
    run_nbgrader(course, "autograde", notebook.stem)
    return read_scores(course, notebook.stem)["visitor"][0]


def download_notebook(tab, directory):
    with tab.page.expect_download() as download:
        tab.bar.get_by_role("button", name="Download").click()
    path = directory / download.value.suggested_filename
    download.value.save_as(path)
    return path


class TestWithPython:
    @pytest.fixture
    def ready_tab(self, tab):
        """The tab with exercises 05 open, and a kernel that knows no names."""
        if "05_frye_jacobs" not in tab.page.url:
            tab.open_notebook(EXERCISES)
        tab.wait_for_kernel()
        tab.get_output_text("%reset -f\n%cd -q /drive/exercises")
        return tab

    def test_answer_is_checked_saved_and_graded(self, tab, tmp_path):
        tab.page.goto(tab.site.url)
        tab.page.locator('a.in-tab[href*="exercises/05_"]').first.click()
        expect(tab.bar.locator("progress")).to_be_visible()
        tab.replace_cell("stress_lgd = ...", ANSWER)  # before Python is there
        tab.run_cell("use_style()")
        tab.run_cell(ANSWER)
        expect(tab.run_cell('check("5.1a"')).to_contain_text("5.1a is right")
        expect(tab.bar).to_contain_text("in this browser only")

        tab.wait_until_saved()
        tab.page.reload()
        tab.bar.wait_for()
        assert ANSWER in tab.get_sources()
        expect(tab.select_cell('check("5.1a"')).to_contain_text("5.1a is right")
        tab.wait_for_kernel()
        assert "solved: 5.1a\n" in tab.get_output_text(
            "from creditkit.course import progress; progress(5)"
        )

        submission = download_notebook(tab, tmp_path)
        notebook = nbformat.read(submission, 4)
        nbformat.validate(notebook)
        assert (
            submission.name == "05_frye_jacobs.ipynb"
            and notebook.metadata.kernelspec.name == "python3"
        )
        pytest.importorskip("nbgrader", reason="needs the grading extra")
        assert autograde_notebook(submission, tmp_path / "class") == keys.get_problem("5.1a").points

    def test_hint_solution_and_numbers_match_native(self, ready_tab):
        output = ready_tab.get_output_text(
            "from creditkit.course import *\n"
            "check('5.1b', 27.5); hint('5.2'); solution('5.2a')\n"
            "print(dict(numbers('R.1', student='a123')))"
        )
        assert "5.1b is not right yet" in output and "Hints for 5.2" in output
        assert "Worked answer to 5.2a" in output
        assert str(dict(numbers("R.1", student="a123"))) in output

    def test_check_uses_practice_key_but_not_private_key(self, ready_tab):
        output = ready_tab.get_output_text(
            "from creditkit.course import check\n"
            "check('17.1', 1 - 0.97 ** int(open('years.csv').read())); check('17.2', 0.246813)"
        )
        practice, private = output.splitlines()
        assert "17.1 is right" in practice and "teacher" in private and "is right" not in private

    def test_simulate_reports_missing_numba(self, ready_tab):
        (error,) = ready_tab.execute_code(
            "import creditkit as ck; ck.simulate(ck.synthetic_book(9, seed=0))"
        )
        assert error["ename"] == "ModuleNotFoundError" and "browser tab" in error["evalue"]

    def test_slider_and_upload_respond(self, ready_tab, tmp_path):
        ready_tab.replace_cell(
            'hint("5.6")',
            "from creditkit.explore import Slider, explorer\n"
            "from creditkit.explore.upload import Upload\n"
            "double = lambda ax, n: {'Twice': f'{2 * n} loans'}\n"
            "display(explorer(n=Slider('Loans', [20, 21], value=20))(double))\nUpload()",
        )
        cell = ready_tab.run_cell("Upload()")
        cell.locator(".noUi-handle").first.press("ArrowRight")
        expect(cell).to_contain_text("42 loans")

        ck.synthetic_book(37, seed=0).to_excel(tmp_path / "mine.xlsx", index=False)
        with ready_tab.page.expect_file_chooser() as chooser:
            cell.locator(".widget-upload").first.click()
        chooser.value.set_files(tmp_path / "mine.xlsx")
        expect(cell).to_contain_text("Showing mine.xlsx: 37 loans")

        # The widget does not outlive the kernel, so its still is saved.
        ready_tab.wait_until_saved()
        stored = ready_tab.page.evaluate(
            "path => jupyterapp.serviceManager.contents.get(path, {content: true})", EXERCISES
        )
        for saved_text in (
            str(stored["content"]),
            download_notebook(ready_tab, tmp_path).read_text("utf-8"),
        ):
            assert "image/png" in saved_text and "widget-view" not in saved_text

    @parametrize_offered("solutions")
    def test_solution_passes_every_check(self, ready_tab, path):
        ready_tab.get_output_text("%cd -q /tmp")  # where no record is kept
        cells = [
            cell for cell in course_directory.read_notebook(path).cells if cell.cell_type == "code"
        ]
        last = max(
            index for index, cell in enumerate(cells) if exercises.find_checked_problems(cell)
        )
        output = []
        for cell in cells[: last + 1]:
            outputs = ready_tab.execute_code(cell.source)
            if not any("numba" in each.get("evalue", "") for each in outputs):
                assert_no_errors(outputs)
            output.append(join_output_text(outputs))
        names = [name for cell in cells for name in exercises.find_checked_problems(cell)]
        assert [name for name in names if f"{name} is right" not in "".join(output)] == []

    @parametrize_offered("lectures")
    def test_lecture_prints_figures_in_its_prose(self, ready_tab, path):
        ready_tab.get_output_text("%cd -q /tmp")
        notebook = course_directory.read_notebook(path)
        output, saved = [], []
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            assert_no_errors(outputs := ready_tab.execute_code(cell.source))
            output.append(join_output_text(outputs))
            saved.append(join_output_text(cell.outputs))
        output_text = " ".join(output)
        if "Altman's and S&P's files need" in output_text:  # the lecture continues without them
            assert find_unmatched(" ".join(saved), set(DECIMAL.findall(output_text))) == set()
            return
        prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        named = set(DECIMAL.findall(NOT_A_FIGURE.sub("", prose)))
        printed = named - find_unmatched(
            " ".join(saved), named
        )  # the others are settings, or at settings
        assert find_unmatched(output_text, printed) == set()


def assert_no_errors(outputs):
    errors = [o for o in outputs if "ename" in o or o.get("name") == "stderr"]
    assert not errors, join_output_text(errors)


class TestWithoutPython:
    """The runtime fails to download. That is a test in itself, and makes the others fast."""

    @pytest.fixture(autouse=True)
    def block_runtime(self, tab):
        tab.site.blocked_paths[:] = ["/pyodide/"]

    @pytest.mark.parametrize("blocked", ["/pyodide/", ".wasm .zip"])
    def test_bar_reports_failed_start(self, tab, blocked):
        tab.site.blocked_paths[:] = blocked.split()
        tab.open_notebook(EXERCISES)
        expect(tab.bar).to_contain_text("Python could not start")

    def test_exercise_and_lecture_have_separate_kernels(self, tab):
        tab.open_notebook(EXERCISES)
        kernels = []
        for name in (EXERCISES, LECTURE):
            tab.page.wait_for_function(
                f"name => {PANEL}.context.path === name && {PANEL}.sessionContext.session?.kernel",
                arg=name,
            )
            kernels.append(tab.page.evaluate(f"{PANEL}.sessionContext.session.kernel.id"))
            if name == EXERCISES:
                tab.page.get_by_role("link", name="lecture 5").first.click()
        paths = tab.page.evaluate("[...jupyterapp.shell.widgets('main')].map(w => w.context?.path)")
        assert kernels[0] != kernels[1] and {EXERCISES, LECTURE} <= {*paths}

    def test_uploaded_file_replaces_open_notebook(self, tab, tmp_path):
        tab.open_notebook(EXERCISES)
        notebook = course_directory.read_notebook(ROOT / EXERCISES)
        notebook.cells[3].source = "k = 'from my laptop'"
        nbformat.write(notebook, path := tmp_path / "05_frye_jacobs.ipynb")
        expect(tab.page.locator(".jp-DirListing-item", has_text="17_lifetime_pd")).to_be_visible()
        with tab.page.expect_file_chooser() as chooser:
            tab.page.get_by_title("Upload Files").first.click()
        chooser.value.set_files(path)
        tab.page.get_by_role("button", name="Overwrite").click()
        expect(tab.page.locator(".jp-Notebook")).to_contain_text("from my laptop")

    def test_rebuild_keeps_work_and_offers_new_version(self, tab, course):
        tab.open_notebook(course_directory.FIRST_LECTURE)
        tab.page.evaluate(f"{PANEL}.context.save()")  # a copy with no work in it
        tab.open_notebook(TEACHER_EXERCISES)
        tab.replace_cell("lifetime = ...", "lifetime = 0.1413")
        tab.replace_cell("marked = ...", "marked = 0.5")
        tab.wait_until_saved()
        edited_sources = tab.get_sources()

        for name, old, new in [
            ("solutions/17_lifetime_pd.ipynb", "marked = ...", "marked = ...  # in percent"),
            (course_directory.FIRST_LECTURE, '"# ', '"# Revised: '),
        ]:
            (course / name).write_text(
                (course / name).read_text("utf-8").replace(old, new, 1), "utf-8"
            )
        build_site(course)

        tab.page.reload()
        expect(tab.bar).to_contain_text("This notebook has a newer version")
        assert tab.get_sources() == edited_sources
        tab.bar.get_by_role("button", name="Take the new version").click()
        expect(tab.bar).to_contain_text("copied into it: 1 of 2")
        # The answer whose cell was corrected must not hide the correction.
        assert "lifetime = 0.1413" in tab.get_sources() and "in percent" in "".join(
            tab.get_sources()
        )
        tab.open_notebook("exercises/17_lifetime_pd (earlier work).ipynb")
        assert tab.get_sources() == edited_sources

        tab.open_notebook(course_directory.FIRST_LECTURE)
        expect(tab.bar).to_contain_text("This is a newer version")
        assert tab.get_sources()[0].startswith("# Revised: ")
        tab.open_notebook(TEACHER_EXERCISES)
        assert "lifetime = 0.1413" in tab.get_sources() and "newer" not in tab.bar.inner_text()
