"""Stress tests and provisions: the ELGD that one year's LGD implies, and losses along a path."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri, ndtri_exp

from .._numerics.alignment import align_pandas_labels
from .._numerics.diagnostics import attach_notes, format_money
from .._numerics.table_validation import validate_columns
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_fraction,
    validate_integer,
    validate_scalar,
)
from ..core.lgd_functions import frye_jacobs
from ..core.vasicek import conditional_pd
from ..data import get_open_questions
from ..exceptions import AmbiguousInputError, Diagnostic, Question
from ._periods import PERIOD_NAME_BY_FREQUENCY, infer_periods_per_year
from .loans import Loans, Portfolio, check_portfolio
from .model_methods import LGDModel, diagnose_lgd_range, get_model_method, validate_loss_bound

_MAX_MATURITY_YEARS = 100
_MAX_SYSTEMATIC_FACTOR = 8
_MAX_ELEMENTS_PER_BATCH = 1_000_000


@align_pandas_labels
def implied_elgd(lgd: ArrayLike, *, cpd: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> FloatArray:
    """Compute the ELGD that one year's LGD and default rate imply under Frye-Jacobs.

    Parameters
    ----------
    lgd, cpd : array_like
        The year's LGD, in [0, 1], and its default rate, in (0, 1).
    pd : array_like
        Unconditional probability of default, in [0, 1].
    rho : array_like
        Asset correlation, in [0, 1).

    Returns
    -------
    ndarray or Series
        Expected LGD, broadcast over the arguments. It is `lgd` where PD is 0 or 1.

    Notes
    -----
    ELGD = Φ(Φ⁻¹(PD) − k √(1 − ρ)) / PD, with k = Φ⁻¹(cPD) − Φ⁻¹(cPD × LGD).

    Examples
    --------
    >>> print(f"{implied_elgd(0.3197, cpd=0.05, pd=0.08, rho=0.2):.3f}")
    0.400
    """
    lgd = validate_fraction("lgd", lgd)
    cpd = validate_fraction("cpd", cpd)
    pd = validate_fraction("pd", pd)
    rho = validate_fraction("rho", rho, "[)")
    is_certain = (pd == 0) | (pd == 1)
    hint = "at that default rate every ELGD gives the same LGD, so use another year"
    validate_array("cpd", np.where(is_certain, 0.5, cpd), 0, 1, "()", hint)
    with np.errstate(divide="ignore", invalid="ignore"):  # in logs, for the smallest rates
        k = ndtri(cpd) - ndtri_exp(np.log(cpd) + np.log(lgd))
        elgd = np.exp(log_ndtr(ndtri(pd) - k * np.sqrt(1 - rho)) - np.log(pd))
    return np.where(is_certain | (lgd == 1), lgd, np.minimum(elgd, 1))[()]


def project_losses(
    portfolio: Portfolio,
    z: ArrayLike,
    model: LGDModel | None = None,
    discount: float = 0.0,
    *,
    per_year: int | None = None,
) -> pandas.DataFrame:
    """Project the expected losses of a portfolio in run-off along a path of the factor.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd` and `ead`, and optionally `rho` and `maturity`. A maturity is the
        remaining years; it is infinite for a loan that never matures.
    z : array_like
        The systematic factor of each period, stated as that of a whole year.
    model : LGDModel, optional
        LGD model. The default is `FryeJacobsLGD()`.
    discount : float, default 0
        Yearly discount rate. Each loss is discounted from the end of its period.
    per_year : int, optional
        Number of periods in a year, such as 4. By default it is inferred from the labels of a
        Series, such as 2031Q1 or dates, and is 1 for a list, an array or row numbers.

    Returns
    -------
    DataFrame
        A row for each period, and `.notes`. `exposure` is the amount outstanding at the start,
        `default_rate` the share of it that defaults, `lgd` the share of those defaults that is
        lost, and `loss` the discounted amount lost. `attrs` has `per_year`, and the loss on the
        loans `already_in_default`.

    Raises
    ------
    AmbiguousInputError
        If the labels of `z` do not determine `per_year`, or a maturity is missing or unreadable.

    Notes
    -----
    In a fraction f of a year, a loan survives with probability (1 − cPD)ᶠ. It keeps its own PD,
    ELGD and EAD until it defaults or matures. An overdue loan, with a maturity of 0 or less,
    stays for the first year. A loan with a PD of 1 makes its loss in the first period.

    Examples
    --------
    >>> loans = {"pd": 0.03, "elgd": 0.4, "rho": 0.12, "ead": [600, 400], "maturity": [5, 2]}
    >>> project_losses(loans, [1, 2, 0]).round(3)  # doctest: +NORMALIZE_WHITESPACE
    money and rates  exposure  default_rate    lgd    loss
    year
    1                1000.000         0.051  0.409  20.833
    2                 949.044         0.103  0.465  45.271
    3                 510.953         0.022  0.359   4.119
    >>> print(f"{project_losses(loans, [1, 1, 1, 1], per_year=4).loss.sum():.3f}")
    20.833
    """
    loans = check_portfolio(portfolio, granular=False)
    path = _validate_factor_time_series(z)
    labels = z.index if isinstance(z, pandas.Series) else pandas.RangeIndex(1, len(path) + 1)
    discount = validate_scalar("discount", discount, -1, 1, "()")
    maturity, questions = _get_maturities(loans)
    if per_year is None and (per_year := infer_periods_per_year(labels)) is None:
        questions.append(_build_period_length_question(labels))
    if questions:
        raise AmbiguousInputError(questions)
    per_year = validate_integer("per_year", per_year, 1, 366)
    is_due = maturity < 1e-9
    periods_to_maturity = np.round(np.where(is_due, 1, maturity) * per_year, 9)

    rows = []
    balance = loans.ead
    defaulted_loss = 0.0
    for period, (cpd, clgd) in enumerate(_iterate_yearly_rates(loans, path, model)):
        years_at_risk = np.clip(periods_to_maturity - period, 0, 1) / per_year
        balance = np.where(years_at_risk > 0, balance, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):  # in logs, for the smallest cPD
            period_pd = -np.expm1(years_at_risk * np.log1p(-cpd))
        defaults = np.where(years_at_risk > 0, balance * period_pd, 0)
        rows.append([balance.sum(), defaults.sum(), defaults @ clgd])
        defaulted_loss += float((defaults * clgd) @ loans.defaulted)
        balance = balance - defaults

    exposures, default_amounts, losses = np.transpose(rows)
    if not hasattr(model, "match"):  # a credit line can be drawn beyond its expected EAD
        # The losses from any period on are bounded by the exposure at its start.
        for remaining_loss, exposure in zip(losses[::-1].cumsum(), exposures[::-1], strict=True):
            validate_loss_bound(model, "the projected loss", remaining_loss, exposure)
    discount_factors = (1 + discount) ** -(np.arange(1, len(path) + 1) / per_year)
    defaulted_loss *= discount_factors[0]
    columns = {
        "exposure": exposures,
        "default_rate": default_amounts / np.where(exposures, exposures, 1),
        "lgd": losses / np.where(default_amounts, default_amounts, 1),
        "loss": losses * discount_factors,
    }
    if labels.nlevels == 1:
        labels = labels.rename(labels.name or PERIOD_NAME_BY_FREQUENCY.get(per_year, "period"))

    notes = [
        *(
            diagnose_lgd_range(model, loans, path.max())
            or diagnose_lgd_range(model, loans, path.min())
        )
    ]
    if overdue_exposure := loans.ead[is_due & ~loans.defaulted].sum():
        message = (
            f"an exposure of {format_money(overdue_exposure)} is at or past maturity, and stays "
            "for the first year. Give a loan in default a PD of 1, and a repaid one an EAD of 0"
        )
        notes.append(Diagnostic(message, "overdue", exposure=overdue_exposure))
    if loans.defaulted.any():
        message = (
            f"loans that are already in default make their whole loss, "
            f"{format_money(defaulted_loss)}, in the first period"
        )
        notes.append(Diagnostic(message, "already_in_default", loss=defaulted_loss))
    table = attach_notes(pandas.DataFrame(columns, labels), notes, "money and rates")
    table.attrs |= {"per_year": per_year, "already_in_default": float(defaulted_loss)}
    return table


def _validate_factor_time_series(z: ArrayLike) -> FloatArray:
    """Return `z` as a one-dimensional array of plausible factors."""
    if isinstance(z, pandas.DataFrame):
        raise ValueError("z is a table; give one path, as in table.set_index('quarter')['z']")
    hint = (
        "z is in standard deviations, near 2 in a recession; for the factor of a default rate, "
        "use Vasicek(pd=, rho=).factor(rate)"
    )
    path = np.atleast_1d(
        validate_array("z", z, -_MAX_SYSTEMATIC_FACTOR, _MAX_SYSTEMATIC_FACTOR, hint=hint)
    )
    if path.ndim > 1 or not path.size:
        raise ValueError(f"z has shape {path.shape}; give one path, with a factor for each period")
    return path


def _build_period_length_question(labels: pandas.Index) -> Question:
    """Build the question for labels that do not determine the length of a period."""
    examples = [f"{label!s:.20}" for label in labels[:3]]
    return Question(
        f"z's labels, which begin {examples}, do not show how many periods make a year: their unit "
        "is unclear, or they do not rise in equal steps. Rows are used in the order given.",
        "unknown_period",
        argument="per_year",
        choices={
            f"{name}s": {"per_year": count} for count, name in PERIOD_NAME_BY_FREQUENCY.items()
        },
        value_path=("per_year",),
        values=examples,
    )


def _get_maturities(loans: Loans) -> tuple[FloatArray, list[Question]]:
    """Return each loan's remaining years, and a question if one that matters is unreadable."""
    row_count = len(loans.pd)
    if not validate_columns("the portfolio", loans.table, (), ("maturity",)):
        # A reader leaves out a column that it cannot read, and records the questions.
        return np.full(row_count, np.inf), get_open_questions(loans.table, "maturity")
    column = loans.table["maturity"]
    if np.shape(column) not in ((), (row_count,)):
        raise ValueError(
            f"maturity has shape {np.shape(column)}, but pd, elgd and ead have {row_count:,} rows; "
            "give ead and maturity one value for each loan"
        )
    cells = pandas.Series(column)
    years = pandas.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_readable = (np.abs(years) <= _MAX_MATURITY_YEARS) | (years == np.inf)
    is_invalid = ~is_readable & (loans.ead > 0) & ~loans.defaulted
    years = np.where(is_readable, years, np.inf)
    if not is_invalid.any():
        return years, []
    examples = [f"{cell!s:.30}" for cell in cells[~is_readable].unique()[:3]]
    question = Question(
        f"maturity is blank or unreadable in {is_invalid.sum():,} of {row_count:,} rows, with "
        f"values such as {examples}. It must be the years that are left, not months, days or a "
        "date; inf is a loan that never matures. Correct the column, or fill it in read_portfolio.",
        "unreadable_maturity",
        argument="fill",
        value_path=("fill", "maturity"),
        columns=["maturity"],
        values=examples,
    )
    return years, [question]


def _iterate_yearly_rates(
    loans: Loans, path: FloatArray, model: LGDModel | None
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield each period's yearly cPD and cLGD by loan. Batches share a model's set-up time."""
    parameters = {"pd": loans.pd, "elgd": loans.elgd, "rho": loans.rho}
    batch_size = 1 + _MAX_ELEMENTS_PER_BATCH // len(loans.pd)
    for start in range(0, len(path), batch_size):
        z = path[start : start + batch_size, None]
        cpd = conditional_pd(z, pd=loans.pd, rho=loans.rho)
        if model is None:
            clgd = frye_jacobs(cpd, **parameters)
        else:
            clgd = get_model_method(model, "conditional_lgd", "the LGD of a year")(z, **parameters)
        yield from zip(cpd, clgd, strict=True)
