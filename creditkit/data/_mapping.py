"""Stage 3: map headers to fields, by the vocabulary in vocabulary.toml."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from ._numbers import CURRENCY_CODE_PATTERN
from ._text import normalize_words

_MAGNITUDE_SUFFIX_PATTERN = (
    "k|m|mn|mm|mio|bn|000|s|thousands?|millions?|billions?|tsd|[kmt]eur|[km]usd|lcy|cr"
)
_STOP_WORD_PATTERN = (
    r"avg|average|wtd|wavg|mean|final|total|tot|value|val|est|estimated?|expected"
    r"|model(l?ed)?|weighted|wa"
    "|loan|facility|account|obligor|borrower|portfolio|gross|net|calc|calculated|used|input|true"
)
# By kind of field, the words that leave the meaning of a header as it is.
_STOP_WORDS_BY_KIND = {
    "text": "loan|facility|account|internal|final|primary|main",
    "date": "dt|first|final|calendar|fiscal|loan|workout",
    "count": "total|tot|number|num|nb|nbr|no|n|count|cnt|all|rated|observed|new|annual|yearly",
    "term": "avg|average|loan|y|yrs?|years?|q|qtrs?|quarters?|m|mos?|mths?|months?|w|wks?|weeks?"
    "|d|days?|to|jahren?|monaten?|mois|meses|half|business|date|dt",
    "money": f"{_STOP_WORD_PATTERN}|amount|amt|amnt|"
    f"{CURRENCY_CODE_PATTERN}|{_MAGNITUDE_SUFFIX_PATTERN}",
    "rate": rf"{_STOP_WORD_PATTERN}|rates?|ratio|pct|perc|per|cent|percent(age)?|bps?"
    r"|decimal|fraction"
    r"|\d+|y|yr|year|m|months?|one|annual(i[sz]ed)?|yearly|pa|ttc|pit|base(line)?|long|run|mid",
}
# Beside a field's name, these words describe that field, or name something derived from it.
_EXCLUDED_HEADER_WORD_PATTERN = (
    "id|type|source|method|version|date|flag|ind|indicator|band|bucket|class|category|grade|rating"
    "|rank|score|segment|floor|cap|min|max|low|high|lower|upper|limit|threshold|multiplier|scalar"
    "|factor|shock|delta|diff|change|growth|error|residual|se|sd|std|stdev|sigma|var|variance|vol"
    "|volatility|log|ln|logit|probit|odds|z|weight|share|contribution|alpha|beta|corr|correlation"
    "|prev|previous|prior|lag|old|last|horizon|count|pd|lgd|ead|el|ecl|x|times|rwa|capital|costs?"
)
_IGNORED_HEADER_PHRASE_PATTERN = (
    re.compile(  # "non-downturn" is no downturn; a "10-year average" is of one year
        r"\b(non|not|no|without|excl\w*|pre|before) (down ?turn|stress\w*)"
        r"|\b(lt|\d+ (y|yrs?|years?)) (average|avg|mean)\b|\bhigh yield"
        r"| 1 (minus )?(recovery|lgd)|\b(net of|after) recover\w+|\blong term"
    )
)
_QUANTITY = re.compile(  # a figure such as a floor, whose unit is not that of the column
    r"\d[%‰]|((\d[.,]|(at|min|max|floor|cap)\W+)\d+|\d(?=[^(\[]*[)\]]))"
    r" ?([%‰]|bps?\b|percent|pct)",
    re.IGNORECASE,
)
_BRACKETED_TEXT_PATTERN = re.compile(r"[(\[](.*?)(?:[)\]]|$)")


@dataclass(frozen=True)
class Field:
    """A column that a reader looks for, and the headers that name it.

    Attributes
    ----------
    name : str
    kind : {"text", "date", "count", "term", "money", "rate"}
    description : str
    names : str
        Regular expressions over the normalized words of a header, separated by ";" in order of
        preference. One that starts with "~" also matches beside words that are not neutral.
    neutral : str
        Words that do not change the meaning, besides those of the kind.
    excluded : str
        Words that make the header name something else.
    values : str
        Cells that reveal the field in a column whose header names no field.
    qualifiers : tuple
        For words that change the meaning: a question code, the words, and the consequence.
    """

    name: str
    kind: str
    description: str
    names: str = "(?!)"
    neutral: str = "of"
    excluded: str = "(?!)"
    values: str = ""
    qualifiers: tuple[tuple[str, ...], ...] = ()


class ColumnCandidate(NamedTuple):
    """A column that may hold a field."""

    column: int
    tier: int = 0  # the position of the matching expression in `Field.names`
    is_exact: bool = True  # the header has only the field's name and neutral words
    context: str = ""  # the text that says what the column holds, if its header does not


def _load_field_definitions() -> tuple[dict[str, Field], dict[str, str]]:
    """Load the fields by name, and the names of each reader's fields."""
    text = Path(__file__).with_name("vocabulary.toml").read_text(encoding="utf-8")
    data = tomllib.loads(re.sub(r"(?<!\\)\n {4}", "", text))
    fields = {}
    for name, entry in data["fields"].items():
        qualifiers = tuple(
            tuple(text.format_map(data["phrases"]) for text in data["qualifiers"][key].values())
            for key in entry.pop("qualifiers", [])
        )
        entry = {key: text.format_map(data["phrases"]) for key, text in entry.items()}
        fields[name] = Field(name, qualifiers=qualifiers, **entry)
    return fields, data["readers"]


FIELDS_BY_NAME, _FIELD_NAMES_BY_READER = _load_field_definitions()


def list_fields(reader: str) -> tuple[Field, ...]:
    """Return the fields that a reader looks for."""
    return tuple(FIELDS_BY_NAME[name] for name in _FIELD_NAMES_BY_READER[reader].split())


def normalize_header(header: str) -> str:
    """Return the words of a header, with its signs spelled out."""
    return normalize_words(header[:2000].replace("%", " pct ").replace("#", " number "))


def strip_bracketed_text(header: str) -> str:
    """Return a header without its remarks in brackets."""
    return _BRACKETED_TEXT_PATTERN.sub(" ", header[:200]).strip()


@lru_cache(maxsize=16_384)
def match_header(field: Field, header: str) -> ColumnCandidate | None:
    """Return how `header` names `field`, as a candidate without its column, or None."""
    words = normalize_header(strip_bracketed_text(header))
    remark = normalize_header(" ".join(_BRACKETED_TEXT_PATTERN.findall(header[:200])))
    tiers, qualifiers, excluded = _compile_header_patterns(field)
    is_remark_name = any(exact.fullmatch(remark) for exact, _ in tiers)
    # A short remark is part of the name, as in "LGD (volatility)".
    is_short = remark.count(" ") < 2 and field.kind != "text"
    if is_short and not is_remark_name and excluded.search(qualifiers.sub("", remark)):
        return None
    unqualified = " ".join(qualifiers.sub("", words).split())
    for tier, (exact, _) in enumerate(tiers):
        # "Total" may count firms, but "Total amount" is no doubtful count of them.
        allows_qualifier = field.kind != "count" or tier == 0
        if exact.fullmatch(words) or (allows_qualifier and exact.fullmatch(unqualified)):
            return ColumnCandidate(-1, tier)
    for tier, (_, partial) in enumerate(tiers):
        rest, match_count = partial.subn("", unqualified)
        is_named = match_count or (is_remark_name and partial.search(remark))
        if is_named and not excluded.search(rest):
            return ColumnCandidate(-1, tier, is_exact=False)
    return None


def find_header_qualifier(
    field: Field, header: str, context: str = ""
) -> tuple[str, str, str] | None:
    """Return the code, the word and the consequence, if a word changes the header's meaning."""
    text = f"{header} in {context}" if context else header  # "G2" beside "year" is no "2 year"
    words = _IGNORED_HEADER_PHRASE_PATTERN.sub("", normalize_header(text))
    for code, pattern, consequence in field.qualifiers:
        if match := re.search(rf"\b({pattern})\b", words):
            return code, match[0], consequence
    return None


def parse_unit_exponent(header: str) -> int:
    """Return 2 if a header gives percent as its unit, 3 for per mille, 4 for basis points, or 0.

    >>> [parse_unit_exponent(header) for header in ("PD (%)", "pd_bps", "PD (floored at 0.03%)")]
    [2, 4, 0]
    """
    text = _QUANTITY.sub("", header[:2000])
    words = normalize_header(text)
    if re.search(r"\b(fraction|decimal|not in pct)", words):
        return 0
    if "‰" in text or re.search(r"\bper ?mille", words):
        return 3
    if re.search(r"\b(bps?|basis points?)\b", words):
        return 4
    return 2 if re.search(r"\b(pct|perc|per ?cent(ages?)?|prozent)\b", words) else 0


def select_top_ranked_candidates(
    field: Field, candidates: list[ColumnCandidate], headers: list[str]
) -> list[ColumnCandidate]:
    """Return the candidates that no other candidate outranks in both tier and exactness."""
    plain = [
        c for c in candidates if not find_header_qualifier(field, headers[c.column])
    ] or candidates
    top_tier = min(candidate.tier for candidate in plain)
    exact_tier = min((candidate.tier for candidate in plain if candidate.is_exact), default=None)
    best = [candidate for candidate in plain if candidate.is_exact and candidate.tier == exact_tier]
    if exact_tier != top_tier:
        best += [candidate for candidate in plain if candidate.tier == top_tier]
    return best


@cache
def _compile_header_patterns(
    field: Field,
) -> tuple[list[tuple[re.Pattern, re.Pattern]], re.Pattern, re.Pattern]:
    """Compile the exact and the partial pattern of each tier, the qualifiers and the exclusions."""
    neutral = (
        rf"(?=(?:of|in|the|current|curr?|{_STOP_WORDS_BY_KIND[field.kind]}|{field.neutral})\b)\S+"
    )
    tiers = []
    for names in field.names.split(";"):
        core = names.removeprefix("~").replace(" ", " ?")
        partial = rf"\b(?:{core})\b" if names.startswith("~") else "(?!)"
        tiers.append((re.compile(f"(?:{neutral} )*(?:{core})(?: {neutral})*"), re.compile(partial)))
    qualifiers = "|".join(pattern for _, pattern, _ in field.qualifiers) or "(?!)"
    excluded = (
        field.excluded
        if field.kind in ("text", "date")
        else f"{field.excluded}|{_EXCLUDED_HEADER_WORD_PATTERN}"
    )
    return tiers, re.compile(rf"\b(?:{qualifiers})\b"), re.compile(rf"\b(?:{excluded})\b")
