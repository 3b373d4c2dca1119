"""The package in a Python that lacks what a browser tab lacks."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

MISSING_PACKAGES = "numba llvmlite psutil isal lzma _lzma rdata pooch tqdm python_calamine nbformat"
SCRIPT = f"""
import importlib, sys
for name in {MISSING_PACKAGES.split()}:
    sys.modules[name] = None  # importing it raises ModuleNotFoundError

import creditkit as ck
subjects = "core data portfolio simulation recovery credit_lines workout explore course".split()
for package in [ck, *(importlib.import_module(f"creditkit.{{name}}") for name in subjects)]:
    for name in package.__all__:
        getattr(package, name)
print("imports:", f"{{ck.frye_jacobs(0.05, pd=0.08, elgd=0.4, rho=0.2):.4f}}")

from creditkit.course import solution
from creditkit.workout import survival_test, synthetic_workouts
solution("5.1a")
print("ods rows:", len(ck.read_portfolio(sys.argv[1])))
data = synthetic_workouts(firms=20_000, seed=0)
calls = {{
    "simulate": lambda: ck.simulate(ck.synthetic_book(10, seed=0), seed=0),
    "survival_test": lambda: survival_test(data.workouts, data.z, banks=10, seed=0),
    "altman": ck.datasets.altman,
}}
for name, call in calls.items():
    try:
        call()
    except Exception as error:
        print(f"{{name}}: {{error}}")
"""


@pytest.fixture(scope="module")
def output_lines(tmp_path_factory):
    import creditkit as ck

    path = tmp_path_factory.mktemp("data") / "loans.ods"
    ck.synthetic_book(3, seed=0).to_excel(path, engine="odf", index=False)
    process = subprocess.run([sys.executable, "-c", SCRIPT, path], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return process.stdout.splitlines()


def test_public_names_import_and_solution_shows(output_lines):
    assert output_lines[:2] == ["imports: 0.3197", "Worked answer to 5.1a"]


def test_read_portfolio_reads_ods_without_calamine(output_lines):
    assert "ods rows: 3" in output_lines


@pytest.mark.parametrize(
    ("call", "package"),
    [("simulate", "numba"), ("survival_test", "numba"), ("altman", "rdata")],
)
def test_call_names_missing_package(output_lines, call, package):
    (line,) = [line for line in output_lines if line.startswith(f"{call}: ")]
    assert package in line and "browser tab" in line and "sys.modules" not in line
