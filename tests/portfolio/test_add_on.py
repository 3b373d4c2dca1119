"""Large-pool risk, the downturn add-on and the synthetic portfolio."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri, owens_t
from scipy.stats import multivariate_normal

import creditkit as ck
from creditkit.portfolio.add_on import large_pool_loss, large_pool_risk

POOL = {"pd": 0.03, "elgd": 0.5, "ead": 1.0}
PORTFOLIO = {"pd": [0.002, 0.02, 0.15], "elgd": [0.6, 0.45, 0.2], "ead": [50, 30, 20]}
PD, ELGD, WEIGHT = (
    np.array(PORTFOLIO["pd"]),
    np.array(PORTFOLIO["elgd"]),
    np.array(PORTFOLIO["ead"]) / 100,
)
RHO = ck.basel_correlation(PD)
FIVE_GRADES = {"pd": [0.001, 0.004, 0.015, 0.06, 0.2], "ead": [30, 35, 22, 10, 3]}

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("by", ["portfolio", "loan"])
@pytest.mark.parametrize(
    "elgd, expected, paper", [(0.3, 16.8, 16.7), (0.5, 15.5, 15.7), (0.7, 10.8, 11.2)]
)
def test_downturn_add_on_matches_dos_santos(elgd, expected, paper, by):
    points = 100 * ck.downturn_add_on(POOL | {"elgd": elgd}, by=by)
    assert points == pytest.approx(expected, abs=0.05)
    assert points == pytest.approx(paper, abs=0.5)


def test_large_pool_risk_ul_rise_matches_dos_santos():
    fixed, frye_jacobs = large_pool_risk(POOL)["UL"]
    assert frye_jacobs / fixed - 1 == pytest.approx(0.309, abs=5e-4)
    assert frye_jacobs / fixed - 1 == pytest.approx(0.314, abs=0.006)  # dos Santos's average
    assert ck.downturn_add_on(POOL) == pytest.approx(0.5 * (frye_jacobs / fixed - 1))


def test_downturn_add_on_range_matches_dos_santos_years():
    rises = [ck.downturn_add_on(POOL | {"pd": pd}) / 0.5 for pd in (0.01, 0.015, 0.06, 0.07)]
    assert rises[0] < 0.27 < rises[1] < rises[2] < 0.36 < rises[3]


def test_downturn_add_on_is_under_ten_points_only_at_high_elgd():
    is_small = [ck.downturn_add_on(POOL | {"elgd": e / 10}) < 0.1 for e in range(1, 10)]
    assert is_small == [False] * 7 + [True] * 2


def test_downturn_add_on_equates_irb_and_frye_jacobs_capital():
    lgd = ELGD + ck.downturn_add_on(PORTFOLIO, by="loan")
    capital = WEIGHT @ ck.irb_capital(pd=PD, lgd=lgd, maturity=1)
    assert capital == pytest.approx(large_pool_risk(PORTFOLIO, by="loan").loc["Frye-Jacobs", "UL"])


def test_downturn_add_on_short_cut_matches_formula():
    cpd = ck.conditional_pd(ndtri(0.999), pd=PD, rho=RHO)
    rate, pd, el = WEIGHT @ cpd, WEIGHT @ PD, WEIGHT @ (PD * ELGD)
    clgd = ck.frye_jacobs(rate, pd=pd, elgd=el / pd, rho=WEIGHT @ RHO)
    expected = (clgd * rate - el) / (rate - pd) - el / pd
    assert ck.downturn_add_on(PORTFOLIO, by="portfolio") == pytest.approx(expected)
    by_loan = WEIGHT @ (cpd * ck.frye_jacobs(cpd, pd=PD, elgd=ELGD, rho=RHO))
    assert large_pool_loss(PORTFOLIO, ndtri(0.999), by="loan").iloc[0, 2] == pytest.approx(by_loan)


@pytest.mark.parametrize("level", [0.5, 0.999, 0.99999])
def test_large_pool_risk_es_matches_bivariate_normal(level):
    def compute_tail_mean(rate, rho):
        corner, cov = [ndtri(rate), -ndtri(level)], [[1, rho**0.5], [rho**0.5, 1]]
        return multivariate_normal.cdf(corner, cov=cov, abseps=1e-14, releps=1e-12) / (1 - level)

    fixed = WEIGHT @ (ELGD * list(map(compute_tail_mean, PD, RHO, strict=False)))
    frye_jacobs = WEIGHT @ list(map(compute_tail_mean, PD * ELGD, RHO, strict=False))
    np.testing.assert_allclose(
        large_pool_risk(PORTFOLIO, level, by="loan")["ES"], [fixed, frye_jacobs], 1e-6
    )


def test_large_pool_risk_short_cut_matches_monte_carlo():
    z = ndtri((np.arange(400_000) + 0.5) / 400_000)
    rate = ck.conditional_pd(z[:, None], pd=PD, rho=RHO) @ WEIGHT
    pd, el = WEIGHT @ PD, WEIGHT @ (PD * ELGD)
    loss = rate * ck.frye_jacobs(rate, pd=pd, elgd=el / pd, rho=WEIGHT @ RHO)
    exact = large_pool_risk(PORTFOLIO, by="portfolio").loc["Frye-Jacobs"]
    assert loss[-400] == pytest.approx(exact["VaR"], rel=1e-3)
    assert loss[-400:].mean() == pytest.approx(exact["ES"], rel=1e-3)
    assert loss.mean() < exact["EL"]  # the pooled function does not quite keep EL


@given(st.floats(1e-4, 0.5), st.floats(0.01, 0.99), st.floats(0.01, 0.3), st.floats(1e-3, 1e12))
def test_downturn_add_on_homogeneous_pool_is_positive_at_any_scale(pd, elgd, rho, ead):
    pool = {"pd": pd, "elgd": elgd, "rho": rho, "ead": [ead, 3 * ead]}
    assert 0 < ck.downturn_add_on(pool) == pytest.approx(ck.downturn_add_on(pool, by="portfolio"))


@pytest.mark.parametrize("by", ["portfolio", "loan"])
@pytest.mark.parametrize("limit", [{"rho": 0}, {"pd": 0}, {"pd": 1}, {"elgd": 0}, {"elgd": 1}])
def test_downturn_add_on_is_zero_at_boundary_parameters(limit, by):
    assert ck.downturn_add_on(POOL | limit, by=by) == pytest.approx(0, abs=1e-14)
    fixed, frye_jacobs = large_pool_risk(POOL | limit, by=by).to_numpy()
    np.testing.assert_allclose(fixed, frye_jacobs, atol=1e-14)


@pytest.mark.parametrize("by", ["portfolio", "loan"])
def test_downturn_add_on_ignores_certain_loans(by):
    risky = {"pd": [0.02, 0.04], "elgd": 0.5, "ead": 1}
    mixed = {"pd": [0.02, 0.04, 0, 1], "elgd": [0.5, 0.5, 0.1, 0.9], "ead": 1}
    assert ck.downturn_add_on(mixed, by=by) == pytest.approx(ck.downturn_add_on(risky, by=by))
    half = large_pool_risk(risky, by=by) / 2 + np.array([1, 1, 0, 1]) * 0.9 / 4
    np.testing.assert_allclose(large_pool_risk(mixed, by=by), half)


def test_large_pool_risk_shared_borrowers_affect_only_notes():
    loans = POOL | {"ead": np.ones(4000)}
    shared = loans | {"borrower": np.arange(4000) % 50}
    assert large_pool_risk(shared).equals(large_pool_risk(loans))
    assert large_pool_risk(loans).notes == ()
    for result in (large_pool_risk(shared), ck.downturn_add_on(shared)):
        assert "as 50 equal borrowers" in repr(result)


def test_large_pool_risk_zero_pd():
    portfolio = ck.synthetic_book(10, pd=0, seed=0)
    assert not large_pool_risk(portfolio).to_numpy().any()
    assert not large_pool_loss(portfolio, [0, 3]).to_numpy().any()
    assert ck.downturn_add_on(portfolio) == 0


@pytest.mark.parametrize(("loans", "has_note"), [(100, True), (2000, False)])
def test_large_pool_risk_notes_concentration(loans, has_note):
    pool = POOL | {"ead": np.ones(loans), "rho": 0.15}
    exact = ck.FinitePortfolio(n=loans, pd=0.03, elgd=0.5, rho=0.15, sigma=0.01).ppf(0.999)
    risk = large_pool_risk(pool)
    assert (exact > 1.03 * risk.loc["Frye-Jacobs", "VaR"]) == has_note
    assert ("concentrated" in repr(risk)) == bool(ck.downturn_add_on(pool).notes) == has_note


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({"elgd": 45}, {}, "for 45% write 0.45"),
        ({"ead": 0}, {}, "no exposure"),
        ({}, {"level": 99.9}, "for 99.9% write 0.999"),
        ({}, {"level": 0.5}, "no downturn"),
        ({}, {"by": "firm"}, "'portfolio', 'loan'"),
    ],
)
def test_downturn_add_on_rejects_invalid_argument(change, options, message):
    with pytest.raises(ValueError, match=message):
        ck.downturn_add_on(POOL | change, **options)


def test_synthetic_book_seed_fixes_firms_across_pds():
    good, bad = (ck.synthetic_book(3000, pd=pd, size_spread=1.5, seed=0) for pd in (0.01, 0.05))
    assert np.average(bad.pd, weights=bad.ead) == pytest.approx(0.05, rel=1e-10)
    assert np.ptp(ndtri(bad.pd) - ndtri(good.pd)) < 1e-9 and good.ead.equals(bad.ead)
    assert np.std(ndtri(good.pd)) == pytest.approx(0.35, rel=0.05)
    assert np.std(np.log(good.ead)) == pytest.approx(1.5, rel=0.05)
    assert not good.equals(ck.synthetic_book(3000, pd=0.01, size_spread=1.5, seed=1))


def test_synthetic_book_without_spread_is_homogeneous():
    portfolio = ck.synthetic_book(10, pd_spread=0, size_spread=0)
    assert ck.downturn_add_on(portfolio) == pytest.approx(ck.downturn_add_on(POOL))


@pytest.mark.parametrize("perturbation", [0, 1e-9])
def test_large_pool_functions_default_to_loan_by_loan(perturbation):
    grades = FIVE_GRADES | {"elgd": [0.4] * 4 + [0.4 + perturbation]}
    pd, weight = np.array(grades["pd"]), np.array(grades["ead"]) / 100
    rho = ck.basel_correlation(pd)
    default_excess, ul = (
        weight @ (ndtr((ndtri(mean) + np.sqrt(rho) * ndtri(0.999)) / np.sqrt(1 - rho)) - mean)
        for mean in (pd, 0.4 * pd)
    )
    assert ck.downturn_add_on(grades) == pytest.approx(ul / default_excess - 0.4)
    assert ck.downturn_add_on(grades) == pytest.approx(0.165, abs=5e-4)
    assert ck.downturn_add_on(grades, by="portfolio") == pytest.approx(0.111, abs=5e-4)
    risk = large_pool_risk(grades).loc["Frye-Jacobs"]
    assert risk["UL"] == pytest.approx(ul)
    assert large_pool_loss(grades, ndtri(0.999))["Frye-Jacobs"].item() == risk["VaR"]


def test_large_pool_risk_fixed_row_uses_each_loans_elgd():
    portfolio = {"pd": [0.002, 0.1], "elgd": [0.75, 0.15], "ead": [90, 10]}
    fixed = large_pool_risk(portfolio).loc["Fixed LGD"]
    assert fixed["VaR"] == pytest.approx(0.0436, abs=5e-5)
    assert large_pool_risk(portfolio, by="portfolio").loc["Fixed LGD"].equals(fixed)
    assert large_pool_loss(portfolio, ndtri(0.999), by="portfolio").iloc[0, 1] == fixed["VaR"]


def test_large_pool_functions_note_short_cut():
    portfolio = ck.synthetic_book(2000, pd=0.035, seed=1)
    for function in (ck.downturn_add_on, large_pool_risk, partial(large_pool_loss, z=0)):
        assert function(portfolio).notes == ()
        assert [note.code for note in function(portfolio, by="portfolio").notes] == ["short_cut"]
    add_on = ck.downturn_add_on(portfolio, by="portfolio")
    assert float(str(add_on)) == add_on
    assert "share of exposure" in repr(large_pool_risk(portfolio))


@pytest.mark.parametrize("rho", [1e-6, 0.05, 0.6, 0.95, 0.9999])
@pytest.mark.parametrize("pd", [1e-6, 0.0012, 0.4])
@pytest.mark.parametrize("level", [0.01, 0.9, 0.999])
def test_large_pool_risk_es_matches_owens_t_at_extreme_parameters(level, pd, rho):
    h, k, r = ndtri(pd), -ndtri(level), np.sqrt(rho)
    joint = (pd + 1 - level) / 2 - (h * k < 0) / 2
    for x, y in ((h, k), (k, h)):
        joint -= owens_t(x, (y - r * x) / (x * np.sqrt(1 - rho)))
    risk = large_pool_risk({"pd": pd, "elgd": 1, "rho": rho, "ead": 1}, level)
    assert risk.loc["Fixed LGD", "ES"] == pytest.approx(joint / (1 - level), rel=1e-6)


def test_large_pool_risk_concentration_note_uses_pool_size():
    pools = POOL | {"ead": [1, 1]}
    (note,) = large_pool_risk(pools | {"pool_size": 25}).notes
    assert note.parameters == {"effective_count": 50}
    assert large_pool_risk(pools | {"pool_size": 5000}).notes == ()
