"""The functions that a student calls: `check`, `hint`, `solution` and `progress`."""

from __future__ import annotations

import ast
import dis
import inspect
import json
import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..exceptions import ProblemError
from . import course_directory, keys, progress_log, rendering, student_inputs
from .answer_comparison import Verdict, compare_answer
from .answer_parsing import CARET_MESSAGE
from .problems import Definite, Private, Value

if TYPE_CHECKING:
    from IPython.core.interactiveshell import InteractiveShell

_TEACHER_GRADED_MESSAGE = (
    "{} is marked by your teacher once you hand it in, so it has no verdict or hints here."
)
_UNSAVED_PROGRESS_MESSAGE = (
    "Checks made here last only until the kernel restarts. To keep them, work in the "
    "`exercises` of a course directory that you can write to."
)


def check(problem: str, answer: object) -> None:
    """Display whether an answer solves a problem.

    A wrong answer gets its likely cause, and hints that open one at a time. Under nbgrader, an
    answer that is not right raises an `AssertionError`, which loses the marks.

    Parameters
    ----------
    problem : str
        The ID of the problem or of one part, such as "5.2a".
    answer : float, array_like, dict or callable
        Your answer.

    Examples
    --------
    >>> check("1.1a", ...)
    ○ 1.1a is not attempted yet. Put your answer in place of the `...` above.
    """
    parts = keys.get_problem_parts(problem)
    problem_id = keys.normalize_problem_id(problem)
    if problem_id not in parts:
        raise ProblemError(f"problem {problem_id} has parts; check one of {', '.join(parts)}")
    key = parts[problem_id]
    nbgrader_mode = os.environ.get("NBGRADER_EXECUTION")
    if isinstance(key, Private):
        if nbgrader_mode == "autograde":
            raise AssertionError(
                f"{problem_id} needs the nbgrader_config.py of `creditkit grading`"
            )
        rendering.render_message(_TEACHER_GRADED_MESSAGE.format(problem_id)).show()
        return
    if not isinstance(key, Definite):
        raise ProblemError(
            f'problem {problem_id} has no single answer to check; try hint("{problem_id}")'
        )
    verdict = _grade_answer(problem_id, key, answer)
    progress_log.append_verdict(problem_id, verdict.status)
    reply = rendering.render_verdict(
        problem_id, verdict, key.hints, _format_solution_hint(problem_id)
    )
    if verdict.status != "right" and nbgrader_mode:
        raise AssertionError(reply.text)
    reply.show()


def hint(problem: str) -> None:
    """Display the hints of a problem. Each opens with a click, after the previous one.

    Parameters
    ----------
    problem : str
        The ID of the problem or of one part, such as "5.2" or "5.2a".
    """
    parts = keys.get_problem_parts(problem)
    for part_id, key in parts.items():
        if isinstance(key, Private):
            reply = rendering.render_message(_TEACHER_GRADED_MESSAGE.format(part_id))
        else:
            footer = _format_solution_hint(part_id)
            reply = rendering.render_hints(part_id, key.hints, footer, show_id=len(parts) > 1)
        reply.show()


def solution(problem: str) -> None:
    """Display the worked answer of a problem.

    A teacher disables this with ``solutions = false`` in the course directory's `creditkit.toml`.

    Parameters
    ----------
    problem : str
        The ID of the problem or of one part, such as "5.2" or "5.2a".
    """
    from .worked_answers import extract_worked_answer  # slow to import

    parts = keys.get_problem_parts(problem)
    problem_id = keys.normalize_problem_id(problem)
    for part_id in parts:
        if reason := _get_solution_unavailable_reason(part_id):
            rendering.render_message(reason).show()
            return
    if instructor_key := keys.find_instructor_key(min(parts)):
        markdown = instructor_key.worked_answers[problem_id]
    else:
        path = _index_bundled_solutions()[keys.parse_lecture_id(problem_id)]
        markdown = extract_worked_answer(course_directory.read_notebook(path), problem_id)
    if any(key.choices for key in parts.values()):
        markdown = f"The figures here are for other numbers than yours.\n\n{markdown}"
    rendering.render_worked_answer(problem_id, markdown).show()


def progress(lecture: int | str | None = None) -> None:
    """Display which problems are solved, tried and untouched.

    A problem stays solved once its check has passed. The log is `.creditkit/progress.txt` in the
    course directory; delete that file to start again.

    Parameters
    ----------
    lecture : int or str, optional
        The number or letter of one lecture. The default is all lectures.
    """
    course = course_directory.find_course_directory()
    course = course or course_directory.get_bundled_course_directory()
    notebooks = _index_notebooks_by_lecture_id(Path.cwd(), ".") | _index_notebooks_by_lecture_id(
        course, "exercises"
    )
    lecture_ids = sorted(notebooks, key=lambda lecture_id: notebooks[lecture_id].name)
    selected_id = keys.normalize_problem_id(str(lecture)).partition(".")[0]
    selected_ids = [id_ for id_ in lecture_ids if lecture is None or str(id_) == selected_id]
    states = _read_problem_states()
    rows = {}
    for lecture_id in selected_ids:
        if problems := keys.load_problems(lecture_id):
            rows[_read_notebook_title(notebooks[lecture_id])] = {
                problem_id: states.get(problem_id, rendering.UNTOUCHED)
                if isinstance(problem, Definite)
                else rendering.UNCHECKED
                for problem_id, problem in problems.items()
            }
    if lecture is not None and not rows:
        valid_ids = ", ".join(str(id_) for id_ in lecture_ids if keys.load_problems(id_))
        raise ProblemError(f"lecture={lecture!r} is not one of {valid_ids}")
    rendering.render_progress(
        rows, "" if progress_log.is_saved() else _UNSAVED_PROGRESS_MESSAGE
    ).show()


def _grade_answer(problem_id: str, problem: Definite, answer: object) -> Verdict:
    """Compare `answer` on the student's inputs, given the status of the prerequisites."""
    last_statuses = dict(progress_log.read_verdicts())
    prerequisites = {
        prerequisite: last_statuses.get(prerequisite, "not attempted")
        for prerequisite in keys.find_prerequisites(problem_id)
    }
    compare = partial(compare_answer, answer=answer, prerequisites=prerequisites)
    if isinstance(problem, Value) and problem.choices:
        verdict = student_inputs.compare_drawn_answer(problem_id, problem, compare)
    else:
        verdict = compare(problem)
    if verdict.status == "right" or CARET_MESSAGE in verdict.message:
        return verdict
    if _function_uses_xor(answer):
        return Verdict(verdict.status, f"The function has a `^`. {CARET_MESSAGE}")
    if _last_cell_uses_xor():
        return Verdict(verdict.status, f"The last cell that you ran has a `^`. {CARET_MESSAGE}")
    return verdict


def _read_problem_states() -> dict[str, str]:
    """Read from the log which problems have been solved, and which only tried."""
    verdicts = progress_log.read_verdicts()
    tried = {problem_id: rendering.TRIED for problem_id, status in verdicts if status == "wrong"}
    solved = {problem_id: rendering.SOLVED for problem_id, status in verdicts if status == "right"}
    return tried | solved


def _index_bundled_solutions() -> dict[int | str, Path]:
    return _index_notebooks_by_lecture_id(
        course_directory.get_bundled_course_directory(), "solutions"
    )


def _get_solution_unavailable_reason(problem_id: str) -> str:
    """Return why the worked answer cannot be displayed, or "" if it can."""
    key = keys.find_instructor_key(problem_id)
    if key and problem_id not in key.worked_answers:
        return (
            f"{problem_id} is your teacher's own problem, and its worked answer is not handed out."
        )
    if reason := course_directory.get_solutions_disabled_reason():
        return reason
    if not key and keys.parse_lecture_id(problem_id) not in _index_bundled_solutions():
        return "Your teacher has left the worked answers out of this copy of creditkit."
    return ""


def _format_solution_hint(problem_id: str) -> str:
    """Return the sentence that points to `solution`, or "" if that is disabled."""
    if _get_solution_unavailable_reason(problem_id):
        return ""
    suggestion = f'Still stuck? Run `solution("{problem_id}")` for the worked answer.'
    shell = _get_ipython_shell()
    if shell and shell.user_ns.get("solution") is not solution:
        suggestion += " It needs `from creditkit.course import solution`."
    return suggestion


def _get_ipython_shell() -> InteractiveShell | None:
    """Return the running IPython shell, without importing IPython."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def _function_uses_xor(answer: object) -> bool:
    if not inspect.isfunction(answer):
        return False
    return any(instruction.argrepr in ("^", "^=") for instruction in dis.get_instructions(answer))


def _last_cell_uses_xor() -> bool:
    """Return whether the last executed cell, other than a check, has the operator `^`.

    The answer does not reveal it: `10^2` is 8, and `0.1^2` raises and leaves the answer blank.
    """
    shell = _get_ipython_shell()
    if shell is None or shell.history_manager is None:
        return False
    for source in reversed(shell.history_manager.input_hist_parsed):
        try:
            tree = ast.parse(source)
        except SyntaxError:
            return False
        if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
            return True
        if not all(ast.unparse(statement).startswith("check(") for statement in tree.body):
            return False
    return False


def _index_notebooks_by_lecture_id(course: Path, subdirectory: str) -> dict[int | str, Path]:
    """Map each lecture ID to its notebook in `subdirectory`."""
    paths = course_directory.list_notebooks(course, subdirectory)
    return {course_directory.get_lecture_id(path): path for path in paths}


def _read_notebook_title(exercise: Path) -> str:
    """Read the first heading without the word "Exercises". Use the file name if that fails."""
    try:
        source = "".join(json.loads(exercise.read_bytes())["cells"][0]["source"])
    except (OSError, ValueError, LookupError, TypeError):
        source = ""
    if not source.startswith("# "):
        return exercise.stem
    return source[2:].partition("\n")[0].removeprefix("Exercises ")
