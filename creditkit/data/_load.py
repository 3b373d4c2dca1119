"""Stage 1: load a path, an upload or a DataFrame into grids of cells."""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, repeat
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pandas

from ..exceptions import AmbiguousInputError, Question
from . import _grid
from ._grid import CellGrid, validate_grid_shape, validate_size_limit
from ._text import format_cell
from ._workbook import load_workbook

if TYPE_CHECKING:
    from ipywidgets import FileUpload

type Source = (
    str | os.PathLike | bytes | IO | pandas.DataFrame | FileUpload | Mapping | tuple | SourceFile
)

_CANDIDATE_TEXT_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_UNSUPPORTED_FILE_MAGIC_PATTERN = re.compile(
    rb"(?P<PDF>%PDF)|(?P<gzip>\x1f\x8b)|(?P<Parquet>PAR1)|(?P<SQLite>SQLite format)"
    rb"|(?P<PNG>\x89PNG)|(?P<JPEG>\xff\xd8\xff)|(?P<XML><\?xml)|(?P<HTML><html|<!DOCTYPE)"
)
_CODE_FENCE_OR_COMMENT_PATTERN = re.compile(
    r"\A(\s*(```|//|#).*\n)+|\n```\s*\Z"
)  # comments or a code fence
_JSON_START_PATTERN = re.compile(r'\s*(\[\s*[\[\]{]|\{\s*["}])')


@dataclass(frozen=True)
class SourceFile:
    """The name and content of a file, which any reader takes as its source.

    Attributes
    ----------
    name : str
    content : bytes, str or DataFrame
    """

    name: str
    content: bytes | str | pandas.DataFrame


def load_source(source: Source) -> SourceFile:
    """Read a source into memory, so that it can be passed to a reader more than once.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload

    Returns
    -------
    SourceFile
    """
    content: Any = source
    if hasattr(type(content), "accept"):  # a FileUpload
        content = content.value
    name = None
    if isinstance(content, tuple | list):
        if len(content) != 1:
            raise ValueError(f"{len(content)} files were uploaded; choose exactly one")
        content = content[0]
    if isinstance(content, SourceFile):
        return content
    if isinstance(content, Mapping) and "content" in content:
        name = content.get("name")
        content = content["content"]
    elif isinstance(content, str | os.PathLike):
        if "\n" in str(content):
            raise ValueError("source is the text of a file, not a path; wrap it in io.StringIO")
        path = Path(content).expanduser()
        if path.is_dir():
            raise ValueError(f"{path} is a directory; name a file in it")
        validate_size_limit(path.stat().st_size, _grid.MAX_INPUT_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            return load_source(file)
    if isinstance(content, pandas.DataFrame | pandas.Series):
        return SourceFile(name or "the DataFrame", pandas.DataFrame(content))
    if hasattr(content, "read"):
        name = getattr(content, "name", None)
        if hasattr(content, "seekable") and content.seekable():
            content.seek(0)  # a notebook cell that runs again finds its buffer at the end
        content = content.read(_grid.MAX_INPUT_FILE_BYTES + 1)
    if not isinstance(content, str | bytes | bytearray | memoryview):
        raise ValueError(
            f"source is a {type(content).__name__}, not a path, an open file, an upload or a "
            "pandas DataFrame"
        )
    validate_size_limit(len(content), _grid.MAX_INPUT_FILE_BYTES, "bytes")
    name = os.path.basename(name) if isinstance(name, str) else "the file"
    return SourceFile(name, content if isinstance(content, str) else bytes(content))


def load_cell_grids(file: SourceFile, encoding: str | None, sheet: str | None) -> list[CellGrid]:
    """Load one grid for each sheet of a workbook, each table of a JSON document, or a text."""
    content = file.content
    if isinstance(content, pandas.DataFrame):
        return [_convert_dataframe_to_grid(content)]
    if isinstance(content, bytes):
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return load_workbook(content, sheet)
        if match := _UNSUPPORTED_FILE_MAGIC_PATTERN.match(content):
            raise ValueError(
                f"its format is {match.lastgroup}; save the table as xlsx or CSV, or load it with "
                "pandas and pass the DataFrame"
            )
        content = _decode_text(file.name, content, encoding)
    text = content.replace("\0", "").lstrip("\ufeff").rstrip("\x1a")
    if _JSON_START_PATTERN.match(_CODE_FENCE_OR_COMMENT_PATTERN.sub("", text[:10_000])):
        try:
            return list(_load_json(_parse_json(_CODE_FENCE_OR_COMMENT_PATTERN.sub("", text))))
        except (json.JSONDecodeError, TypeError, RecursionError) as error:
            raise ValueError(f"it is JSON, but holds no table ({error})") from None
    return [_load_csv(text)]


def _decode_text(name: str, content: bytes, encoding: str | None) -> str:
    """Decode a text file in `encoding`, or else as Unicode or Windows-1252."""
    from charset_normalizer import from_bytes

    if len(re.findall(b"[\x01-\x02\x05-\x08]", content[:4096])) > 40:
        raise ValueError("it is not a text file; save the table as xlsx or CSV")
    if encoding:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise ValueError(f"encoding={encoding!r} does not decode it ({error})") from None
    matches = from_bytes(
        content, cp_isolation=_CANDIDATE_TEXT_ENCODINGS, threshold=100, preemptive_behaviour=False
    )
    # A table is no prose, so valid UTF-8 counts for more than the library's score of its text.
    match = min(matches, key=lambda m: "utf_8" not in m.could_be_from_charset, default=None)
    if match is None or (match.chaos > 0.2 and "utf_8" not in match.could_be_from_charset):
        code_pages = ["cp1250", "cp1251", "cp1252", "cp1254", "gb18030", "cp932", "cp949"]
        question = Question(
            f"{name}: its text is neither Unicode nor Western European. Which encoding has it?",
            "unknown_encoding",
            argument="encoding",
            choices={code_page: {"encoding": code_page} for code_page in code_pages},
            value_path=("encoding",),
        )
        raise AmbiguousInputError([question])
    return str(match)


def _load_csv(text: str) -> CellGrid:
    """Split a text at the separator that gives the most rows of one width."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    validate_grid_shape(text.count("\n"), 1)
    lines = text.split("\n")
    sample = [line[:20_000] for line in islice(filter(None, lines), 200)]

    def count_equal_width_rows(separator: str) -> int:
        widths = Counter(
            len(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for line in sample
        )
        return max((count for width, count in widths.items() if width > 1), default=0)

    separator = max("\t;|,", key=count_equal_width_rows)
    # A quoted line break may hide the width of the first row from a count by line.
    first_row = next(
        csv.reader(io.StringIO(text[:100_000]), delimiter=separator, skipinitialspace=True), []
    )
    width = max(len(first_row), 1 + max(map(str.count, lines, repeat(separator))))
    validate_grid_shape(len(lines), width)
    line_count = len(lines)
    del lines
    unclosed_quote = 'opens a quotation mark (") that encloses the rows after it; close it'
    try:
        frame = pandas.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except pandas.errors.ParserError as error:
        raise ValueError(f"a row {unclosed_quote} ({str(error).strip()})") from None
    columns = [frame[index].to_numpy() for index in range(min(width, _grid.MAX_COLUMNS))]
    if len(frame) < line_count - 1:  # some cell spans several lines
        for cells in columns:
            for row_number, cell in enumerate(cells, 1):
                if "\n" in cell and cell.count(separator) >= max(width - 1, 2):
                    raise ValueError(f"row {row_number} {unclosed_quote}")
    return CellGrid(columns, separator=separator)


def _convert_dataframe_to_grid(frame: pandas.DataFrame, sheet: str | None = None) -> CellGrid:
    """Take the columns of a DataFrame as they are. An index of labels or years is a column."""
    index = frame.index
    has_labels = list(frame.columns) != list(range(frame.shape[1]))
    frame = frame.iloc[:, : _grid.MAX_COLUMNS]
    is_row_number = index.name is None and index.dtype.kind == "i" and not index.min() >= 1900
    if not is_row_number and index.name not in list(frame.columns):
        frame = frame.reset_index(allow_duplicates=True, names=[n or "" for n in index.names])
    labels = []
    columns = []
    for label, series in frame.items():
        levels = label if isinstance(label, tuple) else [label]
        labels.append(re.sub(r"Unnamed: \w+", "", " ".join(map(format_cell, levels))).strip())
        if series.dtype == "float32":  # as a float64, its 0.013 would be 0.013000000268
            columns.append(series.to_numpy().astype(str).astype(float))
        elif series.dtype.kind in "fiuM":
            columns.append(series.to_numpy())
        else:
            columns.append(series.astype(object).to_numpy(na_value=""))
    return CellGrid(columns, sheet, labels=labels if has_labels else None)


def _parse_json(text: str) -> Any:
    """Parse a JSON document, or JSON lines."""
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]


def _load_json(data: Any) -> Iterator[CellGrid]:
    """Yield each table of a JSON document. A dict is yielded in both orientations."""
    if isinstance(data, list):
        yield _convert_dataframe_to_grid(_build_dataframe(data))
    elif {"columns", "data"} <= data.keys():
        frame = _build_dataframe(data["data"], data.get("index"))
        yield _convert_dataframe_to_grid(frame.set_axis(data["columns"], axis=1))
    elif tables := {
        key: value
        for key, value in _flatten_record(data).items()
        if isinstance(value, list) and value and isinstance(value[0], dict | list)
    }:
        for key, records in tables.items():
            yield _convert_dataframe_to_grid(_build_dataframe(records), key)
    else:
        frame = _build_dataframe(list(data.values()), list(data))
        yield _convert_dataframe_to_grid(frame.T)
        yield _convert_dataframe_to_grid(frame)


def _build_dataframe(records: list[Any], index: list[Any] | None = None) -> pandas.DataFrame:
    """Build a DataFrame with one row for each dict, list or scalar, after checking its size."""
    rows = []
    for record in records:
        if isinstance(record, dict):
            flat: dict[Any, Any] = _flatten_record(record)
        else:
            flat = dict(enumerate(record if isinstance(record, list) else [record]))
        rows.append({k: str(v) if isinstance(v, list | dict) else v for k, v in flat.items()})
    validate_grid_shape(*sorted([len(rows), len(set().union(*rows))], reverse=True))
    return pandas.DataFrame(rows, index, dtype=object)


def _flatten_record(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten {"borrower": {"id": 7}} to {"borrower id": 7}."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten_record(value, f"{prefix}{key} ")
        else:
            flat[prefix + key] = value
    return flat
