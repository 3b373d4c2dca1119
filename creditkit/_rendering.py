"""Tables as plain text or as HTML. A user's text stays text in both."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ._numerics.diagnostics import escape_control_characters

if TYPE_CHECKING:
    import pandas

TableRows = Sequence[Sequence[object]]


class SafeHtmlString(str):
    """HTML that `escape_html` passes through unchanged."""


def escape_html(text: object) -> str:
    r"""Escape `text` so that the browser and MathJax display it literally.

    >>> print(escape_html("<b>\x1b"))
    &lt;b&gt;<span>\</span>x1b
    """
    if isinstance(text, SafeHtmlString):
        return text
    escaped = html.escape(escape_control_characters(text, keep="\n"))
    # MathJax pairs delimiters only within one element.
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def get_table_rows(table: pandas.DataFrame) -> TableRows:
    """Return the header and the rows of `table`, without its index."""
    return [list(table.columns), *table.to_numpy().tolist()]


def render_text_table(rows: TableRows, left_column_count: int = 1) -> str:
    """Render `rows` as aligned text: `left_column_count` columns flush left, the rest right.

    >>> print(render_text_table([["Name", "Loans"], ["Acme Ltd", 12]]))
    Name      Loans
    Acme Ltd     12
    """
    columns = []
    for index, column in enumerate(zip(*rows, strict=True)):
        cells = [escape_control_characters(cell) for cell in column]
        width = max(map(len, cells))
        justify = str.ljust if index < left_column_count else str.rjust
        columns.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def render_html_table(rows: TableRows, attributes: str = "", left_column_count: int = 1) -> str:
    """Render `rows`, of which the first is the header, as a `<table attributes>` element."""

    def render_row(row: Iterable[object], tag: str) -> str:
        cells = []
        for index, cell in enumerate(row):
            side = "left" if index < left_column_count else "right"
            cells.append(f'<{tag} style="text-align:{side}">{escape_html(cell)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(render_row(row, "td") for row in rows[1:])
    return f"<table {attributes}>{render_row(rows[0], 'th')}{body}</table>"
