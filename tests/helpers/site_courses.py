"""Small courses for the tests of the site, and a search through everything that a site holds."""

import io
import zipfile
from contextlib import contextmanager

import nbformat
import pytest
from directories import ROOT
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from creditkit.course import course_directory
from creditkit.teaching.site import reference

PRIVATE_MARKERS = ["0.246813", "private_working", "a_private_note"]
_PRACTICE_KEY = """from creditkit.course.problems import Value

PRACTICE = True
PROBLEMS = {"17.1": Value(lambda pd: 1 - (1 - pd) ** 5, given={"pd": 0.03}, hints=["Survive."])}
"""
_EXAM_KEY = """from creditkit.course.problems import Value

PROBLEMS = {"17.2": Value(lambda: 0.246813)}
"""
_ANSWER_CELL = "{0} = ...\n### BEGIN SOLUTION\n{0} = {1}\n### END SOLUTION"


def write_notebook(path, *cells, **metadata):
    """Write a notebook, in which a string stands for a Markdown cell."""
    path.parent.mkdir(parents=True, exist_ok=True)
    cells = [new_markdown_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(new_notebook(cells=cells, metadata=metadata), path)
    return path


def write_teacher_course(directory):
    """Write the first lecture, lecture 05, and exercises 17 with a practice and an exam problem."""
    files = {
        name: content
        for name, content in course_directory.collect_course_files(solutions=True).items()
        if name == course_directory.FIRST_LECTURE or "/05_" in name
    }
    files |= {
        "solutions/years.csv": b"5",
        "solutions/keys/lecture_17.py": _PRACTICE_KEY.encode(),
        "solutions/keys/lecture_17_exam.py": _EXAM_KEY.encode(),
        "lectures/answers.txt": b"a_private_note",
    }
    course_directory.write_missing_files(directory, files)
    write_notebook(
        directory / "solutions/17_lifetime_pd.ipynb",
        "# Exercises 17. Lifetime PD",
        new_code_cell('from creditkit.course import check\n\nyears = open("years.csv").read()'),
        "## 17.1 Five years",
        new_code_cell(_ANSWER_CELL.format("lifetime", "1 - 0.97 ** int(years)")),
        new_code_cell('check("17.1", lifetime)'),
        "## 17.2 For marks",
        new_code_cell(_ANSWER_CELL.format("marked", "0.246813  # private_working")),
        new_code_cell('check("17.2", marked)'),
        language_info={"name": "python"},  # and no kernelspec, as some editors save it
    )
    return directory


@contextmanager
def use_course(directory, bundled_directory=None):
    """Work in `directory`, and leave out the API reference, which is slow to build.

    With `bundled_directory`, the installation has only the notebooks and manual that are there.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(directory)
        patch.setattr(reference, "render_reference_pages", dict)
        if bundled_directory:
            files = {name: (ROOT / name).read_bytes() for name in ("LICENSE", "pyproject.toml")}
            course_directory.write_missing_files(bundled_directory, files | {"README.md": b"# Kit"})
            patch.setattr(
                course_directory, "get_bundled_course_directory", lambda: bundled_directory
            )
        yield


def unpack_archives(files):
    """Return `files` and, recursively, the members of each zip archive among them."""
    unpacked = dict(files)
    for name, content in files.items():
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = {
                    f"{name}/{member}": archive.read(member) for member in archive.namelist()
                }
            unpacked |= unpack_archives(members)
    return unpacked


def find_markers(files, markers):
    """Return each file and marker where the file's name or content has it, even in an archive."""
    return [
        (name, marker)
        for name, content in unpack_archives(files).items()
        for marker in markers
        if marker in name or marker.encode() in content
    ]
