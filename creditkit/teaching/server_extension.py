"""A Jupyter server extension that saves explorers as images and accepts large uploads.

It also tells the page how many lectures may keep a kernel within the user's memory limit.
"""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jupyter_server.serverapp import ServerApp

WIDGET_VIEW_MIME_TYPE = "application/vnd.jupyter.widget-view+json"
# An upload is one websocket message, and above Jupyter's limit of 10 MB the connection closes
# silently. This limit exceeds that of the readers, whose error names the cause.
MAX_MESSAGE_BYTES = 500 * 2**20
_BASE_MEMORY_BYTES = 500e6  # the server and the kernels of two exercises
_LECTURE_KERNEL_MEMORY_BYTES = 220e6  # the kernel of one of lectures 00 to 09
_EXPLORE_IMPORT_PATTERN = re.compile(r"(?m)^\s*from creditkit\.explore\b")


def strip_explorer_widgets(model: dict[str, Any], **_: object) -> None:
    """Remove each explorer's widget from a notebook that is being saved, and keep its image.

    A widget exists only as long as its kernel, and would reopen as "model not found".
    """
    if model.get("type") != "notebook" or not model.get("content"):
        return
    cells = model["content"].get("cells", [])
    sources = ["".join(cell.get("source", "")) for cell in cells]
    imports_explore = any(map(_EXPLORE_IMPORT_PATTERN.search, sources))
    for cell, source in zip(cells, sources, strict=True):
        for output in cell.get("outputs", []):
            is_tagged = "creditkit" in output.get("metadata", {})
            if is_tagged or (imports_explore and _is_legacy_explorer_output(source, output)):
                output.get("data", {}).pop(WIDGET_VIEW_MIME_TYPE, None)


def _is_legacy_explorer_output(source: str, output: dict[str, Any]) -> bool:
    """Recognise an explorer that 0.1.0 saved, without metadata, by its cell and its caption."""
    data = output.get("data", {})
    if data.keys() != {WIDGET_VIEW_MIME_TYPE, "image/png", "text/plain"}:
        return False
    caption_lines = "".join(data["text/plain"]).splitlines()
    has_caption = all(re.match(r"(?!\w+\(|<).*: ", line) for line in caption_lines)
    return has_caption and re.search(r"(?<![\w.])(explorer|Upload)\(", source) is not None


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: ServerApp) -> None:
    # Register after all extensions have loaded, since jupytext replaces the contents manager.
    server.io_loop.add_callback(
        lambda: server.contents_manager.register_pre_save_hook(strip_explorer_widgets)
    )
    server.web_app.settings.setdefault("websocket_max_message_size", MAX_MESSAGE_BYTES)
    memory_limit = os.environ.get("MEM_LIMIT", "")  # JupyterHub sets it
    if memory_limit.isdigit() and int(memory_limit):
        kernel_limit = int((int(memory_limit) - _BASE_MEMORY_BYTES) / _LECTURE_KERNEL_MEMORY_BYTES)
        page_config = server.web_app.settings.setdefault("page_config_data", {})
        page_config.setdefault("creditkitMostAwake", max(1, kernel_limit))
