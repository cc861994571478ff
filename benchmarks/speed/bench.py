"""Speed and memory against their targets: `python benchmarks/speed/bench.py [PART]...`.

It needs Linux, the `bench` extra, and a machine that does nothing else.
"""

import argparse
from collections.abc import Callable
from functools import cache

import numpy as np
import stack
import swarms
import truth

from orbswarm.physics.arrays import Floats

ORBIT_S = 5550

fly = cache(swarms.fly)


def row(what: str, value: float, unit: str, least: float = 0, most: float = 0) -> None:
    verdict = ""
    if least or most:
        met = value >= least if least else value <= most
        verdict = (
            f"at {'least' if least else 'most'} {least or most:g}: {'met' if met else 'MISSED'}"
        )
    digits = 0 if value >= 100 else 2
    print(f"{what:<58}{value:>10,.{digits}f} {unit:<14}{verdict}", flush=True)


def in_turns(turns: int, *contenders: Callable[[], float]) -> Floats:
    """Each one's rates. A shared machine's speed wanders, so only those of one turn compare.

    The first turn warms up, and is left out.
    """
    return np.array([[contender() for contender in contenders] for _ in range(turns)])[1:].T


def ratio(what: str, ours: Floats, theirs: Floats, least: float = 0) -> None:
    low, middle, high = np.percentile(ours / theirs, [25, 50, 75])
    row(f"  {what} (quartiles {low:.2f} and {high:.2f})", middle, "×", least)


def lock_step() -> None:
    turns = 61
    with stack.helics(100, turns) as peer, stack.bare_loop(400) as loop, stack.orbswarm(300) as own:
        ours, bare, helics = in_turns(turns, own, loop, peer)
    for name, rates in (("Orbswarm", ours), ("bare ZeroMQ loop", bare), ("HELICS", helics)):
        row(f"20 processes in lock step: {name}", np.median(rates), "node-steps/s")
    ratio("against HELICS", ours, helics, least=3)
    ratio("against the bare loop", ours, bare, least=0.5)


def truth_alone() -> None:
    peer = truth.basilisk(ORBIT_S)
    for sample_s in (10, 1):
        apart = truth.orbswarm(ORBIT_S, sample_s).differences(peer)
        print(f"With orbits integrated every {sample_s} s, Basilisk agrees within {apart}.")
    ours, fine, theirs = in_turns(
        10,
        lambda: truth.orbswarm(ORBIT_S, 10).craft_steps_per_s,
        lambda: truth.orbswarm(ORBIT_S, 1).craft_steps_per_s,
        lambda: truth.basilisk(ORBIT_S).craft_steps_per_s,
    )
    row("Truth alone: Orbswarm", np.median(ours), "craft-steps/s")
    row("Truth alone: Basilisk", np.median(theirs), "craft-steps/s")
    ratio("against Basilisk", ours, theirs, least=3)
    ratio("the same with sample_s = 1", fine, theirs)


def swarm20() -> None:
    fly("swarm20", duration_s=10)  # which compiles the truth's loops, if this is the first run
    run = fly("swarm20")
    row("swarm20, from command to report", run.speed, "× real time", least=250)
    row("  first step", run.first_step_s, "s", most=5)


def sparse() -> None:
    run = fly("sparse")
    row("sparse, 200 craft", run.speed, "× real time", least=50)
    row("  memory for each", run.megabytes_each, "MB", most=30)


def thousand() -> None:
    run, tenth = (fly("sparse", swarm__count=count, duration_s=1200) for count in (1000, 100))
    row("sparse, 1,000 craft, 20 minutes", run.speed, "× real time", least=1)
    row("  memory", run.peak_bytes / 1e9, "GB", most=16)
    for name, score in run.summary["estimators"].items():
        row(f"  {name}: craft and epochs placed", 100 * score["coverage"], "%", least=95)
        row(f"  {name}: RMS error", score["rms_m"], "m")
        row(f"  {name}: within 3σ", 100 * score["within_3_sigma"], "%")
    row("  time against 100 craft", run.wall_s / tenth.wall_s, "×", most=15)


def duration() -> None:
    short, long = fly("swarm20"), fly("swarm20", duration_s=111_100)
    row("swarm20: memory", short.peak_bytes / 1e6, "MB")
    row("  at ten times the duration", long.peak_bytes / short.peak_bytes, "×", most=1.2)
    row("  the server alone", long.server_bytes / short.server_bytes, "×")


PARTS = {
    each.__name__: each for each in (lock_step, truth_alone, swarm20, sparse, thousand, duration)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}; they are {', '.join(PARTS)}")
    for part in chosen or PARTS:
        PARTS[part]()
