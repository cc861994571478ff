import numpy as np
from scipy import stats

from orbswarm.physics.randomness import derive, key_of, normal, uniform

KEYS = derive(np.array([key_of(1, "test")], np.uint64), np.arange(20_000))


def test_derive_is_splitmix64():
    # The reference implementation's first outputs for the seed 1234567.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert derive(np.array([1234567], np.uint64), [0, 1, 2]).tolist() == expected


def test_draws_have_their_distributions():
    assert stats.kstest(uniform(KEYS, 1)[:, 0], "uniform").pvalue > 0.01
    assert stats.kstest(normal(KEYS, 1)[:, 0], "norm").pvalue > 0.01


def test_draws_of_one_key_and_of_adjacent_keys_are_uncorrelated():
    draws = normal(KEYS, 3)
    correlation = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(correlation - np.eye(6)).max() < 0.03


def test_names_cannot_run_together():
    assert key_of("ab", "c") != key_of("a", "bc")
