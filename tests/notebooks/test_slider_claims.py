"""The lectures' claims about their sliders hold at every setting of every control."""

import numpy as np
import pytest
from explorer_sweep import LECTURES, get_control_grids, get_explorers, is_decreasing, sweep_readout
from lecture_runner import load_explorers

import creditkit as ck

pytestmark = pytest.mark.slow
PD, ELGD, RHO = 0.03, 0.40, 0.12


def test_lecture_00_lgd_ratio_decreases_with_elgd():
    years, elgd = get_control_grids("00_start", "bad_year")
    rate = ck.Vasicek(pd=PD, rho=RHO).ppf(1 - 1 / years)
    ratio = ck.frye_jacobs(rate, pd=PD, elgd=elgd, rho=RHO) / elgd
    bad = years.ravel() >= 10
    assert is_decreasing(ratio[bad], axis=1)
    assert (ratio[years.ravel() <= 3] < 1).all()  # in mild years the fixed LGD loses more


def test_lecture_01_median_default_rate_is_below_pd():
    _, rho = get_control_grids("01", "one_year")
    assert (ck.conditional_pd(0, pd=PD, rho=rho[rho > 0]) < PD).all()


def test_lecture_03_capital_decreases_to_zero_with_cures():
    cured, rhos = get_control_grids("03", "cures")
    for rho in rhos.ravel():
        capital = ck.count_cures(cured.ravel(), pd=0.2, elgd=0.5, rho=rho)["basel_capital"]
        assert is_decreasing(capital, axis=0) and abs(capital.iloc[-1]) < 1e-9


def test_lecture_03_stress_multiple_decreases_with_pd():
    pd, rho = get_control_grids("03", "multiple")
    assert is_decreasing(ck.conditional_pd(3.090232, pd=pd, rho=rho) / pd, axis=0)


def test_lecture_05_lgd_function_is_monotonic_in_elgd_and_pd():
    pd, elgd, rho = get_control_grids("05", "one_loan")
    stress = ck.frye_jacobs(0.15, pd=pd, elgd=elgd, rho=rho)
    assert is_decreasing(-stress, axis=1) and is_decreasing(stress[:, :-1], axis=0)
    assert (ck.frye_jacobs(pd, pd=pd, elgd=elgd, rho=rho) < elgd)[:, :-1].all()


def test_lecture_05_slope_is_within_stated_bounds():
    elgd = np.linspace(0.2, 0.7, 501)
    low, high = (ck.frye_jacobs(cpd, pd=PD, elgd=elgd, rho=RHO) for cpd in (0.05, 0.25))
    slope = (high - low) / 0.2
    assert (round(slope.min(), 2), round(slope.max(), 2)) == (0.49, 0.80)
    assert abs(elgd[slope.argmax()] - 0.3) < 0.05


def test_lecture_06_lower_a_steepens_lgd_function():
    (a,) = get_control_grids("06", "dial")
    good, bad = (ck.alternative_a(cpd, pd=PD, elgd=ELGD, rho=RHO, a=a) for cpd in (0.01, 0.15))
    assert is_decreasing(bad, axis=0) and is_decreasing(-good, axis=0)


def test_lecture_06_effect_of_a_decreases_with_elgd():
    elgd, pd = get_control_grids("06", "stakes")
    rate = ck.Vasicek(pd=pd, rho=RHO).ppf(0.999)
    steep, frye_jacobs, fixed = (
        rate * ck.alternative_a(rate, pd=pd, elgd=elgd, rho=RHO, a=a) - pd * elgd
        for a in (-1, 0, 1)
    )
    assert is_decreasing(steep / fixed, axis=0) and is_decreasing(frye_jacobs / fixed, axis=0)


def test_lecture_07_zero_default_probability_increases_with_rho():
    rhos, sizes = get_control_grids("07", "counts")
    zero_default_probability = [
        [ck.FinitePortfolio(n=n, pd=0.1, elgd=0.5, rho=rho).default_pmf(0) for n in sizes.ravel()]
        for rho in rhos.ravel()[::3]
    ]
    assert is_decreasing(-np.array(zero_default_probability), axis=0) and is_decreasing(
        zero_default_probability, axis=1
    )


def test_lecture_08_plug_in_statistic_increases_with_size():
    plugged, profiled = (
        sweep_readout("08", "plugging_in", f"LR of a = 0, {way}")
        for way in ("plugged in", "profiled")
    )
    assert is_decreasing(-plugged, axis=0) and plugged.min() > 3.84 > profiled.max()


def test_lecture_09_runs_without_downloads(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(tmp_path))
    monkeypatch.setattr("lecture_runner.find_required_cells", list_code_cell_indices)
    offline = load_explorers.__wrapped__(next(LECTURES.glob("09*.ipynb")))
    assert len(offline) == 3
    for explorer in offline.values():
        assert explorer.error is None and explorer.controls["name"].names == ["Banks"]


def list_code_cell_indices(cells):
    return [index for index, cell in enumerate(cells) if cell.cell_type == "code"]


def test_lecture_10_add_on_is_unimodal_and_increases_with_pd():
    add_on = sweep_readout("10", "over_elgd", "Add-on")
    assert is_decreasing(sweep_readout("10", "over_elgd", "Rise in UL"), axis=0)
    assert (np.diff(add_on, axis=1) >= 0).all()
    assert add_on.argmax(axis=0).min() > 0 and add_on.argmax(axis=0).max() < len(add_on) - 1


def test_lecture_11_recession_lgd_decreases_with_k():
    assert is_decreasing(sweep_readout("11", "one_year", "cLGD")[-1], axis=0)


def test_lecture_12_selection_effect_decreases_with_pd():
    assert (np.diff(sweep_readout("12", "selection", "Their mean LGD"), axis=0) <= 0).all()


def test_lecture_13_a3_and_a4_exceed_a1_after_crisis():
    a1, a3, a4 = (sweep_readout("13", "moving_crisis", rule)[-1, -2] for rule in ("A1", "A3", "A4"))
    severity = get_control_grids("13", "moving_crisis")[2].ravel()
    assert ((a3 > a1) == (severity >= 1.5)).all() and (a3 == a4).all()


def test_lecture_12_worse_rates_raise_loss_by_half():
    explorer = get_explorers("12")["one_default"]
    explorer.set(u=0.7, s=0.5, r=0.3)
    worse = explorer.numbers["Loss"]
    explorer.reset()
    assert (explorer.numbers["Loss"], worse) == ("25.2", "38.5")


def test_appendix_a_precision_increases_with_scenarios():
    explorer, within = get_explorers("A")["many_runs"], {}
    for scenarios in explorer.controls["scenarios"].values:
        explorer.set(scenarios=scenarios)
        within[scenarios] = int(explorer.numbers["Runs within a tenth"].rstrip("%"))
    explorer.reset()
    assert (
        is_decreasing(-np.array([*within.values()]), 0) and within[100_000] < 95 <= within[400_000]
    )


def test_appendix_a_optimal_shift_is_near_three():
    tail_error, mean = (
        sweep_readout("A", "aiming", label).ravel()
        for label in ("Error in their chance", "Error in expected loss")
    )
    shifts = get_control_grids("A", "aiming")[0]
    best = tail_error.argmin()
    assert abs(shifts[best] - 3) <= 0.25 and tail_error[-1] > 5 * tail_error[best]
    assert mean[best] > 5 * mean[0]


def test_appendix_c_required_lgd_decreases_with_a():
    assert is_decreasing(sweep_readout("C", "slope", "Required LGD").ravel(), 0)
