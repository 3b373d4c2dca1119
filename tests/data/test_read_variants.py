"""Made-up variants of the files in inputs/cases: other words, languages and layouts."""

import io
import re
from zipfile import ZipFile

import pytest
from reader_inputs import (
    build_csv,
    build_loans,
    build_workbook,
    compute_expected_loss,
    get_questions,
    read_with_answers,
    write_xlsx,
)

import creditkit as ck
from creditkit.data import read_ratings, read_sectors

pytestmark = pytest.mark.filterwarnings("error")


def list_codes(read, rows):
    return [question.code for question in get_questions(read, build_csv(rows))]


@pytest.mark.parametrize(
    "rows",
    [
        "Montant,PD,LGD|100,.02,.5",
        "Loan_Amount_Local,rating_pd,segment_lgd|100,.02,.5",
        "totalead,default_likelihood,loss_rate_given_default|100,.02,.5",
        "loan_amount,amount_owed,pd,lgd|500,100,.02,.5",
        "funded_amnt,unpaid_principal,pd,lgd|500,100,.02,.5",
        "ead_true,outstanding_balance,pd,lgd|100,80,.02,.5",
        "ead,pd_score,lgd,default_rate|100,.02,.5,.004",
        "ead,pd,lgd_hat,actual_lgd|100,.02,.5,.9",
        "ead,pd_curr,pd_lifetime,pd_used,lgd|100,.02,.08,.08,.5",
        "ead,pd,lgd,baseline_stage,stressed_stage|100,.02,.5,Stage 1,Stage 3",
        "ead,pd,lgd,distance_to_default|100,.02,.5,1",
        "ead,PD floored at 5 bps,LGD (floor 25 pct)|100,.02,.5",
        "ead,PD (not in %),LGD (net of recoveries)|100,.02,.5",
        "ead,pd,Recovery (1-LGD)|125,.02,.6",
        "outstanding,available_limit,ccf_factor,pd,lgd|40,80,.75,.02,.5",
        "on_balance_exposure,off_balance_exposure,ccf,pd,lgd|40,80,.75,.02,.5",
        "utilised,approved_limit,ccf,pd,lgd|40,120,.75,.02,.5",
        "name,pd,lgd,ead|Acme,.02,.5,10|Total,.02,.5,85|Birch,.02,.5,5",
        "id,pd,lgd,ead|L1,.02,.5,40|L2,.02,.5,60||Min,.02,.5,40|Max,.02,.5,60",
        "id,pd,lgd,ead|L1,.02,.5,40|L2,.02,.5,60|Total exposure,100|Loans,2",
        "segment,pd,lgd,ead|Retail,.02,.5,40|SME,.02,.5,60|All segments,.02,.5,100",
        "pd,lgd,ead,tariff,kyc_status|.02,.5,40,Base,pass|.02,.5,60,Premium,fail",
        "pd,lgd,ead,status|.02,.5,40,No longer in default|.02,.5,60,Not past due",
    ],
)
def test_read_portfolio_single_reading(rows):
    assert compute_expected_loss(ck.read_portfolio(build_csv(rows))) == pytest.approx(1)


@pytest.mark.parametrize("amount", ["R1,500.00", "1,500.00 MUR", "S/ 1,500.00", "1 500 FCFA"])
def test_read_portfolio_currency_sign(amount):
    assert ck.read_portfolio(build_csv(f'pd,lgd,ead|.02,.5,"{amount}"')).ead[0] == 1500


@pytest.mark.parametrize(
    "header, cells",
    [("abgeschrieben", "nein|ja"), ("wo_flag", "0|1"), ("has_defaulted", "0|1")],
)
def test_read_portfolio_default_flag_synonym(header, cells):
    assert ck.read_portfolio(build_loans(header, cells)).pd.tolist() == [0.01, 1]


@pytest.mark.parametrize(
    "header, cells, code",
    [
        ("Estado del préstamo", "Current|castigo", "unknown_category"),
        ("servicing_status", "Current|Legal action", "unknown_category"),
        ("loan_condition", "Performing|Defaulted", "unflagged_default"),
        ("write_off_date", "|2023-01-04", "unflagged_default"),
        ("dias_mora", "0|1,200", "unflagged_default"),
        ("delinquency_bucket", "0|180+", "unflagged_default"),
        ("denomination", "EUR|JPY", "several_currencies"),
        ("economic_scenario", "up|down", "several_scenarios"),
        ("month_end", "2023-12-31|2024-12-31", "several_dates"),
        ("Vertragsnummer", "A|A", "repeated_id"),
        ("systematic_loading", "0.4|0.5", "loading"),
        ("pd_horizon_years", "5|5", "pd_horizon"),
    ],
)
def test_read_portfolio_doubtful_column(header, cells, code):
    (question,) = get_questions(ck.read_portfolio, build_loans(header, cells))
    assert question.code == code
    for options in question.choices.values():
        assert len(ck.read_portfolio(build_loans(header, cells), **options)) > 0


@pytest.mark.parametrize(
    "headers, code",
    [
        ("pd_30d,lgd", "pd_horizon"),
        ("PD (mensuelle),lgd", "pd_horizon"),
        ("pd,lgd_recession", "stressed"),
        ("pd,1-LGD", "lgd_or_recovery"),
        ("pd,lgd_recovery", "lgd_or_recovery"),
        ("pd,Recovery rate (loss given default)", "lgd_or_recovery"),
    ],
)
def test_read_portfolio_qualified_header(headers, code):
    assert list_codes(ck.read_portfolio, f"ead,{headers}|100,.02,.3") == [code]


def test_read_portfolio_stacked_copies_with_unknown_header():
    rows = "model,ead,pd,lgd|v1,100,.02,.5|v1,200,.02,.5|v2,110,.04,.5|v2,215,.04,.5"
    loans = read_with_answers(ck.read_portfolio, build_csv(rows), [("several_scenarios", "v2")])
    assert compute_expected_loss(loans) == pytest.approx(6.5)


def test_read_portfolio_asks_about_blanks_with_other_questions():
    source = build_csv("pd,lgd,ead|2,.5,100|4,,100")
    answers = [("blank_cells", 0.25), ("percent", "percent")]
    loans = read_with_answers(ck.read_portfolio, source, answers)
    assert compute_expected_loss(loans) == pytest.approx(2)


def test_read_portfolio_asks_for_sheet_with_missing_column():
    source = build_workbook(Q2="id,pd,ead|A,.02,100", Q3="id,pd,ead|A,.04,100")
    answers = [("several_tables", "sheet Q3"), ("missing_column", 0.5)]
    assert read_with_answers(ck.read_portfolio, source, answers).pd[0] == 0.04


def test_read_portfolio_failed_default_flag():
    header = ["pd", "lgd", "ead", "default"]
    with pytest.raises(ValueError, match=r"column 'default'.*no calculated result"):
        ck.read_portfolio(write_xlsx([header, [0.1, 0.5, 9, "=1"]]))
    (question,) = get_questions(ck.read_portfolio, write_xlsx([header, [0.1, 0.5, 9, "#REF!"]]))
    assert question.values == ("#REF!",)


def test_read_portfolio_placeholder_results_beside_calculated_column():
    original = ZipFile(io.BytesIO(write_xlsx([["pd", "lgd", "ead"], [0.1, "=1-0.4", "=1+1"]])))
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as archive:  # as XlsxWriter saves it, given only the second result
        for name in original.namelist():
            xml = re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f><v>0</v>", original.read(name))
            archive.writestr(name, xml.replace(b"1+1</f><v>0", b"1+1</f><v>2"))
    with pytest.raises(ValueError, match=r"column 'lgd'.*no calculated result"):
        ck.read_portfolio(buffer)


def test_read_portfolio_offers_no_identifier_as_pd():
    (question,) = get_questions(ck.read_portfolio, build_csv("id,stage,risk,lgd,ead|1,1,.02,.5,9"))
    assert list(question.choices) == ["risk"]


@pytest.mark.parametrize(
    "headers, code",
    [
        ("booking_year,loans,defaults", "vintage"),
        ("cohort,loans,defaults_5y", "vintage"),
        ("year,loans issued,defaults", "vintage"),
        ("year,loans,running total defaults", "cumulative"),
    ],
)
def test_read_history_qualified_header(headers, code):
    assert list_codes(ck.read_history, f"{headers}|2012,400,3|2013,400,9") == [code]


@pytest.mark.parametrize("grades", ["A,B,C,D,G,H", "G1,G2,G7", "R1,R2", "Grade 1,Grade 10"])
def test_read_history_grade_headers(grades):
    names = grades.split(",")
    rates = ",".join(["0.01"] * len(names))
    assert ck.read_history(build_csv(f"year,{grades}|2001,{rates}")).grade.tolist() == names


def test_read_history_unknown_grade_beside_known_ones():
    rows = "year,DR_A,DR_B,DR_Watch|2001,.01,.02,.03"
    assert list_codes(ck.read_history, rows) == ["columns_are_grades"]


@pytest.mark.parametrize(
    "rows",
    [
        "Von;A;B;Ausfall|A;90,0;9,0;1,0|B;5,0;85,0;10,0",
        "From,A,D,Default|A,90,9,1|D,5,85,10",
        "A,B,D|A,90,9,1|B,5,85,10",
    ],
)
def test_read_ratings_default_state(rows):
    assert read_ratings(build_csv(rows)).tolist() == [0.01, 0.1]


def test_read_ratings_matrices_side_by_side():
    rows = "From,A,B,D,,From,A,B,D|A,.9,.09,.01,,A,.7,.25,.05|B,.05,.85,.1,,B,.15,.65,.2"
    scale = read_with_answers(read_ratings, build_csv(rows), [("several_candidates", "column 4")])
    assert scale.tolist() == [0.01, 0.1]


def test_read_ratings_horizon_in_title():
    source = build_csv("Two-year transitions|From,A,B,D|A,70,11,19|B,15,49,36")
    assert read_with_answers(read_ratings, source, [("pd_horizon", 2)])["A"] == pytest.approx(0.1)


def test_read_ratings_ignores_sheet_of_counts():
    source = build_workbook(Counts="Grade,Y1,Y2|A,8,7|B,24,25", Scale="Grade,PD|A,.001|B,.01")
    assert read_ratings(source).tolist() == [0.001, 0.01]


def test_read_sectors_header_without_corner():
    assert read_sectors(build_csv("A;B|A;1,0;0,25|B;0,25;1,0")).loc["A", "B"] == 0.25


@pytest.mark.parametrize(
    "headers, cells",
    [
        ("date_defaulted,Length of workout (months)", "2018-03-10,14"),
        ("default_year,workout_yrs", "2018,1"),
        ("default_start_date,default_end_date", "2018-03-10,2019-05-01"),
        ("Date de défaut,Date de clôture", "10/03/2018,01/05/2019"),
    ],
)
def test_read_workouts_date_synonyms(headers, cells):
    workouts = ck.read_workouts(build_csv(f"{headers},predicted_lgd,realized_lgd|{cells},.9,.3"))
    assert workouts.to_numpy().tolist() == [[2018, 2019, 0.3]]
