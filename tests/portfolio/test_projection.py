"""The inverse of Frye-Jacobs, and losses along a path."""

import warnings
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from scipy.stats import norm

import creditkit as ck

LOAN = {"pd": 0.03, "elgd": 0.4, "rho": 0.12}
PORTFOLIO = LOAN | {"ead": [600, 400]}


def test_implied_elgd_matches_published_examples():
    actual = ck.implied_elgd(
        [0.3197, 0.4151, 0.4971], cpd=[0.05, 0.10, 0.15], pd=[0.08, 0.09, 0.10], rho=0.2
    )
    assert actual == pytest.approx([0.40, 0.45, 0.50], abs=1e-4)


@pytest.mark.parametrize(("pd", "rho"), [(0.03, 0.12), (0.2, 0), (0.001, 0.6)])
def test_implied_elgd_matches_osfi_example(pd, rho):
    elgd = ck.implied_elgd([0.8, 0.6, 0.5], cpd=[0.04, 0.03, 0.015], pd=pd, rho=rho)
    stressed = [0.04302438847, 0.03225017952, 0.01611516965]
    lgd = ck.frye_jacobs(stressed, pd=pd, elgd=elgd, rho=rho)
    assert lgd == pytest.approx([0.8024154661, 0.6036898569, 0.5033852416], abs=1e-10)


def test_implied_elgd_inverts_frye_jacobs_at_boundaries():
    cases = product(
        [1e-200, 1e-6, 0.03, 0.99], [0, 1e-9, 0.03, 0.9, 1], [0, 1e-4, 0.4, 1], [0, 0.6]
    )
    cpd, pd, elgd, rho = np.transpose(list(cases))
    lgd = ck.frye_jacobs(cpd, pd=pd, elgd=elgd, rho=rho)
    assert ck.implied_elgd(lgd, cpd=cpd, pd=pd, rho=rho) == pytest.approx(elgd, rel=1e-8, abs=0)
    assert ck.implied_elgd(0.4, cpd=0, pd=0, rho=0.1) == 0.4


@pytest.mark.parametrize(
    ("lgd", "cpd", "message"),
    [(0.4, 0, "use another year"), (0.4, 1, "use another year"), (40, 0.1, "write 0.4")],
)
def test_implied_elgd_rejects_invalid_argument(lgd, cpd, message):
    with pytest.raises(ValueError, match=message):
        ck.implied_elgd(lgd, cpd=cpd, pd=0.03, rho=0.12)


def test_project_losses_matches_simulated_firms():
    grades = pandas.DataFrame(
        {"pd": [0.01, 0.2, 0.06], "elgd": [0.2, 0.7, 0.4], "rho": [0.3, 0.05, 0.15]}
    ).assign(ead=[500.0, 100, 300], maturity=[9, 2, 3])
    path, rng = [1.5, 3, -1, 0.5], np.random.default_rng(0)
    table = ck.project_losses(grades, path, discount=0.1)
    pd, elgd, rho, ead, maturity = grades.to_numpy().T
    is_outstanding = np.ones((200_000, 3), bool)
    for year, z in enumerate(path, 1):
        is_outstanding &= maturity >= year
        latent_variable = np.sqrt(rho) * z + np.sqrt(1 - rho) * rng.standard_normal(
            is_outstanding.shape
        )
        is_default = is_outstanding & (latent_variable > norm.isf(pd))
        clgd = ck.conditional_pd(z, pd=pd * elgd, rho=rho) / ck.conditional_pd(z, pd=pd, rho=rho)
        row = table.loc[year]
        for values, expected in [
            (is_outstanding @ ead, row.exposure),
            (is_default @ ead, row.exposure * row.default_rate),
            (is_default @ (ead * clgd), row.exposure * row.default_rate * row.lgd),
            (is_default @ (ead * clgd) / 1.1**year, row.loss),
        ]:
            assert abs(values.mean() - expected) <= 4 * values.std() / np.sqrt(len(values))
        is_outstanding &= ~is_default


@pytest.mark.parametrize(
    "model",
    [
        ck.FixedLGD(),
        ck.IndependentLGD(),
        ck.FryeJacobsLGD(a=-1),
        ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34, factor_correlation=0.6),
        ck.DependentParameters(alpha=None),
    ],
)
def test_project_losses_mean_is_el(model):
    z, weight = np.polynomial.hermite_e.hermegauss(5)
    table = ck.project_losses(PORTFOLIO, z, model)
    mean = np.average(table.loss / table.exposure, weights=weight)
    assert mean == pytest.approx(0.03 * 0.4, rel=1e-3)


def test_project_losses_defaults_to_frye_jacobs():
    table = ck.project_losses(PORTFOLIO, [-3, 0, 4])
    pandas.testing.assert_frame_equal(
        table, ck.project_losses(PORTFOLIO, [-3, 0, 4], ck.FryeJacobsLGD())
    )
    assert "money" in repr(table)


def test_project_losses_stops_at_maturity():
    portfolio = LOAN | {"rho": 0, "ead": 100, "pd": [0.19], "maturity": [1.5]}
    table = ck.project_losses(
        portfolio, pandas.Series([0, 0, 0], [2030, 2031, 2032]), ck.FixedLGD()
    )
    expected = [[100, 0.19, 0.4, 7.6], [81, 0.1, 0.4, 3.24], [0, 0, 0, 0]]
    assert table.loc[2030:2032].to_numpy() == pytest.approx(np.array(expected))


def test_project_losses_certain_loans():
    table = ck.project_losses(PORTFOLIO | {"pd": [0, 1], "maturity": [np.inf, 1]}, [5, -5])
    assert table.to_numpy() == pytest.approx(np.array([[1000, 0.4, 0.4, 160], [600, 0, 0, 0]]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PORTFOLIO, []), "give one path"),
        ((PORTFOLIO, [[0, 1], [1, 2]]), "give one path"),
        ((PORTFOLIO, pandas.DataFrame({"quarter": ["2031Q1"], "z": [2]})), "set_index"),
        ((PORTFOLIO, [0, np.nan]), r"z\[1\]=nan"),
        ((PORTFOLIO, [0], None, 5), "write 0.05"),
        ((PORTFOLIO, [0], 0.05), "try FryeJacobsLGD"),
        ((PORTFOLIO, [0], ck.DependentParameters()), "give alpha=None"),
        ((PORTFOLIO | {"maturity": [2031, 2029]}, [0]), "years that are left"),
        ((PORTFOLIO | {"maturity": -365}, [0]), "years that are left"),
        ((PORTFOLIO | {"maturity": pandas.to_datetime(["2031", "2029"])}, [0]), "maturity"),
        ((PORTFOLIO | {"maturity": [1, 2, 3]}, [0]), "maturity has shape"),
        ((PORTFOLIO | {"Maturity": 1}, [0]), "rename 'Maturity'"),
    ],
)
def test_project_losses_rejects_invalid_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.project_losses(*arguments)


@pytest.mark.parametrize("path", [[5, 15], [2007, 2008]])
def test_project_losses_rejects_implausible_factor(path):
    with pytest.raises(ValueError, match="standard deviations"):
        ck.project_losses(PORTFOLIO, path)


def make_path(labels, name=None):
    labels = labels if isinstance(labels, pandas.Index) else pandas.Index(labels, name=name)
    return pandas.Series(2.0, labels)


def test_project_losses_quarters_sum_to_year():
    z = make_path(["2031Q1", "2031Q2", "2031Q3", "2031Q4"])
    table = ck.project_losses(PORTFOLIO, z, ck.FixedLGD())
    assert table.loss.sum() == pytest.approx(41.08, abs=0.005)
    assert (table.index.name, table.notes, table.attrs["per_year"]) == ("quarter", (), 4)
    for per_year in (2, 12, 52):
        finer = ck.project_losses(PORTFOLIO, np.repeat([2, -1], per_year), per_year=per_year)
        assert finer.loss.sum() == pytest.approx(ck.project_losses(PORTFOLIO, [2, -1]).loss.sum())


def test_project_losses_maturity_and_discount_are_in_years():
    loan = {"pd": 1 - 0.9**4, "elgd": 0.5, "rho": 0, "ead": 100, "maturity": 0.625}
    table = ck.project_losses(loan, [0] * 4, discount=1.1**4 - 1, per_year=4)
    assert list(table.exposure) == pytest.approx([100, 90, 81, 0])
    losses = [5 / 1.1, 4.5 / 1.1**2, 40.5 * (1 - 0.9**0.5) / 1.1**3, 0]
    assert list(table.loss) == pytest.approx(losses)


@pytest.mark.parametrize(
    ("z", "per_year"),
    [
        (make_path(pandas.period_range("2031Q3", periods=5, freq="Q")), 4),
        (make_path(pandas.period_range("2031-01", periods=5, freq="M")), 12),
        (make_path(pandas.period_range("2031-01", periods=5, freq="W")), 52),
        (make_path(pandas.period_range("2031", periods=3, freq="Y")), 1),
        (make_path(pandas.date_range("2031", periods=9, freq="BQE")), 4),
        (make_path(pandas.date_range("2031", periods=14, freq="MS", tz="UTC")), 12),
        (make_path(pandas.date_range("2031", periods=3, freq="YE")), 1),
        (make_path(["Q4 2031", "Q1 2032"]), 4),
        (make_path(["2031H1", "2031H2"]), 2),
        (make_path(["2031Q1"]), 4),
        (make_path(["01/01/2031", "01/04/2031", "01/07/2031"]), 4),
        (make_path(["01/01/2031", "01/08/2031", "01/15/2031"]), 52),
        (make_path(["Nov", "Dec", "Jan"]), 12),
        (make_path([f"Q{i}" for i in range(1, 10)]), 4),
        (make_path(range(1, 10), "Quarter"), 4),
        (make_path([3, 6, 9], "months_ahead"), 4),
        (make_path(range(1, 5), "Quartal"), 4),
        (make_path(["2031M11", "2031M12", "2032M01"]), 12),
        (make_path(["janvier", "février"]), 12),
        (make_path(["PQ1", "PQ2"]), 4),
        (make_path(["6 months", "12 months"]), 2),
        (make_path(pandas.to_timedelta([91, 182], "D")), 4),
        (make_path(pandas.MultiIndex.from_product([["2031Q1", "2031Q2"], ["severe"]])), 4),
        (make_path([203111, 203112, 203201]), 12),
        (make_path([2031, 2031.25, 2031.5]), 4),
        (make_path(pandas.MultiIndex.from_product([[2031, 2032], ["Q1", "Q2", "Q3", "Q4"]])), 4),
        # These look like parts of a year, and are not.
        (make_path(["2031Q4", "2032Q4", "2033Q4"], "quarter"), 1),
        (make_path([12, 24, 36], "month"), 1),
        (make_path(["2010-11", "2011-12"]), 1),
        (make_path(["2031/32", "2032/33", "2033/34"]), 1),
        (make_path(["FY2031", "FY2032"]), 1),
        (make_path(["Year 1", "Year 2"]), 1),
        (make_path([1, 2, 3, 4]), 1),
    ],
    ids=lambda z: str(z.index[0]) if isinstance(z, pandas.Series) else "",
)
def test_project_losses_infers_per_year_from_labels(z, per_year):
    with warnings.catch_warnings(action="error"):
        table = ck.project_losses(PORTFOLIO, z)
    expected = ck.project_losses(PORTFOLIO, z.to_numpy(), per_year=per_year)
    assert np.array_equal(table, expected) and table.index.equals(z.index)


@pytest.mark.parametrize("per_year", [0, 0.25, "Q", True])
def test_project_losses_rejects_invalid_per_year(per_year):
    with pytest.raises(ValueError, match="per_year="):
        ck.project_losses(PORTFOLIO, [0], per_year=per_year)


@pytest.mark.parametrize("per_year", [1, 4])
def test_project_losses_separates_defaulted_loans(per_year):
    portfolio = {"pd": [0.02, 0.01, 0.05, 0.03], "elgd": [0.5, 0.4, 0.6, 0.5], "rho": 0}
    portfolio |= {"ead": [1000, 2000, 500, 400], "defaulted": [False, False, True, False]}
    table = ck.project_losses(portfolio, [0] * per_year, per_year=per_year)
    assert table.loss.sum() == pytest.approx(324) and table.loss.iloc[0] > 300
    assert table.attrs["already_in_default"] == pytest.approx(300)
    assert "their whole loss, 300, in the first period" in repr(table)
    assert list(table) == ["exposure", "default_rate", "lgd", "loss"]


@pytest.mark.parametrize("per_year", [1, 4])
def test_project_losses_keeps_overdue_loan_for_a_year(per_year):
    portfolio = ck.read_portfolio(
        b"id,pd,lgd,ead,maturity date\n1,1,0.6,500,2024-06-30\n2,0.3,0.6,300,2024-12-31\n"
        b"3,0.01,0.4,1000,2029-12-31",
        fill={"reporting_date": "2024-12-31"},
        percent={"pd": False},
    ).assign(rho=0.0)
    table = ck.project_losses(portfolio, [0] * 2 * per_year, per_year=per_year)
    assert (table.notes[0].code, table.notes[0].parameters) == ("overdue", {"exposure": 300})
    assert table.exposure.iloc[[0, per_year]].tolist() == pytest.approx([1800, 990])
    assert table.loss.iloc[:per_year].sum() == pytest.approx(300 + 54 + 4)


def test_project_losses_repaid_loan_has_no_note():
    assert ck.project_losses(LOAN | {"ead": [0, 5], "maturity": [0, 3]}, [0]).notes == ()


def test_project_losses_ignores_borrower():
    portfolio = {"pd": [0.2, 0.01], "elgd": 0.5, "ead": 100, "maturity": [1, 10], "rho": 0.15}
    with warnings.catch_warnings(action="error"):
        table = ck.project_losses(portfolio | {"borrower": "Acme"}, [0] * 10, ck.FixedLGD())
    assert table.loss.sum() == pytest.approx(11.86, abs=0.005)


def test_project_losses_negative_maturity_is_overdue():
    loan = {"pd": 0.1, "elgd": 0.5, "rho": 0, "ead": 100, "maturity": -0.5}
    assert ck.project_losses(loan, [0, 0]).loss.tolist() == pytest.approx([5, 0])


def test_project_losses_aligns_maturity_by_label():
    ead = pandas.Series({"a": 600, "b": 400})
    maturity = pandas.Series({"b": 1, "a": 5})
    table = ck.project_losses(LOAN | {"pd": 0, "ead": ead, "maturity": maturity}, [0, 0])
    assert list(table.exposure) == [1000, 600]


@pytest.mark.parametrize(("path", "message"), [([0, 4], "above 100%"), ([0, -4], "below 0")])
def test_project_losses_notes_lgd_out_of_range(path, message):
    linear = SimpleNamespace(conditional_lgd=lambda z, pd, elgd, rho: elgd + 0.2 * z)
    assert message in repr(ck.project_losses(PORTFOLIO, path, linear))
    assert ck.project_losses(PORTFOLIO, [-1, 1], linear).notes == ()


@pytest.mark.parametrize(
    "z",
    [
        make_path(["M1", "M2", "M3"]),
        make_path(["H1", "H2"]),
        make_path(["W1", "W2"]),
        make_path(["T1", "T2", "T3"]),
        make_path(["spring", "summer"]),
        make_path(["2031Q1", "2031Q2", "2031Q4"]),
        make_path(["2031Q2", "2031Q1"]),
        make_path(["2031Q1", "2031Q2"] * 2),
        make_path(["2031Q3", "2031Q4", "2032"]),
        make_path(["2031-I", "2031-II", "2031-III"]),
        make_path(["2031-IV", "2032-I"]),
        make_path(["2031-03-31"]),
        make_path([2031] * 4),
        make_path([2030, 2035, 2040]),
        make_path([3, 6, 9]),
        make_path(["Q50", "Q90", "Q99"]),
        make_path([0.25, 0.5, 0.75]),
        make_path([20311, 20312]),
        make_path([1, 2, 3], "day"),
        make_path([1, np.nan]),
        make_path(["a", "b"], "quarter"),
        make_path(["2031-W01", "2031-W02"]),
        make_path(pandas.MultiIndex.from_product([[2031], [1, 2, 3, 4]])),
        make_path(pandas.date_range("2031", periods=3)),
        make_path(pandas.to_datetime(["2031-03-31", None])),
    ],
    ids=lambda z: str(z.index[-1]),
)
def test_project_losses_asks_for_per_year_if_labels_are_ambiguous(z):
    with pytest.raises(ck.AmbiguousInputError, match="per_year=4") as caught:
        ck.project_losses(PORTFOLIO, z)
    (question,) = caught.value.questions
    table = ck.project_losses(PORTFOLIO, z, **question.choices["quarters"])
    assert np.array_equal(table, ck.project_losses(PORTFOLIO, z.to_numpy(), per_year=4))


def test_project_losses_per_year_overrides_labels():
    table = ck.project_losses(PORTFOLIO, make_path(["2031Q1", "2031Q2"]), per_year=1)
    assert np.array_equal(table, ck.project_losses(PORTFOLIO, [2, 2]))


@pytest.mark.parametrize("cell", [None, np.nan, pandas.NA, "soon", "3y", 2031, -np.inf])
def test_project_losses_asks_about_unreadable_maturity_only_where_it_matters(cell):
    portfolio = PORTFOLIO | {"maturity": [cell, 1]}
    with pytest.raises(ck.AmbiguousInputError, match="1 of 2 rows") as caught:
        ck.project_losses(portfolio, make_path(["M1", "M2"]))
    assert [question.argument for question in caught.value.questions] == ["fill", "per_year"]
    assert list(ck.project_losses(portfolio | {"ead": [0, 400]}, [0, 0]).exposure) == [400, 0]


@pytest.mark.parametrize(("a", "path"), [(-2, [4]), (-1, [3, 3, 3, 3])])
def test_project_losses_rejects_loss_above_exposure(a, path):
    with pytest.raises(ValueError, match="above the exposure"):
        ck.project_losses(PORTFOLIO | {"pd": 0.3, "rho": 0.4}, path, ck.FryeJacobsLGD(a=a))


def test_project_losses_raises_readers_question_about_maturity():
    portfolio = ck.read_portfolio(b"pd,lgd,ead,maturity\n0.02,0.4,100,soon\n0.03,0.4,200,2")
    assert ck.downturn_add_on(portfolio) > 0
    with pytest.raises(ck.AmbiguousInputError, match="maturity"):
        ck.project_losses(portfolio, [0])
