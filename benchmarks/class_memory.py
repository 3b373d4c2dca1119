"""One student's memory, server and kernels together, through the 90-minute class. Linux only.

    python benchmarks/class_memory.py [--leave-open] [--limit BYTES]

Each notebook is run in JupyterLab, and a lecture's tab is closed when the class moves on, unless
`--leave-open` is given. `--limit` announces a limit as JupyterHub does, and does not enforce it. A
library that several processes map counts once, as it does in a container. This needs the test
dependencies, Chromium on PATH, and lecture 09's data.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from lab_browser import open_lab

NOTEBOOK_PREFIXES = [
    "lectures/00_start",
    "lectures/01",
    "exercises/01",
    "lectures/03",
    "lectures/04",
    "lectures/05",
    "lectures/09",
    "exercises/05",
]


def measure_memory(server: psutil.Process) -> tuple[int, float, float]:
    """Return the kernel count, the megabytes in use, and the sum of resident set sizes."""
    kernels = server.children(recursive=True)
    private_bytes = 0
    resident_bytes = 0
    shared_bytes_by_file: dict[str, int] = defaultdict(int)
    for process in (server, *kernels):
        for mapping in process.memory_maps():
            private_bytes += mapping.anonymous
            resident_bytes += mapping.rss
            shared_bytes_by_file[mapping.path] = max(
                shared_bytes_by_file[mapping.path], mapping.rss - mapping.anonymous
            )
    return (
        len(kernels),
        (private_bytes + sum(shared_bytes_by_file.values())) / 1e6,
        resident_bytes / 1e6,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--leave-open", action="store_true", help="close no tab")
    parser.add_argument("--limit", type=float, default=0, metavar="BYTES", help="as in 1e9")
    args = parser.parse_args()
    print(f"{'After':50}{'kernels':>8}{'in use':>10}{'sum of RSS':>13}")
    thread_limits = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with open_lab(env=thread_limits | {"MEM_LIMIT": f"{args.limit:.0f}"}) as lab:
        for prefix in NOTEBOOK_PREFIXES:
            path = next(lab.course.glob(f"{prefix}*.ipynb")).relative_to(lab.course).as_posix()
            lab.run_command("docmanager:open", path=path)
            lab.wait_for_notebook(path)
            lab.run_all()
            kernel_count, used_mb, resident_mb = measure_memory(psutil.Process(lab.server["pid"]))
            print(f"{path:50}{kernel_count:8}{used_mb:7.0f} MB{resident_mb:10.0f} MB", flush=True)
            if path.startswith("lectures") and not args.leave_open:
                lab.close_tab()


if __name__ == "__main__":
    main()
