"""Build files for the readers, and follow their questions."""

import datetime
import io
from pathlib import Path

import openpyxl
import pandas
import pytest
import xlwt
from odf import opendocument, table, text

from creditkit.exceptions import AmbiguousInputError, merge_options

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def find_input(prefix):
    """Return the synthetic file whose path below `INPUTS` starts with `prefix`."""
    return min(INPUTS.glob(f"{prefix}*"))


def build_csv(rows):
    """Return the bytes of a text whose rows are separated by "|"."""
    return rows.replace("|", "\n").encode()


def build_loans(header, cells, pds=0.01, **columns):
    """Return a portfolio with default values in every column but `header`."""
    cells = cells.split("|") if isinstance(cells, str) else cells
    return pandas.DataFrame({**columns, header: cells, "pd": pds, "lgd": 0.5, "ead": 100})


def build_workbook(**sheets):
    """Return an xlsx workbook, with the rows of each sheet as in `build_csv`."""
    buffer = io.BytesIO()
    with pandas.ExcelWriter(buffer, engine="openpyxl") as writer:
        for title, rows in sheets.items():
            frame = pandas.DataFrame([row.split(",") for row in rows.split("|")])
            frame.to_excel(writer, sheet_name=title, header=False, index=False)
    return buffer.getvalue()


def compute_expected_loss(loans):
    return (loans.pd * loans.elgd) @ loans.ead


def get_questions(read, source, **options):
    with pytest.raises(AmbiguousInputError) as exception_info:
        read(source, **options)
    return exception_info.value.questions


def read_with_answers(read, source, answers, **options):
    """Answer each question, by the label of a choice or with a typed value, in one retry."""
    questions = get_questions(read, source, **options)
    assert [question.code for question in questions] == [code for code, _ in answers]
    answer_options = [
        question.choices.get(answer) or question.build_options(answer)
        for question, (_, answer) in zip(questions, answers, strict=True)
    ]
    return read(source, **merge_options(options, *answer_options))


class Percent(float):
    """A number that its cell shows as a percent."""


def write_xlsx(rows, merged_ranges=()):
    workbook = openpyxl.Workbook()
    buffer = io.BytesIO()
    for row_index, row in enumerate(rows, 1):
        for column_index, value in enumerate(row, 1):
            cell = workbook.active.cell(row_index, column_index, value)
            if isinstance(value, Percent):
                cell.number_format = "0.0%"
    for top, bottom, left, right in merged_ranges:
        workbook.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    workbook.save(buffer)
    return buffer.getvalue()


def write_xls(rows, merged_ranges=()):
    workbook = xlwt.Workbook()
    buffer = io.BytesIO()
    sheet = workbook.add_sheet("Sheet", cell_overwrite_ok=True)
    for merged_range in merged_ranges:
        sheet.merge(*merged_range)
    formats = {Percent: "0.0%", datetime.date: "DD.MM.YY"}
    for row_index, row in enumerate(rows):
        for column_index, value in enumerate(row):
            if value == "#N/A":
                sheet.row(row_index).set_cell_error(column_index, "#N/A!")
            elif value is not None:
                style = xlwt.easyxf("", formats.get(type(value), "General"))
                sheet.write(row_index, column_index, value, style)
    workbook.save(buffer)
    return buffer.getvalue()


def write_ods(rows, merged_ranges=()):
    workbook = opendocument.OpenDocumentSpreadsheet()
    buffer = io.BytesIO()
    sheet = table.Table(name="Sheet")
    workbook.spreadsheet.addElement(sheet)
    spans = {
        (top, left): {
            "numberrowsspanned": bottom - top + 1,
            "numbercolumnsspanned": right - left + 1,
        }
        for top, bottom, left, right in merged_ranges
    }
    for row_index, row in enumerate(rows):
        table_row = table.TableRow()
        sheet.addElement(table_row)
        for column_index, value in enumerate(row):
            attributes_by_type = {
                str: {"valuetype": "string"},
                Percent: {"valuetype": "percentage", "value": value},
                datetime.date: {"valuetype": "date", "datevalue": value},
                type(None): {},
            }
            attributes = attributes_by_type.get(type(value), {"valuetype": "float", "value": value})
            if value == "#N/A":
                attributes = {"valuetype": "float", "value": 0, "formula": "of:=NA()"}
            cell = table.TableCell(**spans.get((row_index, column_index), {}), **attributes)
            table_row.addElement(cell)
            cell.addElement(text.P(text="" if value is None else value))
        table_row.addElement(table.TableCell(numbercolumnsrepeated=16000))
    padding = table.TableRow(numberrowsrepeated=1_000_000)
    sheet.addElement(padding)
    padding.addElement(table.TableCell(numbercolumnsrepeated=16000))
    workbook.save(buffer)
    return buffer.getvalue()
