"""The downturn LGD rules."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import creditkit as ck
from creditkit.workout.downturn_rules import LATENT_RULES, advanced_lgd

STRESS = 3.090232306167813
NAN = np.nan


@pytest.mark.parametrize(
    ("method", "past_z", "s"),
    [
        ("A1", [1.0, -0.5], STRESS),
        ("A2", [1.0, -0.5], 1.0),
        ("A3", [1.0], (1 + STRESS) / 2**0.5),
        ("A3", [1.0, -0.5], (0.5 + STRESS) / 3**0.5),
        ("A3", [1.0, -0.5, 2.0], 2.5 / 3**0.5),
        ("A3", [1.0, -0.5, 2.0, 9.0], 2.5 / 3**0.5),
        ("A4", [1.0, -0.5, 2.0], (2.5 + STRESS) / 2),
    ],
)
def test_downturn_lgd_year_weights(method, past_z, s):
    assert ck.downturn_lgd(method, mu=0.2, sigma=0.05, past_z=past_z) == pytest.approx(0.2 + s / 20)


@pytest.mark.parametrize("method", LATENT_RULES)
def test_downturn_lgd_in_default_year(method):
    assert ck.downturn_lgd(method, mu=0.2, sigma=0.1, past_z=[]) == pytest.approx(0.2 + STRESS / 10)


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=8), st.sampled_from(["A2", "A3", "A4"]))
def test_downturn_lgd_increases_with_past_factors(past_z, method):
    baseline, stressed = ck.downturn_lgd(
        method, mu=0.2, sigma=0.05, past_z=[past_z, np.add(past_z, 1)]
    )
    assert stressed > baseline


def test_downturn_lgd_a4_after_crisis():
    a1, a4 = (ck.downturn_lgd(m, mu=0.2, sigma=0.05, past_z=[2.0]) for m in ("A1", "A4"))
    assert a4 > a1


def test_downturn_lgd_broadcasts():
    lgd = ck.downturn_lgd("A2", mu=[[0.1], [0.2]], sigma=0.1, past_z=[[0, 9], [1, 9], [2, 9]])
    assert_allclose(lgd, [[0.1, 0.2, 0.3], [0.2, 0.3, 0.4]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "A5"}, "'A1', 'A2', 'A3', 'A4'"),
        ({"mu": 19}, "for 19% write 0.19"),
        ({"sigma": -0.05}, "sigma=-0.05"),
        ({"past_z": [0.0, NAN]}, "past_z[1]=nan"),
        ({"past_z": [np.inf]}, "past_z[0]=inf"),
        ({"level": 99.9}, "write 0.999"),
    ],
)
def test_downturn_lgd_rejects_invalid_argument(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        ck.downturn_lgd(**{"method": "A4", "mu": 0.2, "sigma": 0.05, "past_z": [], **change})


def test_advanced_lgd_values():
    lgds = [advanced_lgd(f"A-IRB{i}", vintage_lgd=[0.1, 0.4, 0.3, 0.2]) for i in (1, 2, 3)]
    assert_allclose(lgds, [0.35, 0.40, 0.40])
    assert advanced_lgd("A-IRB3", vintage_lgd=[0.95, 1.0]) == 1.05
    with pytest.raises(ValueError, match="at least 2 default year"):
        advanced_lgd("A-IRB1", vintage_lgd=[0.3])
