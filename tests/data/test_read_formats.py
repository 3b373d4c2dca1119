"""Loading and locating: encodings, separators, workbooks, JSON, DataFrames and the limits."""

import datetime
import io
import json
import re
import zipfile
from decimal import Decimal

import ipywidgets
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_inputs import (
    Percent,
    build_workbook,
    find_input,
    get_questions,
    read_with_answers,
    write_ods,
    write_xls,
    write_xlsx,
)

import creditkit as ck
from creditkit.data import (
    _grid,
    _workbook,
    inspect_source,
    parse_number,
    read_ratings,
    read_sectors,
    reading,
)

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,pd,elgd,ead\n007,0.013,0.45,1250000.5\nB,0.0005,0.6,2000\nC,0.1,0.25,300\n"
LOANS = {
    "id": ["007", "B", "C"],
    "pd": [0.013, 0.0005, 0.1],
    "elgd": [0.45, 0.6, 0.25],
    "ead": [1250000.5, 2000, 300],
}
ROWS = [list(LOANS), *map(list, zip(*LOANS.values(), strict=True))]


def read_columns(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return ck.read_portfolio(content, **options).to_dict("list")


def build_formatted_workbook(formats=(), **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, number_format in dict(formats).items():
            sheet[cell].number_format = number_format
    book.save(buffer)
    return buffer.getvalue()


def replace_sheet_xml(content, old, new):
    """A workbook with its sheet's XML edited, as another program might have written it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as original, zipfile.ZipFile(buffer, "w") as edited:
        for name in original.namelist():
            part = original.read(name)
            edited.writestr(name, re.sub(old, new, part) if "sheet1" in name else part)
    return buffer.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "big-endian UTF-16": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page in a title": ("Société € 2024\n" + CLEAN).encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "pipes and padding": CLEAN.replace(",", " | "),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles and empty rows": "Loans, by id\n\nAs of:,2024\n" + CLEAN.replace("\nB", "\n,,,\n \nB"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "German": "Nr;PD;LGD;EAD\n007;0,013;0,45;1.250.000,50\nB;0,0005;0,6;2.000\nC;0,1;0,25;300",
    "French": "id;PD;LGD;EAD\n007;1,3 %;45 %;1\u202f250\xa0000,5 €\nB;0,05 %;60 %;2 000 €\n"
    "C;10 %;25 %;300 €",
    "Swiss": "id;pd;lgd;ead\n007;0.013;.45;1'250'000.50\nB;5E-4;0.6;CHF 2’000\nC;0.1;0.25;300.",
    "Indian": 'id,pd,lgd,ead\n007,0.013,0.45,"12,50,000.5"\nB,0.0005,0.6,"2,000"\nC,0.1,0.25,300',
    "percent headers": "Loan ID,PD (%),Recovery Rate [%],Exposure (USD),Remark\n"
    '007,1.3,55,"$1,250,000.50",Average\nB,0.05,40,2000,"Oil,\ngas"\nC,10,75,300,Total',
    "basis points": "EAD,lgd_pct,PD in bps,LoanNumber\n1250000.5,45,130,007\n2000,60,5,B\n"
    "300,25,1000,C",
    "row of units": "id,pd,lgd,ead\n,%,-,EUR\n007,1.3,0.45,1250000.5\nB,.05,.6,2000\nC,10,.25,300",
    "workbook": build_formatted_workbook(Loans=ROWS),
    "workbook with notes first": build_formatted_workbook(
        Notes=[["Read me"]], Loans=[["Title"], [], *([None, *row] for row in ROWS)]
    ),
    "percent formats under a percent header": build_formatted_workbook(
        {"B2": "0.0%", "B3": "0.00%", "B4": "0%"}, Loans=[["id", "PD (%)", "LGD", "EAD"], *ROWS[1:]]
    ),
    "a percent sign that is only a label": build_formatted_workbook(
        {"C2": '0"%"', "C3": "0\\%", "C4": "0%"},
        Loans=[ROWS[0], ["007", 0.013, 45, 1250000.5], ["B", "0,05%", 60, 2000], ROWS[3]],
    ),
    "workbook that understates its size": replace_sheet_xml(
        build_formatted_workbook(Loans=ROWS), b"A1:D4", b"A1:B2"
    ),
}


each_format = pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
FRAME = pd.DataFrame(LOANS)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_read_portfolio_ordinary_spelling(spelling):
    assert read_columns(SPELLINGS[spelling]) == LOANS


@pytest.mark.parametrize("spelling", [name for name in SPELLINGS if SPELLINGS[name][:2] == b"PK"])
def test_read_portfolio_xlsx_without_calamine(spelling, monkeypatch):
    monkeypatch.setattr(_workbook, "find_spec", lambda name: None)
    assert read_columns(SPELLINGS[spelling]) == LOANS


@settings(derandomize=True, max_examples=120, deadline=None)
@given(
    loans=st.lists(
        st.tuples(st.integers(1, 450), st.integers(2, 99), st.integers(1, 10**12)),
        min_size=1,
        max_size=6,
    ),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\xa0,", "_.", "_,"]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    unit=st.sampled_from([("PD", 4, ""), ("PD (%)", 2, ""), ("pd_bps", 0, ""), ("PD", 2, "%")]),
    title=st.sampled_from(["", "Loans\n", "Loans, by size\n\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations(range(4)),
)
def test_read_portfolio_round_trip(loans, marks, separator, encoding, unit, title, newline, order):
    def format_number(number, decimals):
        text = f"{Decimal(number).scaleb(-decimals):,f}".replace(",", "_").replace(".", marks[1])
        return text.replace("_", marks[0].strip("_"))

    pd_header, pd_decimals, pd_sign = unit
    rows = [["Loan ID", pd_header, "LGD", "Exposure"]]
    for index, (basis_points, lgd, cents) in enumerate(loans):
        pd_text = format_number(basis_points, pd_decimals) + pd_sign
        rows.append([f"L{index}", pd_text, format_number(lgd, 2), format_number(cents, 2)])
    text = title + pd.DataFrame(rows)[order].to_csv(
        sep=separator, header=False, index=False, lineterminator="\n"
    )
    columns = read_columns(text.replace("\n", newline).encode(encoding), accept=["totals_row"])
    expected = np.array(loans) / [10_000, 100, 100]
    assert [columns["pd"], columns["elgd"], columns["ead"]] == expected.T.tolist()


READERS = [ck.read_portfolio, ck.read_history, ck.read_workouts, read_ratings, read_sectors]
SEEDS = [path.read_bytes() for path in sorted(find_input("cases").iterdir())]
SEEDS += [text.encode() if isinstance(text, str) else text for text in SPELLINGS.values()]
SEEDS += [FRAME.to_json(orient=orient).encode() for orient in ("records", "split", "index")]
FRAGMENTS = [*b', ; " % - 0 1e9 Total 2008 Q1 #N/A D pd { [ ( . NA year rating'.split(), b"\n", b""]


@pytest.mark.slow
def test_readers_arbitrary_bytes_give_table_or_value_error():
    rng = np.random.default_rng(0)
    table_count = 0
    for trial in range(2500):
        content = bytearray(SEEDS[rng.integers(len(SEEDS))] if trial % 10 else rng.bytes(60))
        for start in rng.integers(len(content), size=rng.integers(1, 4)):
            fragment = FRAGMENTS[rng.integers(len(FRAGMENTS))] if trial % 3 else rng.bytes(2)
            content[start : start + rng.integers(8)] = fragment
        try:
            table = READERS[rng.integers(len(READERS))](content)
        except ValueError as error:
            assert "the file" in str(error), content
        else:
            table_count += 1
            assert len(table) > 0
            assert "pd" not in table or table["pd"].between(0, 1).all()
    assert table_count > 30


@each_format
def test_read_portfolio_percent_cell_is_divided_once(write):
    rows = [["Loans"], [], ["id", "PD (%)", "LGD", "EAD"]]
    rows += [["A", Percent(0.013), 0.45, 1250.5], [7, Percent(0.02), "0,6", 2000]]
    loans = ck.read_portfolio(write(rows, [(0, 0, 0, 3)]))
    assert loans.to_numpy().tolist() == [["A", 0.013, 0.45, 1250.5], ["7", 0.02, 0.6, 2000]]


@each_format
def test_read_portfolio_merged_cells(write):
    rows = [["Borrower", "PD", "LGD", "EAD"], ["Acme", 0.01, 0.4, 50], [None, None, 0.6, None]]
    content = write(rows, [(1, 2, column, column) for column in (0, 1, 3)])
    answers = [("merged_amount", "each row has the full amount")]
    loans = read_with_answers(ck.read_portfolio, content, answers)
    assert loans[["borrower", "pd", "ead"]].to_numpy().tolist() == [["Acme", 0.01, 50]] * 2
    rows[2] = []
    assert len(ck.read_portfolio(write(rows, [(1, 2, column, column) for column in range(4)]))) == 1


@each_format
def test_read_history_merged_header(write):
    rows = [["Year", "Default rate (%)", None], [None, "BB", "B"], [2008, 0.5, 0.9]]
    history = ck.read_history(write(rows, [(0, 1, 0, 0), (0, 0, 1, 2)]))
    assert history.set_index("grade").default_rate.to_dict() == {"BB": 0.005, "B": 0.009}


@each_format
def test_read_portfolio_error_cell_is_no_blank(write):
    with pytest.raises(ValueError, match="row 2, column 'Collateral': '#N/A' is a spreadsheet err"):
        ck.read_portfolio(write([["PD", "Limit", "Collateral"], [0.01, 100, "#N/A"]]))


def test_read_portfolio_dataframe():
    frame = pd.DataFrame(
        {
            "Loan ID": ["A", 7],
            "PD": np.float32([0.013, 0.02]),
            "Recovery (%)": pd.array([55, 40], "Int64"),
            "Exposure": [Decimal("1250.5"), Decimal(2000)],
        }
    )
    for source in (frame, frame.set_index("Loan ID"), frame.set_axis([5, 3])):
        rows = ck.read_portfolio(source).to_numpy().tolist()
        assert rows == [["A", 0.013, 0.45, 1250.5], ["7", 0.02, 0.6, 2000]]
    with pytest.raises(ValueError, match="the DataFrame: in row 1, column 'PD' is blank"):
        ck.read_portfolio(frame.assign(PD=[0.1, None]))


def test_readers_accept_their_own_output():
    content = b"loan,obligor id,obligor,pd,lgd,ead,industry\n1,,,.1,.4,5,Oil\n2,7,Acme,.1,.4,6,"
    book = ck.read_portfolio(content)
    pd.testing.assert_frame_equal(ck.read_portfolio(book), book)
    for read, kind in [(ck.read_history, "history"), (ck.read_workouts, "workouts")]:
        data = read(ck.data.sample_path(kind))
        pd.testing.assert_frame_equal(read(data), data)


DOCUMENTS = [
    *(FRAME.to_json(orient=way) for way in ("records", "columns", "index", "split", "table")),
    FRAME.to_json(orient="records", lines=True),
    json.dumps(LOANS, indent=2),
    f"```json\n// synthetic\n{json.dumps(LOANS)}\n```\n",
    json.dumps({"date": "2024", "book": {"loans": FRAME.to_dict("records")}}),
    json.dumps([list(LOANS), *FRAME.to_numpy().tolist()]),
]


@pytest.mark.parametrize("document", DOCUMENTS, ids=range(len(DOCUMENTS)))
def test_read_portfolio_json(document):
    assert ck.read_portfolio(document.encode("utf-16")).to_dict("list") == LOANS


def test_load_source_paths_buffers_and_uploads(tmp_path):
    path = tmp_path / "prêts 2024.CSV"
    path.write_text(CLEAN)
    entry = {"name": "mine.csv", "content": memoryview(CLEAN.encode()), "type": "", "size": 0}
    entry["last_modified"] = datetime.datetime.now()
    button, used_buffer = ipywidgets.FileUpload(), io.BytesIO(CLEAN.encode())
    button.value = (entry,)
    used_buffer.read()
    with path.open() as as_text, path.open("rb") as as_bytes:
        files = [path, str(path), as_text, as_bytes, used_buffer, io.StringIO(CLEAN)]
        for file in [*files, button, button.value, entry, entry["content"]]:
            assert ck.read_portfolio(file).to_dict("list") == LOANS


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "it is empty"),
        ("pd,lgd,ead\n", "no rows of data"),
        ("0.1,0.4,5\npd,lgd,ead\n0.2,0.4,6", "row 1 holds data"),
        ("pd,lgd,ead\n0.1,0.4,1,000", "beyond the last header"),
        ("pd,lgd,ead,note\n0.01,0.4,500,\n0.01,0.4,1,000,", "row 3.*1,000"),
        ('pd,lgd,ead,name\n0.1,0.4,5,"A\n0.1,0.4,6,B\n0.1,0.4,7,"C"', "row 2 opens a quotation"),
        ('[{"pd": 0.01,', "it is JSON, but"),
        (b"PAR1\0\0", "Parquet"),
        (b"\xd0\xcf\x11\xe0 and so on", "damaged"),
        (bytes(range(256)) * 9, "not a text file"),
        (build_formatted_workbook(Loans=ROWS)[:900], "damaged"),
        (
            build_formatted_workbook(Loans=[ROWS[0], ["A", 0.1, 0.4, "=2*3"]]),
            "no calculated result",
        ),
        (find_input("cases/25").read_bytes(), "no calculated result"),
        (build_formatted_workbook(Loans=[ROWS[0], ["A", 0.1, True, 5]]), "row 2, column 'elgd'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_read_portfolio_invalid_file(content, message):
    with pytest.raises(ValueError, match=message):
        read_columns(content)


@pytest.mark.parametrize("cell", ["1_000", "1,23,4", "1.2.3", "1e", "--1", "12 34", "5k", "1,234"])
def test_parse_number_invalid(cell):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(cell)


def test_read_portfolio_code_page():
    assert read_columns(CLEAN.replace("B", "Müller").encode("cp1252"))["id"][1] == "Müller"
    russian = CLEAN.replace("B", "Кировский завод").encode("cp1251")
    loans = read_with_answers(ck.read_portfolio, russian, [("unknown_encoding", "cp1251")])
    assert loans.id[1] == "Кировский завод"


def test_read_portfolio_records_omitted_rows():
    text = (
        CLEAN.replace("\nB", "\nRetail loans\nB")
        + "Total,,,1252300.5\n\nNumber of loans,3\nSource: our books"
    )
    loans = ck.read_portfolio(f"Title\n{text}".encode())
    assert loans.to_dict("list") == LOANS
    assert reading(loans).omitted_rows == [1, 4, 7, 9, 10]


def test_read_portfolio_selects_sheet():
    loans = "id,Risk,Loss,Drawn|1,.1,.4,5|2,.1,.4,6|3,.2,.4,7"
    content = build_workbook(Loans=loans, Summary="pd,lgd,ead|.13,.4,18")
    (question,) = get_questions(ck.read_portfolio, content)
    assert list(question.choices.values()) == [{"sheet": "Loans"}, {"sheet": "Summary"}]
    assert inspect_source(content, "portfolio", "Loans") == (
        ["Loans", "Summary"],
        loans.split("|")[0].split(","),
    )


def test_read_portfolio_limits(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(_grid.MAX_INPUT_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 250,000,000 bytes"):
        ck.read_portfolio(tmp_path / "large.csv")
    monkeypatch.setattr(_grid, "MAX_ROWS", 150)
    assert len(read_columns("pd,lgd,ead\n" + ".1,.4,1\n" * 150)["pd"]) == 150
    with pytest.raises(ValueError, match="limit of 150 rows"):
        read_columns("pd,lgd,ead\n" + ".1,.4,1\n" * 151)
    monkeypatch.setattr(_grid, "MAX_INPUT_FILE_BYTES", 100_000)
    with pytest.raises(ValueError, match="once unpacked"):
        read_columns(build_formatted_workbook(Loans=[ROWS[0], *[ROWS[1]] * 1000]))


def test_read_portfolio_refuses_sparse_files_before_allocation():
    workbook = openpyxl.load_workbook(io.BytesIO(write_xlsx(ROWS)))
    workbook.active["XFD1048576"].number_format = "0%"
    workbook.save(formatted := io.BytesIO())
    assert read_columns(formatted) == LOANS
    workbook.active["XFD1048576"] = "stray"
    workbook.save(stray := io.BytesIO())
    own_keys = json.dumps([{f"key {row}": 1} for row in range(20_000)])
    for content in (stray, own_keys, "," * 9000 + "\n1" * 9000):
        with pytest.raises(ValueError, match="more than the limit"):
            read_columns(content)
