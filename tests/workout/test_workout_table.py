"""The table of workouts, and the charges on it."""

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import creditkit as ck
from creditkit.workout.downturn_rules import LATENT_RULES
from creditkit.workout.workout_table import downturn_charges, known_at, lgd_moments

NAN = np.nan
Z = {2000: 0.5, 2001: -1.0, 2002: 2.0, 2003: 0.25}


@pytest.fixture
def workouts():
    rows = [
        (2000, 2000, 0.10, 100),
        (2000, 2001, 0.00, 300),
        (2001, 2001, 0.40, 100),
        (2000, 2002, 0.60, 100),
        (2000, 2004, 0.90, 100),
        (2002, NAN, NAN, 100),
        (2004, 2005, 0.20, 100),
        (2005, 2005, 0.70, 100),
    ]
    return pandas.DataFrame(rows, columns=["default_year", "resolution_year", "lgd", "ead"])


def test_lgd_moments_use_earlier_years(workouts):
    assert_allclose(lgd_moments(workouts, 2004), [0.3, np.std([0.1, 0.2, 0.6], ddof=1)])
    by_exposure = lgd_moments(workouts, 2004, weighting="exposure")
    assert_allclose(by_exposure, [0.8 / 3, np.std([0.1, 0.1, 0.6], ddof=1)])
    with pytest.raises(ValueError, match="at least 2 earlier years"):
        lgd_moments(workouts, 2001)


def test_downturn_charges_open_workouts(workouts):
    charges = downturn_charges(workouts, Z, 2004)
    mu, sigma = lgd_moments(workouts, 2004)
    assert charges.index.tolist() == [4, 5, 6]
    for row, past_z in {4: [0.5, -1, 2, 0.25], 5: [2, 0.25], 6: []}.items():
        expected = [ck.downturn_lgd(m, mu=mu, sigma=sigma, past_z=past_z) for m in LATENT_RULES]
        assert_allclose(charges.loc[row, list(LATENT_RULES)], expected)
    vintages = np.array([0.7 / 3, 0.4])
    assert_allclose(charges.iloc[0, 4:], [0.4, vintages.mean(), 0.4, vintages.mean() + 0.15])


def test_downturn_charges_ignore_future(workouts):
    known = known_at(workouts, 2003)
    assert known.lgd.isna().tolist() == [False] * 4 + [True] * 2
    pandas.testing.assert_frame_equal(
        downturn_charges(known, Z, 2003), downturn_charges(workouts, Z, 2003)
    )


def test_lgd_moments_with_caps(workouts):
    workouts.loc[0, "lgd"] = 40
    with pytest.raises(ValueError, match=r"row 0 of workouts.*lgd_caps=\(-2, 3\)"):
        lgd_moments(workouts, 2002)
    assert lgd_moments(workouts, 2002, lgd_caps=(-2, 3))[0] == pytest.approx((3 + 0.2) / 2)
    assert lgd_moments(workouts, 2002, lgd_caps=(0.2, 1))[0] == pytest.approx((1 + 0.3) / 2)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("resolution_year", 1999, "row 1 of workouts: it is resolved before it defaults"),
        ("resolution_year", 2001.5, "resolution_year is not a year"),
        ("default_year", NAN, "default_year is not a year"),
        ("lgd", NAN, "resolved but has no lgd"),
        ("ead", -5, "ead is missing or negative"),
    ],
)
def test_downturn_charges_reports_invalid_row(workouts, column, value, message):
    workouts = workouts.astype(float)
    workouts.loc[1, column] = value
    with pytest.raises(ValueError, match=message):
        downturn_charges(workouts, Z, 2004)


def test_downturn_charges_rejects_invalid_table(workouts):
    for table, factors, message in [
        (workouts.assign(lgd=100 * workouts.lgd), Z, "for 45% write 0.45"),
        (workouts.drop(columns="ead"), Z, "no column 'ead'"),
        (workouts.assign(default_year="last May"), Z, "does not hold numbers"),
        (workouts.assign(default_year=pandas.Timestamp("2000-05-01")), Z, "default_year"),
        (workouts.assign(collateral=50), Z, "needs a collateral_type.*leave 'F-IRB' out"),
        ("workouts.csv", Z, "read_workouts"),
        (workouts, {2002: 0.0, 2003: 0.0}, "no z for 2000, 2001"),
        (workouts, [0.0, 1.0], "Series or dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            downturn_charges(table, factors, 2004)
