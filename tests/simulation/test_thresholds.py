"""Borrowers with several loans, and rows that are pools."""

from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from exact_losses import compute_loss_pmf, compute_risk_measures
from scipy import stats

import creditkit as ck
from creditkit.credit_lines import DependentParameters
from creditkit.recovery import CorrelatedRecovery
from creditkit.simulation import Book

pytestmark = pytest.mark.slow

LINES = DependentParameters(alpha=None)
# A user's model, which ignores borrowers or sectors.
CUSTOM_MODEL = SimpleNamespace(
    prepare=lambda portfolio: Book(
        pd=np.array(portfolio["pd"]),
        rho=np.array(portfolio["rho"]),
        exposure=np.array(portfolio["ead"]),
        loss=lambda defaults: (np.array(portfolio["ead"]) * portfolio["elgd"].to_numpy())[
            defaults.loan
        ],
    )
)
MODELS = {
    "fixed": ck.FixedLGD(),
    "independent": ck.IndependentLGD(),
    "Frye-Jacobs": ck.FryeJacobsLGD(),
    "noisy": ck.FryeJacobsLGD(sigma=0.2),
    "recovery": CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.3, factor_correlation=0.7),
    "lines": LINES,
    "own": CUSTOM_MODEL,
}
PORTFOLIO = pandas.DataFrame(
    {
        "borrower": ["Acme", "Bolt", "Acme ", "Bolt", "Acme"],
        "sector": ["Oil", "Toys", "Oil", "Toys", "Oil"],
        "pd": [0.05, 0.1, 0.05, 0.1, 0.05],
        "rho": 0.2,
        "elgd": [0.2, 0.3, 0.4, 0.5, 0.6],
        "ead": [10.0, 20, 30, 40, 50],
    }
)


def test_simulate_equal_loans_of_borrower_act_as_one():
    portfolio = {"pd": 0.01, "elgd": 0.45, "ead": 1, "borrower": np.arange(200) % 50}
    shared = ck.simulate(portfolio, scenarios=30_000, seed=0, tail=0.999)
    merged = ck.simulate(
        {"pd": 0.01, "elgd": 0.45, "ead": [4] * 50}, shared.model, 30_000, 0, 1, 0.999
    )
    assert (shared.loans, shared.borrowers) == (200, 50)
    assert shared.losses == pytest.approx(merged.losses)
    assert shared.expected_shortfall() == pytest.approx(18.99, abs=0.3)


@pytest.mark.parametrize("options", [{}, {"sectors": 0.4, "tail": 0.999}], ids=["plain", "sectors"])
@pytest.mark.parametrize("name", MODELS)
def test_simulate_borrower_defaults_together_under_every_model(name, options):
    portfolio = LINES.match(PORTFOLIO) if name == "lines" else PORTFOLIO
    run = ck.simulate(portfolio, MODELS[name], 40_000, seed=1, **options)
    defaulted = np.zeros((5, 40_000), bool)
    el = np.zeros(5)

    def visit(task, batches):
        for defaults, cost in run._run.sample_losses_per_row(task, batches):
            loan, scenario = defaults.loan, task.scenarios[defaults.scenario]
            defaulted[loan, scenario] = True
            np.add.at(el, loan, cost * run.weights[scenario])

    ck.simulate(portfolio, MODELS[name], 40_000, 1, 1, **options)._run.replay(
        run.weights > 0, visit
    )
    assert (defaulted == defaulted[[0, 1, 0, 1, 0]]).all()
    assert el == pytest.approx(
        (PORTFOLIO["pd"] * PORTFOLIO["elgd"] * PORTFOLIO["ead"]).to_numpy(), rel=0.12
    )
    assert el.sum() == pytest.approx(run.expected_loss())
    assert run.contributions(0.95).sum() == pytest.approx(run.expected_shortfall(0.95))


def test_contributions_sum_by_borrower():
    run = ck.simulate(PORTFOLIO, seed=2)
    assert run.contributions().to_numpy() == pytest.approx(PORTFOLIO["elgd"] * PORTFOLIO["ead"])
    by_borrower = run.contribution_table(by="borrower")["estimate"]
    assert by_borrower.to_dict() == pytest.approx({"Acme": 44, "Bolt": 26})


def test_match_keeps_borrowers_and_sectors():
    lines = LINES.match(PORTFOLIO.to_dict("list"))
    assert ck.simulate(lines, LINES, 10, sectors=0.5).borrowers == 2


@pytest.mark.parametrize("blank", [None, np.nan, "", "  ", pandas.NA])
def test_simulate_blank_borrower_is_separate(blank):
    portfolio = {"pd": 0.3, "elgd": 1, "ead": [1, 2, 4, 8], "borrower": [0, blank, 0, blank]}
    run = ck.simulate(portfolio, scenarios=5000, seed=4)
    assert set(run.losses) == {0, 2, 8, 10, 5, 7, 13, 15}
    assert list(run.contribution_table(0.99, by="borrower").index) == ["(loan 3)", 0, "(loan 1)"]


def test_simulate_unique_labels_change_nothing():
    unweighted = PORTFOLIO.drop(columns=["borrower", "sector"])
    labelled = PORTFOLIO.assign(borrower=list("abcde"))
    first, second = (
        ck.simulate(portfolio, scenarios=1000, seed=5) for portfolio in (unweighted, labelled)
    )
    assert np.array_equal(first.losses, second.losses)


def test_simulate_rejects_misnamed_borrower_column():
    with pytest.raises(ValueError, match="rename it to 'borrower'"):
        ck.simulate(PORTFOLIO.rename(columns={"borrower": "obligor_id"}), scenarios=10)


def test_results_state_their_unit():
    run = ck.simulate(PORTFOLIO, seed=6)
    for shown in (run, run.summary(), run.contribution_table(by="sector")):
        assert "money" in str(shown)
    assert run.summary().attrs["unit"] == run.contributions().attrs["unit"] == "money"


def test_simulate_each_loan_has_its_own_threshold():
    portfolio = {"pd": [0.001, 0.1], "elgd": 0.45, "ead": [900, 100], "borrower": "Acme"}
    result = ck.simulate(portfolio, seed=0)
    assert result.value_at_risk(0.99) == 45
    assert set(result.losses) == {0, 45, 450}
    assert not result.notes


# The loss identifies the loans that defaulted. With these correlations some thresholds cross.
MIXED_THRESHOLDS = {
    "borrower": [0, 1, 0, 1, 0, 2, 2, 2, 1],
    "pd": [0.2, 0.05, 0.01, 0.05, 0.2, 1, 0.03, 0, 0.1],
    "rho": [0.1, 0.6, 0.3, 0.05, 0.1, 0.2, 0.2, 0.2, 0],
    "elgd": 1,
    "ead": 2 ** np.arange(9),
}


@pytest.mark.parametrize("model", [ck.FixedLGD(), ck.FryeJacobsLGD()], ids=repr)
def test_simulate_mixed_thresholds_match_exact_distribution(model):
    expected = 400_000 * compute_loss_pmf(MIXED_THRESHOLDS)
    losses = ck.simulate(MIXED_THRESHOLDS, model, 400_000, seed=1).losses
    counts = np.bincount(losses.astype(int), minlength=len(expected))
    assert not counts[expected < 1e-6].any()
    pooled = [np.append(x[expected > 20], x[expected <= 20].sum() + 1) for x in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


@pytest.mark.parametrize("level", [0.99, 0.999, 0.99999])
@pytest.mark.parametrize(
    ("pd", "ead"),
    [
        ([0.1, 3e-5], [10, 1000]),
        ([1, 1e-4, 2e-5, 1e-6], [300, 200, 400, 900]),
        (np.linspace(2e-5, 4e-5, 60), [20] * 60),
    ],
)
def test_importance_sampling_reaches_rare_threshold_of_borrower(pd, ead, level):
    portfolio = {
        "pd": [*pd, *[0.01] * 100],
        "ead": [*ead, *[1] * 100],
        "borrower": [*[0] * len(pd), *range(1, 101)],
        "elgd": 1,
        "rho": 0.2,
    }
    expected = compute_risk_measures(compute_loss_pmf(portfolio), level)["ES"]
    es = ck.simulate(portfolio, scenarios=40_000, seed=2).expected_shortfall(level)
    assert abs(es - expected) <= 4 * es.error
    assert es == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("name", MODELS)
def test_simulate_mixed_pds_keep_each_loans_expected_loss(name):
    portfolio = PORTFOLIO.assign(pd=[0.3, 0.1, 0.02, 0.1, 0.1], rho=[0.2, 0.1, 0.2, 0.3, 0.2])
    expected = (portfolio["pd"] * portfolio["elgd"] * portfolio["ead"]).to_numpy()
    if name == "lines":
        portfolio = LINES.match(portfolio)
    result = ck.simulate(portfolio, MODELS[name], 200_000, seed=3)
    assert result.contributions(1e-9).to_numpy() == pytest.approx(expected, rel=0.06)


POOLS = pandas.DataFrame(
    {"pd": [0.005, 0.02, 0.06], "elgd": 0.4, "ead": [500, 400, 100], "rho": 0.12},
    index=["A", "B", "C"],
).assign(pool_size=[200, 1, 100], sector=["Oil", "Oil", "Toys"])


@pytest.mark.parametrize("name", MODELS)
def test_simulate_pools_equal_their_members(name):
    pools = LINES.match(POOLS) if name == "lines" else POOLS
    members = pools.loc[pools.index.repeat(pools["pool_size"])].reset_index(names="pool")
    for column in members.columns.intersection(["ead", "commitment", "collateral"]):
        members[column] = members[column] / members["pool_size"]
    pooled, expanded = (
        ck.simulate(table, MODELS[name], 10_000, seed=4, tail=0.999, sectors=0.5)
        for table in (pools, members.drop(columns="pool_size"))
    )
    assert pooled.losses == pytest.approx(expanded.losses)
    assert (pooled.loans, pooled.exposure) == (301, pytest.approx(expanded.exposure))
    expected = expanded.contribution_table(by="pool").sort_index().to_numpy()
    assert pooled.contribution_table().to_numpy() == pytest.approx(expected, rel=1e-4)


def test_simulate_large_pools_approach_vasicek_quantile():
    pools = POOLS.assign(pool_size=[20_000, 30_000, 10_000])
    probit = (stats.norm.ppf(pools["pd"]) + 0.12**0.5 * stats.norm.ppf(0.999)) / 0.88**0.5
    expected = stats.norm.cdf(probit) @ (0.4 * pools["ead"])
    var = ck.simulate(pools.to_dict("list"), scenarios=4000, seed=5, tail=0.999).value_at_risk()
    assert abs(var - expected) < 4 * var.error


@pytest.mark.parametrize(
    ("pools", "message"),
    [
        (POOLS.rename(columns={"pool_size": "num_loans"}), "rename it to 'pool_size'"),
        (POOLS.rename(columns={"pool_size": "Number of accounts"}), "rename it to 'pool_size'"),
        (POOLS.assign(pool_size=np.inf), "unknown or too large.*large_pool_risk"),
        (POOLS.assign(pool_size=7e8), "MB is free"),
        (POOLS.assign(pool_size=2.5), "not a whole number"),
        (POOLS.assign(pool_size=0), r"pool_size\[0\]=0"),
        (POOLS.assign(borrower="Acme"), "leave the borrower of a pool blank"),
    ],
)
def test_simulate_rejects_unusable_pool_sizes(pools, message):
    with pytest.raises(ValueError, match=message):
        ck.simulate(pools)
