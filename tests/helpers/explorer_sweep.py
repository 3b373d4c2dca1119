"""Evaluation of a lecture's explorer at every setting of its controls."""

import itertools
import re
from pathlib import Path
from unittest.mock import patch

import numpy as np
from lecture_runner import load_explorers

LECTURES = Path(__file__).resolve().parents[2] / "lectures"
DRAWING_FUNCTIONS = ("frame", "curve", "dot", "note", "hline", "vline")


class NullAxes:
    """Accepts any drawing call and does nothing. It unpacks as two panels."""

    def __call__(self, *_, **__):
        return self

    __getattr__ = __getitem__ = __call__

    def __iter__(self):
        return iter((self, self))


def get_explorers(prefix):
    """Run the lecture whose file name starts with `prefix`, and return its explorers by name."""
    return load_explorers(next(LECTURES.glob(f"{prefix}*.ipynb")))


def get_control_grids(prefix, name):
    """Return the values of each control of an explorer, each along its own axis."""
    controls = get_explorers(prefix)[name].controls.values()
    return np.ix_(*(control.values for control in controls))


def sweep_readout(prefix, name, label):
    """Return the number that an explorer shows as `label`, with an axis for each control."""
    explorer = get_explorers(prefix)[name]
    values = [control.values for control in explorer.controls.values()]
    axes = NullAxes()
    results = []
    with patch.dict(explorer.draw.__globals__, dict.fromkeys(DRAWING_FUNCTIONS, axes)):
        for setting in itertools.product(*values):
            readout = explorer.draw(axes, **dict(zip(explorer.controls, setting, strict=True)))
            results.append(float(re.match(r"[\d.]+", readout[label])[0]))
    return np.reshape(results, list(map(len, values)))


def is_decreasing(values, axis):
    """Check that `values` strictly decrease along `axis`."""
    return bool((np.diff(values, axis=axis) < 0).all())
