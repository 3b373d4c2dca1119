"""The index that `static/search.js` searches: each section, glossary term and name, as plain text.

Sphinx's own index records only which page has a word. It fetches the page for an excerpt, which a
site that is opened from disk cannot do.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from html import unescape
from typing import Any
from urllib.parse import quote

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import creditkit

_SEARCH_PAGE_HTML = """<h1>Search</h1>
<form class="search-form" role="search"><input type="search" name="q" aria-label="Search the site"
autocomplete="off" autocapitalize="off" spellcheck="false"><button>Search</button></form>
<p id="found" role="status"><noscript>The search needs JavaScript.</noscript></p>
<ul class="search"></ul><script src="searchindex.js"></script>"""
_UNINDEXED_CSS_CLASSES = {
    "autosummary",
    "hide-input",
    "no-search",
    "tag_hide-input",
    "toctree-wrapper",
}


class SearchIndex:
    """Sphinx calls `add_page` on each page that it writes, and `collect_pages` at the end."""

    def __init__(self) -> None:
        # Each entry is: kind, URL, page title, title, visible text, folded text.
        self._entries: list[list[str]] = []

    def add_page(self, _app: Sphinx, name: str, _template: str, _context: Any, tree: Any) -> None:
        """Add the entries of a page, except the front page, which only repeats others."""
        if tree is None or name == "index":
            return
        page_title = _extract_title(tree.next_node(nodes.title) or nodes.Text(name))
        for node in tree.findall(_is_search_index_entry):
            if isinstance(node, nodes.section):
                kind, target, title, body = "section", node, _extract_title(node[0]), node[1:]
            elif isinstance(node, nodes.row):
                kind, target, title, body = "term", node, _extract_title(node[0]), node[1:2]
            else:
                kind, target, title, body = (
                    "name",
                    node[0],
                    _get_public_api_name(node[0]),
                    node[-1][:],
                )
            url = f"{quote(name)}.html#{''.join(target['ids'][:1])}"
            self._entries.append(
                [kind, url, page_title, title, *_extract_visible_and_collapsed_text(body)]
            )

    def collect_pages(self, _app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
        """Yield the name, context and template of the search page."""
        yield "search", {"title": "Search", "body": _SEARCH_PAGE_HTML}, "page.html"

    def to_javascript(self) -> bytes:
        """Return the index as a script."""
        return f"showHits({json.dumps(self._entries, separators=(',', ':'))});\n".encode()


def _is_search_index_entry(node: nodes.Node) -> bool:
    is_term = isinstance(node, nodes.row) and bool(node["ids"])
    return is_term or isinstance(node, nodes.section | addnodes.desc)


def _get_public_api_name(signature: nodes.Element) -> str:
    """Return a name as a user types it: with `ck.` if the top level exports it."""
    name = signature.get("fullname") or " ".join(signature.get("allnames", []))
    return f"ck.{name}" if name.partition(".")[0] in dir(creditkit) else name


def _iterate_node_text(node: nodes.Node) -> Iterator[str | int]:
    """Yield the text of `node`, with 1 where a <details> element opens and −1 where one closes."""
    if not isinstance(node, nodes.Element):
        yield node.astext()
    elif _is_search_index_entry(node) or _UNINDEXED_CSS_CLASSES.intersection(node["classes"]):
        return
    elif isinstance(node, nodes.math):
        yield node.get("plain_text", "")
    elif isinstance(node, nodes.math_block):
        yield " … "
    elif isinstance(node, nodes.raw):
        html = re.sub(r"(?s)<(figure|style|script|summary)\b.*?</\1>", " ", node.astext())
        for token in re.split("(<[^>]*>)", html):
            if details_tag := re.match("<(/?)details", token):
                yield -1 if details_tag[1] else 1
            else:
                yield " " if token.startswith("<") else unescape(token)
    else:
        for child in node.children:
            yield from _iterate_node_text(child)
        yield "" if isinstance(node, nodes.Inline) else " "


def _extract_visible_and_collapsed_text(body: list[nodes.Node]) -> list[str]:
    """Return the visible text of `body`, and the text that is folded inside <details>."""
    texts, depth = ["", ""], 0
    for node in body:
        for token in _iterate_node_text(node):
            if isinstance(token, int):
                depth = max(0, depth + token)
            else:
                texts[depth > 0] += token
    return [" ".join(text.split()) for text in texts]


def _extract_title(node: nodes.Node) -> str:
    return _extract_visible_and_collapsed_text([node])[0]
