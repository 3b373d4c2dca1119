"""The speed of `FinitePortfolio`, against the direct formula of lecture 7.

python benchmarks/finite.py
"""

import time
import timeit
from functools import partial

import numpy as np
from scipy.stats import binom, norm

import creditkit as ck

LOAN = {"pd": 0.03, "elgd": 0.4, "rho": 0.12}
LOSSES = np.linspace(0.0005, 0.1, 400)


def measure_cpu_seconds(function, repeat=5):
    """Return the median CPU time of a call."""
    return np.median(timeit.repeat(function, timer=time.process_time, repeat=repeat, number=1))


def compute_direct_pdf(n=1000, sigma=0.2):
    """Sum over every default count, on a fixed grid of the factor."""
    z, step = np.linspace(-8, 8, 401, retstep=True)
    d = np.arange(1, n + 1)[:, None]
    cpd = ck.conditional_pd(z, pd=LOAN["pd"], rho=LOAN["rho"])
    mean = d * ck.frye_jacobs(cpd, **LOAN) / n
    std = sigma * np.sqrt(d) / n
    weights = binom.pmf(d, n, cpd) * norm.pdf(z) * step / (std * np.sqrt(2 * np.pi))
    return np.array([np.vdot(weights, np.exp(-(((x - mean) / std) ** 2) / 2)) for x in LOSSES])


def main():
    portfolio = ck.FinitePortfolio(n=1000, **LOAN)
    baseline = measure_cpu_seconds(partial(portfolio.pdf, LOSSES))
    speedup = measure_cpu_seconds(compute_direct_pdf, repeat=1) / baseline
    error = np.abs(portfolio.pdf(LOSSES) / compute_direct_pdf() - 1).max()
    print(f"400-point density, N = 1,000, σ = 20%: {1000 * baseline:.0f} ms")
    print(f"  the direct formula takes {speedup:.0f}× as long; they differ by {error:.0e} at most")
    for n, sigma in [(10, 0.01), (1000, 0.01), (100_000, 0.2), (100_000, 0.01)]:
        portfolio = ck.FinitePortfolio(n=n, **LOAN, sigma=sigma)
        density = measure_cpu_seconds(partial(portfolio.pdf, LOSSES)) / baseline
        quantile = measure_cpu_seconds(partial(portfolio.ppf, 0.999)) / baseline
        print(
            f"  N = {n:,}, σ = {sigma:.0%}: density {density:.1f}× that, quantile {quantile:.1f}×"
        )


if __name__ == "__main__":
    main()
