"""The engine's losses against distributions that are known exactly."""

from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from exact_losses import compute_loss_pmf, compute_risk_measures, make_heterogeneous_portfolio
from scipy import stats
from scipy.special import ndtr, ndtri

import creditkit as ck
from creditkit.simulation.loss_model import Book

pytestmark = pytest.mark.slow

SIGNIFICANCE_LEVEL = 1e-4
EXTREME = {
    "pd": np.array([0, 1e-9, 1e-4, 0.02, 0.02, 0.3, 0.5, 0.9, 0.9999, 1]),
    "rho": np.array([0.2, 0.5, 0.9, 0, 0.97, 0.12, 0.8, 0.3, 0.2, 0.2]),
    "elgd": np.ones(10),
    "ead": 2.0 ** np.arange(10),  # so the loss says exactly which loans defaulted
}


def compute_p_value(counts, probabilities):
    """Return the p-value of Pearson's test, with the rare outcomes pooled."""
    expected = probabilities * counts.sum() / probabilities.sum()
    rare = expected < 20
    observed, expected_counts = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    return stats.chisquare(
        observed[expected_counts > 0], expected_counts[expected_counts > 0]
    ).pvalue


def is_within_error(estimate, exact):
    return abs(estimate - exact) <= 4 * estimate.error + 1e-12 * abs(exact)


@pytest.mark.parametrize(
    "portfolio", [make_heterogeneous_portfolio(200), EXTREME], ids=["ordinary", "extreme"]
)
def test_simulate_matches_exact_distribution(portfolio):
    pmf = compute_loss_pmf(portfolio)
    losses = ck.simulate(portfolio, scenarios=4_000_000, seed=1).losses
    assert (
        compute_p_value(np.bincount(losses.astype(int), minlength=len(pmf)), pmf)
        > SIGNIFICANCE_LEVEL
    )


def test_simulate_is_exact_with_wide_bands():
    pmf = compute_loss_pmf(EXTREME)
    losses = np.concatenate(
        [ck.simulate(EXTREME, scenarios=50, seed=s).losses for s in range(1000)]
    )
    assert (
        compute_p_value(np.bincount(losses.astype(int), minlength=len(pmf)), pmf)
        > SIGNIFICANCE_LEVEL
    )


def test_simulate_default_rates_match_conditional_pd():
    result = ck.simulate(EXTREME, scenarios=2_000_000, seed=2)
    for i, (pd, rho) in enumerate(zip(EXTREME["pd"], EXTREME["rho"], strict=True)):
        cpd = ck.conditional_pd(result.z, pd=pd, rho=rho)
        residual = (result.losses.astype(int) >> i & 1) - cpd
        assert abs(residual.sum()) <= 4 * np.sqrt((cpd * (1 - cpd)).sum())


def test_simulate_tail_matches_exact_one_in_a_million():
    portfolio = make_heterogeneous_portfolio(200)
    pmf = compute_loss_pmf(portfolio)
    result = ck.simulate(portfolio, scenarios=200_000, seed=3, tail=0.999999)
    exact = compute_risk_measures(pmf, 0.999999)
    assert is_within_error(result.expected_shortfall(0.999999), exact["ES"])
    assert is_within_error(result.exceedance(exact["VaR"]), pmf[exact["VaR"] + 1 :].sum())
    assert is_within_error(result.expected_loss(), exact["EL"])
    assert is_within_error(result.std(), exact["SD"])
    assert result.expected_shortfall(0.999999).error < 0.003 * exact["ES"]


@pytest.mark.parametrize(
    ("n", "a", "sigma"), [(10, 0, 0.01), (10, 0, 0.2), (100, -1, 0.2), (100, 1, 0.2), (30, 2, 0.1)]
)
def test_frye_jacobs_losses_match_finite_portfolio(n, a, sigma):
    loan = {"pd": 0.1, "elgd": 0.5, "rho": 0.15}
    model = ck.FryeJacobsLGD(a=a, sigma=sigma)
    rates = ck.simulate({**loan, "ead": [1 / n] * n}, model, scenarios=400_000, seed=4).losses
    edges = np.linspace(0, 0.5, 61)
    cdf = ck.FinitePortfolio(n=n, **loan, a=a, sigma=sigma).cdf(edges)
    counts = np.bincount(np.searchsorted(edges, rates), minlength=62)
    assert compute_p_value(counts, np.diff(cdf, prepend=0, append=1)) > SIGNIFICANCE_LEVEL


def test_default_counts_match_binomial_mixture():
    loan = {"pd": 0.03, "elgd": 1.0, "rho": 0.12}
    counts = ck.simulate({**loan, "ead": np.ones(1500)}, scenarios=200_000, seed=5).losses
    pmf = ck.FinitePortfolio(n=1500, **loan).default_pmf(np.arange(1501))
    assert (
        compute_p_value(np.bincount(counts.astype(int), minlength=1501), pmf) > SIGNIFICANCE_LEVEL
    )


@pytest.mark.parametrize("a", [-3, 0, 1, 1.5])
def test_frye_jacobs_loss_uses_each_loans_conditional_pd(a):
    portfolio = {
        "pd": np.array([0.02, 0.3, 1]),
        "elgd": np.array([0.2, 0.7, 0.4]),
        "ead": [1, 2, 4],
    }
    portfolio["rho"] = np.array([0.3, 0.1, 0.2])
    result = ck.simulate(portfolio, ck.FryeJacobsLGD(a=a), scenarios=5000, seed=6)
    default_bits = ck.simulate(portfolio | {"elgd": 1}, scenarios=5000, seed=6).losses.astype(int)[
        :, None
    ]
    cpd = ck.conditional_pd(result.z[:, None], pd=portfolio["pd"], rho=portfolio["rho"])
    clgd = ck.alternative_a(
        cpd, pd=portfolio["pd"], elgd=portfolio["elgd"], rho=portfolio["rho"], a=a
    )
    assert result.losses == pytest.approx(
        (clgd * (default_bits & portfolio["ead"])).sum(axis=1), rel=1e-10
    )


@pytest.mark.parametrize(("elgd", "k"), [(0.4, 4), (0.05, 4), (0.4, 1.5), (0.7, 300)])
def test_independent_lgd_is_beta_and_uncorrelated(elgd, k):
    loan = {"pd": 0.5, "elgd": elgd, "ead": 1, "rho": 0.5}
    result = ck.simulate(loan, ck.IndependentLGD(k=k), scenarios=400_000, seed=7)
    lgd, z = result.losses[result.losses > 0], result.z[result.losses > 0]
    assert (
        stats.kstest(lgd, stats.beta((k - 1) * elgd, (k - 1) * (1 - elgd)).cdf).pvalue
        > SIGNIFICANCE_LEVEL
    )
    assert lgd.var() == pytest.approx(elgd * (1 - elgd) / k, rel=0.03)
    assert stats.pearsonr(lgd, z).pvalue > SIGNIFICANCE_LEVEL


@pytest.mark.parametrize(
    "model",
    [
        ck.FixedLGD(),
        ck.IndependentLGD(k=1.01),
        ck.FryeJacobsLGD(),
        ck.FryeJacobsLGD(a=-2, sigma=0.3),
    ],
    ids=repr,
)
def test_expected_loss_is_model_independent(model):
    portfolio = make_heterogeneous_portfolio(300) | {"elgd": np.linspace(0, 1, 300)}
    exact = (portfolio["pd"] * portfolio["elgd"] * portfolio["ead"]).sum()
    assert is_within_error(
        ck.simulate(portfolio, model, scenarios=300_000, seed=8).expected_loss(), exact
    )


@pytest.mark.parametrize(
    "model", [ck.FixedLGD(), ck.IndependentLGD(), ck.FryeJacobsLGD()], ids=repr
)
def test_simulate_boundary_parameters(model):
    portfolio = {"pd": [0, 1, 1, 0.5], "elgd": [0.5, 1, 0, 0.5], "ead": [1, 10, 100, 0]}
    assert (ck.simulate(portfolio, model, scenarios=5000, seed=9).losses == 10).all()


def test_simulate_very_small_pd():
    portfolio = {"pd": np.full(5000, 1.6e-5), "elgd": 1, "ead": 1, "rho": 0.1}
    el = ck.simulate(portfolio, scenarios=400_000, seed=10).expected_loss()
    assert is_within_error(el, 0.08)
    assert el.error < 0.001


def test_simulate_scenario_order_is_random():
    losses = ck.simulate(make_heterogeneous_portfolio(200), seed=11).losses
    assert stats.pearsonr(losses[1:], losses[:-1]).pvalue > SIGNIFICANCE_LEVEL
    assert stats.pearsonr(losses, np.arange(len(losses))).pvalue > SIGNIFICANCE_LEVEL


def test_defaults_shocks_are_truncated_normal():
    pd, rho, batches = np.array([0.002, 0.05, 0.6, 1]), np.array([0.3, 0.1, 0.5, 0.2]), []

    def loss(defaults):
        z, i = defaults.z[defaults.scenario], defaults.loan
        # Given default, this is uniform on (0, 1) if and only if the shock is a truncated normal.
        rank = ndtr(-defaults.shocks()) / ck.conditional_pd(z, pd=pd[i], rho=rho[i])
        factors = defaults.factors[:, defaults.scenario]
        batches.append(np.vstack([i, z, ndtri(rank), *factors, *defaults.normals(2)]))
        return np.ones(len(defaults))

    portfolio = Book(pd=pd, rho=rho, exposure=np.ones(4), loss=loss, factors=2)
    ck.simulate(None, SimpleNamespace(prepare=lambda _: portfolio), 200_000, seed=12, threads=1)
    rows = np.hstack(batches)
    for i in range(4):
        sample = rows[1:, rows[0] == i]
        assert all(
            stats.kstest(driver, "norm").pvalue > SIGNIFICANCE_LEVEL for driver in sample[1:]
        )
        assert np.abs(np.corrcoef(sample) - np.eye(6)).max() < 4.5 / np.sqrt(sample.shape[1])


def test_simulate_gcpm_published_expected_loss(shared_data):
    table = pandas.read_csv(shared_data / "gcpm_portfolio.csv")
    portfolio = {"pd": table["PD"], "elgd": table["LGD"], "ead": table["EAD"]}
    assert is_within_error(ck.simulate(portfolio, seed=13).expected_loss(), 130_689_330.18)
