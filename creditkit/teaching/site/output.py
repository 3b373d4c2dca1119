"""Write the site into its directory, and modify no file that an earlier build did not write."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...course.course_directory import replace_file
from ...exceptions import CourseError

JUPYTERLITE_DIRECTORY = "lite/"  # JupyterLite's pages, which lack the generator tag
_MANIFEST_NAME = ".creditkit-site.json"
_GENERATOR_META_TAG_ATTRIBUTES = (b'name="generator"', b'content="creditkit"')


def check_for_conflicts(directory: Path, names: Iterable[str]) -> None:
    """Raise a `CourseError` if writing `names` would overwrite a file of someone else."""
    manifest = _read_manifest(directory)
    for name in names:
        if (directory / name).is_file() and not _is_generated_file(directory, name, manifest):
            raise CourseError(
                f"{directory / name} was not written by `creditkit site`, so it is not "
                "overwritten; use another directory"
            )


def write_site(directory: Path, files: Mapping[str, bytes]) -> None:
    """Write the `files` that have changed, and delete what remains of the last build."""
    manifest = _read_manifest(directory)
    changed_names = [
        name
        for name, content in files.items()
        if not (directory / name).is_file() or (directory / name).read_bytes() != content
    ]
    check_for_conflicts(directory, changed_names)
    # The manifest is written first, so that it covers the files of an interrupted build.
    replace_file(directory / _MANIFEST_NAME, json.dumps(sorted({*manifest, *files})).encode())
    for name in changed_names:
        replace_file(directory / name, files[name])
    for name in manifest - files.keys():
        if (directory / name).is_file() and _is_generated_file(directory, name, manifest):
            (directory / name).unlink()
    replace_file(directory / _MANIFEST_NAME, json.dumps(sorted(files)).encode())


def _read_manifest(directory: Path) -> set[str]:
    """Return the files that earlier builds wrote, without any path outside `directory`."""
    try:
        names, root = json.loads((directory / _MANIFEST_NAME).read_bytes()), directory.resolve()
        return {name for name in names if (root / name).resolve().is_relative_to(root)}
    except OSError, ValueError, TypeError:
        return set()


def _is_generated_file(directory: Path, name: str, manifest: set[str]) -> bool:
    if name.endswith(".html") and not name.startswith(JUPYTERLITE_DIRECTORY):
        return all(
            part in (directory / name).read_bytes() for part in _GENERATOR_META_TAG_ATTRIBUTES
        )
    return name in manifest
