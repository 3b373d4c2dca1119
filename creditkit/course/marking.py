"""The import in a course's `nbgrader_config.py`, which installs creditkit's grading in nbgrader."""

from __future__ import annotations

from ..teaching.grading.execution import MarkChecks
from ..teaching.grading.nbgrader_plugins import install_plugins

__all__ = ["MarkChecks"]

install_plugins()
