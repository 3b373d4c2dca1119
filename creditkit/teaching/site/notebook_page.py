"""Prepare a notebook for myst-nb: folded code, described images, and the explorers' HTML."""

from __future__ import annotations

import base64
import copy
import hashlib
import io
import re
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import PurePosixPath

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_output
from PIL import Image

from .contents import PublishedCourse
from .recording import RecordingPlayback, is_static_explorer_image
from .svg import SVG_UNITS_PER_PIXEL
from .templating import render_template


def join_markdown_cells(cells: Iterable[NotebookNode]) -> str:
    """Return the source of the Markdown cells among `cells`."""
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown").strip()


class NotebookPage:
    """A copy of the course's notebook `name`, as myst-nb should read it.

    `figures` has the HTML of its explorers, and `assets` the files that they load.
    """

    def __init__(self, course: PublishedCourse, name: str) -> None:
        self._course = course
        self._name = name
        self.notebook = copy.deepcopy(course.notebooks[name])
        self.assets: dict[str, bytes] = {}
        self.figures: list[str] = []
        replays = course.replays.get(name, [])
        for index, cell in enumerate(self.notebook.cells):
            if cell.cell_type == "code":
                self._prepare_code_cell(cell, [r for r in replays if r.cell_index == index])
            else:
                _inline_attachments(cell)
        if not re.search("(?m)^# ", join_markdown_cells(self.notebook.cells)):
            title = re.sub(r"([^\w ]|_)", r"\\\1", PurePosixPath(name).stem)
            self.notebook.cells.insert(0, new_markdown_cell(f"# {title}"))

    def _prepare_code_cell(self, cell: NotebookNode, replays: list[RecordingPlayback]) -> None:
        """Label the cell by its first comment, and replace each explorer's still by HTML."""
        prompt, description = "Code", "The figure that the code above draws"
        if comment := re.match("# *(.+)", cell.source):
            prompt, description = f"Code · {comment[1]}", comment[1]
        if cell.metadata.get("jupyter", {}).get("source_hidden"):
            cell.metadata["tags"] = sorted({*cell.metadata.get("tags", []), "hide-input"})
        cell.metadata["mystnb"] = {
            "code_prompt_show": prompt,
            "code_prompt_hide": prompt,
            "image": {"alt": description},
            **cell.metadata.get("mystnb", {}),
        }
        for still, replay in zip_longest(
            list(filter(is_static_explorer_image, cell.outputs)), replays
        ):
            self.figures.append(self._render_explorer(cell, still, replay, description))
            output = new_output("display_data", {"text/html": self.figures[-1]})
            if still:
                cell.outputs[cell.outputs.index(still)] = output
            else:
                cell.outputs.append(output)

    def _render_explorer(
        self,
        cell: NotebookNode,
        still: NotebookNode,
        replay: RecordingPlayback | None,
        description: str,
    ) -> str:
        """Render an explorer from its `replay`, its saved `still`, or both."""
        caption = still.data.get("text/plain", "") if still else ""
        key_numbers = [line.rpartition(": ")[::2] for line in caption.splitlines()]
        size, script_urls = None, {}
        if replay:
            svg, key_numbers = replay.recording.get_initial_frame()
            size = [side // SVG_UNITS_PER_PIXEL for side in replay.recording.view_sizes["wide"]]
            script_urls = {view: self._add_asset(js, "js") for view, js in replay.scripts.items()}
        if still:
            png, size = _crop_caption_from_png(still, size)
            image_url = self._add_asset(png, "png")
        else:
            image_url = self._add_asset(svg.encode(), "svg")
        return render_template(
            "explorer.html",
            course=self._course,
            name=self._name,
            replay=replay,
            script_urls=script_urls,
            image_url=image_url,
            size=size,
            description=description,
            key_numbers=key_numbers,
            is_upload=caption.startswith("File: ") if still else "Upload(" in cell.source,
        )

    def _add_asset(self, content: bytes, suffix: str) -> str:
        """Store `content` under its digest, and return its URL relative to the page."""
        name = f"_explorers/{hashlib.sha256(content).hexdigest()[:16]}.{suffix}"
        self.assets[name] = content
        return f"../{name}"


def _inline_attachments(cell: NotebookNode) -> None:
    """Replace each reference to an image that was pasted into `cell` by a data URL."""
    for name, bundle in cell.pop("attachments", {}).items():
        for mime_type, data in bundle.items():
            data_url = f"data:{mime_type};base64,{data}"
            cell.source = cell.source.replace(f"attachment:{name}", data_url)


def _crop_caption_from_png(still: NotebookNode, size: list[int] | None) -> tuple[bytes, list[int]]:
    """Return the PNG without its caption, which the page has as text, and its displayed size."""
    image = Image.open(io.BytesIO(base64.b64decode(still.data["image/png"])))
    density = image.width / still.metadata.get("image/png", {}).get("width", image.width)
    full_size = [round(side / density) for side in image.size]
    width, height = size or still.metadata.get("creditkit", {}).get("picture", full_size)
    cropped = image.crop((0, 0, round(width * density), round(height * density)))
    cropped.save(png := io.BytesIO(), "png", compress_level=3)
    return png.getvalue(), [int(width), int(height)]
