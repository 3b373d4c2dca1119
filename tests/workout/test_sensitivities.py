"""The estimators of the sensitivities q."""

import numpy as np
import pandas
import pytest
from independent_generators import generate_default_history, generate_workouts
from numpy.testing import assert_allclose
from scipy import stats

from creditkit.workout.sensitivities import fit_sensitivities, sensitivity_table
from creditkit.workout.synthetic import synthetic_workouts
from creditkit.workout.yearly_factors import fit_factors

PAPER_OPTIONS = {"by_duration": False, "bias_correction": False}


@pytest.fixture(scope="module")
def data():
    return synthetic_workouts(seed=0)


@pytest.fixture(scope="module")
def long_data():
    """Long enough for sampling error to be small beside any bias."""
    return synthetic_workouts(first_year=1618, firms=100_000, seed=1)


def build_workouts(z, lgd, max_duration):
    """Workouts whose LGD is `lgd` of the factors from default to resolution."""
    cells = [(t, t + n) for t in range(len(z) - max_duration) for n in range(max_duration + 1)]
    table = pandas.DataFrame(cells, columns=["default_year", "resolution_year"])
    return table.assign(lgd=[lgd(z[start : end + 1]) for start, end in cells], ead=1.0)


@pytest.mark.slow
def test_fit_sensitivities_with_estimated_factors(long_data):
    z = fit_factors(long_data.history).z
    fit = fit_sensitivities(long_data.workouts, z, max_duration=3)
    assert (abs(fit.q - list(long_data.q)) < 3 * fit.q_se).all() and fit.q_se.max() < 0.04
    assert fit.sigma == pytest.approx(long_data.sigma, rel=0.05)
    assert_allclose(fit.intercept, [0.12, 0.16, 0.20, 0.24], atol=0.01)


@pytest.mark.slow
def test_fit_sensitivities_paper_estimator_without_trend():
    data = synthetic_workouts(first_year=1818, lgd_per_year=0, seed=3)
    fit = fit_sensitivities(data.workouts, data.z, max_duration=3, **PAPER_OPTIONS)
    assert (abs(fit.q - list(data.q)) < 3 * fit.q_se).all() and fit.q_se.max() < 0.06


@pytest.mark.slow
def test_fit_sensitivities_single_intercept_shrinks_q(long_data):
    fit = fit_sensitivities(long_data.workouts, long_data.z, max_duration=3, **PAPER_OPTIONS)
    assert fit.q[0] < 0.8 * long_data.q[0]
    assert_allclose(fit.beta, long_data.sigma * np.array(long_data.q), atol=0.004)


def test_fit_sensitivities_measures_cell_averages():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(40)
    loans = pandas.concat([build_workouts(z, lambda path: 0.2 * path[0], 0)] * 1000)
    loans["lgd"] = 0.3 + 0.3 * (loans.lgd + np.sqrt(1 - 0.2**2) * rng.standard_normal(len(loans)))
    fit = fit_sensitivities(loans, pandas.Series(z))
    assert fit.beta[0] == pytest.approx(0.3 * 0.2, abs=0.005)
    assert fit.q[0] > 0.95


@pytest.mark.parametrize(
    ("equation", "lgd", "beta"),
    [
        ("E8", lambda z: 0.2 + z @ [0.04, 0.03, -0.01][: len(z)], [0.04, 0.03, -0.01]),
        ("E9", lambda z: 0.2 + 0.04 * z[0] + 0.02 * z[-1] * (len(z) > 1), [0.04, 0.02]),
    ],
)
def test_fit_sensitivities_exact_cells(equation, lgd, beta):
    z = np.random.default_rng(0).standard_normal(15)
    workouts = build_workouts(z, lgd, 2)
    fit = fit_sensitivities(workouts, pandas.Series(z), equation=equation, min_cases=1)
    assert_allclose(fit.beta, beta)
    assert_allclose(fit.q, beta / np.linalg.norm(beta))


def test_fit_sensitivities_matches_simple_regression(data):
    fit = fit_sensitivities(data.workouts, data.z, max_duration=0, **PAPER_OPTIONS)
    groups = data.workouts.query("resolution_year == default_year").groupby("default_year").lgd
    line = stats.linregress(data.z, groups.mean())
    assert_allclose([fit.beta[0], fit.beta_se[0]], [line.slope, line.stderr])


@pytest.mark.slow
def test_fit_sensitivities_std_errors():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(30)
    exact = build_workouts(z, lambda path: 0.2 + path @ [0.04, 0.02][: len(path)], 1)
    samples = [exact.assign(lgd=exact.lgd + rng.normal(0, 0.04, len(exact))) for _ in range(300)]
    fits = [fit_sensitivities(sample, pandas.Series(z), min_cases=1) for sample in samples]
    for name in ("beta", "q"):
        sd = np.std([getattr(fit, name) for fit in fits], axis=0)
        assert_allclose(np.mean([getattr(f, f"{name}_se") for f in fits], 0), sd, rtol=0.12)


def test_sensitivity_table_equations_agree(data):
    e8, e9 = (sensitivity_table(data.workouts, data.z, equation=e) for e in ("E8", "E9"))
    assert_allclose(e8.q.iloc[:2, :2], e9.q.iloc[:2])
    assert e8.q.notna().sum(axis=1).tolist() == [1, 2, 3, 4, 5, 6]
    assert_allclose(e8.q_se.loc[5], fit_sensitivities(data.workouts, data.z).q_se)


def test_fit_sensitivities_min_cases_and_caps(data):
    assert fit_sensitivities(data.workouts, data.z, min_cases=1000).cells.cases.min() >= 1000
    capped = fit_sensitivities(data.workouts, data.z, lgd_caps=(0, 1))
    clipped = fit_sensitivities(data.workouts.assign(lgd=data.workouts.lgd.clip(0, 1)), data.z)
    assert_allclose(capped.q, clipped.q)
    assert not np.allclose(capped.q, fit_sensitivities(data.workouts, data.z).q)


def test_fit_sensitivities_rejects_degenerate_data(data):
    with pytest.raises(ValueError, match="lower min_cases"):
        fit_sensitivities(data.workouts, data.z, min_cases=10**6)
    with pytest.raises(ValueError, match="do not vary"):
        fit_sensitivities(data.workouts.assign(lgd=0.25), data.z)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "sigma", "lgd_per_year", "firms"),
    [
        ([0.6, 0.45, 0.25], 0.05, 0.04, 10**6),
        ([0.1, -0.3, 0.8], 0.04, -0.05, 10**6),
        ([0.8, 0.3, 0.0], 0.08, 0.1, 300),
    ],
)
def test_fit_sensitivities_unbiased_on_small_cells(q, sigma, lgd_per_year, firms):
    history, z = generate_default_history(0, p=0.25, pds=[0.02], firms=firms, year_count=1500)
    design = {"q": q, "sigma": sigma, "lgd_per_year": lgd_per_year}
    workouts = generate_workouts(1, z, cell_sizes=[200, 120, 100], **design)
    factors = fit_factors(history).z
    fit = fit_sensitivities(workouts, factors)
    assert_allclose(fit.q, q, atol=0.05)
    assert fit.sigma == pytest.approx(sigma, rel=0.07)
    assert bool(fit.notes) == (firms == 300)
    assert fit_sensitivities(workouts, factors, **PAPER_OPTIONS).q.max() < 0.8 * max(q)
