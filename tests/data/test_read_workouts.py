"""`read_workouts` and the spellings of dates."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_inputs import (
    build_csv,
    find_input,
    read_with_answers,
)

import creditkit as ck
from creditkit.data import (
    parse_date,
    sample_path,
)
from creditkit.workout.foundation_rule import foundation_lgd

pytestmark = pytest.mark.filterwarnings("error")


def read_rows(*rows, extra_headers="", **options):
    header = f"Default date;Resolution date;LGD;Exposure{extra_headers}"
    return ck.read_workouts("\n".join([header, *rows]).encode(), **options)


@pytest.mark.parametrize(
    "date",
    [
        "2008",
        "2008.0",
        "2008-03-04",
        "2008-03-04T23:30:00+01:00",
        "2008/3/4",
        "20080304",
        "200803",
        "2008-03",
        "03/2008",
        "2008Q1",
        "Q1 2008",
        "39511",
        "39511,75",
        "04/03/2008",
        "3/4/2008 1:05 PM",
        "4.3.2008",
        "04.03.08",
        "04-Mar-08",
        "Mar-08",
        "March 4th, 2008",
        "Tuesday, March 4, 2008",
        "mardi 4 mars 2008",
        "4. März 2008",
        "1er août 2008",
        "4 de marzo de 2008",
        "04MAR2008:00:00:00",
        "2008年3月4日",
        "2008. 03. 04.",
    ],
)
def test_read_workouts_date_spellings(date):
    cases = read_rows(f"2001;{date};0.4;10", f"{date};2012;0.4;10")
    assert cases.resolution_year[0] == cases.default_year[1] == 2008


@settings(derandomize=True)
@given(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)))
def test_parse_date_round_trip(day):
    serial = str((day - datetime.date(1899, 12, 30)).days)
    spellings = {f"{day:%d/%m/%Y}": "dmy", f"{day:%m/%d/%y}": "mdy", f"{day:%y-%m-%d}": "ymd"}
    for text, order in (spellings | {serial: "dmy", f"{day:%d %B %Y}": "mdy"}).items():
        assert parse_date(text)[order] == (day, day)


@pytest.mark.parametrize("date", ["31/02/2008", "0", "1900-01-00", "soon", "jui 2008", "208", ""])
def test_read_workouts_invalid_date(date):
    with pytest.raises(ValueError, match="row 2, column 'Default date'"):
        read_rows(f"{date};;0.4;10")


@pytest.mark.parametrize("blank", ["", "NaT", "open", "-", "9999-12-31", "31.12.9999"])
def test_read_workouts_open_case(blank):
    cases = read_rows(f"2008;{blank};;10")
    assert np.isnan(cases.resolution_year[0]) and np.isnan(cases.lgd[0])


def test_read_workouts_resolved_case_needs_lgd():
    with pytest.raises(ValueError, match=r"row 2, column 'LGD'.*is blank"):
        read_rows("2008;2009;;10")


@pytest.mark.parametrize("dates", ["2009;2008", "2008-05-02;2008-05-01", "20/06/2008;03/04/2008"])
def test_read_workouts_resolution_before_default(dates):
    with pytest.raises(ValueError, match=r"row 3, column 'Resolution date'.*is before the default"):
        read_rows("2001;2002;0.4;10", f"{dates};0.4;10")


def test_read_workouts_year_and_day():
    assert len(read_rows("2008-12-31;2008;0.4;10", "2008;2008-01-01;0.4;10")) == 2


def test_read_workouts_two_date_orders():
    with pytest.raises(ValueError, match=r"write every date one way"):
        read_rows("31/01/2008;;;10", "01/31/2008;;;10")


def test_read_workouts_categories():
    extra_headers = ";Collateral;Collateral type;Seniority;Borrower type"
    cases = read_rows(
        "2008;;;100;50;Real Estate;;SME", "2008;;;100;;;Junior;Bank", extra_headers=extra_headers
    )
    terms = cases.drop(columns=["default_year", "resolution_year", "lgd"])
    np.testing.assert_allclose(foundation_lgd(**terms), [0.3 * 0.2 + 0.7 * 0.4, 0.75])
    with pytest.raises(ValueError, match=r"unknown value"):
        read_rows("2008;;;100;50;Goodwill;;", extra_headers=extra_headers)


def test_read_workouts_workbook_dates(tmp_path):
    table = pd.read_csv(sample_path("workouts"), parse_dates=["default_date", "resolution_date"])
    table.to_excel(tmp_path / "workouts.xlsx", index=False)
    cases = ck.read_workouts(sample_path("workouts"))
    pd.testing.assert_frame_equal(ck.read_workouts(tmp_path / "workouts.xlsx"), cases)
    np.testing.assert_array_equal(cases.resolution_year, table.resolution_date.dt.year)
    assert cases.resolution_year.isna().any() and not cases.lgd.dropna().between(0, 1).all()


def test_read_workouts_length_in_place_of_resolution():
    assert ck.read_workouts(find_input("cases/10")).resolution_year.tolist() == [2019, 2022, 2020]
    rows = "default_date,workout_months,status,lgd|2018-03-10,14,closed,.3|2019-01-01,5,open,"
    np.testing.assert_array_equal(ck.read_workouts(build_csv(rows)).resolution_year, [2019, np.nan])


def test_read_workouts_one_retry_settles_questions():
    source = build_csv("id,default,resolved,lgd,seniority|A,15/03/08,,45,Top|A,15/03/08,,45,Top")
    answers = [
        ("date_order", "dmy"),
        ("percent", "percent"),
        ("unknown_category", "senior"),
        ("repeated_id", "they are copies"),
    ]
    workouts = read_with_answers(ck.read_workouts, source, answers)
    assert workouts[["default_year", "lgd", "seniority"]].to_numpy().tolist() == [
        [2008, 0.45, "senior"]
    ]


def test_read_workouts_lgd_outside_unit_interval():
    assert read_rows("2008;2009;-0,3;10", "2008;2009;1,4;10").lgd.tolist() == [-0.3, 1.4]
