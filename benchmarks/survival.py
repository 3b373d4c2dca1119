"""The survival test at the size of Hartmann-Wendels and Imanto, in numba and in NumPy.

10,000 banks × 1,000 cases × 13 years, for eight rules and both weightings, on synthetic workouts.
Both timings include computing the charges. The kernel uses every core, and must be three times as
fast as NumPy on two.
"""

import time

import numpy as np

from creditkit._numerics.parallel import get_cpu_count
from creditkit.workout.survival import survival_test
from creditkit.workout.synthetic import SyntheticWorkouts, synthetic_workouts
from creditkit.workout.workout_table import downturn_charges

BANK_COUNT = 10_000
CASE_COUNT = 1_000
YEARS = range(2005, 2018)
BLOCK_SIZE = 50  # banks at a time, which keeps NumPy's work arrays in the cache
REPEAT_COUNT = 5  # each time is their median
TARGET_SPEEDUP = 3.0  # times as fast as NumPy


def simulate_with_numpy(data: SyntheticWorkouts) -> np.ndarray:
    """Compute survival and waste by year, weighting and rule."""
    rng = np.random.default_rng(0)
    results = []
    for year in YEARS:
        resolved = data.workouts[data.workouts.resolution_year <= year]
        pool = resolved[resolved.resolution_year == year]
        surpluses = downturn_charges(resolved, data.z, year).sub(pool.lgd, axis=0)
        table = np.ascontiguousarray(surpluses)
        ead = pool.ead.to_numpy()
        means = []
        weights = np.ones((BLOCK_SIZE, 2, CASE_COUNT))
        for _ in range(BANK_COUNT // BLOCK_SIZE):
            rows = rng.integers(len(pool), size=(BLOCK_SIZE, CASE_COUNT))
            weights[:, 1] = ead.take(rows)
            means.append(weights @ table.take(rows, axis=0) / weights.sum(axis=2, keepdims=True))
        surplus = np.concatenate(means)
        survivor_counts = (surplus >= 0).sum(axis=0)
        results.append(
            [
                survivor_counts / BANK_COUNT,
                np.maximum(surplus, 0).sum(axis=0) / survivor_counts.clip(1),
            ]
        )
    return np.array(results)


def main() -> None:
    data = synthetic_workouts(seed=0)
    runs = {
        "first call (compiles or loads)": lambda: survival_test(data.workouts, data.z, banks=1),
        "numba": lambda: survival_test(data.workouts, data.z, seed=0),
        "numba, ten bank sizes": lambda: survival_test(
            data.workouts, data.z, cases=range(100, CASE_COUNT + 1, 100), seed=0
        ),
        "NumPy": lambda: simulate_with_numpy(data),
    }
    results = {}
    wall_seconds = {}
    cpu_seconds = {}
    print(f"{BANK_COUNT:,} banks × {CASE_COUNT:,} cases × {len(YEARS)} years, synthetic workouts")
    for name, run in runs.items():
        timings = []
        for _ in range(1 if name.startswith("first") else REPEAT_COUNT):
            wall_start = time.perf_counter()
            cpu_start = time.process_time()
            results[name] = run()
            timings.append((time.perf_counter() - wall_start, time.process_time() - cpu_start))
        wall_seconds[name], cpu_seconds[name] = np.median(timings, axis=0)
        print(f"{name:32}{wall_seconds[name]:6.2f} s ({cpu_seconds[name]:.2f} s of CPU)")

    survival = np.stack(
        [results["numba"].by_year(weighting).survival for weighting in ("equal", "exposure")],
        axis=1,
    )
    difference = np.abs(survival - results["NumPy"][:, 0]).max()
    print(
        f"NumPy takes {cpu_seconds['NumPy'] / cpu_seconds['numba']:.1f} times the CPU time of numba"
    )
    speedup = wall_seconds["NumPy"] / wall_seconds["numba"]
    print(f"On {get_cpu_count()} cores numba is {speedup:.1f} times as fast")
    print(f"The target is {TARGET_SPEEDUP:g} times")
    print(f"Largest difference in a survival rate: {difference:.4f}")
    if difference > 5 * np.sqrt(2 * 0.25 / BANK_COUNT):
        raise SystemExit("the two disagree by more than simulation noise")


if __name__ == "__main__":
    main()
