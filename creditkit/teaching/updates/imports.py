"""Rewrite the old import paths in the notebooks of a course directory."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

from ...course.migration import migrate_imports
from .manifest import compute_file_version, get_released_versions
from .plan import BACKUP_DIRECTORY, FileChange

# These hold the students' submissions, which grading migrates on a copy.
_NBGRADER_DIRECTORIES = {"submitted", "autograded", "downloaded"}


def migrate_notebooks(directory: Path, *, dry_run: bool) -> Iterator[str]:
    """Rewrite the imports of each notebook in `directory`, with a backup. Yield each change."""
    for path in sorted(directory.rglob("*.ipynb")):
        name = path.relative_to(directory)
        is_hidden = any(part.startswith(".") for part in name.parts)
        is_submission = not _NBGRADER_DIRECTORIES.isdisjoint(name.parts)
        if is_hidden or is_submission or path.is_symlink():
            continue
        try:
            content = path.read_bytes()
            migrated = _migrate_notebook(content)
        except OSError, ValueError, LookupError, TypeError:  # not a readable notebook
            continue
        if migrated == content:
            continue
        if dry_run:
            # An unedited notebook would have been replaced by now.
            cell_digests = compute_file_version(path.name, content).cell_digests
            released_versions = get_released_versions(name.as_posix())
            if all(version.cell_digests != cell_digests for version in released_versions):
                yield f"would rewrite the old imports in {name}"
        elif FileChange(name.as_posix(), content, migrated, needs_backup=True).apply_to_directory(
            directory
        ):
            yield f"rewrote the old imports in {name}; the original is in {BACKUP_DIRECTORY}"
        else:
            yield f"{name} changed just now, so it is kept; run this again"


def _migrate_notebook(content: bytes) -> bytes:
    """Return the notebook `content` with its code migrated, or unchanged if it has no old path."""
    notebook = json.loads(content)
    is_changed = False
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code" and (migrated := migrate_imports(source)) != source:
            cell["source"] = migrated.splitlines(keepends=True)
            is_changed = True
    if not is_changed:
        return content
    return (json.dumps(notebook, indent=1, ensure_ascii=False) + "\n").encode()
