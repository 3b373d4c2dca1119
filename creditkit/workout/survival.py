"""The survival test of downturn LGD rules. Hartmann-Wendels and Imanto, sections 5.2 to 5.5."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas
from scipy.stats import gmean

from .._numerics.diagnostics import attach_notes, format_with_notes
from .._numerics.memory import check_available_memory
from .._numerics.parallel import get_cpu_count, map_in_threads
from .._numerics.validation import create_random_generator, validate_choice, validate_integer
from ..exceptions import Diagnostic
from ._survival_kernel import simulate_bank_survival
from .downturn_rules import RULES
from .workout_table import (
    WEIGHTINGS,
    LGDCaps,
    compute_charges,
    compute_lgd_moments,
    validate_rules,
    validate_workouts,
)
from .yearly_factors import Factors

_MIN_TRAINING_YEARS = 5
_RANDOM_DRAWS_PER_TASK = 1_300_000  # an interrupt is handled between tasks


@dataclass(frozen=True, eq=False)
class SurvivalTest:
    """The result of `survival_test`.

    Survival is the share of banks whose downturn LGD covered their realised LGD. Waste is the mean
    excess among those banks, and NaN in a year in which none survived.

    Attributes
    ----------
    results : DataFrame
        Survival and waste by bank size, weighting, rule and year.
    years : DataFrame
        Each year's μ and σ, and the number and mean LGD of the workouts resolved in it.
    banks : int
        Number of simulated banks per year.
    notes : tuple of Diagnostic
        The limits of the test on this input.
    """

    results: pandas.DataFrame
    years: pandas.DataFrame
    banks: int
    notes: tuple[Diagnostic, ...] = ()

    def by_year(self, weighting: str = "equal", cases: int | None = None) -> pandas.DataFrame:
        """Tabulate survival and waste by year.

        Parameters
        ----------
        weighting : {"equal", "exposure"}
            Weights of the cases in a bank's mean LGD.
        cases : int, optional
            Bank size. The default is the largest that was simulated.

        Returns
        -------
        DataFrame
            A row for each year, and columns by measure and rule.
        """
        return attach_notes(
            _pivot_rules_to_columns(self._filter_simulation_results(weighting, cases)), self.notes
        )

    def average(self, weighting: str = "equal", cases: int | None = None) -> pandas.DataFrame:
        """Average survival and waste over the years.

        Parameters
        ----------
        weighting : {"equal", "exposure"}
            Weights of the cases in a bank's mean LGD.
        cases : int, optional
            Bank size. The default is the largest that was simulated.

        Returns
        -------
        DataFrame
            A row for each rule. `survival` is the geometric mean, as in the paper, so it is 0 if
            `worst_year` is 0. `arithmetic_survival` and `waste` are arithmetic means.
        """
        table = _average_over_years(self._filter_simulation_results(weighting, cases), ["rule"])
        return attach_notes(table, self.notes)

    def by_size(self, weighting: str = "equal") -> pandas.DataFrame:
        """Tabulate the measures of `average` by bank size.

        Parameters
        ----------
        weighting : {"equal", "exposure"}
            Weights of the cases in a bank's mean LGD.

        Returns
        -------
        DataFrame
            A row for each bank size, and columns by measure and rule.
        """
        results = self.results.xs(validate_choice("weighting", weighting, WEIGHTINGS), level=1)
        table = _average_over_years(results, ["cases", "rule"])
        return attach_notes(_pivot_rules_to_columns(table), self.notes)

    def __repr__(self) -> str:
        first, last = self.years.index[[0, -1]]
        size = self.results.index.unique("cases").max()
        heading = f"SurvivalTest: {self.banks:,} banks of {size:,} cases, {first} to {last}"
        table = self.average().to_string(float_format="{:.2%}".format)
        return format_with_notes(f"{heading}, equal weights\n{table}", self.notes)

    def _filter_simulation_results(self, weighting: str, cases: int | None) -> pandas.DataFrame:
        """Select the results of one weighting and one bank size."""
        validate_choice("weighting", weighting, WEIGHTINGS)
        sizes = self.results.index.unique("cases").tolist()
        if cases is not None and cases not in sizes:
            raise ValueError(f"cases={cases!r} is not among the sizes simulated, {sizes}")
        return self.results.xs(cases or sizes[-1]).xs(weighting)


def survival_test(
    workouts: pandas.DataFrame,
    factors: Factors,
    *,
    rules: Sequence[str] = RULES,
    banks: int = 10_000,
    cases: int | Iterable[int] = 1_000,
    years: int | Iterable[int] | None = None,
    level: float = 0.999,
    weighting: str = "equal",
    financial_haircut: float = 0.0,
    lgd_caps: LGDCaps = None,
    hindsight: bool = False,
    seed: int | None = None,
) -> SurvivalTest:
    """Backtest downturn LGD rules on simulated banks.

    A bank draws its cases, with replacement, from the workouts with an exposure that were resolved
    in the year. It survives if its mean downturn LGD is at least its mean realised LGD. The rules
    use only what was known at the start of the year.

    Parameters
    ----------
    workouts : DataFrame
        As in `downturn_charges`.
    factors : Series or dict
        Systematic factor by year, such as `fit_factors(history).z`.
    rules : str or sequence of str
        Any of "A1" to "A4", "F-IRB", and "A-IRB1" to "A-IRB3".
    banks : int
        Number of banks per year.
    cases : int or iterable of int
        Number of workouts that a bank resolves in a year. Give several to compare bank sizes.
    years : int or iterable of int, optional
        Years to test. The default is every year with five earlier years of resolutions.
    level : float
        Confidence level of the stressed year, as in `downturn_lgd`.
    weighting : {"equal", "exposure"}
        Weighting of μ and σ, as in `lgd_moments`. The result has both weightings of a bank's means.
    financial_haircut : float
        As in `foundation_lgd`.
    lgd_caps : (float, float), optional
        As in `lgd_moments`.
    hindsight : bool
        By default, factors from `fit_factors` are refitted to the history before each tested year.
        True uses them as fitted to all years, as the paper does. Other factors are used as given.
    seed : int, optional
        Seed of the random draws.

    Returns
    -------
    SurvivalTest
    """
    rules = validate_rules(rules)
    banks = validate_integer("banks", banks, 1)
    sizes = _validate_integer_set("cases", cases, 1)
    bytes_per_bank = 8 + 400 * min(sizes[-1] / _RANDOM_DRAWS_PER_TASK, 1)
    check_available_memory(f"banks={banks:,}", banks * bytes_per_bank, count=banks)
    workouts = validate_workouts(workouts, lgd_caps).reset_index(drop=True)
    workouts = workouts[workouts.ead > 0]
    years = _select_test_years(workouts, years)
    entropy = int(create_random_generator(seed).integers(2**63))
    task_count = min(banks * sizes[-1] // _RANDOM_DRAWS_PER_TASK + 1, banks)

    totals = []
    year_statistics = []
    for year in years:
        pool = workouts[workouts.resolution_year == year]
        charges = compute_charges(
            pool, workouts, factors, year, rules, level, weighting, financial_haircut, hindsight
        )
        surplus = np.ascontiguousarray(charges.to_numpy() - pool.lgd.to_numpy()[:, None])
        # Each year has its own random stream, so its result does not depend on `years`.
        offsets = np.random.default_rng([entropy, year]).integers(2**62, size=banks)
        kernel = partial(simulate_bank_survival, surplus, np.array(pool.ead), np.array(sizes))
        tasks = np.array_split(offsets, task_count)
        totals.append(sum(map_in_threads(kernel, tasks, get_cpu_count())))
        mu, sigma = compute_lgd_moments(workouts, year, weighting)
        year_statistics.append((mu, sigma, len(pool), pool.lgd.mean()))

    survivors, waste = np.stack(totals, axis=-1).reshape(2, -1)
    results = pandas.DataFrame(
        {"survival": survivors / banks, "waste": waste / np.where(survivors, survivors, np.nan)},
        pandas.MultiIndex.from_product(
            [sizes, WEIGHTINGS, rules, years], names=["cases", "weighting", "rule", "year"]
        ),
    )
    by_year = pandas.DataFrame(
        year_statistics, pandas.Index(years, name="year"), ["mu", "sigma", "resolved", "lgd"]
    )
    notes: tuple[Diagnostic, ...] = ()
    if (pool_size := by_year.resolved.min()) < sizes[-1]:
        message = (
            f"banks of {sizes[-1]:,} cases draw on the {pool_size:,} resolved in "
            f"{by_year.resolved.idxmin()}, so the sampling error of those dominates that year."
        )
        notes = (Diagnostic(message, "small_pool", pool_size=pool_size),)
    return SurvivalTest(results, by_year, banks, notes)


def _average_over_years(results: pandas.DataFrame, levels: list[str]) -> pandas.DataFrame:
    """Aggregate survival and waste by the index `levels`."""
    return results.groupby(levels, sort=False).agg(
        survival=("survival", lambda shares: gmean(shares.to_numpy()) if shares.all() else 0.0),
        arithmetic_survival=("survival", "mean"),
        worst_year=("survival", "min"),
        waste=("waste", "mean"),
    )


def _pivot_rules_to_columns(results: pandas.DataFrame) -> pandas.DataFrame:
    """Move the rules from the index to the columns, in their original order."""
    # Before pandas 3, unstack(sort=False) can put values under the wrong labels.
    columns = pandas.MultiIndex.from_product([results.columns, results.index.unique("rule")])
    return results.unstack("rule").reindex(columns=columns)


def _select_test_years(workouts: pandas.DataFrame, years: int | Iterable[int] | None) -> list[int]:
    """Validate `years`, or default to the resolution years after the warm-up period."""
    resolution_years = np.unique(workouts.resolution_year.dropna()).astype(int).tolist()
    if years is None:
        if len(resolution_years) <= _MIN_TRAINING_YEARS:
            raise ValueError(
                f"workouts were resolved in {len(resolution_years)} years, and the test begins "
                f"after {_MIN_TRAINING_YEARS}; name the years to test with years="
            )
        return resolution_years[_MIN_TRAINING_YEARS:]
    years = _validate_integer_set("years", years, 0)
    if missing := [str(year) for year in years if year not in resolution_years]:
        raise ValueError(f"no workout with an exposure was resolved in {', '.join(missing)}")
    return years


def _validate_integer_set(name: str, values: int | Iterable[int], low: int) -> list[int]:
    """Return `values`, which is one integer or several, sorted and without duplicates."""
    if isinstance(values, Sized):  # each value adds rows to the results
        check_available_memory(f"{name} with {len(values):,} values", 2e4 * len(values))
    values = list(values) if isinstance(values, Iterable) else [values]
    if not values:
        raise ValueError(f"{name} is empty")
    return sorted({validate_integer(name, value, low) for value in values})
