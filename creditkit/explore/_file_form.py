"""An upload button with a form, which shows the reader's options and questions as controls.

An option and a question are both a `Question`. Its `choices` become a menu and its `value_path`
becomes a text box, so the form never parses a message.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import ipywidgets
from ipywidgets import Layout

from .. import data
from .._numerics.diagnostics import escape_control_characters
from .._rendering import escape_html
from ..exceptions import AmbiguousInputError, Question, merge_options
from ._explorer import create_flex_wrap_row

type FileReaderOptions = dict[str, Any]  # the keyword arguments of a reader

_BUTTON_LABEL_BY_FILE_KIND = {
    "portfolio": "Your loans",
    "history": "Your history",
    "workouts": "Your workouts",
    "ratings": "PDs by rating",
    "sectors": "Sector matrix",
}
_ENCODING_BY_DISPLAY_NAME = {
    "Western": "cp1252",
    "Central European": "cp1250",
    "Cyrillic": "cp1251",
    "Greek": "cp1253",
    "Turkish": "cp1254",
    "Japanese": "cp932",
    "Chinese": "gbk",
    "Korean": "cp949",
    "Mac": "mac_roman",
}
# The label and the values of each option. An option with no values takes a typed one.
_LABEL_AND_CHOICES_BY_OPTION: dict[str, tuple[str, Mapping[str, Any]]] = {
    "maturity_unit": ("Maturities are in", {unit: unit for unit in data.MATURITY_UNITS}),
    "firms": ("Firms in every year", {}),
    "annualised": ("Rates are", {"per year": True, "per period": False, "trailing": "trailing"}),
    "date_order": ("Order of dates", {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}),
    "decimal": ("Decimal mark", {"point": ".", "comma": ","}),
    "encoding": ("Alphabet", _ENCODING_BY_DISPLAY_NAME),
}


class ReaderOptionControl:
    """A menu for the choices of `question`, and a text box if it takes a typed value.

    It inherits the answer of the `previous` control for the same question, if that is a choice.
    """

    def __init__(
        self,
        question: Question,
        previous: ReaderOptionControl | None,
        on_change: Callable[[], None],
    ) -> None:
        self.question = question
        self._on_change = on_change
        self._last_selection: str = previous._last_selection if previous else ""
        labels = ["choose…" if question.code else "automatic"]
        labels += map(escape_control_characters, question.choices)
        index = labels.index(self._last_selection) if self._last_selection in labels else 0
        self.menu = ipywidgets.Dropdown(options=labels, index=index, layout=Layout(width="250px"))
        self.text: ipywidgets.Text = ipywidgets.Text(
            previous.text.value if previous else "",
            placeholder="one value for all" if question.value_path[:1] == ("fill",) else "a value",
            continuous_update=False,
            layout=Layout(width="140px"),
        )
        self.menu.observe(self._handle_change, "index")
        self.text.observe(self._handle_change, "value")
        label_layout = Layout(width="100%" if question.code else "270px")
        label = f'<div style="line-height:1.35;padding-top:5px">{escape_html(question)}</div>'
        children = [ipywidgets.HTML(label, layout=label_layout)]
        if question.choices:
            children.append(self.menu)
        if question.value_path == ("ratings",):
            children.append(
                ipywidgets.HTML(f"or upload “{_BUTTON_LABEL_BY_FILE_KIND['ratings']}” above")
            )
        elif question.value_path:
            children.append(self.text)
        self.widget = create_flex_wrap_row(*children)

    def get_options(self) -> FileReaderOptions:
        """Return the keyword arguments of the answer, which are empty if there is no answer."""
        options = [{}, *self.question.choices.values()][self.menu.index]
        if value := self.text.value.strip():
            return merge_options(options, self.question.build_options(value))
        return options

    def _handle_change(self, _change: object) -> None:
        self._last_selection = self.menu.value
        self._on_change()


class FileUploadForm:
    """A button for a file of the given `kind`, and the controls that say how to read that file.

    An answer is remembered, but it applies to a later file only if that file raises the same
    question. Likewise, a selected sheet or column applies only to a file that has it.
    """

    def __init__(self, kind: str, on_change: Callable[[], None]) -> None:
        self.reader = getattr(data, f"read_{kind}")
        self.option_names = inspect.signature(self.reader).parameters.keys() - {"source"}
        self.source: Any = None
        self.settings: dict[
            str, ReaderOptionControl
        ] = {}  # the options of the current file, by label
        self.answers: dict[str, ReaderOptionControl] = {}  # the questions that it raised
        self.button = ipywidgets.FileUpload(
            description=_BUTTON_LABEL_BY_FILE_KIND[kind],
            accept=".csv,.tsv,.txt,.json,.jsonl,.xlsx,.xlsm,.xls,.ods",
            layout=Layout(flex="none", width="170px"),
        )
        self.button.observe(self._handle_upload, "value")
        self._kind = kind
        self._on_change = on_change
        self._controls: dict[str, ReaderOptionControl] = {}  # those of earlier files too
        self._layouts: dict[tuple[Any, ...], tuple[list[str], list[str]]] = {}
        title = f"Columns and options: {_BUTTON_LABEL_BY_FILE_KIND[kind]}"
        self._accordion = ipywidgets.Accordion([ipywidgets.VBox()], titles=[title])

    def set_source(self, source: Any) -> None:
        """Replace the uploaded file by `source`, which may be None, without reading it."""
        self.button.value = ()
        self.source = source
        self._layouts = {}

    def read(self, given: FileReaderOptions, process: Callable[[Any], None] | None = None) -> Any:
        """Read `source` with the `given` options and those of the form, and return the table.

        If `process` is given, it receives the table instead.
        If either step raises a question that the form has an answer to, both run again.
        """
        self.answers = {}
        self.source = data.load_source(self.source)
        while True:
            answers = _merge_control_options(self.answers)
            self._update_option_controls(merge_options(given, answers))
            options = merge_options(given, _merge_control_options(self.settings), answers)
            try:
                table = self.reader(self.source, **options)
                return process(table) if process else table
            except AmbiguousInputError as error:
                for question in error.questions:
                    key = repr((question.code, question.columns, question.choices))
                    self.answers[key] = self._get_or_create_control(key, question)
                if _merge_control_options(self.answers) == answers:
                    raise

    def get_widgets(self) -> list[ipywidgets.Widget]:
        """Return the questions of the current file, and its options in a collapsed box."""
        if self.source is None:
            return []
        self._accordion.children[0].children = [c.widget for c in self.settings.values()]
        return [*(control.widget for control in self.answers.values()), self._accordion]

    def describe_settings(self) -> Iterator[str]:
        """Yield "label: value" for each option that is not automatic."""
        if self._kind == "ratings" and self.button.value:
            yield f"{self.button.description}: {self.button.value[0]['name']}"
        for label, control in self.settings.items():
            if control.menu.index:
                yield f"{label}: {control.menu.value}"
            if control.text.value.strip():
                yield f"{label}: {control.text.value}"

    def _handle_upload(self, _change: object) -> None:
        if self.button.value:
            self.source = self.button.value
            self._layouts = {}
            self._on_change()

    def _get_or_create_control(self, key: str, question: Question) -> ReaderOptionControl:
        control = self._controls.get(key)
        if (
            control
            and control.question == question
            and control.question.choices == question.choices
        ):
            return control
        self._controls[key] = ReaderOptionControl(question, control, self._on_change)
        return self._controls[key]

    def _update_option_controls(self, options: FileReaderOptions) -> None:
        """Create a control for each option, with the sheets and the headers of the current file."""
        self.settings = {}

        def add_option_control(
            label: str, path: tuple[str, ...], values: Mapping[str, Any], value_path: Any = ()
        ) -> None:
            builder = Question("", value_path=path)
            choices = {name: builder.build_options(value) for name, value in values.items()}
            question = Question(label, choices=choices, value_path=value_path)
            self.settings[label] = self._get_or_create_control(label, question)

        def read_sheet_and_column_names() -> tuple[list[str], list[str]]:
            current = merge_options(options, _merge_control_options(self.settings))
            location = tuple(map(current.get, ("sheet", "encoding", "table")))
            if location not in self._layouts:
                with suppress(ValueError):  # the reader raises the same error
                    self._layouts[location] = data.inspect_source(
                        self.source, self._kind, *location
                    )
            return self._layouts.get(location, ([], []))

        for name, (label, values) in _LABEL_AND_CHOICES_BY_OPTION.items():
            if name in self.option_names:
                add_option_control(label, (name,), values, () if values else (name,))
        sheets, headers = read_sheet_and_column_names()
        if len(sheets) > 1:
            add_option_control("Sheet", ("sheet",), {sheet: sheet for sheet in sheets})
            _, headers = read_sheet_and_column_names()
        columns = {"none": None} | {header: header for header in headers}
        fields = data.get_fields(self._kind) if "columns" in self.option_names else {}
        for name, field in fields.items():
            label = field.description.removeprefix("the ")
            label = label[0].upper() + label[1:]
            is_fillable = "fill" in self.option_names and name in data.FILLABLE_FIELDS
            add_option_control(
                label, ("columns", name), columns, ("fill", name) if is_fillable else ()
            )
            if field.kind == "rate":
                units = {"in percent": True, "as fractions": False}
                add_option_control(f"{label}: unit", ("percent", name), units)


def _merge_control_options(controls: Mapping[str, ReaderOptionControl]) -> FileReaderOptions:
    return merge_options(*(control.get_options() for control in controls.values()))
