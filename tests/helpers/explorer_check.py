"""Sweep a lecture's explorers, and report overlapping labels and data clipped by the axes.

    python tests/helpers/explorer_check.py lectures/05_frye_jacobs.ipynb --pictures sweeps

Each control takes five values alone, and then all take their extreme values together. A curve may
leave through the edge of a plot, but a peak, a point or a bar may not be clipped.
"""

import argparse
import io
import itertools
from collections import defaultdict
from pathlib import Path

import numpy as np
from contact_sheets import write_sheets
from lecture_runner import load_explorers
from matplotlib.patches import Rectangle, StepPatch
from PIL import Image

from creditkit.explore.labels import Label

MAX_CORNER_COUNT = 16
SLIDE_VIEWPORT = (880, 350)  # the space for a plot of the default width on a full slide


def generate_settings(explorer, value_count=5):
    """Yield {control name: index}: each control alone, then the corners of all their ranges."""
    controls = explorer.controls
    yield {}
    for name, control in controls.items():
        option_count = len(control.names)
        if option_count <= 8 and value_count > 2:
            indices = set(range(option_count))
        else:
            indices = set(map(round, np.linspace(0, option_count - 1, value_count)))
        yield from ({name: index} for index in sorted(indices - {control.initial_index}))
    if len(controls) > 1:
        index_bounds = [(0, len(control.names) - 1) for control in controls.values()]
        corners = list(itertools.product(*index_bounds))
        for index in np.linspace(0, len(corners) - 1, min(len(corners), MAX_CORNER_COUNT)):
            yield dict(zip(controls, corners[round(index)], strict=True))


def apply_setting(explorer, setting):
    """Set the controls in `setting` to those indices, and the others to their initial values."""
    values = {
        name: control.values[setting.get(name, control.initial_index)]
        for name, control in explorer.controls.items()
    }
    explorer.set(**values)


def find_layout_errors(figure):
    """Return a description of each layout error in a figure that has been drawn."""
    errors = []
    for ax in figure.axes:
        labels = [text for text in ax.texts if isinstance(text, Label)]
        for label in labels:
            if label.placement_error:
                errors.append(f'the label "{label.get_text()}" {label.placement_error}')
        for text in (ax._left_title, ax.title, ax.xaxis.label, ax.yaxis.label):
            box = text.get_window_extent().padded(-2)
            if text.get_text() and (np.any(box.min < 0) or np.any(box.max > figure.bbox.max)):
                errors.append(f'"{text.get_text()}" is clipped')
        line_names = {label.line: f'"{label.get_text()}"' for label in labels}
        for artist in [*ax.lines, *ax.patches]:
            errors.append(_describe_clipping(ax, artist, line_names.get(artist)))
    return list(dict.fromkeys(filter(None, errors)))


def _describe_clipping(ax, artist, name):
    """Describe how the axes clip `artist`, or return None."""
    with np.errstate(all="ignore"):
        x, y = (artist.get_transform() - ax.transAxes).transform(artist.get_path().vertices).T
    y = y[(x > -0.001) & (x < 1.001) & np.isfinite(y)]
    if not len(y) or (name is None and len(y) == 1):
        return None
    is_above = y > 1.005
    if isinstance(artist, Rectangle):
        return "a bar is clipped at the top" if is_above.any() else None
    if artist not in ax.lines and not isinstance(artist, StepPatch):
        return None
    name = name or "an unlabelled line"
    if artist.get_linestyle() == "None":
        is_outside = is_above | (y < -0.005)
        return f"points of {name} lie outside the axes" if is_outside.any() else None
    # At a clipped peak, the line leaves through the top and returns.
    visible_indices = np.flatnonzero(~is_above)
    if np.any(np.diff(visible_indices) > 1):
        return f"the peak of {name} is clipped"
    if len(y) > 2 and 0.5 < is_above.mean() < 1:
        return f"most of {name} is above the axes"
    return None


def sweep_explorer(name, explorer, value_count):
    """Return the settings at which each error occurs, and (caption, image) pairs to review."""
    settings_by_error = defaultdict(list)
    tiles = []

    def record_state(description, keep_image):
        if explorer.error:
            errors = [f"no image: {explorer.error}"]
        else:
            errors = find_layout_errors(explorer.canvas.figure)
        if keep_image or set(errors) - set(settings_by_error):
            caption = f"{'! ' if errors else ''}{name}: {description}"
            tiles.append((caption, Image.open(io.BytesIO(explorer.canvas.png))))
        for error in errors:
            settings_by_error[error].append(description)

    width, height = explorer.canvas.size
    explorer.canvas.resize((width, height))  # the same layout with a quarter of the pixels
    for setting in generate_settings(explorer, value_count):
        apply_setting(explorer, setting)
        changed_controls = [(explorer.controls[key], index) for key, index in setting.items()]
        description = ", ".join(
            f"{control.label} {control.names[index]}" for control, index in changed_controls
        )
        is_at_end = all(index in (0, len(control.names) - 1) for control, index in changed_controls)
        record_state(description or "the initial values", is_at_end and len(setting) < 2)
    explorer.canvas.resize((SLIDE_VIEWPORT[0] * width // 680, SLIDE_VIEWPORT[1]))
    explorer.reset()
    record_state("the initial values, on a slide", False)
    return settings_by_error, tiles


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("lectures", nargs="+", type=Path)
    parser.add_argument(
        "--pictures", dest="sheet_directory", type=Path, help="a directory for contact sheets"
    )
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the explorers' variable names")
    parser.add_argument("--stops", type=int, default=5, help="values per control (default: 5)")
    args = parser.parse_args()
    failure_count = 0
    for lecture in args.lectures:
        lecture_tiles = []
        for name, explorer in load_explorers(lecture.resolve()).items():
            if args.only and name not in args.only:
                continue
            settings_by_error, tiles = sweep_explorer(name, explorer, args.stops)
            lecture_tiles += tiles
            print(f"{lecture.name}, {name}: {'' if settings_by_error else 'ok'}")
            for error, settings in settings_by_error.items():
                print(f"    {error}: at {len(settings)} setting(s), first at {settings[0]}")
            failure_count += bool(settings_by_error)
        if args.sheet_directory:
            stem = args.sheet_directory / f"{lecture.stem}-explorers"
            print(*write_sheets(lecture_tiles, stem), sep="\n")
    print(f"Explorers with an error: {failure_count}")
    return int(failure_count > 0)


if __name__ == "__main__":
    raise SystemExit(main())
