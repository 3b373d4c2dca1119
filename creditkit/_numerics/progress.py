"""A progress bar for long calculations, in a terminal or a notebook."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PROGRESS_DELAY_SECONDS = 2.0


@contextmanager
def show_progress(total: float, description: str) -> Iterator[Callable[[float], object]]:
    """Yield a function that advances a progress bar by an amount of work, out of `total`.

    The bar appears after `PROGRESS_DELAY_SECONDS` and is erased at the end. It is disabled if
    standard error is neither a terminal nor a notebook, or if TQDM_DISABLE is set.
    """
    try:
        from tqdm import tqdm
    except ImportError:  # the browser tab does not install it
        yield lambda _: None
        return

    class ProgressBar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # no monitor thread
        _lock = threading.RLock()  # the default lock starts a multiprocessing helper process

    with ProgressBar(
        total=total,
        desc=description,
        file=_NotebookStream() if "ipykernel" in sys.modules else None,
        delay=PROGRESS_DELAY_SECONDS,
        disable=True if os.environ.get("TQDM_DISABLE") else None,
        leave=False,
        miniters=0,
        bar_format="{l_bar}{bar:30}| {remaining} left",
    ) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))


class _NotebookStream:
    """A stream that shows its latest line as one output of a notebook cell.

    tqdm's widget would be created on every call, and would leave "model not found" in a saved
    notebook.
    """

    encoding = "utf-8"
    _handle: Any = None

    def write(self, text: str) -> None:
        from IPython import get_ipython
        from IPython.display import display

        output = {"text/plain": text.strip()}
        if self._handle is not None:
            self._handle.update(output, raw=True)
        elif hasattr(get_ipython(), "kernel"):
            self._handle = display(output, raw=True, display_id=True)
