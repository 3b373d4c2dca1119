"""The validated portfolio. An entry point calls `check_portfolio` once and passes `Loans` down."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._numerics import validation
from .._numerics.alignment import align_arguments, attach_labels
from .._numerics.table_validation import validate_columns
from .._numerics.validation import FloatArray
from ..core.basel import basel_correlation
from .borrowers import Codes, Labels, encode_borrowers, find_column, get_labels

if TYPE_CHECKING:
    import pandas

# In a dict of columns, a scalar applies to every loan.
type Table = Mapping[str, Any] | pandas.DataFrame
type Portfolio = Table | Loans

_INTERVAL_TYPE_BY_COLUMN: dict[str, validation.IntervalClosure] = {
    "pd": "[]",
    "elgd": "[]",
    "rho": "[)",
}
_LABEL_COLUMNS = ("borrower", "sector", "defaulted", "pool_size")
_DEFAULT_FLAG_HEADER_PATTERN = re.compile(
    r"(?i)(is|in|ifrs ?9?)?[ _]?(default(ed)?|np[le]|(?P<stage>stage))[ _]?(flag|ind|status)?"
)
_LOAN_OR_BORROWER_WORD_PATTERN = "(loan|account|contract|obligor|borrower|firm|exposure)"
_LOAN_COUNT_HEADER_PATTERN = re.compile(
    rf"(n|nr|no|num|number|count)?(of)?{_LOAN_OR_BORROWER_WORD_PATTERN}s|({_LOAN_OR_BORROWER_WORD_PATTERN}s?|pool)?count|poolsize|n"
)


@dataclass(frozen=True)
class Loans:
    """A validated portfolio: arrays of one length, with an entry for each row.

    Parameters
    ----------
    pd, elgd, ead, rho : ndarray
        Each row's own probability of default, expected LGD, exposure and asset correlation.
    borrower : ndarray of int, optional
        Borrower codes from 0, or None if no two rows share a borrower. A borrower's loans share
        the idiosyncratic shock, and each has the default threshold of its own PD.
    sector : ndarray of object, optional
        Sector labels.
    pool_size : ndarray, optional
        The number of equal, separately defaulting loans among which a row's EAD is divided, or
        None if every row is one loan. It is infinite for a pool of unknown size.
    table : DataFrame or dict, optional
        The source table, for further columns such as `maturity`.
    """

    pd: FloatArray
    elgd: FloatArray
    ead: FloatArray
    rho: FloatArray
    borrower: Codes | None = None
    sector: Labels | None = None
    pool_size: FloatArray | None = None
    table: Table = field(default_factory=dict, repr=False, compare=False)

    @property
    def defaulted(self) -> NDArray[np.bool_]:
        """The mask of loans that are already in default, which is those with a PD of 1."""
        return self.pd == 1

    @property
    def borrowers(self) -> int:
        """The number of distinct borrower codes. A pool counts as one."""
        return len(self.pd) if self.borrower is None else int(self.borrower.max()) + 1

    def by_borrower(self, values: FloatArray) -> FloatArray:
        """Sum values over each borrower's loans.

        Parameters
        ----------
        values : ndarray
            An array whose last axis is indexed by row.

        Returns
        -------
        ndarray
            The sums, with the last axis indexed by borrower code.
        """
        if self.borrower is None:
            return values
        return np.apply_along_axis(partial(np.bincount, self.borrower), -1, values)


def check_portfolio(portfolio: Portfolio, *, granular: bool = True) -> Loans:
    """Validate a portfolio and convert it to arrays.

    Parameters
    ----------
    portfolio : DataFrame, dict or Loans
        The columns `pd`, `elgd` and `ead`, and optionally `rho` (by default Basel's corporate
        correlation), `borrower`, `sector`, `pool_size` and `defaulted` (True sets the PD to 1).
        Series in a dict are aligned by label. A `Loans` is returned unchanged.
    granular : bool, default True
        Whether the calculation depends on which loans default separately. If so, a column that
        appears to hold borrowers or pool sizes under another name is an error.

    Returns
    -------
    Loans
        Copies of the columns.

    Examples
    --------
    >>> loans = check_portfolio({"pd": [0.01, 0.03], "elgd": 0.4, "ead": [100, 250]})
    >>> print(loans.elgd, loans.rho.round(4))
    [0.4 0.4] [0.1928 0.1468]
    """
    if isinstance(portfolio, Loans):
        return portfolio
    table = align_columns(portfolio)
    columns = check_columns(table, ("pd", "elgd", "ead"), optional=("rho",))
    if "rho" not in columns:
        columns["rho"] = basel_correlation(columns["pd"])
    return build_loans(table, columns, granular=granular)


def build_loans(table: Table, columns: dict[str, FloatArray], *, granular: bool = True) -> Loans:
    """Combine validated `columns` with the borrowers, sectors and pool sizes of `table`."""
    row_count = len(columns["pd"])
    borrower = encode_borrowers(table, row_count, strict=granular)
    pool_size = _get_pool_sizes(table, row_count, strict=granular)
    if pool_size is not None and borrower is not None:
        conflicts = (pool_size > 1) & (np.bincount(borrower)[borrower] > 1)
        if conflicts.any():
            row = conflicts.argmax()
            raise ValueError(
                f"pool_size[{row}]={pool_size[row]:g} makes that row a pool of separate borrowers, "
                "but another row has the same borrower; leave the borrower of a pool blank"
            )
    sector = get_labels(table, "sector", row_count)
    return Loans(**columns, borrower=borrower, sector=sector, pool_size=pool_size, table=table)


def check_columns(
    table: Table, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, FloatArray]:
    """Return the named columns as arrays of one length. All but pd, elgd and rho are amounts."""
    if not hasattr(table, "keys"):
        raise ValueError(
            f"portfolio={table!r:.60} is not a DataFrame or a dict with the columns "
            f"{', '.join(required)}; read_portfolio reads one from a file"
        )
    table = align_columns(table)
    names = validate_columns("the portfolio", table, required, optional)
    label_names = [column for name in _LABEL_COLUMNS if (column := find_column(table, name))]
    row_count = _count_rows(table, [*names, *label_names])

    flag_name = find_column(table, "defaulted")
    columns = {}
    for name in names:
        values = table[name]
        if name == "pd" and flag_name:
            values = _override_pd_of_defaulted_loans(values, table[flag_name])
        if name in _INTERVAL_TYPE_BY_COLUMN:
            values = validation.validate_fraction(name, values, _INTERVAL_TYPE_BY_COLUMN[name])
        else:
            values = validation.validate_array(name, values, 0, ends="[)")
        columns[name] = np.full(row_count, values)
    if "pd" in columns and not flag_name:
        _reject_misnamed_default_flags(table, columns["pd"])
    return columns


def align_columns(table: Any) -> Any:
    """Reorder the Series in a dict by the labels of the first. Return any other table as it is."""
    if not isinstance(table, dict):
        return table
    series = {name: column for name, column in table.items() if hasattr(column, "iloc")}
    if all(one.index.equals(other.index) for one, other in pairwise(series.values())):
        return table
    return table | attach_labels(*align_arguments(series))


def _count_rows(table: Table, names: Sequence[Any]) -> int:
    """Return the common length of the named columns, which is 1 if all are scalars."""
    lengths = {}
    for name in names:
        column = table[name]
        shape = column.shape if hasattr(column, "shape") else np.array(column, object).shape
        if len(shape) > 1:
            raise ValueError(f"{name} has shape {shape}; expected one value per loan")
        if shape:
            lengths[name] = shape[0]
    if len(set(lengths.values())) > 1:
        details = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise ValueError(f"the portfolio's columns differ in length: {details}")
    if 0 in lengths.values():
        raise ValueError("the portfolio has no loans")
    return max(lengths.values(), default=1)


def _get_pool_sizes(table: Table, row_count: int, *, strict: bool) -> FloatArray | None:
    """Return the column `pool_size`, or None if every row is one loan."""
    if name := find_column(table, "pool_size"):
        sizes = np.full(row_count, validation.validate_array("pool_size", table[name], 1))
        if (fractional := sizes != np.floor(sizes)).any():
            row = fractional.argmax()
            raise ValueError(f"pool_size[{row}]={sizes[row]:g} is not a whole number of loans")
        return sizes if (sizes > 1).any() else None
    if strict and not find_column(table, "borrower"):
        for name in table.keys():  # noqa: SIM118 (any table with keys is accepted)
            if _LOAN_COUNT_HEADER_PATTERN.fullmatch(re.sub(r"[\W_]", "", str(name).lower())):
                import pandas

                if (pandas.to_numeric(np.ravel(table[name]), errors="coerce") > 1).any():
                    raise ValueError(
                        f"the column {name!r} appears to count the loans in each row; rename it "
                        "to 'pool_size' if the rows are pools (with ead as each pool's total), "
                        "or set pool_size to 1 if each row is one loan"
                    )
    return None


def _reject_misnamed_default_flags(table: Table, pd: FloatArray) -> None:
    """Raise if a column such as `is_default` or `stage` marks a loan whose PD is below 1."""
    for name in table.keys():  # noqa: SIM118 (any table with keys is accepted)
        header = _DEFAULT_FLAG_HEADER_PATTERN.fullmatch(str(name))
        if not header or np.shape(table[name]) != pd.shape:
            continue
        pattern = r"(stage ?)?3(\.0)?" if header["stage"] else r"1(\.0)?|true|y|yes|default(ed)?"
        values = {str(value).lower() for value in np.array(table[name], object)[pd < 1]}
        if any(re.fullmatch(pattern, value) for value in values):
            raise ValueError(
                f"the column {name!r} appears to mark loans in default whose pd is below 1; add "
                "a column 'defaulted' that is True for the loans in default today, or False for all"
            )


def _override_pd_of_defaulted_loans(pd: Any, defaulted: Any) -> Any:
    """Set the PD to 1 where `defaulted` is True. The original PD may be missing there."""
    import pandas  # slow to import, and most portfolios in a dict do not need it

    flags = pandas.Series(np.array(defaulted, dtype=object).ravel())
    invalid = flags[~flags.isin([0, 1]) & flags.notna()]
    if len(invalid):
        raise ValueError(
            f"defaulted[{invalid.index[0]}]={invalid.iloc[0]!r:.40} is not True or False; "
            "read_portfolio(pandas.DataFrame(portfolio)) converts words such as 'yes'"
        )
    return np.where(flags.isin([1]), 1.0, np.array(pd, dtype=object)).tolist()
