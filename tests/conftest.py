import os
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import settings

from creditkit.course import progress_log, student_inputs

os.environ["TQDM_DISABLE"] = "1"  # on a slow machine, a bar would change the compared outputs
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The directory of third-party reference data, which may not be committed."""
    directory = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not directory.is_dir():
        pytest.skip("needs the third-party reference data in ../shared/data")
    return directory


@pytest.fixture
def displayed_replies(monkeypatch):
    """The replies that a notebook would display, in a kernel that has checked nothing yet."""
    replies = []
    monkeypatch.setattr("IPython.display.display", replies.append)
    monkeypatch.setattr(progress_log, "_unsaved_entries_by_log_path", defaultdict(list))
    monkeypatch.setattr(student_inputs, "_seed_records_by_problem_id", {})
    return replies


@pytest.fixture
def jupyter_launches(monkeypatch):
    """The command lines that Jupyter would have been started with."""
    calls = []
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr("jupyterlab.labapp.LabApp.launch_instance", calls.append)
    return calls
