"""Judge the answers that a kernel reported, and write the verdicts into the notebook.

A problem may be checked several times, in the template's cell and in the student's own cells.
Under a key that the student has, any right answer counts, as their own `check` told them. Under a
private key only one answer counts, so that a list of guesses gains nothing.

A notebook that needs private inputs (a private key's cases, hidden tests or hidden data) runs
twice. The run that has those inputs decides the scores. Only the other run's outputs are shown.
"""

from __future__ import annotations

import ast
import contextlib
import copy
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nbformat import NotebookNode
from nbformat.v4 import new_output
from nbgrader.utils import determine_grade, is_grade, is_solution

from ...course import exercises, keys, rendering, student_inputs
from ...course.answer_comparison import Verdict, compare_parsed_answers
from ...course.answer_parsing import ParsedAnswer
from ...course.drawn import normalize_student_id
from ...course.problems import Definite, Problem, Value
from .execution import CellResult, create_error_output
from .template import find_problem_ids, parse_code

_MISSING_ANSWER_SENTINEL = ParsedAnswer(error="The check could not evaluate the answer.")


@dataclass(frozen=True)
class _AnswerAttempt:
    """One reported answer to one problem."""

    payload: Any = None
    drawn_id: str | None = None  # the ID from which the notebook drew the problem's numbers
    priority: int = 0  # 2 under the problem's own heading, 1 elsewhere, 0 after the last cell


def is_test_cell(cell: NotebookNode) -> bool:
    """Return whether `cell` is graded by running it."""
    return cell.cell_type == "code" and is_grade(cell) and not is_solution(cell)


def build_executable_cell_sources(cells: Sequence[NotebookNode]) -> list[str]:
    """Return the code to run for each of `cells`, and for one more cell at the end.

    In a test cell each `check` becomes a report, so it does not matter what `check` means in the
    notebook. The last cell repeats the reports, since an answer may lie below its check.
    """
    sources = []
    repeated_reports = []
    for cell in cells:
        source = cell.source if cell.cell_type == "code" else ""
        if is_test_cell(cell) and (tree := copy.deepcopy(parse_code(source))):
            for node in ast.walk(tree):
                match node:
                    case ast.Call(func=ast.Name(id="check")) if len(node.args + node.keywords) == 2:
                        named = sorted(node.keywords, key=lambda keyword: keyword.arg != "problem")
                        problem, answer = [*node.args, *(keyword.value for keyword in named)]
                        node.func = ast.Name("_report_answer")
                        node.args = [problem, ast.Lambda(ast.arguments(), answer)]
                        node.keywords = []
                        source = ast.unparse(tree)
                        if isinstance(problem, ast.Constant):
                            repeated_reports.append(ast.unparse(node))
        sources.append(source)
    return [*sources, "\n".join(repeated_reports)]


class AnswerGrader:
    """Judges one student's answers with `problems`, whose keys lie in `key_directory`.

    The student's numbers may be drawn from `student_id` or from any of `aliases`.
    """

    def __init__(
        self,
        problems: Mapping[str, Problem],
        key_directory: Path,
        student_id: str,
        aliases: Collection[str] = (),
    ) -> None:
        self.key_directory = key_directory
        self.student_id = student_id
        self.own_ids = {*map(normalize_student_id, [student_id, *aliases])}
        self.problems = {name: p for name, p in problems.items() if isinstance(p, Definite)}
        with contextlib.chdir(key_directory):  # a key may read a file
            self.specs = {
                name: self._generate_student_problem_variant(name, student_id).answer_spec
                for name in self.problems
            }
            found = {name: keys.find_instructor_key(name, key_directory) for name in self.problems}
        self.private_ids = {name for name, key in found.items() if key and not key.is_practice}
        self.public_specs = {
            name: spec
            for name, spec in self.specs.items()
            if name not in self.private_ids or spec.cases is None
        }

    def grade_notebook(
        self,
        notebook: NotebookNode,
        public_run: Sequence[CellResult],
        private_run: Sequence[CellResult],
    ) -> list[str]:
        """Give `notebook` its outputs, from which nbgrader reads scores, and return notes.

        The two runs are the same object if the notebook needs no private input.
        """
        with contextlib.chdir(self.key_directory):
            verdicts, notes = self._grade_notebook_run(notebook, private_run)
            public_verdicts = verdicts
            if public_run is not private_run:
                public_verdicts, _ = self._grade_notebook_run(notebook, public_run)
        for cell, public, private in zip(notebook.cells, public_run, private_run, strict=False):
            if cell.cell_type == "code":
                cell.outputs = public.outputs
            if not is_test_cell(cell):
                continue
            if private is not public:
                _apply_hidden_test_score(cell, private)
            cell_verdicts = {}
            for name in self._list_test_cell_problem_ids(cell, private):
                shown = public_verdicts.get(name)
                is_same = shown and shown.status == verdicts[name].status
                cell_verdicts[name] = shown if shown and is_same else Verdict(verdicts[name].status)
            if cell_verdicts:
                self._write_verdict_outputs(cell, cell_verdicts)
            elif re.search(r"(?m)^[^#\n]*\bcheck\(", cell.source):
                cell.outputs.append(create_error_output("The check received no answer."))
        return [f"{', '.join(names)}: {note}" for note, names in notes.items()]

    def _generate_student_problem_variant(self, name: str, student_id: str) -> Definite:
        """Return the problem `name` with the numbers of `student_id`."""
        problem = self.problems[name]
        return problem.draw_variant(name, student_id) if isinstance(problem, Value) else problem

    def _parse_answer_reports(self, result: CellResult) -> Iterator[tuple[str, str | None, Any]]:
        """Yield the problem, drawn ID and payload of each well-formed report in `result`."""
        for report in result.reports:
            match report:
                case [str(name), str() | None as drawn_id, payload] if name in self.problems:
                    yield name, drawn_id, payload

    def _list_test_cell_problem_ids(self, cell: NotebookNode, result: CellResult) -> list[str]:
        """List the problems of a test cell, including those whose IDs it computes."""
        reported = [name for name, *_ in self._parse_answer_reports(result)]
        return find_problem_ids(cell.source) or list(dict.fromkeys(reported))

    def _grade_notebook_run(
        self, notebook: NotebookNode, run: Sequence[CellResult]
    ) -> tuple[dict[str, Verdict], dict[str, list[str]]]:
        """Return the verdict on each graded problem, and the problems that each note concerns."""
        attempts = defaultdict(list)
        for name, drawn_id, payload in self._parse_answer_reports(run[-1]):
            attempts[name].append(_AnswerAttempt(payload, drawn_id))
        heading = None
        tests: dict[str, str] = {}
        crashes = []
        for cell, result in zip(notebook.cells, run, strict=False):
            heading = exercises.find_problem_heading(cell) or heading
            for name, drawn_id, payload in self._parse_answer_reports(result):
                priority = 2 if keys.strip_part_letter(name) == heading else 1
                attempts[name].append(_AnswerAttempt(payload, drawn_id, priority))
            if is_test_cell(cell):
                tests |= dict.fromkeys(self._list_test_cell_problem_ids(cell, result), cell.source)
            elif cell.metadata.get("edited") and result.errors:
                crashes.append((cell.source, result.errors[0].ename))

        verdicts: dict[str, Verdict] = {}
        notes = defaultdict(list)
        for name, test_source in tests.items():
            verdict, note = self._grade_problem(name, attempts[name], verdicts)
            if verdict.status == "not attempted":
                verdict = _build_cell_error_verdict(name, test_source, crashes) or verdict
            if verdict.status != "right" and name in notebook.metadata.passed and not note:
                note = "right when the notebook was saved, but not when it is run from the top"
            if note:
                notes[note].append(name)
            verdicts[name] = verdict
        return verdicts, notes

    def _grade_problem(
        self, name: str, attempts: list[_AnswerAttempt], earlier: Mapping[str, Verdict]
    ) -> tuple[Verdict, str]:
        """Return the verdict on the attempt that counts, and a note for the teacher."""
        prerequisites = keys.find_prerequisites(name, self.key_directory) & earlier.keys()
        statuses = {prerequisite: earlier[prerequisite].status for prerequisite in prerequisites}
        attempts = sorted(attempts, key=lambda attempt: attempt.priority) or [_AnswerAttempt()]
        outcomes = [self._grade_attempt(name, attempt, statuses) for attempt in attempts]
        attempted = [outcome for outcome in outcomes if outcome[0].status != "not attempted"]
        right = [outcome for outcome in outcomes if outcome[0].status == "right"]
        if right and name not in self.private_ids:
            return right[-1]
        verdict, note = (attempted or outcomes)[-1]
        if right and verdict.status != "right":
            note = "the last answer that was checked is wrong, but another in the notebook is right"
        return verdict, note

    def _grade_attempt(
        self, name: str, attempt: _AnswerAttempt, statuses: Mapping[str, Any]
    ) -> tuple[Verdict, str]:
        """Return the verdict on `attempt`, and a note if it used another student's numbers."""
        problem = self._generate_student_problem_variant(name, attempt.drawn_id or self.student_id)
        answers = _decode_answers(problem, attempt.payload)
        verdict = compare_parsed_answers(problem, answers, statuses)
        if attempt.drawn_id and attempt.drawn_id not in self.own_ids and not answers[0].is_blank:
            note = f"drawn from the ID {attempt.drawn_id:.40}"
            message = student_inputs.describe_id_mismatch(
                attempt.drawn_id, self.student_id, answers
            )
            if verdict.status == "right":
                # It earns nothing, even if the two draws happen to agree.
                return Verdict("wrong", message), f"{note}, and right for its numbers"
            problem = self._generate_student_problem_variant(name, self.student_id)
            return Verdict(compare_parsed_answers(problem, answers, {}).status, message), note
        # A private key's message could reveal its answer.
        return Verdict(verdict.status) if name in self.private_ids else verdict, ""

    def _write_verdict_outputs(self, cell: NotebookNode, verdicts: Mapping[str, Verdict]) -> None:
        """Write `verdicts` as outputs. nbgrader scores an error as 0, and a result as its value."""
        weights = {name: self.problems[name].points for name in verdicts}
        if not any(weights.values()):
            weights = dict.fromkeys(weights, 1)
        earned = sum(weights[name] for name in verdicts if verdicts[name].status == "right")
        fraction = earned / sum(weights.values())
        errors = [output for output in cell.outputs if output.output_type == "error"]
        results = [output for output in cell.outputs if output.output_type == "execute_result"]
        cell.outputs = []
        for name, verdict in verdicts.items():
            reply = rendering.render_verdict(name, verdict)
            if fraction or verdict.status == "right":
                data = {"text/plain": reply.text, "text/html": reply.html}
                cell.outputs.append(new_output("display_data", data))
            else:
                cell.outputs.append(create_error_output(reply.text))
        if 0 < fraction < 1:
            results = [_create_score_output(cell, fraction * cell.metadata.nbgrader.points)]
        cell.outputs += errors + results


def _create_score_output(cell: NotebookNode, score: float) -> NotebookNode:
    """Create the output that gives `cell` partial credit."""
    markup = f"{score:g} of {cell.metadata.nbgrader.points:g}"
    return new_output("execute_result", {"text/plain": repr(score), "text/html": markup})


def _apply_hidden_test_score(cell: NotebookNode, private: CellResult) -> None:
    """Replace the public outputs of a test cell if they disagree with the `private` run."""
    public_score, points = determine_grade(cell)
    score, _ = determine_grade(NotebookNode(cell, outputs=private.outputs))
    if score == public_score:
        return
    cell.outputs = []
    if score == 0:
        cell.outputs.append(create_error_output("A hidden test failed."))
    elif score < points:
        cell.outputs.append(_create_score_output(cell, score))


def _build_cell_error_verdict(
    name: str, test_source: str, crashes: list[tuple[str, str]]
) -> Verdict | None:
    """Return a verdict if an edited cell that mentions the answer to `name` raised an error."""
    arguments = re.findall(rf"""{re.escape(name)}["'],(.*)""", test_source)
    variables = set(re.findall(r"[A-Za-z_]\w*", " ".join(arguments)))
    for source, error_name in crashes:
        if variables & set(re.findall(r"\w+", source)):
            return Verdict(
                "wrong", f"Your cell stopped with `{error_name:.40}` before it gave an answer."
            )
    return None


def _decode_answers(problem: Definite, payload: Any) -> list[ParsedAnswer]:
    """Validate what a kernel sent. Anything but a well-formed report counts as no answer."""
    answers = []
    spec = problem.answer_spec
    try:
        # A function's arguments may be matched in two orders. A value has one interpretation.
        for numbers, inputs, error, is_blank in payload[: 1 if spec.cases is None else 2]:
            if error:
                answers.append(ParsedAnswer(error=f"{error!s:.2000}", is_blank=bool(is_blank)))
                continue
            shaped = zip(numbers, spec.shapes, strict=True)
            arrays = [np.asarray(values, dtype=float).reshape(shape) for values, shape in shaped]
            labels = [str(inputs[index]) for index in range(len(arrays))] if inputs else []
            answers.append(ParsedAnswer(arrays, labels))
    except TypeError, ValueError, LookupError, OverflowError:
        return [_MISSING_ANSWER_SENTINEL]
    return answers or [_MISSING_ANSWER_SENTINEL]
