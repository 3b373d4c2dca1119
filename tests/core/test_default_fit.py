"""`fit_defaults` and `default_loglik`, on real data and against direct maximization."""

import numpy as np
import pandas
import pytest
from history_generator import convert_to_rates, generate_history
from scipy import optimize, stats

import creditkit as ck
from creditkit.core import default_loglik


def test_fit_defaults_on_sp_grades(shared_data, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(shared_data))
    fit = ck.fit_defaults(ck.datasets.sp_defaults())
    assert [fit.pd["B"], fit.rho["B"]] == pytest.approx([0.05017, 0.04924], abs=1e-5)
    assert (fit.pd["BBB"], fit.rho["BBB"]) == (pytest.approx(0.002242, abs=1e-6), 0)
    assert "Grade BBB: the estimate of ρ is on its bound of 0." in fit.notes


def test_fit_defaults_matches_direct_maximization():
    history = ck.synthetic_history(years=25, firms=150, pd=0.02, rho=0.2, seed=1)
    z = np.linspace(-8, 8, 401)
    defaults = history["defaults"].to_numpy()[:, None]

    def compute_negative_loglik(parameters):
        cpd = ck.conditional_pd(z, pd=parameters[0], rho=parameters[1])
        pmf = stats.binom.pmf(defaults, 150, cpd)
        return -np.log(np.average(pmf, axis=1, weights=stats.norm.pdf(z))).sum()

    expected = optimize.minimize(
        compute_negative_loglik,
        [0.02, 0.2],
        method="Nelder-Mead",
        bounds=[(0.001, 0.9)] * 2,
        tol=1e-8,
    )
    fit = ck.fit_defaults(history)
    assert (defaults == 0).any()
    assert [fit.pd, fit.rho, fit.loglik] == pytest.approx([*expected.x, -expected.fun], rel=1e-4)


@pytest.mark.parametrize("function", [ck.fit_defaults, ck.lgd_test])
@pytest.mark.parametrize("options", [{}, {"years": 5, "pd": {"BB": 0.01, "B": 0.05}}])
def test_rates_require_firms(function, options):
    with pytest.raises(ValueError, match="pass the pool's size as firms="):
        function(convert_to_rates(generate_history(**options, seed=0)))


def test_fit_defaults_on_rates_is_unbiased_given_firms():
    history = generate_history(years=600, firms=300, pd=0.01, rho=0.05, seed=0)
    fit = ck.fit_defaults(convert_to_rates(history), firms=300)
    assert fit == ck.fit_defaults(history)
    assert fit.rho == pytest.approx(0.05, abs=0.015)


def test_fit_defaults_estimates_firms_from_several_grades():
    grades = {"BBB": 0.005, "BB": 0.01, "B": 0.04}
    history = generate_history(years=200, firms=300, pd=grades, rho=0.05, seed=0)
    fit = ck.fit_defaults(convert_to_rates(history))
    assert list(fit.rho) == pytest.approx(list(ck.fit_defaults(history).rho), abs=0.025)
    assert fit.notes[0].parameters["firms"] == pytest.approx([300] * 3, rel=0.4)


def test_fit_defaults_accepts_firms_by_grade():
    history = ck.synthetic_history(pd={"BB": 0.01, "B": 0.05}, firms=[[900], [200]], seed=0)
    rates = convert_to_rates(history)
    assert ck.fit_defaults(rates, firms={"B": 200, "BB": 900}).rho.equals(
        ck.fit_defaults(history).rho
    )
    for table, firms, message in [
        (rates, {"B": 200}, "grade=BB.*no entry for this grade"),
        (rates, 0.5, "not a whole number"),
        (history, 200, "has a column firms"),
    ]:
        with pytest.raises(ValueError, match=message):
            ck.fit_defaults(table, firms=firms)


def test_fit_defaults_escapes_control_characters_in_grades():
    grades = dict.fromkeys(["Łódź", "Заём", "a\x1b[2Jb"], 0.03)
    text = repr(ck.fit_defaults(ck.synthetic_history(pd=grades, rho=0, seed=1)))
    assert text.count("Łódź") == text.count("Заём") == 2
    assert "\x1b" not in text


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((100, [3, 4], 5, 0.1), "pd=5 is not between 0 and 1; for 5% write 0.05"),
        ((100, [3, 4], 0.05, 12), "rho=12 is not"),
        ((100, [3, 4], 0.05, 1), "rho=1 is not"),
        (([3, 4], 100, 0.05, 0.1), "firms come first"),
        ((100, [0.03, 0.04], 0.05, 0.1), "defaults has 0.03, which is not a whole number"),
        ((100, [3, np.nan], 0.05, 0.1), "not a number"),
        (([100] * 3, [3, 4], 0.05, 0.1), "firms has 3 years, but defaults has 2"),
    ],
)
def test_default_loglik_rejects_invalid_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        default_loglik(*arguments)


def test_default_loglik_of_impossible_counts():
    assert list(default_loglik(10, [0, 3], [0, 1], 0.1)) == [-np.inf, -np.inf]
    assert default_loglik(10, [0, 0], 0, 0.1) == pytest.approx(0, abs=1e-9)


def test_default_loglik_aligns_series():
    firms = pandas.Series({2001: 100, 2002: 900})
    defaults = pandas.Series({2002: 30, 2001: 2})
    actual = default_loglik(firms, defaults, pandas.Series({"base": 0.03}), 0.1)
    assert actual["base"] == pytest.approx(default_loglik([100, 900], [2, 30], 0.03, 0.1))
