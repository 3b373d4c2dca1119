"""Build creditkit's wheel from given files, with no network."""

from __future__ import annotations

import tempfile
import tomllib
from collections.abc import Mapping
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from ..course import course_directory
from ..exceptions import CourseError


def build_wheel(files: Mapping[str, bytes], *, with_dependencies: bool = True) -> tuple[str, bytes]:
    """Build a wheel that holds nothing but `files`.

    Parameters
    ----------
    files : mapping of str to bytes
        All or some of the result of `read_published_files`.
    with_dependencies : bool
        Whether the wheel's metadata declares the dependencies.

    Returns
    -------
    file_name : str
    content : bytes
    """
    if "pyproject.toml" not in files:
        raise CourseError("this installation has no pyproject.toml; install creditkit again")
    config = tomllib.loads(files["pyproject.toml"].decode())
    if not with_dependencies:
        config["project"] |= {"dependencies": [], "optional-dependencies": {}}
    target = config["tool"]["hatch"]["build"]["targets"]["wheel"]
    with tempfile.TemporaryDirectory() as directory:
        course_directory.write_missing_files(Path(directory), files)
        for table in ("force-include", "shared-data"):  # hatchling rejects a missing source
            target[table] = {
                source: destination
                for source, destination in target[table].items()
                if Path(directory, source).exists()
            }
        wheel = Path(next(WheelBuilder(directory, config=config).build(versions=["standard"])))
        return wheel.name, wheel.read_bytes()
