"""The kernels' special functions, random numbers and Beta table, against SciPy."""

import numba
import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from creditkit._numerics import kernel_math
from creditkit._numerics.beta_table import BetaQuantileTable
from creditkit._numerics.random_draws import RandomStream, draw_betas, fill_exponential_variates

pytestmark = pytest.mark.slow

SIGNIFICANCE_LEVEL = 1e-4
TAIL_PROBABILITIES = np.geomspace(1e-300, 0.5, 20_000)


@pytest.mark.parametrize(
    ("name", "reference", "x"),
    [
        ("exp", np.exp, np.r_[-np.inf, np.linspace(-700, 700, 20_001)]),
        (
            "log",
            np.log,
            np.r_[
                TAIL_PROBABILITIES,
                1 - TAIL_PROBABILITIES,
                1 / TAIL_PROBABILITIES,
                np.linspace(0.5, 2, 9999),
            ],
        ),
        ("ndtr", scipy_special.ndtr, np.r_[-np.inf, np.linspace(-37, 9, 20_001), np.inf]),
        (
            "ndtri",
            scipy_special.ndtri,
            np.r_[
                TAIL_PROBABILITIES, 1 - TAIL_PROBABILITIES[-1000:], np.linspace(0.01, 0.99, 9999)
            ],
        ),
    ],
)
def test_special_functions_match_scipy(name, reference, x):
    function = getattr(kernel_math, name)

    @numba.njit
    def apply(values):
        for i in range(len(values)):
            values[i] = function(values[i])
        return values

    np.testing.assert_allclose(apply(x.copy()), reference(x), rtol=1e-12)


def test_ndtr_ratio_matches_scipy():
    x, y = np.random.default_rng(0).uniform(*kernel_math.CDF_RATIO_DOMAIN, (2, 20_000))
    ratio = numba.njit(
        lambda y, x: [kernel_math.compute_normal_cdf_ratio(y[i], x[i]) for i in range(len(x))]
    )
    np.testing.assert_allclose(ratio(y, x), stats.norm.cdf(y) / stats.norm.cdf(x), rtol=1e-12)


@pytest.mark.parametrize("k", [1.001, 1.2, 4])
@pytest.mark.parametrize("mean", [1e-5, 0.01, 0.999])
def test_beta_table_moments_for_extreme_means(k, mean):
    score = np.linspace(-7, 7, 40_001)
    draws, weights = BetaQuantileTable(mean=[mean], k=k)(score), stats.norm.pdf(score)
    assert np.average(draws, weights=weights) == pytest.approx(mean, rel=0.01)
    assert np.cov(draws, aweights=weights) == pytest.approx(mean * (1 - mean) / k, rel=0.02)


def test_fill_exponentials_matches_splitmix64():
    # The first outputs of the reference implementation from state 0.
    published = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F], dtype=float)
    draws = np.empty(3)
    fill_exponential_variates(1, draws)
    assert np.exp(-draws) == pytest.approx(published / 2**64, rel=1e-13)


def test_draw_normals_distribution_and_independence():
    stream = RandomStream(123)
    first, second = stream.draw_normals(2_000_000), stream.draw_normals(2_000_000)
    edges = np.r_[-np.inf, np.linspace(-4.25, 4.25, 86), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(first)
    assert stats.chisquare(np.histogram(first, edges)[0], expected).pvalue > SIGNIFICANCE_LEVEL
    for a, b in ((first, second), np.split(first, 2), (first[1:], first[:-1])):
        assert stats.pearsonr(a, b).pvalue > SIGNIFICANCE_LEVEL
        assert stats.pearsonr(a**2, b**2).pvalue > SIGNIFICANCE_LEVEL


SHAPES = [(0.02, 0.5), (0.3, 0.3), (1, 1), (1.2, 1.8), (2.7, 0.3), (40, 3), (4e8, 6e8)]


@pytest.mark.parametrize(("a", "b"), SHAPES)
def test_draw_betas_distribution(a, b):
    draws = RandomStream(7).draw_betas(np.full(300_000, float(a)), np.full(300_000, float(b)))
    assert stats.kstest(draws, stats.beta(a, b).cdf).pvalue > SIGNIFICANCE_LEVEL


def test_draw_betas_with_varying_shapes():
    a, b = np.random.default_rng(0).uniform(0.3, 3, (2, 200_000))
    first, position = draw_betas(0, a, b)
    ranks = stats.beta.cdf([first, draw_betas(position, a, b)[0]], a, b)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > SIGNIFICANCE_LEVEL
    assert stats.pearsonr(*ranks).pvalue > SIGNIFICANCE_LEVEL
    assert stats.pearsonr(ranks[0, 1:], ranks[0, :-1]).pvalue > SIGNIFICANCE_LEVEL


@pytest.mark.parametrize("k", [2, 4, 50])
@pytest.mark.parametrize("distinct", [7, 3000])
def test_beta_table_quantile_error(k, distinct):
    rng = np.random.default_rng(0)
    means = np.linspace(0.001, 0.999, distinct)
    index, score = rng.integers(distinct, size=30_000), rng.uniform(-7, 7, 30_000)
    exact = stats.beta.ppf(
        stats.norm.cdf(score), (k - 1) * means[index], (k - 1) * (1 - means[index])
    )
    assert np.abs(BetaQuantileTable(mean=means, k=k)(score, index) - exact).max() < 2e-4


@pytest.mark.parametrize("k", [1.001, 1.2, 4, 1000])
def test_beta_table_mean_and_variance(k):
    means, score = np.linspace(0.3, 0.5, 100), np.linspace(-8, 8, 32_001)
    probability = stats.norm.pdf(score) * (score[1] - score[0])
    lgd = BetaQuantileTable(mean=means, k=k)(score, np.arange(100)[:, None])
    assert (np.diff(lgd) >= -1e-15).all()
    assert lgd @ probability == pytest.approx(means, abs=2e-5 if k >= 2 else 1e-3)
    variance = (lgd - means[:, None]) ** 2 @ probability
    assert variance == pytest.approx(means * (1 - means) / k, abs=2e-5 if k >= 2 else 3e-3)


@pytest.mark.parametrize("others", [0, 2000])
def test_beta_table_degenerate_means(others):
    table = BetaQuantileTable(mean=np.r_[0, 1, np.linspace(0.3, 0.4, others)], k=4)
    scores = [-np.inf, -3, 0, 3, np.inf]
    assert table(scores, [[0], [1]]).tolist() == [[0] * 5, [1] * 5]
