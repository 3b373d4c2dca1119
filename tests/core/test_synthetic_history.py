"""`synthetic_history`, and the random draws that must not depend on NumPy's version."""

import numpy as np
import pytest
from history_generator import SENIORITIES
from scipy import stats

import creditkit as ck
from creditkit.core._likelihood.binomial import invert_binomial_cdf


def test_synthetic_history_is_reproducible():
    first, repeated, other = (ck.synthetic_history(firms=30, seed=seed) for seed in (0, 0, 1))
    assert first.equals(repeated)
    assert not first.equals(other)
    assert first["lgd"].isna().any()
    assert first["lgd"].isna().equals(first["defaults"] == 0)


def test_synthetic_history_matches_draws_recorded_with_numpy_2_4():
    # The sample is long enough to reach the branch of the binomial sampler that NumPy 2.5 changed.
    history = ck.synthetic_history(years=50_000, firms=100_000, tau=0.05, seed=0)
    assert history["defaults"].sum() == 150170619
    assert history["lgd"].mean() == pytest.approx(0.3612516803, abs=1e-9)


def test_synthetic_history_shares_shock_between_cells():
    without, with_shock = (
        ck.synthetic_history(elgd=SENIORITIES, tau=tau, seed=0) for tau in (0, 0.1)
    )
    shocks = (with_shock["lgd"] - without["lgd"]).groupby(without["year"])
    assert with_shock["defaults"].equals(without["defaults"])
    assert shocks.std().max() < 1e-12
    assert shocks.mean().std() > 0.05


def test_synthetic_history_rejects_oversized_request():
    with pytest.raises(ValueError, match="of memory"):
        ck.synthetic_history(years=10**6, pd=dict.fromkeys(map(str, range(10**4)), 0.03))


def test_invert_binomial_cdf_matches_scipy():
    rng = np.random.default_rng(0)
    firms = rng.choice([0.0, 1, 7, 300, 1e7], 3000)
    cpd = stats.norm.cdf(rng.normal(-1, 3, 3000))
    uniforms = rng.random(3000)
    expected = np.where(firms > 0, stats.binom.ppf(uniforms, firms, cpd), 0)
    np.testing.assert_array_equal(invert_binomial_cdf(uniforms, firms, cpd), expected)
