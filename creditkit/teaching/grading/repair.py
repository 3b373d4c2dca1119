"""Restore the graded cells of a template in a student's notebook, each exactly once.

Copying, splitting, merging and retyping leave a cell's metadata on the wrong text, so a cell is
identified by its text first. All of the student's code is kept, in its order.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from nbformat import NotebookNode, from_dict, v4

from ...course import exercises
from ...course.migration import migrate_imports
from .template import (
    CELL_FACTORY_BY_TYPE,
    TemplateCellSequence,
    find_answer_variable_names,
    find_assigned_names,
    find_assignment_target_names,
    find_problem_ids,
    get_grade_id,
    is_placeholder,
    normalize_whitespace,
    parse_code,
)

_QUESTION_PREFIX_LENGTH = 24  # characters that identify a question whose wording has changed
_UNQUOTED_STUDENT_ID_PATTERN = re.compile(r"^(STUDENT *= *)(\w[\w@.+-]*)(?= *(?:#|$))", re.M)


@dataclass(eq=False)
class _CellFragment:
    """A student's cell, or a part of one."""

    cell_type: str
    text: str = ""
    template_index: int | None = None  # the template cell that it equals or replaces
    is_edited: bool = False  # whether the student wrote any of it
    has_metadata: bool = False  # whether it receives the nbgrader metadata of that template cell
    attachments: dict[str, Any] = field(default_factory=dict)


def repair_notebook(
    submitted: NotebookNode, template: TemplateCellSequence
) -> tuple[NotebookNode, list[str]]:
    """Return the notebook to grade, and notes for the teacher.

    Its locked cells have their released text, without hidden tests. The cell metadata `edited`
    tells whether the student wrote in a cell.
    """
    fragments = list(_split_notebook_into_fragments(submitted, template))
    _restore_code_cells(fragments, template)
    _comment_out_placeholders(fragments)
    notes = [*_quote_student_id(fragments), *_report_missing_problems(fragments, template)]
    written_answers = _group_free_text_answers(fragments, template)
    for index, cell in enumerate(template):
        if written_answers.get(index):
            _merge_free_text_answer(fragments, written_answers[index], index)
        elif cell.metadata:
            _assign_nbgrader_metadata(fragments, template, index)

    answered = {f.template_index for f in fragments if f.has_metadata and f.is_edited}
    blank_labels = [template[index].label for index in written_answers if index not in answered]
    if blank_labels and any(
        f.is_edited and f.template_index is None and f.cell_type != "code" for f in fragments
    ):
        notes.append(
            f"{'; '.join(blank_labels)}: blank, but there is other text, which may be the answer"
        )
    notebook = v4.new_notebook(cells=[_build_cell(fragment, template) for fragment in fragments])
    notebook.metadata.passed = submitted.metadata.get("passed", [])
    return notebook, notes


def _split_notebook_into_fragments(
    notebook: NotebookNode, template: TemplateCellSequence
) -> Iterator[_CellFragment]:
    """Split the cells of `notebook` into fragments, and match each with a template cell."""
    index_by_id = {cell.metadata.get("grade_id"): index for index, cell in enumerate(template)}
    full_text = "\n".join(normalize_whitespace(cell.source) for cell in notebook.cells)
    missing_questions = [
        index
        for index, cell in enumerate(template)
        if cell.cell_type == "markdown" and not cell.metadata and cell.text not in full_text
    ]
    previous_index = -1
    for cell in notebook.cells:
        declared_index = index_by_id.get(get_grade_id(cell))
        for text in _split_merged_cell(cell, template):
            fragment = _CellFragment(cell.cell_type, text, attachments=cell.get("attachments", {}))
            normalized = normalize_whitespace(text)
            if matches := [index for index, t in enumerate(template) if t.text == normalized]:
                following = next((i for i in matches if i > previous_index), matches[-1])
                fragment.template_index = declared_index if declared_index in matches else following
                if fragment.cell_type != "raw":
                    fragment.cell_type = template[fragment.template_index].cell_type
            else:
                _match_edited_text_to_template(
                    fragment, declared_index, template, missing_questions
                )
            if fragment.template_index is not None:
                previous_index = fragment.template_index
            yield fragment


def _split_merged_cell(cell: NotebookNode, template: TemplateCellSequence) -> list[str]:
    """Split the text of `cell` around each check, test or question that was merged into it."""
    fixed = [t for t in template if t.is_locked or (t.cell_type == "markdown" and not t.metadata)]
    fixed = [t for t in fixed if t.problem_ids or len(t.text) > 12]
    if not fixed or normalize_whitespace(cell.source) in {t.text for t in template}:
        return [cell.source] if cell.source.strip() else []
    patterns = []
    for fixed_cell in sorted(fixed, key=lambda t: len(t.text), reverse=True):
        # An answer may follow a question on the question's last line.
        ending = r"[ \t]*$" if fixed_cell.cell_type == "code" else r"(?!\S)"
        patterns.append(r"[ \t]*\n".join(map(re.escape, fixed_cell.text.split("\n"))) + ending)
    parts = re.split(f"(?m)^({'|'.join(patterns)})", cell.source)
    parts = [part.strip("\n") for part in parts if part.strip()]
    is_code = len(parts) > 1 and cell.cell_type == "code" and parse_code(cell.source)
    # The check may lie inside a string, or under a magic that takes the whole cell.
    if is_code and (cell.source.startswith("%%") or not all(map(parse_code, parts))):
        return [cell.source]
    return parts


def _match_edited_text_to_template(
    fragment: _CellFragment,
    declared_index: int | None,
    template: TemplateCellSequence,
    missing_questions: list[int],
) -> None:
    """Match text that is not in `template`: an answer, a reworded question or a retyped check."""
    fragment.is_edited = True
    checked = set(find_problem_ids(fragment.text) if fragment.cell_type == "code" else ())
    questions = missing_questions if fragment.cell_type == "markdown" else []
    prefix = _get_question_prefix(fragment.text)
    if declared_index is not None and template[declared_index].is_answer:
        fragment.template_index = declared_index
    elif reworded := [i for i in questions if _get_question_prefix(template[i].text) == prefix]:
        fragment.template_index = reworded[0]
        fragment.is_edited = False
    elif checks := [i for i, cell in enumerate(template) if checked & set(cell.problem_ids)]:
        fragment.template_index = checks[-1]
    elif declared_index is not None and not template[declared_index].problem_ids:
        fragment.template_index = declared_index


def _get_question_prefix(text: str) -> str:
    """Return the problem heading that `text` starts with, or else its first characters."""
    heading = re.match(r"## \S+\.\d+ ", text)
    return heading[0] if heading else text[:_QUESTION_PREFIX_LENGTH]


def _restore_code_cells(fragments: list[_CellFragment], template: TemplateCellSequence) -> None:
    """Convert an answer back to code if it was turned into text and no code replaces it."""
    code = [f for f in fragments if f.is_edited and f.cell_type == "code"]
    answer_names = find_answer_variable_names(template)
    assigned_names = answer_names & find_assigned_names(*(f.text for f in code))
    unanswered = {index for index, cell in enumerate(template) if cell.cell_type == "code"}
    unanswered -= {fragment.template_index for fragment in code}
    for fragment in fragments:
        if fragment.is_edited and (names := find_assigned_names(fragment.text)):
            was_code = fragment.template_index in unanswered and not names & assigned_names
            if was_code or names & (answer_names - assigned_names):
                fragment.cell_type = "code"


def _comment_out_placeholders(fragments: list[_CellFragment]) -> None:
    """Comment out an `answer = ...` that remains below the answer, which it would overwrite."""
    assigned_names: set[str] = set()  # since the last question
    for fragment in fragments:
        if fragment.cell_type != "code":
            if not fragment.is_edited:
                assigned_names.clear()
            continue
        lines = fragment.text.split("\n")
        tree = parse_code(fragment.text, allow_magics=False)
        for statement in tree.body if tree else []:
            span = slice(statement.lineno - 1, statement.end_lineno)
            if not is_placeholder(statement):
                assigned_names |= find_assignment_target_names(statement)
            elif (
                find_assignment_target_names(statement) <= assigned_names
                and ";" not in lines[span.start]
            ):
                lines[span] = [f"# {line}" for line in lines[span]]
                fragment.text = "\n".join(lines)
                fragment.is_edited = True


def _quote_student_id(fragments: list[_CellFragment]) -> Iterator[str]:
    """Rewrite `STUDENT = gil07` as a string, and yield a note."""
    code = [fragment for fragment in fragments if fragment.cell_type == "code"]
    defined_names = find_assigned_names(*(fragment.text for fragment in code)) | {"None"}
    for fragment in code:
        match = _UNQUOTED_STUDENT_ID_PATTERN.search(fragment.text)
        if match and match[2] not in defined_names and not re.fullmatch(r"[1-9]\d*", match[2]):
            fragment.text = _UNQUOTED_STUDENT_ID_PATTERN.sub(r'\1"\2"', fragment.text, count=1)
            yield f'STUDENT = {match[2]} has no quotes; it was read as "{match[2]}"'


def _report_missing_problems(
    fragments: list[_CellFragment], template: TemplateCellSequence
) -> Iterator[str]:
    """Yield a note on the problems that have neither a check nor an answer in the notebook."""
    code = [fragment.text for fragment in fragments if fragment.cell_type == "code"]
    checked = {problem_id for text in code for problem_id in find_problem_ids(text)}
    names = find_assigned_names(*code, include_placeholders=True)
    unchecked = [t for t in template if t.problem_ids and checked.isdisjoint(t.problem_ids)]
    if labels := [
        cell.label for cell in unchecked if not find_answer_variable_names([cell]) & names
    ]:
        yield f"it has nothing of {', '.join(labels)}; is it an older version?"


def _group_free_text_answers(
    fragments: list[_CellFragment], template: TemplateCellSequence
) -> dict[int, list[_CellFragment]]:
    """Group, by template index, each written answer's cell and the student's text next to it."""
    groups: dict[int, list[_CellFragment]] = {
        index: [] for index, t in enumerate(template) if t.is_answer and t.cell_type != "code"
    }
    last_text_index = -1
    for fragment in fragments:
        index = fragment.template_index
        adjacent = next((i for i in (last_text_index, last_text_index + 1) if i in groups), None)
        if index in groups:
            # A copy of one answer's cell may have been used for another answer.
            is_copy = sum(f.is_edited and f.template_index == index for f in fragments) > 1
            if fragment.is_edited and is_copy and adjacent is not None:
                fragment.template_index = index = adjacent
            groups[index].append(fragment)
        elif index is None and fragment.cell_type != "code" and adjacent is not None:
            groups[adjacent].append(fragment)
        if index is not None and template[index].cell_type != "code":
            last_text_index = index
    return groups


def _merge_free_text_answer(
    fragments: list[_CellFragment], parts: list[_CellFragment], index: int
) -> None:
    """Replace `parts` by one Markdown fragment. A part that is code also stays, to be run."""
    edited = [part for part in parts if part.is_edited]
    texts = (part.text.replace(exercises.TEXT_STUB, "").strip() for part in edited)
    merged = _CellFragment(
        "markdown", "\n\n".join(dict.fromkeys(texts)), index, bool(edited), has_metadata=True
    )
    for part in edited:
        merged.attachments |= part.attachments
    fragments.insert(fragments.index((edited or parts)[0]), merged)
    for part in parts:
        if not (part.is_edited and part.cell_type == "code" and find_assigned_names(part.text)):
            fragments.remove(part)


def _assign_nbgrader_metadata(
    fragments: list[_CellFragment], template: TemplateCellSequence, index: int
) -> None:
    """Choose the fragment that represents `template[index]`, or insert one if it is graded."""
    cell = template[index]
    span = _find_expected_fragment_range(fragments, template, index)
    same_type = [i for i, fragment in enumerate(fragments) if fragment.cell_type == cell.cell_type]
    candidates = [i for i in same_type if fragments[i].template_index == index]
    restored = _CellFragment(cell.cell_type, template_index=index, has_metadata=True)
    if cell.is_answer:
        edited = [i for i in candidates if fragments[i].is_edited]
        edited = edited or [
            i for i in span if i in same_type and fragments[i].template_index is None
        ]
        candidates = edited or candidates
    else:
        # A test follows the answer that it tests, if possible before the next question.
        later = [i for i in candidates if i >= span.start or not cell.is_graded]
        adjacent = [i for i in later if not _contains_question(fragments[span.start : i])]
        candidates = adjacent or later[:1]
    if not candidates:
        if cell.is_graded:
            fragments.insert(span.stop, restored)
    elif cell.is_locked and fragments[candidates[-1]].is_edited:
        fragments.insert(candidates[-1] + 1, restored)
    else:
        fragments[candidates[-1]].template_index = index
        fragments[candidates[-1]].has_metadata = True


def _find_expected_fragment_range(
    fragments: list[_CellFragment], template: TemplateCellSequence, index: int
) -> range:
    """Find the student's fragments that follow the nearest predecessor of `template[index]`."""
    for previous in reversed(range(index)):
        positions = [i for i, f in enumerate(fragments) if f.template_index == previous]
        if template[previous].is_answer:
            preferred = [i for i in positions if fragments[i].is_edited]
        else:
            preferred = [i for i in positions if fragments[i].has_metadata]
        if positions:
            start = stop = (preferred or positions)[0] + 1
            while stop < len(fragments) and fragments[stop].template_index in (None, previous):
                stop += 1
            return range(start, stop)
    # Without a predecessor, a test goes last.
    return range(len(fragments) if template[index].is_locked else 0)


def _contains_question(fragments: list[_CellFragment]) -> bool:
    """Return whether any of `fragments` is the template's Markdown."""
    return any(f.cell_type == "markdown" and not f.is_edited for f in fragments)


def _build_cell(fragment: _CellFragment, template: TemplateCellSequence) -> NotebookNode:
    """Convert `fragment` to a cell, with the import paths of release 0.1.0 rewritten."""
    cell = CELL_FACTORY_BY_TYPE[fragment.cell_type](fragment.text)
    cell.metadata.edited = fragment.is_edited
    if fragment.has_metadata and fragment.template_index is not None:
        original = template[fragment.template_index]
        cell.metadata.nbgrader = from_dict(original.metadata)
        if not fragment.is_edited:
            cell.source = original.text if original.is_locked else original.source
    attachments = {name: data for name, data in fragment.attachments.items() if name in cell.source}
    if cell.cell_type == "code":
        cell.source = migrate_imports(cell.source)
    elif attachments:
        cell.attachments = from_dict(attachments)
    return cell
