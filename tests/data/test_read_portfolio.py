"""`read_portfolio` returns the right table, or questions that one retry settles."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from reader_inputs import (
    build_csv,
    build_loans,
    compute_expected_loss,
    find_input,
    read_with_answers,
)

import creditkit as ck
from creditkit.data import get_open_questions, reading, sample_path

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "prefix, expected_loss",
    [
        ("cases/03", 16),
        ("cases/05", 309),
        ("cases/07", 70),
        ("cases/09", 23),
        ("cases/11", 60),
        ("cases/13", 52),
        ("cases/15", 16),
        ("cases/16", 5.2),
        ("cases/18", 103.55),
        ("cases/19", 1.42),
        ("cases/21", 18),
        ("cases/26", 7.492),
        ("08_", 6.6),
        ("09_", 4.95),
        ("guesses/01", 324),
    ],
)
def test_read_portfolio_expected_loss(prefix, expected_loss):
    assert compute_expected_loss(ck.read_portfolio(find_input(prefix))) == pytest.approx(
        expected_loss
    )


@pytest.mark.parametrize(
    "source, answers, expected_loss",
    [
        ("run,pd,lgd,ead|Base,.02,.5,100|Adverse,.04,.5,100", [("several_scenarios", "Base")], 1),
        ("cases/04", [("several_scenarios", "base")], 24),
        ("cases/08", [("default_indicators", "stage")], 297.5),
        (
            "cases/17",
            [("missing_column", 0.02), ("missing_column", 0.5), ("missing_column", "Capital_Du")],
            140,
        ),
        ("cases/20", [("unknown_category", "performing"), ("unknown_category", "in default")], 459),
        ("cases/22", [("lgd_or_recovery", "it is a recovery rate")], 6),
        ("cases/23", [("several_currencies", "0.00625")], 18_000),
        ("pd,lgd,ead|0.5,45,100|0.3,40,100", [("percent", "percent")] * 2, 0.345),
        ("pd,LGD (%),ead|0.01,0.45,100", [("percent", "fractions")], 0.45),
        ("rating,pd,lgd,ead|AA,0.04,.5,100|BBB,0.2,.5,100", [("percent", "percent")], 0.12),
        ("PD lifetime,lgd,ead|0.19,.5,100", [("pd_horizon", 2)], 5),
        ("Monthly PD,lgd,ead|0.01,.5,100", [("pd_horizon", "it is monthly")], 50 * (1 - 0.99**12)),
        (
            "PD (CDS spread),lgd,ead|0.02,.5,100",
            [("not_a_probability", "it is the one-year probability of default")],
            1,
        ),
        ("pd,Downturn LGD,ead|0.02,.5,100", [("stressed", "it is the expected LGD")], 1),
        ("pd,lgd,recovery,ead|.1,.4,.4,100", [("lgd_against_recovery", "recovery")], 6),
        ("PD TTC,PD PIT,lgd,ead|.02,.04,.5,100", [("several_candidates", "PD PIT")], 2),
        ("id,pd,lgd,ead|A,.02,.5,100|A,.02,.5,100", [("repeated_id", "they are copies")], 1),
        ("id,date,pd,lgd,ead|A,2023,.02,.5,100|A,2024,.04,.5,100", [("several_dates", "2024")], 2),
        ("pd,lgd,ead,dpd|.02,.5,100,180|.02,.5,100,0", [("unflagged_default", "in default")], 51),
        ("pd,lgd,drawn,undrawn|.02,.5,100,200", [("missing_ccf", "50%")], 2),
        ("pd;lgd;ead|1%;40%;1.250", [("decimal_mark", "the decimal mark is ','")], 5),
        (
            "pd,lgd,ead|.1,.4,10|.2,.4,20|.22,.4,70|.2,.4,100",
            [("totals_row", "it is a total")],
            8.16,
        ),
        (
            "pd,lgd,ead|.02,.5,100|pd,lgd,ead|.04,.5,100",
            [("several_tables", "they are parts of one table")],
            3,
        ),
        (
            "id,pd,lgd,ead,ccy,status|A,2,.5,100,EUR,x|A,4,.5,100,USD,Current",
            [
                ("unknown_category", "performing"),
                ("percent", "percent"),
                ("several_currencies", 0.5),
                ("repeated_id", "separate loans"),
            ],
            2,
        ),
    ],
)
def test_read_portfolio_one_retry_settles_questions(source, answers, expected_loss):
    source = build_csv(source) if "|" in source else find_input(source)
    loans = read_with_answers(ck.read_portfolio, source, answers)
    assert compute_expected_loss(loans) == pytest.approx(expected_loss)


@pytest.mark.parametrize(
    "headers",
    [
        "pd_rate,lgd_final,total_ead",
        "avg_pd_12m,wtd_lgd,ead_bn_vnd",
        "PD_TTC,LGD model,current_balance",
        "PD (10-year average),LGD (long-run),EAD (EUR m)",
        "PD (pre-stress),LossGivenDefault,EXPOSUREATDEFAULT",
        "1_year_default_probability,Severity,Market Value",
    ],
)
def test_read_portfolio_neutral_words(headers):
    assert ck.read_portfolio(build_csv(f"{headers}|.02,.4,5")).to_numpy().tolist() == [
        [0.02, 0.4, 5]
    ]


@pytest.mark.parametrize(
    "header",
    [
        "PD lifetime",
        "Downturn LGD",
        "LGD volatility",
        "pd_multiplier",
        "Recovery costs",
        "Interest balance",
        "default_window_months",
        "Default (next 12 months)",
    ],
)
def test_read_portfolio_ignores_other_figures(header):
    assert reading(ck.read_portfolio(build_loans(header, [0.7, 1]))).unused == [header]


def test_read_portfolio_factor_loading():
    answers = [("loading", "it is a factor loading")]
    loans = read_with_answers(ck.read_portfolio, build_loans("Factor loading", [0.5]), answers)
    assert loans.rho[0] == 0.25
    assert ck.read_portfolio(find_input("02_")).rho[0] == 0.4


def test_read_portfolio_ccf_applies_only_to_drawn_amounts():
    assert ck.read_portfolio(build_csv("pd,lgd,balance,limit,ccf|.1,.4,20,100,.5")).ead[0] == 60
    assert ck.read_portfolio(build_csv("pd,lgd,ead,undrawn,ccf|.1,.4,60,80,.5")).ead[0] == 60


@pytest.mark.parametrize(
    "header, cells",
    [
        ("Default flag", "N|Y|"),
        ("defaulted", [False, True, False]),
        ("In default?", "no|yes|no"),
        ("Default", [0.0, 1.0, np.nan]),
        ("NPL", "|x|"),
        ("Performing", "Y|N|Y"),
        ("Non-performing", "0|1|0"),
        ("IFRS 9 stage", "1|3|2"),
        ("Stage", "Stage 1|POCI|Stage 2"),
        ("loan_status", "Current|Charged Off|Late (16-30 days)"),
        ("Status", "Not in default|In default|Watchlist"),
        ("Default status", "Performing|Defaulted|Cured"),
        ("Default status", "Watchlist|Default - restructured|Under-performing"),
        ("Status", "61-90 days|90+ days|Previously defaulted"),
        ("Credit stage", "I|III|II"),
        ("Stage", "1 - performing|3 - credit impaired|2"),
        ("Status", "Late (31-90 days)|Late (91-120 days)|Current"),
        ("Status", "nicht ausgefallen|ausgefallen|Not written off"),
        ("Rating", "BB|D|B"),
    ],
)
def test_read_portfolio_default_indicator(header, cells):
    loans = ck.read_portfolio(build_loans(header, cells, [0.01, None, 0.02]))
    assert loans.pd.tolist() == [0.01, 1, 0.02]
    assert loans.defaulted.tolist() == [False, True, False]


@pytest.mark.parametrize(
    "header, cells",
    [
        ("Default", "Poisson|Bernoulli|Poisson"),
        ("Stage", "Seed|Series A|Growth"),
        ("Status", "Active|Approved|Watchlist"),
        ("Marital status", "M|D|S"),
        ("State", "TX|NY|D"),
        ("Rating", "A|D|E"),
        ("Days past due", "0|30|90"),
        ("Months in arrears", "0|1|2"),
        ("Asset class", "Corporate|Retail|SME"),
        ("Comment", "no default so far|1|x"),
        ("Loss given default source", "x|y|x"),
    ],
)
def test_read_portfolio_no_default_indicator(header, cells):
    loans = ck.read_portfolio(build_loans(header, cells))
    assert "defaulted" not in loans and (loans.pd == 0.01).all()


@pytest.mark.parametrize(
    "header, cells",
    [
        ("Days past due", "0|120|30"),
        ("Default date", "|2024-03-01|"),
        ("Months in arrears", "0|3|2"),
        ("Exposure class", "Corporates|Exposures in default|Corporates"),
        ("In default at reporting date", "0|1|0"),
        ("Bucket", "1|3|1"),
        ("State", "performing|defaulted|performing"),
        ("not_defaulted", "1|0|1"),
    ],
)
@pytest.mark.parametrize("answer, pd_value", [("in default", 1), ("performing", 0.01)])
def test_read_portfolio_suggested_default(header, cells, answer, pd_value):
    answers = [("unflagged_default", answer)]
    loans = read_with_answers(ck.read_portfolio, build_loans(header, cells), answers)
    assert loans.pd.tolist() == [0.01, pd_value, 0.01]


@pytest.mark.parametrize(
    "table",
    [
        build_loans("Borrower ID", np.repeat(range(8), 5)),
        build_loans("Obligor", np.repeat([*"ABCDEFGHIJ"], 10)),
        build_loans("Company", np.repeat([*"ABC"], 20), np.repeat([0.01, 0.02, 0.03], 20)),
        build_loans("Company", "Acme|Acme|Acme"),
        build_loans("Borrower ID", [1000] * 12),
        build_loans("Company ID", np.repeat(range(1001, 1011), 10)),
        build_loans("Company", np.repeat(["Acme", "Birch", "Cedar", "Dune"], 10)),
        build_loans("Borrower ID", [0, 0, 0, 1, 2], [0.01, 0.01, 0.01, 0.02, 0.03]),
        build_loans("Borrower ID", [998, 998, 999, 999, 1000]),
        build_loans("Customer", "Retail Ltd|Retail Ltd|Bank of Ayr"),
    ],
)
def test_read_portfolio_keeps_borrowers(table):
    assert ck.read_portfolio(table).borrower.notna().all()


@pytest.mark.parametrize(
    "placeholder", ["0", "-1", "000000", "0.0", "999999", "Redacted", "[REDACTED]", "Retail"]
)
def test_read_portfolio_borrower_placeholder(placeholder):
    cells = [placeholder if row % 3 == 0 else str(100 + row // 3) for row in range(30)]
    borrowers = ck.read_portfolio(build_loans("Obligor ID", cells)).borrower
    assert borrowers.isna().sum() == borrowers.nunique() == 10


def test_read_portfolio_doubtful_borrowers():
    assert "borrower" not in ck.read_portfolio(
        build_loans("Counterparty", ["Corporate", "SME"] * 3)
    )
    for source in (find_input("guesses/14"), build_loans("Obligor", ["A", "B"] * 500)):
        assert "borrower" not in read_with_answers(
            ck.read_portfolio, source, [("few_borrowers", "they are not")]
        )


def test_read_portfolio_borrower_by_number_or_name():
    text = "Borrower,Borrower ID,pd,lgd,ead|Lee,1,.1,.4,5|Lee,2,.1,.4,6|Ng,3,.1,.4,7|NG,,.1,.4,8"
    assert ck.read_portfolio(build_csv(text)).borrower.tolist() == ["1", "2", "3", "3"]
    for prefix in ("01_", "01b", "01c"):
        assert ck.read_portfolio(find_input(prefix)).borrower.notna().all()


@pytest.mark.parametrize(
    "header, cells, unit",
    [
        ("Term (weeks)", [26.089, 104.357], "weeks"),
        ("remaining_term_weeks", [26.089, 104.357], "weeks"),
        ("Quarters to maturity", [2, 8], "quarters"),
        ("Maturity (Qtrs)", [2, 8], "quarters"),
        ("TermMonths", [6, 24], "months"),
        ("Term in months", [6, 24], "months"),
        ("Term (half-years)", [1, 4], "half-years"),
        ("Tenor (M)", [6, 24], "months"),
        ("Maturity (business days)", [126, 504], "business days"),
        ("Tenor", "2Q|2 years", "quarters, years"),
        ("Effective maturity (M)", [0.5, 2], "years"),
    ],
)
def test_read_portfolio_maturity_unit(header, cells, unit):
    loans = ck.read_portfolio(build_loans(header, cells))
    np.testing.assert_allclose(loans.maturity, [0.5, 2], rtol=1e-4)
    assert reading(loans).units["maturity"] == unit


@pytest.mark.parametrize("years", [[1, 3, 5, 7], [15, 30], [2.5, 12], [6], [5, 10, 12, 20]])
def test_read_portfolio_maturity_in_years(years):
    assert ck.read_portfolio(build_loans("Maturity", years)).maturity.tolist() == years


def test_read_portfolio_defers_maturity_question():
    for prefix, answer, maturity in [
        ("guesses/15", "months", 0.5),
        ("guesses/13", "2024-12-31", 0),
    ]:
        loans = ck.read_portfolio(find_input(prefix))
        assert "maturity" not in loans
        (question,) = get_open_questions(loans, "maturity")
        options = question.choices.get(answer) or question.build_options(answer)
        assert ck.read_portfolio(find_input(prefix), **options).maturity[0] == maturity


def test_read_portfolio_pool_sizes():
    assert ck.read_portfolio(find_input("guesses/04")).pool_size.tolist() == [
        20_000,
        30_000,
        10_000,
    ]
    assert (
        ck.read_portfolio(build_loans("Pool", "Cards|Mortgages")).pool_size.tolist() == [np.inf] * 2
    )


@pytest.mark.parametrize(
    "table",
    [
        build_loans("Number of loans", [1, 1]),
        build_loans("N", [1, 2, 3]),
        build_loans("Number of loans", [20, 30], Obligor=["A", "B"]),
        build_loans("Number of accounts", [2, 5], id=["L1", "L2"]),
        build_loans("Pool", "A|A|B"),
        build_loans("Rating", "AA|A|BBB|B|B", [0.0003, 0.001, 0.003, 0.05, 0.05]),
        build_loans("Segment", "SME|Retail", id=["L1", "L2"]),
    ],
)
def test_read_portfolio_single_loans_are_no_pools(table):
    assert "pool_size" not in reading(ck.read_portfolio(table)).columns


@pytest.mark.parametrize("fill", [{"elgd": 0.45}, {"LGD": "45%"}, {"recovery": "0,55"}])
def test_read_portfolio_fill(fill):
    loans = ck.read_portfolio(find_input("06_"), fill=fill, percent=False)
    assert compute_expected_loss(loans) == pytest.approx(6.975)


SCALE = {"BBB": 0.002, "BB": 0.01, "B": 0.05}


@pytest.mark.parametrize(
    "ratings",
    [
        {"bbb": 0.002, " B B": "1%", "B": 0.05, "CCC": 0.2},
        pd.Series(SCALE),
        pd.DataFrame({"pd": SCALE, "rho": 0.1}),
        b"Master scale\n\nGrade;PD (%);Remark\nBBB;0,2;\nBB;1;\nB;5;weak",
        b"BBB,0.002\nBB,0.01\nB,0.05",
        b"Note;Taux (%)\nBBB;0,2\nBB;1\nB;5",
        b"Rating,BBB,BB,B\nPD (bp),20,100,500",
        b'{"BBB": 0.002, "BB": 0.01, "B": 0.05}',
    ],
    ids=range(8),
)
def test_read_portfolio_ratings(ratings):
    loans = ck.read_portfolio(find_input("07_"), ratings=ratings)
    assert dict(zip(loans.rating, loans.pd, strict=True)) == SCALE


def test_read_portfolio_own_values_precede_ratings_and_fill():
    source = build_csv("pd,rating,lgd,ead|.1,B,.4,5|,B,,6|,,.4,7")
    loans = ck.read_portfolio(source, ratings={"B": 0.05}, fill={"pd": 0.02, "elgd": 0.3})
    assert loans.pd.tolist() == [0.1, 0.05, 0.02]
    assert loans.elgd.tolist() == [0.4, 0.3, 0.4]
    loans = ck.read_portfolio(find_input("guesses/09_book"), ratings=find_input("guesses/09_scale"))
    assert compute_expected_loss(loans) == pytest.approx(19.2)


def test_read_portfolio_credit_lines():
    source = build_csv("PD,Credit limit,Collateral value|0.01,100,30|0.02,50,")
    assert ck.read_portfolio(source).to_dict("list") == {
        "pd": [0.01, 0.02],
        "commitment": [100, 50],
        "collateral": [30, 0],
    }


@pytest.mark.parametrize(
    "row, column, problem",
    [
        ("L2,.1,60,5", "lgd", "between 0 and 1"),
        ("L2,-.1,.4,5", "pd", "between 0 and 1"),
        ("L2,.1,.4,", "ead", "blank"),
        ("L2", "lgd", "blank"),
        ("L2,.1,.4,#N/A", "ead", "spreadsheet error"),
        ("L2,.1,.4,1e999", "ead", "not a number"),
        ("L2,.1,.4,(20)", "ead", "negative"),
        ("L2,.1,.4,20%", "ead", "is a rate"),
    ],
)
def test_read_portfolio_invalid_cell(row, column, problem):
    with pytest.raises(ValueError, match=f"row 3, column '{column}'.*{problem}"):
        ck.read_portfolio(build_csv(f"id,pd,lgd,ead|L1,.1,.4,5|{row}|L3,.1,.4,7"))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"columns": {"ead": "Drawn"}}, "no column 'Drawn'"),
        ({"columns": {"size": "Drawn"}}, "not one of id"),
        ({"columns": ["pd"]}, "must be a dict"),
        ({"percent": ["ead"]}, "not one of pd"),
        ({"decimal": ";"}, "decimal=';'"),
        ({"encoding": "klingon"}, "klingon"),
        ({"fill": {"elgd": 45}}, "write 0.45"),
        ({"where": {"id": "Z"}}, "not one of"),
        ({"table": 2}, "table=2"),
        ({"ratings": {"B": 0.1, "b": 0.2}}, "two PDs"),
    ],
)
def test_read_portfolio_invalid_option(options, message):
    with pytest.raises(ValueError, match=message):
        ck.read_portfolio(sample_path("portfolio"), **options)


def test_reading_survives_selection_and_pickling():
    rows = "Obligor,<b>\x1b,PD (bp),Recovery,Balance,Term (months)|A,Leeds,20,60%,5,18"
    loans = ck.read_portfolio(build_csv(rows), fill={"rho": 0.2})
    record = reading(pickle.loads(pickle.dumps(loans[loans.ead > 1])))
    assert record.units == {"pd": "basis points", "recovery": "percent", "maturity": "months"}
    assert record.given == {"rho": "0.2"}
    assert "<b>" not in record._repr_html_() and "\x1b" not in repr(record)
    repeated = ck.read_portfolio(build_csv(rows), columns=record.columns, fill={"rho": 0.2})
    pd.testing.assert_frame_equal(repeated, loans)


def test_reading_of_released_version():
    frame = pd.DataFrame()
    frame.attrs["reading"] = json.dumps(
        {
            "file": "a.csv",
            "sheet": None,
            "columns": {"pd": "PD"},
            "units": {},
            "unused": [],
            "given": {},
            "notes": ["a note"],
        }
    )
    assert reading(frame).notes == ["a note"]


def test_read_portfolio_sample():
    loans = ck.read_portfolio(sample_path("portfolio"))
    pd.testing.assert_frame_equal(loans, pd.read_csv(sample_path("portfolio")), check_dtype=False)
    assert loans.id.str.startswith("Synthetic").all()


def test_read_portfolio_third_party_file(shared_data):
    loans = ck.read_portfolio(shared_data / "gcpm_portfolio.csv")
    assert len(loans) == 3000
    assert (loans.pd * loans.elgd * loans.ead).sum() == pytest.approx(130_689_330.18, abs=0.005)
