"""Which stops of an explorer are recorded."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_markdown_cell

from creditkit.teaching.site.grid_selection import (
    SurroundingText,
    WidgetControl,
    extract_surrounding_markdown,
    find_options_mentioned_in_text,
    find_options_near_slider_label,
    select_option_grid,
)


@pytest.mark.parametrize(
    ("names", "text", "expected"),
    [
        ("0.5% 3.0% 6.0% 12.0%", r"a PD of 6%, then $\mathrm{PD} = 0.005$", "6.0% 0.5%"),
        ("5% 10% 20% 30%", "from 5 to 20%, for 10 years", "5% 20%"),
        ("−1.0 −0.5 0.0 0.5 1.0", "$a = -0.5$, −1 or zero", "−0.5 −1.0 0.0"),
        ("10 100 1,000 10,000", "1000 loans, then 10,000, at 100%", "1,000 10,000"),
    ],
)
def test_find_named_stops_in_any_notation(names, text, expected):
    control = WidgetControl("x", names.split(), 0, True)
    assert [
        control.names[stop] for stop in find_options_mentioned_in_text(control, text)
    ] == expected.split()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"With $\rho = 0.18$ and a PD of 5%.", "18%"),
        ("| ρ | VaR |\n| :-- | --: |\n| 6% | 5% |\n| 18% | 9% |", "6% 18%"),
        ("| Correlation | 6% | 9% |\n| --- | --- | --- |\n| VaR | 5% | 18% |", "6% 9%"),
        ("Take the correlation from 5% to 9%. It loses 18%.", "5% 9%"),
    ],
)
def test_find_labelled_stops_in_prose_and_tables(text, expected):
    control = WidgetControl("Correlation ρ", ["5%", "6%", "9%", "18%"], 0, True)
    cells = [new_code_cell("explorer"), new_markdown_cell(f"## Later\n\n{text}")]
    stops = find_options_near_slider_label(control, extract_surrounding_markdown(cells, 0).lecture)
    assert [control.names[stop] for stop in stops] == expected.split()


@settings(max_examples=30)
@given(st.lists(st.integers(1, 120), min_size=1, max_size=5), st.integers(1, 3000), st.randoms())
def test_select_grid_respects_limit_and_keeps_required_stops(stop_counts, max_states, rng):
    controls = [
        WidgetControl("x", list(map(str, range(count))), rng.randrange(count), True)
        for count in stop_counts
    ]
    grid = select_option_grid(controls, SurroundingText("**Try** 7.", ""), max_states)
    assert math.prod(map(len, grid)) <= max_states
    for control, stops in zip(controls, grid, strict=True):
        last_stop = len(control.names) - 1
        assert control.initial_stop in stops
        if max_states >= 4 ** len(controls):
            assert {0, min(7, last_stop), last_stop} <= set(stops)
