"""The `creditkit` command. Each subcommand imports its libraries only when it runs."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence

import click

from ..exceptions import CourseError
from . import course_commands, risk_command
from .grading import commands as grading_commands
from .site import command as site_command

cli = click.Group(
    "creditkit",
    commands=[
        *course_commands.CLI_COMMANDS,
        *grading_commands.CLI_COMMANDS,
        site_command.generate_course_site,
        risk_command.print_risk_report,
    ],
    help="A notebook course on LGD, default rates and bank capital.",
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line `arguments`, by default `sys.argv`, and return the exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        return cli.main(arguments or ["--help"], "creditkit", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (CourseError, OSError) as error:
        click.echo(f"creditkit: {error}", err=True)
        return 1
    except click.Abort:
        click.echo("creditkit: interrupted; run the command again to finish", err=True)
        return 130
