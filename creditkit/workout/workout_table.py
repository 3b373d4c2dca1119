"""A bank's table of workouts: its state in a given year, and what each rule then charged.

The table has a row for each default, with the columns default_year, resolution_year (NaN while the
workout is open), lgd and ead, and optionally the collateral columns of `foundation_lgd`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas
from numpy.typing import ArrayLike

from .._numerics.table_validation import validate_columns, validate_dataframe
from .._numerics.validation import FloatArray, validate_array, validate_choice, validate_integer
from .downturn_rules import ADVANCED_RULES, LATENT_RULES, RULES, advanced_lgd, aggregate_factors
from .foundation_rule import foundation_lgd
from .yearly_factors import Factors, refit_factors_before, select_factors

type LGDCaps = tuple[float, float] | None

WEIGHTINGS = ("equal", "exposure")
_REQUIRED_COLUMNS = ("default_year", "resolution_year", "lgd", "ead")
_FOUNDATION_IRB_COLUMN_NAMES = (
    "ead",
    "collateral",
    "collateral_type",
    "seniority",
    "borrower_type",
)


def known_at(workouts: pandas.DataFrame, year: int) -> pandas.DataFrame:
    """Reconstruct a table of workouts as it stood at the end of `year`.

    Parameters
    ----------
    workouts : DataFrame
        The columns default_year, resolution_year, lgd and ead.
    year : int
        The last year whose events are known.

    Returns
    -------
    DataFrame
        The table without later defaults. A workout that was resolved later is open.
    """
    year = validate_integer("year", year)
    workouts = validate_workouts(workouts, (-np.inf, np.inf))
    workouts = workouts[workouts.default_year <= year].copy()
    workouts.loc[workouts.resolution_year > year, ["resolution_year", "lgd"]] = np.nan
    return workouts


def lgd_moments(
    workouts: pandas.DataFrame, year: int, *, weighting: str = "equal", lgd_caps: LGDCaps = None
) -> tuple[float, float]:
    """Estimate the μ and σ of `downturn_lgd` from the workouts resolved before `year`.

    Parameters
    ----------
    workouts : DataFrame
        The columns default_year, resolution_year, lgd and ead.
    year : int
        The year for which the moments are used.
    weighting : {"equal", "exposure"}
        Weights of the workouts within a resolution year. The years have equal weights.
    lgd_caps : (float, float), optional
        Lower and upper bound to which each LGD is clipped. The paper has (-2, 3). Without caps, an
        LGD outside that range is an error.

    Returns
    -------
    mu, sigma : float
        Mean and standard deviation of the average LGDs of the resolution years.
    """
    year = validate_integer("year", year)
    return compute_lgd_moments(validate_workouts(workouts, lgd_caps), year, weighting)


def downturn_charges(
    workouts: pandas.DataFrame,
    factors: Factors,
    year: int,
    *,
    rules: Sequence[str] = RULES,
    level: float = 0.999,
    weighting: str = "equal",
    financial_haircut: float = 0.0,
    lgd_caps: LGDCaps = None,
    hindsight: bool = False,
) -> pandas.DataFrame:
    """Compute each rule's downturn LGD for every loan that is in workout during `year`.

    Only the resolutions and factors of earlier years are used. An open workout is charged as if it
    ended in `year` (Hartmann-Wendels and Imanto, section 5.4).

    Parameters
    ----------
    workouts : DataFrame
        The columns default_year, resolution_year, lgd and ead, and optionally the collateral
        columns of `foundation_lgd`.
    factors : Series or dict
        Systematic factor by year, such as `fit_factors(history).z`.
    year : int
        The year of the charges.
    rules : str or sequence of str
        Any of "A1" to "A4", "F-IRB", and "A-IRB1" to "A-IRB3".
    level : float
        Confidence level of the stressed year, as in `downturn_lgd`.
    weighting : {"equal", "exposure"}
        As in `lgd_moments`.
    financial_haircut : float
        As in `foundation_lgd`.
    lgd_caps : (float, float), optional
        As in `lgd_moments`.
    hindsight : bool
        By default, factors from `fit_factors` are refitted to the history before `year`. True uses
        them as fitted to all years, as the paper does. Other factors are always used as given.

    Returns
    -------
    DataFrame
        A column for each rule, with the index of `workouts`.
    """
    year = validate_integer("year", year, 0, 10_000)
    rules = validate_rules(rules)
    workouts = validate_workouts(workouts, lgd_caps)
    loans = workouts[(workouts.default_year <= year) & ~(workouts.resolution_year < year)]
    return compute_charges(
        loans, workouts, factors, year, rules, level, weighting, financial_haircut, hindsight
    )


def compute_charges(
    loans: pandas.DataFrame,
    workouts: pandas.DataFrame,
    factors: Factors,
    year: int,
    rules: list[str],
    level: float,
    weighting: str,
    financial_haircut: float,
    hindsight: bool,
) -> pandas.DataFrame:
    """Compute `downturn_charges` for `loans`, which are rows of the validated `workouts`."""
    validate_choice("weighting", weighting, WEIGHTINGS)
    charges: dict[str, ArrayLike] = {}
    if latent_rules := [rule for rule in rules if rule in LATENT_RULES]:
        mu, sigma = compute_lgd_moments(workouts, year, weighting)
        age = year - loans.default_year.to_numpy()
        max_age = 0 if latent_rules == ["A1"] else age.max(initial=0)
        if max_age and not hindsight:
            factors = refit_factors_before(factors, year)
        z = select_factors(factors, range(year - max_age, year))
        for rule in latent_rules:
            stress = [aggregate_factors(rule, z[max_age - n :], level) for n in range(max_age + 1)]
            charges[rule] = mu + sigma * np.take(stress, age, mode="clip")
    if "F-IRB" in rules:
        terms = {
            name: loans[name].to_numpy() for name in _FOUNDATION_IRB_COLUMN_NAMES if name in loans
        }
        try:
            charges["F-IRB"] = foundation_lgd(**terms, financial_haircut=financial_haircut)
        except ValueError as error:
            raise ValueError(f"{error}; or leave 'F-IRB' out of rules") from None
    if advanced_rules := [rule for rule in rules if rule in ADVANCED_RULES]:
        resolved = workouts.loc[workouts.resolution_year < year, ["default_year", "lgd"]]
        vintage_lgd = resolved.groupby("default_year").lgd.mean()
        charges |= {rule: advanced_lgd(rule, vintage_lgd=vintage_lgd) for rule in advanced_rules}
    return pandas.DataFrame(charges, index=loans.index)[rules]


def compute_lgd_moments(
    workouts: pandas.DataFrame, year: int, weighting: str
) -> tuple[float, float]:
    """Compute `lgd_moments` for validated `workouts`."""
    by_exposure = validate_choice("weighting", weighting, WEIGHTINGS) == "exposure"
    weight = workouts.ead.to_numpy() if by_exposure else np.ones(len(workouts))
    is_known = (workouts.resolution_year < year).to_numpy() & (weight > 0)
    index, years = pandas.factorize(workouts.resolution_year.to_numpy()[is_known], sort=True)
    if len(years) < 2:
        raise ValueError(
            f"σ for {year} needs workouts resolved in at least 2 earlier years, not {len(years)}"
        )
    weight = weight[is_known]
    loss = weight * workouts.lgd.to_numpy()[is_known]
    yearly_lgd = np.bincount(index, loss) / np.bincount(index, weight)
    return float(yearly_lgd.mean()), float(yearly_lgd.std(ddof=1))


def validate_workouts(workouts: pandas.DataFrame, lgd_caps: LGDCaps) -> pandas.DataFrame:
    """Return a validated copy of `workouts`, with LGDs capped, and NaN for an open workout."""
    validate_dataframe("workouts", workouts, "read_workouts reads one from a file")
    validate_columns(
        "the table of workouts", workouts, _REQUIRED_COLUMNS, _FOUNDATION_IRB_COLUMN_NAMES
    )
    caps = validate_array("lgd_caps", (-2, 3) if lgd_caps is None else lgd_caps)
    if caps.shape != (2,) or caps[0] >= caps[1]:
        raise ValueError(f"lgd_caps={lgd_caps!r} is not a pair (lowest, highest), such as (-2, 3)")

    start, end, lgd, ead = (_get_numeric_column(workouts, name) for name in _REQUIRED_COLUMNS)
    is_resolved = ~np.isnan(end)
    # Caps would silently turn a column in percent into LGDs of 300%.
    if np.count_nonzero(lgd[is_resolved] > 3) > max(is_resolved.sum() / 10, 1):
        raise ValueError("over a tenth of the lgd values are above 3; for 45% write 0.45")
    capped_lgd = np.where(is_resolved, np.clip(lgd, *caps), np.nan)
    checks = {
        "default_year is not a year": ~_is_valid_year(start),
        "resolution_year is not a year": is_resolved & ~_is_valid_year(end),
        "it is resolved before it defaults": end < start,
        "it is resolved but has no lgd": is_resolved & ~np.isfinite(lgd),
        "ead is missing or negative": ~np.isfinite(ead) | (ead < 0),
    }
    if lgd_caps is None:
        problem = "lgd is not between -2 and 3; correct it, or clip it with lgd_caps=(-2, 3)"
        checks[problem] = is_resolved & (capped_lgd != lgd)
    for problem, is_invalid in checks.items():
        if is_invalid.any():
            i = is_invalid.argmax()
            raise ValueError(
                f"row {workouts.index[i]} of workouts: {problem} (default_year={start[i]:g}, "
                f"resolution_year={end[i]:g}, lgd={lgd[i]:g}, ead={ead[i]:g})"
            )
    return workouts.assign(
        default_year=start.astype(np.int64), resolution_year=end, lgd=capped_lgd, ead=ead
    )


def validate_rules(rules: Sequence[str]) -> list[str]:
    """Return `rules`, which is one name or several, as a list of distinct known names."""
    names = [rules] if isinstance(rules, str) else list(rules)
    if not names:
        raise ValueError(f"rules is empty; choose from {', '.join(RULES)}")
    return list(dict.fromkeys(validate_choice("rules", name, RULES) for name in names))


def _get_numeric_column(workouts: pandas.DataFrame, name: str) -> FloatArray:
    """Return a column as floats, with NaN for a missing value."""
    try:
        return workouts[name].to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"column {name} of workouts does not hold numbers; read_workouts converts dates"
        ) from None


def _is_valid_year(values: FloatArray) -> np.ndarray:
    """Check which of `values` are integers from 0 to 9999."""
    return (values == np.floor(values)) & (values >= 0) & (values <= 9999)
