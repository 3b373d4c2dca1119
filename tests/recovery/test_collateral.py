"""The quadrature of correlated recovery, against Meng et al. (2010) and independent methods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import creditkit as ck
from creditkit.recovery._given_default import ExtendedSkewNormal
from creditkit.recovery.collateral import CollateralModel

PAPER = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
LOAN = {"pd": 0.01, "elgd": 0.5, "rho": 0.25}
Z = np.linspace(-9, 9, 361)
WEIGHTS = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


def build_model(shock, *, rho, r2, k=4, factor_correlation=1.0):
    total = np.sqrt(rho * r2) * factor_correlation + np.sqrt((1 - rho) * (1 - r2)) * shock
    return CollateralModel(
        rho_asset_recovery=float(np.clip(total, -1, 1)),
        r2_recovery=r2,
        k=k,
        factor_correlation=factor_correlation,
    )


def test_shock_correlation_paper_value():
    assert PAPER.shock_correlation(rho=0.25) == pytest.approx(0.15415, abs=5e-6)


def test_conditional_lgd_reference_values():
    clgd = PAPER.conditional_lgd([1.75, ndtri(0.999)], **LOAN)
    assert clgd == pytest.approx([0.5604, 0.7403], abs=5e-5)


@pytest.mark.parametrize(
    ("elgd", "sd_increase", "capital_increase"), [(0.5, 30.8, 50.8), (0.4, 39.2, 65.6)]
)
def test_conditional_moments_default_mode_risk(elgd, sd_increase, capital_increase):
    loan, el = LOAN | {"elgd": elgd}, 0.01 * elgd
    cpd = ck.conditional_pd(Z, pd=0.01, rho=0.25)

    def compute_sd(lgd, lgd2):
        noise = (cpd * lgd2 - (cpd * lgd) ** 2) / 1000
        return np.sqrt(WEIGHTS @ ((cpd * lgd - el) ** 2 + noise))

    ratio = compute_sd(*PAPER.conditional_moments(Z, 2, **loan)) / compute_sd(
        elgd, elgd**2 + elgd * (1 - elgd) / 4
    )
    assert 100 * (ratio - 1) == pytest.approx(sd_increase, abs=0.05)
    stressed_pd, clgd = (
        ck.Vasicek(pd=0.01, rho=0.25).ppf(0.999),
        PAPER.conditional_lgd(ndtri(0.999), **loan),
    )
    assert 100 * ((stressed_pd * clgd - el) / (stressed_pd * elgd - el) - 1) == pytest.approx(
        capital_increase, abs=0.05
    )


@given(
    probit=st.floats(-4, 1),
    elgd=st.floats(0.02, 0.98),
    rho=st.floats(0, 0.7),
    r2=st.floats(0, 0.8),
    shock=st.floats(-1, 1),
    k=st.floats(1.8, 30),
    factor_correlation=st.floats(-1, 1),
)
def test_conditional_moments_preserve_beta_margin(
    probit, elgd, rho, r2, shock, k, factor_correlation
):
    model = build_model(shock, rho=rho, r2=r2, k=k, factor_correlation=factor_correlation)
    z, pd = np.linspace(-8, 10, 145), ndtr(probit)
    share = stats.norm.pdf(z) * ck.conditional_pd(z, pd=pd, rho=rho)
    first, second = model.conditional_moments(z, 2, pd=pd, elgd=elgd, rho=rho) @ share / share.sum()
    assert first == pytest.approx(elgd, abs=1e-6)
    assert second - first**2 == pytest.approx(elgd * (1 - elgd) / k, abs=1e-6)


@pytest.mark.parametrize("z", [-3.0, 0.0, 4.0])
def test_conditional_lgd_matches_adaptive_quadrature(z):
    pd, elgd, rho, r2, total = 0.03, 0.35, 0.15, 0.34, 0.5
    barrier, beta = -ndtri(pd), stats.beta(3 * elgd, 3 * (1 - elgd))
    shock = (total - np.sqrt(rho * r2)) / np.sqrt((1 - rho) * (1 - r2))

    def lgd(w):
        def rank(a):
            return stats.norm.pdf(a) * ndtr((w - total * a) / np.sqrt(1 - total**2)) / pd

        return beta.ppf(np.minimum(integrate.quad_vec(rank, barrier, 12, epsabs=1e-12)[0], 1))

    eta, eta_weights = np.polynomial.hermite_e.hermegauss(48)
    nodes, node_weights = np.polynomial.legendre.leggauss(48)
    epsilon = (barrier - np.sqrt(rho) * z) / np.sqrt(1 - rho) + 4 * (nodes + 1)
    weights = np.outer(node_weights * stats.norm.pdf(epsilon), eta_weights)
    w = np.sqrt(r2) * z + np.sqrt(1 - r2) * (shock * epsilon[:, None] + np.sqrt(1 - shock**2) * eta)
    model = CollateralModel(rho_asset_recovery=total, r2_recovery=r2)
    expected = np.average(lgd(w), weights=weights)
    assert model.conditional_lgd(z, pd=pd, elgd=elgd, rho=rho) == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize(("k", "tolerance"), [(4, 1e-6), (1.2, 1e-6), (1.001, 2e-3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_conditional_lgd_with_one_driver(sign, k, tolerance):
    pd, elgd, rho, z = 0.02, 0.4, 0.3, 2.5
    model = CollateralModel(rho_asset_recovery=sign, r2_recovery=rho, k=k, factor_correlation=sign)
    cpd, beta = (
        ck.conditional_pd(z, pd=pd, rho=rho),
        stats.beta((k - 1) * elgd, (k - 1) * (1 - elgd)),
    )

    def compute_exceedance(lgd):
        depth = -ndtri(pd * (beta.sf(lgd) if sign > 0 else beta.cdf(lgd)))
        deeper = ndtr((np.sqrt(rho) * z - depth) / np.sqrt(1 - rho)) / cpd
        return deeper if sign > 0 else 1 - deeper

    expected = integrate.quad(compute_exceedance, 0, 1)[0]
    assert model.conditional_lgd(z, pd=pd, elgd=elgd, rho=rho) == pytest.approx(
        expected, abs=tolerance
    )


@pytest.mark.parametrize("q", [-1, -0.6, 0, 0.4, 0.79, 0.99, 1])
@pytest.mark.parametrize("x", [-30, -6, -2, 0, 3])
def test_extended_skew_normal_mean(x, q):
    u, weights = ExtendedSkewNormal(x=x, q=q).build_quadrature_rule()
    mills = np.exp(stats.norm.logpdf(x) - stats.norm.logcdf(x))
    assert u @ weights == pytest.approx(q * mills, abs=1e-6)


def test_conditional_lgd_integrates_recovery_factor():
    model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34, factor_correlation=0.6)
    given_both = model.conditional_lgd(2.0, z_recovery=0.6 * 2.0 + 0.8 * Z, **LOAN)
    assert (np.diff(given_both[100:-100]) > 0).all()
    assert WEIGHTS @ given_both == pytest.approx(model.conditional_lgd(2.0, **LOAN), abs=1e-7)


def test_conditional_lgd_without_correlation():
    model = CollateralModel(rho_asset_recovery=0, r2_recovery=0)
    assert model.conditional_lgd([-3, 0, 3], **LOAN) == pytest.approx(0.5, abs=1e-7)


@pytest.mark.parametrize("k", [2.5, 3, 1e9])
def test_conditional_lgd_increases_with_elgd(k):
    model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34, k=k)
    clgd = model.conditional_lgd(2.0, pd=0.01, elgd=np.linspace(0.01, 0.99, 99), rho=0.25)
    assert (np.diff(clgd) > 0).all()


def test_conditional_lgd_limits():
    clgd = PAPER.conditional_lgd(2.0, pd=[0, 0.01, 0.01], elgd=[0.4, 0, 1], rho=0.2)
    assert clgd.tolist() == [0.4, 0, 1]
    certain, nearly = PAPER.conditional_lgd(2.0, pd=[1, 1 - 1e-12], elgd=0.4, rho=0.2)
    assert certain == pytest.approx(nearly, abs=1e-7)
    far = PAPER.conditional_lgd([-1e6, -38, 38, 1e6], **LOAN)
    assert far == pytest.approx([0, 0, 1, 1], abs=1e-6)


def test_conditional_lgd_broadcasts():
    pd, elgd, rho = np.array([[0.05, 0.002, 0.05], [0.3, 0.6, 0.3], [0.12, 0.22, 0.12]])
    z = np.array([-1.0, 0.5, 3.0, 2.0])
    actual = PAPER.conditional_lgd(z[:, None], pd=pd, elgd=elgd, rho=rho)
    for i, j in np.ndindex(4, 3):
        expected = PAPER.conditional_lgd(z[i], pd=pd[j], elgd=elgd[j], rho=rho[j])
        assert isinstance(expected, float)
        assert actual[i, j] == pytest.approx(expected, abs=1e-14)
    assert PAPER.conditional_lgd([], **LOAN).shape == (0,)
    assert PAPER.conditional_lgd(1.0, pd=[], elgd=0.4, rho=0.2).shape == (0,)


def test_shock_correlation_reports_feasible_range():
    with pytest.raises(ValueError, match=r"-0\.6 is not feasible.*between -0\.4120 and 0\.9951"):
        CollateralModel(rho_asset_recovery=-0.6, r2_recovery=0.34).conditional_lgd(0, **LOAN)
    for end in (-0.4120, 0.9951):
        model = CollateralModel(rho_asset_recovery=end, r2_recovery=0.34)
        assert abs(model.shock_correlation(rho=0.25)) == pytest.approx(1, abs=2e-4)


def test_shock_correlation_without_common_range():
    model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.95)
    with pytest.raises(ValueError, match="no value suits every loan"):
        model.shock_correlation(rho=[0.01, 0.9])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho_asset_recovery": 40}, "for 40% write 0.4"),
        ({"r2_recovery": 34}, "for 34% write 0.34"),
        ({"r2_recovery": 1}, "1 excluded"),
        ({"r2_recovery": [0.1, 0.2]}, "single number"),
        ({"k": 1}, "k=1 is not between 1 and"),
        ({"k": np.nan}, "k=nan"),
        ({"factor_correlation": -2}, "factor_correlation=-2"),
    ],
)
def test_collateral_model_rejects_invalid_parameter(change, message):
    with pytest.raises(ValueError, match=message):
        CollateralModel(**{"rho_asset_recovery": 0.4, "r2_recovery": 0.34} | change)


@pytest.mark.parametrize("method", [PAPER.conditional_lgd, PAPER.lgd_distribution])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pd": 1.3}, "pd=1.3"),
        ({"elgd": 45}, "for 45% write 0.45"),
        ({"rho": 1}, "rho=1"),
        ({"z": np.nan}, "z=nan"),
        ({"z_recovery": 1.0}, "z determines z_recovery"),
    ],
)
def test_conditional_lgd_rejects_invalid_argument(method, change, message):
    with pytest.raises(ValueError, match=message):
        method(**{"z": 1.0} | LOAN | change)
