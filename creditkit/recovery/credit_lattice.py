"""A lattice of credit states: the asset driver as a random walk that is observed once a year."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._numerics.memory import check_available_memory
from .._numerics.validation import FloatArray, validate_integer, validate_scalar


class CreditLattice:
    """Credit states of a loan whose driver takes a standard normal step each year.

    A high driver is bad, and a driver above that year's barrier is a default. Below each barrier
    lie `states` intervals of equal width, and a loan in an interval is placed at its midpoint.

    Parameters
    ----------
    pd : float
        Probability of default in every year, given survival so far. It determines the barriers.
    years : int
        Number of years.
    states : int
        Number of states in each year.

    Attributes
    ----------
    states : list of ndarray
        The midpoints: today's single state, and then the states of each year end.
    edges : list of ndarray
        The interval edges of each year end. The last edge is the barrier.
    """

    def __init__(self, *, pd: float, years: int, states: int) -> None:
        pd = validate_scalar("pd", pd, 0, 1, "[)")
        years = validate_integer("years", years, 1, 1000)
        states = validate_integer("states", states, 1)
        check_available_memory(f"states={states:,}", 40 * states**2)
        self.edges: list[FloatArray] = []
        self.states: list[FloatArray] = [np.zeros(1)]
        survivors = np.ones(1)
        for year in range(1, years + 1):
            barrier = _solve_for_default_barrier(self.states[-1], survivors, pd)
            edges = np.linspace(min(barrier, 0) - 4.5 * np.sqrt(year), barrier, states + 1)
            midpoints = (edges[:-1] + edges[1:]) / 2
            edges[0] = -np.inf
            survivors = survivors @ compute_transitions(edges, self.states[-1])
            survivors /= survivors.sum()
            self.edges.append(edges)
            self.states.append(midpoints)

    def defaults(self, *, start: int, drift: float = 0.0) -> FloatArray:
        """Compute the probability of default in each later year from each state of year `start`.

        Parameters
        ----------
        start : int
            The year of the initial states. 0 is today.
        drift : float
            Mean of a step: 0 under the physical measure, and λ √ρ under the risk-neutral one.

        Returns
        -------
        ndarray
            A row for each initial state, and a column for each later year.
        """
        start = validate_integer("start", start, 0, len(self.edges))
        survivors = np.eye(len(self.states[start]))
        defaults = np.empty((len(survivors), len(self.edges) - start))
        for column, edges in enumerate(self.edges[start:]):
            mean = self.states[start + column] + drift
            defaults[:, column] = survivors @ ndtr(mean - edges[-1])
            survivors = survivors @ compute_transitions(edges, mean)
        return defaults


def compute_transitions(edges: FloatArray, mean: FloatArray, sd: float = 1.0) -> FloatArray:
    """Compute the normal probability of each interval of `edges`, with a row for each `mean`."""
    return np.diff(ndtr((edges - mean[:, None]) / sd), axis=1)


def _solve_for_default_barrier(states: FloatArray, survivors: FloatArray, pd: float) -> float:
    """Find the level that a share `pd` of the survivors exceed after one more step."""
    if pd == 0:
        return float(states[-1] + 50)  # the probability of such a step underflows to 0
    low, high = states[[0, -1]] - ndtri(pd) + [-1, 1]
    return brentq(lambda barrier: survivors @ ndtr(states - barrier) - pd, low, high, xtol=1e-13)
