"""Synthetic histories of defaults and LGDs, from a generator that shares no code with creditkit."""

from itertools import product

import numpy as np
import pandas
from scipy.stats import norm

GRADES = {"A": 0.003, "B": 0.01, "C": 0.03, "D": 0.06, "E": 0.15}
SENIORITIES = {"I": 0.25, "II": 0.40, "III": 0.55, "IV": 0.65, "V": 0.75}


def generate_history(
    *,
    years=15,
    firms=2000,
    pd=0.03,
    elgd=0.4,
    rho=0.12,
    a=0,
    sigma=0.2,
    tau=0,
    autocorrelation=0,
    two_point=False,
    resolved_shares=(),
    duration_correlation=0,
    replications=1,
    seed,
):
    """Generate independent histories, one after another in the column year.

    `pd` and `elgd` may be dicts. `autocorrelation` is that of both the factor and the shock.
    `two_point` LGDs take one of two values. `resolved_shares` gives the share of the defaults that
    is resolved in each of the last years. `duration_correlation` is the correlation of an LGD with
    the probit of its workout's duration, so that the resolved LGDs are too low.
    """
    rng = np.random.default_rng(seed)
    latent = rng.standard_normal((2, replications, years))
    for year in range(1, years):
        latent[..., year] *= np.sqrt(1 - autocorrelation**2)
        latent[..., year] += autocorrelation * latent[..., year - 1]
    z, shock = latent.reshape(2, -1)
    resolved_share = np.tile(
        [*np.ones(years - len(resolved_shares)), *resolved_shares], replications
    )
    truncated_mean = -norm.pdf(norm.ppf(resolved_share)) / np.maximum(resolved_share, 1e-9)

    grades = pd if isinstance(pd, dict) else {"all": pd}
    seniorities = elgd if isinstance(elgd, dict) else {"all": elgd}
    cells = []
    for (grade, cell_pd), (seniority, cell_elgd) in product(grades.items(), seniorities.items()):
        cpd, scaled_loss = (
            norm.cdf((norm.ppf(mean) + rho**0.5 * z) / (1 - rho) ** 0.5)
            for mean in (cell_pd, cell_pd * cell_elgd ** (1 - a))
        )
        clgd = cell_elgd**a * scaled_loss / cpd
        defaults = rng.binomial(firms, cpd)
        resolved = rng.binomial(defaults, resolved_share)
        count = np.where(resolved > 0, resolved, np.nan)
        noise = rng.standard_normal(len(z))
        if two_point:
            probability = np.clip(clgd, 0.02, 0.98)
            noise = rng.binomial(resolved, probability) - count * probability
            noise /= np.sqrt(count * probability * (1 - probability))
        error = noise / np.sqrt(count) + duration_correlation * truncated_mean
        columns = {"year": range(len(z)), "grade": grade, "seniority": seniority, "firms": firms}
        columns |= {"defaults": defaults, "lgd": clgd + tau * shock + sigma * error}
        if resolved_shares:
            columns["resolved"] = resolved
        cells.append(pandas.DataFrame(columns))
    return pandas.concat(cells, ignore_index=True)


def convert_to_rates(history):
    """Replace the counts by the default rate."""
    rates = history.assign(default_rate=history["defaults"] / history["firms"])
    return rates.drop(columns=["firms", "defaults"])
