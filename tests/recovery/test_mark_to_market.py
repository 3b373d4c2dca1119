"""The pool of term loans that is marked to market."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import creditkit as ck
from creditkit.recovery.collateral import CollateralModel
from creditkit.recovery.credit_lattice import CreditLattice
from creditkit.recovery.mark_to_market import MarkToMarket, compare_lgd_models
from creditkit.recovery.valuation import (
    recovery_discount,
    recovery_volatility,
    risk_neutral_pd,
    state_recoveries,
)

BOND = {"rho": 0.25, "rho_asset_recovery": 0.4, "r2_recovery": 0.3}
PAPER = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34)
POOL = MarkToMarket(pd=0.01, elgd=0.5, rho=0.25, recovery=PAPER)


def compute_percent_changes(pool, **options):
    table = compare_lgd_models(pool, **options)
    return 100 * (table / table.loc["regular"] - 1)


def test_credit_lattice_has_constant_pd():
    lattice = CreditLattice(pd=0.02, years=5, states=60)
    assert lattice.defaults(start=0)[0] == pytest.approx(0.02 * 0.98 ** np.arange(5), rel=1e-9)
    priced = lattice.defaults(start=0, drift=0.2)[0, 0]
    assert priced == pytest.approx(risk_neutral_pd(pd=0.02, rho=0.25))


def test_value_matches_risk_neutral_simulation():
    steps = np.random.default_rng(0).normal(0.2, 1, (1_000_000, 3))
    barriers = [edges[-1] for edges in CreditLattice(pd=0.01, years=3, states=60).edges]
    alive = np.cumprod(steps.cumsum(axis=1) < barriers, axis=1)
    defaults = -np.diff(alive, axis=1, prepend=1)
    alpha = np.exp((0.4 * 0.5 - np.sqrt(0.34)) * 0.4 * np.sqrt(np.log(1.25) * np.arange(1, 4)))
    paid = 0.02 * alive.sum(axis=1) + alive[:, -1] + defaults @ (0.5 * alpha)
    assert replace(POOL, coupon=0.02).value() == pytest.approx(paid.mean(), abs=3 * stats.sem(paid))


@pytest.mark.parametrize("pool", [POOL, replace(POOL, recovery=None), replace(POOL, maturity=10)])
def test_expected_spread_without_risk_premium(pool):
    assert replace(pool, sharpe=0).expected_spread() == pytest.approx(0, abs=1e-12)
    assert pool.expected_spread() > 0.005
    assert pool.value() == pytest.approx(1)


def test_credit_states_with_correlation():
    correlated = replace(POOL, coupon=0.01)
    summaries = []
    for pool in (replace(correlated, recovery=None), correlated):
        states = pool.credit_states()
        mean = np.average(states["value"], weights=states["probability"])
        summaries.append((mean, states["probability"] @ (states["value"] - mean) ** 2))
    assert summaries[1][0] < summaries[0][0]
    assert summaries[1][1] > summaries[0][1]


@pytest.mark.parametrize(
    ("elgd", "sd_increase", "capital_increase"), [(0.5, 30.8, 50.8), (0.4, 39.2, 65.6)]
)
def test_compare_lgd_models_one_year_maturity(elgd, sd_increase, capital_increase):
    pool = replace(POOL, elgd=elgd, maturity=1, coupon=0)
    assert compute_percent_changes(pool).loc["correlated", "standard deviation"] == pytest.approx(
        sd_increase, abs=0.05
    )
    large = replace(pool, n=10**6)
    assert compute_percent_changes(large).loc["correlated", "capital"] == pytest.approx(
        capital_increase, abs=0.05
    )


@pytest.mark.parametrize(
    ("n", "pd", "elgd", "rho", "tolerance"),
    [
        (1000, 0.01, 0.5, 0.25, 3e-4),
        (100, 0.01, 0.5, 0.25, 3e-4),
        (100, 0.0003, 0.5, 0.12, 1e-3),
        (100, 2e-5, 0.8, 0.12, 5e-3),
        (300, 0.002, 0.3, 0, 2e-3),
        (10**5, 1e-6, 0.5, 0.05, 2e-3),
    ],
)
def test_capital_matches_exact_distribution(n, pd, elgd, rho, tolerance):
    # Given D defaults the loss is a sum of D Betas, which convolution gives on a fine grid.
    cell, z = 1 / 200, np.linspace(-8, 8, 641)
    one = np.diff(stats.beta(3 * elgd, 3 - 3 * elgd).cdf((np.arange(202) - 0.5) * cell))
    cpd, counts = ck.conditional_pd(z, pd=pd, rho=rho), np.arange(min(n, 500) + 1)
    pmf = np.average(stats.binom.pmf(counts[:, None], n, cpd), weights=stats.norm.pdf(z), axis=1)
    loss = np.fft.irfft(np.polynomial.polynomial.polyval(np.fft.rfft(one, 2**16), pmf))
    exact = np.interp(0.999, loss.cumsum(), (np.arange(loss.size) + 0.5) * cell / n) - pd * elgd
    pool = MarkToMarket(pd=pd, elgd=elgd, rho=rho, n=n, maturity=1, coupon=0)
    assert pool.capital(0.999) == pytest.approx(exact, rel=tolerance)


def test_capital_of_small_safe_pool():
    pool = MarkToMarket(pd=0.0003, elgd=0.5, rho=0.12, n=100, maturity=1, coupon=0)
    assert pool.capital([0.9, 0.99, 0.999]) == pytest.approx([0, 0.00625, 0.00965], abs=1e-5)
    total_loss_pool = replace(pool, elgd=1)  # each default then loses a hundredth
    assert total_loss_pool.capital([0.99, 0.9995]) + 0.0003 == pytest.approx([0.01, 0.02], rel=0.01)
    none = stats.norm.expect(lambda z: (1 - ck.conditional_pd(z, pd=0.0003, rho=0.12)) ** 100)
    assert total_loss_pool.cdf([0.995, 1]) == pytest.approx([1 - none, 1], rel=1e-4)


@pytest.mark.parametrize("recovery", [None, PAPER])
def test_mark_to_market_at_zero_pd(recovery):
    pool = replace(POOL, pd=0, coupon=0.02, recovery=recovery)
    assert (pool.value(), pool.mean(), pool.par_coupon()) == pytest.approx((1.06, 1.06, 0))
    assert (pool.std(), pool.capital()) == pytest.approx((0, 0), abs=1e-14)
    assert pool.cdf([1.05, 1.07]).tolist() == [0, 1]


def test_compare_lgd_models_with_less_migration():
    changes = [
        compute_percent_changes(replace(POOL, migration=m)).loc["correlated"]
        for m in (1, 0.5, 0.25, 0)
    ]
    sd, capital = np.array(changes)[:, 2:].T
    assert sd == pytest.approx([16.8, 20.8, 24.4, 29.8], abs=0.06)
    assert capital == pytest.approx([37.1, 41.9, 45.0, 48.8], abs=0.06)


@pytest.mark.slow
def test_mark_to_market_matches_loan_simulation():
    pool, years = replace(POOL, n=200), 40_000
    rng = np.random.default_rng(1)
    z = ndtri((np.arange(years) + rng.random(years)) / years)[:, None]
    epsilon = rng.standard_normal((years, pool.n))
    assets = 0.5 * z + np.sqrt(0.75) * epsilon
    states = pool.credit_states()
    edges = (states["driver"].to_numpy()[1:] + states["driver"].to_numpy()[:-1]) / 2
    values = states["value"].to_numpy()[np.searchsorted(edges, assets)]
    year, loan = np.nonzero(assets > -ndtri(0.01))
    idiosyncratic = 0.15415 * epsilon[year, loan] + np.sqrt(1 - 0.15415**2) * rng.standard_normal(
        year.size
    )
    w = np.sqrt(0.34) * z[year, 0] + np.sqrt(0.66) * idiosyncratic
    values[year, loan] = 1 - stats.beta(1.5, 1.5).ppf((stats.rankdata(w) - 0.5) / w.size)
    values = values.mean(axis=1)
    assert pool.mean() == pytest.approx(values.mean(), abs=1e-4)
    assert pool.std() == pytest.approx(values.std(), rel=0.01)
    for level in (0.9, 0.99, 0.999):
        assert pool.capital(level) == pytest.approx(
            values.mean() - np.quantile(values, 1 - level), rel=0.03
        )


def test_compare_lgd_models_converges_in_states():
    fine = compare_lgd_models(replace(POOL, states=240)).to_numpy()
    assert compare_lgd_models(POOL).to_numpy() == pytest.approx(fine, rel=1e-3)


@pytest.mark.parametrize(("elgd", "printed"), [(0.5, 45.13), (0.4, 52.6)])
def test_compare_lgd_models_paper_capital(elgd, printed):
    change = compute_percent_changes(replace(POOL, elgd=elgd)).loc["correlated"]
    assert change["value"] < 0 < change["expected spread"]
    assert change.idxmax() == "capital"
    assert change["capital"] == pytest.approx(printed, abs=10)


def test_compare_lgd_models_stressed_capital():
    capital = compute_percent_changes(POOL)["capital"]
    assert 0 < capital["stressed"] < capital["correlated"] / 3


def test_compare_lgd_models_by_pd_and_level():
    by_pd = [
        compute_percent_changes(replace(POOL, pd=pd)).loc["correlated", "capital"]
        for pd in (0.001, 0.01, 0.05)
    ]
    by_level = [
        compute_percent_changes(POOL, level=q).loc["correlated", "capital"]
        for q in (0.99, 0.995, 0.9995)
    ]
    assert by_pd == sorted(by_pd)
    assert by_level == sorted(by_level)


@pytest.mark.parametrize(
    "change",
    [
        {"elgd": 0},
        {"elgd": 1},
        {"rho": 0},
        {"rho": 0.9},
        {"pd": 1e-12},
        {"pd": 0.99, "coupon": 0.1},
        {"maturity": 30},
        {"sharpe": 3},
        {"n": 1e3},
    ],
    ids=str,
)
def test_compare_lgd_models_extreme_pools(change):
    table = compare_lgd_models(replace(POOL, **change))
    assert np.isfinite(table.to_numpy()).all()
    assert (table["capital"] >= 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk_neutral_pd(pd=5, rho=0.25), "for 5% write 0.05"),
        (lambda: risk_neutral_pd(pd=0.05, rho=0.25, sharpe=40), "sharpe=40"),
        (lambda: risk_neutral_pd(pd=0.05, rho=0.25, years=-1), "years=-1"),
        (lambda: recovery_discount(**BOND, volatility=51.6), "for 50% a year write 0.5"),
        (lambda: recovery_volatility(elgd=0.5, k=0.5), "k=0.5"),
        (
            lambda: state_recoveries(
                [0, 1], weights=[1], recovery=0.5, rho_asset_recovery=0.4, volatility=0.5
            ),
            "one length",
        ),
        (lambda: replace(POOL, n=10), "n=10 is not between 100"),
        (lambda: replace(POOL, maturity=2.5), "maturity=2.5 is not a whole number"),
        (lambda: replace(POOL, coupon=5), "for 5% write 0.05"),
        (lambda: replace(POOL, recovery=0.5), "recovery=0.5 is not a CorrelatedRecovery"),
        (lambda: replace(POOL, recovery=replace(PAPER, factor_correlation=0.5)), "one factor"),
        (lambda: replace(POOL, recovery=replace(PAPER, rho_asset_recovery=-0.9)), "not feasible"),
        (lambda: replace(POOL, pd=0.99).value(), "give a coupon"),
        (lambda: POOL.capital(0.001), "10 basis points write 0.999"),
        (lambda: compare_lgd_models(replace(POOL, recovery=None)), "recovery=CorrelatedRecovery"),
    ],
)
def test_valuation_rejects_invalid_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "change",
    [
        {"states": 10, "maturity": 10},
        {"states": 10, "pd": 0.2},
        {"maturity": 30, "pd": 1e-9},
        {"maturity": 20, "pd": 0.05, "rho": 0.5},
    ],
    ids=str,
)
def test_mark_to_market_refines_coarse_lattice(change):
    coarse = replace(POOL, **change)
    fine = replace(coarse, states=500)
    assert coarse.std() == pytest.approx(fine.std(), rel=0.01)
    assert coarse.capital() == pytest.approx(fine.capital(), rel=0.01)
    assert coarse.par_coupon() == pytest.approx(fine.par_coupon(), rel=0.01)
