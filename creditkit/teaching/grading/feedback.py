"""Render a feedback page for each graded notebook whose page is out of date."""

from __future__ import annotations

import html
import math
import re

from nbformat import NotebookNode
from nbgrader.api import SubmittedNotebook
from nbgrader.converters import GenerateFeedback
from nbgrader.preprocessors import GetGrades

from ... import __version__
from ...course import course_directory
from .assignment import Assignment
from .course import hash_values, sync_directory
from .results import GradingResult, read_grading_input_hashes
from .submission import list_files
from .template import get_grade_id

_FEEDBACK_STYLE_HTML = """<style>
.rendered_html th, .rendered_html td, .output_html th, .output_html td { padding: 0.3em 0.8em; }
.anchor-link, div.prompt { display: none; }
</style>"""


class FeedbackWriter:
    """Writes the feedback on `assignment` with the settings of nbgrader's `converter`."""

    def __init__(self, assignment: Assignment, converter: GenerateFeedback) -> None:
        self.assignment = assignment
        self.converter = converter
        self.exporter = converter.exporter_class(config=converter.config)
        for preprocessor in converter.preprocessors:
            if preprocessor is not GetGrades:
                self.exporter.register_preprocessor(preprocessor)

    def update_feedback(self, result: GradingResult) -> dict[str, bytes]:
        """Bring a student's feedback directory up to date, and return its pages by file name.

        A student without a current grading has no page.
        """
        source = self.assignment.get_directory("autograded", result.student_id)
        target = self.assignment.get_directory("feedback", result.student_id)
        pages = {}
        is_changed = self.converter.force
        for record in result.submission.notebooks if result.submission else []:
            if not (notebook_path := source / f"{record.name}.ipynb").is_file():
                continue
            scores = {cell: s for (nb, cell), s in result.cell_scores.items() if nb == record.name}
            comments = {comment.name: comment.comment for comment in record.comments}
            digest = hash_values(
                __version__, notebook_path, scores, comments, record.late_submission_penalty
            )
            footer = f"<!-- {digest} -->\n".encode()
            page_path = target / f"{record.name}{self.exporter.file_extension}"
            page = page_path.read_bytes() if page_path.is_file() else b""
            if self.converter.force or not page.endswith(footer):
                self.converter.run_pre_convert_hook()
                notebook = course_directory.read_notebook(notebook_path)
                page = self._render_page(notebook, record, scores, comments) + footer
                is_changed = True
            pages[page_path.name] = page
        if not pages:
            sync_directory(target, {})
        elif is_changed:
            # A directory that an earlier release graded may contain private data.
            is_trusted = bool(read_grading_input_hashes(self.assignment, result.student_id))
            files = {
                file: path.read_bytes()
                for file, path in list_files(source).items()
                if (is_trusted and path.suffix != ".ipynb") or file == "timestamp.txt"
            }
            sync_directory(target, files | pages)
            self.converter.set_permissions(self.assignment.name, result.student_id)
            self.converter.run_post_convert_hook()
        return pages

    def _render_page(
        self,
        notebook: NotebookNode,
        record: SubmittedNotebook,
        scores: dict[str, float | None],
        comments: dict[str, str | None],
    ) -> bytes:
        """Render `notebook` with nbgrader's template, without hidden tests, naming each problem."""
        template = {t.metadata.get("grade_id"): t for t in self.assignment.templates[record.name]}
        # NaN carries a pending score through the template's arithmetic.
        shown_scores = {cell: math.nan if s is None else s for cell, s in scores.items()}
        for cell in notebook.cells:
            if original := template.get(grade_id := get_grade_id(cell)):
                cell.metadata.nbgrader.comment = comments.get(grade_id)
                cell.metadata.nbgrader.score = shown_scores.get(grade_id)
                if original.has_hidden_tests_or_rubric:
                    cell.source = original.text
        penalty = record.late_submission_penalty or 0
        summary = {
            "notebook": record.name,
            "score": sum(shown_scores.values()) - penalty,
            "max_score": record.max_score,
            "late_penalty": penalty,
        }
        page, _ = self.exporter.from_notebook_node(notebook, {"nbgrader": summary})
        for grade_id in scores:
            label = template[grade_id].label
            title = html.escape(label if label == grade_id else f"Problem {label}")
            link = re.escape(f'<a href="#{grade_id}">')
            page = re.sub(f"(?<={link})[^<]*", title.replace("\\", r"\\"), page)
            page = page.replace(f"Grade cell: <code>{grade_id}</code>", title)
        page = page.replace("Score: nan /", "Score: pending /")
        return page.replace("</head>", f"{_FEEDBACK_STYLE_HTML}</head>", 1).encode(errors="replace")
