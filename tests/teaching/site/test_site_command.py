"""The options of `creditkit site`."""

import subprocess
import sys

import pytest

from creditkit.teaching import extras
from creditkit.teaching.cli import main
from creditkit.teaching.site.command import DEFAULT_MAX_WIDGET_STATES, generate_course_site
from creditkit.teaching.site.repository import GitRepository


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], None), (["--live", "12"], 12), (["--live", "--strict"], DEFAULT_MAX_WIDGET_STATES)],
)
def test_live_takes_optional_number(flags, expected):
    assert generate_course_site.make_context("site", ["out", *flags]).params["live"] == expected


@pytest.mark.parametrize(
    "flags", [["--live", "0"], ["--live", "many"], ["--ref", "v1"], ["--pyodide", "here"]]
)
def test_site_names_invalid_option(flags, tmp_path, capsys):
    assert main(["site", str(tmp_path / "out"), *flags]) != 0
    assert flags[0] in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("flags", "extra"), [([], "site"), (["--lite"], "lite")])
def test_site_names_missing_extra(flags, extra, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(extras, "find_spec", lambda module: None)
    assert main(["site", str(tmp_path / "out"), *flags]) == 1
    assert f".[{extra}]" in capsys.readouterr().err


def test_import_command_loads_no_site_library():
    code = "import sys, creditkit.teaching.site.command; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"sphinx", "jinja2", "nbformat", "numpy", "hatchling"}.isdisjoint(modules)


@pytest.mark.parametrize(
    ("url", "provider"),
    [
        ("https://github.com/a/b.git", "gh/a/b"),
        ("https://www.github.com/a/b/", "gh/a/b"),
        ("ssh://git@github.com/a/b.git", "gh/a/b"),
        ("https://gitlab.com/a/group/b", "gl/a%2Fgroup%2Fb"),
        ("https://git.example.org/a/b.git", "git/https%3A%2F%2Fgit.example.org%2Fa%2Fb.git"),
    ],
)
def test_get_binder_url_for_each_host(url, provider):
    expected = f"https://mybinder.org/v2/{provider}/class%2F2027?urlpath=lab%2Ftree%2Fx.ipynb"
    assert GitRepository(url, "class/2027").get_binder_url("x.ipynb") == expected


@pytest.mark.parametrize(
    ("url", "reason"),
    [
        ("", "not a public repository"),
        ("a/b", "not a public repository"),
        ("file:///a/b", "not a public repository"),
        ('https://example.org/a/"b', "not a public repository"),
        ("https://github.com/a/b/tree/main", "--ref"),
        ("https://user:secret@github.com/a/b", "would publish"),
    ],
)
def test_site_rejects_invalid_repository(url, reason, tmp_path, capsys):
    assert main(["site", str(tmp_path / "out"), "--repo", url]) == 1
    message = capsys.readouterr().err
    assert reason in message and "secret" not in message
    assert not (tmp_path / "out").exists()
