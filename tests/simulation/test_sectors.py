"""A factor for each sector, against quadrature and the eleven-sector portfolio."""

import itertools

import numpy as np
import pandas
import pytest
from exact_losses import compute_risk_measures, make_heterogeneous_portfolio
from scipy import stats

import creditkit as ck
from creditkit.exceptions import BorrowerWarning
from creditkit.portfolio import sector_book

pytestmark = pytest.mark.slow

NAMES = ["Oil", "Toys", "Banks"]
# The loss says exactly which loans defaulted.
PORTFOLIO = pandas.DataFrame(
    {
        "sector": NAMES * 2,
        "pd": [0.02, 0.1, 0.05, 0.2, 0.01, 0.08],
        "rho": [0.5, 0.3, 0.6, 0.2, 0.4, 0.3],
        "elgd": 0.5,
        "ead": 2.0 ** np.arange(1, 7),
    }
)


def make_correlations(oil_toys, oil_banks, toys_banks):
    rows = [[1, oil_toys, oil_banks], [oil_toys, 1, toys_banks], [oil_banks, toys_banks, 1]]
    return pandas.DataFrame(rows, NAMES, NAMES, dtype=float)


def compute_exact_pmf(correlations):
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    grid = np.array(list(itertools.product(range(24), repeat=3))).T
    values, vectors = np.linalg.eigh(correlations)
    z = vectors * np.sqrt(values.clip(0)) @ nodes[grid]
    pmf = (weights / weights.sum())[grid].prod(axis=0)[None]
    for loan in PORTFOLIO.itertuples():
        cpd = ck.conditional_pd(z[NAMES.index(loan.sector)], pd=loan.pd, rho=loan.rho)
        pmf = np.vstack([pmf * (1 - cpd), pmf * cpd])
    return pmf.sum(axis=1)


@pytest.mark.parametrize(
    "correlations", [(0.7, -0.3, 0.2), (0, 0, 0), (1, 0.4, 0.4), (-0.5, -0.5, -0.5), (1, 1, 1)]
)
def test_simulate_sectors_match_quadrature(correlations):
    supplied = make_correlations(*correlations)
    pmf, shuffled = compute_exact_pmf(supplied), supplied.iloc[[2, 0, 1], [1, 0, 2]]
    losses = ck.simulate(PORTFOLIO, scenarios=300_000, seed=0, sectors=shuffled).losses
    counts, expected = np.bincount(losses.astype(int), minlength=64), pmf * len(losses)
    pooled = (np.append(x[expected > 20], x[expected <= 20].sum()) for x in (counts, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-4

    importance_sampled = ck.simulate(
        PORTFOLIO, scenarios=20_000, seed=0, sectors=shuffled, tail=0.999
    )
    table, exact = (
        importance_sampled.summary(0.999),
        pandas.Series(compute_risk_measures(pmf, 0.999)),
    )
    assert (abs(table["estimate"] - exact) <= 4 * table["error"] + 1e-9).all()


def test_frye_jacobs_lgd_follows_sector_factor():
    options = {"scenarios": 5000, "seed": 1, "sectors": 0.3}
    default_bits = ck.simulate(PORTFOLIO, **options).losses.astype(int)[:, None] >> np.arange(6) & 1
    run = ck.simulate(PORTFOLIO, ck.FryeJacobsLGD(), **options)
    pd, rho, ead = PORTFOLIO[["pd", "rho", "ead"]].to_numpy().T
    cpd = ck.conditional_pd(run.sector_z[PORTFOLIO["sector"]].to_numpy(), pd=pd, rho=rho)
    assert run.losses == pytest.approx(
        default_bits * ck.frye_jacobs(cpd, pd=pd, elgd=0.5, rho=rho) @ ead
    )
    assert run.z.std() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("model", "sectors", "ul"),
    [
        (ck.FixedLGD(), True, 0.079),
        (ck.FryeJacobsLGD(), True, 0.1075),
        (ck.FixedLGD(), False, 0.116),
    ],
)
def test_simulate_eleven_sector_unexpected_loss(model, sectors, ul):
    loans, correlations = sector_book()
    run = ck.simulate(
        loans, model, 20_000, 2, tail=0.999, sectors=correlations if sectors else None
    )
    assert run.unexpected_loss() / run.exposure == pytest.approx(ul, rel=0.02)


@pytest.mark.parametrize("model", [ck.FixedLGD(), ck.FryeJacobsLGD(sigma=0.2)], ids=repr)
def test_simulate_sectors_independent_of_thread_count(model):
    portfolio = pandas.DataFrame(make_heterogeneous_portfolio(150)).loc[np.arange(300) // 2]
    portfolio = portfolio.assign(borrower=portfolio.index, sector=portfolio.index % 7).reset_index(
        drop=True
    )
    portfolio.loc[:1, ["pd", "ead"]] = 1e-5, 5000
    one, other = (
        ck.simulate(portfolio, model, 30_001, 3, threads, 0.999, 0.5) for threads in (1, 3)
    )
    assert np.array_equal([one.losses, one.weights], [other.losses, other.weights])
    assert one.contribution_table(by="sector").equals(other.contribution_table(by="sector"))


@pytest.mark.parametrize("common", [0, 0.5])
def test_simulate_sectors_tail_reduces_variance(common):
    portfolio = make_heterogeneous_portfolio(2200) | {"sector": np.arange(2200) % 11}
    unweighted = ck.simulate(
        portfolio, scenarios=300_000, seed=4, sectors=common
    ).expected_shortfall()
    importance_sampled = ck.simulate(
        portfolio, scenarios=30_000, seed=4, sectors=common, tail=0.999
    )
    es = importance_sampled.expected_shortfall()
    assert unweighted.error**2 * 10 > 30 * es.error**2
    assert abs(es - unweighted) < 4 * unweighted.error


def test_sector_labels_match_as_text():
    supplied = (
        make_correlations(0.7, -0.3, 0.2)
        .set_axis([10, 20, 30])
        .set_axis(["10", "20", "30"], axis=1)
    )
    run = ck.simulate(PORTFOLIO.assign(sector=[30.0, 10.0] * 3), seed=5, sectors=supplied)
    assert run.sector_z.corr().loc[10, 30] == pytest.approx(-0.3, abs=0.02)


def test_borrower_follows_sector_of_largest_exposure():
    portfolio = {
        "pd": 0.1,
        "elgd": 1,
        "ead": [1, 5],
        "rho": 0.9,
        "borrower": "A",
        "sector": NAMES[:2],
    }
    with pytest.warns(BorrowerWarning, match="largest exposure.*Toys"):
        run = ck.simulate(portfolio, scenarios=5000, seed=6, sectors=0)
    assert run.sector_z[run.losses > 0].mean().to_list() == pytest.approx([0, 1.66], abs=0.2)


@pytest.mark.parametrize(
    ("sectors", "message"),
    [
        (make_correlations(0.9, 0.9, -0.9), "not positive semidefinite"),
        (make_correlations(0.5, 0.5, 0.5) * 100, "not percent"),
        (make_correlations(0.5, 0.5, 0.5) * 0.9, "its diagonal has 0.9"),
        (
            make_correlations(0.5, 0.5, 0.5) - np.eye(3, k=1) / 10,
            "not symmetric, with 0.4 for 'Oil' and 'Toys'",
        ),
        (make_correlations(0.5, np.nan, 0.5), "not a number"),
        (make_correlations(0.5, 0.5, 0.5).iloc[:2, :2], "lacks the portfolio's sector 'Banks'"),
        (make_correlations(0.5, 0.5, 0.5).reset_index(), "read_sectors"),
        (make_correlations(0.5, 0.5, 0.5).iloc[[0, 1, 2, 2], [0, 1, 2, 2]], "'Banks' twice"),
        (np.eye(3), r"write pandas.DataFrame\(matrix"),
        (True, "neither one correlation nor a DataFrame"),
        (50, "write 0.5"),
        (-0.6, "3 factors cannot all have a correlation below -0.5"),
    ],
)
def test_simulate_rejects_invalid_correlations(sectors, message):
    with pytest.raises(ValueError, match=message):
        ck.simulate(PORTFOLIO, sectors=sectors)


@pytest.mark.parametrize(
    ("portfolio", "message"),
    [
        (PORTFOLIO.drop(columns="sector"), "needs a column 'sector'"),
        (
            PORTFOLIO.assign(sector=[*NAMES, None, "", "Oil"]),
            r"sector\[3\] is blank, as for 2 of 6",
        ),
        ({"pd": 0.1, "elgd": 1, "ead": 1, "sector": np.arange(300_000)}, "300,000 sectors needs"),
    ],
)
def test_simulate_rejects_invalid_sector_column(portfolio, message):
    with pytest.raises(ValueError, match=message):
        ck.simulate(portfolio, sectors=0.5)
