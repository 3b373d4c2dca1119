"""The survival test of downturn LGD rules."""

import numpy as np
import pandas
import pytest
from independent_generators import generate_default_history, generate_workouts
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import binom

import creditkit as ck
from creditkit.workout import survival
from creditkit.workout._survival_kernel import simulate_bank_survival
from creditkit.workout.downturn_rules import RULES
from creditkit.workout.sensitivities import sensitivity_table
from creditkit.workout.survival import SurvivalTest, survival_test
from creditkit.workout.synthetic import synthetic_workouts
from creditkit.workout.workout_table import downturn_charges
from creditkit.workout.yearly_factors import fit_factors


@pytest.fixture(scope="module")
def data():
    return synthetic_workouts(firms=30_000, seed=0)


def build_workouts(lgd, ead=1.0):
    """Two quiet years, then the cases given, which F-IRB charges 40%."""
    past = pandas.DataFrame({"default_year": [1, 2], "lgd": [0.1, 0.2], "ead": 1.0})
    now = pandas.DataFrame({"default_year": 3, "lgd": lgd, "ead": ead})
    return pandas.concat([past, now]).assign(resolution_year=lambda t: t.default_year)


def test_simulate_banks_uses_splitmix64():
    # The first outputs of the reference generator from a seed of 0 pick these of 1,000 rows.
    rows = [x * 1000 >> 64 for x in (0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F)]
    surpluses, sizes = np.arange(1000.0)[:, None], np.array([1, 2, 3])
    _, waste = simulate_bank_survival(surpluses, np.ones(1000), sizes, np.array([1]))
    assert_allclose(waste[:, 0, 0], np.cumsum(rows) / sizes)


@pytest.mark.parametrize("cases", [7, 101, 601])
def test_survival_test_matches_binomial(cases):
    test = survival_test(
        build_workouts([1.0] * 3 + [0.0] * 5), {}, rules="F-IRB", years=3, cases=cases, seed=0
    )
    surplus = 0.4 - np.arange(cases + 1) / cases
    probability = binom.pmf(np.arange(cases + 1), cases, 3 / 8) * (surplus >= 0)
    result = test.average().loc["F-IRB"]
    assert result.survival == pytest.approx(probability.sum(), abs=0.02)
    assert result.waste == pytest.approx(probability @ surplus / probability.sum(), rel=0.035)


@pytest.mark.slow
def test_survival_test_matches_resampling(data):
    test = survival_test(data.workouts, data.z, years=2012, cases=[100, 300], seed=0)
    pool = data.workouts.query("resolution_year == 2012")
    surpluses = downturn_charges(data.workouts, data.z, 2012).loc[pool.index].sub(pool.lgd, axis=0)
    for cases in (100, 300):
        rows = np.random.default_rng(0).integers(len(pool), size=(10_000, cases))
        weights = {"equal": None, "exposure": pool.ead.to_numpy()[rows]}
        for weighting, weight in weights.items():
            for rule, actual in test.average(weighting, cases).iterrows():
                surplus = np.average(surpluses[rule].to_numpy()[rows], axis=1, weights=weight)
                assert actual.survival == pytest.approx((surplus >= 0).mean(), abs=0.025)
                assert actual.waste == pytest.approx(surplus[surplus >= 0].mean(), abs=0.004)


def test_survival_test_exposure_weighting():
    pool = build_workouts([0.0] * 9 + [1.0], ead=[1.0] * 9 + [100.0])
    test = survival_test(pool, {}, rules="F-IRB", years=3, banks=200, seed=0)
    assert test.average("equal").survival["F-IRB"] == 1
    assert test.average("exposure").survival["F-IRB"] == 0
    assert np.isnan(test.average("exposure").waste["F-IRB"])


def test_survival_test_zero_surplus_survives():
    test = survival_test(
        build_workouts([0.4, 0.4]), {}, rules="F-IRB", years=3, banks=10_001, cases=9
    )
    assert test.results.to_numpy().tolist() == [[1, 0], [1, 0]]


@pytest.mark.parametrize("weighting", ["equal", "exposure"])
def test_survival_test_ignores_later_workouts(data, weighting):
    def run_test(workouts, z):
        return survival_test(
            workouts, z, years=[2009, 2010], banks=300, weighting=weighting, seed=0
        )

    workouts = data.complete
    later = workouts.resolution_year > 2010
    altered = workouts.assign(
        lgd=workouts.lgd.mask(later, 2.5),
        ead=workouts.ead.mask(later, 1e9),
        resolution_year=workouts.resolution_year + later,
    )
    expected = run_test(workouts, data.z)
    for other in (
        run_test(altered, data.z.mask(data.z.index >= 2010, 9)),
        run_test(workouts[~later], data.z),
    ):
        assert_frame_equal(other.results, expected.results)
        assert_frame_equal(other.years, expected.years)


def test_survival_test_is_independent_of_cpu_count(data, monkeypatch):
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(survival, "get_cpu_count", lambda cores=cores: cores)
        results.append(survival_test(data.workouts, data.z, years=2010, cases=1500, seed=0).results)
    assert results[0].equals(results[1])


def test_downturn_charges_ignore_current_losses(data):
    workouts = data.workouts
    altered = workouts.assign(lgd=workouts.lgd.mask(workouts.resolution_year == 2010, 1.0))
    assert_frame_equal(*(downturn_charges(t, data.z, 2010) for t in (workouts, altered)))
    before, after = (survival_test(t, data.z, banks=1).years for t in (workouts, altered))
    assert_frame_equal(before.loc[:2010, ["mu", "sigma"]], after.loc[:2010, ["mu", "sigma"]])
    assert after.mu[2011] > before.mu[2011]


def test_survival_test_seed_is_independent_of_selection(data):
    def run_test(seed, **more):
        test = survival_test(data.workouts, data.z, banks=200, seed=seed, **more)
        return test.by_year("exposure", 100).xs("A3", axis=1, level="rule").loc[2012]

    expected = run_test(0, rules="A3", years=2012, cases=100)
    assert_allclose(run_test(0, cases=[1000, 30, 100]), expected)
    assert run_test(1, years=2012, cases=100).waste != expected.waste


def test_survival_test_by_size():
    def compute_survival(loss_count):
        pool = build_workouts([1.0] * loss_count + [0.0] * (100 - loss_count))
        test = survival_test(pool, {}, rules="F-IRB", years=3, cases=[101, 301, 1001], seed=0)
        return test.by_size().survival["F-IRB"]

    assert (np.diff(compute_survival(37)) > 0.05).all()
    assert (np.diff(compute_survival(43)) < -0.05).all()


def test_survival_test_default_years_and_rules(data):
    test = survival_test(data.workouts, data.z, banks=10, seed=0)
    assert test.by_year().index.tolist() == list(range(2005, 2018))
    assert test.by_year().survival.columns.tolist() == test.average().index.tolist() == list(RULES)
    assert "10 banks of 1,000 cases, 2005 to 2017" in repr(test)


def test_average_matches_paper_table_3():
    survival_rates = [
        99.99,
        99.34,
        99.87,
        100,
        100,
        94.86,
        97.02,
        99.45,
        99.90,
        6.65,
        9.26,
        0.28,
        5.74,
    ]
    waste = [3.35, 2.43, 3.57, 5.84, 5.22, 2.04, 2.39, 3.16, 4.06, 0.61, 0.62, 0.30, 0.40]
    index = pandas.MultiIndex.from_product(
        [[1000], ["equal"], ["A2"], range(2005, 2018)], names=["cases", "weighting", "rule", "year"]
    )
    table_3 = pandas.DataFrame({"survival": survival_rates, "waste": waste}, index=index) / 100
    for results, expected in [(table_3[:-1], [0.3977, 0.0280]), (table_3, [0.3427, 0.0261])]:
        average = SurvivalTest(results, pandas.DataFrame(), 10_000).average()
        assert_allclose(average.loc["A2", ["survival", "waste"]], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"banks": 0}, "banks=0"),
        ({"cases": [100, 2.5]}, "cases=2.5"),
        ({"cases": []}, "cases is empty"),
        ({"rules": ["A9"]}, "rules='A9'"),
        ({"years": 2030}, "was resolved in 2030"),
        ({"years": 2001}, "at least 2 earlier years"),
        ({"lgd_caps": (1, 0)}, "lgd_caps"),
    ],
)
def test_survival_test_rejects_invalid_argument(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        survival_test(data.workouts, data.z, **arguments)


def test_survival_test_rejects_short_table_and_unknown_size():
    with pytest.raises(ValueError, match="name the years"):
        survival_test(build_workouts([0.1]), {})
    with pytest.raises(ValueError, match="not among the sizes"):
        survival_test(build_workouts([0.1]), {}, rules="A1", years=3, banks=1).average(cases=50)


@pytest.mark.slow
def test_survival_test_from_files(tmp_path):
    data = synthetic_workouts(firms=5_000, seed=0)
    table = data.workouts
    export = {
        "Date of default": table.default_year.map("03.04.{}".format),
        "Date resolved": table.resolution_year.map("30.11.{:.0f}".format, na_action="ignore"),
        "LGD (%)": 100 * table.lgd,
        "Exposure": table.ead,
        "Collateral": table.collateral,
        "Collateral type": table.collateral_type.map(lambda kind: kind.replace("_", " ")),
    }
    pandas.DataFrame(export).to_csv(tmp_path / "workouts.csv", sep=";", decimal=",", index=False)
    data.history.to_csv(tmp_path / "history.csv", index=False)

    def run_pipeline(history, workouts):
        z = fit_factors(history).z
        return (
            sensitivity_table(workouts, z, min_cases=10),
            downturn_charges(workouts, z, 2018),
            survival_test(workouts, z, banks=100, seed=0).results,
        )

    files = ck.read_history(tmp_path / "history.csv"), ck.read_workouts(tmp_path / "workouts.csv")
    for read, direct in zip(run_pipeline(*files), run_pipeline(data.history, table), strict=True):
        assert_frame_equal(read, direct)


@pytest.fixture(scope="module")
def independent_data():
    history, z = generate_default_history(3, p=0.4, pds=[0.01, 0.08], firms=2000, year_count=16)
    design = {"q": [0.5, 0.5, 0.5], "sigma": 0.08, "lgd_per_year": 0.03}
    return history, generate_workouts(0, z, cell_sizes=[50, 50, 50], **design)


@pytest.mark.parametrize("options", [{}, {"likelihood": "vasicek", "min_defaults": 3}])
def test_survival_test_refits_factors_each_year(independent_data, options):
    history, workouts = independent_data
    z = fit_factors(history, **options).z
    settings = {"rules": ["A2", "A3", "A4"], "banks": 300, "cases": 50, "seed": 0}
    for year in (5, 12):
        known_z = fit_factors(history[history.year < year], **options).z.to_dict()
        expected = survival_test(workouts, known_z, years=year, **settings).results
        assert_frame_equal(survival_test(workouts, z, years=year, **settings).results, expected)
        assert_frame_equal(*(downturn_charges(workouts, f, year) for f in (z, known_z)))
    with_hindsight = survival_test(workouts, z, hindsight=True, **settings).results
    assert_frame_equal(with_hindsight, survival_test(workouts, z.to_dict(), **settings).results)
    assert not with_hindsight.equals(survival_test(workouts, z, **settings).results)


def test_survival_test_ignores_later_defaults(independent_data):
    history, workouts = independent_data
    crisis = history.assign(defaults=history.defaults.mask(history.year >= 9, 1500))
    results = [
        survival_test(workouts, fit_factors(h).z, years=[7, 9], banks=100, seed=0).results
        for h in (history, crisis)
    ]
    assert_frame_equal(*results)


def test_survival_test_rejects_factors_that_cannot_be_refitted(independent_data):
    history, workouts = independent_data
    with pytest.raises(ValueError, match=r"modified after fit_factors.*hindsight=True"):
        survival_test(workouts, 2 * fit_factors(history).z)
    with pytest.raises(ValueError, match=r"history before 5.*hindsight=True"):
        survival_test(workouts, fit_factors(history[history.year >= 4]).z)


def test_survival_test_notes_small_pool(data):
    test = survival_test(data.workouts, data.z, cases=2000, banks=5, seed=0)
    for table in (test, test.average(), test.by_year(), test.by_size()):
        assert "2,000 cases draw on" in repr(table)
    assert survival_test(data.workouts, data.z, cases=100, banks=5, seed=0).notes == ()
