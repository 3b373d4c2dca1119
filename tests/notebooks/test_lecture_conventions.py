"""The structure of a lecture: a prediction around each explorer, and references at the end."""

import ast
import builtins
import re

import nbformat
import pytest
from directories import ROOT

import creditkit.explore
from creditkit.course import course_directory

LECTURES = course_directory.list_notebooks(ROOT, "lectures")
parametrize_lectures = pytest.mark.parametrize(
    "path", LECTURES, ids=course_directory.get_relative_name
)


def read_cells(path):
    return nbformat.read(path, as_version=4).cells


def get_slide_type(cell):
    return cell.metadata.get("slideshow", {}).get("slide_type")


def collect_names(source):
    """Collect the names that a cell assigns, and those that it reads."""
    nodes = list(ast.walk(ast.parse(source)))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    written = {n.id for n in names if not isinstance(n.ctx, ast.Load)}
    written |= {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ExceptHandler)}
    written |= {n.asname or n.name for n in nodes if isinstance(n, ast.alias)}
    written |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    return written, {n.id for n in names if isinstance(n.ctx, ast.Load)}


@parametrize_lectures
def test_explorer_is_between_prediction_and_explanation(path):
    cells = read_cells(path)
    for before, cell, after in zip(cells, cells[1:], cells[2:], strict=False):
        if cell.source.startswith("# Explorer:") and "@explorer(" in cell.source:
            name = cell.source.splitlines()[0]
            assert "**Predict.**" in before.source and "**Try" in before.source, name
            assert after.source.startswith('<details class="explain">'), name
            assert after.source.endswith("</details>"), name
            assert (get_slide_type(cell), get_slide_type(after)) == ("fragment", "fragment"), name
    assert [cell.id for cell in cells if "**Explain.**" in cell.source] == []


@parametrize_lectures
def test_visible_code_needs_no_collapsed_cell(path):
    known = {*dir(builtins), *dir(creditkit.explore), "display"}
    for cell in read_cells(path):
        if cell.cell_type == "code" and not cell.metadata.get("jupyter", {}).get("source_hidden"):
            written, read = collect_names(cell.source)
            known |= written
            assert read - known == set(), cell.source
            assert "pd" not in written or "import pandas as pd" in cell.source


@parametrize_lectures
def test_slides_show_no_print_call(path):
    visible_cells = [
        cell for cell in read_cells(path) if "show-code" in cell.metadata.get("tags", [])
    ]
    assert [cell.id for cell in visible_cells if "print(" in cell.source] == []


@pytest.mark.parametrize(
    "path", [p for p in LECTURES if "toolbox" not in p.name], ids=course_directory.get_relative_name
)
def test_lecture_ends_with_reading_and_valid_code_references(path):
    ending = read_cells(path)[-1].source
    assert "**Further reading.**" in ending
    line = re.search(r"\*\*The code\*\* (.*)", ending)[1]
    quoted = re.findall(r"`([^`]+)`", line)
    code_paths = [ROOT / text for text in quoted if text.startswith("creditkit/")]
    assert code_paths
    assert all(code_path.exists() for code_path in code_paths)
    files = [code_path for code_path in code_paths if code_path.is_file()]
    for name in quoted:
        if name.endswith(".py") and "/" not in name:
            files.append(
                next(code_path / name for code_path in code_paths if (code_path / name).exists())
            )
    code = "".join(file.read_text("utf-8") for file in files)
    names = [text for text in quoted if text.isidentifier()]
    assert names
    assert all(re.search(rf"(def|class) {name}\b", code) for name in names)


@pytest.mark.parametrize(
    "path",
    course_directory.list_notebooks(ROOT, "lectures", "solutions", "exercises"),
    ids=course_directory.get_relative_name,
)
def test_notebook_imports_only_public_modules(path):
    code = "\n".join(cell.source for cell in read_cells(path) if cell.cell_type == "code")
    deep_import = r"(?:from|import) creditkit\.(?!explore\.upload)(?:\w+\.\w+|models|estimation)"
    assert re.findall(deep_import, code) == []  # the upload is separate, since it loads numba


def test_heading_links_resolve():
    link_count = 0
    for path in course_directory.list_notebooks(ROOT, "lectures", "exercises"):
        prose = "\n".join(cell.source for cell in read_cells(path) if cell.cell_type == "markdown")
        for target, anchor in re.findall(r"\]\(([^)#:]+\.ipynb)#([^)]+)\)", prose):
            text = "\n".join(cell.source for cell in read_cells(path.parent / target))
            headings = [title.replace(" ", "-") for title in re.findall(r"^#+ (.*)", text, re.M)]
            assert anchor in headings, path.name
            link_count += 1
    assert link_count


def test_first_lecture_links_to_all_others():
    prose = "".join(cell.source for cell in read_cells(LECTURES[0]))
    assert [path.name for path in LECTURES[1:] if f"({path.name})" not in prose] == []
