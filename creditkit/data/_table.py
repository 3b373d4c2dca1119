"""A located table: its columns, the fields that they may hold, and the questions about them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas

from ..exceptions import AmbiguousInputError, Diagnostic, Question
from ._grid import is_nonempty
from ._mapping import (
    ColumnCandidate,
    find_header_qualifier,
    match_header,
    normalize_header,
    parse_unit_exponent,
    select_top_ranked_candidates,
    strip_bracketed_text,
)
from ._numbers import (
    UNEVALUATED_FORMULA_SENTINEL,
    find_decimal_marks,
    is_blank,
    is_number,
    is_spreadsheet_error,
    parse_numeric_column,
)
from ._reading import Reading
from ._schema import ReaderOptions, ReaderSchema
from ._text import format_cell, format_cells, format_list

type ReaderOptionsByAnswer = dict[str, dict[str, Any]]
type ColumnCandidatesByField = dict[str, list[ColumnCandidate]]

CUMULATIVE_CHOICES = {"cumulative": {"cumulative": True}, "by period": {"cumulative": False}}
_FIELDS_ALLOWING_SHARED_COLUMN = (
    "id",
    "name",
    "borrower",
    "rating",
)  # one column may serve these and another


@dataclass
class SourceTable:
    """A table as the stages pass it on. Its copies share `record`, `questions` and `used`."""

    options: ReaderOptions
    record: Reading
    headers: list[str]
    columns: list[np.ndarray]
    row_numbers: np.ndarray
    caption: str = ""
    separator: str = ""
    number: int = 1  # among the tables of its sheet
    candidates: ColumnCandidatesByField = field(default_factory=dict)
    groups: dict[str, ColumnCandidatesByField] = field(
        default_factory=dict
    )  # of a wide table, by grade
    is_other_kind: bool = False  # such as a rating scale where loans are expected
    questions: dict[str, Question] = field(default_factory=dict)
    used: dict[tuple[int, str], str] = field(default_factory=dict)  # the unit, by column and field
    parsed: dict[int, Any] = field(default_factory=dict, init=False)  # a cache, by column

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def schema(self) -> ReaderSchema:
        """What the reader looks for."""
        return self.options.schema

    # Columns

    def match_columns_to_fields(self) -> Self:
        """Find the candidates for each field. A column must fit by its header and its values."""
        chosen = {name: self.find_column(header) for name, header in self.options.columns.items()}
        matches = {
            (column, field.name): match._replace(column=column)
            for column, header in enumerate(self.headers)
            for field in self.schema.fields
            if (match := match_header(field, header))
        }
        claimed = {match.column for match in matches.values() if match.is_exact}
        self.candidates = {
            name: [ColumnCandidate(c)] for name, c in chosen.items() if c is not None
        }
        misfits: ColumnCandidatesByField = {}
        for (column, name), match in matches.items():
            is_taken = column in chosen.values() and name not in _FIELDS_ALLOWING_SHARED_COLUMN
            if name in chosen or is_taken or (column in claimed and not match.is_exact):
                continue
            if self.matches_field_type(column, self.schema[name].kind):
                self.candidates.setdefault(name, []).append(match)
            elif match.is_exact and name in self.schema.requirements[0].split():
                misfits[name] = [match]  # kept, so that the error names the invalid cell
        self.candidates = misfits | self.candidates
        return self

    def find_column(self, header: object) -> int | None:
        """Return the index of the column that an argument names by header, or as "column 4"."""
        if header is None:
            return None
        for normalize in (
            str,
            normalize_header,
            lambda h: normalize_header(strip_bracketed_text(h)),
        ):
            keys = list(map(normalize, self.headers))
            if (key := normalize(str(header))) and key in keys:
                return keys.index(key)
        positions = [f"column {column + 1}" for column in range(len(self.headers))]
        return positions.index(header) if header in positions else None

    def get_label(self, column: int) -> str:
        """Return the header of a column, or its position if the header is blank or repeated."""
        header = self.headers[column]
        return header if header and self.headers.count(header) == 1 else f"column {column + 1}"

    def get_field_label(self, name: str) -> str:
        """Return the label of the best column for a field."""
        return self.get_label(self.get_column(name))

    def list_unused(self) -> list[int]:
        """Return the indexes of the columns that no field has used so far."""
        return sorted({*range(len(self.columns))} - {column for column, _ in self.used})

    def get_sample_values(self, column: int) -> list[str]:
        """Return the text of the first cells of a column that are not blank."""
        cells = self.columns[column]
        if not is_nonempty(cells[:100]).all():
            cells = cells[is_nonempty(cells)]
        return [text for text in format_cells(cells[:100]) if not is_blank(text)]

    def factorize_column(self, column: int) -> tuple[np.ndarray, list[str]]:
        """Return a code for each cell, and the text of each code."""
        codes, uniques = pandas.factorize(self.columns[column], use_na_sentinel=False)
        return codes, format_cells(uniques)

    def map_cells(self, column: int, function: Callable[[str], Any]) -> np.ndarray:
        """Apply `function` to the text of each cell, once for each distinct value."""
        codes, texts = self.factorize_column(column)
        return np.array(list(map(function, texts)))[codes]

    def append_column(self, header: str, cells: np.ndarray) -> int:
        """Add a column that the file lacks, and return its index."""
        self.headers.append(header)
        self.columns.append(cells)
        return len(self.columns) - 1

    def matches_field_type(self, column: int, kind: str) -> bool:
        """Return whether the values of a column can be those of a field of this kind."""
        sample = self.get_sample_values(column)
        if kind not in ("rate", "money", "count") or not sample:
            return bool(sample)
        if 2 * sum(is_number(text) or is_spreadsheet_error(text) for text in sample) < len(sample):
            return False
        if kind != "rate" or parse_unit_exponent(self.headers[column]):
            return True
        mark = find_decimal_marks(sample)[:1] or "."
        values = np.nan_to_num(parse_numeric_column(np.array(sample, object), mark)[0], posinf=0)
        return bool(values.max() <= 150 or 0 < np.median(values) < 1)

    # Fields

    def has_field(self, *names: str) -> bool:
        """Return whether the table has a column for one of the fields, with any value in it."""
        matches = (match for name in names for match in self.candidates.get(name, []))
        return any(self.get_sample_values(match.column) for match in matches)

    def list_missing_fields(self, given: Collection[str] = ()) -> list[str]:
        """Return what the nearer of the first two requirements lacks, unless any one is met."""
        present = {*self.candidates, *given}
        missing = [
            [name for name in requirement.split() if name not in present]
            for requirement in self.schema.requirements
        ]
        return min(missing[:2], key=len) if all(missing) else []

    def list_best_column_candidates(self, name: str) -> list[ColumnCandidate]:
        """Return the best candidates for a field, without those that repeat another's values."""
        best: list[ColumnCandidate] = []
        for candidate in select_top_ranked_candidates(
            self.schema[name], self.candidates[name], self.headers
        ):
            cells = self.columns[candidate.column]
            if not any(np.array_equal(cells, self.columns[other.column]) for other in best):
                best.append(candidate)
        return best

    def get_column(self, name: str) -> int:
        """Return the index of the best column for a field, without asking about it."""
        return self.list_best_column_candidates(name)[0].column

    def select_column(self, name: str, must_be_unique: bool = True) -> int:
        """Return the column for a field, and ask if it has a rival or a qualified header."""
        best = self.list_best_column_candidates(name)
        column = best[0].column
        labels = [self.get_label(candidate.column) for candidate in best]
        context = best[0].context
        qualifier = find_header_qualifier(self.schema[name], self.headers[column], context)
        if len(best) > 1 and must_be_unique:
            description = self.schema[name].description
            message = f"the columns {format_list(labels)} may each be {description}. Which is?"
            choices: ReaderOptionsByAnswer = {label: {"columns": {name: label}} for label in labels}
            self.add_clarification_question("several_candidates", message, choices, labels)
        elif qualifier and name not in self.options.columns:
            self._ask_about_header_qualifier(
                name, labels[0], bool(self.groups or context), *qualifier
            )
        self.used.setdefault((column, name), "")
        return column

    def _ask_about_header_qualifier(
        self, name: str, label: str, is_reshaped: bool, code: str, word: str, consequence: str
    ) -> None:
        """Ask about a word that changes the meaning of a header."""
        if code in self.options.accept:
            return
        confirmation = {"accept": [code]} if is_reshaped else {"columns": {name: label}}
        choices: ReaderOptionsByAnswer = {f"it is {self.schema[name].description}": confirmation}
        value_path: tuple[str, ...] = ()
        if code == "lgd_or_recovery":
            choices = {
                "it is an LGD": {"columns": {self.schema.find_field("lgd"): label}},
                "it is a recovery rate": {"columns": {"recovery": label}},
            }
        elif code == "loading":
            choices["it is a factor loading"] = {"columns": {"loading": label}}
        elif code == "cumulative":
            choices = dict(CUMULATIVE_CHOICES)
        elif code == "pd_horizon" and name == "pd":
            consequence += ". How many years does it cover?"
            value_path = ("pd_horizon",)
            if years := {"monthly": 1 / 12, "quarterly": 0.25}.get(word):
                choices[f"it is {word}"] = {"pd_horizon": years}
        if name not in self.schema.required_field_names:
            choices["ignore the column"] = {"columns": {name: None}}
        message = f"column {label!r} is described as {word!r}, {consequence}"
        self.add_clarification_question(code, message, choices, [label], value_path=value_path)

    # Rows

    def select_rows(self, mask: np.ndarray) -> SourceTable:
        """Return the table with only the rows in `mask`."""
        if mask.all():
            return self
        columns = [cells[mask] for cells in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[mask])

    def omit_rows(self, mask: np.ndarray) -> SourceTable:
        """Return the table without the rows in `mask`, and record them."""
        self.record.omitted_rows += self.row_numbers[mask].tolist()
        return self.select_rows(~mask)

    def transpose_columns(self, label_column: int, columns: list[int], corner: str) -> SourceTable:
        """Return the table whose rows are `columns`, headed by the cells of `label_column`."""
        cells = np.array([[self.headers[c], *self.columns[c].tolist()] for c in columns], object)
        return replace(
            self,
            headers=[corner, *format_cells(self.columns[label_column])],
            columns=list(cells.T),
            row_numbers=np.array(columns) + 1,
            caption=f"{self.caption} {self.headers[label_column]}",
            record=replace(self.record, file=f"{self.record.file} (its columns taken as rows)"),
        ).match_columns_to_fields()

    def format_row_numbers(self, selection: Any) -> str:
        """Return "row 3" or "rows 3, 5" for a mask or an array of indexes."""
        numbers = self.row_numbers[selection].tolist()
        return f"{'row' if len(numbers) == 1 else 'rows'} {format_list(numbers, 5)}"

    # Questions, errors and notes

    def add_clarification_question(
        self,
        code: str,
        message: str,
        choices: ReaderOptionsByAnswer,
        columns: Iterable[str] = (),
        values: Iterable[str] = (),
        value_path: tuple[str, ...] = (),
        accept: str = "",
    ) -> None:
        """Add a question. `accept` labels the answer that takes the data as it stands."""
        if accept:
            if code in self.options.accept:
                return
            choices = choices | {accept: {"accept": [code]}}
        arguments = [*value_path[:1], *(name for options in choices.values() for name in options)]
        self.questions[message] = Question(
            f"{self.record.file}: {message}",
            code,
            argument=arguments[0],
            choices=choices,
            value_path=value_path,
            columns=columns,
            values=values,
        )

    def raise_if_questions_pending(self) -> None:
        """Raise the questions, if there are any."""
        if self.questions:
            raise AmbiguousInputError(self.questions.values())

    def raise_for_invalid_cells(self, mask: Any, column: int, problem: str) -> None:
        """Raise ValueError for the cells in `mask`, unless an open question may explain them."""
        indexes = np.flatnonzero(mask)
        if not indexes.size or self.questions:
            return
        text = format_cell(self.columns[column][indexes[0]])
        if text == UNEVALUATED_FORMULA_SENTINEL:
            problem = "has no calculated result; open the workbook in a spreadsheet and save it"
        elif is_spreadsheet_error(text):
            problem = "is a spreadsheet error; correct the formula, or fill it in"
        others = f" ({self.format_row_numbers(indexes[1:])} too)" if indexes.size > 1 else ""
        raise ValueError(
            f"{self.record.file}, row {self.row_numbers[indexes[0]]}, column "
            f"{self.get_label(column)!r}: {format_list([text]) if text else 'the cell'} "
            f"{problem}{others}"
        )

    def reject_field(self, mask: Any, name: str, problem: str) -> None:
        """Call `raise_for_invalid_cells` on the best column for a field."""
        self.raise_for_invalid_cells(mask, self.get_column(name), problem)

    def add_note(self, code: str, message: str) -> None:
        """Record what the reader derived or left out."""
        if message not in self.record.notes:
            self.record.notes.append(Diagnostic(message, code))

    def attach_provenance_metadata[T: (pandas.DataFrame, pandas.Series)](self, result: T) -> T:
        """Raise the open questions, or else return `result` with the record of its reading."""
        self.raise_if_questions_pending()
        record = self.record
        for _, name in sorted(self.used):
            units = {c: unit for (c, used_as), unit in self.used.items() if used_as == name}
            record.columns[name] = ", ".join(map(self.get_label, sorted(units)))
            if any(units.values()):
                record.units[name] = ", ".join(dict.fromkeys(units.values()))
        record.unused += filter(None, (self.headers[column] for column in self.list_unused()))
        record.omitted_rows.sort()
        result.attrs["reading"] = record._serialize()
        return result
