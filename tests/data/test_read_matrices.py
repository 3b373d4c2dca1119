"""`read_ratings` and `read_sectors`."""

import numpy as np
import pandas as pd
import pytest
from reader_inputs import build_csv, build_workbook, find_input, get_questions, read_with_answers

from creditkit.data import read_ratings, read_sectors

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "matrix",
    [
        ",A,B,D|A,.9,.098,.002|B,.1,.85,.05",
        "One-year transitions|From/To;A;B;Default|A;90;9,8;0,2|B;10;85;5|Default;0;0;100",
        "Rating,A,B,D|A,90%,9.8%,0.2%|B,10%,85%,5%|D,0%,0%,100%",
        "D,B,A,From|%,%,%,|.2,9.8,90,A|5,85,10,B",
        "To/From,A,B|A,.9,.1|B,.098,.85|D,.002,.05",
    ],
)
def test_read_ratings_transition_matrix(matrix):
    assert read_ratings(build_csv(matrix))[["A", "B"]].tolist() == [0.002, 0.05]


@pytest.mark.parametrize(
    "rows",
    [
        "A,B,D|.9,.098,.002|.1,.85,.05|0,0,1",
        "Grade,Moves to,,|From,A,B,D|A,.9,.098,.002|B,.1,.85,.05|Total,1,.948,.052",
        ",A,B,D,Total|A,900,98,2,1000|B,10,85,5,100",
        "Cumulative default rates (%)|Rating,1,2,3|A,.2,.5,.9|B,5,11,16",
    ],
)
def test_read_ratings_other_layouts(rows):
    assert read_ratings(build_csv(rows))[["A", "B"]].tolist() == [0.002, 0.05]


def test_read_ratings_subheading():
    assert read_ratings(find_input("cases/12")).to_dict() == {"A": 0.002, "B": 0.03, "C": 0.25}


def test_read_ratings_two_matrices():
    stacked = build_csv(
        ",A,B,D|One-year|A,.9,.099,.001|B,.1,.85,.05|Five-year|A,.7,.25,.05|B,.2,.6,.2"
    )
    for source in (find_input("cases/01"), stacked):
        assert (
            read_with_answers(read_ratings, source, [("several_tables", "table 1")])["A"] == 0.001
        )


def test_read_ratings_without_default_state():
    with pytest.raises(ValueError, match="no default state"):
        read_ratings(find_input("cases/14"))


@pytest.mark.parametrize(
    "rows, code",
    [
        ("Rating,OAS (bp)|A,80|BBB,150", "missing_column"),
        ("Rating,Risk weight|AA,.2|A,.1", "missing_column"),
        ("Credit spreads|BB,.03|B,.05", "not_a_probability"),
        ("5-year transitions|,A,B,D|A,.8,.15,.05|B,.1,.7,.2", "pd_horizon"),
    ],
)
def test_read_ratings_other_figures(rows, code):
    assert [question.code for question in get_questions(read_ratings, build_csv(rows))] == [code]


def test_read_sectors_layouts():
    assert read_sectors(find_input("cases/28")).loc["Mine"].tolist() == [0.25, 1, 0.3, 0.5]
    assert read_sectors(find_input("guesses/06_two")).loc["Mining", "Hotels"] == 0.3
    assert read_sectors(build_csv(",A,B|A,1,0|B,0,1")).loc["A"].tolist() == [1, 0]
    assert read_sectors(build_csv(",A,B,Remark|A,,.2,checked|B,.2,,")).loc["A"].tolist() == [1, 0.2]
    content = build_workbook(Calm=",A,B|A,1,.2|B,.2,1", Crisis=",A,B|A,100,70|B,70,100")
    assert (
        read_with_answers(read_sectors, content, [("several_tables", "sheet Crisis")]).loc["A", "B"]
        == 0.7
    )


def test_read_sectors_unmatched_name():
    with pytest.raises(ValueError, match="'Total' is not named once on each side"):
        read_sectors(build_csv(",A,B|A,1,.2|B,.2,1|Total,1.2,1.2"))


@pytest.mark.parametrize("size", [4, 11, 30])
def test_read_sectors_repairs_rounding(size):
    names = [f"S{index}" for index in range(size)]
    rounded = np.corrcoef(np.random.default_rng(0).normal(size=(size, 3))).round(2)
    matrix = read_sectors(pd.DataFrame(rounded, names, names)).to_numpy()
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    assert np.abs(matrix - rounded).max() < 0.006
