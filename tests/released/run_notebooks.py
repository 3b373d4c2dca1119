"""Run each release's lectures and solutions on the current package.

    python tests/released/run_notebooks.py [PART_OF_A_PATH ...]

The only change to a notebook is the rewriting of old import paths that `creditkit update` does. The
run fails if a cell raises, an explorer shows an error, or a check does not say "right". It needs
the project's git history.
"""

import os
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

import creditkit as ck
from creditkit.course.course_directory import write_missing_files
from creditkit.course.migration import migrate_imports

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "helpers"))
from directories import RELEASE_COMMITS, ROOT, read_released_files

ASSERT_NO_EXPLORER_ERROR = """
from creditkit.explore import Explorer as _Explorer
assert not [e.error for e in list(globals().values()) if isinstance(e, _Explorer) and e.error]
"""


def run_notebook(path):
    """Run one notebook, and return a line that starts with "ok", "skipped" or "FAILED"."""
    name = "/".join(path.parts[-3:])
    notebook = nbformat.read(path, as_version=4)
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in code_cells:
        cell.source = migrate_imports(cell.source)
    code = "\n".join(cell.source for cell in code_cells)
    if re.search(r"\b(altman|sp_defaults)\(", code) and not ck.datasets.at_hand():
        return f"skipped {name}: needs the real data; set CREDITKIT_DATA"
    notebook.cells.append(nbformat.v4.new_code_cell(ASSERT_NO_EXPLORER_ERROR))
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, km=manager, extra_arguments=["--log-level=ERROR"])
    try:
        client.execute(cwd=str(path.parent), cleanup_kc=True)
    except CellExecutionError as error:
        return f"FAILED {name}: {error}"
    outputs = [output for cell in code_cells for output in cell.outputs]
    text = "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)
    problem_ids = re.findall(r'(?m)^check\("([^"]+)"', code) if "solutions" in name else []
    if failed_ids := [id_ for id_ in problem_ids if f"{id_} is right." not in text]:
        return f"FAILED {name}: not right: {', '.join(failed_ids)}"
    return f"ok {name}: {len(problem_ids)} checks right"


def main(filters):
    if (shared_data := ROOT.parent / "shared" / "data").is_dir():
        os.environ.setdefault("CREDITKIT_DATA", str(shared_data))
    with tempfile.TemporaryDirectory() as temporary_directory:
        root = Path(temporary_directory)
        for commit in RELEASE_COMMITS:
            write_missing_files(root / commit, read_released_files(commit))
        paths = [
            path
            for path in sorted(root.glob("*/*/*.ipynb"))
            if path.parent.name != "exercises"
            and (not filters or any(part in str(path.relative_to(root)) for part in filters))
        ]
        has_failed = not paths
        with ProcessPoolExecutor(2) as pool:
            for line in pool.map(run_notebook, paths):
                print(line, flush=True)
                has_failed |= line.startswith("FAILED")
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
