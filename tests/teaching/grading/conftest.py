"""An nbgrader course with the synthetic assignment released."""

import shutil

import pytest
import submission_factory as factory
from submission_factory import ASSIGNMENT, FILENAME, run_creditkit

from creditkit.course import course_directory


@pytest.fixture(scope="session")
def course_template(tmp_path_factory):
    """The teacher's directory `mine` and the course `marking`, whose kernel cache is filled."""
    pytest.importorskip("nbgrader", reason="needs the grading extra")
    directory = tmp_path_factory.mktemp("template")
    factory.write_instructor_course(directory / "mine")
    run_creditkit(directory, "grading", "marking", "--from", "mine")
    course = directory / "marking"
    for source in course.glob("source/[!1]*"):
        shutil.rmtree(source)
    factory.run_nbgrader(course, "generate_assignment", ASSIGNMENT)
    # A submission that cannot be read fills the cache, and leaves nothing in the gradebook.
    factory.submit_files(course, "nobody", {FILENAME: b""})
    run_creditkit(course, "autograde", ASSIGNMENT, status=1)
    for name in ("submitted", "marking_notes", "results"):
        shutil.rmtree(course / name)
    return directory


@pytest.fixture(scope="session")
def copy_course(course_template, tmp_path_factory):
    """A function that returns a new copy of the course, with `mine` beside it."""

    def copy_template():
        directory = tmp_path_factory.mktemp("my class")
        return shutil.copytree(course_template, directory, dirs_exist_ok=True) / "marking"

    return copy_template


@pytest.fixture
def course(copy_course):
    return copy_course()


@pytest.fixture(scope="session")
def exercise(course_template):
    """The notebook that students receive."""
    return course_directory.read_notebook(
        course_template / "marking/release" / ASSIGNMENT / FILENAME
    )
