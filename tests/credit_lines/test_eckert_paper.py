"""The published figures of Eckert, Jakob and Fischer (2015)."""

from functools import cache

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import creditkit as ck
from creditkit.credit_lines.synthetic import eckert_book, eckert_tables, synthetic_panel

Model = ck.DependentParameters
CASES = {name: Model.preset(name) for name in ("BASE", "INDEP", "MFM", "OFM")}
CASES |= {f"θ = {theta}": Model(theta=theta) for theta in (0, 0.5, 0.9)}
CASES["low"] = Model(rho_b=-0.1, rho_c=0.025, rho_d=0.1)
CASES["high"] = Model(rho_b=-0.3, rho_c=0.075, rho_d=0.3)
PAPER = eckert_tables()


@cache
def simulate_risk(case, scenarios, **options):
    result = ck.simulate(eckert_book(**options), CASES[case], scenarios, seed=0, tail=0.9)
    return result.summary()["estimate"]


def simulate_percent_of_baseline(table, case, scenarios, **options):
    baseline = "BASE" if table == 6 else "MFM"
    return (
        100
        * simulate_risk(case, scenarios, **options)
        / simulate_risk(baseline, scenarios, **options)
    )


def compute_el_percent(model, portfolio=None, baseline="BASE"):
    portfolio = eckert_book() if portfolio is None else portfolio
    return 100 * model.expected_loss(portfolio) / CASES[baseline].expected_loss(portfolio)


def test_eckert_book_matches_table_2():
    portfolio = eckert_book()
    ratings = portfolio.groupby("rating")
    assert list(ratings.size()) == [246, 92, 1091, 705, 2700, 70, 96]
    assert list(ratings["pd"].first()) == [0.0002, 0.0005, 0.0012, 0.0041, 0.014, 0.047, 0.15]
    shares = [27.45, 12.26, 28.43, 21.26, 7.76, 2.25, 0.58]
    assert_allclose(ratings["commitment"].sum() / 10_000, shares, atol=0.005)
    assert_allclose(
        np.log(portfolio["commitment"]).groupby(portfolio["rating"]).std(), 1.2, rtol=0.01
    )


def test_synthetic_panel_hides_survivor_rates():
    short, long = (synthetic_panel(years=years, seed=0) for years in (2, 3))
    pandas.testing.assert_frame_equal(short, long[:10_000])
    assert (long["utilisation"].notna() == long["default"]).all()


def test_figure_3_selection_bias():
    weights = ("alpha", "beta", "gamma", "delta", "theta", "rho_b", "rho_c", "rho_d")
    margin = {"unsecured_recovery": 0.6, "k": 0.4 * 0.6 / 0.15**2, "utilisation": 1}
    model, pd = Model(**dict.fromkeys(weights, 0.4), **margin), 0.00009
    line = {"pd": pd, "commitment": 1, "collateral": 0}
    assert model.mean_given_default(pd)[2] == pytest.approx(-1.44, abs=0.005)
    assert model.expected_loss(line) / pd == pytest.approx(0.62, abs=0.005)
    assert Model.preset("INDEP", **margin).expected_loss(line) / pd == pytest.approx(0.40)


@pytest.mark.slow
@pytest.mark.parametrize(("table", "case"), PAPER.index)
def test_tables_6_to_8_by_simulation(table, case):
    assert_allclose(
        simulate_percent_of_baseline(table, case, 300_000), PAPER.loc[table, case], atol=5, rtol=0
    )


@pytest.mark.parametrize(("table", "case"), PAPER.index)
def test_tables_6_to_8_expected_loss(table, case):
    actual = compute_el_percent(CASES[case], baseline="BASE" if table == 6 else "MFM")
    assert actual == pytest.approx(PAPER.loc[(table, case), "EL"], abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("INDEP", [101, 110, 114, 117, 116]),
        ("MFM", [157, 177, 186, 193, 189]),
        ("OFM", [163, 197, 210, 221, 217]),
    ],
)
def test_table_6_matches_independent_simulation(case, expected):
    assert_allclose(
        simulate_percent_of_baseline(6, case, 150_000, size_spread=1.0), expected, atol=5, rtol=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("table", "case"), PAPER.loc[7:].index)
def test_tables_7_and_8_with_other_calibration(table, case):
    actual = simulate_percent_of_baseline(table, case, 100_000, collateral=0.25, size_spread=1.0)
    assert_allclose(actual, PAPER.loc[table, case], atol=3, rtol=0)


def test_table_5_delta_misprint():
    portfolio = eckert_book()
    for delta, fits in ((0.1, True), (0.01, False)):
        losses = [Model(delta=delta, theta=theta).expected_loss(portfolio) for theta in (0, 0.7, 1)]
        assert (list(np.round(100 * np.divide(losses, losses[1]))) == [96, 100, 104]) == fits


def test_section_4_4_sign_misprint():
    assert compute_el_percent(Model(rho_b=0.2, rho_d=-0.2)) < 70


def test_table_2_pd_misprint():
    printed = eckert_book().replace({"pd": {0.0002: 0.002}})
    assert round(compute_el_percent(CASES["OFM"])) == 163
    assert round(compute_el_percent(CASES["OFM"], printed)) == 165
