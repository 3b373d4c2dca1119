"""The cells of a notebook as it was released, and static analysis of the code in a cell."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode, v4
from nbgrader.api import Notebook

from ...course import exercises, keys

CELL_FACTORY_BY_TYPE = {
    "code": v4.new_code_cell,
    "markdown": v4.new_markdown_cell,
    "raw": v4.new_raw_cell,
}


@dataclass(frozen=True)
class TemplateCell:
    """One released cell. `source` is the teacher's version of `text`, with any hidden tests."""

    cell_type: str
    text: str
    source: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)  # nbgrader's cell metadata

    @property
    def is_answer(self) -> bool:
        """Whether the student writes in the cell."""
        return bool(self.metadata.get("solution"))

    @property
    def is_locked(self) -> bool:
        """Whether grading restores the teacher's version: a check, test, task or locked cell."""
        return bool(self.metadata) and not self.is_answer

    @property
    def is_graded(self) -> bool:
        """Whether the cell carries points."""
        return bool(self.metadata.get("grade") or self.metadata.get("task"))

    @property
    def has_hidden_tests_or_rubric(self) -> bool:
        """Whether the teacher's version has a hidden test or a mark scheme."""
        return self.is_locked and normalize_whitespace(self.source) != self.text

    @cached_property
    def problem_ids(self) -> list[str]:
        """The problems that the cell checks."""
        return find_problem_ids(self.source) if self.cell_type == "code" and self.is_locked else []

    @property
    def label(self) -> str:
        """The cell's name in notes, tables and feedback, such as "1.2a" or "1.6, in words"."""
        if self.problem_ids:
            return ", ".join(self.problem_ids)
        grade_id = self.metadata.get("grade_id", "")
        return re.sub(r"^(\w+)-(\d+)-written-\d+$", r"\1.\2, in words", grade_id)


type TemplateCellSequence = Sequence[TemplateCell]


def build_notebook_template(
    notebook: Notebook, released_cells: Iterable[NotebookNode]
) -> TemplateCellSequence:
    """Combine the gradebook's record of `notebook` with the order and text of `released_cells`."""
    points = {cell.name: cell.max_score for cell in [*notebook.grade_cells, *notebook.task_cells]}
    task_ids = {cell.name for cell in notebook.task_cells}
    answer_ids = {cell.name for cell in notebook.solution_cells}
    remaining = {cell.name: cell for cell in notebook.source_cells}

    def pop_gradebook_cell(grade_id: str, text: str | None = None) -> TemplateCell:
        cell = remaining.pop(grade_id)
        metadata = {
            "grade_id": grade_id,
            "schema_version": 3,
            "checksum": cell.checksum,
            "locked": cell.locked,
            "grade": grade_id in points.keys() - task_ids,
            "solution": grade_id in answer_ids,
            "task": grade_id in task_ids,
        }
        if grade_id in points:
            metadata["points"] = points[grade_id]
        if text is None:
            text = exercises.CODE_STUB
        return TemplateCell(cell.cell_type, normalize_whitespace(text), cell.source, metadata)

    template = []
    for cell in released_cells:
        if not (grade_id := get_grade_id(cell)):
            template.append(TemplateCell(cell.cell_type, normalize_whitespace(cell.source)))
        elif grade_id in remaining:
            template.append(pop_gradebook_cell(grade_id, cell.source))
    return template + [pop_gradebook_cell(grade_id) for grade_id in list(remaining)]


def get_grade_id(cell: NotebookNode) -> str:
    """Return nbgrader's ID of `cell`, or "" if it has none."""
    return cell.metadata.get("nbgrader", {}).get("grade_id", "")


def normalize_whitespace(text: str) -> str:
    """Remove the trailing spaces and the outer blank lines that editors add or drop."""
    return "\n".join(line.rstrip() for line in text.splitlines()).strip("\n")


@lru_cache(maxsize=1024)
def parse_code(code: str, *, allow_magics: bool = True) -> ast.Module | None:
    """Parse a cell's code, or return None if it is not Python. Callers share the tree."""
    try:
        return ast.parse(TransformerManager().transform_cell(code) if allow_magics else code)
    except SyntaxError, ValueError, RuntimeError, MemoryError:
        return None


def find_problem_ids(code: str) -> list[str]:
    """Return the problems that `code` checks, at any indentation and in any spelling."""
    cell = NotebookNode(cell_type="code", source=re.sub(r"(?m)^[ \t]+", "", code))
    return [*map(keys.normalize_problem_id, exercises.find_checked_problems(cell))]


def find_answer_variable_names(template: Iterable[TemplateCell]) -> set[str]:
    """Return the variables from which the checks in `template` take their answers."""
    trees = filter(None, (parse_code(cell.source) for cell in template if cell.problem_ids))
    names = {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return names - {"check"}


def find_assigned_names(*sources: str, include_placeholders: bool = False) -> set[str]:
    """Return the names that the code in `sources` assigns or defines."""
    return {
        name
        for tree in filter(None, map(parse_code, sources))
        for statement in tree.body
        if include_placeholders or not is_placeholder(statement)
        for name in find_assignment_target_names(statement)
    }


def find_assignment_target_names(statement: ast.stmt) -> set[str]:
    """Return the names that `statement` assigns or defines."""
    if isinstance(statement, ast.FunctionDef):
        return {statement.name}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def is_placeholder(node: ast.AST) -> bool:
    """Return whether `node` is `x = ...`, `x = [..., ...]`, or a function with only a docstring."""
    match node:
        case ast.Assign(value=value):
            return is_placeholder(value)
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Dict(values=items):
            return bool(items) and all(map(is_placeholder, items))
        case ast.FunctionDef(body=body):
            return all(isinstance(s, ast.Expr) and isinstance(s.value, ast.Constant) for s in body)
    return isinstance(node, ast.Constant) and node.value is ...
