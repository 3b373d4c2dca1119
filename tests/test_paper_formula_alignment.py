"""The formulas of lectures 11 to 13 align Series by label, and reject masked values."""

from functools import partial

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import creditkit as ck
from creditkit import credit_lines, recovery, workout

MODEL = ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34)
LINES = ck.DependentParameters()
LOAN = {"pd": 0.01, "elgd": 0.5, "rho": 0.25}
POOL = recovery.MarkToMarket(**LOAN)
YEAR = MODEL.lgd_distribution(2, **LOAN)
LOANS = {"z": [2, -1], "pd": [0.01, 0.1], "elgd": [0.3, 0.5], "rho": [0.1, 0.2]}
LINE = {"pd": 0.01, "commitment": 1, "collateral": 0.3}
CASES = [
    (MODEL.conditional_lgd, LOANS),
    (MODEL.shock_correlation, {"rho": [0.1, 0.2]}),
    (lambda rho: MODEL.feasible_range(rho=rho)[1], {"rho": [0.1, 0.2]}),
    (YEAR.pdf, {"lgd": [0.2, 0.7]}),
    (YEAR.cdf, {"lgd": [0.2, 0.7]}),
    (YEAR.ppf, {"q": [0.2, 0.7]}),
    (POOL.cdf, {"value": [0.9, 1.0]}),
    (POOL.capital, {"level": [0.99, 0.999]}),
    (recovery.risk_neutral_pd, {"pd": [0.01, 0.1], "rho": [0.1, 0.2]}),
    (recovery.recovery_volatility, {"elgd": [0.3, 0.5], "k": [3, 9]}),
    (
        partial(recovery.recovery_discount, rho_asset_recovery=0.4, r2_recovery=0.3),
        {"rho": [0.1, 0.2], "volatility": [0.3, 0.5]},
    ),
    (
        partial(recovery.state_recoveries, recovery=0.5, rho_asset_recovery=0.4, volatility=0.5),
        {"states": [-1, 1], "weights": [1, 3]},
    ),
    (LINES.conditional_lgd, LOANS),
    (partial(LINES.conditional_loss, portfolio=LINE), {"z": [2, -1]}),
    (partial(LINES.rate, "utilisation"), {"driver": [2, -1]}),
    (partial(LINES.driver, "utilisation"), {"rate": [0.2, 0.7]}),
    (LINES.mean_given_default, {"pd": [0.01, 0.1]}),
    (credit_lines.utilisation_from_ccf, {"ccf": [0.2, 0.7], "drawn": [0.1, 0.5]}),
    (credit_lines.ccf_from_utilisation, {"utilisation": [0.2, 0.7], "drawn": [0.1, 0.5]}),
    (partial(ck.downturn_lgd, "A4", past_z=[1, 2]), {"mu": [0.2, 0.3], "sigma": [0.01, 0.05]}),
    (
        workout.foundation_lgd,
        {"ead": [9, 50], "collateral": [5, 8], "collateral_type": ["financial", "real_estate"]},
    ),
]


@pytest.mark.parametrize(("formula", "arguments"), CASES)
def test_formula_aligns_series(formula, arguments):
    first, *others = arguments
    series = {name: pandas.Series(values, ["a", "b"]) for name, values in arguments.items()}
    actual = formula(**{first: series[first]}, **{name: series[name][::-1] for name in others})
    assert list(actual.index) == ["a", "b"]
    assert_allclose(actual, formula(**arguments))


@pytest.mark.parametrize(("formula", "arguments"), CASES)
def test_formula_rejects_masked_value(formula, arguments):
    for name, values in arguments.items():
        with pytest.raises(ValueError, match=r"\[1\] is masked|=nan is not one of"):
            formula(**arguments | {name: np.ma.masked_array(values, [False, True])})


def test_downturn_lgd_aligns_loans_and_not_years():
    mu = pandas.Series({"a": 0.2, "b": 0.3})
    past_z = pandas.DataFrame({2008: [2.0, 1.0], 2009: [0.0, 0.0]}, ["b", "a"])
    by_loan = ck.downturn_lgd("A2", mu=mu, sigma=0.1, past_z=past_z)
    assert by_loan.to_dict() == pytest.approx({"a": 0.3, "b": 0.5})
    common = ck.downturn_lgd("A2", mu=mu, sigma=0.1, past_z=past_z.loc["b"])
    assert common.to_dict() == pytest.approx({"a": 0.4, "b": 0.5})
