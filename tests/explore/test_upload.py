"""The upload button, its form, and the risk report that it shows by default."""

import datetime
import html
import io
import re
import sys
from pathlib import Path

import pandas
import pytest

import creditkit as ck
from creditkit.explore.upload import Upload

pytestmark = pytest.mark.slow

LECTURE = Path(__file__).resolve().parents[2] / "lectures" / "10_downturn_add_on.ipynb"
VALID_FILE = (
    "Loan book\n\nBorrower;PD (%);Recovery rate;Exposure\n"
    "Müller <b>$1$</b>;2,0;50%;6.000,00\nCafé;1,0;60%;3.000,00\nZoë;4,0;75%;1.000,00\n"
).encode("utf-16")
VALID_FILE_EL = "0.82%"  # 0.6 × 2% × 50% + 0.3 × 1% × 40% + 0.1 × 4% × 25%
INVALID_FILE = b"PD,LGD,EAD\n0.01,0.4,100\n0.02,0.4,-100\n"
AMBIGUOUS_FILE = b"PD,LGD,EAD,Status\n1.3,0.4,100,current\n2.5,0.4,100,vencido\n"
SECTOR_FILE = b"pd,lgd,ead,sector\n0.01,0.4,1,Oil\n0.01,0.4,1,Toys\n0.01,0.4,1,Ships\n"


def send_file(form, name, content):
    """Set the value of a form's button as the browser does."""
    entry = {"name": name, "type": "", "size": len(content), "content": memoryview(content)}
    form.button.value = ({**entry, "last_modified": datetime.datetime(2020, 1, 1)},)


def get_status_text(upload):
    return html.unescape(re.sub("<.*?>", "", upload.status.value))


def select_answer(form, options):
    """Select the menu entry, among the open questions, that gives the keyword arguments."""
    for control in form.answers.values():
        choices = list(control.question.choices.values())
        if options in choices:
            control.menu.index = 1 + choices.index(options)
            return
    pytest.fail(
        f"no question offers {options}: {[c.question.choices for c in form.answers.values()]}"
    )


def create_workbook(**sheets):
    buffer = io.BytesIO()
    with pandas.ExcelWriter(buffer, "openpyxl") as writer:
        for name, rows in sheets.items():
            pandas.DataFrame(rows).to_excel(writer, sheet_name=name, index=False, header=False)
    return buffer.getvalue()


def count_rows(ax, data):
    ax.plot(data.index)
    return {"Rows": str(len(data))}, None


def show_sectors(ax, data, sectors=None):
    return {"Sectors": str(sectors)}, None


@pytest.fixture(scope="module")
def shared_upload():
    return Upload(sample=pandas.DataFrame({"pd": [0.01], "elgd": 0.4, "ead": 1.0}))


@pytest.fixture
def upload(shared_upload):
    shared_upload.reset()
    return shared_upload


def test_upload_shows_figures_and_largest_risks(upload):
    send_file(upload.form, "book.csv", VALID_FILE)
    assert upload.load_error is None and upload.numbers["Expected loss"] == VALID_FILE_EL
    add_on = ck.downturn_add_on(ck.read_portfolio(VALID_FILE))
    assert upload.numbers["Large-pool add-on"] == f"{100 * add_on:.1f} points"
    assert upload.table["Largest risks"].iloc[0] == "Müller <b>$1$</b>"
    assert "<b>" not in upload.listing.value


def test_upload_escapes_control_characters(upload):
    content = "Obligor,PD,LGD,EAD,\x07x\n\x1b[2JAcme\u202e,.1,.4,5,1\n".encode()
    send_file(upload.form, "a\u202e.csv", content)
    menus = [control.menu.options for control in upload.form.settings.values()]
    page = upload.status.value + upload.listing.value + "".join(map("".join, menus))
    assert page.isprintable()
    assert r"\x1b[2JAcme\u202e" in re.sub("<.*?>", "", upload.listing.value)


def test_saved_output_is_sample_after_upload(upload):
    before = upload._repr_mimebundle_()
    send_file(upload.form, "secret.csv", VALID_FILE)
    data, metadata = upload._repr_mimebundle_()
    assert upload.name == "secret.csv" and (data, metadata) == before
    assert data["text/plain"].startswith("File: the synthetic sample\n")
    assert metadata["creditkit"]["sample"] is True


@pytest.mark.parametrize(
    "content, expected",
    [(INVALID_FILE, "row 3"), (b"", "empty"), (b"pd,lgd,ead\n0.01,0.4,0\n", "exposure")],
)
def test_invalid_file_keeps_previous_report(upload, content, expected):
    send_file(upload.form, "book.csv", VALID_FILE)
    image = upload.image.value
    send_file(upload.form, "<bad>.csv", content)
    assert expected in get_status_text(upload) and "<bad>" not in upload.status.value
    assert (upload.name, len(upload.data), upload.image.value) == ("book.csv", 3, image)
    assert upload.numbers["Expected loss"] == VALID_FILE_EL


@pytest.mark.parametrize("loan", ["0,0.4,1", "1,0.4,1", "0.01,0,1", "0.01,1,1", "1e-9,0.4,1e12"])
def test_load_accepts_boundary_values(upload, loan):
    upload.load(io.StringIO(f"pd,lgd,ead\n{loan}\n"), percent=False)
    assert upload.load_error is None and "nan" not in f"{upload.numbers} {upload.listing.value}"


def test_keyword_options_reach_reader():
    content = b"PD,LGD,EAD\n0.01,0.4,100\n1.3,0.4,100\n"
    upload = Upload(count_rows, panels=1, percent=["pd"])
    upload.load(content)
    assert upload.data["pd"].tolist() == pytest.approx([0.0001, 0.013])
    upload.load(content, percent=False)
    assert "row 3" in str(upload.load_error)
    upload.reset()
    assert upload.numbers == {"Rows": "200"} and upload.load_error is None
    with pytest.raises(TypeError, match="precent"):
        Upload(precent=True)


@pytest.mark.parametrize(
    "kind, content",
    [
        ("history", b"year,firms,defaults\n2008,100,3\n"),
        ("workouts", b"default,resolved,lgd,ead\n2008,2010,0.4,100\n"),
    ],
)
def test_custom_report_takes_any_kind(kind, content):
    upload = Upload(count_rows, kind=kind, panels=1)
    send_file(upload.form, "mine.csv", content)
    assert upload.numbers == {"Rows": "1"}
    with pytest.raises(ValueError, match="a report of its own"):
        Upload(kind=kind)


@pytest.mark.parametrize("stage", ["reading", "report", "rendering"])
def test_interrupt_keeps_previous_report(stage, monkeypatch):
    def interrupt(*_args, **_options):
        raise KeyboardInterrupt

    def get_state():
        return upload.name, len(upload.data), repr(upload), upload.image.value, upload.readout.value

    upload = Upload(count_rows, panels=1)
    send_file(upload.form, "old.csv", VALID_FILE)
    before = get_state()
    targets = {
        "reading": (upload.form, "reader"),
        "report": (upload, "report"),
        "rendering": (upload.canvas.figure, "draw_artist"),
    }
    monkeypatch.setattr(*targets[stage], interrupt)
    with pytest.raises(KeyboardInterrupt):
        send_file(upload.form, "new.csv", b"pd,lgd,ead\n0.01,0.4,1\n")
    assert get_state() == before and upload.form.button.value == ()
    assert "interrupted" in upload.status.value and "Still showing old.csv" in upload.status.value


def test_form_shows_readers_questions_as_controls():
    with pytest.raises(ck.AmbiguousInputError) as error:
        ck.read_portfolio({"name": "tape.csv", "content": AMBIGUOUS_FILE})
    upload = Upload(count_rows, panels=1)
    send_file(upload.form, "tape.csv", AMBIGUOUS_FILE)
    assert [control.question for control in upload.form.answers.values()] == error.value.questions
    assert "=" not in get_status_text(upload) and upload.name == "the synthetic sample"
    select_answer(upload.form, {"percent": {"pd": True}})
    assert upload.name == "the synthetic sample"
    select_answer(upload.form, {"categories": {"vencido": "default"}})
    assert upload.data["pd"].tolist() == pytest.approx([0.013, 1])
    select_answer(upload.form, {"categories": {"vencido": "performing"}})  # it can be changed
    assert upload.data["pd"].tolist() == pytest.approx([0.013, 0.025])


def test_answer_applies_only_to_file_with_same_question():
    upload = Upload(count_rows, panels=1)
    send_file(upload.form, "a.csv", b"PD,LGD,EAD\n1.3,0.4,100\n")
    select_answer(upload.form, {"percent": {"pd": True}})
    send_file(upload.form, "b.csv", b"PD,LGD,EAD\n0.02,0.4,100\n")
    assert upload.data["pd"].tolist() == [0.02] and not upload.form.answers
    send_file(upload.form, "c.csv", b"PD,LGD,EAD\n2.5,0.4,100\n")
    assert upload.data["pd"].tolist() == [0.025]


def test_settings_and_ratings_are_kept_and_listed_until_reset():
    upload = Upload(count_rows, panels=1)
    tape = b"Grade,Drawn,Limit\nBB,100,900\nB,%b,900\n"
    send_file(upload.form, "tape.csv", tape % b"-300")
    upload.form.settings["Exposure"].menu.value = "Drawn"
    upload.form.settings["Expected LGD"].text.value = "45%"
    send_file(upload.ratings_form, "pds.csv", b"BB,1%\nB,5%")
    assert "row 3" in str(upload.load_error)
    send_file(upload.form, "holiday.csv", b"From,To\nMonday,Friday\n")
    send_file(upload.form, "tape (2).csv", tape % b"300")
    expected = {"pd": [0.01, 0.05], "elgd": [0.45, 0.45], "ead": [100, 300]}
    assert upload.data[list(expected)].to_dict("list") == expected
    listed = get_status_text(upload).partition("Options in force")[2]
    assert all(text in listed for text in ("Exposure: Drawn", "LGD: 45%", "pds.csv"))
    send_file(upload.form, "other.csv", b"pd,lgd,ead\n0.02,0.3,7\n")
    assert upload.data["ead"].tolist() == [7] and "Drawn" not in upload.status.value
    upload.reset()
    send_file(upload.form, "tape.csv", tape % b"300")
    assert upload.load_error and "in force" not in upload.status.value


@pytest.mark.parametrize(
    "maturities, expected", [(False, "were not used"), (True, "were used"), (None, "count only in")]
)
def test_status_describes_displayed_file(maturities, expected):
    upload = Upload(count_rows, panels=1, maturities=maturities)
    rows = [["<i>Branch", "PD (%)", "LGD", "Balance", "Term (months)"], ["Leeds", 1.3, 0.4, 9, 24]]
    send_file(upload.form, "book.xlsx", create_workbook(Cover=[["Q4"]], Loans=rows))
    send_file(upload.form, "bad.csv", INVALID_FILE)
    status = get_status_text(upload)
    assert "Sheet: 'Loans'" in status and "pd from 'PD (%)' (percent)" in status
    assert "Not used: '<i>Branch'" in status and f"Maturities {expected}" in status


def test_form_answers_question_raised_by_report():
    def project(ax, loans):
        return {"Loss": f"{ck.project_losses(loans, [0, 0, 0]).loss.sum():.2f}"}, None

    upload = Upload(project, panels=1)
    send_file(upload.form, "a.csv", b"pd,lgd,ead,term\n0.02,0.5,100,12\n0.02,0.5,100,120\n")
    select_answer(upload.form, {"maturity_unit": "months"})
    assert upload.data["maturity"].tolist() == [1, 10]


def test_questions_on_second_files_have_own_controls():
    upload = Upload(show_sectors, panels=1)
    send_file(upload.form, "book.csv", b"Grade,LGD,EAD,Sector\nBB,0.4,1,Oil\nB,0.4,1,Toys\n")
    scale = [["Rating", "PD"], ["BB", 1], ["B", 5]]
    send_file(upload.ratings_form, "pds.xlsx", create_workbook(Old=scale, New=scale))
    select_answer(upload.ratings_form, {"sheet": "New"})
    select_answer(upload.ratings_form, {"percent": {"pd": True}})
    assert upload.data["pd"].tolist() == [0.01, 0.05]
    sheets = {
        name: [["", "Oil", "Toys"], ["Oil", 1, value], ["Toys", value, 1]]
        for name, value in [("A", 0.2), ("B", 0.7)]
    }
    send_file(upload.sectors_form, "matrix.xlsx", create_workbook(**sheets))
    select_answer(upload.sectors_form, {"sheet": "B"})
    assert "0.7" in upload.numbers["Sectors"]
    assert "(matrix.xlsx, sheet 'B')" in get_status_text(upload)


def test_status_names_sector_correlation_or_matrix_in_use():
    upload = Upload(show_sectors, panels=1, sectors=0.5)
    send_file(upload.form, "book.csv", SECTOR_FILE)
    assert "3 sectors, each with its own factor (correlation 0.5)" in upload.status.value
    upload.sector_input.value = "20%"
    assert upload.numbers == {"Sectors": "0.2"} and "(correlation 0.2)" in upload.status.value
    matrix = b",Oil,Toys,Ships\nOil,1,0.7,0.7\nToys,0.7,1,0.7\nShips,0.7,0.7,1"
    send_file(upload.sectors_form, "matrix.csv", matrix)
    assert "(matrix.csv)" in upload.status.value and upload.sector_input.value == ""
    upload.sector_input.value = "0.9"
    assert "(correlation 0.9)" in upload.status.value and upload.sectors_form.button.value == ()
    send_file(upload.form, "book.csv", VALID_FILE)
    assert upload.numbers == {"Sectors": "None"} and "names no sectors" in upload.status.value


def test_status_shows_notes_of_sector_matrix():
    upload = Upload(show_sectors, panels=1)
    send_file(upload.form, "book.csv", SECTOR_FILE)
    rounded = b",Oil,Toys,Ships\nOil,1,0.71,0.71\nToys,0.71,1,0\nShips,0.71,0,1"
    send_file(upload.sectors_form, "matrix.csv", rounded)
    assert "rounded" in upload.status.value


@pytest.mark.parametrize("typed", ["-0.9", "50", "high"])
def test_invalid_sector_correlation_is_rejected(upload, typed):
    send_file(upload.form, "book.csv", SECTOR_FILE)
    upload.sector_input.value = typed
    status = get_status_text(upload)
    assert "That choice was not used" in status and typed in status
    assert "Used one factor" in status


def test_blank_sector_is_question(upload):
    send_file(upload.form, "book.csv", SECTOR_FILE + b"0.01,0.4,1,\n")
    upload.sector_input.value = "0.5"
    select_answer(upload.form, {"fill": {"sector": "Other"}})
    assert "4 sectors, each with its own factor" in upload.status.value


def test_defaulted_loans_are_reported_separately(upload):
    send_file(upload.form, "book.csv", b"pd,lgd,ead,Defaulted\n0.1,0.5,600,yes\n0.02,0.5,400,no\n")
    assert "already in default: 1 loan" in get_status_text(upload)
    assert list(upload.numbers.values())[:3] == ["30.40%", "30.00%", "0.40%"]


def test_upload_without_numba_uses_large_pool(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    upload = Upload()
    assert "large-pool figures" in upload.status.value
    upload.load(b"pd,lgd,ead\n0.03,0.5,1\n")
    capital = ck.Vasicek(pd=0.03, rho=ck.basel_correlation(0.03)).ppf(0.999) * 0.5 - 0.015
    assert upload.numbers["UL at 99.9%, fixed LGD"] == f"{capital:.1%}"
    assert upload.numbers["Large-pool add-on"] == "15.5 points"  # dos Santos (2020)


def test_column_menus_follow_selected_sheet():
    headers = {"Q3": "Haircut", "Q4": "Severity Q4"}
    sheets = {q: [["pd", "lgd", headers[q], "ead"], [0.01, 0.4, 0.6, 1]] for q in headers}
    workbook = create_workbook(**sheets)
    upload = Upload(count_rows, panels=1)
    upload.load(workbook)
    select_answer(upload.form, {"sheet": "Q4"})
    upload.form.settings["Expected LGD"].menu.value = "Severity Q4"
    assert upload.data["elgd"].tolist() == [0.6]
    upload.load(VALID_FILE)
    assert len(upload.data) == 3 and "Q4" not in upload.status.value


def test_history_form_asks_whether_rates_are_annualised():
    upload = Upload(count_rows, kind="history", panels=1)
    upload.load(b"Quarter,Default rate\n2008Q1,1%\n2008Q2,1%\n2008Q3,2%\n2008Q4,4%")
    select_answer(upload.form, {"annualised": True})
    upload.form.settings["Firms in every year"].text.value = "1000"
    assert upload.data["defaults"].tolist() == [20]


def test_table_lists_largest_borrowers_and_sectors(upload):
    rows = [f"{i},Firm {i // 5},{'Toys' if i > 9 else 'Oil'},.02,.5,{60 - i}" for i in range(40)]
    send_file(upload.form, "book.csv", "\n".join(["id,obligor,sector,pd,lgd,ead", *rows]).encode())
    assert "40 loans, 8 borrowers" in upload.status.value and "one factor" in upload.status.value
    names = upload.table["Largest risks"].tolist()
    assert names[0] == "Firm 0" and {*names[5:]} == {"Sector: Toys", "Sector: Oil"}
    one_factor_ul = float(upload.numbers["UL at 99.9%, Frye-Jacobs"][:-1])
    upload.sector_input.value = "0"
    independent_numbers = upload.numbers
    assert float(independent_numbers["UL at 99.9%, Frye-Jacobs"][:-1]) < one_factor_ul
    send_file(upload.sectors_form, "matrix.csv", b",Oil,Toys\nOil,1,0\nToys,0,1")
    assert upload.numbers == independent_numbers and "one factor" not in upload.status.value


@pytest.mark.browser
def test_lecture_upload_in_browser(tmp_path):
    from lab_browser import PANEL, open_lab
    from playwright.sync_api import expect

    def expect_text(locator, text):
        expect(locator).to_contain_text(text, timeout=120_000)

    with open_lab([LECTURE]) as lab:
        cells = lab.page.evaluate(f"{PANEL}.model.toJSON().cells")
        code = {i: cell["source"] for i, cell in enumerate(cells) if cell["cell_type"] == "code"}
        import_index = next(i for i in code if "import Upload" in code[i])
        upload_index = next(i for i in code if "Upload(" in code[i])
        lab.run_cells([import_index, upload_index])
        cell = lab.select_cell(upload_index)
        expect_text(cell, "Showing the synthetic sample")

        def choose_file(content):
            path = tmp_path / "book.csv"  # one name, as when a file is corrected and sent again
            path.write_bytes(content)
            with lab.page.expect_file_chooser() as chooser:
                cell.get_by_role("button", name="Your loans").first.click()
            chooser.value.set_files(path)

        image = cell.locator("img.widget-image")
        sample_url = image.get_attribute("src")
        choose_file(INVALID_FILE)
        expect_text(cell.get_by_role("alert"), "row 3")
        assert image.get_attribute("src") == sample_url
        choose_file(VALID_FILE)
        expect_text(cell, "Showing book.csv: 3 loans")
        expect_text(cell, VALID_FILE_EL)
        expect_text(cell.locator("table"), "Müller <b>$1$</b>")
        assert image.get_attribute("src") != sample_url
        choose_file(b"PD,LGD,EAD\n1.3,0.4,100\n")
        expect_text(cell.get_by_role("alert"), "Answer each question")
        cell.locator("select").first.select_option(index=1)
        expect_text(cell, "Showing book.csv: 1 loan.")
        cell.get_by_role("button", name="Reset").click()
        expect_text(cell, "Showing the synthetic sample")
