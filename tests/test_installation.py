"""The installed dependencies, and the Binder configuration."""

import re
import tomllib

import pytest
from directories import ROOT
from jupyter_client.manager import run_kernel
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

BINDER = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.14"}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


@pytest.mark.slow
def test_traceback_has_no_escaped_color_codes():
    outputs = []
    with run_kernel() as client:
        source = "import creditkit as ck\ndef build(): return ck.Vasicek(pd=5, rho=0.1)\nbuild()"
        client.execute_interactive(source, output_hook=outputs.append, timeout=120)
    (error,) = (output["content"] for output in outputs if output["msg_type"] == "error")
    displayed = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error["traceback"]))
    assert "def build(): return ck.Vasicek(pd=5, rho=0.1)" in displayed
    assert not re.search(r"\[[\d;]+m", displayed)


@pytest.mark.parametrize(
    ("platform", "machine", "package", "version"),
    [
        ("darwin", "x86_64", "argon2-cffi-bindings", "26.1.0"),
        ("darwin", "x86_64", "nbconvert", "7.18.0"),
        ("win32", "ARM64", "nbconvert", "7.18.0"),
        ("linux", "x86_64", "pygments", "3.0.0"),
    ],
)
def test_dependencies_exclude_broken_release(platform, machine, package, version):
    environment = {"sys_platform": platform, "platform_machine": machine}
    requirements = map(Requirement, PROJECT["dependencies"])
    (requirement,) = (requirement for requirement in requirements if requirement.name == package)
    assert requirement.marker is None or requirement.marker.evaluate(environment)
    assert version not in requirement.specifier


def test_binder_pins_every_dependency():
    lines = (ROOT / "binder" / "requirements.txt").read_text().splitlines()
    *pins, package = [line for line in lines if line and not line.startswith("#")]
    assert package == "."
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", pin) for pin in pins)
    versions = dict(pin.split("==") for pin in pins)
    for requirement in map(Requirement, PROJECT["dependencies"]):
        if not requirement.marker or requirement.marker.evaluate(BINDER):
            assert versions[canonicalize_name(requirement.name)] in requirement.specifier
    runtime = (ROOT / "binder" / "runtime.txt").read_text().strip().removeprefix("python-")
    assert runtime in Requirement(f"python{PROJECT['requires-python']}").specifier
