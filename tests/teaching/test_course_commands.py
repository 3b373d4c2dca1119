"""`creditkit init` and `creditkit lab`, from the checkout and installed elsewhere."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from directories import read_tree

from creditkit.course import course_directory
from creditkit.teaching import lab
from creditkit.teaching.cli import main

ROOT = Path(__file__).resolve().parents[2]
EXERCISE = "exercises/01_default_and_loss.ipynb"


def read_notebooks(course):
    return {name: content for name, content in read_tree(course).items() if name.endswith(".ipynb")}


@pytest.fixture
def course(tmp_path):
    return tmp_path / "Crédit à risque" / "my course"


def test_init_includes_solutions_on_request(course):
    assert main(["init", str(course)]) == 0
    assert sorted(path.name for path in course.iterdir()) == ["README.md", "exercises", "lectures"]
    assert all(call in (course / "README.md").read_text() for call in ("solution(", "progress()"))
    assert main(["init", str(course), "--solutions"]) == 0
    bundled_paths = course_directory.list_notebooks(ROOT, "lectures", "exercises", "solutions")
    assert read_notebooks(course) == {
        course_directory.get_relative_name(path): path.read_bytes() for path in bundled_paths
    }
    assert [path.name for path in (course / "solutions" / "keys").iterdir()] == ["README.md"]


@pytest.mark.parametrize("command", ["init", "lab"])
def test_init_and_lab_add_only_missing_files(course, command, jupyter_launches, capsys):
    main([command, str(course)])
    (course / EXERCISE).write_text("my answers")
    (course / "notes.txt").write_text("my notes")
    before = read_tree(course)
    (course / course_directory.FIRST_LECTURE).unlink()
    assert main([command, str(course)]) == 0
    assert read_tree(course) == before
    assert f"added 1 file\n  kept your {EXERCISE}" in capsys.readouterr().out


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "Disk full")])
def test_init_interrupted_leaves_complete_files(course, error, monkeypatch):
    def fail_on_third_write(descriptor):
        if len(read_tree(course)) == 3:
            os.ftruncate(descriptor, 10)
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail_on_third_write)
        assert main(["init", str(course)]) != 0
    assert len(read_tree(course)) == 2
    assert read_tree(course).items() <= course_directory.collect_course_files().items()
    assert main(["init", str(course)]) == 0
    assert read_tree(course) == course_directory.collect_course_files()


@pytest.mark.parametrize("hard_links", [True, False])
def test_create_file_keeps_concurrently_created_file(tmp_path, hard_links, monkeypatch):
    def reject_link(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not hard_links:
        monkeypatch.setattr(os, "link", reject_link)
    assert course_directory.create_file(tmp_path / "first", b"original")
    monkeypatch.setattr(os, "fsync", lambda _: (tmp_path / "second").write_bytes(b"mine"))
    assert not course_directory.create_file(tmp_path / "second", b"original")
    assert read_tree(tmp_path) == {"first": b"original", "second": b"mine"}


def test_init_rejects_file_as_directory(tmp_path, capsys):
    (tmp_path / "course").write_text("mine")
    assert main(["init", str(tmp_path / "course")]) == 1
    assert "a file exists where a directory is needed" in capsys.readouterr().err


def test_init_reports_unwritable_directory(tmp_path, monkeypatch, capsys):
    def deny_permission(*args, **options):  # permissions would not stop root, who runs containers
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "mkdir", deny_permission)
    assert main(["init", str(tmp_path / "course")]) == 1
    assert "Permission denied. Choose a directory that you can write to" in capsys.readouterr().err


def test_lab_opens_enclosing_checkout(jupyter_launches, monkeypatch):
    monkeypatch.chdir(ROOT / "tests")
    assert main(["lab"]) == 0
    assert jupyter_launches[0][:2] == [
        f"--ServerApp.root_dir={ROOT}",
        "--LabApp.default_url=/lab/tree/lectures/00_start_here.ipynb",
    ]


@pytest.mark.parametrize("index", [0, 1, 3, 4])
def test_lab_forwards_jupyter_options(course, index, jupyter_launches, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000, raising=False)
    flags = ["--no-browser", "--port", "9000", "--ServerApp.base_url=/x"]
    assert main(["lab", *flags[:index], str(course), *flags[index:]]) == 0
    # Nothing else is set, so the token and the loopback address are Jupyter's defaults.
    assert jupyter_launches[0][0] == f"--ServerApp.root_dir={course}"
    assert jupyter_launches[0][2:] == flags


@pytest.mark.parametrize("flags", [[], ["--allow-root"]])
def test_build_jupyter_arguments_allows_root_once(course, flags, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0, raising=False)
    assert lab.build_jupyter_arguments(course, flags)[2:] == (
        flags or ["--ServerApp.allow_root=True"]
    )


def test_lab_rejects_unquoted_name_with_spaces(tmp_path, monkeypatch, jupyter_launches, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["lab", "my", "course"]) == 1
    assert "in quotes" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_includes_course(source, tmp_path, course):
    pytest.importorskip("hatchling")
    pytest.importorskip("pip")

    def run_module(*arguments, **options):
        process = subprocess.run([sys.executable, "-m", *arguments], capture_output=True, **options)
        assert process.returncode == 0, process.stderr.decode()
        return process.stdout

    if source == "wheel":
        run_module("hatchling", "build", "--target=wheel", f"--directory={tmp_path}", cwd=ROOT)
        requirement = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    installed = tmp_path / "déjà installé"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
    run_module("pip", "install", *offline, "--target", installed, requirement)

    bundled = installed / "creditkit" / "course" / "notebooks"
    (bundled / EXERCISE).write_text("the installed copy")
    for path in bundled.rglob("*.ipynb"):
        path.chmod(0o444)
    environment = os.environ | {"PYTHONPATH": str(installed)}
    run_module("creditkit", "init", course, "--solutions", cwd=tmp_path, env=environment)
    assert read_notebooks(course) == read_notebooks(bundled)
    assert read_notebooks(course).keys() == {
        *map(course_directory.get_relative_name, ROOT.glob("*/*_*.ipynb"))
    }
    keys = [{path.name for path in root.glob("solutions/keys/*.py")} for root in (bundled, ROOT)]
    assert keys[0] == keys[1]
    assert "lecture_05.py" in keys[0]
    assert all(path.stat().st_mode & 0o200 for path in course.rglob("*.ipynb"))

    if source == "wheel":  # a directory with only notebooks, as the first release wrote
        shutil.rmtree(course / "solutions")
        (course / "README.md").unlink()
        (course / "exercises" / "student.py").write_text(
            "from creditkit.course import *\ncheck('5.1a', 0.757)\nsolution('5.2a')\nprogress(5)"
        )
        output = run_module("student", cwd=course / "exercises", env=environment).decode()
        assert "5.1a is right" in output
        assert "def frye_jacobs" in output
        assert "solved: 5.1a" in output
