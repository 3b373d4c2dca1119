"""Start `creditkit lab` on a temporary copy of the course, and drive it in Chromium.

    with open_lab() as lab:
        lab.open_notebook("lectures/05_frye_jacobs.ipynb")
        lab.run_all()
        lab.page.locator(".noUi-handle").first.press("ArrowRight")

The server has its own settings and runtime directories, so the user's Jupyter is neither read nor
changed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from creditkit.course.course_directory import FIRST_LECTURE

ROOT = Path(__file__).resolve().parents[2]
WIDTH = 1280
HEIGHT = 720
TIMEOUT_SECONDS = 300  # a busy machine is slow, and only a failure waits this long
PANEL = "window.jupyterapp.shell.currentWidget"


def find_chromium():
    """Return the path of Chromium or Chrome, or None."""
    names = ["chromium", "chromium-browser", "google-chrome", "chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def open_page(pixel_ratio=1):
    """Open a 1280 × 720 page in headless Chromium, at the device `pixel_ratio`."""
    if (chromium := find_chromium()) is None:
        raise RuntimeError("there is no chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        try:
            viewport_size = {"width": WIDTH, "height": HEIGHT}
            page = browser.new_page(viewport=viewport_size, device_scale_factor=pixel_ratio)
            page.set_default_timeout(TIMEOUT_SECONDS * 1000)
            yield page
        finally:
            browser.close()


@contextmanager
def run_server(course, home, *, python=sys.executable, env=None):
    """Run `creditkit lab` on `course`. Yield Jupyter's server information: url, token, ..."""
    directories = {
        f"JUPYTER_{name}_DIR": str(home / name) for name in ("CONFIG", "DATA", "RUNTIME")
    }
    environment = {**os.environ, **directories, "IPYTHONDIR": str(home / "ipython"), **(env or {})}
    flags = [
        "--no-browser",
        "--port=0",
        "--expose-app-in-browser",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    log_path = home / "server.log"
    with log_path.open("w") as output:
        command = [python, "-m", "creditkit", "lab", str(course), *flags]
        server = subprocess.Popen(
            command, cwd=home, env=environment, stdout=output, stderr=output, stdin=subprocess.PIPE
        )
    try:
        yield _wait_for_server(server, home / "RUNTIME", log_path)
    finally:
        server.terminate()
        try:
            server.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            server.kill()
            server.communicate()


def _wait_for_server(server, runtime_directory, log_path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            server_info = json.loads(next(runtime_directory.glob("jpserver-*.json")).read_text())
            opener.open(server_info["url"] + "api", timeout=TIMEOUT_SECONDS).close()
            return server_info
        except StopIteration, ValueError, OSError:
            time.sleep(0.1)
    raise RuntimeError(f"creditkit lab did not start:\n{log_path.read_text()}")


@dataclass
class Lab:
    """JupyterLab in a browser. `course` is the directory that it serves."""

    page: Page
    course: Path
    server: dict

    def run_command(self, name, **arguments):
        """Run one of JupyterLab's commands, as its menus do."""
        script = "async ([name, args]) => { await window.jupyterapp.commands.execute(name, args) }"
        self.page.evaluate(script, [name, arguments])

    def wait_for_notebook(self, path):
        """Wait until the notebook at `path` is active, and its kernel is idle."""
        self.page.wait_for_function(
            f"""path => window.jupyterapp && {PANEL}?.context?.path === path
                && {PANEL}.context.isReady
                && {PANEL}.sessionContext.session?.kernel?.status === 'idle'""",
            arg=path,
        )

    def open_notebook(self, path):
        """Show the notebook at `path`, and close the others."""
        self.close_notebooks(keep=path)
        self.run_command("docmanager:open", path=path)
        self.wait_for_notebook(path)

    def close_notebooks(self, keep=None):
        """Close all notebooks but `keep` without saving them, and stop their kernels."""
        self.page.evaluate(
            """async path => {
                for (const panel of [...window.jupyterapp.shell.widgets('main')]) {
                    if (!panel.context || panel.context.path === path) continue;
                    await panel.sessionContext?.shutdown();
                    panel.context.model.dirty = false;
                    panel.dispose();
                }
            }""",
            keep,
        )

    def close_tab(self):
        """Close the active notebook as a student does, and leave its kernel to JupyterLab."""
        self.page.evaluate(
            f"""() => new Promise(done => {{
                {PANEL}.context.model.dirty = false;
                {PANEL}.disposed.connect(() => done());
                {PANEL}.close();
            }})"""
        )

    def run_all(self):
        """Run every cell and wait for the widgets. Raise if a cell does."""
        self.run_command("notebook:run-all-cells")
        self._wait_for_outputs()

    def run_cells(self, indices):
        """Like `run_all`, for the cells at `indices` alone."""
        self.page.evaluate(
            f"""indices => {{
                const notebook = {PANEL}.content;
                notebook.activeCellIndex = indices[0] ?? 0;
                notebook.deselectAll();
                indices.forEach(index => notebook.select(notebook.widgets[index]));
            }}""",
            indices,
        )
        self.run_command("notebook:run-cell")
        self.page.evaluate(f"{PANEL}.content.deselectAll()")
        self._wait_for_outputs()

    def start_slides(self):
        """Present the active notebook from its first slide, by the button in its toolbar."""
        self.select_cell(0).focus()
        self._get_panel_locator().locator('[data-command="deck:toggle"]').click()
        self.page.locator(".jp-Deck .jp-deck-mod-visible").first.wait_for()

    def _wait_for_outputs(self):
        outputs = self.get_outputs()
        for output in outputs:
            if "ename" in output:
                raise RuntimeError(f"a cell raised {output['ename']}: {output['evalue']}")
        self.page.wait_for_function(
            f"""() => {PANEL}.content.widgets.every(cell => !cell.outputArea
                || !cell.outputArea.node.textContent.includes('Loading widget'))"""
        )

    def get_outputs(self):
        """Return the outputs of the active notebook, as they would be saved."""
        cells = self.page.evaluate(f"{PANEL}.model.toJSON().cells")
        return [output for cell in cells for output in cell.get("outputs", [])]

    def select_cell(self, index):
        """Make a cell the active one and bring it into view. Return its locator."""
        self.page.evaluate(
            f"""async index => {{
                {PANEL}.content.activeCellIndex = index;
                await {PANEL}.content.scrollToItem(index, 'start');
            }}""",
            index,
        )
        return self._get_panel_locator().locator(".jp-Cell.jp-mod-active")

    def _get_panel_locator(self):
        # By id: to Playwright, an inactive tab is visible too.
        panel_id = self.page.evaluate(f"{PANEL}.id")
        return self.page.locator(f'[id="{panel_id}"]')


@contextmanager
def open_lab(extra_notebooks=(), pixel_ratio=1, **options):
    """Yield a `Lab` that shows lecture 00 in a new course directory, as `creditkit lab` does.

    The paths in `extra_notebooks` are copied into its `lectures`, and the first is shown.
    """
    with tempfile.TemporaryDirectory() as temporary_directory:
        home = Path(temporary_directory)
        course = home / "course"
        (course / "lectures").mkdir(parents=True)
        for path in extra_notebooks:
            shutil.copy(path, course / "lectures")
        with run_server(course, home, **options) as server, open_page(pixel_ratio) as page:
            url = server["url"]
            first_notebook = FIRST_LECTURE
            if extra_notebooks:
                first_notebook = f"lectures/{Path(extra_notebooks[0]).name}"
                url += f"lab/tree/{first_notebook}"
            page.goto(f"{url}?token={server['token']}")
            lab = Lab(page, course, server)
            lab.wait_for_notebook(first_notebook)
            yield lab
