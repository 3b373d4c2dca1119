"""The interface between the engine, which samples defaults, and a model, which gives their loss."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numerics.jit import jit
from .._numerics.kernel_math import exp, ndtri
from .._numerics.random_draws import RandomStream
from .._numerics.validation import FloatArray, validate_array, validate_fraction
from ..portfolio.loans import Loans, Table

IndexArray = NDArray[np.uint32]


@dataclass(frozen=True)
class Defaults:
    """A batch of defaults, which the engine passes to the loss function of a `Book`.

    With sectors, a batch is from one sector, and `z` is that sector's factor.

    Attributes
    ----------
    loan, scenario : ndarray of int
        For each default, the row of the portfolio and the index into `z`.
    z : ndarray
        The systematic factor, by scenario.
    factors : ndarray
        A row of standard normals, by scenario, for each further factor of the `Book`. They are
        independent of `z` and of each other, and common to all sectors.
    """

    loan: IndexArray
    scenario: IndexArray
    z: FloatArray
    factors: FloatArray
    _exponentials: FloatArray
    _stream: RandomStream

    def __len__(self) -> int:
        return len(self.loan)

    def shocks(self) -> FloatArray:
        """Return the idiosyncratic shock of each default. A borrower's loans share one.

        Returns
        -------
        ndarray
            The shocks ε, which satisfy √ρ z + √(1 − ρ) ε > −Φ⁻¹(PD).
        """
        shocks = np.empty(len(self))
        _convert_exponentials_to_normals(self._exponentials, shocks)
        return shocks

    def normals(self, rows: int | None = None) -> FloatArray:
        """Draw independent standard normals.

        Parameters
        ----------
        rows : int, optional
            The number of draws for each default, along a new first axis.

        Returns
        -------
        ndarray
            The draws, with the last axis indexed by default.
        """
        if rows is None:
            return self._stream.draw_normals(len(self))
        return self._stream.draw_normals(rows, len(self))

    def betas(self, a: ArrayLike, b: ArrayLike) -> FloatArray:
        """Draw an independent Beta variate for each default.

        Parameters
        ----------
        a, b : array_like
            The positive shape parameters: scalars, or one value per default.

        Returns
        -------
        ndarray
            The draws.
        """
        a = np.full(len(self), validate_array("a", a, 0, ends="()"))
        b = np.full(len(self), validate_array("b", b, 0, ends="()"))
        return self._stream.draw_betas(a, b)


type Loss = FloatArray | Callable[[Defaults], FloatArray]


@dataclass(frozen=True, kw_only=True)
class Book:
    """A portfolio as a model's `prepare` returns it to the engine, with arrays by row.

    The engine handles the columns `borrower`, `sector` and `pool_size` itself.

    Parameters
    ----------
    pd, rho, exposure : ndarray
        The probability of default, the asset correlation and the exposure.
    loss : ndarray or callable
        The amount lost on each row's default, or a function that draws it for a batch of
        `Defaults`. Several threads call the function, and contributions call it again, so it must
        be stateless and take its random numbers from the batch.
    factors : int, default 0
        The number of systematic factors that `loss` needs besides z.
    notes : tuple of str
        Notes for the result.
    loans : Loans, optional
        The validated portfolio, if the model has it, so that the engine does not validate again.
    """

    pd: FloatArray
    rho: FloatArray
    exposure: FloatArray
    loss: Loss
    factors: int = 0
    notes: tuple[str, ...] = ()
    loans: Loans | None = None

    def __post_init__(self) -> None:
        # The kernels do not check bounds, so an array of the wrong length must not reach them.
        columns = [
            validate_fraction("pd", self.pd),
            validate_fraction("rho", self.rho, "[)"),
            self.exposure,
        ]
        if not callable(self.loss):
            columns.append(self.loss)
        if self.loans is not None:
            columns.append(self.loans.pd)
        shapes = {np.shape(column) for column in columns}
        if shapes != {(np.size(self.pd),)}:
            raise ValueError(f"a Book takes arrays of one length, not of shapes {sorted(shapes)}")

    @classmethod
    def of(cls, loans: Loans, loss: Loss, factors: int = 0, notes: tuple[str, ...] = ()) -> Self:
        """Build a `Book` with the PD, correlation and exposure of a validated portfolio.

        Parameters
        ----------
        loans : Loans
            The result of `check_portfolio`.
        loss, factors, notes
            As in the constructor.

        Returns
        -------
        Book
        """
        columns = {"pd": loans.pd, "rho": loans.rho, "exposure": loans.ead}
        return cls(**columns, loss=loss, factors=factors, notes=notes, loans=loans)


class LossModel(Protocol):
    """A model that draws each default's loss itself. `simulate` needs no other method."""

    def prepare(self, portfolio: Table) -> Book:
        """Convert a portfolio for the engine.

        Parameters
        ----------
        portfolio : DataFrame or dict
            The table that was passed to `simulate`.

        Returns
        -------
        Book
        """


@jit
def _convert_exponentials_to_normals(exponentials: FloatArray, out: FloatArray) -> None:
    """Convert the sampler's exponential draws E to normal shocks, Φ⁻¹(exp(−E))."""
    for i in range(len(out)):
        out[i] = ndtri(min(exp(-exponentials[i]), 1 - 2.0**-53))
