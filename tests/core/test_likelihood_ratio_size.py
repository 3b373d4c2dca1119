"""The size and power of the default `lgd_test`, on histories from an independent generator.

A rate from 1,500 histories has a standard error of about 0.8 points.
"""

import pytest
from rejection_rate import measure_rejection_rate

pytestmark = pytest.mark.slow

NULL_SCENARIOS = {
    "large_sigma_and_shock": {"sigma": 0.37, "tau": 0.05},
    "low_losses_resolve_first": {
        "sigma": 0.37,
        "resolved_shares": (0.8, 0.5, 0.2),
        "duration_correlation": 0.6,
    },
    "rates_of_300_firms": {
        "rates_only": True,
        "firms": 300,
        "years": 30,
        "rho": 0.05,
        "sigma": 0.1,
    },
    "autocorrelated": {"tau": 0.05, "autocorrelation": 0.6},
    "small_pool_with_two_point_lgds": {"firms": 200, "sigma": 0.37, "two_point": True},
}


@pytest.mark.parametrize("scenario", NULL_SCENARIOS)
def test_lgd_test_size(scenario):
    assert 0.03 <= measure_rejection_rate(1500, **NULL_SCENARIOS[scenario]) <= 0.075


def test_lgd_test_power_against_fixed_lgd():
    assert measure_rejection_rate(1000, a=1, firms=1000) > 0.82
