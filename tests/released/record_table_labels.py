"""Record the labels of the tables that a release returns: columns, rows, and the names of both.

python tests/released/record_table_labels.py CHECKOUT > tests/released/table_labels.json
"""

import json
import sys
import warnings

SETUP = """
import pandas
import creditkit as ck
from creditkit import comparison, credit_lines, data, portfolio, recovery, workout
book = ck.synthetic_book(300, seed=0).assign(sector=["Mining", "Retail", "Steel"] * 100)
run = ck.simulate(book, scenarios=20_000, seed=0, sectors=0.5)
history = ck.synthetic_history(seed=0)
test = ck.lgd_test(history, likelihood="joint", seed=0)
made = workout.synthetic_workouts(firms=40_000, seed=0)
workouts, z = made.workouts, made.z
factors = workout.fit_factors(made.history)
fit = workout.fit_sensitivities(workouts, z, max_duration=1, min_cases=5)
survival = workout.survival_test(workouts, z, banks=50, cases=[10, 20], seed=0)
panel = credit_lines.synthetic_panel(years=8, seed=0)
selection = credit_lines.fit_selection(panel)
model = ck.CorrelatedRecovery(rho_asset_recovery=0.4, r2_recovery=0.34)
pool = recovery.MarkToMarket(pd=0.01, elgd=0.5, rho=0.25, recovery=model)
"""
CALLS = """
book
history
panel
workouts
z
made.history
ck.compare_definitions(loss=[0, 0, 0.5], defaults={"strict": [0, 0, 1], "loose": [0, 1, 1]})
ck.count_cures([0, 0.5], pd=0.03, elgd=0.4)
ck.datasets.fdic()
ck.read_portfolio(data.sample_path("portfolio"))
ck.read_history(data.sample_path("history"))
ck.read_workouts(data.sample_path("workouts"))
data.read_ratings(pandas.DataFrame({"rating": ["A", "B"], "pd": [0.01, 0.05]}))
data.read_sectors(portfolio.sector_book()[1])
portfolio.sector_book()[0]
portfolio.large_pool_risk(book)
portfolio.large_pool_risk(book).melt()
portfolio.large_pool_loss(book, [0, 1])
ck.project_losses(book, [1.0, 0.5])
test.cells
run.summary()
run.sector_z
run.contributions()
run.contribution_table()
run.contribution_table(by="sector")
comparison.LossCurve(book, ck.FryeJacobsLGD()).risk()
credit_lines.eckert_book()
credit_lines.eckert_tables()
ck.DependentParameters().match(book.head(5))
selection.summary()
selection.std_error
pool.credit_states()
recovery.compare_lgd_models(pool)
factors.z
fit.summary()
fit.cells
fit.q
workout.sensitivity_table(workouts, z, max_duration=1, min_cases=5)
workout.known_at(workouts, 2010)
workout.downturn_charges(workouts, z, 2010)
survival.by_year()
survival.average()
survival.by_size()
"""


def collect_labels(calls):
    """Collect the labels of each call's table. Row labels count only if they are a few strings."""
    namespace = {}
    labels = {}
    with warnings.catch_warnings(action="ignore"):
        exec(SETUP, namespace)
        for call in calls:
            table = eval(call, namespace)
            has_named_rows = len(table) < 20 and all(isinstance(row, str) for row in table.index)
            labels[call] = {
                "columns": [str(column) for column in getattr(table, "columns", [])],
                "rows": list(table.index) if has_named_rows else [],
                "names": [list(axis.names) for axis in table.axes],
                "name": table.name if table.ndim == 1 else None,
            }
    return labels


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    entries = collect_labels(CALLS.strip().splitlines()).items()
    print("{", ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries), "}", sep="\n")
