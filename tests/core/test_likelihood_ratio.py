"""`lgd_test`, on real data, against brute force, and on synthetic data with a known a."""

import pickle

import numpy as np
import pandas
import pytest
from brute_force import compute_conditional_loss, integrate_over_factor
from history_generator import GRADES, SENIORITIES, convert_to_rates, generate_history
from scipy import stats

import creditkit as ck
from creditkit.core._likelihood import bootstrap

pytestmark = pytest.mark.slow

PLAIN_JOINT = {"sigma": 0.2, "likelihood": "joint"}
OPEN_WORKOUTS = (0.4, 0.15, 0.05)


@pytest.fixture
def bonds(shared_data, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(shared_data))
    return ck.datasets.altman()


def get_statistics(test):
    return [test.a, test.lr_frye_jacobs, test.lr_fixed]


def get_notes(history, **options):
    return {note.code: note for note in ck.lgd_test(history, draws=20, **options).notes}


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, ("joint", False, True, True, "bootstrap")),
        ({"likelihood": "joint"}, ("joint", False, True, True, "bootstrap")),
        ({"sigma": 0.2}, ("joint", True, True, True, "bootstrap")),
        ({"shock": False}, ("joint", False, False, False, "bootstrap")),
        ({"autocorrelation": False}, ("joint", False, True, False, "bootstrap")),
        ({"likelihood": "loss"}, ("loss", True, False, False, "bootstrap")),
        (PLAIN_JOINT, ("joint", True, False, False, "chi2")),
        (PLAIN_JOINT | {"shock": True}, ("joint", True, True, True, "bootstrap")),
    ],
)
def test_lgd_test_resolves_omitted_arguments(options, expected):
    test = ck.lgd_test(generate_history(seed=0), **options)
    actual = test.likelihood, test.sigma == 0.2, test.shock, test.autocorrelation, test.method
    assert actual == expected


def test_loss_likelihood_on_altman_bonds(bonds):
    test = ck.lgd_test(bonds, likelihood="loss")
    cell = test.cells.iloc[0]
    assert [cell["pd"], cell["rho"]] == pytest.approx([0.01532, 0.05318], abs=1e-5)
    assert cell["elgd"] == pytest.approx(0.6468, abs=5e-5)
    assert test.loglik(0) - test.loglik(1) == pytest.approx(0.575, abs=5e-4)
    assert (round(test.a), round(test.lr_frye_jacobs, 2)) == (-3, 1.2)
    assert 0.15 < np.quantile(test.drawn_ratios(0), 0.95) < 0.4
    assert test.p_frye_jacobs < 0.02


def test_joint_likelihood_on_altman_bonds(bonds):
    plain, shocked = (ck.lgd_test(bonds, **PLAIN_JOINT, shock=shock) for shock in (False, True))
    assert get_statistics(plain) == pytest.approx([-3.16, 105.6, 199.3], rel=2e-3)
    assert get_statistics(shocked) == pytest.approx([-2.39, 10.26, 18.86], abs=5e-3)
    assert (plain.tau, round(shocked.tau, 3)) == (0, 0.052)
    assert plain.notes[0].code == "variance_rejected"
    assert ck.lgd_test(bonds).p_frye_jacobs < 0.02


def test_joint_likelihood_on_bank_failures():
    banks = ck.datasets.fdic()
    fit = ck.fit_defaults(banks)
    assert (round(fit.pd, 5), round(fit.rho, 3)) == (0.00356, 0.229)
    plain, shocked = (ck.lgd_test(banks, **PLAIN_JOINT, shock=shock) for shock in (False, True))
    assert get_statistics(plain) == pytest.approx([0.93, 18.27, 0.17], abs=5e-3)
    assert get_statistics(shocked) == pytest.approx([0.80, 5.40, 0.59], abs=5e-3)
    assert round(shocked.tau, 3) == 0.041


def test_autocorrelation_overturns_rejection_of_bank_failures():
    independent = ck.lgd_test(ck.datasets.fdic(), autocorrelation=False, draws=400)
    assert independent.p_frye_jacobs < 0.05 < ck.lgd_test(ck.datasets.fdic()).p_frye_jacobs
    assert "autocorrelated_residuals" in get_notes(ck.datasets.fdic(), **PLAIN_JOINT)


@pytest.mark.parametrize("likelihood", ["loss", "joint"])
@pytest.mark.parametrize("resolved_shares", [(), (0.5, 0.2, 0)])
def test_loglik_matches_brute_force(likelihood, resolved_shares):
    cells = {"pd": {"BB": 0.05, "B": 0.1}, "elgd": {"senior": 0.3, "junior": 0.6}, "rho": 0.25}
    history = generate_history(years=6, firms=40, **cells, resolved_shares=resolved_shares, seed=3)
    history = history.drop(index=[1, 14])
    test = ck.lgd_test(history, 0.2, likelihood, min_resolved=0)
    fitted = test.cells.set_index(["grade", "seniority"])

    def compute_cell_density(z, row):
        cell = fitted.loc[row.grade, row.seniority]
        cpd = ck.conditional_pd(z, pd=cell["pd"], rho=cell["rho"])
        log_pmf = stats.binom.logpmf(row.defaults, 40, cpd)
        resolved = getattr(row, "resolved", row.defaults)
        if not resolved:
            return log_pmf
        if likelihood == "joint":
            clgd = ck.alternative_a(cpd, **cell, a=test.a)
            return log_pmf + stats.norm.logpdf(row.lgd, clgd, 0.2 / resolved**0.5)
        sigma = 0.2 * np.sqrt(row.defaults / resolved)
        loss = row.defaults * row.lgd / 40
        return compute_conditional_loss(z, n=40, **cell, sigma=sigma, a=test.a, loss=loss)

    expected = sum(
        integrate_over_factor(
            lambda z, rows=rows: sum(compute_cell_density(z, row) for row in rows.itertuples()),
            -9,
            9,
            301,
        )
        for _, rows in history.groupby("year")
    )
    assert (history["defaults"] == 0).any()
    assert test.loglik(test.a) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("a", [-1, 0, 1])
def test_lgd_test_recovers_parameters_of_long_history(a):
    test = ck.lgd_test(generate_history(years=800, a=a, sigma=0.3, tau=0.04, seed=0))
    assert test.a == pytest.approx(a, abs=0.2)
    assert list(test.cells.loc[0, ["pd", "rho", "elgd"]]) == pytest.approx(
        [0.03, 0.12, 0.4], rel=0.1
    )
    assert [test.sigma, test.tau] == pytest.approx([0.3, 0.04], rel=0.2)


@pytest.mark.parametrize("likelihood", ["loss", "joint"])
def test_fitted_sigma_gives_same_fit_as_known_sigma(likelihood):
    history = generate_history(
        years=60, firms=500, elgd=SENIORITIES, sigma=0.37, two_point=True, seed=1
    )
    fitted = ck.lgd_test(history, "fit", likelihood, shock=False)
    known = ck.lgd_test(history, fitted.sigma, likelihood)
    assert fitted.sigma == pytest.approx(0.37, rel=0.1)
    assert [fitted.a, fitted.loglik(fitted.a)] == pytest.approx(
        [known.a, known.loglik(known.a)], 1e-3
    )


def test_profile_ratio_of_large_pool_follows_chi2():
    histories = (ck.synthetic_history(firms=100_000, years=10, seed=seed) for seed in range(25))
    p_values = [ck.lgd_test(history, **PLAIN_JOINT).p_frye_jacobs for history in histories]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05
    assert min(p_values) > 0.001


def test_loss_likelihood_is_finite_for_large_pool_with_extreme_year():
    history = pandas.DataFrame({"year": range(6), "defaults": [10626, 152, 3171, 1397, 318, 21878]})
    history = history.assign(firms=100_000, lgd=[0.47, 0.26, 0.38, 0.34, 0.29, 0.55])
    assert np.isfinite(ck.lgd_test(history, likelihood="loss").loglik([1.6, 3.5])).all()


def test_lgd_test_ignores_row_order():
    history = ck.synthetic_history(years=8, pd={"BB": 0.01, "B": 0.05}, seed=0)
    shuffled = history.sample(frac=1, random_state=0)
    assert ck.lgd_test(shuffled).a == pytest.approx(ck.lgd_test(history).a, abs=1e-6)


def test_chi2_interval_ends_at_p_value_of_five_percent():
    history = ck.synthetic_history(firms=200, pd=GRADES, elgd=SENIORITIES, a=-1, seed=2)
    test = ck.lgd_test(history, **PLAIN_JOINT)
    assert [test.p_value(end) for end in test.interval] == pytest.approx([0.05, 0.05], abs=1e-4)
    assert test.interval[0] < -1 < test.interval[1]
    assert test.p_fixed == pytest.approx(stats.chi2.sf(test.lr_fixed, 1), abs=0)


@pytest.mark.parametrize("likelihood", ["loss", "joint"])
@pytest.mark.parametrize("seed", range(2))
def test_bootstrap_interval_agrees_with_p_values(likelihood, seed):
    history = ck.synthetic_history(a=-2 * seed, years=12, seed=seed)
    test = ck.lgd_test(history, likelihood=likelihood, draws=40)
    low, high = test.interval
    assert [low <= a <= high for a in (0, 1)] == [test.p_value(a) >= 0.05 for a in (0, 1)]


@pytest.mark.parametrize("likelihood", ["loss", "joint"])
@pytest.mark.parametrize(
    "truth",
    [
        {"firms": 300},
        {"firms": 3000},
        {
            "firms": 150,
            "pd": {"A": 0.004, "B": 0.05},
            "elgd": SENIORITIES,
            "resolved_shares": OPEN_WORKOUTS,
        },
    ],
)
def test_bootstrap_refit_approximates_ratio(likelihood, truth):
    history = generate_history(**truth, seed=4).drop(index=3)
    test = ck.lgd_test(history, likelihood=likelihood, min_resolved=0)
    actual = bootstrap.LR_FUNCTION_BY_LIKELIHOOD_TYPE[likelihood](
        test._joint.fit_restricted_model(1), 1
    )
    assert actual == pytest.approx(test.lr_fixed, rel=0.03, abs=0.01)


def test_draw_histories_follows_fitted_model():
    truth = {"firms": 1000, "a": -1, "tau": 0.08, "autocorrelation": 0.6}
    test = ck.lgd_test(generate_history(years=400, **truth, seed=0))
    model = test._joint.model
    coefficients = bootstrap.estimate_autocorrelations(model)
    assert np.ravel(coefficients) == pytest.approx([0.6, 0.6, 0], abs=0.12)

    drawn = bootstrap.simulate_default_histories(
        model[np.zeros(40)], coefficients, np.random.default_rng(0)
    )
    estimates = bootstrap.estimate_autocorrelations(drawn)
    assert np.mean(estimates, axis=1) == pytest.approx(np.array(coefficients)[:, 0], abs=0.05)
    fitted = {**test.cells.iloc[0][["pd", "elgd", "rho"]], "sigma": test.sigma, "tau": test.tau}
    expected = generate_history(years=4000, firms=1000, **fitted, a=test.a, seed=1)
    for name in ("defaults", "lgd"):
        actual = getattr(drawn.histories, name)[:, ::8].ravel()  # nearly independent years
        assert stats.ks_2samp(actual, expected[name], nan_policy="omit").pvalue > 0.01


def test_drawn_ratios_with_truth_measure_power():
    test = ck.lgd_test(ck.synthetic_history(seed=4), **PLAIN_JOINT, draws=100)
    size, power = (np.mean(test.drawn_ratios(0, truth=a) > 3.84) for a in (0, 1))
    assert size < 0.1
    assert power > 0.8


def test_bootstrap_is_lazy_and_reproducible(monkeypatch):
    history = ck.synthetic_history(seed=1)
    with monkeypatch.context() as patch:
        patch.delattr(bootstrap, "simulate_ratios")
        first, repeated, other = (ck.lgd_test(history, seed=seed, draws=20) for seed in (0, 0, 1))
        assert get_statistics(first) == get_statistics(other)
    repeated.p_value(1)  # the order of the requests must not matter
    assert list(first.drawn_ratios(0)) == list(repeated.drawn_ratios(0))
    assert list(first.drawn_ratios(0)) != list(other.drawn_ratios(0))


def test_bootstrap_is_stable_under_rounding_error():
    history = ck.synthetic_history(firms=100_000, tau=0.03, seed=1)
    perturbed = history.assign(lgd=history["lgd"] + 1e-7)
    first, second = (ck.lgd_test(table).drawn_ratios(0) for table in (history, perturbed))
    assert first == pytest.approx(second, abs=0.02)


def test_bootstrap_refines_borderline_p_value():
    history = generate_history(a=0.5, tau=0.03, seed=2)
    fixed = ck.lgd_test(history, draws=400)
    assert fixed.p_frye_jacobs == pytest.approx(0.05, abs=0.02)
    assert len(fixed.drawn_ratios(0)) == 400
    assert len(ck.lgd_test(history).drawn_ratios(0)) == 2000


@pytest.mark.parametrize("likelihood", ["loss", "joint"])
def test_result_survives_pickling(likelihood):
    history = generate_history(years=10, firms=100, seed=1)
    test = ck.lgd_test(history, likelihood=likelihood, draws=20)
    before_bootstrap = pickle.dumps(test)
    expected = repr(test)
    for restored in (pickle.loads(before_bootstrap), pickle.loads(pickle.dumps(test))):
        assert (repr(restored), restored.notes) == (expected, test.notes)
        assert restored.loglik(0.3) == pytest.approx(test.loglik(0.3))


def test_lgd_test_omits_lgds_of_immature_years():
    history = generate_history(resolved_shares=OPEN_WORKOUTS, duration_correlation=0.6, seed=3)
    mature = history.assign(lgd=history["lgd"].where(history["year"] < 12)).drop(columns="resolved")
    assert get_statistics(ck.lgd_test(history)) == get_statistics(ck.lgd_test(mature))
    assert get_notes(history.to_dict("list"))["immature_years"].parameters["years"] == [12, 13, 14]
    assert ck.lgd_test(history, min_resolved=0).a != ck.lgd_test(mature).a


def test_lgd_test_ignores_uninformative_resolved_column():
    history = generate_history(seed=3)
    for resolved in (history["defaults"], True):
        assert ck.lgd_test(history.assign(resolved=resolved)).a == ck.lgd_test(history).a


def test_lgd_test_on_rates_matches_counts_given_firms():
    history = generate_history(firms=300, seed=0)
    expected = get_statistics(ck.lgd_test(history))
    assert get_statistics(ck.lgd_test(convert_to_rates(history), firms=300)) == expected


def test_lgd_test_estimates_firms_from_several_cells():
    history = generate_history(years=30, firms=300, pd=GRADES, elgd=SENIORITIES, tau=0.03, seed=0)
    test = ck.lgd_test(convert_to_rates(history), draws=20)
    assert test.a == pytest.approx(ck.lgd_test(history).a, abs=0.1)
    notes = {note.code: note for note in test.notes}
    assert np.median(notes["firms_estimated"].parameters["firms"]) == pytest.approx(300, rel=0.15)


@pytest.mark.parametrize("likelihood", ["loss", "joint"])
@pytest.mark.parametrize("truth", [{"sigma": 0.37}, {"sigma": 0.1}, {"tau": 0.05}])
def test_notes_report_rejected_variance(likelihood, truth):
    history = generate_history(years=30, elgd=SENIORITIES, **truth, seed=0)
    note = get_notes(history, sigma=0.2, likelihood=likelihood)["variance_rejected"]
    assert note.parameters == pytest.approx({"sigma": 0.2, "tau": 0} | truth, abs=0.035)


@pytest.mark.parametrize("options", [{}, PLAIN_JOINT])
def test_notes_are_empty_for_correct_model(options):
    assert not get_notes(generate_history(elgd=SENIORITIES, seed=0), **options)


@pytest.mark.parametrize(
    "code, truth, options",
    [
        ("small_sample", {"years": 6}, {}),
        ("small_sample", {"firms": 30}, PLAIN_JOINT),
        ("sigma_not_identified", {"sigma": 0, "a": 1}, {}),
        ("lgd_above_one", {"elgd": 0.65, "a": -4}, {}),
        ("a_on_bound", {"elgd": 0.9, "a": -14, "sigma": 0.01, "years": 60}, {}),
        ("a_not_identified", {"elgd": 1, "sigma": 0}, {"likelihood": "loss"}),
        ("elgd_out_of_range", {"elgd": 1.1, "a": 1}, {}),
    ],
)
def test_notes_report_model_limits(code, truth, options):
    assert code in get_notes(generate_history(**truth, seed=0), **options)


def test_notes_report_recent_outliers():
    history = generate_history(years=20, firms=20_000, resolved_shares=(0.02, 0.01, 0.01), seed=0)
    assert "recent_outliers" in get_notes(history.drop(columns="resolved"))


@pytest.mark.parametrize(
    "corrupt, message",
    [
        (lambda h: h.assign(lgd=h["lgd"] * 100), "for 45% write 0.45"),
        (lambda h: h.assign(firms=3), "more defaults than firms"),
        (lambda h: h.assign(defaults=h["defaults"] / 1000), "not a whole number"),
        (lambda h: pandas.concat([h, h]), "repeats an earlier row"),
        (lambda h: h.drop(columns="firms"), "no column 'firms'"),
        (lambda h: h.assign(lgd=np.nan), "an lgd in 0 of its years"),
        (lambda h: h.assign(lgd=0), "every lgd is 0"),
        (lambda h: h.head(1), "at least two years"),
        (lambda h: h.head(3), "needs 4 with shock=True"),
        (lambda h: h.head(4), "1 too few to estimate sigma; pass sigma="),
        (lambda h: h[["year"]].assign(loss=0.01), "losses only"),
        (lambda h: "history.csv", "read_history reads one from a file"),
        (lambda h: h.assign(resolved=h["defaults"] + 1), "more resolved than defaults"),
        (lambda h: h.assign(resolved=0), "resolved=0; set lgd to NaN"),
        (lambda h: h.assign(resolved=np.nan), "resolved is missing"),
        (lambda h: h.assign(resolved=0.5), "resolved is not a whole number"),
        (lambda h: h.assign(resolved=1), "min_resolved"),
        (lambda h: convert_to_rates(h).assign(resolved=1), "pass firms="),
    ],
)
def test_lgd_test_rejects_invalid_history(corrupt, message):
    with pytest.raises(ValueError, match=message):
        ck.lgd_test(corrupt(generate_history(seed=0)))


def test_fit_defaults_ignores_invalid_resolved_column():
    history = generate_history(seed=0)
    assert ck.fit_defaults(history.assign(resolved=-1)) == ck.fit_defaults(history)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sigma": "Fit"}, "neither a number nor 'fit'"),
        ({"likelihood": "both"}, "likelihood='both'"),
        ({"shock": 0.05}, "shock=0.05 is not True or False"),
        ({"autocorrelation": 0.6}, "autocorrelation=0.6 is not True or False"),
        ({"min_resolved": 95}, "for 95% write 0.95"),
        ({"draws": 10**12}, "of memory"),
    ],
)
def test_lgd_test_rejects_invalid_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ck.lgd_test(generate_history(seed=0), **options).p_value(0)
