"""Risk measures, their errors, contributions and the plot."""

import copy
import json
import pickle

import numpy as np
import pandas
import pytest
from exact_losses import compute_loss_pmf, compute_risk_measures, make_heterogeneous_portfolio
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.stats import norm

import creditkit as ck
from creditkit.exceptions import FewScenariosWarning
from creditkit.simulation import Simulation
from creditkit.simulation.measures import Estimate, LossSample

pytestmark = pytest.mark.slow

MODELS = [ck.FixedLGD(), ck.IndependentLGD(), ck.FryeJacobsLGD(sigma=0.2)]
ignore_few_scenarios = pytest.mark.filterwarnings(
    "ignore::creditkit.exceptions.FewScenariosWarning"
)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99, 0.999])
def test_loss_sample_uniform_integers(level):
    sample = LossSample(np.random.default_rng(0).permutation(100_000) + 1.0)
    var = round(level * 100_000)
    assert sample.value_at_risk(level) == var
    assert sample.expected_shortfall(level) == pytest.approx((var + 1 + 100_000) / 2)
    assert sample.unexpected_loss(level) == pytest.approx(var - 50_000.5)


def test_expected_shortfall_splits_tie_at_var():
    sample = LossSample(np.repeat([0.0, 10, 100], [900, 80, 20]))
    assert sample.value_at_risk(0.95) == 10
    assert sample.expected_shortfall(0.95) == pytest.approx((20 * 100 + 30 * 10) / 50)


@ignore_few_scenarios
@given(
    st.lists(st.tuples(st.integers(-5, 20), st.integers(1, 5)), min_size=2, max_size=30),
    st.floats(0.01, 0.99),
)
def test_loss_sample_weight_equals_repetition(rows, level):
    losses, repeats = np.transpose(rows)
    weighted = LossSample(losses, repeats).summary(level)["estimate"]
    repeated = LossSample(np.repeat(losses, repeats)).summary(level)["estimate"]
    assert weighted.to_dict() == pytest.approx(repeated.to_dict(), abs=1e-9)
    assert max(weighted["EL"], weighted["VaR"]) - 1e-9 <= weighted["ES"] <= losses.max() + 1e-9


@pytest.mark.parametrize(
    ("tail", "level", "scenarios"), [(None, 0.99, 10_000), (0.999, 0.999, 10_000)]
)
def test_summary_intervals_have_nominal_coverage(tail, level, scenarios):
    # Large, uneven amounts: the steps between possible losses must be small beside VaR's error.
    portfolio = make_heterogeneous_portfolio(100) | {
        "ead": 2.0 * np.random.default_rng(1).integers(1, 120, 100)
    }
    exact = pandas.Series(compute_risk_measures(compute_loss_pmf(portfolio), level))
    runs = (ck.simulate(portfolio, scenarios=scenarios, seed=s, tail=tail) for s in range(600))
    tables = np.array([run.summary(level).to_numpy() for run in runs])
    estimates, errors = tables[..., 0], tables[..., 1]
    coverage = (np.abs(estimates - exact.to_numpy()) <= 1.96 * errors).mean(axis=0)
    assert coverage == pytest.approx(0.95, abs=0.03)
    assert errors.mean(axis=0) == pytest.approx(estimates.std(axis=0), rel=0.1)


def test_value_at_risk_interval_covers_step():
    portfolio = {"pd": np.full(10, 0.1), "rho": np.full(10, 0.15), "elgd": 1, "ead": np.ones(10)}
    level = compute_loss_pmf(portfolio)[:5].sum() + 1e-6  # so VaR is 5, and half of all runs find 4
    runs = (ck.simulate(portfolio, scenarios=5000, seed=seed) for seed in range(300))
    low, high = np.transpose([run.value_at_risk(level).interval() for run in runs])
    assert ((low <= 5) & (high >= 5)).mean() > 0.93


def test_simulate_tail_reduces_es_variance():
    portfolio = make_heterogeneous_portfolio(5000)
    unweighted = ck.simulate(portfolio, scenarios=1_000_000, seed=0).expected_shortfall(0.999)
    runs = [ck.simulate(portfolio, scenarios=2000, seed=seed, tail=0.999) for seed in range(60)]
    shifted = np.array([run.expected_shortfall(0.999) for run in runs])
    assert unweighted.error**2 * 1_000_000 > 50 * shifted.var(ddof=1) * 2000
    assert abs(shifted.mean() - unweighted) < 4 * unweighted.error


def test_weights_restore_normal_factor():
    result = ck.simulate(make_heterogeneous_portfolio(10), seed=1, tail=0.999)
    assert result.weights.sum() == pytest.approx(1)
    assert (result.z > 3).mean() > 1 / 3
    assert result.weights[result.z > 3].sum() == pytest.approx(norm.sf(3), rel=0.04)


@pytest.mark.parametrize("tail", [None, 0.999])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_contributions_sum_to_es(model, tail):
    portfolio = pandas.DataFrame(make_heterogeneous_portfolio(400)).rename(index="loan {}".format)
    result = ck.simulate(portfolio, model, seed=2, tail=tail)
    contributions = result.contributions(0.999)
    assert contributions.sum() == pytest.approx(result.expected_shortfall(0.999), rel=1e-10)
    assert contributions.index.equals(portfolio.index)


@pytest.mark.parametrize("tail", [None, 0.99])
def test_contributions_match_exact_tail_means(tail):
    portfolio = {"pd": np.array([0.05, 0.02, 0.1, 0.01]), "rho": np.array([0.4, 0.1, 0.2, 0.5])}
    portfolio |= {"elgd": np.ones(4), "ead": np.array([1.0, 2, 4, 8])}
    pmf = compute_loss_pmf(portfolio)
    in_tail = np.diff(np.maximum(pmf.cumsum(), 0.98), prepend=0.98) / 0.02
    exact = in_tail @ (np.arange(16)[:, None] & [1, 2, 4, 8])
    contributions = ck.simulate(portfolio, scenarios=2_000_000, seed=3, tail=tail).contributions(
        0.98
    )
    assert contributions.to_numpy() == pytest.approx(exact, rel=0.04)


def test_simulation_copies_portfolio():
    portfolio = make_heterogeneous_portfolio(50)
    result = ck.simulate(portfolio, ck.IndependentLGD(), seed=4)
    before = result.contributions()
    portfolio["pd"][:], portfolio["ead"][:] = 0.5, 1
    assert result.contributions().equals(before)
    with pytest.raises(ValueError, match="read-only"):
        result.losses.sort()


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_simulation_pickles(model):
    result = ck.simulate(make_heterogeneous_portfolio(20), model, seed=5)
    assert pickle.loads(pickle.dumps(result)).contributions().equals(result.contributions())


@pytest.mark.parametrize(
    ("level", "message"), [(99.9, "write 0.999"), (1, "excluded"), (0, "excluded"), ("x", "number")]
)
def test_value_at_risk_rejects_invalid_level(level, message):
    with pytest.raises(ValueError, match=message):
        LossSample([1.0, 2.0]).value_at_risk(level)


@pytest.mark.parametrize(
    ("losses", "weights"), [([], None), ([[1]], None), ([np.nan], None), ([1, 2], [1]), ([1], [0])]
)
def test_loss_sample_rejects_invalid_input(losses, weights):
    with pytest.raises(ValueError, match=r"losses|weights"):
        LossSample(losses, weights)


def test_estimate_is_float_with_error():
    estimate = Estimate(0.123456, 0.0021)
    assert (repr(estimate), f"{estimate:.1%}") == ("0.1235 ± 0.0021", "12.3%")
    assert (json.dumps(estimate), float(str(estimate))) == ("0.123456", 0.123456)
    assert estimate.interval() == pytest.approx(norm.interval(0.95, 0.123456, 0.0021))
    assert copy.deepcopy(estimate).error == 0.0021
    assert repr(Estimate(1500, 0)) == "1,500 ± 0"


def test_plot_shows_weighted_probabilities():
    result = ck.simulate(make_heterogeneous_portfolio(300), ck.FryeJacobsLGD(), seed=8, tail=0.999)
    ax = result.plot(ax=Figure().subplots())
    probabilities, edges, _ = ax.patches[0].get_data()
    beyond = [result.exceedance(edge * result.exposure) for edge in edges[1:]]
    assert 1 - probabilities.cumsum() == pytest.approx(beyond, abs=1e-9)
    marks = result.summary()["share"][["EL", "VaR", "ES"]]
    assert [line.get_xdata()[0] for line in ax.lines] == list(marks)


def test_plot_includes_large_default():
    portfolio = {"pd": 0.0005, "elgd": 0.5, "ead": [1] * 200 + [300]}
    ax = ck.simulate(portfolio, seed=0).plot(ax=Figure().subplots())
    probabilities, edges, _ = ax.patches[0].get_data()
    assert probabilities[edges[1:] > 0.29].sum() == pytest.approx(0.0005, rel=0.1)


@pytest.mark.parametrize(
    "loan", [{"pd": 0}, {"pd": 1}, {"ead": 0}, {"pd": 1e-4}, {"ead": [1] * 10}], ids=str
)
def test_summary_and_plot_degenerate_portfolios(loan):
    result = ck.simulate({"pd": 0.1, "elgd": 0.4, "ead": 1} | loan, seed=9)
    assert np.isfinite(result.summary().to_numpy()).all()
    assert result.contributions().sum() == pytest.approx(result.expected_shortfall())
    ax = result.plot(ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.patches[0].get_data().values.sum() > 0.999


def test_simulation_from_arrays_has_measures_but_no_contributions():
    original = ck.simulate(make_heterogeneous_portfolio(50), scenarios=20_000, seed=0, tail=0.999)
    restored = Simulation(
        original.losses, original.weights, z=original.z, exposure=original.exposure
    )
    columns = ["estimate", "share"]
    assert np.allclose(restored.summary()[columns], original.summary()[columns])
    assert "scenarios=20,000" in repr(restored)
    assert restored.plot(ax=Figure().subplots()).lines
    for method in (restored.contributions, restored.contribution_table, restored.new_defaults):
        with pytest.raises(ValueError, match="restored from stored losses"):
            method()


def test_loss_sample_level_beyond_data_warns_with_infinite_error():
    with pytest.warns(FewScenariosWarning, match="only 1 of these 100") as caught:
        es = LossSample(np.arange(100.0)).expected_shortfall(0.9999)
    assert (es, es.error) == (99, np.inf)
    assert caught[0].filename == __file__
