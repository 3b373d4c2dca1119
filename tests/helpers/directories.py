"""Snapshots of directories, and the files of the releases."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RELEASE_COMMITS = ["560420b", "28e3246", "f5db5d9"]

_README_TARGETS = {
    "creditkit/course/readmes/course.md": "README.md",
    "creditkit/course/readmes/keys.md": "solutions/keys/README.md",
}


def read_tree(directory):
    """Read every file under `directory`, by relative path."""
    paths = filter(Path.is_file, directory.rglob("*"))
    return {path.relative_to(directory).as_posix(): path.read_bytes() for path in paths}


def run_git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def read_released_files(commit):
    """Read the files that `creditkit init --solutions` wrote at `commit`, by relative path."""
    roots = ["lectures", "exercises", "solutions", *_README_TARGETS]
    paths = run_git("ls-tree", "-r", "--name-only", commit, *roots).decode().splitlines()
    return {
        _README_TARGETS.get(path, path): run_git("show", f"{commit}:{path}")
        for path in paths
        if path.endswith(".ipynb") or path in _README_TARGETS
    }
