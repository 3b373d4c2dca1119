"""Give creditkit's grading to a course of release 0.1.0, whose settings import nothing from it.

The package installs `nbgrader_config.json` in the environment's `etc/jupyter`, where each nbgrader
command reads it. A JSON file can call a function only as the factory of a logging filter. A Python
file would overwrite the `nbgrader_config.py` that an administrator may keep there.
"""

from __future__ import annotations

import logging
import re
from pathlib import Path


def install_in_creditkit_course() -> logging.Filter:
    """Install the plugins if the working directory is a creditkit course. The filter is unused."""
    path = Path("nbgrader_config.py")
    if path.is_file() and re.search(rb'"creditkit"|TagRemove.*"worked"', path.read_bytes()):
        from .nbgrader_plugins import install_plugins

        install_plugins()
    return logging.Filter()
