"""The losses of dependent credit lines, by quadrature and by simulation."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pandas
import pytest
from independent_generators import generate_credit_line_panel
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr, ndtri

import creditkit as ck
from creditkit.credit_lines import _line_loss
from creditkit.credit_lines.risk_drivers import RATES
from creditkit.credit_lines.synthetic import synthetic_panel

MFM = ck.DependentParameters()
STRONG = ck.DependentParameters(
    alpha=0.5,
    beta=-0.6,
    gamma=0.5,
    delta=0.4,
    theta=(0.6, 0.9, 0.8, -0.5),
    rho_b=-0.6,
    rho_c=0.4,
    rho_d=0.7,
    utilisation=0.7,
    secured_recovery=0.8,
    unsecured_recovery=0.2,
    k=3,
)
LINES = {"pd": [0.02, 0.1, 0.3], "commitment": [500, 200, 50], "collateral": [0, 90, 80]}
LOANS = {"pd": [0.001, 0.03, 0.2], "elgd": [0.45, 0.1, 0.6], "ead": [900, 200, 50], "rho": 0.15}


def sum_severity_directly(model, pd, collateral, z=None):
    """E[loss | default] as one plain sum over a fine grid of the three drivers."""
    cov, mean = model.correlation(), np.array([ndtri(pd), 0, 0, 0])
    if z is not None:
        loading, theta = model.weights[:4] * [1, -1, -1, -1], model.weights[4:8]
        z_weights = loading * np.append(1, theta[0] * theta[1:])
        cov, mean = cov - np.outer(z_weights, z_weights), mean + z_weights * z
    axes = [np.linspace(-8, 8, n) for n in (241, 75 if collateral <= 1 else 601, 31)]
    y = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) - mean[1:]
    slope = np.linalg.solve(cov[1:, 1:], cov[0, 1:])
    default = ndtr((mean[0] + y @ slope) / np.sqrt(cov[0, 0] - slope @ cov[0, 1:]))
    weight = default * np.exp(-((y @ np.linalg.inv(cov[1:, 1:])) * y).sum(axis=-1) / 2)
    utilisation, secured_recovery, unsecured_recovery = np.ix_(
        *(model.rate(*pair) for pair in zip(RATES, axes, strict=True))
    )
    return (
        weight
        * np.maximum(utilisation - collateral * secured_recovery, 0)
        * (1 - unsecured_recovery)
    ).sum() / weight.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pd", "collateral", "z"),
    [
        (MFM, 0.01, 0.3, None),
        (MFM, 0.0002, 0.0, 3.0),
        (replace(MFM, k=40, theta=1), 0.05, 1.0, None),
        (STRONG, 0.003, 0.8, None),
        (STRONG, 0.2, 2.5, -2.0),
    ],
)
def test_expected_loss_matches_direct_sum(model, pd, collateral, z):
    line = {"pd": pd, "commitment": 1, "collateral": collateral}
    if z is None:
        actual = model.expected_loss(line) / pd
    else:
        actual = model.conditional_loss(z, line) / ck.conditional_pd(z, pd=pd, rho=model.alpha**2)
    assert actual == pytest.approx(sum_severity_directly(model, pd, collateral, z), abs=1e-5)


def test_expected_loss_with_independent_rates():
    line = {"pd": 0.02, "commitment": 100, "collateral": 0}
    for name in ("BASE", "INDEP"):
        assert ck.DependentParameters.preset(name).expected_loss(line) == pytest.approx(0.72)


def test_expected_loss_with_random_collateral():
    line = {"pd": 0.5, "commitment": 100, "collateral": 100}
    base, indep = (ck.DependentParameters.preset(name) for name in ("BASE", "INDEP"))
    assert base.expected_loss(line) == 0
    assert not ck.simulate(line, base, 100, seed=0).losses.any()
    margin = stats.beta(1.8, 1.2)
    mean_shortfall = margin.expect(
        lambda u: margin.cdf(u) * margin.sf(u) / margin.pdf(u)
    )  # E max(U − S, 0)
    assert indep.expected_loss(line) == pytest.approx(0.5 * 100 * mean_shortfall * 0.6, rel=1e-5)
    assert ck.simulate(line, indep, 10_000, seed=0).losses.min() == 0


def test_conditional_loss_averages_to_expected_loss():
    z, w = hermegauss(24)
    average = np.average(STRONG.conditional_loss(z, LINES), weights=w)
    assert average == pytest.approx(STRONG.expected_loss(LINES), rel=1e-6)


def test_expected_loss_interpolates_collateral(monkeypatch):
    monkeypatch.setattr(_line_loss, "_LOANS_PER_CHUNK", 16)
    portfolio = pandas.DataFrame(
        {"pd": np.geomspace(1e-4, 0.3, 44), "commitment": 1, "collateral": np.linspace(3, 0, 44)}
    )
    halves = (
        portfolio[:20],
        portfolio[20:],
    )  # each has few enough coverages to need no interpolation
    assert MFM.expected_loss(portfolio) == pytest.approx(
        sum(map(MFM.expected_loss, halves)), rel=1e-5
    )
    parts = sum(MFM.conditional_loss(2, half) for half in halves)
    assert MFM.conditional_loss(2, portfolio) == pytest.approx(parts, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", [MFM, STRONG, ck.DependentParameters.preset("BASE")])
def test_simulate_matches_quadrature(model):
    result = ck.simulate(LINES, model, 400_000, seed=0)
    mean = result.expected_loss()
    assert abs(mean - model.expected_loss(LINES)) < 4 * mean.error
    bad, z = result.z > 1.5, np.linspace(1.5, 5.5, 17)
    expected = np.interp(result.z[bad], z, model.conditional_loss(z, LINES))
    residuals = result.losses[bad] - expected
    assert abs(residuals.mean()) < 4 * stats.sem(residuals)


def test_simulate_matches_paper_algorithm():
    # The panel draws every borrower's shock; the engine draws shocks only given default.
    years, count = 8000, 40
    panel = synthetic_panel(STRONG, years=years, pd=np.full(count, 0.2), seed=0)
    unsecured = (panel["utilisation"] - 0.5 * panel["secured_recovery"]).clip(lower=0)
    direct = (unsecured * (1 - panel["unsecured_recovery"])).groupby(panel["year"]).sum()
    portfolio = {"pd": np.full(count, 0.2), "commitment": 1, "collateral": 0.5}
    losses = ck.simulate(portfolio, STRONG, 100_000, seed=0).losses
    assert stats.ks_2samp(direct, losses).pvalue > 0.001
    assert losses.std() == pytest.approx(direct.std(), rel=0.04)


def test_simulate_is_reproducible():
    portfolio = {"pd": np.full(300, 0.05), "commitment": np.arange(300), "collateral": 40}
    one, two = (ck.simulate(portfolio, MFM, 50_000, seed=3, threads=n, tail=0.99) for n in (1, 2))
    assert_array_equal(one.losses, pickle.loads(pickle.dumps(two)).losses)
    assert one.contributions(0.99).sum() == pytest.approx(one.expected_shortfall(0.99))
    assert abs(one.expected_loss() - MFM.expected_loss(portfolio)) < 4 * one.expected_loss().error


def test_simulate_reads_credit_line_file():
    text = "PD,Commitment,Collateral\n0.02,500,0\n0.1,200,90\n0.3,50,80\n"
    portfolio = ck.read_portfolio(io.BytesIO(text.encode()))
    assert_array_equal(*(ck.simulate(b, MFM, 1000, seed=0).losses for b in (portfolio, LINES)))


def test_alpha_none_uses_portfolio_rho():
    model = replace(MFM, alpha=None)
    with_rho = {**LINES, "rho": 0.3**2}
    assert model.expected_loss(with_rho) == pytest.approx(
        replace(MFM, alpha=0.3).expected_loss(LINES)
    )
    assert_allclose(model.prepare(LINES).rho, ck.basel_correlation(LINES["pd"]))
    assert_allclose(MFM.prepare(with_rho).rho, 0.24**2)


@pytest.mark.parametrize("changes", [{}, {"alpha": None}, {"utilisation": 1}, {"k": np.inf}])
def test_match_preserves_loss_and_exposure(changes):
    model, loans = replace(MFM, **changes), pandas.DataFrame(LOANS, index=list("abc"))
    lines = model.match(loans)
    assert list(lines.index) == list("abc") and "commitment" not in loans
    exposure_only = replace(model, unsecured_recovery=0)
    for name, loan in loans.iterrows():
        line = lines.loc[[name]]
        assert model.expected_loss(line) == pytest.approx(loan.pd * loan.elgd * loan.ead, rel=1e-6)
        drawn = exposure_only.expected_loss(line.assign(collateral=0)) / loan.pd
        assert drawn == pytest.approx(loan.ead, rel=1e-4)


def test_match_at_limits():
    model = replace(MFM, unsecured_recovery=0)
    lines = model.match({"pd": [0, 1, 0.1, 0.1], "elgd": [0.4, 1, 0, 0.4], "ead": [5, 7, 9, 0]})
    assert np.isfinite(lines).all(axis=None)
    assert model.expected_loss(lines) == pytest.approx(7)
    with pytest.raises(ValueError, match=r"elgd=0\.9 is above 0\.7.*lower unsecured_recovery"):
        MFM.match({"pd": 0.01, "elgd": 0.9, "ead": 1})


def test_conditional_lgd_averages_to_elgd():
    z, w = hermegauss(20)
    elgd = np.array([0.2, 0.5])
    clgd = MFM.conditional_lgd(z[:, None], pd=0.03, elgd=elgd, rho=0.12)
    defaults = w * ck.conditional_pd(z, pd=0.03, rho=0.12)
    assert_allclose(np.average(clgd, axis=0, weights=defaults), elgd, rtol=1e-6)
    assert (np.diff(clgd, axis=0) > 0).all()
    flat = ck.DependentParameters.preset("INDEP").conditional_lgd(3, pd=0.03, elgd=0.4, rho=0.12)
    assert flat == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 24}, "alpha=24 is not between 0 and 1"),
        ({"beta": -1}, "beta=-1 is not between -1 and 1"),
        ({"rho_d": np.nan}, "rho_d=nan"),
        ({"theta": 1.1}, r"theta=1\.1"),
        ({"theta": (0.5, 0.5)}, "one number, or one for each"),
        ({"utilisation": 60}, r"for 60% write 0\.6"),
        ({"k": 0.25}, r"v = 0\.25 is k = 4"),
    ],
)
def test_constructor_rejects_invalid_parameter(changes, message):
    with pytest.raises(ValueError, match=message):
        ck.DependentParameters(**changes)


def test_methods_reject_invalid_argument():
    with pytest.raises(ValueError, match=r"model\.match\(portfolio\)"):
        ck.simulate(LOANS, MFM)
    with pytest.raises(ValueError, match=r"collateral\[1\]=-5"):
        MFM.expected_loss({**LINES, "collateral": [0, -5, 0]})
    with pytest.raises(ValueError, match="'BASE', 'INDEP', 'MFM', 'OFM'"):
        ck.DependentParameters.preset("mfm")
    with pytest.raises(ValueError, match="one PD for each borrower"):
        synthetic_panel(pd=0.01)
    with pytest.raises(ValueError, match="over 20,000,000 rows"):
        synthetic_panel(years=10**6)


@pytest.mark.parametrize("k", [3_000, 100_000, 1_000_000])
def test_expected_loss_refines_grid_for_narrow_margins(k):
    # U − S is nearly normal with mean 0, so its positive part has the mean sd / √(2π).
    expected = 0.01 * np.sqrt(2 * 0.24 / k) / np.sqrt(2 * np.pi) * 0.6
    model = ck.DependentParameters.preset("INDEP", k=k)
    line = {"pd": 0.01, "commitment": 1, "collateral": 1}
    assert model.expected_loss(line) == pytest.approx(expected, rel=1e-3)


def test_expected_loss_rejects_unresolvable_margins():
    with pytest.raises(ValueError, match=r"vary too little.*k=np\.inf"):
        ck.DependentParameters(k=1e9).expected_loss(LINES)


@pytest.mark.slow
@pytest.mark.parametrize("model", [replace(STRONG, k=(9, 2.5, 1.6)), replace(MFM, rho_d=0.98)])
def test_expected_loss_matches_independent_generator(model):
    means = np.array([getattr(model, name) for name in RATES])
    shapes = (np.array([means, 1 - means]) * (np.array(model.k) - 1)).T
    panel = generate_credit_line_panel(
        0, pds=[0.3], year_count=200_000, weights=model.weights, beta_shapes=shapes
    )
    unsecured = (panel["utilisation"] - 0.5 * panel["secured_recovery"]).clip(lower=0)
    losses = (unsecured * (1 - panel["unsecured_recovery"])).fillna(0)
    line = {"pd": 0.3, "commitment": 1, "collateral": 0.5}
    expected = model.expected_loss(line)
    assert losses.mean() == pytest.approx(expected, abs=4 * losses.sem())
    simulated = ck.simulate(line, model, 200_000, seed=0).expected_loss()
    assert simulated == pytest.approx(expected, abs=4 * simulated.error)
