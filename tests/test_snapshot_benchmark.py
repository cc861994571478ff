"""Short runs of the benchmark, against Timmons et al. and an independent rebuild of their SDP."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from orbswarm.launch.sweep import Cluster

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "snapshot.py"
SEEDS = range(12)


@pytest.fixture(scope="module")
def benchmark():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.fixture(scope="module")
def measure(benchmark):
    def measure(method, anchors, seeds):
        case = benchmark.Case(method, anchors, 2.0)
        return benchmark.measure(cluster, [case], seeds)[case]

    with Cluster(workers=1) as cluster:
        yield measure


def test_the_sdp_errs_as_an_independent_rebuild_did(measure):
    result = measure("sdp", 4, SEEDS)
    assert result.rms_m == pytest.approx(3.68, rel=0.25)
    assert result.within_3_sigma > 0.95


@pytest.mark.parametrize("anchors", [4, 0])
def test_the_most_likely_layout_reaches_the_bound(measure, anchors):
    result = measure("centralised", anchors, range(40))
    assert result.bound_m == pytest.approx(1.84 if anchors else 1.27, rel=0.1)
    assert result.rms_m < 1.1 * result.bound_m


def test_trilateration_does_as_well_as_the_papers_table_2(measure):
    result = measure("trilateration", 0, SEEDS)
    assert result.bound_m < result.rms_m < 4.33
    assert result.placed == 1.0
    assert result.within_3_sigma > 0.95


def test_it_prints_a_markdown_table_with_anchors_and_one_without(benchmark, capsys):
    benchmark.main(["--methods=centralised", "--layouts=1", "--workers=1", "--noises", "1", "5"])
    first, second = (table.splitlines() for table in capsys.readouterr().out.split("\n\n"))
    assert first[0] == "| 4 anchors | Range noise | 1% | 5% |"
    assert second[0].startswith("| No anchors")
    assert second[5] == "|  | placed | 100% | 100% |"
