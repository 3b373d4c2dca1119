"""Argument validation. Each function returns the converted value, or raises a ValueError.

`ends` says which ends belong to a range, in interval notation: "[]", "[)", "(]" or "()".
"""

from __future__ import annotations

import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntervalClosure = Literal["[]", "[)", "(]", "()"]

# Rates that are seldom as low as 1% or 2%. For these, 1.1 more likely means 110% than 1.1%.
_HIGH_RATE_PARAMETER_PATTERN = re.compile(
    "lgd|loss|recovery|utilisation|ccf|drawn|collateral|level|theta|^mu$"
)


def validate_array(
    name: str,
    value: ArrayLike,
    low: float = -np.inf,
    high: float = np.inf,
    ends: IntervalClosure = "[]",
    hint: str = "",
) -> FloatArray:
    """Return `value` as an array of floats between `low` and `high`.

    NaN and masked entries are rejected, and so is infinity at an open end. An error names the
    argument `name` and its first invalid entry, and ends with `hint`.
    """
    if isinstance(value, float) and low < value < high:  # fast path for a call in a loop
        return np.array(value)
    array = _convert_to_floats(name, value)
    is_valid = array >= low if ends[0] == "[" else array > low
    is_valid &= array <= high if ends[1] == "]" else array < high
    if is_valid.all():
        return array

    index = np.unravel_index(np.argmin(is_valid), array.shape)
    entry = float(array[index])
    label = f"{name}[{', '.join(map(str, index))}]" if index else name
    valid_range = _describe_range(low, high, ends)
    if isinstance(value, np.ma.MaskedArray) and np.ma.getmaskarray(value)[index]:
        raise ValueError(f"{label} is masked, so it is missing; fill it in or leave it out")
    if np.isnan(entry):
        raise ValueError(f"{label}=nan is not a number; it must be {valid_range}")
    if high == 1 and 1 < entry <= 100 and not hint:
        if entry / 100 < low or (
            np.nanmax(array) <= 3 and _HIGH_RATE_PARAMETER_PATTERN.search(name.lower())
        ):
            hint = (
                f"that is {100 * entry:.12g}%, and the model takes at most 100%, which is written 1"
            )
        else:
            hint = f"for {entry:.12g}% write {entry / 100:.12g}"
    message = f"{label}={entry:.12g} is not {valid_range}"
    raise ValueError(f"{message}; {hint}" if hint else message)


def validate_fraction(name: str, value: ArrayLike, ends: IntervalClosure = "[]") -> FloatArray:
    """Return `value` as an array of rates between 0 and 1.

    >>> validate_fraction("pd", 5)
    Traceback (most recent call last):
    ValueError: pd=5 is not between 0 and 1; for 5% write 0.05
    """
    return validate_array(name, value, 0, 1, ends)


def validate_scalar(
    name: str,
    value: ArrayLike,
    low: float = -np.inf,
    high: float = np.inf,
    ends: IntervalClosure = "[]",
    hint: str = "",
) -> float:
    """Return `value` as one finite float. The arguments are those of `validate_array`."""
    array = validate_array(name, value, low, high, ends, hint)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, not an array of shape {array.shape}")
    return float(validate_array(name, float(array), ends="()"))


def validate_confidence_level(value: float, name: str = "level") -> float:
    """Return `value` as a confidence level, strictly between 0 and 1."""
    return validate_scalar(name, value, 0, 1, "()")


def validate_integer(name: str, value: object, low: int = 0, high: float = np.inf) -> int:
    """Return `value` as an int between `low` and `high`. 1e6 is accepted; 2.5 and True are not."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name}={value!r} is not a whole number")
    if not (isinstance(value, Integral) or float(value).is_integer()):
        raise ValueError(f"{name}={value} is not a whole number")
    integer = int(value) if isinstance(value, Integral) else int(float(value))
    if not low <= integer <= high:
        raise ValueError(f"{name}={integer} is not {_describe_range(low, high, '[]')}")
    return integer


def validate_shape(name: str, value: int | tuple[int, ...]) -> tuple[int, ...]:
    """Return `value` as the shape of an array."""
    lengths = value if isinstance(value, tuple | list) else [value]
    return tuple(validate_integer(name, length) for length in lengths)


def validate_choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={value!r} is not one of {', '.join(map(repr, options))}")
    return value


def create_random_generator(seed: int | None) -> np.random.Generator:
    """Create a random number generator. 0 is a seed, and None draws fresh entropy."""
    return np.random.default_rng(None if seed is None else validate_integer("seed", seed))


def _convert_to_floats(name: str, value: ArrayLike) -> FloatArray:
    """Convert numbers to a float array, with NaN for masked entries. Text and dates raise."""
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(value), np.nan, np.asarray(value, dtype=np.float64))
        if value is not None and np.asarray(value).dtype.kind in "biufO":
            return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name}={value!r:.60} is not a number or an array of numbers")


def _describe_range(low: float, high: float, ends: IntervalClosure) -> str:
    """Describe a range in words, such as "between 0 and 1 (1 excluded)"."""
    if np.isinf(low) and np.isinf(high):
        return "finite"
    if np.isinf(high):
        bound = f"{'at least' if ends[0] == '[' else 'above'} {low:,.12g}"
        return bound if ends[1] == "]" else f"finite and {bound}"
    if np.isinf(low):
        bound = f"{'at most' if ends[1] == ']' else 'below'} {high:,.12g}"
        return bound if ends[0] == "[" else f"finite and {bound}"
    open_ends = [
        f"{end:,.12g}" for end, mark in zip((low, high), ends, strict=True) if mark in "()"
    ]
    interval = f"between {low:,.12g} and {high:,.12g}"
    return f"{interval} ({' and '.join(open_ends)} excluded)" if open_ends else interval
