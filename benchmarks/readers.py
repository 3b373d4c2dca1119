"""Time `read_portfolio` against libraries that only load the same file, and check nothing.

python benchmarks/readers.py [ROWS]

The portfolio is synthetic: 100,000 loans with borrowers and sectors, unless ROWS is given. Each
figure is the least processor time of several interleaved runs.
"""

import io
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas
from python_calamine import CalamineWorkbook

from creditkit.data import read_portfolio


def build_portfolio(row_count: int) -> pandas.DataFrame:
    rng = np.random.default_rng(0)
    borrowers = rng.integers(row_count // 3, size=row_count)
    return pandas.DataFrame(
        {
            "id": [f"L{row}" for row in range(row_count)],
            "borrower": [f"B{borrower}" for borrower in borrowers],
            "sector": [f"S{borrower % 11}" for borrower in borrowers],
            "pd": (0.002 + borrowers % 97 / 2000).round(4),
            "lgd": rng.uniform(0.1, 0.9, row_count).round(2),
            "ead": rng.lognormal(10, 1, row_count).round(2),
        }
    )


def load_with_calamine(content: bytes) -> list:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return workbook.get_sheet_by_index(0, load_merged_cells=False).to_python()


def compare_times(label: str, measured: Callable, baseline: Callable, run_count: int) -> None:
    times = np.zeros((run_count, 2))
    for run, index in np.ndindex(times.shape):
        start = time.process_time()
        (measured, baseline)[index]()
        times[run, index] = time.process_time() - start
    seconds, baseline_seconds = times.min(axis=0)
    ratio = seconds / baseline_seconds
    print(f"{label}: {seconds:.3f} s against {baseline_seconds:.3f} s, a ratio of {ratio:.2f}")


def main(row_count: int = 100_000) -> None:
    frame = build_portfolio(row_count)
    text = frame.to_csv(index=False).encode()
    compare_times(
        "CSV, against pandas.read_csv",
        lambda: read_portfolio(text),
        lambda: pandas.read_csv(io.BytesIO(text)),
        7,
    )
    compare_times(
        "DataFrame, against the CSV", lambda: read_portfolio(frame), lambda: read_portfolio(text), 5
    )
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False)
    workbook = buffer.getvalue()
    compare_times(
        "xlsx, against python-calamine",
        lambda: read_portfolio(workbook),
        lambda: load_with_calamine(workbook),
        2,
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
