"""The available memory, and the error for a calculation that would need more."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_MEMBERSHIP_FILE = Path("/proc/self/cgroup")
_DEFAULT_AVAILABLE_BYTES = 2**31  # assumed without psutil; a browser tab has about that
_MEMORY_CHECK_THRESHOLD_BYTES = 20e6  # below this, querying the system would take a noticeable time


def check_available_memory(
    request: str, needed: float, *, count: int = 0, fixed: float = 0, advice: str = ""
) -> None:
    """Raise if a `request`, such as "size=1,000", needs more bytes than are available.

    If all but `fixed` of the bytes are proportional to `count`, the error gives a count that fits.
    """
    if needed <= _MEMORY_CHECK_THRESHOLD_BYTES:
        return
    free = get_available_memory()
    if needed <= free:
        return
    # A margin of 10% keeps the suggested count valid if the available memory changes.
    max_count = int(count * max(0.9 * free - fixed, 0) / (needed - fixed)) if needed > fixed else 0
    max_count -= max_count % 10 ** max(len(str(max_count)) - 2, 0)  # two significant digits
    raise ValueError(
        f"{request} needs about {needed / 1e6:,.0f} MB of memory and {free / 1e6:,.0f} MB is free; "
        + (f"ask for at most {max_count:,}" if max_count else "ask for less")
        + (f". {advice}" if advice else "")
    )


def check_memory_for_sample(shape: tuple[int, ...], *, bytes_each: float) -> None:
    """Call `check_available_memory` for a sampler whose `size` has this shape."""
    count = math.prod(shape)
    size = f"{count:,}" if len(shape) == 1 else f"{shape}, or {count:,} draws,"
    check_available_memory(f"size={size}", count * bytes_each, count=count)


def get_available_memory() -> int:
    """Return the available bytes, within the limits of `ulimit` and of a container."""
    try:
        import psutil
    except ImportError:
        return _DEFAULT_AVAILABLE_BYTES
    process = psutil.Process()
    usage = process.memory_info()
    available = [psutil.virtual_memory().available, *_iterate_cgroup_free_bytes(usage.rss)]
    if hasattr(process, "rlimit"):  # Windows has no such limits, and macOS does not enforce them
        for limit, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            if (soft_limit := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
                available.append(soft_limit - used)
    return max(int(min(available)), 0)


def _iterate_cgroup_free_bytes(resident_bytes: int) -> Iterator[int]:
    """Yield the unused bytes of each cgroup of this process. The page cache counts as unused."""
    groups = {Path()}
    with suppress(OSError):
        for line in _CGROUP_MEMBERSHIP_FILE.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    for version, limit, usage_key in (
        ("", "memory.max", "anon"),
        ("memory", "memory.limit_in_bytes", "total_rss"),
    ):
        for group in groups:
            directory = _CGROUP_ROOT / version / group
            used = resident_bytes
            with suppress(OSError, ValueError):
                fields = (directory / "memory.stat").read_text().split()
                used = max(resident_bytes, int(fields[fields.index(usage_key) + 1]))
            with suppress(OSError, ValueError):  # no limit is written "max"
                yield int((directory / limit).read_text()) - used
