"""The loss of N identical loans, against published values, brute force and simulation."""

import numpy as np
import pandas
import pytest
from brute_force import compute_conditional_loss, integrate_over_factor
from scipy import stats

import creditkit as ck
from creditkit.core._likelihood.default_sum import CompoundLossDistribution, approximate_log_pdf
from creditkit.exceptions import ApproximationWarning

SMALL_PORTFOLIO = {"n": 10, "pd": 0.1, "elgd": 0.5, "rho": 0.15, "sigma": 0.01, "a": 0}
LARGE_PORTFOLIO = {"n": 1000, "pd": 0.03, "elgd": 0.4, "rho": 0.12, "sigma": 0.2, "a": 0}


def test_default_pmf_matches_published_value():
    assert ck.FinitePortfolio(**SMALL_PORTFOLIO).default_pmf(0) == pytest.approx(
        0.4312318257, abs=1e-10
    )


def test_pdf_of_ten_loans():
    density = ck.FinitePortfolio(**SMALL_PORTFOLIO).pdf([0.05, 0.10])
    assert density == pytest.approx([16.189993, 5.813879], abs=5e-7)


def test_pdf_of_thousand_loans_depends_on_a():
    density = [ck.FinitePortfolio(**LARGE_PORTFOLIO | {"a": a}).pdf(0.02) for a in (-1, 0, 1)]
    assert density == pytest.approx([12.539916, 14.185437, 16.345792], abs=5e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parameters, losses",
    [
        (SMALL_PORTFOLIO, [-0.01, 0.02, 0.074, 0.5, 0.9, 0.98]),
        (SMALL_PORTFOLIO | {"n": 1}, [0.05, 0.5, 0.9]),
        (SMALL_PORTFOLIO | {"n": 2, "sigma": 0.2, "a": 1}, [-0.3, 0.25, 1.4]),
        (SMALL_PORTFOLIO | {"n": 60, "a": -2, "rho": 0.3, "sigma": 0.03}, [0.001, 0.02, 0.6]),
        (LARGE_PORTFOLIO | {"n": 300, "sigma": 0.02, "a": 1.5}, [0.0015, 0.012, 0.15]),
        (LARGE_PORTFOLIO | {"n": 200, "pd": 1e-4}, [0.002, 0.2]),
    ],
)
def test_pdf_cdf_and_sf_match_brute_force(parameters, losses):
    actual = ck.FinitePortfolio(**parameters)
    for loss in losses:
        # The mass at zero is outside the sum over D ≥ 1, so take the tail that does not hold it.
        tail = "sf" if loss > 0 else "cdf"
        for function in ("pdf", tail):
            expected = integrate_over_factor(
                lambda z, loss=loss, function=function: compute_conditional_loss(
                    z, **parameters, loss=loss, function=function
                ),
                -22,
                20,
                node_count=3001 if parameters["n"] > 100 else 16_001,
            )
            assert np.log(getattr(actual, function)(loss)) == pytest.approx(expected, abs=1e-6)
        assert actual.cdf(loss) + actual.sf(loss) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("sigma", [0.01, 0.2])
@pytest.mark.parametrize("loss", [0.0002, 0.012, 0.6])
def test_logpdf_resolves_narrow_integrand(sigma, loss):
    parameters = LARGE_PORTFOLIO | {"n": 100_000, "sigma": sigma}
    z = ck.Vasicek(pd=0.012, rho=0.12).factor(loss)
    d = parameters["n"] * ck.conditional_pd(z, pd=0.03, rho=0.12)
    counts = np.arange(max(1, int(d - 16 * d**0.5)), int(d + 16 * d**0.5))
    width = 1.8 if loss < 0.001 else 0.3
    expected = integrate_over_factor(
        lambda z: compute_conditional_loss(z, **parameters, loss=loss, counts=counts),
        z - width,
        z + width,
        601,
    )
    assert ck.FinitePortfolio(**parameters).logpdf(loss) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("n, d", [(5000, 1200), (1021, 510), (100_000, 0), (100_000, 99_000)])
def test_default_pmf_does_not_underflow(n, d):
    def log_f(z):
        return stats.binom.logpmf(d, n, ck.conditional_pd(z, pd=0.03, rho=0.12))

    actual = ck.FinitePortfolio(**LARGE_PORTFOLIO | {"n": n}).default_pmf(d)
    assert np.log(actual) == pytest.approx(integrate_over_factor(log_f, -16, 14, 12_001), abs=1e-6)


def test_default_pmf_sums_to_one_with_mean_pd():
    d = np.arange(2001)
    pmf = ck.FinitePortfolio(**LARGE_PORTFOLIO | {"n": 2000}).default_pmf(d)
    assert [pmf.sum(), pmf @ d / 2000] == pytest.approx([1, 0.03], rel=1e-8)


@pytest.mark.parametrize("a", [-1, 0, 1])
def test_pdf_rvs_and_moments_agree(a):
    portfolio = ck.FinitePortfolio(**SMALL_PORTFOLIO | {"sigma": 0.2, "a": a})
    x, step = np.linspace(-0.4, 2.2, 521, retstep=True)
    mass = portfolio.pdf(x) * step
    assert mass.sum() + portfolio.default_pmf(0) == pytest.approx(1)
    assert [mass @ x, mass @ x**2] == pytest.approx(
        [portfolio.mean(), portfolio.std() ** 2 + 0.05**2]
    )
    draws, thresholds = portfolio.rvs(200_000, seed=0), np.array([-0.01, 0, 0.05, 0.2, 0.4])
    share, expected = (draws[:, None] <= thresholds).mean(axis=0), portfolio.cdf(thresholds)
    assert (np.abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / draws.size)).all()


@pytest.mark.parametrize(
    "parameters", [SMALL_PORTFOLIO, LARGE_PORTFOLIO, LARGE_PORTFOLIO | {"n": 100_000}]
)
def test_ppf_inverts_cdf_and_sf(parameters):
    portfolio = ck.FinitePortfolio(**parameters)
    assert portfolio.cdf(portfolio.ppf([0.5, 0.9])) == pytest.approx([0.5, 0.9], rel=1e-7)
    tail = 2.0 ** np.array([-10, -40])
    assert portfolio.sf(portfolio.ppf(1 - tail)) == pytest.approx(tail, rel=1e-6, abs=0)


def test_ppf_at_and_below_zero_mass():
    portfolio = ck.FinitePortfolio(**SMALL_PORTFOLIO | {"sigma": 0.2})
    assert portfolio.ppf([0.01, 0.43]).tolist() == [0, 0]
    with pytest.warns(ApproximationWarning, match="a gain"):
        gain = portfolio.ppf(1e-9)
    assert gain < 0 and portfolio.cdf(gain) == pytest.approx(1e-9, rel=1e-6, abs=0)


def test_ppf_converges_to_vasicek_as_one_over_n():
    limit = ck.Vasicek(pd=0.012, rho=0.12).ppf(0.999)
    errors = [
        ck.FinitePortfolio(**LARGE_PORTFOLIO | {"n": n}).ppf(0.999) - limit
        for n in (10_000, 100_000)
    ]
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.01)


def test_finite_portfolio_at_parameter_limits():
    independent = ck.FinitePortfolio(**SMALL_PORTFOLIO | {"rho": 0})
    assert independent.default_pmf(range(11)) == pytest.approx(stats.binom.pmf(range(11), 10, 0.1))
    risk_free = ck.FinitePortfolio(**SMALL_PORTFOLIO | {"pd": 0})
    assert (
        risk_free.default_pmf(0),
        risk_free.pdf(0.1),
        risk_free.cdf(0),
        risk_free.ppf(0.999),
    ) == (1, 0, 1, 0)
    defaulted, normal = (
        ck.FinitePortfolio(**SMALL_PORTFOLIO | {"pd": 1}),
        stats.norm(0.5, 0.01 / 10**0.5),
    )
    assert [defaulted.pdf(0.503), defaulted.ppf(0.9)] == pytest.approx(
        [normal.pdf(0.503), normal.ppf(0.9)]
    )


@pytest.mark.parametrize(
    "invalid, message",
    [
        ({"n": 0}, "n=0 is not between 1"),
        ({"n": 2.5}, "not a whole number"),
        ({"sigma": 20}, "for 20% write 0.2"),
        ({"sigma": 0}, "sigma=0"),
        ({"a": 9}, "a=9 is not below"),
        ({"pd": [0.1, 0.2]}, "single number"),
    ],
)
def test_finite_portfolio_rejects_invalid_parameters(invalid, message):
    with pytest.raises(ValueError, match=message):
        ck.FinitePortfolio(**SMALL_PORTFOLIO | invalid)


def test_notes_report_losses_out_of_range():
    loan = ck.FinitePortfolio(n=1, pd=0.03, elgd=0.1, rho=0, sigma=0.2)
    assert f"{stats.norm.cdf(-0.5):.0%} of the years with a default" in repr(loan)
    assert ck.FinitePortfolio(n=1000, pd=0.03, elgd=0.4, rho=0.12).notes == ()


def test_ppf_rejects_quantile_above_exposure():
    with pytest.raises(ValueError, match=r"q=0.999 is 1.27 times the exposure.*lower sigma"):
        ck.FinitePortfolio(n=1, pd=0.03, elgd=0.9, rho=0).ppf(0.999)


@pytest.mark.parametrize("a, year, z", [(-4, "worst", 3.090232), (2.5, "best", -3.090232)])
def test_notes_report_clgd_above_one(a, year, z):
    loan = {"pd": 0.03, "elgd": 0.6, "rho": 0.2}
    lgd = ck.alternative_a(ck.conditional_pd(z, pd=0.03, rho=0.2), **loan, a=a)
    assert f"cLGD is {lgd:.0%} in the {year} year" in repr(ck.FinitePortfolio(n=500, **loan, a=a))
    assert ck.FinitePortfolio(n=500, **loan).notes == ()


def test_logpdf_of_large_loss_with_a_above_one():
    parameters = {"n": 100_000, "pd": 0.032, "elgd": 0.44, "rho": 0.2, "sigma": 0.2, "a": 1.6}
    counts = np.arange(25_000, 65_000)
    expected = integrate_over_factor(
        lambda z: compute_conditional_loss(z, **parameters, loss=0.12, counts=counts), 3.1, 3.7, 201
    )
    assert ck.FinitePortfolio(**parameters).logpdf(0.12) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "sf", "ppf"])
def test_finite_portfolio_methods_keep_labels(method):
    evaluate = getattr(ck.FinitePortfolio(**SMALL_PORTFOLIO), method)
    actual = evaluate(pandas.Series({"low": 0.1, "high": 0.6}))
    assert actual.to_dict() == pytest.approx({"low": evaluate(0.1), "high": evaluate(0.6)})


@pytest.mark.parametrize("firms, sigma", [(20, 0.2), (300, 0.5), (5000, 0.02), (10**5, 0.2)])
def test_approximate_log_pdf_matches_default_sum(firms, sigma):
    rng = np.random.default_rng(0)
    cpd = rng.uniform(0.005, 0.6, 300)
    clgd = rng.uniform(0.1, 0.8, 300)
    d = np.maximum(rng.binomial(firms, cpd), 1.0)
    total = rng.normal(d * clgd, sigma * np.sqrt(d))
    n = np.full(300, float(firms))
    sigmas = np.full(300, sigma)
    shift = np.array([[-2], [0], [2]]) / np.sqrt(d + 20)
    by_factor = np.log(cpd) + shift, np.log1p(-cpd * np.exp(shift)), clgd * np.exp(shift / 3)
    expected = [
        CompoundLossDistribution("pdf", total, n, *row, sigmas).compute_log_sum()
        for row in zip(*by_factor, strict=True)
    ]
    actual = approximate_log_pdf(CompoundLossDistribution("pdf", total, n, *by_factor, sigmas), d)
    assert actual == pytest.approx(np.array(expected), abs=5e-3)
