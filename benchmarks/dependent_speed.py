"""The 5,000,000 scenarios of MFM in Eckert, Jakob and Fischer (2015), beside their Algorithm 1.

The NumPy version is optimized: it works on blocks of scenarios, and draws the three further
shocks and their Beta quantiles only for borrowers who default.
"""

import time

import numpy as np
import pandas
from scipy.special import betaincinv, ndtr, ndtri

import creditkit as ck
from creditkit.credit_lines.synthetic import eckert_book

SCENARIO_COUNT = 5_000_000
NUMPY_SCENARIO_COUNT = 50_000
BLOCK_SIZE = 200


def simulate_algorithm_1(
    portfolio: pandas.DataFrame, model: ck.DependentParameters, scenarios: int, seed: int
) -> np.ndarray:
    """Simulate portfolio losses with the paper's signs: a low factor is a bad year."""
    rng = np.random.default_rng(seed)
    loading, theta, rho = np.split(model.weights, [4, 8])
    idiosyncratic_sd = np.sqrt(1 - loading**2)
    mean = np.array([model.utilisation, model.secured_recovery, model.unsecured_recovery])
    pd, commitment, collateral = portfolio[["pd", "commitment", "collateral"]].to_numpy().T
    threshold = ndtri(pd) / idiosyncratic_sd[0]
    losses = []
    for _ in range(scenarios // BLOCK_SIZE):
        x, z = np.split(rng.standard_normal((BLOCK_SIZE, 5)), [1], axis=1)
        factors = theta * x + np.sqrt(1 - theta**2) * z
        shock = rng.standard_normal((BLOCK_SIZE, len(portfolio)))
        year, loan = np.nonzero(
            shock <= threshold - loading[0] / idiosyncratic_sd[0] * factors[:, :1]
        )
        rate_shocks = rng.standard_normal((len(loan), 3))
        rate_shocks = rho * shock[year, loan, None] + np.sqrt(1 - rho**2) * rate_shocks
        driver = loading[1:] * factors[year, 1:] + idiosyncratic_sd[1:] * rate_shocks
        utilisation, secured_recovery, unsecured_recovery = betaincinv(
            (model.k - 1) * mean, (model.k - 1) * (1 - mean), ndtr(driver)
        ).T
        shortfall = commitment[loan] * utilisation - collateral[loan] * secured_recovery
        loss = np.maximum(shortfall, 0) * (1 - unsecured_recovery)
        losses.append(np.bincount(year, loss, BLOCK_SIZE))
    return np.concatenate(losses)


def main() -> None:
    portfolio = eckert_book()
    model = ck.DependentParameters.preset("MFM")
    ck.simulate(portfolio, model=model, scenarios=1000, seed=0)  # compile before timing
    print(f"{len(portfolio):,} borrowers; EL by quadrature {model.expected_loss(portfolio):,.1f}")
    print(f"{'':22}{'scenarios':>10}{'seconds':>9}{'µs each':>9}{'× NumPy':>9}{'EL':>9}")
    runs = {
        "Algorithm 1 in NumPy": lambda: simulate_algorithm_1(
            portfolio, model, NUMPY_SCENARIO_COUNT, 0
        ),
        "creditkit, one thread": lambda: (
            ck.simulate(portfolio, model, SCENARIO_COUNT, 0, threads=1).losses
        ),
        "creditkit, all threads": lambda: ck.simulate(portfolio, model, SCENARIO_COUNT, 0).losses,
    }
    seconds_per_scenario = []
    for name, run in runs.items():
        start = time.perf_counter()
        losses = run()
        seconds = time.perf_counter() - start
        seconds_per_scenario.append(seconds / len(losses))
        print(
            f"{name:22}{len(losses):10,}{seconds:9.1f}{seconds_per_scenario[-1] * 1e6:9.2f}"
            f"{seconds_per_scenario[0] / seconds_per_scenario[-1]:9.0f}{losses.mean():9,.1f}"
        )


if __name__ == "__main__":
    main()
