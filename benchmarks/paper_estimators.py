"""Bias and coverage of the estimators of lectures 12 and 13, on synthetic data.

The generators share no code with creditkit. Run `python benchmarks/paper_estimators.py [SAMPLES]`.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas

import creditkit as ck
from creditkit.credit_lines import eckert_book, fit_selection
from creditkit.workout import fit_factors, fit_sensitivities

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import independent_generators as generators


def print_estimator_summary(
    title: str, true_values: np.ndarray, estimates: list, std_errors: list
) -> None:
    """Print the mean, the standard deviation and the coverage of 95% Wald intervals."""
    estimate = pandas.DataFrame(estimates)
    std_error = np.array(std_errors)
    columns = {
        "truth": true_values,
        "mean": estimate.mean(),
        "sd": estimate.std(),
        "median std error": np.median(std_error, axis=0),
        "coverage": ((estimate - true_values).abs() < 1.96 * std_error).mean(),
    }
    print(f"\n{title}\n{pandas.DataFrame(columns).round(3).to_string()}")


def evaluate_selection_estimator(sample_count: int) -> None:
    """Fit 30 years of the paper's 5,000 borrowers, with other margins than the paper's."""
    weights = ck.DependentParameters().weights
    design = {"pds": eckert_book()["pd"].to_numpy(), "year_count": 30, "weights": weights}
    shapes = [(6, 2), (1, 1), (0.8, 2.4)]
    estimates = []
    std_errors = []
    seconds = []
    for seed in range(sample_count):
        panel = generators.generate_credit_line_panel(seed, beta_shapes=shapes, **design)
        start = time.process_time()
        fit = fit_selection(panel)
        std_errors.append(fit.std_error)
        seconds.append(time.process_time() - start)
        estimates.append(fit.estimate)
    print_estimator_summary(f"fit_selection, Beta shapes {shapes}", weights, estimates, std_errors)
    print(f"Median CPU time of a fit with standard errors: {np.median(seconds):.2f} s")


def evaluate_factor_estimators(sample_count: int) -> None:
    """Compare the two likelihoods on small and large cells."""
    print("\nfit_factors: mean p")
    for p, pds, firms, year_count in [
        (0.2, [0.01], 300, 20),
        (0.2, [0.002, 0.01, 0.05], 300, 20),
        (0.7, [0.001, 0.02], 200, 25),
        (0.3, [0.01, 0.1], 10**6, 10),
    ]:
        design = {"p": p, "pds": pds, "firms": firms, "year_count": year_count}
        histories = [
            generators.generate_default_history(seed, **design)[0] for seed in range(sample_count)
        ]
        for likelihood in ("binomial", "vasicek"):
            fitted = pandas.Series(
                [fit_factors(history, likelihood=likelihood).p for history in histories]
            )
            print(f"{design} {likelihood}: {fitted.mean():.3f} ± {fitted.sem():.3f}")


def evaluate_sensitivity_estimators(sample_count: int) -> None:
    """Compare the default estimator with the paper's, on 20 years and cells of 100 to 600 cases."""
    q = np.array([0.6, 0.45, 0.25, 0.1])
    design = {"q": q, "sigma": 0.05, "cell_sizes": [600, 400, 200, 100], "lgd_per_year": 0.04}
    for options in ({}, {"by_duration": False, "bias_correction": False}):
        fits = []
        for seed in range(sample_count):
            z = pandas.Series(np.random.default_rng(seed).standard_normal(23))
            workouts = generators.generate_workouts(seed, z, **design)
            fits.append(fit_sensitivities(workouts, z, **options))
        title = f"fit_sensitivities {options}"
        print_estimator_summary(title, q, [fit.q for fit in fits], [fit.q_se for fit in fits])


if __name__ == "__main__":
    sample_count = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    evaluate_factor_estimators(4 * sample_count)
    evaluate_sensitivity_estimators(4 * sample_count)
    evaluate_selection_estimator(sample_count)
