"""The LGD models side by side: one EL, and curves that agree with other routes to them."""

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import creditkit as ck
from creditkit.comparison import FlatAddOn, LossCurve
from creditkit.data.samples import sample_path
from creditkit.portfolio._aggregation import aggregate_loans
from creditkit.portfolio.add_on import large_pool_risk
from creditkit.portfolio.loans import check_portfolio

MODELS = {
    "fixed": ck.FixedLGD(),
    "independent": ck.IndependentLGD(),
    "Frye-Jacobs": ck.FryeJacobsLGD(),
    "Alternative A": ck.FryeJacobsLGD(a=-1),
    "correlated": ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34),
    "dependent": ck.DependentParameters(alpha=None, theta=1, unsecured_recovery=0),
    "add-on": FlatAddOn(),
}
LOAN = {"pd": 0.03, "elgd": 0.4, "rho": 0.12}
THREE_GRADES = pandas.DataFrame(
    {"pd": [0.004, 0.02, 0.08], "elgd": [0.7, 0.2, 0.45], "ead": [3, 2, 1]}
)
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def compute_expected_loss(portfolio):
    return np.average(portfolio["pd"] * portfolio["elgd"], weights=portfolio["ead"])


def make_varied_portfolio(loans):
    rng = np.random.default_rng(0)
    prob = norm.cdf(rng.normal(-2.2, 0.5, loans))
    columns = {"elgd": rng.beta(2, 3, loans), "rho": rng.uniform(0.03, 0.3, loans)}
    return pandas.DataFrame({"pd": prob, "ead": rng.lognormal(0, 1.5, loans), **columns})


@every_model
def test_loss_curve_preserves_sample_el(model):
    portfolio = ck.read_portfolio(sample_path("portfolio"))
    assert LossCurve(portfolio, model).risk()["EL"] == pytest.approx(
        compute_expected_loss(portfolio), rel=1e-6
    )


@every_model
def test_loss_curve_preserves_el_at_boundary_parameters(model):
    portfolio = pandas.DataFrame(
        [
            (0.0, 0.4, 1, 0.2),
            (1.0, 0.4, 0.01, 0.2),
            (0.02, 0.0, 1, 0.2),
            (0.02, 1.0, 1, 0.2),
            (0.02, 0.4, 0, 0.2),
            (0.02, 0.4, 1, 0.0),
            (1e-6, 0.02, 1, 0.5),
        ],
        columns=["pd", "elgd", "ead", "rho"],
    )
    assert LossCurve(portfolio, model).risk()["EL"] == pytest.approx(
        compute_expected_loss(portfolio), rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", list(MODELS)[:-1])
def test_loss_curve_matches_simulated_pool(name):
    model, portfolio = MODELS[name], THREE_GRADES.loc[THREE_GRADES.index.repeat(2000)]
    risk = LossCurve(portfolio, model).risk(0.99) * portfolio["ead"].sum()
    lines = model.match(portfolio) if name == "dependent" else portfolio
    simulation = ck.simulate(lines, model, 20_000, seed=0, threads=1, tail=0.99)
    for measure, estimate in {
        "EL": simulation.expected_loss(),
        "ES": simulation.expected_shortfall(0.99),
    }.items():
        granularity = 0.006 * risk[measure] * (measure == "ES")  # of 6,000 loans
        assert abs(estimate - risk[measure]) < 3.5 * estimate.error + granularity, measure


@pytest.mark.parametrize("level", [0.9, 0.999, 0.99999])
def test_loss_curve_matches_large_pool_risk(level):
    exact = large_pool_risk(THREE_GRADES, level, by="loan")
    actual = [
        LossCurve(THREE_GRADES, MODELS[name]).risk(level) for name in ("fixed", "Frye-Jacobs")
    ]
    assert_allclose(actual, exact, rtol=2e-6)


@pytest.mark.parametrize("name", ["correlated", "dependent"])
def test_loss_curve_interpolation_matches_model_lgd(name):
    z, model = np.array([-2.1, 0.0, 1.75, 3.09, 4.3]), MODELS[name]
    curve = LossCurve(LOAN | {"ead": 1}, model)
    assert_allclose(curve.lgd(z), model.conditional_lgd(z, **LOAN), atol=2e-5)


@pytest.mark.parametrize(("elgd", "downturn"), [(0.4, 0.55), (0.95, 1.05)])
@pytest.mark.parametrize("level", [0.99, 0.999])
def test_flat_add_on_capital_matches_basel_formula(elgd, downturn, level):
    curve = LossCurve(LOAN | {"elgd": elgd, "ead": 1}, FlatAddOn(0.15))
    stress = ck.Vasicek(pd=0.03, rho=0.12).ppf(level)
    assert curve.risk(level)["UL"] == pytest.approx(downturn * (stress - 0.03), rel=1e-6)


def test_flat_add_on_at_downturn_add_on_matches_frye_jacobs():
    flat = LossCurve(THREE_GRADES, FlatAddOn(ck.downturn_add_on(THREE_GRADES, by="loan")))
    frye_jacobs = LossCurve(THREE_GRADES, ck.FryeJacobsLGD())
    assert flat.risk()["UL"] == pytest.approx(frye_jacobs.risk()["UL"], rel=1e-6)
    assert flat.risk()["ES"] < frye_jacobs.risk()["ES"]


def test_aggregate_loans_preserves_totals():
    loans = check_portfolio(make_varied_portfolio(5000))
    merged = aggregate_loans(loans, 50)
    assert len(merged.pd) == 50

    def compute_totals(x):
        return x.ead.sum(), x.ead @ x.pd, x.ead @ (x.pd * x.elgd)

    assert_allclose(compute_totals(merged), compute_totals(loans), rtol=1e-12)


def test_loss_curve_aggregation_preserves_capital():
    portfolio = make_varied_portfolio(20_000)
    actual = [LossCurve(portfolio, MODELS[name]).risk() for name in ("fixed", "Frye-Jacobs")]
    assert_allclose(actual, large_pool_risk(portfolio, by="loan"), rtol=0.005)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ck.FixedLGD, r"write FixedLGD\(\)"),
        ("Frye-Jacobs", "try FryeJacobsLGD"),
        (ck.FryeJacobsLGD(a=9), "not below"),
        (ck.DependentParameters(alpha=None), "give theta=1"),
        (ck.DependentParameters(theta=1), "give alpha=None"),
        (
            ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.3, factor_correlation=0.5),
            "give factor_correlation=1",
        ),
    ],
)
def test_loss_curve_rejects_unsupported_model(model, message):
    with pytest.raises(ValueError, match=message):
        LossCurve(THREE_GRADES, model)


def test_loss_curve_rejects_decreasing_loss():
    model = ck.CorrelatedRecovery(rho_asset_recovery=0, r2_recovery=0.5, factor_correlation=-1)
    with pytest.raises(ValueError, match="a worse year can lose less"):
        LossCurve(LOAN | {"rho": 0.01, "ead": 1}, model).risk()


@every_model
@pytest.mark.filterwarnings("error")
def test_loss_curve_zero_pd(model):
    curve = LossCurve({"pd": [0, 0.1], "elgd": 0.4, "ead": [1, 0]}, model)
    assert curve.risk().tolist() == [0, 0, 0, 0] and curve.loss(3) == 0
    with pytest.raises(ValueError, match="no loan has both"):
        curve.lgd(0)


@pytest.mark.filterwarnings("error")
def test_loss_curve_reports_unit_and_notes():
    pool = LossCurve(LOAN | {"ead": 1}, ck.FixedLGD())
    assert "share of exposure" in repr(pool) and "share of exposure" in repr(pool.risk())
    assert pool.notes == ()
    assert "as concentrated as 3 equal" in repr(LossCurve(THREE_GRADES, ck.FixedLGD()))
    # cLoss is negative where cPD / PD is below 0.15 / 0.55.
    negative = ck.Vasicek(pd=0.03, rho=0.12).cdf(0.03 * 0.15 / 0.55)
    (note,) = LossCurve(LOAN | {"ead": 1}, FlatAddOn(0.15)).notes
    assert note.parameters["share"] == pytest.approx(negative, abs=0.015)


def test_loss_curve_rejects_out_of_range_argument():
    with pytest.raises(ValueError, match="add_on=15"):
        FlatAddOn(15)
    curve = LossCurve(THREE_GRADES, ck.FixedLGD())
    with pytest.raises(ValueError, match=r"level=99\.9"):
        curve.risk(99.9)
    with pytest.raises(ValueError, match="z=12"):
        curve.loss(12)


@pytest.mark.parametrize("rho", [0.79, 0.95, 0.999, 0.9999])
def test_loss_curve_refines_grid_for_high_rho(rho):
    portfolio = {"pd": 0.0012, "elgd": 0.4, "rho": rho, "ead": 1}
    actual = [LossCurve(portfolio, MODELS[name]).risk() for name in ("fixed", "Frye-Jacobs")]
    assert_allclose(actual, large_pool_risk(portfolio), rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("name", ["correlated", "dependent"])
def test_loss_curve_refines_knots_for_high_rho(name):
    model = MODELS[name]
    if name == "correlated":
        model = ck.CorrelatedRecovery(rho_asset_recovery=0.6, r2_recovery=0.4)
    curve = LossCurve({"pd": [0.002, 0.05], "elgd": [0.7, 0.2], "rho": 0.95, "ead": 1}, model)
    assert curve.risk()["EL"] == pytest.approx(0.0057, rel=1e-3)


def test_loss_curve_refines_aggregation_for_high_rho():
    portfolio = make_varied_portfolio(3000).assign(rho=np.linspace(0.01, 0.97, 3000))
    actual = [LossCurve(portfolio, MODELS[name]).risk() for name in ("fixed", "Frye-Jacobs")]
    assert_allclose(actual, large_pool_risk(portfolio), rtol=0.01)


def test_loss_curve_rejects_loss_above_exposure():
    curve = LossCurve({"pd": 0.3, "elgd": 0.4, "rho": 0.5, "ead": 1}, ck.FryeJacobsLGD(a=-2))
    with pytest.raises(ValueError, match=r"VaR at level=0\.999 .* above the exposure"):
        curve.risk()
    with pytest.raises(ValueError, match="above the exposure"):
        curve.loss([0, 3])


def test_loss_curve_rejects_rho_beyond_finest_grid():
    with pytest.raises(ValueError, match="use large_pool_risk"):
        LossCurve(LOAN | {"rho": 1 - 1e-9, "ead": 1}, ck.FixedLGD())
