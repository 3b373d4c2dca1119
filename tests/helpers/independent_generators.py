"""Synthetic data from the papers' equations, written with NumPy and SciPy alone.

The generators share no code with creditkit, and use the papers' sign: a low factor is a bad year.
"""

import numpy as np
import pandas
from scipy import stats


def generate_credit_line_panel(seed, *, pds, year_count, weights, beta_shapes):
    """Draw a panel from Algorithm 1 of Eckert, Jakob and Fischer (2015)."""
    rng = np.random.RandomState(seed)
    loading, theta, rho = np.split(np.array(weights), [4, 8])
    year = np.repeat(np.arange(year_count), len(pds))
    pd = np.tile(pds, year_count)
    common_factor = rng.normal(size=(year_count, 1))
    factors = theta * common_factor + np.sqrt(1 - theta**2) * rng.normal(size=(year_count, 4))
    shock = rng.normal(size=len(year))
    asset = loading[0] * factors[year, 0] + np.sqrt(1 - loading[0] ** 2) * shock
    is_default = asset < stats.norm.ppf(pd)
    panel = pandas.DataFrame({"year": year, "pd": pd, "default": is_default})
    for j, name in enumerate(["utilisation", "secured_recovery", "unsecured_recovery"]):
        noise = rng.normal(size=is_default.sum())
        idiosyncratic = rho[j] * shock[is_default] + np.sqrt(1 - rho[j] ** 2) * noise
        driver = loading[j + 1] * factors[year[is_default], j + 1]
        driver += np.sqrt(1 - loading[j + 1] ** 2) * idiosyncratic
        rate = stats.beta.ppf(stats.norm.cdf(driver), *beta_shapes[j])
        panel.loc[is_default, name] = rate.clip(1e-12, 1 - 1e-12)
    return panel


def generate_default_history(seed, *, p, pds, firms, year_count):
    """Draw default counts by grade from the one-factor model. Return them and z (high is bad)."""
    rng = np.random.RandomState(seed)
    x = rng.normal(size=year_count)
    cpd = stats.norm.cdf((stats.norm.ppf(pds) - p * x[:, None]) / np.sqrt(1 - p**2))
    index = pandas.MultiIndex.from_product(
        [range(year_count), range(len(pds))], names=["year", "grade"]
    )
    counts = {"firms": firms, "defaults": rng.binomial(firms, cpd).ravel()}
    return pandas.DataFrame(counts, index).reset_index(), pandas.Series(-x)


def generate_workouts(seed, z, *, q, sigma, cell_sizes, lgd_per_year):
    """Draw workouts that lose all or nothing, with cell means from equation E8."""
    rng = np.random.RandomState(seed)
    cells = []
    for default_year in range(len(z) - len(cell_sizes) + 1):
        for duration, size in enumerate(cell_sizes):
            driver = np.dot(
                q[: duration + 1], z.to_numpy()[default_year : default_year + duration + 1]
            )
            driver += np.sqrt(1 - np.dot(q, q)) * rng.normal()
            mean = 0.35 + lgd_per_year * duration + sigma * driver
            lgd = rng.random_sample(size) < mean
            cells.append(
                np.column_stack([[default_year] * size, [default_year + duration] * size, lgd])
            )
    columns = ["default_year", "resolution_year", "lgd"]
    return pandas.DataFrame(np.concatenate(cells), columns=columns).assign(ead=1.0)
