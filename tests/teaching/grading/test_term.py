"""A synthetic term: whatever happens in it, every page and export ends with the scores due."""

import contextlib
import io
import os
import random
import re
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import psutil
import pytest
import submission_factory as factory
from directories import read_tree
from nbformat.v4 import new_code_cell, new_notebook
from submission_factory import (
    ASSIGNMENT,
    FILENAME,
    MAX_AUTO_SCORE,
    SECRET,
    read_rows,
    run_creditkit,
    run_nbgrader,
    serialize_as,
    submit_files,
)

pytest.importorskip("nbgrader", reason="needs the grading extra")

from nbgrader.apps import AutogradeApp, ExportApp, GenerateFeedbackApp

from creditkit.course import course_directory

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("CREDITKIT_TERM_SEEDS", "3")))
STUDENT_IDS = ["a123", "smith [2]", "zoë"]
PRINT_ALL_FILES = (
    "import pathlib\nfor path in pathlib.Path('..').rglob('*.*'):\n    print(path.read_bytes())"
)


class SimulatedKill(BaseException):
    """Ends a run at an arbitrary write."""


class Term:
    """Applies events to a course, and tracks the scores due without creditkit's help."""

    def __init__(self, course, exercise, rng, monkeypatch):
        self.course = course
        self.exercise = exercise
        self.rng = rng
        self.monkeypatch = monkeypatch
        self.solutions = course.with_name("mine") / "solutions"
        self.submissions = {}  # by student: the scores by cell, the essay, and the state of 17.2
        self.manual_scores = {}
        self.is_key_changed = False

    def hand_in(self, student_id=None):
        student_id = student_id or self.rng.choice(STUDENT_IDS)
        states = self.rng.choices(["right", "wrong", "blank"], [4, 1, 1], k=len(factory.ANSWERS))
        notebook, scores = factory.answer_exercise(self.exercise, student_id, states)
        essay = self.submissions.get(student_id, (0, "First."))[1]
        if self.rng.random() < 0.5:
            essay += " Revised."
            self.manual_scores.pop(student_id, None)
        notebook.cells[-2].source = essay
        notebook.cells.append(new_code_cell(PRINT_ALL_FILES))
        content = serialize_as(notebook)
        if self.rng.random() < 0.15:
            content = content[:900]
            scores = None
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("work/answers.ipynb", content)
        submit_files(self.course, student_id, {"work.zip": buffer.getvalue()})
        self.submissions[student_id] = scores, essay, states[2]

    def mark_by_hand(self):
        self.grade()
        for student_id, (scores, *_) in self.submissions.items():
            if scores and self.rng.random() < 0.7:
                self.manual_scores[student_id] = self.rng.choice([0, 0.5, 1.5, 2])
                factory.set_manual_score(self.course, student_id, self.manual_scores[student_id])

    def edit_data(self):
        """The students' answers are for the released data, so this changes no score."""
        (self.solutions / "data/losses.csv").write_text(f"{self.rng.random()}\n")
        run_creditkit(self.course, "grading", ".", "--from", "../mine")

    def edit_key(self):
        """Make the key accept the wrong answer to 17.2 in place of the right one, or undo that."""
        self.is_key_changed = not self.is_key_changed
        formula = "pd * years" if self.is_key_changed else "1 - (1 - pd) ** years"
        key = factory.PRACTICE_KEY.replace("1 - (1 - pd) ** years", formula)
        (self.solutions / "keys/lecture_17.py").write_text(key)
        run_creditkit(self.course, "grading", ".", "--from", "../mine")

    def kill_grading(self):
        self.hand_in()
        remaining_writes = [self.rng.randrange(10)]
        replace = Path.replace

        def replace_or_die(path, target):
            remaining_writes[0] -= 1
            if remaining_writes[0] < 0:
                raise SimulatedKill
            return replace(path, target)

        with self.monkeypatch.context() as patch, contextlib.suppress(SimulatedKill):
            patch.setattr(Path, "replace", replace_or_die)
            self.run_autograde()

    def run_autograde(self):
        is_damaged = any(scores is None for scores, *_ in self.submissions.values())
        run_creditkit(self.course, "autograde", ASSIGNMENT, status=int(is_damaged))

    def run_app(self, app_class, *arguments):
        with contextlib.chdir(self.course), contextlib.suppress(SystemExit):
            app = app_class()
            app.initialize(list(arguments))
            app.start()

    def compute_expected_score(self, student_id):
        scores, _, state = self.submissions[student_id]
        if scores is None or student_id not in self.manual_scores:
            return ""
        if self.is_key_changed:
            scores = scores | {"17-2-check-1": 2 if state == "wrong" else 0}
        return str(float(sum(scores.values()) + self.manual_scores[student_id]))

    def export_scores(self):
        self.run_app(ExportApp, "--to", "marks.csv")
        return {name: row["score"] for name, row in read_rows(self.course / "marks.csv").items()}

    def grade(self):
        """Grade by either route, and compare every output with the scores due."""
        expected = {name: self.compute_expected_score(name) for name in self.submissions}
        pages = {}
        if self.rng.random() < 0.5:
            self.run_app(AutogradeApp, ASSIGNMENT)
            self.run_app(GenerateFeedbackApp, ASSIGNMENT)
        else:
            self.run_autograde()
            output = self.course / "results" / ASSIGNMENT
            assert {
                name: r["score"] for name, r in read_rows(output / "grades.csv").items()
            } == expected
            with zipfile.ZipFile(output / "feedback.zip") as archive:
                pages = {f"{name}.zipped": archive.read(name) for name in archive.namelist()}
        assert self.export_scores() == expected
        pages |= read_tree(self.course / "feedback")
        totals = {
            (name.partition("/")[0], match[1].decode())
            for name, page in pages.items()
            if (match := re.search(rb"<h4>.*\(Score: (\S+) /", page))
        }
        readable = [name for name, (scores, *_) in self.submissions.items() if scores]
        assert totals == {(name, expected[name] or "pending") for name in readable}
        assert not [name for name, page in pages.items() if SECRET.encode() in page]


@pytest.mark.parametrize("seed", SEEDS)
def test_term_ends_with_scores_due(course, exercise, monkeypatch, seed):
    rng = random.Random(seed)
    term = Term(course, exercise, rng, monkeypatch)
    for student_id in STUDENT_IDS:
        term.hand_in(student_id)
    term.mark_by_hand()
    events = [
        term.hand_in,
        term.hand_in,
        term.mark_by_hand,
        term.edit_data,
        term.edit_key,
        term.kill_grading,
    ]
    for event in rng.sample(events, len(events)):
        event()
        # Between runs an export may lack a score, but never has a wrong one.
        for student_id, score in term.export_scores().items():
            assert score in ("", term.compute_expected_score(student_id))
    term.grade()
    run_creditkit(course, "init", "../students", "--from", "../mine")
    public = read_tree(course.with_name("students") / "exercises") | read_tree(course / "release")
    own = {name: content for name, content in public.items() if "17" in name or "ipynb" not in name}
    assert not [name for name, content in own.items() if SECRET.encode() in content]


def test_autograde_killed_then_run_twice_at_once(course, exercise):
    for student_id in STUDENT_IDS:
        notebook, _ = factory.answer_exercise(exercise, student_id)
        submit_files(course, student_id, {FILENAME: serialize_as(notebook)})
    command = [sys.executable, "-m", "nbgrader", "autograde", ASSIGNMENT]
    with psutil.Popen(command, cwd=course, stderr=subprocess.DEVNULL) as process:
        while not (course / "autograded").exists() and process.poll() is None:
            time.sleep(0.01)
        kernels = process.children(recursive=True)
        process.kill()
    _, alive = psutil.wait_procs(kernels, timeout=20)
    assert all(kernel.status() == psutil.STATUS_ZOMBIE for kernel in alive)
    runs = [subprocess.Popen(command, cwd=course, stderr=subprocess.DEVNULL) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    scores = factory.read_scores(course, ASSIGNMENT)
    assert scores == dict.fromkeys(STUDENT_IDS, (MAX_AUTO_SCORE, MAX_AUTO_SCORE + 2))
    assert not [
        n for n, data in read_tree(course / "autograded").items() if SECRET.encode() in data
    ]


def test_nbgrader_commands_report_unreadable_work(course, exercise):
    notebook, _ = factory.answer_exercise(exercise, "renamed")
    content = serialize_as(notebook)
    submit_files(course, "renamed", {"copy (1).ipynb": content, FILENAME: serialize_as(exercise)})
    submit_files(course, "=cut\x1b[2J", {FILENAME: content[:900]})
    submit_files(course, "lecture", {FILENAME: factory.serialize_markdown("# Lecture 17")})
    submit_files(course, "pdf", {"answers.pdf": b"%PDF-1.7 \xff", "cut.zip": b"PK\x03\x04"})
    submit_files(course, "misplaced", {FILENAME: content}, assignment=".")
    with factory.open_gradebook(course) as gradebook:
        gradebook.add_student("absent", last_name="Smith, Jr")
        gradebook.add_student("misplaced")
    submitted = read_tree(course / "submitted")
    log = run_nbgrader(course, "autograde", ASSIGNMENT, status=1)
    assert read_tree(course / "submitted") == submitted and "Traceback" not in log
    factory.set_manual_score(course, "renamed", 1.5)
    run_nbgrader(course, "export", "--to", "marks.csv")
    rows = read_rows(course / "marks.csv")
    for student_id, score, note in [
        ("renamed", f"{MAX_AUTO_SCORE + 1.5}", "marked copy (1).ipynb"),
        ("'=cut\\x1b[2J", "", "is damaged"),
        ("lecture", "", "is another notebook"),
        ("pdf", "", "answers.pdf is not a notebook"),
        ("misplaced", "", f"NOT MARKED: misplaced/{FILENAME}"),
    ]:
        assert rows[student_id]["score"] == score and note in rows[student_id]["note"]
        assert note in log.partition("These need a look")[2]
    assert (rows["absent"]["score"], rows["absent"]["last_name"]) == ("0.0", "Smith, Jr")


def test_export_failure_keeps_previous_file(course, exercise, monkeypatch):
    (course / "marks.csv").write_text("previous")

    def fail_to_sync(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail_to_sync)
    Term(course, exercise, None, monkeypatch).run_app(ExportApp, "--to", "marks.csv")
    assert (course / "marks.csv").read_text() == "previous"


def test_late_penalty_follows_manual_score(course, exercise):
    with (course / "nbgrader_config.py").open("a") as file:
        file.write('c.LateSubmissionPlugin.penalty_method = "zero"\n')
    with factory.open_gradebook(course) as gradebook:
        gradebook.update_or_create_assignment(ASSIGNMENT, duedate="2027-01-01 00:00:00")
    notebook, _ = factory.answer_exercise(exercise, "a123")
    submit_files(course, "a123", {FILENAME: serialize_as(notebook), "timestamp.txt": b"2027-01-02"})
    run_creditkit(course, "autograde", ASSIGNMENT)
    factory.set_manual_score(course, "a123", 2)
    run_creditkit(course, "autograde", ASSIGNMENT)
    row = read_rows(course / "results" / ASSIGNMENT / "grades.csv")["a123"]
    assert (row["late_penalty"], row["score"]) == ("36.0", "0.0")


def test_external_data_keeps_released_version(course):
    mine = course.with_name("mine")
    expression = 'float(open("../data/x.txt").read())'
    key = "from creditkit.course.problems import Value\n"
    key += f"PROBLEMS = {{'18.1': Value(lambda: {expression})}}"
    notebook = new_notebook(
        cells=[new_code_cell(f"x = {expression}"), new_code_cell('check("18.1", x)')]
    )
    files = {
        "solutions/18_x.ipynb": serialize_as(notebook),
        "solutions/keys/lecture_18.py": key.encode(),
        "data/x.txt": b"7",
    }
    course_directory.write_missing_files(mine, files)
    run_creditkit(course, "grading", ".", "--from", mine)
    run_nbgrader(course, "generate_assignment", "18_x")
    (mine / "data/x.txt").write_text("8")
    run_creditkit(course, "grading", ".", "--from", mine)
    submit_files(course, "reads", {"18_x.ipynb": serialize_as(notebook)}, "18_x")
    submit_files(
        course, "types", {"18_x.ipynb": factory.replace_cell(notebook, "x = ", "x = 7")}, "18_x"
    )
    run_creditkit(course, "autograde", "18_x")
    assert factory.read_scores(course, "18_x") == {"reads": (1, 1), "types": (1, 1)}


def test_autograde_repeats_when_dataset_arrives(course, exercise, monkeypatch, tmp_path):
    monkeypatch.setenv("CREDITKIT_DATA", str(tmp_path))
    notebook, _ = factory.answer_exercise(exercise, "a123")
    answer = 'seven = int(open("/datasets/credloss.RData").read())'
    submit_files(course, "a123", {FILENAME: factory.replace_cell(notebook, "three = ", answer)})
    run_creditkit(course, "autograde", ASSIGNMENT)
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE - 16
    (tmp_path / "credloss.RData").write_text("7")
    run_creditkit(course, "autograde", ASSIGNMENT)
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE


def test_nbgrader_autograde_rejects_no_execute(course, exercise):
    """A check that never ran has no error, which nbgrader would score as right."""
    submit_files(course, "blank", {FILENAME: serialize_as(exercise)})
    log = run_nbgrader(course, "autograde", ASSIGNMENT, "--no-execute", status=1)
    assert "--no-execute cannot" in log and not factory.read_scores(course, ASSIGNMENT)


def test_pattern_omits_data_added_after_release(course, capsys):
    solutions = course.with_name("mine") / "solutions"
    answer = 'import glob\nx = len(glob.glob("hist/*.csv"))'
    key = "import glob\nfrom creditkit.course.problems import Value\n"
    key += "PROBLEMS = {'18.1': Value(lambda: len(glob.glob('hist/*.csv')))}"
    notebook = new_notebook(cells=[new_code_cell(answer), new_code_cell('check("18.1", x)')])
    files = {
        "18_x.ipynb": serialize_as(notebook),
        "keys/lecture_18.py": key.encode(),
        "hist/2024.csv": b"1",
    }
    course_directory.write_missing_files(solutions, files)
    run_creditkit(course, "grading", ".", "--from", "../mine")
    run_nbgrader(course, "generate_assignment", "18_x")
    (solutions / "hist/2025.csv").write_text("2")
    run_creditkit(course, "grading", ".", "--from", "../mine")
    submit_files(course, "reads", {"18_x.ipynb": serialize_as(notebook)}, "18_x")
    typed = factory.replace_cell(notebook, "import glob", "x = 1")
    submit_files(course, "types", {"18_x.ipynb": typed}, "18_x")
    run_creditkit(course, "autograde", "18_x")
    assert factory.read_scores(course, "18_x") == {"reads": (1, 1), "types": (1, 1)}

    (course / "keys/lecture_18.py").write_text(key.replace("glob.glob", "open"))
    run_creditkit(course, "autograde", "18_x", status=1)
    assert "a key of 18_x raised FileNotFoundError" in capsys.readouterr().err


def test_released_data_changes_only_by_new_release(course, exercise):
    notebook, _ = factory.answer_exercise(exercise, "a123")
    typed = factory.replace_cell(notebook, "lines = ", "total = 4")
    submit_files(course, "a123", {FILENAME: typed})
    run_creditkit(course, "autograde", ASSIGNMENT)
    for step in ("source", "release"):
        (course / step / ASSIGNMENT / "data/losses.csv").write_text("9")
    run_creditkit(course, "autograde", ASSIGNMENT)
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE
    run_nbgrader(course, "generate_assignment", ASSIGNMENT, "--force")
    run_creditkit(course, "autograde", ASSIGNMENT)
    row = read_rows(course / "results" / ASSIGNMENT / "grades.csv")["a123"]
    assert row["17.5"] == "0.0" and "17.5: the same answer now earns 0, and earned 4" in row["note"]
