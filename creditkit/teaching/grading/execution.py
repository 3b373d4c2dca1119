"""Run code cells in a sandboxed kernel, within limits on time, memory and output."""

from __future__ import annotations

import contextlib
import json
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import psutil
from nbformat import NotebookNode, ValidationError, from_dict, v4, validate
from nbgrader.preprocessors import Execute
from traitlets import Bool, Integer, Unicode

from ...course.drawn import Drawn
from ...course.problems import AnswerSpec
from ...exceptions import CourseError
from . import sandbox

MEGABYTE = 2**20
_MAX_KERNEL_RESTARTS = 10
_MAX_PROCESS_COUNT = 64
_STARTUP_TIMEOUT_SECONDS = 300  # seconds
_POLL_INTERVAL_SECONDS = 0.25  # seconds
_KERNEL_ENVIRONMENT = {
    "NBGRADER_EXECUTION": "autograde",
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    # Each kernel has one core.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
}


@dataclass(frozen=True)
class KernelInput:
    """Everything that a kernel is given. `files` are named by their path from the notebook."""

    files: Mapping[str, bytes]
    specs: Mapping[str, AnswerSpec]
    choices: Mapping[str, Drawn | None]
    student_id: str


@dataclass(frozen=True)
class CellResult:
    """The outputs of one cell, and the answers that its checks reported."""

    outputs: list[NotebookNode] = field(default_factory=list)
    reports: list[Any] = field(default_factory=list)

    @property
    def errors(self) -> list[NotebookNode]:
        """The outputs that are exceptions."""
        return [output for output in self.outputs if output.output_type == "error"]


class MarkChecks(Execute):
    """The settings and the launcher of kernels. `nbgrader_config.py` names this class.

    It inherits the settings of nbgrader's `Execute`, which it replaces.
    """

    timeout: Any
    root = Unicode(".", help="The directory whose `keys` holds the teacher's keys.", config=True)
    iopub_timeout = Integer(30, help="Seconds for a cell to end after its timeout.", config=True)
    memory_limit = Integer(2048, help="Megabytes of memory for one kernel.", config=True)
    output_limit = Integer(10, help="Megabytes of output for one cell.", config=True)
    submission_limit = Integer(50, help="Megabytes of one submission, unpacked.", config=True)
    allow_unsandboxed = Bool(
        False, help="Run students' code with your rights where there is no sandbox.", config=True
    )

    def preprocess(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse to run as a step of nbgrader's own converter, which has no sandbox."""
        raise CourseError("MarkChecks needs `nbgrader autograde`, or `NbGraderAPI.autograde`")

    def prepare_sandbox(self, course_root: Path, cache_directory: Path) -> None:
        """Check that kernels can be confined, or that `allow_unsandboxed` is set."""
        self.cancelled = threading.Event()
        self.cache_directory = cache_directory
        cache_directory.mkdir(parents=True, exist_ok=True)
        tmpfs_size = self.memory_limit * MEGABYTE // 4
        self.sandbox_command = sandbox.build_sandbox_command(course_root, tmpfs_size)
        if not (reason := sandbox.find_sandbox_error(self.sandbox_command)):
            return
        if not self.allow_unsandboxed:
            raise CourseError(
                f"there is no sandbox for the students' code: {reason}. To let their code read, "
                "change and send any of your files, including the keys, add this line to "
                "nbgrader_config.py: c.MarkChecks.allow_unsandboxed = True"
            )
        self.sandbox_command = []

    def execute_cells(
        self, sources: Sequence[str], kernel_input: KernelInput, *, is_trusted: bool = False
    ) -> list[CellResult]:
        """Run `sources` in order. If one ends the kernel, start again without it.

        Only code that `is_trusted` may write to the cache that all kernels read.
        """
        crashes: dict[int, CellResult] = {}
        while len(crashes) <= _MAX_KERNEL_RESTARTS:
            results = []
            with contextlib.ExitStack() as stack:
                kernel = _KernelProcess(self, stack, is_trusted=is_trusted)
                kernel.initialize(kernel_input)
                for index, source in enumerate(sources):
                    if index in crashes or not source.strip():
                        results.append(crashes.get(index, CellResult()))
                    elif result := kernel.send_request(source, self.timeout):
                        results.append(result)
                    else:
                        message = f"This cell was left out, because it {kernel.failure}."
                        crash = create_error_output(message, "DeadKernelError")
                        crash.evalue = kernel.failure
                        crashes[index] = CellResult([crash])
                        break
                else:
                    return results
        raise CourseError(f"more than {_MAX_KERNEL_RESTARTS} cells stopped the kernel")

    def describe_infrastructure_error(self, name: str, value: str = "") -> str:
        """Describe an exception that the grading machine or a limit may cause, else return ""."""
        return {
            "CellTimeoutError": f"ran out of time (Execute.timeout = {self.timeout} s)",
            "MemoryError": f"ran out of memory (MarkChecks.memory_limit = {self.memory_limit} MB)",
            "OutputLimitError": (
                f"printed too much (MarkChecks.output_limit = {self.output_limit} MB)"
            ),
            "DeadKernelError": f"{value:.120}, and was left out",
            "FileNotFoundError": f"needs a file that is not there ({value:.80})",
            "ModuleNotFoundError": f"needs a module that is not installed ({value:.80})",
            "URLError": "needs the network",
            "DataUnavailable": "needs a data set that is not in your cache",
            "EOFError": "waits for typed input",
        }.get(name.removeprefix("_Array"), "")


class _KernelProcess:
    """A running kernel, which `stack` ends. A watchdog thread enforces the limits."""

    def __init__(
        self, settings: MarkChecks, stack: contextlib.ExitStack, *, is_trusted: bool
    ) -> None:
        self.settings = settings
        self.failure = "stopped the kernel"
        self.deadline = math.inf
        self.total_output_size = 0
        command = [sys.executable, "-P", "-m", f"{__package__}.kernel"]
        directory = None
        environment = sandbox.SANDBOX_ENVIRONMENT_VARIABLES
        if settings.sandbox_command:
            bind = "--bind" if is_trusted else "--ro-bind"
            options = [bind, str(settings.cache_directory), sandbox.CACHE_MOUNT_POINT]
            options += [
                "--dir",
                sandbox.SANDBOX_ENVIRONMENT_VARIABLES["HOME"],
                "--dir",
                "/tmp/submission",
            ]
            command = [*settings.sandbox_command, *options, "--chdir", "/tmp/submission", *command]
        else:
            directory = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            environment = dict(os.environ)
        pipe = subprocess.PIPE
        # A request that a dead kernel did not read makes closing its input fail.
        stack.enter_context(contextlib.suppress(BrokenPipeError))
        self.process: Any = stack.enter_context(
            psutil.Popen(
                command,
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                cwd=directory,
                env=environment | _KERNEL_ENVIRONMENT,
            )
        )
        self.stopped = threading.Event()
        stack.callback(self._shut_down_kernel)
        threading.Thread(target=self._enforce_resource_limits, daemon=True).start()

    def initialize(self, kernel_input: KernelInput) -> None:
        """Send the kernel its files and settings, and wait until it is ready."""
        settings = self.settings
        arguments = (
            kernel_input.specs,
            kernel_input.choices,
            kernel_input.student_id,
            max(settings.timeout or 0, 0),
            settings.output_limit * MEGABYTE,
        )
        cache_directory = sandbox.CACHE_MOUNT_POINT if settings.sandbox_command else None
        request = (kernel_input.files, cache_directory, settings.memory_limit * MEGABYTE, arguments)
        if not self.send_request(request, _STARTUP_TIMEOUT_SECONDS):
            self._shut_down_kernel()
            lines = self.process.stderr.read().decode(errors="replace").splitlines()
            raise CourseError(f"the kernel did not start: {lines[-1] if lines else self.failure}")

    def send_request(self, request: object, timeout: int | None) -> CellResult | None:
        """Return the reply to `request`, or None if the kernel ends or its reply is invalid."""
        self.deadline = math.inf
        if timeout and timeout > 0:
            self.deadline = time.monotonic() + timeout + self.settings.iopub_timeout
        size_limit = 5 * self.settings.output_limit * MEGABYTE
        with contextlib.suppress(OSError):
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
        line = self.process.stdout.readline(size_limit + 1)
        self.total_output_size += len(line)
        if self.settings.cancelled.is_set():
            raise CourseError("grading was interrupted")
        if self.total_output_size > size_limit:
            raise CourseError(
                "the notebook's output exceeds five times MarkChecks.output_limit = "
                f"{self.settings.output_limit} MB"
            )
        try:
            outputs, reports = json.loads(line)
            for output in outputs:
                if "text" in output:
                    output["text"] = "".join(output["text"])
                validate(output, "output", version=4, version_minor=5)
            return CellResult(from_dict(outputs), list(reports))
        except ValueError, TypeError, RecursionError, ValidationError:
            return None

    def _enforce_resource_limits(self) -> None:
        """Kill the kernel when it exceeds its deadline or its memory, or the run is cancelled."""
        while not self.stopped.wait(_POLL_INTERVAL_SECONDS):
            processes = self._list_processes()
            memory = 0
            for process in processes:
                with contextlib.suppress(psutil.Error):
                    memory += process.memory_info().rss
            if memory > self.settings.memory_limit * MEGABYTE:
                self.failure = self.settings.describe_infrastructure_error("MemoryError")
            elif len(processes) > _MAX_PROCESS_COUNT:
                self.failure = f"started more than {_MAX_PROCESS_COUNT} processes"
            elif time.monotonic() > self.deadline:
                self.failure = self.settings.describe_infrastructure_error("CellTimeoutError")
            elif not self.settings.cancelled.is_set():
                continue
            _kill_processes(processes)

    def _list_processes(self) -> list[psutil.Process]:
        """List the kernel's process and its descendants."""
        try:
            return [self.process, *self.process.children(recursive=True)]
        except psutil.Error:
            return []

    def _shut_down_kernel(self) -> None:
        """End the watchdog, let the kernel exit, and kill whatever remains."""
        self.stopped.set()
        processes = self._list_processes()
        with contextlib.suppress(OSError, psutil.TimeoutExpired):
            self.process.stdin.close()
            self.process.wait(timeout=1)
        _kill_processes(processes)


def _kill_processes(processes: list[psutil.Process]) -> None:
    for process in reversed(processes):
        with contextlib.suppress(psutil.Error):
            process.kill()


def create_error_output(message: str, name: str = "AssertionError") -> NotebookNode:
    """Create the output of an exception that shows only `message`."""
    return v4.new_output("error", ename=name, evalue=message, traceback=[message])
