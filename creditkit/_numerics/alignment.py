"""Alignment by label of the Series and DataFrames that a formula receives."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas

_TYPES_WITHOUT_PANDAS_LABELS = frozenset(
    {float, int, str, bool, list, type(None), np.float64, np.ndarray}
)


def align_pandas_labels[**P, R](formula: Callable[P, R]) -> Callable[P, R]:
    """Decorate an elementwise formula so that it aligns pandas arguments and labels its result.

    The formula receives arrays in the order of its first labelled parameter. An array that it
    returns, alone or in a tuple or dict, becomes a Series if it has the shape of the Series
    arguments. With a DataFrame argument it stays an array, in that DataFrame's order. An argument
    whose class names attributes in `_aligned_fields`, such as the `self` of a distribution, has
    those attributes aligned too.

    >>> import pandas
    >>> subtract = align_pandas_labels(lambda x, y: np.subtract(x, y))
    >>> subtract(pandas.Series({"a": 5, "b": 7}), pandas.Series({"b": 2, "a": 1})).to_dict()
    {'a': 4, 'b': 5}
    """
    signature = inspect.signature(formula)

    @functools.wraps(formula)
    def call_with_aligned_arguments(*args: P.args, **kwargs: P.kwargs) -> R:
        values = (*args, *kwargs.values())
        if _TYPES_WITHOUT_PANDAS_LABELS.issuperset(map(type, values)) or not any(
            map(_has_pandas_labels, values)
        ):
            return formula(*args, **kwargs)
        call = signature.bind(*args, **kwargs)
        inputs = dict(call.arguments)
        for name, value in call.arguments.items():
            inputs |= {
                f"{name}.{field}": getattr(value, field)
                for field in _get_alignable_field_names(value)
            }
        arrays, axes = align_arguments(inputs)
        for name, value in call.arguments.items():
            call.arguments[name] = (
                copy.copy(value) if _get_alignable_field_names(value) else arrays[name]
            )
            for field in _get_alignable_field_names(value):
                object.__setattr__(call.arguments[name], field, arrays[f"{name}.{field}"])
        return attach_labels(formula(*call.args, **call.kwargs), axes)

    return call_with_aligned_arguments


def align_arguments(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], list[pandas.Index]]:
    """Replace each Series and DataFrame in `arguments` by an array in one common order.

    A label that only some arguments have is a missing value, and raises a ValueError. Labels may
    repeat in one index, which is then the common one. A Series next to a DataFrame is matched to
    its columns, as in pandas, or to its index if only that has the Series' labels.

    Parameters
    ----------
    arguments : mapping
        Values by the name that an error gives them. Other types are passed through.

    Returns
    -------
    arrays : dict
        The arguments without labels.
    axes : list of Index
        The common labels, for `attach_labels`. It is empty if no argument has labels.
    """
    labelled = {name: value for name, value in arguments.items() if hasattr(value, "iloc")}
    arrays = dict(arguments)
    if not labelled:
        return arrays, []
    reference = max(
        labelled, key=lambda name: (labelled[name].ndim, labelled[name].index.has_duplicates)
    )
    axes = labelled[reference].axes
    for name, value in labelled.items():
        is_column = value.ndim < len(axes) and set(value.index) != set(axes[1])
        for axis, labels in enumerate(axes[:1] if is_column else axes[-value.ndim :]):
            if not value.axes[axis].equals(labels):
                value = value.take(
                    _get_label_positions(name, value.axes[axis], reference, labels), axis
                )
        array = value.to_numpy()
        if array.dtype == object:
            array = np.where(value.isna(), np.nan, array)
        arrays[name] = array[:, None] if is_column else array
    return arrays, axes


def attach_labels(result: Any, axes: list[pandas.Index]) -> Any:
    """Convert each array in `result` to a Series, if `axes` is one index of the array's length."""
    if isinstance(result, dict):
        return {key: attach_labels(value, axes) for key, value in result.items()}
    if isinstance(result, tuple):
        return getattr(result, "_make", tuple)(attach_labels(value, axes) for value in result)
    if len(axes) != 1 or not isinstance(result, np.ndarray) or result.shape != axes[0].shape:
        return result
    import pandas  # slow to load, and a formula on plain numbers does not need it

    return pandas.Series(result, axes[0])


def _get_alignable_field_names(value: object) -> tuple[str, ...]:
    """Return the names of the attributes of `value` that take part in alignment."""
    return getattr(type(value), "_aligned_fields", ())


def _has_pandas_labels(value: object) -> bool:
    """Check whether `value` or one of its aligned attributes is a Series or DataFrame."""
    fields = (getattr(value, field) for field in _get_alignable_field_names(value))
    return hasattr(value, "iloc") or any(hasattr(field, "iloc") for field in fields)


def _get_label_positions(
    name: str, labels: pandas.Index, reference: str, reference_labels: pandas.Index
) -> np.ndarray:
    """Return the position in `labels` of each of `reference_labels`."""
    name, reference = name.removeprefix("self."), reference.removeprefix("self.")
    remedy = "or pass arrays (.to_numpy()) to pair the values by position"
    if labels.has_duplicates:
        raise ValueError(
            f"{name} cannot be aligned with {reference}: their indexes differ, and the label "
            f"{labels[labels.duplicated()].tolist()[0]!r} repeats; make the labels unique, {remedy}"
        )
    labels = labels.to_flat_index()
    reference_labels = reference_labels.to_flat_index()
    for owner, other, unmatched in (
        (reference, name, reference_labels[~reference_labels.isin(labels)]),
        (name, reference, labels[~labels.isin(reference_labels)]),
    ):
        if len(unmatched):
            raise ValueError(
                f"{other} has no value for {len(unmatched):,} of the labels of {owner}, such as "
                f"{unmatched[:3].tolist()}; select the same labels in both, {remedy}"
            )
    return labels.get_indexer(reference_labels)
