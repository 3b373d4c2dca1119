"""Update a course directory without losing a user's work.

`plan` decides what happens to each file, `manifest` distinguishes edited from unedited files, and
`imports` rewrites the old import paths in the notebooks that are kept.
"""

from .imports import migrate_notebooks
from .manifest import FileVersionManifest
from .plan import (
    BACKUP_DIRECTORY,
    UpdatePlan,
    count_outdated_notebooks,
    is_corrupt_notebook,
    list_instructor_files,
    plan_package_update,
)

__all__ = [
    "BACKUP_DIRECTORY",
    "FileVersionManifest",
    "UpdatePlan",
    "count_outdated_notebooks",
    "is_corrupt_notebook",
    "list_instructor_files",
    "migrate_notebooks",
    "plan_package_update",
]
