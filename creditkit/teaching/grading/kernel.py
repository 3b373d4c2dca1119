"""The process that runs a student's cells. It reports answers, and has no key to judge them.

It reads pickles from standard input: the arguments of `GradingKernel`, and then the code of one
cell at a time.
It replies to each with one line of JSON. Unlike a Jupyter kernel it needs no socket and no
shared directory, and the host can bound the size of a reply before it reads it.
"""

from __future__ import annotations

import contextlib
import dataclasses
import io
import json
import os
import pickle
import shutil
import signal
import sys
from base64 import b64encode
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from IPython.core.displayhook import DisplayHook
from IPython.core.displaypub import DisplayPublisher
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

from ... import course
from ...course import answer_parsing, feedback, keys, student_inputs
from ...course.drawn import STUDENT_ENVIRONMENT_VARIABLE, Drawn
from ...course.problems import AnswerSpec, Private


class CellTimeoutError(BaseException):
    """A cell ran past its timeout. `except Exception` in a student's loop does not catch it."""


class OutputLimitError(BaseException):
    """A cell produced more output than the limit."""


class GradingKernel(InteractiveShell):
    """An IPython shell that collects the outputs and the reported answers of each cell.

    `specs` describes the answer to each problem that is graded. `choices` has the inputs that
    `numbers` draws from. `timeout` is in seconds and `output_limit` in bytes, both for one cell.
    """

    system = InteractiveShell.system_piped

    def __init__(
        self,
        specs: dict[str, AnswerSpec],
        choices: dict[str, Drawn | None],
        student_id: str,
        timeout: int,
        output_limit: int,
    ) -> None:
        self.outputs: list[dict[str, Any]] = []
        self.reports: list[Any] = []
        self.output_size = 0
        self.specs = specs
        self.timeout = timeout
        self.output_limit = output_limit
        super().__init__(
            config=Config({"HistoryManager": {"enabled": False}}),
            displayhook_class=_DisplayHook,
            display_pub_class=_DisplayPublisher,
        )
        self.builtin_trap.auto_builtins["_report_answer"] = self.record_answer
        os.environ[STUDENT_ENVIRONMENT_VARIABLE] = student_id
        problems = {name: Private(drawn) for name, drawn in choices.items()}
        vars(keys)["load_problems"] = lambda *_: problems
        for module in (course, feedback):
            vars(module)["check"] = self.check
            for name in ("hint", "solution", "progress"):
                vars(module)[name] = lambda *_, **__: None

    def check(self, problem: str, answer: object) -> None:
        """Replace `creditkit.course.check`, wherever the notebook calls it."""
        self.record_answer(problem, lambda: answer)

    def record_answer(self, problem: str, get_answer: Callable[[], object]) -> None:
        """Record the numbers of an answer, or the reason why it has none."""
        if (problem_id := keys.normalize_problem_id(problem)) not in self.specs:
            return
        try:
            with capture_output():
                parsed = answer_parsing.parse_answer(self.specs[problem_id], get_answer())
        except Exception as error:
            message = f"The check could not evaluate the answer: `{type(error).__name__}: {error}`."
            is_blank = isinstance(error, NameError)
            parsed = [answer_parsing.ParsedAnswer(error=message, is_blank=is_blank)]
        drawn_id = student_inputs.get_drawn_student_id(problem_id)
        self.reports.append([problem_id, drawn_id, [*map(dataclasses.astuple, parsed)]])

    def execute_cell(self, code: str) -> list[Any]:
        """Run `code`, and return its outputs and its reports."""
        self.outputs = []
        self.reports = []
        self.output_size = 0
        # Windows has no alarm. There the host ends the kernel instead.
        set_alarm = getattr(signal, "alarm", lambda seconds: 0)
        set_alarm(self.timeout)
        self.run_cell(code, store_history=True)
        set_alarm(0)
        return [self.outputs, self.reports]

    def append_output(self, output_type: str, **content: Any) -> None:
        """Add an output to the running cell."""
        output = {"output_type": output_type, **content}
        self.enforce_output_size_limit(len(_encode_json(output)))
        self.outputs.append(output)

    def enforce_output_size_limit(self, size: int) -> None:
        """Add `size` bytes to the running cell's total, and stop the cell at the limit."""
        self.output_size += size
        if self.output_size > self.output_limit:
            raise OutputLimitError

    def showtraceback(self, *args: Any, **kwargs: Any) -> None:
        """Record the current exception, with room for IPython's own warnings about it."""
        self.output_size = 0
        super().showtraceback(*args, **kwargs)

    def _showtraceback(self, etype: Any, evalue: Any, stb: list[str]) -> None:
        error = {"ename": etype.__name__, "evalue": str(evalue)[:1000]}
        traceback = [line[:10_000] for line in stb[-100:]]
        self.outputs.append({"output_type": "error", **error, "traceback": traceback})

    def enable_gui(self, gui: str | None = None) -> None:
        """Accept `%matplotlib inline`, which needs no event loop."""

    def ask_exit(self) -> None:
        """Ignore `exit()`, so that the cells below it are still graded."""


class _DisplayHook(DisplayHook):
    """Record the value of a cell's last expression."""

    def write_output_prompt(self) -> None:
        pass

    def write_format_data(self, format_dict: dict[str, Any], md_dict: Any = None) -> None:
        GradingKernel.instance().append_output(
            "execute_result", data=format_dict, metadata=md_dict or {}, execution_count=None
        )


class _DisplayPublisher(DisplayPublisher):
    """Record calls of `display` and `clear_output`."""

    def publish(self, data: dict[str, Any], metadata: Any = None, *_: Any, **__: Any) -> None:
        GradingKernel.instance().append_output("display_data", data=data, metadata=metadata or {})

    def clear_output(self, wait: bool = False) -> None:
        kernel = GradingKernel.instance()
        kernel.outputs.clear()
        kernel.output_size = 0


class _OutputStream(io.TextIOBase):
    """Record what is written to `sys.stdout` or `sys.stderr`."""

    encoding = "utf-8"

    def __init__(self, name: str) -> None:
        self.name = name

    def write(self, text: str) -> int:
        if text == "":
            return 0
        kernel = GradingKernel.instance()
        if not kernel.outputs or kernel.outputs[-1].get("name") != self.name:
            kernel.append_output("stream", name=self.name, text=[])
        kernel.enforce_output_size_limit(len(text))
        kernel.outputs[-1]["text"].append(str(text))
        return len(text)


def _encode_json(value: object) -> bytes:
    """Serialize `value`, with arrays as lists and images in base 64."""

    def encode_json_fallback(item: object) -> object:
        if isinstance(item, bytes):
            return b64encode(item).decode()
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else repr(item)

    return json.dumps(value, default=encode_json_fallback, ensure_ascii=False).encode(
        errors="replace"
    )


def _raise_timeout(*_: object) -> NoReturn:
    raise CellTimeoutError


def main() -> None:
    """Serve the host's requests until it closes standard input."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    files, cache_directory, memory_limit, arguments = pickle.load(requests)
    os.mkdir("notebook")  # a file's name may start with "../"
    os.chdir("notebook")
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
    # matplotlib and numba use a cache only if they can write to it, so each kernel has a copy.
    for variable in ("MPLCONFIGDIR", "NUMBA_CACHE_DIR") if cache_directory else ():
        shared = Path(cache_directory, variable.lower())
        if os.access(cache_directory, os.W_OK):
            os.environ[variable] = str(shared)
        else:
            os.environ[variable] = str(Path.home() / shared.name)
            with contextlib.suppress(FileNotFoundError):
                shutil.copytree(shared, os.environ[variable])
    GradingKernel.instance(*arguments)
    if sys.platform != "win32":
        signal.signal(signal.SIGALRM, _raise_timeout)
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (memory_limit, memory_limit))
    for descriptor in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    sys.stdout = _OutputStream("stdout")
    sys.stderr = _OutputStream("stderr")
    sys.path.insert(0, "")
    reply: list[Any] = [[], []]
    try:
        while True:
            replies.write(_encode_json(reply) + b"\n")
            replies.flush()
            reply = GradingKernel.instance().execute_cell(pickle.load(requests))
    finally:
        os._exit(0)  # without waiting for the notebook's threads and exit handlers


if __name__ == "__main__":
    main()
