"""The generator of synthetic workouts."""

import pytest
from numpy.testing import assert_allclose

from creditkit.workout.synthetic import synthetic_workouts


@pytest.fixture(scope="module")
def data():
    return synthetic_workouts(seed=0)


def test_synthetic_workouts_features(data):
    workouts, complete = data.workouts, data.complete
    middle, cures, write_offs = (
        complete.lgd.between(*ends).mean() for ends in [(0.3, 0.6), (-0.1, 0.2), (0.7, 1.1)]
    )
    assert min(cures, write_offs) > 20 * middle
    assert min((complete.lgd < 0).mean(), (complete.lgd > 1).mean()) > 0.02
    duration = complete.resolution_year - complete.default_year
    assert complete.lgd.groupby(duration).mean().loc[:6].is_monotonic_increasing
    assert set(data.z.nlargest(2).index) == {2008, 2009}
    assert len(workouts) == data.history.defaults.sum()
    assert workouts.lgd.isna().equals(complete.resolution_year > 2017)
    assert workouts.resolution_year.isna().equals(workouts.lgd.isna())


def test_synthetic_workouts_resolution_bias(data):
    observed, final = (t.groupby("default_year").lgd.mean() for t in (data.workouts, data.complete))
    assert (final - observed).loc[2015:].min() > 0.02
    assert_allclose(observed.loc[:2007], final.loc[:2007])


def test_synthetic_workouts_reproducible():
    first, again, other = (synthetic_workouts(firms=2000, seed=s).workouts for s in (0, 0, 1))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize(
    "arguments",
    [{"p": 28}, {"q": [0.9, 0.9]}, {"crisis": (1929,)}, {"last_year": 1999}, {"firms": 2.5}],
)
def test_synthetic_workouts_rejects_invalid_argument(arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))}"):
        synthetic_workouts(**arguments)
