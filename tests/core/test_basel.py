"""IRB capital, and the effect of the definition of default on it."""

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import creditkit as ck

FIVE_LOANS = {
    "loss": [0, 0, 0, 0, 0.5],
    "defaults": {"strict": [0, 0, 0, 0, 1], "loose": [0, 0, 0, 1, 1]},
}


def test_irb_capital_matches_annex_5_with_basel_ii_floor(shared_data):
    annex = pandas.read_csv(shared_data / "basel2_annex5_risk_weights.csv")
    risk_weights = []
    for row in annex.itertuples():
        arguments = {"pd": row.pd, "lgd": row.lgd, "asset_class": row.asset_class}
        if row.asset_class == "corporate":
            arguments |= {"sales": row.turnover_meur, "maturity": row.maturity}
        risk_weights.append(1250 * ck.irb_capital(**arguments, pd_floor=0.0003))
    assert len(risk_weights) == 152
    assert risk_weights == pytest.approx(annex["risk_weight_pct"].to_list(), abs=0.01)


def test_basel_correlation_small_firm_relief():
    relief = ck.basel_correlation(0.01) - ck.basel_correlation(0.01, sales=[0, 5, 27.5, 50, 900])
    assert relief == pytest.approx([0.04, 0.04, 0.02, 0, 0])


@pytest.mark.parametrize("asset_class", ["bank", "sovereign"])
def test_irb_capital_wholesale_classes_share_formula(asset_class):
    loan = {"pd": [0.0005, 0.01], "lgd": 0.45, "maturity": 4}
    assert (ck.irb_capital(**loan, asset_class=asset_class) == ck.irb_capital(**loan)).all()


def test_irb_capital_large_financial_multiplier():
    loan = {"pd": 0.01, "lgd": 0.45, "asset_class": "bank"}
    expected = ck.irb_capital(**loan, rho=np.array([1, 1.25]) * 0.19278368)
    assert ck.irb_capital(**loan, large_financial=[False, True]) == pytest.approx(expected)


def test_irb_capital_retail_ignores_maturity():
    loan = {"pd": 0.01, "lgd": 0.25, "asset_class": "residential_mortgage"}
    assert ck.irb_capital(**loan, maturity=25) == ck.irb_capital(**loan)


def test_count_cures_zero_pd():
    result = ck.count_cures([0, 0.5], pd=0, elgd=0.4, pd_floor=0)
    assert result.to_numpy().tolist() == [[0, 0.4, 0, 0, 0], [0, 0.2, 0, 0, 0]]


def test_irb_capital_maturity_adjustment_is_wholesale_only():
    loan = {"pd": 0.01, "lgd": 0.45, "maturity": [1, 2.5, 5]}
    corporate, retail = (ck.irb_capital(**loan, asset_class=c) for c in ("corporate", "qrre"))
    unadjusted = 0.45 * (ck.Vasicek(pd=0.01, rho=ck.basel_correlation(0.01)).ppf(0.999) - 0.01)
    assert corporate[0] == pytest.approx(unadjusted)
    assert (np.diff(corporate) > 0).all() and np.ptp(retail) == 0


@given(st.floats(1e-5, 1), st.floats(0, 1), st.floats(1, 5))
def test_irb_capital_is_nonnegative_and_linear_in_lgd(pd, lgd, maturity):
    capital, capital_at_full_loss = ck.irb_capital(
        pd=pd, lgd=[lgd, 1], maturity=maturity, best_estimate=1
    )
    assert 0 <= capital == pytest.approx(lgd * capital_at_full_loss)


def test_irb_capital_is_zero_without_risk():
    assert ck.irb_capital(pd=[0, 0.01], lgd=[0.45, 0], pd_floor=0).tolist() == [0, 0]
    assert ck.irb_capital(pd=0.01, lgd=0.45, rho=0) == 0


def test_irb_capital_rejects_pd_near_pole():
    with pytest.raises(ValueError, match=r"pole.*pd_floor"):
        ck.irb_capital(pd=2.9e-6, lgd=0.45, asset_class="sovereign")
    floored = ck.irb_capital(pd=2.9e-6, lgd=0.1, pd_floor=0.0005, lgd_floor=0.25)
    assert floored == ck.irb_capital(pd=0.0005, lgd=0.25)


@pytest.mark.parametrize(
    "overrides, message",
    [
        ({"lgd": 45}, "lgd=45 is not between 0 and 1; for 45% write 0.45"),
        ({"pd": 1.3}, "pd=1.3"),
        ({"maturity": 365}, "give years"),
        ({"sales": 20_000_000}, "EUR millions"),
        ({"asset_class": "mortgage"}, "residential_mortgage"),
        ({"asset_class": "qrre", "sales": 10}, "sales applies to corporate"),
        ({"rho": 0.1, "sales": 10}, "not both"),
        ({"rho": 0.1, "large_financial": True}, "not both"),
        ({"large_financial": 1.25}, "True or False"),
        ({"asset_class": "sovereign", "large_financial": True}, "applies to firms"),
        ({"lgd": 1.1}, "that is 110%, and the model takes at most 100%, which is written 1$"),
        ({"lgd": [1.5, 45]}, "for 1.5% write 0.015"),
    ],
)
def test_irb_capital_rejects_invalid_argument(overrides, message):
    with pytest.raises(ValueError, match=message):
        ck.irb_capital(**{"pd": 0.01, "lgd": 0.45} | overrides)


def test_compare_definitions_matches_frye_example():
    result = ck.compare_definitions(**FIVE_LOANS, rho=0.1)
    assert result[["pd", "elgd", "el"]].to_numpy().tolist() == [[0.2, 0.5, 0.1], [0.4, 0.25, 0.1]]
    assert result["basel_capital"].to_list() == pytest.approx([0.17841, 0.09432], abs=5e-6)
    # Frye (2023) prints the stress loss, before EL is subtracted.
    assert (result["basel_capital"] + result["el"]).round(2).to_list() == [0.28, 0.19]


def test_compare_definitions_frye_jacobs_capital_is_invariant():
    result = ck.compare_definitions(**FIVE_LOANS, rho=0.1)
    assert result["frye_jacobs_capital"].to_list() == pytest.approx([0.27418] * 2, abs=5e-6)
    rate = ck.Vasicek(pd=result["pd"], rho=0.1).ppf(0.999)
    loss = rate * ck.frye_jacobs(rate, pd=result["pd"], elgd=result["elgd"], rho=0.1)
    assert (loss - 0.1).to_dict() == pytest.approx(result["frye_jacobs_capital"].to_dict())


@given(st.floats(0.001, 0.2), st.floats(0.05, 1), st.floats(0.01, 0.3))
def test_count_cures_preserves_el_and_lowers_capital(pd, elgd, rho):
    result = ck.count_cures([0, 0.25, 0.5, 0.75], pd=pd, elgd=elgd, rho=rho)
    assert (result["pd"] * result["elgd"]).to_list() == pytest.approx([pd * elgd] * 4)
    assert (np.diff(result["basel_capital"]) < 0).all()


def test_compare_definitions_rejects_loss_without_default():
    with pytest.raises(ValueError, match=r"'lax'. does not count it as a default"):
        ck.compare_definitions(loss=[0.2, 0.5], defaults={"lax": [0, 1]})
    with pytest.raises(ValueError, match="every loan is in default"):
        ck.count_cures(0.9, pd=0.2, elgd=0.5)


@pytest.mark.parametrize(
    ("pd_floor", "risk_weight"), [(None, 0.1965), (0.0003, 0.1444), (0, 0.0753)]
)
def test_irb_capital_defaults_to_basel_iii_pd_floor(pd_floor, risk_weight):
    capital = ck.irb_capital(pd=0.0001, lgd=0.45, pd_floor=pd_floor)
    assert 12.5 * capital == pytest.approx(risk_weight, abs=5e-5)


@pytest.mark.parametrize(
    ("asset_class", "floor"),
    [
        ("corporate", 0.0005),
        ("bank", 0.0005),
        ("sovereign", 0),
        ("residential_mortgage", 0.0005),
        ("qrre", 0.001),
        ("other_retail", 0.0005),
    ],
)
def test_irb_capital_pd_floor_by_asset_class(asset_class, floor):
    pd = np.array([0, 0.0001, 0.0007, 0.002])
    loan = {"lgd": 0.45, "asset_class": asset_class}
    expected = ck.irb_capital(pd=np.maximum(pd, floor), pd_floor=0, **loan)
    assert ck.irb_capital(pd=pd, **loan).tolist() == expected.tolist()


def test_irb_capital_limits_maturity_to_one_to_five_years():
    capital = ck.irb_capital(pd=0.01, lgd=0.45, maturity=[0, 0.25, 1, 5, 7, 30])
    assert 12.5 * capital == pytest.approx([0.7328] * 3 + [1.2405] * 3, abs=5e-5)


def test_irb_capital_short_term_is_exempt_from_maturity_floor():
    floored, exempt = ck.irb_capital(pd=0.01, lgd=0.45, maturity=0.25, short_term=[False, True])
    b = (0.11852 - 0.05478 * np.log(0.01)) ** 2
    assert exempt / floored == pytest.approx((1 - 2.25 * b) / (1 - 1.5 * b))


def test_irb_capital_defaulted_loan_requires_best_estimate():
    with pytest.raises(ValueError, match=r"in default.*best_estimate="):
        ck.irb_capital(pd=[0.01, 1], lgd=0.45)
    capital = ck.irb_capital(pd=[1, 1, 0.01], lgd=0.45, best_estimate=[0.35, 0.6, 0.1])
    assert capital == pytest.approx([0.1, 0, ck.irb_capital(pd=0.01, lgd=0.45)])


def test_irb_capital_aligns_series_by_label():
    pd = pandas.Series({"a": 0.01, "b": 0.05})
    lgd = pandas.Series({"b": 0.10, "a": 0.45})
    risk_weights = 12.5 * ck.irb_capital(pd=pd, lgd=lgd)
    assert risk_weights.round(4).to_dict() == {"a": 0.9232, "b": 0.3330}


def test_compare_definitions_aligns_series_by_label():
    defaults = pandas.DataFrame(FIVE_LOANS["defaults"])
    result = ck.compare_definitions(loss=pandas.Series(FIVE_LOANS["loss"])[::-1], defaults=defaults)
    assert result.equals(ck.compare_definitions(**FIVE_LOANS))


def test_count_cures_basel_capital_matches_irb_capital_below_floor():
    result = ck.count_cures(0, pd=0.0001, elgd=0.45)
    assert result["basel_capital"].item() == ck.irb_capital(pd=0.0005, lgd=0.45, maturity=1)
