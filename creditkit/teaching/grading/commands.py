"""The subcommands for an nbgrader course."""

from __future__ import annotations

from pathlib import Path

import click

from ...course import course_directory
from ...exceptions import CourseError
from ..cli_support import PATH_PARAMETER_TYPE, hide_solutions_option, print_changes
from ..extras import require_optional_dependencies
from ..updates import FileVersionManifest

_EXISTING_FILE_PARAMETER_TYPE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("grading")
@click.argument("directory", type=PATH_PARAMETER_TYPE, metavar="DIR")
@click.option(
    "--from",
    "source",
    type=PATH_PARAMETER_TYPE,
    metavar="YOURS",
    help="Your course directory. Default: the current one, or the one last used.",
)
@hide_solutions_option
def write_nbgrader_course(directory: Path, source: Path | None, hide_solutions: bool) -> None:
    """Write an nbgrader course with one assignment for each lecture.

    Run it again to update the assignments that you have neither edited nor released.
    """
    from . import nbgrader_course

    source = find_source_directory(directory, source)
    print_changes(
        directory, nbgrader_course.update_course(directory, source, hide_solutions=hide_solutions)
    )
    if not (directory / "release").is_dir():
        click.echo(
            "In that directory, start with: nbgrader generate_assignment 01_default_and_loss"
        )
    try:
        require_optional_dependencies("grading")
    except CourseError as error:
        click.echo(f"Before you can grade: {error}")


@click.command("autograde")
@click.argument("assignment")
@click.option(
    "--submissions",
    type=_EXISTING_FILE_PARAMETER_TYPE,
    metavar="ZIP",
    help="The bulk download from Moodle or Canvas. Default: what is already in submitted/.",
)
@click.option(
    "--gradebook",
    type=_EXISTING_FILE_PARAMETER_TYPE,
    metavar="CSV",
    help="Moodle's grading worksheet or Canvas's gradebook export. Default: the one last used.",
)
@click.option("--column", help="The Canvas column to fill in, if its title does not identify it.")
def autograde(
    assignment: str, submissions: Path | None, gradebook: Path | None, column: str | None
) -> None:
    """Grade ASSIGNMENT in the nbgrader course in the current directory.

    Writes grades.csv, feedback.zip and gradebook.csv in results/ASSIGNMENT. Run it again after any
    change: it repeats only what is out of date.
    """
    require_optional_dependencies("grading")
    if not is_nbgrader_course(Path.cwd()):
        raise CourseError("run this in an nbgrader course, which `creditkit grading DIR` writes")
    from .pipeline import grade_assignment

    for message in grade_assignment(Path(assignment).name, submissions, gradebook, column):
        click.echo(message)


def update_nbgrader_course(directory: Path, source: Path | None, *, dry_run: bool) -> None:
    """Run `creditkit update` on the nbgrader course in `directory`."""
    from . import nbgrader_course

    source = find_source_directory(directory, source)
    changes = nbgrader_course.update_course(
        directory, source, include_released=True, dry_run=dry_run
    )
    print_changes(directory, changes)


def is_nbgrader_course(directory: Path) -> bool:
    """Return whether `directory` has an nbgrader configuration and assignments."""
    return (directory / "nbgrader_config.py").is_file() and (directory / "source").is_dir()


def find_source_directory(directory: Path, source: Path | None) -> Path | None:
    """Find the course directory whose solutions go into `directory`, and print its name."""
    if source and not course_directory.list_notebooks(source, "solutions"):
        raise CourseError(f"--from {source} is not a teacher's directory: it has no solutions")
    candidates = [
        source,
        course_directory.find_course_directory(),
        FileVersionManifest(directory).get_source_directory(),
        course_directory.find_course_directory(directory.resolve()),
    ]
    for candidate in filter(None, candidates):
        is_bundled = candidate.resolve() == course_directory.get_bundled_course_directory()
        if not is_bundled and course_directory.list_notebooks(candidate, "solutions"):
            click.echo(f"With the assignments of {candidate}")
            return candidate.resolve()
    click.echo(
        "With creditkit's assignments only. For your own, run this in your course directory, or "
        "name it with --from DIR."
    )
    return None


CLI_COMMANDS = [write_nbgrader_course, autograde]
