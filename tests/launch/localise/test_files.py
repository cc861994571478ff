import subprocess
import sys

import pytest

from flying import orbswarm
from orbswarm.launch.localise import readings
from orbswarm.protocols.errors import InputError

# T is at (3, 4), and the anchors at the corners of a 6 m by 8 m room are each 5 m from it.
RANGES = "from,to,range_m\nT,A,5.0\nT,B,5.0\nT,C,5.0\nT,D,5.0\nA,B,6.0\nA,D,10.0\n"
ANCHORS = "id,x,y,z\nA,0,0,0\nB,6,0,0\nC,0,8,0\nD,6,8,0\n"


@pytest.fixture
def files(localise, fields):
    return lambda ranges=RANGES, anchors=ANCHORS, **options: localise(
        fields.Field(ranges, anchors, {}), **options
    )


def place(result, name="T"):
    (row,) = (row for row in result.rows if row["id"] == name)
    return pytest.approx([float(row[axis]) for axis in ("x_m", "y_m", "z_m")], abs=1e-3)


@pytest.mark.parametrize(
    ("ranges", "anchors"),
    [
        (RANGES.replace(",", ";").replace(".", ","), ANCHORS.replace(",", "\t")),
        ("Survey of 3 May\n\n" + RANGES.replace("\n", "\r\n\r\n"), ANCHORS.upper()),
        (RANGES.replace("from,to,range_m", "TX,RX,Distance (cm)").replace(".0", "00"), ANCHORS),
        (RANGES + "A,T,5.0\nT,A,5.0\nT,B,5.0\n", ANCHORS + "A,0,0,0\n"),
        (RANGES.replace("T,B", "t,b"), ANCHORS.lower()),
        ("```\n" + RANGES.replace(".0", " m") + "```\n", ANCHORS.replace("z\n", "z\n,m,m,m\n")),
        (RANGES.replace("T,A", "T,1.0").replace("A", "1"), ANCHORS.replace("A", "1")),
        (RANGES.replace("A", "007"), ANCHORS.replace("A", "7")),
        (RANGES, "Name,X (m),Y (m)\nA,0,0\nB,6,0\nC,0,8\nD,6,8\n"),
    ],
)
def test_the_same_survey_saved_another_way_gives_the_same_place(files, ranges, anchors):
    assert place(files(ranges, anchors)) == [3, 4, 0]


@pytest.mark.parametrize(
    ("row", "note"),
    [
        ("T,A,", "have no range_m"),
        ("T,A,NaN", "have no range_m"),
        ("T,A,-1", "zero or negative"),
        ("T,T,2.0", "to itself"),
    ],
)
def test_a_failed_reading_is_passed_over_and_its_line_is_named(files, row, note):
    result = files(RANGES + row + "\n")
    assert place(result) == [3, 4, 0]
    assert "line 8" in result.notes
    assert note in result.notes


def test_ids_that_differ_in_case_are_two_nodes_if_they_are_linked(files):
    result = files(RANGES + "t,T,4.0\nt,A,3.0\nt,B,3.0\nt,C,8.544004\nt,D,8.544004\n")
    assert place(result, "t") == [3, 0, 0]
    assert place(result, "T") == [3, 4, 0]


def test_an_id_that_a_spreadsheet_would_run_stays_text(files):
    assert place(files(RANGES.replace("T", "=T")), "'=T") == [3, 4, 0]


@pytest.mark.parametrize(
    ("ranges", "anchors", "options", "message"),
    [
        (RANGES.replace("range_m", "power"), ANCHORS, {}, "no column range_m or rssi_dbm"),
        (RANGES + "T,A,far\n", ANCHORS, {}, "line 8: range_m: 'far' is not a number"),
        (RANGES + ",A,5\n", ANCHORS, {}, "line 8: from: is empty"),
        (RANGES + "T,A,1e200\n", ANCHORS, {}, "line 8: range_m: .* beyond the limit"),
        (RANGES.replace(",5", ",-5"), ANCHORS, {}, "call the column rssi_dbm"),
        ("from,to,range_m\nA,A,1\n", ANCHORS, {}, "no row has a usable reading"),
        (RANGES, ANCHORS + "A,1,0,0\n", {}, "'A' has another position on line 2"),
        (RANGES, "id,x,y\nP,0,0\n", {}, "no anchor is in the ranges"),
        (RANGES, ANCHORS.replace("6,8,0", "6,8,"), {}, "line 5: z: is empty"),
        (RANGES, ANCHORS, {"exponent": 2.0}, "--exponent does not apply to ranges"),
        (RANGES, ANCHORS, {"noise": float("nan")}, "--noise nan"),
    ],
)
def test_bad_input_is_refused_with_its_cause(files, ranges, anchors, options, message):
    with pytest.raises(InputError, match=message):
        files(ranges, anchors, **options)


def chain(count):
    return "from,to,range_m\n" + "".join(f"{node},{node + 1},1\n" for node in range(count - 1))


def test_the_stated_limits_are_refused(files):
    with pytest.raises(InputError, match="the limit is 5,000"):
        files(chain(readings.MAX_RADIOS + 1), "")
    with pytest.raises(InputError, match="limit of 500,000 rows"):
        files("from,to,range_m\n" + "a,b,1\n" * 500_001, "")
    with pytest.raises(InputError, match="at most 60 nodes"):
        files(chain(61), "", method="sdp")


def test_the_command_prints_only_the_table_on_standard_output(tmp_path):
    (tmp_path / "r.csv").write_text(RANGES + "U,A,2.0\n", encoding="utf-16")
    (tmp_path / "a.csv").write_text(ANCHORS)
    done = orbswarm("localise", "r.csv", "--anchors", "a.csv", cwd=tmp_path)
    lines = done.stdout.splitlines()
    assert lines[:2] == ["id,x_m,y_m,z_m,sigma_m", "A,0.0000,0.0000,0.0000,0.0000"]
    assert lines[5].startswith("T,3.0000,4.0000,0.0000,")
    assert lines[6:] == ["U,,,,"]
    assert "solving in 2-D" in done.stderr
    assert "not placed (too_few_links): U." in done.stderr


@pytest.mark.parametrize("options", [[], ["--dim", "4"], ["--method", "guess"]])
def test_the_command_exits_with_two_and_no_traceback(tmp_path, options):
    assert (
        "Traceback" not in orbswarm("localise", "no.csv", *options, cwd=tmp_path, expect=2).stderr
    )


def test_the_default_method_loads_neither_the_sdp_solver_nor_the_agents():
    code = "import sys, orbswarm.launch.localise.command; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"cvxpy", "zmq", "mcap", "orbswarm.nodes.computer"} & set(loaded.stdout.split())
