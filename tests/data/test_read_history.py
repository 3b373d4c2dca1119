"""`read_history`: long and wide tables, and parts of a year."""

import numpy as np
import pandas as pd
import pytest
from reader_inputs import build_csv, find_input, get_questions, read_with_answers

import creditkit as ck
from creditkit.data import reading

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "year,firms,defaults,lgd\n2007,1200,0,\n2008,1250,31,0.66\n2009,990,40,0.7\n"
HISTORY = pd.DataFrame(
    {
        "year": [2007, 2008, 2009],
        "firms": [1200, 1250, 990],
        "defaults": [0, 31, 40],
        "lgd": [np.nan, 0.66, 0.7],
    }
)


def read_text(text, **options):
    return ck.read_history(text.encode(), **options)


def read_rows(rows, **options):
    return ck.read_history(build_csv(rows), **options)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("0,\n", "0,0\n"),
        CLEAN.replace("0,\n", "0,#DIV/0!\n"),
        "Jahr;Obligors;No. of defaults;LGD\n2007;1.200;0;-\n2008;1.250;31;0,66\n2009;990;40;0,7",
        'Cohort,# Issuers,Defaults,Recovery rate\nFY2007,"1,200",0,n/a\n2008.0,"1,250",31,34%\n'
        "31/12/2009,990,40.0,30%",
        "year\tn\td\tPD\tAverage LGD (%)\n2007\t1.200\t0\t0\t\n2008\t1.250\t31\t2.5\t66\n"
        "2009\t990\t40\t4.0\t70",
    ],
)
def test_read_history_ordinary_spelling(text):
    pd.testing.assert_frame_equal(read_text(text), HISTORY, check_exact=True)


WIDE = (
    ck.read_history(find_input("04_"))
    .query("year < 2008 and grade != 'BBB'")
    .reset_index(drop=True)
)


@pytest.mark.parametrize(
    "text",
    [
        "year,rating,Default rate|2006,BB,.004|2006,B,.015|2007,BB,.003|2007,B,.011",
        "Default rates by rating (%)||Year,BB,B|2006,.4,1.5|2007,.3,1.1",
        "Year;BB;B|;%;bp|2006;0,4;150|2007;0,3;110",
        ",DR_BB,Default rate (B)|31/12/2006,0.4%,1.5%|31/12/2007,0.3%,1.1%",
        "Year,Default rate (%),|,BB,B|2006,.4,1.5|2007,.3,1.1",
        "In percent|Rating,2006,2007|BB,.4,.3|B,1.5,1.1",
        "2006,2007,Rating|.004,.003,BB|.015,.011,B",
        "Year,Speculative grade,|,BB,B|2006,.004,.015|2007,.003,.011",
    ],
)
def test_read_history_wide_equals_long(text):
    assert WIDE.default_rate.tolist() == [0.004, 0.015, 0.003, 0.011]
    pd.testing.assert_frame_equal(read_rows(text), WIDE)


def test_read_history_wide_counts():
    panel = ck.read_history(ck.data.sample_path("history"))
    wide = panel.pivot(index="year", columns="grade").sort_index(axis=1, ascending=False)
    for table in (wide, wide.swaplevel(axis=1), wide.set_axis(map(" ".join, wide), axis=1)):
        pd.testing.assert_frame_equal(ck.read_history(table), panel)


def test_read_history_workbook_round_trip(tmp_path):
    grades, seniorities = {"BB": 0.01, "B": 0.05}, {"Senior": 0.4, "Junior": 0.6}
    panel = ck.synthetic_history(pd=grades, elgd=seniorities, firms=200, sigma=0.05, seed=0)
    panel.to_excel(tmp_path / "panel.xlsx")
    found = ck.read_history(tmp_path / "panel.xlsx")
    pd.testing.assert_frame_equal(found, panel, check_dtype=False, check_categorical=False)


@pytest.mark.parametrize(
    "header, labels",
    [
        ("Quarter", "2008Q1|2008-Q2|Q3 2008|4Q08|2009:Q1"),
        ("Date", "01/01/2008|01/04/2008|01/07/2008|01/10/2008|01/01/2009"),
        ("Date", "01/01/2008|04/01/2008|07/01/2008|10/01/2008|01/01/2009"),
        ("Period", "31/03/08|30/06/08|30/09/08|31/12/08|31/03/09"),
        ("Year,Quarter", "2008,1|2008,2|2008,Q3|2008,4|2009,1"),
        ("Year,Month", "2008,Mar|2008,6|2008,September|2008,12|2009,3"),
    ],
)
def test_read_history_quarters(header, labels):
    figures = ["100,1,.4", "99,0,", "99,3,.8", "96,0,", "96,2,.5"]
    rows = [f"{label},{row}" for label, row in zip(labels.split("|"), figures, strict=True)]
    years = read_rows("|".join([f"{header},Firms,Defaults,LGD", *rows[::-1]]))
    assert years.to_numpy().tolist() == [[2008, 100, 4, pytest.approx(0.7)]]
    assert "incomplete_years" in [note.code for note in reading(years).notes]


@pytest.mark.parametrize(
    "header, annualised, rate",
    [
        ("Default rate", False, 1 - 0.99**11 * 0.87),
        ("Default rate", True, 0.02),
        ("Default rate", "trailing", 0.13),
        ("Monthly default rate", None, 1 - 0.99**11 * 0.87),
        ("Monthly default rate (annualised)", None, 0.02),
        ("Trailing 12-month default rate", None, 0.13),
        ("BB p.a.", None, 0.02),
    ],
)
def test_read_history_monthly_rates(header, annualised, rate):
    rows = [f"2008M{month:02},{0.13 if month == 12 else 0.01}" for month in range(1, 13)]
    years = read_rows("|".join([f"Month,{header}", *rows]), annualised=annualised)
    assert years.default_rate.tolist() == [pytest.approx(rate)]


@pytest.mark.parametrize("prefix, rate", [("cases/24", 1 - 0.9**4), ("guesses/03", 1 - 0.99**4)])
def test_read_history_open_pool_has_compounded_rate(prefix, rate):
    year = ck.read_history(find_input(prefix)).loc[0]
    assert year.firms == round(year.defaults / rate)


def test_read_history_keeps_numbered_grades():
    assert ck.read_history(find_input("cases/27")).grade.nunique() == 7


def test_read_history_vintages():
    for rows in (
        "cohort,loans,defaults,last_observed|2012,9,3,2024",
        "year,n,lifetime_defaults|2012,9,3",
    ):
        assert get_questions(ck.read_history, build_csv(rows))[0].code == "vintage"
    (question,) = get_questions(ck.read_history, find_input("cases/02"))
    assert (question.code, question.columns) == ("vintage", ("vintage",))


@pytest.mark.parametrize(
    "rows, answers, rates",
    [
        (
            "year,firms,Cumulative defaults|2007,100,10|2008,100,19",
            [("cumulative", "cumulative")],
            [0.1, 0.1],
        ),
        ("Year,BB,B|2007,.4,5.2", [("percent", "percent")], [0.004, 0.052]),
        ("Year,BBB (%),BB|2007,.1,.4", [("percent", "percent")], [0.001, 0.004]),
        (
            "Half,Default rate|2008H1,10%|2008H2,10%",
            [("annualised", "the rate of its own period")],
            [0.19],
        ),
        ("year,defaults|2008,3", [("missing_column", "1,000")], [0.003]),
        ("Year,North,South|2007,1%,2%", [("columns_are_grades", "each is a grade")], [0.01, 0.02]),
        (
            "year,region,dr|2007,N,1%|2007,S,2%|2008,N,3%|2008,S,4%",
            [("repeated_year", "region is S")],
            [0.02, 0.04],
        ),
    ],
)
def test_read_history_one_retry_settles_questions(rows, answers, rates):
    history = read_with_answers(ck.read_history, build_csv(rows), answers)
    actual = history.defaults / history.firms if "firms" in history else history.default_rate
    assert actual.tolist() == pytest.approx(rates)


@pytest.mark.parametrize(
    "rows, message",
    [
        ("year,firms,defaults|2008,39,40", "more defaults"),
        ("year,firms,defaults|2008,9,1|2008,9,1", "repeats the year"),
        ("year,firms,defaults|2008,9,2.5", "whole number"),
        ("year,firms,defaults|2008,9,1|,9,1", "blank"),
        ("Date,Firms,Defaults|2008Q4,9,1|2009Q1,9,1", "no year has all 4"),
        ("Recovery rates|Year,BB,B|2007,.1,.2", "described as 'recovery'"),
        ("Year,5-year default rate|2007,9%", "described as '5 year'"),
        ("year,firms,Defaults (USD bn)|2008,900,20", "described as 'usd'"),
    ],
)
def test_read_history_refuses(rows, message):
    with pytest.raises(ValueError, match=message):
        read_rows(rows)


def test_read_history_derives_counts():
    assert read_rows("year,defaults,default rate|2008,31,2.48%").firms.tolist() == [1250]
    assert read_rows("year,firms,default rate|2008,1250,2.48%").defaults.tolist() == [31]
    assert ck.read_history(find_input("04_"), firms=1000).defaults[:4].tolist() == [0, 4, 15, 1]


def test_read_history_omits_sums():
    rows = "year,rating,dr|2007,BB,1%|2007,B,5%|2007,All rated,3%|Average,B,5%"
    assert read_rows(rows).grade.tolist() == ["BB", "B"]
    assert read_rows("Year,Baa,Spec grade,All rated|2007,1%,4%,2%").grade.tolist() == ["Baa"]


def test_read_history_segments_and_further_counts():
    history = read_rows(
        "year,segment,loans,in_default,defaults,resolved,lgd|2021,Farms,900,7,20,3,.5"
    )
    assert history.to_numpy().tolist() == [[2021, "Farms", "Farms", 900, 7, 20, 3, 0.5]]


def test_read_history_published_files(shared_data, monkeypatch):
    monkeypatch.setenv("CREDITKIT_DATA", str(shared_data))
    altman = ck.read_history(shared_data / "altman_1982_2005.csv")
    pd.testing.assert_frame_equal(altman, ck.datasets.altman())
    counts = ck.read_history(shared_data / "sp_defaults_1981_2000.csv")
    pd.testing.assert_frame_equal(counts, ck.datasets.sp_defaults().astype({"grade": str}))


def test_read_history_chosen_recovery(shared_data):
    path, header = shared_data / "moodys_annual_joined_1982_2008.csv", "recovery_all_bonds_pct"
    history = ck.read_history(path, columns={"recovery": header})
    np.testing.assert_allclose(history.lgd, 1 - pd.read_csv(path)[header] / 100)
    with pytest.raises(ValueError, match="names a recovery rate"):
        ck.read_history(path, columns={"lgd": header})
