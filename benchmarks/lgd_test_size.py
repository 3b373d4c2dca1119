"""The size, power and speed of `lgd_test`, on synthetic histories from an independent generator.

python benchmarks/lgd_test_size.py [size] [extreme] [power] [public] [speed] [--against CHECKOUT]

tests/helpers/rejection_rate.py describes the method. `public` checks it against `lgd_test` itself.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import creditkit as ck

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))
from history_generator import GRADES, SENIORITIES, generate_history  # noqa: E402
from rejection_rate import measure_rejection_rate  # noqa: E402

PANEL = {"pd": GRADES, "elgd": SENIORITIES, "firms": 200}
OPEN_WORKOUTS = {"resolved_shares": (0.8, 0.5, 0.2), "duration_correlation": 0.6, "sigma": 0.37}
AUTOCORRELATED = {"tau": 0.05, "autocorrelation": 0.6}
SCENARIOS = {
    "size": [
        {},
        {"sigma": 0.37, "tau": 0.05},
        OPEN_WORKOUTS,
        {"rates_only": True, "firms": 300, "years": 30, "rho": 0.05, "sigma": 0.1},
        AUTOCORRELATED,
    ],
    "extreme": [
        {"years": 8, "sigma": 0.37, "tau": 0.05},
        {"firms": 200, "sigma": 0.37, "two_point": True},
        {"firms": 100_000, "tau": 0.05},
        {"pd": 0.005, "rho": 0.3, "elgd": 0.75, "a": 1, "null": 1},
        {"pd": 0.2, "rho": 0.02, "elgd": 0.1, "sigma": 0.05},
        OPEN_WORKOUTS | {"resolved_shares": (0.99, 0.97, 0.93, 0.85, 0.65, 0.35), "years": 20},
        {"tau": 0.1, "autocorrelation": 0.85, "years": 20},
        PANEL | AUTOCORRELATED,
    ],
    "power": [{"a": a, "firms": 1000, "tau": tau} for a in (1, -1) for tau in (0, 0.05)],
}
TIMING_SCRIPT = """
import time, creditkit as ck
histories = [ck.synthetic_history(**{truth}, tau=0.05, seed=seed) for seed in range({count})]
ck.lgd_test(histories[0])
start = time.process_time()
for history in histories:
    repr(ck.lgd_test(history, **{options}))
print((time.process_time() - start) / {count})
"""


def print_rejection_rates(section):
    """Print the rejection rates of the default test and, for the main scenarios, Frye's."""
    for true_parameters in SCENARIOS[section]:
        history_count = 500 if true_parameters.get("elgd") is SENIORITIES else 2000
        rate = measure_rejection_rate(history_count, seed=1, **true_parameters)
        frye_rate = ""
        if section != "extreme":
            frye_rate = (
                f"{measure_rejection_rate(500, frye=True, nested=True, **true_parameters):.1%}"
            )
        print(
            f"{section:8}{rate:6.1%} of {history_count}  Frye {frye_rate:6} {true_parameters}",
            flush=True,
        )


def print_public_size(history_count=500):
    """Print the size of `lgd_test` itself, with 39 draws, when all complications are present."""
    true_parameters = OPEN_WORKOUTS | AUTOCORRELATED | {"years": 20}
    histories = (generate_history(**true_parameters, seed=seed) for seed in range(history_count))
    p_values = np.array([ck.lgd_test(history, draws=39).p_frye_jacobs for history in histories])
    print(f"public  {np.mean(p_values <= 0.05):6.1%} of {history_count}  {true_parameters}")


def print_speed(other_checkout):
    """Print the CPU time of a printed test of 15 years, and its ratio to another checkout's."""
    for name, truth, count in [("one cell", {}, 8), ("5 × 5", PANEL, 1)]:
        for options in [
            {"sigma": "fit", "likelihood": "joint", "shock": True},
            {"sigma": 0.2, "likelihood": "joint"},
            {"likelihood": "loss"},
        ]:
            script = TIMING_SCRIPT.format(truth=truth, options=options, count=count)
            seconds = time_script(script, ROOT)
            line = f"{name:9}{seconds:6.2f} s"
            if other_checkout:
                line += f"{time_script(script, other_checkout) / seconds:5.1f}× as fast"
            print(line, options, flush=True)


def time_script(script, checkout):
    """Run `script` on the package in `checkout`, and return the number that it prints."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "TQDM_DISABLE": "1"}
    command = [sys.executable, "-c", script]
    return float(subprocess.check_output(command, cwd=checkout, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=[*SCENARIOS, "public", "speed"])
    parser.add_argument("--against", type=Path, help="another checkout, for the speed")
    arguments = parser.parse_args()
    for section in arguments.sections or [*SCENARIOS, "public", "speed"]:
        if section == "speed":
            print_speed(arguments.against)
        elif section == "public":
            print_public_size()
        else:
            print_rejection_rates(section)


if __name__ == "__main__":
    main()
