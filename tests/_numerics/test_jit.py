"""A cached kernel is reused until its module, or one that it inlines from, changes."""

import subprocess
import sys

import pytest

SOURCES = {
    "inner": "from creditkit._numerics.jit import inline\nSCALE = 2.0\n"
    "@inline\ndef scale(x):\n    return SCALE * x\n",
    "outer": "from creditkit._numerics.jit import inline\nfrom inner import scale\n"
    "@inline\ndef shift(x):\n    return scale(x) + 10\n",
    "kernel": "from creditkit._numerics.jit import jit\nfrom outer import shift\n"
    "@jit\ndef compute(x):\n    return shift(x)\n",
}
PROGRAM = "from kernel import compute; print(compute(1.0), len(compute.stats.cache_misses))"


@pytest.mark.slow
def test_jit_recompiles_only_after_an_inlined_module_changes(tmp_path):
    def run_kernel():
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    assert run_kernel() == ["12.0", "1"]
    assert run_kernel() == ["12.0", "0"]
    (tmp_path / "inner.py").write_text(SOURCES["inner"].replace("2.0", "3.0"))
    assert run_kernel() == ["13.0", "1"]
