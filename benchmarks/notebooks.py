"""Each notebook's time and peak memory on one core with a cold numba cache. Linux only.

    python benchmarks/notebooks.py [NOTEBOOK ...]

The time runs from the start of the kernel to the end of the last cell.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from creditkit.course import course_directory

ROOT = Path(__file__).resolve().parents[1]
PRINT_PEAK_MEMORY = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def measure_notebook(notebook: nbformat.NotebookNode, directory: Path) -> tuple[float, float]:
    """Run `notebook`, and return its time in seconds and its peak memory in megabytes."""
    notebook.cells.append(nbformat.v4.new_code_cell(PRINT_PEAK_MEMORY))
    with tempfile.TemporaryDirectory() as cache_directory:
        client = NotebookClient(notebook, extra_arguments=["--log-level=ERROR"])
        start = time.perf_counter()
        with client.setup_kernel(
            cwd=str(directory), env=os.environ | {"NUMBA_CACHE_DIR": cache_directory}
        ):
            for index, cell in enumerate(notebook.cells):
                client.execute_cell(cell, index)
            seconds = time.perf_counter() - start
    return seconds, int(notebook.cells[-1].outputs[0].text) * 1024 / 1e6


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    paths = [Path(name).resolve() for name in sys.argv[1:]]
    baseline_seconds, peak_mb = measure_notebook(nbformat.v4.new_notebook(), ROOT)
    print(f"{'An empty notebook':52}{baseline_seconds:5.1f} s {peak_mb:4.0f} MB")
    for path in paths or course_directory.list_notebooks(ROOT, "lectures", "solutions"):
        seconds, peak_mb = measure_notebook(nbformat.read(path, as_version=4), path.parent)
        line = f"{course_directory.get_relative_name(path):52}{seconds:5.1f} s {peak_mb:4.0f} MB"
        print(f"{line}  {seconds / baseline_seconds:4.0f}× the empty one", flush=True)


if __name__ == "__main__":
    main()
