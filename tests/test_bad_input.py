"""Input that all functions of one kind must handle alike."""

import numpy as np
import pandas
import pytest

import creditkit as ck
from creditkit.comparison import LossCurve
from creditkit.credit_lines.selection import fit_selection
from creditkit.recovery.valuation import state_recoveries
from creditkit.workout.workout_table import known_at
from creditkit.workout.yearly_factors import fit_factors

LOAN = {"pd": 0.03, "elgd": 0.4, "rho": 0.12}
HISTORY = {"year": [1, 2], "firms": 1000, "defaults": [10, 30], "grade": "B"}
WORKOUTS = {"default_year": [1], "resolution_year": 2, "lgd": 0.4, "ead": 1, "collateral": 1}
PANEL = dict.fromkeys(
    ["year", "pd", "default", "utilisation", "secured_recovery", "unsecured_recovery"], (1,)
)


@pytest.mark.parametrize(
    ("function", "columns"),
    [
        (ck.simulate, {"ead": [1, 2]} | LOAN),
        (ck.fit_defaults, HISTORY),
        (ck.lgd_test, HISTORY),
        (fit_factors, HISTORY),
        (lambda table: known_at(table, 2), WORKOUTS),
        (fit_selection, PANEL),
    ],
)
def test_table_functions_report_missing_duplicate_or_misspelt_column(function, columns):
    table, (first, *_, last) = pandas.DataFrame(columns), columns
    for invalid_table, message in [
        ("loans.csv", "not a DataFrame"),
        (table.drop(columns=first), f"has no column '{first}'; it needs"),
        (pandas.concat([table, table[last]], axis=1), f"has the column '{last}' twice"),
        (table.rename(columns={last: last.upper()}), f"rename '{last.upper()}' to it"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(invalid_table)


def test_portfolio_series_are_aligned_by_label():
    portfolio = {"pd": pandas.Series({"a": 0.01, "b": 0.02}), "elgd": 0.4}
    expected = ck.downturn_add_on(portfolio | {"ead": [9, 1]})
    assert ck.downturn_add_on(portfolio | {"ead": pandas.Series({"b": 1, "a": 9})}) == expected


def test_vasicek_rvs_rejects_size_that_shares_draws():
    rate = ck.Vasicek(pd=[0.01, 0.01], rho=0.1)
    for size in (1, 3, (3, 1), ()):
        with pytest.raises(ValueError, match="does not end in the shape of pd and rho"):
            rate.rvs(size, seed=0)
    assert len(set(rate.rvs((3, 2), seed=0).flat)) == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ck.FinitePortfolio(n=20, a=-1000, **LOAN), "a=-1000 is too far below 0"),
        (lambda: ck.downturn_add_on(LOAN | {"ead": [1e308, 1e308]}), r"ead\[0\]=1e\+308"),
        (lambda: ck.synthetic_history(pd={}), "pd is empty"),
        (
            lambda: state_recoveries(
                [-900, 900], weights=[1, 1], recovery=0.5, rho_asset_recovery=1, volatility=1
            ),
            r"states\[0\]=-900",
        ),
    ],
)
def test_functions_reject_overflowing_or_empty_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


CURVE = LossCurve(LOAN | {"ead": 1}, ck.FryeJacobsLGD())
FORMULAS = {
    "conditional_pd": lambda x, y: ck.conditional_pd(x, pd=y, rho=0.1),
    "basel_correlation": lambda x, y: ck.basel_correlation(x, sales=100 * y),
    "irb_capital": lambda x, y: ck.irb_capital(pd=x, lgd=y),
    "frye_jacobs": lambda x, y: ck.frye_jacobs(x, pd=0.03, elgd=y, rho=0.1),
    "alternative_a": lambda x, y: ck.alternative_a(x, **LOAN, a=y),
    "max_a": lambda x, y: ck.max_a(pd=x, elgd=y),
    "implied_elgd": lambda x, y: ck.implied_elgd(x, cpd=y, pd=0.03, rho=0.1),
    "comonotonic_lgd": lambda x, y: ck.comonotonic_lgd(
        x, default=ck.Vasicek(pd=y, rho=0.1), loss=ck.Vasicek(pd=x / 2, rho=0.1)
    ),
    "mean": lambda x, y: ck.Vasicek(pd=x, rho=y).mean(),
    "std": lambda x, y: ck.Vasicek(pd=x, rho=y).std(),
    "rvs": lambda x, y: ck.Vasicek(pd=x, rho=y).rvs(seed=0),
    "LossCurve": lambda x, y: CURVE.loss(x) + CURVE.lgd(y) + CURVE.default_rate(y),
} | {
    name: lambda x, y, name=name: getattr(ck.Vasicek(pd=y, rho=x), name)(x)
    for name in ("pdf", "logpdf", "cdf", "sf", "ppf", "isf", "factor")
}


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_formula_aligns_series_by_label(formula):
    x = pandas.Series({"a": 0.05, "b": 0.1, "c": 0.2})
    y = pandas.Series({"a": 0.3, "b": 0.15, "c": 0.08})
    expected = pandas.Series(formula(x.to_numpy(), y.to_numpy()), x.index)
    pandas.testing.assert_series_equal(formula(x, y.sort_values()), expected)


@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_formula_rejects_masked_value(formula):
    with pytest.raises(ValueError, match="masked"):
        formula(np.ma.array([0.05, 0.1], mask=[False, True]), np.array([0.3, 0.15]))
