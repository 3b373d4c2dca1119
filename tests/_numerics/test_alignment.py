"""Alignment of pandas arguments by label, and masked values."""

from dataclasses import dataclass

import numpy as np
import pandas
import pytest
from numpy.testing import assert_array_equal
from pandas import DataFrame, Series
from pandas.testing import assert_series_equal

from creditkit._numerics.alignment import align_pandas_labels
from creditkit._numerics.validation import validate_array

X = Series({"a": 5.0, "b": 7.0, "c": 9.0})
Y = Series({"c": 3.0, "a": 1.0, "b": 2.0})
FRAME = DataFrame([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], list("abc"), ["good", "bad"])


@align_pandas_labels
def subtract(x, y):
    return validate_array("x", x) - validate_array("y", y)


@dataclass(frozen=True)
class Line:
    intercept: object
    _aligned_fields = ("intercept",)

    @align_pandas_labels
    def evaluate(self, x):
        return self.intercept + x, {"x": x}


def test_align_labels_follows_first_parameter():
    assert_series_equal(subtract(y=Y, x=X), X - Y)


def test_align_labels_leaves_numbers_and_arrays():
    assert subtract(3.0, 1) == 2
    assert type(subtract([3], np.ones(1))) is np.ndarray


def test_align_labels_broadcasts_series_with_array():
    assert_series_equal(subtract(X, [1, 2, 3]), X - [1, 2, 3])
    assert subtract(X, np.zeros((4, 1))).shape == (4, 3)


@pytest.mark.parametrize("pair", [(X, Y[:2]), (X[:2], Y), (X, Y.reset_index(drop=True))])
def test_align_labels_rejects_unmatched_label(pair):
    with pytest.raises(ValueError, match=r"has no value for \d of the labels of .*to_numpy"):
        subtract(*pair)


def test_align_labels_with_repeated_labels():
    repeated = Series([1.0, 2.0, 3.0, 4.0], list("cabc"))
    assert subtract(repeated, repeated).tolist() == [0, 0, 0, 0]
    assert subtract(X, repeated).tolist() == [8, 3, 4, 5]
    with pytest.raises(ValueError, match="label 'c' repeats"):
        subtract(repeated, repeated.sort_index())


def test_align_labels_with_multiindex():
    x = X.set_axis(pandas.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]))
    assert_series_equal(subtract(x, x[::-1]), x * 0)
    with pytest.raises(ValueError, match="has no value"):
        subtract(x, Y)


def test_align_labels_with_dataframes():
    by_column = Series({"bad": 1.0, "good": 2.0})
    assert_array_equal(subtract(FRAME, FRAME.iloc[::-1, ::-1]), FRAME * 0)
    assert_array_equal(subtract(FRAME, by_column), (FRAME - by_column)[FRAME.columns])
    assert type(subtract(FRAME, 1)) is np.ndarray
    assert_array_equal(subtract(Y, FRAME), -FRAME.sub(Y, axis=0))


def test_align_labels_includes_fields_of_self():
    line = Line(X)
    total, parts = line.evaluate(Y)
    assert_series_equal(total, (X + Y)[Y.index])
    assert_series_equal(parts["x"], Y)
    assert line.intercept is X


@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64", "boolean", object])
def test_align_labels_rejects_missing_value(dtype):
    with pytest.raises(ValueError, match=r"x\[1\]=nan"):
        subtract(Series([1, None], dtype=dtype), 0)


@pytest.mark.parametrize("masked", [np.ma.array([1, 2], mask=[0, 1]), np.ma.masked])
def test_validate_array_rejects_masked_value(masked):
    with pytest.raises(ValueError, match="masked, so it is missing"):
        subtract(masked, 0)


def test_validate_array_accepts_empty_mask():
    assert subtract(np.ma.array([1, 2], mask=False), 1).tolist() == [0, 1]
