"""The subcommands that write, open, update and build a course directory."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import click

from ..course import course_directory
from ..exceptions import CourseError
from . import updates
from .cli_support import PATH_PARAMETER_TYPE, hide_solutions_option, print_changes
from .grading.commands import is_nbgrader_course, update_nbgrader_course


@click.command("lab", context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[DIR]")
def open_lab(arguments: Sequence[str]) -> None:
    """Open the course in JupyterLab.

    DIR is the course directory, which is created if necessary. The default is the current checkout
    or course directory, or else ./creditkit-course. Other options go to Jupyter, such as
    --no-browser or --port 9000.
    """
    from . import lab

    directory, jupyter_options = lab.split_arguments(arguments)
    directory = directory or lab.find_default_course()
    if not course_directory.is_checkout(directory):
        try:
            _add_missing_files(directory, course_directory.collect_course_files())
        except (CourseError, OSError) as error:
            if not os.path.isfile(directory / course_directory.FIRST_LECTURE):
                raise
            cause = getattr(error.__cause__ or error, "strerror", None) or error
            click.echo(f"{directory}: opened as it is, since nothing can be added ({cause})")
    lab.launch_jupyter(directory, jupyter_options)


@click.command("init")
@click.argument("directory", type=PATH_PARAMETER_TYPE, metavar="DIR")
@click.option("--solutions", is_flag=True, help="Add the worked solutions, and a keys directory.")
@click.option(
    "--from",
    "source",
    type=PATH_PARAMETER_TYPE,
    metavar="YOURS",
    help="Write a student's directory from a teacher's, without the private files.",
)
@hide_solutions_option
def init_course(
    directory: Path, solutions: bool, source: Path | None, hide_solutions: bool
) -> None:
    """Write a course directory.

    Existing files are not changed, except that --from updates them as the update command does.
    """
    if solutions and source:
        raise click.UsageError("--solutions cannot be combined with --from")
    settings = {}
    if hide_solutions:
        settings[course_directory.SETTINGS_FILE] = course_directory.HIDE_SOLUTIONS_SETTINGS
    if source is None:
        files = course_directory.collect_course_files(solutions=solutions)
        _add_missing_files(directory, files | settings)
    else:
        print_changes(directory, _update_handout(directory, source, settings))
    click.echo(f'Open it with: creditkit lab "{directory}"')


@click.command("update")
@click.argument("directory", type=PATH_PARAMETER_TYPE, metavar="[DIR]", required=False)
@click.option("--dry-run", is_flag=True, help="Print the changes without making them.")
@click.option(
    "--from",
    "source",
    type=PATH_PARAMETER_TYPE,
    metavar="YOURS",
    help="A teacher's directory, or a newer handout. Default: the one last used.",
)
def update_course(directory: Path | None, dry_run: bool, source: Path | None) -> None:
    """Update a course directory, a handout or an nbgrader course.

    An unedited notebook is replaced. An edited one is kept, and its new version is written beside
    it. Import paths of version 0.1.0 are rewritten, with a backup.
    The default DIR is the current course directory.
    """
    if directory is None and is_nbgrader_course(Path.cwd()):
        directory = Path.cwd()
    directory = directory or course_directory.find_course_directory()
    if directory is None:
        raise CourseError("run this in a course directory, or name one: creditkit update DIR")
    if course_directory.is_checkout(directory):
        raise CourseError(f"{directory} is a checkout, which `git pull` updates")
    if is_nbgrader_course(directory):
        update_nbgrader_course(directory, source, dry_run=dry_run)
    elif not course_directory.list_notebooks(directory, "lectures", "exercises"):
        raise CourseError(f"{directory} is not a course directory; `creditkit init` writes one")
    elif source := source or updates.FileVersionManifest(directory).get_source_directory():
        click.echo(f"From {source}")
        print_changes(directory, _update_handout(directory, source, {}, dry_run=dry_run))
    else:
        update, instructor_files = updates.plan_package_update(directory)
        if instructor_files:
            click.echo("Your teacher's own files are not changed. To update them, add --from DIR.")
        print_changes(directory, update.run(dry_run=dry_run))
    for change in updates.migrate_notebooks(directory, dry_run=dry_run):
        click.echo(f"  {change}")


@click.command("build")
@click.argument("notebooks", nargs=-1, type=PATH_PARAMETER_TYPE, metavar="[NOTEBOOK]...")
def build_notebooks(notebooks: Sequence[Path]) -> None:
    """Run and save the notebooks, and generate the exercises from the solutions.

    The default is all notebooks. An exercise that holds a student's work is kept.
    """
    from . import build

    failed_names = []
    for path in _resolve_notebooks(notebooks):
        try:
            for line in build.build_notebook(path):
                click.echo(line)
        except CourseError as error:
            failed_names.append(course_directory.get_relative_name(path))
            click.echo(f"{failed_names[-1]}: FAILED\n{error}\n", err=True)
    if failed_names:
        raise CourseError(f"not saved: {', '.join(failed_names)}")


@click.command("settings")
def install_jupyterlab_settings() -> None:
    """Add the course's JupyterLab defaults to this environment, as on a hub.

    Existing settings are kept, and take precedence.
    """
    from . import lab

    click.echo(f"Wrote {lab.install_default_settings()}")


def _update_handout(
    directory: Path, source: Path, extra_files: dict[str, bytes], *, dry_run: bool = False
) -> Iterator[str]:
    """Write the student's version of `source` to `directory`, and yield each change."""
    from . import handout

    update, messages = handout.plan_handout_update(directory, source, extra_files)
    yield from update.run(dry_run=dry_run)
    yield from messages


def _add_missing_files(directory: Path, files: Mapping[str, bytes]) -> None:
    """Write the `files` that `directory` lacks, and report whether an update is available."""
    added, modified = course_directory.write_missing_files(directory, files)
    summary = f"added {len(added)} file{'s' * (len(added) > 1)}" if added else "nothing to add"
    click.echo(f"{directory}: {summary}")
    for name in modified:
        if (directory / name).is_file() and updates.is_corrupt_notebook(directory / name):
            click.echo(f"  kept your {name}, which is damaged; rename it to get a fresh copy")
    update, _ = updates.plan_package_update(directory)
    if not update.manifest.get_source_directory() and (
        count := updates.count_outdated_notebooks(update)
    ):
        subject = "1 notebook has a newer version"
        if count > 1:
            subject = f"{count} notebooks have newer versions"
        click.echo(f'{subject}. Your work is kept when you run: creditkit update "{directory}"')


def _resolve_notebooks(notebooks: Sequence[Path]) -> list[Path]:
    """Return the notebooks to run, with each exercise replaced by its solution."""
    if not notebooks:
        if (directory := course_directory.find_course_directory()) is None:
            raise CourseError("run this in a checkout or course directory, or name the notebooks")
        return course_directory.list_notebooks(directory, "lectures", "solutions")
    paths = [
        path.parents[1] / "solutions" / path.name if path.parent.name == "exercises" else path
        for path in map(Path.resolve, notebooks)
    ]
    if missing := [str(path) for path in paths if not path.is_file()]:
        raise CourseError(f"no such notebook: {', '.join(missing)}")
    return list(dict.fromkeys(paths))


CLI_COMMANDS = [open_lab, init_course, update_course, build_notebooks, install_jupyterlab_settings]
