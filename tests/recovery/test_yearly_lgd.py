"""The distribution of LGD in one year."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import creditkit as ck
from creditkit.recovery.collateral import CollateralModel

PAPER = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
LOAN = {"pd": 0.01, "elgd": 0.5, "rho": 0.25}
Z = np.linspace(-9, 9, 361)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


@pytest.mark.parametrize("z", [-2.0, 1.0, 3.5])
def test_lgd_distribution_methods_agree(z):
    year = PAPER.lgd_distribution(z, **LOAN)
    q = np.array([0.001, 0.3, 0.5, 0.95])
    assert year.cdf(year.ppf(q)) == pytest.approx(q, abs=1e-7)
    assert integrate.quad(year.pdf, 0.2, 0.7)[0] == pytest.approx(
        year.cdf(0.7) - year.cdf(0.2), abs=1e-7
    )
    mean = WEIGHTS @ year.ppf(ndtr(Z))
    assert mean == pytest.approx(PAPER.conditional_lgd(z, **LOAN), abs=1e-7)
    assert year.cdf([-1, 0, 1, 2]).tolist() == [0, 0, 1, 1]
    assert year.pdf([-1, 0, 1, 2]).tolist() == [0, 0, 0, 0]


def test_lgd_distribution_mixes_to_beta():
    z, lgd = np.linspace(-5, 8, 40), np.array([0.05, 0.3, 0.6, 0.95])
    share = stats.norm.pdf(z) * ck.conditional_pd(z, pd=0.01, rho=0.25)
    densities = [PAPER.lgd_distribution(year, **LOAN).pdf(lgd) for year in z]
    mixed = np.average(densities, weights=share, axis=0)
    assert mixed == pytest.approx(stats.beta(1.5, 1.5).pdf(lgd), rel=1e-6)


def test_lgd_distribution_at_zero_pd():
    model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34)
    year, lgd = model.lgd_distribution(3, pd=0, elgd=0.4, rho=0.25), np.array([0.1, 0.5, 0.9])
    assert year.cdf(lgd) == pytest.approx(stats.beta(1.2, 1.8).cdf(lgd), abs=1e-6)
