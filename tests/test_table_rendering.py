"""Tables as text and as HTML."""

import pandas

from creditkit._rendering import (
    SafeHtmlString,
    get_table_rows,
    render_html_table,
    render_text_table,
)

TABLE = pandas.DataFrame({"Name": ["<b>$A$\x1b[2J", "Zoë"], "Loans": [1, 200]})


def test_render_text_table_aligns_after_escaping():
    lines = render_text_table(get_table_rows(TABLE)).splitlines()
    assert lines == ["Name           Loans", r"<b>$A$\x1b[2J      1", "Zoë              200"]


def test_render_html_table_escapes_all_but_markup():
    html = render_html_table([*get_table_rows(TABLE), [SafeHtmlString("<i>x</i>"), 3]], 'class="a"')
    assert html.startswith('<table class="a"><tr><th') and "<i>x</i>" in html
    assert "&lt;b&gt;<span>$</span>A" in html and "\x1b" not in html
