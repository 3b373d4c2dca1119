"""What nbval cannot see: explorers away from their first picture, and the numbers in the prose."""

import itertools
from pathlib import Path

import pytest
from explorer_check import apply_setting, find_layout_errors
from lecture_runner import load_explorers
from prose_numbers import find_numbers_missing_from_outputs

from creditkit.course import course_directory

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
LECTURES = [
    pytest.param(path, id=path.stem, marks=pytest.mark.runs(path))
    for path in course_directory.list_notebooks(ROOT, "lectures")
]
# Numbers that no cell prints as text.
UNPRINTED_NUMBERS = {
    "lectures/04": {"4.0", "4.8"},  # an example in a table of the prose
    "lectures/08": {"1.96"},  # the normal quantile
    "lectures/10": {"1.250"},  # a spelling in a file
    "lectures/11": {"37.8", "2.45", "1.3"},  # quoted from Meng et al. (2010)
    "lectures/12": {"38.5"},  # three sliders away; test_slider_claims.py holds it
    "lectures/14": {"9.8", "13.0"},  # written in a picture
    "solutions/06": {"1.5"},  # a step of a calculation by hand
    "solutions/12": {"3.84"},  # the χ² quantile
}
# The settings at which an explorer raises ValueError. 0 is the low end, and -1 the high end.
EXPECTED_ERRORS = {
    ("11_pd_lgd_correlation", "two_drivers"): (
        [{"corr": 0}, {"r2": -1}, {"corr": -1, "r2": -1, "prob": -1}],
        "Correlation r must lie between",
    ),
}


def generate_extreme_settings(explorer):
    """Yield each control alone at each end, then all at their low ends and at their high ends."""
    for name, end in itertools.product(explorer.controls, (0, -1)):
        yield {name: end}
    if len(explorer.controls) > 1:
        yield from (dict.fromkeys(explorer.controls, end) for end in (0, -1))


@pytest.mark.parametrize("lecture", LECTURES)
def test_explorer_works_at_extreme_values(lecture):
    explorers = load_explorers(lecture)
    assert explorers
    for title, explorer in explorers.items():
        initial_numbers = dict(explorer.numbers)
        outputs = {}
        invalid_settings, message = EXPECTED_ERRORS.get((lecture.stem, title), ([], ""))
        for setting in generate_extreme_settings(explorer):
            apply_setting(explorer, setting)
            context = f"{title} at {explorer.values}"
            if setting in invalid_settings:
                assert type(explorer.error) is ValueError and message in str(explorer.error), (
                    context
                )
            else:
                assert explorer.error is None, f"{context}: {explorer.error!r}"
            assert not any("nan" in text for text in explorer.numbers.values()), context
            assert not explorer.canvas.requires_full_redraw, (
                f"{context} needs a full redraw, which is slow"
            )
            assert explorer.error or not find_layout_errors(explorer.canvas.figure), context
            outputs[tuple(setting.items())] = explorer.image.value, explorer.readout.value
        for name in explorer.controls:
            low, high = outputs[((name, 0),)], outputs[((name, -1),)]
            assert low != high, f"{name} does nothing in {title}"
        explorer.reset()
        assert explorer.error is None and explorer.numbers == initial_numbers, title


@pytest.mark.parametrize(
    "path",
    LECTURES
    + [
        pytest.param(path, id=course_directory.get_relative_name(path))
        for path in course_directory.list_notebooks(ROOT, "solutions")
    ],
)
def test_prose_numbers_appear_in_outputs(path):
    missing = find_numbers_missing_from_outputs(
        path, load_explorers(path) if path.parent.name == "lectures" else {}
    )
    assert missing - UNPRINTED_NUMBERS.get(f"{path.parent.name}/{path.name[:2]}", set()) == set()
