"""The estimators of the loading p and the yearly factors."""

import numpy as np
import pandas
import pytest
from independent_generators import generate_default_history
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

import creditkit as ck
from creditkit.data import datasets
from creditkit.workout.synthetic import synthetic_workouts
from creditkit.workout.yearly_factors import fit_factors


@pytest.fixture(scope="module")
def data():
    return synthetic_workouts(seed=0)


def build_history(defaults, firms=1000):
    years = 2000 + np.arange(len(defaults))
    return pandas.DataFrame({"year": years, "firms": firms, "defaults": defaults})


def test_fit_factors_recovers_eighteen_years(data):
    fit = fit_factors(data.history)
    assert fit.p == pytest.approx(data.p, abs=0.02)
    assert np.sqrt(np.mean((fit.z - data.z) ** 2)) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("p", [0.15, 0.28, 0.45])
def test_fit_factors_recovers_large_cells(p):
    data = synthetic_workouts(p=p, first_year=1918, firms=100_000, crisis=(), seed=2)
    fit = fit_factors(data.history.query("grade in ['B', 'CCC']"))
    assert fit.p == pytest.approx(p, abs=0.005)
    assert_allclose(fit.z, data.z, atol=0.2)


def test_fit_factors_maximizes_vasicek_likelihood():
    history = build_history([12, 30, 55, 21, 9, 17, 80])
    rate = history.defaults / history.firms
    optimum = minimize_scalar(
        lambda p: -ck.Vasicek(pd=rate.mean(), rho=p**2).logpdf(rate).sum(),
        bounds=(0.01, 0.99),
        options={"xatol": 1e-10},
    )
    fit = fit_factors(history, likelihood="vasicek")
    assert fit.p == pytest.approx(optimum.x, abs=1e-7)
    assert_allclose(ck.conditional_pd(fit.z, pd=rate.mean(), rho=fit.rho), rate)


def test_fit_factors_censors_zero_defaults():
    history = build_history([3, 0, 9, 1, 0, 5])
    rate = (history.defaults / history.firms).to_numpy()

    def negative_loglik(p):
        model = ck.Vasicek(pd=rate.mean(), rho=p**2)
        return -model.logpdf(rate[rate > 0]).sum() - 2 * np.log(model.cdf(0.0005))

    fit = fit_factors(history, likelihood="vasicek")
    assert fit.p == pytest.approx(minimize_scalar(negative_loglik, bounds=(0.05, 0.9)).x, abs=1e-4)
    bound = ck.Vasicek(pd=rate.mean(), rho=fit.rho).factor(0.0005)
    assert fit.z[2001] == pytest.approx(stats.truncnorm(-np.inf, bound).mean())
    assert "2 censored" in repr(fit)


def test_fit_factors_is_symmetric():
    defaults = np.array([3, 0, 9, 1, 0, 5])
    fit, mirror = fit_factors(build_history(defaults)), fit_factors(build_history(1000 - defaults))
    assert mirror.p == pytest.approx(fit.p)
    assert_allclose(mirror.z, -fit.z, atol=1e-6)


def test_fit_factors_other_zero_default_treatments():
    history = build_history([3, 0, 9, 1, 5])
    halves = fit_factors(build_history([6, 1, 18, 2, 10], firms=2000), likelihood="vasicek")
    assert_allclose(fit_factors(history, likelihood="vasicek", no_defaults="half").z, halves.z)
    without = fit_factors(history[history.defaults > 0])
    assert fit_factors(history, no_defaults="drop").z.equals(without.z)


def test_fit_factors_labels_excluded_cells():
    good = build_history([12, 30, 55, 21]).assign(grade="B")
    others = [
        build_history([0] * 4).assign(grade="AAA"),
        build_history([5] * 4, 20).assign(grade="C"),
    ]
    fit = fit_factors(pandas.concat([good, *others]), min_firms=100)
    assert_allclose(fit.z, fit_factors(good).z)
    assert fit.cells.groupby("grade").used.first().to_dict() == {
        "AAA": "grade without information",
        "B": "as observed",
        "C": "too small",
    }
    assert fit_factors(good, min_defaults=20).z.index.tolist() == [2001, 2002, 2003]


def test_fit_factors_sp_history(shared_data, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(shared_data))
    history = datasets.sp_defaults()
    fit = fit_factors(history, likelihood="vasicek")
    assert (fit.cells.used == "censored").sum() == (history.defaults == 0).sum() > 20
    assert fit.z.index.tolist() == list(range(1981, 2001)) and np.isfinite(fit.z).all()
    assert fit.z.idxmin() == 1981  # no grade had a default
    assert {1990, 1991} <= set(fit.z.nlargest(3).index)
    pooled = history.groupby("year")[["defaults", "firms"]].sum()
    assert stats.spearmanr(fit.z, pooled.defaults / pooled.firms).statistic > 0.8
    # The binomial mixture gives grade B √0.04924. Read as correlation, binomial noise adds to it.
    assert 0.04924**0.5 < fit.p < 0.4
    assert 0.2 < fit_factors(history).p < 0.26


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (build_history([5, 2000]), "more defaults than firms"),
        (build_history([0.02, 0.03]), "not a whole number"),
        (build_history([5, 7], firms=50), "min_firms=100"),
        (build_history([0, 0, 0]), "pool grades that have no defaults"),
        (build_history([7, 7, 7]), "do not vary"),
        (build_history([5, 7]).drop(columns="firms"), "no column 'firms'"),
    ],
)
def test_fit_factors_rejects_invalid_history(history, message):
    with pytest.raises(ValueError, match=message):
        fit_factors(history, likelihood="vasicek", min_firms=100)


@pytest.mark.parametrize(
    ("p", "pds", "firms"),
    [(0.2, [0.01], 300), (0.1, [0.002, 0.02, 0.1], 80), (0.7, [0.001, 0.02], 200), (0.4, [0.5], 8)],
)
def test_fit_factors_unbiased_on_small_cells(p, pds, firms):
    history, z = generate_default_history(0, p=p, pds=pds, firms=firms, year_count=1500)
    fit = fit_factors(history)
    assert fit.p == pytest.approx(p, abs=0.025)
    assert_allclose(fit.pd, pds, rtol=0.25)
    # A posterior mean is calibrated: the true factor regresses on it with slope 1.
    assert stats.linregress(fit.z, z).slope == pytest.approx(1, abs=0.15)
    assert fit.z.attrs["error_variance"] == pytest.approx(((fit.z - z) ** 2).mean(), rel=0.15)


def test_fit_factors_vasicek_overstates_p_on_small_cells():
    history, _ = generate_default_history(0, p=0.2, pds=[0.01], firms=300, year_count=1500)
    assert fit_factors(history, likelihood="vasicek").p > 0.27


@pytest.mark.parametrize("year_count", [2, 6, 30])
def test_fit_factors_large_cells_give_sample_variance(year_count):
    history, _ = generate_default_history(0, p=0.4, pds=[0.05], firms=10**8, year_count=year_count)
    variance = stats.norm.ppf(history.defaults / history.firms).var(ddof=1)
    assert fit_factors(history).rho == pytest.approx(variance / (1 + variance), rel=1e-4)


def test_fit_factors_without_overdispersion():
    fit = fit_factors(build_history([7, 8, 7, 6]))
    assert fit.p == 0 and not fit.z.any()
    assert [note.code for note in fit.notes] == ["loading_not_significant"]
