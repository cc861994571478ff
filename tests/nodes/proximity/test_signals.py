import numpy as np
import pytest
from scipy import signal

from orbswarm.nodes.proximity.bandpass import BandPass
from orbswarm.nodes.proximity.coldstart import first_fix
from orbswarm.nodes.proximity.demodulation import demodulate
from orbswarm.nodes.proximity.initial import paper_fix_m, paper_offset_m
from orbswarm.nodes.proximity.unscented import unscented_update
from orbswarm.physics.coils import coil_field_t

MOMENT_AM2 = np.array([0.0, 10.0, 0.0])
SENSORS_M = np.array([[0.4, 0.4, 0.4], [-0.4, -0.4, -0.4]])


def field_at(position_m):
    fields_t = coil_field_t(MOMENT_AM2, SENSORS_M - position_m[..., None, :], 0.0)
    return fields_t.reshape(*position_m.shape[:-1], 6)


@pytest.mark.parametrize("hz", [11.0, 19.0, 41.0])
def test_the_band_pass_is_scipys_bilinear_transform_of_eq_11(hz):
    peak = 2 * np.pi * hz
    warped_rate_hz = peak / np.tan(peak / 200) / 2
    expected = signal.bilinear([peak / 400, 0], [1, peak / 400, peak**2], warped_rate_hz)
    band = BandPass(hz, 400, 100, channels=1)
    samples = np.random.default_rng(0).normal(size=(300, 1))
    samples -= samples[:100].mean()
    passed = np.vstack([band.filter(block) for block in np.split(samples, 3)])
    assert passed == pytest.approx(signal.lfilter(*expected, samples, axis=0), abs=1e-12)
    assert band.delay_s == pytest.approx(
        signal.group_delay(expected, [hz], fs=100)[1][0] / 100, rel=1e-4
    )


def test_a_weak_tone_is_read_beside_one_a_thousand_times_stronger():
    time_s = 1234 + np.arange(100) / 100
    weak, strong = (
        1e-8 * np.sin(2 * np.pi * 19.3 * time_s + 0.7),
        1e-5 * np.cos(2 * np.pi * 21 * time_s),
    )
    earth = 3e-5 * np.cos(2e-3 * time_s)
    spectrum = demodulate((earth + weak + strong)[:, None], time_s.mean(), 100, (19.3, 21.0))
    assert spectrum.phasors_t[:, 0] == pytest.approx([1e-8 * np.exp(0.7j), 1e-5j], abs=1e-13)
    assert spectrum.steady_t[0] == pytest.approx(3e-5 * np.cos(2e-3 * time_s.mean()), abs=1e-13)
    assert spectrum.noise == pytest.approx(2 / 100, rel=0.05)  # that of a lone sinusoid


def test_algorithm_1_errs_by_the_papers_ten_percent_at_worst():
    angle = np.linspace(0, np.pi / 2 - 1e-3, 500)
    offset_m = np.column_stack([np.sin(angle), np.cos(angle), 0 * angle])
    found_m = paper_offset_m(MOMENT_AM2, coil_field_t(MOMENT_AM2, offset_m, 0.0))
    assert np.linalg.norm(found_m - offset_m, axis=1).max() == pytest.approx(0.102, abs=0.003)


@pytest.mark.parametrize("side", [1, -1])
def test_two_magnetometers_give_the_side_unless_the_field_is_under_the_noise(side):
    true_m = side * np.array([1.0, 2.5, -0.5])
    fields_t = field_at(true_m).reshape(2, 3)
    assert paper_fix_m(MOMENT_AM2, fields_t, SENSORS_M, 1e-8) == pytest.approx(true_m, abs=0.2)
    assert paper_fix_m(MOMENT_AM2, fields_t, SENSORS_M, 1e-6) is None


def test_no_cold_start_of_three_hundred_is_on_the_wrong_side():
    rng, sigmas = np.random.default_rng(5), []
    for _ in range(300):
        true_m = rng.normal(size=3)
        true_m *= rng.uniform(2, 7) / np.linalg.norm(true_m)
        phasors_t = field_at(true_m) * rng.normal(1, 0.01) * np.exp(1j * rng.uniform(0, 7))
        phasors_t += 0.4e-9 * (rng.normal(size=6) + 1j * rng.normal(size=6))
        if fix := first_fix(phasors_t, 0.4e-9, MOMENT_AM2, 0.01, SENSORS_M, field_at):
            error_m = fix.position_m - true_m
            assert np.linalg.norm(error_m) < np.linalg.norm(true_m) / 3
            sigmas.append(error_m @ np.linalg.solve(fix.covariance_m2, error_m))
    assert len(sigmas) > 200
    assert np.mean(sigmas) == pytest.approx(3, abs=1)


def test_on_a_linear_measurement_the_unscented_update_is_kalmans():
    rng = np.random.default_rng(6)
    root, design, state = rng.normal(size=(6, 6)), rng.normal(size=(3, 6)), rng.normal(size=6)
    prior, measured = root @ root.T, np.ones(3)
    expected = np.linalg.inv(np.linalg.inv(prior) + design.T @ design / 0.5)
    states, covariances = unscented_update(
        state[None], prior[None], lambda x: x @ design.T, measured[None], 0.5
    )
    assert covariances[0] == pytest.approx(expected)
    assert states[0] == pytest.approx(
        state + expected @ design.T @ (measured - design @ state) / 0.5
    )
