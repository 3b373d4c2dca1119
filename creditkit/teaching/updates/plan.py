"""Plan and apply the update of a directory.

An unedited file is replaced. An edited file is kept, and its new version is written beside it.
Each write is atomic, so an interrupted update is completed by running it again.
"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ...course import course_directory, exercises
from ...exceptions import CourseError
from .manifest import (
    FileVersion,
    FileVersionManifest,
    compute_file_version,
    get_released_versions,
    has_valid_checksum,
    is_answer_key_path,
)

BACKUP_DIRECTORY = ".creditkit/replaced"

_ANSWER_KEY_GLOBS = ("keys/*.py", "exercises/keys/*.py", "source/*/keys/*.py")
_MAX_LISTED_NEW_FILES = 12


@dataclass(frozen=True)
class FileChange:
    """The change of the file `name` from the content `old` to `new`. None means no file."""

    name: str
    old: bytes | None
    new: bytes | None
    edited_name: str = ""  # the edited file whose new version this is
    needs_backup: bool = False

    def describe_change(self, dry_run: bool) -> str:
        """Describe the step as planned or as applied."""
        if self.edited_name:
            verb = "would go" if dry_run else "is"
            location = f"its new version {verb} in {self.name}"
            return f"{self.edited_name} is edited, so it is kept; {location}"
        if self.new is None:
            verb = "would remove" if dry_run else "removed"
        elif self.old is None:
            verb = "would add" if dry_run else "added"
        else:
            verb = "would replace" if dry_run else "replaced"
        return f"{verb} {self.name}"

    def apply_to_directory(self, directory: Path) -> bool:
        """Apply the step. Return False if the file has changed since the step was planned."""
        path = directory / self.name
        if self.old is None:
            return course_directory.create_file(path, self.new or b"")
        if self.needs_backup:
            backup_name = _insert_filename_suffix(
                self.name, compute_file_version(self.name, self.old).file_digest
            )
            course_directory.create_file(directory / BACKUP_DIRECTORY / backup_name, self.old)
        if self.new is not None:
            return course_directory.replace_file(path, self.new, unless_changed_from=self.old)
        if path.read_bytes() != self.old:
            return False
        path.unlink()
        return True


class UpdatePlan:
    """The steps that give `target` the `files`, by relative path. Only `run` writes.

    `source` is the instructor's directory that the files come from. `is_managed` returns whether a
    relative path is within the update's scope. An unedited file in that scope is removed if
    `files` lacks it.
    """

    def __init__(
        self,
        target: Path,
        files: Mapping[str, bytes],
        *,
        source: Path | None = None,
        is_managed: Callable[[str], bool] = lambda name: False,
    ) -> None:
        self.target = target
        self.files = files
        self.source = source
        self.manifest = FileVersionManifest(target)
        self._source_versions = FileVersionManifest(source).versions if source else {}
        key_paths = [path for pattern in _ANSWER_KEY_GLOBS for path in target.glob(pattern)]
        key_names = filter(
            is_answer_key_path, (path.relative_to(target).as_posix() for path in key_paths)
        )
        obsolete_names = {*self.manifest.versions, *key_names} - set(files)
        # Removals come first, because such a file may be private and the run may be interrupted.
        steps = [
            self._plan_file_removal(name) for name in sorted(obsolete_names) if is_managed(name)
        ]
        steps += [self._plan_file_write(name) for name in files]
        self.steps = [step for step in steps if step]

    def run(self, *, dry_run: bool = False) -> Iterator[str]:
        """Apply the steps, and yield a line for each. Many additions share one line."""
        additions = [step for step in self.steps if step.old is None and not step.edited_name]
        unlisted = additions if len(additions) > _MAX_LISTED_NEW_FILES else []
        for step in self.steps:
            if not dry_run and not step.apply_to_directory(self.target):
                yield f"{step.name} changed just now, so it is kept; run this again"
                return
            if step not in unlisted:
                yield step.describe_change(dry_run)
        if unlisted:
            yield f"{'would add' if dry_run else 'added'} {len(unlisted)} files"
        if dry_run:
            return
        if any(step.needs_backup for step in self.steps):
            yield f"the old copies that had been run are in {BACKUP_DIRECTORY}, with their outputs"
        for name, content in self.files.items():
            if not is_answer_key_path(name) and (self.steps or self.source):
                self.manifest.record_version(name, compute_file_version(name, content))
        if self.source:
            self.manifest.record_source_directory(self.source)
        self.manifest.save()

    def _plan_file_write(self, name: str) -> FileChange | None:
        """Plan the step that delivers the new version of `name`, if one is needed."""
        content = self.files[name]
        path = self.target / name
        if not os.path.lexists(path):
            return FileChange(name, None, content)
        old_content = _read_bytes_or_empty(path)
        if old_content == content:
            return None
        new = compute_file_version(name, content)
        current = compute_file_version(name, old_content)
        last_received = self.manifest.versions.get(name, [None])[-1]
        # New outputs alone count as a new version only if they come from an instructor.
        has_new_outputs = self.source and last_received == current != new
        if current.cell_digests == new.cell_digests and not has_new_outputs:
            return None
        if self._is_unedited(name, old_content) and not path.is_symlink():
            return FileChange(
                name,
                old_content,
                content,
                needs_backup=self._has_user_generated_outputs(name, old_content),
            )
        self._reject_edited_answer_key(name)
        if last_received:
            is_outdated = last_received.cell_digests != new.cell_digests
        else:
            is_outdated = self._is_based_on_older_version(name, current, new)
        return self._plan_conflict_copy(name, new) if is_outdated else None

    def _plan_file_removal(self, name: str) -> FileChange | None:
        """Plan the removal of `name`, if it is unedited."""
        path = self.target / name
        if not path.is_file():
            return None
        content = path.read_bytes()
        if self._is_unedited(name, content):
            return FileChange(
                name, content, None, needs_backup=self._has_user_generated_outputs(name, content)
            )
        self._reject_edited_answer_key(name)
        return None

    def _plan_conflict_copy(self, name: str, new: FileVersion) -> FileChange | None:
        """Plan to write the first of `x.new.ipynb`, `x.new2.ipynb`, ... that holds no work."""
        for number in itertools.count(1):
            copy_name = _insert_filename_suffix(name, "new" if number == 1 else f"new{number}")
            copy_name = re.sub("^source/", "newer/", copy_name)  # nbgrader releases all of source/
            if not os.path.lexists(self.target / copy_name):
                return FileChange(copy_name, None, self.files[name], edited_name=name)
            content = _read_bytes_or_empty(self.target / copy_name)
            if compute_file_version(name, content).cell_digests == new.cell_digests:
                break
            if self._is_unedited(name, content):
                return FileChange(
                    copy_name,
                    content,
                    self.files[name],
                    name,
                    self._has_user_generated_outputs(name, content),
                )
        return None

    def _reject_edited_answer_key(self, name: str) -> None:
        if is_answer_key_path(name):
            raise CourseError(
                f"{self.target / name} has been edited; move it away, and run this again"
            )

    def _is_based_on_older_version(self, name: str, current: FileVersion, new: FileVersion) -> bool:
        """Return whether an edited file is at least as similar to a release as to `new`."""
        released = {version.cell_digests for version in get_released_versions(name)}
        if self.source and new.cell_digests not in released:
            return True  # the history of an instructor's file is unknown

        def count_differences(cell_digests: str) -> int:
            return len(set(current.cell_digests.split()) ^ set(cell_digests.split()))

        threshold = count_differences(new.cell_digests)
        return any(count_differences(old) <= threshold for old in released - {new.cell_digests})

    def _is_unedited(self, name: str, content: bytes) -> bool:
        if is_answer_key_path(name):
            return has_valid_checksum(content)
        cell_digests = compute_file_version(name, content).cell_digests
        if not cell_digests:
            return False
        if any(version.cell_digests == cell_digests for version in self._list_known_versions(name)):
            return True
        # A handout without a manifest has only the digests in its exercises' metadata.
        is_exercise = name.startswith("exercises/") and name.endswith(".ipynb")
        return self.source is not None and is_exercise and exercises.is_blank(content)

    def _has_user_generated_outputs(self, name: str, content: bytes) -> bool:
        """Return whether an unedited file has outputs that belong to the user."""
        digests = {version.file_digest for version in self._list_known_versions(name)}
        return (
            not is_answer_key_path(name)
            and compute_file_version(name, content).file_digest not in digests
        )

    def _list_known_versions(self, name: str) -> list[FileVersion]:
        received = self.manifest.versions.get(name, []) + self._source_versions.get(name, [])
        return get_released_versions(name) + received


def plan_package_update(directory: Path) -> tuple[UpdatePlan, list[str]]:
    """Plan the update to this installation. Also return the instructor's files that it skips."""
    bundled_course = course_directory.get_bundled_course_directory()
    solutions = course_directory.list_notebooks(bundled_course, "solutions")
    has_solutions = any((directory / "solutions" / path.name).exists() for path in solutions)
    files = course_directory.collect_course_files(solutions=has_solutions)
    skipped = list_instructor_files(FileVersionManifest(directory))
    return UpdatePlan(
        directory, {name: files[name] for name in files if name not in skipped}
    ), skipped


def list_instructor_files(manifest: FileVersionManifest) -> list[str]:
    """List the received files that an instructor wrote or changed."""
    if not manifest.source:
        return []
    names = []
    for name, history in manifest.versions.items():
        released = {version.cell_digests for version in get_released_versions(name)}
        is_boilerplate = name.endswith((course_directory.README, course_directory.SETTINGS_FILE))
        if history[-1].cell_digests not in released and not is_boilerplate:
            names.append(name)
    return names


def count_outdated_notebooks(update: UpdatePlan) -> int:
    """Count the existing notebooks for which `update` has a newer version."""
    steps = [step for step in update.steps if step.edited_name or step.old is not None]
    return sum(step.name.endswith(".ipynb") and step.new is not None for step in steps)


def is_corrupt_notebook(path: Path) -> bool:
    """Return whether a file that should be a notebook has no readable cell."""
    return not compute_file_version(path.name, path.read_bytes()).cell_digests


def _insert_filename_suffix(name: str, tag: str) -> str:
    """Insert `tag` before the extension of `name`."""
    path = PurePosixPath(name)
    return str(path.with_stem(f"{path.stem}.{tag}"))


def _read_bytes_or_empty(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""
