"""The browser tab: from a click on the site to the first "right", and a slider's move.

    creditkit site OUT --lite --pyodide DIR
    python benchmarks/tab.py OUT

The site is served on loopback, so the times hold no wait for a network. "Cold" is a new browser;
"warm" is the same one, closed and opened again. The slider is that of `slider.py`, beside the same
in JupyterLab. It needs the test dependencies, and Chromium on PATH.
"""

import gzip
import sys
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from slider import EXPLORER_CELL, SETUP_CELL, STAGES, TIMER_SCRIPT

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from lab_browser import open_lab
from tab_browser import Tab, open_tab, serve_site

MOVE_COUNT = 30
# A host does not compress these again.
COMPRESSED_SUFFIXES = (".whl", ".zip", ".png", ".woff", ".woff2")


def time_first_check(tab: Tab) -> tuple[float, float]:
    """Return the seconds from the click until the notebook shows, and until a check passes."""
    tab.page.goto(tab.site.url)
    tab.site.sent_files.clear()
    start = time.perf_counter()
    tab.page.locator('a.in-tab[href*="exercises/05_"]').first.click()
    tab.bar.wait_for()
    readable_seconds = time.perf_counter() - start
    tab.replace_cell("stress_lgd = ...", "k = 0.757\nstress_lgd = ...")
    tab.run_cell("use_style()")
    tab.run_cell("k = 0.757")
    tab.run_cell('check("5.1a"')
    tab.page.wait_for_timeout(500)  # until the verdict of the last visit has been cleared
    tab.select_cell('check("5.1a"').get_by_text("5.1a is right").wait_for()
    return readable_seconds, time.perf_counter() - start


def time_slider_move(tab: Tab) -> float:
    """Return the median milliseconds from a key press to the new image, in a new cell."""
    tab.page.evaluate("jupyterapp.commands.execute('notebook:insert-cell-below')")
    tab.page.locator(".jp-Cell.jp-mod-active .cm-content").click()
    tab.page.keyboard.insert_text(SETUP_CELL + EXPLORER_CELL)
    cell = tab.run_cell(EXPLORER_CELL)
    cell.locator(".noUi-handle").focus()
    tab.page.wait_for_timeout(1000)
    times = []
    for _ in range(MOVE_COUNT):
        tab.page.wait_for_timeout(100)
        cell.evaluate(TIMER_SCRIPT)
        tab.page.keyboard.press("ArrowRight")
        times.append(tab.page.evaluate("window.timings")[STAGES.index("loaded")])
    return float(np.median(times))


def measure_megabytes(files: list[Path]) -> tuple[float, float]:
    """Return the total size of `files`, as stored and as sent by a host that uses gzip."""
    stored_bytes = 0
    sent_bytes = 0
    for file in files:
        content = file.read_bytes()
        stored_bytes += len(content)
        if file.suffix not in COMPRESSED_SUFFIXES:
            content = gzip.compress(content, 6)
        sent_bytes += len(content)
    return stored_bytes / 1e6, sent_bytes / 1e6


@click.command(help=__doc__)
@click.argument("site_directory", metavar="OUT", type=Path)
def main(site_directory: Path) -> None:
    with serve_site(site_directory) as site, tempfile.TemporaryDirectory() as profile:
        for visit in ("Cold", "Warm"):
            with open_tab(site, profile) as tab:
                readable_seconds, verdict_seconds = time_first_check(tab)
                stored_size, gzip_size = measure_megabytes(site.sent_files)
                print(
                    f"{visit}: readable in {readable_seconds:.1f} s, "
                    f"right in {verdict_seconds:.1f} s; "
                    f"{stored_size:.1f} MB, or {gzip_size:.1f} MB with gzip",
                    flush=True,
                )
                if visit == "Cold":
                    tab_ms = time_slider_move(tab)
    with open_lab() as lab:
        lab_ms = time_slider_move(Tab(lab.page))
    print(f"A slider's move: {tab_ms:.0f} ms, {tab_ms / lab_ms:.1f}× JupyterLab's {lab_ms:.0f} ms")


if __name__ == "__main__":
    main()
