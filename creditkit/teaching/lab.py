"""Start JupyterLab on the first lecture, or install the course's settings for a shared server."""

from __future__ import annotations

import os
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from jupyter_server import serverapp
from jupyterlab.commands import get_app_dir
from jupyterlab.labapp import LabApp

from ..course import course_directory
from ..exceptions import CourseError

DEFAULT_COURSE_DIRECTORY = "creditkit-course"

# This directory holds the configuration of `server_extension`, the JupyterLab extension that runs
# and presents a lecture, and the default settings. pip installs only the first two.
JUPYTER_DIRECTORY = Path(__file__).with_name("jupyter")
_DEFAULT_SETTINGS_PATH = JUPYTER_DIRECTORY / "labconfig/default_setting_overrides.d/creditkit.json"


def split_arguments(arguments: Sequence[str]) -> tuple[Path | None, list[str]]:
    """Split `arguments` into the course directory and Jupyter's options with their values.

    >>> split_arguments(["--port", "9000", "--no-browser"])
    (None, ['--port', '9000', '--no-browser'])
    """
    boolean_flags = {*LabApp.flags, *serverapp.flags}
    directories = []
    options = []
    expects_value = False
    for argument in arguments:
        is_option = argument.startswith("-")
        if is_option or expects_value:
            options.append(argument)
        else:
            directories.append(argument)
        is_boolean = argument.lstrip("-") in boolean_flags
        expects_value = is_option and "=" not in argument and not is_boolean
    if len(directories) > 1:
        raise CourseError(
            f"expected one directory, not {' and '.join(directories)}; "
            "put a name with spaces in quotes"
        )
    return (Path(directories[0]).expanduser() if directories else None), options


def find_default_course() -> Path:
    """Find the current course directory, or else the installed checkout or a new directory."""
    bundled = course_directory.get_bundled_course_directory()
    fallback = bundled if course_directory.is_checkout(bundled) else Path(DEFAULT_COURSE_DIRECTORY)
    return course_directory.find_course_directory() or fallback


def build_jupyter_arguments(course: Path, options: Sequence[str]) -> list[str]:
    """Build Jupyter's command line. The user's `options` override the course's defaults."""
    defaults = {
        ("--ServerApp.root_dir", "--notebook-dir"): str(course.resolve()),
        ("--LabApp.default_url",): f"/lab/tree/{course_directory.FIRST_LECTURE}",
    }
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        defaults["--ServerApp.allow_root", "--allow-root"] = "True"
    user_names = {option.partition("=")[0] for option in options}
    arguments = [
        f"{aliases[0]}={value}"
        for aliases, value in defaults.items()
        if user_names.isdisjoint(aliases)
    ]
    return [*arguments, *options]


def launch_jupyter(course: Path, options: Sequence[str]) -> None:
    """Serve `course` until the user stops the server."""
    # Behave like an activated environment: its kernel takes precedence over a user's kernel of the
    # same name, and a terminal finds its `pip` and `creditkit`.
    os.environ.setdefault("JUPYTER_PREFER_ENV_PATH", "1")
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    for variable in ("JUPYTER_CONFIG_PATH", "JUPYTER_PATH"):
        paths = [os.environ.get(variable), str(JUPYTER_DIRECTORY)]
        os.environ[variable] = os.pathsep.join(filter(None, paths))
    LabApp.launch_instance(build_jupyter_arguments(course, options))


def install_default_settings() -> Path:
    """Install the course's defaults for this environment's JupyterLab, and return their path.

    JupyterLab reads this file before the other overrides, so those take precedence.
    """
    path = Path(get_app_dir(), "settings", "overrides.d", "00-creditkit.json")
    course_directory.replace_file(path, _DEFAULT_SETTINGS_PATH.read_bytes())
    return path
