"""The steps that build the site, in order."""

from __future__ import annotations

from pathlib import Path

from .. import lite
from . import contents, output, replays, sphinx_build
from .repository import GitRepository


def build_site(
    output_directory: Path,
    repository: GitRepository | None,
    max_states: int | None,
    cache_directory: Path | None,
    with_lite: bool,
    pyodide_directory: Path | None,
) -> tuple[dict[str, bytes], list[str]]:
    """Return the site's files by relative path, and the warnings.

    The parameters are the options of `creditkit site`. `output_directory` is only inspected, so
    that a conflict is reported before the slow steps.
    """
    course, warnings = contents.load_course_content(repository)
    page_paths = map(contents.get_page_path, ["index", *course.notebooks, *course.manual])
    output.check_for_conflicts(output_directory, page_paths)
    files = {}
    if with_lite:
        tab_files = lite.build_jupyterlite_site(
            course.directory, course.notebooks, course.package_files, pyodide_directory
        )
        files = {
            output.JUPYTERLITE_DIRECTORY + name: content for name, content in tab_files.items()
        }
        for name, notebook in course.notebooks.items():
            if lite.needs_numba(notebook):
                course.numba_notebooks.add(name)
            if lite.can_run_in_browser(name, notebook):
                course.tab_urls[name] = output.JUPYTERLITE_DIRECTORY + lite.get_notebook_url(name)
    if max_states:
        lectures = {course.directory / name: course.notebooks[name] for name in course.lectures}
        course.replays, messages = replays.record_all_lecture_widgets(
            lectures, max_states, cache_directory
        )
        warnings += messages
    page_files, messages = sphinx_build.build_pages(course)
    return files | page_files, warnings + messages
