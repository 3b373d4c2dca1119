"""The drivers and margins of Eckert, Jakob and Fischer (2015)."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose

import creditkit as ck
from creditkit.credit_lines.risk_drivers import RATES, ccf_from_utilisation, utilisation_from_ccf
from creditkit.credit_lines.synthetic import synthetic_panel

MFM = ck.DependentParameters()
STRONG = ck.DependentParameters(
    alpha=0.5,
    beta=-0.6,
    gamma=0.5,
    delta=0.4,
    theta=(0.6, 0.9, 0.8, -0.5),
    rho_b=-0.6,
    rho_c=0.4,
    rho_d=0.7,
    utilisation=0.7,
    secured_recovery=0.8,
    unsecured_recovery=0.2,
    k=3,
)


def test_defaults_match_table_5():
    assert list(MFM.weights) == [0.24, -0.2, 0.2, 0.1, 0.7, 0.7, 0.7, 0.7, -0.2, 0.05, 0.2]
    assert ck.DependentParameters.preset("MFM") == MFM
    assert ck.DependentParameters.preset("OFM", alpha=0.3) == replace(MFM, theta=1, alpha=0.3)


def test_rate_has_paper_moments():
    x, w = hermegauss(80)
    for name, mean in zip(RATES, (0.6, 0.6, 0.4), strict=True):
        rate = MFM.rate(name, x)
        assert np.average(rate, weights=w) == pytest.approx(mean)
        assert np.average((rate - mean) ** 2, weights=w) == pytest.approx(0.25 * mean * (1 - mean))
        assert_allclose(
            MFM.driver(name, MFM.rate(name, [-5, -1, 0, 2, 5])), [-5, -1, 0, 2, 5], atol=1e-8
        )


def test_correlation_matches_equation_15():
    loading, theta, rho = np.split(STRONG.weights, [4, 8])
    first = loading * theta * [-1, 1, 1, 1]
    second = np.sqrt(1 - loading**2) * [-1, *rho]
    expected = np.outer(first, first) + np.outer(second, second)
    np.fill_diagonal(expected, 1)
    assert_allclose(STRONG.correlation(), expected)


def test_mean_given_default_matches_simulation():
    panel = synthetic_panel(STRONG, years=200_000, pd=[0.1], seed=0)
    defaults = panel[panel["default"]]
    assert len(defaults) / len(panel) == pytest.approx(0.1, abs=0.002)
    means = [STRONG.driver(name, defaults[name]).mean() for name in RATES]
    assert_allclose(means, STRONG.mean_given_default(0.1), atol=0.025)
    assert list(np.sign(MFM.mean_given_default(0.01))) == [1, -1, -1]


@given(ccf=st.floats(0, 1), drawn=st.floats(0, 0.99))
def test_utilisation_from_ccf_round_trip(ccf, drawn):
    utilisation = utilisation_from_ccf(ccf, drawn=drawn)
    assert utilisation * 800 == pytest.approx(drawn * 800 + ccf * (800 - drawn * 800))
    assert ccf_from_utilisation(utilisation, drawn=drawn) == pytest.approx(ccf, abs=1e-12)


def test_utilisation_from_ccf_with_repayment():
    assert ccf_from_utilisation(0.25, drawn=0.5) == -0.5
    assert utilisation_from_ccf(-1, drawn=0.5) == 0
    with pytest.raises(ValueError, match=r"ccf=-2 is below -1, which repays all of drawn=0\.5"):
        utilisation_from_ccf(-2, drawn=0.5)
    with pytest.raises(ValueError, match=r"for 75% write 0\.75"):
        utilisation_from_ccf(75, drawn=0.5)
    with pytest.raises(ValueError, match="fully drawn"):
        ccf_from_utilisation(0.9, drawn=1)
