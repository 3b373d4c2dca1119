"""The exact loss distribution of heterogeneous loans, computed without simulation."""

import numpy as np
from scipy.stats import norm


def make_heterogeneous_portfolio(count, seed=0):
    """Make a synthetic heterogeneous portfolio whose losses on default are integers."""
    rng = np.random.default_rng(seed)
    pd = rng.lognormal(0, 1, count)
    return {
        "pd": 0.013 * pd / pd.mean(),
        "rho": rng.uniform(0.06, 0.2, count),
        "elgd": np.full(count, 0.5),
        "ead": 2.0 * rng.integers(1, 10, count),
    }


def compute_loss_pmf(portfolio):
    """Compute P(loss = 0, 1, 2, ...): convolve the borrowers given z, then integrate over z."""
    z = np.linspace(-8, 8, 401)
    amounts = np.round(np.multiply(portfolio["ead"], portfolio["elgd"])).astype(int)
    pd, rho, amounts = np.broadcast_arrays(portfolio["pd"], portfolio["rho"], amounts)
    cpd = norm.cdf((norm.ppf(pd) + np.sqrt(rho) * z[:, None]) / np.sqrt(1 - rho))
    borrowers = np.asarray(portfolio.get("borrower", np.arange(len(pd))))
    pmf = np.zeros((len(z), amounts.sum() + 1))
    pmf[:, 0] = 1
    length = 1
    for borrower in np.unique(borrowers):
        rows = np.flatnonzero(borrowers == borrower)
        # One uniform draw decides all of a borrower's loans: those with a higher cPD default.
        order = np.argsort(cpd[:, rows], axis=1)
        probabilities = np.diff(np.take_along_axis(cpd[:, rows], order, 1), prepend=0, axis=1)
        losses = amounts[rows][order][:, ::-1].cumsum(axis=1)[:, ::-1]
        previous = pmf[:, :length].copy()
        for probability, loss in zip(probabilities.T, losses.T, strict=True):
            mass = previous * probability[:, None]
            pmf[:, :length] -= mass
            for amount in np.unique(loss):
                pmf[loss == amount, amount : amount + length] += mass[loss == amount]
        length += amounts[rows].sum()
    return norm.pdf(z) * (z[1] - z[0]) @ pmf


def compute_risk_measures(pmf, level):
    """Compute EL, SD, VaR, UL and ES of a distribution on 0, 1, 2, ..."""
    loss = np.arange(len(pmf))
    cdf = pmf.cumsum()
    el = pmf @ loss
    var = np.searchsorted(cdf, level)
    es = np.diff(np.maximum(cdf, level), prepend=level) @ loss / (1 - level)
    return {"EL": el, "SD": np.sqrt(pmf @ (loss - el) ** 2), "VaR": var, "UL": var - el, "ES": es}
