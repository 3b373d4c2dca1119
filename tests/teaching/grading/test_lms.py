"""`creditkit autograde` on synthetic downloads in the formats of Moodle and Canvas."""

import csv
import io
import shutil
import zipfile

import pytest
import submission_factory as factory
from submission_factory import ASSIGNMENT, FILENAME, read_rows, run_creditkit, serialize_as

pytest.importorskip("nbgrader", reason="needs the grading extra")

from creditkit.course import exercises
from creditkit.exceptions import CourseError
from creditkit.teaching.grading.lms_gradebook import LmsGradebook
from creditkit.teaching.grading.results import GradingResult

MOODLE_WORKSHEET = """\ufeffIdentifier,"Full name","ID number","Email address",Status,Grade,"Maximum Grade","Grade can be changed","Last modified (submission)","Last modified (grade)","Feedback comments"
"Participant 11","Zoë Núñez",1001,zn1@example.org,"Submitted for grading",,100.00,Yes,"Monday, 4 January 2027, 9:00 AM",-,"- see me"
"Participant 12","Ann Lee",1002,al2@example.org,"Submitted for grading - 2 days late",,100.00,Yes,-,-,
"Participant 13","Ann Lee",,al3@example.org,"Submitted for grading",,100.00,Yes,-,-,
"Participant 14","=1+1 Absent",1004,ab4@example.org,"No submission",,100.00,Yes,-,-,
"Participant 15","On Paper",1005,op5@example.org,"No submission",55.00,100.00,Yes,-,-,
"""  # noqa: E501
CANVAS_EXPORT = '''Student,ID,SIS User ID,SIS Login ID,Section,Quiz (7),Homework: Synthetic (8),Final Score
,,,,,,Manual Posting,
    Points Possible,,,,,10.00,36.00,(read only)
"Núñez, Zoë",11,1001,zn1,A,9.00,,90.00
"Lee, Ann",12,1002,al2,A,8.00,,80.00
"Lee, Ann",13,,al3,A,7.00,,70.00
"=""=Absent, Al""",14,1004,ab4,A,,,
"Excused, Eve",15,1005,ee5,A,,EX,
'''  # noqa: E501
ONE_WRONG = ["wrong", *["right"] * 6]


@pytest.fixture
def make_work(exercise):
    """A function that returns a saved notebook whose written answer is blank."""

    def make_notebook(typed_id, states=None):
        notebook, _ = factory.answer_exercise(exercise, typed_id, states)
        notebook.cells[-2].source = exercises.TEXT_STUB
        return serialize_as(notebook)

    return make_notebook


def run_autograde(course, download=None, gradebook=None, status=0):
    """Run the command with these files, and return its output directory."""
    arguments = ["autograde", ASSIGNMENT]
    if download:
        with zipfile.ZipFile(course / "download.zip", "w") as archive:
            for name, content in download.items():
                archive.writestr(name, content)
        arguments += ["--submissions", "download.zip"]
    if gradebook:
        (course / "lms.csv").write_bytes(gradebook.encode())
        arguments += ["--gradebook", "lms.csv"]
    run_creditkit(course, *arguments, status=status)
    return course / "results" / ASSIGNMENT


def parse_csv(text, delimiter=","):
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


@pytest.mark.slow
def test_autograde_moodle_two_rounds(course, make_work):
    download = {
        f"Zoë Núñez_11_assignsubmission_file/{FILENAME}": make_work("zn1"),
        "Ann Lee_12_assignsubmission_file_/my work.ipynb": make_work("1002", ONE_WRONG),
        f"Ann Lee_13_assignsubmission_file_{FILENAME}": make_work("al2"),
    }
    output = run_autograde(course, download, MOODLE_WORKSHEET)
    expected = parse_csv(MOODLE_WORKSHEET)
    for row, grade in zip(expected[1:], ["94.44", "91.67", "69.44", "0.00", "55.00"], strict=True):
        row[5] = grade
    expected[4][1] = "'=1+1 Absent"
    assert parse_csv((output / "gradebook.csv").read_text("utf-8")) == expected
    rows = read_rows(output / "grades.csv")
    assert rows["1002"]["17.1a, 17.1b"] == "2.0" and "2 days late" in rows["1002"]["note"]
    assert "drawn from the ID al2" in rows["al3@example.org"]["note"]
    assert rows["1004"]["note"] == "nothing was handed in"
    assert rows["1005"]["score"] == "" and "55.00, is kept" in rows["1005"]["note"]
    assert zipfile.ZipFile(output / "feedback.zip").namelist() == [
        f"Zoë Núñez_11_assignsubmission_file/{ASSIGNMENT}.html",
        f"Ann Lee_12_assignsubmission_file_/{ASSIGNMENT}.html",
        f"Ann Lee_13_assignsubmission_file_{ASSIGNMENT}.html",
    ]

    unchanged = course / "autograded/1001" / ASSIGNMENT / FILENAME
    modified = unchanged.stat().st_mtime_ns
    del download["Ann Lee_12_assignsubmission_file_/my work.ipynb"]
    download["Ann Lee_12_assignsubmission_file/final.ipynb"] = make_work("1002")
    factory.set_manual_score(course, "1001", 2)
    run_autograde(course, download)
    grades = [row[5] for row in parse_csv((output / "gradebook.csv").read_text("utf-8"))]
    assert grades[1:3] == ["100.00", "94.44"] and unchanged.stat().st_mtime_ns == modified
    assert [path.name for path in course.glob("submitted/1002/*/*")] == ["final.ipynb"]
    assert list(course.glob(".creditkit/**/replaced/1002/*/my work.ipynb"))


@pytest.mark.slow
def test_autograde_canvas(course, make_work, capsys):
    download = {
        f"núñezzoë_11_501_{FILENAME}": make_work("1001"),
        f"leeann_LATE_12_509_{ASSIGNMENT}-1.ipynb": make_work("AL2", ONE_WRONG),
        f"leeann_LATE_12_502_{FILENAME}": make_work("al2"),
        "leeann_13_503_answers.pdf": b"%PDF",
        "stray.ipynb": make_work("x"),
    }
    output = run_autograde(course, download, CANVAS_EXPORT, status=1)
    assert "stray.ipynb in the download is not named for a student" in capsys.readouterr().out
    actual = parse_csv((output / "gradebook.csv").read_text("utf-8"))
    expected = parse_csv(CANVAS_EXPORT)
    for row, grade in zip(expected[3:], ["34.00", "33.00", "", "0.00", "EX"], strict=True):
        row[6] = grade
    assert actual == expected
    rows = read_rows(output / "grades.csv")
    assert "late" in rows["al2"]["note"] and rows["al3"]["note"].startswith("NOT MARKED")
    assert rows["ee5"]["score"] == "" and "EX, is kept" in rows["ee5"]["note"]
    assert zipfile.ZipFile(output / "feedback.zip").namelist() == [
        f"leeann_LATE_12_509_{ASSIGNMENT}.html",
        f"núñezzoë_11_501_{ASSIGNMENT}.html",
    ]


@pytest.mark.slow
def test_autograde_without_gradebook_accepts_unique_ids(course, make_work):
    typed_ids = {11: "zn1", 12: "al2", 13: "al2", 14: "teacher"}
    download = {f"a_{n}_5{n}_{FILENAME}": make_work(typed) for n, typed in typed_ids.items()}
    output = run_autograde(course, download)
    scores = [row["score"] for row in read_rows(output / "grades.csv").values()]
    assert scores == ["34.0", "25.0", "25.0", "25.0"] and not (output / "gradebook.csv").exists()
    # The gradebook then tells who owns the ID that two students typed.
    run_autograde(course, gradebook=CANVAS_EXPORT)
    assert read_rows(output / "grades.csv")["a_12"]["score"] == "34.0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("download", "message"),
    [
        ({"a.ipynb": b""}, "no file named as Moodle or Canvas"),
        ({"a_99_1_a.ipynb": b""}, "none of the students in --gradebook"),
    ],
)
def test_autograde_rejects_unrelated_download(course, capsys, download, message):
    run_autograde(course, download, CANVAS_EXPORT, status=1)
    assert message in capsys.readouterr().err and not (course / "submitted").exists()


def test_lms_gradebook_german_worksheet():
    text = (
        "ID;Vollständiger Name;E-Mail-Adresse;Status;Bewertung;Bestwertung;Änderbar;Zuletzt\r\n"
        "Teilnehmer/in7;Jörg Groß;jg@example.org;Abgegeben;;20,00;Ja;-\r\n"
    )
    gradebook = LmsGradebook(text.encode(), ASSIGNMENT)
    assert gradebook.list_participants()[0].aliases == ["jg@example.org", "jg"]
    filled = gradebook.fill_scores({"7": GradingResult("jg", [], raw_score=2.5)}, 10)
    assert filled.decode() == text.replace(";;", ";5,00;")


def test_lms_gradebook_ambiguous_column_needs_option():
    with pytest.raises(CourseError, match=r"--column: 'Quiz \(7\)', 'Homework"):
        LmsGradebook(CANVAS_EXPORT.encode(), "01_default_and_loss")
    assert LmsGradebook(CANVAS_EXPORT.encode(), "01_default_and_loss", "Quiz").score_column == 5


@pytest.mark.parametrize("content", [b"", b"\xff\xfe", b"a,b\n1", b"name,score\nann,3"])
def test_lms_gradebook_rejects_other_files(content):
    with pytest.raises(CourseError, match="--gradebook"):
        LmsGradebook(content, ASSIGNMENT)


@pytest.mark.slow
def test_autograde_without_submissions_writes_no_zeros(course, capsys):
    output = run_autograde(course, gradebook=CANVAS_EXPORT, status=1)
    assert "with --submissions" in capsys.readouterr().err and not output.exists()


@pytest.mark.slow
def test_nbgrader_autograde_accepts_corrected_id(course, make_work):
    run_autograde(course, {f"a_11_51_{FILENAME}": make_work("teacher")})
    factory.submit_files(course, "a_11", {FILENAME: make_work("zn1")})
    factory.run_nbgrader(course, "autograde", ASSIGNMENT)
    assert factory.read_scores(course, ASSIGNMENT)["a_11"][0] == factory.MAX_AUTO_SCORE


@pytest.mark.slow
def test_autograde_generates_unreleased_assignment(course, make_work):
    shutil.rmtree(course / "release")
    (course / "gradebook.db").unlink()
    output = run_autograde(course, {f"a_11_51_{FILENAME}": make_work("zn1")})
    assert read_rows(output / "grades.csv")["a_11"]["score"] == "34.0"
