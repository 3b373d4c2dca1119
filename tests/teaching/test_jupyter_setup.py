"""The effect of installing creditkit on a Jupyter that is also used for other work."""

import copy
import json
import tomllib
from pathlib import Path

import pytest
from jupyterlab_server.settings_utils import _get_overrides

from creditkit.explore import Slider, explorer
from creditkit.teaching.cli import main
from creditkit.teaching.server_extension import WIDGET_VIEW_MIME_TYPE, strip_explorer_widgets

ROOT = Path(__file__).resolve().parents[2]
NEWS_PLUGIN = "@jupyterlab/apputils-extension:notification"
SHORTCUTS_PLUGIN = "@jupyterlab/shortcuts-extension:shortcuts"
IMPORT = "from creditkit.explore import Slider, explorer"


def make_output(text, metadata=None):
    data = {WIDGET_VIEW_MIME_TYPE: {"model_id": "1"}, "image/png": "AAAA", "text/plain": text}
    return {"output_type": "display_data", "data": data, "metadata": metadata or {}}


def apply_save_hook(*cells):
    """Return the outputs of the (source, output) pairs `cells`, after the pre-save hook."""
    cells = [{"source": source, "outputs": [copy.deepcopy(output)]} for source, output in cells]
    strip_explorer_widgets({"type": "notebook", "content": {"cells": cells}})
    return [cell["outputs"][0] for cell in cells]


def test_strip_explorer_widgets_by_metadata():
    data, metadata = explorer(n=Slider("N", 1, 3))(lambda ax, n: None)._repr_mimebundle_()
    (output,) = apply_save_hook(("show()", {"data": data, "metadata": metadata}))
    assert output["data"].keys() == {"image/png", "text/plain"}


@pytest.mark.parametrize("source", ["@explorer(n=n)\ndef f(ax, n): ...\nf", "Upload()"])
def test_strip_explorer_widgets_without_metadata(source):
    (output,) = apply_save_hook((f"{IMPORT}\n{source}", make_output("PD: 3.0%\nStress LGD: 50.2%")))
    assert output["data"].keys() == {"image/png", "text/plain"}


@pytest.mark.parametrize(
    "source, text",
    [
        ("plt.figure()  # creditkit", "Canvas(toolbar=Toolbar(toolitems=[('Home', 'Reset')]))"),
        ("@explorer(n=n)\ndef f(ax, n): ...\nplt.figure()", "Canvas(layout={'width': '1px'})"),
        ("viewer.explorer(data)", "Map: Europe"),
        ("FileUpload()", "Files: 0"),
    ],
)
def test_strip_explorer_widgets_keeps_other_widgets(source, text):
    explorer_cell = IMPORT, make_output("PD: 3.0%", {"creditkit": {}})
    assert apply_save_hook(explorer_cell, (source, make_output(text)))[1] == make_output(text)


def test_wheel_installs_no_settings():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    shared = project["tool"]["hatch"]["build"]["targets"]["wheel"]["shared-data"]
    files = [path for directory in shared for path in (ROOT / directory).rglob("*.json")]
    assert not any("labconfig" in target or "settings" in target for target in shared.values())
    assert files
    assert not any(w in f.read_text() for f in files for w in ("shortcuts", "fetchNews"))


@pytest.mark.parametrize("news", [{}, {NEWS_PLUGIN: {"fetchNews": "true"}}])
def test_settings_keeps_admin_overrides(news, tmp_path, monkeypatch):
    for name in ("JUPYTERLAB_DIR", "JUPYTER_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("JUPYTER_CONFIG_PATH", raising=False)
    admin_settings = {
        SHORTCUTS_PLUGIN: {"shortcuts": [{"keys": ["F9"], "command": "notebook:run-cell"}]}
    } | news
    (tmp_path / "settings").mkdir()
    (tmp_path / "settings" / "overrides.json").write_text(json.dumps(admin_settings))
    assert main(["settings"]) == 0
    merged, _ = _get_overrides(str(tmp_path / "settings"))
    assert merged == {NEWS_PLUGIN: {"fetchNews": "false"}} | admin_settings
