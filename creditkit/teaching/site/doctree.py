"""Make a parsed page behave as in Jupyter: its links, anchors, images and raw HTML."""

from __future__ import annotations

import html
import posixpath
import re
import shutil
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

from ...course import course_directory
from .contents import get_page_path
from .mathml import MathTypesetter
from .output import JUPYTERLITE_DIRECTORY
from .pages import SphinxSourceFiles
from .templating import render_template

_IMAGE_SUFFIXES = (".gif", ".jpeg", ".jpg", ".png", ".svg", ".webp")
# What Jupyter strips from Markdown, and what would load something from elsewhere.
_UNSAFE_HTML_PATTERN = re.compile(
    r"</?(script|style|iframe|object|embed|link|meta|base|form)\b|<[^>]*[\s/\"']on\w+\s*="
    r"|<[^>]*(javascript:|src\s*=\s*[\"']?(https?:)?//)",
    re.I,
)
_logger = logging.getLogger(__name__)


class DoctreeRewriter:
    """Sphinx calls `rewrite_page` on each page, before it collects titles and images."""

    def __init__(self, sources: SphinxSourceFiles) -> None:
        self._sources = sources
        self._course = sources.course

    def rewrite_page(self, app: Sphinx, tree: nodes.document) -> None:
        """Modify `tree` in place."""
        name = Path(tree["source"]).relative_to(app.srcdir).as_posix()
        typesetter = MathTypesetter(name)
        typesetter.typeset_page(tree)
        if name.startswith("reference/"):
            return
        for raw in list(tree.findall(nodes.raw)):
            if name == "index.md" and raw.astext().strip() == "<!-- showcase -->":
                raw[:] = [nodes.Text(self._sources.showcase)]
            elif "output" not in raw["classes"]:
                self._rewrite_html(raw, name, typesetter)
        for link in list(tree.findall(nodes.reference)):
            if "refuri" in link:
                self._rewrite_link(link, name)
        for image in list(tree.findall(nodes.image)):
            if not _is_cell_output(image):
                self._rewrite_image(image, name, app.srcdir)
        is_notebook = name in self._course.notebooks
        _add_heading_anchors(tree, is_notebook)
        _add_glossary_anchors(tree)
        if is_notebook and (title := tree.next_node(nodes.title)):
            toolbar = render_template(
                "toolbar.html", course=self._course, name=name, glossaries=self._sources.glossaries
            )
            title.parent.insert(1, nodes.raw("", toolbar, format="html", classes=["no-search"]))

    def _resolve_link(self, uri: str, name: str) -> str | None:
        """Return the URL of `uri` on the page `name`: in the site, in the repository, or None."""
        if re.match(r"[a-zA-Z][\w+.-]*:|[#/]|$", uri):
            return uri
        url, directory = urlsplit(uri), posixpath.dirname(name)
        path = posixpath.normpath(posixpath.join(directory, unquote(url.path)))
        if not directory and path.startswith(
            (JUPYTERLITE_DIRECTORY, "_downloads/")
        ):  # from a template
            return uri
        fragment = f"#{url.fragment}" if url.fragment else ""
        # A link to a subpackage leads to its reference page.
        page = re.sub(r"^creditkit/(\w+)(\.py|/__init__\.pyi?)?$", r"reference/\1.rst", path)
        if page in self._sources.pages:
            return quote(posixpath.relpath(get_page_path(page), directory or ".")) + fragment
        repository = self._course.repository
        return repository.get_file_url(path) + fragment if repository else None

    def _rewrite_link(self, link: nodes.reference, name: str) -> None:
        url = self._resolve_link(html.unescape(link["refuri"]), name)
        if url is None:
            link.replace_self(link.children)
        else:
            link["refuri"] = url
            link["internal"] = not urlsplit(url).scheme

    def _rewrite_html(self, raw: nodes.raw, name: str, typesetter: MathTypesetter) -> None:
        """Show unsafe HTML as text. In other HTML, resolve the links and typeset the formulas."""
        text = raw.astext()
        if isinstance(raw.parent, nodes.title) or _UNSAFE_HTML_PATTERN.search(text):
            raw.parent.replace(raw, nodes.Text(text))
            return

        def replace_link(match: re.Match[str]) -> str:
            url = self._resolve_link(html.unescape(match[1]), name)
            return "" if url is None else f'href="{html.escape(url)}"'

        def replace_formula(match: re.Match[str]) -> str:
            mathml, _ = typesetter.typeset_formula(html.unescape(match[1]))
            return f'<span class="math">{mathml}</span>'

        text = re.sub(r'href="([^"]*)"', replace_link, text)
        raw[:] = [nodes.Text(re.sub(r"\$\$?([^$]+)\$\$?", replace_formula, text))]

    def _rewrite_image(self, image: nodes.image, name: str, source_directory: Path) -> None:
        """Copy a local image into `source_directory`. Replace a remote image by a link."""
        uri, text = image["uri"], image.get("alt") or "picture"
        if uri.startswith("data:"):
            return
        root = self._course.directory
        if name in self._course.manual:
            root = course_directory.get_bundled_course_directory()
        path = ((root / name).parent / unquote(uri)).resolve()
        replacement: nodes.Element = nodes.inline("", text)
        if re.match("(https?:)?//", uri):
            if not isinstance(image.parent, nodes.reference):
                replacement = nodes.reference("", text, refuri=uri)
        elif {"solutions", "keys"} & set(path.parts) - set(root.resolve().parts):
            _logger.warning(f"{name}: the image {uri} is omitted: it is in solutions/ or keys/")
        elif path.suffix.lower() in _IMAGE_SUFFIXES and path.is_file():
            image_count = len(list(source_directory.glob("image-*")))
            image["uri"] = f"/image-{image_count}{path.suffix}"
            shutil.copyfile(path, f"{source_directory}{image['uri']}")
            return
        else:
            _logger.warning(f"{name}: there is no image at {uri}")
        if not isinstance(image.parent, nodes.TextElement):
            replacement = nodes.paragraph("", "", replacement)
        image.replace_self(replacement)


def _is_cell_output(node: nodes.Element) -> bool:
    return "cell_output" in node["classes"] or (bool(node.parent) and _is_cell_output(node.parent))


def _add_heading_anchors(tree: nodes.document, is_notebook: bool) -> None:
    """Give each heading the anchor that it has in Jupyter, or for the manual on GitHub."""
    used_ids = {node_id for node in tree.findall(nodes.Element) for node_id in node.get("ids", [])}
    for section in tree.findall(nodes.section):
        anchor = "".join(
            f"${node.astext()}$" if isinstance(node, nodes.math) else node.astext()
            for node in section[0]
        ).replace(" ", "-")
        if not is_notebook:
            anchor = re.sub(r"[^\w-]", "", anchor.lower())
        anchor = quote(anchor, safe="?/:@!$&'()*+,;=")
        if anchor not in used_ids:
            section["ids"].append(anchor)
            used_ids.add(anchor)


def _add_glossary_anchors(tree: nodes.document) -> None:
    """Give each row of a glossary or notation table an anchor, which the search links to."""
    rows = [
        row
        for section in tree.findall(nodes.section)
        if section[0].astext() in ("Glossary", "Notation")
        for row in section.findall(nodes.row)
        if isinstance(row.parent, nodes.tbody)
    ]
    for number, row in enumerate(rows, 1):
        row["ids"].append(f"term-{number}")
