"""A node that shares no code with Orbswarm flies beside its own."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from flying import DEADLINE_S, orbswarm, rows_of, summary_of

PLAIN = Path(__file__).with_name("plain_node.py")


def test_it_imports_only_zmq_and_msgpack():
    imports = [
        n
        for n in ast.walk(ast.parse(PLAIN.read_text()))
        if isinstance(n, ast.Import | ast.ImportFrom)
    ]
    assert {name.name for node in imports for name in node.names} == {"sys", "msgpack", "zmq"}


def test_it_joins_exchanges_packets_and_is_scored(start, endpoint, tmp_path):
    small = "--set", "swarm.count=2", "--set", "duration_s=600", "--set", "attitude.enabled=false"
    server = start("truth", "swarm20", "--bind", endpoint, "--out", tmp_path / "run", *small)
    start("node", "--connect", endpoint, "--name", "hub")
    plain = [subprocess.Popen([sys.executable, PLAIN, endpoint]) for _ in range(2)]
    try:
        assert [process.wait(DEADLINE_S) for process in (*plain, server)] == [0, 0, 0]
    finally:
        for process in plain:
            process.kill()
    score = summary_of(tmp_path / "run")["estimators"]["plain"]
    assert score["rms_m"] == pytest.approx(0.5 * 3**0.5, rel=0.15)  # the GNSS noise
    orbswarm("export", tmp_path / "run")
    heard = {(row["craft"], row["text"]) for row in rows_of(tmp_path / "run/csv/notes.csv")}
    assert heard >= {("sat-01", "hi from 2"), ("sat-02", "hi from 1")}
