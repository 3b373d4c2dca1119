"""The engine's speed against its peers and its last release, and the gain from importance sampling.

Run with `python benchmarks/engine.py [speed | sampling] [gcpm_portfolio.csv]`. The file, from the R
package GCPM, is the high-PD portfolio; it is also looked for in CREDITKIT_DATA, and without it a
synthetic one is used. The `benchmark` group adds creditriskengine to the peers, and the release
comes from git. Both sides of a ratio have one LGD model and one set of sectors. Times are the best
of several, interleaved and after compiling, and the engine's include validating the portfolio.
"""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

# cProfile sees a numba kernel only if this is set before numba is imported.
os.environ["NUMBA_ENABLE_SYS_MONITORING"] = "1"

import engine_peers as peers
import numpy as np
import pandas

import creditkit as ck
from creditkit._numerics.parallel import get_cpu_count
from creditkit.portfolio import sector_book
from creditkit.simulation.measures import LossSample

RELEASE = "f5db5d9"
SECTORS = sector_book()[1]
MODELS = list(peers.MODEL_CODES)
PEERS: dict[str, Callable] = {
    "NumPy": peers.make_peer(peers.run_chunked_numpy),
    "textbook": peers.make_peer(peers.run_textbook_loop, np.random.PCG64),
    "tuned": peers.make_peer(peers.run_tuned_loop),
}
if find_spec("creditriskengine"):
    PEERS["cr.engine"] = peers.run_creditriskengine


def make_benchmark_portfolio(loan_count: int = 5000) -> peers.Portfolio:
    """Make synthetic loans: lognormal PDs with mean 1.3%, and ρ uniform on 0.06 to 0.2."""
    rng = np.random.default_rng(0)
    pd = rng.lognormal(0, 1, loan_count)
    return {
        "pd": np.minimum(0.013 * pd / pd.mean(), 1),
        "rho": rng.uniform(0.06, 0.2, loan_count),
        "elgd": rng.uniform(0.2, 0.7, loan_count),
        "ead": rng.lognormal(0, 1, loan_count),
    }


def load_high_pd_portfolio() -> tuple[str, peers.Portfolio]:
    default_path = Path(os.environ.get("CREDITKIT_DATA", ".")) / "gcpm_portfolio.csv"
    arguments = [Path(argument) for argument in sys.argv[1:] if argument.endswith(".csv")]
    path = arguments[0] if arguments else default_path
    if arguments or path.exists():
        table = pandas.read_csv(path)
        pd, elgd, ead = (table[column].to_numpy(float) for column in ("PD", "LGD", "EAD"))
        return path.name, {"pd": pd, "elgd": elgd, "ead": ead, "rho": ck.basel_correlation(pd)}
    portfolio = make_benchmark_portfolio(3000) | {"pd": np.linspace(0.001, 0.35, 3000)}
    return "Synthetic high-PD portfolio", portfolio


def assign_sectors(portfolio: peers.Portfolio) -> peers.Portfolio:
    return portfolio | {"sector": np.resize(SECTORS.index.to_numpy(), len(portfolio["pd"]))}


def import_release(directory: Path) -> ModuleType | None:
    """Import the released package under another name. Return None without the git history."""
    name = f"creditkit_{RELEASE}"
    archive = directory / "release.zip"
    command = ["git", "archive", f"--prefix={name}/", "-o", str(archive), f"{RELEASE}:creditkit"]
    try:
        subprocess.run(command, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    except OSError, subprocess.CalledProcessError:
        print(f"git has no commit {RELEASE} here, so it is left out")
        return None
    with zipfile.ZipFile(archive) as files:
        files.extractall(directory)
    sys.path.append(str(directory))
    return import_module(name)


def measure_best_times(runs: dict[str, Callable], round_count: int) -> dict[str, float]:
    best_seconds: dict[str, float] = {}
    for name, run in [*runs.items()] * round_count:
        start = time.perf_counter()
        run()
        best_seconds[name] = min(time.perf_counter() - start, best_seconds.get(name, np.inf))
    return best_seconds


def simulate_losses(package: Any, *arguments: Any, **options: Any) -> np.ndarray:
    return package.simulate(*arguments, **options).losses


def compare_speed(
    title: str, portfolio: peers.Portfolio, scenarios: int, released_package: ModuleType | None
) -> None:
    loans = len(portfolio["pd"])
    el = (portfolio["pd"] * portfolio["elgd"] * portfolio["ead"]).sum()
    threads = get_cpu_count()
    names = [*PEERS, RELEASE, "simulate"]
    print(f"\n{title}: {loans:,} loans, mean PD {portfolio['pd'].mean():.1%}, {threads} threads")
    print(f"{'M loan-scenarios/s':26}", *(f"{name:>9}" for name in names), end="")
    print(f"  × best peer  × textbook  × {RELEASE}  its figures")
    for sectors, model in product((None, SECTORS), MODELS):
        table = portfolio if sectors is None else assign_sectors(portfolio)
        model_name = type(model).__name__
        runs = {
            name: partial(run, table, model, sectors, 4000, threads) for name, run in PEERS.items()
        }
        if model_name != "FixedLGD":
            runs.pop("cr.engine", None)
        options = {"scenarios": scenarios, "seed": 0, "threads": threads, "sectors": sectors}
        for name, package in {RELEASE: released_package, "simulate": ck}.items():
            if package:
                runs[name] = partial(
                    simulate_losses, package, table, getattr(package, model_name)(), **options
                )
        samples = {name: run() for name, run in runs.items()}
        seconds = measure_best_times(runs, 5)
        for name, sample in samples.items():  # all must simulate the same model
            assert abs(sample.mean() - el) < 4 * sample.std() / len(sample) ** 0.5, name
        speed = dict.fromkeys(names, np.nan)
        speed |= {name: loans * len(samples[name]) / seconds[name] / 1e6 for name in runs}
        best_peer_speed = np.nanmax([speed[name] for name in PEERS])
        is_identical = np.array_equal(samples["simulate"], samples.get(RELEASE))
        comparison = "the same" if is_identical else "differ"
        label = model_name if sectors is None else f"{model_name}, 11 sectors"
        print(
            f"{label:26}",
            *(f"{speed[name]:9,.0f}" for name in names),
            *(
                f"{speed['simulate'] / baseline:11.1f}"
                for baseline in (best_peer_speed, speed["textbook"], speed[RELEASE])
            ),
            f"  {comparison if released_package else ''}",
        )


def profile_independent_lgd(portfolio: peers.Portfolio, scenarios: int) -> None:
    """Print the time per default of each step of independent LGD, on one thread."""
    profile = cProfile.Profile()
    default_count = portfolio["pd"].sum() * scenarios
    profile.runcall(ck.simulate, portfolio, ck.IndependentLGD(), scenarios, 0, 1)
    seconds = {name: row[2] for (_, _, name), row in pstats.Stats(profile).stats.items()}
    step_seconds = {
        "finding it": seconds["find_defaults"],
        "its Beta draw": seconds["_draw_beta_losses"],
    }
    step_seconds["the rest"] = sum(seconds.values()) - sum(step_seconds.values())
    nanoseconds = {step: 1e9 * total / default_count for step, total in step_seconds.items()}
    print("ns a default:", ", ".join(f"{step} {value:.1f}" for step, value in nanoseconds.items()))


def measure_variance_reduction(
    title: str, portfolio: peers.Portfolio, sectors: Any = None, seed_count: int = 100
) -> None:
    variances = []
    seconds = []
    for tail in (None, 0.999):
        # A variance falls as 1 / scenarios, so the slower runs can be shorter.
        scenarios = 10_000 if tail else 100_000
        start = time.process_time()
        run = partial(ck.simulate, portfolio, scenarios=scenarios, tail=tail, sectors=sectors)
        results = (run(seed=seed) for seed in range(seed_count))
        # A bare sample, since a result would apply importance sampling to an imprecise tail.
        shortfalls = [LossSample(r.losses, r.weights).expected_shortfall(0.999) for r in results]
        variances.append(scenarios * np.var(shortfalls))
        seconds.append((time.process_time() - start) / scenarios)
    variance_ratio = variances[0] / variances[1]
    time_ratio = seconds[1] / seconds[0]
    efficiency = variance_ratio / time_ratio
    print(f"\n{title}, tail=0.999, over {seed_count} seeds:", end=" ")
    print(f"{variance_ratio:.0f}× less variance in ES at 99.9%")
    print(f"a scenario takes {time_ratio:.1f}× as long, so {efficiency:.0f}× less in equal time")


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    if "sampling" not in sys.argv:
        with tempfile.TemporaryDirectory() as directory:
            released = import_release(Path(directory))
            for title, portfolio in (
                ("Synthetic benchmark portfolio", make_benchmark_portfolio()),
                load_high_pd_portfolio(),
            ):
                compare_speed(title, portfolio, 100_000, released)
                profile_independent_lgd(portfolio, 100_000)
    if "speed" not in sys.argv:
        measure_variance_reduction("One factor", make_benchmark_portfolio())
        measure_variance_reduction(
            "11 sectors", assign_sectors(make_benchmark_portfolio()), SECTORS
        )
        measure_variance_reduction(
            "11 independent sectors", assign_sectors(make_benchmark_portfolio()), 0.0
        )
