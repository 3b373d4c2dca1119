"""Load a built site in Chromium, as a visitor without internet access, and report its errors.

    python tests/helpers/site_check.py OUT [PAGE ...] [--axe axe.min.js] [--pictures DIR]

Each page, or each whose path contains one of PAGE, is loaded at a width of 390 pixels. With --axe
(from `npm install axe-core`) its accessibility is checked in the light and the dark theme. With
--pictures, each recorded explorer is compared with the kernel's at the ends of its controls, and
drawn beside its PNG.
"""

import html
import io
import itertools
import re
import sys
import threading
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import click
from contact_sheets import write_sheets
from lab_browser import ROOT, open_page
from lecture_runner import load_explorers
from PIL import Image

PHONE_VIEWPORT = {"width": 390, "height": 800}
DESKTOP_VIEWPORT = {"width": 1400, "height": 900}
WAIT_UNTIL_READY_SCRIPT = """async () => {
    const playable = () => document.querySelector(".explorer[data-wide]:not(.playing)");
    for (let i = 0; i < 6000 && playable(); i++) await new Promise(done => setTimeout(done, 10));
    await document.fonts.ready;
    for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame);
}"""
FIND_LAYOUT_ERRORS_SCRIPT = """async () => {
    document.querySelectorAll("details:not(.hide)").forEach(fold => (fold.open = true));
    for (const _ of [1, 2, 3, 4]) await new Promise(requestAnimationFrame);
    const edge = document.documentElement.clientWidth;
    const errors = document.documentElement.scrollWidth > edge ? ["the page scrolls sideways"] : [];
    const all = parts => [...document.querySelectorAll(`article :is(${parts})`)];
    const report = (what, box) => errors.push(`${what}: ${box.textContent.trim().slice(0, 60)}`);
    for (const box of all("math, .readout dd, .cell_output pre, ul.search p")) {
        const {left, right, width} = box.getBoundingClientRect();
        const cut = box.matches("pre") && box.scrollWidth > box.clientWidth + 1;
        if (width && (left < 0 || right > edge || cut) && !box.closest("table"))
            report("past the edge", box);
        if (parseFloat(getComputedStyle(box).fontSize) < 10) report("too small", box);
    }
    for (const text of all(".explorer svg text")) {
        const size = text.getAttribute("font-size") * Math.hypot(text.getCTM().a, text.getCTM().b);
        if (size < 10) report(`${size.toFixed(1)} px`, text);
    }
    for (const image of all(".cell_output img")) {
        const fullWidth = parseFloat(image.getAttribute("width") ?? image.style.width);
        const scale = image.width / fullWidth;
        if (scale < 0.7) errors.push(`shrunk to ${Math.round(100 * scale)}%: ${image.alt}`);
    }
    all(".not-typeset").forEach(tex => report("not typeset", tex));
    return errors;
}"""
_RUN_AXE_SCRIPT = """async () => (await axe.run({resultTypes: ["violations"]})).violations
    .filter(violation => ["serious", "critical"].includes(violation.impact))
    .map(({id, nodes}) => `${id} × ${nodes.length}, such as ${nodes[0].target}: ` +
        nodes[0].failureSummary.split("\\n")[1])"""
_GET_STOPS_SCRIPT = """figure => [...figure.querySelectorAll("input, select")].map(input =>
    input.dataset.names?.split("\\n") ?? [...input.options].map(option => option.textContent))"""
_MOVE_CONTROLS_SCRIPT = """(figure, stops) => {
    figure.querySelectorAll("input, select").forEach((input, i) => {
        input[input.type === "range" ? "value" : "selectedIndex"] = stops[i];
        input.dispatchEvent(new Event("input", {bubbles: true}));
    });
}"""
_GET_KEY_NUMBERS_SCRIPT = """figure => [...figure.querySelectorAll("dl > div")]
    .map(row => [...row.children].map(part => part.textContent))"""
_SET_THEME_SCRIPT = "theme => (document.documentElement.dataset.theme = theme)"


class _SilentHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def open_site(site, *, is_served=False, **device):
    """Yield `visit(path)`, which returns the page. `device` goes to Playwright's context.

    The site is opened from disk, or served on loopback. Any other request is blocked and fails the
    test, as does a missing file, a script error or a dialog.
    """
    with provide_origin(site, is_served) as origin, open_page() as first_page:
        page = first_page.context.browser.new_page(**device)
        page.set_default_timeout(45_000)
        errors = []
        external_url = re.compile(f"^(?!{re.escape(origin)})(https?|wss?):")
        page.route(external_url, lambda route: (errors.append(route.request.url), route.abort()))
        page.on("response", lambda response: response.status >= 400 and errors.append(response.url))
        page.on(
            "requestfailed",
            lambda request: "NOT_FOUND" in request.failure and errors.append(request.url),
        )
        page.on("pageerror", lambda error: errors.append(f"{page.url}: {error}"))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))

        def visit(path):
            page.goto(f"{origin}/{path}")
            if device.get("java_script_enabled", True):
                page.evaluate(WAIT_UNTIL_READY_SCRIPT)
            return page

        yield visit
        assert errors == [], errors


@contextmanager
def provide_origin(site, is_served):
    """Yield the site's URL: on disk, or from a server on loopback."""
    if not is_served:
        yield site.resolve().as_uri()
        return
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_SilentHandler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def list_pages(site):
    """Return the site's pages, without JupyterLite's."""
    return sorted(page for page in site.rglob("*.html") if not page.is_relative_to(site / "lite"))


def extract_links(page):
    """Return the URLs that a page links to or loads."""
    tags = "".join(re.findall(r"<[a-z][^<>]*", page.read_text("utf-8")))
    links = re.findall(r' (?:href|src|data-wide|data-narrow)="([^"]*)"', tags)
    return list(map(html.unescape, links))


def find_broken_links(site):
    """Return the internal links whose file or anchor does not exist."""

    @cache
    def list_anchors(page):
        ids = re.findall(r' id="([^"]*)"', page.read_text("utf-8"))
        return {unquote(html.unescape(element_id)) for element_id in ids}

    def can_resolve(page, url):
        path = unquote(url.path)
        anchor = unquote(url.fragment)
        target = (page.parent / path).resolve() if path else page
        return target.is_file() and (not anchor or anchor in list_anchors(target))

    return [
        f"{page.name}: {link}"
        for page in list_pages(site)
        for link in set(extract_links(page))
        if not urlsplit(link).scheme and not can_resolve(page, urlsplit(link))
    ]


def find_layout_errors(page):
    """Return what overflows the viewport or is too small to read, with every fold open."""
    return page.evaluate(FIND_LAYOUT_ERRORS_SCRIPT)


def get_key_numbers(figure):
    """Return the key numbers that an explorer on the page shows."""
    return dict(figure.evaluate(_GET_KEY_NUMBERS_SCRIPT))


def iterate_settings(page, explorers):
    """Move each explorer to the same settings on the page and in Python.

    The settings are: all controls at their first stop, all at their last, and each alone at its
    last. Yield a description of the setting, the page's figure and the kernel's explorer.
    """
    figures = page.locator(".explorer.playing").all()
    for figure, (title, explorer) in zip(figures, explorers.items(), strict=True):
        stop_names = figure.evaluate(_GET_STOPS_SCRIPT)
        corners = list(itertools.product(*[(0, len(names) - 1) for names in stop_names]))
        single_moves = [corner for corner in corners if sum(map(bool, corner)) == 1]
        for stops in dict.fromkeys([corners[0], corners[-1], *single_moves]):
            labels = [names[stop] for names, stop in zip(stop_names, stops, strict=True)]
            values = {
                name: control.values[control.names.index(label)]
                for (name, control), label in zip(explorer.controls.items(), labels, strict=True)
            }
            if values:
                explorer.set(**values)
            figure.evaluate(_MOVE_CONTROLS_SCRIPT, list(stops))
            yield f"{title} at {', '.join(labels)}", figure, explorer


def _compare_explorers(page, lecture, output_directory):
    """Yield mismatched key numbers. Draw each explorer's first two settings on contact sheets."""
    tiles = []
    visited = []
    for setting, figure, explorer in iterate_settings(page, load_explorers(lecture)):
        if get_key_numbers(figure) != explorer.numbers:
            yield f"{setting}: {get_key_numbers(figure)}, but the kernel has {explorer.numbers}"
        visited.append(explorer)
        if visited.count(explorer) <= 2:
            tiles.append((f"PNG: {setting}", Image.open(io.BytesIO(explorer.image.value))))
            for theme in ("light", "dark"):
                page.evaluate(_SET_THEME_SCRIPT, theme)
                tiles.append((theme, Image.open(io.BytesIO(figure.screenshot()))))
    list(write_sheets(tiles, output_directory / f"{lecture.stem}-page"))


def _check_accessibility(page, axe_path):
    page.evaluate(axe_path.read_text("utf-8"))
    for theme, viewport in (("light", PHONE_VIEWPORT), ("dark", DESKTOP_VIEWPORT)):
        page.set_viewport_size(viewport)
        page.evaluate(_SET_THEME_SCRIPT, theme)
        page.wait_for_timeout(500)  # for the colour transitions
        yield from (f"{theme}: {violation}" for violation in page.evaluate(_RUN_AXE_SCRIPT))


@click.command(help=__doc__)
@click.argument("site", type=Path)
@click.argument("filters", nargs=-1)
@click.option("--axe", "axe_path", type=Path)
@click.option("--pictures", "sheet_directory", type=Path)
def main(site, filters, axe_path, sheet_directory):
    all_errors = find_broken_links(site)
    print(*all_errors, sep="\n")
    with open_site(site, viewport=PHONE_VIEWPORT) as visit:
        for path in list_pages(site):
            name = path.relative_to(site).as_posix()
            if filters and not any(text in name for text in filters):
                continue
            page = visit(quote(name))
            errors = find_layout_errors(page)
            if axe_path:
                errors += _check_accessibility(page, axe_path)
            if sheet_directory and page.locator(".playing").count():
                page.set_viewport_size(DESKTOP_VIEWPORT)
                errors += _compare_explorers(
                    page, (ROOT / name).with_suffix(".ipynb"), sheet_directory
                )
            page.set_viewport_size(PHONE_VIEWPORT)
            print(f"{name}: {len(errors)} errors", *errors, sep="\n  ", flush=True)
            all_errors += errors
    sys.exit(bool(all_errors))


if __name__ == "__main__":
    main()
