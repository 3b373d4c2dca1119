"""A portfolio's risk under fixed and Frye-Jacobs LGD, for `creditkit risk` and the upload form."""

from __future__ import annotations

from dataclasses import replace
from importlib.util import find_spec
from typing import Any, cast

import numpy as np
import pandas
from scipy.special import ndtr

from .._numerics.diagnostics import format_money
from .._numerics.validation import FloatArray, validate_scalar
from ..data import reading
from ..exceptions import AmbiguousInputError, Diagnostic, Question
from ..portfolio import downturn_add_on, large_pool_loss, large_pool_risk
from ..portfolio.loans import check_portfolio
from .engine import simulate
from .lgd_models import FixedLGD, FryeJacobsLGD
from .result import Simulation

FIXED_LGD = "Fixed LGD"
FRYE_JACOBS = "Frye-Jacobs"

_TOP_CONTRIBUTOR_COUNT = 5
# Pools are simulated as at most about this many loans. Dividing them further would lower the
# Herfindahl index by less than its reciprocal, and UL by about 0.01% of exposure.
_MAX_POOLED_LOAN_COUNT = 20_000

type Sectors = float | pandas.DataFrame | None


class RiskReport:
    """The risk measures, downturn add-on and largest risks of a portfolio.

    The portfolio is simulated with importance sampling. If it consists of large pools on one
    factor, or numba is missing, the large-pool formulas are used instead.

    Parameters
    ----------
    portfolio : DataFrame
        A table from `read_portfolio`.
    level : float, default 0.999
        The confidence level of VaR and ES.
    scenarios : int, optional
        The scenario count. By default the report chooses it.
    seed : int, default 0
        The seed of the simulation.
    sectors : float or DataFrame, optional
        The correlation between sector factors, as in `simulate`.

    Attributes
    ----------
    measures : dict of str to DataFrame
        For each model, the `estimate` of each measure in money, its `share` of exposure, and its
        Monte Carlo `error` if it was simulated.
    simulations : dict of str to Simulation
        The result for each model. It is empty if the large-pool formulas were used.
    method : str
        The scenario count and the seed, or the name of the formulas, for display.
    add_on : float
        The downturn add-on of a large pool with one factor, computed loan by loan.
    notes : list of Diagnostic
        The limits of the model on this portfolio.
    """

    def __init__(
        self,
        portfolio: pandas.DataFrame,
        level: float = 0.999,
        *,
        scenarios: int | None = None,
        seed: int = 0,
        sectors: Sectors = None,
    ) -> None:
        self.level = validate_scalar("level", level, 0.5, 1, "[)")
        self.loans = check_portfolio(portfolio)
        self.exposure = float(self.loans.ead.sum())
        self.add_on = downturn_add_on(self.loans, level)
        self.notes = self._build_defaulted_loan_diagnostics()
        self.simulations: dict[str, Simulation] = {}
        self._portfolio = portfolio
        self.measures: dict[str, pandas.DataFrame] = {}
        if reason := self._get_simulation_skip_reason(sectors):
            self.method = "Large-pool formulas"
            self.notes.append(Diagnostic(f"these are large-pool figures: {reason}", "large_pool"))
            for name, shares in large_pool_risk(self.loans, level).iterrows():
                self.measures[name] = pandas.DataFrame(
                    {"estimate": shares * self.exposure, "share": shares}
                )
        else:
            self._run_simulations(scenarios, seed, sectors)

    def compute_exceedance(self, model: str, losses: FloatArray) -> FloatArray:
        """Return the probability under `model` of exceeding `losses`, as shares of exposure."""
        if not self.simulations:
            z = np.linspace(-5, 5, 101)
            return ndtr(-np.interp(losses, large_pool_loss(self.loans, z)[model], z))
        result = self.simulations[model]
        order = np.argsort(result.losses)
        tail_weights = np.append(result.weights[order][::-1].cumsum()[::-1], 0)
        return tail_weights[np.searchsorted(result.losses[order], losses * self.exposure, "right")]

    def get_key_numbers(self) -> dict[str, str]:
        """Return EL, both ULs and the add-on as text, with the losses as shares of exposure."""
        loans = self.loans
        expected_losses = loans.pd * loans.elgd * loans.ead / self.exposure
        numbers = {"Expected loss": f"{expected_losses.sum():.2%}"}
        if loans.defaulted.any():
            numbers["Of it, already in default"] = f"{expected_losses @ loans.defaulted:.2%}"
            numbers["Of it, from new defaults"] = f"{expected_losses @ ~loans.defaulted:.2%}"
        for model, label in ((FIXED_LGD, "fixed LGD"), (FRYE_JACOBS, FRYE_JACOBS)):
            share = self.measures[model].loc["UL", "share"]
            numbers[f"UL at {100 * self.level:.10g}%, {label}"] = f"{share:.1%}"
        return numbers | {"Large-pool add-on": f"{100 * self.add_on:.1f} points"}

    def find_largest_risks(self) -> dict[str, pandas.DataFrame]:
        """Return the borrowers and the sectors that contribute most to ES under Frye-Jacobs.

        Each table has the columns of `contribution_table`, and name, loans, pd, elgd and exposure.
        """
        if not self.simulations:
            return {}
        tables = {}
        for kind, groups in self._groups.items():
            result = self.simulations[FRYE_JACOBS]
            table = result.contribution_table(self.level, by=f"{kind}_group").head(
                _TOP_CONTRIBUTOR_COUNT
            )
            details = [self._summarize_loan_group(kind, groups == label) for label in table.index]
            tables[kind] = pandas.DataFrame(details).join(table.reset_index(drop=True))
        return tables

    def _get_simulation_skip_reason(self, sectors: Sectors) -> str:
        """Return why the portfolio is not simulated, or "" if it is."""
        if find_spec("numba") is None:
            return "simulation needs numba, so large borrowers and sectors are left out"
        if self.loans.pool_size is not None and sectors is None:
            herfindahl = np.sum((self.loans.ead / self.exposure) ** 2 / self.loans.pool_size)
            if herfindahl < 1 / _MAX_POOLED_LOAN_COUNT:
                return "each row is a pool of many small loans"
        return ""

    def _run_simulations(self, scenarios: int | None, seed: int, sectors: Sectors) -> None:
        loans = self.loans
        row_count = len(loans.pd)
        self._groups = {
            "borrower": np.arange(row_count) if loans.borrower is None else loans.borrower
        }
        if "sector" in self._portfolio:
            if sectors is not None:
                _require_sector_labels(self._portfolio["sector"])
            self._groups["sector"] = self._portfolio["sector"].fillna("(blank)").to_numpy()
        group_columns = {f"{kind}_group": groups for kind, groups in self._groups.items()}
        loans = replace(loans, table=self._portfolio.assign(**group_columns))
        if loans.pool_size is not None and loans.pool_size.sum() > _MAX_POOLED_LOAN_COUNT:
            max_sizes = np.floor(_MAX_POOLED_LOAN_COUNT * loans.ead / self.exposure) + 1
            loans = replace(loans, pool_size=np.minimum(loans.pool_size, max_sizes))
        if scenarios is None:
            scenarios = _choose_scenario_count(
                row_count if loans.pool_size is None else loans.pool_size.sum()
            )
        for name, model in {FIXED_LGD: FixedLGD(), FRYE_JACOBS: FryeJacobsLGD()}.items():
            result = simulate(loans, model, scenarios, seed, tail=self.level, sectors=sectors)
            self.simulations[name] = result
            self.measures[name] = result.summary(self.level)
        self.method = f"{scenarios:,.0f} scenarios, seed {seed}"
        notes = cast(list[Diagnostic], result.notes)
        self.notes += [note for note in notes if note.code != "in_default"]

    def _build_defaulted_loan_diagnostics(self) -> list[Diagnostic]:
        loans = self.loans
        count = int(loans.defaulted.sum())
        if not count:
            return []
        losses = loans.pd * loans.elgd * loans.ead
        message = (
            f"already in default: {format_count(count, 'loan')}, with an exposure of "
            f"{format_money(loans.ead[loans.defaulted].sum())}. Their loss of "
            f"{format_money(losses[loans.defaulted].sum())} is in EL, VaR and ES; new defaults "
            f"add an EL of {format_money(losses[~loans.defaulted].sum())}"
        )
        return [Diagnostic(message, "in_default", count=count)]

    def _summarize_loan_group(self, kind: str, mask: Any) -> dict[str, Any]:
        """Return the name, loan count, mean PD, mean ELGD and exposure of the rows in `mask`."""
        labels = ["sector"] if kind == "sector" else ["id", "segment", "borrower", "name"]
        rows = self._portfolio[mask].filter(labels)
        shared_labels = rows.loc[:, rows.nunique(dropna=False) == 1].iloc[0].dropna().astype(str)
        name = " ".join(" ".join(shared_labels.unique()[-2:]).split())
        name = name or ("(blank)" if kind == "sector" else f"Loan {mask.argmax() + 1}")
        if kind == "borrower" and self.loans.defaulted[mask].all():
            name = f"In default: {name}"
        pd = self.loans.pd[mask]
        ead = self.loans.ead[mask]
        return {
            "name": name[:40],
            "loans": len(rows),
            "pd": np.average(pd, weights=ead if ead.any() else None),
            "elgd": np.average(self.loans.elgd[mask], weights=pd * ead if pd @ ead else None),
            "exposure": ead.sum(),
        }


def describe_portfolio(portfolio: pandas.DataFrame) -> str:
    """Count the loans or pools of `portfolio`, and its borrowers."""
    noun = "pool" if "pool_size" in portfolio else "loan"
    description = format_count(len(portfolio), noun)
    if "borrower" in portfolio:
        borrowers = portfolio["borrower"]
        count = borrowers.nunique() + borrowers.isna().sum()
        description += f", {format_count(count, 'borrower')}"
    return description


def describe_factors(portfolio: pandas.DataFrame, sectors: Sectors) -> str:
    """State how many systematic factors are used, and which correlation or matrix joins them."""
    count = portfolio["sector"].nunique() if "sector" in portfolio else 0
    if sectors is None:
        return f"Used one factor, although there are {count:,} sectors" if count > 1 else ""
    if not count:
        return "Used one factor, because the file names no sectors"
    if not isinstance(sectors, pandas.DataFrame):
        source = f"correlation {sectors:g}"
    elif "reading" in sectors.attrs:
        record = reading(sectors)
        source = f"{record.file}, sheet {record.sheet!r}" if record.sheet else record.file
    else:
        source = "the given matrix"
    return f"{format_count(count, 'sector')}, each with its own factor ({source})"


def format_count(count: int, noun: str) -> str:
    """Format `count` with `noun` in the singular or the plural."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _choose_scenario_count(loan_count: float) -> int:
    """Return a scenario count that takes a few seconds, even for a large portfolio."""
    return int(np.clip(2e8 / loan_count, 10_000, 100_000))


def _require_sector_labels(labels: pandas.Series) -> None:
    if blank_count := labels.isna().sum():
        question = Question(
            f"sector factors need a sector for every loan, but it is blank for {blank_count:,}",
            "blank_sector",
            argument="fill",
            choices={"put them in a sector of their own": {"fill": {"sector": "Other"}}},
            value_path=("fill", "sector"),
        )
        raise AmbiguousInputError([question])
