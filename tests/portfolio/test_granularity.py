"""The granularity adjustment, against the exact VaR of finite portfolios."""

import pickle

import numpy as np
import pandas
import pytest
from exact_losses import compute_loss_pmf, compute_risk_measures, make_heterogeneous_portfolio
from scipy.stats import norm

import creditkit as ck
from creditkit.exceptions import ApproximationWarning
from creditkit.portfolio import large_pool_risk

pytestmark = pytest.mark.filterwarnings("error")
LOAN = {"pd": 0.01, "elgd": 0.45, "rho": 0.2}
PORTFOLIO = LOAN | {"ead": np.ones(1000)}
RECOVERY = {"rho_asset_recovery": 0.4, "r2_recovery": 0.34}


def test_granularity_adjustment_matches_reference_figure():
    actual = ck.granularity_adjustment(PORTFOLIO, ck.FryeJacobsLGD(sigma=0.2))
    assert actual == pytest.approx(0.888, abs=5e-4)
    assert actual.share == pytest.approx(0.000888, abs=5e-7)
    assert "money" in repr(actual)
    assert repr(pickle.loads(pickle.dumps(actual))) == repr(actual)


@pytest.mark.parametrize(
    ("n", "pd", "elgd", "rho", "a", "level"),
    [
        (1000, 0.01, 0.45, 0.2, 0, 0.999),
        (20_000, 0.0003, 0.2, 0.24, 0, 0.9997),
        (300, 0.3, 0.8, 0.1, 1, 0.95),
        (2000, 0.05, 0.3, 0.6, -1, 0.99),
    ],
)
def test_granularity_adjustment_matches_finite_portfolio(n, pd, elgd, rho, a, level):
    loan = {"pd": pd, "elgd": elgd, "rho": rho}
    cpd = ck.Vasicek(pd=pd, rho=rho).ppf(level)
    exact = ck.FinitePortfolio(n=n, a=a, sigma=0.2, **loan).ppf(level)
    gap = exact - cpd * ck.alternative_a(cpd, a=a, **loan)
    model = ck.FryeJacobsLGD(a=a, sigma=0.2)
    actual = ck.granularity_adjustment(loan | {"ead": np.ones(n)}, model, level)
    assert actual.share == pytest.approx(gap, rel=0.03)


def test_granularity_adjustment_matches_closed_form():
    z, slope = norm.ppf(0.999), np.sqrt(0.2 / 0.8)
    p = ck.conditional_pd(z, pd=0.01, rho=0.2)
    x = norm.ppf(p)
    for model, variance in [(None, 0), (ck.FixedLGD(), 0), (ck.IndependentLGD(k=3), 0.2475 / 3)]:
        square = 0.45**2 + variance
        v, dv_dp = p * square - (0.45 * p) ** 2, square - 2 * p * 0.45**2
        expected = (v * (z - slope * x) / (slope * norm.pdf(x)) - dv_dp) / (2 * 0.45)
        assert ck.granularity_adjustment(PORTFOLIO, model) == pytest.approx(expected, rel=1e-6)


def test_granularity_adjustment_matches_exact_heterogeneous_var():
    portfolio = make_heterogeneous_portfolio(300)
    pool = large_pool_risk(portfolio, by="loan").loc["Fixed LGD", "VaR"] * portfolio["ead"].sum()
    actual = ck.granularity_adjustment(portfolio)
    assert actual > 10
    assert pool + actual == pytest.approx(
        compute_risk_measures(compute_loss_pmf(portfolio), 0.999)["VaR"], abs=1
    )


def test_granularity_adjustment_matches_correlated_recovery_simulation():
    model, portfolio = ck.CorrelatedRecovery(**RECOVERY), LOAN | {"ead": np.ones(100)}
    z = norm.ppf(0.999)
    pool = 100 * ck.conditional_pd(z, pd=0.01, rho=0.2) * model.conditional_lgd(z, **LOAN)
    var = ck.simulate(portfolio, model, 200_000, seed=0, tail=0.999).value_at_risk(0.999)
    assert ck.granularity_adjustment(portfolio, model) == pytest.approx(var - pool, rel=0.08)


def test_granularity_adjustment_combines_loans_of_one_borrower():
    split = LOAN | {"ead": np.tile([0.1, 0.2, 0.3, 0.4], 1000), "borrower": np.arange(4000) // 4}
    for model in (ck.FixedLGD(), ck.FryeJacobsLGD()):
        unsplit = ck.granularity_adjustment(PORTFOLIO, model)
        assert ck.granularity_adjustment(split, model) == pytest.approx(unsplit, rel=1e-6)
    # Each part draws its own LGD, so their variance is that of one loan with σ² Σ w².
    same_variance = ck.granularity_adjustment(PORTFOLIO, ck.FryeJacobsLGD(sigma=0.3 * np.sqrt(0.3)))
    actual = ck.granularity_adjustment(split, ck.FryeJacobsLGD(sigma=0.3))
    assert actual == pytest.approx(same_variance, rel=1e-6)
    with pytest.warns(ApproximationWarning, match="share its shock"):
        ck.granularity_adjustment(split, ck.CorrelatedRecovery(**RECOVERY))


@pytest.mark.parametrize(
    "changes",
    [
        {"ead": [2] * 5},
        {"ead": [2] * 200 + [100]},
        {"ead": [2] * 200 + [200], "pd": [0.01] * 200 + [0.0001]},
        {"ead": [2] * 200, "rho": 0.005},
    ],
)
def test_granularity_adjustment_warns_outside_range_of_validity(changes):
    portfolio = pandas.DataFrame(LOAN | {"elgd": 0.5} | changes)
    with pytest.warns(ApproximationWarning, match="too concentrated"):
        actual = ck.granularity_adjustment(portfolio)
    assert "too concentrated" in repr(actual)
    pool = large_pool_risk(portfolio, by="loan").loc["Fixed LGD", "VaR"] * portfolio["ead"].sum()
    gap = compute_risk_measures(compute_loss_pmf(portfolio), 0.999)["VaR"] - pool
    assert abs(actual - gap) > 0.15 * abs(gap)


def test_granularity_adjustment_warns_of_large_borrower():
    with pytest.warns(ApproximationWarning, match="30.0% of the exposure"):
        ck.granularity_adjustment(PORTFOLIO | {"borrower": np.minimum(np.arange(1000), 700)})


@pytest.mark.parametrize("changes", [{"pd": 0}, {"pd": 1}, {"elgd": 0}, {"ead": [0, 0]}])
def test_granularity_adjustment_is_zero_without_idiosyncratic_risk(changes):
    assert ck.granularity_adjustment(PORTFOLIO | changes, ck.FryeJacobsLGD()) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PORTFOLIO | {"rho": 0},), "does not rise with the factor"),
        ((PORTFOLIO, None, 99.9), "write 0.999"),
        ((PORTFOLIO, ck.FixedLGD), "is a class"),
        ((PORTFOLIO, 0.999), "try FryeJacobsLGD"),
        ((PORTFOLIO, ck.DependentParameters(alpha=None)), "use simulate"),
        ((PORTFOLIO, ck.CorrelatedRecovery(**RECOVERY, factor_correlation=0.5)), "only one factor"),
    ],
)
def test_granularity_adjustment_rejects_invalid_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.granularity_adjustment(*arguments)


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_granularity_adjustment_share_is_scale_invariant(unit):
    actual = ck.granularity_adjustment(PORTFOLIO | {"ead": np.full(1000, unit)})
    assert actual.share == pytest.approx(ck.granularity_adjustment(PORTFOLIO).share, rel=1e-6)


@pytest.mark.parametrize("model", [None, ck.FryeJacobsLGD(), ck.IndependentLGD()])
@pytest.mark.parametrize(
    "columns",
    [
        {"ead": 1},
        {"ead": 1, "pd": 0.3, "rho": 0.8},
        {"ead": [1, 2], "borrower": "Acme"},
        {"ead": [1, 0, 5, 5], "pd": [0.01, 0.01, 0, 1]},
    ],
)
def test_granularity_adjustment_rejects_single_borrower(columns, model):
    with pytest.raises(ValueError, match="only one is at risk"):
        ck.granularity_adjustment(LOAN | columns, model)


@pytest.mark.parametrize(
    ("columns", "model", "level"),
    [
        ({"ead": [1000, 1]}, None, 0.999),  # above ELGD, though below the exposure
        ({"ead": [1, 1], "rho": 0.01}, ck.FryeJacobsLGD(), 0.999),
        ({"ead": [1, 1, 1]}, None, 0.1),  # negative
    ],
)
def test_granularity_adjustment_rejects_impossible_var(columns, model, level):
    with pytest.raises(ValueError, match="adjusted VaR"):
        ck.granularity_adjustment(LOAN | columns, model, level)


def test_granularity_adjustment_rejects_model_with_var_above_exposure():
    with pytest.raises(ValueError, match="above the exposure"):
        ck.granularity_adjustment(PORTFOLIO | {"pd": 0.3, "rho": 0.5}, ck.FryeJacobsLGD(a=-2))


@pytest.mark.parametrize("model", [None, ck.FryeJacobsLGD(sigma=0.2)])
def test_granularity_adjustment_treats_pool_as_equal_loans(model):
    pools = LOAN | {"ead": [400, 600], "pool_size": [400, 600]}
    expected = ck.granularity_adjustment(PORTFOLIO, model)
    assert ck.granularity_adjustment(pools, model) == pytest.approx(expected, rel=1e-6)


def test_granularity_adjustment_matches_exact_var_with_two_pds_per_borrower():
    # A borrower loses 1 unit at the threshold of PD 10%, and 2 more at that of PD 1%.
    borrower_count = 500
    z = np.linspace(-6, 7, 261)[:, None]
    low, high = (norm.cdf((norm.ppf(pd) + 0.2**0.5 * z) / 0.8**0.5) for pd in (0.01, 0.1))
    root = np.exp(-2j * np.pi * np.arange(2048) / 2048)
    transform = (1 - high + (high - low) * root + low * root**3) ** borrower_count
    cdf = np.fft.ifft(np.average(transform, 0, norm.pdf(z[:, 0]))).real.cumsum()
    exact_var = np.interp(0.999, cdf[:1200], np.arange(1200) + 0.5)
    portfolio = {
        "pd": np.repeat([0.1, 0.01], borrower_count),
        "ead": np.repeat([1, 2], borrower_count),
        "borrower": np.tile(np.arange(borrower_count), 2),
        "elgd": 1,
        "rho": 0.2,
    }
    pool_var = 3 * borrower_count * large_pool_risk(portfolio).loc["Fixed LGD", "VaR"]
    assert ck.granularity_adjustment(portfolio) == pytest.approx(exact_var - pool_var, rel=0.02)
