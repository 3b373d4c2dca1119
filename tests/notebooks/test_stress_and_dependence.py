"""Lectures 15 and 16 and appendix B: their reference figures, and their claims about sliders."""

import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pandas
import pytest
from explorer_sweep import LECTURES, get_control_grids, get_explorers, is_decreasing, sweep_readout
from scipy.integrate import quad
from scipy.optimize import linprog
from scipy.stats import multivariate_t, norm, t

import creditkit as ck

pytestmark = pytest.mark.slow


def get_namespace(name, explorer):
    """Return the global namespace of the lecture that holds this explorer."""
    return get_explorers(name)[explorer].draw.__globals__


def test_lecture_15_es_increases_with_concentration():
    es = sweep_readout("15", "few_names", "ES")
    assert is_decreasing(-es, axis=0) and is_decreasing(es[2:] / es[0], axis=1)


def test_lecture_15_sectors_reduce_ul_more_than_add_on():
    add_on, ul = (sweep_readout("15", "many_sectors", key) for key in ("Add-on", "UL, Frye-Jacobs"))
    assert (np.diff(add_on, axis=0) >= 0).all()
    assert (add_on / add_on[-1] > ul / ul[-1])[:-1].all()


def test_lecture_16_regressions_match_reference_figures():
    namespace = get_namespace("16", "hindsight")
    assert (namespace["el_banks"], namespace["rho_banks"]) == pytest.approx(
        (0.00778, 0.0699), rel=1e-3
    )
    assert namespace["past_z"][2009] == pytest.approx(1.87, abs=0.005)
    for last, line, losses in [
        (2019, [0.749, 0.173], [0.0373, 0.0225, 0.0041]),
        (2022, [0.440, 0.045], [0.0179, 0.0129, 0.0046]),
    ]:
        assert namespace["line"](last) == pytest.approx(line, abs=5e-4)
        z = namespace["path"]("severely adverse", last).to_numpy().reshape(3, 4).mean(axis=1)
        assert namespace["banks"].ppf(norm.cdf(z)) == pytest.approx(losses, abs=5e-5)


def test_lecture_16_regression_overstates_2020():
    assert sweep_readout("16", "hindsight", "The line's loss for 2020").min() > 4 * 0.52
    namespace = get_namespace("16", "hindsight")
    assert namespace["line"](2009)[0] < 0.75 * namespace["line"](2008)[0]
    assert (
        round(namespace["yearly"].unemployment[2012], 2) == 0.08 and namespace["past_z"][2012] < 0
    )


def test_lecture_16_loss_peaks_in_fourth_quarter():
    for fixed, frye_jacobs in get_namespace("16", "nine_quarters")["projected"].values():
        assert (
            fixed.loss.argmax()
            == frye_jacobs.loss.argmax()
            == (frye_jacobs.lgd - fixed.lgd).argmax()
            == 3
        )
        assert fixed.lgd.iloc[-1] > frye_jacobs.lgd.iloc[-1]


def test_lecture_16_implied_elgd_is_monotonic():
    observed, lgd, rho = get_control_grids("16", "backwards")
    elgd = ck.implied_elgd(lgd, cpd=observed, pd=0.03, rho=rho)
    stress = ck.frye_jacobs(0.15, pd=0.03, elgd=elgd, rho=rho)
    assert (
        is_decreasing(elgd, axis=0)
        and is_decreasing(stress, axis=0)
        and is_decreasing(-elgd, axis=2)
    )
    assert np.ptp(stress, axis=2).max() < 1e-12


def test_lecture_16_provision_increases_with_scenario_spread():
    assert is_decreasing(
        -sweep_readout("16", "three_scenarios", "Average loss: the provision"), axis=0
    )


def test_appendix_b_two_firms_match_reference_figures():
    namespace = get_namespace("B_", "two_firms")
    assert namespace["asset_correlation"](0.1, 0.2, 0.06) == pytest.approx(0.602570, abs=1e-6)
    assert namespace["default_correlation"](0.1, 0.2, 0.06) == pytest.approx(1 / 3)
    assert namespace["asset_correlation"](0.03, 0.04, 0.001) == pytest.approx(-0.036229, abs=1e-6)
    for rho in (-0.99, -0.3, 0.99):  # the closed form for two medians
        exact = 0.25 + np.arcsin(rho) / (2 * np.pi)
        assert namespace["joint_pd"](0.5, 0.5, rho) == pytest.approx(exact, abs=1e-10)


def test_appendix_b_three_firms_match_reference_figures():
    namespace, threshold = get_namespace("B_", "two_firms"), norm.isf(0.1)
    pairs = [namespace["joint_pd"](0.1, 0.1, rho) for rho in (0.4, 0.5, 0.6)]
    assert pairs == pytest.approx([0.026654, 0.032402, 0.039017], abs=1e-6)

    # Given the first firm's distress, the other two are a pair again.
    loadings = np.array([0.4, 0.5])
    residual_sd = np.sqrt(1 - loadings**2)
    rho = (0.6 - loadings.prod()) / residual_sd.prod()
    three = quad(
        lambda x: (
            norm.pdf(x) * namespace["both_above"](*(threshold - loadings * x) / residual_sd, rho)
        ),
        threshold,
        9,
    )
    assert three[0] == pytest.approx(0.015540, abs=1e-6)

    a, b, c = np.array(list(product([0, 1], repeat=3))).T
    constraints = {"A_eq": [a**0, a, b, c, a * b, a * c, b * c], "b_eq": [1, 0.1, 0.1, 0.1, *pairs]}
    bounds = [sign * linprog(sign * a * b * c, **constraints).fun for sign in (1, -1)]
    assert bounds == pytest.approx([0, 0.026654], abs=1e-6)


def test_appendix_b_four_firms_match_reference_sd():
    sd, matrix = get_namespace("B_", "two_firms")["sd_of_defaults"], np.eye(4)
    probs = np.array([0.1, 0.2, 0.3, 0.4])
    assert sd(probs, matrix) == pytest.approx(0.836660, abs=1e-6)
    for step, (i, j) in enumerate(combinations(range(4), 2), 1):
        matrix[i, j] = matrix[j, i] = step / 10
    assert sd(probs, matrix) == pytest.approx(1.075833, abs=1e-6)


def test_appendix_b_default_correlation_is_below_asset_correlation():
    namespace, (rhos, probs) = (
        get_namespace("B_", "two_firms"),
        get_control_grids("B_", "two_firms"),
    )
    pdj = np.vectorize(namespace["joint_pd"])(probs, probs, rhos)
    default_correlation, is_correlated = (
        namespace["default_correlation"](probs, probs, pdj),
        rhos.ravel() != 0,
    )
    assert (
        is_decreasing(-pdj, axis=0)
        and (np.abs(default_correlation) < np.abs(rhos))[is_correlated].all()
    )
    assert (
        is_decreasing(-np.abs(default_correlation[is_correlated]), axis=1)
        and (default_correlation > -probs / (1 - probs) - 1e-12).all()
    )


def test_appendix_b_sector_matrix_is_scaled_by_loadings():
    namespace, firms = get_namespace("B_", "two_firms"), list("abcd")
    portfolio = {"pd": namespace["PDS"], "elgd": 1, "ead": 1, "sector": firms}
    weight = np.sqrt(ck.basel_correlation(namespace["PDS"]))
    for overrides, matrix in [
        ({}, np.outer(weight, weight) * namespace["C"]),
        ({"rho": 0.9999}, namespace["C"]),
    ]:
        sectors = pandas.DataFrame(namespace["C"], firms, firms)
        simulation = ck.simulate(
            portfolio | overrides, ck.FixedLGD(), 400_000, seed=0, sectors=sectors
        )
        assert simulation.losses.std() == pytest.approx(
            namespace["sd_of_defaults"](namespace["PDS"], matrix), abs=0.004
        )


def test_appendix_b_joint_migrations_preserve_marginals():
    namespace, (rhos,) = get_namespace("B_", "two_ratings"), get_control_grids("B_", "two_ratings")
    joint_probabilities = np.array(
        [namespace["joint_moves"](namespace["BUILDER"], namespace["SUPPLIER"], rho) for rho in rhos]
    )
    assert np.allclose(joint_probabilities.sum(axis=2), namespace["BUILDER"], rtol=0, atol=1e-9)
    assert np.allclose(joint_probabilities.sum(axis=1), namespace["SUPPLIER"], rtol=0, atol=1e-9)
    assert is_decreasing(joint_probabilities[rhos <= 0, 1, 1], axis=0) and is_decreasing(
        -joint_probabilities[rhos >= 0, 1, 1], axis=0
    )
    pair = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 400_000)
    bin_edges = [np.append(0, np.cumsum(namespace[firm])) for firm in ("BUILDER", "SUPPLIER")]
    observed = np.histogram2d(*norm.cdf(pair).T, bin_edges)[0] / len(pair)
    assert joint_probabilities[rhos == 0.6][0] == pytest.approx(observed, abs=0.003)


def test_appendix_b_pairwise_moments_do_not_fix_triple_default():
    for key in ("Each firm's PD", "Each pair's PDJ", "SD of defaults"):
        assert np.ptp(sweep_readout("B_", "three_firms", key)) == 0


def test_appendix_b_t_copula_matches_scipy():
    pool = get_namespace("B_", "fat_tail")["pool"]
    for rho, nu in [(0, 4), (0.3, 3)]:
        draws = multivariate_t(shape=rho + (1 - rho) * np.eye(100), df=nu, seed=0).rvs(50_000)
        count, (exceedance, _) = (draws > t.isf(0.02, nu)).sum(axis=1), pool(rho, nu)
        assert exceedance.sum() == pytest.approx(2, abs=1e-4)
        for d in (0, 5, 20, 34):
            assert abs(np.mean(count > d) - exceedance[d]) < 4 * np.sqrt(exceedance[d] / len(count))


def test_appendix_b_t_copula_matches_reference_figures():
    namespace = get_namespace("B_", "fat_tail")
    cpd = norm.sf(t.isf(0.1, 4) * np.sqrt(namespace["chi2"].ppf(norm.cdf(namespace["Z"]), 4) / 4))
    assert [namespace["WEIGHT"] @ cpd**k for k in (2, 3)] == pytest.approx(
        [0.016265, 0.003418], abs=1e-6
    )


def test_appendix_b_tail_increases_with_fewer_degrees_of_freedom():
    gauss, student_t, matched = (
        sweep_readout("B_", "fat_tail", f"1 in 1,000, {name}")
        for name in ("Gauss", "t", "Gauss with t's PDJ")
    )
    assert is_decreasing(-student_t, axis=0) and (matched >= student_t).all()
    assert (matched - student_t <= (student_t - gauss) / 3).all()
    assert (gauss[4, 0], student_t[4, 0], matched[4, 0]) == (7, 34, 41)  # ν = 4, no correlation


@pytest.mark.parametrize("name", ["16", "B_"])
def test_lecture_runs_without_numba(name):
    script = """
import json, sys
sys.modules["numba"] = None
import matplotlib
matplotlib.use("agg")
names = {}
for cell in json.load(open(sys.argv[1], encoding="utf-8"))["cells"]:
    if cell["cell_type"] == "code":
        exec("".join(cell["source"]), names)
assert [x.error for x in names.values() if hasattr(x, "readout") and x.error] == []
"""
    path = next(LECTURES.glob(f"{name}*.ipynb"))
    subprocess.run([sys.executable, "-X", "utf8", "-c", script, path], check=True)
