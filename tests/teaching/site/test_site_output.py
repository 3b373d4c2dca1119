"""Writing a site over an earlier one."""

import json

import pytest

from creditkit.exceptions import CourseError
from creditkit.teaching.site import output

PAGE = b'<meta name="generator" content="creditkit">'


def test_write_site_deletes_only_its_own_stale_files(tmp_path):
    site = tmp_path / "site"
    site.mkdir()
    (site / "index.html").write_bytes(PAGE + b"from release 0.1.0, which wrote no manifest")
    output.write_site(site, {"index.html": PAGE, "stale.html": PAGE, "_static/a.js": b"1"})
    for path in (site / "CNAME", tmp_path / "outside"):
        path.write_text("the user's")
    manifest = site / ".creditkit-site.json"
    manifest.write_text(json.dumps([*json.loads(manifest.read_text()), "../outside"]))

    output.write_site(site, {"index.html": PAGE, "_static/a.js": b"2"})

    assert sorted(path.name for path in site.glob("[!.]*")) == ["CNAME", "_static", "index.html"]
    assert (site / "_static/a.js").read_text() == "2"
    assert (tmp_path / "outside").exists()


def test_write_site_refuses_to_overwrite_foreign_file(tmp_path):
    (tmp_path / "searchindex.js").write_text("the user's")
    with pytest.raises(CourseError, match="use another directory"):
        output.write_site(tmp_path, {"index.html": PAGE, "searchindex.js": b""})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the user's"]
