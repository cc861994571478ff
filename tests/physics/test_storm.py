"""The storm's statistics, against the Matérn covariance."""

import numpy as np
import pytest

from orbswarm.physics.storm import Storm

SIGMA_T, LENGTH_M, TIME_S = 300e-9, 1e6, 1800.0
FAR_APART_M = np.random.default_rng(0).uniform(-1e9, 1e9, (4000, 3))


def storm(seed):
    return Storm(SIGMA_T, LENGTH_M, TIME_S, np.random.default_rng(seed))


@pytest.mark.parametrize(("space", "time"), [(0, 0), (0.5, 0), (0, 1), (0.6, 0.8), (2.5, 0)])
def test_the_components_are_uncorrelated_and_each_has_the_matern_covariance(space, time):
    here_m = FAR_APART_M[:500]
    there_m = here_m + space * LENGTH_M * np.array([0.6, 0, 0.8])
    products = [
        field.at(50.0, here_m).T @ field.at(50.0 + time * TIME_S, there_m) / len(here_m)
        for field in map(storm, range(40))
    ]
    lag = np.sqrt(3) * np.hypot(space, time)
    expected = (1 + lag) * np.exp(-lag) * np.eye(3)
    assert np.mean(products, axis=0) / SIGMA_T**2 == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_a_single_storm_has_the_stated_variance_and_gradient_variance(seed):
    field = storm(seed)
    here_t = field.at(0.0, FAR_APART_M)
    assert np.mean((here_t / SIGMA_T) ** 2, axis=0) == pytest.approx(1, rel=0.08)
    for step in 1e-4 * np.eye(4):
        slopes = (field.at(step[3] * TIME_S, FAR_APART_M + step[:3] * LENGTH_M) - here_t) / 1e-4
        assert np.mean((slopes / SIGMA_T) ** 2, axis=0) == pytest.approx(3, rel=0.08)


def test_a_seed_fixes_the_storm_however_it_is_sampled():
    together_t = storm(1).at(7.0, FAR_APART_M[:5])
    assert storm(1).at(7.0, FAR_APART_M[3]) == pytest.approx(together_t[3], abs=1e-6 * SIGMA_T)


@pytest.mark.parametrize("settings", [(-1e-9, 1, 1), (1e-9, 0, 1), (1e-9, 1, np.nan)])
def test_an_impossible_storm_is_refused(settings):
    with pytest.raises(ValueError, match="a storm needs"):
        Storm(*settings, np.random.default_rng(0))
