"""The view's frames say what the scores and tables say."""

import json
import struct

import numpy as np
import pytest

from flying import Run
from orbswarm.analysis import load_run
from orbswarm.analysis.view import film as films
from orbswarm.analysis.view.film import Film

CRASH = {"kind": "crash", "craft": ["sat-06"], "at_s": 200}


def arrays_of(frame):
    (length,) = struct.unpack_from("<I", frame)
    sizes = json.loads(frame[4 : 4 + length])["sizes"]
    parts = np.split(np.frombuffer(frame, "<f4", offset=4 + length), np.cumsum([*sizes.values()]))
    return dict(zip(sizes, parts, strict=False))


def film_of(run):
    (film := Film(run.recording)).make()
    return film


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Run(tmp_path_factory.mktemp("view"), duration_s=265, swarm__count=6, faults=[CRASH])


def test_a_frame_holds_the_exported_truth_errors_clocks_and_attitudes(run):
    film, tables = film_of(run), load_run(run.folder)
    frame = arrays_of(film.frame(19))
    assert [point["time"] for point in film.points] == [*range(0, 261, 10), 265]
    now = {name: table[table.time_s == 190] for name, table in tables.items() if "time_s" in table}
    axes = ["x_m", "y_m", "z_m"]
    assert frame["states"].reshape(-1, 6)[:, :3] == pytest.approx(now["truth"][axes].to_numpy())
    assert frame["clocks"] == pytest.approx(now["clocks"].synced_error_s.to_numpy(), abs=1e-11)
    pointing_deg = frame["attitudes"].reshape(-1, 11)[:, 9]
    assert pointing_deg == pytest.approx(now["attitude"].pointing_error_deg.to_numpy(), abs=1e-4)
    assert frame["attitudes"].reshape(-1, 11)[3, :9] == pytest.approx(np.eye(3).ravel(), abs=0.1)

    own = "estimator == 'distributed' and craft == 'sat-05' and time_s < 190"
    said = tables["estimates"].query(own).iloc[-1]
    true = tables["truth"].query(f"craft == 'sat-05' and time_s == {said.time_s}").iloc[0]
    shown = frame["estimates2"].reshape(-1, 10)[5]
    assert shown[:3] == pytest.approx((said[axes] - true[axes]).to_numpy(float), abs=1e-6)
    assert shown[[3, 6, 8]].sum() ** 0.5 == pytest.approx(said.sigma_m)


def test_the_film_counts_every_packet_and_knows_heads_and_crashes(run):
    film = film_of(run)
    assert sum(point["lost"] for point in film.points) == run.summary.packets.lost
    assert sum(point["delivered"] for point in film.points) == run.summary.packets.delivered
    before, after = arrays_of(film.frame(19)), arrays_of(film.frame(21))
    assert len(before["links"]) == 3 * 21
    heads = before["heads"][before["heads"] >= 0].astype(int)
    assert len(heads) >= 6
    assert (before["heads"][heads] == heads).all()
    assert (before["down"].sum(), after["down"].tolist()) == (0, [0] * 6 + [1])


def test_a_long_run_is_thinned_and_keeps_its_end(run, monkeypatch):
    monkeypatch.setattr(films, "MOST_FRAMES", 4)
    assert [point["time"] for point in film_of(run).points] == [0, 70, 140, 210, 265]


def test_estimates_with_no_frame_are_shown_aligned(tmp_path):
    adrift = {"priors__known": False, "gnss__count": 0, "attitude__enabled": False}
    alone = {"navigation__estimators": ["centralised"], "swarm__speed_m_s": 0.2}
    run = Run(tmp_path, duration_s=200, swarm__count=7, **adrift, **alone)
    assert run.summary.aligned
    assert film_of(run).points[-1]["errors"][0] < 2 * run.scores["centralised"].rms_m < 10
