"""Distinguish the files that creditkit wrote from those that a user has edited.

`released.json` has the digests of each release's files. A directory's manifest has the digests of
the files that it has received since, and the instructor's directory that they came from.
"""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import json
import os
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ...course import course_directory

MANIFEST_PATH = ".creditkit/versions.json"
RELEASED_VERSIONS_PATH = Path(__file__).with_name("released.json")


class FileVersion(NamedTuple):
    """The digest of a file's bytes, and the digests of its editable content."""

    file_digest: str
    cell_digests: str  # separated by spaces; empty for a notebook that cannot be read


def compute_file_version(name: str, content: bytes) -> FileVersion:
    """Compute a file's digests. Running or saving a notebook does not change `cell_digests`."""
    file_digest = _compute_digest(_strip_bom_and_carriage_returns(content))
    if not name.endswith(".ipynb"):
        return FileVersion(file_digest, file_digest)
    try:
        cells = filter(None, map(_extract_editable_content, json.loads(content)["cells"]))
        cell_digests = [_compute_digest(json.dumps(cell).encode()) for cell in cells]
    except ValueError, LookupError, TypeError, AttributeError:
        cell_digests = []
    return FileVersion(file_digest, " ".join(cell_digests))


def _extract_editable_content(cell: dict[str, Any]) -> list[Any] | None:
    """Extract what a user can edit, ignoring the empty cells and fields that JupyterLab adds."""
    source = "".join(cell["source"]).replace("\r\n", "\n").strip()
    if not source:
        return None
    metadata = cell.get("metadata", {})
    return [
        cell["cell_type"],
        source,
        sorted(metadata.get("tags", [])),
        metadata.get("slideshow", {}).get("slide_type") or "",
        float(metadata.get("nbgrader", {}).get("points", 0)),
        [sorted(bundle.items()) for _, bundle in sorted(cell.get("attachments", {}).items())],
    ]


def get_released_versions(name: str) -> list[FileVersion]:
    """Return the versions of a file in each release and in this installation."""
    name = re.sub("^source/[^/]+", "solutions", name)  # an assignment's source is a solution
    versions = [FileVersion(*version) for version in _load_released_versions().get(name, [])]
    installed_path = course_directory.get_bundled_course_directory() / name
    if name.endswith(".ipynb") and installed_path.is_file():
        versions.append(compute_file_version(name, installed_path.read_bytes()))
    return versions


@cache
def _load_released_versions() -> dict[str, list[list[str]]]:
    return json.loads(RELEASED_VERSIONS_PATH.read_bytes())


class FileVersionManifest:
    """The versions that `directory` has received. Without them, a file counts as edited."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.source = ""
        self.versions: dict[str, list[FileVersion]] = {}  # by relative path, the latest last
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            saved = json.loads((directory / MANIFEST_PATH).read_bytes())
            versions = {
                name: [FileVersion(*version) for version in history]
                for name, history in saved["files"].items()
                if history and _is_safe_relative_path(name)
            }
            self.source = str(saved["from"])
            self.versions = versions
        self._saved_text = self._serialize()

    def get_source_directory(self) -> Path | None:
        """Return the instructor's directory that this one was last written from, if it exists."""
        source = (self.directory / self.source).resolve()
        return source if self.source and os.path.isdir(source / "lectures") else None

    def record_source_directory(self, source: Path) -> None:
        """Record `source` as a relative path, which stays valid if both directories move."""
        try:
            self.source = (
                source.resolve().relative_to(self.directory.resolve(), walk_up=True).as_posix()
            )
        except ValueError:  # another drive
            self.source = str(source.resolve())

    def record_version(self, name: str, version: FileVersion) -> None:
        """Record `version` as the latest that the file `name` has received."""
        earlier = [other for other in self.versions.get(name, []) if other != version]
        self.versions[name] = [*earlier, version]

    def is_unmodified_file(self, name: str) -> bool:
        """Return whether the file `name` is identical to a version that it has received."""
        if name not in self.versions:
            return False
        current = compute_file_version(name, (self.directory / name).read_bytes())
        return any(version.file_digest == current.file_digest for version in self.versions[name])

    def save(self) -> None:
        """Write the manifest if it has changed."""
        if (text := self._serialize()) != self._saved_text:
            course_directory.replace_file(self.directory / MANIFEST_PATH, text.encode())

    def _serialize(self) -> str:
        return json.dumps({"from": self.source, "files": self.versions}, indent=0, sort_keys=True)


def is_answer_key_path(name: str) -> bool:
    """Return whether the relative path `name` is that of a key, whose copies carry a checksum."""
    return re.search(r"(^|/)keys/lecture_[^/]*\.py$", name) is not None


def add_checksum_header(key: bytes) -> bytes:
    """Prefix the source of `key` with a comment that holds its checksum."""
    key = _strip_bom_and_carriage_returns(key)
    checksum = hashlib.sha256(key).hexdigest()[:8]
    return f"# Written by creditkit ({checksum}) from solutions/keys.\n".encode() + key


def has_valid_checksum(content: bytes) -> bool:
    """Return whether the copy of a key is unchanged since it was written."""
    return _strip_bom_and_carriage_returns(content) == add_checksum_header(
        content.partition(b"\n")[2]
    )


def _is_safe_relative_path(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _strip_bom_and_carriage_returns(content: bytes) -> bytes:
    """Remove the byte order mark and carriage returns, which git and editors add."""
    return content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")


def _compute_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]
