"""The sources that Sphinx reads: the front page, the install page, the notebooks and the manual."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from nbformat import NotebookNode

from ...course import course_directory
from .. import wheel
from . import reference
from .contents import PublishedCourse
from .notebook_page import NotebookPage, join_markdown_cells
from .templating import render_template

SITE_TITLE = "Loss given default and bank capital"
# As on GitHub, "$5 and $6" in the manual is money and not a formula.
_DOCS_YAML_FRONT_MATTER = (
    b"---\nmyst:\n  dmath_allow_space: false\n  dmath_allow_digits: false\n---\n"
)
_SKIPPED_PARAGRAPH_PREFIXES = ("#", "<", "```", "**Time")


class _NotebookSummary(NamedTuple):
    """What the front page shows of a notebook. `paragraphs` are those of its first cell."""

    title: str
    question: str
    paragraphs: list[str]
    durations: list[str]


class SphinxSourceFiles:
    """Sphinx's input `pages`, and the `assets` that join the site unchanged, by relative path.

    `showcase` is the front page's HTML. It has a form, which is not allowed in Markdown.
    """

    def __init__(self, course: PublishedCourse) -> None:
        wheel_name, wheel_content = wheel.build_wheel(course.package_files)
        self.course = course
        self.assets = {".nojekyll": b"", f"_downloads/{wheel_name}": wheel_content}
        self.pages = {name: _DOCS_YAML_FRONT_MATTER + text for name, text in course.manual.items()}
        figures = {name: self._add_notebook(name) for name in course.notebooks}
        self.showcase = render_template("showcase.html", course=course, figures=figures)
        self.glossaries = [
            name
            for name in course.lectures
            if re.search("(?m)^#+ Glossary *$", join_markdown_cells(course.notebooks[name].cells))
        ]
        texts = reference.render_reference_pages()
        texts["index.md"] = render_template(
            "index.md",
            course=course,
            title=SITE_TITLE,
            summaries={
                name: _summarize_notebook(name, course.notebooks[name]) for name in course.notebooks
            },
            glossaries=self.glossaries,
            reference_pages=list(texts),
        )
        texts["install.md"] = render_template("install.md", course=course, wheel=wheel_name)
        self.pages |= {name: text.encode() for name, text in texts.items()}

    def _add_notebook(self, name: str) -> list[str]:
        """Add a notebook's page and download. Return the HTML of its explorers."""
        page = NotebookPage(self.course, name)
        content = course_directory.serialize_notebook(self.course.notebooks[name])
        self.pages[name] = course_directory.serialize_notebook(page.notebook)
        self.assets |= page.assets
        self.assets[f"_downloads/{name}"] = content
        # A page that is opened from disk cannot download a file, but it can run a script.
        self.assets[f"_downloads/{name}.js"] = f"save({json.dumps(content.decode())});\n".encode()
        return page.figures


def _summarize_notebook(name: str, notebook: NotebookNode) -> _NotebookSummary:
    """Extract the title, the opening question and the duration from a notebook's first cells."""
    first, second, *rest = [*_split_paragraphs(notebook.cells[:2]), ""]
    heading = re.match("# +(.+)", first)
    title = heading[1] if heading else PurePosixPath(name).stem
    duration_pattern = r"\*\*Time:\*\* (?:about )?(\w+ (?:minutes|hours?)[\w ]*)"
    return _NotebookSummary(
        # The title becomes the text of a link, so brackets outside formulas and code are escaped.
        re.sub(r"(\$.*?\$|`.*?`)|[][<]", lambda match: match[1] or f"\\{match[0]}", title),
        "" if second.startswith(_SKIPPED_PARAGRAPH_PREFIXES) else second,
        [
            p
            for p in _split_paragraphs(notebook.cells[:1])
            if not p.startswith(_SKIPPED_PARAGRAPH_PREFIXES)
        ],
        re.findall(duration_pattern, "\n".join([second, *rest]))[:1],
    )


def _split_paragraphs(cells: Sequence[NotebookNode]) -> list[str]:
    """Return the paragraphs without their links, which are relative to another page."""
    text = re.sub(r"!?\[([^]]*)\]\([^)]*\)", r"\1", join_markdown_cells(cells))
    return re.split(r"\n\s*\n|(?<=.)\n(?=#)", text)
