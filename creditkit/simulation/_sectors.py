"""Sector factors: each loan's sector, the validated correlation matrix, and correlated draws."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._numerics.diagnostics import warn_at_external_caller
from .._numerics.jit import jit
from .._numerics.memory import check_available_memory
from .._numerics.parallel import map_in_threads
from .._numerics.random_draws import RandomStream
from .._numerics.validation import FloatArray, validate_array, validate_scalar
from ..exceptions import BorrowerWarning, Diagnostic
from ..portfolio.borrowers import Codes, Labels, encode_labels
from ..portfolio.loans import Loans

if TYPE_CHECKING:
    import pandas

_CORRELATION_MATRIX_TOLERANCE = 1e-8
_DRAWS_PER_TASK = 100_000
_CACHE_BLOCK_SIZE = 256  # scenarios that fit in the cache during the matrix product


@dataclass(frozen=True)
class SectorCorrelations:
    """The correlation matrix of the factors. The one-factor model has one sector and no names."""

    correlations: FloatArray
    names: Labels | None = None
    notes: tuple[Diagnostic, ...] = ()


def assign_sectors(
    loans: Loans, sectors: float | pandas.DataFrame | None
) -> tuple[Codes, SectorCorrelations]:
    """Return each row's sector index and the sectors, given the `sectors` argument of simulate."""
    if sectors is None:
        return np.zeros(len(loans.pd), np.intp), SectorCorrelations(np.ones((1, 1)))
    if loans.sector is None:
        raise ValueError("sectors= needs a column 'sector' that names each loan's sector")
    stated, names = encode_labels(loans.sector)
    assigned = stated
    if (borrower := loans.borrower) is not None:
        pair = np.unique(borrower * (len(names) + 1) + stated + 1, return_inverse=True)[1]
        exposure = np.where(stated < 0, -1, np.bincount(pair, loans.ead)[pair])
        order = np.lexsort((-exposure, borrower))
        assigned = stated[order[np.unique(borrower[order], return_index=True)[1]]][borrower]
    if (is_blank := assigned < 0).any():
        raise ValueError(
            f"sector[{is_blank.argmax()}] is blank, as for {is_blank.sum():,} of {len(is_blank):,} "
            'loans; with sectors= every loan needs one, if only "Other"'
        )
    notes: tuple[Diagnostic, ...] = ()
    if len(moved := np.flatnonzero((stated != assigned) & (stated >= 0))):
        message = (
            "a borrower has one systematic factor, that of the sector of its largest exposure; "
            f"{len(moved):,} of the loans name another sector (row {moved[0]} follows "
            f"{str(names[assigned[moved[0]]])!r:.60})"
        )
        notes = (Diagnostic(message, "borrower_in_several_sectors", loan_count=len(moved)),)
        warn_at_external_caller(notes[0], BorrowerWarning)
    return assigned, SectorCorrelations(_build_correlation_matrix(sectors, names), names, notes)


def draw_factors(correlations: FloatArray, count: int, position: int, threads: int) -> FloatArray:
    """Draw correlated standard normals, with a row for each sector and `count` columns."""
    # Unlike the Cholesky factor, the symmetric square root exists for a singular matrix.
    values, vectors = np.linalg.eigh(correlations)
    root = (
        vectors * np.sqrt(np.where(values > _CORRELATION_MATRIX_TOLERANCE, values, 0)) @ vectors.T
    )
    factors = np.empty((len(root), count))
    step = 2 * max(_DRAWS_PER_TASK // len(root) // 2, _CACHE_BLOCK_SIZE)

    def fill_factor_columns(start: int) -> None:
        stream = RandomStream(position + len(root) * start)
        draws = stream.draw_normals(len(root), min(step, count - start))
        _multiply_matrices(root, draws, factors, start)

    map_in_threads(fill_factor_columns, range(0, count, step), threads)
    return factors


def _build_correlation_matrix(sectors: float | pandas.DataFrame, names: Labels) -> FloatArray:
    """Return the correlation matrix of the sectors `names`, from a scalar or a labelled matrix."""
    import pandas

    advice = "Does the column 'sector' hold something finer, such as names?"
    check_available_memory(
        f"A matrix of {len(names):,} sectors", 64 * len(names) ** 2, advice=advice
    )
    if isinstance(sectors, pandas.DataFrame):
        return _select_correlation_submatrix(sectors, names)
    if isinstance(sectors, bool | dict | str) or np.ndim(sectors):
        raise ValueError(
            f"sectors={sectors!r:.60} is neither one correlation nor a DataFrame of them; "
            "write pandas.DataFrame(matrix, index=names, columns=names)"
        )
    correlation = validate_scalar("sectors", sectors, -1, 1)
    minimum = -1 / max(len(names) - 1, 1)
    if correlation < minimum - _CORRELATION_MATRIX_TOLERANCE:
        raise ValueError(
            f"sectors={correlation:g} gives no correlation matrix: {len(names)} factors cannot "
            f"all have a correlation below {minimum:.4g}"
        )
    return np.where(np.eye(len(names)), 1.0, correlation)


def _select_correlation_submatrix(table: pandas.DataFrame, names: Labels) -> FloatArray:
    """Validate a labelled correlation matrix, and select the rows and columns of `names`."""
    labels = [_format_label(label) for label in table.index]
    if table.index.has_duplicates:
        duplicate = labels[table.index.duplicated().argmax()]
        raise ValueError(f"sectors has the row {duplicate!r:.60} twice; drop one")
    columns = _find_label_indices(table.columns, labels)
    if sorted(columns) != list(range(len(labels))):
        raise ValueError(
            f"sectors must name each sector once in its index ({', '.join(labels):.100}) and once "
            f"in its columns ({', '.join(map(str, table.columns)):.100}); "
            "read a file with creditkit.data.read_sectors(file)"
        )
    used = _find_label_indices(names, labels)
    if missing := [str(name) for name, index in zip(names, used, strict=True) if index < 0]:
        raise ValueError(
            f"sectors lacks the portfolio's sector {', '.join(map(repr, missing)):.200}; "
            f"it has {', '.join(map(repr, labels)) or 'none':.200}"
        )
    matrix = validate_array("sectors", table.to_numpy(), ends="()")[:, np.argsort(columns)]
    _validate_correlations(matrix, labels)
    return ((matrix + matrix.T) / 2)[np.ix_(used, used)]


def _format_label(label: object) -> str:
    """Convert a label to text, since a file gives 10 in the index and "10" in the columns."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()


def _find_label_indices(labels: Iterable[object], known: list[str]) -> list[int]:
    """Return each label's index in `known`, or −1. Ignore case and spaces where unambiguous."""
    exact = {label: index for index, label in enumerate(known)}
    normalized: dict[str, int] = {}
    for label, index in exact.items():
        key = "".join(label.casefold().split())
        normalized[key] = -1 if key in normalized else index
    return [
        exact.get(label, normalized.get("".join(label.casefold().split()), -1))
        for label in map(_format_label, labels)
    ]


def _validate_correlations(matrix: FloatArray, names: list[str]) -> None:
    """Raise unless the matrix is symmetric and positive semidefinite, with a unit diagonal."""
    hint = "a correlation matrix holds fractions, not percent or covariances"
    validate_array("sectors", matrix.round(8), -1, 1, hint=hint)
    prefix = "sectors is not a correlation matrix"
    i = np.abs(matrix.diagonal() - 1).argmax()
    if abs(matrix[i, i] - 1) > _CORRELATION_MATRIX_TOLERANCE:
        raise ValueError(f"{prefix}: its diagonal has {matrix[i, i]:.9g} for {names[i]!r}, not 1")
    i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
    if abs(matrix[i, j] - matrix[j, i]) > _CORRELATION_MATRIX_TOLERANCE:
        raise ValueError(
            f"{prefix}: it is not symmetric, with {matrix[i, j]:.9g} for {names[i]!r} and "
            f"{names[j]!r}, but {matrix[j, i]:.9g} in the transposed entry"
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_CORRELATION_MATRIX_TOLERANCE * len(names):
        suspects = ", ".join(repr(names[i]) for i in np.argsort(-np.abs(vectors[:, 0]))[:3])
        raise ValueError(
            f"{prefix}: it is not positive semidefinite (an eigenvalue is {values[0]:.3g}); check "
            f"the correlations among {suspects} first. If a valid matrix was rounded, "
            "creditkit.data.read_sectors(matrix) repairs it"
        )


@jit
def _multiply_matrices(root: FloatArray, draws: FloatArray, out: FloatArray, offset: int) -> None:
    """Write root @ draws from column `offset` on. BLAS would round differently by thread count."""
    for start in range(0, draws.shape[1], _CACHE_BLOCK_SIZE):
        width = min(_CACHE_BLOCK_SIZE, draws.shape[1] - start)
        for i in range(len(root)):
            target = out[i, offset + start : offset + start + width]
            target[:] = 0.0
            for j in range(len(root)):
                source = draws[j, start:]
                loading = root[i, j]
                for column in range(width):
                    target[column] += loading * source[column]
