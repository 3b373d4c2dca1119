"""How often `lgd_test` rejects, measured on many histories in one batch.

A full bootstrap in each history is too slow. In the warp-speed method of Giacomini, Politis and
White (2013), each history gives one draw, and all draws together give the critical value. That is
accurate if the null distribution hardly depends on the fitted parameters. Otherwise each history
is ranked among 19 draws of its own.
"""

import numpy as np
from history_generator import convert_to_rates, generate_history

from creditkit.core._likelihood import bootstrap
from creditkit.core._likelihood.histories import DefaultHistoryBatch
from creditkit.core._likelihood.history_table import validate_history
from creditkit.core._likelihood.joint import build_joint_model, compute_parameter_a_upper_bound


def measure_rejection_rate(
    history_count,
    *,
    null=0,
    frye=False,
    nested=False,
    rates_only=False,
    years=15,
    seed=0,
    **true_parameters,
):
    """Return how often the default test, or Frye's, rejects `null` in `history_count` histories."""
    history = generate_history(
        years=years, replications=history_count, seed=seed, **true_parameters
    )
    if rates_only:
        table = validate_history(convert_to_rates(history), int(history["firms"][0]), 0.95)
    else:
        table = validate_history(history, min_resolved=0.95)
    stacked = table.arrays
    arrays = (stacked.firms, stacked.defaults, stacked.lgd, stacked.lgd_count)
    histories = DefaultHistoryBatch(
        stacked.grade_index, *(x.reshape(history_count, years, -1) for x in arrays)
    )
    pooled_pd = stacked.defaults.sum(axis=1) / stacked.firms.sum(axis=1)
    upper_a = compute_parameter_a_upper_bound(pooled_pd, np.clip(stacked.average_lgd, 0, 1))[0]
    model = build_joint_model(
        histories, sigma=0.2 if frye else None, shock=not frye, upper_a=upper_a
    )
    compute_ratios = bootstrap.LR_FUNCTION_BY_LIKELIHOOD_TYPE["loss" if frye else "joint"]

    generator = np.random.default_rng([seed, 1])
    observed_ratios = []
    maxima = []
    for rows in np.array_split(np.arange(history_count), 1 + histories.lgd.size // 8000):
        fitted = model[rows].fit(null, 1e-4)[0]
        coefficients = bootstrap.Autocorrelations()
        if not frye:
            coefficients = bootstrap.estimate_autocorrelations(fitted)
        bootstrap_ratios = [
            compute_ratios(
                bootstrap.simulate_default_histories(fitted, coefficients, generator), null
            )
            for _ in range(19 if nested else 1)
        ]
        observed_ratios.extend(compute_ratios(fitted, null))
        maxima.extend(np.max(bootstrap_ratios, axis=0))
    critical_values = maxima if nested else np.quantile(maxima, 0.95)
    return np.mean(np.array(observed_ratios) > critical_values)
