"""The simulation of correlated recovery, against its quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import creditkit as ck
from creditkit.recovery.correlated_recovery import _NormalScoreLookupTable
from creditkit.recovery.mark_to_market import MarkToMarket

PAPER = ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
POOL = {"pd": np.full(1000, 0.01), "elgd": 0.5, "ead": 0.001, "rho": 0.25}
MODELS = [
    PAPER,
    ck.CorrelatedRecovery(rho_asset_recovery=0.3, r2_recovery=0.5, k=2.5, factor_correlation=0.4),
    ck.CorrelatedRecovery(rho_asset_recovery=-0.3, r2_recovery=0.1, k=10),
    ck.CorrelatedRecovery(rho_asset_recovery=0.95, r2_recovery=0.2),
]


@pytest.fixture(scope="module")
def portfolio():
    rng = np.random.default_rng(0)
    return {
        "pd": np.exp(rng.uniform(np.log(0.0005), np.log(0.3), 150)),
        "elgd": rng.uniform(0.05, 0.95, 150),
        "ead": rng.lognormal(0, 0.7, 150),
        "rho": rng.uniform(0.08, 0.3, 150),
    }


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_simulate_preserves_expected_loss(portfolio, model):
    el = ck.simulate(portfolio, model=model, scenarios=200_000, seed=1).expected_loss()
    assert el == pytest.approx(
        portfolio["pd"] @ (portfolio["elgd"] * portfolio["ead"]), abs=3.5 * el.error
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_simulate_matches_quadrature_by_factor(portfolio, model):
    result = ck.simulate(portfolio, model=model, scenarios=200_000, seed=2)
    z, loans = np.linspace(-5.5, 5.5, 221), {"pd": portfolio["pd"], "rho": portfolio["rho"]}
    clgd = model.conditional_lgd(z[:, None], elgd=portfolio["elgd"], **loans)
    closs = (ck.conditional_pd(z[:, None], **loans) * clgd) @ portfolio["ead"]
    residual = result.losses - np.interp(result.z, z, closs)
    band = np.digitize(result.z, [-2, -1, 0, 1, 2, 3])
    for years in (residual[band == i] for i in range(7)):
        assert abs(years.mean()) < 4 * stats.sem(years)


@pytest.mark.slow
def test_simulate_matches_mark_to_market():
    result = ck.simulate(POOL, model=PAPER, scenarios=200_000, seed=3, tail=0.999)
    exact = MarkToMarket(pd=0.01, elgd=0.5, rho=0.25, recovery=PAPER, maturity=1, coupon=0)
    sd, capital = result.std(), result.unexpected_loss(0.999)
    assert sd == pytest.approx(exact.std(), abs=3.5 * sd.error)
    assert capital == pytest.approx(exact.capital(0.999), abs=3.5 * capital.error)
    assert capital.error < 0.01 * capital


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [*MODELS, ck.CorrelatedRecovery(rho_asset_recovery=1, r2_recovery=0.25)]
)
def test_simulate_preserves_beta_margin(model):
    loan = {"pd": 0.07, "elgd": 0.4, "ead": 1, "rho": 0.25}
    losses = ck.simulate(loan, model=model, scenarios=500_000, seed=4).losses
    beta = stats.beta(0.4 * (model.k - 1), 0.6 * (model.k - 1))
    assert stats.kstest(losses[losses > 0], beta.cdf).pvalue > 0.001


def test_simulate_with_independent_recovery_factor():
    model = ck.CorrelatedRecovery(rho_asset_recovery=0, r2_recovery=0.5, factor_correlation=0)
    loans = {"pd": np.ones(50), "elgd": 0.5, "ead": 0.02, "rho": 0.2}
    result = ck.simulate(loans, model=model, scenarios=50_000, seed=5)
    y, weights = np.polynomial.hermite_e.hermegauss(40)
    first, second = model.conditional_moments(0, 2, pd=1, elgd=0.5, rho=0.2, z_recovery=y)
    variance = np.average((first - 0.5) ** 2 + (second - first**2) / 50, weights=weights)
    assert result.std() == pytest.approx(np.sqrt(variance), rel=0.01)
    assert abs(np.corrcoef(result.z, result.losses)[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("correlation", "tolerance"),
    [(0, 1e-6), (0.4, 1e-5), (-0.7, 3e-5), (0.95, 1e-4), (1, 2e-4), (-1, 2e-4)],
)
def test_score_table_accuracy(correlation, tolerance):
    pd = np.array([1e-9, 0.000137, 0.0123, 0.31, 0.97])
    table, residual_sd = (
        _NormalScoreLookupTable(pd=pd, correlation=correlation),
        np.sqrt(1 - correlation**2),
    )
    for loan, probability in enumerate(pd):
        asset = stats.truncnorm(-ndtri(probability), np.inf)
        v = np.linspace(-4, 4, 203)
        w = correlation * asset.ppf(ndtr(v)) + residual_sd * v * np.copysign(1, correlation)
        if residual_sd:
            exact, _ = integrate.quad_vec(
                lambda a, w=w: np.exp(-a * a / 2) * ndtr((w - correlation * a) / residual_sd),
                -ndtri(probability),
                12,
                epsabs=0,
            )
            exact /= probability * np.sqrt(2 * np.pi)
        else:
            exact = ndtr(correlation * v)
        rank = ndtr(table(w, np.full(w.size, loan, dtype=np.uint32)))
        assert np.abs(rank - exact).max() < tolerance


def test_score_table_clamps_extremes():
    table = _NormalScoreLookupTable(pd=np.array([0.01]), correlation=0.4)
    assert table(np.array([-1e9, 1e9]), np.zeros(2, dtype=np.uint32)).tolist() == [-7, 7]


def test_simulate_is_independent_of_thread_count(portfolio):
    single_threaded, multi_threaded = (
        ck.simulate(portfolio, model=MODELS[1], scenarios=50_001, seed=0, threads=n) for n in (1, 8)
    )
    assert np.array_equal(single_threaded.losses, multi_threaded.losses)


def test_contributions_sum_to_expected_shortfall(portfolio):
    result = ck.simulate(portfolio, model=MODELS[1], scenarios=20_000, seed=6, tail=0.999)
    assert result.contributions(0.999).sum() == pytest.approx(result.expected_shortfall(0.999))


def test_simulate_degenerate_loans():
    loans = {"pd": [0, 1, 1], "elgd": [0.5, 0, 1], "ead": [7, 11, 13], "rho": [0.2, 0, 0.2]}
    assert ck.simulate(loans, model=PAPER, scenarios=1000, seed=7).losses == pytest.approx(13)


def test_simulate_rejects_infeasible_correlation():
    model = ck.CorrelatedRecovery(rho_asset_recovery=-0.4, r2_recovery=0.34)
    loans = {"pd": 0.01, "elgd": 0.4, "ead": 1, "rho": [0.1, 0.5]}
    with pytest.raises(ValueError, match=r"rho=0\.5 .* between -0\.1621 and 0\.9551"):
        ck.simulate(loans, model=model)
