"""The one-factor model, against 60-digit arithmetic and against its own definition."""

import mpmath
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import creditkit as ck

RATES = st.floats(1e-6, 0.999)
RHOS = st.floats(0.001, 0.9)


def compute_exact_probit(p):
    start = stats.norm.ppf(float(p))
    return mpmath.findroot(lambda x: mpmath.log(mpmath.ncdf(x) / p), start)


@pytest.mark.parametrize("x", [1e-200, 1e-30, 1e-6, 0.03, 0.5, 0.99, 1 - 1e-12])
@pytest.mark.parametrize("pd, rho", [(0.03, 0.12), (1e-5, 0.24), (0.4, 0.7)])
def test_vasicek_matches_mpmath_in_both_tails(x, pd, rho):
    rate = ck.Vasicek(pd=pd, rho=rho)
    with mpmath.workdps(60):
        u, r = compute_exact_probit(mpmath.mpf(x)), mpmath.mpf(rho)
        z = (mpmath.sqrt(1 - r) * u - compute_exact_probit(mpmath.mpf(pd))) / mpmath.sqrt(r)
        log_density = mpmath.log(mpmath.sqrt((1 - r) / r) * mpmath.npdf(z) / mpmath.npdf(u))
        exact = [float(v) for v in (mpmath.ncdf(z), mpmath.ncdf(-z), log_density)]
    assert [rate.cdf(x), rate.sf(x), rate.logpdf(x)] == pytest.approx(exact, rel=1e-11, abs=0)


@given(RATES, RHOS, st.floats(1e-12, 0.9))
def test_vasicek_ppf_inverts_cdf(pd, rho, q):
    rate = ck.Vasicek(pd=pd, rho=rho)
    if 1e-300 < (x := rate.ppf(q)) < 1 - 1e-6:
        assert rate.cdf(x) == pytest.approx(q, rel=1e-7)


@given(RATES, RHOS)
def test_conditional_pd_increases_with_z(pd, rho):
    cpd = ck.conditional_pd(np.linspace(-6, 6, 25), pd=pd, rho=rho)
    assert (np.diff(cpd) >= 0).all() and 0 <= cpd[0] < cpd[-1] <= 1


@pytest.mark.parametrize("pd, rho", [(0.03, 0.12), (0.001, 0.24), (0.3, 0.02)])
def test_vasicek_moments_match_density_and_sample(pd, rho):
    rate = ck.Vasicek(pd=pd, rho=rho)
    breakpoints = rate.ppf([1e-6, 0.01, 0.5, 0.99, 1 - 1e-6])
    area, mean, square = (
        integrate.quad(lambda x, k=k: x**k * rate.pdf(x), 0, 1, points=breakpoints, epsabs=1e-13)[0]
        for k in range(3)
    )
    assert [area, mean, np.sqrt(square - mean**2)] == pytest.approx([1, rate.mean(), rate.std()])
    assert stats.kstest(rate.rvs(20_000, seed=0), rate.cdf).pvalue > 0.001


def test_conditional_pd_matches_simulated_firms():
    latent_variable = np.sqrt(0.2) * 1.5 + np.sqrt(0.8) * np.random.default_rng(0).standard_normal(
        10**6
    )
    share = np.mean(latent_variable > stats.norm.isf(0.03))
    assert ck.conditional_pd(1.5, pd=0.03, rho=0.2) == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize("pd, rho", [(0.03, 0), (0, 0.2), (1, 0.2)])
def test_vasicek_degenerate_parameters(pd, rho):
    rate = ck.Vasicek(pd=pd, rho=rho)
    assert (rate.ppf([0, 0.5, 1]) == pd).all()
    assert (rate.std(), rate.cdf(pd), rate.sf(pd)) == (0, 1, 0)


def test_vasicek_broadcasts_and_accepts_seed_zero():
    rate = ck.Vasicek(pd=[[0.01], [0.05]], rho=[0.1, 0.2, 0.3])
    assert rate.ppf(0.999).shape == rate.std().shape == (2, 3)
    assert (rate.rvs(seed=0) == rate.rvs(seed=0)).all()


@pytest.mark.parametrize(
    "overrides, message",
    [
        ({"pd": 5}, "pd=5 is not between 0 and 1; for 5% write 0.05"),
        ({"pd": 1.3}, "for 1.3% write 0.013"),
        ({"pd": [0.1, -0.1]}, r"pd\[1\]=-0.1"),
        ({"pd": np.nan}, "pd=nan is not a number"),
        ({"pd": "3%"}, "is not a number"),
        ({"rho": 1}, "rho=1 .*1 excluded"),
        ({"rho": None}, "rho=None"),
    ],
)
def test_vasicek_rejects_invalid_parameter(overrides, message):
    with pytest.raises(ValueError, match=message):
        ck.Vasicek(**{"pd": 0.03, "rho": 0.12} | overrides)


def test_vasicek_factor_rejects_percentage():
    with pytest.raises(ValueError, match=r"for 5% write 0\.05"):
        ck.Vasicek(pd=0.03, rho=0.12).factor(5)


def test_conditional_pd_of_labelled_path_accepts_last_axis():
    z = pandas.Series([2.0, 0.5], ["2031Q1", "2031Q2"])
    cpd = ck.conditional_pd(z, pd=0.03, rho=0.12)
    survival = np.cumprod(1 - cpd, axis=-1)
    assert survival.index.equals(z.index)
    assert survival.sum(axis=-1) == np.cumprod(1 - cpd.to_numpy()).sum()
