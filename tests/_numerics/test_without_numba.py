"""Code that needs no kernel works where numba, psutil and tqdm are absent, as in a browser tab."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import importlib, pkgutil, sys
sys.modules.update(numba=None, llvmlite=None, psutil=None, tqdm=None)
import creditkit as ck
from creditkit.comparison import LossCurve

for package in "_numerics", "simulation", "portfolio", "recovery", "credit_lines", "workout":
    for module in pkgutil.iter_modules(getattr(ck, package).__path__):
        importlib.import_module(f"creditkit.{package}.{module.name}")
portfolio = {"pd": [0.01] * 1000, "elgd": 0.45, "rho": 0.2, "ead": 1}
recovery = ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.3)
lines = ck.DependentParameters(theta=1, alpha=None)
for model in ck.FixedLGD(), ck.IndependentLGD(), ck.FryeJacobsLGD(), recovery, lines:
    assert abs(LossCurve(portfolio, model).risk()["EL"] - 0.0045) < 1e-5
    if model is not lines:
        assert ck.granularity_adjustment(portfolio, model) > 0
        assert ck.project_losses(portfolio, [2], model)["loss"].sum() > 4.5
assert len(ck.Vasicek(pd=0.03, rho=0.1).rvs(3_000_000, seed=0)) == 3_000_000
try:
    ck.simulate(portfolio)
except ModuleNotFoundError as error:
    print(error.name, error)
"""


def test_formulas_work_without_numba():
    process = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert process.stdout.startswith("numba simulate needs numba, which is not installed"), (
        process.stderr
    )
