"""Select the stops of an explorer's controls to record, when they have too many combinations.

A stop is an index into a control's options. A grid is a list of stops for each control. The page
offers every combination in the grid, so that moving one control never moves another.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nbformat import NotebookNode

type ControlOptionGrid = list[list[int]]

_SLIDER_SUBSAMPLING_STRIDES = (1000, 500, 200, 100, 50, 25, 20, 10, 5, 4, 2, 1)
_NUMBER_PATTERN = re.compile(
    r"((?<![\w%])[-−–])?(?<![\d.])(\d+(?:,\d{3})*(?:\.\d+)?)(\s*(?:%|per ?cent|points?\b))?"
)
_NUMBER_WORDS_BELOW_TWENTY = "zero one two three four five six seven eight nine ten eleven twelve"
_MULTIPLE_OF_TEN_WORDS = "twenty thirty forty fifty sixty seventy eighty ninety hundred"
_NUMERALS_BY_WORD = (
    {word: str(value) for value, word in enumerate(_NUMBER_WORDS_BELOW_TWENTY.split())}
    | {word: str(10 * tens) for tens, word in enumerate(_MULTIPLE_OF_TEN_WORDS.split(), 2)}
    | {"fifteen": "15", "thousand": "1000", "half": "0.5 50%"}
)


class WidgetControl(NamedTuple):
    """A control as the reader sees it. `names` has the displayed text of each stop."""

    label: str
    names: list[str]
    initial_stop: int
    is_slider: bool


class SurroundingText(NamedTuple):
    """The text around an explorer.

    `instructions` precede it and `explanation` follows it. `lecture` is the whole lecture's text,
    with each row and column of a table as "header: values".
    """

    instructions: str
    explanation: str
    lecture: str = ""


def extract_surrounding_markdown(cells: Sequence[NotebookNode], cell_index: int) -> SurroundingText:
    """Extract the Markdown before and after the cell `cell_index`, within its section."""
    instructions = explanation = ""
    for cell in reversed(cells[:cell_index]):
        if cell.cell_type == "markdown":
            instructions = f"{cell.source}\n{instructions}"
            if re.search(r"(?m)^#|\*\*Predict", cell.source):
                break
    for cell in cells[cell_index + 1 :]:
        if cell.cell_type == "markdown":
            if cell.source.startswith("#"):
                break
            explanation += f"{cell.source}\n"
    if prompt := re.search(r"\*\*(Predict|Try)", instructions):
        instructions = instructions[prompt.start() :]
    lecture = "\n".join(text for cell in cells for text in _iterate_cell_text(cell))
    return SurroundingText(instructions, explanation, lecture)


def find_options_mentioned_in_text(control: WidgetControl, text: str) -> list[int]:
    """Return the stops whose values `text` names, in its order.

    >>> rho = WidgetControl("ρ", ["0%", "5%", "10%", "15%", "20%"], 2, True)
    >>> text = "Move ρ to 0.15, then from zero to 5%. It takes 20 years."
    >>> find_options_mentioned_in_text(rho, text)
    [3, 0, 1]
    """
    if not control.is_slider:
        return [stop for stop, name in enumerate(control.names) if name.lower() in text.lower()]
    stop_numbers = [_parse_numbers(name)[:1] for name in control.names]
    text = re.sub("[A-Za-z]+", lambda word: _NUMERALS_BY_WORD.get(word[0].lower(), word[0]), text)
    text = re.sub(r"[\\$*{}]", "", text)
    # In "5 to 10%" and "5, 10 or 20%", the percent sign applies to every number.
    text = re.sub(r"\d(?=(?:(?:, | to | or | and |–)[\d.]+)+%)", r"\g<0>%", text)
    stops = (
        stop
        for value, is_percent in _parse_numbers(text)
        for stop, numbers in enumerate(stop_numbers)
        for stop_value, stop_is_percent in numbers
        if math.isclose(value, stop_value) and (stop_is_percent or not is_percent or abs(value) < 1)
    )
    return list(dict.fromkeys(stops))


def find_options_near_slider_label(control: WidgetControl, text: str) -> list[int]:
    """Return the stops whose values `text` gives next to a slider's label or symbol.

    >>> rho = WidgetControl("Correlation ρ", ["0%", "5%", "10%", "15%", "20%"], 2, True)
    >>> text = r"PD is 5%. With $\\rho = 0.15$, or a correlation of 20%, ..."
    >>> find_options_near_slider_label(rho, text)
    [3, 4]
    """
    if not (control.is_slider and control.label.strip()):
        return []
    text = re.sub(r"\\(?:mathrm|text)|[$*{}]", "", text)
    text = re.sub(r"\\(?:var)?([a-z]+)", _convert_latex_greek_to_unicode, text).replace("\\", "")
    *words, symbol = control.label.split()
    aliases = [control.label]
    if words and (len(symbol) == 1 or symbol.isupper()):
        aliases += [symbol, " ".join(words)]
    label = "|".join(re.escape(a) if len(a) == 1 else f"(?i:{re.escape(a)})" for a in aliases)
    number = r"[-−+]?\d(?:[\d,.]*\d)?%?"
    numbers = rf"({number}(?:(?:, | to | or | and ){number})*)"
    pattern = (
        rf"(?<!\w)(?:{label})(?: ?[=:] ?| (?:of|is|to|at|from) ){numbers}|{numbers} (?:{label})\b"
    )
    return find_options_mentioned_in_text(
        control, " ; ".join(map("".join, re.findall(pattern, text)))
    )


def select_option_grid(
    controls: Sequence[WidgetControl],
    prose: SurroundingText,
    max_states: int,
    candidates: ControlOptionGrid | None = None,
) -> ControlOptionGrid:
    """Select stops from `candidates`, by default all, that have at most `max_states` combinations.

    The order of priority is: the stops in the instructions, the ends of sliders and the options of
    menus, the stops in the explanation, those elsewhere in the lecture, and round strides through
    the initial stop.

    >>> years = WidgetControl("Years", [str(n) for n in range(41)], 10, True)
    >>> select_option_grid([years], SurroundingText("**Try** 33 years.", ""), 12)
    [[0, 5, 10, 15, 20, 25, 30, 33, 35, 40]]
    """
    candidates = candidates or [list(range(len(control.names))) for control in controls]
    if math.prod(map(len, candidates)) <= max_states:
        return candidates
    selected = [{control.initial_stop} for control in controls]

    def try_set_control_options(index: int, stops: set[int]) -> bool:
        """Give the control `index` these `stops` if the grid stays within `max_states`."""
        state_count = math.prod(map(len, selected)) // len(selected[index]) * len(stops)
        if state_count <= max_states:
            selected[index] = stops
        return state_count <= max_states

    requests = [
        (tier, rank, index, stop)
        for index, control in enumerate(controls)
        for tier, rank, stop in _rank_slider_options(control, candidates[index], prose)
    ]
    for _, _, index, stop in sorted(requests):
        try_set_control_options(index, selected[index] | {stop})

    requested = list(selected)
    strides = {index: list(_SLIDER_SUBSAMPLING_STRIDES) for index in range(len(controls))}
    # "Raise it until ..." needs fine steps, so the controls named after **Try** get more.
    try_text = prose.instructions.rpartition("**Try")[2].lower()
    weights = [3 if _contains_control_label(try_text, control) else 1 for control in controls]
    while strides:
        index = min(strides, key=lambda index: len(selected[index]) / weights[index])
        stride = strides[index].pop(0)
        offset = candidates[index].index(controls[index].initial_stop) % stride
        stops = requested[index].union(candidates[index][offset::stride])
        if not try_set_control_options(index, stops) or stride == 1:
            del strides[index]
    return [sorted(stops) for stops in selected]


def describe_missing_slider_options(
    controls: Sequence[WidgetControl], prose: SurroundingText, grid: ControlOptionGrid
) -> list[str]:
    """Describe the ends, and the stops in the instructions, that `grid` lacks."""
    missing = []
    for control, stops in zip(controls, grid, strict=True):
        required = {
            0,
            len(control.names) - 1,
            *find_options_mentioned_in_text(control, prose.instructions),
        }
        missing += [f"{control.label} {control.names[s]}" for s in sorted(required - set(stops))]
    return missing


def _rank_slider_options(
    control: WidgetControl, stops: list[int], prose: SurroundingText
) -> list[tuple[int, int, int]]:
    """Return the tier, the rank and the stop for each of `stops` that has a priority."""
    ends = sorted([stops[0], stops[-1]], key=lambda end: -abs(end - control.initial_stop))
    tiers = [
        find_options_mentioned_in_text(control, prose.instructions),
        ends if control.is_slider else ends + stops,
        find_options_mentioned_in_text(control, prose.explanation),
        find_options_near_slider_label(control, prose.lecture),
    ]
    ordered = [
        (tier, stop)
        for tier, tier_stops in enumerate(tiers)
        for stop in tier_stops
        if stop != control.initial_stop
    ]
    # A control's first stop precedes every tier, so that each control can move.
    return [
        (tier if rank else -1, rank, stop)
        for rank, (tier, stop) in enumerate(ordered)
        if stop in stops
    ]


def _convert_latex_greek_to_unicode(command: re.Match[str]) -> str:
    try:
        return unicodedata.lookup(f"GREEK SMALL LETTER {command[1].replace('lambda', 'lamda')}")
    except KeyError:
        return " "


def _iterate_cell_text(cell: NotebookNode) -> Iterator[str]:
    """Yield a cell's Markdown, and each row and column of its tables as "header: values"."""
    tables = []
    if cell.cell_type == "markdown":
        yield cell.source
        for table in re.findall(r"(?m)(?:^\|.*\n?)+", cell.source):
            tables.append([row.strip("| ").split("|") for row in table.splitlines()])
    for output in cell.get("outputs", []):
        rows = re.findall(r"(?s)<tr.*?</tr>", output.get("data", {}).get("text/html", ""))
        tables.append([re.findall(r"(?s)<t[hd]\b[^>]*>(.*?)</t[hd]>", row) for row in rows])
    for rows in tables:
        for line in [*rows, *zip(*rows, strict=False)]:
            entries = [entry.strip() for entry in line if entry.strip(" :-")]
            yield f"{''.join(entries[:1])}: {', '.join(entries[1:])}"


def _contains_control_label(text: str, control: WidgetControl) -> bool:
    """Return whether `text` has every word of the label, or some of its words in bold."""
    label_words = set(re.findall(r"\w+", control.label.lower()))
    bold_phrases = re.findall(r"\*\*(\w[^*]*)\*\*", text)
    return label_words.issubset(re.findall(r"\w+", text)) or any(
        label_words.issuperset(re.findall(r"\w+", phrase)) for phrase in bold_phrases
    )


def _parse_numbers(text: str) -> list[tuple[float, bool]]:
    """Return the value of each number in `text`, and whether it is written in percent."""
    numbers = []
    for minus, digits, percent in _NUMBER_PATTERN.findall(text):
        value = float(digits.replace(",", "")) / (100 if percent else 1)
        numbers.append((-value if minus else value, bool(percent)))
    return numbers
