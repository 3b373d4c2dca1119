"""Load the sheets of an xlsx, xls or ods workbook.

A reader must tell an error or an uncalculated formula from a blank, and 45% from 0.45. calamine
reports no number formats or formulas, so those of an xlsx sheet are looked up in its XML, and xls
goes to xlrd. It reads an ods error as 0, so ods is streamed from its XML.
"""

from __future__ import annotations

import io
import posixpath
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import pandas

from . import _grid
from ._grid import CellGrid, MergedCell, PercentCell, validate_grid_shape, validate_size_limit
from ._numbers import UNEVALUATED_FORMULA_SENTINEL, is_spreadsheet_error
from ._text import format_list

_MAX_SHEET_CELLS = 12_000_000  # calamine allocates 32 bytes for each, whether or not it is empty
_ODF_NAMESPACE_TEMPLATE = "{urn:oasis:names:tc:opendocument:xmlns:%s:1.0}"
_ODF_TABLE_NAMESPACE = _ODF_NAMESPACE_TEMPLATE % "table"
_ODF_OFFICE_NAMESPACE = _ODF_NAMESPACE_TEMPLATE % "office"
_ROW_TAG = re.compile(rb'<row [^>]*?\br="(\d+)"')
_FORMULA = rb'(?<!"str")><f(?:[^>]*/>|[^<]*</f>)'  # a text formula may rightly give ""
_NO_RESULT = rb"(?:<v ?/>|<v></v>|</c>)"
_NONZERO = rb"<v>(?!0?<)"

type _MergedCellRanges = list[tuple[int, int, int, int]]  # top, bottom, left, right, as in slices
type _SheetDescriptor = tuple[
    str, bool, Any
]  # name, visibility, and a function that loads cells and merges


def load_workbook(content: bytes, sheet: str | None) -> list[CellGrid]:
    """Load the named sheet, or else every visible one."""
    grids = []
    names = []
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            for name, is_visible, load_cells in _list_sheets(content):
                names.append(name)
                is_named = sheet is not None and name.casefold() == str(sheet).casefold()
                if is_named or (sheet is None and is_visible):
                    cells = _fill_merged_cell_ranges(*load_cells())
                    grids.append(CellGrid(list(cells.T[: _grid.MAX_COLUMNS]), name))
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, XML or the library
        if type(error) in (ValueError, MemoryError):
            raise
        raise ValueError(
            f"the workbook is damaged, has a password, or is of an unsupported kind ({error!r:.80})"
            "; save it again as xlsx or CSV"
        ) from error
    if not grids:
        raise ValueError(f"sheet={sheet!r} is not one of {format_list(names, 30)}")
    return grids


def _list_sheets(content: bytes) -> Iterator[_SheetDescriptor]:
    """Yield the sheets of a workbook in any of the three formats."""
    if not content.startswith(b"PK"):
        import xlrd

        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
        for sheet in book.sheets():
            yield sheet.name, not sheet.visibility, partial(_load_xls_sheet, sheet)
        return
    archive = ZipFile(io.BytesIO(content))
    # zipfile never unpacks more than an entry declares, so the declared sizes can be trusted.
    unpacked_size = sum(entry.file_size for entry in archive.infolist())
    validate_size_limit(unpacked_size, _grid.MAX_INPUT_FILE_BYTES, "bytes once unpacked")
    if "content.xml" in archive.namelist():
        yield from _iterate_ods_sheets(archive)
        return
    relationships = ElementTree.parse(archive.open("xl/_rels/workbook.xml.rels")).getroot()
    targets = {entry.get("Id"): entry.attrib["Target"] for entry in relationships}
    for entry in ElementTree.parse(archive.open("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in entry.items() if key.endswith("}id"))
        path = posixpath.join("/xl", target)[1:]
        name = entry.attrib["name"]
        is_visible = entry.get("state", "visible") == "visible" and "chartsheet" not in path
        yield name, is_visible, partial(_load_xlsx_sheet, content, archive, name, path)


def _load_xlsx_sheet(
    content: bytes, archive: ZipFile, name: str, path: str
) -> tuple[np.ndarray, _MergedCellRanges]:
    """Load an xlsx sheet, and mark its percent cells, errors and uncalculated formulas."""
    xml = archive.read(path)
    if b"<sheetData" not in xml:
        xml = re.sub(rb"(</?)\w+:", rb"\1", xml)  # a namespace prefix
    shape = _measure_sheet(xml)
    validate_grid_shape(*shape, _MAX_SHEET_CELLS)
    cells = _build_padded_cell_array(list(_read_xlsx_rows(content, name, *shape)), *shape)

    for style, number_format in _find_percent_styles(archive).items():
        for position in _find_cells(xml, rb'\bs="(?:%b)"' % style, shape):
            cells[position] = _apply_number_format(cells[position], number_format)
    if b'"e"' in xml:
        for position in _find_cells(xml, b't="e"', shape):
            cells[position] = getattr(cells[position], "value", cells[position])
    if b"</f>" in xml:
        for position in _find_cells(xml, _FORMULA + _NO_RESULT, shape):
            cells[position] = UNEVALUATED_FORMULA_SENTINEL
        # XlsxWriter stores 0 for every formula, and asks for a calculation on opening.
        if b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml"):
            calculated = {column for _, column in _find_cells(xml, _FORMULA + _NONZERO, shape)}
            for row, column in _find_cells(xml, _FORMULA + b"<v>0<", shape):
                if column not in calculated:
                    cells[row, column] = UNEVALUATED_FORMULA_SENTINEL
    ranges = re.findall(rb'<mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)', xml)
    return cells, [
        (int(top) - 1, int(bottom), _parse_column_letters(left), _parse_column_letters(right) + 1)
        for left, top, right, bottom in ranges
    ]


def _measure_sheet(xml: bytes) -> tuple[int, int]:
    """Return the numbers of rows and columns up to the last filled cell of an xlsx sheet."""
    last_value_offset = max(xml.rfind(b"</v>"), xml.rfind(b"</is>"), xml.rfind(b"</f>"), 0)
    last_row = _ROW_TAG.match(xml, xml.rfind(b"<row", 0, last_value_offset))
    row_count = int(last_row[1]) if last_row else xml.count(b"<row")
    letters = set(re.findall(rb' r="([A-Z]+)\d+"[^>/]*>', xml))
    return row_count, max(map(_parse_column_letters, letters), default=99) + 1


def _read_xlsx_rows(content: bytes, name: str, row_count: int, column_count: int) -> Iterable[Any]:
    """Read the values of an xlsx sheet with calamine, or in a browser tab with openpyxl."""
    if find_spec("python_calamine"):
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        return sheet.to_python(skip_empty_area=False, preserve_errors=True)
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return book[name].iter_rows(1, row_count, 1, column_count, values_only=True)


def _find_cells(xml: bytes, pattern: bytes, shape: tuple[int, int]) -> Iterator[tuple[int, int]]:
    """Yield the positions of the cells whose XML after the tag name matches `pattern`."""
    for letters, row in re.findall(rb'<c (?=[^>]*?%b)[^>]*?\br="([A-Z]+)(\d+)' % pattern, xml):
        row_index = int(row) - 1
        column_index = _parse_column_letters(letters)
        if row_index < shape[0] and column_index < shape[1]:
            yield row_index, column_index


def _parse_column_letters(letters: bytes) -> int:
    """Return the index of a column: 0 for A, and 26 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - 64
    return number - 1


def _find_percent_styles(archive: ZipFile) -> dict[bytes, str]:
    """Return a pattern of style numbers for each number format that has a percent sign."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    root = ElementTree.parse(archive.open("xl/styles.xml"))
    formats = {"9": "0%", "10": "0%"}
    for entry in root.iterfind("{*}numFmts/*"):
        formats[entry.attrib["numFmtId"]] = entry.attrib["formatCode"]
    styles: dict[str, list[bytes]] = {}
    for number, entry in enumerate(root.iterfind("{*}cellXfs/*")):
        number_format = formats.get(entry.get("numFmtId", ""), "")
        if "%" in number_format:
            styles.setdefault(number_format, []).append(b"%d" % number)
    return {b"|".join(numbers): number_format for number_format, numbers in styles.items()}


def _apply_number_format(value: Any, number_format: str) -> Any:
    """Mark a number that is displayed as a percent. A quoted percent sign is only a label."""
    if type(value) not in (float, int) or "%" not in number_format:
        return value
    is_label = re.search(r'\\%|" ?%"', number_format)
    return PercentCell(round(value / 100, 15) if is_label else value)


def _load_xls_sheet(sheet: Any) -> tuple[np.ndarray, _MergedCellRanges]:
    """Load an xls sheet."""
    import xlrd

    book = sheet.book

    def convert_cell(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_466:  # up to the year 9999
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _apply_number_format(cell.value, (style and style.format_str) or "")

    rows = [list(map(convert_cell, row)) for row in sheet.get_rows()]
    return _build_padded_cell_array(rows, sheet.nrows, sheet.ncols), sheet.merged_cells


def _iterate_ods_sheets(archive: ZipFile) -> Iterator[_SheetDescriptor]:
    """Yield the sheets of an ods workbook, holding the XML of only one row at a time."""
    hidden_styles = set()
    rows: list[list[Any]] = []
    merges: _MergedCellRanges = []
    row_count = 0
    width = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        tag = element.tag
        if tag.endswith("}table-row"):
            cells = _convert_ods_row(element, row_count, merges)
            repeat_count = int(element.get(_ODF_TABLE_NAMESPACE + "number-rows-repeated", 1))
            if cells:
                width = max(width, len(cells))
                validate_grid_shape(row_count + repeat_count, width, _MAX_SHEET_CELLS)
                rows += [[]] * (row_count - len(rows))  # the empty rows above
                rows += [cells] * repeat_count
            row_count += repeat_count
            element.clear()
        elif (
            tag.endswith("}style")
            and element.find(f"*[@{_ODF_TABLE_NAMESPACE}display='false']") is not None
        ):
            hidden_styles.add(element.get(_ODF_NAMESPACE_TEMPLATE % "style" + "name"))
        elif tag == _ODF_TABLE_NAMESPACE + "table":
            is_visible = element.get(_ODF_TABLE_NAMESPACE + "style-name", "") not in hidden_styles
            sheet = _build_padded_cell_array(rows, len(rows), width), merges
            yield element.get(_ODF_TABLE_NAMESPACE + "name", ""), is_visible, partial(tuple, sheet)
            rows = []
            merges = []
            row_count = 0
            width = 0


def _convert_ods_row(
    row: ElementTree.Element, row_index: int, merges: _MergedCellRanges
) -> list[Any]:
    """Return the cells of an ods row up to its last filled one, and record its merged cells."""
    cells: list[Any] = []
    column_index = 0
    for cell in row:
        text = " ".join("".join(p.itertext()) for p in cell if p.tag.endswith("}p"))
        value: Any = cell.get(_ODF_OFFICE_NAMESPACE + "date-value") or text
        number = cell.get(_ODF_OFFICE_NAMESPACE + "value")
        if (
            cell.get(_ODF_OFFICE_NAMESPACE + "value-type") == "percentage"
            and number
            and not is_spreadsheet_error(text)
        ):
            value = PercentCell(number)
        elif number and not is_spreadsheet_error(
            text
        ):  # any percent sign in the text is only a label
            value = _apply_number_format(float(number), text.replace("%", r"\%"))
        elif cell.get(_ODF_TABLE_NAMESPACE + "formula") and not len(cell):
            value = UNEVALUATED_FORMULA_SENTINEL
        if height := cell.get(_ODF_TABLE_NAMESPACE + "number-rows-spanned"):
            right = column_index + int(cell.get(_ODF_TABLE_NAMESPACE + "number-columns-spanned", 1))
            merges.append((row_index, row_index + int(height), column_index, right))
        repeat_count = int(cell.get(_ODF_TABLE_NAMESPACE + "number-columns-repeated", 1))
        end = min(column_index + repeat_count, _grid.MAX_COLUMNS)
        if value != "":
            cells += [""] * (column_index - len(cells))  # the empty cells to the left
            cells += [value] * (end - column_index)
        column_index = end
    return cells


def _build_padded_cell_array(rows: list[Any], row_count: int, column_count: int) -> np.ndarray:
    """Build an array of the given shape from ragged rows, with "" in its empty cells."""
    cells = np.full((row_count, column_count), "", object)
    values = pandas.DataFrame(rows, dtype=object).to_numpy(na_value="")[:row_count, :column_count]
    cells[: len(values), : values.shape[1]] = values
    return cells


def _fill_merged_cell_ranges(cells: np.ndarray, merges: _MergedCellRanges) -> np.ndarray:
    """Copy each merged cell to the cells that it covers, except in rows that hold nothing else."""
    if not merges:
        return cells
    filled_counts = (cells != "").sum(axis=1)
    for top, bottom, left, right in merges:
        if top < len(cells) and left < cells.shape[1]:
            value = cells[top, left]
            if filled_counts[top] > 1:
                cells[top, left:right] = value
            lower_rows = top + 1 + np.flatnonzero(filled_counts[top + 1 : bottom])
            if type(value) in (float, int):
                value = MergedCell(value)
            cells[lower_rows, left:right] = value
    return cells
