"""A teacher's synthetic assignment, students' answers to it, and harmless edits of their cells."""

import contextlib
import copy
import csv
import json
import os
import re
import subprocess
import sys
import sysconfig

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from creditkit.course import course_directory, exercises
from creditkit.teaching.cli import main

ASSIGNMENT = "17_synthetic"
FILENAME = f"{ASSIGNMENT}.ipynb"
SECRET = "0.2468"  # in the private key, in its data file, and in the teacher's own notes

PRACTICE_KEY = """from creditkit.course.problems import Drawn, Function, Value

PRACTICE = True
PROBLEMS = {
    "17.1a": Value(lambda: 0.5 * 0.4),
    "17.1b": Value(lambda: 200 * 0.5 * 0.4, points=2),
    "17.2": Function(lambda pd, years: 1 - (1 - pd) ** years, cases=[{"pd": 0.1, "years": 3}]),
    "17.3": Value(lambda ead, lgd: ead * lgd, Drawn(ead=range(100, 9000), lgd=[0.3, 0.4, 0.5])),
    "17.5": Value(lambda: sum(map(float, open("data/losses.csv"))), points=4),
}
"""
PRIVATE_KEY = """from creditkit.course.problems import Drawn, Value

PROBLEMS = {
    "17.4": Value(
        lambda ead: ead / 4 + 0 * float(open("weights.txt").read()) * 0.2468,
        Drawn(ead=range(100, 9000)),
        points=8,
    ),
}
"""
# The ID of the graded cell, its points, the placeholder, a right answer and a wrong one.
ANSWERS = [
    ("17-1-check-1", 1, "rate = ...", "half = 0.5\nrate = half * 0.4", "rate = 0.9"),
    ("17-1-check-1", 2, "loss = ...", "size = 200\nloss = size * 0.2", "loss = 41"),
    (
        "17-2-check-1",
        2,
        'def lifetime(pd, years):\n    """The PD over several years."""',
        "one = 1\ndef lifetime(pd, years):\n    return one - (1 - pd) ** years",
        "def lifetime(pd, years):\n    return pd * years",
    ),
    ("17-3-check-1", 1, "own = ...", "ead = given.ead\nown = ead * given.lgd", "own = given.ead"),
    ("17-4-check-1", 8, "exam = ...", "whole = mine.ead\nexam = whole / 4", "exam = mine.ead"),
    (
        "17-5-check-1",
        4,
        "total = ...",
        'lines = list(open("data/losses.csv"))\ntotal = sum(map(float, lines))',
        "total = 1",
    ),
    ("by-assert", 16, "seven = ...", "three = 3\nseven = three + 4", "seven = 8"),
]
MAX_AUTO_SCORE = sum(answer[1] for answer in ANSWERS)
WRITTEN_ID = "17-6-written-1"
WRITTEN_SENTENCES = ["Bad years have more defaults.", "They also have lower recoveries."]
_METADATA = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


def build_solution():
    def build_answer(number):
        *_, blank, right, _ = ANSWERS[number]
        return new_code_cell(f"{blank}\n### BEGIN SOLUTION\n{right}\n### END SOLUTION")

    text = new_markdown_cell
    code = new_code_cell
    metadata = {
        "grade": True,
        "locked": True,
        "solution": False,
        "task": False,
        "schema_version": 3,
    }
    test = "assert seven > 0\n### BEGIN HIDDEN TESTS\nassert seven == 7\n### END HIDDEN TESTS"
    cells = [
        text("# Exercises 17. A synthetic assignment"),
        code("from creditkit.course import check, numbers"),
        code('STUDENT = ...\n### BEGIN SOLUTION\nSTUDENT = "teacher"\n### END SOLUTION'),
        text("## 17.1 Two checks in one cell\n\n| PD | LGD |\n| --- | --- |\n| 50% | 40% |"),
        *(build_answer(0), build_answer(1), code('check("17.1a", rate)\ncheck("17.1b", loss)')),
        *(text("## 17.2 A function"), build_answer(2), code('check("17.2", lifetime)')),
        *(text("## 17.3 Your numbers"), code('given = numbers("17.3", student=STUDENT)')),
        *(build_answer(3), code('check("17.3", own)')),
        *(text("## 17.4 For marks"), code('mine = numbers("17.4", student=STUDENT)')),
        *(build_answer(4), code('check("17.4", exam)')),
        *(text("## 17.5 A file\n\nAdd up `data/losses.csv`."), build_answer(5)),
        code('check("17.5", total)'),
        *(text("## 17.6 A plain test"), build_answer(6)),
        code(test, metadata={"nbgrader": metadata | {"grade_id": "by-assert", "points": 16}}),
        text("Why does LGD rise with the default rate?"),
        text("Because collateral falls.", metadata={"tags": ["written"]}),
        text("That is the end of the paper."),
    ]
    return new_notebook(cells=cells, metadata=_METADATA)


def write_instructor_course(directory):
    """Write a course with our first lecture, a teacher's lecture, and the assignment."""
    files = {
        course_directory.FIRST_LECTURE: (
            course_directory.get_bundled_course_directory() / course_directory.FIRST_LECTURE
        ).read_bytes(),
        f"lectures/{ASSIGNMENT}.ipynb": serialize_markdown(
            "# Lecture 17", "LGD falls in bad years."
        ),
        f"solutions/{ASSIGNMENT}.ipynb": course_directory.serialize_notebook(build_solution()),
        "solutions/keys/lecture_17.py": PRACTICE_KEY.encode(),
        "solutions/keys/lecture_17_exam.py": PRIVATE_KEY.encode(),
        "solutions/data/losses.csv": b"1.5\n2.5\n",
        "solutions/weights.txt": SECRET.encode(),
        "solutions/data/marks.csv": SECRET.encode(),
    }
    course_directory.write_missing_files(directory, files)
    return directory


def serialize_markdown(*texts):
    return course_directory.serialize_notebook(
        new_notebook(cells=[*map(new_markdown_cell, texts)], metadata=_METADATA)
    )


def answer_exercise(exercise, student_id, states=None):
    """Fill in each answer as "right", "wrong" or "blank". Also return the scores by cell ID."""
    notebook = copy.deepcopy(exercise)
    scores = {}
    for (name, points, blank, right, wrong), state in zip(
        ANSWERS, states or ["right"] * len(ANSWERS), strict=True
    ):
        (cell,) = [cell for cell in notebook.cells if cell.source.startswith(blank)]
        cell.source = {"right": right, "wrong": wrong, "blank": cell.source}[state]
        scores[name] = scores.get(name, 0) + points * (state == "right")
    for cell in notebook.cells:
        if cell.source.startswith("STUDENT = "):
            cell.source = f'STUDENT = "{student_id}"'
        elif cell.source == exercises.TEXT_STUB:
            cell.source = "\n\n".join(WRITTEN_SENTENCES)
    return notebook, scores


# Each edit changes a list of cells, and keeps the meaning of the work.


def is_check(cell):
    return cell.cell_type == "code" and bool(re.fullmatch(r"(check\(.*\)\s*)+", cell.source))


def is_answer(cell):
    return cell.metadata.get("nbgrader", {}).get("solution")


def choose_index(cells, rng, predicate):
    indices = [index for index, cell in enumerate(cells) if predicate(cell)]
    return rng.choice(indices) if indices else None


def copy_cell(cells, rng):
    index = rng.randrange(len(cells))
    cells.insert(index, copy.deepcopy(cells[index]))


def copy_check(cells, rng):
    if (index := choose_index(cells, rng, is_check)) is not None:
        cells.insert(rng.randint(0, len(cells)), copy.deepcopy(cells[index]))


def move_check(cells, rng):
    # A check of a renamed answer is the only sign of that answer, so it stays below it.
    if (
        index := choose_index(cells, rng, lambda c: is_check(c) and "my_" not in c.source)
    ) is not None:
        cells.insert(rng.randrange(len(cells)), cells.pop(index))


def delete_check(cells, rng):
    def is_redundant(cell):
        return (is_check(cell) and "my_" not in cell.source) or cell.source == "assert seven > 0"

    if (index := choose_index(cells, rng, is_redundant)) is not None:
        del cells[index]


def split_cell(cells, rng):
    if (
        index := choose_index(cells, rng, lambda cell: re.search(r"\n\w", cell.source))
    ) is not None:
        offset = rng.choice([found.start() for found in re.finditer(r"\n\w", cells[index].source)])
        top, bottom = cells[index], copy.deepcopy(cells[index])
        top.source, bottom.source = top.source[:offset], top.source[offset + 1 :]
        rng.choice([top, bottom, new_code_cell()]).metadata = {}  # editors differ
        cells.insert(index + 1, bottom)


def merge_cells(cells, rng):
    def may_raise(cell):  # which would stop what is merged below it
        return cell.cell_type == "code" and ("check(" in cell.source or "assert" in cell.source)

    def follows_its_answer(index):  # the student would have seen it notebook
        names = re.findall(r", (\w+)\)$|assert (\w+)", cells[index].source, re.M)
        above = "\n".join(cell.source for cell in cells[: index + 1])
        return all(re.search(rf"^(def )?{''.join(name)}\b", above, re.M) for name in names)

    pairs = range(len(cells) - 1)
    pairs = [p for p in pairs if cells[p].cell_type == cells[p + 1].cell_type]
    index = rng.choice(
        [p for p in pairs if not may_raise(cells[p]) or follows_its_answer(p)] or [None]
    )
    if index is not None:
        kept = rng.choice(cells[index : index + 2])
        kept.source = "\n\n".join(cell.source for cell in cells[index : index + 2])
        cells[index : index + 2] = [kept]


def move_problem(cells, rng):
    starts = [p for p, cell in enumerate(cells) if re.match(r"## \w+\.\d+ ", cell.source)]
    if len(starts) > 2:
        first = rng.randrange(len(starts) - 2)
        a, b, c = starts[first : first + 3]
        cells[a:c] = cells[b:c] + cells[a:b]


def retype_cell(cells, rng):
    cell = rng.choice(cells)
    cell.metadata = {}
    if is_check(cell):
        cell.source = cell.source.replace('"', "'")


def answer_in_new_cell(cells, rng):
    """Move an answer above or below its placeholder, which stays."""
    blanks = {right: f"{blank}\n{exercises.CODE_STUB}" for *_, blank, right, _ in ANSWERS}
    blanks["\n\n".join(WRITTEN_SENTENCES)] = exercises.TEXT_STUB
    if (index := choose_index(cells, rng, lambda cell: cell.source in blanks)) is not None:
        typed = copy.deepcopy(cells[index])
        typed.metadata, cells[index].source = {}, blanks[typed.source]
        cells.insert(index + rng.randrange(2), typed)


def change_cell_type(cells, rng):
    """Turn a code answer into text, or a written answer into code."""
    complete_answers = [right for *_, right, _ in ANSWERS] + ["\n\n".join(WRITTEN_SENTENCES)]
    if (
        index := choose_index(cells, rng, lambda c: c.source in complete_answers and is_answer(c))
    ) is not None:
        cell = cells[index]
        kind = rng.choice(["markdown", "raw"]) if cell.cell_type == "code" else "code"
        new = getattr(nbformat.v4, f"new_{kind}_cell")
        cells[index] = new(cell.source, metadata=cell.metadata)


def paste_foreign_cell(cells, rng):
    metadata = {"grade": True, "solution": False, "locked": True, "points": 1, "schema_version": 3}
    source = rng.choice(['check("1.1b", 5)', "unused = 3"])
    pasted = new_code_cell(source, metadata={"nbgrader": metadata | {"grade_id": "1-1-check-2"}})
    cells.insert(rng.randint(2, len(cells)), pasted)


def rename_answer(cells, rng):
    name = rng.choice(["rate", "own", "exam", "total"])
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    if -1 < text.rfind(f"\n{name} = ") < text.rfind(f", {name})"):
        for cell in cells:
            cell.source = re.sub(
                rf"(?m)^{name}(?= = )|(?<=, ){name}(?=\))", f"my_{name}", cell.source
            )


def clear_metadata(cells, rng):
    for cell in cells:
        cell.metadata = {}


EDITS = [
    *(copy_cell, copy_check, move_check, delete_check, split_cell, merge_cells),
    *(retype_cell, answer_in_new_cell, paste_foreign_cell, rename_answer),
    clear_metadata,
]


def apply_random_edits(notebook, rng, count):
    """Apply about `count` edits to `notebook`."""
    edits = rng.choices(EDITS, k=count)
    # These two can change what another edit means, so they come first and last.
    if rng.random() < 0.3:
        edits.insert(0, move_problem)
    if rng.random() < 0.3:
        edits.append(change_cell_type)
    for edit in edits:
        edit(notebook.cells, rng)


def serialize_as(notebook, editor="jupyter"):
    """Return the bytes that `editor` would write."""
    saved = json.loads(json.dumps(notebook))
    if editor == "browser tab":
        saved["metadata"]["kernelspec"] = {
            "name": "python",
            "display_name": "Python (Pyodide)",
            "language": "python",
        }
        saved["metadata"]["language_info"] = {"name": "python", "version": "3.8"}
    elif editor == "colab":
        saved |= {"nbformat_minor": 0, "metadata": {"colab": {"provenance": []}}}
        for cell in saved["cells"]:
            cell["metadata"]["id"] = cell.pop("id")
    elif editor == "notepad":
        for cell in saved["cells"]:
            cell["source"] = cell["source"].replace("\n", "\r\n") + "\r\n"
    text = json.dumps(saved, indent=1, ensure_ascii=False)
    return text.encode({"notepad": "utf-8-sig", "powershell": "utf-16"}.get(editor, "utf-8"))


EDITORS = ["jupyter", "browser tab", "colab", "notepad", "powershell"]


def replace_cell(notebook, prefix, *sources):
    """Replace the cell that starts with `prefix` by code cells, and return the saved notebook."""
    (index,) = [i for i, cell in enumerate(notebook.cells) if cell.source.startswith(prefix)]
    notebook.cells[index : index + 1] = map(new_code_cell, sources)
    return serialize_as(notebook)


def submit_files(course, student_id, files, assignment=ASSIGNMENT):
    """Write `files` into a student's directory in `submitted`."""
    for name, content in files.items():
        course_directory.replace_file(
            course / "submitted" / student_id / assignment / name, content
        )


def run_creditkit(directory, *arguments, status=0):
    """Run the `creditkit` command in `directory`, in this process."""
    with contextlib.chdir(directory):
        assert main([*map(str, arguments)]) == status


def run_nbgrader(course, *arguments, status=0):
    """Run the `nbgrader` command in `course`, and return its log."""
    variables = {f"JUPYTER_{name}_DIR": str(course / ".jupyter") for name in ("CONFIG", "DATA")}
    # As in an activated venv: nbgrader looks for alembic on PATH.
    variables["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    command = [sys.executable, "-m", "nbgrader", *arguments]
    process = subprocess.run(command, cwd=course, env=os.environ | variables, capture_output=True)
    assert process.returncode == status, process.stderr.decode()
    return process.stderr.decode()


def read_rows(path):
    """Read a CSV file of scores, by student ID."""
    with path.open(encoding="utf-8", newline="") as file:
        return {row["student_id"]: row for row in csv.DictReader(file)}


def open_gradebook(course):
    from nbgrader.api import Gradebook

    return Gradebook(f"sqlite:///{course / 'gradebook.db'}", "creditkit")


def read_scores(course, assignment):
    """Read each student's score and maximum score from nbgrader's database."""
    with open_gradebook(course) as gradebook:
        submissions = gradebook.assignment_submissions(assignment)
        return {entry.student_id: (entry.score, entry.max_score) for entry in submissions}


def set_manual_score(course, student_id, score, grade_id=WRITTEN_ID):
    """Enter a score as Formgrader does."""
    with open_gradebook(course) as gradebook:
        grade = gradebook.find_grade(grade_id, ASSIGNMENT, ASSIGNMENT, student_id)
        grade.manual_score = score
        grade.needs_manual_grade = False
        gradebook.db.commit()


def read_feedback(course, student_id, assignment=ASSIGNMENT):
    return (course / "feedback" / student_id / assignment / f"{assignment}.html").read_text("utf-8")
