"""The error of the granularity adjustment on synthetic portfolios, by outcome.

python benchmarks/granularity.py

A portfolio has 10 to 2,000 small loans, and up to three groups of large ones with PDs of their own.
Their sizes are whole numbers, so the exact loss given z follows from a Fourier transform.
"""

import warnings

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.stats import norm

import creditkit as ck

PORTFOLIO_COUNT = 500
ELGD = 0.45
LEVELS = (0.95, 0.99, 0.999, 0.9997)
Z = np.arange(-5, 6.5, 0.04)
Z_WEIGHTS = norm.pdf(Z) / norm.pdf(Z).sum()


def draw_portfolio(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Draw each group's loan count, loan size and PD, and the common ρ."""

    def draw_log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    small_loan_count = int(draw_log_uniform(10, 2000))
    pd = draw_log_uniform(0.0005, 0.15)
    groups = [(small_loan_count, 1, pd)]
    for _ in range(rng.integers(4)):
        size = int(draw_log_uniform(2, max(3, small_loan_count / 4)))
        count = max(1, int(small_loan_count / size * draw_log_uniform(0.01, 1)))
        groups.append((count, size, min(0.3, pd * draw_log_uniform(0.1, 3))))
    counts, sizes, pds = map(np.array, zip(*groups, strict=True))
    return counts, sizes, pds, draw_log_uniform(0.03, 0.5)


def compute_exact_cdf(
    counts: np.ndarray, sizes: np.ndarray, pds: np.ndarray, rho: float
) -> np.ndarray:
    """Compute the probability that at most 0, 1, 2, … units of exposure default."""
    fft_length = next_fast_len(int(counts @ sizes) + 1, real=True)
    unit_roots = np.exp(-2j * np.pi * np.arange(fft_length // 2 + 1) / fft_length)
    transform = 1
    for count, size, pd in zip(counts, sizes, pds, strict=True):
        cpd = ck.conditional_pd(Z[:, None], pd=pd, rho=rho)
        transform = transform * (1 + cpd * (unit_roots**size - 1)) ** count
    return irfft(Z_WEIGHTS @ transform, fft_length).cumsum()


def main() -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(1)
    errors = {False: [], True: []}
    rejected_count = 0
    for _ in range(PORTFOLIO_COUNT):
        counts, sizes, pds, rho = draw_portfolio(rng)
        portfolio = {
            "pd": pds.repeat(counts),
            "ead": sizes.repeat(counts),
            "elgd": ELGD,
            "rho": rho,
        }
        cdf = compute_exact_cdf(counts, sizes, pds, rho)
        for level in LEVELS:
            exact_var = ELGD * np.searchsorted(cdf, level)
            pool_var = ELGD * (counts * sizes) @ ck.Vasicek(pd=pds, rho=rho).ppf(level)
            try:
                adjustment = ck.granularity_adjustment(portfolio, level=level)
            except ValueError:
                rejected_count += 1
                continue
            relative_errors = np.abs(
                [pool_var + adjustment - exact_var, pool_var - exact_var]
            ) / max(exact_var, pool_var)
            errors[bool(adjustment.notes)].append(relative_errors)
    print(f"{rejected_count} cases raise an error, since the adjusted VaR is impossible")
    print("Error in VaR under fixed LGD: median, 95th percentile, worst")
    for has_warning, case_errors in errors.items():
        for name, relative_errors in zip(
            ("adjusted", "large pool"), np.transpose(case_errors), strict=True
        ):
            percentiles = ", ".join(
                f"{q:.1%}" for q in np.percentile(relative_errors, [50, 95, 100])
            )
            outcome = "with" if has_warning else "without"
            print(f"{len(case_errors):,} cases {outcome} a warning, {name}: {percentiles}")


if __name__ == "__main__":
    main()
