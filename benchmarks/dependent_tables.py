"""Tables 6 to 8 of Eckert, Jakob and Fischer (2015) compared with creditkit's simulation.

The paper does not give collateral or loan sizes. Those of `eckert_book` are calibrated to Table 6.
With importance sampling, 1,000,000 scenarios measure the tail better than its 5,000,000 plain ones.
"""

import pandas

import creditkit as ck
from creditkit.credit_lines.synthetic import eckert_book, eckert_tables

SCENARIO_COUNT = 1_000_000


def main() -> None:
    model_class = ck.DependentParameters
    portfolio = eckert_book()
    published = eckert_tables()
    cases = {name: model_class.preset(name) for name in ("BASE", "INDEP", "MFM", "OFM")}
    cases |= {f"θ = {theta}": model_class(theta=theta) for theta in (0, 0.5, 0.9)}
    cases["low"] = model_class(rho_b=-0.1, rho_c=0.025, rho_d=0.1)
    cases["high"] = model_class(rho_b=-0.3, rho_c=0.075, rho_d=0.3)
    risk = {
        name: ck.simulate(portfolio, case, SCENARIO_COUNT, seed=0, tail=0.9).summary()["estimate"]
        for name, case in cases.items()
    }
    rows = [
        100 * risk[case] / risk["BASE" if table == 6 else "MFM"] for table, case in published.index
    ]
    simulated = pandas.DataFrame(rows, published.index)
    print(pandas.concat({"creditkit": simulated.round(1), "paper": published}, axis=1).to_string())
    for table, difference in (
        (simulated - published).abs().max(axis=1).groupby("table").max().items()
    ):
        print(f"Table {table}: largest difference {difference:.1f} points")


if __name__ == "__main__":
    main()
