"""Valuation with recovery risk: the worked bond of Meng et al. (2010)."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from creditkit.recovery.valuation import (
    recovery_discount,
    recovery_volatility,
    risk_neutral_pd,
    state_recoveries,
)

BOND = {"rho": 0.25, "rho_asset_recovery": 0.4, "r2_recovery": 0.3}
FORWARD_QPD, LATER_DEFAULTS = [0.01, 0.05], [0.5735 * 0.01, 0.3522 * 0.05]


def compute_horizon_moments(values, probabilities):
    survivors = stats.rv_discrete(values=(values, np.array(probabilities) / 0.95))
    return np.dot(values, probabilities) + 0.05 * 50, survivors.std()


def test_risk_neutral_pd_paper_values():
    default, default_or_b = risk_neutral_pd(pd=[0.05, 0.35], rho=0.25, sharpe=0.4, years=1)
    assert [default, default_or_b - default] == pytest.approx([0.0743, 0.3522], abs=6e-5)
    assert 1 - default_or_b == pytest.approx(0.5735, abs=5e-5)


def test_recovery_discount_paper_value():
    assert recovery_discount(**BOND, volatility=0.516) == pytest.approx(0.9308, abs=1e-4)
    matched = recovery_volatility(elgd=0.5, k=4)
    assert matched == pytest.approx(0.472, abs=5e-4)
    assert recovery_discount(**BOND, volatility=matched) == pytest.approx(0.936, abs=5e-4)


def test_recovery_volatility_matches_beta():
    lognormal, beta = stats.lognorm(recovery_volatility(elgd=0.3, k=6)), stats.beta(3.5, 1.5)
    assert lognormal.std() / lognormal.mean() == pytest.approx(beta.std() / beta.mean())


def test_recovery_discount_matches_quadrature():
    r, loading, sigma, years, barrier = 0.4, np.sqrt(0.3), 0.3, 2.0, 2.5
    step, weights = np.polynomial.hermite_e.hermegauss(30)

    def collateral(asset_drift, collateral_drift):
        mean = collateral_drift * years + r * (barrier - asset_drift * years)
        return np.exp(-sigma * (mean + np.sqrt((1 - r**2) * years) * step)) @ weights

    alpha = recovery_discount(**BOND, volatility=sigma, sharpe_recovery=0.5, years=years)
    assert alpha == pytest.approx(collateral(0.5 * 0.4, loading * 0.5) / collateral(0, 0))


def test_worked_bond_paper_values():
    independent = 100 * (1 - np.array(FORWARD_QPD) * (1 - 0.5))
    correlated = 100 * (1 - FORWARD_QPD * (1 - 0.9308 * np.array([0.6161, 0.4622])))
    assert independent == pytest.approx([99.5, 97.5])
    assert correlated.round(2) == pytest.approx([99.57, 97.15])
    for values, mean, sd in ((independent, 95.725, 0.93), (correlated.round(2), 95.519, 1.12)):
        actual = compute_horizon_moments(values, [0.30, 0.65])
        assert actual[0] == pytest.approx(mean, abs=5.1e-4)
        assert actual[1] == pytest.approx(sd, abs=5e-3)
    # The paper's text gives the two states the other way round, which does not fit its results.
    assert compute_horizon_moments(independent, [0.65, 0.30])[0] == pytest.approx(96.425)


def test_equation_6_misprint():
    assert round(np.average([0.6161, 0.4622], weights=LATER_DEFAULTS), 4) == 0.5
    assert round(np.average([0.6127, 0.4622], weights=LATER_DEFAULTS), 4) == 0.4992


def test_state_recoveries_paper_values():
    a, b = ndtri([0.65, 0.95])
    states = [stats.truncnorm(-np.inf, a).mean(), stats.truncnorm(a, b).mean()]
    actual = state_recoveries(
        states,
        weights=LATER_DEFAULTS,
        recovery=0.5,
        rho_asset_recovery=0.4,
        volatility=recovery_volatility(elgd=0.5),
    )
    assert actual == pytest.approx([0.6161, 0.4622], abs=0.005)


@pytest.mark.parametrize("recovery", [0, 0.3, 0.9, 1])
def test_state_recoveries_preserve_average(recovery):
    states = np.linspace(-4, 2, 25)
    weights = ndtr(states - 2)
    actual = state_recoveries(
        states, weights=weights, recovery=recovery, rho_asset_recovery=0.6, volatility=0.8
    )
    assert np.average(actual, weights=weights) == pytest.approx(recovery)
    assert actual.max() <= 1
    assert (np.diff(actual) <= 1e-12).all()
