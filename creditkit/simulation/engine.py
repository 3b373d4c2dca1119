"""Monte Carlo simulation of a portfolio's loss, with one factor, or one for each sector."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._numerics.jit import require_numba
from .._numerics.parallel import get_cpu_count
from .._numerics.validation import validate_integer, validate_scalar
from ..portfolio.loans import Loans, Portfolio, Table, align_columns, build_loans, check_columns
from ..portfolio.model_methods import LGDModel
from ._run import SimulationRun, require_sufficient_memory
from ._sectors import assign_sectors
from ._thresholds import build_default_thresholds
from .lgd_models import FixedLGD, prepare_book
from .loss_model import Book, LossModel
from .result import Simulation

if TYPE_CHECKING:
    import pandas

_FIXED_LGD_MODEL = FixedLGD()


def simulate(
    portfolio: Portfolio,
    model: LGDModel | LossModel = _FIXED_LGD_MODEL,
    scenarios: int = 100_000,
    seed: int | None = None,
    threads: int | None = None,
    tail: float | None = None,
    sectors: float | pandas.DataFrame | None = None,
) -> Simulation:
    """Simulate the one-year loss distribution of a portfolio.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd` and `ead`, and optionally:

        - `rho`: the asset correlation, by default Basel's for corporates;
        - `borrower`: loans with the same value share one idiosyncratic shock, and each defaults
          at the threshold of its own PD;
        - `pool_size`: the number of equal, separately defaulting loans that share the row's EAD;
        - `defaulted`: True for a loan that is lost in every scenario, like one with a PD of 1;
        - `sector`: a label, which has a factor of its own if `sectors` is given.
    model : LGDModel, default FixedLGD()
        The loss given default.
    scenarios : int, default 100,000
        The number of simulated years.
    seed : int, optional
        One seed gives one result on any number of threads, and the same defaults under every model.
    threads : int, optional
        The number of threads, by default one for each available CPU.
    tail : float, optional
        A confidence level, such as 0.999, for importance sampling. Most scenarios then lie in that
        tail, and the result's losses are weighted. Without it they are an unweighted sample, and
        a measure that they do not determine is computed by importance sampling when requested.
    sectors : float or DataFrame, optional
        One correlation between all sector factors, or a matrix labelled by sector. Two borrowers
        whose factors have the correlation c have the asset correlation c √(ρᵢ ρⱼ).

    Returns
    -------
    Simulation
        The losses, with methods for risk measures, contributions and a plot.

    Notes
    -----
    In a scenario with the factor z, loan i defaults if √ρᵢ z + √(1 − ρᵢ) εᵢ > −Φ⁻¹(PDᵢ), and the
    loss is L = Σ 1{i defaults} LGDᵢ EADᵢ. The engine samples exactly this distribution, in time
    proportional to the number of defaults.

    Examples
    --------
    The model written out, for 100 equal loans with a fixed LGD:

    >>> from scipy.special import ndtri
    >>> rng = np.random.default_rng(0)
    >>> z, shock = rng.standard_normal((50_000, 1)), rng.standard_normal((50_000, 100))
    >>> defaults = 0.15**0.5 * z + 0.85**0.5 * shock > -ndtri(0.03)
    >>> losses = (defaults * 0.4 * 1.0).sum(axis=1)
    >>> print(f"{losses.mean():.1f} {np.quantile(losses, 0.99):.1f}")
    1.2 6.4
    >>> result = simulate({"pd": [0.03] * 100, "elgd": 0.4, "ead": 1.0, "rho": 0.15}, seed=0)
    >>> print(f"{result.expected_loss():.1f} {result.value_at_risk(0.99):.1f}")
    1.2 6.4
    """
    require_numba("simulate")
    scenarios = validate_integer("scenarios", scenarios, 1)
    threads = get_cpu_count() if threads is None else validate_integer("threads", threads, 1, 1024)
    seed = validate_integer("seed", np.random.SeedSequence().entropy if seed is None else seed)
    if tail is not None:
        tail = validate_scalar("tail", tail)
        hint = "it is the level of the VaR or ES to estimate, such as 0.999" if tail <= 1 else ""
        validate_scalar("tail", tail, 0.5, 1, "[)", hint)

    portfolio = align_columns(portfolio)
    book = prepare_book(model, portfolio)
    loans = _get_loans(book, portfolio.table if isinstance(portfolio, Loans) else portfolio)
    row_sector, sector_model = assign_sectors(loans, sectors)
    require_sufficient_memory(book, _count_loans(loans), sector_model, scenarios, threads)
    thresholds = build_default_thresholds(loans, row_sector, sector_model)
    row_scale = None if loans.pool_size is None else 1 / loans.pool_size
    run = SimulationRun(book, loans, thresholds, row_scale, scenarios, seed, tail, threads)
    return Simulation._from_simulation_run(run, model)


def _get_loans(book: Book, table: Table) -> Loans:
    """Combine the book's PDs and correlations with the table's borrowers, sectors and pools."""
    loans = book.loans
    columns = {"pd": np.asarray(book.pd, float), "rho": np.asarray(book.rho, float)}
    if loans is None or loans.table is not table:
        if not hasattr(table, "keys"):  # a model's own `prepare` may take any object
            table = {}
        # ELGD × EAD guides importance sampling, so that it is the same under every model.
        ead = np.abs(book.exposure, dtype=float)
        elgd = np.ones(len(ead))
        with suppress(ValueError):  # the model may use other columns
            amounts = check_columns(table, ("elgd", "ead"))
            elgd = amounts["elgd"] * amounts["ead"] / np.where(ead > 0, ead, np.inf)
        loans = build_loans(table, columns | {"elgd": elgd, "ead": ead})
    # The result groups contributions by the table's columns, which the caller may change.
    if hasattr(table, "columns"):
        table = copy(table)
    else:
        table = {name: copy(table[name]) for name in table.keys()}  # noqa: SIM118
    return replace(loans, pd=columns["pd"], rho=columns["rho"], table=table)


def _count_loans(loans: Loans) -> int:
    """Return the number of loans, with each member of a pool counted."""
    if loans.pool_size is None:
        return len(loans.pd)
    if loans.pool_size.sum() >= 2**31:
        raise ValueError(
            f"pool_size[{loans.pool_size.argmax()}]={loans.pool_size.max():g} is unknown or too "
            "large to simulate; give each row's number of loans as pool_size, or use "
            "creditkit.portfolio.large_pool_risk"
        )
    return int(loans.pool_size.sum())
