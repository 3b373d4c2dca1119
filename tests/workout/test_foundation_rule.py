"""The LGD of the foundation approach."""

import pytest

from creditkit.workout.foundation_rule import foundation_lgd


@pytest.mark.parametrize(
    ("terms", "lgd"),
    [
        ({}, 0.40),
        ({"borrower_type": "financial"}, 0.45),
        ({"borrower_type": "sovereign"}, 0.45),
        ({"seniority": "subordinated"}, 0.75),
        ({"collateral": 50, "collateral_type": "financial"}, 0.20),
        ({"collateral": 50, "collateral_type": "financial", "financial_haircut": 0.2}, 0.24),
        ({"collateral": 100, "collateral_type": "receivables"}, 0.6 * 0.2 + 0.4 * 0.4),
        ({"collateral": 500, "collateral_type": "real_estate"}, 0.20),
        ({"collateral": 500, "collateral_type": "other_physical"}, 0.25),
        ({"collateral": 50, "collateral_type": "real_estate", "seniority": "subordinated"}, 0.585),
        ({"collateral_type": "real_estate", "ead": 0}, 0.40),
    ],
)
def test_foundation_lgd_values(terms, lgd):
    assert foundation_lgd(**{"ead": 100, **terms}) == pytest.approx(lgd)


def test_foundation_lgd_requires_collateral_type():
    with pytest.raises(ValueError, match="needs a collateral_type"):
        foundation_lgd(ead=100, collateral=50)
    with pytest.raises(ValueError, match="collateral_type='gold' is not one of"):
        foundation_lgd(collateral=[1, 1], collateral_type=["financial", "gold"])
