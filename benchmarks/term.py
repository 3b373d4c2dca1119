"""Time the grading of a synthetic class on review paper R, and verify every score.

    python benchmarks/term.py [--students 120] [--baseline CHECKOUT] [--keep DIR]

The class answers with errors, blanks, copied IDs and edited cells, and arrives as a Moodle
download. `--baseline` names a checkout of release 0.3.0, whose three nbgrader commands then grade
the same files. Needs Linux and the extra `grading`.
"""

import argparse
import contextlib
import csv
import ctypes
import os
import random
import resource
import subprocess
import sys
import sysconfig
import tempfile
import time
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests" / "helpers"))

import submission_factory as factory  # noqa: E402

from creditkit.course import course_directory, exercises  # noqa: E402

ASSIGNMENT = "R_review_01_to_09"
FILENAME = f"{ASSIGNMENT}.ipynb"
PR_SET_CHILD_SUBREAPER = 36


def generate_submission(typed_id, rng):
    """Return a saved notebook, and the points of its right answers."""
    solution = course_directory.read_notebook(ROOT / "solutions" / FILENAME)
    answers = {cell.id: exercises.strip_solution_markers(cell.source) for cell in solution.cells}
    notebook = course_directory.read_notebook(ROOT / "exercises" / FILENAME)
    points = 0
    state = ""
    for cell in notebook.cells:
        if cell.source.startswith("STUDENT = "):
            cell.source = f'STUDENT = "{typed_id}"'
        elif cell.cell_type == "code" and factory.is_answer(cell):
            (state,) = rng.choices(["right", "wrong", "blank"], [8, 1, 1])
            if state == "right":
                cell.source = answers[cell.id]
            elif state == "wrong":
                cell.source = cell.source.replace("...", "-123.0")
        elif exercises.find_checked_problems(cell) and state == "right":
            points += cell.metadata.nbgrader.points
    for edit in rng.choices(factory.EDITS, k=8):
        edit(notebook.cells, rng)
    return factory.serialize_as(notebook, rng.choice(factory.EDITORS)), points


def run_commands(checkout, directory, *commands):
    """Run `creditkit` or `nbgrader` commands of `checkout`. Return the wall and CPU seconds."""

    def measure_cpu_time():
        with contextlib.suppress(ChildProcessError):
            while True:
                os.wait()  # for the sandboxes' orphaned processes, so that their time counts
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | {"PYTHONPATH": str(checkout), "PATH": path}
    start_cpu_time = measure_cpu_time()
    start_time = time.perf_counter()
    for command in commands:
        arguments = [sys.executable, "-m", *command.split()]
        process = subprocess.run(arguments, cwd=directory, env=environment, capture_output=True)
        assert process.returncode == 0, process.stdout + process.stderr
    return time.perf_counter() - start_time, measure_cpu_time() - start_cpu_time


def time_grading(label, checkout, course, commands, scores_path, expected):
    """Release the assignment, time `commands`, compare the scores, and return the wall time."""
    run_commands(
        checkout, course, "creditkit grading .", f"nbgrader generate_assignment {ASSIGNMENT}"
    )
    wall_time, cpu_time = run_commands(checkout, course, *commands)
    scores = {name: float(row["score"]) for name, row in factory.read_rows(scores_path).items()}
    assert scores == expected
    print(
        f"{label}: {wall_time:.1f} s, {cpu_time:.1f} s of CPU; all {len(scores)} scores are right"
    )
    return wall_time


def run_benchmark(directory, student_count, baseline):
    course = directory / "current"
    baseline_course = directory / "baseline"
    course.mkdir(parents=True)
    rng = random.Random(1)
    expected = {}
    rows = [
        [
            "Identifier",
            "Full name",
            "ID number",
            "Status",
            "Grade",
            "Maximum Grade",
            "Changeable",
            "Modified",
        ]
    ]
    with zipfile.ZipFile(course / "download.zip", "w") as archive:
        for index in range(student_count):
            student_id = f"s{index:03}"
            is_copier = index % 10 == 1
            content, points = generate_submission(
                f"s{index - 1:03}" if is_copier else student_id, rng
            )
            expected[student_id] = 0 if is_copier else points
            archive.writestr(f"Ann Lee_{index}_assignsubmission_file/{FILENAME}", content)
            rows.append(
                [f"Participant {index}", "Ann Lee", student_id, "Submitted", "", 100, "Yes", "-"]
            )
            factory.submit_files(baseline_course, student_id, {FILENAME: content}, ASSIGNMENT)
    with (course / "worksheet.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)

    command = (
        f"creditkit autograde {ASSIGNMENT} --submissions download.zip --gradebook worksheet.csv"
    )
    scores_path = course / "results" / ASSIGNMENT / "grades.csv"
    wall_time = time_grading("creditkit autograde", ROOT, course, [command], scores_path, expected)
    time_grading("again, with no change", ROOT, course, [command], scores_path, expected)
    if baseline:
        commands = [f"nbgrader {step} {ASSIGNMENT}" for step in ("autograde", "generate_feedback")]
        commands.append("nbgrader export")
        scores_path = baseline_course / "grades.csv"
        baseline_time = time_grading(
            "baseline", baseline, baseline_course, commands, scores_path, expected
        )
        print(f"{baseline_time / wall_time:.1f} times as fast on {os.process_cpu_count()} cores")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--students", type=int, default=120)
    parser.add_argument("--baseline", type=Path, metavar="CHECKOUT")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new directory for the courses")
    options = parser.parse_args()
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1)
    with tempfile.TemporaryDirectory() as temporary_directory:
        output_directory = (options.keep or Path(temporary_directory)).resolve()
        run_benchmark(
            output_directory, options.students, options.baseline and options.baseline.resolve()
        )
