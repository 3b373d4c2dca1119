"""Time one move of each explorer in the kernel, beside a new figure as `interact` draws it.

    python benchmarks/explorers.py [LECTURE ...]

Each control takes up to seven of its values, once each, so that no cached result helps.
"""

import io
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from creditkit.course import course_directory
from creditkit.explore import Explorer

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from lecture_runner import load_explorers  # noqa: E402


def time_moves(explorer: Explorer) -> list[float]:
    """Return the milliseconds of each move."""
    times = []
    for name, control in explorer.controls.items():
        indices = set(np.linspace(0, len(control.names) - 1, 7).astype(int).tolist())
        for index in sorted(indices - {control.initial_index}):
            start = time.perf_counter()
            explorer.inputs[name].index = index
            times.append(1000 * (time.perf_counter() - start))
        explorer.reset()
    return times


def time_new_figure() -> float:
    """Return the milliseconds to create and save a figure with one line."""
    start = time.perf_counter()
    figure = Figure()
    figure.subplots().plot([0, 1], [0, 1])
    figure.savefig(io.BytesIO(), format="png", bbox_inches="tight")
    return 1000 * (time.perf_counter() - start)


def main() -> None:
    lectures = [Path(name).resolve() for name in sys.argv[1:]]
    rows = [
        (f"{path.stem[:2]} {name}", explorer.on_release, time_moves(explorer))
        for path in lectures or course_directory.list_notebooks(ROOT, "lectures")
        for name, explorer in load_explorers(path).items()
        if explorer.controls
    ]
    baseline = np.median([time_new_figure() for _ in range(15)])
    print(f"A new figure with one line: {baseline:.0f} ms")
    print(f"{'Explorer':28}{'median':>9}{'slowest':>9}  median / new figure")
    for name, on_release, times in rows:
        median = np.median(times)
        suffix = "  on release" if on_release else ""
        print(f"{name:28}{median:6.0f} ms{max(times):6.0f} ms{median / baseline:7.2f}{suffix}")


if __name__ == "__main__":
    main()
