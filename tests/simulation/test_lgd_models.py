"""One LGD model serves the engine and every formula, and results state its limits."""

import numpy as np
import pandas
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import creditkit as ck
from creditkit.comparison import LossCurve
from creditkit.portfolio import check_portfolio, large_pool_loss, large_pool_risk
from creditkit.simulation import Book

pytestmark = pytest.mark.slow

PORTFOLIO = {"pd": [0.03] * 1000, "elgd": 0.4, "ead": 1.0, "rho": 0.15}
STRESS = ndtri(0.999)
STRESS_PD = ndtr((ndtri(0.03) + 0.15**0.5 * STRESS) / 0.85**0.5)


class Probit:
    def conditional_lgd(self, z, *, pd, elgd, rho):
        return ndtr(ndtri(elgd) + 0.2 * z)


class WithVariance:
    def conditional_moments(self, z, count, *, pd, elgd, rho):
        mean = ndtr(ndtri(elgd) + 0.2 * z)
        return [mean, mean**2 + 0.09][:count]


class TextbookFryeJacobs:
    """Frye-Jacobs as a student types it, which is NaN at a PD of 0 or 1."""

    def conditional_lgd(self, z, *, pd, elgd, rho):
        with np.errstate(invalid="ignore"):
            x = (ndtri(pd) + np.sqrt(rho) * z) / np.sqrt(1 - rho)
            return ndtr(x - (ndtri(pd) - ndtri(pd * elgd)) / np.sqrt(1 - rho)) / ndtr(x)


METHODS = {
    "simulate": lambda portfolio, model: ck.simulate(portfolio, model, 4000, seed=0, tail=0.999),
    "project": lambda portfolio, model: ck.project_losses(portfolio, [STRESS], model),
    "granularity": ck.granularity_adjustment,
    "curve": lambda portfolio, model: LossCurve(portfolio, model).risk(),
}


@pytest.mark.parametrize("model", [Probit(), WithVariance()])
def test_custom_model_agrees_across_methods(model):
    pool = 1000 * STRESS_PD * ndtr(ndtri(0.4) + 0.2 * STRESS)
    assert METHODS["project"](PORTFOLIO, model)["loss"].sum() == pytest.approx(pool)
    curve = METHODS["curve"](PORTFOLIO, model)
    assert 1000 * curve["VaR"] == pytest.approx(pool, rel=1e-6)
    assert curve.notes[0].code == "el_not_preserved"
    run = ck.simulate(PORTFOLIO, model, 40_000, seed=0, tail=0.999)
    var, el = run.value_at_risk(), run.expected_loss()
    assert var == pytest.approx(
        pool + ck.granularity_adjustment(PORTFOLIO, model), abs=4 * var.error
    )
    # Default and LGD are two normals beyond their thresholds.
    link, spread = 0.15**0.5 * 0.2 / 1.04**0.5, 1.04**0.5
    both = stats.multivariate_normal(cov=[[1, link], [link, 1]])
    exact = 1000 * both.cdf([ndtri(0.03), ndtri(0.4) / spread])
    assert el == pytest.approx(exact, abs=4 * el.error)
    assert 1000 * curve["EL"] == pytest.approx(exact, rel=2e-3)
    assert run.contributions().sum() == pytest.approx(run.expected_shortfall())


def test_simulate_draws_variance_from_moments():
    run = ck.simulate({"pd": 1, "elgd": 0.4, "ead": 1}, WithVariance(), 20_000, seed=0)
    assert np.std(run.losses - ndtr(ndtri(0.4) + 0.2 * run.z)) == pytest.approx(0.3, rel=0.02)
    assert "simulated LGD is normal" in repr(run)


@pytest.mark.parametrize("method", METHODS)
def test_custom_formula_matches_built_in_model(method):
    portfolio = PORTFOLIO | {"pd": [0.03] * 998 + [0, 1]}
    custom, built_in = (
        METHODS[method](portfolio, model) for model in (TextbookFryeJacobs(), ck.FryeJacobsLGD())
    )
    custom, built_in = (
        np.asarray(getattr(result, "losses", result)) for result in (custom, built_in)
    )
    assert custom == pytest.approx(built_in, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "message"),
    [(lambda z: np.where(z > 1, np.nan, 0.4), "LGD of nan at z="), (lambda z: [0.4] * 7, "shape")],
)
def test_invalid_model_output_names_model(method, formula, message):
    model = type("Faulty", (), {"conditional_lgd": lambda self, z, **_: formula(z)})()
    with pytest.raises(ValueError, match=f"Faulty gave .*{message}"):
        METHODS[method](PORTFOLIO, model)


def test_prepare_only_model_is_rejected_by_formulas():
    class PrepareOnly:
        def prepare(self, portfolio):
            loans = check_portfolio(portfolio)
            return Book(pd=loans.pd, rho=loans.rho, exposure=loans.ead, loss=[0.4] * 1000)

    assert METHODS["simulate"](PORTFOLIO, PrepareOnly()).expected_loss() == pytest.approx(
        12, rel=0.1
    )
    for method in ("project", "granularity", "curve"):
        with pytest.raises(ValueError, match=r"has no method conditional_.*LGDModel"):
            METHODS[method](PORTFOLIO, PrepareOnly())


@pytest.mark.parametrize("method", METHODS)
def test_subclass_with_ignored_formula_is_rejected(method):
    model = type("Mine", (Probit, ck.FixedLGD), {})()
    with pytest.raises(ValueError, match="inherits conditional_moments and prepare"):
        METHODS[method](PORTFOLIO, model)


@pytest.mark.parametrize("method", ["simulate", "granularity", "curve"])
def test_lgd_above_one_gives_note(method):
    model = ck.FryeJacobsLGD(a=-2.4)
    portfolio = PORTFOLIO | {"elgd": 0.5}
    lgd = float(model.conditional_lgd(STRESS, pd=0.03, elgd=0.5, rho=0.15))
    note = f"above 100% for 1,000 of 1,000 loans, and reaches {lgd:.1%}"
    assert lgd > 1 and note in repr(METHODS[method](portfolio, model))
    assert "Note" not in repr(METHODS[method](portfolio, ck.FryeJacobsLGD(a=-0.2)))


def test_loss_curve_risk_has_notes():
    risk = LossCurve({"pd": [0.03] * 5, "elgd": 0.4, "ead": 1}, ck.FixedLGD()).risk()
    assert "Note: each row is taken for a large pool" in str(risk)
    assert risk.attrs["notes"] == risk.notes and type(2 * risk) is pandas.Series


LINES = ck.DependentParameters(alpha=None, theta=1)
MODELS = [
    ck.FixedLGD(),
    ck.IndependentLGD(),
    ck.FryeJacobsLGD(),
    ck.FryeJacobsLGD(a=-0.5, sigma=0.2),
    ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.3),
    LINES,
    TextbookFryeJacobs(),
]
PERFORMING = pandas.DataFrame({"pd": [0.02] * 300, "elgd": 0.4, "ead": 3.0, "rho": 0.15})
MIXED = pandas.concat(
    [PERFORMING, pandas.DataFrame([{"pd": 0.02, "elgd": 0.5, "ead": 600, "rho": 0.15}])],
    ignore_index=True,
).assign(defaulted=[False] * 300 + [True])


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_defaulted_loan_is_separate_from_new_defaults(model):
    portfolio = LINES.match(MIXED) if model is LINES else MIXED
    run = ck.simulate(portfolio, model, 20_000, seed=0, tail=0.99)
    new = run.new_defaults()
    assert "300 at ELGD, beside an EL of 7.2 from new defaults" in repr(run.summary(0.99))
    assert "already in default" not in repr(new)
    assert new.expected_loss() == pytest.approx(7.2, abs=4 * new.expected_loss().error)
    defaulted_loss = run.expected_loss() - new.expected_loss()
    assert defaulted_loss == pytest.approx(300, abs=4 * run.expected_loss().error)
    contributions = new.contributions(0.99)
    assert contributions[300] == 0 and contributions.sum() == pytest.approx(
        new.expected_shortfall(0.99)
    )
    assert new.exposure == pytest.approx(
        portfolio["commitment"][:300].sum() if model is LINES else 900
    )
    risk = LossCurve(MIXED, model).risk()
    assert 1500 * risk["EL"] == pytest.approx(307.2, rel=1e-3)
    assert "40% of the exposure is already in default. Its loss, 20%" in repr(risk)


def test_defaulted_loan_adds_no_capital():
    without, total = 900 * large_pool_risk(PERFORMING), 1500 * large_pool_risk(MIXED)
    assert (total - without).to_numpy() == pytest.approx(np.tile([300, 300, 0, 300], (2, 1)))
    assert ck.downturn_add_on(MIXED) == pytest.approx(ck.downturn_add_on(PERFORMING))
    assert ck.granularity_adjustment(MIXED) == pytest.approx(ck.granularity_adjustment(PERFORMING))
    for table in (large_pool_risk(MIXED), large_pool_loss(MIXED, [0])):
        assert "new defaults add an EL of 0.48%" in repr(table)


def test_simulate_aligns_series_columns_by_label():
    portfolio = {name: pandas.Series([0.1, 0.2], ["a", "b"]) for name in ("pd", "elgd", "ead")}
    portfolio["ead"] = pandas.Series({"b": 1000, "a": 10})
    run = ck.simulate(portfolio | {"region": pandas.Series({"b": "S", "a": "N"})}, seed=0)
    assert run.contribution_table(by="region")["estimate"].to_dict() == pytest.approx(
        {"S": 200, "N": 1}
    )
    with pytest.raises(ValueError, match="ead has no value for 1 of the labels of pd"):
        ck.simulate(portfolio | {"ead": pandas.Series({"b": 1000})})


def test_sector_labels_ignore_case_and_spaces():
    portfolio = PORTFOLIO | {"sector": ["Real estate", "Mining"] * 500}
    runs = [
        ck.simulate(
            portfolio, seed=0, scenarios=99, sectors=pandas.DataFrame([[1, 0.3], [0.3, 1]], *by)
        )
        for by in (
            (["Mining", "Real estate"],) * 2,
            (["MINING", "RealEstate"], ["mining", "real  estate"]),
        )
    ]
    assert (runs[0].losses == runs[1].losses).all()


@pytest.mark.parametrize(
    "measure",
    ["value_at_risk", "unexpected_loss", "expected_shortfall", "summary", "contributions", "plot"],
)
@pytest.mark.parametrize("model", [ck.FryeJacobsLGD(a=-2), ck.FryeJacobsLGD(sigma=0.9)], ids=repr)
def test_simulate_rejects_measure_above_exposure(model, measure):
    result = ck.simulate({"pd": 0.2, "elgd": 0.5, "ead": [1] * 3, "rho": 0.5}, model, seed=0)
    with pytest.raises(ValueError, match=r"above the exposure of 3, because model=FryeJacobs"):
        getattr(result, measure)(0.999)


@pytest.mark.parametrize("model", MODELS[:4], ids=repr)
def test_conditional_lgd_aligns_series_by_label(model):
    pd = pandas.Series({"a": 0.01, "b": 0.2})
    elgd = pandas.Series({"b": 0.7, "a": 0.3})
    expected = model.conditional_lgd(2, pd=[0.01, 0.2], elgd=[0.3, 0.7], rho=0.1)
    actual = model.conditional_lgd(2, pd=pd, elgd=elgd, rho=0.1)
    assert actual.to_dict() == dict(zip("ab", expected, strict=True))
    assert np.array_equal(model.conditional_moments(2, 2, pd=pd, elgd=elgd, rho=0.1)[0], expected)
