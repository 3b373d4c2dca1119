"""Seeded synthetic portfolios on which standard errors are hard to get right, with exact figures.

Given the factors, firms are independent, so the Fourier transform of the loss is a product. It is
integrated over the factors on a grid. Nothing here is simulated, or shared with the engine.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas
from exact_losses import compute_risk_measures
from scipy import fft, stats
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

import creditkit as ck

Z = np.linspace(-7.5, 7.5, 151)
RESOLUTION = 16  # under Frye-Jacobs, loss grid points per unit of money, and z values per `Z` node


@dataclass
class EdgeCase:
    """Losses on default are whole numbers. The first loan is the largest; `desk` is 0 or 1."""

    portfolio: pandas.DataFrame
    model: object = field(default_factory=ck.FixedLGD)
    sectors: float | None = None

    def __post_init__(self):
        portfolio = pandas.DataFrame(self.portfolio).sort_values(
            "ead", ascending=False, ignore_index=True
        )
        self.portfolio = portfolio.assign(desk=portfolio.index % 2)

    def compute_exact(self, level):
        """Compute EL, SD, VaR, UL and ES, and the contributions of the first loan and of desk 1."""
        loss_step, (pmf, *partial_expectations) = self._compute_distribution()
        tail_weights = np.diff(np.maximum(pmf.cumsum(), level), prepend=level) / (1 - level)
        loan_contribution, desk_contribution = (
            part @ (tail_weights / np.maximum(pmf, 1e-14)) for part in partial_expectations
        )
        risk_measures = {
            name: loss_step * value for name, value in compute_risk_measures(pmf, level).items()
        }
        return pandas.Series(risk_measures | {"loan": loan_contribution, "desk": desk_contribution})

    def simulate_figures(self, level, **options):
        """Simulate the same figures. Return the estimates and their errors."""
        result = ck.simulate(self.portfolio, self.model, sectors=self.sectors, threads=1, **options)
        loan = result.contribution_table(level).loc[0]
        desk = result.contribution_table(level, by="desk").loc[1]
        return np.vstack([result.summary(level).to_numpy(), loan, desk]).T[:2]

    def measure_coverage(self, level, expected, seed_count, **options):
        """Return the share of seeds at which each 95% interval covers the `expected` figure."""
        runs = [self.simulate_figures(level, seed=seed, **options) for seed in range(seed_count)]
        estimates, errors = np.swapaxes(runs, 0, 1)
        loss_steps = {ck.FixedLGD: 0, ck.FryeJacobsLGD: 1 / RESOLUTION, ck.IndependentLGD: 1}
        step = loss_steps[type(self.model)]
        tolerance = 1e-5 * expected["ES"] + step / 2 * expected.index.isin(["VaR", "UL"])
        covered = np.abs(estimates - expected.to_numpy()) <= 1.96 * errors + tolerance
        return pandas.Series(covered.mean(axis=0), expected.index)

    def _compute_distribution(self):
        """Return the step of l, and P(L = l), E[first loan's loss; L = l] and that of desk 1."""
        portfolio = self.portfolio
        has_beta_lgd = isinstance(self.model, ck.IndependentLGD)
        amount = portfolio["ead"] if has_beta_lgd else portfolio["ead"] * portfolio["elgd"]
        amount = amount.round().astype(int)
        loans = portfolio.assign(
            all=amount, first=amount * (portfolio.index == 0), half=amount * portfolio["desk"]
        )
        firms = loans.groupby(portfolio.get("borrower", portfolio.index)).agg(
            dict.fromkeys(["pd", "rho", "elgd"], "first")
            | dict.fromkeys(["all", "first", "half"], "sum")
            | ({} if self.sectors is None else {"sector": "first"})
        )
        fft_length = fft.next_fast_len(amount.sum() + 1, real=True)
        if self.sectors is None:
            conditional_transforms = self._compute_transforms(firms, fft_length)
        else:  # the sectors are conditionally independent, given the common factor
            weights = _compute_normal_weights(
                (Z - np.sqrt(self.sectors) * Z[:, None]) / np.sqrt(1 - self.sectors)
            )
            partial_transforms = [
                weights @ self._compute_transforms(members, fft_length)
                for _, members in firms.groupby("sector")
            ]
            conditional_transforms = partial_transforms.pop()
            for part in partial_transforms:
                conditional_transforms = np.vstack(
                    [
                        conditional_transforms[:1] * part[0],
                        conditional_transforms[1:] * part[0] + conditional_transforms[0] * part[1:],
                    ]
                )
        if not isinstance(self.model, ck.FryeJacobsLGD):
            return 1, fft.irfft(_compute_normal_weights(Z) @ conditional_transforms, fft_length)
        # The loans differ only in exposure, so each z has one cLGD.
        z = np.linspace(Z[0], Z[-1], RESOLUTION * len(Z))
        pd, rho, elgd = portfolio.loc[0, ["pd", "rho", "elgd"]]
        scale = _compute_cpd(z, pd * elgd, rho) / _compute_cpd(z, pd, rho) / elgd
        index = np.rint(RESOLUTION * scale[:, None] * np.arange(fft_length)).astype(int).ravel()
        joint_pmfs = (
            CubicSpline(Z, fft.irfft(conditional_transforms, fft_length), axis=1)(z)
            * _compute_normal_weights(z)[:, None]
        )
        joint_pmfs[1:] *= scale[:, None]
        return 1 / RESOLUTION, [np.bincount(index, row.ravel()) for row in joint_pmfs]

    def _compute_transforms(self, firms, fft_length):
        transform = 1
        partial_transforms = 0
        for (pd, rho, elgd, amount, *weights), count in firms.value_counts().items():
            severity_pmf = np.zeros(fft_length)
            severity_pmf[amount] = 1
            if isinstance(self.model, ck.IndependentLGD):
                shapes = (self.model.k - 1) * np.array([elgd, 1 - elgd])
                severity_pmf = np.diff(
                    stats.beta.cdf((np.arange(fft_length + 1) - 0.5) / amount, *shapes)
                )
            cpd = _compute_cpd(Z, pd, rho)[:, None]
            firm_transform = 1 + cpd * (fft.rfft(severity_pmf) - 1)
            transform = transform * firm_transform**count
            if any(weights[:2]):
                partial_ratio = (
                    count
                    * cpd
                    * fft.rfft(severity_pmf * np.arange(fft_length) / amount)
                    / firm_transform
                )
                partial_transforms = partial_transforms + np.multiply.outer(
                    weights[:2], partial_ratio
                )
        return np.stack([transform, *(transform * partial_transforms * np.ones((2, 1, 1)))])


def _compute_cpd(z, pd, rho):
    return ndtr((ndtri(pd) + np.sqrt(rho) * z) / np.sqrt(1 - rho))


def _compute_normal_weights(z):
    density = np.exp(-(z**2) / 2)
    return density / density.sum(axis=-1, keepdims=True)


def _draw_log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _draw_concentrated_exposures(rng, count):
    sizes = np.exp(rng.uniform(1.2, 2.2) * rng.standard_normal(count))
    return 2 * np.ceil(1000 * sizes / sizes.sum())


def make_large_exposures(rng, count=1):
    """Make a portfolio of small loans and a few very large ones with low PDs."""
    small_loan_count = rng.integers(50, 250)
    pd = [
        *_draw_log_uniform(rng, 3e-6, 1.5e-3, count),
        *[_draw_log_uniform(rng, 0.003, 0.03)] * small_loan_count,
    ]
    ead = [*2 * rng.integers(100, 1000, count), *[4] * small_loan_count]
    return EdgeCase({"pd": pd, "ead": ead, "elgd": 0.5, "rho": rng.uniform(0.05, 0.3)})


def make_several_large_exposures(rng):
    return make_large_exposures(rng, rng.integers(2, 7))


def make_large_exposure_with_beta_lgd(rng):
    portfolio = make_large_exposures(rng).portfolio
    return EdgeCase(portfolio.assign(ead=np.maximum(portfolio["ead"], 30)), ck.IndependentLGD())


def make_concentrated_portfolio(rng):
    count = rng.integers(20, 90)
    pd = _draw_log_uniform(rng, 1e-4, 0.02, count)
    rho = rng.uniform(0.02, 0.3, count)
    return EdgeCase(
        {"pd": pd, "rho": rho, "ead": _draw_concentrated_exposures(rng, count), "elgd": 0.5}
    )


def make_concentrated_frye_jacobs(rng):
    loan = {
        "pd": _draw_log_uniform(rng, 3e-4, 0.01),
        "rho": _draw_log_uniform(rng, 0.02, 0.25),
        "elgd": 0.5,
    }
    return EdgeCase(
        loan | {"ead": _draw_concentrated_exposures(rng, rng.integers(20, 90))}, ck.FryeJacobsLGD()
    )


def make_small_homogeneous_portfolio(rng):
    loan = {"pd": _draw_log_uniform(rng, 1e-4, 0.1), "rho": rng.uniform(0, 0.3), "elgd": 0.5}
    return EdgeCase(loan | {"ead": [2] * rng.integers(3, 30)})


def make_extreme_correlation(rng):
    count = rng.integers(50, 300)
    rho = rng.choice([0, 0.6, 0.85])
    ead = 2 * rng.integers(1, 6, count)
    return EdgeCase({"pd": _draw_log_uniform(rng, 3e-5, 3e-3), "rho": rho, "ead": ead, "elgd": 0.5})


def make_shared_borrowers(rng):
    count = rng.integers(60, 200)
    borrower = (30 * rng.random(count) ** 3).astype(int)
    pd = _draw_log_uniform(rng, 1e-4, 0.02, 30)[borrower]
    ead = 2 * rng.integers(1, 10, count)
    return EdgeCase({"pd": pd, "rho": 0.15, "ead": ead, "elgd": 0.5, "borrower": borrower})


def make_sectors(rng):
    count = rng.integers(2, 8)
    sector = (count * rng.random(rng.integers(200, 500)) ** 2).astype(int)
    pd = _draw_log_uniform(rng, 1e-3, 0.03, count)[sector]
    rho = rng.uniform(0.1, 0.5, count)[sector]
    portfolio = {"pd": pd, "rho": rho, "ead": 2, "elgd": 0.5, "sector": sector}
    return EdgeCase(portfolio, sectors=rng.choice([0, 0.3, 0.8]))


def make_large_exposures_in_sectors(rng):
    portfolio = make_large_exposures(rng, 2).portfolio
    return EdgeCase(portfolio.assign(sector=portfolio.index % 3), sectors=rng.choice([0, 0.5]))


PORTFOLIO_FACTORIES = (
    make_large_exposures,
    make_several_large_exposures,
    make_large_exposure_with_beta_lgd,
    make_concentrated_portfolio,
    make_concentrated_frye_jacobs,
    make_small_homogeneous_portfolio,
    make_extreme_correlation,
    make_shared_borrowers,
    make_sectors,
    make_large_exposures_in_sectors,
)
ONE_LARGE_EXPOSURE = EdgeCase(
    {"pd": [3e-5] + [0.01] * 200, "ead": [4000] + [10] * 200, "elgd": 0.5, "rho": 0.2}
)
_SIZES = 2 * np.ceil(10 * np.exp(1.5 * np.random.default_rng(0).standard_normal(60)))
SIXTY_CONCENTRATED_LOANS = EdgeCase(
    {"pd": 0.001, "elgd": 0.5, "rho": 0.05, "ead": _SIZES}, ck.FryeJacobsLGD()
)
