"""Python for the tab: Pyodide with its compiled libraries, and the wheels that it lacks."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Mapping
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import Any

from ...exceptions import CourseError
from .. import wheel

PYODIDE_VERSION = "0.27.7"
_CDN_URL = f"https://cdn.jsdelivr.net/pyodide/v{PYODIDE_VERSION}/full/"
_STARTUP_DOWNLOAD_MEGABYTES = 57  # what Python downloads as it starts, for the progress bar
_LOCK_FILE = "pyodide-lock.json"
_PYODIDE_CORE_FILES = ("pyodide.js", "pyodide.asm.js", "pyodide.asm.wasm", "python_stdlib.zip")
# The course needs the first three, and the kernel the others.
_PYODIDE_PACKAGES = ("scipy", "matplotlib", "pandas", "ipython", "micropip", "sqlite3")
# These run as pure Python, so they are copied from this installation.
_PURE_PYTHON_LIBRARIES = (
    "charset-normalizer",
    "comm",
    "et-xmlfile",
    "ipywidgets",
    "lazy-loader",
    "openpyxl",
    "tqdm",
    "xlrd",
)
_WHEEL_EXCLUDED_DIRECTORIES = ("creditkit/teaching/", "lectures/", "docs/")
# Scripts, compiled files, tests, and installation records, which can name this machine's paths.
_EXCLUDED_LIBRARY_FILE_PATTERN = re.compile(
    r"^\.\./|__pycache__/|(^|/)tests/|\.(so|pyd)$|-info/(?!.*(METADATA|LICEN))"
)


def build_kernel_settings(wheels: Mapping[str, bytes], is_self_hosted: bool) -> dict[str, Any]:
    """Return the kernel's settings. It starts `boot.js`, which passes the options to Pyodide."""
    return {
        "pyodideUrl": "./extensions/creditkit-tab/static/boot.js",
        "disablePyPIFallback": is_self_hosted,
        "loadPyodideOptions": {
            "indexURL": "./pyodide/" if is_self_hosted else _CDN_URL,
            "needed": _PYODIDE_PACKAGES,
            # The kernel downloads jedi and ssl unless they are listed, and it works without them.
            "packages": [*_PYODIDE_PACKAGES, "jedi", "ssl"],
            "pageURL": "./",
            # The checksum keeps a browser from using an earlier build's wheel.
            "wheels": [f"{name}?{sha256(data).hexdigest()[:12]}" for name, data in wheels.items()],
            "megabytes": _STARTUP_DOWNLOAD_MEGABYTES,
        },
    }


def build_wheels(package_files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return the wheels of creditkit and of the libraries that Pyodide lacks, by relative path."""
    files = {
        name: content
        for name, content in package_files.items()
        if not name.startswith(_WHEEL_EXCLUDED_DIRECTORIES)
    }
    wheels = [wheel.build_wheel(files, with_dependencies=False)]
    wheels += map(_repack_library_as_wheel, _PURE_PYTHON_LIBRARIES)
    return {f"wheels/{name}": content for name, content in wheels}


def read_pyodide_files(directory: Path) -> dict[str, bytes]:
    """Return the runtime and every package in `directory`, with a lock file that lists only those.

    Raise a `CourseError` if a file that the course needs is missing or damaged.
    """
    remedy = f"give --pyodide the unpacked release of Pyodide {PYODIDE_VERSION}, with its packages"
    try:
        lock = json.loads((directory / _LOCK_FILE).read_bytes())
        if lock["info"]["version"] != PYODIDE_VERSION:
            raise CourseError(f"{directory} holds Pyodide {lock['info']['version']}; {remedy}")
        checksums, pending = {}, list(_PYODIDE_PACKAGES)
        while pending:
            package = lock["packages"][pending.pop().replace("_", "-")]
            if package["file_name"] not in checksums:
                checksums[package["file_name"]] = package["sha256"]
                pending += package["depends"]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise CourseError(f"{directory} has no readable {_LOCK_FILE}; {remedy}") from error
    for name in (*_PYODIDE_CORE_FILES, *checksums):
        path = directory / name
        if not path.is_file():
            raise CourseError(f"{directory} lacks {name}; {remedy}")
        if name in checksums and sha256(path.read_bytes()).hexdigest() != checksums[name]:
            raise CourseError(f"{path} is damaged; download Pyodide {PYODIDE_VERSION} again")
    lock["packages"] = {
        name: package
        for name, package in lock["packages"].items()
        if (directory / package["file_name"]).is_file() and not name.endswith("-tests")
    }
    names = [*_PYODIDE_CORE_FILES, *(package["file_name"] for package in lock["packages"].values())]
    files = {f"pyodide/{name}": (directory / name).read_bytes() for name in names}
    return files | {f"pyodide/{_LOCK_FILE}": json.dumps(lock).encode()}


def _repack_library_as_wheel(name: str) -> tuple[str, bytes]:
    """Return the file name and content of a wheel that holds an installed library."""
    distribution = metadata.distribution(name)
    if not distribution.files:
        raise CourseError(f"the installed {name} has no list of its files; install it with pip")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for file in sorted(distribution.files):
            if not _EXCLUDED_LIBRARY_FILE_PATTERN.search(file.as_posix()):
                member = zipfile.ZipInfo(file.as_posix())
                archive.writestr(member, file.read_binary(), zipfile.ZIP_DEFLATED)
    return f"{name.replace('-', '_')}-{distribution.version}-py3-none-any.whl", buffer.getvalue()
