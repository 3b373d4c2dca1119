"""The engine at size: time, peak memory, compiling, and how soon an interrupt stops it.

Run with `python benchmarks/engine_scale.py`, on Linux or macOS. Each size runs in a new process.
`release` as an argument compares only the last size's contributions with the last release.
"""

import os
import resource
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from engine import MODELS, RELEASE, import_release, make_benchmark_portfolio

import creditkit as ck

SIZES = [(5000, 100_000), (50_000, 100_000), (5000, 1_000_000), (50_000, 1_000_000), (10**6, 10**5)]
SIZES_IN_SECTORS = [(10**6, 10**5, 50), (10**6, 10**5, 50, 0.999)]


def run_in_new_process(function: Callable[..., str], *arguments: Any) -> str:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def make_sector_portfolio(loan_count: int, sector_count: int) -> dict[str, np.ndarray]:
    names = np.array([f"sector {i}" for i in range(sector_count)], object)
    portfolio = make_benchmark_portfolio(loan_count)
    if sector_count > 1:
        portfolio["sector"] = np.resize(names, loan_count)
    return portfolio


def compare_contributions(released_package: Any) -> None:
    loans, scenarios, sectors, tail = SIZES_IN_SECTORS[-1]
    seconds = []
    tables = []
    options = {"seed": 0, "tail": tail, "sectors": 0.5}
    for package in (ck, released_package):
        package.simulate(make_sector_portfolio(500, sectors), **options).contribution_table()
        result = package.simulate(
            make_sector_portfolio(loans, sectors), scenarios=scenarios, **options
        )
        start = time.perf_counter()
        result.summary()
        tables.append(result.contribution_table().to_numpy())
        seconds.append(time.perf_counter() - start)
    print(f"Measures and contributions: {seconds[0]:.1f} s, and {seconds[1]:.1f} s at {RELEASE}")
    print(
        f"{seconds[1] / seconds[0]:.1f}× as fast; the same figures: {np.allclose(*tables, 1e-6, 0)}"
    )


def measure_size(loans: int, scenarios: int, sectors: int = 1, tail: float | None = None) -> str:
    portfolio = make_sector_portfolio(loans, sectors)
    sector_correlation = 0.5 if sectors > 1 else None
    ck.simulate(make_benchmark_portfolio(10)).contributions()
    start = time.perf_counter()
    result = ck.simulate(
        portfolio, scenarios=scenarios, seed=0, tail=tail, sectors=sector_correlation
    )
    simulation_end = time.perf_counter()
    result.summary()
    result.contribution_table()
    end = time.perf_counter()
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
    size = f"{loans:10,}{scenarios:11,}{sectors:9}{tail or '':>7}"
    return f"{size}{simulation_end - start:12.2f}{end - simulation_end:29.2f}{peak_mb:9.0f}"


def measure_compilation() -> str:
    portfolio = make_benchmark_portfolio(10)
    start = time.process_time()
    for model in MODELS:
        ck.simulate(portfolio, model, scenarios=1000)
    return (
        f"With a cold cache, the first calls of all models take {time.process_time() - start:.1f} s"
    )


def measure_interrupt() -> str:
    portfolio = make_benchmark_portfolio(10**6)
    signal_times = []

    def send_interrupt() -> None:
        signal_times.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    ck.simulate(make_benchmark_portfolio(10))
    threading.Timer(1, send_interrupt).start()
    try:
        ck.simulate(portfolio, scenarios=10**6)
    except KeyboardInterrupt:
        latency_ms = 1e3 * (time.perf_counter() - signal_times[0])
        return f"An interrupt stops a million loans in {latency_ms:.0f} ms"
    return "The run ended before the interrupt"


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    if "release" in sys.argv:
        with tempfile.TemporaryDirectory() as directory:
            released_package = import_release(Path(directory))
            if released_package is None:
                sys.exit(1)
            compare_contributions(released_package)
            sys.exit(0)
    print("     loans  scenarios  sectors   tail  simulate s  measures, contributions s    peak MB")
    for size in SIZES + SIZES_IN_SECTORS:
        print(run_in_new_process(measure_size, *size), flush=True)
    print(run_in_new_process(measure_interrupt))
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        print(run_in_new_process(measure_compilation))
