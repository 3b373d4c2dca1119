"""Match a student's names for arguments and for the entries of an answer to those of the key."""

from __future__ import annotations

import inspect
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from .problems import Inputs

type _NameMatchPredicate = Callable[[str, str], bool]

_SYNONYM_GROUPS = [
    "pd prob probability pdefault probdefault defaultprob defaultprobability probabilityofdefault",
    "rho corr correlation assetcorr assetcorrelation",
    "elgd expectedlgd meanlgd averagelgd avglgd lgd",
    "cpd conditionalpd condpd defaultrate dr rate rates defaultrates x",
    "z factor systematicfactor",
    "ead exposure exposures",
    "n loans firms nloans nfirms",
    "d defaults ndefaults",
    "level q confidence quantile",
    "maturity m",
    "years t nyears",
    "sd std stdev",
    "s se stderr error standarderror",
]
_SYNONYMS_BY_WORD = {word: group.split() for group in _SYNONYM_GROUPS for word in group.split()}
_CANONICAL_NAME_BY_ALIAS = {
    "std": "sd",
    "min": "low",
    "max": "high",
    "lower": "low",
    "upper": "high",
}
_VARIADIC_PARAMETER_KINDS = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def bind_arguments(function: Callable[..., Any], case: Inputs) -> list[inspect.BoundArguments]:
    """Bind `case` to `function` by name and, if the names leave the order open, by position.

    >>> bind_arguments(lambda Rho, *, PD: None, {"pd": 0.02, "rho": 0.15})
    [<BoundArguments (Rho=0.15, PD=0.02)>]
    """
    try:
        signature = inspect.signature(getattr(function, "pyfunc", function))  # np.vectorize
    except ValueError:  # a compiled function has no signature
        signature = inspect.signature(lambda *inputs: None)
    parameters = [
        p for p in signature.parameters.values() if p.kind not in _VARIADIC_PARAMETER_KINDS
    ]
    names = [parameter.name for parameter in parameters]
    required_names = [p.name for p in parameters if p.default is p.empty]

    input_by_parameter = _match_names(names, list(case), [_is_same_normalized_name, _is_synonym])
    unmatched_names = [name for name in required_names + names if name not in input_by_parameter]
    unmatched_inputs = [name for name in case if name not in input_by_parameter.values()]
    input_by_parameter |= zip(dict.fromkeys(unmatched_names), unmatched_inputs, strict=False)

    bindings = []
    if len(input_by_parameter) == len(case) and input_by_parameter.keys() >= set(required_names):
        arguments: Any = {
            name: case[input_by_parameter[name]] for name in names if name in input_by_parameter
        }
        bindings.append(inspect.BoundArguments(signature, arguments))
        leading_inputs = [input_by_parameter.get(name) for name in names[: len(case)]]
        if not unmatched_inputs or leading_inputs == list(case):
            return bindings
    for positional, keywords in [(case.values(), {}), ((), case)]:
        try:
            return [*bindings, signature.bind(*positional, **keywords)]
        except TypeError:
            if bindings:
                break
    return bindings


def match_labels(student_labels: Sequence[Any], labels: Sequence[str]) -> list[int] | None:
    """Return the index of each of `labels` in `student_labels`, or None if one has no match.

    >>> match_labels(["B", "loan_a"], ["loan A", "loan B"])
    [1, 0]
    """
    names = [str(label) for label in student_labels]
    matches = _match_names(names, labels, [_matches_percentage_in_name])
    if len(matches) < len(labels):
        matchers = [_is_same_normalized_name, _is_word_subset, _is_synonym, _is_abbreviation]
        matches = _match_names(names, labels, matchers)
    if not len(names) == len(labels) == len(matches):
        return None
    index_by_label = {label: names.index(name) for name, label in matches.items()}
    return [index_by_label[label] for label in labels]


def _match_names(
    student_names: Sequence[str], key_names: Sequence[str], matchers: Sequence[_NameMatchPredicate]
) -> dict[str, str]:
    """Map student names to key names, by the first of `matchers` that pairs them uniquely."""
    matches: dict[str, str] = {}
    for is_match in matchers:
        candidates = [
            (name, key_name)
            for name in student_names
            for key_name in key_names
            if name not in matches and key_name not in matches.values() and is_match(name, key_name)
        ]
        for name, key_name in candidates:
            conflicts = [pair for pair in candidates if pair[0] == name or pair[1] == key_name]
            if len(conflicts) == 1:
                matches[name] = key_name
    return matches


def _transliterate_character(character: str) -> str:
    """Replace a Greek letter by its name, and remove an accent."""
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    if name.startswith("GREEK"):
        return name.split()[-1]
    return "" if unicodedata.combining(character) else character


def _split_words(name: str) -> list[str]:
    """Split `name` into lower-case ASCII words and numbers."""
    text = "".join(map(_transliterate_character, unicodedata.normalize("NFKD", name)))
    words = re.findall(r"[a-z]+|\d+(?:\.\d+)?", text.lower())
    return [word for word in words if word not in ("hat", "the")]


def _normalize_name(name: str) -> str:
    return "".join(_split_words(name))


def _is_same_normalized_name(name: str, key_name: str) -> bool:
    return _normalize_name(name) == _normalize_name(key_name)


def _is_synonym(name: str, key_name: str) -> bool:
    return _normalize_name(name) in _SYNONYMS_BY_WORD.get(_normalize_name(key_name), [])


def _is_word_subset(name: str, key_name: str) -> bool:
    """Return whether one name has all the words of the other, as "loan A" has of "A"."""
    words = set(_split_words(name))
    key_words = set(_split_words(key_name))
    return bool(words) and (words <= key_words or key_words <= words)


def _is_abbreviation(name: str, key_name: str) -> bool:
    """Return whether `name` is a prefix or the initials of `key_name`, as "low" and "sd" are."""
    abbreviation = _normalize_name(name)
    abbreviation = _CANONICAL_NAME_BY_ALIAS.get(abbreviation, abbreviation)
    initials = "".join(word[0] for word in _split_words(key_name))
    is_prefix = _normalize_name(key_name).startswith(abbreviation)
    return abbreviation.isalpha() and (abbreviation == initials or is_prefix)


def _matches_percentage_in_name(name: str, key_name: str) -> bool:
    """Return whether `name` is the percentage in `key_name`, as 0.1 is in "ELGD 10%"."""
    percent = re.search(r"([\d.]+)%", key_name)
    return bool(percent and name == f"{float(percent[1]) / 100:g}")
