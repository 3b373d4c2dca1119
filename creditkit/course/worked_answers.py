"""Extract a problem's worked answer from its solution notebook, as Markdown."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import exercises
from .exercises import CHECK, CODE, WORKED, WRITTEN
from .keys import strip_part_letter

if TYPE_CHECKING:
    from nbformat import NotebookNode

# One letter for each cell role, so that a regular expression can find runs of cells.
_LETTER_CODE_BY_CELL_ROLE: dict[str | None, str] = {CODE: "a", CHECK: "c", WORKED: "w"}


def extract_worked_answer(solution: NotebookNode, problem_id: str) -> str:
    """Extract the code, outputs and explanation of a whole problem or of one part."""
    cells = get_problem_cells(solution, strip_part_letter(problem_id))
    roles = [
        None if exercises.has_custom_metadata(cell) else exercises.get_cell_role(cell)
        for cell in cells
    ]
    checked_ids = [exercises.find_checked_problems(cell) for cell in cells]
    check_index = next((i for i, ids in enumerate(checked_ids) if problem_id in ids), None)
    if problem_id == strip_part_letter(problem_id) or check_index is None:
        pairs = zip(cells, roles, strict=True)
        return _render_cells([cell for cell, role in pairs if role in (CODE, WORKED, WRITTEN)])

    # A part's code is the run of answer cells before its check. Its explanation is the next run of
    # worked cells.
    letters = "".join(_LETTER_CODE_BY_CELL_ROLE.get(role, ".") for role in roles)
    code_run = re.search(r"a[a.]*(?=[c.w]*$)", letters[:check_index])
    code_cells = [cells[i] for i in range(*code_run.span()) if roles[i] == CODE] if code_run else []
    worked_run = re.compile("w+").search(letters, check_index)
    worked_cells = cells[worked_run.start() : worked_run.end()] if worked_run else []

    # Cells that also answer a later part are collapsed.
    next_code_index = f"{letters}a".index("a", check_index)
    shared_ids = [id_ for ids in checked_ids[check_index:next_code_index] for id_ in ids]
    if code_cells and shared_ids[-1] != problem_id:
        source = "\n".join(exercises.strip_solution_markers(cell.source) for cell in code_cells)
        code = _extract_required_statements(source, cells[check_index].source, problem_id)
        return f"```python\n{code}\n```\n\n{_render_collapsed_cells([*code_cells, *worked_cells])}"
    if worked_run and next_code_index < worked_run.start():
        return f"{_render_cells(code_cells)}\n\n{_render_collapsed_cells(worked_cells)}"
    return _render_cells([*code_cells, *worked_cells])


def get_problem_cells(solution: NotebookNode, problem_id: str) -> list[NotebookNode]:
    """Return the cells from the heading of `problem_id` to the next problem's heading."""
    cells = []
    current_id = None
    for cell in solution.cells:
        current_id = exercises.find_problem_heading(cell) or current_id
        if current_id == problem_id:
            cells.append(cell)
    return cells


def _extract_required_statements(source: str, check_source: str, problem_id: str) -> str:
    """Keep the statements of `source` on which the check of `problem_id` depends."""
    try:
        statements = ast.parse(source).body
        checks = ast.parse(check_source).body
    except SyntaxError:  # IPython's own syntax
        return "# The code is in the section below."
    required_names = set()
    for check in checks:
        if repr(problem_id) in ast.unparse(check):
            required_names |= _collect_ast_identifiers(check)
    lines = source.splitlines()
    kept = []
    for statement in reversed(statements):
        match statement:
            case ast.Assign(value=ast.List([ast.Constant(value=first), *_])) if first is Ellipsis:
                continue
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                pairs = zip(targets, values, strict=False)
                required = [
                    pair for pair in pairs if _collect_ast_identifiers(pair[0]) & required_names
                ]
                if len(required) == 1:  # keep only that side of a parallel assignment
                    required_names |= _collect_ast_identifiers(required[0][1])
                    sides = (str(ast.get_source_segment(source, node)) for node in required[0])
                    kept.append(" = ".join(sides))
                    continue
        if _collect_modified_names(statement) & required_names:
            required_names |= _collect_ast_identifiers(statement)
            decorators = getattr(statement, "decorator_list", [])
            first_line = min(node.lineno for node in [statement, *decorators])
            kept.append("\n".join(lines[first_line - 1 : statement.end_lineno]))
    return "\n".join(reversed(kept))


def _collect_ast_identifiers(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _collect_modified_names(statement: ast.AST) -> set[str]:
    """Collect the names that `statement` defines, assigns to, or calls a method of."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names: set[str] = set()
    for node in ast.walk(statement):
        match node:
            case ast.Name(ctx=ast.Store()):
                names.add(node.id)
            case ast.alias():
                names.add((node.asname or node.name).partition(".")[0])
            case ast.Subscript(target, ctx=ast.Store()) | ast.Expr(ast.Call(ast.Attribute(target))):
                names |= _collect_ast_identifiers(target)
    return names


def _render_collapsed_cells(cells: Sequence[NotebookNode]) -> str:
    summary = "The rest, which also answers the next part"
    return f"<details><summary>{summary}</summary>\n\n{_render_cells(cells)}\n\n</details>"


def _render_cells(cells: Sequence[NotebookNode]) -> str:
    """Render `cells` and their outputs as Markdown."""
    blocks = []
    for cell in cells:
        if cell.cell_type != "code":
            blocks.append(cell.source)
            continue
        blocks.append(f"```python\n{exercises.strip_solution_markers(cell.source)}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if image := data.get("image/png"):
                width = output.metadata.get("image/png", {}).get("width")
                size = f' width="{width}"' if width else ""
                url = f"data:image/png;base64,{''.join(image.split())}"
                blocks.append(f'<img alt="The figure that this code draws"{size} src="{url}">')
            elif text := output.get("text") or data.get("text/plain"):
                blocks.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(blocks)
