from dataclasses import replace

import numpy as np
import pytest

from flying import Run
from orbswarm.analysis.scores import score


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("run"), duration_s=1200, swarm__count=8)


@pytest.fixture
def perfect(run):
    found = run.telemetry.estimates["centralised"]
    true_m = run.history.states_at(found.craft, found.time_s)[:, :3]
    return replace(found, position_m=true_m, covariance_m2=np.eye(3) + 0 * found.covariance_m2)


def test_an_offset_of_the_whole_swarm_counts_as_error_but_not_in_separations(run, perfect):
    result = score(
        run.history, replace(perfect, position_m=perfect.position_m + np.array([3, 0, 4]))
    )
    assert result.rms_m == pytest.approx(5.0)
    assert result.separation_rms_m == pytest.approx(0.0, abs=1e-9)
    assert result.within_3_sigma == 0.0


def test_the_ellipsoid_has_the_covariances_orientation(run, perfect):
    cigar_m2 = np.broadcast_to(
        [[50.5, 49.5, 0], [49.5, 50.5, 0], [0, 0, 1]], (len(perfect.craft), 3, 3)
    )
    along, across = (
        score(
            run.history,
            replace(perfect, position_m=perfect.position_m + miss, covariance_m2=cigar_m2),
        )
        for miss in (np.array([20, 20, 0]), np.array([3, -3, 0]))
    )
    assert (along.within_3_sigma, across.within_3_sigma) == (1.0, 0.0)


def test_a_craft_that_is_never_estimated_lowers_the_coverage(run, perfect):
    others = np.where(perfect.craft == 8, 7, perfect.craft)
    assert score(run.history, perfect).coverage == 1.0
    assert score(run.history, replace(perfect, craft=others)).coverage == pytest.approx(7 / 8)


def test_unsynchronised_clocks_score_their_raw_spread(tmp_path):
    quiet = {"sync__enabled": False, "navigation__estimators": [], "attitude__enabled": False}
    run = Run(tmp_path, duration_s=400, swarm__count=300, **quiet)
    hub_s = run.history.clock_error_s[0, 0]
    # Offsets that are uniform within ±1 s have a variance of a third.
    assert run.summary.clock_rms_s == pytest.approx(np.sqrt(1 / 3 + hub_s**2), rel=0.08)
