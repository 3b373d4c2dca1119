"""The likelihood of the multivariate Heckman model."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, logit, logsumexp, ndtr, ndtri
from scipy.stats import norm, qmc

from creditkit.credit_lines._selection_panel import AggregatedPanelData, aggregate_panel_data
from creditkit.credit_lines.risk_drivers import RATES, RiskDrivers
from creditkit.credit_lines.selection_likelihood import DriverLikelihood, RateLikelihood
from creditkit.credit_lines.synthetic import synthetic_panel

PAPER = RiskDrivers()
STRONG = RiskDrivers(
    alpha=0.5,
    beta=-0.45,
    gamma=0.3,
    delta=0.4,
    theta=(0.9, 0.5, 0.7, 0.8),
    rho_b=-0.5,
    rho_c=0.3,
    rho_d=0.6,
)


@pytest.fixture(scope="module")
def panel():
    return synthetic_panel(seed=0)


def build_likelihood(panel):
    reduced = aggregate_panel_data(panel)
    drivers = [PAPER.driver(name, rate) for name, rate in zip(RATES, reduced.rates.T, strict=True)]
    return DriverLikelihood(reduced, np.transpose(drivers))


def compute_default_density(weights, pd, y):
    """The joint density of a default and its drivers: each row of y is a year with one borrower."""
    thresholds = np.full(len(y), ndtri(pd))
    reduced = AggregatedPanelData(
        np.zeros(1), np.zeros((len(y), 1)), thresholds, y, np.arange(len(y))
    )
    return np.exp(DriverLikelihood(reduced, y)(weights, 7)[0])


def evaluate_equation_20(weights, pd, y, s, printed=False):
    """The paper's density given default and the factors `s`, in its own signs and symbols."""
    alpha, loading, rho = weights[0], weights[1:4], weights[8:]
    mu = (-y + loading * s[..., 1:]) / (rho * np.sqrt(1 - loading**2))
    mu = np.concatenate([mu, np.zeros_like(mu[..., :1])], axis=-1)
    precision = np.append(rho**2 / (1 - rho**2), 1)
    total = precision.sum()
    mu_hat = mu @ precision / total
    mu_tilde = np.sqrt(total * ((mu - mu_hat[..., None]) ** 2 @ precision))
    gap = ndtri(pd) - alpha * s[..., 0]
    threshold = gap / np.sqrt(1 - alpha**2)
    last = gap / np.sqrt(total) + mu_hat if printed else np.sqrt(total) * (threshold + mu_hat)
    scale = 2 * np.pi * ndtr(threshold) * np.sqrt(np.prod((1 - loading**2) * (1 - rho**2)))
    return norm.pdf(mu_tilde, scale=np.sqrt(total)) * ndtr(last) / scale


def build_product_rule(x, w):
    points = np.stack(np.meshgrid(x, x, x, indexing="ij"), axis=-1).reshape(-1, 3)
    return points, np.einsum("i,j,k->ijk", w, w, w).ravel()


def test_equation_20_misprint():
    x, w = hermegauss(30)
    y, dy = build_product_rule(x, w * np.exp(x**2 / 2))
    s = np.array([-1.0, 0.5, 0.3, -0.2])
    assert evaluate_equation_20(PAPER.weights, 0.01, y, s) @ dy == pytest.approx(1, abs=1e-8)
    assert evaluate_equation_20(PAPER.weights, 0.01, y, s, printed=True) @ dy > 1.3


@pytest.mark.slow
def test_likelihood_matches_simulated_density():
    pd = 0.1
    years = synthetic_panel(STRONG, years=600_000, pd=[pd], seed=1)
    defaults = years[years["default"]]
    drivers = np.column_stack([STRONG.driver(name, defaults[name]) for name in RATES])
    edges = np.array([-3.0, -1.0, 0.0, 1.0, 3.0])
    counts = np.histogramdd(drivers, [edges] * 3)[0]
    x, w = leggauss(4)
    half = np.diff(edges)[:, None] / 2
    y, dy = build_product_rule((edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel())
    mass = compute_default_density(STRONG.weights, pd, y) * dy
    expected = len(years) * mass.reshape([4, 4] * 3).sum(axis=(1, 3, 5))
    assert ((counts - expected) ** 2 / expected).sum() < 104  # χ² with 64 cells, at 99.9%


def test_likelihood_matches_five_dimensional_integral():
    small = synthetic_panel(STRONG, years=4, pd=np.repeat([0.03, 0.15], 8), seed=6)
    assert set(small.groupby("year")["default"].sum() > 0) == {True, False}
    weights = STRONG.weights
    x, z = np.split(ndtri(qmc.Sobol(5, seed=0).random_base2(16)), [1], axis=1)
    s = weights[4:8] * x + np.sqrt(1 - weights[4:8] ** 2) * z
    expected = []
    for _, year in small.groupby("year"):
        log = np.zeros(len(s))
        for row in year.itertuples():
            threshold = (ndtri(row.pd) - weights[0] * s[:, 0]) / np.sqrt(1 - weights[0] ** 2)
            log += log_ndtr(threshold if row.default else -threshold)
            if row.default:
                y = np.array([STRONG.driver(name, getattr(row, name)) for name in RATES])
                log += np.log(evaluate_equation_20(weights, row.pd, y, s))
        expected.append(logsumexp(log) - np.log(len(s)))
    assert_allclose(build_likelihood(small)(weights, 17)[0], expected, atol=5e-3)


def test_likelihood_converges_in_nodes(panel):
    likelihood = build_likelihood(panel)
    assert_allclose(
        likelihood(PAPER.weights, 9)[0], likelihood(PAPER.weights, 41)[0], atol=1e-7, rtol=0
    )


def test_likelihood_interpolates_distinct_pds():
    pd = np.geomspace(1e-6, 0.4, 400)
    heterogeneous = synthetic_panel(years=5, pd=pd, seed=2)
    interpolated = build_likelihood(heterogeneous)
    survivors = (~heterogeneous["default"]).to_numpy(dtype=float).reshape(5, -1)
    full_panel = replace(interpolated.panel, survivor_thresholds=ndtri(pd), survivors=survivors)
    exact = DriverLikelihood(full_panel, interpolated.drivers)
    assert len(interpolated.panel.survivor_thresholds) < 30
    for weights in (PAPER.weights, STRONG.weights):
        assert_allclose(interpolated(weights, 7)[0], exact(weights, 7)[0], rtol=1e-9)


@pytest.mark.parametrize(
    "model", [PAPER, STRONG, RiskDrivers(theta=1.0, rho_b=0, rho_c=0, rho_d=0)]
)
def test_likelihood_gradient_matches_finite_differences(model):
    likelihood = RateLikelihood(aggregate_panel_data(synthetic_panel(years=6, seed=3)))
    parameters = np.concatenate([model.weights, logit([0.7, 0.5, 0.3]), np.log([2, 5, 3])])
    expected = []
    for step in 1e-5 * np.eye(17):  # backward differences, since θ is at most 1
        loglik = [likelihood(parameters - n * step, 13)[0] for n in range(3)]
        expected.append(np.dot([3, -4, 1], loglik) / 2e-5)
    assert_allclose(likelihood(parameters, 13)[1], expected, atol=5e-4, rtol=1e-5)
