"""Correlated recovery: the quadrature and the simulation, each compared with a baseline.

Run with `python benchmarks/correlated_recovery.py`. Times are CPU seconds on one thread.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri
from scipy.stats import rankdata

import creditkit as ck
from creditkit.recovery.mark_to_market import MarkToMarket, compare_lgd_models

MODEL = ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
LOAN = {"pd": 0.01, "elgd": 0.5, "rho": 0.25}


def measure_cpu_seconds(function: Callable[[], Any]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def simulate_with_numpy(loan_count: int, scenario_count: int) -> np.ndarray:
    """Simulate a pool with a draw for every loan and a Beta quantile for each default."""
    rng = np.random.default_rng(0)
    shock_correlation = MODEL.shock_correlation(rho=0.25)
    years = []
    drivers = []
    for start in range(0, scenario_count, 1000):
        z = rng.standard_normal((1000, 1))
        epsilon = rng.standard_normal((1000, loan_count))
        year, loan = np.nonzero(np.sqrt(0.25) * z + np.sqrt(0.75) * epsilon > -ndtri(0.01))
        noise = np.sqrt(1 - shock_correlation**2) * rng.standard_normal(year.size)
        idiosyncratic = shock_correlation * epsilon[year, loan] + noise
        years.append(start + year)
        drivers.append(np.sqrt(0.34) * z[year, 0] + np.sqrt(0.66) * idiosyncratic)
    w = np.concatenate(drivers)
    lgd = betaincinv(1.5, 1.5, (rankdata(w) - 0.5) / w.size)
    return np.bincount(np.concatenate(years), lgd, scenario_count)


def time_quadrature() -> None:
    z = np.linspace(-4, 4, 101)
    rng = np.random.default_rng(0)
    pd, elgd, rho = rng.uniform([0.001, 0.1, 0.1], [0.1, 0.9, 0.25], (300, 3)).T

    def compute_heterogeneous_clgd() -> None:
        MODEL.conditional_lgd(z[:, None], pd=pd, elgd=elgd, rho=rho)

    tasks = {
        "cLGD of one loan at 101 factors": lambda: MODEL.conditional_lgd(z, **LOAN),
        "cLGD of 300 heterogeneous loans at 101 factors": compute_heterogeneous_clgd,
        "the same again, with its curves cached": compute_heterogeneous_clgd,
        "one year's LGD density at 101 points": lambda: MODEL.lgd_distribution(2, **LOAN).pdf(
            np.linspace(0, 1, 101)
        ),
        "mark to market under three LGD models": lambda: compare_lgd_models(
            MarkToMarket(pd=0.01, elgd=0.5, rho=0.25, recovery=MODEL)
        ),
    }
    for name, task in tasks.items():
        print(f"{name:<48}{1000 * measure_cpu_seconds(task):>8.1f} ms")


def time_simulation() -> None:
    rng = np.random.default_rng(0)
    pool = LOAN | {"ead": np.ones(1000)}
    pd = rng.lognormal(np.log(0.01), 0.7, 5000)
    elgd = rng.uniform(0.1, 0.9, 5000)
    portfolio = {"pd": pd, "elgd": elgd, "ead": 1.0, "rho": rng.uniform(0.06, 0.2, 5000)}

    def time_engine(loans: Any, model: Any, scenarios: int) -> float:
        ck.simulate(loans, model=model, scenarios=1000, seed=0, threads=1)  # compiles
        return measure_cpu_seconds(
            lambda: ck.simulate(loans, model, scenarios=scenarios, seed=0, threads=1)
        )

    numpy_seconds = measure_cpu_seconds(lambda: simulate_with_numpy(1000, 200_000))
    engine_seconds = time_engine(pool, MODEL, 200_000)
    print(f"\n1,000 equal loans, 200,000 scenarios: {engine_seconds:.2f} s")
    print(f"  {numpy_seconds / engine_seconds:.0f}× as fast as plain NumPy")
    fixed_seconds = time_engine(portfolio, ck.FixedLGD(), 500_000)
    engine_seconds = time_engine(portfolio, MODEL, 500_000)
    print(f"5,000 heterogeneous loans, 500,000 scenarios: {engine_seconds:.2f} s")
    print(f"  {engine_seconds / fixed_seconds:.1f}× the time of FixedLGD")


if __name__ == "__main__":
    time_quadrature()
    time_simulation()
