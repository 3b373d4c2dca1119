"""Record the explorers of all the lectures in parallel, and fit them into each page's budget."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import pooch
from nbformat import NotebookNode
from tqdm import tqdm

from ...course import course_directory
from .command import DEFAULT_MAX_WIDGET_STATES
from .grid_selection import (
    describe_missing_slider_options,
    extract_surrounding_markdown,
    select_option_grid,
)
from .recording import (
    CACHE_SUFFIX,
    ExplorerRecording,
    RecordingPlayback,
    get_cache_paths,
    read_cache_file,
)

MAX_BYTES_PER_LECTURE = 2_900_000
_MAX_WORKERS = 4  # each holds a lecture's data in memory
_CACHE_LIFETIME_SECONDS = 30 * 24 * 3600  # since the last use


def record_all_lecture_widgets(
    lectures: Mapping[Path, NotebookNode], max_states: int, cache: Path | None = None
) -> tuple[dict[str, list[RecordingPlayback]], list[str]]:
    """Return the replays of each lecture, by its name in the course, and the warnings.

    Each explorer is recorded at up to `max_states` settings. Only the frames that the directory
    `cache` lacks are drawn.
    """
    cache = (cache or pooch.os_cache("creditkit") / "recordings").resolve()
    if not cache.is_dir():  # this also fails early if the cache cannot be written
        course_directory.replace_file(cache / ".gitignore", b"*\n")
    uncached_lectures = {
        path: notebook
        for path, notebook in lectures.items()
        if not _load_cached_replays(path, notebook.cells, max_states, cache)[1]
    }
    errors = _run_recorder_processes(uncached_lectures, max_states, cache)
    replays, warnings = {}, []
    for path, notebook in lectures.items():
        name = course_directory.get_relative_name(path)
        replays[name], is_complete = _load_cached_replays(path, notebook.cells, max_states, cache)
        if not is_complete:
            cause = errors.get(path) or "a file that it reads changed during the recording"
            warnings.append(f"{name}: not every explorer was recorded: {cause}")
        if not _downsample_to_size_limit(replays[name], notebook.cells):
            warnings.append(f"{name}: its first frames exceed {MAX_BYTES_PER_LECTURE:,} bytes")
        for replay in replays[name]:
            prose = extract_surrounding_markdown(notebook.cells, replay.cell_index)
            stops = ", ".join(
                describe_missing_slider_options(replay.recording.controls, prose, replay.grid)
            )
            if stops and max_states >= DEFAULT_MAX_WIDGET_STATES:  # with fewer, gaps are expected
                warnings.append(f"{name}: cell {replay.cell_index} is not recorded at {stops}")
    for path in cache.glob(f"*{CACHE_SUFFIX}"):
        if path.stat().st_mtime < time.time() - _CACHE_LIFETIME_SECONDS:
            path.unlink()
    return replays, warnings


def _load_cached_replays(
    lecture: Path, cells: list[NotebookNode], max_states: int, cache: Path
) -> tuple[list[RecordingPlayback], bool]:
    """Return the replays up to the first that `cache` lacks, and whether those are all."""
    replays: list[RecordingPlayback] = []
    for cell_index, path in get_cache_paths(lecture, cells, cache).items():
        file_names = read_cache_file(path)
        if file_names is None:
            return replays, False
        for file_name in file_names:
            recording = ExplorerRecording.load(cache / file_name)
            if recording is None:
                return replays, False
            grid = recording.select_grid(
                extract_surrounding_markdown(cells, cell_index), max_states
            )
            if recording.find_unrecorded_widget_states(grid):
                return replays, False
            replays.append(RecordingPlayback(cell_index, recording, grid))
    return replays, True


def _run_recorder_processes(
    lectures: Mapping[Path, NotebookNode], max_states: int, cache: Path
) -> dict[Path, str]:
    """Run a recorder process for each lecture. Return the error messages of those that fail."""
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "MPLBACKEND": "agg"}
    processes: list[subprocess.Popen[bytes]] = []
    errors = {}

    def run_recorder_process(path: Path) -> None:
        process = subprocess.Popen(
            [
                sys.executable,
                "-Xutf8",
                "-m",
                f"{__package__}.recorder",
                path,
                cache,
                f"{max_states}",
            ],
            cwd=path.parent,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        processes.append(process)
        _, stderr = process.communicate(json.dumps(lectures[path]).encode())
        if process.returncode:
            last_line = stderr.decode(errors="replace").strip().rpartition("\n")[2]
            errors[path] = last_line or f"Python exited with status {process.returncode}"

    pool = ThreadPoolExecutor(min(_MAX_WORKERS, os.process_cpu_count() or 1))
    try:
        # The longest lectures start first, so that the workers finish together.
        paths = sorted(lectures, key=lambda path: -len(lectures[path].cells))
        futures = as_completed([pool.submit(run_recorder_process, path) for path in paths])
        for future in tqdm(futures, "Recording", len(paths), unit="lecture", disable=None):
            future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.terminate()
    return errors


def _downsample_to_size_limit(replays: list[RecordingPlayback], cells: list[NotebookNode]) -> bool:
    """Coarsen the grids of `replays` in place until they fit. Return whether that was possible.

    Each step shrinks the largest replay that can keep the stops which its prose names.
    """
    while sum(replay.download_size_bytes for replay in replays) > MAX_BYTES_PER_LECTURE:
        candidates = []
        for index, replay in enumerate(replays):
            state_count = math.prod(map(len, replay.grid))
            if state_count > 1:
                controls, prose = (
                    replay.recording.controls,
                    extract_surrounding_markdown(cells, replay.cell_index),
                )
                grid = select_option_grid(controls, prose, state_count * 4 // 5, replay.grid)
                loses_stops = bool(describe_missing_slider_options(controls, prose, grid))
                candidates.append((loses_stops, -replay.download_size_bytes, index, grid))
        if not candidates:
            return False
        _, _, index, grid = min(candidates)
        replays[index] = RecordingPlayback(
            replays[index].cell_index, replays[index].recording, grid
        )
    return True
