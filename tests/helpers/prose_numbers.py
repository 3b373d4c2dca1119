"""Find the decimals in a notebook's prose that none of its cells or explorers shows."""

import itertools
import re

import nbformat

DECIMAL = re.compile(r"(?<![\w.])\d[\d,_]*\.\d+")
NUMBER = re.compile(r"[−-]?\d[\d,]*(?:\.\d+)?")
NOT_A_FIGURE = re.compile(r"^#.*|\(http\S+|(?:section|problem|exercise)s? \d[\d.]*", re.M | re.I)
MAX_SETTINGS = 150  # per explorer
LEVEL = "0.999"  # of VaR, throughout the course


def parse_number(text):
    return float(re.sub("[,_]", "", text).replace("−", "-"))


def get_cell_text(cell):
    outputs = (
        output.get("text") or output.get("data", {}).get("text/plain", "")
        for output in cell.outputs
    )
    return " ".join([cell.source, *outputs])


def find_unmatched(displayed_text, decimals):
    """Find the `decimals` that match no rounded number in the text, as a fraction or percent."""
    displayed_values = {
        parse_number(text) * scale
        for text in DECIMAL.findall(displayed_text)
        for scale in (1, 100, 0.01)
    }

    def has_match(text):
        tolerance = 0.5001 * 10.0 ** -len(text.split(".")[1])
        return any(abs(value - parse_number(text)) <= tolerance for value in displayed_values)

    return {text for text in decimals if not has_match(text)}


def iterate_named_settings(explorer, prose):
    """Yield the settings whose values `prose` mentions, with the fewest changed controls first."""
    numbers = {parse_number(text) for text in NUMBER.findall(prose)}

    def is_mentioned(name):
        if number := NUMBER.match(name):
            return parse_number(number[0]) in numbers
        return name.lower() in prose.lower()

    changes = [
        [
            (key, control.values[i])
            for i, name in enumerate(control.names)
            if is_mentioned(name) and i != control.initial_index
        ]
        for key, control in explorer.controls.items()
    ]
    initial_values = {
        key: control.values[control.initial_index] for key, control in explorer.controls.items()
    }
    for count in range(1, len(changes) + 1):
        for selected_changes in itertools.combinations(changes, count):
            yield from (
                initial_values | dict(setting) for setting in itertools.product(*selected_changes)
            )


def find_numbers_missing_from_outputs(path, explorers):
    """Find the decimals in the prose that no cell and no explorer setting named nearby shows."""
    cells = nbformat.read(path, as_version=4).cells
    prose = [cell for cell in cells if cell.cell_type == "markdown"]
    if path.parent.name == "solutions":  # a problem states numbers of its own
        prose = [cell for cell in prose if "worked" in cell.metadata.get("tags", [])]
    missing = {
        text for cell in prose for text in DECIMAL.findall(NOT_A_FIGURE.sub("", cell.source))
    }
    displayed_text = [get_cell_text(cell) for cell in cells if cell.cell_type == "code"]
    missing = find_unmatched(" ".join([LEVEL, *displayed_text]), missing)
    for name, explorer in explorers.items():
        cell_index = next(i for i, cell in enumerate(cells) if cell.source.endswith(f"\n{name}"))
        nearby_prose = [
            cell.source
            for cell in cells[cell_index - 1 : cell_index + 3]
            if cell.cell_type == "markdown"
        ]
        missing = find_unmatched(
            " ".join(" ".join(control.names) for control in explorer.controls.values()), missing
        )
        for setting in itertools.islice(
            iterate_named_settings(explorer, " ".join(nearby_prose)), MAX_SETTINGS
        ):
            if not missing & set(DECIMAL.findall(" ".join(nearby_prose))):
                break
            explorer.set(**setting)
            missing = find_unmatched(" ".join(explorer.numbers.values()), missing)
        explorer.reset()
    return missing
