"""Read and fill in Moodle's grading worksheet or Canvas's gradebook export.

The formats follow Moodle's `mod/assign/gradingtable.php` and `feedback/offline/`, and Canvas's
`lib/gradebook_exporter.rb` and `gradebook_importer.rb`. Both systems identify a row by its ID when
they import it, so escaping a name does not affect the import.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Mapping

from ...course.drawn import normalize_student_id
from ...exceptions import CourseError
from .export import escape_csv_cell
from .results import GradingResult
from .roster import EXEMPTIONS, LmsParticipant

_PREFERRED_ID_COLUMNS = ("SIS Login ID", "Username", "ID number", "SIS User ID")
_CANVAS_ASSIGNMENT_HEADER_PATTERN = re.compile(r"(.*) \(\d+\)")


class LmsGradebook:
    """The gradebook file `content`, and its column for `assignment`.

    `column` is the header or the title of a Canvas column, for when the name does not identify it.
    """

    def __init__(self, content: bytes, assignment: str, column: str | None = None) -> None:
        self.content = content
        self.encoding = "utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8"
        self.line_ending = "\r\n" if content.partition(b"\n")[0].endswith(b"\r") else "\n"
        try:
            text = content.decode(self.encoding)
            # The first header is one word in both systems, so the first separator is the delimiter.
            self.delimiter = next(iter(re.findall("[,;\t]", text[:200])), ",")
            reader = csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter)
            self.header, *self.rows = [row for row in reader if row]
        except (ValueError, csv.Error) as error:
            raise CourseError(f"--gradebook is not a CSV file in UTF-8: {error}") from error
        if any(len(row) != len(self.header) for row in self.rows):
            raise CourseError(
                f"--gradebook has a row without {len(self.header)} columns, as its header has"
            )
        self.student_rows: dict[str, list[str]] = {}  # by the LMS's ID
        self.is_canvas = self.header[0] in ("Student", "LastName") and "ID" in self.header
        if self.is_canvas:
            self._locate_canvas_columns(assignment, column)
        else:
            self._locate_moodle_columns()

    def _locate_canvas_columns(self, assignment: str, column: str | None) -> None:
        """Find the students' rows, the columns that identify them, and the column to fill."""
        id_index = self.header.index("ID")
        self.student_rows = {row[id_index]: row for row in self.rows if row[id_index].isdecimal()}
        self.name_columns = range(id_index)
        self.alias_columns = [i for i, name in enumerate(self.header) if name.endswith("ID")]
        self.text_columns = [*self.name_columns, *self.alias_columns]
        titles = {
            index: match[1]
            for index, name in enumerate(self.header)
            if (match := _CANVAS_ASSIGNMENT_HEADER_PATTERN.fullmatch(name))
        }
        if column:
            matches = [i for i in titles if column in (titles[i], self.header[i])]
        else:
            # The closest match wins: the whole name, the name without its number, or any title.
            for words in (assignment, assignment.partition("_")[2], ""):
                key = _normalize_title(words)
                if matches := [i for i in titles if key in _normalize_title(titles[i])]:
                    break
        if len(matches) != 1:
            choices = ", ".join(repr(self.header[index]) for index in titles) or "it has none"
            raise CourseError(
                f"name the gradebook's column for {assignment} with --column: {choices}"
            )
        self.score_column = matches[0]
        maxima = (row[self.score_column] for row in self.rows if "Points Possible" in row[0])
        self.maximum_text = next(maxima, "")

    def _locate_moodle_columns(self) -> None:
        """Find the columns by their content, since Moodle translates the headers."""
        for row in self.rows:
            if match := re.fullmatch(r"\D+(\d+)", row[0]):
                self.student_rows[match[1]] = row
        # The grade comes just before the maximum grade, which is the same number in each row.
        columns = [set(values) for values in zip(*self.student_rows.values(), strict=True)]
        candidates = [
            index
            for index, values in enumerate(columns[:-2])
            if index > 2 and len(values) == 1 and _parse_number(min(values))
        ]
        if not candidates:
            raise CourseError(
                "--gradebook is neither Canvas's gradebook export nor the grading worksheet of a "
                "Moodle assignment that is graded in points"
            )
        self.score_column = candidates[-1] - 1
        self.maximum_text = min(columns[candidates[-1]])
        # Blind marking leaves out the name, so that the status comes second.
        self.name_columns = range(1, 2) if self.score_column > 2 else range(1)
        self.alias_columns = list(range(2, self.score_column - 1))
        # Moodle imports the teacher's comments, which in any language usually come last.
        self.text_columns = [
            i for i, name in enumerate(self.header[:-1]) if name != "Feedback comments"
        ]

    def list_participants(self) -> list[LmsParticipant]:
        """List the students, each with the IDs that no other student shares."""
        rank = {name: index for index, name in enumerate(_PREFERRED_ID_COLUMNS)}
        columns = sorted(
            self.alias_columns,
            key=lambda index: (self.header[index] == "ID", rank.get(self.header[index], len(rank))),
        )
        participants = []
        for lms_id, row in self.student_rows.items():
            values = [row[index].strip() for index in columns]
            values += [value.partition("@")[0] for value in values]
            aliases = [value for value in dict.fromkeys(values) if re.fullmatch(r"\S+", value)]
            name = ", ".join(row[index] for index in self.name_columns)
            status = row[self.header.index("Status")] if "Status" in self.header else ""
            grade = row[self.score_column].upper()
            if grade not in EXEMPTIONS and not _parse_number(grade):
                grade = ""
            participants.append(LmsParticipant(lms_id, name, aliases, status, grade))
        counts = Counter(a for p in participants for a in {*map(normalize_student_id, p.aliases)})
        for participant in participants:
            participant.aliases = [
                a for a in participant.aliases if counts[normalize_student_id(a)] == 1
            ]
        return participants

    def get_scale(self, max_score: float) -> float:
        """Return the factor from the assignment's points, out of `max_score`, to the LMS's."""
        maximum = _parse_number(self.maximum_text)
        return maximum / max_score if maximum and max_score else 1.0

    def fill_scores(self, results: Mapping[str, GradingResult], max_score: float) -> bytes:
        """Return the file with the scores of `results`, which are by the LMS's ID."""
        for lms_id, row in self.student_rows.items():
            if not results[lms_id].keeps_lms_grade:
                row[self.score_column] = self._format_score(results[lms_id].score, max_score)
            for index in self.text_columns:
                # Canvas has already made a formula-like name safe, as ="name".
                if not re.fullmatch(r'="[^"]*"', row[index]):
                    row[index] = escape_csv_cell(row[index])
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter=self.delimiter, lineterminator=self.line_ending)
        writer.writerows([self.header, *self.rows])
        return buffer.getvalue().encode(self.encoding)

    def _format_score(self, score: float | None, max_score: float) -> str:
        """Scale `score` to the LMS's maximum, and format it with the file's decimal separator."""
        if score is None:
            return ""
        if not self.is_canvas:
            score = min(score, max_score)  # Moodle skips a grade above the maximum.
        text = f"{score * self.get_scale(max_score):.2f}"
        return text.replace(".", ",") if re.search(r",\d\d?$", self.maximum_text) else text


def _parse_number(text: str) -> float | None:
    """Parse a non-negative number with a decimal point or comma, and any thousands separators."""
    if not re.fullmatch(r"\d[\d.,]*", text):
        return None
    return float(re.sub(r"[.,](?=.*[.,])", "", text).replace(",", "."))


def _normalize_title(title: str) -> str:
    return re.sub(r"[\W_]+", "", title.casefold())
