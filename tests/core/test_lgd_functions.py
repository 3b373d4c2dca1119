"""Frye-Jacobs, Alternative A and the comonotonic construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import creditkit as ck

LOAN = {"pd": 0.03, "elgd": 0.4, "rho": 0.12}
LOANS = st.fixed_dictionaries(
    {"pd": st.floats(1e-4, 0.5), "elgd": st.floats(0.02, 0.98), "rho": st.floats(0.01, 0.4)}
)
RATES = stats.norm.cdf(np.linspace(-30, 6, 200))


def test_frye_jacobs_matches_matlab_documentation():
    loans = {"pd": [0.08, 0.09, 0.10], "elgd": [0.40, 0.45, 0.50], "rho": 0.2}
    actual = ck.frye_jacobs([0.05, 0.10, 0.15], **loans)
    assert actual == pytest.approx([0.3197, 0.4151, 0.4971], abs=5e-5)


@given(LOANS)
def test_frye_jacobs_rises_from_0_to_1(loan):
    clgd = ck.frye_jacobs([0, *RATES, 1], **loan)
    assert (clgd[0], clgd[-1]) == (0, 1)
    assert (np.diff(clgd) > 0).all()


@given(LOANS, st.floats(-3, 1.5))
def test_alternative_a_preserves_el(loan, a):
    z = np.linspace(-10, 10, 401)
    cpd = ck.conditional_pd(z, pd=loan["pd"], rho=loan["rho"])
    a = min(a, (1 + ck.max_a(pd=loan["pd"], elgd=loan["elgd"])) / 2)
    el = np.average(cpd * ck.alternative_a(cpd, **loan, a=a), weights=stats.norm.pdf(z))
    assert el == pytest.approx(loan["pd"] * loan["elgd"], rel=1e-9)


@given(LOANS)
def test_alternative_a_is_steeper_for_lower_a(loan):
    low, high = (ck.alternative_a(cpd, **loan, a=[-2, -1, 0, 0.5, 1]) for cpd in (0.01, 0.3))
    assert (np.diff(high / low) < 0).all()
    assert low[-1] == high[-1] == loan["elgd"]


@given(LOANS)
def test_comonotonic_lgd_of_vasicek_pair_is_frye_jacobs(loan):
    default = ck.Vasicek(pd=loan["pd"], rho=loan["rho"])
    loss = ck.Vasicek(pd=loan["pd"] * loan["elgd"], rho=loan["rho"])
    actual = ck.comonotonic_lgd(RATES[100:], default=default, loss=loss)
    assert actual == pytest.approx(ck.frye_jacobs(RATES[100:], **loan), rel=1e-9)


def test_comonotonic_lgd_of_scaled_distribution_is_fixed():
    default, loss = stats.expon(scale=0.01), stats.expon(scale=0.004)
    assert default.cdf(0.9) == 1
    assert ck.comonotonic_lgd([1e-9, 0.02, 0.9], default=default, loss=loss) == pytest.approx(0.4)


@pytest.mark.parametrize("rho, cpd", [(0.06, 1e-5), (0.24, 0.9)])
def test_comonotonic_lgd_exceeds_one_for_unequal_rho(rho, cpd):
    default, loss = ck.Vasicek(pd=0.03, rho=0.12), ck.Vasicek(pd=0.012, rho=rho)
    assert ck.comonotonic_lgd(cpd, default=default, loss=loss) > 1


@pytest.mark.parametrize("limit", [{"elgd": 1}, {"elgd": 0}, {"pd": 0}, {"pd": 1}])
def test_frye_jacobs_is_constant_at_boundary_parameters(limit):
    loan = LOAN | limit
    assert (ck.frye_jacobs([0, 0.1, 1], **loan) == loan["elgd"]).all()


def test_alternative_a_rejects_a_above_max_a():
    limit = ck.max_a(pd=0.03, elgd=0.4)
    assert 0.03 * 0.4 / 0.4**limit == pytest.approx(1)
    assert np.isfinite(ck.alternative_a(0.1, **LOAN, a=limit - 1e-6))
    with pytest.raises(ValueError, match=r"a=5 is not below 4\.827"):
        ck.alternative_a(0.1, **LOAN, a=5)


def test_lgd_functions_reject_invalid_argument():
    with pytest.raises(ValueError, match=r"cpd=15 .*write 0\.15"):
        ck.frye_jacobs(15, **LOAN)
    with pytest.raises(ValueError, match=r"elgd=45 .*write 0\.45"):
        ck.frye_jacobs(0.15, **LOAN | {"elgd": 45})
    with pytest.raises(ValueError, match=r"loss=0\.012 is not a distribution"):
        ck.comonotonic_lgd(0.1, default=stats.uniform(), loss=0.012)
