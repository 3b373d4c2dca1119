"""Parameter types and output helpers that the subcommands share."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import click


def _expand_path(text: str) -> Path:
    return Path(text).expanduser()


PATH_PARAMETER_TYPE = click.types.FuncParamType(_expand_path)
PATH_PARAMETER_TYPE.name = "path"

hide_solutions_option = click.option(
    "--hide-solutions", is_flag=True, help="Disable solution() for the students."
)


def print_changes(directory: Path, changes: Iterable[str]) -> None:
    """Print each change to `directory` as it is made, or that the directory is up to date."""
    has_changes = False
    for change in changes:
        if not has_changes:
            click.echo(f"{directory}:")
        click.echo(f"  {change}")
        has_changes = True
    if not has_changes:
        click.echo(f"{directory}: up to date")
