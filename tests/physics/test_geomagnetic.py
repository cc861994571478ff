"""The main field, against ppigrf, NOAA's calculator and the dipole of Afanasev et al."""

import csv
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import ppigrf
import pytest
from sgp4.api import jday
from sgp4.propagation import gstime

from orbswarm.physics.geomagnetic import (
    MainField,
    dipole_field_t,
    gauss_coefficients_t,
    sidereal_angle_rad,
)
from support import real_data

DATE = datetime(2026, 3, 14, 5, 30)


def igrf(date, sidereal_rad=0.0):
    return MainField(gauss_coefficients_t("igrf", date, 0.0, 0.0), sidereal_rad)


def north_east_up(latitude_rad, longitude_rad):
    cos, sin = np.cos(longitude_rad), np.sin(longitude_rad)
    up = np.stack(
        [np.cos(latitude_rad) * cos, np.cos(latitude_rad) * sin, np.sin(latitude_rad)], -1
    )
    east = np.stack([-sin, cos, 0 * cos], -1)
    return np.cross(up, east), east, up


def test_a_dipole_is_twice_as_strong_on_its_axis_as_against_it_on_its_equator():
    moments_am2 = np.array([[[0.0, 0, 8]], [[0, 16, 0]]])
    offsets_m = np.array([[0.0, 0, 2], [0, 2, 0]])
    expected_t = 1e-7 * np.array([[[0, 0, 2], [0, 0, -1]], [[0, -2, 0], [0, 4, 0]]])
    assert dipole_field_t(moments_am2, offsets_m) == pytest.approx(expected_t, abs=1e-20)


@pytest.mark.parametrize("u", [0.0, 1.0, 4.0])
def test_the_direct_dipole_is_the_papers_equation_14(u):
    i, radius_m = np.radians(60), 7.128e6
    radial = np.array([np.cos(u), np.sin(u) * np.cos(i), np.sin(u) * np.sin(i)])
    normal = np.array([0, -np.sin(i), np.cos(i)])
    field = MainField(gauss_coefficients_t("direct_dipole", DATE, 7.94e22, 11.0), 0.7)
    found_t = [np.cross(normal, radial), normal, radial] @ field.at(900.0, radius_m * radial)
    shape = np.array([np.cos(u) * np.sin(i), np.cos(i), -2 * np.sin(u) * np.sin(i)])
    assert found_t == pytest.approx(7.94e15 / radius_m**3 * shape, abs=1e-17)


def test_the_tilted_dipole_is_a_point_dipole_that_turns_with_the_earth():
    field = MainField(gauss_coefficients_t("tilted_dipole", DATE, 8e22, 11.0), 0.0)
    pole = north_east_up(np.radians(79), np.radians(-72.7 + 90))[2]
    positions_m = np.random.default_rng(0).normal(0, 7e6, (5, 3))
    expected_t = dipole_field_t(-8e22 * pole, positions_m)
    assert field.at(86_164.1 / 4, positions_m) == pytest.approx(expected_t, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("date", [datetime(1965, 7, 1), DATE, datetime(2030, 1, 1)])
def test_igrf_matches_ppigrf_from_the_ground_up(date):
    random = np.random.default_rng(1)
    radius_km, latitude, longitude = random.uniform([6357, -90, 0], [8000, 90, 360], (300, 3)).T
    up_nt, south_nt, east_nt = ppigrf.igrf_gc(radius_km, 90 - latitude, longitude, date)
    turned_rad = 0.4 + 7.292115e-5 * 5000
    north, east, up = north_east_up(np.radians(latitude), np.radians(longitude) + turned_rad)
    found_nt = 1e9 * igrf(date, 0.4).at(5000.0, 1e3 * radius_km[:, None] * up)
    worst_nt = np.abs(found_nt - (up_nt.T * up - south_nt.T * north + east_nt.T * east)).max()
    print(f"worst miss {worst_nt:.2g} nT")
    assert worst_nt < 1e-3


def test_igrf_matches_noaas_calculator_within_a_nanotesla():
    misses_nt = []
    for row in csv.DictReader(real_data("geomagnetic/igrf14_points.csv").read_text().splitlines()):
        north, east, up = north_east_up(*np.radians([float(row["lat_deg"]), float(row["lon_deg"])]))
        eccentricity2 = 0.00669437999014  # WGS 84
        vertical_m = 6_378_137 / np.sqrt(1 - eccentricity2 * up[2] ** 2)
        position_m = (vertical_m * np.array([1, 1, 1 - eccentricity2])) * up
        position_m += 1e3 * float(row["height_km"]) * up
        field_t = igrf(datetime.fromisoformat(row["date"])).at(0.0, position_m)
        expected_nt = [float(row[f"{axis}_nT"]) for axis in ("north", "east", "down")]
        misses_nt.append([north, east, -up] @ field_t * 1e9 - expected_nt)
    print(f"worst miss {np.abs(misses_nt).max():.2g} nT")
    assert np.abs(misses_nt).max() < 1


def test_the_field_is_continuous_over_the_pole():
    over_t, beside_t = igrf(DATE).at(0.0, np.array([[0, 0, 7e6], [1, 1, 7e6]]))
    assert over_t == pytest.approx(beside_t, abs=1e-10)


@pytest.mark.parametrize("date", [datetime(1899, 12, 31), datetime(2030, 1, 2, tzinfo=UTC)])
def test_a_date_outside_igrf_is_refused_with_its_span(date):
    with pytest.raises(ValueError, match="1900-01-01 to 2030-01-01"):
        igrf(date)


def test_an_unknown_model_and_a_partial_degree_are_refused():
    with pytest.raises(ValueError, match="unknown field model"):
        gauss_coefficients_t("wmm", DATE, 8e22, 0.0)
    with pytest.raises(ValueError, match="do not fill a degree"):
        MainField([1e-5] * 4, 0.0)


def test_the_sidereal_angle_is_sgp4s_in_any_time_zone():
    expected_rad = gstime(sum(jday(2026, 3, 14, 5, 30, 0)))
    in_paris = datetime(2026, 3, 14, 6, 30, tzinfo=timezone(timedelta(hours=1)))
    for date in (DATE, in_paris):
        assert sidereal_angle_rad(date) == pytest.approx(expected_rad, abs=1e-8)
