"""Notes on numbers and tables, and the escaping of users' text in them."""

import pickle

import pandas
import pytest

from creditkit._numerics.diagnostics import (
    AnnotatedFloat,
    attach_notes,
    escape_control_characters,
    format_with_notes,
    warn_at_external_caller,
)
from creditkit.exceptions import ApproximationWarning, Diagnostic

NOTE = Diagnostic("<b>ρ</b> is high", "high_rho", rho=0.9)
RESULTS = [
    AnnotatedFloat(0.5, [NOTE]),
    attach_notes(pandas.Series([0.5]), [NOTE], "money"),
    attach_notes(pandas.DataFrame({"EL": [0.5]}), [NOTE], "money"),
]


@pytest.mark.parametrize("name", ["Łódź", "Сбербанк", "Τράπεζα Α.Ε.", "東京", "Société Générale"])
def test_format_with_notes_keeps_unicode(name):
    assert format_with_notes("ρ ≥ 0.1", [name]) == f"ρ ≥ 0.1\nNote: {name}"


def test_format_with_notes_escapes_control_characters():
    assert format_with_notes("a\x07\tb", ["c\x1b"]) == "a\\x07\tb\nNote: c\\x1b"


def test_escape_control_characters_includes_line_breaks_and_direction_marks():
    assert escape_control_characters("A\x1b[2J\x9b\r\n\u202eŁ") == r"A\x1b[2J\x9b\r\n\u202eŁ"


@pytest.mark.parametrize("result", RESULTS)
def test_notes_are_displayed_and_survive_pickling(result):
    restored = pickle.loads(pickle.dumps(result))
    assert repr(restored).endswith(f"\nNote: {NOTE}")
    assert [(note.code, note.parameters) for note in restored.notes] == [("high_rho", {"rho": 0.9})]


@pytest.mark.parametrize("result", RESULTS)
def test_arithmetic_returns_plain_type(result):
    assert type(result * 2) in (float, pandas.Series, pandas.DataFrame)


def test_attach_notes_escapes_html():
    assert RESULTS[2]._repr_html_().endswith("<p>Note: &lt;b&gt;ρ&lt;/b&gt; is high</p>")


def test_warn_keeps_diagnostic_and_points_at_caller():
    with pytest.warns(ApproximationWarning) as caught:
        warn_at_external_caller(NOTE)
    assert caught[0].message.args[0].code == "high_rho"
    assert caught[0].filename == __file__
