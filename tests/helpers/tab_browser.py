"""Serve a built site on loopback under a subpath, and drive its browser tab in Chromium.

    with serve_site(directory) as site, open_tab(site, profile) as tab:
        tab.open_notebook("exercises/05_frye_jacobs.ipynb")
        tab.wait_for_kernel()

The browser resolves no name and uses no proxy, so it can reach nothing but loopback.
"""

import functools
import os
import threading
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from lab_browser import HEIGHT, PANEL, TIMEOUT_SECONDS, WIDTH, find_chromium
from playwright.sync_api import sync_playwright

from creditkit.teaching import lite

_PYODIDE_SETTING = os.environ.get("CREDITKIT_PYODIDE")
PYODIDE_DIRECTORY = Path(_PYODIDE_SETTING).resolve() if _PYODIDE_SETTING else None
SUBPATH = "/someone/course/"
LOOPBACK_ONLY_FLAGS = [
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class _SubpathHandler(SimpleHTTPRequestHandler):
    def send_head(self):
        name = self.path.partition("?")[0]
        if not name.startswith(SUBPATH) or any(part in name for part in self.server.blocked_paths):
            return self.send_error(404)
        self.path = self.path.removeprefix(SUBPATH[:-1])
        return super().send_head()

    def copyfile(self, source, target):
        self.server.sent_files.append(Path(source.name))
        super().copyfile(source, target)

    def end_headers(self):
        self.send_header("Cache-Control", "max-age=600")  # as GitHub Pages does
        super().end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serve_site(directory):
    """Yield a server with its `url`, its `sent_files`, and `blocked_paths` that answer 404."""
    handler = functools.partial(_SubpathHandler, directory=directory)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}{SUBPATH}"
        server.sent_files = []
        server.blocked_paths = []
        server.handle_error = lambda *_: None  # the browser drops connections when it navigates
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def open_tab(site, profile):
    """Yield a `Tab` in a browser that keeps its cache and storage in `profile`."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch_persistent_context(
            profile,
            executable_path=find_chromium(),
            args=["--disable-gpu", *LOOPBACK_ONLY_FLAGS],
            viewport={"width": WIDTH, "height": HEIGHT},
        )
        try:
            browser.set_default_timeout(TIMEOUT_SECONDS * 1000)
            yield Tab(browser.pages[0], site)
        finally:
            browser.close()


class Tab:
    """A page of the browser. `external_requests` has its requests for anything but the site."""

    def __init__(self, page, site=None):
        self.page = page
        self.site = site
        self.external_requests = []
        self.bar = page.locator(".jp-NotebookPanel:not(.lm-mod-hidden) .creditkit-tab")
        page.on("dialog", lambda dialog: dialog.accept())
        if site:
            page.context.on("request", self._record_request)

    def _record_request(self, request):
        heartbeat = self.site.url.replace(SUBPATH, "/api/service-worker-heartbeat")  # never sent
        if not request.url.startswith((self.site.url, heartbeat, "blob:", "data:")):
            self.external_requests.append(request.url)

    def open_notebook(self, name):
        """Go to a notebook, and wait until it shows. Its Python may still be starting."""
        self.page.goto(f"{self.site.url}lite/{lite.get_notebook_url(name)}")
        self.bar.wait_for()

    def wait_for_kernel(self):
        """Wait until Python has started."""
        self.page.wait_for_function(
            f"""() => window.jupyterapp
                && {PANEL}?.sessionContext?.session?.kernel?.status === 'idle'
                || document.body.innerText.includes('Python could not start')"""
        )
        assert "could not start" not in self.bar.inner_text(), self.bar.inner_text()

    def get_sources(self):
        return self.page.evaluate(f"[...{PANEL}.model.cells].map(c => c.sharedModel.getSource())")

    def select_cell(self, text):
        """Bring the first code cell that holds `text` into view. Return its locator."""
        self.page.evaluate(
            f"""async text => {{
                const notebook = {PANEL}.content;
                notebook.activeCellIndex = notebook.widgets.findIndex(({{model}}) =>
                    model.type === 'code' && model.sharedModel.getSource().includes(text));
                await notebook.scrollToItem(notebook.activeCellIndex, 'center');
            }}""",
            text,
        )
        return self.page.locator(".jp-NotebookPanel:not(.lm-mod-hidden) .jp-Cell.jp-mod-active")

    def replace_cell(self, text, source):
        """Type `source` over the cell that holds `text`."""
        self.select_cell(text).locator(".cm-content").click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(source)

    def run_cell(self, text):
        """Press Ctrl+Enter in the cell that holds `text`. Return its locator."""
        cell = self.select_cell(text)
        cell.locator(".cm-content").click()
        self.page.keyboard.press("ControlOrMeta+Enter")
        return cell

    def wait_until_saved(self):
        """Wait until the notebook in front has no unsaved change."""
        self.page.wait_for_function(f"() => !{PANEL}.model.dirty")

    def execute_code(self, code):
        """Run `code` in the notebook's kernel, outside any cell. Return the outputs."""
        return self.page.evaluate(
            f"""async code => {{
                const outputs = [];
                const run = {PANEL}.sessionContext.session.kernel.requestExecute({{code}});
                run.onIOPub = ({{header, content}}) => {{
                    if (!/^(stream|error|display_data|execute_res)/.test(header.msg_type)) return;
                    delete content.data?.['image/png'];
                    outputs.push({{output_type: header.msg_type, ...content}});
                }};
                await run.done;
                return outputs;
            }}""",
            code,
        )

    def get_output_text(self, code):
        """Return what `code` prints and displays, and assert that it raises nothing."""
        outputs = self.execute_code(code)
        assert not [output for output in outputs if "ename" in output], join_output_text(outputs)
        return join_output_text(outputs)


def join_output_text(outputs):
    """Return the text of a cell's outputs."""
    display_texts = (
        output.get("data", {}).get("text/plain") or "\n".join(output.get("traceback", []))
        for output in outputs
    )
    return "".join(
        output.get("text", f"{text}\n") for output, text in zip(outputs, display_texts, strict=True)
    )
