"""How often the engine's 95% intervals cover the exact figure, on edge-case portfolios.

Run with `python benchmarks/engine_coverage.py [PORTFOLIOS [SEEDS]]`. It makes that many portfolios
of each kind in `tests/helpers/edge_case_portfolios.py`, and simulates each with that many seeds,
without `tail=` and with it. "loan" and "desk" are the contributions to ES of the largest loan and
of half the portfolio.
"""

import sys
from pathlib import Path

import numpy as np
import pandas

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from edge_case_portfolios import ONE_LARGE_EXPOSURE, PORTFOLIO_FACTORIES, SIXTY_CONCENTRATED_LOANS

# The level, and the number of scenarios without `tail=` and with it.
SETTINGS = [(0.999, 40_000, 10_000), (0.99, 5000, 3000), (0.9997, 100_000, 10_000)]


def list_cases(portfolio_count: int) -> list[tuple]:
    cases = [
        ("one large exposure", ONE_LARGE_EXPOSURE, 0.999, 100_000, 100_000),
        ("sixty concentrated loans", SIXTY_CONCENTRATED_LOANS, 0.999, 100_000, 100_000),
    ]
    for number in range(portfolio_count):
        for index, make_case in enumerate(PORTFOLIO_FACTORIES):
            name = f"{make_case.__name__.removeprefix('make_')} {number}"
            case = make_case(np.random.default_rng([index, number]))
            cases.append((name, case, *SETTINGS[number % len(SETTINGS)]))
    return cases


def main(portfolio_count: int = 3, seed_count: int = 100) -> None:
    rows = {}
    for name, case, level, default_count, tail_count in list_cases(portfolio_count):
        expected = case.compute_exact(level)
        for mode, count, tail in (("default", default_count, None), ("tail=", tail_count, level)):
            row = case.measure_coverage(level, expected, seed_count, scenarios=count, tail=tail)
            rows[mode, name] = row
            figures = "".join(f"  {label} {share:4.0%}" for label, share in row.items())
            print(f"{name:34}{level:<8}{mode:8}{figures}", flush=True)
    groups = pandas.DataFrame(rows).T.groupby(level=0)
    for title, summary in (("Mean", groups.mean()), ("Minimum", groups.min())):
        print(f"\n{title}\n{summary.to_string(float_format='{:.1%}'.format)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
