"""An edit that keeps the meaning of a student's work keeps its scores."""

import copy
import os
import random

import pytest
import submission_factory as factory
from nbformat.v4 import new_code_cell, new_markdown_cell
from submission_factory import ASSIGNMENT, FILENAME, answer_exercise, serialize_as

pytest.importorskip("nbgrader", reason="needs the grading extra")

from nbgrader.nbgraderformat import MetadataValidator
from nbgrader.utils import determine_grade, is_grade

from creditkit.course import course_directory
from creditkit.teaching.grading.repair import repair_notebook
from creditkit.teaching.grading.submission import parse_notebook, select_notebook
from creditkit.teaching.grading.template import TemplateCell, get_grade_id, normalize_whitespace

SEEDS = range(int(os.environ.get("CREDITKIT_EDIT_SEEDS", "20")))
EXERCISES = course_directory.list_notebooks(
    course_directory.get_bundled_course_directory(), "exercises"
)


def make_template(notebook):
    return [
        TemplateCell(
            c.cell_type, normalize_whitespace(c.source), c.source, c.metadata.get("nbgrader", {})
        )
        for c in notebook.cells
    ]


@pytest.fixture(scope="module")
def edited_class(copy_course, exercise):
    """A graded course with one randomly edited submission for each seed, and the scores due."""
    course = copy_course()
    expected = {}
    for seed in SEEDS:
        rng = random.Random(seed)
        states = rng.choices(["right", "wrong", "blank"], [6, 1, 1], k=len(factory.ANSWERS))
        notebook, expected[seed] = answer_exercise(exercise, f"s{seed}", states)
        factory.apply_random_edits(notebook, rng, rng.randint(3, 12))
        content = serialize_as(notebook, rng.choice(factory.EDITORS))
        factory.submit_files(course, f"s{seed}", {FILENAME: content})
    factory.run_creditkit(course, "autograde", ASSIGNMENT)
    return course, expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_autograde_random_edits_keep_scores(edited_class, seed):
    course, expected = edited_class
    notebook = course_directory.read_notebook(
        course / f"autograded/s{seed}" / ASSIGNMENT / FILENAME
    )
    MetadataValidator().validate_nb(notebook)
    cells = {get_grade_id(cell): cell for cell in notebook.cells if is_grade(cell)}
    written_answer = cells.pop(factory.WRITTEN_ID).source
    assert {name: determine_grade(cell)[0] for name, cell in cells.items()} == expected[seed]
    assert all(sentence in written_answer for sentence in factory.WRITTEN_SENTENCES)


@pytest.mark.parametrize("path", EXERCISES, ids=course_directory.get_relative_name)
def test_repair_notebook_restores_graded_cells_once(path):
    exercise = course_directory.read_notebook(path)
    for seed in range(3):
        notebook = copy.deepcopy(exercise)
        answers = [c for c in notebook.cells if factory.is_answer(c) and c.cell_type == "code"]
        for index, cell in enumerate(answers):
            cell.source += f"\nanswer_{index} = 1"
        factory.apply_random_edits(notebook, random.Random(seed), 15)
        repaired, _ = repair_notebook(
            parse_notebook(serialize_as(notebook)), make_template(exercise)
        )
        actual, expected = (
            [c.metadata.nbgrader for c in sorted(filter(is_grade, nb.cells), key=get_grade_id)]
            for nb in (repaired, exercise)
        )
        assert actual == expected
        code = "\n".join(cell.source for cell in repaired.cells if cell.cell_type == "code")
        assert all(f"answer_{index} = 1" in code for index in range(len(answers)))


@pytest.mark.slow
@pytest.mark.parametrize("location", ["own cell", "new cell", "question cell"])
def test_repair_notebook_answer_starts_like_question(exercise, location):
    notebook = copy.deepcopy(exercise)
    question, placeholder, _ = notebook.cells[-3:]
    answer = f"{question.source[:-1]}, I wondered. Prices fall."
    if location == "new cell":
        notebook.cells.insert(-1, new_markdown_cell(answer))
    elif location == "own cell":
        placeholder.source = answer
    else:
        question.source += " Prices fall."
    repaired, _ = repair_notebook(notebook, make_template(exercise))
    assert [cell for cell in repaired.cells if is_grade(cell)][-1].source.endswith("Prices fall.")


@pytest.mark.slow
def test_select_notebook_prefers_most_answers(exercise):
    complete, _ = answer_exercise(exercise, "a")
    partial, _ = answer_exercise(exercise, "a", ["blank", *["right"] * 6])
    partial.cells += map(new_code_cell, ["scratch = 1", "scratch = 2", "scratch = 3"])
    unrelated = course_directory.read_notebook(EXERCISES[0])
    unrelated.cells.append(new_code_cell('check("17.2", lifetime)'))
    notebooks = {"paper.ipynb": partial, "paper.ipynb.txt": complete, "01.ipynb": unrelated}
    files = {name: serialize_as(notebook, "colab") for name, notebook in notebooks.items()}
    path, _, notes = select_notebook(files, "paper.ipynb", make_template(exercise))
    assert path.name == "paper.ipynb.txt"
    assert notes[1:] == ["there is other work in paper.ipynb, which is not marked"]
