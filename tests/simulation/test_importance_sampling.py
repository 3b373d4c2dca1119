"""Importance sampling and standard errors. See also benchmarks/engine_coverage.py."""

import numpy as np
import pandas
import pytest
from edge_case_portfolios import (
    ONE_LARGE_EXPOSURE,
    PORTFOLIO_FACTORIES,
    SIXTY_CONCENTRATED_LOANS,
    EdgeCase,
    make_concentrated_portfolio,
)
from exact_losses import compute_loss_pmf, compute_risk_measures, make_heterogeneous_portfolio

import creditkit as ck

pytestmark = pytest.mark.slow


def test_exact_reference_matches_independent_values():
    assert ONE_LARGE_EXPOSURE.compute_exact(0.999)[["ES", "loan"]].to_list() == pytest.approx(
        [247.67, 60], abs=0.005
    )
    assert SIXTY_CONCENTRATED_LOANS.compute_exact(0.999)["VaR"] == pytest.approx(176.4, abs=0.05)


def test_simulate_tail_forces_large_default():
    runs = [
        ck.simulate(ONE_LARGE_EXPOSURE.portfolio, scenarios=10_000, seed=s, tail=0.999)
        for s in range(20)
    ]
    es = np.array([run.expected_shortfall() for run in runs])
    assert es.std() < 0.02 * 247.67
    assert es.mean() == pytest.approx(247.67, rel=0.01)
    assert np.mean([run.contributions()[0] for run in runs]) == pytest.approx(60, rel=0.03)


def test_value_at_risk_interval_covers_clustered_losses():
    portfolio, model = SIXTY_CONCENTRATED_LOANS.portfolio, SIXTY_CONCENTRATED_LOANS.model
    runs = (ck.simulate(portfolio, model, 40_000, seed) for seed in range(100))
    low, high = np.transpose([run.value_at_risk().interval() for run in runs])
    assert ((low <= 176.45) & (high >= 176.4)).mean() >= 0.9


def test_errors_cover_unseen_factor_values():
    case = EdgeCase({"pd": 3e-4, "rho": 0.7, "elgd": 0.5, "ead": [2] * 300})
    exact = case.compute_exact(0.99)[["SD", "ES"]]
    runs = (ck.simulate(case.portfolio, scenarios=3100, seed=seed) for seed in range(100))
    tables = np.array([run.summary(0.99).loc[exact.index] for run in runs])
    assert (abs(tables[..., 0] - exact.to_numpy()) <= 1.96 * tables[..., 1]).mean(0).min() >= 0.9


@pytest.mark.parametrize("tail", [None, 0.99])
def test_intervals_cover_edge_case_portfolios(tail):
    cases = [
        make_case(np.random.default_rng([k, 1])) for k, make_case in enumerate(PORTFOLIO_FACTORIES)
    ]
    rows = [
        case.measure_coverage(0.99, case.compute_exact(0.99), 12, scenarios=4000, tail=tail)
        for case in cases
    ]
    assert pandas.DataFrame(rows).mean().min() >= 0.9


def test_contribution_interval_covers_at_var_edge():
    case = make_concentrated_portfolio(np.random.default_rng([3, 1]))
    assert (
        case.measure_coverage(0.99, case.compute_exact(0.99), 40, scenarios=3000, tail=0.99)["desk"]
        >= 0.9
    )


def test_contribution_error_matches_seed_variation():
    portfolio = {"pd": 0.02, "elgd": 0.5, "ead": [3] * 100 + [1] * 200, "desk": [0, 1, 2] * 100}
    runs = (ck.simulate(portfolio, scenarios=2000, seed=seed, tail=0.99) for seed in range(100))
    tables = np.array([run.contribution_table(0.99, by="desk").sort_index() for run in runs])
    assert tables[..., 1].mean(axis=0) == pytest.approx(tables[..., 0].std(axis=0), rel=0.2)


def test_contribution_table_groups_by_column():
    portfolio = ONE_LARGE_EXPOSURE.portfolio.assign(rating=["AAA", *["B", "BB", None, "B"] * 50])
    run = ck.simulate(portfolio, ck.IndependentLGD(), 20_000, seed=0, tail=0.999)
    by_loan, table = run.contribution_table(), run.contribution_table(by="rating")
    summed = by_loan["estimate"].groupby(portfolio["rating"].fillna("(blank)")).sum()
    assert table["estimate"].to_dict() == pytest.approx(summed.to_dict())
    assert table["estimate"].is_monotonic_decreasing
    assert table.sum()[["estimate", "share"]].to_list() == pytest.approx(
        [run.expected_shortfall(), 1]
    )
    with pytest.raises(ValueError, match=r"by='region' is not a column.*rating"):
        run.contribution_table(by="region")


def test_losses_tie_within_rounding():
    portfolio = {"pd": 0.2, "rho": 0, "elgd": 1, "ead": [0.1, 0.2, 0.3]}  # 0.1 + 0.2 > 0.3
    run = ck.simulate(portfolio, seed=1)
    assert run.exceedance(0.3) == pytest.approx(0.072, abs=0.004)
    # At VaR, a fifth of the scenarios have the two small loans in default.
    assert run.contributions(0.9)[0] == pytest.approx(0.1 * (0.04 + 0.028 / 5) / 0.1, rel=0.05)


def test_expected_shortfall_when_var_is_zero(recwarn):
    run = ck.simulate({"pd": 2e-4, "elgd": 1, "ead": 100}, seed=2, tail=0.999)
    assert (run.value_at_risk(), run.expected_shortfall()) == (0, pytest.approx(20, rel=0.1))
    assert not recwarn.list


# 200 small loans, and one of 2,000 at a PD of 0.003%.
RARE_DEFAULT = {"pd": [0.01] * 200 + [3e-5], "elgd": 0.5, "ead": [2] * 200 + [2000], "rho": 0.2}


def assert_matches_exact(result, portfolio, level, tolerance):
    exact = pandas.Series(compute_risk_measures(compute_loss_pmf(portfolio), level))
    table = result.summary(level)
    assert (abs(table["estimate"] - exact) <= 4 * table["error"] + 1e-6).all()
    assert table["estimate"]["ES"] == pytest.approx(exact["ES"], rel=tolerance)


@pytest.mark.parametrize("level", [0.95, 0.99, 0.999, 0.9999, 0.99999])
def test_summary_of_rare_default_is_exact_at_any_level(level):
    result = ck.simulate(RARE_DEFAULT, seed=0)
    assert_matches_exact(result, RARE_DEFAULT, level, 0.02)
    assert result.contributions(level).sum() == pytest.approx(result.expected_shortfall(level))
    expected = 1000 * min(3e-5 / (1 - level), 1)
    assert result.contributions(level)[200] == pytest.approx(expected, rel=0.05)


def test_expected_shortfall_of_rare_default_is_stable_across_seeds():
    expected = compute_risk_measures(compute_loss_pmf(RARE_DEFAULT), 0.999)
    for seed in range(8):
        result = ck.simulate(RARE_DEFAULT, seed=seed)
        assert result.expected_shortfall() == pytest.approx(expected["ES"], rel=0.02)
        assert result.std() == pytest.approx(expected["SD"], rel=0.1)
        assert result.exceedance(900) == pytest.approx(3e-5, rel=0.05)


def test_resampling_leaves_losses_unweighted():
    result = ck.simulate(RARE_DEFAULT, seed=1)
    losses = result.losses.copy()
    table = result.summary()["estimate"]
    assert np.array_equal(result.losses, losses)
    assert np.ptp(result.weights) == 0
    assert table["EL"] == pytest.approx(losses.mean())
    assert table["UL"] == pytest.approx(table["VaR"] - table["EL"])


@pytest.mark.parametrize("pd", [1e-7, 3e-4, 9e-4, 1.1e-3])
def test_expected_shortfall_of_large_loan_is_exact_at_any_pd(pd):
    portfolio = RARE_DEFAULT | {"pd": [0.01] * 200 + [pd]}
    assert_matches_exact(ck.simulate(portfolio, seed=2), portfolio, 0.999, 0.05)


@pytest.mark.parametrize("options", [{"scenarios": 1}, {"scenarios": 3000}, {"tail": 0.9}])
def test_expected_shortfall_resamples_beyond_the_sample(options):
    portfolio = make_heterogeneous_portfolio(60)
    es = ck.simulate(portfolio, seed=3, **options).expected_shortfall(0.9999999)
    assert es == pytest.approx(
        compute_risk_measures(compute_loss_pmf(portfolio), 0.9999999)["ES"], rel=0.03
    )


def test_new_defaults_resamples_without_defaulted_loans():
    portfolio = RARE_DEFAULT | {"pd": [1, *RARE_DEFAULT["pd"]], "ead": [1e5, *RARE_DEFAULT["ead"]]}
    result = ck.simulate(portfolio, seed=4)
    assert_matches_exact(result.new_defaults(), RARE_DEFAULT, 0.999, 0.02)
    assert result.expected_shortfall() - 5e4 == pytest.approx(
        result.new_defaults().expected_shortfall(), rel=0.02
    )


@pytest.mark.parametrize("model", [ck.FixedLGD(), ck.FryeJacobsLGD()], ids=repr)
def test_ordinary_portfolio_is_not_resampled(model):
    result = ck.simulate(make_heterogeneous_portfolio(1000), model, seed=5)
    result.summary()
    assert not result._resamples


def test_value_at_risk_rejects_unreachable_level():
    result = ck.simulate({"pd": 1, "elgd": 0.4, "ead": 1}, ck.IndependentLGD(), 1000, seed=6)
    with pytest.raises(ValueError, match=r"tail=0.9999999 and scenarios=10000000"):
        result.value_at_risk(0.9999999)
