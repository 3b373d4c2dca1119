"""Run one lecture in this process, and record each explorer after the cell that displays it.

    python -m creditkit.teaching.site.recorder LECTURE CACHE MAX_STATES < NOTEBOOK_JSON

After a failure, the last line of stderr gives the cause.
"""

from __future__ import annotations

import json
import os
import site
import sys
import sysconfig
import tempfile
import time
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from ...explore import Explorer
from .frame_recorder import FrameRecorder
from .grid_selection import SurroundingText, extract_surrounding_markdown
from .recording import (
    CACHE_SUFFIX,
    ExplorerRecording,
    compute_digest,
    get_cache_paths,
    write_cache_file,
)

_SAVE_INTERVAL_SECONDS = 5  # the most work that an interruption loses


class _RecordingShell(InteractiveShell):
    """IPython, so that magics work. It collects the displayed explorers, and displays nothing."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.explorers: list[Explorer] = []
        self.display_formatter.format = self._record_displayed_explorer  # type: ignore[method-assign, union-attr]

    def _record_displayed_explorer(
        self, value: Any, *_arguments: Any, **_options: Any
    ) -> tuple[dict, dict]:
        if isinstance(value, Explorer):
            self.explorers.append(value)
        return {}, {}

    def enable_matplotlib(self, gui: str | None = None) -> tuple[None, str]:
        return None, "agg"


class _DependencyTracker:
    """Tracks the files that this process reads or imports, except the system's and libraries'."""

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}
        self._read_files: set[str] = set()
        self._written_files: set[str] = set()
        directories = [*site.getsitepackages(), site.getusersitepackages(), mpl.get_cachedir()]
        directories += [sysconfig.get_path("stdlib"), "/dev", "/proc", "/sys"]
        self._ignored_prefixes = tuple(os.path.join(directory, "") for directory in directories)
        self._package_prefix = os.path.join(Path(__file__).parents[2], "")
        sys.addaudithook(self._on_audit_event)

    def collect_file_digests(self) -> dict[str, str]:
        """Return each file's digest, as it was at the first call after the file was read."""
        modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
        module_files = filter(None, (module.get("__file__") for module in modules))
        for name in self._read_files.union(module_files) - self._digests.keys():
            is_ignored = name.startswith(self._ignored_prefixes)
            is_compiled = name.endswith((".pyc", ".nbi", ".nbc", CACHE_SUFFIX))
            if (name.startswith(self._package_prefix) or not is_ignored) and not is_compiled:
                self._digests[name] = compute_digest(name) if os.path.isfile(name) else ""
        return {name: self._digests[name] for name in self._digests.keys() - self._written_files}

    def _on_audit_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            path, _, flags = arguments
            name = os.path.abspath(os.fsdecode(path))
            if not flags & (os.O_WRONLY | os.O_RDWR):
                self._read_files.add(name)
            elif name not in self._read_files:
                self._written_files.add(name)


def record_lecture_widgets(
    lecture: Path, cache: Path, max_states: int, ipython_directory: str
) -> None:
    """Write to `cache`, for each code cell, the file names of its explorers' recordings."""
    cells = nbformat.from_dict(json.load(sys.stdin)).cells
    config = Config({"HistoryManager": {"enabled": False}})
    shell = _RecordingShell.instance(config=config, ipython_dir=ipython_directory)
    tracker = _DependencyTracker()
    for index, cell_path in get_cache_paths(lecture, cells, cache).items():
        shell.explorers.clear()
        result = shell.run_cell(cells[index].source, store_history=True)
        plt.close("all")
        tracker.collect_file_digests()  # before a later cell can modify the files
        if not result.success and "raises-exception" not in cells[index].metadata.get("tags", []):
            error = result.error_before_exec or result.error_in_exec
            message = " ".join(str(error).split())
            sys.exit(f"\ncell {index} raised {type(error).__name__}: {message}")
        file_names = []
        for number, explorer in enumerate(shell.explorers):
            path = cell_path.with_stem(f"{cell_path.stem}-{number}")
            _record_explorer_frames(
                explorer, path, extract_surrounding_markdown(cells, index), max_states, tracker
            )
            file_names.append(path.name)
        write_cache_file(cell_path, file_names)


def _record_explorer_frames(
    explorer: Explorer,
    path: Path,
    prose: SurroundingText,
    max_states: int,
    tracker: _DependencyTracker,
) -> None:
    """Add the missing frames to the recording in `path`."""
    recorder = FrameRecorder(explorer, ExplorerRecording.load(path))
    recording = recorder.recording
    settings = recording.find_unrecorded_widget_states(recording.select_grid(prose, max_states))
    save_time = time.monotonic()
    for setting in settings:
        recorder.record_frame(setting)
        if setting == settings[-1] or time.monotonic() > save_time + _SAVE_INTERVAL_SECONDS:
            recording.dependencies |= tracker.collect_file_digests()
            write_cache_file(path, vars(recording))
            save_time = time.monotonic()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        record_lecture_widgets(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]), directory)
