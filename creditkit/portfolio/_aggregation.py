"""Aggregation of similar loans, for formulas that are slow on each loan."""

from __future__ import annotations

import heapq

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._numerics.validation import FloatArray
from .loans import Loans

IndexArray = NDArray[np.intp]


def aggregate_loans(loans: Loans, max_count: int) -> Loans:
    """Merge similar loans into at most `max_count`, preserving exposure, expected defaults and EL.

    Loans without exposure are dropped.

    >>> from creditkit.portfolio import check_portfolio
    >>> loans = check_portfolio({"pd": [0.01, 0.02, 0.01], "elgd": 0.4, "ead": [1, 2, 4]})
    >>> print(aggregate_loans(loans, 2).ead)
    [5. 2.]
    """
    pd, elgd, rho, ead = (
        column[loans.ead > 0] for column in (loans.pd, loans.elgd, loans.rho, loans.ead)
    )
    if len(ead) <= max_count:
        return Loans(pd=pd, elgd=elgd, rho=rho, ead=ead)
    probit = np.clip(ndtri(pd), -8, 8)
    # On these scales, a unit step in each coordinate has a similar effect on the stress loss.
    points = np.array([probit, np.log(np.maximum(elgd, 1e-6)) / 3, 3 * np.sqrt(rho)])
    cluster = _cluster_points(points, ead * np.sqrt(pd * elgd + 1e-12), max_count)

    def average_by_cluster(values: FloatArray, weights: FloatArray) -> FloatArray:
        weights = np.where(np.bincount(cluster, weights)[cluster] > 0, weights, 1.0)
        means = np.bincount(cluster, weights * values) / np.bincount(cluster, weights)
        return np.minimum(means, values.max())  # rounding must not take a rate above 1

    # Variance among default thresholds acts like idiosyncratic variance, and so dilutes ρ.
    variance = average_by_cluster((probit - average_by_cluster(probit, ead)[cluster]) ** 2, ead)
    return Loans(
        pd=average_by_cluster(pd, ead),
        elgd=average_by_cluster(elgd, ead * pd),
        rho=average_by_cluster(rho, ead * pd * elgd) / (1 + variance),
        ead=np.bincount(cluster, ead).astype(float),
    )


def _cluster_points(points: FloatArray, weights: FloatArray, max_count: int) -> IndexArray:
    """Label each column of `points` by repeatedly bisecting the cluster of greatest dispersion."""
    cluster = np.zeros(len(weights), np.intp)
    split_queue: list[tuple[float, int, IndexArray, IndexArray]] = []

    def enqueue_cluster_split(label: int, members: IndexArray) -> None:
        subset = points[:, members]
        offsets = subset - np.average(subset, axis=1, weights=weights[members], keepdims=True)
        dispersions = offsets**2 @ weights[members]
        axis = dispersions.argmax()
        is_upper = offsets[axis] > 0
        if is_upper.any() and not is_upper.all():
            split = (-dispersions[axis], label, members[~is_upper], members[is_upper])
            heapq.heappush(split_queue, split)

    enqueue_cluster_split(0, np.arange(len(weights)))
    for new_label in range(1, max_count):
        if not split_queue:
            break
        _, label, lower_members, upper_members = heapq.heappop(split_queue)
        cluster[upper_members] = new_label
        enqueue_cluster_split(label, lower_members)
        enqueue_cluster_split(new_label, upper_members)
    return cluster
