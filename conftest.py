"""The `--quick` option, and the conditions under which a test needs real data or a browser."""

import json
import os
import re
import shutil
from functools import cache
from pathlib import Path

import pytest

import creditkit as ck

SHARED_DATA = Path(__file__).resolve().parents[1] / "shared" / "data"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip slow tests, browsers and notebooks")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        is_notebook = item.path.suffix == ".ipynb"
        return is_notebook or item.get_closest_marker("browser") or item.get_closest_marker("slow")

    if config.option.quick:
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]


def pytest_configure(config):
    config.addinivalue_line("markers", "runs(notebook): needs the data that the notebook reads")
    # The running interpreter is the kernel, whatever else is registered as "python3".
    if not getattr(config.option, "nbval_kernel_name", True):
        config.option.nbval_current_env = True
    if SHARED_DATA.is_dir() and not os.environ.get("CREDITKIT_DATA"):
        os.environ["CREDITKIT_DATA"] = str(SHARED_DATA)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    notebooks = [marker.args[0] for marker in item.iter_markers("runs")]
    if item.path.suffix == ".ipynb":
        notebooks.append(item.path)
    if any(map(_lacks_data, notebooks)):
        pytest.skip("needs the real data, which tests never download; set CREDITKIT_DATA")
    if item.get_closest_marker("browser") and not any(map(shutil.which, BROWSERS)):
        if os.environ.get("CREDITKIT_REQUIRE_BROWSER") == "1":
            pytest.fail("CREDITKIT_REQUIRE_BROWSER=1, but there is no chromium on PATH")
        pytest.skip("needs chromium on PATH")


@cache
def _lacks_data(notebook):
    cells = json.loads(notebook.read_bytes())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    return bool(re.search(r"\b(altman|sp_defaults)\(", code)) and not ck.datasets.at_hand()
