"""An explorer whose control is an upload button: a file in; a plot, key numbers and a table out."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets
import pandas

from .. import data
from .._numerics.validation import validate_choice
from .._rendering import escape_html, get_table_rows, render_html_table
from ..exceptions import AmbiguousInputError, Diagnostic
from ..simulation.risk_report import Sectors, describe_factors, describe_portfolio, format_count
from ._explorer import RENDER_LOCK, Explorer, MimeBundle, create_flex_wrap_row, render_alert
from ._file_form import FileUploadForm
from ._risk_plot import plot_risk_report

_SAMPLE_DATASET_DISPLAY_NAME = "the synthetic sample"
_MESSAGE_BY_MATURITY_USAGE = {
    True: "Maturities were used: a loan leaves the portfolio when it ends",
    False: "Maturities were not used: these figures are for one year",
    None: "Maturities count only in losses that are projected over several years",
}


class Upload(Explorer):
    """An explorer that reports on an uploaded file. It starts on a synthetic sample.

    Parameters
    ----------
    report : callable, optional
        ``report(axes, data)`` draws on the axes. It returns a dict of key numbers, a DataFrame of
        text or None, and optionally any number of notes. If it has a parameter `sectors`, the form
        offers a sector correlation. The default is the risk report of a portfolio.
    kind : {"portfolio", "history", "workouts"}, default "portfolio"
        The kind of file, which selects the reader.
    panels, size
        As in `explorer`.
    sample : DataFrame, optional
        A synthetic table to start on. A saved notebook shows it, so it must not be confidential.
    maturities : bool, optional
        Whether `report` uses maturities, which the page then states.
    **reading
        Options for the reader of each uploaded file, such as ``fill={"elgd": 0.45}``. The option
        `sectors` goes to `report`. The form overrides them.

    Attributes
    ----------
    name : str
        The name of the displayed file.
    data : DataFrame
        Its table.
    table : DataFrame or None
        The table that `report` returned.
    load_error : BaseException or None
        Why the last file or choice was not used.

    Notes
    -----
    The output that a notebook saves is always that of the sample, never that of an uploaded file.
    """

    form: FileUploadForm
    _file_options: dict[str, Any]  # those of the last call of `load`

    def __init__(
        self,
        report: Callable[..., tuple[Any, ...]] = plot_risk_report,
        *,
        kind: str = "portfolio",
        panels: int | tuple[int, int] = 2,
        size: tuple[int, int] = (680, 290),
        sample: pandas.DataFrame | None = None,
        maturities: bool | None = None,
        **reading: Any,
    ) -> None:
        self._kind = validate_choice("kind", kind, ("portfolio", "history", "workouts"))
        if report is plot_risk_report:
            if kind != "portfolio":
                raise ValueError(f"kind={kind!r} needs a report of its own: Upload(report, ...)")
            maturities = False
        self.report = report
        self._uses_maturities = maturities
        self._uses_sectors = "sectors" in inspect.signature(report).parameters
        self._default_options = reading
        self._create_upload_forms()
        option_names = self.form.option_names | ({"sectors"} if self._uses_sectors else set())
        if unknown := reading.keys() - option_names:
            raise TypeError(f"{unknown.pop()!r} is not one of {', '.join(sorted(option_names))}")
        self._sample = self.form.reader(data.sample_path(kind)) if sample is None else sample
        self._set_active_table(self._sample, reading.get("sectors"))
        self.load_error: BaseException | None = None
        super().__init__(self._draw_report, {}, panels=panels, size=size, on_release=True)
        self._sample_bundle = super()._get_static_mime_bundle()
        self._sample_bundle[1]["creditkit"]["sample"] = True
        self.status = ipywidgets.HTML()
        self.listing = ipywidgets.HTML()
        self._panel = ipywidgets.VBox()
        self.widget.children = [self._panel, *self.widget.children, self.listing]
        self._update_widgets()

    def load(self, source: Any, **reading: Any) -> None:
        """Show a file, as the button does. If it is refused, the previous figures stay.

        Parameters
        ----------
        source : path, bytes, file object or DataFrame
            As in `read_portfolio`.
        **reading
            Options for the reader of this file. They clear the form.
        """
        if reading:
            self._create_upload_forms()
        self.form.set_source(source)
        self._file_options = reading
        self._reload_uploaded_files()

    def reset(self) -> None:
        """Return to the synthetic sample, and clear the form."""
        self._create_upload_forms()
        self._reload_uploaded_files()

    def _create_upload_forms(self) -> None:
        self._file_options = {}
        self.form = FileUploadForm(self._kind, self._reload_uploaded_files)
        self.ratings_form = FileUploadForm("ratings", self._reload_uploaded_files)
        self.sectors_form = FileUploadForm("sectors", self._handle_correlation_file_change)
        self.sector_input = ipywidgets.Text(
            description="Sector correlation",
            continuous_update=False,
            style={"description_width": "initial"},
        )
        self.sector_input.observe(self._handle_correlation_change, "value")

    # A typed correlation and a matrix exclude each other: the later one visibly clears the other.
    def _handle_correlation_change(self, _change: object) -> None:
        if self.sector_input.value.strip():
            self.sectors_form.set_source(None)
        self._reload_uploaded_files()

    def _handle_correlation_file_change(self) -> None:
        if self.sector_input.value:
            self.sector_input.value = ""  # its observer reloads
        else:
            self._reload_uploaded_files()

    def _reload_uploaded_files(self) -> None:
        """Read the files with the current options and show the report, or show the error."""
        self.status.value = "Working…"
        self.load_error = None
        try:
            self._read_files()
        except Exception as error:  # a widget callback cannot display a traceback
            self.load_error = error
        except KeyboardInterrupt:
            self.load_error = KeyboardInterrupt("The work was interrupted")
            self.form.button.value = ()  # so that the same file can be chosen again
            raise
        finally:
            self._update_widgets()

    def _read_files(self) -> None:
        if self.form.button.value:
            self._file_options = {}  # those of `load` were for another file
        options = self._default_options | self._file_options
        sectors = options.pop("sectors", None)
        if self.sector_input.value.strip():
            sectors = data.parse_number(self.sector_input.value)
        elif self.sectors_form.source is not None:
            sectors = self.sectors_form.read({})
        if self.ratings_form.source is not None:
            options["ratings"] = self.ratings_form.read({})
        if self.form.source is None:
            self._display_report_for_table(self._sample, sectors)
        else:
            self.form.read(options, lambda table: self._display_report_for_table(table, sectors))
        self._notes += [
            *_get_file_reader_notes(sectors),
            *_get_file_reader_notes(options.get("ratings")),
        ]

    def _display_report_for_table(self, table: pandas.DataFrame, sectors: Sectors) -> None:
        """Show the report on `table`. If that fails or is interrupted, nothing changes."""
        snapshot = vars(self).copy()
        with RENDER_LOCK:
            try:
                self._set_active_table(table, sectors)
                numbers = self.canvas.render(self._draw_report)
            except BaseException:
                vars(self).update(snapshot)
                raise
            self._display_draw_result(numbers)

    def _set_active_table(self, table: pandas.DataFrame, sectors: Sectors) -> None:
        self.data = table
        self._sectors = sectors
        self._displayed_source = self.form.source
        self.name = (
            _SAMPLE_DATASET_DISPLAY_NAME if table is self._sample else data.reading(table).file
        )

    def _draw_report(self, axes: Any) -> Mapping[str, str]:
        has_sector_factors = self._sectors is not None and "sector" in self.data
        options = {"sectors": self._sectors} if has_sector_factors else {}
        numbers, self.table, *self._notes = self.report(axes, self.data, **options)
        return numbers

    def _get_caption_lines(self) -> list[str]:
        return [f"File: {self.name}", *super()._get_caption_lines()]

    def _get_static_mime_bundle(self) -> MimeBundle:
        return self._sample_bundle

    def _update_widgets(self) -> None:
        """Show the status, the forms that apply to the current files, and the report's table."""
        self.status.value = self._render_status()
        buttons = [self.form.button]
        if self.form.source is not None and "ratings" in self.form.option_names:
            buttons.append(self.ratings_form.button)
        if self._uses_sectors and (self.form.source is not None or "sector" in self.data):
            buttons += [self.sectors_form.button, self.sector_input]
        forms = (self.form, self.ratings_form, self.sectors_form)
        controls = [widget for form in forms for widget in form.get_widgets()]
        self._panel.children = [create_flex_wrap_row(*buttons), self.status, *controls]
        self.listing.value = ""
        if self.table is not None:
            rows = get_table_rows(self.table)
            self.listing.value = render_html_table(rows, 'class="creditkit-table"')

    def _render_status(self) -> str:
        if self._kind == "portfolio":
            contents = describe_portfolio(self.data)
        else:
            contents = format_count(len(self.data), "row")
        lines = [f"{'Still showing' if self.load_error else 'Showing'} {self.name}: {contents}."]
        if self._uses_sectors:
            lines.append(describe_factors(self.data, self._sectors))
        if self.data is not self._sample:
            lines += data.reading(self.data).lines()
        if "maturity" in self.data:
            lines.append(_MESSAGE_BY_MATURITY_USAGE[self._uses_maturities])
        elif self._uses_maturities:
            lines.append("No maturities were read, so every loan runs to the end")
        if settings := [*self.form.describe_settings(), *self.ratings_form.describe_settings()]:
            lines.append(f"Options in force until Reset: {'; '.join(settings)}")
        lines += [f"Note: {note}" for note in [*_get_file_reader_notes(self.data), *self._notes]]
        text = "<br>".join(map(escape_html, filter(None, lines)))
        html = f'<div role="status" style="line-height:1.35;margin:5px 0">{text}</div>'
        if self.load_error is None:
            return html
        subject = "choice" if self.form.source is self._displayed_source else "file"
        cause = str(self.load_error) or type(self.load_error).__name__
        if isinstance(self.load_error, AmbiguousInputError):
            cause = "Answer each question below, and the file is read again."
        return html + render_alert(f"<b>That {subject} was not used.</b> {escape_html(cause)}")


def _get_file_reader_notes(table: object) -> list[Diagnostic]:
    """Return the notes of the reader that returned `table`, if one did."""
    return data.reading(table).notes if "reading" in getattr(table, "attrs", {}) else []
