"""The built-in flight code gets over faults. Small swarms, flown in memory.

The faults flown over real processes are in `tests/integration/test_recovery_stories.py`.
"""

import pytest

from orbswarm.launch import Swarm, faults

ESTIMATORS = ("centralised", "decentralised", "distributed")
SPELL = {"at_s": 200, "for_s": 240}
FAULTS = [
    faults.Delay(delay_s=0.5, jitter_s=8.0, rate=0.5, **SPELL),
    faults.Duplicate(**SPELL),
]


async def errors_at_the_end_m(folder, *scripted):
    async with Swarm(out=folder, in_process=True, swarm={"count": 6}, duration_s=1060) as swarm:
        swarm.inject(*scripted)
        result = await swarm.finish()
    for name in ESTIMATORS:
        assert min(sighting.time_s for sighting in swarm.estimates[name].values()) > 890, name
    return result.digest, [swarm.error_m(name) for name in ESTIMATORS]


@pytest.fixture(scope="module")
def unharmed():
    return {}


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.kind)
async def test_ten_epochs_after_a_fault_each_estimator_is_within_twice_its_error(
    tmp_path, unharmed, fault
):
    if not unharmed:
        unharmed["run"] = await errors_at_the_end_m(tmp_path / "unharmed")
    digest, errors_m = await errors_at_the_end_m(tmp_path / "harmed", fault)
    assert digest != unharmed["run"][0]
    assert all(
        after < 2 * before for before, after in zip(unharmed["run"][1], errors_m, strict=True)
    )


@pytest.mark.parametrize(
    "fault",
    [
        faults.Crash(craft=["sat-01"], at_s=20, for_s=20),
        faults.Crash(craft=["hub"], at_s=20, for_s=20),
        faults.ClockJump(craft=["sat-01"], jump_s=0.37, at_s=20),
        faults.SensorStuck(sensor="magnetometer_pair", at_s=20, for_s=20),
    ],
    ids=lambda fault: fault.kind,
)
async def test_magnetic_navigation_finds_its_targets_again(tmp_path, fault):
    alone = {"navigation": {"estimators": ["magnetic"]}, "duration_s": 100}
    async with Swarm("proximity", out=tmp_path, in_process=True, **alone) as swarm:
        swarm.inject(fault)
        await swarm.finish()
    sighting = swarm.estimates["magnetic"]["sat-01"]
    assert sighting.time_s > 97
    assert sighting.error_m < 0.05
