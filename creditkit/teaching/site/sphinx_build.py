"""Run Sphinx on the course, with myst-nb and sphinx-book-theme."""

from __future__ import annotations

import io
import json
import re
import tempfile
from html import escape
from pathlib import Path
from typing import Any

import click
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace, patch_docutils

from ...course import course_directory
from . import mathml
from .contents import PublishedCourse
from .doctree import DoctreeRewriter
from .pages import SITE_TITLE, SphinxSourceFiles
from .search import SearchIndex

_STATIC_DIRECTORY = "creditkit/teaching/site/static/"
_SPHINX_SEARCH_SCRIPT_PATTERN = r"(searchtools|language_data|sphinx_highlight)\.js"
# Source maps, translations and Sphinx's own search, which no page loads.
_UNUSED_FILE_PATTERN = re.compile(
    rf"\.(map|buildinfo)$|/locales/|webpack-macros|^_sources/|{_SPHINX_SEARCH_SCRIPT_PATTERN}"
)
# With this policy the browser refuses whatever a teacher's HTML would load from elsewhere.
_HTML_META_TAGS = """<meta name="generator" content="creditkit"><link rel="icon" href="data:,">
<meta http-equiv="Content-Security-Policy"
content="default-src 'self' file: data: blob: about: 'unsafe-inline' 'unsafe-eval'">"""
_SPHINX_CONFIG: dict[str, Any] = {
    "project": "creditkit",
    "extensions": [
        "myst_nb",
        "numpydoc",
        "sphinx.ext.autosummary",
        "sphinx.ext.viewcode",
        "sphinx_click",
        mathml.__name__,
    ],
    "exclude_patterns": [_STATIC_DIRECTORY],
    "smartquotes": False,
    "default_role": "code",
    "highlight_language": "python",
    "suppress_warnings": ["misc.highlighting_failure", "myst.header", "myst.strikethrough"],
    "add_module_names": False,
    "autodoc_typehints": "none",
    "autodoc_member_order": "bysource",
    "autodoc_preserve_defaults": True,
    "autosummary_generate": False,
    "numpydoc_show_class_members": False,
    "nb_execution_mode": "off",
    "nb_merge_streams": True,
    "nb_render_markdown_format": "myst",
    # Markdown as Jupyter reads it.
    "myst_enable_extensions": ["amsmath", "dollarmath", "html_image", "strikethrough"],
    "myst_disable_syntax": ["myst_line_comment", "myst_block_break", "myst_target"],
    "myst_dmath_double_inline": True,
    "myst_dmath_allow_labels": False,
    "myst_all_links_external": True,
    "myst_update_mathjax": False,
    "html_math_renderer": "mathml",
    "html_theme": "sphinx_book_theme",
    "html_title": SITE_TITLE,
    "html_copy_source": False,
    "html_show_copyright": False,
    "html_use_index": False,
    "html_domain_indices": False,
    "html_scaled_image_link": False,
    "html_static_path": [_STATIC_DIRECTORY],
    "html_css_files": ["site.css", "math.css"],
    "html_js_files": ["book.js", "player.js", "search.js"],
    "html_context": {"default_mode": "auto"},
}
_THEME_OPTIONS = {
    "max_navbar_depth": 1,  # the sidebar lists only pages, and a deeper tree is slow to copy
    "navbar_persistent": [],
    "use_download_button": False,
    "use_fullscreen_button": False,
    "footer_content_items": ["extra-footer.html"],
    "pygments_light_style": "a11y-high-contrast-light",
    "pygments_dark_style": "a11y-high-contrast-dark",
}


def build_pages(course: PublishedCourse) -> tuple[dict[str, bytes], list[str]]:
    """Return the site's files, except the browser tab's, and Sphinx's warnings."""
    sources, search_index, log = SphinxSourceFiles(course), SearchIndex(), io.StringIO()
    footer = "creditkit"
    if course.repository:
        footer += f' · <a href="{course.repository.url}">Source</a>'
    config = _SPHINX_CONFIG | {"html_theme_options": _THEME_OPTIONS | {"extra_footer": footer}}
    inputs = sources.pages | {
        name: content
        for name, content in course.package_files.items()
        if name.startswith(_STATIC_DIRECTORY)
    }
    inputs["conf.py"] = "".join(f"{key} = {value!a}\n" for key, value in config.items()).encode()
    with tempfile.TemporaryDirectory() as directory, patch_docutils(), docutils_namespace():
        source, html, doctrees = (Path(directory, d).resolve() for d in ("source", "html", "trees"))
        course_directory.write_missing_files(source, inputs)
        app = Sphinx(source, source, html, doctrees, "html", status=None, warning=log)
        app.builder.search = False  # type: ignore[attr-defined]
        app.connect("doctree-read", DoctreeRewriter(sources).rewrite_page, priority=100)
        app.connect("html-page-context", _add_meta_tags, priority=100)
        app.connect("html-page-context", search_index.add_page)
        app.connect("html-page-context", _escape_title, priority=900)
        app.connect("html-collect-pages", search_index.collect_pages)
        app.build()
        files = {}
        for path in sorted(filter(Path.is_file, html.rglob("*"))):
            name = path.relative_to(html).as_posix()
            is_page = path.suffix == ".html"
            if not _UNUSED_FILE_PATTERN.search(name):
                files[name] = _postprocess_page(path, name) if is_page else path.read_bytes()
    files["_static/math.css"] = mathml.build_stylesheet(
        content.decode() for name, content in files.items() if name.endswith(".html")
    )
    files["searchindex.js"] = search_index.to_javascript()
    warnings = click.unstyle(log.getvalue()).replace(f"{source}/", "").splitlines()
    return sources.assets | files, list(filter(str.strip, warnings))


def _add_meta_tags(_app: Sphinx, _page: str, _template: str, context: dict, _tree: Any) -> None:
    context["metatags"] = context.get("metatags", "") + _HTML_META_TAGS


def _escape_title(_app: Sphinx, _page: str, _template: str, context: dict, _tree: Any) -> None:
    """Escape the title, which the theme writes raw into its heading for print."""
    context["pagetitle"] = escape(context.get("pagetitle", ""))


def _postprocess_page(path: Path, name: str) -> bytes:
    """Drop the theme's search, and quote the page's name, which it writes raw into a script.

    Also drop viewcode's backlinks, which are wrong for a file whose names are on several pages.
    """
    page_name = name.removesuffix(".html")
    quoted_name = json.dumps(page_name).replace("<", "\\u003c")
    head, separator, body = path.read_text("utf-8").partition("</head>")
    head = head.replace(f".pagename = '{page_name}';", f".pagename = {quoted_name};")
    script_tag = (
        rf'<script src="[^"]*({_SPHINX_SEARCH_SCRIPT_PATTERN}|searchindex\.js)[^"]*"></script>'
    )
    body = re.sub('<a class="viewcode-back".*?</a>', "", body)
    return (re.sub(script_tag, "", head) + separator + body).encode()
