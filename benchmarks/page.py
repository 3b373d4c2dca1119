"""The site's recorded explorers: a slider move compared with `interact`, and the cost of recording.

    python benchmarks/page.py moves [--site OUT]
    python benchmarks/page.py recording [--states N] [--site OUT]

`moves` draws one plot both ways, and then moves each explorer of the site in OUT. `recording`
builds the site of a copy of the lectures from an empty cache, into OUT if it is given. Both need
the test dependencies, and Chromium on PATH.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from nbformat.v4 import new_code_cell
from slider import EXPLORER_CELL, INTERACT_CELL, MOVE_COUNT, ROUND_COUNT, SETUP_CELL

from creditkit.course import course_directory
from creditkit.teaching.site.command import DEFAULT_MAX_WIDGET_STATES
from creditkit.teaching.site.recording import CACHE_SUFFIX, read_cache_file

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from lab_browser import open_lab  # noqa: E402
from site_check import open_site  # noqa: E402
from site_courses import write_notebook  # noqa: E402

RECORDING_PATTERN = f"cache/*-*{CACHE_SUFFIX}"
# Measures from the key event until the frame with the new image has been painted.
TIMER_SCRIPT = """(container, event) => {
    window.elapsed = new Promise(resolve => {
        let start;
        const options = {once: true, capture: true}, channel = new MessageChannel();
        document.addEventListener("keydown", () => (start = performance.now()), options);
        channel.port1.onmessage = () => resolve(performance.now() - start);
        container.addEventListener(event,
            () => requestAnimationFrame(() => channel.port2.postMessage("")), options);
    });
}"""


def time_move(container, slider, event: str, key: str = "ArrowRight") -> float:
    """Return the milliseconds that one move of `slider` takes."""
    container.page.bring_to_front()
    slider.focus()
    container.page.wait_for_timeout(100)
    container.evaluate(TIMER_SCRIPT, event)
    container.page.keyboard.press(key)
    return container.page.evaluate("window.elapsed")


def start_build(course: Path, site: Path, max_states: int) -> subprocess.Popen:
    flags = ["--live", str(max_states), "--cache", str(course / "cache")]
    return subprocess.Popen([sys.executable, "-m", "creditkit", "site", site, *flags], cwd=course)


def time_build(course: Path, site: Path, max_states: int) -> float:
    """Return the seconds that a build takes."""
    start = time.perf_counter()
    if start_build(course, site, max_states).wait():
        sys.exit("the site was not built")
    return time.perf_counter() - start


def compare_with_interact(course: Path) -> None:
    kernelspec = {"name": "python3", "display_name": "Python 3"}
    for name, source in [
        (course_directory.FIRST_LECTURE, EXPLORER_CELL),
        ("interact.ipynb", INTERACT_CELL),
    ]:
        cells = [new_code_cell(code.strip()) for code in (SETUP_CELL, source)]
        write_notebook(course / name, *cells, kernelspec=kernelspec)
    time_build(course, course / "out", DEFAULT_MAX_WIDGET_STATES)
    with open_lab([course / "interact.ipynb"]) as lab:
        lab.open_notebook("lectures/interact.ipynb")
        lab.run_all()
        cell = lab.select_cell(1)
        page = lab.page.context.browser.new_page()
        page.goto((course / "out/lectures/00_start_here.html").as_uri())
        figure = page.locator(".explorer.playing")
        interact_times = []
        site_times = []
        for _ in range(ROUND_COUNT):
            for _ in range(MOVE_COUNT // ROUND_COUNT):
                interact_times.append(time_move(cell, cell.locator(".noUi-handle"), "load"))
            for _ in range(MOVE_COUNT // ROUND_COUNT):
                site_times.append(time_move(figure, figure.locator("input"), "input"))
    interact_ms = np.median(interact_times)
    site_ms = np.median(site_times)
    print(f"interact {interact_ms:.0f} ms, the site {site_ms:.1f} ms: {interact_ms / site_ms:.1f}×")


def time_all_explorers(site: Path) -> None:
    medians = {}
    with open_site(site) as visit:
        for path in sorted(site.glob("lectures/*.html")):
            page = visit(f"lectures/{path.name}")
            for number, figure in enumerate(page.locator(".playing:has(input)").all(), 1):
                slider = figure.locator("input").first
                if slider.get_attribute("max") != "0":
                    slider.press("Home")
                    times = [time_move(figure, slider, "input", key) for key in ("End", "Home") * 3]
                    medians[f"explorer {number} of {path.stem}"] = np.median(times)
    slowest = max(medians, key=medians.get)
    print(f"{len(medians)} explorers: median {np.median(list(medians.values())):.1f} ms; ", end="")
    print(f"the slowest, {slowest}, {medians[slowest]:.0f} ms")


def count_frames(course: Path) -> int:
    return sum(len(read_cache_file(path)["frames"]) for path in course.glob(RECORDING_PATTERN))


def time_recording(course: Path, site: Path, max_states: int) -> None:
    """Time a build that is interrupted and resumed, an unchanged rebuild, and one after an edit."""
    shutil.copytree(ROOT / "lectures", course / "lectures")
    start = time.perf_counter()
    process = start_build(course, site, max_states)
    while process.poll() is None and len(list(course.glob(RECORDING_PATTERN))) < 4:
        time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    process.wait()
    first_seconds = time.perf_counter() - start
    print(f"Interrupted after {first_seconds:.0f} s, with {count_frames(course):,} frames cached")

    minutes = (first_seconds + time_build(course, site, max_states)) / 60
    cpu_minutes = (os.times().children_user + os.times().children_system) / 60
    print(f"Recorded {count_frames(course):,} frames in {minutes:.1f} minutes in all,")
    print(f"  and {cpu_minutes:.1f} minutes of CPU, on {os.process_cpu_count()} cores")
    for page in sorted(site.glob("lectures/*.html")):
        scripts = re.findall(r'data-wide="([^"]*)"', page.read_text("utf-8"))
        byte_count = sum((page.parent / script).stat().st_size for script in scripts)
        print(f"{page.stem:36}{byte_count / 1e6:5.2f} MB")
    print(f"Rebuilt in {time_build(course, site, max_states):.0f} s")

    path = next(course.glob("lectures/05_*.ipynb"))
    lecture = course_directory.read_notebook(path)
    next(cell for cell in lecture.cells if cell.cell_type == "code").source += "\n# edited"
    course_directory.replace_file(path, course_directory.serialize_notebook(lecture))
    print(f"Rebuilt in {time_build(course, site, max_states):.0f} s with lecture 5's code edited")


@click.command(help=__doc__)
@click.argument("benchmark", type=click.Choice(["moves", "recording"]))
@click.option("--site", type=click.Path(resolve_path=True, path_type=Path))
@click.option("--states", default=DEFAULT_MAX_WIDGET_STATES)
def main(benchmark: str, site: Path | None, states: int) -> None:
    with tempfile.TemporaryDirectory() as directory:
        if benchmark == "recording":
            time_recording(Path(directory), site or Path(directory, "out"), states)
        else:
            compare_with_interact(Path(directory))
            if site:
                time_all_explorers(site)


if __name__ == "__main__":
    main()
