import csv
import io
import json
import re

import numpy as np
import pytest
from scipy import stats

from orbswarm.analysis.palette import colour_of
from orbswarm.launch.sweep.console import print_results
from orbswarm.launch.sweep.plot import sweep_page
from orbswarm.launch.sweep.sheets import runs_csv, statistics_csv
from orbswarm.launch.sweep.statistics import results_of
from orbswarm.launch.sweep.stored import Manifest, Run, Sweep

ERRORS_M = [0.7, 0.9, 1.4, 0.8, 1.1]
INTERVAL_M = stats.ttest_1samp(ERRORS_M, 0).confidence_interval(0.95)
MANIFEST = Manifest(1, "mine.toml", {}, ("radio.power_dbm", "description"), (), (), {})


def results(text="=1+1"):
    """Point 1 has five runs and a failure. Point 2 has one run, and point 3 only a failure."""
    powers = {1: 10, 2: -5, 3: 20}
    points = {n: {"radio.power_dbm": dbm, "description": text} for n, dbm in powers.items()}
    swarm = {"attitude.pointing_rms_deg": 2.0}
    runs = [
        Run(point, seed, "complete", "", "0", estimators={"sdp": {"rms_m": error_m}}, swarm=swarm)
        for point, seed, error_m in [*((1, *each) for each in enumerate(ERRORS_M)), (2, 0, 3.0)]
    ]
    runs += [Run(point, 9, "failed", text, "0") for point in (1, 3)]
    return results_of(Sweep(MANIFEST, points, {(run.point, run.seed): run for run in runs}))


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_interval_is_scipys_and_leaves_out_failed_runs():
    lone, _, full, _, failed = rows(statistics_csv(results()))
    assert (float(full["low_95"]), float(full["high_95"])) == pytest.approx(INTERVAL_M, rel=1e-9)
    assert (full["runs"], full["failed"]) == ("5", "1")
    assert (lone["mean"], lone["low_95"]) == ("3.0", "")
    assert (failed["runs"], failed["mean"]) == ("0", "")


def test_in_csv_text_stays_text_and_negative_numbers_stay_numbers():
    first, *_, last = rows(runs_csv(results()))
    assert (first["radio.power_dbm"], first["description"]) == ("-5", "'=1+1")
    assert (last["status"], last["reason"], last["sdp.rms_m"]) == ("failed", "'=1+1", "")


def test_a_carriage_return_in_a_cell_starts_no_row():
    found = rows(runs_csv(results("note\r=1+1")))
    assert [row["description"] for row in found] == ["note\n=1+1"] * 8


def test_the_plot_has_intervals_units_and_the_estimators_colour():
    specs = re.findall(r'application/json">(.*?)</script>', sweep_page(MANIFEST, results()))
    position, pointing = map(json.loads, specs)
    (trace,) = position["data"]
    assert (trace["x"], trace["y"]) == ([-5, 10, 20], [3.0, pytest.approx(0.98), None])
    assert trace["error_y"]["array"] == [None, pytest.approx(np.ptp(INTERVAL_M) / 2), None]
    assert trace["marker"]["color"] == colour_of("sdp")
    assert position["layout"]["xaxis"]["title"]["text"] == "radio.power_dbm, dBm"
    assert pointing["layout"]["yaxis"]["title"]["text"] == "RMS pointing error, °"


def test_users_text_is_not_markup_on_the_page():
    page = sweep_page(MANIFEST, results("<mine>"))
    assert "&lt;mine&gt;" in page
    assert "<mine>" not in page


@pytest.mark.parametrize("columns", ["80", "200"])
def test_the_terminal_shows_whole_figures_at_any_width(capsys, monkeypatch, columns):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", columns)
    print_results(results(text := "a-long-description-" * 3), [])
    printed = capsys.readouterr().out
    assert re.search(r"sdp +5/6 +0.98 ± 0.34", printed)
    assert text in printed.partition("Each figure")[0]
