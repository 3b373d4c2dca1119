"""An explorer's frames at many settings: as they are cached, and as the page loads them."""

from __future__ import annotations

import base64
import gzip
import hashlib
import itertools
import json
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from ...course import course_directory
from .grid_selection import ControlOptionGrid, SurroundingText, WidgetControl, select_option_grid

type WidgetState = tuple[int, ...]  # a stop for each control
type RenderedFrame = tuple[list[str], dict[str, str]]  # SVG fragments, and key numbers

CACHE_SUFFIX = ".recording"
_MIN_STATES_FOR_SLOW_WIDGET = 200
_LIBRARY_VERSIONS = [
    package.version
    for name in ("matplotlib", "numba", "numpy", "pandas", "scipy")
    for package in distributions(name=name)  # numba is absent on some platforms
]


@dataclass
class ExplorerRecording:
    """The frames of one explorer.

    `view_sizes` has the size of the view "wide", and usually of "narrow". `frames` maps a setting
    to an error message, or to a drawing for each view; a drawing is a list of indices into
    `fragments`, and the key numbers. `dependencies` has a digest of each file that the lecture
    had read or imported, other than those of installed libraries.
    """

    controls: list[WidgetControl]
    view_sizes: dict[str, list[int]]
    title: str
    is_slow: bool
    table_html: str = ""
    frames: dict[str, Any] = field(default_factory=dict)
    fragments: dict[str, int] = field(default_factory=dict)
    dependencies: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> ExplorerRecording | None:
        """Return the recording in `path`, or None if it is missing, damaged or out of date."""
        try:
            recording = cls(**read_cache_file(path))
        except TypeError:
            return None
        recording.controls = [WidgetControl(*control) for control in recording.controls]
        if any(compute_digest(name) != digest for name, digest in recording.dependencies.items()):
            return None
        return recording

    def add_frame(
        self, setting: WidgetState, drawings: list[RenderedFrame], message: str = ""
    ) -> None:
        """Store what the explorer shows at `setting`."""
        indexed_drawings = [
            [_intern_svg_fragments(fragments, self.fragments), list(key_numbers.items())]
            for fragments, key_numbers in drawings
        ]
        self.frames[str(setting)] = [indexed_drawings, message]

    def select_grid(self, prose: SurroundingText, max_states: int) -> ControlOptionGrid:
        """Select the stops to record. A slow explorer gets a fifth of a large `max_states`."""
        if self.is_slow:
            max_states = max(max_states // 5, min(max_states, _MIN_STATES_FOR_SLOW_WIDGET))
        return select_option_grid(self.controls, prose, max_states)

    def find_unrecorded_widget_states(self, grid: ControlOptionGrid) -> list[WidgetState]:
        """Return the settings of `grid` that have no frame yet."""
        return [setting for setting in itertools.product(*grid) if str(setting) not in self.frames]

    def get_initial_frame(self) -> tuple[str, list[tuple[str, ...]]]:
        """Return the wide view as an SVG document, and the key numbers, at the initial setting."""
        drawings, _ = self.frames[str(tuple(control.initial_stop for control in self.controls))]
        indices, key_numbers = drawings[0]
        fragments = list(self.fragments)
        width, height = self.view_sizes["wide"]
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" '
            f'font-family="sans-serif">{"".join(fragments[index] for index in indices)}</svg>'
        ), key_numbers


@dataclass(eq=False)
class RecordingPlayback:
    """The `grid` of a recording that the page offers, in place of an output of a cell."""

    cell_index: int
    recording: ExplorerRecording
    grid: ControlOptionGrid

    @cached_property
    def scripts(self) -> dict[str, bytes]:
        """The frames of each view as a script, because a page on disk cannot fetch data."""
        scripts = {}
        all_fragments = list(self.recording.fragments)
        for view_index, (view, size) in enumerate(self.recording.view_sizes.items()):
            used_fragments: dict[str, int] = {}
            frames = []
            for setting in itertools.product(*self.grid):
                drawings, message = self.recording.frames[str(setting)]
                indices, key_numbers = drawings[view_index] if drawings else ([], [])
                fragments = [all_fragments[index] for index in indices]
                frames.append(
                    [_intern_svg_fragments(fragments, used_fragments), key_numbers, message]
                )
            data = _encode_json({"size": size, "pieces": list(used_fragments), "frames": frames})
            payload = base64.b64encode(zlib.compress(data))
            scripts[view] = b'document.currentScript.play("%s");\n' % payload
        return scripts

    @property
    def download_size_bytes(self) -> int:
        """The most that a reader downloads, which is one view."""
        return max(map(len, self.scripts.values()))


def is_static_explorer_image(output: NotebookNode) -> bool:
    """Return whether a saved output is an explorer's: a PNG, with "name: value" lines as text."""
    data = output.get("data", {})
    has_caption = bool(re.match(r"[^<\n]*: ", data.get("text/plain", "")))
    return "image/png" in data and (has_caption or "creditkit" in output.get("metadata", {}))


def get_cache_paths(lecture: Path, cells: Sequence[NotebookNode], cache: Path) -> dict[int, Path]:
    """Return a path in `cache` for each cell that the recorder must run, by the cell's index.

    Those are the code cells up to the last that shows an explorer, or that has never run and so
    may show one. A path depends on all the code up to its cell.
    """
    code_cells = {
        index: cell
        for index, cell in enumerate(cells)
        if cell.cell_type == "code" and cell.source.strip()
    }
    imports_explorers = any("explore" in cell.source.lower() for cell in code_cells.values())
    digest = hashlib.sha256(_encode_json([str(lecture), *_LIBRARY_VERSIONS]))
    paths = {}
    needed_paths: dict[int, Path] = {}
    for index, cell in code_cells.items():
        digest.update(_encode_json(cell.source))
        paths[index] = cache / f"{digest.hexdigest()[:24]}{CACHE_SUFFIX}"
        if (
            re.search(r"\b([Ee]xplorer|Upload)\(", cell.source)
            or any(map(is_static_explorer_image, cell.outputs))
            or (imports_explorers and cell.execution_count is None)
        ):
            needed_paths |= paths
    return needed_paths


def compute_digest(file_name: str) -> str:
    """Return a digest of a file's content, or "" if it cannot be read."""
    try:
        with open(file_name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except OSError:
        return ""


def read_cache_file(path: Path) -> Any:
    """Return the data in `path`, or None if it is missing or damaged. Mark it as recently used."""
    try:
        data = json.loads(gzip.decompress(path.read_bytes()))
    except OSError, EOFError, ValueError, zlib.error:
        return None
    path.touch()
    return data


def write_cache_file(path: Path, data: Any) -> None:
    """Write `data` to `path` atomically."""
    course_directory.replace_file(path, gzip.compress(_encode_json(data), 1))


def _intern_svg_fragments(fragments: list[str], table: dict[str, int]) -> list[int]:
    """Return the index of each fragment in `table`, to which new ones are appended."""
    return [table.setdefault(fragment, len(table)) for fragment in fragments]


def _encode_json(data: Any) -> bytes:
    return json.dumps(data, separators=(",", ":")).encode()
