"""The peers of `benchmarks/engine.py`. Each draws one normal per loan and scenario.

Like `simulate`, each takes a portfolio, an LGD model, the sectors' correlations, and counts of
scenarios and threads. It returns the losses. Every thread has a NumPy `Generator` of its own.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
import pandas
from scipy.special import ndtr, ndtri

import creditkit as ck

Portfolio = dict[str, np.ndarray]
Sectors = pandas.DataFrame | None
FIXED, FRYE_JACOBS, INDEPENDENT = range(3)
MODEL_CODES = {
    ck.FixedLGD(): FIXED,
    ck.FryeJacobsLGD(): FRYE_JACOBS,
    ck.IndependentLGD(k=4): INDEPENDENT,
}
jit = numba.njit(nogil=True, fastmath=True, error_model="numpy")


def make_peer(
    kernel: Callable[..., np.ndarray], bit_generator: Any = np.random.SFC64
) -> Callable[..., np.ndarray]:
    """Make a peer from the `kernel` that one thread runs on a row of factors for each scenario.

    Sector j has the loans from sector_offsets[j] to sector_offsets[j + 1].
    Φ⁻¹(cPD) = intercept + slope z.
    """

    def simulate(
        portfolio: Portfolio, model: Any, sectors: Sectors, scenarios: int, threads: int
    ) -> Any:
        sector, cholesky_factor = _decompose_sectors(portfolio, sectors)
        order = np.argsort(sector, kind="stable")
        pd, elgd, ead, rho = (portfolio[name][order] for name in ("pd", "elgd", "ead", "rho"))
        sector_offsets = np.append(0, np.bincount(sector).cumsum()).astype(np.uint64)
        idiosyncratic_std = (1 - rho) ** 0.5
        k = (ndtri(pd) - ndtri(pd * elgd)) / idiosyncratic_std
        kernel_arguments = (
            sector_offsets,
            ndtri(pd) / idiosyncratic_std,
            np.sqrt(rho) / idiosyncratic_std,
            k,
            elgd,
            ead,
        )

        def simulate_partition(seed: int) -> np.ndarray:
            rng = np.random.Generator(bit_generator(seed))
            z = (
                rng.standard_normal((scenarios // threads, len(cholesky_factor)))
                @ cholesky_factor.T
            )
            return kernel(rng, z, MODEL_CODES[model], *kernel_arguments)

        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(simulate_partition, range(threads))))

    return simulate


def _decompose_sectors(portfolio: Portfolio, sectors: Sectors) -> tuple[np.ndarray, np.ndarray]:
    if sectors is None:
        return np.zeros(len(portfolio["pd"]), np.uint32), np.ones((1, 1))
    sector_indices = sectors.index.get_indexer(portfolio["sector"]).astype(np.uint32)
    return sector_indices, np.linalg.cholesky(sectors)


@jit
def _compute_frye_jacobs(x, k):
    return math.erfc((k - x) / math.sqrt(2)) / math.erfc(-x / math.sqrt(2))


@jit
def run_textbook_loop(rng, factors, model_code, sector_offsets, intercept, slope, k, elgd, ead):
    """Loop over scenarios and loans, with one normal draw and one branch for each."""
    losses = np.zeros(len(factors))
    for s in range(len(factors)):
        for j in range(len(sector_offsets) - 1):
            z = factors[s, j]
            for i in range(sector_offsets[j], sector_offsets[j + 1]):
                x = intercept[i] + slope[i] * z
                if rng.standard_normal() < x:
                    lgd = _compute_frye_jacobs(x, k[i]) if model_code == FRYE_JACOBS else elgd[i]
                    if model_code == INDEPENDENT:
                        lgd = rng.beta(3 * lgd, 3 * (1 - lgd))
                    losses[s] += ead[i] * lgd
    return losses


@jit
def run_tuned_loop(rng, factors, model_code, sector_offsets, intercept, slope, k, elgd, ead):
    """Run the same loop, but list the defaults first, with no branch to mispredict."""
    losses = np.zeros(len(factors))
    defaulted = np.empty(len(ead), np.uint64)
    for s in range(len(factors)):
        for j in range(len(sector_offsets) - 1):
            z = factors[s, j]
            default_count = np.uint64(0)
            total = 0.0
            for i in range(sector_offsets[j], sector_offsets[j + 1]):
                defaulted[default_count] = i
                default_count += np.uint64(rng.standard_normal() < intercept[i] + slope[i] * z)
            if model_code == FIXED:
                for i in defaulted[:default_count]:
                    total += ead[i] * elgd[i]
            elif model_code == FRYE_JACOBS:
                for i in defaulted[:default_count]:
                    total += ead[i] * _compute_frye_jacobs(intercept[i] + slope[i] * z, k[i])
            else:
                for i in defaulted[:default_count]:
                    total += ead[i] * rng.beta(3 * elgd[i], 3 * (1 - elgd[i]))
            losses[s] += total
    return losses


def run_chunked_numpy(rng, factors, model_code, sector_offsets, intercept, slope, k, elgd, ead):
    """Simulate twenty scenarios at a time, which fit in the processor's cache."""
    losses = []
    sector_sizes = np.diff(sector_offsets).astype(int)
    for z in np.array_split(factors, len(factors) // 20):
        x = intercept + slope * (z if z.shape[1] == 1 else z.repeat(sector_sizes, axis=1))
        s, i = np.nonzero(rng.standard_normal(x.shape) < x)
        lgd = elgd[i]
        if model_code == FRYE_JACOBS:
            lgd = ndtr(x[s, i] - k[i]) / ndtr(x[s, i])
        elif model_code == INDEPENDENT:
            lgd = rng.beta(3 * lgd, 3 * (1 - lgd))
        losses.append(np.bincount(s, ead[i] * lgd, len(z)))
    return np.concatenate(losses)


def run_creditriskengine(
    portfolio: Portfolio, _: Any, sectors: Sectors, scenarios: int, threads: int
) -> Any:
    """Call its multi-factor function, which takes a correlation for each loan and a fixed LGD."""
    from creditriskengine.portfolio.copula import simulate_multi_factor

    sector, cholesky_factor = _decompose_sectors(portfolio, sectors)
    loans = (
        portfolio["pd"],
        portfolio["elgd"],
        portfolio["ead"],
        np.sqrt(portfolio["rho"])[:, None] * cholesky_factor[sector],
    )
    with ThreadPoolExecutor(threads) as pool:
        chunks = pool.map(lambda s: simulate_multi_factor(*loans, 100, s), range(scenarios // 100))
        return np.concatenate(list(chunks))
