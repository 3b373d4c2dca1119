"""The multivariate Heckman estimator."""

import pickle

import numpy as np
import pandas
import pytest
from independent_generators import generate_credit_line_panel
from numpy.testing import assert_allclose
from scipy.special import logit

import creditkit as ck
from creditkit.credit_lines import selection
from creditkit.credit_lines._selection_panel import aggregate_panel_data
from creditkit.credit_lines.risk_drivers import WEIGHTS, RiskDrivers
from creditkit.credit_lines.selection import fit_selection
from creditkit.credit_lines.selection_likelihood import RateLikelihood
from creditkit.credit_lines.synthetic import synthetic_panel
from creditkit.exceptions import ApproximationWarning

PAPER = RiskDrivers()
TRUTH = pandas.Series(PAPER.weights, WEIGHTS)
STRONG = RiskDrivers(
    alpha=0.5,
    beta=-0.45,
    gamma=0.3,
    delta=0.4,
    theta=(0.9, 0.5, 0.7, 0.8),
    rho_b=-0.5,
    rho_c=0.3,
    rho_d=0.6,
)


@pytest.fixture(scope="module")
def panel():
    return synthetic_panel(seed=0)


@pytest.fixture(scope="module")
def fit(panel):
    return fit_selection(panel, margins=PAPER)


@pytest.fixture(scope="module")
def study():
    fits = [fit_selection(synthetic_panel(seed=seed), margins=PAPER) for seed in range(10)]
    return pandas.DataFrame([f.estimate for f in fits]), pandas.DataFrame(
        [f.std_error for f in fits]
    )


@pytest.mark.slow
def test_fit_selection_long_panel():
    long = fit_selection(
        synthetic_panel(STRONG, years=300, pd=np.full(400, 0.05), seed=0), margins=PAPER
    )
    assert long.std_error.max() < 0.08
    assert (abs(long.estimate - STRONG.weights) < 3 * long.std_error).all()


@pytest.mark.slow
def test_fit_selection_unbiased_with_known_margins(study):
    estimates = study[0].drop(columns=list(WEIGHTS[4:8]))
    assert (estimates.mean() - TRUTH).abs().max() < 0.025
    assert estimates.std().max() < 0.06


@pytest.mark.slow
def test_fit_selection_thetas_are_imprecise(study):
    assert study[0][list(WEIGHTS[4:8])].std().min() > 0.12
    assert study[0].std().idxmax() == "theta_d"


@pytest.mark.slow
def test_fit_selection_coverage_with_known_margins(study):
    estimates, errors = study
    covered = abs(estimates - TRUTH).to_numpy() < 2 * errors.to_numpy()
    assert 0.88 < covered.mean() < 0.99


def test_fit_selection_naive_bias(panel, fit):
    naive = fit_selection(panel, margins=PAPER, selection=False)
    assert list(naive.estimate.index) == list(WEIGHTS[:8])
    t_statistics = (naive.estimate - TRUTH) / naive.std_error
    assert t_statistics["beta"] < -5 and t_statistics["delta"] > 5
    assert fit.loglik - naive.loglik > 20
    assert naive.parameters["rho_d"] == 0


def test_profile_matches_std_error(fit):
    values = fit.estimate["rho_d"] + fit.std_error["rho_d"] * np.array([-1, 0, 1])
    assert_allclose(fit.profile("rho_d", values), [-0.5, 0, -0.5], atol=0.03)


@pytest.mark.slow
def test_fit_selection_finds_global_maximum():
    # With too low a margin, either a large δ or a negative ρ_D explains the good recoveries.
    margins = RiskDrivers(unsecured_recovery=0.22)
    fit = fit_selection(synthetic_panel(seed=1), margins=margins)
    local_minimum, local_maximum = fit.profile("delta", [0.2, 0.41])
    assert fit.estimate["delta"] < 0.1
    assert local_minimum < local_maximum < -0.5


def test_std_error_at_bound(fit):
    assert fit.summary().loc["theta_d", "note"] == "at its bound"
    assert fit.profile("theta_d", 1 - 2 * fit.std_error["theta_d"]) == pytest.approx(-2, abs=0.02)
    assert "1,685 defaults" in repr(fit) and "at its bound" in fit._repr_html_()


def test_parameters_have_normalized_signs(panel, fit):
    weights = RiskDrivers(**fit.parameters).weights
    assert list(np.sign(weights[:5])) == [1, -1, 1, 1, 1]
    margins = np.append(logit([0.6, 0.6, 0.4]), np.log([3, 3, 3]))
    loglik, _ = RateLikelihood(aggregate_panel_data(panel))(np.append(weights, margins), 9)
    assert loglik == pytest.approx(fit.loglik, abs=2e-3)


def test_fit_selection_ignores_row_order(panel, fit):
    riskless = pandas.DataFrame({"year": [1, 2], "pd": 0.0, "default": False})
    other = pandas.concat([panel, riskless]).sample(frac=1, random_state=0)
    other = other.assign(
        year="FY" + other["year"].astype(str), default=other["default"].astype(int)
    )
    assert_allclose(fit_selection(other, margins=PAPER).estimate, fit.estimate, atol=1e-3)


def test_fit_selection_with_given_margins(fit):
    other = RiskDrivers(utilisation=0.8, unsecured_recovery=0.3, k=9)
    refit = fit_selection(synthetic_panel(other, seed=0), margins=other)
    assert_allclose(refit.estimate, fit.estimate, atol=1e-3)
    assert refit.parameters["k"] == 9


def test_fit_selection_rejects_small_panel(panel):
    with pytest.raises(
        ValueError, match=r"too few defaults: the panel has 199 in 3 of its 3 years"
    ):
        fit_selection(panel[panel["year"] < 4])
    with pytest.raises(ValueError, match=r"has 0 in 0 of its 30 years.*at least 30"):
        fit_selection(panel[~panel["default"]])
    with pytest.raises(ValueError, match="has 0 in 0 of its 0 years"):
        fit_selection(panel[:0])
    with pytest.raises(ValueError, match="only defaults"):
        fit_selection(panel[panel["default"]])


def test_fit_selection_reports_nonconvergence(panel, monkeypatch):
    short = panel[panel["year"] <= 6]
    with pytest.raises(ValueError, match="secured_recovery is constant"):
        fit_selection(short.assign(secured_recovery=0.5))
    with pytest.raises(ValueError, match="did not converge: gamma reached the end"):
        fit_selection(short.assign(secured_recovery=0.5 + 1e-9 * short.index), margins=PAPER)
    minimize = selection.minimize

    def minimize_one_step(*args, options, **kwargs):
        return minimize(*args, options={**options, "maxiter": 1}, **kwargs)

    monkeypatch.setattr(selection, "minimize", minimize_one_step)
    with pytest.raises(ValueError, match="did not converge to a maximum"):
        fit_selection(short)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("utilisation", np.nan, "a default needs all three rates"),
        ("utilisation", 45.0, "for 45% write 0.45"),
        ("secured_recovery", 1.0, "strictly between 0 and 1"),
        ("unsecured_recovery", -0.1, "strictly between 0 and 1"),
        ("unsecured_recovery", "n/a", "not a number"),
        ("default", 2, "write 1 or True"),
        ("pd", 0.0, "a PD of 0 cannot default"),
        ("year", None, "needs a year"),
    ],
)
def test_fit_selection_rejects_invalid_cell(panel, column, value, message):
    invalid = panel[:5000].astype({column: object})
    row = invalid.index[invalid["default"].astype(bool)][3]
    invalid.loc[row, column] = value
    with pytest.raises(ValueError, match=f"row {row} has {column}=.*{message}"):
        fit_selection(invalid)


def test_fit_selection_rejects_invalid_argument(panel, fit):
    with pytest.raises(ValueError, match="no column 'pd'"):
        fit_selection(panel.drop(columns="pd"))
    with pytest.raises(ValueError, match="not a DataFrame"):
        fit_selection("panel.csv")
    with pytest.raises(ValueError, match=r"margins\.k=inf"):
        fit_selection(panel, margins=RiskDrivers(k=np.inf))
    with pytest.raises(ValueError, match="name='theta' is not one of"):
        fit.profile("theta", 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "shapes"),
    [
        (PAPER.weights, [(2.25, 0.75), (1.8, 1.2), (1.2, 1.8)]),
        (STRONG.weights, [(30, 10), (0.5, 0.5), (0.7, 6)]),
        ([0.1, -0.05, 0.6, 0.2, 0.2, 0.9, 0.4, 0.6, 0.4, -0.3, 0], [(1, 4), (9, 1), (3, 3)]),
    ],
)
def test_fit_selection_estimates_margins(weights, shapes):
    pds = np.repeat([0.002, 0.02, 0.3], [6000, 1000, 100])
    panel = generate_credit_line_panel(
        1, pds=pds, year_count=40, weights=weights, beta_shapes=shapes
    )
    fit = fit_selection(panel)
    assert (abs(fit.estimate - weights) < 3.3 * fit.std_error).all()
    assert fit.std_error[["rho_b", "rho_c", "rho_d"]].max() < 0.04
    a, b = np.transpose(shapes)
    assert (abs(fit.margins["mean"] - a / (a + b)) < 3.3 * fit.margins["mean_se"]).all()
    assert (abs(fit.margins["k"] - (a + b + 1)) < 3.3 * fit.margins["k_se"]).all()
    model = ck.DependentParameters(**pickle.loads(pickle.dumps(fit)).parameters)
    assert_allclose(model.k, fit.margins["k"])


@pytest.mark.slow
def test_std_error_includes_margin_uncertainty(panel, fit):
    estimated = fit_selection(panel)
    assert estimated.std_error["rho_b"] > 2 * fit.std_error["rho_b"]
    values = estimated.estimate["rho_b"] + estimated.std_error["rho_b"] * np.array([-1, 1])
    assert_allclose(estimated.profile("rho_b", values), -0.5, atol=0.05)
    assert [note.code for note in estimated.notes] == ["margins_estimated"]


def test_fit_selection_requires_margins_for_single_pd():
    with pytest.raises(ValueError, match=r"vary too little.*margins="):
        fit_selection(synthetic_panel(pd=np.full(2000, 0.02), seed=0))


@pytest.mark.parametrize("k", [8, 2.5])
def test_fit_selection_warns_of_contradicted_margin(panel, k):
    with pytest.warns(ApproximationWarning, match="Omit margins"):
        fit_selection(panel, margins=RiskDrivers(k=k))


@pytest.mark.parametrize("scale", [0.5, 3])
def test_fit_selection_rejects_contradicted_pds(panel, scale):
    with pytest.raises(ValueError, match="recalibrate the column pd"):
        fit_selection(panel.assign(pd=scale * panel["pd"]))
