"""Build the bubblewrap command that confines a kernel.

The sandbox contains the system's programs and libraries, the interpreter and its packages, all
read-only, and an empty `/tmp` of limited size. It has no network and sees no other process.
"""

from __future__ import annotations

import os
import shutil
import site
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import pooch

from ...course import course_directory

PACKAGE_DIRECTORY = Path(__file__).resolve().parents[2]
CACHE_MOUNT_POINT = "/cache"
_PYTHON_PREFIX_SUBDIRECTORIES = ("bin", "lib", "lib64")
_SYSTEM_PATHS = (
    "/usr/share/fonts",
    "/usr/share/zoneinfo",
    "/etc/alternatives",
    "/etc/fonts",
    "/etc/ld.so.cache",
)
_DATASET_FILES = ("credloss.RData", "SP_defaults.rda")
SANDBOX_ENVIRONMENT_VARIABLES = {
    "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
    "HOME": "/tmp/home",
    "LANG": "C.UTF-8",
    "PYTHONPATH": os.pathsep.join([str(PACKAGE_DIRECTORY.parent), site.getusersitepackages()]),
    "PYTHONPYCACHEPREFIX": f"{CACHE_MOUNT_POINT}/python",
    "CREDITKIT_DATA": "/datasets",
}


def build_sandbox_command(course_root: Path, tmpfs_size: int) -> list[str]:
    """Return the arguments that go before a command to run it in the sandbox.

    `course_root` and creditkit's solutions stay invisible even if they lie in a mounted directory.
    `tmpfs_size` is the capacity of `/tmp`, in bytes.
    """
    command = [shutil.which("bwrap") or "bwrap", "--unshare-all", "--unshare-user"]
    command += ["--disable-userns", "--cap-drop", "ALL", "--die-with-parent", "--new-session"]
    command += ["--proc", "/proc", "--dev", "/dev"]
    for directory in ("/tmp", "/dev/shm"):
        command += ["--size", str(tmpfs_size), "--tmpfs", directory]
    mounts = _list_mounts()
    for path in mounts:
        command += ["--ro-bind", str(path), str(path)]
    executable = Path(sys.executable)
    if not any(executable.is_relative_to(path) for path in mounts):
        command += ["--symlink", str(executable.resolve()), sys.executable]
    for path in _list_masked_directories(mounts, course_root):
        command += ["--tmpfs", str(path), "--remount-ro", str(path)]
    for path in list_dataset_paths():
        command += ["--ro-bind-try", str(path), f"/datasets/{path.name}"]
    return [*command, "--dir", CACHE_MOUNT_POINT, "--remount-ro", "/dev", "--remount-ro", "/"]


def list_dataset_paths() -> list[Path]:
    """List the paths of creditkit's downloadable data sets, whether or not they exist."""
    directory = Path(os.environ.get("CREDITKIT_DATA") or pooch.os_cache("creditkit"))
    return [directory.expanduser().absolute() / name for name in _DATASET_FILES]


def find_sandbox_error(command: list[str]) -> str:
    """Return why the sandbox `command` cannot start Python here, or "" if it can."""
    if sys.platform != "linux" or not shutil.which("bwrap"):
        return "it needs Linux with bubblewrap 0.8 or later (apt install bubblewrap)"
    probe = subprocess.run(
        [*command, sys.executable, "-Sc", ""],
        env=SANDBOX_ENVIRONMENT_VARIABLES,
        capture_output=True,
        text=True,
    )
    return f"bubblewrap failed: {probe.stderr.strip()}" if probe.returncode else ""


def _list_mounts() -> list[Path]:
    """List the paths that Python needs, parents first.

    A prefix is never mounted whole, because it may also be a course or a home directory.
    """
    base_prefix = Path(sys.base_prefix)
    prefixes = [Path("/"), Path("/usr"), base_prefix, base_prefix.resolve()]
    paths = {prefix / name for prefix in prefixes for name in _PYTHON_PREFIX_SUBDIRECTORIES}
    paths |= {*map(Path, [*_SYSTEM_PATHS, *site.getsitepackages()]), PACKAGE_DIRECTORY}
    paths |= {Path(sys.prefix, "pyvenv.cfg"), Path(sys.executable).resolve()}
    if site.ENABLE_USER_SITE:
        paths.add(Path(site.getusersitepackages()))
    return sorted(path for path in paths if path.exists() and paths.isdisjoint(path.parents))


def _list_masked_directories(mounts: Iterable[Path], course_root: Path) -> list[Path]:
    """List the private directories within `mounts`, under each path by which they are visible."""
    private = [course_root.resolve(), course_directory.get_bundled_course_directory()]
    masked = set()
    for mount in mounts:
        target = mount.resolve()
        masked |= {mount / p.relative_to(target) for p in private if p.is_relative_to(target)}
        # Any installed copy of creditkit has the keys, including a copy that is not running.
        for parent in ("", "python*/*-packages/"):
            masked.update(mount.glob(f"{parent}creditkit/course/notebooks"))
    return sorted(path for path in masked if masked.isdisjoint(path.parents))
