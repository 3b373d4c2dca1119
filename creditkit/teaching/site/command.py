"""The `creditkit site` command. Importing it loads none of the site's libraries."""

from __future__ import annotations

from pathlib import Path

import click

from ...exceptions import CourseError
from ..cli_support import PATH_PARAMETER_TYPE
from ..extras import require_optional_dependencies
from .repository import GitRepository

DEFAULT_MAX_WIDGET_STATES = 2500


@click.command("site")
@click.argument("output_directory", metavar="OUT", type=PATH_PARAMETER_TYPE)
@click.option("--repo", metavar="URL", help="The public URL of your fork, for links to Binder.")
@click.option("--ref", default="HEAD", help="The branch, tag or commit of --repo.")
@click.option(
    "--live",
    type=click.IntRange(min=1),
    is_flag=False,
    flag_value=DEFAULT_MAX_WIDGET_STATES,
    metavar="[STATES]",
    help="Make the sliders move, by recording each explorer at up to STATES settings "
    f"({DEFAULT_MAX_WIDGET_STATES} if no number is given).",
)
@click.option(
    "--cache",
    type=PATH_PARAMETER_TYPE,
    metavar="DIR",
    help="Keep the recordings here, not in your user cache.",
)
@click.option("--lite", is_flag=True, help="Add JupyterLite, which runs notebooks in a browser.")
@click.option(
    "--pyodide",
    type=PATH_PARAMETER_TYPE,
    metavar="DIR",
    help="With --lite, copy Pyodide from this directory, so that the site does not use its CDN.",
)
@click.option("--strict", is_flag=True, help="Write nothing if there is a warning.")
def generate_course_site(
    output_directory: Path,
    repo: str | None,
    ref: str,
    live: int | None,
    cache: Path | None,
    lite: bool,
    pyodide: Path | None,
    strict: bool,
) -> None:
    """Write the course site into the directory OUT."""
    if repo is None and ref != "HEAD":
        raise CourseError(f"--ref {ref} requires --repo, the repository that it belongs to")
    if pyodide and not lite:
        raise CourseError(f"--pyodide {pyodide} requires --lite")
    repository = None if repo is None else GitRepository(repo, ref)
    if lite:
        require_optional_dependencies("lite")
    require_optional_dependencies("site")
    from . import builder, output

    files, warnings = builder.build_site(output_directory, repository, live, cache, lite, pyodide)
    for warning in warnings:
        click.echo(f"creditkit: {warning}", err=True)
    if strict and warnings:
        raise CourseError("there were warnings, so with --strict the site is not written")
    output.write_site(output_directory, files)
    page_count = sum(name.endswith(".html") for name in files)
    click.echo(f"Wrote {page_count} pages. Open {output_directory / 'index.html'}")
    if lite:
        click.echo(
            "The notebooks run only from a web server. To try them: "
            f'python -m http.server --bind 127.0.0.1 --directory "{output_directory}"'
        )
